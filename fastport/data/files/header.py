"""The rows above the data: which of them names the columns, and what kind of cell each column holds."""

from dataclasses import dataclass

from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.data.files import words
from fastport.data.files.grids import Grid
from fastport.data.files.head import GridRow, Head, date_parts
from fastport.data.files.numbers import forms

HEADER_ROWS = 8
COUNTERS = ("", "index", "unnamed0", "no", "nr", "row")
LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close"}


@dataclass
class Header:
    rows: list[list[str]]  # each as wide as the data
    taken: int  # the row of labels
    parts: dict[int, tuple[list[int], str]]  # of each column of dates
    others: list[int]  # the columns that neither date nor count the rows
    numeric: list[int]  # those of them with a number in the first rows
    wordy: list[int]  # and with a word
    written: bool

    @property
    def labels(self) -> list[str]:
        return self.rows[self.taken]


def find_header(grid: Grid, head: Head) -> Header:
    date, above, width = head.dates[0], head.above[-HEADER_ROWS:], head.width
    rows = [_padded(row, head, grid) for row in above]
    kinds = list(zip(*(forms((row.texts + [""] * width)[:width]) for row in head.sample), strict=True))
    numeric = sorted({j for j in range(width) if any(kind.marks for kind in kinds[j])} - set(head.dates))
    found = _label_row(rows, numeric, date)
    for k in range(found or 0, len(rows)):
        numbers = [rows[k][j] for j in numeric if k != found or "." in rows[k][j]]  # 7203 is a ticker
        corner = words.key(rows[k][date])
        if corner and not words.is_known(corner) and any(form.marks for form in forms(numbers)):
            raise DataError(
                f"{grid.place(above[k].number)}: {shown(rows[k][date])} is not a valid date. Correct or "
                "remove that row."
            )
    if found is None:
        rows, taken = [_unnamed(head, numeric, grid.name)], 0
    else:
        taken, length = found, max(j + 1 for j, label in enumerate(rows[found]) if label)
        if length > width or (grid.separator and numeric[-1] >= max(length, len(above[found].texts))):
            raise ragged(grid, head.sample[0].number, width, length)
    rows = [row[:width] for row in rows]
    if set(LETTERS) <= set(rows[taken]):
        rows[taken] = [LETTERS.get(label, label) for label in rows[taken]]
    parts = date_parts(head, rows[taken])
    skipped = {j for columns, _ in parts.values() for j in columns} | {
        j for j in range(date) if words.key(rows[taken][j]) in COUNTERS and "".join(head.column(j)).isdigit()
    }
    others, numeric = ([j for j in columns if j not in skipped] for columns in (range(width), numeric))
    wordy = [j for j in others if not all(kind.marks or kind.gap for kind in kinds[j])]
    return Header(rows, taken, parts, others, numeric, wordy, found is not None)


def ragged(grid: Grid, number: int, count: int, expected: int) -> DataError:
    return DataError(
        f"{grid.place(number)}: {count} columns, where the header has {expected}. Give every {grid.unit} the "
        "same, and put quotes around a number that holds the separator."
    )


def _padded(row: GridRow, head: Head, grid: Grid) -> list[str]:
    texts, date, first = row.texts, head.dates[0], head.sample[0].texts
    if len(texts) == head.width - 1 and first[-1]:
        if grid.separator == " " and ":" in "".join(first[date + 1 : date + 2]):  # a time after the date
            texts = [*texts[: date + 1], "", *texts[date + 1 :]]
        elif date == 0 and texts[0] and words.key(texts[0]) not in words.STAMP and len(head.above) == 1:
            texts = ["", *texts]  # as R writes a table
    return (texts + [""] * head.width)[: max(head.width, len(texts))]


def _label_row(rows: list[list[str]], columns: list[int], date: int) -> int | None:
    """The row that names the columns, among those above the data."""
    nearest = [k for k in reversed(range(len(rows))) if any(rows[k][j] for j in columns)]
    for corners in (words.STAMP, words.TICKER):
        for k in nearest:
            if words.key(rows[k][date]) in corners:
                return k
    for k in nearest:
        labels = [rows[k][j] for j in columns]
        if len(set(labels)) == len(labels) and not all(map(words.UNIT.fullmatch, labels)):
            return k
    return nearest[0] if nearest else None


def _unnamed(head: Head, numeric: list[int], name: str) -> list[str]:
    """Without a header: a single series, or bars in the usual order."""
    labels = [""] * head.width
    if len(numeric) == 1:
        labels[numeric[0]] = "value"
        return labels
    try:
        bars = [[float(row.texts[j]) for j in numeric[:4]] for row in head.sample]
        sound = all(low <= min(first, last) and max(first, last) <= high for first, high, low, last in bars)
        sound = sound and len({first < last for first, _, _, last in bars}) == 2
    except (ValueError, IndexError):
        sound = False
    if not sound:
        raise DataError(f"{name} has no header. Add a first line such as Date,AAPL,MSFT.")
    for j, label in zip(numeric, ("open", "high", "low", "close"), strict=False):
        labels[j] = label
    return labels
