"""Mutations that keep the syntax, since a changed byte seldom gets past a parser of JSON or TOML."""

import copy
import datetime
import inspect
import json
import math
import re
import tomllib

from fastport.backtesting.storage import READERS
from fastport.cli import specs, study

NUMBERS = [0, 1, -1, 2, 3, 0.5, 0.99, -0.0, 1e-320, 1e308, 10**9, 2**63, 10**400, math.inf, math.nan, True]
WORDS = ["", "A", "x", "\0", "2024-01-03", "9:30", "month", "t", "UTC", "ns", "D", "999999999B", "<i8", "|b1"]
SHAPES = [[], {}, [[]], [1, 2], [[1, 2], [3]], ["A", "A"], [{}], {"A": 1}, {"A": [1]}, {"A": "B"}]
TIMES = [datetime.date.min, datetime.time(9), datetime.datetime.max.replace(tzinfo=datetime.UTC)]
TABLES = [{"type": "Prices", "file": "prices.csv"}, {"type": "Table", "file": "returns.csv"}]
IN_STUDIES = [*NUMBERS, *WORDS, *SHAPES, *TIMES, *TABLES, *TABLES]
IN_RESULTS = [*NUMBERS, *WORDS, *SHAPES, *READERS, None, ["tuple"], ["dict"], ["range", 0, 10**12, 1]]
CELLS = [
    *(
        "",
        " ",
        '"',
        "0",
        "-1",
        "1e999",
        "1e-400",
        "1e308",
        "inf",
        "nan",
        "1,234",
        "5%",
        "9" * 30,
        "٣",
        "²",
        "½",
    ),
    *(
        "Date",
        "Time",
        "Year",
        "Month",
        "Day",
        "Ticker",
        "Close",
        "Open",
        "Volume",
        "Return",
        "True",
        "1e5",
        "0x1",
        " 1 ",
        '"1"2',
        "1.",
        "1d3",
        "\x0c1",
        "1\r",
    ),
    *(
        "0001-01-01",
        "9999-12-31 23:59-12:00",
        "2024-03-31 02:30 Europe/Berlin",
        "2024-01-02",
        "12:00",
        "2024",
    ),
]


def _inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(key)} = {_inline(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def toml_of(content):
    return "".join(f"{_inline(key)} = {_inline(value)}\n" for key, value in content.items()).encode()


def _slots(node, name=None):
    """Each value's holder and key. A table also offers the keys that it could have."""
    if isinstance(node, dict):
        kind = specs.TYPES.get(str(node.get("type")))
        keys = inspect.signature(kind).parameters if kind else study.SECTIONS.get(name, ())
        yield from ((node, key) for key in keys)
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from _slots(node[key], key)


def _changed(tree, odd, random):
    slots = list(_slots(tree))
    (holder, key), (other, place) = random.choice(slots), random.choice(slots)
    way, value = random.random(), random.choice(odd)
    if way < 0.2 and (isinstance(other, list) or place in other):
        value = other[place]
    elif way < 0.3 and odd is IN_STUDIES:
        value = {"type": random.choice(list(specs.TYPES))}
    elif way < 0.4:
        value = [random.choice(odd) for _ in range(random.randint(1, 3))]
    if way > 0.95 and isinstance(holder, list):
        del holder[key]
    else:
        holder[key] = copy.deepcopy(value)
    return tree


def of_study(data, random):
    return toml_of(_changed(tomllib.loads(data.decode()), IN_STUDIES, random))


def of_header(data, random):
    """The first JSON object in the data, which is a result's header."""
    text = data.decode("latin-1")
    header, end = json.JSONDecoder().raw_decode(text, start := text.index('{"'))
    return (text[:start] + json.dumps(_changed(header, IN_RESULTS, random)) + text[end:]).encode("latin-1")


def of_cells(data, random):
    """One cell of a text file, or the same change to each line's."""
    lines, cell = [re.split(rb"([,;\t])", line) for line in data[1:].split(b"\n")], random.choice(CELLS)
    place, added = 2 * random.randrange(6), random.random() < 0.3
    for parts in lines[random.randrange(2) :] if random.random() < 0.3 else [random.choice(lines)]:
        parts[place : place + (not added)] = [cell.encode() + b"," * added]
    return data[:1] + b"\n".join(map(b"".join, lines))


def of_markup(data, random):
    """The text of one element of XML, or the value of one attribute."""
    start, stop = random.choice(
        [match.span(1) for match in re.finditer(rb'(?:<[vt]>| [rts]=")([^<"]*)', data)]
    )
    return data[:start] + random.choice([*CELLS, "XFD9", "A99999", "b", "e", "d"]).encode() + data[stop:]


def in_place(data, random):
    """One byte, so that the offsets of a binary file stay true."""
    place = random.randrange(1, len(data))
    return data[:place] + bytes([random.choice([0, 1, 127, 255, data[place] ^ 1])]) + data[place + 1 :]


MUTATIONS = {
    "text": of_cells,
    "binary": in_place,
    "workbook": of_markup,
    "study": of_study,
    "commands": of_study,
    "result": of_header,
}
