"""A file with a row for each asset and no dates, such as sectors, exposures or a benchmark's weights."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import flag, listed, shown
from fastport.core.errors import DataError
from fastport.data.files import numbers, text, typed
from fastport.data.files.grids import Grid, require_size, text_of
from fastport.data.files.hints import Hints
from fastport.data.files.sources import paths_of, sources

OPTIONS = ("column", "sheet", "decimal", "encoding")


def read_by_asset(path: Any, hints: Hints, labels: bool = False) -> Any:
    """A header, and then each asset's name and values. One column gives a Series, and several a DataFrame.

    A column without a number holds labels, and with `labels` so does any.
    """
    paths, several = paths_of(path)
    found = [] if several else list(islice(sources(paths[0]), 2))
    if len(found) != 1:
        raise DataError("A table by asset is one file. Give the path of that.")
    is_workbook = found[0].data.startswith(typed.WORKBOOKS)
    grids = typed.workbook(found[0], hints.sheet) if is_workbook else text.grids(found[0], hints.encoding)
    grid, lines, (header, *rows) = _first_table(grids, found[0].name)
    headings, names = [text_of(cell) for cell in header], pd.Index([text_of(row[0]) for row in rows])
    if (faulty := names.duplicated() | (names == "")).any():
        raise DataError(
            f"{grid.place(lines[int(faulty.argmax()) + 1])} has no name of its own in the first column. Give "
            "each asset one row."
        )
    chosen = [j for j in range(1, len(header)) if hints.column in (None, headings[j])]
    if not chosen:
        raise DataError(
            f"{grid.name} has no column {shown(hints.column)}. Use {listed(list(map(shown, headings[1:])))}."
        )
    columns = {j: numbers.Column([row[j] for row in rows], ()) for j in chosen}
    if flag(labels, "labels") or any(column.is_text() for column in columns.values()):
        if len(chosen) > 1:
            raise DataError(
                f"{grid.name} has {len(chosen)} columns. Name the one that holds the labels, as column."
            )
        return pd.Series([text_of(row[chosen[0]]) or None for row in rows], names, name=headings[chosen[0]])
    if headings[0] and any(form.marks for form in numbers.forms([headings[j] for j in chosen])):
        raise DataError(f"{grid.place(lines[0])} holds a number. Begin with a header, such as ticker,weight.")

    def place(row: int) -> str:
        return grid.place(lines[row + 1])

    mark = hints.decimal or numbers.decimal_mark([*columns.values()], Counter(), grid.separator == ";", place)
    values = np.empty((len(rows), len(chosen)))
    for out, (j, column) in zip(values.T, columns.items(), strict=True):
        out[:], percent = column.parsed(mark, place, headings[j])
        out /= 1.0 if percent is None else np.where(percent, 100.0, 1.0)
        if np.isnan(out).any():
            raise DataError(
                f"{place(int(np.isnan(out).argmax()))} has no {shown(headings[j])}. Give one, even if it is "
                "0."
            )
    frame = pd.DataFrame(values, names, [headings[j] for j in chosen])
    return frame.iloc[:, 0] if len(chosen) == 1 else frame


def _first_table(grids: Iterable[Grid], name: str) -> tuple[Grid, list[int], list[list[Any]]]:
    """The rows from its header on, with their numbers. Titles above it, and empty columns, are left out."""
    for grid in grids:
        lines, rows, width = list[int](), list[list[Any]](), 0
        for number, cells in grid.rows():
            filled = [j for j, cell in enumerate(cells) if text_of(cell)]
            if filled and (rows or filled[-1] > 0):
                require_size(len(rows), width := max(width, filled[-1] + 1), grid.name)
                lines.append(number)
                rows.append(cells)
        rows = [[*row[:width], *[""] * (width - len(row))] for row in rows]
        kept = [j for j in range(width) if any(text_of(row[j]) for row in rows)]
        if len(rows) > 1 and len(kept) > 1:
            if unheaded := [j for j in kept[1:] if not text_of(rows[0][j])]:
                raise DataError(
                    f"{grid.place(lines[0])} has no heading for column {unheaded[0] + 1}. Begin with the "
                    "header."
                )
            return grid, lines, [[row[j] for j in kept] for row in rows]
    raise DataError(
        f"{name} has no table by asset. Give it a header such as ticker,sector and a row for each."
    )
