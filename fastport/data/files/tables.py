"""Turning a grid of cells into a table of values by date and asset."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import listed, shown
from fastport.core.errors import DataError
from fastport.data.files import numbers, scale, stamps, words
from fastport.data.files.body import scan
from fastport.data.files.grids import Body, Grid, text_of
from fastport.data.files.head import Head
from fastport.data.files.hints import Hints
from fastport.data.files.joining import by_ticker, gathered, joined
from fastport.data.files.layout import ColumnLayout, Series


@dataclass
class Reading:
    """A table, and how its file was understood."""

    name: str
    frame: pd.DataFrame
    facts: dict[str, str]
    notes: list[str]


def read_table(grid: Grid, head: Head, layout: ColumnLayout, hints: Hints, stem: str) -> Reading:
    if not layout.series:
        raise _no_numbers(grid)
    dates = {j for one in layout.series for j in layout.parts[one.date][0]}
    texts = set() if layout.ticker is None else {layout.ticker}
    values = {one.column for one in layout.series}
    skipped = {j for columns, _ in layout.parts.values() for j in columns} | texts
    sample = [
        cell
        for row in head.sample
        for j, cell in enumerate(row.cells)
        if j not in skipped and type(cell) is str
    ]
    votes = numbers.evidence(sample)
    continental = grid.separator == ";" or head.sample[0].texts[head.dates[0]].count(".") > 1
    plain = hints.decimal == "." or (hints.decimal is None and not votes[","] and (votes or not continental))
    if grid.separator is None or plain:
        body = grid.body(head.sample[0].number, head.width, dates, texts, values)
        if body is not None:
            try:
                return _TableReader(grid, layout, hints, stem, body).read(votes, continental)
            except DataError:
                if grid.separator is None:  # in text, a look at each line finds a note, or locates the fault
                    raise
    body = scan(grid, head, layout, hints, sorted(dates | texts | values))
    return _TableReader(grid, layout, hints, stem, body).read(votes, continental)


def _no_numbers(grid: Grid) -> DataError:
    return DataError(f"{grid.name} has no column of numbers with a name. Add a header such as Date,AAPL.")


@dataclass
class _TableReader:
    grid: Grid
    layout: ColumnLayout
    hints: Hints
    stem: str
    body: Body
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return self.grid.place(self.body.numbers[row])

    def read(self, votes: Counter[str], continental: bool) -> Reading:
        layout, notes = self.layout, self.notes
        columns = {
            one: numbers.Column(self.body.columns[one.column], self.hints.missing) for one in layout.series
        }
        if layout.is_wide:
            if wordy := [one for one, column in columns.items() if column.forms and column.is_text()]:
                notes.append(
                    f"{listed([shown(one.name) for one in wordy])}: words, not numbers, so left out."
                )
            for one in wordy:
                del columns[one]
        mark = self.hints.decimal or numbers.decimal_mark(
            list(columns.values()), votes, continental, self.place
        )
        parsed = {
            one: column.parsed(self.hints.decimal or column.mark() or mark, self.place, self._label(one))
            for one, column in columns.items()
        }
        for one in [one for one in parsed if one.name == ""]:
            if not np.isnan(parsed.pop(one)[0]).all():
                raise DataError(
                    f"{self.grid.name} has no name for column {one.column + 1}. Name or remove it."
                )
        facts = {"format": self.grid.kind, "layout": layout.kind, "first_row": str(self.body.numbers[0])}
        facts["decimal"] = mark
        if not parsed:
            raise _no_numbers(self.grid)
        if not layout.is_wide:
            facts["column"] = layout.labels[layout.series[0].column]
        blocks = {one.date: dict[Series, Any]() for one in parsed}
        for one, found in parsed.items():
            blocks[one.date][one] = found
        frames = [self._block(date, block, len(blocks) > 1, facts) for date, block in blocks.items()]
        frame = joined(frames, [self.grid.name] * len(frames), self.hints.duplicates)
        return Reading(self.grid.name, frame, facts, [*self.body.notes, *notes])

    def _label(self, one: Series) -> str:
        return one.name or self.layout.labels[one.column]

    def _stamps(self, date: int) -> Any:
        """Dates, or their text as an array of bytes."""
        columns, joint = self.layout.parts[date]
        parts = [self.body.columns[j] for j in columns]
        if len(parts) == 1 and not isinstance(parts[0], list):
            return parts[0]
        texts = [_texts(part) for part in parts]
        if joint == " ":  # 93000 is 09:30:00, and 930 is 09:30
            size = 6 if max(map(len, texts[1])) > 4 else 4
            texts[1] = [text.zfill(size) if text.isdigit() else text for text in texts[1]]
        return stamps.encoded([joint.join(cells).strip() for cells in zip(*texts, strict=True)])

    def _block(
        self, date: int, parsed: dict[Series, Any], beside: bool, facts: dict[str, str]
    ) -> pd.DataFrame:
        """The columns that share a column of dates. One that stands `beside` others may end before them."""
        series, hints, cells = list(parsed), self.hints, self._stamps(date)
        values = np.array([found for found, _ in parsed.values()]).T
        rows: Any = range(len(values))
        if beside and not isinstance(cells, pd.Index):
            rows = np.flatnonzero((cells != b"") | ~np.isnan(values).all(axis=1))
            cells, values = cells[rows], values[rows]

        def place(row: int) -> str:
            return self.place(rows[row])

        dates: Any
        dates, facts["dates"] = (
            (cells, "as stored") if isinstance(cells, pd.Index) else stamps.parse(cells, hints, place)
        )
        dates.name = self._corner(date)
        tickers = None if self.layout.ticker is None else self.body.columns[self.layout.ticker]

        def cell(row: int, j: int) -> str:
            asset = self._label(series[j]) if tickers is None else text_of(tickers[row])
            when = cells[row].decode(errors="replace") if isinstance(cells, np.ndarray) else str(cells[row])
            return f"{place(row)} ({shown(when)}): '{values[row, j]:.15g}' for {shown(asset)}"

        values = scale.checked(values, hints, cell)
        if hints.content == "returns":
            nothing = np.zeros(len(self.body.numbers), bool)
            signs = np.array([nothing if signed is None else signed for _, signed in parsed.values()]).T[rows]
            titled = self._titled[[one.column for one in series]]
            typed = self.grid.separator is None
            values, facts["unit"] = scale.as_decimals(values, signs, titled, typed, dates, hints, cell)
        elif hints.content == "prices" and any(signed is not None for _, signed in parsed.values()):
            facts["unit"] = "percent, kept as written"
        facts["order"] = (
            "oldest first"
            if dates.is_monotonic_increasing
            else "newest first"
            if dates.is_monotonic_decreasing
            else "mixed"
        )
        return self._framed(dates, values, [one.name or self.stem for one in series], tickers, place)

    def _framed(
        self,
        dates: pd.DatetimeIndex,
        values: Any,
        labels: Sequence[str],
        tickers: Any,
        place: Callable[[int], str],
    ) -> pd.DataFrame:
        name, duplicates, count = self.grid.name, self.hints.duplicates, len(labels)
        if tickers is not None:
            assets, labels = by_ticker(tickers, dates, place, self.notes)
            return gathered(dates, assets, values[:, 0], labels, duplicates, place, name)
        if not dates.is_unique:
            assets = np.tile(np.arange(count), len(dates))
            return gathered(
                dates.repeat(count),
                assets,
                values.ravel(),
                labels,
                duplicates,
                lambda k: place(k // count),
                name,
            )
        frame = pd.DataFrame(values, dates, list(labels), copy=False)
        return frame if dates.is_monotonic_increasing else frame.sort_index()

    def _corner(self, date: int) -> str | None:
        """The heading of the dates, which may stand on another row than the assets'."""
        label = self.layout.labels[date]
        for row in self.layout.above[-3:]:
            if words.key(text := "".join(row.texts[date : date + 1])) in words.STAMP:
                return text
        return None if words.key(label) in words.TICKER else label or None

    @cached_property
    def _titled(self) -> Any:
        """For each column, whether its heading or a title says percent."""
        labels = self.layout.labels
        titled = np.array([bool(words.PERCENT.search(label)) for label in labels])
        for row in self.layout.above:
            filled = sum(map(bool, row.texts))
            if filled != 1 and len(row.texts) == len(labels):
                titled |= [bool(words.PERCENT.search(text)) for text in row.texts]
            elif words.PERCENT.search(" ".join(row.texts)):
                titled[0 if filled < 3 else len(row.texts) + 1 :] = True
        return titled


def _texts(cells: Any) -> list[str]:
    if isinstance(cells, pd.Index):
        return [str(stamp).removesuffix(" 00:00:00") for stamp in cells]
    if isinstance(cells, np.ndarray):
        return [cell.decode(errors="replace").strip() for cell in cells.tolist()]
    return list(map(text_of, cells))
