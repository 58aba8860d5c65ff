"""Each direct route against the route that would take its problems, were it not in the table."""

import numpy as np
import pytest

import fastport as fp
from fastport.optimization import routes

WINDOW, DAYS = 1000, 100
JOBS = {
    "direct, CVaR": fp.MinRisk(fp.CVaR()),
    "direct, variance": fp.MinRisk(fp.Variance()),
    "charnes_cooper": fp.MaxRatio(),
    "coordinate": fp.RiskBudget(),
    "formula": fp.InverseVolatility(),
    "separable, utility": fp.MaxUtility(fp.Variance(), 5),
    "separable, cap": fp.MaxReturn(fp.Volatility(), 0.016),
    "separable, ratio": fp.MaxRatio(),
}


@pytest.mark.parametrize("contender", ["fastport", "the next route"])
@pytest.mark.parametrize("job", JOBS)
def test_a_direct_route(race, prices, monkeypatch, job, contender):
    def run():
        strategy = fp.Strategy(JOBS[job], costs=1e-4 if "separable" in job else None)
        return fp.backtest(prices[-WINDOW - DAYS :], strategy, window=WINDOW)

    expected, listed = run(), routes.routes_for
    assert list(expected.routes) == [job.split(",")[0]]
    if contender != "fastport":
        monkeypatch.setattr(routes, "routes_for", lambda *problem: listed(*problem)[1:])

    def error(result):
        assert (result.routes == expected.routes) == (contender == "fastport")
        return np.abs(result.weights - expected.weights).max(axis=None)

    race(f"route {job}, a day", contender, run, error, 1e-4, rounds=3, per=DAYS)
