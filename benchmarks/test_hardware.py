"""fastport against itself: the vector path against the plain one, and two threads against one.

The gains can be smaller than a shared machine's drift, so the two ways take turns, call by call.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from time import perf_counter

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastport as fp
from benchmarks.test_single import simulated
from benchmarks.test_trees import given, tree_of
from fastport._kernels import simd

CVAR = fp.MinRisk(fp.CVaR(0.95))


@cache
def _prices():
    return fp.load_sample("stocks")


def _returns():
    return fp.to_returns(_prices())


def _daily(objective):
    return lambda: fp.backtest(_prices(), fp.Strategy(objective), window=1000, costs=0.001).wealth.iloc[-1]


def _optimum(forecast, objective, **options):
    return lambda: fp.optimize(forecast, objective, **options).risk


def _moments():
    return fp.Moments(np.zeros(500), simulated(2500, 500).cov())


def _fit(model, returns, workers=1):
    return lambda: np.sum(model.fit(returns, workers=workers).loglik)


def _paths(workers=1):
    fit = fp.DCC().fit(_returns()[-1000:])
    return lambda: fit.simulate_paths(10_000, 20, workers=workers)[:, -1].std()


def _centres():
    scenarios = fp.Scenarios(simulated(100_000, 20))
    return lambda: scenarios.reduce(8).returns.abs().sum().sum()


def _tail():
    return partial(fp.CVaR(0.95).value, 0.01 * np.random.default_rng(0).standard_t(4, 100_000))


def _mix():
    return lambda: fp.backtest(_prices(), np.full(20, 0.05), costs=0.001).wealth.iloc[-1]


PATH_JOBS = {  # each makes the function that is timed, which gives one number
    "Daily minimum CVaR": lambda: _daily(CVAR),
    "Daily minimum variance": lambda: _daily(fp.MinRisk(fp.Variance())),
    "One minimum CVaR, 10,000 x 100": lambda: _optimum(simulated(10_000, 100), CVAR),
    "Minimum variance of 500": lambda: _optimum(_moments(), fp.MinRisk(fp.Variance())),
    "Risk parity of 500": lambda: _optimum(_moments(), fp.RiskBudget()),
    "GARCH of one series": lambda: _fit(fp.GARCH(), _returns()["AAPL"][-5030:]),
    "GARCH of 20 series": lambda: _fit(fp.GARCH(), _returns()),
    "DCC": lambda: _fit(fp.DCC(), _returns()[-1000:]),
    "DCC paths": _paths,
    "k-means": _centres,
    "Tree CVaR": lambda: _optimum(tree_of((4, 8, 8)), CVAR, **given()),
    "CVaR of 100,000 rows": _tail,
    "The ledger": _mix,
}


def _wealth(workers):
    paths = 0.01 * np.random.default_rng(0).standard_normal((4000, 250, 10))
    return lambda: fp.simulate_wealth(paths, np.full(10, 0.1), costs=0.001, workers=workers).wealth.mean()


def _interval(workers):
    returns = _returns()["AAPL"]
    return lambda: fp.CVaR().bootstrap(returns, n_samples=4000, workers=workers).std_error


def _verdict(workers):
    returns = _returns()["AAPL"]
    lines = [kind(0.975).rolling(returns, window=1000) for kind in (fp.VaR, fp.CVaR)]
    return lambda: np.nansum(fp.backtest_risk(returns, *lines, confidence=0.975, workers=workers).tests)


def _in_own_threads(workers):
    run = _optimum(simulated(10_000, 100), CVAR)

    def all_eight():
        with ThreadPoolExecutor(workers) as pool:
            return sum(pool.map(lambda _: run(), range(8)))

    return all_eight


THREAD_JOBS = {
    "GARCH of 20 series": lambda workers: _fit(fp.GARCH(), _returns(), workers),
    "GARCH of 200 series": lambda workers: _fit(fp.GARCH(), np.tile(_returns(), 10), workers),
    "DCC paths": _paths,
    "simulate_wealth": _wealth,
    "A bootstrap of CVaR": _interval,
    "backtest_risk": _verdict,
    "Eight optimisations in the user's threads": _in_own_threads,
}


def _gain(slow, quick, tolerance):
    """The median of the one's time over the other's, in at least three turns and 1.5 seconds."""
    ratios = []
    assert quick() == pytest.approx(slow(), rel=tolerance, abs=0)
    with threadpool_limits(1):
        end = perf_counter() + 1.5
        while len(ratios) < 3 or perf_counter() < end:
            started, _, between, _ = perf_counter(), slow(), perf_counter(), quick()
            ratios.append((between - started) / (perf_counter() - between))
    return np.median(ratios)


@pytest.mark.parametrize("job", PATH_JOBS)
def test_cpu_path(note, job):
    """Rounding may lead k-means to stop a step apart."""
    run, best = PATH_JOBS[job](), simd.current()

    def on(path):
        simd.select(path)
        return run()

    try:
        gain = _gain(partial(on, "plain"), partial(on, best), 1e-2 if job == "k-means" else 1e-6)
    finally:
        simd.select(best)
    note(f"{job}: plain over {best}", gain)


@pytest.mark.parametrize("job", THREAD_JOBS)
def test_two_threads(note, job):
    note(f"{job}: one thread over two", _gain(THREAD_JOBS[job](1), THREAD_JOBS[job](2), 0))
