"""Recognising dates in an index, and checking their order."""

import re
import zoneinfo
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastport.core.checks import shown
from fastport.core.errors import DataError

UNIT: Any = "ns" if pd.__version__.startswith("2.") else "us"  # in which pandas reads dates
# Year first, so that day and month cannot be confused. pandas alone would also take "2020" and "today".
YEAR_FIRST = re.compile(r"(\d{4}[-/]\d\d?([-/]\d\d?)?|\d{8})([T ]\d.*)?")
YEAR_LAST = re.compile(r"(\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})|[A-Za-z]{3,9} \d\d?,?)[-/. ]\d\d(\d\d)?( .*)?")
OFFSET = re.compile(r"[T ]\d.*?(Z|[+-]\d\d(:?\d\d)?)$")


def parse_dates(texts: list[str]) -> pd.DatetimeIndex:
    """Year-first dates, with NaT for any other text.

    Stamps whose UTC offsets differ, as they do across a change to summer time, are given in UTC.
    A stamp that has an offset when the first has none, or the reverse, is NaT.
    """
    kept = [text if YEAR_FIRST.fullmatch(text) else "" for text in texts]
    offsets = [match[1] if (match := OFFSET.search(text)) else None for text in kept]
    alike = [text if bool(end) == bool(offsets[0]) else "" for text, end in zip(kept, offsets, strict=True)]
    mixed = len(set(offsets) - {None}) > 1
    return pd.DatetimeIndex(pd.to_datetime(alike, format="ISO8601", errors="coerce", utc=mixed))


def dates_of(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The index as dates, if it holds dates in any usual form."""
    if index is None or isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("date", "datetime", "datetime64"):
        stamps = index.tolist()
        return pd.DatetimeIndex(pd.to_datetime(stamps, utc=getattr(stamps[0], "tzinfo", None) is not None))
    if index.inferred_type == "string" and YEAR_FIRST.fullmatch(str(index[0])):
        return parse_dates([str(text) for text in index])
    if (
        index.dtype.kind in "iu"
        and not index.hasnans
        and index.min() >= 1800_01_01
        and index.max() <= 2199_12_31
    ):
        dates = pd.DatetimeIndex(pd.to_datetime(index.astype(str), format="%Y%m%d", errors="coerce"))
        return None if dates.hasnans else dates
    return None


def instants(dates: pd.DatetimeIndex | pd.TimedeltaIndex) -> NDArray[Any]:
    """As a NumPy array; in UTC, if there is a zone."""
    return (dates.tz_convert(None) if isinstance(dates, pd.DatetimeIndex) and dates.tz else dates).to_numpy()


def zone_name(zone: Any) -> str | None:
    """That of a time zone of zoneinfo's, pytz's or dateutil's. None for a bare offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    with suppress(ValueError):
        return checked_zone(name or str(zone))
    return None


def checked_zone(name: Any) -> str:
    """The name of a time zone, from a file. pandas would take "dateutil/" and any path, and open it."""
    try:
        return zoneinfo.ZoneInfo(name).key
    except (LookupError, OSError, TypeError):
        raise ValueError(f"there is no time zone {shown(name)}") from None


def date_text(label: Any) -> str:
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return shown(label) if isinstance(label, str) else str(label)


def require_rising(index: pd.Index | None, argument: str) -> None:
    """Rows that are labelled by time must run oldest first. Other labels say nothing about order."""
    if index is None:
        return
    dates = index if isinstance(index, pd.TimedeltaIndex) else dates_of(index)
    if dates is None:
        if isinstance(index[0], str) and YEAR_LAST.fullmatch(index[0]):
            raise DataError(
                f"{argument} has dates as text ({shown(index[0])}), so their order cannot be checked. "
                "Convert the index with pd.to_datetime(index, format=...)."
            )
        return
    if dates.is_monotonic_increasing and dates.is_unique and not dates.hasnans:
        return
    if dates.hasnans:
        raise DataError(f"{argument} has no valid date in row {dates.isna().argmax()}. Fix or drop that row.")
    if not dates.is_unique:
        raise DataError(
            f"{argument} repeats the date {date_text(dates[int(dates.duplicated().argmax())])}. "
            "Keep one row for each date."
        )
    row = int(np.argmax(instants(dates)[1:] < instants(dates)[:-1]))
    raise DataError(
        f"{argument} is out of order: {date_text(dates[row + 1])} follows {date_text(dates[row])}. "
        "Rows run oldest first: call sort_index()."
    )
