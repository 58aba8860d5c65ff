"""``fastport store add`` and ``fastport store list``."""

import pandas as pd

from fastport.cli.flags import Form, Source
from fastport.cli.output import Output, aligned, answering
from fastport.cli.source import load
from fastport.core.errors import DataError
from fastport.data.store import Store


def add(path: str, source: Source, form: Form, replace: bool) -> None:
    if not (source.files or source.sample):
        raise DataError("There is nothing to add. Name the store, and then the files.")
    with answering(form) as output:
        data = load(source, several=True)
        if data.holds_returns:
            raise DataError("A store holds prices, not returns. Drop --returns.")
        _emit(output, path, Store(path).add(data.prices(output.notes), replace=replace))


def show(path: str, form: Form) -> None:
    with answering(form) as output:
        _emit(output, path, Store(path).tickers())


def _emit(output: Output, path: str, table: pd.DataFrame) -> None:
    rows = [["Ticker", *map(str.capitalize, table.columns)], *table.itertuples()]
    output.emit({"store": path, "tickers": table.to_dict("index")}, lambda: aligned(rows), lambda: table)
