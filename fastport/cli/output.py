"""A command's answer: as text for people, as JSON for programs, or as CSV for a sheet."""

import csv
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from fastport.cli.flags import Form
from fastport.core.dates import date_text
from fastport.core.errors import DataError
from fastport.core.markup import inert, printable

JSON_FORMAT_VERSION = 1


class Output:
    def __init__(self, form: Form, caught: list[warnings.WarningMessage]) -> None:
        self.form, self._caught = form, caught
        self.notes: list[str] = []

    def emit(
        self, document: dict[str, Any], text: Callable[[], str], table: Callable[[], pd.DataFrame]
    ) -> None:
        """Notes and warnings go into the JSON, or else to standard error."""
        notes = list(dict.fromkeys([*(str(warning.message) for warning in self._caught), *self.notes]))
        if self.form.json:
            document = {"format_version": JSON_FORMAT_VERSION, **document, "notes": notes}
            print(json.dumps(_strict(document), indent=2, allow_nan=False))
            return
        if self.form.csv:
            _write_csv(table())
        else:
            print(text())
        for note in notes:
            print(f"fastport: {printable(note)}", file=sys.stderr)


@contextmanager
def answering(form: Form) -> Iterator[Output]:
    if form.json and form.csv:
        raise DataError("There is both --json and --csv. Give one of them.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield Output(form, caught)


def _strict(value: Any) -> Any:
    """A figure that is not finite is null, and a date is in ISO 8601."""
    if isinstance(value, dict):
        return {str(key): _strict(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    return None if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)) else value


def _write_csv(table: pd.DataFrame) -> None:
    """An index is written if it has a name."""

    def text(cell: Any) -> Any:
        return inert(printable(cell)) if isinstance(cell, str) else cell

    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    parts = [column.map(text) if column.dtype.kind == "O" else column for _, column in table.items()]
    header = [text(str(label)) for label in table.columns]
    pd.concat(parts, axis=1).to_csv(
        sys.stdout, header=header, index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )


def aligned(rows: Sequence[Sequence[Any]], left: int = 1) -> str:
    """The first `left` columns are set to the left, and the others to the right."""
    cells = [
        [printable(date_text(one) if isinstance(one, pd.Timestamp) else one) for one in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(f"{text:{'<' if j < left else '>'}{widths[j]}}" for j, text in enumerate(row)).rstrip()
        for row in cells
    )


def span_text(index: pd.Index) -> str:
    return f"{date_text(index[0])} to {date_text(index[-1])}"
