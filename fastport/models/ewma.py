"""Exponentially weighted moments."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from fastport._kernels import moments
from fastport.core.checks import Array, flag, read_only, real
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Given, require_dense_size, require_two_rows
from fastport.models.model import Fit, Model


@lru_cache(maxsize=4)
def _weights(decay: float, n_rows: int) -> Array:
    """Oldest first, less those too small to be normal floats."""
    count = min(n_rows, 1 + int(-600.0 / np.log(decay)))
    return read_only(decay ** np.arange(count - 1, -1, -1.0))


@dataclass(frozen=True, eq=False, repr=False)
class EWMAFit(Fit):
    model: "EWMA"
    _rows: Table
    _weight: float
    _centre: Array
    _scatter: Array

    @property
    def latest_rows(self) -> Table:
        return self._rows

    def update_table(self, rows: Table) -> Self:
        """Pools the old moments with those of the new rows, about their common mean."""
        weights, fading = _weights(self.model.decay, len(rows.values)), self.model.decay ** len(rows.values)
        values, old = rows.values[-len(weights) :], fading * self._weight
        total, centre = old + float(weights.sum()), self._centre
        if self.model.demean:
            centre = (old * centre + weights @ values) / total
        scatter = moments.scatter(values, centre, weights)
        if old:
            scatter += fading * self._scatter + old * np.outer(self._centre - centre, self._centre - centre)
        return replace(self, _rows=rows, _weight=total, _centre=centre, _scatter=scatter)

    def distribution(self, horizon: int) -> Given:
        return Given(horizon * self._centre, horizon / self._weight * self._scatter)

    def __repr__(self) -> str:
        return f"EWMAFit({self.model!r}, {self.assets.count} assets)"


@dataclass(frozen=True)
class EWMA(Model[EWMAFit]):
    """Each row weighs `decay` times as much as the next, and the weights sum to 1.

    The mean is taken as zero, as in RiskMetrics, unless `demean` asks for the weighted mean.
    """

    decay: float = 0.94
    _: KW_ONLY
    demean: bool = False

    def __post_init__(self) -> None:
        decay = real(self.decay, "decay")
        if not 0.0 < decay < 1.0:
            raise DataError(
                f"decay must lie between 0 and 1, as 0.94; got {decay:g}. "
                "For a half-life h, use 0.5 ** (1 / h)."
            )
        object.__setattr__(self, "decay", decay)
        object.__setattr__(self, "demean", flag(self.demean, "demean"))

    def fit_table(self, table: Table, start: EWMAFit | None, workers: int | None) -> EWMAFit:
        require_dense_size(table.assets.count)
        if self.demean:
            require_two_rows(len(table.values))
        return EWMAFit(self, table, 0.0, np.zeros(table.assets.count), np.zeros(())).update_table(table)
