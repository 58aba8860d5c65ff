"""How many bars make a year."""

import numpy as np
import pandas as pd

from fastport.core.checks import LARGEST, real
from fastport.core.dates import dates_of
from fastport.core.errors import DataError
from fastport.core.tables import Table

TRADING_DAYS = 252
YEAR = 365.25
THURSDAY = 3  # the weekday of day 0, 1 January 1970


def annual_periods(given: float | None, table: Table) -> float:
    """The user's ``periods_per_year``, or else that of the table's dates."""
    if given is None:
        return periods_per_year(dates_of(table.index))
    periods = real(given, "periods_per_year")
    if periods < 1.0 / LARGEST:
        raise DataError(f"periods_per_year must be positive, as 252 for daily bars; got {periods:g}.")
    return periods


def periods_per_year(dates: pd.DatetimeIndex | None) -> float:
    """252 times the usual bars a day (365 where weekends trade), or 52, 12 or 4. Undated rows are daily.

    `dates` are at least two, and rise. Any other spacing gives the bars that it fits into a year.
    """
    if dates is None:
        return float(TRADING_DAYS)
    local = (dates if dates.tz is None else dates.tz_localize(None)).to_numpy()
    days = local.view(np.int64) // (np.timedelta64(1, "D") // np.timedelta64(1, dates.unit))
    gaps, bars_a_day = np.diff(days), 1.0
    if not gaps.all():
        days, bars = np.unique(days, return_counts=True)
        gaps = np.diff(days)
        # The first and the last day may be cut short.
        bars_a_day = float(np.bincount(bars[1:-1]).argmax() if len(bars) > 2 else bars.max())
    weekend_days = _weekend_days_before(days[-1] + 1) - _weekend_days_before(days[0])
    no_weekday_missing = days[-1] + 1 - days[0] - weekend_days <= len(days)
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
