"""Rebalancing schedules. None looks at a later bar, so a live run follows the same one as a backtest."""

import contextlib
import datetime
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from numbers import Number
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastport.core.checks import choice, positive, shown, whole
from fastport.core.dates import dates_of, month_numbers, periods_of, plain_index
from fastport.core.errors import DataError
from fastport.core.stamps import DAY, Stamps, Ticks, alike, stamps_of

Period = Literal["day", "week", "month", "quarter", "year"]
Due = NDArray[np.bool_]
MONTHS = {"month": 1, "quarter": 3, "year": 12}
NEVER = 2**62


@dataclass(frozen=True, slots=True)
class Calendar:
    """Once in each period, by the prices' own clock. Weeks begin on Monday.

    Parameters
    ----------
    at : "start" or "end"
        The period's first bar; or the first on or after its last weekday, which may be in the next period.
    time : datetime.time, or text such as "15:45", optional
        Only a bar at that time of day or later counts.
    """

    period: Period = "day"
    _: KW_ONLY
    at: Literal["start", "end"] = "start"
    time: Any = None

    def __post_init__(self) -> None:
        choice(self.period, "period", get_args(Period))
        choice(self.at, "at", ("start", "end"))
        if self.at == "end" and self.period == "day":
            raise DataError("A day's last bar is known only afterwards. Give its time, as time='15:59'.")
        time = self.time
        if isinstance(time, str) and ":" in time:
            with contextlib.suppress(ValueError):
                time = datetime.time.fromisoformat(time.zfill(5))
        if time is not None and not (isinstance(time, datetime.time) and time.tzinfo is None):
            raise DataError(f"time must be a time of day without a zone, as '15:45'; got {shown(self.time)}.")
        object.__setattr__(self, "time", time)

    def _periods(self, local: Ticks) -> Ticks:
        """The number of each bar's period; or the least number, for a bar that is too early in its day."""
        days, micros = np.divmod(local, DAY)
        if self.at == "end":
            days = np.busday_offset((days + 1).view("M8[D]"), 0, "forward").view(np.int64)
        if self.period in MONTHS:
            numbers = days.view("M8[D]").astype("M8[M]").view(np.int64) // MONTHS[self.period]
        else:
            numbers = days if self.period == "day" else (days + 3) // 7
        if (time := self.time) is not None:
            numbers[
                micros < ((time.hour * 60 + time.minute) * 60 + time.second) * 10**6 + time.microsecond
            ] = -NEVER
        return np.asarray(numbers)


@dataclass(frozen=True, slots=True)
class Band:
    """Trade only when a weight has drifted more than `width` from its target (Sendstad and Holten, 2012).

    Parameters
    ----------
    to : "target" or "edge"
        All the way back; or straight towards the target, until the furthest weight is on the edge.
    check, retarget : a schedule
        When to look, and when to ask the strategy for a new target; by default, whenever it looks.
    """

    width: float
    _: KW_ONLY
    to: Literal["target", "edge"] = "target"
    check: Any = 1
    retarget: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", positive(self.width, "width", or_zero=True))
        if self.width >= 1.0:
            raise DataError(f"width is a weight, as 0.03 for 3 points; got {self.width:g}.")
        choice(self.to, "to", ("target", "edge"))
        object.__setattr__(self, "check", checked_schedule(self.check, "check"))
        if self.retarget is not None:
            object.__setattr__(self, "retarget", checked_schedule(self.retarget, "retarget"))


def is_flat(given: Any) -> bool:
    """Whether it is a sequence of single values."""
    if isinstance(given, list | tuple):
        return all(map(pd.api.types.is_scalar, given))
    return isinstance(given, range) or getattr(given, "ndim", 0) == 1


def checked_schedule(given: Any, argument: str) -> Any:
    """A number of bars, "never", a `Calendar`, or a tuple of dates or row labels."""
    if isinstance(given, Calendar):
        return given
    if isinstance(given, datetime.time) or (isinstance(given, str) and ":" in given):
        return Calendar(time=given)
    if isinstance(given, str):
        choice(given, f"{argument}, if it is text,", (*get_args(Period), "never"))
        return given if given == "never" else Calendar(given)  # type: ignore[arg-type]
    if isinstance(given, Number):
        return whole(given, argument, least=1)
    if is_flat(given):
        labels = plain_index(given if isinstance(given, pd.Index) else pd.Index(given))
        dates = dates_of(labels) if len(labels) else None
        if dates is not None and not dates.hasnans:
            if labels.dtype.kind in "iu" and month_numbers(labels) is not None:
                return tuple(labels.tolist())  # months or row numbers, as the prices will show
            return tuple(dates if (periods := periods_of(labels)) is None else periods)
        if len(labels) and labels.dtype.kind in "iu":
            return tuple(labels.tolist())
    raise DataError(
        f"{argument} must be a number of bars, a period such as 'month', a time such as '15:45', an "
        f"fp.Calendar, or a list of dates with the year first; got {shown(given)}."
    )


class Timer(ABC):
    """Goes through the bars once, from the first that has a window behind it."""

    @abstractmethod
    def due(self, stamps: Stamps) -> Due: ...

    @property
    def is_over(self) -> bool:
        return False


class _Every(Timer):
    def __init__(self, bars: int) -> None:
        self._bars, self._wait = min(bars, NEVER), 0

    def due(self, stamps: Stamps) -> Due:
        due = np.zeros(len(stamps.ticks), bool)
        due[self._wait :: self._bars] = True
        self._wait = (self._wait - len(due)) % self._bars
        return due

    @property
    def is_over(self) -> bool:
        return self._wait > NEVER // 2


class _Periodic(Timer):
    def __init__(self, calendar: Calendar) -> None:
        self._calendar, self._last, self._begun = calendar, -NEVER, False

    def due(self, stamps: Stamps) -> Due:
        reached = np.maximum.accumulate(np.append(self._last, self._calendar._periods(stamps.local())))  # noqa: SLF001
        due = reached[1:] > reached[:-1]
        due[0] |= not self._begun
        self._last, self._begun = int(reached[-1]), True
        return np.asarray(due)


class _AtTimes(Timer):
    """Due at the first bar on or after each time."""

    def __init__(self, times: Ticks, local: bool) -> None:
        self._times, self._local = np.unique(times), local
        self._passed: int | None = None

    def due(self, stamps: Stamps) -> Due:
        ticks = stamps.local() if self._local else stamps.ticks
        before = int(self._times.searchsorted(ticks[0])) if self._passed is None else self._passed
        passed = np.maximum.accumulate(np.append(before, self._times.searchsorted(ticks, "right")))
        self._passed = int(passed[-1])
        return np.asarray(passed[1:] > passed[:-1])

    @property
    def is_over(self) -> bool:
        return self._passed == len(self._times)


class AtLines(Timer):
    """Due at the given bars of a single stretch."""

    def __init__(self, lines: NDArray[np.intp]) -> None:
        self._lines = lines

    def due(self, stamps: Stamps) -> Due:
        due = np.zeros(len(stamps.ticks), bool)
        due[self._lines] = True
        return due


def timer_of(schedule: Any, kind: str, argument: str) -> Timer:
    """For a checked schedule, on prices whose stamps are of this kind."""
    if isinstance(schedule, int | str):
        return _Every(NEVER if isinstance(schedule, str) else schedule)
    if isinstance(schedule, Calendar):
        if kind == "rows":
            raise DataError(f"{argument} is by the calendar, and prices has no dates. Give a number of bars.")
        return _Periodic(schedule)
    labels = pd.Index(schedule)
    given = stamps_of(labels.sort_values() if labels.dtype.kind in "iu" else labels, len(schedule))
    if given.kind != kind and (given.kind, kind) != ("naive", "zoned"):
        given = alike(labels, given, argument, kind)
    return _AtTimes(given.ticks, given.kind == "naive")
