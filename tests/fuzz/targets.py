"""Each target gives bytes to a parser. Anything but an answer or a `FastportError` is a fault."""

import io
import warnings
import zipfile
from contextlib import ExitStack, suppress
from unittest.mock import patch

import numpy as np
import pandas as pd

import fastport as fp
from fastport.backtesting.options import OPTIONS, Options
from fastport.cli import source, specs, study
from fastport.cli.flags import Source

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
    table = reader([path, folder / "prices.csv"] if code >= 224 else path, **HINTS[code % 16])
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


def read_study(data, folder):
    """As far as the commands go before they compute. A path can only name a file that `furnish` wrote."""
    beside = specs.beside

    def confined(files, _):
        paths, known = beside(files, folder), [str(folder / name) for name in ("prices.csv", "returns.csv")]
        kept = [one if one in known else str(folder / "absent") for one in np.atleast_1d(paths).tolist()]
        return kept if isinstance(paths, list) else kept[0]

    found = study.parse_study(data, "study", folder)
    with ExitStack() as patches:
        for module in (specs, study):
            patches.enter_context(patch.object(module, "beside", confined))
        patches.enter_context(patch.object(source, "load_study", lambda path: found))
        patches.enter_context(patch.object(source, "load_sample", lambda name: PRICES))
        repr([found.strategies(), found.grid(), *map(found.section, study.SECTIONS)])
        Options(**{key: value for key, value in found.section("backtest").items() if key in OPTIONS})
        if "data" in found.content:
            source.load(Source(files=["study.toml"])).prices([])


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
    "text": read_file,
    "binary": read_file,
    "workbook": read_file,
    "study": read_study,
    "result": load_result,
}


def furnish(folder):
    PRICES.to_csv(folder / "prices.csv")
    PRICES.pct_change()[1:].to_csv(folder / "returns.csv")


def attempt(target, data, folder):
    with warnings.catch_warnings(action="ignore"), suppress(fp.FastportError):
        warnings.simplefilter("error", RuntimeWarning)
        TARGETS[target](data, folder)
