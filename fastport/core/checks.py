"""Checks of single arguments, and the pieces of their messages."""

import math
import os
import reprlib
from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastport.core.errors import DataError, DataWarning, warn_user

Array: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]

LARGEST = 1e100  # squares, and sums of squares, stay finite
MOST_VALUES = 200_000_000  # in a result whose size an argument sets: 1.6 GB

_BRIEF = reprlib.Repr()
_BRIEF.maxother = 60


def shown(value: object) -> str:
    """A value as a message quotes it: short, on one line, with control characters escaped."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    if hasattr(value, "shape"):
        return f"a {type(value).__name__}"
    if type(value).__module__ == "fastport.core.assets" and isinstance(value, tuple | dict):
        value = tuple(value) if isinstance(value, tuple) else dict(value)  # reprlib goes by the type's name
    return _BRIEF.repr(value)


def listed(names: Sequence[str], most: int = 5) -> str:
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def real(value: Any, argument: str, *, infinite: bool = False) -> float:
    if type(value) is float and abs(value) <= LARGEST:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except (OverflowError, ValueError):
            number = math.nan
        if abs(number) <= LARGEST or (infinite and math.isinf(number)):
            return number
    kind = "a number" if infinite else "a finite number"
    raise DataError(f"{argument} must be {kind}, at most {LARGEST:g} in size; got {shown(value)}.")


def positive(value: Any, argument: str, *, or_zero: bool = False) -> float:
    number = real(value, argument)
    if number < 0.0 or not (number or or_zero):
        raise DataError(f"{argument} must be {'at least' if or_zero else 'above'} 0; got {number:g}.")
    if not or_zero and number < 1.0 / LARGEST:  # it may be a divisor
        raise DataError(f"{argument} must be at least {1.0 / LARGEST:g}; got {number:g}.")
    return number


def whole(value: Any, argument: str, *, least: int, of: str = "bars") -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise DataError(f"{argument} must be a whole number of {of}, at least {least}; got {shown(value)}.")
    return int(value)


def require_room(count: int, what: str, cure: str) -> None:
    if count > MOST_VALUES:
        raise DataError(f"{what} would take {count:,} values, and the limit is {MOST_VALUES:,}. {cure}")


def checked_confidence(value: Any) -> float:
    confidence = fraction(value, "confidence", "0.95 for the worst 5%")
    if confidence < 0.5:
        warn_user(
            f"confidence={confidence:g} means the worst {100 * (1 - confidence):g}% of outcomes. "
            f"For the worst {100 * confidence:g}%, pass {1 - confidence:g}.",
            DataWarning,
        )
    return confidence


def fraction(value: Any, argument: str, example: str) -> float:
    number = real(value, argument)
    if not 0.0 < 1.0 - number < 1.0:  # which also refuses what is 0 but for rounding
        raise DataError(f"{argument} must lie between 0 and 1, as {example}; got {number:g}.")
    return number


def checked_path(path: Any, argument: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"{argument} must be a file name, as text or a Path; got {shown(path)}.")
    return Path(path)


def flag(value: Any, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{argument} must be True or False; got {shown(value)}.")
    return bool(value)


def choice(value: Any, argument: str, valid: Sequence[str]) -> None:
    if not (isinstance(value, str) and value in valid):
        raise DataError(f"{argument} must be one of {', '.join(map(repr, valid))}; got {shown(value)}.")


def numbers(data: Any, argument: str) -> Array:
    """Anything array-like as float64, without a copy where it is that already. Text is never parsed."""
    try:
        values = np.asarray(data)
    except (TypeError, ValueError):
        raise DataError(f"{argument} has rows of different lengths. Give every row the same.") from None
    if values.dtype.kind == "O" and values.ndim == 0:
        raise DataError(f"{argument} must be numbers, as an array or a pandas object; got {shown(data)}.")
    if values.dtype.kind == "O":
        for item in values.flat:
            if item is not None and (not isinstance(item, Real | Decimal) or isinstance(item, bool)):
                raise DataError(f"{argument} must hold numbers, but holds {shown(item)}. Convert or drop it.")
    elif values.dtype.kind not in "fiu":
        raise DataError(f"{argument} must hold real numbers; got {shown(data)}. Convert it to floats first.")
    try:
        values = values.astype(np.float64, copy=False)
    except (OverflowError, ValueError):
        raise DataError(f"{argument} holds a number that does not fit a float. Rescale it.") from None
    if np.ma.isMaskedArray(data):
        return np.where(np.ma.getmaskarray(data), np.nan, values)
    return values if values.flags.aligned else values.copy()


def read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values
