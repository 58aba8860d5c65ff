"""Which column holds what: one for each asset, the fields of bars, or a ticker on each row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from fastport.core.assets import unique
from fastport.core.checks import listed, shown
from fastport.core.errors import DataError
from fastport.data.files import words
from fastport.data.files.grids import Grid
from fastport.data.files.head import GridRow, Head
from fastport.data.files.header import Header, find_header
from fastport.data.files.hints import Hints

_COMPOUND = re.compile(r"\('(.*)', '(.*)'\)")
_PART = re.compile(r"[._ :/|-]+")


class Series(NamedTuple):
    column: int
    name: str | None  # None: that of the file, or of each row's ticker
    date: int


@dataclass
class ColumnLayout:
    kind: str
    labels: list[str]
    series: list[Series]
    parts: dict[int, tuple[list[int], str]]  # of each date column
    above: list[GridRow]
    ticker: int | None = None

    @property
    def is_wide(self) -> bool:
        return self.kind == WIDE


WIDE, BARS, LONG = "a column for each asset", "the fields of bars", "a ticker on each row"


def are_fields(labels: list[str], alone: bool) -> bool:
    """OPEN, LOW and NAV are also tickers, so it takes more than one such word. `alone`: one does."""
    found = Counter(filter(None, map(words.field, labels)))
    kinds = set(found) - ({"value"} if len(labels) > 1 else set())
    if len(labels) == 1 or (alone and kinds & {"adjusted", "close", "return"}):
        return alone and bool(kinds)
    if "adjusted" in kinds or ("close" in kinds and (len(kinds) > 1 or found["close"] == len(labels))):
        return True
    capitals = all(label.isascii() and label == label.upper() for label in labels)
    if capitals or 3 * found.total() < len(labels):
        return kinds >= {"open", "high", "low"} or (len(labels) == 2 and kinds == {"last", "volume"})
    return ("last" in kinds and len(kinds) > 1) or len(kinds) > 2 or "volume" in map(words.key, labels)


def split_headings(labels: list[str]) -> tuple[list[str], list[str]] | None:
    """Headings like AAPL.Close and AAPL.Volume, as their fields and their tickers."""
    if "close" not in "".join(labels).lower():
        return None
    fields, names = [], []
    for label in labels:
        pair = _COMPOUND.fullmatch(label)
        cuts = (
            [pair.groups()]
            if pair
            else [(label[: m.start()], label[m.end() :]) for m in _PART.finditer(label[:99])]
        )
        options = [(a, b) for cut in cuts for a, b in (cut[::-1], cut) if b and words.field(a)]
        own, name = max(options, key=lambda one: len(one[0]), default=("", ""))
        fields.append(own)
        names.append(name)
    closes = Counter(name for own, name in zip(fields, names, strict=True) if own)
    many = any(count > 1 for count in closes.values()) and 2 * closes.total() > len(labels)
    return (fields, names) if many and are_fields(fields, False) else None


def _ticker_column(head: Head, header: Header) -> int | None:
    """By its heading; or else words beside dates that repeat, or capitals before a price."""
    labels, numeric, days = header.labels, header.numeric, head.column(head.dates[0])
    keys, repeats = {words.key(labels[j]): j for j in reversed(header.others)}, len(set(days)) < len(days)
    for word in (*words.TICKER, *words.NAME):
        if (j := keys.get(word)) is not None and any(head.column(j)):
            cells = head.column(j)
            codes = len(header.others) > 1 and all(text.isdigit() or text == "NA" for text in cells)
            told = word in words.TICKER and (len(set(cells)) < len(days) or not labels[j].isupper())
            if j in header.wordy or (codes and repeats) or (told and (codes or not labels[j].isupper())):
                return j
    j = min(set(header.wordy) - set(numeric), default=None)
    if j is None or repeats:
        return j
    lone = len(numeric) == 1 and j < numeric[0] and words.field(labels[numeric[0]])
    return j if lone and all(map(str.isupper, head.column(j))) else None


def _chosen(labels: list[str], columns: list[int], hints: Hints, name: str) -> list[int]:
    """The columns of the field that is wanted."""
    if hints.column is not None:
        found = [j for j in columns if labels[j] == hints.column]
        found = found or [j for j in columns if labels[j].casefold() == hints.column.casefold()]
    else:
        ranked = ("return",) if hints.content == "returns" else words.PRICES
        best = next((j for kind in ranked for j in columns if words.field(labels[j]) == kind), None)
        if best is None and len(columns) == 1 and words.field(labels[columns[0]]) in (None, "last", "return"):
            best = columns[0]
        found = (
            [] if best is None else [j for j in columns if words.key(labels[j]) == words.key(labels[best])]
        )
    if not found:
        headings = listed(
            [shown(label) for label in dict.fromkeys(labels[j] for j in columns)] or ["none"], 12
        )
        wanted = "returns" if hints.content == "returns" else "closing prices"
        lack = f"of {wanted}" if hints.column is None else shown(hints.column)
        more = " For the returns of prices, use to_returns(read_prices(...))." * (hints.content == "returns")
        raise DataError(f"{name} has no column {lack}. Give column= (--column) one of {headings}.{more}")
    return found


def _names(rows: list[list[str]], taken: int, chosen: list[int], date: int) -> list[str | None] | None:
    """The chosen columns' tickers, from another row of the header."""
    others = sorted((k for k in range(len(rows)) if k != taken), key=lambda k: abs(k - taken))
    for k in sorted(others, key=lambda k: words.key(rows[k][date]) not in words.TICKER):
        filled = _filled(rows[k])
        names: list[str | None] = [filled[j] for j in chosen]
        told = words.key(rows[k][date]) in words.TICKER and not words.is_known(filled[chosen[0]])
        if all(names) and len(set(names)) == len(names) and (len(names) > 1 or told):
            return names
    return [None] if len(chosen) == 1 else None


def find_layout(grid: Grid, head: Head, hints: Hints, several: bool) -> ColumnLayout:
    """`several`: the file is one of a folder or a list, and so "Close" alone does not name an asset."""
    header, date, name = find_header(grid, head), head.dates[0], grid.name
    labels, others = header.labels, header.others
    if (ticker := _ticker_column(head, header)) is not None:
        others, numeric = ([j for j in columns if j != ticker] for columns in (others, header.numeric))
        alone = len(numeric) == 1 and not any(words.field(labels[j]) in words.PRICES for j in others)
        series = [Series(_chosen(labels, numeric if alone else others, hints, name)[0], None, date)]
        return ColumnLayout(LONG, labels, series, header.parts, head.above, ticker)
    names: Sequence[str | None]
    kind, named = BARS, [j for j in others if labels[j]]
    if (fields := _field_row(header, named, date, several or not header.written)) is not None:
        if fields != header.taken:
            labels = [
                labels[j] if j in header.parts else text
                for j, text in enumerate(_filled(header.rows[fields]))
            ]
        chosen = _chosen(labels, named, hints, name)
        names = _names(header.rows, fields, chosen, date) or [labels[j] for j in chosen]
    elif split := split_headings([labels[j] for j in named]):
        positions = _chosen(split[0], list(range(len(named))), hints, name)
        chosen, names = [named[k] for k in positions], [split[1][k] for k in positions]
    else:
        chosen = others if hints.column is None else _chosen(labels, others, hints, name)
        kind, names = WIDE, [labels[j] for j in chosen]
    if len(set(filter(None, names))) < sum(map(bool, names)):
        unique(pd.Index(list(filter(None, names))), name)
    series = list(map(Series, chosen, names, _dates_of(chosen, head.dates)))
    return ColumnLayout(kind, labels, series, header.parts, head.above)


def _filled(row: list[str]) -> list[str]:
    """A merged cell stands for those after it."""
    texts = [""]
    for text in row:
        texts.append(text or texts[-1])
    return texts[1:]


def _field_row(header: Header, columns: list[int], date: int, several: bool) -> int | None:
    """The row of the header that says open, close and so on."""
    if are_fields([header.labels[j] for j in columns], several):
        return header.taken
    paired = any(words.key(row[date]) in words.TICKER for row in header.rows)
    for k in reversed(range(len(header.rows))):
        filled = _filled(header.rows[k])
        labels = [filled[j] for j in columns]
        whole = k == header.taken or (
            all(map(words.field, labels[:1])) and words.field(labels[0]) != "return"
        )
        if columns and whole and are_fields(labels, paired) and (paired or len(set(labels)) > 1):
            return k
    return None


def _dates_of(chosen: list[int], dates: list[int]) -> list[int]:
    """Tables side by side each have their dates on their left. Of several there, the likeliest counts."""
    ranks, found, best, fresh = {j: rank for rank, j in enumerate(dates)}, {}, 0, True
    for j in sorted({*chosen, *dates}):
        if j in ranks:
            best, fresh = ranks[j] if fresh else min(best, ranks[j]), False
        else:
            found[j], fresh = dates[best], True
    return [found[j] for j in chosen]
