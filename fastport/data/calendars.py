"""How many bars make a year."""

import numpy as np
import pandas as pd

TRADING_DAYS = 252
YEAR = 365.25


def periods_per_year(dates: pd.DatetimeIndex | None) -> float:
    """252 times the usual bars a day (365 where weekends trade), or 52, 12 or 4. Undated rows are daily.

    `dates` are at least two, and rise. Any other spacing gives the bars that it fits into a year.
    """
    if dates is None:
        return float(TRADING_DAYS)
    stamps = dates.tz_localize(None).to_numpy().astype("datetime64[D]").view(np.int64)
    starts = np.flatnonzero(np.diff(stamps, prepend=stamps[0] - 1))
    days, bars = stamps[starts], np.diff(starts, append=len(stamps))
    bars_a_day = float(np.bincount(bars[1:-1]).argmax() if len(bars) > 2 else bars.max())
    gaps = np.diff(days)
    weekdays = len(gaps) < 5 and np.busday_count(*days[[0, -1]].astype("datetime64[D]")) <= len(gaps)
    if weekdays or bars_a_day > 1 or 2 * np.count_nonzero(gaps == 1) >= len(gaps):
        return bars_a_day * (365 if _weekends_trade(days) else TRADING_DAYS)
    usual = YEAR / float(np.median(gaps))
    for standard in (52, 26, 12, 4, 2, 1):
        if abs(usual / standard - 1.0) < 0.15:
            return float(standard)
    return YEAR / float(gaps.mean())


def _weekends_trade(days: np.ndarray[tuple[int, ...], np.dtype[np.int64]]) -> bool:
    """Whether most Saturdays and Sundays are there. A market that opens on Sunday alone has half."""
    first, last = days[[0, -1]].astype("datetime64[D]")
    possible = np.busday_count(first, last + 1, weekmask="Sat Sun")
    return bool(np.count_nonzero(~np.is_busday(days.view("datetime64[D]"))) > 0.75 * possible)
