"""Finding the data rows of an irregular table, and where the table ends."""

from array import array
from bisect import bisect_left
from operator import itemgetter
from typing import Any

from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.data.files import words
from fastport.data.files.date_forms import cell_form
from fastport.data.files.grids import Body, Grid, require_size, text_of
from fastport.data.files.head import Head
from fastport.data.files.header import ragged
from fastport.data.files.hints import Hints
from fastport.data.files.layout import ColumnLayout
from fastport.data.files.numbers import forms

MOST_PADDING = 5_000_000  # empty cells under no heading, which the first row has and later ones lack


def _is_dated(cell: Any, hints: Hints) -> bool:
    if hints.date_format is not None:
        return any(map(str.isdigit, text_of(cell))) and len(text_of(cell)) <= len(hints.date_format) + 20
    return cell_form(text_of(cell)) is not None


def scan(grid: Grid, head: Head, layout: ColumnLayout, hints: Hints, wanted: list[int]) -> Body:
    """Notes and totals are passed over. A new header ends the table, unless it only repeats the first."""
    dates = sorted({one.date for one in layout.series})
    values = sorted(one.column for one in layout.series)
    width, first, pick = head.width, head.sample[0].number, itemgetter(*wanted)
    least = max(j for j, label in enumerate(layout.labels) if label or j == dates[-1]) + 1
    headers = [row.texts for row in head.above[-4:]]
    rows, numbers, notes = [], array("q"), []
    apart = titled = False  # an empty row, or one of words, since the last dated row
    stray, resumed, padding = None, None, 0
    seen, counted, column = set[Any](), 0, wanted.index(dates[0])  # the dates of so many rows
    for number, cells in grid.rows():
        if number < first or not cells:
            apart = number >= first
            continue
        if any(_is_dated(cells[j], hints) for j in dates[: bisect_left(dates, len(cells))]) and (
            len(cells) >= least or not (apart or titled) or any(map(text_of, cells[1:]))
        ):
            if stray is not None:
                raise stray
            if resumed is not None and layout.ticker is None:
                seen.update(row[column] for row in rows[counted:])
                counted = len(rows)
                if cells[dates[0]] in seen:
                    notes.append(f"A second table, from {grid.unit} {resumed}, was left out.")
                    break
            if len(cells) != width:
                if len(cells) < least or any(map(text_of, cells[width:])):
                    raise ragged(grid, number, len(cells), least)
                if (padding := padding + width - len(cells)) > MOST_PADDING:
                    raise ragged(grid, first, width, least)
                cells = cells + [""] * (width - len(cells))
            rows.append(pick(cells))
            numbers.append(number)
            apart, titled, resumed = False, False, None
            if not len(rows) % 4096:
                require_size(len(rows), len(wanted), grid.name)
            continue
        texts = list(map(text_of, cells))
        if not any(texts):
            apart = True
            continue
        corner = "".join(texts[dates[0] : dates[0] + 1])
        kinds = forms([texts[j] for j in values[: bisect_left(values, len(texts))]])
        if texts in headers and not titled:
            resumed = number if apart else None
        elif any(kind.marks for kind in kinds) and words.key(corner) not in words.STAMP:
            if words.key((corner or next(filter(None, texts))).partition(":")[0]) not in words.TOTAL:
                error = DataError(
                    f"{grid.place(number)}: {shown(corner)} is not a valid date. Correct or remove that "
                    f"{grid.unit}, or give the form of the dates as date_format= (--date-format)."
                )
                if not (apart or titled or corner.endswith(":")):
                    raise error
                stray = stray or error
        elif (
            any(not kind.gap for kind in kinds)
            and (apart or not corner or words.key(corner) in words.STAMP)
            and (not corner or words.key(corner) in words.STAMP or texts in headers)
        ):
            notes.append(f"A second table, from {grid.unit} {number}, was left out.")
            break
        else:
            titled = True
    return Body(dict(zip(wanted, map(list, zip(*rows, strict=True)), strict=True)), numbers, tuple(notes))
