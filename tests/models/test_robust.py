import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastport as fp


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["hbk", "stackloss"])
def test_robustbases_estimates(reference, name, seed):
    folder = reference / "public" / "mcd"
    table = pd.read_csv(folder / f"{name}.csv")
    for case in json.loads((folder / "answers.json").read_text())["cases"][name]:
        with pytest.warns(fp.DataWarning):
            fit = fp.MCD(support=case["alpha"], seed=seed).fit(table)
        assert (np.flatnonzero(fit.subset) + 1).tolist() == case["best_rows"]
        assert (np.flatnonzero(fit.outliers) + 1).tolist() == case["outlier_rows"]
        for ours, theirs in {
            "raw_mean": "raw_center",
            "raw_cov": "raw_cov",
            "mean": "center",
            "cov": "cov",
        }.items():
            assert_allclose(getattr(fit, ours), case[theirs], rtol=1e-10)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_subset_is_the_best_of_all(count):
    rows = np.random.default_rng(count).standard_t(2, (20, count))
    subset = np.flatnonzero(fp.MCD(support=0.85).fit(rows).subset)
    best = min(
        combinations(range(20), len(subset)),
        key=lambda s: np.linalg.det(np.atleast_2d(np.cov(rows[list(s)].T))),
    )
    assert tuple(subset) == best


@pytest.mark.parametrize("size", [8, 1e12])
def test_a_fifth_of_the_rows_cannot_move_the_estimate(size):
    rows = np.random.default_rng(0).normal(size=(4000, 3))
    rows[::5] += size
    fit = fp.MCD().fit(rows)
    assert fit.outliers[::5].all()
    assert np.abs(fit.mean).max() < 0.06


def test_cleaning_ignores_units_cash_and_copies(returns):
    returns.iloc[50] = [0.2, -0.3, 0.1, 0.4]
    cleaned = fp.clean_returns(returns)
    assert cleaned.iloc[50].div(returns.iloc[50]).between(0, 0.2).all()
    assert (cleaned != returns).any(axis=1).sum() <= 2
    units = [1e-6, 1, 1e3, 1]
    pd.testing.assert_frame_equal(fp.clean_returns(returns * units) / units, cleaned)
    wider = fp.clean_returns(returns.assign(cash=1e-4, mix=returns["A"] - 2 * returns["C"]))
    pd.testing.assert_frame_equal(wider[list("ABCD")], cleaned)
    assert (fp.clean_returns(returns.assign(cash=1e-4), by_asset=True)["cash"] == 1e-4).all()


class Own:
    def fit(self, returns):
        return fp.Historical().fit(returns)


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize(
    "inner", [fp.Historical(), fp.EWMA(), fp.CCC(), fp.StudentT(), fp.MCD(), Own()], ids=type
)
def test_cleaning_goes_in_front_of_any_model_and_sees_only_the_past(prices, inner):
    objective = fp.MinRisk(fp.Variance())
    prices.iloc[30:, 0] *= 1.5
    strategy, options = (
        fp.Strategy(objective, model=fp.Cleaned(inner, trim=0.05)),
        {"window": 100, "rebalance": 9},
    )
    weights = fp.backtest(prices, strategy, **options).weights
    past = fp.to_returns(prices)[:100]
    forecast = inner.fit(fp.clean_returns(past, trim=0.05)).forecast()
    for one in (forecast, strategy.model.fit(past).forecast()):
        assert_allclose(weights.iloc[0], fp.optimize(one, objective).weights, atol=1e-9)
    prices.iloc[110:] *= np.random.default_rng(0).uniform(0.5, 2, (10, 4))
    later = fp.backtest(prices, strategy, **options).weights
    pd.testing.assert_frame_equal(later[:2], weights[:2], check_exact=True)


def test_new_rows_are_cleaned_by_the_limits_of_the_fit(returns):
    returns.iloc[-1] = 0.5
    rows = fp.Cleaned().fit(returns[:-2]).update(returns[-2:]).forecast().returns
    assert rows.iloc[-2].tolist() == returns.iloc[-2].tolist()
    assert rows.iloc[-1].between(0, 0.05).all()


def test_the_multivariate_t_is_at_scipys_peak():
    scatter = np.array([[1, 0.5, 0], [0.5, 2, -0.3], [0, -0.3, 0.5]])
    rows = stats.multivariate_t([1, 0, -1], scatter, 4, seed=0).rvs(5000)
    fit = fp.StudentT().fit(rows)

    def loglik(mean=0, scatter=0, nu=0):
        return stats.multivariate_t(fit.mean + mean, fit.scatter + scatter, fit.nu + nu).logpdf(rows).sum()

    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(), abs=1e-7)
    for step in (-1e-4, 1e-4):
        assert max(loglik(mean=step), loglik(scatter=step), loglik(nu=step)) < loglik()
    assert_allclose([fit.nu, *fit.scatter.flat], [4, *scatter.flat], rtol=0.06, atol=0.04)
    assert_allclose([fit.cov, fit.forecast().cov], [fit.scatter * fit.nu / (fit.nu - 2)] * 2)
    assert_allclose(fp.StudentT(fit.nu).fit(1e-5 * rows).scatter, 1e-10 * fit.scatter, rtol=1e-6)


def test_a_t_without_a_covariance_says_so():
    with pytest.warns(fp.FitWarning, match="heaviest allowed"):
        fp.StudentT().fit(np.random.default_rng(0).standard_cauchy(500))


def stale(returns):
    return returns.assign(B=np.where(np.arange(119) == 7, 0.1, 0.0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fp.MCD(support=75), "from 0.5 to 1"),
        (lambda r: fp.MCD().fit(r[:19]), "needs 20 returns"),
        (lambda r: fp.MCD().fit(stale(r)), "'B' is constant"),
        (lambda r: fp.clean_returns(stale(r), by_asset=True), "to 2024-06-14, 'B' is constant"),
        (lambda r: fp.clean_returns(stale(r).to_numpy(), by_asset=True), "1 is constant"),
        (lambda r: fp.clean_returns(r, trim=0.99), "at most 0.5"),
        (lambda r: fp.Cleaned(fp.GARCH), "with a fit method"),
        (lambda r: fp.StudentT(2), "above 2"),
        (lambda r: fp.StudentT().fit(r[:15]), "needs 16 returns"),
        (lambda r: fp.StudentT().fit(r.assign(D=r["A"] + r["B"])), "'D' is constant, or a mix"),
        (lambda r: fp.StudentT().fit(stale(r)), "'B' is constant"),
    ],
)
def test_bad_input(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)
