import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fastport as fp
from fastport.backtesting.sweeps.digest import fingerprint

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
rules = fp.Bounds(np.linspace(0, 0.1, 500), 0.6)
value = make(7), fp.Strategy(fp.EqualWeight(), model=Own(), constraints=rules), np.mean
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
