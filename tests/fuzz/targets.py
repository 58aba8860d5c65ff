"""Each target gives bytes to a parser. Anything but an answer or a `FastportError` is a fault."""

import io
import warnings
import zipfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import fastport as fp
from fastport.backtesting.options import OPTIONS, Options
from fastport.cli import backtest, fit, optimize, risk, source, specs, study, sweep
from fastport.cli.flags import Form, ProblemFlags, Runs, Source
from fastport.data.files.text import TextGrid

MEMBER = b"\n--member "
HINTS = [
    *({}, {}, {}, {"dayfirst": True}, {"dayfirst": False}, {"decimal": ","}, {"decimal": "."}),
    *({"duplicates": "last"}, {"missing": [0, "x"]}, {"column": "Open"}, {"sheet": 1}),
    *({"date_format": "%d/%m/%Y"}, {"date_format": "%Y-%m-%d %H:%M:%S%z"}, {"date_format": "%Y%m%d"}),
    *({"encoding": "latin-1"}, {"encoding": "utf-16"}),
]
DAYS = pd.bdate_range("2024-01-01", periods=8, name="Date")
PRICES = pd.DataFrame(np.linspace([10, 30], [20, 25], 8).round(2), DAYS, ["A", "B"])
PRICES.iloc[3] += 4
SAMPLE = pd.DataFrame(
    np.exp(np.random.default_rng(0).normal(0, 0.01, (40, 2)).cumsum(axis=0)),
    pd.bdate_range("2024-01-01", periods=40),
    ["A", "B"],
)
STUDY = Source(files=["study.toml"])


def opened(archive):
    """A zip archive without checksums and sizes, which would stop every mutation at the door."""
    with zipfile.ZipFile(io.BytesIO(archive)) as file:
        return b"".join(MEMBER + name.encode() + b"\n" + file.read(name) for name in file.namelist())


def closed(data):
    """The reverse of `opened`. Other bytes stay as they are."""
    if not data.startswith(MEMBER):
        return data
    members = dict(member.partition(b"\n")[::2] for member in data.split(MEMBER)[1:])
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        for name, content in members.items():
            file.writestr(zipfile.ZipInfo(name[:200].decode("latin-1").replace("\0", "") or "x"), content)
    return buffer.getvalue()


def read_file(data, folder):
    """The first byte chooses the reader and its options, and whether a second file is joined."""
    code, path = int.from_bytes(data[:1]), folder / "input"
    path.write_bytes(closed(data[1:]))
    reader = fp.read_returns if code & 16 else fp.read_prices
    read = partial(reader, [path, folder / "prices.csv"] if code >= 224 else path, **HINTS[code % 16])
    table = read()
    dates, values = table.index, table.to_numpy()
    assert isinstance(dates, pd.DatetimeIndex)
    assert dates.is_monotonic_increasing
    assert dates.is_unique
    assert table.columns.is_unique
    assert all(isinstance(label, str) for label in table.columns)
    assert values.size
    assert values.dtype == np.float64
    assert not (np.isinf(values) | (values < -1.0 if code & 16 else values <= 0.0)).any()
    str([dates[0], dates[-1]])
    return read, table


def read_text(data, folder):
    """pandas and NumPy must find the table that a look at each line finds."""
    read, table = read_file(data, folder)
    with patch.object(TextGrid, "body", return_value=None), suppress(fp.DataError):
        slowly = read()
        assert list(table) == list(slowly)
        assert table.index.equals(slowly.index)
        assert np.array_equal(table, slowly, equal_nan=True)


@contextmanager
def _study(data, folder):
    """The one that the commands will find. A path in it can only name a file that `furnish` wrote."""
    beside = specs.beside

    def confined(files, _):
        paths, known = beside(files, folder), [str(folder / name) for name in ("prices.csv", "returns.csv")]
        kept = [one if one in known else str(folder / "absent") for one in np.atleast_1d(paths).tolist()]
        return kept if isinstance(paths, list) else kept[0]

    found = study.parse_study(data, "study", folder)
    with (
        patch.object(specs, "beside", confined),
        patch.object(study, "beside", confined),
        patch.object(source, "load_study", lambda path: found),
        patch.object(source, "load_sample", lambda name: SAMPLE),
    ):
        yield found


def read_study(data, folder):
    """As far as the commands go before they compute."""
    with _study(data, folder) as found:
        repr([found.strategies(), found.grid(), *map(found.section, study.SECTIONS)])
        Options(**{key: value for key, value in found.section("backtest").items() if key in OPTIONS})
        if "data" in found.content:
            source.load(STUDY).prices([])


def run_study(data, folder):
    """The command for each of its sections."""
    commands = {
        "backtest": lambda form: backtest.run(STUDY, form, Runs(), None, None),
        "grid": lambda form: sweep.run(STUDY, form, Runs(), [], {"workers": 1}),
        "optimize": lambda form: optimize.run_optimize(STUDY, form, ProblemFlags(), None, {}, None),
        "frontier": lambda form: optimize.run_frontier(STUDY, form, ProblemFlags(), None),
        "risk": lambda form: risk.run(STUDY, form, {}),
        "fit": lambda form: fit.run(STUDY, form, {}),
    }
    with _study(data, folder) as found, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        for name in filter(commands.__contains__, found.content):
            commands[name](Form(json=len(data) % 3 == 1, csv=len(data) % 3 == 2))


def load_result(data, folder):
    """What loads must also give its tables."""
    (path := folder / "input").write_bytes(closed(data))
    result = fp.BacktestResult.load(path)
    with warnings.catch_warnings(action="ignore"):  # any number may stand in an array
        repr([result, result.returns, result.failures, result.events])
        for table in (result.summary, result.by_asset, result.drawdowns, result.by_year):
            with suppress(fp.FastportError):
                table()
    result.save(path)


TARGETS = {
    "text": read_text,
    "binary": read_file,
    "workbook": read_file,
    "study": read_study,
    "commands": run_study,
    "result": load_result,
}


def furnish(folder):
    PRICES.to_csv(folder / "prices.csv")
    SAMPLE.pct_change()[1:].to_csv(folder / "returns.csv")


def attempt(target, data, folder):
    with warnings.catch_warnings(action="ignore"), suppress(fp.FastportError):
        warnings.simplefilter("error", RuntimeWarning)
        TARGETS[target](data, folder)
