"""What looks wrong in a table: gaps, stale prices, and jumps that look like splits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array
from fastport.core.dates import instants

STALE_BARS = 5
SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
NEAR_SPLIT = 0.05
UNUSUAL = 10.0  # times the median move
JUMP = 1.5
LONGEST_CLOSURE = np.timedelta64(7, "D")
COLUMNS = ("kind", "asset", "start", "end", "bars", "detail")

Finding = tuple[str, int, int, str]  # the kind, the first and the last row, and the detail


def findings(table: pd.DataFrame, prices: bool) -> pd.DataFrame:
    """A row for each finding. One about the dates themselves has no asset."""
    dates = pd.DatetimeIndex(table.index)
    found: list[tuple[Any, ...]] = [("", *one) for one in _holes(dates)]
    for asset, column in zip(table.columns, table.to_numpy().T, strict=True):
        found += [(asset, *one) for one in _of_asset(column, prices)]
    assets, kinds, first, last, details = (
        (list(part) for part in zip(*found, strict=True)) if found else [[]] * 5
    )
    rows = np.array([first, last], np.intp)
    columns = (kinds, assets, dates[rows[0]], dates[rows[1]], rows[1] - rows[0] + 1, details)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def _holes(dates: pd.DatetimeIndex) -> Iterator[Finding]:
    steps = np.diff(instants(dates))
    if len(steps):
        usual = np.sort(steps)[len(steps) // 2]
        for row in np.flatnonzero(steps > max(1.5 * usual, LONGEST_CLOSURE + usual // 2)).tolist():
            yield "gap", row, row + 1, f"no row for {steps[row] / np.timedelta64(1, 'D'):,.0f} days"


def _runs(mask: Any) -> list[list[int]]:
    """The first row of each, and the row after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def _of_asset(values: Array, prices: bool) -> Iterator[Finding]:
    rows = np.flatnonzero(~np.isnan(values))
    for start, stop in _runs(np.isnan(values)):
        edge = {(True, True): "empty", (True, False): "starts late", (False, True): "ends early"}
        yield edge.get((start == 0, stop == len(values)), "gap"), start, stop - 1, "no value"
    known = values[rows]
    moves = np.diff(np.log(known)) if prices else np.log(np.maximum(1.0 + known, 1e-300))
    ends = rows[1:] if prices else rows
    for start, stop in _runs(moves == 0.0):
        if stop - start >= STALE_BARS:
            yield "stale", int(ends[start]), int(ends[stop - 1]), f"stays at {known[start]:g}"
    if not moves.any():
        return
    least = max(UNUSUAL * np.median(np.abs(moves[moves != 0.0])), np.log(JUMP) - NEAR_SPLIT)
    for k in np.flatnonzero(
        np.abs(moves) > (least if len(moves) > 10 else np.log(JUMP) - NEAR_SPLIT)
    ).tolist():
        misses, row = np.abs(np.log(SPLITS) - abs(moves[k])), int(ends[k])
        change = f"from {known[k]:g} to {known[k + 1]:g}" if prices else f"a return of {known[k]:.1%}"
        undone = any(
            abs(moves[k] + moves[near]) < 0.1 * abs(moves[k])
            for near in (k - 1, k + 1)
            if 0 <= near < len(moves)
        )
        if misses.min() < NEAR_SPLIT and not undone:
            factor = SPLITS[misses.argmin()]
            sides = ("3", "2") if factor == 1.5 else (f"{factor:g}", "1")
            yield (
                "split",
                row,
                row,
                f"{change}, like a split of {' for '.join(sides[:: 1 if moves[k] < 0 else -1])}",
            )
        else:
            yield "jump", row, row, change + ", beside its reverse" * undone
