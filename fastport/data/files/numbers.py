"""Numbers as they are written: with either decimal mark, groups of digits, currencies and signs.

Cells are judged by their shape, in which every digit is a 9, so that a column needs only a few matches.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastport.core.checks import Array, shown
from fastport.core.errors import DataError
from fastport.data.files import words

USUAL_GAPS = ("", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "None", ".", "-")
GAP = re.compile(
    r"[-.?*:_\u2010-\u2015\u2212]*|[-<]?(n\.?[/ ]?[adv]\.?|na[nt]|null|none|nil|missing|k\.a\.|s/d|\\n)>?"
    r"|#(n/[ad]|na|nv|value!|div/9!|ref!|num!|name\?|null!|wert!|valeur!).*|\$\$er:.*",
    re.I,
)
_MONEY = r"(?:[A-Z]{0,3}[$£¥€₹₩₽₺₪฿₫¢円元]|[A-Z]{3}|GBp|kr\.?|zł|Kč|Ft|Rs\.?|Fr\.|Rp|p)"
NUMBER = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[-+])? ?(?:{_MONEY} ?)?(?P<later>[-+(])?"
    r"(?P<digits>[.,]?[09](?:[09.,' ]*[09])?[.,]?(?:[eE][-+]?9+)?)"
    rf" ?(?P<percent>%)?(?:{_MONEY})?(?P<last>-)? ?(?P<close>\))?(?P<outer>%)?"
)
STYLES = {
    mark: re.compile(
        rf"(?:[09]*|9{{1,3}}([{group}' ])(?:99\1)*999(?:\1(?:999))*)(?:[{mark}]9*)?(?:[eE][-+]?9+)?",
    )
    for mark, group in (".,", ",.")
}
_NINES = str.maketrans("012345678\x01", "9999999990")
_LONE_ZERO = re.compile(r"0(?<![\d.,' ]0)(?=[.,])|0(?<=\s0)(?<!\d\s0)(?=[.,])")  # no thousand starts with it
_SIGNS = str.maketrans("\u2212\u2013\u2019\u2018", "--''")
_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
LONGEST_CELL = 400


class NumberForm(NamedTuple):
    """Where the digits of a shape stand, and under which decimal marks they make a number."""

    start: int = 0
    stop: int = 0
    marks: str = ""
    factor: float = 1.0
    percent: bool = False
    ambiguous: bool = False  # 1,234
    gap: bool = False


@lru_cache(8192)
def _form(shape: str) -> NumberForm:
    text = shape.strip()
    if GAP.fullmatch(text):
        return NumberForm(gap=True)
    if len(text) > LONGEST_CELL or not (match := NUMBER.fullmatch(text)):
        return NumberForm()
    signs = [sign for sign in match.group("open", "sign", "later", "last") if sign]
    if len(signs) > 1 or (signs == ["("]) != bool(match["close"]):
        return NumberForm()
    digits, indent = match["digits"], len(shape) - len(shape.lstrip())
    marks = "".join(mark for mark, style in STYLES.items() if style.fullmatch(digits))
    return NumberForm(
        indent + match.start("digits"),
        indent + match.end("digits"),
        marks,
        -1.0 if signs and signs != ["+"] else 1.0,
        bool(match["percent"] or match["outer"]),
        len(marks) == 2 and ("." in digits or "," in digits),
    )


def _shaped(cells: Sequence[str]) -> tuple[Sequence[str], list[str]]:
    """The cells in plain characters, and their shapes."""
    text = "\0".join(cells)
    if text.count("\0") >= len(cells) or "\x01" in text:
        text = "\0".join(cell.replace("\0", "?").replace("\x01", "?") for cell in cells)
    if not text.isascii():
        text = words.plain(text).translate(_SIGNS)
        cells = text.split("\0")
    return cells, _LONE_ZERO.sub("\x01", text).translate(_NINES).split("\0")[: len(cells)]


def forms(cells: Sequence[str]) -> list[NumberForm]:
    return list(map(_form, _shaped(cells)[1]))


def evidence(cells: Sequence[str]) -> Counter[str]:
    """How many cells are a number under only one decimal mark, for each mark."""
    votes = Counter[str]()
    for shape, count in Counter(_shaped(cells)[1]).items():
        if len(marks := _form(shape).marks) == 1:
            votes[marks] += count
    return votes


class Column:
    """Cells that are text or numbers already, sorted by shape."""

    def __init__(self, cells: Any, missing: Sequence[str]) -> None:
        self.cells, self.values, self.forms = cells, cells, list[NumberForm]()
        if isinstance(cells, np.ndarray):
            return
        typed = np.fromiter((type(cell) is float for cell in cells), bool, len(cells))
        self.values, self.rows = np.full(len(cells), np.nan), np.flatnonzero(~typed)
        self.values[typed] = [cells[row] for row in np.flatnonzero(typed).tolist()]
        texts = [cells[row] for row in self.rows.tolist()]
        self.texts, shapes = _shaped(["" if t.strip() in missing else t for t in texts] if missing else texts)
        self.codes, distinct = pd.factorize(np.array(shapes, object)) if shapes else (self.rows, ())
        self.forms = [_form(shape) for shape in distinct]

    def votes(self) -> Counter[str]:
        found = Counter[str]()
        for form, count in zip(self.forms, np.bincount(self.codes).tolist(), strict=True):
            if len(form.marks) == 1:
                found[form.marks] += count
        return found

    def mark(self) -> str | None:
        """The decimal mark that most of its own cells show, since columns may come from several sources."""
        return _winner(self.votes()) if self.forms else None

    def first(self, test: Callable[[NumberForm], object]) -> int | None:
        """The first row whose form passes."""
        code = next((code for code, form in enumerate(self.forms) if test(form)), None)
        return None if code is None else int(self.rows[(self.codes == code).argmax()])

    def is_text(self) -> bool:
        """Whether it holds words and no number. What begins with a digit is a number, however faulty."""
        if any(form.marks for form in self.forms) or all(form.gap for form in self.forms):
            return False
        numeric = any(text.lstrip(" +-")[:1].isdigit() for text in self.texts)
        return not numeric and bool(np.isnan(self.values).all())

    def parsed(self, mark: str, place: Callable[[int], str], label: str) -> tuple[Array, Any]:
        """The values as written, and which have a percent sign, if any has."""
        if not self.forms:
            return self.values, None
        if (row := self.first(lambda form: not form.gap and mark not in form.marks)) is not None:
            raise DataError(
                f"{place(row)}: {shown(self.cells[row])} for {shown(label)} is not a number. Write it like "
                f"1234{mark}56, or leave it empty for a gap, or name it as one with missing= (--missing)."
            )
        plain, spans = _PLAIN[mark], [slice(form.start, form.stop) for form in self.forms]
        digits = [
            text[spans[code]] or "nan" for text, code in zip(self.texts, self.codes.tolist(), strict=True)
        ]
        numbers = np.array(list(map(float, "\0".join(digits).translate(plain).split("\0"))))
        self.values[self.rows] = numbers * np.array([form.factor for form in self.forms])[self.codes]
        if not any(form.percent for form in self.forms):
            return self.values, None
        signed = np.zeros(len(self.values), bool)
        signed[self.rows] = np.array([form.percent for form in self.forms])[self.codes]
        return self.values, signed


def _winner(votes: Counter[str]) -> str | None:
    return None if not votes else "," if votes[","] > votes["."] else "."


def decimal_mark(
    columns: Sequence[Column], votes: Counter[str], continental: bool, place: Callable[[int], str]
) -> str:
    """The mark that most cells show. Without one, 1,234 is ambiguous, as is 1.234 if `continental`."""
    votes = sum((column.votes() for column in columns if column.forms), votes)
    if mark := _winner(votes):
        return mark
    for column in columns:
        if (row := column.first(lambda form: form.ambiguous)) is None:
            continue
        text = column.cells[row]
        if continental or "," in text:
            raise DataError(
                f"{place(row)}: {shown(text)} can be a thousand or a decimal, and no other number settles "
                "it. Give the decimal mark as decimal='.' or decimal=',' (--decimal)."
            )
    return "."
