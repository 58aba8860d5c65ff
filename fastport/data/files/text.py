"""Text files: their encoding and their separator.

pandas splits a regular file, or NumPy a small one. The csv module splits any other, since `pandas.read_csv`
pads short rows and cannot say on which line a bad cell stands.
"""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.errors import DataError
from fastport.data.files import words
from fastport.data.files.grids import Body, Grid, require_size
from fastport.data.files.numbers import USUAL_GAPS
from fastport.data.files.sources import SourceFile

LONGEST_LINE = 2**20
SAMPLE = 2**16
SMALL, THREADED = 40_000, 2**22  # bytes
BARE = re.compile(r"[\d.\s]*")
DATE_BYTES = 40
BLANKS = b"\t;|, \r\n"
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
LEGACY = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "big5", "mac_roman")
# Before 3.1, the default converter can be off in the last digit.
EXACT: Any = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}


@dataclass(kw_only=True)
class TextGrid(Grid):
    data: bytes  # in UTF-8
    path: Path | None  # of the same bytes, which pandas can then read on several threads

    def _lines(self) -> Iterator[str]:
        file = io.TextIOWrapper(io.BytesIO(self.data), "utf-8", newline="")
        while line := file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise DataError(
                    f"{self.name} has a line over the limit of 1 MiB. Give each date its own line."
                )
            yield line

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        lines = map(str.strip, self._lines()) if self.separator == " " else self._lines()
        reader = csv.reader(lines, delimiter=self.separator or ",", skipinitialspace=True)
        last, blank = 0, False
        try:
            for cells in reader:
                if reader.line_num > last + 20:  # an open quote takes the lines after it into its cell
                    raise csv.Error("a cell runs over many lines")
                if (filled := any(cells)) or not blank:  # of a run of empty lines, the first is enough
                    yield last + 1, cells
                last, blank = reader.line_num, not filled
        except csv.Error as error:
            raise DataError(f"{self.place(last + 1)}: {error}. Check its quotes.") from None

    def body(self, first: int, width: int, dates: set[int], texts: set[int], values: set[int]) -> Body | None:
        data = self.data
        above = [line.encode() for line in islice(self._lines(), first - 1)]
        if self.separator == " " or any(line.count(b'"') % 2 or line.endswith(b"\r") for line in above):
            return None  # pandas would count other lines
        start = sum(map(len, above))
        count = max(_count(data, start, end) for end in b"\r\n")
        if count * width > len(data) - start:
            return None  # pandas would pad each short line to the full width
        require_size(count, width, self.name)
        columns = self._by_numpy(start, width, dates, values) if len(data) < SMALL and not texts else None
        columns = columns or self._by_pandas(first, start, width, dates, texts, values)
        if columns is None:
            return None
        for j in dates:
            try:
                columns[j] = np.ascontiguousarray(columns[j], f"S{DATE_BYTES}")
            except UnicodeError:
                return None
            if not columns[j][-1] or columns[j].view(np.uint8)[DATE_BYTES - 1 :: DATE_BYTES].any():
                return None
        return Body(columns, range(first, first + len(columns[min(dates)])))

    def _by_numpy(self, start: int, width: int, dates: set[int], values: set[int]) -> dict[int, Any] | None:
        """It takes no gaps, but is done with a small file before pandas has built its frame."""
        kinds = [
            ("", "f8" if j in values else f"S{DATE_BYTES}" if j in dates else "S1") for j in range(width)
        ]
        with suppress(ValueError):
            if (text := self.data[start:]).isascii():
                lines = io.StringIO(text.decode(), newline=None)
                table = np.loadtxt(
                    lines, kinds, comments=None, delimiter=self.separator, ndmin=1, quotechar='"'
                )
                return {j: table[f"f{j}"] for j in dates | values}
        return None

    def _by_pandas(
        self, first: int, start: int, width: int, dates: set[int], texts: set[int], values: set[int]
    ) -> dict[int, Any] | None:
        separator, data = (self.separator or ",").encode(), self.data
        types = {**dict.fromkeys(dates, f"S{DATE_BYTES}"), **dict.fromkeys(texts, "O")}
        opening = next(cells for number, cells in self.rows() if number == first)
        # A type saves time on each row, and costs pandas as much on each column as on a few hundred rows.
        if len(data) < 2000 * width**2 and not texts and not any(BARE.fullmatch(opening[j]) for j in dates):
            types = {}
        positions, plain = sorted(values), not types and len(values) == width - 1 and len(data) < THREADED
        frame = self._frame(first, types, width, min(dates) if plain else None)
        if frame is None or frame.shape[1] + plain != width:
            return None
        columns = {j: (frame.index if plain else frame[j]).to_numpy() for j in dates | texts}
        block = (frame if plain else frame.take(positions, axis=1)).to_numpy()
        if block.dtype.kind not in "fiu":
            return None
        columns |= dict(zip(positions, block.astype(np.float64, copy=False).T, strict=True))
        last = width - 1  # which pandas pads in a short row
        padded = np.isnan(columns[last]).any() if last in values else last in columns or frame[last].hasnans
        if padded and (data.find(b'"', start) >= 0 or data.count(separator, start) != len(frame) * last):
            return None
        return columns

    def _frame(self, first: int, types: dict[int, Any], width: int, index: int | None) -> Any:
        gaps: Any = USUAL_GAPS  # which an array of bytes ignores
        if "O" in types.values():  # a ticker may be NA
            gaps = {j: USUAL_GAPS for j in range(width) if j not in types}
        large = len(self.data) > THREADED  # and so read in chunks, which warn if their types differ
        with (
            warnings.catch_warnings(action="ignore") if large else nullcontext(),
            suppress(ValueError, OverflowError, OSError),
        ):
            return pd.read_csv(
                self.path.absolute() if self.path and large else io.BytesIO(self.data),
                low_memory=large,
                sep=self.separator,
                header=None,
                index_col=index,
                skiprows=first - 1,
                dtype=types or None,
                na_values=gaps,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                compression=None,
                **EXACT,
            )
        return None


def _count(data: bytes, start: int, byte: int) -> int:
    if data.find(byte, start) < 0:
        return 0
    codes, step = np.frombuffer(data, np.uint8), 2**18  # several times as quick as bytes.count
    return sum(int(np.count_nonzero(codes[at : at + step] == byte)) for at in range(start, len(data), step))


def _trimmed(data: bytes) -> bytes:
    """Without empty rows at its end, which would make a regular file irregular."""
    if data[data.rfind(b"\n", 0, -1) + 1 :].strip(BLANKS):
        return data
    return data[: data.find(b"\n", len(data.rstrip(BLANKS))) + 1 or None]


def _encoding(data: bytes) -> str:
    for mark, name in MARKS.items():
        if data.startswith(mark):
            return name
    if 4 * data.count(0, 0, 400) > len(data[:400]):
        return "utf-16-be" if data[:400:2].count(0) > data[1:400:2].count(0) else "utf-16-le"
    with suppress(UnicodeError):
        if data.isascii() or data.decode():
            return "utf-8"

    def known(name: str) -> int:
        """The headings that this encoding spells, or -1 if it does not fit."""
        try:
            text = codecs.getincrementaldecoder(name)().decode(data[:SAMPLE])
        except UnicodeError:
            return -1
        return sum(map(words.is_known, re.split(r"[,;\t|\r\n]", text[:4000])))

    return max(LEGACY, key=known)


def grids(source: SourceFile, encoding: str | None) -> Iterator[TextGrid]:
    """One for each separator that the file may have, the likeliest first."""
    data, name = source.data, encoding or _encoding(source.data)
    if name != "utf-8" or encoding:
        try:
            data = data.decode(name).removeprefix("\ufeff").encode()
        except UnicodeError:
            raise DataError(f"{source.name} is not {name} text. Give its encoding= (--encoding).") from None
    if not data or data.isspace():
        raise DataError(f"{source.name} is empty. It needs a header, then a line for each date.")
    if 0 in data:
        raise DataError(f"{source.name} is not text, Excel or Parquet, or is damaged. Save it as CSV again.")
    data = _trimmed(data)
    sample = data[: SAMPLE // 8]
    lines = max(sample.count(b"\n"), sample.count(b"\r"), 1)
    counts = {separator: sample.count(separator.encode()) for separator in SEPARATORS}
    for separator in sorted(SEPARATORS, key=lambda one: (one == " ", 2 * counts[one] < lines)):
        if counts[separator] or separator == ",":
            kind = f"text in {name.removesuffix('-sig')}, separated by {SEPARATORS[separator]}"
            path = source.path if data is source.data else None
            yield TextGrid(source.name, kind, separator, "line", data=data, path=path)
