"""Re-optimising the 20 stocks on every day, window 1,000. Times are per day.

Ours is the whole `backtest`, ledger and checks included. skfolio starts afresh each day, so every 100th
day stands for its run. The error is the worst on those days, in risk, relative to an independent optimum.
"""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import nnls

import fastport as fp
from benchmarks import peers

WINDOW, EVERY = 1000, 100


def cvar(past, weights):
    return -np.sort(past.to_numpy() @ weights)[: WINDOW // 20].mean()


def variance(past, weights):
    return (past.to_numpy() @ weights).var()


def least_variance(past):
    """``min |Rw|^2 + (1'w - 1)^2`` over w >= 0 is least along the minimum-variance portfolio."""
    rows = np.vstack([past - past.mean(), np.ones(past.shape[1])])
    weights, _ = nnls(rows, np.append(np.zeros(len(past)), 1.0))
    return weights / weights.sum()


MEASURES = {
    "CVAR": (
        "Daily minimum CVaR 95%, per day",
        fp.CVaR(0.95),
        cvar,
        lambda past: peers.highs_dual(past, 0.95),
    ),
    "VARIANCE": ("Daily minimum variance, per day", fp.Variance(), variance, least_variance),
}


@pytest.mark.parametrize(
    ("measure", "contender"),
    [
        ("CVAR", "fastport"),
        ("CVAR", "skfolio"),
        ("CVAR", "HiGHS, warm"),
        ("VARIANCE", "fastport"),
        ("VARIANCE", "skfolio"),
        ("VARIANCE", "DAQP, in a loop"),
    ],
)
def test_daily_optimisation(race, prices, measure, contender):
    job, risk, value, oracle = MEASURES[measure]
    returns = fp.to_returns(prices)
    days = len(returns) - WINDOW + 1
    windows = [returns[day : day + WINDOW] for day in range(0, days, EVERY)]
    strategy = fp.Strategy(fp.MinRisk(risk))

    def error(weights):
        return max(abs(value(x, w) / value(x, oracle(x)) - 1) for x, w in zip(windows, weights, strict=True))

    def ours():
        return fp.backtest(prices, strategy, window=WINDOW, costs=0.001).weights.to_numpy()[::EVERY]

    if contender == "fastport":
        race(job, contender, ours, error, 1e-9, rounds=3, per=days)
    elif contender == "skfolio":
        race(
            job,
            contender,
            lambda: peers.skfolio_days(windows, measure),
            error,
            1e-3,
            rounds=1,
            per=len(windows),
        )
    else:
        loop = partial(peers.highs_warm, confidence=0.95) if measure == "CVAR" else peers.daqp_days
        race(job, contender, lambda: loop(returns, WINDOW)[::EVERY], error, 1e-6, rounds=1, per=days)
