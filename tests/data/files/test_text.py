import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastport as fp

CLEAN = "Date,A,B\n2024-01-02,10,20.5\n2024-01-03,11,21\n"
TABLE = pd.DataFrame(
    {"A": [10.0, 11.0], "B": [20.5, 21.0]}, pd.to_datetime(["2024-01-02", "2024-01-03"]).rename("Date")
)
HEADER, _, ROWS = CLEAN.partition("\n")


def test_a_saved_table_comes_back_exactly_and_sorted(read, prices):
    got = read(prices.sample(frac=1, random_state=0).to_csv())
    pd.testing.assert_frame_equal(got, prices, check_exact=True, check_freq=False)


SAME = [
    CLEAN,
    *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n \n")),
    *(CLEAN.replace(",", separator) for separator in (" , ", ";", "\t", "|", "   ")),
    CLEAN.replace(",", ";").replace(".", ","),
    "sep=;\n" + CLEAN.replace(",", ";"),
    CLEAN.replace("20.5", '"20,5"').replace("10", "10.0"),
    CLEAN.replace("\n", "\n\n") + ",,\n",
    CLEAN.replace("20.5", '"20.5"').strip(),
    "," + CLEAN.replace("\n", "\n,"),
    "Prices, daily\nFrom,2024-01-02\nTo,2024-01-03\n\n" + CLEAN,
    "Exported,2024-02-01,2\n" + CLEAN,
    "2024-02-01,2\n\n" + CLEAN,
    '"A title\nof two lines"\n' + CLEAN,
    f"```csv\n{CLEAN}```\n",
    f"Details,Values,\n{HEADER}\n,USD,EUR\n{ROWS}",
    f"{HEADER}\nUnit,-,-\n{ROWS}",
    CLEAN + "Total,21,41.5\n",
    CLEAN + "\nSource: a vendor, 2024\nRows,2\n",
    CLEAN + "Highest: 11,Lowest: 10\n",
    CLEAN + "\nVolumes\n" + CLEAN.replace("1,", "7,"),
    CLEAN + "\n" + CLEAN.replace("1,", "7,"),
    CLEAN + "\nDate,C\n2024-01-04,3\n",
    CLEAN + CLEAN,
    CLEAN.replace("2024-01-03", f"\n{HEADER}\n2024-01-03"),
    CLEAN.replace("2024-01-03", "Page 2, continued\n2024-01-03"),
    CLEAN + "2024-01-03,11.0,\n",
    "A,Date,B,Remarks\n10,2024-01-02,20.5,\n11,2024-01-03,21,checked\n",
    ",Date,A,B\n0,2024-01-02,10,20.5\n1,2024-01-03,11,21\n",
    "Date,A,,Date,B\n2024-01-02,10,,2024-01-03,21\n2024-01-03,11,,2024-01-02,20.5\n",
]


@pytest.mark.parametrize("content", SAME)
def test_harmless_differences_change_nothing(read, content):
    pd.testing.assert_frame_equal(read(content), TABLE, check_exact=True)


@pytest.mark.parametrize(
    "content",
    [
        "A B\n2024-01-02 10 20.5\n2024-01-03 11 21\n",
        "Year,Month,Day,A,B\n2024,1,2,10,20.5\n2024,1,3,11,21\n",
        "Jour de bourse,A,B\n,USD,USD\n" + ROWS,
        "Name,Alpha,Beta\nTicker,A,B\nCurrency,USD,EUR\n" + ROWS,
    ],
)
def test_dates_need_no_usual_heading(read, content):
    pd.testing.assert_frame_equal(read(content), TABLE, check_names=False)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1252", "Date;Ouverture;Clôture"),
        ("cp1250", "Data;Otwarcie;Zamknięcie"),
        ("cp1251", "Дата;Откр.;Цена"),
        ("gbk", "日期;开盘价;收盘价"),
        ("cp932", "日付;始値;終値"),
        ("cp949", "날짜;시가;종가"),
    ],
)
def test_an_old_encoding_is_known_by_its_headings(read, encoding, header):
    got = read(f"{header}\n{ROWS.replace(',', ';')}".encode(encoding))
    assert (got.index.name, got["prices"].tolist()) == (header.partition(";")[0], [20.5, 21])


def test_an_encoding_can_be_given(read):
    assert list(read(CLEAN.replace("B", "Nestlé").encode("cp1252"))) == ["A", "Nestlé"]
    assert list(read(CLEAN.replace("B", "Ωμέγα").encode("cp1253"), encoding="cp1253")) == ["A", "Ωμέγα"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[
            (text, 1234.5)
            for text in ("1,234.5", "1.234,5", "1 234,5", "1\u202f234,50", "1'234.5", "1’234.50")
        ],
        *[(text, 1234.5) for text in ("$1,234.50", "1.234,50 €", "R$ 1.234,5", "USD 1234.5", "1234,5 zł")],
        *[(text, 1234.5) for text in ("1.2345e3", "1,2345E+03", "+1234.5", "１２３４．５", " £ 1,234.5 ")],
        ("12,34,567.5", 1234567.5),
        ("1.234.567", 1234567),
        ("1,234,567", 1234567),
        ("0,123", 0.123),
        ("€ 0,123", 0.123),
        ("1234,567", 1234.567),
        ("4.25%", 4.25),
    ],
)
def test_numbers(read, text, value):
    assert read(f'Date,A\n2024-01-02,"{text}"\n')["A"].tolist() == [value]


@given(
    st.lists(st.integers(1, 10**11), min_size=1, max_size=30), st.sampled_from([",.", ".,", " ,", "'.", "_."])
)
def test_any_amount_comes_back_in_any_style(tmp_path_factory, cents, marks):
    table = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    rows = [f"2024-01-{k + 1:02};{f'{one / 100:,.2f}'.translate(table)}" for k, one in enumerate(cents)]
    (path := tmp_path_factory.getbasetemp() / "amounts.csv").write_text("\n".join(["Date;A", *rows]))
    assert fp.read_prices(path)["A"].tolist() == [one / 100 for one in cents]


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [('Date,A\n2024-01-02,"1,234"\n', 1234, 1.234), ("Date;A\n2024-01-02;1.234\n", 1.234, 1234)],
)
def test_a_thousand_or_a_decimal_is_not_guessed(read, content, point, comma):
    with pytest.raises(fp.DataError, match=r"line 2: '1.234' can be a thousand or a decimal.*decimal='\.'"):
        read(content)
    assert [read(content, decimal=mark).iloc[0, 0] for mark in ".,"] == [point, comma]


def test_one_number_far_down_or_in_another_column_settles_the_mark(read):
    days = pd.date_range("2020", periods=500).strftime("%Y-%m-%d;1.234\n")
    assert read("Date;A\n" + "".join(days) + "2022-01-01;1.234,5\n")["A"].iloc[0] == 1234
    assert read("Date;A\n" + "".join(days) + "2022-01-01;1.25\n")["A"].iloc[0] == 1.234
    assert read("Datum;Schluss;Volumen\n2024-01-02;10.293;3.331.457\n").iloc[0, 0] == 10293
    assert read("Date,A\n2024-01-02,1.234\n").iloc[0, 0] == 1.234


@pytest.mark.parametrize(
    "gap",
    [
        "",
        "NA",
        "n/a",
        "#N/A N/A",
        "#N/A Field Not Applicable",
        "NaN",
        "null",
        ".",
        "--",
        "–",
        "ND",
        "#DIV/0!",
        "<NA>",
        "-999",
    ],
)
def test_gaps_stay_gaps_and_tickers_stay_text(read, gap):
    got = read(f"Date,NA,OPEN,LOW,007,NAV\n2024-01-02,1,{gap},3,{gap},5\n2024-01-03,{gap},2,{gap},4,5\n")
    assert list(got.columns) == ["NA", "OPEN", "LOW", "007", "NAV"]
    np.testing.assert_array_equal(got, [[1, np.nan, 3, np.nan, 5], [np.nan, 2, np.nan, 4, 5]])


def test_more_gaps_can_be_named(read):
    got = read(CLEAN.replace("10", "0.0").replace("21", "closed"), missing=[0, "closed"])
    np.testing.assert_array_equal(got, [[np.nan, 20.5], [11, np.nan]])


def test_two_prices_for_one_date(read):
    content = CLEAN + "2024-01-02,10,20.75\n"
    with pytest.raises(
        fp.DataError, match="line 4: the date 2024-01-02 is on line 2 too, with 20.5 for 'B'.*duplicates="
    ):
        read(content)
    assert [read(content, duplicates=end).iloc[0, 1] for end in ("first", "last")] == [20.5, 20.75]


LONGER = CLEAN + "".join(f"2024-02-{day:02},12,22\n" for day in range(1, 21))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("11", "0"), "line 3 .*2024-01-03.*'0' for 'A' is not a positive"),
        (CLEAN.replace(",21", ",-21"), "line 3.*'-21' for 'B'"),
        (CLEAN.replace(",21", ",inf"), "line 3.*'inf' for 'B'"),
        (CLEAN.replace(",21", ',"2,1"'), "line 3.*'2,1' for 'B' is not a number"),
        (CLEAN.replace(",21", ",21K"), "line 3.*'21K' for 'B' is not a number"),
        (CLEAN.replace(",21", ",about 21"), "line 3.*'about 21' for 'B'"),
        (CLEAN.replace("20.5", "soon"), "line 2.*'soon' for 'B'"),
        (CLEAN.replace("20.5", "2M").replace("21", "3M"), "line 2.*'2M' for 'B'"),
        (CLEAN.replace("11,21", "nan,-1"), "'-1' for 'B'"),
        (CLEAN.replace("01-03", "02-30"), "line 3.*not a valid date"),
        (CLEAN.replace("2024-01-03", "today"), "line 3.*not a valid date"),
        (LONGER.replace("2024-01-02", "today"), "line 2.*not a valid date"),
        (LONGER.replace("2024-01-02,10,20.5", "today,10,20"), "line 2.*not a valid date"),
        (LONGER.replace("2024-01-03", "today"), "line 3.*not a valid date"),
        (LONGER.replace("Date", "When").replace("2024-01-03", "today"), "line 3.*not a valid date"),
        (LONGER.replace("2024-02-17", "\n2024-O2-17"), "line 21.*not a valid date"),
        (LONGER.replace("2024-02-17", ""), "line 20.*not a valid date"),
        (LONGER.replace("2024-02-17", "2024"), "line 20.*not a valid date"),
        (LONGER + "2024-03", "line 24: 1 columns"),
        (CLEAN.replace("01-03", "01-03 10:00Z"), "line 3.*UTC offset"),
        (CLEAN.replace(",21", ""), "line 3: 2 columns, where the header has 3"),
        (CLEAN.replace(",20.5", ""), "line 2: 2 columns, where the header has 3"),
        (LONGER.replace("17,12,22", "17,22"), "line 20: 2 columns"),
        (CLEAN.replace(",21", ",21,5"), "line 3: 4 columns"),
        ("Date,Open,Close\n2024-01-02,1,234.5,1,240.5\n", "line 2: 5 columns"),
        (CLEAN.replace("B", "A"), "repeats the label 'A'"),
        (CLEAN.replace("B", ""), "no name for column 3"),
        (CLEAN.replace("A,B", "Open,Volume"), "no column of closing prices.*column="),
        (ROWS, "no header"),
        ("Date,A\n", "no prices"),
        ("Date,A\nsoon,1\n", "line 2: 'soon' is not a valid date.*date_format="),
        ("Date,A\n2024-01-02,\n", "line 2 has no number"),
        ("A,B\n1,2\n", "no table with dates"),
        ("Ticker,2024-01-02,2024-01-03\nA,1,2\n", "no table with dates"),
        ("<html>Too many requests</html>", "starts with '<html>"),
        ("", "is empty"),
        (bytes(range(256)), "not text"),
        pytest.param("x" * 2**21, "line over the limit", id="endless line"),
        pytest.param('Date,"A\n' + "1,2\n" * 50_000, "quotes", id="open quote"),
        pytest.param(LONGER.replace("-17,12", '-17,"12'), "line 20", id="open quote near the end"),
        pytest.param("Date" + ",a" * 100_001, "limits are 100,000 columns", id="wide"),
    ],
)
def test_a_bad_file_is_named_with_its_line_and_cure(read, content, message):
    with pytest.raises(fp.DataError, match=f"prices.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "option",
    [
        {"column": 1},
        {"sheet": 1.5},
        {"dayfirst": 1},
        {"decimal": ";"},
        {"duplicates": "mean"},
        {"missing": [None]},
        {"encoding": "none"},
        {"encoding": "hex"},
        {"date_format": "%Q"},
        {"sheet": "a"},
    ],
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(fp.DataError, match=next(iter(option))):
        read(CLEAN, **option)


@given(st.sampled_from([one for one in SAME if isinstance(one, str)]), st.data())
def test_any_damage_gives_a_table_or_a_data_error(tmp_path_factory, content, data):
    for _ in range(data.draw(st.integers(1, 4))):
        at, size = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 6))
        content = content[:at] + data.draw(st.text('019,;.-/: "\n%eé', max_size=3)) + content[at + size :]
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_bytes(content.encode())
    try:
        table = fp.read_prices(path)
    except fp.DataError:
        return
    assert table.index.is_monotonic_increasing
    assert table.index.is_unique
    assert not (table <= 0).any(axis=None)


def test_a_table_may_begin_with_years_of_gaps(read):
    days = pd.date_range("2000", periods=1500).strftime("%Y-%m-%d,,\n")
    assert read(HEADER + "\n" + "".join(days) + ROWS).count(axis=1).tolist() == [0] * 1500 + [2, 2]
