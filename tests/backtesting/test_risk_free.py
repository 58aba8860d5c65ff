"""The rate over which a run's returns count as excess."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastport as fp

MOSTLY_CASH = [0.01] * 4


def test_a_rate_that_looks_annual_is_warned_of(prices):
    result = fp.backtest(prices, [0.25] * 4)
    monthly = fp.backtest(prices.set_axis(pd.period_range("2000", periods=120, freq="M")), [0.25] * 4)
    for call in (result.summary, result.by_year, monthly.summary, lambda **rate: result.rolling(20, **rate)):
        for rate in (0.04, pd.Series(0.04, pd.to_datetime(["1999-01-01"]))):
            with pytest.warns(fp.DataWarning, match=r"0.04 a bar, which is (1008|48)% a year.*divide it by"):
                call(risk_free=rate)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.summary(risk_free=0.04 / 252)


def test_interest_is_not_counted_as_excess_return_in_silence(prices, tmp_path):
    result = fp.backtest(prices, MOSTLY_CASH, costs=fp.Charges(interest=2e-4))
    with pytest.warns(fp.FitWarning, match=r"Interest on cash, 4.8% a year.*risk_free='cash'"):
        assert result.summary()["net"]["sharpe"] > 5
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        invested = fp.backtest(prices, [0.25] * 4, costs=fp.Charges(interest=2e-4))
        assert invested.summary()["net"]["sharpe"] != pytest.approx(0)
        sharpes = [one.summary(risk_free="cash")["net"]["sharpe"] for one in (result, invested)]
        result.report(tmp_path / "page.html")
    assert sharpes[0] == pytest.approx(sharpes[1])  # cash does not change a Sharpe ratio
    assert "is counted as excess return" in (tmp_path / "page.html").read_text()


def test_a_rate_by_date_holds_from_its_date_as_interest_does(prices, tmp_path):
    prices = prices.set_axis(prices.index - pd.Timedelta(days=70))
    rates = pd.Series([1e-4, 8e-4, -1e-4], prices.index[[0, 30, 90]] - pd.Timedelta(hours=1))
    fp.backtest(prices, MOSTLY_CASH, costs=fp.Charges(interest=rates)).save(tmp_path / "run")
    result = fp.BacktestResult.load(tmp_path / "run")
    excess = result.returns - np.repeat(rates.to_numpy(), [30, 60, 29])
    for given in (rates, "cash"):
        figures = [
            [
                result.summary(risk_free=given)["net"]["sharpe"],
                fp.compare({0: result}, risk_free=given)[0]["sharpe"],
            ],
            result.by_year(risk_free=given)["sharpe"],
            result.rolling(50, risk_free=given)["sharpe"],
        ]
        for ours, theirs in zip(
            figures, [excess, excess.groupby(excess.index.year), excess.rolling(50)], strict=True
        ):
            assert_allclose(ours, pd.Series(theirs.mean() / theirs.std()).dropna().squeeze() * 252**0.5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("bills", "risk_free, if it is text, must be"),
        (pd.Series(1e-4, pd.to_datetime(["2024-02-01"])), "no value yet at 2024-01-01"),
        (pd.Series(4.0, pd.to_datetime(["2020-01-01"])), "has 4 at 2024-01-01. Give a rate per bar"),
        (pd.Series(1e-4, pd.to_datetime(["2020-01-01"], utc=True)), "UTC"),
    ],
)
def test_a_bad_rate_is_refused(prices, given, message):
    with pytest.raises(fp.DataError, match=message):
        fp.backtest(prices, MOSTLY_CASH).summary(risk_free=given)


def test_a_file_without_its_rate_of_interest_says_so():
    with pytest.raises(fp.DataError, match="saved without it"):
        fp.BacktestResult.load(Path(__file__).with_name("format_1.fastport")).summary(risk_free="cash")
