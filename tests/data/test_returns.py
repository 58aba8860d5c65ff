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


@pytest.mark.parametrize("log", [False, True])
def test_with_a_base_the_first_return_counts(prices, returns, log):
    back = fp.to_prices(fp.to_returns(prices, log=log), log=log, start=prices.iloc[0], base=True)
    pd.testing.assert_frame_equal(back, prices, rtol=1e-13, check_freq=False)
    np.testing.assert_allclose(fp.backtest(back, [1, 0, 0, 0]).returns, returns["A"], atol=1e-14)


def test_a_base_is_not_added_twice(prices):
    assert fp.to_prices(prices.pct_change(), base=True).equals(fp.to_prices(prices.pct_change()))
    np.testing.assert_allclose(fp.to_prices([0.1, -0.5], base=True), [1, 1.1, 0.55])


def test_with_a_base_assets_come_and_go(prices):
    prices.iloc[:10, 0] = prices.iloc[-10:, 1] = np.nan
    returns = prices.pct_change(fill_method=None)[1:]
    back = fp.to_prices(returns, start=prices.bfill().iloc[0], base=True)
    pd.testing.assert_frame_equal(back, prices, rtol=1e-13, check_freq=False)
    returns.iloc[50, 2] = np.nan
    with pytest.raises(fp.DataError, match="gap for 'C'"):
        fp.to_prices(returns, base=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex(["2024-01-05", "2024-01-08", "2024-01-09", "2024-01-10"]),
        pd.DatetimeIndex(["2024-03-08", "2024-03-11", "2024-03-12", "2024-03-14"], tz="America/New_York"),
        pd.DatetimeIndex(["2024-01-05 15:30", "2024-01-05 16:00", "2024-01-08 10:00", "2024-01-08 10:30"]),
        pd.Index([20240105, 20240108, 20240109, 20240110]),
        pd.Index(["2024-01-05", "2024-01-08", "2024-01-09", "2024-01-10"]),
        pd.Index(["2023-12", "2024-01", "2024-02", "2024-03"]),
        pd.Index(pd.bdate_range("2024-01-05", periods=4).date),
        pd.Index([202312, 202403, 202406, 202409]),
        pd.period_range("2024Q1", periods=4, freq="Q"),
        pd.to_timedelta([0, 5, 10, 15], unit="min"),
        pd.RangeIndex(-1, 3),
    ],
)
def test_the_base_has_a_label_like_the_rest(index):
    assert fp.to_prices(pd.Series(0.01, index[1:]), base=True).index.equals(index)


@pytest.mark.parametrize("labels", [["a", "b"], [pd.Timestamp("2024-01-02")]])
def test_a_base_without_a_label_is_refused(labels):
    with pytest.raises(fp.DataError, match="base=True needs the label.*row of NaN"):
        fp.to_prices(pd.Series(0.01, labels), base=True)
