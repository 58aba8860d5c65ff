import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastport as fp

WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1])


def prior(returns, market):
    return fp.BlackLitterman({}, market=market).apply(fp.Moments(returns.mean(), returns.cov())).mean


def test_capitalisations_are_scaled_to_weights(returns):
    for scale in (3e12, 100, 0.5):
        assert_allclose(prior(returns, scale * WEIGHTS), prior(returns, WEIGHTS), rtol=1e-13)
    assert_allclose(prior(returns, 7.0), prior(returns, [0.25] * 4), rtol=1e-13)


@pytest.mark.parametrize("market", [WEIGHTS, [1.2, -0.3, 0.1, 0.0]])
def test_weights_stay_as_they_are(returns, market):
    cov = fp.Moments(returns.mean(), returns.cov()).cov.to_numpy()
    assert_array_equal(prior(returns, market), 2.5 * cov @ market)


@pytest.mark.parametrize("market", [0.0, [1, -1, 0, 0], [5e9, -1e9, 0, 0], {}])
def test_what_cannot_be_scaled_is_refused(market):
    with pytest.raises(fp.DataError, match="market sums to .* Give capitalisations"):
        fp.BlackLitterman({}, market=market)


def decided(prices, market):
    model = fp.BlackLitterman({"B": 0.001}, market=market)
    return fp.backtest(prices, fp.Strategy(fp.MaxUtility(fp.Variance(), 2.5), model=model), window=30).weights


def test_the_market_is_scaled_over_the_assets_that_exist(prices):
    prices.iloc[:100, 0] = np.nan
    expected = decided(prices[["B", "C", "D"]], WEIGHTS[1:] / 0.6)
    for market in (WEIGHTS, dict(zip("ABCD", 1e9 * WEIGHTS, strict=True))):
        assert_allclose(decided(prices, market)[["B", "C", "D"]], expected, atol=1e-9)


def test_a_run_goes_on_while_the_whole_market_is_absent(prices):
    prices.iloc[:100, 0] = np.nan
    assert_allclose(decided(prices, [1, 0, 0, 0]).sum(axis=1), 1.0)
