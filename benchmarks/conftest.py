"""Times each contender on one thread, and ends with the table of ratios."""

import platform
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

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
    "vectorbt",
]
RESULTS = defaultdict(dict)  # job -> contender -> (seconds, error)


@pytest.fixture(scope="session")
def prices():
    return fp.load_sample("stocks")


@pytest.fixture
def race(benchmark):
    """Time `run`, require ``error(answer) <= tolerance``, and record the median time over `per`."""

    def time(job, contender, run, error, tolerance, *, rounds, per=1):
        benchmark.group = job
        run()  # imports and compiles, so that the thread limit reaches every library
        with threadpool_limits(1):
            answer = benchmark.pedantic(run, rounds=rounds)
        missed = error(answer)
        assert missed <= tolerance, f"{contender} is off by {missed:.1e} on {job}"
        RESULTS[job][contender] = (benchmark.stats.stats.median / per, missed)

    return time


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
        ours = {name: seconds for name, (seconds, _) in contenders.items() if name.startswith("fastport")}
        write(f"\n{job:<48}{'ms':>10}{'error':>10}" + "".join(f"{'/ ' + name:>20}" for name in ours))
        for name, (seconds, missed) in contenders.items():
            ratios = "".join(f"{seconds / mine:>19,.2f}x" for mine in ours.values())
            write(f"  {name:<46}{1e3 * seconds:>10.4g}{missed:>10.0e}{'' if name in ours else ratios}")
