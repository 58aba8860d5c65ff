"""The ways to write a date. A form is found from a cell's shape, in which every digit is a 9."""

import re
from functools import lru_cache
from typing import NamedTuple

from fastport.data.files import words

LONGEST = 80  # bytes
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
ZONES |= {"PDT": -7, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "HKT": 8, "SGT": 8, "JST": 9}

_MONTH, _ORDINAL = r"(?P<name>[^\W\d_]{3,10})\.?", r"(?:st|nd|rd|th|er|\.)?"
_DATES = (
    r"(?P<year>9999) ?[-/.年년] ?(?P<month>99?) ?[-/.月월] ?(?P<day>99?)[日일.]?",
    r"(?P<first>99?) ?(?P<mark>[-/.]) ?(?P<second>99?) ?(?P=mark) ?(?P<year>9999|99)",
    rf"(?P<day>99?){_ORDINAL}(?:[-/ ]| de )?{_MONTH}(?:[-/ ]|, | de )?(?P<year>9999|99)",
    rf"{_MONTH}[-/ ]?(?P<day>99?){_ORDINAL}(?:[-/ ]|, ?)(?P<year>9999|99)",
    rf"(?P<year>9999)[-/ ]{_MONTH}(?:[-/ ](?P<day>99?))?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
)
_PERIODS = (
    r"(?P<year>9999)[-/:Mm年](?P<month>99?)月?",
    r"(?P<month>99?)[-/](?P<year>9999)",
    rf"{_MONTH}[-/ ,]*(?P<year>9999)",
    rf"{_MONTH}(?:-| ?')(?P<year>99)",
    r"(?P<year>9999)[- :]?[Qq](?P<quarter>9)",
    r"[Qq](?P<quarter>9)[-/ ](?P<year>9999)",
)
_TIME = (
    r"(?:(?:[T_:]|,? +)(?P<hour>99?)(?::?(?P<minute>99)(?::?(?P<seconds>99)(?:[.,](?P<fraction>9+))?)?)?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)?"
    rf" ?(?P<zone>{'|'.join(ZONES)}|[A-Z][a-z]+/[\w/]+)?"
    r"(?:(?P<sign>[-+])(?P<zone_hours>99)(?::?(?P<zone_minutes>99))?)?(?: \(.*\))?)?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_WRITTEN = [re.compile(_WEEKDAY + date + _TIME) for date in _DATES] + list(map(re.compile, _PERIODS))
_NUMBER = re.compile(r"(?P<whole>9{4,19})(?:\.(?P<fraction>9*))?")
_NINES = str.maketrans("012345678", "9" * 9)
CLOCK = re.compile(r"\d\d?:\d\d.*|\d{1,6}")


class DateForm(NamedTuple):
    """The bytes of each field of digits, and the text of each other field."""

    spans: dict[str, tuple[int, int]]
    texts: dict[str, str]

    @property
    def digits(self) -> int:
        """Before the point, if it is a bare number."""
        start, stop = self.spans.get("whole", (0, 0))
        return stop - start


@lru_cache(4096)
def form_of(shape: str) -> DateForm | None:
    text = shape.strip()
    indent = shape[: len(shape) - len(shape.lstrip())]
    for pattern in (_NUMBER, *_WRITTEN):
        match = pattern.fullmatch(text)
        if match is None or ("name" in pattern.groupindex and words.month(match["name"]) is None):
            continue
        parts = {name: part for name, part in match.groupdict().items() if part}
        spans = {
            name: (start := len((indent + text[: match.start(name)]).encode()), start + len(part))
            for name, part in parts.items()
            if part[0] == "9"
        }
        return DateForm(spans, {name: part for name, part in parts.items() if name not in spans})
    return None


def cell_form(cell: str) -> DateForm | None:
    return form_of(words.plain(cell).translate(_NINES)) if len(cell) < LONGEST else None
