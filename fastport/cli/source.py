"""The prices that a command works on."""

from enum import StrEnum
from typing import Annotated

import pandas as pd
import typer

from fastport.core.errors import DataError
from fastport.data.files import read_prices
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
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def prices_of(file: str | None, sample: Sample | None) -> tuple[pd.DataFrame, Sample | None]:
    """The prices, and the sample that they are, if they are one."""
    if file is not None and sample is not None:
        raise DataError("There is both a file and --sample. Give one of them.")
    if file is not None:
        return read_prices(file), None
    sample = sample or Sample.INDICES
    return load_sample(sample.value), sample


def title_of(file: str | None, sample: str | None) -> str:
    return f"Sample {sample}" if file is None else repr(file)
