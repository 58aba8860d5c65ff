import bz2
import datetime
import gzip
import io
import lzma
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastport as fp
from fastport.core import extras
from fastport.data import reading
from fastport.data.files import sources
from fastport.data.files.hints import Hints


def same(got, expected):
    got.index = got.index.as_unit(expected.index.unit)
    pd.testing.assert_frame_equal(got, expected, check_names=False, check_freq=False, rtol=1e-15)


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", data)
        archive.writestr("__MACOSX/._prices.csv", "junk")
    return buffer.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    zipped,
    lambda data: pa.compress(data, "zstd", asbytes=True),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_files_whatever_their_name(read, prices, pack, monkeypatch):
    packed = pack(prices.to_csv().encode())
    same(read(packed), prices)
    monkeypatch.setattr(sources, "UNCOUNTED", 100)
    same(read(packed), prices)
    with pytest.raises(fp.DataError, match="cannot be unpacked"):
        read(packed[:-200])


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_the_limit_counts_the_unpacked_size_before_it_takes_the_memory(read, pack, monkeypatch):
    packed = pack(b"1,2\n" * 10**7) if pack not in (bz2.compress, lzma.compress) else pack(b"1" * 10**6) * 40
    monkeypatch.setattr(sources, "MOST_BYTES", 3 * 10**7)
    monkeypatch.setattr(sources, "UNCOUNTED", 10**5)
    tracemalloc.start()
    with pytest.raises(fp.DataError, match="over the limit of 1 GiB"):
        read(packed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5e7


def test_a_long_file_that_would_make_a_vast_table_is_refused(read):
    days = pd.date_range("2000", periods=20_000).strftime("%Y-%m-%d")
    with pytest.raises(fp.DataError, match="20,000 rows and 20,000 columns"):
        read("date,ticker,close\n" + "".join(f"{day},T{k},1\n" for k, day in enumerate(days)))


def test_a_folder_a_list_or_an_archive_of_one_file_for_each_ticker(tmp_path, prices):
    (folder := tmp_path / "bars").mkdir()
    prices.iloc[:10, 1] = np.nan
    pd.DataFrame({"Open": 1.0, "Close": prices["A"]}).tz_localize("Europe/Berlin").to_csv(folder / "A.csv.gz")
    prices["B"].dropna().to_csv(folder / "B.CSV", header=["Close"])
    prices["C"].to_frame("Adj Close").to_parquet(folder / "C.parquet")
    prices[["D"]].to_excel(folder / "more.xlsx")
    files = sorted(folder.iterdir())
    for name in ("README.txt", ".hidden.csv", "~$more.xlsx", "plot.png"):
        (folder / name).write_text("not a table")
    for path in (folder, files, iter(files)):
        same(fp.read_prices(path), prices)
    prices["A"].to_csv(folder / "A.csv")
    files[0].unlink()
    for kind in ("zip", "gztar"):
        same(fp.read_prices(shutil.make_archive(tmp_path / "all", kind, folder)), prices)


def test_files_of_several_periods_join_unless_they_disagree(tmp_path, prices):
    paths = [tmp_path / "old.csv", tmp_path / "new.csv"]
    prices[:70].to_csv(paths[0])
    prices[60:].to_csv(paths[1])
    same(fp.read_prices(paths), prices)
    (2 * prices[60:]).to_csv(paths[1])
    with pytest.raises(fp.DataError, match="new.csv': the date 2024-03-25 is on .*old.csv' too"):
        fp.read_prices(paths)
    prices.shift(freq="1h").tz_localize("UTC").to_csv(paths[1])
    with pytest.raises(fp.DataError, match="new.csv' has a time zone and .*old.csv' has none"):
        fp.read_prices(paths)


def test_only_a_local_path_is_taken(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, 0, None, "a\0b", [], [3], "", b"a"):
        with pytest.raises(fp.DataError, match="path of a"):
            fp.read_prices(path)


def test_a_large_file_is_exact_and_is_read_by_its_content(tmp_path):
    values = np.random.default_rng(0).uniform(1, 2, (100_000, 2))
    table = pd.DataFrame(values, pd.date_range("2024", periods=len(values), freq="min"), ["A", "B"])
    table.to_csv(path := tmp_path / "plain.gz", compression=None)
    pd.testing.assert_frame_equal(fp.read_prices(path), table, check_exact=True, check_freq=False)
    with path.open("a") as file:
        file.write("2025-01-01,1.5,oops\n")
    with pytest.raises(fp.DataError, match="line 100002: 'oops'"):
        fp.read_prices(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda table, path: table.to_parquet(path),
        lambda table, path: table.reset_index().astype({"index": str}).to_parquet(path),
        lambda table, path: table.set_axis(table.index.date).to_parquet(path),
        lambda table, path: table.to_period("D").to_parquet(path),
        lambda table, path: pl.from_pandas(table.reset_index()).write_parquet(path),
        lambda table, path: pd.concat({"Open": 2 * table, "Close": table}, axis=1).to_parquet(path),
        lambda table, path: table.stack().rename_axis(["date", "ticker"]).to_frame("close").to_parquet(path),
    ],
)
def test_parquet(tmp_path, prices, write):
    prices.iloc[5, 1] = np.nan
    write(prices, tmp_path / "prices")
    same(fp.read_prices(tmp_path / "prices"), prices)


def test_parquet_keeps_its_zone_and_damage_is_named(read, prices):
    zoned = prices.shift(freq="16h").tz_localize("America/New_York")
    same(read(zoned.to_parquet()), zoned)
    with pytest.raises(fp.DataError, match="not a sound Parquet file"):
        read(zoned.to_parquet()[:-50])


def test_the_sheets_of_a_workbook(tmp_path, prices):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
        prices.to_excel(book, sheet_name="Prices", startrow=3, startcol=2)
        (2 * prices).to_excel(book, sheet_name="Doubled")
    same(fp.read_prices(path), prices)
    for sheet in ("Doubled", 2):
        same(fp.read_prices(path, sheet=sheet), 2 * prices)
    with pytest.raises(fp.DataError, match="no sheet 'Other'.*'About', 'Prices' and 'Doubled'"):
        fp.read_prices(path, sheet="Other")
    with pd.ExcelWriter(path) as book:
        for ticker in prices:
            pd.DataFrame({"Open": 1.5, "Close": prices[ticker]}).to_excel(book, sheet_name=ticker)
    same(fp.read_prices(path), prices)
    pd.concat({"Open": 2 * prices, "Close": prices}, axis=1).to_excel(path)  # with merged cells
    same(fp.read_prices(path), prices)


@pytest.mark.parametrize("name", ["book.xls", "book.ods"])
def test_workbooks_that_libreoffice_wrote(name):
    """A hidden sheet and an empty one come first. The prices have a title, formulas, errors and a total."""
    table, (part,) = reading.read(path := Path(__file__).with_name(name), Hints())
    np.testing.assert_array_equal(table.T, [[10.5, 21, 1234.5, 11], [20, np.nan, np.nan, 22]])
    assert table.index.equals(pd.date_range("2024-01-02", periods=4))
    assert part.notes == ["Sheets left out: 'Empty', 'Minutes' and 'Stamps'."]
    assert str(fp.read_prices(path, sheet="Minutes").index[-1]) == "2024-01-02 09:32:00"
    returns = fp.read_returns(path, sheet="Stamps")["A"]
    assert (str(returns.index[0]), returns.tolist()) == ("2024-01-02 09:30:07", [-0.01, 0, 0.01])
    with pytest.raises(fp.DataError, match="sheet 'Empty' has no table"):
        fp.read_prices(path, sheet="Empty")


def workbook(*rows, far=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if far:
        book.active[far] = 1
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_numbers_and_text_in_one_sheet(read):
    rows = [datetime.date(2024, 1, 2), 1.234], ["13/01/2024", "1,5"], [45310, "#N/A"]
    np.testing.assert_array_equal(read(workbook(["Date", "A"], *rows))["A"], [1.234, 1.5, np.nan])


def test_a_sheet_may_only_show_its_decimals_as_percent(read):
    with pytest.raises(fp.DataError, match="percent or decimal"):
        read(workbook(["Date", "A (%)"], ["2024-01-02", 0.01], ["2024-01-03", -0.02]), fp.read_returns)


@pytest.mark.parametrize("far", ["XFD1048576", "ZZ100000"])
def test_a_small_workbook_of_a_vast_area_is_refused(read, far):
    with pytest.raises(fp.DataError, match="limit of 50,000,000 cells"):
        read(workbook(["Date", "A"], ["2024-01-02", 1], far=far))


def test_a_missing_extra_gives_its_command(read, prices, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    for content in (workbook(["Date"]), prices.to_parquet()):
        with pytest.raises(ImportError, match=r'pip install "fastport\[files\]"'):
            read(content)
