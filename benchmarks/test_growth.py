"""Time and memory at ten times the usual size, as multiples of the usual, beside what the method needs.

The need is the growth of the work of one step. The steps of an iterative method grow too, but slowly.
"""

import tracemalloc
from functools import partial
from time import process_time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastport as fp
from benchmarks.test_single import simulated
from benchmarks.test_trees import given, tree_of

CVAR, VARIANCE = fp.MinRisk(fp.CVaR(0.95)), fp.MinRisk(fp.Variance())


def _backtest(objective, bars, n, window):
    prices = (1.0 + simulated(bars + window, n) - 0.0004).cumprod()
    return partial(fp.backtest, prices, fp.Strategy(objective), window=window, costs=0.001)


def _of_moments(objective, n):
    return partial(fp.optimize, fp.Moments(np.zeros(n), simulated(4 * n, n).cov()), objective)


def _ledger(bars, n):
    return partial(fp.backtest, (1.0 + simulated(bars, n) - 0.0004).cumprod(), np.full(n, 1 / n), costs=0.001)


def _dcc(rows, n):
    truth = fp.DCC().fix(fp.to_returns(fp.load_sample("stocks"))[-1000:], {"a": 0.02, "b": 0.95})
    returns = np.hstack(truth.simulate_paths(-(-n // 20), rows, compound=False))[:, :n]
    return partial(fp.DCC().fit, returns, workers=1)


JOBS = {  # what makes the job at a multiple of its size, and the growth that time and memory need
    "Daily CVaR, 7,000 bars": (lambda k: _backtest(CVAR, 7000 * k, 20, 1000), 10, 10),
    "Daily CVaR, a window of 1,000": (lambda k: _backtest(CVAR, 2000, 20, 1000 * k), 10, 10),
    "Daily CVaR, 20 assets": (lambda k: _backtest(CVAR, 2000, 20 * k, 1000), 100, 100),
    "Daily variance, 20 assets": (lambda k: _backtest(VARIANCE, 2000, 20 * k, 1000), 100, 100),
    "One CVaR, 15,000 scenarios": (lambda k: partial(fp.optimize, simulated(15_000 * k, 11), CVAR), 10, 10),
    "One CVaR, 100 assets": (lambda k: partial(fp.optimize, simulated(10_000, 100 * k), CVAR), 100, 100),
    "Minimum variance, 200 assets": (lambda k: _of_moments(VARIANCE, 200 * k), 100, 100),
    "Risk parity, 200 assets": (lambda k: _of_moments(fp.RiskBudget(), 200 * k), 100, 100),
    "DCC, 1,000 rows": (lambda k: _dcc(1000 * k, 20), 10, 10),
    "DCC, 20 assets": (lambda k: _dcc(1000, 20 * k), 1000, 100),
    "Rolling CVaR, 100,000 rows": (
        lambda k: partial(fp.CVaR().rolling, simulated(10**5 * k, 1), window=1000),
        10,
        10,
    ),
    "The ledger, 8,000 bars": (lambda k: _ledger(8000 * k, 20), 10, 10),
    "The ledger, 20 assets": (lambda k: _ledger(8000, 20 * k), 10, 10),
    "k-means, 30,000 rows": (lambda k: partial(fp.Scenarios(simulated(30_000 * k, 20)).reduce, 8), 10, 10),
    "Tree CVaR, 1,000 leaves": (
        lambda k: partial(fp.optimize, tree_of((k, 10, 10, 10), 20), CVAR, **given(20)),
        10,
        10,
    ),
}


def _measured(run):
    """The least CPU seconds of a few runs, and the peak of bytes beside the input."""
    tracemalloc.start()
    run()
    peak, times = tracemalloc.get_traced_memory()[1], []
    tracemalloc.stop()
    while len(times) < 9 and sum(times) < 1.0:
        started = process_time()
        run()
        times.append(process_time() - started)
    return np.array([min(times), peak])


@pytest.mark.parametrize("note", [0], indirect=True)
@pytest.mark.parametrize("job", JOBS)
def test_ten_times_the_size(note, job):
    make, time_need, memory_need = JOBS[job]
    make(1)()  # imports
    with threadpool_limits(1):
        time, memory = 1.0 / _measured(make(1)) * _measured(make(10))
    note(f"Ten times {job}: time, where a step needs {time_need}", time)
    note(f"Ten times {job}: memory, which needs {memory_need}", memory)
    assert memory <= 1.25 * memory_need
