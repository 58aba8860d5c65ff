"""Workbooks and Parquet files, whose cells have types."""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, listed, shown
from fastport.core.dates import instants
from fastport.core.errors import DataError
from fastport.core.extras import require_extra
from fastport.data.files import sheets, sources
from fastport.data.files.grids import Body, Grid, require_size
from fastport.data.files.numbers import LONGEST_CELL
from fastport.data.files.sources import SourceFile
from fastport.data.files.stamps import in_any_zone

WORKBOOKS = (sources.ZIP, b"\xd0\xcf\x11\xe0")
PARQUET = b"PAR1"


@dataclass(kw_only=True)
class SheetGrid(Grid):
    title: str
    cells: list[list[Any]]

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        return enumerate(self.cells, 1)


def workbook(source: SourceFile, sheet: str | int | None) -> list[SheetGrid]:
    """The sheet that was asked for, or else all that are not hidden."""
    require_extra("python_calamine", "files", "Excel files need")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", sheets.__file__]
    done = subprocess.run(command, input=source.data, capture_output=True, env=environment)
    found = None if done.returncode else pickle.loads(done.stdout)
    if found is None:
        raise DataError(
            f"{source.name} is damaged, has a password, or is over the limit of {sheets.MOST_CELLS:,} cells, "
            "counting the empty ones above and left of the last. Save its table as CSV."
        )
    names = [name for name, _, _ in found]
    if isinstance(sheet, str) and sheet not in names and sheet.isdecimal():
        sheet = int(sheet[:9])
    chosen = [one for k, one in enumerate(found) if (one[1] if sheet is None else sheet in (k, one[0]))]
    if not chosen:
        raise DataError(
            f"{source.name} has no sheet {shown(sheet)}. Give sheet= (--sheet) one of "
            f"{listed(list(map(shown, names)) or ['none'], 20)}."
        )
    return [
        SheetGrid(
            f"{source.name}, sheet {shown(name)}", f"sheet {name} of a workbook", title=name, cells=rows
        )
        for name, _, rows in chosen
    ]


def _cells(column: "pd.Series[Any]") -> list[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):  # a long text is spelled once, however often it stands
        codes, positions = np.unique(column.cat.codes, return_inverse=True)
        texts = [""] * int((codes < 0).sum()) + _cells(pd.Series(column.cat.categories[codes[codes >= 0]]))
        return [texts[position] for position in positions.tolist()]
    if column.dtype.kind == "f":
        return ["" if value != value else value for value in _floats(column).tolist()]
    texts = ["" if gap else str(value) for value, gap in zip(column.tolist(), column.isna(), strict=True)]
    return [text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "..." for text in texts]


def _floats(column: "pd.Series[Any]") -> Array:
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return column.to_numpy(np.float64, na_value=np.nan) + 0.0


def _usable(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A time that pandas cannot spell is a gap."""
    if column.dtype.kind != "M":
        return column
    usable = in_any_zone(instants(pd.DatetimeIndex(column)).astype("M8[s]").view(np.int64))
    return column if usable.all() else column.where(usable)


@dataclass(kw_only=True)
class FrameGrid(Grid):
    header: list[list[str]]
    columns: list["pd.Series[Any]"]

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        yield from enumerate(self.header, 1 - len(self.header))
        start, count = 0, 32
        while start < len(self.columns[0]):
            parts = [_cells(column.iloc[start : start + count]) for column in self.columns]
            yield from enumerate(map(list, zip(*parts, strict=True)), start + 1)
            start, count = start + count, min(4 * count, 2**16)

    def body(self, first: int, width: int, dates: set[int], texts: set[int], values: set[int]) -> Body | None:
        found: dict[int, Any] = {}
        for j in dates | texts | values:
            column = self.columns[j].iloc[first - 1 :]
            if j in values and column.dtype.kind in "fiu":
                found[j] = _floats(column)
            elif j in dates and column.dtype.kind == "M" and not column.hasnans:
                found[j] = pd.DatetimeIndex(column)
            else:
                found[j] = _cells(column)
        return Body(found, range(first, len(self.columns[0]) + 1))


def parquet(source: SourceFile) -> FrameGrid:
    require_extra("pyarrow", "files", "Parquet files need")
    try:
        frame = _frame(source)
        if isinstance(frame.index, pd.PeriodIndex):
            frame.index = frame.index.to_timestamp()
        index = frame.index.set_names([None] * frame.index.nlevels).to_frame(index=False)
        header = [
            [str(name or "") if k == frame.columns.nlevels - 1 else "" for name in frame.index.names]
            + [str(label) for label in frame.columns.get_level_values(k)]
            for k in range(frame.columns.nlevels)
        ]
        columns = [_usable(column) for part in (index, frame) for _, column in part.items()]
    except DataError:
        raise
    except (
        Exception
    ) as error:  # pyarrow and pandas trust the notes in a file, and fail in any way on false ones
        raise DataError(
            f"{source.name} is not a sound Parquet file: {shown(str(error))}. Save it again."
        ) from None
    return FrameGrid(source.name, "Parquet", header=header, columns=columns)


def _frame(source: SourceFile) -> Any:
    import pyarrow
    from pyarrow.parquet import ParquetFile, read_metadata

    about = read_metadata(io.BytesIO(source.data))
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    count = max(about.num_rows, sum(abs(group.num_rows) for group in groups))
    require_size(count, about.num_columns, source.name)
    fixed = sum(max(about.schema.column(j).length, 0) for j in range(about.num_columns))  # even for a gap
    if max(sum(abs(group.total_byte_size) for group in groups), count * fixed) > sources.MOST_BYTES:
        raise sources.too_large(source.name)
    flat = [field.name for field in about.schema.to_arrow_schema() if not pyarrow.types.is_nested(field.type)]
    file = ParquetFile(pyarrow.BufferReader(source.data), read_dictionary=flat)  # text stays shared
    table = file.read(flat, use_threads=False, use_pandas_metadata=True)
    table.validate(full=True)
    return table.to_pandas(date_as_object=False)
