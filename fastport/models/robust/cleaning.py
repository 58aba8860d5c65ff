"""Boudt, Peterson and Croux's cleaning of outliers, as in Appendix A of Sendstad and Holten (2012)."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fastport.core.checks import Positions, flag, read_only, real
from fastport.core.errors import DataError
from fastport.core.seeds import checked_seed
from fastport.core.tables import Table, time_series, warn_of_prices
from fastport.forecasts.distributions import Distribution
from fastport.models.historical import Historical
from fastport.models.model import Fit, Model
from fastport.models.outside import as_model, require_model
from fastport.models.robust.factors import chi_square_quantile
from fastport.models.robust.mcd import ToleranceEllipsoid, raw_estimate

EXTREME = 0.999  # of a normal lies within the least distance at which a row is cleaned


class Fence(NamedTuple):
    """The squared distance past which the returns of some assets are shrunk together."""

    columns: Positions
    ellipsoid: ToleranceEllipsoid
    limit: float


def _fenced(table: Table, fences: tuple[Fence, ...]) -> Table:
    values = np.array(table.values, order="C")
    for columns, ellipsoid, limit in fences:
        rows = values[:, columns]
        values[:, columns] = rows * np.sqrt(limit / np.maximum(ellipsoid.distances(rows), limit))[:, None]
    return replace(table, values=values)


def _kept(table: Table, fences: tuple[Fence, ...]) -> Table:
    cleaned = _fenced(table, fences)
    read_only(cleaned.values)
    return cleaned


@dataclass(frozen=True, eq=False, repr=False)
class CleanedFit(Fit):
    """`inner` is the model's fit to the cleaned returns. `update` cleans new rows by the same limits."""

    model: "Cleaned"
    inner: Fit
    _fences: tuple[Fence, ...]

    def forecast(self, horizon: int = 1) -> Any:
        """The inner fit's."""
        return self.inner.forecast(horizon)

    @property
    def latest_rows(self) -> Table:
        return self.inner.latest_rows

    def update_table(self, rows: Table) -> Self:
        return replace(self, inner=self.inner.update_table(_kept(rows, self._fences)))

    def distribution(self, horizon: int) -> Distribution:
        return self.inner.distribution(horizon)

    def diagnosed_distribution(self, horizon: int) -> tuple[Distribution, list[str]]:
        return self.inner.diagnosed_distribution(horizon)

    def diagnostics(self) -> list[str]:
        return self.inner.diagnostics()

    def __repr__(self) -> str:
        return f"CleanedFit({self.model!r})"


@dataclass(frozen=True)
class Cleaned(Model[CleanedFit]):
    """Any `model`, fitted to the result of `clean_returns`. In a backtest it sees the window only."""

    model: Any = field(default_factory=Historical)
    _: KW_ONLY
    trim: float = 0.01
    by_asset: bool = False
    seed: int | None = 0

    def __post_init__(self) -> None:
        require_model(self.model, "model")
        object.__setattr__(self, "trim", real(self.trim, "trim"))
        object.__setattr__(self, "by_asset", flag(self.by_asset, "by_asset"))
        object.__setattr__(self, "seed", checked_seed(self.seed))
        if not 0.0 < self.trim <= 0.5:
            raise DataError(
                f"trim must be above 0 and at most 0.5, as 0.01 for 1% of the rows; got {self.trim:g}."
            )

    def _fences(self, table: Table) -> tuple[Fence, ...]:
        every, fences = np.arange(table.assets.count), []
        rank = int(len(table.values) * (1.0 - self.trim) + 1e-9)
        for columns in every[:, None] if self.by_asset else [every]:
            part = table.columns(columns)
            if part.assets.labels is None:  # so that a message gives the position in the whole table
                part = replace(part, assets=replace(part.assets, labels=pd.Index(columns)))
            ellipsoid, _ = raw_estimate(part, 1.0 - self.trim, self.seed)
            edge = np.partition(ellipsoid.distances(part.values), rank - 1)[rank - 1]
            least = chi_square_quantile(max(len(ellipsoid.columns), 1), EXTREME)
            fences.append(Fence(columns, ellipsoid, max(float(edge), least)))
        return tuple(fences)

    def fit_table(self, table: Table, start: CleanedFit | None, workers: int | None) -> CleanedFit:
        fences = self._fences(table)
        inner = as_model(self.model).fit_table(_kept(table, fences), start and start.inner, workers)
        return CleanedFit(self, inner, fences)


def clean_returns(returns: Any, *, trim: float = 0.01, by_asset: bool = False, seed: int | None = 0) -> Any:
    """The returns, with the most extreme rows shrunk towards zero. No row is dropped, or changes direction.

    It uses the whole table, so in a backtest use `Cleaned`. Leading rows that are wholly NaN are dropped.

    Parameters
    ----------
    trim : float
        The greatest fraction of the rows that may change. Of those, only rows past the chi-square quantile
        at 99.9% do, by their distance in a raw `MCD` estimate of support ``1 - trim``.
    by_asset : bool
        Clean each column alone, as R's PerformanceAnalytics does. By default a row is shrunk as a whole.
    """
    cleaning, table = Cleaned(trim=trim, by_asset=by_asset, seed=seed), time_series(returns, "returns")
    warn_of_prices(table, "returns")
    return table.wrap(_fenced(table, cleaning._fences(table)).values)  # noqa: SLF001
