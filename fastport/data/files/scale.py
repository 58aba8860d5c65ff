"""Checks that values are plausible as prices or as returns, and whether returns are in percent."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import ranges
from fastport.core.checks import LARGEST, Array
from fastport.core.dates import instants
from fastport.core.errors import DataError
from fastport.data.files.hints import Hints

CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)  # that stand for a missing value
CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
OPTION = "Pass percent=True or percent=False (--percent, --no-percent)."

Cell = Callable[[int, int], str]  # a row and a column, as a message quotes their value


class NotPricesError(DataError):
    """The numbers may be returns."""


def _first(mask: Any) -> tuple[int, int]:
    return divmod(int(mask.argmax()), int(mask.shape[1]))


def checked(values: Array, hints: Hints, cell: Cell) -> Array:
    """With codes for a missing value as NaN. `values` has a row for each row of the file."""
    codes = [float(mark) for mark in hints.missing if _is_number(mark)]
    least = 5e-324 if hints.content == "prices" else -1.0
    if not codes and ranges.within(values, least, 1e308):
        return values
    values[np.isin(values, [*CODES, *codes]) if codes or (values < -99.0).any() else False] = np.nan
    if (bad := np.isinf(values)).any():
        raise DataError(f"{cell(*_first(bad))} is not finite. Correct it, or leave it empty for a gap.")
    if hints.content == "prices" and (bad := values <= 0.0).any():
        many = 10 * np.count_nonzero(values < 0.0) > np.count_nonzero(values > 0.0)
        raise (NotPricesError if many else DataError)(
            f"{cell(*_first(bad))} is not a positive price. Correct it, or name it as a gap with missing= "
            "(--missing). For a file of returns, use read_returns (--returns)."
        )
    return values


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _usual_limit(dates: pd.DatetimeIndex) -> float:
    """The most that the median size of decimal returns can be: 8% a day, 22% a month, 47% a year."""
    steps = np.diff(np.unique(instants(dates))) / np.timedelta64(1, "D")
    return float(0.08 * np.clip(np.median(steps) if len(steps) else 365.0, 1 / 24, 365.0) ** 0.3)


def as_decimals(
    values: Array, signs: Any, titled: Any, typed: bool, dates: pd.DatetimeIndex, hints: Hints, cell: Cell
) -> tuple[Array, str]:
    """Returns, and what settled their unit.

    `signs` marks the cells with a percent sign, and `titled` the columns whose heading or title has one. In a
    `typed` file a sheet may only show decimals as percent, so there a title does not settle it alone.
    """
    bare = ~signs & (values != 0.0) & ~np.isnan(values)
    if hints.percent is False and signs.any():
        raise DataError(f"{cell(*_first(signs))} has a percent sign. Drop percent=False (--no-percent).")
    if hints.percent is not None:
        percent, reason = np.broadcast_to(hints.percent, values.shape), "as told"
    elif not bare.any():
        percent, reason = signs, "by their signs"
    elif (mixed := bare & signs.any(axis=0)).any() and not typed:
        raise DataError(
            f"{cell(*_first(mixed))} lacks the percent sign that others have. Add it, or pass percent=True."
        )
    else:
        columns, reason = _by_size(values, bare, titled, typed, dates, cell)
        percent = signs | columns
    if (bad := values < np.where(percent, -100.0, -1.0)).any():
        raise DataError(
            f"{cell(*_first(bad))} is a loss of over 100%. Correct it, or name it as a gap with missing= "
            "(--missing)."
        )
    return np.where(percent, values / 100.0, values), f"{'percent' if percent.any() else 'decimal'}, {reason}"


def _by_size(
    values: Array, bare: Any, titled: Any, typed: bool, dates: pd.DatetimeIndex, cell: Cell
) -> tuple[Any, str]:
    """Which columns are in percent, where no sign says so."""
    plain = bare & ~titled
    sizes = np.abs(values[plain if plain.any() else bare])
    large, low = np.median(np.minimum(sizes, LARGEST)) > _usual_limit(dates), bare & (values < -1.0)
    if low.any() and np.isin(values[low], CRSP_CODES).all() and not large:
        raise DataError(
            f"{cell(*_first(low))} may be a code for a gap. Name it with missing= (--missing). Or: {OPTION}"
        )
    if not plain.any() and (large or low.any() or not typed):
        return titled, "by their title"
    if (low & plain).any():
        return True, "since a value is below -1"
    if large or not plain.any():
        example = _first(np.where(bare, np.abs(values), 0.0) == sizes.max())
        prices = " If these are prices, use read_prices." * bool(large and not (values < 0.0).any())
        raise DataError(
            f"{cell(*example)} can be in percent or decimal, and nothing settles it. {OPTION}{prices}"
        )
    return titled, "by their title" if titled.any() else "by their size"
