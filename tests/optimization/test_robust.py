"""Uncertain moments, rivals, resampling and views."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastport as fp
from tests.risk.test_published import cases, check

VARIANCE = fp.MinRisk(fp.Variance())


@pytest.fixture
def moments(returns):
    return fp.Moments(returns.mean(), returns.cov())


def test_isakssons_box_of_means(reference):
    ((inputs, case),) = cases(reference, "isaksson2016_box_mean")
    forecast = fp.Moments(1e-4 * np.array(inputs["mean"]), np.eye(11))
    worst = fp.Uncertainty(mean=fp.Box(relative=inputs["epsilon"])).worst_case(forecast)
    check(case, "percent_per_year", 100 * inputs["days_per_year"] * worst.mean)


def test_isakssons_robust_portfolios_from_their_sets(reference):
    """The box is the thesis's own. Its ellipsoid's matrix is a multiple of the estimate, as ours is."""
    inputs, _ = cases(reference, "isaksson2016_min_es")[0]
    mean, cov = (1e-4 * np.array(inputs["empirical"][key]) for key in ("mean", "cov"))
    objective = fp.MinRisk(fp.Variance(), inputs["theta"])
    ((crisis, case),) = cases(reference, "isaksson2016_robust_box")
    box = fp.Uncertainty(mean=fp.Box(relative=0.2), cov=fp.Box(upper=1e-4 * np.array(crisis["cov"])))
    best = fp.optimize(fp.Moments(mean, cov), objective, uncertainty=box)
    assert_allclose(best.weights, case["expected"]["weights"], atol=case["tolerance"]["weights"])
    worst = fp.Uncertainty(cov=fp.Ellipsoid(1.06077)).worst_case(fp.Moments(mean, cov))
    assert_allclose(worst.cov, 1e-4 * np.array(inputs["ellipsoidal"]["cov"]), atol=2e-8)


def test_no_point_of_an_ellipsoid_is_worse_than_its_worst_case(moments):
    rng, weights = np.random.default_rng(0), np.array([0.7, -0.4, 0.2, 0.5])
    worst = fp.Uncertainty(mean=fp.Ellipsoid(0.1), cov=fp.Ellipsoid(0.3)).worst_case(moments, weights)
    root = np.linalg.cholesky(moments.cov)
    steps = rng.normal(size=(20_000, 4))
    means = (
        moments.mean.to_numpy() + 0.1 * steps / np.linalg.norm(steps, axis=1)[:, None] @ root.T
    ) @ weights
    assert 0 <= means.min() - worst.mean @ weights < 1e-5
    errors = steps[:, :, None] * steps[:, None]  # the worst have rank one
    errors *= 0.3 / np.linalg.norm(errors, axis=(1, 2))[:, None, None]
    variances = weights @ root @ (np.eye(4) + errors) @ root.T @ weights
    assert 0.995 < variances.max() / (weights @ worst.cov @ weights) <= 1


@pytest.mark.parametrize(
    "mean", [fp.Box(relative=0.5), fp.Ellipsoid(0.05), fp.Ellipsoid(0.05, shape=1e-4 * np.eye(4))]
)
def test_the_robust_optimum_is_the_plain_one_of_its_own_worst_case(returns, mean):
    doubt, rules = fp.Uncertainty(mean=mean, cov=fp.Ellipsoid(0.2)), fp.Bounds(-1)
    objective = fp.MaxUtility(fp.Variance(), 2)
    best = fp.optimize(returns, objective, constraints=rules, uncertainty=doubt)
    worst = doubt.worst_case(returns, best.weights)
    assert isinstance(worst, fp.Scenarios)
    assert_allclose(worst.returns.cov(), 1.2 * returns.cov())
    assert best.expected_return == pytest.approx(worst.returns.mean() @ best.weights)
    if best.weights.abs().min() > 0:  # else the box's worst mean is not unique
        assert_allclose(fp.optimize(worst, objective, constraints=rules).weights, best.weights, atol=1e-7)


@pytest.mark.parametrize("draws", ["bootstrap", "normal"])
def test_estimated_sets_have_the_size_that_theory_gives(draws):
    rows = 0.01 * np.random.default_rng(0).normal(size=(2000, 3)) @ [[1, 0.5, 0], [0, 1, 0.3], [0, 0, 2]]
    mean, cov, options = rows.mean(axis=0), np.cov(rows.T), {"draws": draws, "n_samples": 2000}
    box = fp.Uncertainty(mean=fp.Box(level=0.9), cov=fp.Box(level=0.9), **options).worst_case(rows).returns
    z = stats.norm.ppf(0.95) / np.sqrt(2000)
    assert_allclose(mean - box.mean(axis=0), z * rows.std(axis=0), rtol=0.1)
    assert_allclose(
        np.cov(box.T) - cov, z * np.sqrt(cov**2 + np.outer(cov.diagonal(), cov.diagonal())), rtol=0.12
    )
    ball = fp.Ellipsoid(level=0.9)
    worst = fp.Uncertainty(mean=ball, cov=ball, **options).worst_case(rows).returns
    step = mean - worst.mean(axis=0)
    assert 2000 * step @ np.linalg.solve(cov, step) == pytest.approx(stats.chi2.ppf(0.9, 3), rel=0.1)
    assert_allclose(1000 * (np.cov(worst.T) / cov - 1) ** 2, stats.chi2.ppf(0.9, 6), rtol=0.1)


def test_a_crisis_is_the_most_correlated_run(returns):
    returns = returns.copy()
    returns.iloc[50:70] += 0.05 * np.random.default_rng(1).normal(size=(20, 1))
    windows = [returns[k : k + 20] for k in range(100)]
    crisis = max(windows, key=lambda window: window.corr().to_numpy().mean())
    worst = fp.Uncertainty(cov=fp.Crisis(20)).worst_case(returns).returns
    assert_allclose(worst.cov(), crisis.cov())
    assert_allclose(worst.mean(), returns.mean())


def test_a_given_box_is_matched_by_label_and_made_semidefinite(moments):
    upper = moments.cov + 1e-3 * (1 - np.eye(4))
    box = fp.Uncertainty(mean=fp.Box(moments.mean[::-1] - 0.01), cov=fp.Box(upper=upper.iloc[::-1, ::-1]))
    worst = box.worst_case(moments, [1, 1, 1, 1])
    assert_allclose(worst.mean, moments.mean - 0.01)
    assert np.linalg.eigvalsh(upper)[0] < -1e-4
    assert min(np.linalg.eigvalsh(worst.cov)[0], np.linalg.eigvalsh(worst.cov - upper)[0]) > -1e-17


def test_a_backtest_estimates_its_sets_from_the_window(prices, returns):
    doubt = fp.Uncertainty(mean=fp.Ellipsoid(level=0.5), cov=fp.Crisis(30), n_samples=50)
    objective = fp.MaxUtility(fp.Variance(), 5)
    result = fp.backtest(prices, fp.Strategy(objective, model=fp.LedoitWolf(), uncertainty=doubt), window=117)
    shrunk = fp.LedoitWolf().fit(returns[-117:]).forecast()
    alone = fp.optimize(
        fp.Moments(shrunk.mean, shrunk.cov, history=returns[-117:]), objective, uncertainty=doubt
    )
    assert_allclose(result.weights.iloc[-1], alone.weights, atol=1e-8)


def test_rival_moments_by_hand(solver):
    """Each rival has one calm asset, so the best against both is half of each."""
    rivals = fp.WorstCase([fp.Moments([1, 3], np.diag([1, 4])), fp.Moments([4, 2], np.diag([4, 1]))])
    best = fp.optimize(rivals, VARIANCE, solver=solver)
    assert (*best.weights, best.risk, best.expected_return) == pytest.approx((0.5, 0.5, 1.25, 2), abs=1e-7)


def test_a_worst_case_is_measured_and_matched_by_label(returns):
    calm, wild = returns[:60], 3 * returns[60:]
    rivals = pickle.loads(pickle.dumps(fp.WorstCase([calm, fp.WorstCase([wild[list("DCBA")]])])))
    weights, cvar = np.array([0.4, 0.3, 0.2, 0.1]), fp.CVaR(0.9)
    assert_allclose(cvar.value(rivals), np.maximum(cvar.value(calm), cvar.value(wild)))
    assert_allclose(cvar.contributions(rivals, weights), cvar.contributions(wild, weights))
    assert len(fp.Uncertainty(mean=fp.Box(relative=1)).worst_case(rivals).forecasts) == 2


class Halves:
    def fit(self, returns):
        self.rivals = fp.WorstCase([returns[:40], returns[40:][list("DCBA")]])
        return self

    def forecast(self, horizon):
        return self.rivals


def test_a_users_model_may_forecast_rivals(prices, returns):
    objective = fp.MinRisk(fp.CVaR(0.9))
    weights = fp.backtest(prices, fp.Strategy(objective, model=Halves()), window=110).weights
    assert_allclose(
        weights.iloc[-1], fp.optimize(Halves().fit(returns[-110:]).rivals, objective).weights, atol=1e-9
    )


@pytest.mark.parametrize("source", ["rows", "blocks", "moments"])
def test_resampled_errors_match_the_closed_form(source):
    """For normal returns, the least-variance weights have the covariance of Okhrin and Schmid (2006)."""
    rows = 0.01 * np.random.default_rng(0).normal(size=(1000, 3)) * [1, 1.5, 2]
    inverse = np.linalg.inv(np.cov(rows.T))
    weights = inverse.sum(axis=1) / inverse.sum()
    errors = np.sqrt((inverse.diagonal() / inverse.sum() - weights**2) / (1000 - 4))
    forecast = fp.Moments(np.zeros(3), np.cov(rows.T)) if source == "moments" else rows
    options = {"rows": {}, "blocks": {"block": 5}, "moments": {"n_rows": 1000}}[source]
    found = fp.resample(forecast, VARIANCE, n_samples=400, **options)
    assert_allclose(found.std_errors, errors, rtol=0.2)
    assert_allclose(found.weights, weights, atol=0.003)
    assert found.risk_std_error == pytest.approx(np.sqrt(2 / 1000) / inverse.sum(), rel=0.2)


def test_resampling_depends_on_the_seed_alone_and_counts_its_failures(returns):
    objective = fp.MinRisk(fp.CVaR(0.9), returns.mean().max())
    with pytest.warns(fp.FitWarning, match=r"\d+ of 40 resamples have no optimum.*min_return"):
        one, two, other = (
            fp.resample(returns, objective, n_samples=40, seed=seed, workers=workers)
            for seed, workers in [(0, 1), (0, 3), (1, 1)]
        )
    pd.testing.assert_frame_equal(one.samples, two.samples, check_exact=True)
    assert len(one.samples) == 40 - one.n_failed < 40
    assert not one.weights.equals(other.weights)
    with pytest.raises(fp.InfeasibleError, match="^Bounds"):
        fp.resample(returns, objective, constraints=fp.Bounds(0, 0.1))


def test_black_litterman_equals_the_precision_form(moments):
    market, cov = np.array([0.4, 0.3, 0.2, 0.1]), moments.cov.to_numpy()
    views = [({"A": 1, "C": -1}, 0.001), ({"D": 1}, -0.002, 0.8)]
    found = fp.BlackLitterman(views, market=market, aversion=3, risk_free=1e-4, tau=0.1).apply(moments)
    picks, prior = np.array([[1, 0, -1, 0], [0, 0, 0, 1.0]]), np.linalg.inv(0.1 * cov)
    noise = np.diag(1 / (np.diag(0.1 * picks @ cov @ picks.T) * [1, 0.25]))
    left = np.linalg.inv(prior + picks.T @ noise @ picks)
    assert_allclose(
        found.mean, left @ (prior @ (1e-4 + 3 * cov @ market) + picks.T @ noise @ [0.001, -0.002])
    )
    assert_allclose(found.cov, cov + left)


def test_without_views_the_market_is_optimal_and_a_sure_view_holds(returns):
    market = pd.Series([0.1, 0.2, 0.3, 0.4], list("DCBA"))
    prior = fp.BlackLitterman({}, market=market, widen=False).apply(returns)
    assert_allclose(fp.optimize(prior, fp.MaxRatio()).weights, market[::-1])
    assert_allclose(prior.returns - prior.returns.mean(), returns - returns.mean(), atol=1e-16)
    sure = fp.BlackLitterman([({"B": 1}, 0.01, 1)]).apply(returns).returns
    assert sure["B"].mean() == pytest.approx(0.01)
    half = fp.BlackLitterman({"B": 0.01}).apply(returns).returns
    assert half["B"].mean() == pytest.approx(0.5 * (0.01 + returns["B"].mean()))


@pytest.mark.parametrize("model", [fp.Historical(), fp.EWMA()], ids=repr)
def test_views_work_as_a_model(prices, returns, model):
    views, objective = fp.BlackLitterman({"C": 0.01}, model=model), fp.MaxUtility(fp.Variance(), 9)
    weights = fp.backtest(prices, fp.Strategy(objective, model=views), window=115).weights
    alone = fp.optimize(views.apply(model.fit(returns[-115:]).forecast()), objective)
    assert_allclose(weights.iloc[-1], alone.weights, atol=1e-9)
    assert fp.optimize(views.fit(returns[-115:]).forecast(), objective).risk == pytest.approx(alone.risk)


def test_a_mean_from_another_model_keeps_the_scenarios(returns):
    fit, cvar = fp.Combined(mean=0.001, cov=fp.Historical()).fit(returns), fp.MinRisk(fp.CVaR(0.9))
    assert fp.optimize(fit, cvar).risk == pytest.approx(
        fp.optimize(returns - returns.mean() + 0.001, cvar).risk
    )


def robust(forecast, rules=None, **sets):
    return fp.optimize(forecast, VARIANCE, constraints=rules, uncertainty=fp.Uncertainty(**sets))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fp.Uncertainty(), "holds no set"),
        (lambda r: fp.Uncertainty(mean=fp.Crisis(9)), "mean must be"),
        (lambda r: fp.Uncertainty(cov=fp.Ellipsoid(1, shape=r.cov())), "shape is for a mean"),
        (lambda r: fp.Box(0, relative=0.1), "exactly one"),
        (lambda r: fp.Ellipsoid(), "exactly one"),
        (lambda r: fp.Ellipsoid(1, shape=-r.cov()), "negative variance"),
        (lambda r: fp.optimize(r, VARIANCE, uncertainty=fp.Box(level=0.9)), "uncertainty must be"),
        (lambda r: robust(r, fp.Bounds(-1), cov=fp.Box(relative=0.1)), "only for long-only"),
        (lambda r: robust(r, mean=fp.Box(r.mean() + 1, r.mean())), "lower is above its upper"),
        (lambda r: robust(r, cov=fp.Crisis(200)), "Shorten the window"),
        (lambda r: robust(fp.Moments(r.mean(), r.cov()), mean=fp.Box(level=0.9)), "history=returns"),
        (lambda r: robust(r, cov=fp.Box(level=0.9), n_samples=10**8), "Lower n_samples"),
        (lambda r: fp.WorstCase(r), "takes a list"),
        (lambda r: fp.WorstCase([r, r[["A", "B"]]]), r"forecasts\[1\] has no value for 'C'"),
        (lambda r: fp.optimize(fp.WorstCase([r, r]), fp.HRP()), "needs a single forecast"),
        (lambda r: fp.resample(fp.WorstCase([r, r]), VARIANCE), "needs a single forecast"),
        (lambda r: fp.resample(fp.Moments(r.mean(), r.cov()), VARIANCE), "n_rows is needed"),
        (lambda r: fp.resample(r, VARIANCE, n_samples=10**9), "Lower n_samples"),
        (lambda r: fp.BlackLitterman("A"), "views must be"),
        (lambda r: fp.BlackLitterman([({"A": 1}, 0.1, 80)]), "confidence above 0, at most 1"),
        (lambda r: fp.BlackLitterman({"Z": 0.1}).apply(r), r"views\[0\] names 'Z'"),
        (lambda r: fp.BlackLitterman({"A": 0.1}).apply(r.assign(A=0.0)), "has no variance"),
        (
            lambda r: fp.BlackLitterman([({"A": 1}, 0.1, 1), ({"A": 2}, 0, 1)]).apply(r),
            "follow from the others",
        ),
    ],
)
def test_bad_arguments(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)
