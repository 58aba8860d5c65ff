"""Reading a CSV file of prices.

The standard csv module does the splitting, because `pandas.read_csv` pads short rows, renames repeated
headers and fetches URLs, and cannot say on which line a bad cell stands.
"""

import csv
import math
import os
from array import array
from collections.abc import Iterator
from typing import TextIO

import numpy as np
import pandas as pd

from fastport.core.assets import unique
from fastport.core.checks import shown
from fastport.core.dates import YEAR_FIRST, date_text, parse_dates
from fastport.core.errors import DataError

MOST_BYTES = 2**30
LONGEST_LINE = 2**20
GAPS = frozenset({"", "na", "n/a", "#n/a", "nan", "null"})
BAR_FIELDS = frozenset({"open", "high", "low", "close"})


def read_prices(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file with a header, dates in the first column and a column of prices per asset.

    The file is UTF-8, comma-separated and at most 1 GiB. Dates are year first (2024-01-31, with or
    without a time), and are sorted. An empty cell, NA, N/A, #N/A, NaN or null is a gap and stays NaN.
    Anything else that is not a positive number is a `DataError` that gives its line.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"path must be the path of a CSV file; got {shown(path)}.")
    name = repr(os.fspath(path))
    try:
        with open(os.path.expanduser(path), encoding="utf-8-sig", newline="") as file:
            if os.fstat(file.fileno()).st_size > MOST_BYTES:
                raise _too_large(name)
            return _parse(_records(file, name), name)
    except OSError as error:
        raise DataError(f"{name} cannot be read: {error.strerror}. Give the path of a local file.") from None
    except UnicodeError:
        raise DataError(f"{name} is not UTF-8 text. Unpack it, or save it as CSV in UTF-8.") from None


def _too_large(name: str) -> DataError:
    return DataError(f"{name} is over the limit of 1 GiB. Split it, or load it yourself and pass the table.")


def _lines(file: TextIO, name: str) -> Iterator[str]:
    """Within the limits even for a pipe, whose size is not known beforehand."""
    size = 0
    while line := file.readline(LONGEST_LINE):
        size += len(line)
        if len(line) == LONGEST_LINE:
            raise DataError(f"{name} has a line over the limit of 1 MiB. Give each date a line of its own.")
        if size > MOST_BYTES:
            raise _too_large(name)
        yield line


def _records(file: TextIO, name: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each line that has any, with its number."""
    reader = csv.reader(_lines(file, name), skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise DataError(f"{name}, line {reader.line_num}: {error}. Check its quotes.") from None


def _header(cells: list[str], name: str) -> list[str]:
    labels = [cell.strip() for cell in cells]
    if len(labels) < 2:
        raise DataError(
            f"{name} starts with the single column {shown(labels[0])}. It needs a header such as "
            "Date,AAPL,MSFT on its first line, and commas between the columns."
        )
    if YEAR_FIRST.fullmatch(labels[0]):
        raise DataError(f"{name} has no header. Add a first line such as Date,AAPL,MSFT.")
    if "" in labels[1:]:
        raise DataError(f"{name} has no name for column {labels.index('', 1) + 1}. Name or remove it.")
    words = {label.lower() for label in labels[1:]}
    if len(BAR_FIELDS & words) >= 3 or words & {"volume", "adj close"}:  # OPEN and LOW are also tickers
        raise DataError(
            f"{name} holds one asset's fields (open, close, volume and so on), not a column per asset. "
            "Keep only the adjusted close of each asset, under the asset's name."
        )
    unique(pd.Index(labels[1:]), name)
    return labels


def _price(cell: str, label: str, place: str) -> float:
    if cell.strip().lower() in GAPS:
        return math.nan
    try:
        price = float(cell)
    except ValueError:
        price = math.nan
    if not 0.0 < price < math.inf:
        cure = (
            "is not a number. Write it like 1234.56"
            if math.isnan(price)
            else "is not a positive, finite price. Correct it"
        )
        raise DataError(f"{place}: {shown(cell)} for {shown(label)} {cure}, or leave it empty for a gap.")
    return price


def _parse(records: Iterator[tuple[int, list[str]]], name: str) -> pd.DataFrame:
    _, first = next(records, (0, []))
    if not first:
        raise DataError(f"{name} is empty. It needs a header, then a line of prices for each date.")
    corner, *labels = _header(first, name)
    values, lines, stamps = array("d"), array("q"), []
    for line, (stamp, *cells) in records:
        if len(cells) != len(labels):
            raise DataError(
                f"{name}, line {line}: {len(cells) + 1} columns, where the header has {len(labels) + 1}. "
                "Give every line the same, with no commas inside numbers."
            )
        try:
            prices = list(map(float, cells))
            clean = min(prices) > 0.0 and sum(prices) < math.inf
        except ValueError:
            clean = False
        if not clean:
            place = f"{name}, line {line} ({shown(stamp)})"
            prices = [_price(cell, label, place) for cell, label in zip(cells, labels, strict=True)]
        values.extend(prices)
        lines.append(line)
        stamps.append(stamp.strip())
    if not stamps:
        raise DataError(f"{name} has a header and no prices. Add a line for each date.")
    dates = parse_dates(stamps).rename(corner or None)
    if dates.hasnans:
        row = int(dates.isna().argmax())
        raise DataError(
            f"{name}, line {lines[row]}: {shown(stamps[row])} is not a valid date. The first column holds "
            "dates like 2024-01-31 or 2024-01-31 09:30, all with a UTC offset or all without."
        )
    if not dates.is_unique:
        row = int(dates.duplicated().argmax())
        raise DataError(
            f"{name}, line {lines[row]}: the date {date_text(dates[row])} is on line "
            f"{lines[int(np.argmax(dates == dates[row]))]} too. Keep one line for each date."
        )
    table = np.frombuffer(values).reshape(len(dates), len(labels))
    return pd.DataFrame(table, index=dates, columns=labels, copy=False).sort_index()
