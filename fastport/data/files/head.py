"""Where a table starts, among titles and notes, and which columns date it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastport.data.files import words
from fastport.data.files.date_forms import CLOCK, cell_form
from fastport.data.files.grids import Grid, require_size, text_of
from fastport.data.files.hints import Hints
from fastport.data.files.numbers import NumberForm, forms
from fastport.data.files.stamps import formatted

MOST_ROWS_ABOVE = 1000
SAMPLE_ROWS, SAMPLE_CELLS = 8, 48
_DATED = re.compile(r"\d[-/.:年년 ].*\d[-/.:月월 ]|\d[-/:Mm年Qq]|[^\W\d_]")  # what a plain number lacks


class GridRow(NamedTuple):
    number: int
    cells: list[Any]
    texts: list[str]


@dataclass
class Head:
    above: list[GridRow]  # that are not empty
    sample: list[GridRow]  # the first dated rows
    dates: list[int]  # the columns, the likeliest first

    @property
    def width(self) -> int:
        return len(self.sample[0].texts)

    def column(self, j: int) -> list[str]:
        return [row.texts[j] for row in self.sample if j < len(row.texts)]


def is_date(text: str, hints: Hints, bare: Sequence[int]) -> bool:
    """`bare` lists the counts of digits with which a plain number passes."""
    if hints.date_format is not None:
        return not formatted([text], hints.date_format).hasnans
    form = cell_form(text) if bare or _DATED.search(text) else None
    return form is not None and (not form.digits or form.digits in bare)


ANY_DIGITS = range(4, 20)


def _date_columns(
    texts: list[str], kinds: list[NumberForm], named: dict[int, str], hints: Hints
) -> list[int]:
    """A plain number is a date under a heading that says so; or in the first column, if it is long enough."""
    lead = next(j for j, text in enumerate(texts) if text)
    found = {}
    for j, (text, kind) in enumerate(zip(texts, kinds, strict=True)):
        if j in named or j == lead or not (kind.marks or kind.gap):
            bare = ANY_DIGITS if j in named else (6, 8, 10, 12, 13, 14, 16, 19) * text.isdigit()
            if is_date(text, hints, bare):
                sure = named.get(j) in words.DATE and (not kind.marks or text.isdigit())
                found[j] = (not sure, bool(kind.marks), j not in named, j)
    first, *rest = sorted(found, key=found.__getitem__) or [-1]
    # DIA, TS and DAY are also tickers.
    rest = [
        j
        for j in rest
        if not kinds[j].marks
        or (j in named and (named[j] == named.get(first) or len(texts[j].partition(".")[0]) > 8))
    ]
    return [first, *rest] if found else []


def find_head(grid: Grid, hints: Hints) -> Head | None:
    """The first run of rows that have a date in one column and a number in another.

    A shorter run than three, such as "Exported,2024-01-31,3", gives way to a longer one under a heading.
    """
    above: list[GridRow] = []
    named: dict[int, str] = {}
    run, short, filled = None, None, False
    for number, cells in grid.rows():
        if number > MOST_ROWS_ABOVE and run is None:
            break
        require_size(1, len(cells), grid.name)
        row = GridRow(number, cells, list(map(text_of, cells)))
        if not any(row.texts):
            continue
        if run is not None:
            j = run.dates[0]
            if j < len(cells) and is_date(row.texts[j], hints, ANY_DIGITS):
                filled = filled or _has_number(forms(row.texts), run.dates)
                if filled or len(run.sample) < SAMPLE_ROWS:
                    run.sample.append(row)
                if filled and len(run.sample) >= min(SAMPLE_ROWS, max(3, SAMPLE_CELLS // len(cells))):
                    return run
                continue
            if filled and _is_table(run, named):
                return run
            short = short or (run if filled else None)
            above, run = [*above, *run.sample], None
        if any(map(str.isdigit, "".join(row.texts))):
            kinds = forms(row.texts)
            if (dates := _date_columns(row.texts, kinds, named, hints)) and len(cells) > 1:
                run, filled = Head(above, [row], dates), _has_number(kinds, dates)
                continue
        above.append(row)
        named |= {j: word for j, text in enumerate(row.texts) if (word := words.key(text)) in words.STAMP}
    return run if run is not None and filled and (short is None or _is_table(run, named)) else short


def _is_table(run: Head, named: dict[int, str]) -> bool:
    headed = run.above and len(run.above[-1].texts) == run.width and all(run.above[-1].texts[1:])
    return len(run.sample) >= 3 or run.dates[0] in named or bool(headed)


def _has_number(kinds: list[NumberForm], dates: list[int]) -> bool:
    return not {j for j, kind in enumerate(kinds) if kind.marks} <= set(dates)


def date_parts(head: Head, labels: list[str]) -> dict[int, tuple[list[int], str]]:
    """For each column of dates, those that together give the date, and what joins them."""
    keys, texts = [words.key(label) for label in labels], head.sample[0].texts
    calendar = [j for names in (words.MONTH, words.DAY) for j, key in enumerate(keys) if key in names][:2]
    clocks = [
        j for j, text in enumerate(texts) if ":" in text and keys[j] in words.TIME and CLOCK.fullmatch(text)
    ]

    def parts(date: int) -> tuple[list[int], str]:
        if keys[date] in words.YEAR:
            return [date, *calendar], "-"
        form = cell_form(texts[date])
        if form is None or "hour" in form.spans or form.digits > 8:
            return [date], ""
        times = [j for j in clocks[:2] if j != date]
        if (j := date + 1) < len(texts) and CLOCK.fullmatch(texts[j]):
            named = keys[j] in words.TIME and (form.digits or labels[j] == "Time")
            times += [j] if ":" in texts[j] or named else []
        return ([date, min(times)], " ") if times else ([date], "")

    return {date: parts(date) for date in head.dates}
