import json

import pandas as pd
import pytest

import fastport as fp
from fastport.data.files.hints import Hints
from fastport.data.reading import read

FILES = ["48_Industry_Portfolios.CSV", "Binance_BTCUSDT_d.csv", "TLT.xlsx", "bloomberg_PLTR.csv"]
FILES += ["dax_semicolon.csv", "ecb_eurofxref-hist.csv", "fred_DGS10.csv", "intraday_EA_15m.csv"]
FILES += ["investing_sp500.csv", "long_stocks.csv", "nasdaq_HistoricalQuotes.csv", "stooq_nkx_d.csv"]
FILES += ["yahoo_null_rows.csv", "yfinance_three_tickers.csv"]


@pytest.mark.parametrize("name", FILES)
def test_a_downloaded_file_reads_with_no_options(reference, name):
    answers = json.loads((reference / "files/expected.json").read_text())["files"]
    assert sorted(answers) == sorted(FILES)
    expected, path = answers[name], reference / "files" / name
    returns = expected["holds"] == "returns"
    table = fp.read_returns(path) if returns else fp.read_prices(path)
    assert len(table) == expected.get("distinct_dates", expected["dated_rows"])
    assert list(table.index[[0, -1]]) == [pd.Timestamp(expected[end + "_date"]) for end in ("first", "last")]
    if len(expected["assets"]) > 1:
        assert list(table.columns) == expected["assets"]
    else:
        assert list(table.columns) in (expected["assets"], [path.stem])
        facts = read(path, Hints())[1][0].facts
        assert facts.get("column", table.columns[0]) == expected["price_column"]
    for label, asset in zip(table.columns, expected["assets"], strict=True):
        found, series = table[label].dropna(), expected["series"][asset] or {"values": 0}
        assert len(found) == series["values"]
        for end, place in (("first", 0), ("last", -1)) if len(found) else ():
            assert found.index[place] == pd.Timestamp(series[end + "_date"])
            assert found.iloc[place] == series[end + "_value"] / (100 if returns else 1)


@pytest.mark.parametrize("name", ["etfs/etf8_2007_2025.csv.gz", "sp500/stocks.csv.gz", "fx/ecb_daily.csv.gz"])
def test_a_clean_file_reads_as_pandas_reads_it(reference, name):
    path = reference / "public" / name
    expected = pd.read_csv(path, index_col=0, parse_dates=True).astype(float).sort_index()
    pd.testing.assert_frame_equal(fp.read_prices(path), expected)
