import numpy as np
import pandas as pd
import pytest

import fastport as fp

WEEKS = pd.date_range("2024-01-05", periods=4, freq="7D")
PRICES = pd.DataFrame({"SAP": [100, 110, np.nan, 121], "IBM": [50, 51, 52, 53]}, WEEKS)
EXCHANGE = pd.DataFrame({"EUR": [1.0, 1.1, 1.2, 0.99]}, WEEKS)
RATES = pd.DataFrame({"USD": [0.05, 0.06, 9e-9, 9e-9], "EUR": 0.02}, WEEKS)
GIVEN = {"prices": PRICES, "currencies": {"IBM": "USD", "SAP": "EUR"}, "exchange": EXCHANGE, "base": "USD"}


def test_unhedged_hedged_and_in_between():
    carry = np.array([0.03 * 7, 0.04 * 14]) / 365
    for hedge in (0, 0.25, 1):
        found = fp.to_base_currency(**GIVEN, hedge=hedge, rates=RATES)
        expected = hedge * (0.1 + carry) + (1 - hedge) * np.array([0.21, -0.01])
        np.testing.assert_allclose(found["SAP"].dropna().pct_change()[1:], expected)
        assert found.isna().equals(PRICES.isna())
        np.testing.assert_array_equal(found["IBM"], PRICES["IBM"])


def test_an_overlay_undoes_the_hedge_and_takes_no_money(reference):
    market = pd.read_csv(reference / "public/fx/cad_usd_with_rates.csv.gz", index_col=0, parse_dates=True)
    exchange, rates = (
        market[["usd_per_cad"]].set_axis(["CAD"], axis=1),
        market[["usd_zero_1y", "cad_zero_1y"]] / 100,
    )
    prices = pd.DataFrame({"fund": 1.0}, market.index)
    given = {"base": "USD", "rates": rates.set_axis(["USD", "CAD"], axis=1)}
    hedged = fp.to_base_currency(prices, "CAD", exchange, hedge=1, overlays=True, **given)
    assert hedged["fund"].pct_change().std() < 0.02 * exchange["CAD"].pct_change().std()
    result = fp.backtest(hedged, [1, 1], overlay=["CAD"], costs=fp.Charges(borrowing=1e-4))
    np.testing.assert_allclose(result.wealth, exchange["CAD"] / exchange["CAD"].iloc[0], rtol=1e-9)
    assert fp.backtest(hedged, [1, 1], costs=fp.Charges(borrowing=1e-4)).financing.sum() < -0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"currencies": {"SAP": "EUR"}}, "no value for 'IBM'"),
        ({"base": "CHF"}, "with a column 'USD'"),
        ({"exchange": EXCHANGE[:2]}, "no recent value for 'EUR' at 2024-01-26"),
        ({"exchange": EXCHANGE.shift(1, freq="D")}, "no recent value for 'EUR' at 2024-01-05"),
        ({"exchange": -EXCHANGE}, "must be positive"),
        ({"hedge": 1}, "rates must be a DataFrame"),
        ({"hedge": 50}, "from 0 to 1"),
        ({"prices": PRICES.to_numpy()}, "with dates"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(fp.DataError, match=message):
        fp.to_base_currency(**GIVEN | change)


def test_rates_that_overflow_are_refused():
    dates = pd.bdate_range("2024-01-01", periods=9)
    ones = pd.DataFrame({"EUR": 1.0}, dates)
    with pytest.warns(fp.DataWarning), pytest.raises(fp.DataError, match="beyond any number"):
        fp.to_base_currency(ones, "EUR", ones, base="USD", hedge=1, rates=ones.assign(USD=1e100))


def test_rates_in_percent_are_questioned():
    with pytest.warns(fp.DataWarning, match="divide it by 100"):
        fp.to_base_currency(**GIVEN, hedge=1, rates=100 * RATES)
