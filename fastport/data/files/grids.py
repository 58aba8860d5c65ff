"""The common form of a text file or a sheet before it is interpreted: rows of cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastport.core.checks import MOST_VALUES
from fastport.core.errors import DataError

MOST_COLUMNS = 100_000

Cell = str | float


class Body(NamedTuple):
    """The dated rows. A column is a list of cells, an array of floats or of bytes, or dates."""

    columns: dict[int, Any]
    numbers: Sequence[int]  # of each row in the file
    notes: tuple[str, ...] = ()


@dataclass
class Grid:
    name: str
    kind: str
    separator: str | None = None  # of a text file; any other holds numbers as such
    unit: str = "row"

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        """Each with its number, from 1. Of a run of empty ones, all but the first may be left out."""
        raise NotImplementedError

    def body(self, first: int, width: int, dates: set[int], texts: set[int], values: set[int]) -> Body | None:
        """All rows from that number on, if they are so regular that they need no look at each."""
        return None

    def place(self, number: int) -> str:
        return f"{self.name}, {self.unit} {number}"


def text_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else repr(cell).removesuffix(".0")


def require_size(rows: int, columns: int, name: str) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_VALUES:
        raise DataError(
            f"{name} makes a table of {rows:,} rows and {columns:,} columns, and the limits are "
            f"{MOST_COLUMNS:,} columns and {MOST_VALUES:,} cells. Split it."
        )
