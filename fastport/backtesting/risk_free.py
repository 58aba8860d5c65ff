"""The risk-free rate that a backtest's Sharpe ratio and other statistics subtract."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fastport.backtesting.figures import STEADY, deviation_of
from fastport.core.checks import Array, choice, real
from fastport.core.dates import date_text
from fastport.core.errors import DataError, DataWarning, warn_user
from fastport.core.stamps import Timetable, stamps_of
from fastport.core.tables import as_table

HIGH_RATE = 0.25  # a year
MUCH_SHARPE = 0.1


def rates_of(given: Any, index: pd.Index, interest: Array | None, periods: float) -> Array | float:
    """For the bars between the dates of `index`. `interest` is the run's own on each date, or one for all."""
    rates: Array | float
    if isinstance(given, str):
        choice(given, "risk_free, if it is text,", ("cash",))
        if interest is None:
            raise DataError(
                "risk_free='cash' needs the run's rate of interest, and this result was saved without it. "
                "Give the rate per bar, or run the backtest again."
            )
        return float(interest[0]) if len(interest) == 1 else interest[: len(index) - 1]
    if isinstance(given, pd.Series):
        rates = Timetable(as_table(given, "risk_free"), "risk_free").at(stamps_of(index, len(index)))[:-1, 0]
        if not (usable := np.abs(rates) < 1.0).all():
            row = int(usable.argmin())
            found = "no value yet" if np.isnan(rates[row]) else f"{rates[row]:g}"
            raise DataError(
                f"risk_free has {found} at {date_text(index[row])}. Give a rate per bar, as 0.0002, from the "
                "run's first date on."
            )
    else:
        rates = real(given, "risk_free")
    if (usual := float(np.mean(np.abs(rates)))) * periods > HIGH_RATE:
        warn_user(
            f"risk_free is {usual:g} a bar, which is {usual * periods:.0%} a year. If it is per year, divide "
            f"it by {periods:g}.",
            DataWarning,
        )
    return rates


def interest_note(returns: Array, earned: Array, periods: float) -> str:
    """If the interest `earned` on each bar adds much to a Sharpe ratio that has no risk-free rate."""
    share, deviation = float(earned.mean()), deviation_of(returns)
    if not (deviation > STEADY and (added := share / deviation * math.sqrt(periods)) > MUCH_SHARPE):
        return ""
    return (
        f"Interest on cash, {share * periods:.1%} a year, is counted as excess return, and adds {added:.2f} "
        "to the Sharpe ratio. Use summary(risk_free='cash') to leave it out."
    )
