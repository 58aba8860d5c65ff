"""How the net result changes with the rebalancing interval, the cost and the lag, on SIMULATED minute bars.

Eight assets share a factor. Each price also strays from its value by an error with a half-life of five
minutes, which is a gain for whoever buys the losers in time. That is put in by hand, so the result shows a
method, and nothing about any market. A file's own bars replace the simulation.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from study import Study

import fastport as fp

MINUTES, ASSETS = 390, 8


def simulated(days):
    rng = np.random.default_rng(0)
    opens = pd.bdate_range("2024-01-02", periods=days) + pd.Timedelta("9h31min")
    dates = opens.repeat(MINUTES) + pd.to_timedelta(np.tile(np.arange(MINUTES), days), "min")
    shocks = rng.standard_t(5, (len(dates), ASSETS + 1)) * 3e-4
    values = (shocks[:, :1] + shocks[:, 1:] * np.linspace(1, 2, ASSETS)).cumsum(axis=0)
    errors = lfilter([1], [1, -(0.5 ** (1 / 5))], rng.normal(0, 5e-4, values.shape), axis=0)
    return pd.DataFrame(100 * np.exp(values + errors), dates, [f"simulated {k}" for k in range(ASSETS)])


with Study(__doc__) as study:
    prices = study.prices(2, 200) if study.file else simulated(5 if study.quick else 250)
    label, window = (
        "the file's bars" if study.file else "SIMULATED minute bars",
        min(2 * MINUTES, len(prices) // 2),
    )
    count, rows = prices.shape[1], {}
    moves = prices.pct_change(5).fillna(0.0)
    losers = moves.rank(axis=1, ascending=False)  # the more weight, the further an asset has just fallen
    least_cvar = fp.backtest(prices, fp.Strategy(fp.MinRisk(fp.CVaR())), window=window).weights
    strategies = {"reversal": losers.div(losers.sum(axis=1), axis=0)[window:], "least CVaR": least_cvar}
    held = fp.backtest(prices, [1 / count] * count, window=window, rebalance="never")
    for name, interval, lag, points in product(strategies, (1, 5, 30, MINUTES), (0, 1, 5), (0, 0.5, 2, 10)):
        result = fp.backtest(prices, strategies[name][::interval], lag=lag, costs=points / 1e4)
        daily = 1e4 * MINUTES * (np.log1p(result.returns) - np.log1p(held.returns)).mean()
        rows[name, lag, interval, points] = {
            "net": daily,
            "turnover": MINUTES * result.trades.abs().to_numpy().sum() / len(result.returns),
        }
    table = pd.DataFrame(rows).T.rename_axis(["strategy", "lag", "interval", "basis points"]).sort_index()
    unit = f"Basis points in {MINUTES} bars, over equal weights held"
    study.table("net_return", f"{unit}, by the cost, on {label}", table["net"].unstack())
    turnover = table["turnover"].xs(0, level="basis points").unstack("interval")
    study.table("turnover", f"Turnover in {MINUTES} bars, on {label}", turnover)
    for ax, name in zip(study.axes("net_return", 1, 2), strategies, strict=True):
        curves = table.loc[(name, 1), "net"].unstack()
        curves.plot(ax=ax, logx=True, marker="o", ylabel=unit, title=f"{name}, lag 1: {label}")
