import numpy as np
import pandas as pd
import pytest

import fastport as fp


def test_returns_equal_pandas(prices, returns):
    pd.testing.assert_frame_equal(fp.to_returns(prices), returns, check_exact=True)
    pd.testing.assert_series_equal(fp.to_returns(prices["B"]), returns["B"])
    pd.testing.assert_frame_equal(fp.to_returns(prices, log=True), np.log(prices).diff()[1:], atol=1e-14)
    np.testing.assert_allclose(fp.to_returns([100, 110, 99]), [0.1, -0.1])


@pytest.mark.parametrize("log", [False, True])
def test_prices_come_back(prices, log):
    back = fp.to_prices(fp.to_returns(prices, log=log), log=log, start=prices.iloc[0][::-1])
    pd.testing.assert_frame_equal(back, prices[1:], rtol=1e-13)


def test_an_empty_first_row_holds_the_start(prices):
    pd.testing.assert_frame_equal(fp.to_prices(prices.pct_change(), start=100), 100 * prices / prices.iloc[0])


@pytest.mark.parametrize(
    ("price", "message"),
    [(0, "must be positive"), (-1, "must be positive"), (np.inf, "inf"), (np.nan, "gap")],
)
@pytest.mark.parametrize(
    "function", [fp.to_returns, lambda prices: fp.backtest(prices, [0.25] * 4, gaps="refuse")]
)
def test_a_bad_price_is_named(prices, price, message, function):
    prices.loc["2024-02-01", "B"] = price
    with pytest.raises(fp.DataError, match=message) as caught:
        function(prices)
    assert "for 'B' at 2024-02-01" in str(caught.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.to_returns([1.0]), "needs two"),
        (lambda: fp.to_returns([1.0, 2.0], log="no"), "True or False"),
        (lambda: fp.to_prices([0.1, -1.5]), "-1.5 at row 1.*decimal"),
        (lambda: fp.to_prices([0.1], start=0), "start must be a positive"),
        (lambda: fp.to_prices([900.0], log=True), "compounded"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()
