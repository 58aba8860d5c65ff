"""Sound inputs of every form, from which the fuzzer starts."""

import bz2
import gzip
import inspect
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

import fastport as fp
from fastport.cli.specs import TYPES
from tests.fuzz.mutations import toml_of
from tests.fuzz.targets import DAYS, MEMBER, PRICES, opened

BOOKS = Path(__file__).parents[1] / "data" / "files"
BARS = pd.DataFrame({"Open": PRICES["A"], "High": 40.0, "Low": 5.0, "Close": PRICES["B"], "Volume": 1000})
LONG = PRICES.rename_axis(columns="Ticker").stack().to_frame("Close")
LAYOUTS = [PRICES, BARS, LONG, pd.concat({"Open": PRICES, "Close": PRICES}, axis=1), PRICES.mask(PRICES > 28)]
DATES = [
    *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%Y%m%d", "%b %d, %Y", "%a %d-%b-%y %I:%M %p", "20%dQ1"),
    *("%Y-%m-%d %H:%M:%S+01:00", "%Y-%m-%dT00:00:00.123456789Z", "%Y-%m-%d 02:30 Europe/Berlin", "20%d"),
    *("%Y年%m月%d日", "453%d.5", "17040672%d", "17040672%d000", "20%d01", "%Y-%m-%d 00:00-%d:00"),
]
TEXTS = [
    "Title in percent\n\nDatum;A;B\n;EUR;EUR\n21.03.2016;9.893,26;(1,5%)\n18.03.2016;€ 9,6;2-\nSumme;1;2\n",
    "Year,Month,Day,A\n2024,1,2,1.5\n2024,1,3,#N/A\n2024,1,4,-99.99\n\nYear,Month,Day,A\n2024,1,2,3\n",
    "Date,Time,A.Close,A.Volume,B.Close,B.Volume\n20240102,930,1,2,3,4\n20240102,931,1,2,3,4\n",
    "Date,A,,Date,B\n2024-01-02,1,,2024-01-03,2\n2024-01-03,1,,2024-01-04,2\n2024-01-04,1,,,\n",
    "Price,Close,Open\nTicker,A,A\nDate,,\n2024-01-02,1,2\n2024-01-03,1,2\n",
    '"A" "B"\r"2024-01-02" 1 2\r"2024-01-03" "1,000.5" 2\r',
    "2024-01-02 09:30,2,4,1,3\n2024-01-02 09:31,3,4,1,2\n2024-01-02 09:32,3,4,1,2\n",
    "no,date,symbol,ret\n1,2024-01-02,msft,0.1\n2,2024-01-03,MSFT.,-0.1\n3,2024-01-03,NA,-66\n",
]


def text(folder):
    texts = [PRICES.to_csv(), *TEXTS, *(PRICES[:4].to_csv(date_format=form) for form in DATES)]
    texts += [table.to_csv(sep=separator) for table in LAYOUTS for separator in ",\t"]
    files = [one.encode() for one in texts] + [TEXTS[0].encode(name) for name in ("utf-16", "cp1252")]
    return [bytes([code]) + data for data in files for code in (0, 16, 3, 11, 12, 224)]


def binary(folder):
    data = PRICES.to_csv().encode()
    files = [pack(data) for pack in (gzip.compress, bz2.compress, lzma.compress)]
    files += [pyarrow.compress(data, "zstd", asbytes=True), MEMBER + b"a.csv\n" + data]
    files.append(MEMBER + b"a.csv.gz\n" + files[0] + MEMBER + b"b.csv\n" + BARS.to_csv().encode())
    for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
            archive.writestr("a.csv", data)
        files.append(buffer.getvalue())
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as tar:
        tar.add(folder / "prices.csv", "é.csv")
    files.append(buffer.getvalue()[:3072])
    kinds = [PRICES.tz_localize("Europe/Berlin"), PRICES.to_period("D"), PRICES.set_axis(DAYS.date)]
    kinds += [PRICES.reset_index().astype(str), LONG.reset_index().astype({"Ticker": "category"})]
    for table in LAYOUTS + kinds:
        files.append(table.to_parquet(compression=None))
        arrow = pyarrow.table(table)
        with pyarrow.parquet.ParquetWriter(buffer := io.BytesIO(), arrow.schema, store_schema=False) as file:
            file.write(arrow)  # with pandas' notes as plain JSON only, where a mutation can reach them
            if hasattr(file, "add_key_value_metadata"):  # from pyarrow 17
                file.add_key_value_metadata(arrow.schema.metadata)
        files.append(buffer.getvalue())
    for k, table in enumerate([PRICES, PRICES.shift(freq="9h").tz_localize("Asia/Tokyo")]):
        fp.Store(path := folder / f"{k}.db").add(table)
        files.append(path.read_bytes())
    return [bytes([code]) + data for data in files for code in (0, 16, 224)]


def workbook(folder):
    files = []
    for table in LAYOUTS:
        with pd.ExcelWriter(buffer := io.BytesIO()) as book:
            table[:4].to_excel(book, sheet_name="A")
            table[:3].to_excel(book, sheet_name="B", startrow=1)
        members = opened(buffer.getvalue()).split(MEMBER)
        files.append(MEMBER.join(one for one in members if not one.startswith((b"xl/theme", b"docProps"))))
    files += [(BOOKS / "book.xls").read_bytes(), opened((BOOKS / "book.ods").read_bytes())]
    return [bytes([code]) + data for data in files for code in (0, 16)]


TABLE = {"type": "Returns", "file": "returns.csv"}
HALVES = {"A": 0.5, "B": 0.5}
REQUIRED = {
    "assets": ["A"],
    **dict.fromkeys(("weights", "risky", "benchmark", "coefficients", "views", "mean"), HALVES),
    **dict.fromkeys(("rate", "spread", "index", "price"), "A"),
    **dict.fromkeys(("returns", "market"), TABLE),
    **dict.fromkeys(("horizon", "count", "window", "maturity", "duration"), 5),
    **{"risk": "cvar", "objective": "min-cvar", "model": "ewma", "branching": [2, 2], "forecasts": [TABLE]},
    "cov": [[1, 0], [0, 1]],
}


FURTHER = {name: {"upper": 0.9} for name in ("Bounds", "Group", "Linear", "TradeBounds")} | {
    "Amounts": {"rule": {"type": "Bounds", "upper": 9}},
    "Box": {"relative": 0.1},
    "Combined": {"mean": "zero", "cov": {"type": "OAS"}},
    "Credit": {"equity": "A"},
    "Economy": {"assets": {"A": {"type": "Equity"}}},
    "Ellipsoid": {"radius": 1},
    "Exposure": {"loadings": {"A": "x", "B": "y"}, "upper": 0.9},
    "FactorCovariance": {"exposures": [[1], [2]], "factor_cov": [[1]], "specific_var": 1},
    "Leverage": {"gross": 2},
    "RiskFree": {"rate": 0},
    "ScenarioTree": {"parents": [-1, 0], "probabilities": [1, 1], "returns": [[0], [0.1]]},
    "Soft": {"rule": {"type": "Turnover", "limit": 0.1}, "price": 1},
    "Uncertainty": {"mean": {"type": "Box", "relative": 0.1}},
}


def study(folder):
    data = {"file": ["prices.csv"], "assets": ["A"], "start": 2024, "end": DAYS[5].date(), "dayfirst": True}
    economy = {"assets": {"A": {"type": "Equity"}, "B": {"type": "Bond", "rate": "B", "duration": 5}}}
    studies = [
        {"version": 1, "data": data, "strategy": "hrp"},
        {"data": {"file": "returns.csv", "returns": True, "percent": False, "missing": [0]}},
        {"data": {"sample": "indices", "assets": "A,B"}, "risk": {"weights": {"A": 1}}},
        {"strategies": {"a": {"objective": "min-cvar", "backtest": {"lag": 1}}, "b": {"weights": [1]}}},
        {"backtest": {"window": 3, "rebalance": [DAYS[4].date()], "gaps": "sell", "overlay": ["A"]}},
        {"grid": {"model": ["ewma", "dcc"], "lag": [0, 1], "risk": {"a": "mad"}}},
        {"optimize": {"forecast": {"type": "Economy", "market": TABLE, **economy}}},
    ]
    for name, kind in TYPES.items():
        needed = [
            key
            for key, one in inspect.signature(kind).parameters.items()
            if one.default is one.empty and one.kind != one.VAR_KEYWORD
        ]
        spec = {"type": name} | {key: REQUIRED.get(key, 0.1) for key in needed} | FURTHER.get(name, {})
        studies.append({"optimize": {"forecast": spec}})
    return list(map(toml_of, studies))


def commands(folder):
    problem = {
        "model": "ewma",
        "horizon": 2,
        "constraints": [{"type": "Bounds", "upper": 0.9}],
        "costs": 0.001,
    }
    held, runs = {"holdings": {"A": 1}, "window": 20}, {"window": 30, "rebalance": 5}
    studies = [
        {"optimize": {"objective": "min-variance", **problem, **held}},
        {
            "optimize": {
                "objective": "hrp",
                "forecast": {"type": "Moments", "mean": [0, 0.1], "cov": REQUIRED["cov"]},
            }
        },
        {"optimize": {"objective": "min-cvar", "forecast": TABLE}},
        {"frontier": {"risk": "variance", "points": 2, **problem}},
        {"risk": {"weights": HALVES, "method": "normal", "confidence": 0.9}},
        {"fit": {"model": "garch", "horizon": 2}},
        {"strategy": {"objective": "min-variance", **problem}, "backtest": runs},
        {"strategies": {"a": {"weights": HALVES, "backtest": {"lag": 1}}, "b": "hrp"}, "backtest": {}},
        {"strategy": {"type": "CPPI", "risky": HALVES}, "backtest": {"costs": {"type": "Charges"}}},
        {"strategy": "min-variance", "grid": {"window": [37, 38], "model": ["ewma"]}},
        {"strategy": {"weights": [1, 0]}, "grid": {"lag": {"a": 0}, "costs": [0.01]}},
    ]
    return list(map(toml_of, studies))


def result(folder):
    late = PRICES.mask(np.arange(16).reshape(8, 2) == 1)
    indexes = [DAYS, DAYS.tz_localize("Asia/Tokyo"), DAYS.to_period("D"), DAYS - DAYS[0], pd.Index(DAYS.date)]
    tables = [late.set_axis(index) for index in (*indexes, pd.RangeIndex(8), DAYS.strftime("%Y-%m-%d"))]
    tables += [late.to_numpy(), late.set_axis(pd.MultiIndex.from_product([["a"], [1, 2]]), axis=1)]
    files = []
    for table in tables:
        strategy = fp.Strategy(fp.MinRisk(fp.Variance(), 0.12))
        fp.backtest(table, strategy, window=2, on_failure="hold").save(folder / "input")
        files.append(opened((folder / "input").read_bytes()))
    return [*files, (folder / "input").read_bytes()]
