"""The file of a result: an uncompressed zip archive of ``header.json`` and raw little-endian arrays."""

import datetime
import json
import zipfile
import zoneinfo
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import checked_path, shown
from fastport.core.dates import instants
from fastport.core.errors import DataError
from fastport.core.writing import replacing

FORMAT = "fastport backtest"
FORMAT_VERSION = 1
TYPES = {np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQefd"}
DAMAGE = (
    *(zipfile.BadZipFile, EOFError, NotImplementedError, RuntimeError, AssertionError, AttributeError),
    *(LookupError, TypeError, ValueError, ArithmeticError),
)


def save(path: Any, parts: dict[str, Any]) -> None:
    target, writer = checked_path(path), _Writer()
    header = {"format": FORMAT, "version": FORMAT_VERSION, "parts": {k: writer(v) for k, v in parts.items()}}
    with replacing(target) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for number, array in enumerate(writer.arrays):
            archive.writestr(str(number), array.reshape(-1).view(np.uint8).data)


def damaged(path: Any) -> DataError:
    return DataError(f"{shown(str(path))} is not a saved backtest, or is damaged. Save the result again.")


def load(path: Any) -> dict[str, Any]:
    source = checked_path(path)
    try:
        with zipfile.ZipFile(source) as archive:
            members = archive.infolist()
            if (
                any(one.compress_type for one in members)
                or sum(one.file_size for one in members) > source.stat().st_size
            ):
                raise damaged(path)
            header = json.loads(archive.read("header.json"))
            if header["format"] != FORMAT or not header["version"] >= 1:
                raise damaged(path)
            if header["version"] > FORMAT_VERSION:
                raise DataError(
                    f"{shown(str(path))} is in format {shown(header['version'])}, and this release reads up "
                    f"to {FORMAT_VERSION}. Upgrade fastport."
                )
            reader = _Reader(archive)
            return {name: reader(part) for name, part in header["parts"].items()}
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read {shown(str(path))}: {error.strerror}. Check the path.") from None
    except DAMAGE:
        raise damaged(path) from None


class _Writer:
    """Gives JSON, in which every list is a kind followed by its parts."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def __call__(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.ndarray):
            self.arrays.append(np.ascontiguousarray(value, value.dtype.newbyteorder("<")))
            return ["array", len(self.arrays) - 1, self.arrays[-1].dtype.str, *value.shape]
        if isinstance(value, pd.Index):
            return ["index", self(tuple(value.names)), self._index(value)]
        if isinstance(value, pd.Series):
            return ["series", self(value.to_numpy()), self(value.index), self(value.name)]
        if isinstance(value, pd.DataFrame):
            if all(kind == np.float64 for kind in value.dtypes):
                return ["frame", *map(self, (value.to_numpy(), value.index, value.columns))]
            columns = [pd.Index(column, tupleize_cols=False) for _, column in value.items()]
            return ["records", *map(self, (value.index, *columns))]
        if isinstance(value, tuple | dict):
            return (
                ["tuple", *map(self, value)]
                if isinstance(value, tuple)
                else ["dict", *map(self, value.items())]
            )
        if isinstance(value, datetime.datetime | datetime.timedelta | pd.Period):
            return ["label", self._index(pd.Index([value]))]
        if isinstance(value, datetime.date | datetime.time):
            return [type(value).__name__, value.isoformat()]
        if isinstance(value, str):  # such as a member of a StrEnum
            return str(value)
        raise DataError(
            f"The label {shown(value)} cannot be saved. Use text, numbers, dates or tuples of them."
        )

    def _index(self, index: Any) -> list[Any]:
        if isinstance(index, pd.RangeIndex):
            return ["range", index.start, index.stop, index.step]
        if isinstance(index, pd.DatetimeIndex):
            return ["dates", self(instants(index).view(np.int64)), index.unit, _zone(index.tz), index.freqstr]
        if isinstance(index, pd.TimedeltaIndex):
            return ["spans", self(instants(index).view(np.int64)), index.unit]
        if isinstance(index, pd.PeriodIndex):
            return ["periods", self(index.astype("int64").to_numpy()), index.freqstr]
        if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
            return ["numbers", self(index.to_numpy())]
        kind = (
            "levels" if isinstance(index, pd.MultiIndex) else "objects" if index.dtype == object else "labels"
        )
        return [kind, self(tuple(index))]


def _zone(zone: Any) -> str | float | None:
    """Its name, or its fixed offset in seconds."""
    if zone is None:
        return None
    name = (
        getattr(zone, "key", None) or getattr(zone, "zone", None) or ("UTC" if str(zone) == "UTC" else None)
    )
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]  # dateutil's
    if name:
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(
            f"The time zone {shown(zone)} has no name to save. Convert to one such as 'Europe/London'."
        )
    return float(offset.total_seconds())


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._unread = archive, set(archive.namelist())

    def __call__(self, part: Any) -> Any:
        if not isinstance(part, list):
            return part
        kind, *rest = part
        if kind == "array":
            number, code, *shape = rest
            self._unread.remove(str(number))  # each is read once, so memory follows the file's size
            if code not in TYPES:
                raise ValueError(code)
            return np.frombuffer(self._archive.read(str(number)), code).reshape(shape).astype(code[1:])
        return READERS[kind](*map(self, rest))


def _dates(ticks: Any, unit: str, zone: str | float | None, frequency: str | None) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(ticks.view(f"M8[{unit}]"))
    if zone is not None:
        named = isinstance(zone, str) and zone != "UTC"
        offset = datetime.timedelta(seconds=0.0 if isinstance(zone, str) else zone)
        dates = dates.tz_localize("UTC").tz_convert(
            zoneinfo.ZoneInfo(str(zone)).key if named else datetime.timezone(offset)
        )
    with suppress(ValueError):  # a frequency with holidays of its own is dropped
        dates = dates if frequency is None else pd.DatetimeIndex(dates, freq=frequency)
    return dates


READERS: dict[str, Any] = {
    "tuple": lambda *items: items,
    "dict": lambda *items: dict(items),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "label": lambda index: index[0],
    "index": lambda names, index: index.set_names(list(names)),
    "range": pd.RangeIndex,
    "dates": _dates,
    "spans": lambda ticks, unit: pd.TimedeltaIndex(ticks.view(f"m8[{unit}]")),
    "periods": lambda ticks, frequency: pd.PeriodIndex.from_ordinals(ticks, freq=frequency),
    "numbers": lambda values: pd.Index(np.asarray(values)),
    "levels": lambda labels: pd.MultiIndex.from_tuples(labels),
    "objects": lambda labels: pd.Index(labels, dtype=object, tupleize_cols=False),
    "labels": lambda labels: pd.Index(labels, tupleize_cols=False),
    "series": lambda values, index, name: pd.Series(values.view(), index, name=name, copy=False),
    "frame": lambda values, index, columns: pd.DataFrame(values.view(), index, columns, copy=False),
    "records": lambda index, *columns: pd.DataFrame({one.name: one.array for one in columns}).set_axis(index),
}
