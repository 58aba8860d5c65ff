"""`Economy`: scenarios of asset classes from models of growth, rates and spreads, and its estimation."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, unique
from fastport.core.calendars import Year, annual_periods
from fastport.core.checks import LARGEST, Array, flag, listed, positive, read_only, real, shown
from fastport.core.dates import require_rising
from fastport.core.errors import DataError, DataWarning, warn_user
from fastport.core.specs import Kept
from fastport.core.tables import Table, as_table
from fastport.models.rates.models import CIR, LEAST_STEPS, RateFit, RateModel, Vasicek, diffusion_of
from fastport.scenarios.economy.classes import (
    AssetClass,
    Credit,
    Equity,
    Growing,
    MoneyMarket,
    Stage,
    is_label,
)
from fastport.scenarios.economy.fit import EconomyFit
from fastport.scenarios.economy.market import as_of
from fastport.scenarios.generator import Generator
from fastport.scenarios.moments import MomentTargets

LEAST_RATE = -0.45  # the floor of a rate that has none, so that a bond always has a price


@dataclass(frozen=True, repr=False)
class Economy(Generator[EconomyFit]):
    """Asset classes whose returns follow from growth, rates and spreads (Tuovila, 2016).

    It is fitted to the simple returns of its assets, and reads the market only up to their last date.

    Parameters
    ----------
    assets : mapping of labels to Equity, RealEstate, MoneyMarket, Bond or Credit
    market : DataFrame
        The levels that the classes name, by date. Rates are decimal, and per year. It may have gaps.
    models : mapping of the market's rates to Vasicek, CIR or CKLS, or to a fit of one, optional
        By default Vasicek for a rate, and CIR for a spread.
    risk_free : float, or the label of a rate, optional
        By default the rate of the first MoneyMarket, or else 0.
    free_probabilities : bool
        As for `match_moments`.
    periods_per_year : float, optional
        By default that of the dates of the returns.
    """

    assets: Any
    market: Any
    _: KW_ONLY
    models: Any = field(default_factory=dict)
    risk_free: Hashable = None
    free_probabilities: bool = False
    periods_per_year: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_assets()
        object.__setattr__(self, "free_probabilities", flag(self.free_probabilities, "free_probabilities"))
        if self.periods_per_year is not None:
            object.__setattr__(self, "periods_per_year", positive(self.periods_per_year, "periods_per_year"))
        if isinstance(self.market, Kept):  # as dataclasses.replace passes it
            object.__setattr__(self, "market", self.market.table.wrap(self.market.table.values))
        object.__setattr__(self, "market", Kept(self._checked_market()))
        if not isinstance(self.models, Mapping) or not all(
            isinstance(one, RateModel | RateFit) for one in self.models.values()
        ):
            raise DataError(
                f"models must map rates to models, as in {{'10y': fp.CIR()}}; got {shown(self.models)}."
            )
        object.__setattr__(self, "models", dict(self.models))
        if unused := [shown(name) for name in self.models if name not in self._rates]:
            raise DataError(
                f"models names {listed(unused)}, which no asset has as a rate or a spread. Drop it."
            )

    def _check_assets(self) -> None:
        assets = self.assets
        if not (
            isinstance(assets, Mapping)
            and assets
            and all(isinstance(one, AssetClass) for one in assets.values())
        ):
            raise DataError(
                "assets must map labels to classes, as in "
                "{'stocks': fp.Equity(), 'bonds': fp.Bond('10y', 7)}; "
                f"got {shown(assets)}."
            )
        object.__setattr__(self, "assets", dict(assets))
        for name, kind in assets.items():
            if (
                isinstance(kind, Credit)
                and kind.equity is not None
                and not isinstance(assets.get(kind.equity), Equity)
            ):
                raise DataError(
                    f"{shown(name)} follows equity={shown(kind.equity)}. Add that asset, as an Equity."
                )
        if self.risk_free is not None and not (
            isinstance(self.risk_free, str | tuple) and is_label(self.risk_free)
        ):
            object.__setattr__(self, "risk_free", real(self.risk_free, "risk_free"))

    def _checked_market(self) -> Table:
        if not isinstance(self.market, pd.DataFrame):
            raise DataError(f"market must be a DataFrame of levels by date; got {shown(self.market)}.")
        unique(self.market.columns, "market")
        names = dict.fromkeys(
            [*(name for kind in self.assets.values() for name in kind.market_columns()), *self._rates]
        )
        if missing := [shown(name) for name in names if name not in self.market.columns]:
            raise DataError(
                f"market has no column {listed(missing)}. It has "
                f"{listed([*map(shown, self.market)] or ['none'], 8)}."
            )
        if not names:
            return Table(np.zeros((len(self.market), 0)), self.market.index, Assets(0, pd.Index([])), False)
        table = as_table(self.market[list(names)], "market").copy()
        require_rising(self.market.index, "market")
        unique(self.market.index, "market's index")
        prices = {kind.market_columns()[0] for kind in self.growing_assets.values() if kind.market_columns()}
        for j, (name, values) in enumerate(zip(names, table.values.T, strict=True)):
            least = 1.0 / LARGEST if name in prices else 0.0 if name in self._spreads else LEAST_RATE
            if np.isnan(values).all():
                raise DataError(f"market has no value of {shown(name)} at all. Check how it was read.")
            if (bad := (values < least) | (values > LARGEST)).any():
                rule = (
                    "a price must be positive"
                    if name in prices
                    else "a spread may not be negative"
                    if not least
                    else "rates are decimal"
                )
                raise DataError(
                    f"market holds {values[bad.argmax()]:g} {table.cell(int(bad.argmax()), j)}, but {rule}. "
                    "Correct it."
                )
            if name not in prices and np.nanmax(values) > 1.0:
                warn_user(
                    f"{shown(name)} in market reaches {np.nanmax(values):g}, which is "
                    f"{np.nanmax(values):.0%} a year. If it is in percent, divide it by 100.",
                    DataWarning,
                )
        return table

    @cached_property
    def growing_assets(self) -> dict[Hashable, Growing]:
        return {name: kind for name, kind in self.assets.items() if isinstance(kind, Growing)}

    @cached_property
    def _spreads(self) -> set[Hashable]:
        return {kind.spread for kind in self.assets.values() if isinstance(kind, Credit)}

    @cached_property
    def risk_free_rate(self) -> Hashable:
        """A constant rate, or the label of the market's column that holds it."""
        rates = (kind.rate for kind in self.assets.values() if isinstance(kind, MoneyMarket))
        return next(rates, 0.0) if self.risk_free is None else self.risk_free

    @cached_property
    def _rates(self) -> list[Hashable]:
        names = [
            name
            for kind in self.assets.values()
            if not isinstance(kind, Growing)
            for name in kind.market_columns()
        ]
        return list(
            dict.fromkeys(names + [self.risk_free_rate] * (not isinstance(self.risk_free_rate, float)))
        )

    def _history(self, levels: Array, years: float) -> Stage:
        labels = self.market.table.assets.labels
        stage = Stage(
            dict(zip(labels, levels[:-1].T, strict=True)),
            dict(zip(labels, levels[1:].T, strict=True)),
            {},
            years,
        )
        return stage._replace(
            grown={
                name: kind.stage_returns(stage)
                for name, kind in self.growing_assets.items()
                if kind.market_columns()
            }
        )

    def returns(self) -> pd.DataFrame:
        """Each asset's simple returns by its class's formula, between the market's rows that have no gap."""
        if own := [shown(name) for name, kind in self.growing_assets.items() if not kind.market_columns()]:
            raise DataError(
                f"The market does not hold {listed(own)}. Give each an index, or a price and a rent."
            )
        market: Table = self.market.table
        assert market.index is not None
        whole = np.flatnonzero(~np.isnan(market.values).any(axis=1))
        if len(whole) < 2:
            raise DataError(
                "market has fewer than 2 rows without a gap. Resample its columns to the same dates."
            )
        table = Table(market.values[whole], market.index[whole], market.assets, False)
        stage = self._history(table.values, 1.0 / annual_periods(self.periods_per_year, table, "market"))
        return pd.DataFrame(
            {name: kind.stage_returns(stage) for name, kind in self.assets.items()}, table.rows(1).index
        )

    def observe_market(self, rows: Table, periods: float, last: Array | None) -> tuple[Array, Array]:
        """The market at each row, and the log growth into each. That of the first needs the `last` market."""
        levels = as_of(self.market.table, rows, periods)
        grown = self._history(levels if last is None else np.vstack([last, levels]), 1.0 / periods).grown
        rows = rows.rows(int(last is None))
        growth = np.empty((len(rows.values), len(self.growing_assets)))
        for j, name in enumerate(self.growing_assets):
            growth[:, j] = (
                grown[name] if name in grown else rows.values[:, rows.assets.positions([name], "assets")[0]]
            )
            if (ruined := growth[:, j] <= -1.0).any():
                raise DataError(
                    f"{shown(name)} loses 100% or more at {rows.where(int(ruined.argmax()))}, and so has no "
                    "log return. Give simple, decimal returns."
                )
        return levels, np.log1p(growth)

    def fit_generator(self, table: Table, start: EconomyFit | None, workers: int | None) -> EconomyFit:
        if table.assets.labels is None:
            raise DataError("returns must be a DataFrame with dates, and a column for each of the assets.")
        table.assets.order(self.assets, "assets")
        if len(table.values) <= LEAST_STEPS:
            raise DataError(
                f"An economy needs {LEAST_STEPS + 1} returns, and there are {len(table.values)}. Add rows."
            )
        year = Year(self.periods_per_year, table)
        periods, diagnostics = year.periods(), tuple(year.diagnostics("returns"))
        levels, growth = self.observe_market(table, periods, None)
        fits, diffusions, invariants = {}, {}, [*growth.T]
        for name in self._rates:
            column = self.market.table.assets.positions([name], "market")
            rates = Table(levels, table.index, self.market.table.assets, False).columns(column, True)
            model = self.models.get(name, CIR() if name in self._spreads else Vasicek())
            fits[name] = fit = model if isinstance(model, RateFit) else model.fit_table(rates, periods)
            diffusion = diffusion_of(fit)
            floor = max(diffusion.floor, 0.0 if name in self._spreads else LEAST_RATE)
            diffusions[name] = diffusion._replace(floor=floor)
            means, sizes = diffusion.ahead(rates.values[:-1, 0], 1.0 / periods)
            if diffusion.sigma and not sizes.all():
                raise DataError(
                    f"{shown(name)} is 0 at {table.where(int(sizes.argmin()))}, where its model has no "
                    "noise. Use fp.Vasicek(), or scheme='exact'."
                )
            invariants.append((rates.values[1:, 0] - means) / np.where(sizes > 0.0, sizes, np.inf))
        labels = [*self.growing_assets, *(f"{name} shock" for name in self._rates)]
        drivers = Assets(len(labels), pd.Index(labels, tupleize_cols=False))
        found = Table(read_only(np.column_stack(invariants)), table.rows(1).index, drivers, False)
        shape = MomentTargets.measured(drivers, found.values, None)
        return EconomyFit(
            self, periods, fits, diffusions, found, shape, table, levels[-1], growth, {}, diagnostics
        )

    def __repr__(self) -> str:
        return f"Economy({listed([*map(shown, self.assets)])})"
