"""Parsing a column of text as dates. Cells with the same pattern of digits are converted together."""

import datetime
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import shown
from fastport.core.dates import UNIT
from fastport.core.errors import DataError
from fastport.data.files import words
from fastport.data.files.date_forms import LONGEST, ZONES, DateForm, form_of
from fastport.data.files.hints import Hints

DAY_SECONDS = 86_400
EXCEL_1970 = 25_569  # its serial number
NO_ZONE = -(10**6)
MOST_SHAPES = 5000
MARKETS = (
    *("America/New_York", "America/Chicago", "America/Los_Angeles", "Europe/London", "Europe/Berlin"),
    *("Europe/Helsinki", "Australia/Sydney", "Pacific/Auckland", "America/Sao_Paulo", "Asia/Jerusalem"),
)
_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_MONTH_STARTS = (np.arange(12 * 10_000 + 1) - 12 * 1970).astype("M8[M]").astype("M8[D]").view(np.int64)


def encoded(cells: list[str]) -> Any:
    return np.array([words.plain(cell[:LONGEST]).encode(errors="replace") for cell in cells], "S")


def in_any_zone(seconds: Any) -> Any:
    """Whether each time since 1970 lies in the years 1 to 9999 on every clock. pandas fails on others."""
    return (seconds >= (_MONTH_STARTS[12] + 2) * DAY_SECONDS) & (
        seconds < (_MONTH_STARTS[-1] - 2) * DAY_SECONDS
    )


def _days(year: Any, month: Any, day: Any) -> tuple[Any, Any]:
    """Since 1970, and whether each date exists."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1)
    position = np.where(valid, 12 * year + month - 1, 0)
    days = _MONTH_STARTS[position] + (day - 1)
    return days, valid & (days < _MONTH_STARTS[position + 1])


def _century(years: Any) -> Any:
    """Two digits mean the latest such year that is not after the next one."""
    limit = datetime.date.today().year + 1
    return limit - (limit - years) % 100


class _ShapeGroup:
    """The cells of one shape."""

    def __init__(self, rows: Any, codes: Any, form: DateForm) -> None:
        self.rows, self.codes, self.form = rows, codes, form

    def number(self, start: int, stop: int) -> Any:
        kind = np.int32 if stop - start < 8 else np.int64
        value = self.codes[start].astype(kind)
        for position in range(start + 1, stop):
            value *= 10
            value += self.codes[position]
        return value

    def get(self, name: str, default: int = 0) -> Any:
        return self.number(*self.form.spans[name]) if name in self.form.spans else default

    def width(self, name: str) -> int:
        start, stop = self.form.spans.get(name, (0, 0))
        return stop - start

    def fraction(self) -> Any:
        """In billionths."""
        start, count = self.form.spans.get("fraction", (0, 0))[0], min(self.width("fraction"), 9)
        return self.number(start, start + count).astype(np.int64) * 10 ** (9 - count) if count else 0

    def calendar(self, order: str) -> tuple[Any, Any]:
        year, month, day = self.get("year"), self.get("month", 1), self.get("day", 1)
        if "first" in self.form.spans:
            fields = dict(zip(order, (self.get("first"), self.get("second"), year), strict=True))
            year, month, day = fields["y"], fields["m"], fields["d"]
        elif "name" in self.form.texts:
            month = words.month(self.form.texts["name"])
        elif "quarter" in self.form.spans:
            month = 3 * self.get("quarter") - 2
        return _days(_century(year) if self.width("year") == 2 else year, month, day)

    def written(self, order: str) -> tuple[Any, Any, Any]:
        """Seconds on the local clock, billionths, and whether each exists."""
        days, valid = self.calendar(order)
        if "hour" not in self.form.spans:
            return days * DAY_SECONDS, 0, valid
        hour, minute, seconds = self.get("hour"), self.get("minute"), self.get("seconds")
        if half := self.form.texts.get("half"):
            valid, hour = valid & (hour <= 12), hour % 12 + 12 * (half[0] in "Pp")
        valid &= (hour < 24) & (minute < 60) & (seconds < 60)
        return days * DAY_SECONDS + ((hour * 60 + minute) * 60 + seconds), self.fraction(), valid

    def counted(self) -> tuple[Any, Any, Any, str]:
        """The same for a bare number, and what it was taken for."""
        count, start = self.form.digits, self.form.spans["whole"][0]
        if count == 5:
            seconds = (self.get("whole") - EXCEL_1970).astype(np.int64) * DAY_SECONDS
            thousandths = (self.fraction() * DAY_SECONDS + 500_000) // 1_000_000
            return (
                seconds + thousandths // 1000,
                thousandths % 1000 * 10**6,
                True,
                "spreadsheet serial numbers",
            )
        if count in (4, 6, 8, 10, 12, 14):
            year, parts = self.number(start, start + 4), [1, 1, 0, 0, 0]
            parts[: count // 2 - 2] = [self.number(at, at + 2) for at in range(start + 4, start + count, 2)]
            days, valid = _days(year, parts[0], parts[1])
            valid &= (year >= (1950 if count > 8 else 1000)) & (self.fraction() == 0)
            valid &= (parts[2] < 24) & (parts[3] < 60) & (parts[4] < 60)
            if count < 10 or count == 14 or valid.all():
                return (
                    days * DAY_SECONDS + ((parts[2] * 60 + parts[3]) * 60 + parts[4]),
                    0,
                    valid,
                    "year first",
                )
        finer = (count - 9) // 3 * 3  # digits below the second
        if count < 9 or count - finer > 10:
            return 0, 0, False, ""
        end = start + count
        part = (
            self.number(end - finer, end).astype(np.int64) * 10 ** (9 - finer) if finer else self.fraction()
        )
        return self.number(start, end - finer), part, True, "epoch times, in UTC"

    def offset(self, local: Any) -> Any:
        """Seconds east of UTC."""
        zone, sign = self.form.texts.get("zone"), self.form.texts.get("sign")
        if sign:
            return int(sign + "60") * (60 * self.get("zone_hours") + self.get("zone_minutes"))
        if zone is None or zone in ZONES:
            return NO_ZONE if zone is None else 3600 * ZONES[zone]
        dates = pd.DatetimeIndex(local.view("M8[s]")).tz_localize(zoneinfo.ZoneInfo(zone), ambiguous="infer")
        return local - dates.tz_convert(None).to_numpy().view(np.int64)


def _groups(cells: Any, invalid: Callable[[int], DataError]) -> list[_ShapeGroup]:
    codes = cells.view(np.uint8).reshape(len(cells), -1)
    first = cells[0].translate(_NINES)
    width = min(len(first) + 1, codes.shape[1])
    digits = np.empty((width, len(cells)), np.uint8)
    for start in range(0, len(cells), 4096):  # in blocks, which stay in the cache
        np.subtract(codes[start : start + 4096, :width].T, 48, out=digits[:, start : start + 4096])
    least, most = digits.min(axis=1).tolist(), digits.max(axis=1).tolist()
    alike = all(
        high < 10 if code == 57 else low == high
        for code, low, high in zip(first + b"\0", least, most, strict=False)
    )
    parts: list[tuple[Any, Any]] = [(slice(None), digits)]
    if not alike:
        shapes = np.frombuffer(cells.tobytes().translate(_NINES), cells.dtype).astype(object)
        kinds, distinct = pd.factorize(shapes)
        ends = np.cumsum(np.bincount(kinds))[: min(len(distinct), MOST_SHAPES) - 1]
        parts = [(rows, None) for rows in np.split(np.argsort(kinds, kind="stable"), ends)]
    groups: list[_ShapeGroup] = []
    for rows, own in parts:
        row = 0 if alike else int(rows[0])
        form = form_of(cells[row].translate(_NINES).decode(errors="replace"))
        if form is None or len(groups) + 1 == MOST_SHAPES:
            raise invalid(row)
        groups.append(_ShapeGroup(rows, own if alike else codes[rows].T - np.uint8(48), form))
    return groups


def _order(
    groups: list[_ShapeGroup], dayfirst: bool | None, ambiguity: Callable[[int, str], DataError], count: int
) -> str:
    """Of the three numbers in 01/02/24. It is settled where only one order gives dates that exist."""
    loose = [group for group in groups if "first" in group.form.spans]
    if dayfirst is not None or not loose:
        return "dmy" if dayfirst else "mdy"
    orders, readings, faults = ["dmy", "mdy"], {}, {}
    if all(group.width("first") == group.width("year") == 2 for group in loose):
        orders.append("ymd")
    for order in orders:
        days, valid = map(np.concatenate, zip(*(group.calendar(order) for group in loose), strict=True))
        readings[order], faults[order] = days, np.count_nonzero(~valid)
    possible = [order for order in orders if not faults[order]]
    # Read as years, the days of a few months span decades.
    if "ymd" in possible[1:] and np.ptp(readings["ymd"]) > np.ptp(readings[possible[0]]):
        possible.pop()
    if not possible or (possible == ["ymd"] and min(faults["dmy"], faults["mdy"]) < 0.05 * count):
        return min(orders[:2], key=faults.__getitem__)
    if possible == ["dmy", "mdy"] and all(group.form.texts["mark"] == "." for group in loose):
        return "dmy"  # where dates have dots, the day leads
    differ = readings[possible[0]] != readings[possible[-1]]
    if not differ.any():
        return possible[0]
    rows = np.concatenate([np.arange(count)[group.rows] for group in loose])
    year = ", or date_format='%y/%m/%d' for the year first" if "ymd" in possible else ""
    raise ambiguity(int(rows[differ].min()), year)


def parse(cells: Any, hints: Hints, place: Callable[[int], str]) -> tuple[pd.DatetimeIndex, str]:
    """The dates of an array of UTF-8 bytes, and how they were read."""

    def quoted(row: int) -> str:
        return f"{place(row)}: {shown(cells[row].decode(errors='replace'))}"

    def invalid(row: int) -> DataError:
        return DataError(
            f"{quoted(row)} is not a valid date. Correct it, or give the column's form as date_format= "
            "(--date-format). Dates are all with a UTC offset or all without."
        )

    def ambiguity(row: int, year: str) -> DataError:
        return DataError(
            f"{quoted(row)} can have the day or the month first, and no other date settles it. Pass "
            f"dayfirst=True or dayfirst=False (--dayfirst, --monthfirst){year}."
        )

    if hints.date_format is not None:
        dates = formatted(
            [cell.decode(errors="replace").strip() for cell in cells.tolist()], hints.date_format
        )
        if dates.hasnans:
            raise invalid(int(dates.isna().argmax()))
        return dates, hints.date_format
    groups, count = _groups(cells, invalid), len(cells)
    order, ways = _order(groups, hints.dayfirst, ambiguity, count), {}
    seconds, parts, offsets = np.empty(count, np.int64), np.empty(count, np.int32), np.empty(count, np.int32)
    valid = np.empty(count, bool)
    for group in groups:
        rows = group.rows
        if group.form.digits:
            seconds[rows], parts[rows], valid[rows], way = group.counted()
        else:
            seconds[rows], parts[rows], valid[rows] = group.written(order)
            loose = (
                {"d": "day", "m": "month", "y": "year"}[order[0]] if "first" in group.form.spans else "year"
            )
            way = "month names" if "name" in group.form.texts else f"{loose} first"
        ways[way] = 0 if isinstance(rows, slice) else int(rows[0])
        try:
            offsets[rows] = group.offset(seconds[rows])
        except (
            LookupError,
            ValueError,
            OSError,
            OverflowError,
            NotImplementedError,
        ):  # no such zone, or no such time in it
            valid[rows] = False
    if len({group.form.digits in (4, 5, 6) and group.form.digits for group in groups} - {5}) > 1:
        raise invalid(int(groups[1].rows[0]))  # years or months among days
    naive = offsets == NO_ZONE
    valid &= naive if naive[0] else (np.abs(offsets) < DAY_SECONDS) & in_any_zone(seconds)
    finest = bool(parts.any() and (parts % 1000).any())
    if finest or UNIT == "ns":
        valid &= np.abs(seconds) < 9_200_000_000
    if not valid.all():
        raise invalid(int(valid.argmin()))
    scale, unit = (10**9, "ns") if finest or UNIT == "ns" else (10**6, "us")
    ticks = seconds * scale + parts // (10**9 // scale)
    local = pd.DatetimeIndex(ticks.view(f"M8[{unit}]"), copy=False)
    return (local if naive[0] else _zoned(local, offsets)), " and ".join(ways)


def _zoned(local: pd.DatetimeIndex, offsets: Any) -> Any:
    if (offsets == offsets[0]).all():
        return local.tz_localize(datetime.timezone(datetime.timedelta(seconds=int(offsets[0]))))
    instants = (local - offsets.astype("m8[s]")).tz_localize("UTC")
    if not local.is_normalized:
        return instants
    for zone in MARKETS:  # in UTC, a daily bar from east of Greenwich would fall on the day before
        with suppress(LookupError):
            if (zoned := instants.tz_convert(zone)).tz_localize(None).equals(local):
                return zoned
    return local.tz_localize("UTC")


def formatted(texts: list[str], date_format: str) -> pd.DatetimeIndex:
    """NaT for what does not fit."""
    kept = [text if any(map(str.isdigit, text)) else "" for text in texts]  # pandas takes "now" in any format
    try:
        return pd.DatetimeIndex(
            pd.to_datetime(kept, format=date_format, errors="coerce", utc="%z" in date_format)
        )
    except Exception as error:  # a faulty format fails in pandas, in re or in strptime
        raise DataError(
            f"date_format={shown(date_format)} is not usable: {error}. Write it as '%d/%m/%Y'."
        ) from None
