"""One risk figure. The error is relative: to a sort for CVaR, and to differences for contributions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import fastport as fp


@cache
def _series(rows):
    returns = 0.01 * np.random.default_rng(0).standard_t(4, rows)
    return returns, -np.sort(returns)[: rows // 20].mean()


@pytest.mark.parametrize("rows", [20, 1_000, 10_000, 100_000, 1_000_000, 10_000_000])
@pytest.mark.parametrize("contender", ["fastport", "NumPy partition"])
def test_historical_cvar(race, contender, rows):
    """NumPy is timed on its partition alone, without the mean of the tail or any check."""
    (returns, expected), cvar, rank = _series(rows), fp.CVaR(0.95), rows // 20
    calls = max(100_000 // max(rows, 100), 1)

    def ours():
        for _ in range(calls):
            answer = cvar.value(returns)
        return answer

    def theirs():
        for _ in range(calls):
            answer = np.partition(returns, rank)
        return answer

    def error(got):
        return abs((got if contender == "fastport" else -got[:rank].mean()) / expected - 1)

    run = ours if contender == "fastport" else theirs
    race(f"Historical CVaR 95%, {rows:,} rows", contender, run, error, 1e-12, rounds=11, per=calls)


@pytest.mark.parametrize("form", ["array", "DataFrame"])
@pytest.mark.parametrize("contender", ["fastport", "five products"])
def test_cornish_fisher_contributions(race, contender, form):
    rng, cvar = np.random.default_rng(0), fp.CVaR(0.95, method="cornish_fisher")
    rows = 0.01 * (rng.standard_t(8, (2500, 1)) + rng.standard_t(5, (2500, 500)))
    returns, weights = rows, rng.dirichlet(np.ones(500))
    step = 1e-5 * weights * (np.arange(500) < 250)
    expected = (cvar.value(rows, weights + step) - cvar.value(rows, weights - step)) / 2e-5
    held = weights
    if form == "DataFrame":
        names = [f"asset {j}" for j in range(500)]
        returns = pd.DataFrame(rows, pd.bdate_range("2010-01-01", periods=2500), names)
        rows, held = returns.to_numpy(), pd.Series(weights, names)
    runs = {
        "fastport": (
            lambda: cvar.contributions(returns, held),
            lambda got: abs(got[:250].sum() / expected - 1),
        ),
        "five products": (lambda: [rows @ weights for _ in range(5)], lambda got: 0.0),
    }
    race(f"Cornish-Fisher parts, 2,500 x 500 {form}", contender, *runs[contender], 1e-8, rounds=201)
