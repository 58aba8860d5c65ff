"""`compare`: the statistics of several backtests in one table."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fastport.backtesting.figures import deflated_sharpe
from fastport.backtesting.result import BacktestResult
from fastport.core.checks import flag, shown, whole
from fastport.core.errors import DataError


def compare(
    results: Mapping[Any, BacktestResult],
    *,
    confidence: float = 0.95,
    risk_free: Any = 0.0,
    benchmark: Any = None,
    gross: bool = False,
    n_trials: int | None = None,
) -> pd.DataFrame:
    """A column for each result, with the rows of its `summary`, its ``bars`` and its ``deflated_sharpe``.

    That is the chance that its true Sharpe ratio is above what the best of `n_trials` would show by luck. By
    default the trials are these results, and a sweep's failed runs. They count as independent.
    """
    if (
        not isinstance(results, Mapping)
        or not results
        or not all(isinstance(one, BacktestResult) for one in results.values())
    ):
        raise DataError(
            f"results must map names to the results of backtests, as fp.sweep does; got {shown(results)}."
        )
    trials = len(results) + len(getattr(results, "failures", ()))
    trials = trials if n_trials is None else whole(n_trials, "n_trials", least=len(results), of="trials")
    side = "gross" if flag(gross, "gross") else "net"
    columns = [
        one.summary(confidence=confidence, risk_free=risk_free, benchmark=benchmark)[side]
        for one in results.values()
    ]
    table = pd.concat(columns, axis=1).set_axis(pd.Index(list(results), tupleize_cols=False), axis=1)
    if "largest_breach" in table.index:
        table.loc["largest_breach"] = [max(one.breaches["size"], default=0.0) for one in results.values()]
    table.loc["bars"] = [len(one.wealth) - 1 for one in results.values()]
    spread, chances = pd.Series([one["sharpe"] for one in columns]).std(), []
    for _, one in table.items():
        root = math.sqrt(one["periods_per_year"])
        shape = int(one["bars"]), one["skew"], one["kurtosis"]
        chances.append(deflated_sharpe(one["sharpe"] / root, *shape, spread / root, trials))
    table.loc["deflated_sharpe"] = chances
    return table
