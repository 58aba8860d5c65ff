"""``fastport inspect``: how a file was understood, and what looks wrong in it."""

from typing import Any

import pandas as pd

from fastport.cli.flags import Form, Source
from fastport.cli.output import aligned, answering, span_text
from fastport.cli.source import Data, load
from fastport.core.calendars import periods_per_year
from fastport.core.markup import printable
from fastport.data.files.scale import NotPricesError
from fastport.data.inspection import findings
from fastport.reporting.figures import counted

MOST_FILES, MOST_ASSETS, MOST_OF_A_KIND = 5, 60, 15


def run(source: Source, form: Form) -> None:
    with answering(form) as output:
        try:
            data = load(source)
        except NotPricesError:
            data = load(source, returns=True)
            output.notes.append(
                "Many values are negative, so they were read as returns. Other commands need --returns."
            )
        table = data.table
        diagnostics, assets = (
            findings(table, not data.holds_returns),
            {name: _extent(table[name]) for name in table},
        )
        document = {
            **data.origin,
            "holds": "returns" if data.holds_returns else "prices",
            "start": table.index[0],
            "end": table.index[-1],
            "rows": len(table),
            "time_zone": None if (zone := pd.DatetimeIndex(table.index).tz) is None else str(zone),
            "periods_per_year": periods_per_year(pd.DatetimeIndex(table.index)) if len(table) > 1 else None,
            "parts": [{"name": one.name, **one.facts, "notes": one.notes} for one in data.readings],
            "assets": assets,
            "findings": diagnostics.to_dict("records"),
        }
        output.emit(document, lambda: _text(data, document, diagnostics), lambda: diagnostics)


def _extent(column: "pd.Series[float]") -> dict[str, Any]:
    known = column.dropna()
    ends = [known.index[0], known.iloc[0], known.index[-1], known.iloc[-1]] if len(known) else [None] * 4
    return {"values": len(known), **dict(zip(("start", "first", "end", "last"), ends, strict=True))}


def _more(count: int, noun: str) -> list[str]:
    return [f"... and {counted(count, noun)} more; --json has all."] if count > 0 else []


def _text(data: Data, document: dict[str, Any], diagnostics: pd.DataFrame) -> str:
    table, periods, zone = data.table, document["periods_per_year"], document["time_zone"]
    lines = [
        f"{data.title}: {document['holds']} of {counted(table.shape[1], 'asset')} on "
        f"{counted(len(table), 'date')}",
        span_text(table.index)
        + (f", {periods:,g} bars a year" if periods else "")
        + (f", in {zone}" if zone else ""),
    ]
    for reading in data.readings[:MOST_FILES]:
        facts = [[f"  {name.replace('_', ' ').capitalize()}", text] for name, text in reading.facts.items()]
        lines += ["", *[reading.name] * (len(data.readings) > 1), aligned(facts, 2)]
        lines += [f"  {printable(note)}" for note in reading.notes]
    lines += _more(len(data.readings) - MOST_FILES, "file")
    rows = [
        [
            name,
            *(
                "" if one is None else f"{one:,.8g}" if isinstance(one, float) else one
                for one in extent.values()
            ),
        ]
        for name, extent in list(document["assets"].items())[:MOST_ASSETS]
    ]
    lines += ["", aligned([["Asset", "Values", "From", "First", "To", "Last"], *rows])]
    lines += [*_more(table.shape[1] - MOST_ASSETS, "asset"), ""]
    if diagnostics.empty:
        return "\n".join([*lines, "Nothing looks wrong."])
    worst = (
        diagnostics.sort_values("bars", ascending=False, kind="stable").groupby("kind").head(MOST_OF_A_KIND)
    )
    listing = worst.sort_index().sort_values("kind", kind="stable").to_numpy(object).tolist()
    lines += [
        f"{counted(len(diagnostics), 'doubt')}:",
        aligned([["Kind", "Asset", "From", "To", "Bars", "Detail"], *listing], 6),
    ]
    return "\n".join([*lines, *_more(len(diagnostics) - len(worst), "doubt")])
