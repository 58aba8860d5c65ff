"""Times each contender on one thread, and ends with the table of ratios."""

import platform
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastport as fp
from fastport._kernels import simd

PACKAGES = [
    "fastport",
    "numpy",
    "pandas",
    "cvxopt",
    "highspy",
    "skfolio",
    "PyPortfolioOpt",
    "riskfolio-lib",
    "daqp",
    "piqp",
    "clarabel",
    "riskparityportfolio",
    "vectorbt",
    "bt",
    "arch",
    "scivol",
    "multiarch",
    "scikit-learn",
    "faiss-cpu",
]
# A shared machine's speed drifts. So every job is run in several laps, and ratios are taken within a lap.
LAPS = 5
RESULTS = defaultdict(dict)  # job -> contender -> [(seconds, error) for each lap]
NOTES = defaultdict(list)


@pytest.fixture(scope="session")
def prices():
    return fp.load_sample("stocks")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.callspec.params.get("race", item.callspec.params.get("note")))


@pytest.fixture(params=range(LAPS), ids="lap{}".format)
def race(benchmark):
    """Time `run`, require ``error(answer) <= tolerance``, and record the median time over `per`."""

    def time(job, contender, run, error, tolerance, *, rounds, per=1, warm=True):
        benchmark.group = job
        if warm and contender not in RESULTS[job]:
            run()  # imports and compiles, so that the thread limit reaches every library
        with threadpool_limits(1):
            answer = benchmark.pedantic(run, rounds=rounds)
        missed = error(answer)
        assert missed <= tolerance, f"{contender} is off by {missed:.1e} on {job}"
        RESULTS[job].setdefault(contender, []).append((benchmark.stats.stats.median / per, missed))

    return time


@pytest.fixture(params=range(LAPS), ids="lap{}".format)
def note():
    """Record a figure that is no race."""
    return lambda name, value: NOTES[name].append(value)


def _processor():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].split(": ")[1] if names else platform.machine()


def pytest_terminal_summary(terminalreporter):
    write = terminalreporter.write_line
    terminalreporter.section("peer's time over fastport's (below 1: the peer wins)")
    write(f"{_processor()}, one thread, {simd.current()} path, Python {platform.python_version()}")
    write(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    for job, contenders in RESULTS.items():
        laps = {name: np.array(results).T for name, results in contenders.items()}
        ours = [name for name in laps if name.startswith("fastport")]
        write(f"\n{job:<46}{'ms':>10}{'error':>8}" + "".join(f"{'over ' + name:>28}" for name in ours))
        for name, (seconds, missed) in laps.items():
            ratios = "" if name in ours else "".join(f"{_ratio(seconds, laps[mine][0]):>28}" for mine in ours)
            write(f"  {name:<44}{1e3 * np.median(seconds):>10.5g}{missed.max():>8.0e}{ratios}")
    for name, values in NOTES.items():
        write("\n{}: {:.4g} ({:.4g} to {:.4g})".format(name, *np.quantile(values, [0.5, 0, 1])))


def _ratio(theirs, ours):
    """The median over the laps, and the range."""
    ratios = [peer / mine for peer, mine in zip(theirs, ours, strict=False)]
    return "{:.4g}x ({:.4g} to {:.4g})".format(*np.quantile(ratios, [0.5, 0, 1]))
