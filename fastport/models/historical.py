"""The past as the forecast."""

from dataclasses import dataclass
from typing import Any, final

import numpy as np

from fastport.core.checks import Array, whole
from fastport.core.errors import DataError
from fastport.core.forecasts import Sample, Scenarios
from fastport.core.tables import time_series


@final
@dataclass(frozen=True, slots=True)
class Historical:
    """Each past period is an equally likely scenario for the next."""

    def fit(self, returns: Any) -> "HistoricalFit":
        """Take a table of simple returns, oldest first and without gaps."""
        table = time_series(returns, "returns")
        return HistoricalFit(Scenarios(table.wrap(table.values)))

    def _tracker(self, returns: Array, window: int, horizon: int) -> Sample | None:
        """A one-bar forecast that slides along `returns` without a refit."""
        return Sample(returns, window) if horizon == 1 else None


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class HistoricalFit:
    _past: Scenarios

    def forecast(self, horizon: int = 1) -> Scenarios:
        """The compounded return over every run of `horizon` bars, under its last date. Runs overlap."""
        table = self._past._table
        horizon = whole(horizon, "horizon", least=1)
        count = len(table.values) - horizon + 1
        if count < 1:
            raise DataError(f"horizon={horizon} is longer than the {len(table.values)} returns. Shorten it.")
        total = table.values[:count].copy()
        with np.errstate(over="ignore", invalid="ignore"):  # Scenarios refuses what overflowed
            for step in range(1, horizon):
                total += table.values[step : step + count] * (1.0 + total)
        return Scenarios(table.rows(horizon - 1).wrap(total))

    def __repr__(self) -> str:
        return "HistoricalFit({} returns, {} assets)".format(*self._past._table.values.shape)
