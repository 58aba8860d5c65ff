"""The closes of a table whose columns are the fields of bars, such as Open, Close and Volume."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from fastport.core.assets import Assets
from fastport.core.checks import Positions, listed, shown
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.data.files import words
from fastport.data.files.layout import are_fields, split_headings

CLOSES = {"adjusted", "close"}
# Labels that were found to be those of assets, by id: to read them again would add a fifth to `to_returns`.
_ASSETS: WeakValueDictionary[int, pd.Index] = WeakValueDictionary()


class Closes(NamedTuple):
    """The columns to take, and the ticker of each. One asset's bars have no tickers."""

    positions: Positions
    tickers: pd.Index | None


def closes_of(table: Table, argument: str) -> Table:
    """Each ticker's adjusted close, else its close, else its last price. Any other table stays as it is."""
    found = find_closes(table.assets.labels, argument)
    if found is None:
        return table
    if found.tickers is None:
        return table.columns(found.positions)
    return Table(
        table.values[:, found.positions], table.index, Assets(len(found.positions), found.tickers), False
    )


def closes_in_bar(bar: "pd.Series[Any]", argument: str) -> "pd.Series[Any]":
    """The same, for one row of such a table."""
    found = find_closes(bar.index, argument, columns=False)
    if found is None:
        return bar
    return (
        bar.iloc[found.positions]
        if found.tickers is None
        else bar.iloc[found.positions].set_axis(found.tickers)
    )


def find_closes(labels: pd.Index | None, argument: str, *, columns: bool = True) -> Closes | None:
    """None if the labels are those of assets."""
    if (
        labels is None
        or _ASSETS.get(id(labels)) is labels
        or len(labels) < 2
        or labels.dtype.kind not in "OU"
    ):
        return None
    parts = _parts(tuple(np.asarray(labels).tolist()))
    if parts is None:
        _ASSETS[id(labels)] = labels
        return None
    fields, tickers, level = parts
    best: dict[Hashable, int] = {}
    for kind in words.PRICES:
        for j, (field, ticker) in enumerate(zip(fields, tickers, strict=True)):
            if words.field(field) == kind:
                best.setdefault(ticker, j)
    lacking = [j for j, ticker in enumerate(tickers) if fields[j] and ticker not in best]
    if lacking:
        field, axis = fields[lacking[0]], ", axis=1" * columns
        if level is not None and isinstance(labels, pd.MultiIndex):
            cure = f"{argument}.xs({field!r}{axis}, level={level})"
        else:
            cure = f"{argument}[{[labels[j] for j in lacking if fields[j] == field][:8]!r}]"
        whose = f" for {shown(tickers[lacking[0]])}" if best else ""
        headings = listed([*map(shown, dict.fromkeys(filter(None, fields)))])
        raise DataError(
            f"{argument} has the fields of bars ({headings}), and no close{whose}. Choose the field that is "
            f"the price, as in {cure}."
        )
    own = [ticker for j, ticker in enumerate(tickers) if best.get(ticker) == j]
    if len({fields[j] for j in best.values()}) > 1:
        own = [ticker for ticker in dict.fromkeys(tickers) if ticker in best]
    positions = np.array([best[ticker] for ticker in own], np.intp)
    if level is not None and isinstance(labels, pd.MultiIndex):
        return Closes(positions, labels[positions].droplevel(level))
    return Closes(positions, None if own == [None] else pd.Index(own, tupleize_cols=False))


@lru_cache(maxsize=16)
def _parts(labels: tuple[Any, ...]) -> tuple[list[str], Sequence[Hashable], int | None] | None:
    """Each label's field and ticker, and the level that holds the fields."""
    if all(isinstance(label, tuple) for label in labels) and len({*map(len, labels)}) == 1:
        for level, row in enumerate(zip(*labels, strict=True)):
            fields = [*map(str, row)]
            if _are_bars([*dict.fromkeys(fields)], len(labels[0]) > 1):
                rests = [label[:level] + label[level + 1 :] for label in labels]
                tickers = [rest[0] if len(rest) == 1 else rest or None for rest in rests]
                return fields, tickers, level if rests[0] else None
        return None
    fields = [*map(str, labels)]
    if _are_bars(fields, False):
        return fields, [None] * len(fields), None
    split = split_headings(fields)
    return None if split is None or not _are_bars([*dict.fromkeys(split[0])], False) else (*split, None)


def _are_bars(headings: list[str], level: bool) -> bool:
    """Stricter than for a file: a table that was joined from several may name one asset Close."""
    kinds = [kind for kind in map(words.field, headings) if kind not in (None, "value")]
    if level and CLOSES.intersection(kinds):
        return len({*map(words.key, headings)}) > 1
    if len(set(kinds)) < 2 or not (CLOSES.intersection(kinds) or 2 * len(kinds) >= len(headings)):
        return False
    return are_fields(headings, False)
