"""Reading a clean file, against pandas; and the time that the command's help takes."""

import subprocess
import sys
from time import perf_counter

import numpy as np
import pandas as pd
import pytest

import fastport as fp

SIZES = {"300 x 5": (300, 5, "D", 200), "8,000 x 20": (8000, 20, "D", 30), "2,500 x 500": (2500, 500, "D", 5)}
SIZES["1,500 x 8"] = (1500, 8, "D", 100)
SIZES["1,000,000 x 5"] = (1_000_000, 5, "min", 3)
READERS = {
    "fastport": fp.read_prices,
    "pandas, with dates": lambda path: pd.read_csv(path, index_col=0, parse_dates=True),
    "pandas, with no options": pd.read_csv,
}


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    found = {}
    for name, (rows, columns, step, _) in SIZES.items():
        values = 100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, (rows, columns)).cumsum(axis=0))
        table = pd.DataFrame(values.round(4), pd.date_range("2000", periods=rows, freq=step, name="Date"))
        table.add_prefix("T").to_csv(path := tmp_path_factory.mktemp("files") / "prices.csv")
        found[name] = path, table.to_numpy()
    return found


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("size", SIZES)
def test_a_clean_file(race, files, size, reader):
    path, values = files[size]
    race(
        f"Read {size}",
        reader,
        lambda: READERS[reader](path),
        lambda table: np.abs(table.filter(like="T").to_numpy() / values - 1).max(),
        1e-15,
        rounds=SIZES[size][-1],
    )


def test_the_help(note):
    started = perf_counter()
    subprocess.run([sys.executable, "-m", "fastport", "backtest", "--help"], check=True, capture_output=True)
    note("Seconds for backtest --help", perf_counter() - started)
