"""Bootstraps, and backtests of VaR and CVaR."""

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import CircularBlockBootstrap
from numpy.testing import assert_allclose
from scipy import stats

import fastport as fp


def test_the_bootstrap_finds_the_closed_form_error_of_a_normal_var():
    returns, z = np.random.default_rng(0).normal(size=4000), stats.norm.ppf(0.95)
    found = fp.VaR(method="normal").bootstrap(returns, n_samples=4000, level=0.9)
    error = np.sqrt((1 + z * z / 2) / 4000)
    assert found.std_error == pytest.approx(error, rel=0.05)
    assert_allclose([found.lower, found.upper], found.value + z * error * np.array([-1, 1]), atol=0.2 * error)


def test_blocks_keep_clustering_as_archs_do(stocks):
    returns, cvar = fp.to_returns(stocks["JPM"]).to_numpy(), fp.CVaR()
    theirs = CircularBlockBootstrap(50, returns, seed=0).apply(cvar.value, 1000).std()
    assert cvar.bootstrap(returns, block=50).std_error == pytest.approx(theirs, rel=0.1)
    assert cvar.bootstrap(returns).std_error < 0.5 * theirs


def test_a_seed_repeats_on_any_threads_and_for_any_columns(returns):
    one, two = (fp.CVaR().bootstrap(returns, n_samples=3000, block=3, seed=4, workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.samples, two.samples, check_exact=True)
    alone = fp.CVaR().bootstrap(returns, [0, 1, 0, 0], n_samples=3000, block=3, seed=4)
    assert (alone.std_error, alone.upper) == (one.std_error["B"], one.upper["B"])
    assert fp.CVaR().bootstrap(returns["B"], n_samples=3000, block=3, seed=5).std_error != alone.std_error


def test_rows_are_drawn_by_their_probabilities():
    forecast = fp.Scenarios(np.repeat([-9.0, -1.0, 0.0], 100), np.repeat([0, 0.1, 0.9], 100) / 100)
    assert fp.SemiVariance(demean=False).bootstrap(forecast).samples.mean() == pytest.approx(0.1, rel=0.03)


def test_resamples_of_infinite_risk_are_reported():
    losses = stats.genpareto.ppf((np.arange(300) + 0.5) / 300, 0.85)
    with pytest.warns(fp.FitWarning, match="have infinite risk"):
        found = fp.CVaR(method="evt").bootstrap(-losses)
    assert found.lower < found.value < found.upper == found.std_error == np.inf


def test_coverage_tests_are_likelihood_ratios():
    hit = np.zeros(250, dtype=bool)
    hit[[5, 6, 7, 100, 180, 181, 240]] = True
    found = fp.backtest_risk(-0.03 * hit, 0.02, 0.025, confidence=0.99)
    kupiec = 2 * (stats.binom.logpmf(7, 250, 7 / 250) - stats.binom.logpmf(7, 250, 0.01))
    chain = stats.chi2_contingency([[238, 4], [4, 3]], correction=False, lambda_="log-likelihood")[0]
    expected = [kupiec, chain, kupiec + chain]
    assert (found.exceedances, found.expected) == (7, pytest.approx(2.5))
    assert_allclose(found.tests["statistic"], [*expected, 1 - 0.03 / 0.025, 1 - 7 * 0.03 / 0.025 / 2.5])
    assert_allclose(found.tests["p_value"][:3], stats.chi2.sf(expected, [1, 1, 2]))


def test_no_exceedance_is_a_result():
    tests = fp.backtest_risk(np.zeros(250), 0.02, 0.03, confidence=0.99).tests
    assert_allclose(tests["statistic"], [-500 * np.log(0.99), 0, -500 * np.log(0.99), np.nan, 1])


@pytest.mark.parametrize("nu", [3.5, 200])
def test_acerbi_and_szekelys_tests_have_their_size_and_some_power(nu):
    rng, scale = np.random.default_rng(0), np.exp(np.sin(np.arange(500) / 30))
    var, cvar = (
        k(0.975, method="t", nu=nu).value(fp.Moments([0], [[nu / (nu - 2)]]))[0] for k in (fp.VaR, fp.CVaR)
    )

    def rejected(true_size, count):
        runs = (
            fp.backtest_risk(
                true_size * scale * rng.standard_t(nu, 500),
                var * scale,
                cvar * scale,
                confidence=0.975,
                shift=0,
                n_simulations=400,
                seed=seed,
            )
            for seed in range(count)
        )
        return np.mean([run.tests["p_value"][3:] < 0.1 for run in runs], axis=0)

    assert_allclose(rejected(1.0, 300), 0.1, atol=0.05)  # three standard errors
    assert rejected(1.5, 30)[1] > 0.9


def test_a_rolling_forecast_is_judged_on_the_next_row(prices):
    returns = prices["A"].pct_change()
    var = fp.VaR(0.9).rolling(returns, window=30)
    expected = (-returns > var.shift())[31:].rename(None)
    for forecast, shift in [(var, 1), (var.dropna()[::-1], 1), (var.shift(), 0), (var.to_numpy(), 1)]:
        found = fp.backtest_risk(returns, forecast, confidence=0.9, shift=shift)
        pd.testing.assert_series_equal(found.exceeded, expected)


ROWS = np.random.default_rng(0).normal(size=20)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.CVaR().bootstrap(ROWS, block=11), "more than half"),
        (lambda: fp.CVaR().bootstrap(ROWS, level=95), "level must lie between 0 and 1"),
        (lambda: fp.CVaR().bootstrap(ROWS, n_samples=10**9), "limit"),
        (lambda: fp.CVaR().bootstrap(fp.Scenarios(ROWS, np.full(20, 0.05)), block=2), "no order in time"),
        (lambda: fp.Variance().bootstrap(fp.Moments([0], [[1]])), "draws rows"),
        (lambda: fp.backtest_risk(ROWS, -1.6, confidence=0.95), "losses are positive"),
        (lambda: fp.backtest_risk(ROWS, 2.0, 1.6, confidence=0.95), "at least var"),
        (lambda: fp.backtest_risk(ROWS, np.ones(19), confidence=0.95), "19 rows and returns has 20"),
        (
            lambda: fp.backtest_risk(ROWS, np.where(np.arange(20) == 4, np.nan, 1), confidence=0.95),
            "at row 5",
        ),
        (lambda: fp.backtest_risk(ROWS, np.ones(20), confidence=0.95, shift=30), "Fewer than 2"),
        (lambda: fp.backtest_risk(np.eye(3), 1.0, confidence=0.95), "3 columns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()
