import gzip

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from fastport.data import files

CLEAN = "Date,A,B\n2024-01-02,10,20.5\n2024-01-03,11,21\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        (tmp_path / "prices.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return fp.read_prices(tmp_path / "prices.csv")

    return write_and_read


def test_a_saved_table_comes_back_exactly_and_sorted(read, prices):
    got = read(prices.sample(frac=1, random_state=0).to_csv())
    np.testing.assert_array_equal(got, prices)
    assert list(got.index) == list(prices.index)
    assert list(got.columns) == list("ABCD")


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff" + CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\n\n") + ",,\n",
        CLEAN.replace("20.5", '"20.5"').strip(),
        CLEAN.replace("-", "/"),
        CLEAN.replace("-", ""),
    ],
)
def test_harmless_differences_change_nothing(read, content):
    pd.testing.assert_frame_equal(read(content), read(CLEAN))


def test_gaps_stay_gaps_and_tickers_stay_text(read):
    got = read("Date,NA,OPEN,LOW,007\n2024-01-02,1,,3,NaN\n2024-01-03,null,2,#N/A,4\n")
    assert list(got.columns) == ["NA", "OPEN", "LOW", "007"]
    np.testing.assert_array_equal(got, [[1, np.nan, 3, np.nan], [np.nan, 2, np.nan, 4]])


def test_stamps_across_a_change_of_clocks_are_in_utc(read):
    got = read("Date,A\n2024-03-08 16:00:00-05:00,1\n2024-03-11 16:00:00-04:00,2\n")
    assert [stamp.isoformat() for stamp in got.index] == [
        "2024-03-08T21:00:00+00:00",
        "2024-03-11T20:00:00+00:00",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("11", "0"), "line 3 .*2024-01-03.*'0' for 'A' is not a positive"),
        (CLEAN.replace(",21", ",-21"), "line 3.*'-21' for 'B'"),
        (CLEAN.replace(",21", ",inf"), "line 3.*'inf' for 'B'"),
        (CLEAN.replace(",21", ',"2,1"'), "line 3.*'2,1' for 'B' is not a number"),
        (CLEAN.replace("11,21", "nan,-1"), "'-1' for 'B'"),
        (CLEAN.replace("01-03", "01-02"), "line 3: the date 2024-01-02 is on line 2 too"),
        (CLEAN.replace("2024-01-03", "01/03/2024"), "line 3: '01/03/2024' is not a valid date"),
        (CLEAN.replace("01-03", "02-30"), "not a valid date"),
        (CLEAN.replace("2024-01-03", "today"), "not a valid date"),
        (CLEAN.replace("01-03", "01-03 10:00Z"), "line 3.*UTC offset"),
        (CLEAN.replace(",21", ""), "line 3: 2 columns, where the header has 3"),
        (CLEAN.replace(",21", ",21,5"), "line 3: 4 columns"),
        (CLEAN.replace("B", "A"), "repeats the label 'A'"),
        (CLEAN.replace("B", ""), "no name for column 3"),
        (CLEAN.replace("A,B", "Close,Volume"), "one asset's fields"),
        (CLEAN.replace(",", ";"), "single column.*commas"),
        (CLEAN.partition("\n")[2], "no header"),
        ("Date,A\n", "no prices"),
        ("", "is empty"),
        (CLEAN.encode("utf-16"), "not UTF-8"),
        (gzip.compress(CLEAN.encode(), mtime=0), "Unpack"),
        pytest.param("x" * 2**21, "line over the limit", id="endless line"),
        pytest.param('Date,"A\n' + "1,2\n" * 50_000, "quotes", id="open quote"),
    ],
)
def test_a_bad_file_is_named_with_its_line_and_cure(read, content, message):
    with pytest.raises(fp.DataError, match=f"prices.csv.*{message}"):
        read(content)


def test_the_size_limit_comes_before_reading(read, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 10)
    with pytest.raises(fp.DataError, match="over the limit of 1 GiB"):
        read(b"\xff" * 11)


def test_only_a_path_to_a_file_is_taken(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, 0, None, "a\0b"):
        with pytest.raises(fp.DataError, match="path of a"):
            fp.read_prices(path)


def test_a_real_file_reads_as_pandas_reads_it(read, reference):
    path = reference / "public/etfs/etf8_2007_2025.csv.gz"
    expected = pd.read_csv(path, index_col=0, parse_dates=True)
    pd.testing.assert_frame_equal(read(gzip.decompress(path.read_bytes())), expected)
