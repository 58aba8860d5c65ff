"""Row times as integers, and as-of look-ups: the last value that a dated table had at each time."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fastport.core.assets import unique
from fastport.core.checks import Array, Positions
from fastport.core.dates import ends_of, instants, month_numbers, require_rising, require_zones_alike
from fastport.core.errors import DataError
from fastport.core.tables import Table

Ticks = NDArray[np.int64]
DAY = 86_400_000_000
KINDS = {"rows": "no dates", "naive": "dates without a time zone", "zoned": "a time zone"}


@dataclass(frozen=True, slots=True, eq=False)
class Stamps:
    """Microseconds since 1970, in UTC if there is a zone. Rows without dates have their numbers."""

    ticks: Ticks
    kind: Literal["rows", "naive", "zoned"]
    zone: tzinfo | None = None

    def __getitem__(self, rows: slice) -> "Stamps":
        return Stamps(self.ticks[rows], self.kind, self.zone)

    def labels(self, ticks: ArrayLike) -> pd.Index:
        """Of any ticks of this kind: dates in its zone, or the numbers of rows."""
        values = np.asarray(ticks, np.int64)
        if self.kind == "rows":
            return pd.Index(values)
        dates = pd.DatetimeIndex(values.view("M8[us]"))
        return dates if self.zone is None else dates.tz_localize("UTC").tz_convert(self.zone)

    def local(self) -> Ticks:
        """By the clock on the wall."""
        if self.zone is None:
            return self.ticks
        dates = pd.DatetimeIndex(self.ticks.view("M8[us]"), tz="UTC")
        return _micros(dates.tz_convert(self.zone).tz_localize(None))


def _micros(dates: pd.DatetimeIndex) -> Ticks:
    return instants(dates).astype("M8[us]", copy=False).view(np.int64)


def stamps_of(index: pd.Index | None, count: int, first: int = 0) -> Stamps:
    """A period is known only at its end. Rows with other labels than numbers count from `first`."""
    if (dates := ends_of(index)) is not None:
        return Stamps(
            np.ascontiguousarray(_micros(dates)), "naive" if dates.tz is None else "zoned", dates.tz
        )
    if index is not None and index.dtype.kind in "iu" and index.is_monotonic_increasing:
        return Stamps(np.ascontiguousarray(index, np.int64), "rows")
    return Stamps(np.arange(first, first + count, dtype=np.int64), "rows")


def alike(
    index: pd.Index | None, own: Stamps, argument: str, kind: str, zone: tzinfo | None = None
) -> Stamps:
    """The stamps of an `index` beside prices of this `kind`, which is not their `own`; or else an error."""
    if kind == "rows" and index is not None and index.dtype.kind in "iu" and month_numbers(index) is not None:
        return Stamps(np.ascontiguousarray(index, np.int64), "rows")  # row numbers that look like months
    if "rows" not in (kind, own.kind):
        require_zones_alike(own.zone, argument, zone, "prices")
    raise DataError(f"{argument} has {KINDS[own.kind]}, and prices has {KINDS[kind]}. Label them alike.")


class Timetable:
    """A table by date, each of whose values holds from its own date until the next that is not NaN."""

    def __init__(self, table: Table, argument: str, *, filled: bool = True) -> None:
        require_rising(table.index, argument)
        self.argument, self.stamps = argument, stamps_of(table.index, len(table.values))
        if table.index is not None:
            unique(table.index, f"{argument}'s index")
        self._index, self._known = table.index, None
        self.values = table.values
        if filled and np.isnan(table.values).any():
            rows = np.arange(len(table.values))[:, None]
            self._known = np.maximum.accumulate(np.where(np.isnan(table.values), 0, rows), axis=0)
            self.values = np.take_along_axis(table.values, self._known, axis=0)

    def rows_at(self, stamps: Stamps) -> Positions:
        """The last row that is not later than each, or -1."""
        if stamps.kind != self.stamps.kind:
            self.stamps = alike(self._index, self.stamps, self.argument, stamps.kind, stamps.zone)
        return self.stamps.ticks.searchsorted(stamps.ticks, "right") - 1

    def origins(self, rows: Positions) -> Positions:
        """The row from which each value at those `rows` dates: one for each column, or one for all."""
        return rows[:, None] if self._known is None else self._known[rows]

    def at(self, stamps: Stamps, oldest: int | None = None) -> Array:
        """NaN where there is no value yet, or none that is younger than `oldest`."""
        rows = self.rows_at(stamps)
        values = self.values.take(rows, axis=0)
        values[rows < 0] = np.nan
        if oldest is not None:
            ages = stamps.ticks[:, None] - self.stamps.ticks[self.origins(rows)]
            np.copyto(values, np.nan, where=ages > oldest)
        return values
