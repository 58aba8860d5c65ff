"""Joining the tables of several files or sheets by date and asset."""

import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, listed, shown
from fastport.core.dates import date_text, instants, zone_text
from fastport.core.errors import DataError
from fastport.data.files.grids import require_size, text_of
from fastport.data.files.hints import Duplicates


def on_one_clock(indexes: Sequence[pd.DatetimeIndex], names: Sequence[str]) -> list[pd.DatetimeIndex]:
    """Daily bars from several zones meet on their calendar dates. Other stamps meet in UTC."""
    zones = {str(index.tz) for index in indexes}
    if len(zones) == 1:
        return list(indexes)
    if all(index.is_normalized for index in indexes):
        return [index.tz_localize(None) for index in indexes]
    if "None" in zones:
        naive = [index.tz is None for index in indexes]
        zoned = naive.index(False)
        raise DataError(
            f"{names[zoned]} has a time zone and {names[naive.index(True)]} has none, so their times cannot "
            f"be matched. Read them apart, and give both a zone, as with "
            f"tz_localize({zone_text(indexes[zoned].tz)!r})."
        )
    return [index.tz_convert("UTC") for index in indexes]


def by_ticker(
    cells: Any, dates: pd.DatetimeIndex, place: Callable[[int], str], notes: list[str]
) -> tuple[Any, list[str]]:
    """Each row's asset, and their tickers. MSFT and msft are one, unless they share a date."""
    codes, distinct = pd.factorize(np.asarray(cells, object), use_na_sentinel=False)
    tickers, spellings = [text_of(one) for one in distinct], dict[str, list[int]]()
    for code, ticker in enumerate(tickers):
        spellings.setdefault(unicodedata.normalize("NFKC", ticker).casefold().rstrip("."), []).append(code)
    if "" in spellings:
        raise DataError(f"{place(int((codes == spellings[''][0]).argmax()))} has no ticker. Fill it in.")
    for group in [group for group in spellings.values() if len({tickers[code] for code in group}) > 1][:100]:
        rows = np.isin(codes, group)
        if dates[rows].is_unique:
            usual = tickers[int(np.bincount(codes[rows]).argmax())]
            notes.append(f"{listed([shown(tickers[code]) for code in group])} were taken as one ticker.")
            for code in group:
                tickers[code] = usual
    merged, labels = pd.factorize(np.array(tickers, object))
    return merged[codes], labels.tolist()


def gathered(
    dates: pd.DatetimeIndex,
    assets: Any,
    values: Array,
    labels: Sequence[str],
    duplicates: Duplicates,
    place: Callable[[int], str],
    name: str,
) -> pd.DataFrame:
    """The table of values that each have a date and an asset's position. A repeat of a value is harmless."""
    _, firsts, rows = np.unique(instants(dates), return_index=True, return_inverse=True)
    require_size(len(firsts), len(labels), name)
    known = np.flatnonzero(~np.isnan(values))
    cells, table = assets[known] * len(firsts) + rows[known], np.full(len(firsts) * len(labels), np.nan)
    table[cells] = values[known]
    if (table[cells] != values[known]).any():
        kept = ~pd.Index(cells).duplicated("last" if duplicates == "last" else "first")
        table[cells[kept]] = values[known[kept]]
        if duplicates == "error":
            at = int((table[cells] != values[known]).argmax())
            later, earlier = int(known[at]), int(known[(cells == cells[at]).argmax()])
            raise DataError(
                f"{place(later)}: the date {date_text(dates[later])} is on "
                f"{place(earlier).removeprefix(name + ', ')} "
                f"too, with {values[earlier]:.15g} for {shown(labels[assets[later]])} in place of "
                f"{values[later]:.15g}. Keep one, or pass duplicates='first' or 'last' (--duplicates)."
            )
    return pd.DataFrame(table.reshape(-1, len(firsts)).T, dates.take(firsts), list(labels), copy=False)


def joined(frames: Sequence[pd.DataFrame], names: Sequence[str], duplicates: Duplicates) -> pd.DataFrame:
    """Several tables as one, on every date that any has."""
    if len(frames) == 1:
        return frames[0]
    indexes = on_one_clock([pd.DatetimeIndex(frame.index) for frame in frames], names)
    positions = {
        label: j for j, label in enumerate(dict.fromkeys(label for one in frames for label in one.columns))
    }
    ends = np.cumsum([frame.size for frame in frames])
    require_size(int(ends[-1]), 1, "path")
    stamps = [index.repeat(frame.shape[1]) for index, frame in zip(indexes, frames, strict=True)]
    try:
        dates = pd.DatetimeIndex(stamps[0].append(stamps[1:]))
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        raise DataError(
            "path has times in nanoseconds beside dates outside 1678 to 2261. Read those tables apart."
        ) from None
    return gathered(
        dates.rename(frames[0].index.name),
        np.concatenate([np.tile([positions[label] for label in one.columns], len(one)) for one in frames]),
        np.concatenate([frame.to_numpy().ravel() for frame in frames]),
        list(positions),
        duplicates,
        lambda k: names[int(ends.searchsorted(k, "right"))],
        "path",
    )
