import dataclasses
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.covariance import ShrunkCovariance

import fastport as fp
from fastport.backtesting.sweeps.digest import fingerprint
from fastport.backtesting.sweeps.fields import with_changes

CVAR = fp.Strategy(fp.MinRisk(fp.CVaR(0.8)))
STRATEGIES = {
    "cvar": CVAR,
    "mix": [0.25] * 4,
    "cppi": fp.CPPI({"D": 1}),
    "own": lambda past, held: past.std() * 9,
}


def assert_as_serial(found, prices, strategies, **options):
    assert list(found) == list(strategies)
    for name, strategy in strategies.items():
        expected = fp.backtest(prices, strategy, **options)
        pd.testing.assert_series_equal(found[name].wealth, expected.wealth, check_exact=True)
        pd.testing.assert_frame_equal(found[name].weights, expected.weights, check_exact=True)


def test_threads_give_the_serial_results(prices):
    calls = []
    with ThreadPoolExecutor(3) as pool:
        found = fp.sweep(
            prices, STRATEGIES, window=20, lag=1, executor=pool, progress=lambda *a: calls.append(a)
        )
    assert_as_serial(found, prices, STRATEGIES, window=20, lag=1)
    assert calls == [(done, 4) for done in range(5)]
    assert list(found.summary()) == list(STRATEGIES)


def test_a_grid_of_keywords_and_fields(prices):
    objectives = {"mad": fp.MinRisk(fp.MAD()), "even": fp.EqualWeight()}
    found = fp.sweep(prices, CVAR, grid={"window": [20, 30], "objective": objectives}, costs=0.001, workers=1)
    assert list(found)[:2] == ["window=20, objective=mad", "window=20, objective=even"]
    expected = fp.backtest(prices, fp.Strategy(objectives["mad"]), window=30, costs=0.001)
    np.testing.assert_array_equal(found["window=30, objective=mad"].wealth, expected.wealth)
    found = fp.sweep(prices, {"cppi": STRATEGIES["cppi"]}, grid={"multiplier": [2, 4]}, workers=1)
    assert found["cppi, multiplier=4"].weights["D"].iloc[0] == pytest.approx(0.8)


def utility(aversion=1.0, confidence=0.8, decay=0.94, lower=0.1, upper=0.6, **more):
    objective, bounds = fp.MaxUtility(fp.CVaR(confidence, method="normal"), aversion), fp.Bounds(lower, upper)
    model = fp.Combined(mean=[0, 0.001, 0.002, 0.003], cov=fp.EWMA(decay))
    return fp.Strategy(objective, model=model, constraints=[bounds, fp.Budget(0.9)], **more)


@dataclasses.dataclass
class Tilt:
    power: float

    def __call__(self, past, held):
        return (sizes := past.std() ** self.power) / sizes.sum()


def least_variance(model):
    return fp.Strategy(fp.MinRisk(fp.Variance()), model=model)


@pytest.mark.parametrize(
    ("strategy", "point", "expected"),
    [
        (utility(), {"objective.aversion": 0.05}, utility(aversion=0.05)),
        (utility(), {"strategy.objective.aversion": 0.05}, utility(aversion=0.05)),
        (utility(), {"objective.risk.confidence": 0.6}, utility(confidence=0.6)),
        (utility(), {"model.cov.decay": 0.8}, utility(decay=0.8)),
        (utility(), {"constraints.0.upper": 0.3}, utility(upper=0.3)),
        (utility(upper={"A": 0.5}), {"constraints.0.upper.A": 0.2}, utility(upper={"A": 0.2})),
        (utility(), {"strategy.costs": 0.01}, utility(costs=0.01)),
        (utility(costs=0.0), {"strategy.costs.sell": 0.01}, utility(costs=fp.Costs(0, 0.01))),
        (utility(), {"objective.aversion": 0.05, "objective": utility(9, 0.6).objective}, utility(0.05, 0.6)),
        (fp.CPPI({"C": 0.5, "D": 0.5}), {"risky.D": 0.2}, fp.CPPI({"C": 0.5, "D": 0.2})),
        (Tilt(-1), {"power": 2}, Tilt(2)),
        (
            least_variance(ShrunkCovariance()),
            {"model.shrinkage": 0.9},
            least_variance(ShrunkCovariance(shrinkage=0.9)),
        ),
    ],
    ids=lambda one: " ".join(one) if isinstance(one, dict) else "",
)
def test_a_dotted_key_reaches_a_field(prices, strategy, point, expected):
    before = fp.backtest(prices, strategy, window=100).weights
    grid = {key: {"x": value} for key, value in point.items()}
    ((name, found),) = fp.sweep(prices, strategy, grid=grid, window=100).items()
    assert name == ", ".join(f"{key}=x" for key in point)
    assert found.weights.equals(fp.backtest(prices, expected, window=100).weights)
    assert not found.weights.equals(before)
    assert fp.backtest(prices, strategy, window=100).weights.equals(before)


def test_the_fields_of_one_object_change_together_and_a_label_may_have_a_dot():
    def changed(value, **paths):
        return with_changes(value, {path: (path, new) for path, new in paths.items()}, "strategy")

    assert changed(fp.Group(["A"], 0.1, 0.2), lower=0.5, upper=0.6) == fp.Group(["A"], 0.5, 0.6)
    assert changed(fp.Bounds(upper={"BRK.B": 1}), **{"upper.BRK.B": 0.5}) == fp.Bounds(upper={"BRK.B": 0.5})
    assert changed(fp.Arch(vol="APARCH", p=1), p=2, o=1) == fp.Arch(vol="APARCH", p=2, o=1)


def test_costs_are_what_is_paid_and_strategy_costs_what_the_optimiser_expects(prices):
    grid = {"costs": [0, 0.01], "strategy.costs": [0, 0.01]}
    found = fp.sweep(prices, utility(), grid=grid, window=100, workers=1)
    for paid in grid["costs"]:
        for expected in grid["strategy.costs"]:
            run = fp.backtest(prices, utility(costs=expected), window=100, costs=paid)
            assert found[f"costs={paid}, strategy.costs={expected}"].wealth.equals(run.wealth)
    assert len({run.wealth.iloc[-1] for run in found.values()}) == 4


def test_a_dotted_key_reaches_a_field_of_a_keyword(prices):
    grid, even = {"rebalance.width": [0.01], "costs.sell": [0.02]}, [0.25] * 4
    (found,) = fp.sweep(prices, even, grid=grid, rebalance=fp.Band(0.5), costs=fp.Costs(0.01)).values()
    expected = fp.backtest(prices, even, rebalance=fp.Band(0.01), costs=fp.Costs(0.01, 0.02))
    assert found.wealth.equals(expected.wealth)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (
            {"objective.aversoin": [1]},
            "grid['objective.aversoin']: strategy.objective, a MaxUtility, has no field 'aversoin'. Choose "
            "among 'risk' and 'aversion'.",
        ),
        ({"objectiv.aversion": [1]}, "The start of the grid's key 'objectiv.aversion' must be one of"),
        ({"constraints.2.upper": [1]}, "has no field '2'. Choose among '0' and '1'."),
        ({"objective.aversion.x": [1]}, "strategy.objective.aversion is 1.0, which has no fields."),
        ({"objective.__class__": [1]}, "has no field '__class__'"),
        ({"objective.": [1]}, "Drop that dot"),
        ({"costs.buy": [0.01]}, "grid['costs.buy']: costs is None, which has no fields. Set it first"),
        ({"objective.risk.confidence": [0.9, 2]}, "grid['objective.risk.confidence']: confidence must lie"),
        ({"horizon": [1], "strategy.horizon": [2]}, "both 'horizon' and 'strategy.horizon'"),
        ({"objective": [utility().objective, fp.HRP()], "objective.aversion": [1]}, "a HRP, has no field"),
        ({1: [1]}, "Each key of grid must be one of"),
    ],
)
def test_a_wrong_key_is_refused_before_any_run(prices, grid, message):
    calls = []
    with pytest.raises(fp.DataError) as caught:
        fp.sweep(prices, utility(), grid=grid, window=100, progress=lambda *done: calls.append(done))
    assert message in str(caught.value)
    assert calls == []


def test_on_local_cores_a_failure_or_a_crash_loses_no_other_run(prices):
    lock = threading.Lock()
    bad = {"raises": lambda *_: 1 / 0, "dies": lambda *_: os._exit(1), "stays": lambda *_: lock}
    with pytest.warns(fp.FitWarning, match="3 of 7 runs failed.*'raises': ZeroDivisionError"):
        found = fp.sweep(prices, bad | STRATEGIES, window=20, workers=2)
    assert_as_serial(found, prices, STRATEGIES, window=20)
    assert list(found.failures) == list(bad)
    assert found.summary().equals(fp.compare(dict(found), n_trials=7))
    with pytest.raises(KeyError, match="'raises' failed"):
        found["raises"]
    with pytest.raises(fp.DataError, match="window is missing"):
        fp.sweep(prices, {"cvar": CVAR})


def test_a_dask_worker_may_end_midway(prices, tmp_path):
    class Counted(pd.DataFrame):
        """Notes each process that unpickles it."""

        def __reduce_ex__(self, protocol):
            return noted, (pd.DataFrame(self),)

    def noted(frame):
        with (tmp_path / "arrivals").open("a") as file:
            print(os.getpid(), file=file)
        return Counted(frame)

    def slow(share, past, held):
        if (
            share == 3
            and past.index[-1].month == 4
            and not (tmp_path / "ended").exists()
            and os.getpid() != main
        ):
            (tmp_path / "ended").touch()
            os._exit(1)
        time.sleep(0.001)
        return past.std() * share

    main, strategies = os.getpid(), STRATEGIES | {share: partial(slow, share) for share in range(8)}
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(processes=True, **settings) as cluster, Client(cluster) as client:
        found = fp.sweep(Counted(prices), strategies, window=20, executor=client)
    assert (tmp_path / "ended").exists()
    assert_as_serial(found, prices, strategies, window=20)
    arrivals = [pid for pid in (tmp_path / "arrivals").read_text().split() if pid != str(main)]
    assert 2 <= len(arrivals) == len(set(arrivals))


def test_an_adaptive_cluster_may_start_without_workers(prices):
    settings = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, **settings) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        found = fp.sweep(prices, STRATEGIES, window=20, executor=client)
    assert_as_serial(found, prices, STRATEGIES, window=20)


def test_a_checkpoint_is_reused_only_while_nothing_changes(prices, tmp_path):
    def sweep(prices=prices, strategies=STRATEGIES, **options):
        return fp.sweep(
            prices, strategies, **{"window": 20, "workers": 1, "checkpoint": tmp_path / "c", **options}
        )

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(progress=interrupt)
    assert sweep().reused == ("cvar", "mix")
    assert_as_serial(again := sweep(prices.copy()), prices, STRATEGIES, window=20)
    assert again.reused == tuple(STRATEGIES)
    next((tmp_path / "c").iterdir()).write_bytes(b"PK")
    assert len(sweep().reused) == 3
    moved = prices.copy()
    moved.iloc[60, 2] *= 1 + 1e-15
    for changed in (
        moved,
        prices.shift(1, freq="D"),
        prices.tz_localize("UTC"),
        prices.rename(columns={"A": "Z"}),
    ):
        assert sweep(changed).reused == ()
    assert (
        sweep(window=21).reused == sweep(costs=prices / 1e5).reused == sweep(costs=prices / 2e5).reused == ()
    )
    others = {
        "cvar": fp.Strategy(fp.MinRisk(fp.CVaR(0.81))),
        "own": lambda past, held: past.std() * 8,
        "same": CVAR,
    }
    assert sweep(strategies=others).reused == ("same",)


SCRIPT = """
import functools, re, numpy as np, pandas as pd, fastport as fp, helpers
SCALE, TABLE = 1, pd.Series([1.0] * 500)
@functools.cache
def helper(x):
    return x * SCALE + 2
class Own:
    limit = 3
    def __init__(self):
        self.names = {"a", "b", "c"}
    def fit(self, returns):
        return helper(self.limit) + 4
def make(k):
    def decide(past, held, extra=5):
        import lazy
        return [helpers.weight(k) + TABLE[0] + lazy.SIZE for _ in held]
    return decide
constraints = fp.Bounds(np.linspace(0, 0.1, 500), 0.6)
value = make(7), fp.Strategy(fp.EqualWeight(), model=Own(), constraints=constraints), np.mean
"""


def test_a_fingerprint_follows_the_code_and_not_the_process(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def printed(script=SCRIPT, helper="def weight(k): return k", lazy="SIZE = 1"):
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        for name, text in (("helpers", helper), ("lazy", lazy)):
            (tmp_path / f"{name}.py").write_text(text)
            monkeypatch.delitem(sys.modules, name, raising=False)
        exec(script, names := {"__name__": "__main__"})
        return fingerprint(names["value"])

    changes = [
        "1, pd|2, pd",
        "[1.0] * 500|[1.0] * 499 + [2]",
        "+ 2|+ 3",
        "= 3|= 4",
        '"c"|"d"',
        "+ 4|- 4",
        "=5|=6",
    ]
    found = [
        printed(SCRIPT.replace(*change.split("|")))
        for change in [*changes, "(7)|(8)", "0.1, 5|0.11, 5", "mean|std"]
    ]
    found += [printed(helper="def weight(k): return -k"), printed(lazy="SIZE = 2"), printed()]
    assert len(set(found)) == len(found)
    code = f"{SCRIPT}\nfrom {fingerprint.__module__} import fingerprint\nprint(fingerprint(value))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == found[-1]


WRAPPERS = """
import functools, re, types, numpy as np, fastport as fp
def one(*_):
    return 1.0
def scaled(function, k):
    @functools.wraps(function)
    def wrapper(*arguments):
        return k * function(*arguments)
    return wrapper
class Scaled:
    def __init__(self, function, k):
        functools.update_wrapper(self, function)
        self.k = k
    def __call__(self, *arguments):
        return self.k * self.__wrapped__(*arguments)
"""
# Each sets `value` in a way that depends on K.
HIDDEN = {
    "closure": "value = scaled(one, K)",
    "closure under NumPy's name": "value = scaled(np.mean, K)",
    "closure under fastport's name": "value = scaled(fp.optimize, K)",
    "code under a library's name": "value = functools.wraps(np.mean)(lambda: K)",
    "attribute of a wrapper object": "value = Scaled(one, K)",
    "code of a wrapper object": "Scaled.__call__ = lambda self: K; value = Scaled(one, 1)",
    "partial": "value = functools.update_wrapper(functools.partial(one, K), one)",
    "attribute of a function": "one.k = K; value = one",
    "attribute of a wrapper": "value = scaled(np.mean, 1); value.k = K",
    "attribute of a cached function": "value = functools.cache(one); value.k = K",
    "a library's decorator": "value = np.errstate(divide=['ignore', 'raise'][K - 1])(one)",
    "single dispatch": "value = functools.singledispatch(one); value.register(int, lambda x: K)",
    "static call": "value = type('Own', (), {'__call__': staticmethod(lambda: K)})()",
    "cached call": "value = type('Own', (), {'__call__': functools.cache(lambda self: K)})()",
    "metaclass": "value = type('Meta', (type,), {'k': K})('Own', (), {})()",
    "a module that is passed on": "m = types.ModuleType('own'); m.k = K; value = m, lambda module: module.k",
    "one of two lambdas again": "both = lambda: 1, lambda: 2; value = both, both[K - 1]",
    "a ufunc or a pattern": "value = [np.exp, re.compile('a')][K - 1]",
}


@pytest.mark.parametrize("line", HIDDEN.values(), ids=HIDDEN)
def test_a_fingerprint_sees_behind_wrappers(line):
    def printed(k):
        exec(WRAPPERS + line.replace("K", str(k)), names := {"__name__": "__main__"})
        return fingerprint(names["value"])

    assert printed(1) == printed(1) != printed(2)


def test_a_compiled_function_goes_by_its_source():
    def compiled(function):
        wrapper = type("Dispatcher", (), {"__module__": "numba.core.registry"})()
        wrapper.__wrapped__, wrapper.lock = function, threading.Lock()
        return fingerprint(wrapper)

    assert compiled(lambda: 1) == compiled(lambda: 1) != compiled(lambda: 2)


def test_a_checkpoint_is_run_again_when_a_wrapper_changes(prices, tmp_path):
    exec(WRAPPERS, names := {"__name__": "__main__"})
    strategy, found = names["Scaled"](lambda past, held: np.full(4, 0.25), 1.0), []
    for strategy.k in (1.0, 0.5, 1.0):
        runs = fp.sweep(prices, {"own": strategy}, window=100, checkpoint=tmp_path)
        found.append((runs.reused, runs["own"].weights.iloc[0, 0]))
    assert found == [((), 0.25), ((), 0.125), (("own",), 0.25)]


EDITS = """
import sys, warnings, numpy as np, fastport as fp
def edit(*_):
    with open(fp.__file__, "a") as file:
        file.write("# another release\\n")
def sweep(progress=False):
    with warnings.catch_warnings(record=True) as caught:
        runs = fp.sweep(np.ones((5, 2)), {"a": [0.5, 0.5]}, checkpoint="kept", progress=progress)
    print(len(runs.reused), any("Restart Python" in str(one.message) for one in caught))
fp.sweep
"""


def test_a_checkpoint_is_run_again_when_fastports_own_code_changes(tmp_path):
    """Also when the files change under a process, which goes on with the code that it has loaded."""
    shutil.copytree(Path(fp.__file__).parent, tmp_path / "fastport")

    def process(steps):
        printed = subprocess.check_output([sys.executable, "-c", EDITS + steps], cwd=tmp_path, text=True)
        return printed.splitlines()

    assert process("sweep(); sweep(); edit(); sweep()") == ["0 False", "1 False", "0 True"]
    assert process("sweep(progress=edit)") == ["0 True"]
    assert process("edit(); sweep()") == ["0 True"]
    assert len(list((tmp_path / "kept").iterdir())) == 1
    assert process("sweep(); sweep()") == ["0 False", "1 False"]


@pytest.mark.parametrize(
    ("strategies", "options", "message"),
    [
        (CVAR, {}, "must map names"),
        (STRATEGIES, {"windows": 5}, "Each further keyword must be one of 'window'"),
        (STRATEGIES, {"lag": -1}, "lag must be"),
        (STRATEGIES, {"grid": {"horizon": [1]}}, "Each key of grid, for 'mix',"),
        (CVAR, {"grid": {"window": 5}}, "must list"),
        (CVAR, {"grid": {"window": [5, 5]}}, "one name"),
        (CVAR, {"grid": {"window": [5]}, "window": 5}, "both"),
        (CVAR, {"grid": {"window": range(1, 1001), "lag": range(1000)}}, "1,000,000 runs"),
        (STRATEGIES, {"executor": "dask"}, "executor must be"),
        (STRATEGIES, {"checkpoint": __file__}, "must be a folder"),
    ],
)
def test_bad_arguments(prices, strategies, options, message):
    with pytest.raises(fp.DataError, match=message):
        fp.sweep(prices, strategies, **options)
