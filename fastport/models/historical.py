"""The historical model: each past return is an equally likely scenario for the next bar."""

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from fastport.core.checks import whole
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution
from fastport.forecasts.forecast import Scenarios, unpack
from fastport.models.model import Model, Refitting, Schedule, Tracker
from fastport.models.windows import SlidingFit, sample_of


class HistoricalFit(SlidingFit):
    def forecast(self, horizon: int = 1) -> Scenarios:
        """The compounded return over every run of `horizon` bars, under its last date. Runs overlap."""
        table = self.latest_rows
        horizon = whole(horizon, "horizon", least=1)
        count = len(table.values) - horizon + 1
        if count < 1:
            raise DataError(f"horizon={horizon} is longer than the {len(table.values)} returns. Shorten it.")
        total = table.values[:count].copy()
        with np.errstate(over="ignore", invalid="ignore"):  # Scenarios refuses what overflowed
            for step in range(1, horizon):
                total += table.values[step : step + count] * (1.0 + total)
        return Scenarios(table.rows(horizon - 1).wrap(total))

    def distribution(self, horizon: int) -> Distribution:
        return sample_of(self.latest_rows) if horizon == 1 else unpack(self.forecast(horizon), "returns")[0]

    def __repr__(self) -> str:
        return "HistoricalFit({} returns, {} assets)".format(*self.latest_rows.values.shape)


@final
@dataclass(frozen=True, slots=True)
class Historical(Model[HistoricalFit]):
    """Each past period is an equally likely scenario for the next."""

    def fit_table(self, table: Table, start: HistoricalFit | None, workers: int | None) -> HistoricalFit:
        return HistoricalFit(self, table)

    def tracker(self, schedule: Schedule) -> Tracker:
        return _Uncopied(schedule) if schedule.horizon == 1 else Refitting(self, replace(schedule, refit=1))


class _Uncopied:
    def __init__(self, schedule: Schedule) -> None:
        self._sample = schedule.returns.sample(schedule.window, schedule.expanding)

    def forecast(self, stop: int) -> Distribution:
        self._sample.move(stop)
        return self._sample

    def diagnostics(self) -> list[str]:
        return []
