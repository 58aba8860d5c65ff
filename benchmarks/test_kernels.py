"""Rolling CVaR, and the ledger. The error is the largest, relative to a plain implementation."""

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from benchmarks import peers
from tests.support.twins import share_ledger


@pytest.mark.parametrize("contender", ["fastport", "NumPy partition"])
def test_rolling_cvar(race, contender):
    returns = 0.01 * np.random.default_rng(0).standard_t(4, 100_000)
    runs = {
        "fastport": (lambda: fp.CVaR(0.95).rolling(returns, window=1000)[999:], 41),
        "NumPy partition": (lambda: peers.partition_cvar(returns, 1000, 50), 3),
    }
    windows = np.lib.stride_tricks.sliding_window_view(returns, 1000)[::10]
    expected = -np.sort(windows)[:, :50].mean(axis=1)
    run, rounds = runs[contender]
    job = "Rolling CVaR 95%, 100,000 rows, window 1,000"
    race(job, contender, run, lambda got: np.abs(got[::10] / expected - 1).max(), 1e-12, rounds=rounds)


@pytest.mark.parametrize("contender", ["fastport", "vectorbt"])
def test_drift_and_costs(race, prices, contender):
    """New targets every day. vectorbt sizes its orders before costs, so it only comes close."""
    tilts = np.exp(np.random.default_rng(0).normal(0.0, 0.05, prices.shape))
    targets = pd.DataFrame(tilts / tilts.sum(axis=1, keepdims=True), prices.index, prices.columns)
    runs = {
        "fastport": (lambda: fp.backtest(prices, targets, costs=0.001).wealth, 1e-11, 41),
        "vectorbt": (lambda: peers.vectorbt_wealth(prices, targets, 0.001), 1e-2, 3),
    }
    expected, _, _ = share_ledger(prices.to_numpy(), dict(enumerate(targets.to_numpy())), 0.001, 0.001)
    run, tolerance, rounds = runs[contender]
    job = "Drift and costs, 8,313 days x 20"
    race(job, contender, run, lambda got: np.abs(got / expected - 1).max(), tolerance, rounds=rounds)
