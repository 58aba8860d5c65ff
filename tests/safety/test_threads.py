"""Eight threads at once, and a forked child, get exactly the serial answers."""

import multiprocessing
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from threading import Barrier, RLock

import numpy as np
import pytest

import fastport as fp
from tests.safety.calls import CALLS, LEAST, PRICES, STRATEGY, THOROUGH, family
from tests.safety.outcomes import differences, numbers_in

THREADS = 8
FEW = [  # for the short form
    *("CVaR-2", "CVaR-4", "EVaR", "MAD", "EWMA", "GJR", "DCC", "Copula", "ClusteredTree"),
    *("optimize-3", "optimize-9", "optimize-10", "optimize-14", "optimize-15", "MaxHoldings"),
    *("ScenarioTree", "Strategy", "CPPI", "Gaps"),
]
NAMES = [name for name, call in CALLS.items() if not call.alone] if THOROUGH else FEW
PATIENCE = 600  # seconds: it turns a deadlock into a failure

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning", "ignore::fastport.DataWarning")


@pytest.fixture(autouse=True)
def restless():
    """Threads take turns far more often than they would."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(before)


@pytest.fixture
def others_take_turns(monkeypatch):
    """pandas changes the warning filters for a moment, and in threads may leave them so. Only ours race."""
    real, turn = warnings.catch_warnings, RLock()

    @contextmanager
    def in_turn(**options):
        with turn, real(**options) as caught:
            yield caught

    def catch_warnings(**options):
        return (real if sys._getframe(1).f_globals["__name__"].startswith("fastport") else in_turn)(**options)

    monkeypatch.setattr(warnings, "catch_warnings", catch_warnings)


def together(job):
    start = Barrier(THREADS)

    def run(number):
        start.wait(PATIENCE)
        return job(number)

    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(run, range(THREADS)))


def in_a_child(job):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(job()))
    child.start()
    sender.close()
    try:
        assert receiver.poll(PATIENCE)
        return receiver.recv()
    finally:
        child.kill()
        child.join()


def shared(name):
    return [call for call in family(CALLS[name]) if not call.alone]


@pytest.mark.usefixtures("others_take_turns")
@pytest.mark.parametrize("name", NAMES)
def test_threads_share_specifications_and_fits(name):
    """The threads get objects of their own making, so that they race to fill whatever is lazy."""
    for serial, call in zip(shared(name), shared(name), strict=True):
        expected, filters = serial(), list(warnings.filters)
        for found in together(lambda _, call=call: call()):
            assert differences(found, expected) == [], call.name
        assert warnings.filters == filters, call.name


def long_jobs():
    """Long enough that kernels overlap, and that the pools inside fastport start."""
    returns = np.random.default_rng(0).standard_t(5, (4000, 32)) / 100
    fit, prices = fp.DCC().fit(returns[:500, :4]), np.cumprod(1 + returns[:400, :10], axis=0)
    tree = fp.ClusteredTree([6, 6], method="random", arbitrage="ignore").fit(returns[:, :4]).forecast()
    return [
        lambda: fp.optimize(returns, LEAST),
        lambda: fp.optimize(returns, fp.MinRisk(fp.Variance())),
        lambda: fp.optimize(tree, LEAST, costs=0.001),
        lambda: fp.GARCH().fit(returns, workers=2).params,
        lambda: fit.simulate_paths(5000, 5, workers=2),
        lambda: fp.CVaR().rolling(returns, window=500),
        lambda: fp.Scenarios(returns).reduce(4),
        lambda: fp.backtest(prices, STRATEGY, window=250, costs=0.001, periods_per_year=252),
    ]


def test_threads_in_different_kernels_at_once():
    jobs = long_jobs()
    expected = [numbers_in(job()) for job in jobs]

    def run(first):
        order = np.roll(range(len(jobs)), first // 2)
        return [differences(numbers_in(jobs[k]()), expected[k]) for k in order]

    assert together(run) == [[[]] * len(jobs)] * THREADS


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_goes_on_where_its_parent_was():
    jobs = [*long_jobs(), *(CALLS[name] for name in NAMES)]
    expected = [numbers_in(job()) for job in jobs]
    live = STRATEGY.start(PRICES[:100])
    jobs.append(lambda: [live.update(bar) for _, bar in PRICES[100:].iterrows()])
    found = in_a_child(lambda: [numbers_in(job()) for job in jobs])
    expected.append(numbers_in(jobs[-1]()))
    assert [differences(*pair) for pair in zip(found, expected, strict=True)] == [[]] * len(jobs)


@pytest.mark.parametrize("strategy", [STRATEGY, fp.CPPI([0.5, 0.3, 0.2])], ids=["optimised", "policy"])
def test_a_shared_live_run_takes_or_refuses_each_bar_whole(strategy):
    levels = np.array(PRICES)
    live, serial = (fp.Live(levels[:60], strategy, costs=0.001) for _ in range(2))

    def feed(_):
        taken = 0
        for _ in range(200):
            with suppress(fp.DataError):
                live.update(levels[60])
                taken += 1
        return taken

    for _ in range(sum(together(feed))):
        serial.update(levels[60])
    assert repr(live) == repr(serial)
    assert differences(numbers_in(live), numbers_in(serial)) == []


def test_a_live_run_refuses_a_bar_from_inside_its_own_decision():
    runs = []

    def model(returns, horizon):
        for live in runs:
            with pytest.raises(fp.DataError, match="still taking"):
                live.update(PRICES.iloc[-1])
        return returns

    runs.append(fp.Strategy(LEAST, model=model).start(PRICES[:100]))
    assert runs[0].update(PRICES.iloc[100]).equals(STRATEGY.start(PRICES[:100]).update(PRICES.iloc[100]))
