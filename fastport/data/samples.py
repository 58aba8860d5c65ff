"""Real prices that ship inside other packages. Nothing is downloaded."""

from typing import Literal, get_args

import pandas as pd

from fastport.core.checks import choice
from fastport.core.extras import require_extra

SampleName = Literal["indices", "stocks"]


def load_sample(name: SampleName = "indices") -> pd.DataFrame:
    """Daily prices to try things on.

    ``"indices"`` is the S&P 500, the NASDAQ Composite and WTI oil from arch, on the dates that all three
    have. ``"stocks"`` is 20 US stocks from skfolio, which the extra ``fastport[stocks]`` installs.
    """
    choice(name, "name", get_args(SampleName))
    prices = _stocks() if name == "stocks" else _indices()
    return pd.DataFrame(prices.to_numpy("float64"), prices.index.rename("Date"), prices.columns)


def _indices() -> pd.DataFrame:
    from arch.data import nasdaq, sp500, wti

    series = {"SP500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]}
    return pd.DataFrame({**series, "WTI": wti.load()["DCOILWTICO"]}).dropna()


def _stocks() -> pd.DataFrame:
    require_extra("skfolio", "stocks", "The stock sample ships with")
    from skfolio.datasets import load_sp500_dataset

    return pd.DataFrame(load_sp500_dataset())
