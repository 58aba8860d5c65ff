import numpy as np
import pandas as pd
import pytest

import fastport as fp


@pytest.fixture
def bars(prices):
    """Fields above tickers, as yfinance gives them. The adjusted close is `prices`."""
    fields = {"Open": 2, "High": 3, "Low": 0.5, "Close": 1.5, "Adj Close": 1, "Volume": 1000}
    parts = {name: prices.rename_axis("Date") * factor for name, factor in fields.items()}
    return pd.concat(parts, axis=1, names=["Price", "Ticker"])


def flat(bars, form):
    return bars.set_axis([form.format(*pair) for pair in bars.columns], axis=1)


def long(bars):
    return bars.stack(future_stack=True).reset_index()


LAYOUTS = {
    "three header rows": lambda bars: bars.to_csv(),
    "tickers above fields": lambda bars: bars.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "no corner": lambda bars: bars.rename_axis(index=None, columns=[None, None]).to_csv(),
    "one field": lambda bars: bars[["Adj Close"]].to_csv(),
    "ticker first": lambda bars: flat(bars, "{1}.{0}").to_csv(),
    "field first": lambda bars: flat(bars, "{0}_{1}").to_csv(),
    "tuples": lambda bars: flat(bars, "('{0}', '{1}')").to_csv(),
    "long": lambda bars: long(bars).to_csv(),
    "long by ticker": lambda bars: long(bars).sort_values(["Ticker", "Date"]).to_csv(index=False),
    "long in capitals": lambda bars: long(bars).rename(columns=str.upper).to_csv(index=False),
    "long, unknown headings": lambda bars: long(bars)[["Date", "Ticker", "Adj Close"]].to_csv(
        index=False, header=["d", "who", "x"]
    ),
    "long, no header": lambda bars: long(bars)[["Date", "Ticker", "Adj Close"]].to_csv(
        index=False, header=False
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_clean_table(read, bars, prices, layout):
    got = read(LAYOUTS[layout](bars))
    pd.testing.assert_frame_equal(got, prices, check_names=False, check_freq=False, check_exact=True)


def test_bars_take_the_name_of_their_file_or_their_ticker(read, bars, prices):
    one = bars.xs("B", axis=1, level=1)
    assert read(one.to_csv(), name="BRK.B.csv").to_dict() == {"BRK.B": prices["B"].to_dict()}
    assert read(one.drop(columns="Adj Close").to_csv()).iloc[0, 0] == 1.5 * prices["B"].iloc[0]
    assert read(one.to_csv(), column="open").to_dict() == {"prices": (2 * prices["B"]).to_dict()}
    assert list(read(one.assign(Symbol="NA").to_csv())) == ["NA"]
    assert list(read(bars.loc[:, (slice(None), ["B"])].to_csv())) == ["B"]
    with pytest.raises(fp.DataError, match="no column 'mid'.*one of 'Open', 'High'"):
        read(one.to_csv(), column="mid")


@pytest.mark.parametrize(
    "header",
    [
        "1. open,4. close",
        "Open,Close (USD)",
        "Apertura,Último",
        "PX_VOLUME,PX_LAST",
        "Vol.,Price",
        "Close*,Adj Close**",
    ],
)
def test_headings_of_bars(read, header):
    assert read(f"Date,{header}\n2024-01-02,1,2\n").to_numpy().tolist() == [[2]]


@pytest.mark.parametrize(
    "header",
    [
        "Close",
        "NAV,LOW",
        "C,V",
        "Value,Vol,Carry",
        "Value,Low,High",
        "H,L,O,C",
        "ID,RET,VOL",
        "A_Close,B_Close",
        "7203,6758",
        "ORA,DIA,TS,DATA",
        "Close (A),Close (B)",
    ],
)
def test_tickers_that_look_like_headings_stay_assets(read, header):
    cells = ",".join(["2024"] * len(header.split(",")))
    assert list(read(f"Date,{header}\n2024-01-02,{cells}\n")) == header.split(",")


def test_long_tickers_stay_text(read):
    rows = [f"2024-01-02,{ticker},{k + 1}" for k, ticker in enumerate(["NA", "0700", "null", "NAN", "1E5"])]
    assert list(read("\n".join(["date,ticker,close", *rows]))) == ["NA", "0700", "null", "NAN", "1E5"]
    assert list(read("PERMNO,date,PRC\n10107,20240102,5\n10107,20240103,6\n14593,20240102,7\n")) == [
        "10107",
        "14593",
    ]
    with pytest.raises(fp.DataError, match="line 3 has no ticker"):
        read("date,ticker,close\n2024-01-02,A,1\n2024-01-03,,2\n")


def test_tables_side_by_side_keep_their_own_dates(read):
    got = read(
        "A Equity,,,B Equity,\nDate,PX_LAST,,Date,PX_LAST\n2024-01-02,1,,2024-01-03,3\n,,,2024-01-04,4\n"
    )
    assert list(got) == ["A Equity", "B Equity"]
    np.testing.assert_array_equal(got, [[1, np.nan], [np.nan, 3], [np.nan, 4]])


def test_bars_without_a_header(read):
    got = read("1704153600000,10,12,9,11,500,1704239999999\n1704240000000,11,11,8,9,600,1704326399999\n")
    assert got.to_dict() == {"prices": {pd.Timestamp("2024-01-02"): 11, pd.Timestamp("2024-01-03"): 9}}


def returns_text(*values, title="", heading="A"):
    return f"{title}Date,{heading}\n" + "".join(f"2024-01-{k + 1:02},{one}\n" for k, one in enumerate(values))


@pytest.mark.parametrize(
    "content",
    [
        returns_text(0.005, -0.0025),
        returns_text("0.5%", "-0.25%"),
        returns_text("+0.5 %", "(0.25%)"),
        returns_text("0.005", "−0.0025", heading="Top 10%"),
        returns_text("0.005", "0.0025-"),
        returns_text(0.5, -0.25, title="Daily returns, in percent\n"),
        returns_text(0.5, -0.25, title="Renditen in %,\n"),
        returns_text(0.5, -0.25, heading="A (%)"),
        returns_text(0.5, -0.25, heading="A\n,%"),
        returns_text("9,0.5%", "8,-0.25%", heading="Close,Change %"),
    ],
)
def test_returns_come_back_as_decimals(read, content):
    assert read(content, fp.read_returns).to_numpy().tolist() == [[0.005], [-0.0025]]


def test_a_value_below_minus_one_settles_percent_and_a_code_does_not(read, returns):
    got = read((100 * returns).to_csv(), fp.read_returns)
    np.testing.assert_allclose(got, returns, rtol=1e-15)
    np.testing.assert_array_equal(read(returns_text(0.01, -99.99), fp.read_returns)["A"], [0.01, np.nan])


def test_percent_or_decimal_is_not_guessed(read):
    content = returns_text(0.5, -0.25, 0.3)
    with pytest.raises(
        fp.DataError, match="line 2.*'0.5' for 'A' can be in percent or decimal.*percent=True"
    ):
        read(content, fp.read_returns)
    assert [read(content, fp.read_returns, percent=one).iloc[0, 0] for one in (True, False)] == [0.005, 0.5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (returns_text(101, 102), {}, "use read_prices"),
        (returns_text("1%", 2), {}, "line 3.*lacks the percent sign"),
        (returns_text("1%"), {"percent": False}, "has a percent sign"),
        (returns_text(1, -2), {"percent": False}, "loss of over 100%"),
        (returns_text(1, -200), {}, "loss of over 100%"),
        (returns_text(0.01, 0.02, -66), {}, "may be a code"),
        (returns_text("1,2", heading="Open,Close"), {}, "to_returns"),
    ],
)
def test_suspect_returns(read, content, options, message):
    with pytest.raises(fp.DataError, match=message):
        read(content, fp.read_returns, **options)


def test_spellings_of_a_ticker_are_one_unless_they_share_a_date(read):
    rows = ["02,msft", "03,MSFT", "04,MSFT.", "05,MSFT", "02,BCpC", "02,BCPC"]
    got = read("date,ticker,close\n" + "".join(f"2024-01-{row},1\n" for row in rows) + ",Total,6\n")
    assert got.count().to_dict() == {"MSFT": 4, "BCpC": 1, "BCPC": 1}
