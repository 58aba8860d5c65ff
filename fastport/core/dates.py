"""Recognising dates in an index, and checking their order."""

import datetime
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
YEAR_MONTH = re.compile(r" *[0-9]{6} *")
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


def plain_index(index: pd.Index) -> pd.Index:
    """The labels of a categorical or of a one-level MultiIndex; and Periods or numbers held as objects."""
    if isinstance(index, pd.MultiIndex):
        if index.nlevels > 1:
            return index
        index = index.get_level_values(0)
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(object if index.hasnans else index.categories.dtype)
    if index.dtype == object and index.inferred_type in ("period", "integer"):
        index = pd.Index(index.tolist(), name=index.name)
    return index


def month_numbers(index: pd.Index) -> NDArray[np.int64] | None:
    """Months since January 1970, if every label is a year and a month, as 202401."""
    if not len(index):
        return None
    if index.dtype.kind not in "iuf":
        if not all(isinstance(label, str) and YEAR_MONTH.fullmatch(label) for label in index):
            return None
    elif index.hasnans or not 1800_01 <= index[0] <= 2199_12:
        return None
    years, months = np.divmod(index.to_numpy(float).clip(0.0, 1e6), 100.0)
    if not ((years >= 1800) & (years <= 2199) & (months >= 1) & (months <= 12) & (months % 1 == 0)).all():
        return None
    return np.asarray((years - 1970) * 12 + months - 1, np.int64)


def month_labels(months: NDArray[np.int64]) -> NDArray[np.int64]:
    """The reverse of `month_numbers`."""
    return (months // 12 + 1970) * 100 + months % 12 + 1


def later_months(index: pd.Index, count: int) -> pd.Index | None:
    """The labels that follow whole numbers such as 202401, at their last step. None for any other index."""
    if index.dtype.kind not in "iu" or (months := month_numbers(index)) is None:
        return None
    step = months[-1] - months[-2] if len(months) > 1 else 1
    return pd.Index(month_labels(months[-1] + step * np.arange(1, count + 1)), name=index.name)


def periods_of(index: pd.Index | None) -> pd.Index | None:
    """The index as Periods, if it holds those or months such as 202401. Mixed lengths stay objects."""
    if index is None or isinstance(index, pd.DatetimeIndex):
        return None
    index = plain_index(index)
    if index.inferred_type == "period":
        return index
    months = month_numbers(index)
    return None if months is None else pd.PeriodIndex.from_ordinals(months, freq="M")


def dates_of(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The index as dates, if it holds dates in any usual form. A period gives its start."""
    if index is None or isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index := plain_index(index), pd.DatetimeIndex):
        return index
    if isinstance(periods := periods_of(index), pd.PeriodIndex):
        return periods.to_timestamp()
    if periods is not None:
        return pd.DatetimeIndex([getattr(period, "start_time", pd.NaT) for period in periods])
    if index.inferred_type in ("date", "datetime", "datetime64"):
        return _from_objects(index.tolist())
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


def _from_objects(stamps: list[Any]) -> pd.DatetimeIndex:
    """In their zone, or in UTC if they have several. As in `parse_dates`, one unlike the first is NaT."""
    zones = [getattr(stamp, "tzinfo", None) for stamp in stamps]
    zoned = zones[0] is not None
    alike = [
        stamp if (zone is not None) == zoned else None for stamp, zone in zip(stamps, zones, strict=True)
    ]
    dates = pd.DatetimeIndex(pd.to_datetime(pd.Index(alike, dtype=object), utc=zoned))
    distinct = {id(zone): zone for zone in zones if zone is not None}  # dateutil's cannot be hashed
    return dates.tz_convert(zones[0]) if zoned and len({*map(str, distinct.values())}) == 1 else dates


def ends_of(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """`dates_of`, but a period that is longer than a day gives its last day, on which it is known."""
    periods = periods_of(index)
    if periods is None:
        return dates_of(index)
    if isinstance(periods, pd.PeriodIndex):
        return periods.to_timestamp(how="end").normalize() if _is_long(periods[0]) else periods.to_timestamp()
    return pd.DatetimeIndex(
        [one.end_time.normalize() if _is_long(one) else getattr(one, "start_time", pd.NaT) for one in periods]
    )


def _is_long(period: Any) -> bool:
    return isinstance(period, pd.Period) and period.end_time - period.start_time > pd.Timedelta(days=1)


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


def zone_text(zone: Any) -> str:
    return zone_name(zone) or str(zone)


def require_zones_alike(zone: Any, argument: str, other_zone: Any, other: str) -> None:
    """Dates with a time zone cannot be matched to dates without one."""
    if zone is not None and other_zone is None:
        raise DataError(
            f"{argument} has a time zone, {zone_text(zone)}, and {other} has none. Drop the zone with "
            "tz_localize(None), which keeps the local times."
        )
    if zone is None and other_zone is not None:
        name = zone_text(other_zone)
        raise DataError(
            f"{argument} has no time zone, and {other} has {name}. Give its dates that zone, with "
            f"tz_localize({name!r}) on a DatetimeIndex."
        )


def positions_in(index: pd.Index, argument: str, wanted: pd.Index, other: str) -> NDArray[np.intp]:
    """Where each of `wanted` stands in a unique `index`, or -1. Dates meet in whatever form they come."""
    own, theirs = ends_of(index), ends_of(wanted)
    if own is None or theirs is None:
        return index.get_indexer(wanted)
    require_zones_alike(own.tz, argument, theirs.tz, other)
    return own.get_indexer(theirs) if own.is_unique else index.get_indexer(wanted)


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
        row = int(dates.isna().argmax())
        if isinstance(label := index[row], datetime.datetime) and not pd.isna(label):
            require_zones_alike(label.tzinfo, f"row {row} of {argument}", getattr(dates, "tz", None), "row 0")
        raise DataError(f"{argument} has no valid date in row {row}. Fix or drop that row.")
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
