import pytest
from arch.data import nasdaq, sp500, wti

import fastport as fp


def test_the_indices_are_on_the_dates_that_all_three_have():
    prices = fp.load_sample("indices")
    assert list(prices.columns) == ["SP500", "NASDAQ", "WTI"]
    assert set(prices.index) == set(sp500.load().index) & set(nasdaq.load().index) & set(
        wti.load().dropna().index
    )
    assert (prices > 0).all(axis=None)


def test_the_stocks(stocks):
    assert stocks.shape == (8313, 20)


def test_a_missing_extra_gives_its_command(monkeypatch):
    monkeypatch.setattr("fastport.core.extras.find_spec", lambda name: None)
    with pytest.raises(fp.FastportError, match=r"pip install .*\[stocks\]"):
        fp.load_sample("stocks")


def test_an_unknown_name_lists_the_valid_ones():
    with pytest.raises(fp.DataError, match="'indices', 'stocks'"):
        fp.load_sample("bonds")
