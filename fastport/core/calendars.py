"""The number of bars in a year, measured from the dates, by which figures are annualised."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastport.core.checks import LARGEST, Array, real
from fastport.core.dates import dates_of
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.tables import Table

TRADING_DAYS = 252
YEAR = 365.25
THURSDAY = 3  # the weekday of day 0, 1 January 1970
TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
TOLERANCE = 0.05  # by which a usual factor may miss the real bars a year
SHORTEST_YEAR = 360  # in days, from the last bar of one calendar year to that of the next
MONTH = 28  # days: whole weeks
LEAST_DAYS = 7  # that a spacing must last, to count as one


class Change(NamedTuple):
    """The row at which the spacing changes, and the bars a year on each side."""

    row: int
    before: float
    after: float


class Spacing:
    """The bars a year in any stretch of at least two rising `dates`, which are by the clock on the wall."""

    def __init__(self, dates: pd.DatetimeIndex) -> None:
        self._ticks = (dates if dates.tz is None else dates.tz_localize(None)).values.view(np.int64)
        self._day, self.last = TICKS_A_DAY[dates.unit], len(self._ticks) - 1
        self.usual = _usual(self._ticks // self._day)
        self.change = self.change_in(0, self.last)

    def days(self, first: int, last: int) -> float:
        return (self._ticks.item(last) - self._ticks.item(first)) / self._day

    def real(self, first: int, last: int) -> float:
        days = self.days(first, last)
        return YEAR * (last - first) / days if days > 0.0 else self.usual

    def periods(self, first: int, last: int, usual: float | None = None, year: float = 365.0) -> float:
        """From row `first` to row `last`. It is the `usual` factor, by default the table's, if that fits."""
        usual, actual = usual or self.usual, self.real(first, last)
        if self.change is not None and first < self.change.row < last:
            return actual
        if self.days(first, last) >= year:
            if _fits(usual, actual):
                return usual
            own = self._usual(first, last)
            return own if _fits(own, actual) else actual
        if self.change is not None:
            own = self._usual(first, last)
            apart = self.days(first, last) >= 3 * MONTH and not _fits(own, actual, 3 * TOLERANCE)
            return actual if apart or self.change_in(first, last) else own
        if self.days(0, self.last) < year or _fits(self.usual, whole := self.real(0, self.last)):
            return usual
        # The stretch is too short to measure, but it shows whether what sets the table apart lies elsewhere.
        return whole if abs(whole - actual) < abs(self.usual - actual) else self.usual

    def rolling(self, window: int) -> Array:
        """The real bars a year in each `window` of bars, which is widened to a month if it is shorter."""
        ticks, month = self._ticks, MONTH * self._day
        lasts = np.maximum(
            np.arange(window, len(ticks)), min(ticks.searchsorted(ticks[0] + month), self.last)
        )
        firsts = np.minimum(lasts - window, ticks.searchsorted(ticks[lasts] - month, "right") - 1).clip(0)
        return np.asarray(YEAR * (lasts - firsts) / (ticks[lasts] / self._day - ticks[firsts] / self._day))

    def _usual(self, first: int, last: int) -> float:
        return self.usual if last - first == self.last else _usual(self._ticks[first : last + 1] // self._day)

    def change_in(self, first: int, last: int) -> Change | None:
        """Looked for at the row that lies furthest from where an even spacing would put it."""
        count, days = last - first, self.days(first, last)
        if count < 6 or days < 2 * LEAST_DAYS:
            return None
        ticks, step = self._ticks[first : last + 1], days * self._day / count
        misses = np.arange(count + 1.0)
        misses *= step
        misses -= ticks
        rows = int(misses.argmin()), int(misses.argmax())
        if misses.item(rows[1]) - misses.item(rows[0]) < 1.5 * LEAST_DAYS * self._day:
            return None
        reach = int(YEAR * self._day)
        for row in sorted(rows, key=lambda row: -abs(misses.item(row) - misses.item(0))):
            # Each side has a year, or 8 bars if that is more.
            early, late = (
                max(ticks.item(row) - reach, ticks.item(0)),
                min(ticks.item(row) + reach, ticks.item(-1)),
            )
            start = max(min(int(ticks.searchsorted(early)), row - 8), 0)
            stop = max(int(ticks.searchsorted(late)), row + 8) + 1
            if min(row, count - row) < 3:
                continue
            (bars, span), (later_bars, later_span) = map(
                self._steady, (ticks[start : row + 1], ticks[row:stop])
            )
            if (shortest := min(span, later_span)) >= LEAST_DAYS:
                before, after = YEAR * bars / span, YEAR * later_bars / later_span
                # Weekends, holidays and chance count for more in a short stretch.
                if max(before / after, after / before) > 1.3 + LEAST_DAYS / shortest + 2 / min(
                    bars, later_bars
                ):
                    return Change(first + row, before, after)
        return None

    def _steady(self, ticks: NDArray[np.int64]) -> tuple[int, float]:
        """The bars and the days, without the longest gap: one closure is not a spacing."""
        longest = int((ticks[1:] - ticks[:-1]).max())
        return len(ticks) - 2, (ticks.item(-1) - ticks.item(0) - longest) / self._day

    def hole_in(self, first: int, last: int) -> int | None:
        """The row before a gap that is alone long enough to move the bars a year."""
        gaps = np.diff(self._ticks[first : last + 1])
        longest = float(gaps.max())
        excess = (longest - 3.0 * float(np.median(gaps))) / self._day
        return first + int(gaps.argmax()) if excess > TOLERANCE * self.days(first, last) else None


def _fits(usual: float, actual: float, tolerance: float = TOLERANCE) -> bool:
    return abs(usual - actual) <= tolerance * actual


class Year:
    """The user's ``periods_per_year``, or else that of the table's dates. Undated rows are daily."""

    def __init__(self, given: float | None, table: Table) -> None:
        self._table, self._spacing, self._fixed = table, None, float(TRADING_DAYS)
        if given is not None:
            self._fixed = real(given, "periods_per_year")
            if self._fixed < 1.0 / LARGEST:
                raise DataError(
                    f"periods_per_year must be positive, as 252 for daily bars; got {self._fixed:g}."
                )
        elif (dates := dates_of(table.index)) is not None:
            self._spacing = Spacing(dates)

    def periods(self, first: int = 0, last: int | None = None) -> float:
        """From row `first` to row `last`, by default the table's last."""
        spacing = self._spacing
        return (
            self._fixed if spacing is None else spacing.periods(first, spacing.last if last is None else last)
        )

    def diagnostics(self, argument: str, first: int = 0, last: int | None = None) -> list[str]:
        """A warning, if the rows are not evenly spaced."""
        if (spacing := self._spacing) is None:
            return []
        last, where = spacing.last if last is None else last, self._table.where
        periods, change = spacing.periods(first, last), spacing.change
        if change is None and periods == spacing.usual:
            return []
        if change is not None:
            fault = (
                f"The spacing of {argument} changes near {where(change.row)}, from about "
                f"{change.before:,.0f} bars a year to {change.after:,.0f}."
            )
        elif spacing.days(first, last) >= 365.0 and (row := spacing.hole_in(first, last)) is not None:
            fault = (
                f"The spacing of {argument} changes: it has no row between {where(row)} and {where(row + 1)}."
            )
        else:
            return []
        return [
            f"{fault} A year counts as {round(periods, 1):,g} bars, and whatever is measured by the bar "
            "mixes bars of different lengths. Keep the rows of one spacing, or give periods_per_year."
        ]


def annual_periods(given: float | None, table: Table, argument: str | None = None) -> float:
    """That of the whole table. If its `argument` is named, an uneven spacing is warned of."""
    year = Year(given, table)
    for text in year.diagnostics(argument) if argument else ():
        warn_user(text, FitWarning)
    return year.periods()


def periods_per_year(dates: pd.DatetimeIndex | None) -> float:
    """The usual factor; or, over a year or more, the real bars a year if it misses those by more than 5%.

    `dates` are at least two, and rise. Undated rows are daily.
    """
    return float(TRADING_DAYS) if dates is None else Spacing(dates).periods(0, len(dates) - 1)


def _measured(index: pd.Index, periods: float) -> Spacing | None:
    """That of a run's dates, unless `periods` is not what they give, and so is the user's own."""
    if (dates := dates_of(index)) is None:
        return None
    spacing = Spacing(dates)
    return spacing if spacing.periods(0, spacing.last) == periods else None


def periods_by_year(index: pd.Index, years: NDArray[Any], periods: float) -> dict[int, float]:
    """The bars a year in each calendar year of a run, whose own factor is `periods`.

    `years` has the year of each row of `index` but the first.
    """
    spacing, found = _measured(index, periods), {}
    for year in np.unique(years).tolist():
        first, last = int(years.searchsorted(year)), int(years.searchsorted(year, "right"))
        found[year] = periods if spacing is None else spacing.periods(first, last, periods, SHORTEST_YEAR)
    return found


def periods_by_window(index: pd.Index, window: int, periods: float) -> float | Array:
    """The bars a year in each `window` of a run's bars; or `periods`, the run's own, if it fits them all."""
    spacing = _measured(index, periods)
    if spacing is None or (
        spacing.change is None and (periods == spacing.usual or spacing.hole_in(0, spacing.last) is None)
    ):
        return periods
    return spacing.rolling(window)


def _usual(days: NDArray[np.int64]) -> float:
    """252 times the usual bars a day (365 where weekends trade), or 52, 12 or 4.

    Any other spacing gives the bars that it fits into a year.
    """
    gaps, bars_a_day = days[1:] - days[:-1], 1.0
    if np.count_nonzero(gaps) < len(gaps):
        days, bars = np.unique(days, return_counts=True)
        gaps = np.diff(days)
        # The first and the last day may be cut short.
        bars_a_day = float(np.bincount(bars[1:-1]).argmax() if len(bars) > 2 else bars.max())
    first, end = days.item(0), days.item(-1) + 1
    weekend_days = _weekend_days_before(end) - _weekend_days_before(first)
    no_weekday_missing = end - first - weekend_days <= len(days)
    if no_weekday_missing or bars_a_day > 1 or 2 * np.count_nonzero(gaps == 1) >= len(gaps):
        # A market that opens on Sunday evening has half of the weekend's days.
        saturday_first = days + (THURSDAY + 2)
        weekends_trade = np.count_nonzero(saturday_first - saturday_first // 7 * 7 < 2) > 0.75 * weekend_days
        return bars_a_day * (365 if weekends_trade else TRADING_DAYS)
    usual = YEAR / float(np.median(gaps))
    for standard in (52, 26, 12, 4, 2, 1):
        if abs(usual / standard - 1.0) < 0.15:
            return float(standard)
    return YEAR / float(gaps.mean())


def _weekend_days_before(day: int) -> int:
    weeks, rest = divmod(day + THURSDAY, 7)
    return 2 * weeks + max(rest - 5, 0)
