import numpy as np
import pandas as pd
import pytest
from skfolio import measures

import fastport as fp

MEASURES = [fp.VaR(0.9), fp.CVaR(0.9), fp.Variance(), fp.Volatility()]
WEIGHTS = pd.Series({"A": 0.7, "B": -0.2, "C": 0.0, "D": 0.5})


@pytest.mark.parametrize(
    ("losses", "level", "expected"),
    [
        (range(10), 0.9, 9),
        (range(50), 0.99, 49),
        (range(50), 1 - 1e-12, 49),
        (range(5), 0.75, 3.8),
        ([0] * 98 + [10, 10], 0.95, 4),
    ],
)
def test_cvar_by_hand_from_the_measure_and_the_optimiser(losses, level, expected, solver):
    returns = -np.array(losses, dtype=float)
    assert fp.CVaR(level).value(returns) == pytest.approx(expected)
    best = fp.optimize(np.column_stack([returns, returns - 1]), fp.MinRisk(fp.CVaR(level)), solver=solver)
    assert best.risk == pytest.approx(expected)


def test_var_of_chos_ten_outcomes():
    """Cho (2008), tables 2.1 and 2.2. By the definition in its eq. 2.5, the printed 2 is the VaR at 90%."""
    outcomes = [-2, 3, 4, -1, -3, -2, 1, 5, 1, -2]
    assert (fp.VaR(0.9).value(outcomes), fp.VaR(0.95).value(outcomes), fp.CVaR(0.95).value(outcomes)) == (
        2,
        3,
        3,
    )


@pytest.mark.parametrize("level", [0.9, 0.95, 0.999])
def test_tail_measures_equal_skfolios(stocks, level):
    returns = fp.to_returns(stocks)
    for ours, theirs in [(fp.CVaR, measures.cvar), (fp.VaR, measures.value_at_risk)]:
        expected = [theirs(returns[name].to_numpy(), beta=level) for name in returns]
        np.testing.assert_allclose(ours(level).value(returns), expected, rtol=1e-12)


def test_variance_divides_as_documented(returns):
    pd.testing.assert_series_equal(fp.Variance().value(returns), returns.var())
    equal = fp.Scenarios(returns, np.full(len(returns), 1 / len(returns)))
    pd.testing.assert_series_equal(fp.Volatility().value(equal), returns.std(ddof=0))
    moments = fp.Moments(returns.mean(), returns.cov())
    pd.testing.assert_series_equal(fp.Variance().value(moments), returns.var())
    for forecast in (returns, moments):
        assert fp.Volatility().value(forecast, WEIGHTS) == pytest.approx((returns @ WEIGHTS).std())
        parts = fp.Variance().contributions(forecast, WEIGHTS)
        pd.testing.assert_series_equal(parts, WEIGHTS * (returns.cov() @ WEIGHTS), atol=1e-18)


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("scale", [1e-6, 1, 100])
def test_contributions_sum_to_the_value_even_with_ties(returns, measure, scale):
    table = scale * returns.round(2)
    masses = np.random.default_rng(0).dirichlet(np.ones(len(table)))
    for forecast in (table, fp.Scenarios(table, masses), 0 * table):
        parts = measure.contributions(forecast, WEIGHTS)
        assert parts.sum() == pytest.approx(measure.value(forecast, WEIGHTS), rel=1e-12, abs=0)
    backwards = measure.contributions(fp.Scenarios(table[::-1]), WEIGHTS)
    np.testing.assert_allclose(backwards, measure.contributions(table, WEIGHTS), rtol=1e-10)


@pytest.mark.parametrize("measure", [*MEASURES, fp.VaR(0.9999), fp.CVaR(0.9999)], ids=repr)
def test_a_scenario_without_probability_counts_for_nothing(measure):
    with_it, without = fp.Scenarios([-1e9, -0.1, 0.2], [0, 0.4, 0.6]), fp.Scenarios([-0.1, 0.2], [0.4, 0.6])
    assert measure.value(with_it) == measure.value(without)


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_rolling_is_the_value_of_each_window(prices, measure):
    returns = prices.pct_change()
    expected = returns.rolling(30).apply(measure.value, raw=True)
    pd.testing.assert_frame_equal(measure.rolling(returns, window=30), expected, rtol=1e-11, atol=0)
    pd.testing.assert_series_equal(measure.rolling(returns["B"], window=30), expected["B"])
    combined = (returns @ WEIGHTS).rolling(30).apply(measure.value, raw=True)
    pd.testing.assert_series_equal(measure.rolling(returns, WEIGHTS, window=30), combined, rtol=1e-11, atol=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.CVaR(95), "between 0 and 1"),
        (lambda: fp.VaR(1), "between 0 and 1"),
        (lambda: fp.CVaR(np.nan), "finite number"),
        (lambda: fp.CVaR("0.95"), "finite number"),
        (lambda: fp.CVaR(method="guess"), "one of 'historical'"),
        (lambda: fp.CVaR().value(fp.Moments([0], [[1]])), "need scenarios"),
        (lambda: fp.Variance().value([0.1]), "at least 2 returns"),
        (lambda: fp.CVaR().rolling([0.1, 0.2], window=3), "window=3 is longer than the 2 returns"),
        (lambda: fp.Variance().rolling([0.1, 0.2], window=1), "at least 2"),
        (lambda: fp.CVaR().rolling([0.1, np.nan, 0.2], window=1), "gap at row 1"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()
