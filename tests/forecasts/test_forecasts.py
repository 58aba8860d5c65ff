import numpy as np
import pandas as pd
import pytest

import fastport as fp


def test_moments_are_matched_by_label(returns):
    mean, cov = returns.mean(), returns.cov()
    moments = fp.Moments(mean[list("CABD")], cov.loc[list("DCBA")])
    pd.testing.assert_series_equal(moments.mean, mean)
    pd.testing.assert_frame_equal(moments.cov, cov)
    assert list(fp.Moments(mean, cov.to_numpy()).cov.index) == list("ABCD")
    assert isinstance(fp.Moments([0.0], [[1.0]]).mean, np.ndarray)


@pytest.mark.parametrize("scale", [1e-12, 1.0])
@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric: column 0 with column 1"),
        ([[1, 1.2], [1.2, 1]], "not positive semidefinite.*-0.2"),
        ([[1, 2e-4], [2e-4, 1e-8]], "not positive semidefinite"),
        ([[0, 0.1], [0.1, 1]], "not positive semidefinite"),
        ([[1, 0], [0, -1]], "column 1 the negative variance"),
        ([[1, 0, 0], [0, 1, 0]], "square"),
        ([[1, np.nan], [np.nan, 1]], "gap"),
    ],
)
def test_a_bad_covariance_is_refused_at_any_scale(cov, message, scale):
    with pytest.raises(fp.DataError, match=message):
        fp.Moments([0, 0], scale * np.array(cov))


def test_a_singular_covariance_is_fine():
    cov = np.cov(np.random.default_rng(0).normal(size=(10, 30)).T)
    np.testing.assert_allclose(fp.Moments(np.zeros(30), cov).cov, cov)
    assert not fp.Moments([0, 0], np.zeros((2, 2))).cov.any()


def test_scenarios_hold_their_own_copy():
    array = np.ones((3, 2))
    scenarios = fp.Scenarios(array)
    array[:] = np.nan
    assert (scenarios.returns == 1).all()
    np.testing.assert_allclose(scenarios.probabilities, 1 / 3)
    with pytest.raises(ValueError, match="read-only"):
        scenarios.returns[0, 0] = np.nan


def test_scenarios_come_in_any_order_and_probabilities_match_by_label(prices, returns):
    masses = pd.Series(np.random.default_rng(0).dirichlet(np.ones(len(returns))), returns.index)
    expected = fp.CVaR().value(fp.Scenarios(returns, masses.to_numpy()))
    pd.testing.assert_series_equal(fp.CVaR().value(fp.Scenarios(returns[::-1], masses)), expected)
    pd.testing.assert_series_equal(fp.CVaR().value(fp.Scenarios(prices.pct_change(), masses)), expected)


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [
        ([0.5, 0.5], "each of 3 scenarios"),
        ([0.5, 0.6, -0.1], "-0.1 at row 2"),
        ([0.5, np.nan, 0.5], "nan at row 1"),
        ([1, 1, 1], "sum to 3"),
        (pd.Series([0.2, 0.3, 0.5], [0, 1, 7]), "no value for row 2"),
    ],
)
def test_bad_probabilities_are_refused(probabilities, message):
    with pytest.raises(fp.DataError, match=message):
        fp.Scenarios(pd.DataFrame(np.ones((3, 2))), probabilities)


def test_an_empty_row_cannot_carry_probability():
    with pytest.raises(fp.DataError, match="empty at row 0"):
        fp.Scenarios([np.nan, 0.1, 0.2], [0.2, 0.4, 0.4])
