"""One minimum-CVaR portfolio. The error is the CVaR of the weights, relative to that of HiGHS' vertex."""

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from benchmarks import peers


def ours(solver):
    return lambda returns, level: fp.optimize(returns, fp.MinRisk(fp.CVaR(level)), solver=solver).weights


CONTENDERS = {  # function, tolerance, rounds
    "fastport": (ours("auto"), 1e-9, 15),
    "fastport cvxopt": (ours("cvxopt"), 1e-7, 5),
    "HiGHS, dual LP": (peers.highs_dual, 1e-9, 3),
    "PyPortfolioOpt": (peers.pypfopt_cvar, 1e-6, 1),
    "Riskfolio": (peers.riskfolio_cvar, 1e-6, 1),
}


def simulated(n_scenarios, n_assets):
    """Daily returns of a market and three sectors, with Student t tails."""
    rng = np.random.default_rng(0)
    loadings = np.vstack([rng.uniform(0.5, 1.5, n_assets), rng.normal(0.0, 0.4, (3, n_assets))])
    own = rng.standard_t(5, (n_scenarios, n_assets)) * rng.uniform(0.8, 2.0, n_assets)
    returns = 0.0004 + 0.008 * (rng.standard_t(5, (n_scenarios, 4)) @ loadings + own)
    return pd.DataFrame(returns).add_prefix("asset")


@pytest.mark.parametrize("contender", CONTENDERS)
@pytest.mark.parametrize(
    ("rows", "assets", "level"), [(1000, 20, 0.95), (15000, 11, 0.99), (10000, 100, 0.95)]
)
def test_minimum_cvar(race, prices, rows, assets, level, contender):
    returns = fp.to_returns(prices)[-rows:].copy() if assets == 20 else simulated(rows, assets)
    solve, tolerance, rounds = CONTENDERS[contender]

    def cvar(weights):
        return -np.sort(returns.to_numpy() @ np.asarray(weights))[: round(rows * (1 - level))].mean()

    rounds *= 5 if rows == 1000 else 1
    least = cvar(peers.highs_dual(returns, level))
    job = f"One minimum CVaR {level:.0%}, {rows:,} x {assets}"
    race(
        job,
        contender,
        lambda: solve(returns, level),
        lambda w: abs(cvar(w) / least - 1),
        tolerance,
        rounds=rounds,
    )
