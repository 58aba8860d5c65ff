"""Realised covariance, from the intraday returns of each day."""

from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fastport._kernels import moments
from fastport.core.checks import Array, flag, require_room, whole
from fastport.core.dates import dates_of
from fastport.core.errors import DataError
from fastport.core.tables import Table, stacked
from fastport.forecasts.distributions import Given, require_dense_size
from fastport.models.model import Model
from fastport.models.volatility.clock import local_stamps
from fastport.models.windows import SlidingFit


class RealizedFit(SlidingFit):
    model: "RealizedCovariance"

    def daily(self) -> Any:
        """The realised covariance of each day, in a DataFrame indexed by date and asset."""
        edges, count = self._edges(), self.assets.count
        require_room(len(edges) * count**2, "The daily covariances", "Pass fewer days or assets.")
        matrices = np.array([self._scatter(edges[k : k + 2])[0] for k in range(len(edges) - 1)])
        dates: Any = dates_of(self.latest_rows.index)
        return stacked(matrices, dates[edges[:-1]].tz_localize(None).normalize(), self.assets)

    def _edges(self) -> list[int]:
        """The first row of each day, and then the end."""
        days = local_stamps(self.latest_rows, "RealizedCovariance").astype("datetime64[D]")
        return [0, *(np.flatnonzero(days[1:] != days[:-1]) + 1).tolist(), len(days)]

    def _scatter(self, edges: list[int]) -> tuple[Array, int]:
        """The realised covariance of these days together, and the bars in it."""
        step, zeros, blocks, bars = self.model.step, np.zeros(self.assets.count), [], 0
        for start, stop in pairwise(edges):
            rows = self.latest_rows.values[start + (not self.model.overnight) : stop]
            bars += len(rows)
            if step > 1:  # every run of `step` bars that meets the day, so that each bar is in `step` of them
                totals, ends = np.vstack([zeros, rows.cumsum(axis=0)]), np.arange(1, len(rows) + step)
                rows = totals[np.minimum(ends, len(rows))] - totals[np.maximum(ends - step, 0)]
            blocks.append(rows)
        return moments.scatter(np.concatenate(blocks), zeros) / step, bars

    def _used_edges(self) -> list[int]:
        edges, days, step = self._edges(), self.model.days, self.model.step
        if days is not None and days >= len(edges):
            raise DataError(f"days={days} is more than the {len(edges) - 1} that returns covers. Lower it.")
        longest = int(np.diff(edges).max())
        if longest == 1:
            raise DataError("returns has one row a day, and RealizedCovariance needs intraday bars.")
        if step > longest:
            raise DataError(f"step={step} is more than the {longest} bars of the longest day. Lower it.")
        return edges[-days - 1 :] if days else edges

    def distribution(self, horizon: int) -> Given:
        edges = self._used_edges()
        scatter, bars = self._scatter(edges)
        if bars == 0:  # a day that has only just opened
            scatter, bars = self._scatter(self._edges()[-len(edges) - 1 :])
        if bars == 0:
            raise DataError("The last days have no bar but the overnight one. Raise days.")
        return Given(np.zeros(len(scatter)), scatter * (horizon / bars))


@dataclass(frozen=True)
class RealizedCovariance(Model[RealizedFit]):
    """The summed outer products of intraday returns, as a covariance per bar around a mean of zero.

    Parameters
    ----------
    days : int, optional
        How many of the last calendar days count, the one under way included. By default, all.
    step : int
        Use returns over this many bars, averaged over every offset. That damps bid-ask noise, and recovers
        the correlation that stale prices hide.
    overnight : bool
        Whether each day's first return counts. It spans the night.
    """

    days: int | None = None
    _: KW_ONLY
    step: int = 1
    overnight: bool = True

    def __post_init__(self) -> None:
        if self.days is not None:
            object.__setattr__(self, "days", whole(self.days, "days", least=1, of="days"))
        object.__setattr__(self, "step", whole(self.step, "step", least=1))
        object.__setattr__(self, "overnight", flag(self.overnight, "overnight"))

    def fit_table(self, table: Table, start: RealizedFit | None, workers: int | None) -> RealizedFit:
        require_dense_size(table.assets.count)
        fit = RealizedFit(self, table)
        fit._used_edges()  # noqa: SLF001
        return fit
