"""`read_prices` and `read_returns`, which load a table from files, a folder or a store."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, takewhile
from typing import Any

import pandas as pd

from fastport.core.checks import listed, shown
from fastport.core.errors import DataError
from fastport.data.files import text, typed, words
from fastport.data.files.grids import Grid, require_size, text_of
from fastport.data.files.head import find_head, is_date
from fastport.data.files.hints import Duplicates, Hints
from fastport.data.files.joining import joined
from fastport.data.files.layout import find_layout
from fastport.data.files.sources import SourceFile, is_store, paths_of, sources
from fastport.data.files.tables import Reading, read_table
from fastport.data.store import Store


def read_prices(
    path: Any,
    *,
    column: str | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: Any = (),
    duplicates: Duplicates = "error",
    encoding: str | None = None,
) -> pd.DataFrame:
    """Prices with a column for each asset, oldest first, and NaN where one is missing.

    The file's form is detected. Where it can be read in two ways, a `DataError` names the option to give.

    Parameters
    ----------
    path : path, or a list of them
        CSV or other delimited text, compressed or not; a workbook; Parquet; a `Store`; or a folder or
        archive of such files. It may be wide or long. Of bars, the adjusted close is taken, else the close.
    column : str, optional
        The heading of the field to take.
    sheet : str or int, optional
        By default the first with a dated table.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        As for ``strptime``.
    decimal : "." or ",", optional
    missing : text or numbers, optional
        What else stands for a missing value.
    duplicates : "error", "first" or "last"
        Which of two different values for one date and asset counts.
    encoding : str, optional
    """
    hints = Hints(
        column=column,
        sheet=sheet,
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        missing=missing,
        duplicates=duplicates,
        encoding=encoding,
    )
    return read(path, hints)[0]


def read_returns(
    path: Any,
    *,
    percent: bool | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: Any = (),
    duplicates: Duplicates = "error",
    encoding: str | None = None,
) -> pd.DataFrame:
    """Decimal returns from a file that holds returns. It takes the files and the options of `read_prices`.

    They are in `percent` if a sign, a title or a value below -1 says so. Otherwise they are decimal, unless
    they are too large for that to be likely, which is an error.
    """
    hints = Hints(
        content="returns",
        percent=percent,
        column=column,
        sheet=sheet,
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        missing=missing,
        duplicates=duplicates,
        encoding=encoding,
    )
    return read(path, hints)[0]


def read(path: Any, hints: Hints) -> tuple[pd.DataFrame, list[Reading]]:
    """The table, and how each part of it was read."""
    paths, several = paths_of(path)
    readings, cells = [], 0
    for one in paths:
        for reading in _stored(one, hints) if is_store(one) else _filed(one, hints, several):
            require_size(cells := cells + reading.frame.size, 1, "path")
            readings.append(reading)
    if hints.content == "returns" and hints.percent is None:
        _require_one_unit(readings)
    return joined([one.frame for one in readings], [one.name for one in readings], hints.duplicates), readings


def _require_one_unit(readings: list[Reading]) -> None:
    units = {one.facts["unit"]: one.name for one in readings}
    if (decimal := units.get("decimal, by their size")) and (
        percent := units.get("percent, since a value is below -1")
    ):
        raise DataError(
            f"{percent} is in percent, and {decimal} can be in percent or decimal. Pass percent=True "
            "(--percent), or read them apart."
        )


def _stored(path: Any, hints: Hints) -> Iterator[Reading]:
    if hints.content == "returns":
        raise DataError(f"{str(path)!r} is a store, which holds prices. Use to_returns(read_prices(...)).")
    yield Reading(repr(str(path)), Store(path).read(), {"format": "price store"}, [])


def _filed(path: Any, hints: Hints, several: bool) -> Iterator[Reading]:
    found = sources(path)
    first = list(islice(found, 2))
    for source in chain(first, found):
        yield from _readings(source, hints, several or len(first) > 1)


def _readings(source: SourceFile, hints: Hints, several: bool) -> list[Reading]:
    if source.data.startswith(typed.WORKBOOKS):
        return _sheets(source, hints, several)
    if hints.sheet is not None and not several:
        raise DataError(f"{source.name} is not a workbook. Drop sheet= (--sheet).")
    binary = source.data.startswith(typed.PARQUET) and 0 in source.data
    tried = []
    for grid in [typed.parquet(source)] if binary else text.grids(source, hints.encoding):
        if head := find_head(grid, hints):
            return [read_table(grid, head, find_layout(grid, head, hints, several), hints, source.stem)]
        tried.append(grid)
    raise _no_table(source.name, tried, hints)


def _sheets(source: SourceFile, hints: Hints, several: bool) -> list[Reading]:
    """The first with a table; and if that holds one asset's bars, every other with the same headings."""
    grids = typed.workbook(source, hints.sheet)
    tables = [(grid, head) for grid in grids if (head := find_head(grid, hints))]
    if not tables:
        raise _no_table(source.name if hints.sheet is None else grids[0].name, grids, hints)
    alike = [
        (grid, head)
        for grid, head in tables
        if [row.texts for row in head.above[-1:]] == [row.texts for row in tables[0][1].above[-1:]]
    ]
    layout = find_layout(*tables[0], hints, several or len(alike) > 1)
    if len(alike) > 1 and not layout.is_wide:
        return [
            read_table(grid, head, find_layout(grid, head, hints, True), hints, grid.title)
            for grid, head in alike
        ]
    reading = read_table(*tables[0], layout, hints, source.stem)
    before = takewhile(lambda grid: grid is not tables[0][0], grids)  # one of them may be the one meant
    if others := [*before, *(grid for grid, _ in tables[1:])]:
        reading.notes.append(f"Sheets left out: {listed([shown(grid.title) for grid in others])}.")
    return [reading]


def _no_table(name: str, grids: Sequence[Grid], hints: Hints) -> DataError:
    rows = [
        (grid, number, cells) for grid in grids for number, cells in islice(grid.rows(), 50) if any(cells)
    ]
    for k, (grid, _, cells) in enumerate(rows):
        j = next((j for j, cell in enumerate(cells) if words.key(text_of(cell)) in words.STAMP), None)
        if j is None or len(cells) < 2:
            continue
        below = [(number, cells) for own, number, cells in rows[k + 1 :] if own is grid and len(cells) > j]
        if not below:
            return DataError(f"{name} has a header and no {hints.content}. Add a {grid.unit} for each date.")
        if is_date(text_of(below[0][1][j]), hints, ()):
            return DataError(
                f"{grid.place(below[0][0])} has no number beside its date. Write it like 1234.56."
            )
        return DataError(
            f"{grid.place(below[0][0])}: {shown(text_of(below[0][1][j]))} is not a valid date with a number "
            "beside it. Correct it, or give the form of the dates as date_format= (--date-format)."
        )
    start = f"It starts with {shown(text_of(rows[0][2][0]))}. " if rows else ""
    return DataError(
        f"{name} has no table with dates down one column and numbers in another. {start}Give it a header "
        "such as Date,AAPL,MSFT, or the form of its dates as date_format= (--date-format)."
    )
