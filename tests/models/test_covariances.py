import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import covariance, decomposition

import fastport as fp


def test_a_moving_average_has_the_sample_moments_of_its_window(returns):
    forecast, last = fp.MovingAverage(30).fit(returns).forecast(5), returns.iloc[-30:]
    assert_allclose(forecast.mean, 5 * last.mean())
    assert_allclose(forecast.cov, 5 * last.cov())
    forecast = fp.MovingAverage(30, demean=False).fit(returns.iloc[:90]).update(returns.iloc[90:]).forecast()
    assert_allclose(forecast.cov, last.T @ last / 30)
    assert not forecast.mean.any()


def test_ewma_is_pandas(returns):
    fit = fp.EWMA(0.9, demean=True).fit(returns.iloc[:100]).update(returns.iloc[100:])
    assert_allclose(fit.forecast().mean, returns.ewm(alpha=0.1).mean().iloc[-1])
    assert_allclose(fit.forecast().cov, returns.ewm(alpha=0.1).cov(bias=True).iloc[-4:])
    product = (returns["A"] * returns["C"]).ewm(alpha=0.06).mean().iloc[-1]
    assert fp.EWMA().fit(returns).forecast(3).cov.loc["A", "C"] == pytest.approx(3 * product)


@pytest.mark.parametrize("name", ["LedoitWolf", "OAS"])
@pytest.mark.parametrize(("n_rows", "unit"), [(10, 1.0), (500, 1.0), (500, 1e-40)])
def test_shrinkage_is_scikit_learns(stocks, name, n_rows, unit):
    returns = fp.to_returns(stocks).iloc[-n_rows:]
    fit, theirs = getattr(fp, name)().fit(unit * returns), getattr(covariance, name)().fit(returns)
    assert fit.params["shrinkage"] == pytest.approx(theirs.shrinkage_)
    assert_allclose(fit.forecast().cov, unit**2 * theirs.covariance_)


def test_the_factor_model_keeps_the_components_and_the_variances(stocks):
    returns = fp.to_returns(stocks).iloc[-500:]
    fit, theirs = fp.FactorModel(3).fit(returns), decomposition.PCA(3).fit(returns)
    expected = theirs.components_.T * theirs.explained_variance_ @ theirs.components_
    np.fill_diagonal(expected, returns.var())
    assert_allclose(fit.forecast().cov, expected)
    assert_allclose(abs(fit.params), abs(theirs.components_.T))


@pytest.fixture
def bars():
    index = pd.date_range("2024-03-04", periods=24 * 6, freq="h", tz="Asia/Tokyo")
    return pd.DataFrame(np.random.default_rng(0).normal(size=(144, 2)), index, ["A", "B"])


def test_realised_covariance_sums_outer_products_by_local_day(bars):
    fit, last = fp.RealizedCovariance(2).fit(bars), bars.iloc[-48:]
    assert_allclose(fit.forecast(24).cov, last.T @ last / 2)
    assert_allclose(fit.daily().loc["2024-03-05"], bars.iloc[24:48].T @ bars.iloc[24:48])
    open_hours = last[last.index.hour > 0]
    forecast = fp.RealizedCovariance(2, overnight=False).fit(bars).forecast()
    assert_allclose(forecast.cov, open_hours.T @ open_hours / 46)


def test_longer_steps_recover_the_correlation_that_a_delay_hides():
    moves = np.random.default_rng(0).normal(size=14_401)
    table = pd.DataFrame({"A": moves[1:], "B": moves[:-1]}, pd.date_range("2024", periods=14_400, freq="min"))
    for step in (1, 10):
        cov = fp.RealizedCovariance(step=step).fit(table).forecast().cov
        assert_allclose(cov, [[1, 1 - 1 / step], [1 - 1 / step, 1]], atol=0.1)


def test_rebonato_and_jackels_example():
    """Rebonato and Jäckel (1999), the spectral decomposition of their three-asset matrix."""
    repaired = fp.nearest_definite([[1, 0.9, 0.7], [0.9, 1, 0.3], [0.7, 0.3, 1]], floor=0)
    assert_allclose(repaired[np.triu_indices(3, 1)], [0.89402, 0.69632, 0.30100], atol=5e-5)


def test_ahsant_and_hakims_matrices(reference):
    for case in json.loads((reference / "theses" / "ahsant2018_definiteness.json").read_text())["cases"]:
        matrix = pd.DataFrame(case["inputs"]["matrix"])
        repaired = fp.nearest_definite(matrix)
        assert np.linalg.eigvalsh(repaired)[0] > 0
        assert_array_equal(np.diag(repaired), np.diag(matrix))
        assert_allclose(repaired, matrix, rtol=0, atol=0 if case["expected"]["positive_definite"] else 2e-4)
        assert_allclose(fp.Moments(np.zeros(len(matrix)), repaired).cov, repaired)


def test_the_mean_and_the_covariance_can_come_from_different_places(returns):
    given, cov = {"D": 4.0, "C": 3.0, "B": 2.0, "A": 1.0}, fp.EWMA().fit(returns).forecast(2).cov
    means = [("zero", 0), (given, [2, 4, 6, 8]), (fp.MovingAverage(12), 2 * returns.iloc[-12:].mean())]
    for mean, expected in means:
        fit = fp.Combined(mean=mean, cov=fp.EWMA()).fit(returns.iloc[:100]).update(returns.iloc[100:])
        assert_allclose(fit.forecast(2).mean, expected)
        assert_allclose(fit.forecast(2).cov, cov)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: fp.EWMA(94), "between 0 and 1"),
        (lambda x: fp.EWMA().fit(x.mask(x > 0.03)), "has a gap"),
        (lambda x: fp.MovingAverage(500).fit(x), "needs 500 returns, and is given 119"),
        (lambda x: fp.LedoitWolf().fit(x.iloc[:1]), "needs 2 returns"),
        (lambda x: fp.FactorModel(5).fit(x), "Use at most 4"),
        (lambda x: fp.RealizedCovariance().fit(x), "needs intraday bars"),
        (lambda x: fp.RealizedCovariance().fit(x.to_numpy()), "DatetimeIndex"),
        (lambda x: fp.Combined(mean="none", cov=fp.EWMA()), "'zero'"),
        (lambda x: fp.Combined(mean=0, cov=0.01), "cov must be"),
        (lambda x: fp.Combined(mean={"A": 1}, cov=fp.EWMA()).fit(x), "no value for 'B'"),
        (lambda x: fp.nearest_definite([[1, 2], [0, 1]]), "not symmetric"),
        (lambda x: fp.nearest_definite([[1, 0], [0, -1]]), "negative variance"),
    ],
)
def test_bad_input(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)
