"""Intraday seasonality: the factor by which volatility varies with the time of day."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastport.core.checks import Array, Positions
from fastport.core.dates import dates_of
from fastport.core.errors import DataError
from fastport.core.tables import Table

LEAST_DAYS = 5


def local_stamps(table: Table, needed_by: str) -> NDArray[np.datetime64]:
    """The rows' times on the wall clock, so that a market keeps its hours across a change to summer time."""
    dates = dates_of(table.index)
    if dates is None:
        raise DataError(f"{needed_by} needs the time of each row. Give returns a DatetimeIndex.")
    return (dates if dates.tz is None else dates.tz_localize(None)).to_numpy()


def _times_of_day(table: Table) -> NDArray[np.timedelta64]:
    stamps = local_stamps(table, "time_of_day=True")
    return np.asarray(stamps - stamps.astype("datetime64[D]"), dtype="timedelta64[ns]")


@dataclass(frozen=True, slots=True, eq=False)
class Clock:
    """`profile` has a row per series, of its root mean square at each of `times` over that at all times."""

    times: NDArray[np.timedelta64]
    profile: Array
    last: int  # the position among `times` of the last row seen

    @classmethod
    def of(cls, table: Table, series: Array) -> Self:
        """`series` has a row per asset, with NaN where it has no value."""
        times, slots, counts = np.unique(_times_of_day(table), return_inverse=True, return_counts=True)
        if len(times) == 1:
            raise DataError("time_of_day=True needs intraday bars, and every row has one time. Leave it out.")
        if counts.min() < LEAST_DAYS:
            row = int(np.argmax(slots == counts.argmin()))
            raise DataError(
                f"time_of_day=True needs {LEAST_DAYS} rows at each time of day, and that of "
                f"{table.where(row)} has {counts.min()}. Pass more days, or resample to regular bars."
            )
        profile = np.ones((len(series), len(times)))
        for factors, values in zip(profile, series, strict=True):
            known = ~np.isnan(values)
            if (total := np.square(values[known]).sum()) > 0.0:
                squares = np.bincount(slots[known], np.square(values[known]), len(times))
                seen = np.maximum(np.bincount(slots[known], minlength=len(times)), 1)
                factors[:] = np.sqrt(squares / total * known.sum() / seen)
        return cls(times, profile, -1)

    def read(self, table: Table) -> tuple[Array, Self]:
        """The factor of each series in each row, and the clock after them."""
        times = _times_of_day(table)
        slots = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        if (unknown := self.times[slots] != times).any():
            raise DataError(
                f"returns has a row at {table.where(int(unknown.argmax()))}, a time of day that the fit has "
                "not seen. Drop it, or resample to the bars of the fit."
            )
        return self.profile.take(slots, axis=1), replace(self, last=int(slots[-1]))

    def ahead(self, horizon: int) -> Array:
        return self.profile.take(np.arange(horizon) + self.last + 1, axis=1, mode="wrap")

    def take(self, positions: Positions) -> Self:
        return replace(self, profile=self.profile[positions])

    def index(self) -> pd.Index:
        return pd.Index(pd.DatetimeIndex(np.datetime64(0, "ns") + self.times).time, name="time")
