import re

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fastport as fp

EQUAL = fp.Strategy(fp.EqualWeight())


@pytest.fixture
def bars(prices):
    fields = {"Open": prices + 1, "High": prices + 3, "Low": prices - 1, "Close": prices + 2}
    return pd.concat({**fields, "Adj Close": prices, "Volume": prices * 0}, axis=1)


LAYOUTS = {
    "field first": lambda bars: bars,
    "ticker first": lambda bars: bars.swaplevel(axis=1).sort_index(axis=1),
    "tuples": lambda bars: bars.set_axis(bars.columns.to_flat_index(), axis=1),
    "joined": lambda bars: bars.set_axis([f"{ticker}.{field}" for field, ticker in bars], axis=1),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_whatever_takes_prices_takes_the_closes(prices, bars, layout, tmp_path):
    bars, expected = layout(bars), fp.backtest(prices, EQUAL, window=5)
    assert_frame_equal(fp.to_returns(bars), fp.to_returns(prices))
    assert_frame_equal(fp.backtest(bars, EQUAL, window=5).holdings, expected.holdings)
    assert fp.sweep(bars, {"a": EQUAL}, window=5, workers=1)["a"].wealth.equals(expected.wealth)
    assert_frame_equal(fp.to_base_currency(bars, "USD", prices, base="USD"), prices)
    assert fp.Store(tmp_path / "a.db").add(bars).index.tolist() == list("ABCD")
    live = fp.Live(bars[:-3], EQUAL, window=5)
    live.update(bars.iloc[-3])
    live.update(bars.iloc[-2].to_dict(), bars.index[-2])
    live.update(prices.iloc[-1])
    assert live.wealth == pytest.approx(expected.wealth.iloc[-1], rel=1e-14)


@pytest.mark.parametrize("dropped", [[], ["Adj Close"]])
def test_the_closes_are_those_of_a_file(bars, dropped, tmp_path):
    bars = bars.drop(columns=dropped, level=0).rename_axis(index="Date", columns=["Price", "Ticker"])
    bars.to_csv(tmp_path / "bars.csv")
    expected = fp.to_returns(fp.read_prices(tmp_path / "bars.csv"))
    assert_frame_equal(fp.to_returns(bars), expected, check_names=False, check_freq=False)


def test_a_ticker_without_an_adjusted_close_keeps_its_close(prices, bars):
    found = fp.to_returns(bars.drop(columns=[("Adj Close", "B")]))
    assert_frame_equal(found, fp.to_returns(prices.assign(B=prices["B"] + 2)))


def test_the_bars_of_one_asset(prices, bars, tmp_path):
    one, store = bars.xs("A", axis=1, level=1), fp.Store(tmp_path / "a.db")
    assert_frame_equal(fp.to_returns(one), fp.to_returns(one[["Adj Close"]]))
    live = fp.Live(one[:-1], [1], window=0)
    live.update(one.iloc[-1])
    assert live.wealth == pytest.approx(prices["A"].iloc[-1] / prices["A"].iloc[0])
    with pytest.raises(fp.DataError, match="no ticker") as caught:
        store.add(one)
    cure = eval(re.search(r"as in (.*)\.$", str(caught.value))[1], {"prices": one})
    assert store.add(cure)["added"].to_dict() == {"AAPL": 120}


@pytest.mark.parametrize("layout", [*list(LAYOUTS.values())[:3], lambda bars: bars.xs("A", axis=1, level=1)])
def test_without_a_close_the_cure_works(bars, layout):
    given = layout(bars[["Open", "High", "Low", "Volume"]])
    with pytest.raises(fp.DataError, match="no close") as caught:
        fp.to_returns(given)
    cure = eval(re.search(r"as in (.*)\.$", str(caught.value))[1], {"prices": given})
    found = fp.to_returns(cure)
    assert found.shape[1] == given.shape[1] // 4
    assert found.iloc[:, 0].equals(fp.to_returns(given.iloc[:, 0]))


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_product([["Tech", "Retail"], ["OPEN", "LOW"]]),
        pd.MultiIndex.from_product([["Low", "High"], ["A", "B"]]),
        pd.MultiIndex.from_product([["Close"], list("ABCD")]),
        ["OPEN", "LOW", "NAV", "AAPL"],
        ["Adj Close", "SPY", "TLT", "GLD"],
        ["Market", "Size", "Value", "Volume"],
        ["A.Close", "B.Close", "C.Close", "D.Close"],
    ],
)
def test_other_columns_are_all_assets(prices, labels):
    given = prices.set_axis(labels, axis=1)
    assert fp.backtest(given, [0.25] * 4).holdings.columns.equals(given.columns)
