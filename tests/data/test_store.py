import datetime
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastport as fp


@pytest.fixture
def store(tmp_path, prices):
    made = fp.Store(tmp_path / "a ?#%20 store.db")
    made.add(prices)
    return made


def same(got, expected):
    pd.testing.assert_frame_equal(got, expected, check_exact=True, check_freq=False, check_names=False)


def test_prices_come_back_exactly_by_ticker_and_date(store, prices):
    same(store.read(), prices)
    same(fp.read_prices(store.path), prices)
    same(store.read(["C", "A"], start="2024-02", end="2024-03"), prices.loc["2024-02":"2024-03", ["C", "A"]])
    same(store.read("B", start=1500, end=datetime.date(2024, 1, 3)), prices[["B"]][:3])
    assert store.tickers().loc["D"].tolist() == [*prices.index[[0, -1]], 120]


def test_adding_twice_changes_nothing(store, prices):
    before = Path(store.path).read_bytes()
    assert store.add(prices * (1 + 2e-16)).sum().tolist() == [0, 480, 0]
    assert Path(store.path).read_bytes() == before


def test_a_conflict_is_reported_and_replaced_only_on_request(store, prices):
    changed = prices.copy()
    changed.insert(0, "new", 1.0)
    changed.loc["2024-01-03", "C"] = 7.5
    with pytest.raises(
        fp.DataError, match=r"1 of those given.*'C' on 2024-01-03 \(.* stored, 7.5 given.*replace=True"
    ):
        store.add(changed)
    same(store.read(), prices)
    assert store.add(changed, replace=True).sum().tolist() == [120, 479, 1]
    same(store.read(changed.columns), changed)


def test_a_gap_is_not_stored_and_erases_nothing(store, prices):
    assert store.add(prices.mask(prices > 50).assign(E=np.nan), replace=True)["replaced"].sum() == 0
    same(store.read(), prices)


def test_tickers_stay_text(tmp_path, prices):
    names = ["a'b", "'); DROP TABLE prices; --", "007", "NA"]
    (store := fp.Store(tmp_path / "s.db")).add(prices.set_axis(names, axis=1))
    same(store.read(names[::-1]), prices.set_axis(names, axis=1)[names[::-1]])


def test_time_zones(tmp_path, store, prices):
    assert store.add(prices.tz_localize("Asia/Tokyo"))["added"].sum() == 0  # the same days
    zoned = prices.shift(freq="16h").tz_localize("America/New_York")
    with pytest.raises(fp.DataError, match="the store has none"):
        store.add(zoned)
    (other := fp.Store(tmp_path / "zoned.db")).add(zoned)
    assert other.add(zoned.tz_convert("UTC"))["added"].sum() == 0
    same(other.read(end="2024-01-02"), zoned[:2])
    with pytest.raises(fp.DataError, match="prices has none"):
        other.add(prices)


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="it cannot use the zones of dateutil 4")
def test_a_zone_of_dateutil_keeps_its_name(tmp_path, prices):
    zoned = prices.shift(freq="16h").tz_localize("America/New_York")
    (store := fp.Store(tmp_path / "zoned.db")).add(zoned.tz_convert("dateutil/America/New_York"))
    same(store.read(), zoned)


KILLED = """
import os, sys, numpy as np, pandas as pd, fastport as fp
from fastport.data import store
stored = store._stored
store._stored = lambda db, ticker, times: os._exit(9) if ticker == "last" else stored(db, ticker, times)
dates = pd.date_range("2024", periods=200_000, freq="h")
fp.Store(sys.argv[1]).add(pd.DataFrame(1.0, dates, ["A", "new", "last"]), replace=True)
"""


def test_a_process_that_dies_midway_leaves_no_trace(tmp_path, store, prices):
    size = Path(store.path).stat().st_size
    assert subprocess.run([sys.executable, "-c", KILLED, store.path]).returncode == 9
    assert Path(store.path).stat().st_size > 10 * size  # half of the import had reached the file
    same(fp.read_prices(store.path), prices)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path / "first.db"]).returncode == 9
    first = fp.Store(tmp_path / "first.db")
    assert first.tickers().empty
    first.add(prices)
    same(first.read(), prices)


def test_writers_take_turns(tmp_path, prices):
    store = fp.Store(tmp_path / "s.db")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: store.add(prices[name]), prices))
    same(store.read(list("ABCD")), prices)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 2", "schema version 2.*Upgrade"),
        ("PRAGMA application_id = 0", "not a price store"),
        ("DROP TABLE prices", "cannot be used as a store"),
    ],
)
def test_another_schema_is_refused_and_left_alone(store, prices, statement, message):
    with closing(sqlite3.connect(store.path)) as db:
        db.execute(statement)
    before = Path(store.path).read_bytes()
    for call in (store.read, store.tickers, lambda: store.add(prices)):
        with pytest.raises(fp.DataError, match=message):
            call()
    assert Path(store.path).read_bytes() == before


def test_bad_arguments(tmp_path, store, prices):
    (tmp_path / "text.csv").write_text("Date,A\n" * 100)
    calls = {
        "no ticker 'c'. The nearest is 'C'": lambda: store.read("c"),
        "start must be a date": lambda: store.read(start="01/02/2024"),
        "no price of those tickers": lambda: store.read(start="2030"),
        "dates as its index": lambda: store.add(prices.to_numpy()),
        "ticker as text": lambda: store.add(prices.set_axis(range(4), axis=1)),
        "must be positive": lambda: store.add(-prices),
        "unable to open": fp.Store(tmp_path / "absent.db").read,
        "not a database": lambda: fp.Store(tmp_path / "text.csv").add(prices),
    }
    for message, call in calls.items():
        with pytest.raises(fp.DataError, match=message):
            call()
    assert not (tmp_path / "absent.db").exists()


def test_a_store_of_version_1_still_opens(tmp_path):
    store = fp.Store(shutil.copy(Path(__file__).with_name("store-1.db"), tmp_path))
    dates = pd.to_datetime(["2024-01-02 16:00", "2024-07-02 16:00"]).tz_localize("America/New_York")
    same(store.read(), pd.DataFrame({"A": [1.5, 2.5], "a'b": [np.nan, 0.1]}, dates))
