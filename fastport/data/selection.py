"""Selecting tickers and a range of dates from a table."""

import datetime
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import unique
from fastport.core.checks import shown
from fastport.core.dates import YEAR_FIRST, zone_text
from fastport.core.errors import DataError


def checked_tickers(given: Any, known: list[str], name: str) -> list[str]:
    if given is None:
        return known
    tickers = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not tickers:
        raise DataError("tickers is empty. Name one, or leave it out for all.")
    present = set(known)
    for ticker in tickers:
        if not isinstance(ticker, str) or ticker not in present:
            near = get_close_matches(str(ticker).upper(), known, 1, 0.0)[0]
            raise DataError(f"{name} has no ticker {shown(ticker)}. The nearest is {shown(near)}.")
    unique(pd.Index(tickers), "tickers")
    return tickers


def span(start: Any, end: Any, zone: Any) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """The first and the last instant. A year, a month or a day counts whole."""
    return _instant(start, "start", zone), _instant(end, "end", zone)


def _instant(given: Any, argument: str, zone: Any) -> pd.Timestamp | None:
    if given is None:
        return None
    text = str(given) if type(given) in (datetime.date, int, str) else None
    try:
        if text is not None and (YEAR_FIRST.fullmatch(text) or (len(text) == 4 and text.isdigit())):
            stamp = pd.Timestamp(text)
            if len(text) <= 10 and argument == "end":
                stamp = (pd.Period(text) + 1).start_time - pd.Timedelta(1, "us")
        elif isinstance(given, datetime.datetime | np.datetime64) and not pd.isna(given):
            stamp = pd.Timestamp(given)
        else:
            raise ValueError
        if stamp.tz is not None and zone is None:
            raise DataError(
                f"{argument} has a time zone, {zone_text(stamp.tz)}, and the prices have none. Drop it."
            )
        return stamp.tz_localize(zone, argument == "start", "shift_forward") if stamp.tz is None else stamp
    except DataError:
        raise
    except (ValueError, OverflowError):
        raise DataError(
            f"{argument} must be a date with the year first, as '2024-01-31'; got {shown(given)}."
        ) from None


def selected(table: pd.DataFrame, tickers: Any, start: Any, end: Any, name: str) -> pd.DataFrame:
    first, last = span(start, end, pd.DatetimeIndex(table.index).tz)
    table = table[checked_tickers(tickers, list(table.columns), name)]
    table = table if first is None else table[table.index >= first]
    table = table if last is None else table[table.index <= last]
    if table.empty:
        raise DataError(f"{name} has no row from start to end. Widen them.")
    return table
