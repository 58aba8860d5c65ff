"""What the books charge: for trades, for borrowing and for shorts; and what cash earns."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, per_asset, values_of
from fastport.core.checks import LARGEST, Array, positive, real, shown
from fastport.core.errors import DataError, DataWarning, warn_user
from fastport.core.specs import Kept, brief
from fastport.core.stamps import Stamps, Timetable
from fastport.core.tables import Table, as_table
from fastport.costs.rates import as_costs

TOPS = {"buy": 1.0, "sell": 1.0, "spread": 1.0, "shorting": 1.0, "root_impact": LARGEST}
RATES = ("interest", "borrowing")


@dataclass(frozen=True, repr=False)
class Charges:
    """The costs of a backtest, beyond those of `Costs`.

    Each rate on assets is one number, one for each asset, or a DataFrame by date. Each rate on cash is one
    number, or a Series by date. A value holds from its date until the next.

    Parameters
    ----------
    buy, sell, spread
        Fractions of the value traded. Half of the spread is paid each way.
    per_trade : number, or one for each asset
        Money, for each asset that is traded.
    root_impact, volumes
        A trade also pays the rate ``root_impact * sqrt(its value / the bar's)``. `volumes` is a DataFrame of
        the shares traded on every bar. Without any, an asset cannot be traded.
    capital : float
        The first wealth, in the money of the prices. `per_trade` and `volumes` need it.
    interest, borrowing
        Per bar, on cash and on debt. By default they are the same.
    shorting
        Per bar, on the value of a short position.
    """

    buy: Any = 0.0
    sell: Any = 0.0
    _: KW_ONLY
    spread: Any = 0.0
    per_trade: Any = 0.0
    root_impact: Any = 0.0
    volumes: Any = None
    capital: float | None = None
    interest: Any = 0.0
    borrowing: Any = None
    shorting: Any = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            name, given = field.name, getattr(self, field.name)
            if given is not None or field.default is not None:
                object.__setattr__(self, name, _checked(given, name))
        needs = [name for name in ("per_trade", "volumes") if self.has(name)]
        if needs and self.capital is None:
            raise DataError(f"{needs[0]} needs the size of the portfolio. Give capital=, in money.")
        if self.has("root_impact") and self.volumes is None:
            raise DataError("root_impact needs volumes=, a table of the shares traded on each bar.")

    def has(self, name: str) -> bool:
        given = getattr(self, name)
        return given is not None and (isinstance(given, Kept) or any(values_of(given)))

    def __repr__(self) -> str:
        return brief(self, {})


def _checked(given: Any, name: str) -> Any:
    if name == "capital":
        return positive(given, name)
    least, top = (-0.5, 1.0) if name in RATES else (0.0, TOPS.get(name, LARGEST))
    if isinstance(given, pd.Series if name in RATES else pd.DataFrame) and name != "per_trade":
        given = Kept(as_table(given, name).copy())
    elif name == "volumes" and not isinstance(given, Kept):
        raise DataError(
            f"volumes must be a DataFrame with the dates and assets of the prices; got {shown(given)}."
        )
    elif not isinstance(given, Kept):
        given = real(given, name) if name in RATES else per_asset(given, name)
    values = given.table.values if isinstance(given, Kept) else np.array([[*values_of(given)]])
    if (bad := (values < least) | (values >= top)).any():
        row, column = divmod(int(bad.argmax()), values.shape[1])
        place = f" {given.table.cell(row, column)}" if isinstance(given, Kept) else ""
        rule = (
            f"from {least:g} to below 1, as 0.001 for 10 basis points"
            if top == 1.0
            else "finite, and at least 0"
        )
        raise DataError(f"{name} holds {values[row, column]:g}{place}. It must be {rule}.")
    return given


class ChargeRates(NamedTuple):
    """Each has one row, or one for every bar."""

    buy: Array
    sell: Array
    depth: Array | None
    shorting: Array | None
    interest: Array
    borrowing: Array


class CostSchedule:
    """Any `costs`, for these assets. `square`, `root`, `fixed` and `ticket` are the ledger's.

    `steady` has the terms, if they are the same on every bar.
    """

    def __init__(self, costs: Any, assets: Assets, periods: float | None) -> None:
        self.square = self.root = self.fixed = self.ticket = none = np.zeros(assets.count)
        if not isinstance(costs, Charges | pd.DataFrame):
            buy, sell, square, root, shorting, fixed, _ = as_costs(costs).rates(assets)
            self.square, self.root, self.fixed = (
                none if one is None else one for one in (square, root, fixed)
            )
            self._sources, zero = {}, np.zeros((1, 1))
            if shorting is not None:
                _warn_if_yearly(shorting := shorting[None], "shorting", periods)
            self.steady: ChargeRates | None = ChargeRates(buy[None], sell[None], None, shorting, zero, zero)
            return
        self._charges = charges = costs if isinstance(costs, Charges) else Charges(costs, costs)
        self.ticket = assets.complete(charges.per_trade, "per_trade") / (charges.capital or 1.0)
        self._sources = {name: self._source(name, assets) for name in (*TOPS, *RATES, "volumes")}
        varying = any(isinstance(source, Timetable) for source in self._sources.values())
        self.steady = None if varying else self._terms(self._sources, np.ones((1, 1)))
        for name in (*RATES, "shorting"):
            if getattr(charges, name) is not None:
                source = self._sources[name]
                _warn_if_yearly(source.values if isinstance(source, Timetable) else source, name, periods)

    def _source(self, name: str, assets: Assets) -> Any:
        given = getattr(self._charges, name)
        if given is None:
            return self._source("interest", assets) if name == "borrowing" else None
        if not isinstance(given, Kept):
            return np.array([[given]]) if name in RATES else assets.complete(given, name)[None]
        table = given.table
        if name not in RATES and (order := assets.reordering(table.assets, name)) is not None:
            table = table.columns(order)
        return Timetable(table, name, filled=name != "volumes")

    def terms(self, prices: Table, stamps: Stamps) -> ChargeRates:
        if self.steady is not None:
            return self.steady
        found = {
            name: _looked_up(source, prices, stamps) if isinstance(source, Timetable) else source
            for name, source in self._sources.items()
        }
        return self._terms(found, prices.values)

    def _terms(self, found: dict[str, Any], prices: Array) -> ChargeRates:
        buy, sell = (np.ascontiguousarray(found[side] + 0.5 * found["spread"]) for side in ("buy", "sell"))
        if sell.max() >= 1.0:
            raise DataError("sell and half of the spread take the whole value of a sale. Give fractions.")
        depth = None
        if found["volumes"] is not None:
            with np.errstate(all="ignore"):
                depth = found["root_impact"] * np.sqrt(self._charges.capital / (found["volumes"] * prices))
            depth = np.ascontiguousarray(np.where(np.isnan(depth), np.inf, depth))
        shorting = np.ascontiguousarray(found["shorting"]) if self._charges.has("shorting") else None
        return ChargeRates(buy, sell, depth, shorting, *(np.ascontiguousarray(found[name]) for name in RATES))


def _warn_if_yearly(rates: Array, name: str, periods: float | None) -> None:
    if periods and (most := np.fmax.reduce(rates, axis=None)) * periods > 0.5:
        warn_user(
            f"{name} reaches {most:g} a bar, which is {most * periods:.0%} a year. If it is per year, divide "
            f"it by {periods:g}.",
            DataWarning,
        )


def _looked_up(source: Timetable, prices: Table, stamps: Stamps) -> Array:
    values, name = source.at(stamps), source.argument
    if name == "volumes":
        if (absent := source.stamps.ticks[source.rows_at(stamps)] != stamps.ticks).any():
            raise DataError(
                f"volumes has no row at {prices.where(int(absent.argmax()))}. Give one for each bar."
            )
        return values
    unknown = np.isnan(values) if name in RATES else np.isnan(values) & ~np.isnan(prices.values)
    if unknown.any():
        row, column = divmod(int(unknown.argmax()), values.shape[1])
        place = f"at {prices.where(row)}" if name in RATES else prices.cell(row, column)
        raise DataError(f"{name} has no value yet {place}. Begin it by the first decision.")
    return np.nan_to_num(values, copy=False)
