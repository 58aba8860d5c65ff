"""Repeated calls hold no more memory, whether they succeed or are refused."""

import ctypes
import gc
import sys
from contextlib import suppress
from functools import partial
from itertools import cycle

import numpy as np
import pytest

import fastport as fp
from tests.safety.calls import LEAST, PRICES, RETURNS, STRATEGY, THOROUGH, WEIGHTS

LIBC = ctypes.CDLL(None)
SANITIZED = hasattr(LIBC, "__sanitizer_get_current_allocated_bytes")
SMALLEST = 16  # bytes in a block of any allocator, so a leak at every call is at least this
TABLE, LEVELS, VECTOR = np.array(RETURNS[:60]), np.array(PRICES), np.array(WEIGHTS)

pytestmark = [
    pytest.mark.skipif(not (SANITIZED or hasattr(LIBC, "mallinfo2")), reason="needs glibc 2.33"),
    pytest.mark.filterwarnings("ignore::fastport.FitWarning"),
]


class Mallinfo(ctypes.Structure):
    _fields_ = [("figures", ctypes.c_size_t * 10)]


def bytes_in_use():
    """By the C allocator, which NumPy and the solvers use, and at least by Python's."""
    gc.collect()
    sys._clear_type_cache()
    if SANITIZED:
        return ctypes.CFUNCTYPE(ctypes.c_size_t)(("__sanitizer_get_current_allocated_bytes", LIBC))()
    figures = ctypes.CFUNCTYPE(Mallinfo)(("mallinfo2", LIBC))().figures
    return figures[4] + figures[7] + SMALLEST * sys.getallocatedblocks()  # mapped, and on the heap


def growth(job, count):
    """Bytes a call. Caches fill, and buffers grow and are trimmed, so it is the least of three stretches."""
    for _ in range(count // 10):
        job()
    marks = [bytes_in_use()]
    for _ in range(3):
        for _ in range(count // 3 + 1):
            job()
        marks.append(bytes_in_use())
    return np.diff(marks).min() / (count // 3 + 1)


def live(strategy, **options):
    run, bars = (
        fp.Live(LEVELS[:61], strategy, costs=0.001, **options),
        cycle([*LEVELS[61:], *LEVELS[-2:61:-1]]),
    )
    return lambda: run.update(next(bars))


def refused(job):
    def attempt():
        with suppress(fp.FastportError):
            job()
            pytest.fail("it was accepted")

    return attempt


def measures():
    every = [
        fp.CVaR(),
        fp.MAD(),
        fp.EVaR(),
        fp.CDaR(),
        fp.CVaR(method="t"),
        fp.CVaR(method="evt", tail_fraction=0.5),
    ]
    return lambda: [risk.contributions(TABLE, VECTOR) for risk in every]


def on_a_tree():
    """A new one each time: pandas keeps up to 500 dead references to views of an index that lives on."""
    return lambda: fp.optimize(fp.ScenarioTree([-1, 0, 0, 1, 1, 2, 2], [1, *[0.5] * 6], TABLE[:7]), LEAST)


JOBS = {
    "a value": lambda: partial(fp.CVaR().value, TABLE, VECTOR),
    "a labelled value": lambda: partial(fp.CVaR().value, RETURNS, WEIGHTS),
    "contributions": measures,
    "rolling": lambda: partial(fp.CVaR().rolling, TABLE, window=50),
    "simplex": lambda: partial(fp.optimize, TABLE, LEAST),
    "active set": lambda: partial(fp.optimize, TABLE, fp.MinRisk(fp.Variance())),
    "parity": lambda: partial(fp.optimize, TABLE, fp.RiskBudget()),
    "barrier": on_a_tree,
    "GARCH": lambda: partial(fp.GARCH().fit, TABLE[:, 0]),
    "DCC": lambda: partial(fp.DCC().fit, TABLE[:, :2], workers=1),
    "paths": lambda: partial(fp.DCC().fit(TABLE).simulate_paths, 4, 2),
    "clusters": lambda: partial(fp.Scenarios(TABLE).reduce, 3),
    "a backtest": lambda: partial(fp.backtest, LEVELS[:20], VECTOR, periods_per_year=252),
    "a live strategy": lambda: live(STRATEGY),
    "a live policy": lambda: live(fp.CPPI(VECTOR), lag=1),
    "bad data": lambda: refused(partial(fp.CVaR().value, TABLE * np.inf)),
    "no solution": lambda: refused(partial(fp.optimize, TABLE, LEAST, constraints=fp.Bounds(0, 0.1))),
}
SLOW = ("contributions", "barrier", "DCC", "no solution")  # milliseconds a call


@pytest.mark.parametrize("name", JOBS)
def test_memory_is_flat(name):
    short, long = (60, 3000) if name in SLOW else (600, 100_000)
    assert growth(JOBS[name](), long if THOROUGH else short) < SMALLEST / 2


@pytest.mark.parametrize("leak", [object, partial(np.empty, 200)], ids=["Python", "NumPy"])
def test_the_least_leak_is_seen(leak):
    assert growth(lambda: ctypes.pythonapi.Py_IncRef(ctypes.py_object(leak())), 60) > SMALLEST / 2
