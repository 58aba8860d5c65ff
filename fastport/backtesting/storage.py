"""Saving and loading a result: an uncompressed zip of ``header.json`` and raw little-endian arrays."""

import datetime
import json
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fastport.backtesting.breaches import COLUMNS
from fastport.core.checks import checked_path, shown
from fastport.core.dates import checked_zone, instants, zone_name
from fastport.core.errors import DataError
from fastport.core.writing import replacing

FORMAT = "fastport backtest"
FORMAT_VERSION = 3
# The version that brought each part, and what stands for it in earlier files.
ADDED: dict[str, tuple[int, Callable[[], Any]]] = {
    "breaches": (2, type(None)),
    "interest": (2, type(None)),
    "routes": (3, dict),
}
MOST_DEPTH = 50
TYPES = {np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQefd"}
DAMAGE = (
    *(zipfile.BadZipFile, EOFError, NotImplementedError, RuntimeError, AssertionError, AttributeError),
    *(LookupError, TypeError, ValueError, ArithmeticError),
)

Test = Callable[[Any], bool]


def save(path: Any, parts: dict[str, Any]) -> None:
    target, writer = checked_path(path), _Writer()
    header = {"format": FORMAT, "version": FORMAT_VERSION, "parts": {k: writer(v) for k, v in parts.items()}}
    with replacing(target) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for number, array in enumerate(writer.arrays):
            archive.writestr(str(number), array.reshape(-1).view(np.uint8).data)


def load(path: Any, names: Iterable[str]) -> dict[str, Any]:
    source = checked_path(path)
    try:
        with zipfile.ZipFile(source) as archive:
            members, size = archive.infolist(), source.stat().st_size
            _require(not any(one.compress_type for one in members))
            _require(sum(max(one.file_size, one.compress_size) for one in members) <= size)
            header = json.loads(archive.read("header.json"))
            _require(header["format"] == FORMAT and header["version"] >= 1)
            if header["version"] > FORMAT_VERSION:
                raise DataError(
                    f"{shown(str(path))} is in format {shown(header['version'])}, and this release reads up "
                    f"to {FORMAT_VERSION}. Upgrade fastport."
                )
            later = {
                name: absent() for name, (version, absent) in ADDED.items() if header["version"] < version
            }
            _require(header["parts"].keys() == set(names) - later.keys())
            reader = _Reader(archive, size)
            parts = {name: reader(part) for name, part in header["parts"].items()} | later
            _require(_is_sound(parts))
            return parts
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read {shown(str(path))}: {error.strerror}. Check the path.") from None
    except DAMAGE:
        raise DataError(
            f"{shown(str(path))} is not a saved backtest, or is damaged. Save the result again."
        ) from None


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
    if name := zone_name(zone):
        return name
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(
            f"The time zone {shown(zone)} has no name to save. Convert to one such as 'Europe/London'."
        )
    return float(offset.total_seconds())


class _Reader:
    """pandas trusts its arguments, and can crash on a wrong one. So each kind's parts are checked first."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, self._unread, self._room = archive, set(archive.namelist()), size

    def __call__(self, part: Any, depth: int = 0) -> Any:
        if not isinstance(part, list | dict):
            return part
        _require(isinstance(part, list) and depth < MOST_DEPTH)
        kind, *rest = part
        if kind == "array":
            number, code, *shape = rest
            self._unread.remove(str(number))  # each is read once, so memory follows the file's size
            _require(code in TYPES and len(shape) in (1, 2))
            return np.frombuffer(self._archive.read(str(number)), code).reshape(shape).astype(code[1:])
        (read, *tests), parts = READERS[kind], [self(one, depth + 1) for one in rest]
        if tests[-1] is ...:
            tests = tests[:-2] + tests[-2:-1] * (len(parts) - len(tests) + 2)
        _require(all(test(one) for test, one in zip(tests, parts, strict=True)))
        value = read(*parts)
        if kind == "range":  # the one kind that is longer than its text
            self._room -= len(value)
            _require(self._room >= 0)
        return value


def _require(sound: object) -> None:
    if not sound:
        raise ValueError


def _dates(ticks: Any, unit: str, zone: str | float | None, frequency: str | None) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(ticks.view(f"M8[{unit}]"))
    if zone is not None:
        named = isinstance(zone, str) and zone != "UTC"
        offset = datetime.timedelta(seconds=0.0 if isinstance(zone, str) else zone)
        dates = dates.tz_localize("UTC").tz_convert(
            checked_zone(zone) if named else datetime.timezone(offset)
        )
    with suppress(ValueError):  # a frequency with holidays of its own is dropped
        dates = dates if frequency is None else pd.DatetimeIndex(dates, freq=frequency)
    return dates


def _series(values: Any, index: pd.Index, name: Any) -> Any:
    return pd.Series(values, index, name=name, copy=False)


def _of(kind: Any) -> Test:
    return lambda part: isinstance(part, kind)


def _array(ndim: int, kinds: str = "biuf") -> Test:
    return lambda part: isinstance(part, np.ndarray) and part.ndim == ndim and part.dtype.kind in kinds


def _is_ticks(part: Any) -> bool:
    return _array(1)(part) and part.dtype == np.int64


def _is_unit(part: Any) -> bool:
    return part in ("s", "ms", "us", "ns")


def _is_label(part: Any) -> bool:
    return not isinstance(part, np.ndarray | pd.Index | pd.Series | pd.DataFrame | dict)


TEXT, TUPLE, INDEX = _of(str), _of(tuple), _of(pd.Index)
# What makes each kind, and then a test for each of its parts. "..." repeats the last.
READERS: dict[str, tuple[Any, ...]] = {
    "tuple": (lambda *items: items, _is_label, ...),
    "dict": (lambda *items: dict(items), TUPLE, ...),
    "date": (datetime.date.fromisoformat, TEXT),
    "time": (datetime.time.fromisoformat, TEXT),
    "label": (lambda index: index[0], INDEX),
    "index": (lambda names, index: index.set_names(list(names)), TUPLE, INDEX),
    "range": (pd.RangeIndex, *[_of(int)] * 3),
    "dates": (_dates, _is_ticks, _is_unit, _of(str | float | None), _of(str | None)),
    "spans": (lambda ticks, unit: pd.TimedeltaIndex(ticks.view(f"m8[{unit}]")), _is_ticks, _is_unit),
    "periods": (lambda ticks, step: pd.PeriodIndex.from_ordinals(ticks, freq=step), _is_ticks, TEXT),
    "numbers": (pd.Index, _array(1)),
    "levels": (pd.MultiIndex.from_tuples, lambda rows: TUPLE(rows) and all(map(TUPLE, rows))),
    "objects": (lambda labels: pd.Index(labels, dtype=object, tupleize_cols=False), TUPLE),
    "labels": (lambda labels: pd.Index(labels, tupleize_cols=False), TUPLE),
    "series": (_series, _array(1), INDEX, _is_label),
    "frame": (partial(pd.DataFrame, copy=False), _array(2), INDEX, INDEX),
    "records": (
        lambda index, *columns: pd.DataFrame({one.name: one.array for one in columns}).set_axis(index),
        *(INDEX, INDEX, ...),
    ),
}


def _is_sound(parts: dict[str, Any]) -> bool:
    """Whether they fit together as those of a result."""
    wealth, holdings = parts["wealth"], parts["holdings"]
    (bars, count), labelled = holdings.shape, isinstance(wealth, pd.Series)
    shapes: dict[str, Any] = dict.fromkeys(("wealth", "gross_wealth", "costs", "financing"), (bars,))
    shapes |= {name: (len(parts[name]), count) for name in ("holdings", "weights", "trades")}
    for name, shape in shapes.items():
        kind: Any = np.ndarray if not labelled else pd.Series if len(shape) == 1 else pd.DataFrame
        part = parts[name]
        if not (isinstance(part, kind) and part.shape == shape and np.asarray(part).dtype == np.float64):
            return False
        if labelled and not (part.index.equals(wealth.index) or part.index.isin(wealth.index).all()):
            return False
    for name, columns in (("failures", ["error", "message"]), ("events", ["asset", "event"])):
        if parts[name] is not None and list(parts[name].columns) != columns:
            return False
    breaches, interest = parts["breaches"], parts["interest"]
    if breaches is not None and not (
        tuple(breaches.columns) == COLUMNS
        and all(breaches[name].dtype == np.float64 for name in ("value", "limit", "size"))
        and all(map(TEXT, {*breaches["constraint"], *breaches["side"], *breaches["cause"]}))
    ):
        return False
    if interest is not None and not (_array(1, "f")(interest) and len(interest) in (1, bars)):
        return False
    kinds = {"timings": float, "solvers": int, "routes": int, "settings": str}
    return (
        bars > 1
        and count > 0
        and parts["status"] in ("complete", "ruined")
        and isinstance(parts["periods_per_year"], float)
        and 0.0 < parts["periods_per_year"] < np.inf
        and _array(2, "f")(parts["totals"])
        and parts["totals"].shape == (6, count + 1)
        and all(isinstance(parts[name], float | None) for name in ("gap", "budget_miss"))
        and all(isinstance(parts[name], dict) for name in kinds)
        and all(TEXT(k) and isinstance(v, kinds[name]) for name in kinds for k, v in parts[name].items())
        and TUPLE(parts["warnings"])
        and all(map(TEXT, parts["warnings"]))
    )
