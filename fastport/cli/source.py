"""The prices and the weights that a command works on."""

from enum import StrEnum
from typing import Annotated

import pandas as pd
import typer

from fastport.core.assets import Assets
from fastport.core.checks import shown, whole
from fastport.core.errors import DataError
from fastport.data.files.reading import read_prices
from fastport.data.returns import to_returns
from fastport.data.samples import load_sample


class Sample(StrEnum):
    INDICES = "indices"
    STOCKS = "stocks"


FileArgument = Annotated[
    str | None,
    typer.Argument(metavar="FILE", help="A CSV file: a header, dates first, a column of prices per asset."),
]
SampleOption = Annotated[
    Sample | None, typer.Option(help="Sample prices in place of a file. With neither: indices.")
]
WindowOption = Annotated[int | None, typer.Option(help="Use only this many of the last returns.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def prices_of(file: str | None, sample: Sample | None) -> tuple[pd.DataFrame, Sample | None]:
    """The prices, and the sample that they are, if they are one."""
    if file is not None and sample is not None:
        raise DataError("There is both a file and --sample. Give one of them.")
    if file is not None:
        return read_prices(file), None
    sample = sample or Sample.INDICES
    return load_sample(sample.value), sample


def last_returns(prices: pd.DataFrame, window: int | None) -> pd.DataFrame:
    returns: pd.DataFrame = to_returns(prices)
    if window is not None and whole(window, "--window", least=2) > len(returns):
        raise DataError(f"--window {window} is longer than the {len(returns)} returns. Shorten it.")
    return returns if window is None else returns.iloc[-window:]


def weights_of(text: str, labels: pd.Index, flag: str) -> "pd.Series[float]":
    parts = [part.rpartition("=") for part in text.split(",")]
    try:
        values = [float(number) for _, _, number in parts]
    except ValueError:
        values = []
    if not values or len({sign for _, sign, _ in parts}) > 1:
        raise DataError(f"{flag} must be decimals, as A=0.6,B=0.4 or as 0.6,0.4; got {shown(text)}.")
    assets = Assets(len(labels), labels)
    if parts[0][1]:
        named = dict(zip(assets.positions([name.strip() for name, _, _ in parts], flag), values, strict=True))
        values = [named.get(position, 0.0) for position in range(len(labels))]
    return pd.Series(assets.vector(values, flag), index=labels)


def title_of(file: str | None, sample: str | None) -> str:
    return f"Sample {sample}" if file is None else repr(file)


def printable(label: str) -> str:
    return label if label.isprintable() else repr(label)
