"""What every generator promises, and then the normal, the t and the bootstraps."""

import dataclasses
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastport as fp

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")

DRAWING = [
    fp.MonteCarlo(),
    fp.MonteCarlo("t", nu=7, sampling="antithetic"),
    fp.MonteCarlo("t", nu=7, sampling="sobol", model=fp.EWMA()),
    fp.Bootstrap(),
    fp.Bootstrap(4),
    fp.Bootstrap(4, stationary=True),
    fp.FilteredHistorical(),
    fp.FilteredHistorical(fp.DCC(), block=2),
    fp.Simulated(),
    fp.Simulated(fp.GJR(dist="skewt")),
    fp.Copula(),
    fp.Copula(None, dist="normal", shocks="empirical", sampling="sobol"),
    fp.Copula(fp.GARCH(dist="t"), shocks="parametric", sampling="antithetic"),
]
EVERY = [*DRAWING, fp.MomentMatching(), fp.MomentMatching("closed_form", model=fp.DCC())]
MOMENTS = fp.Moments([0.01, -0.02], [[4e-4, 3e-4], [3e-4, 9e-4]])


@pytest.fixture(scope="module")
def daily(stocks):
    return fp.to_returns(stocks[["JNJ", "KO", "XOM"]]).loc["2013":"2016"]


def population(scenarios):
    rows, masses = np.asarray(scenarios.returns), np.asarray(scenarios.probabilities)
    return masses @ rows, np.cov(rows.T, aweights=masses, ddof=0)


@pytest.mark.parametrize("model", EVERY, ids=repr)
def test_each_gives_scenarios_and_paths_and_runs_a_strategy(model, daily):
    fit = model.fit(daily)
    forecast = fit.forecast(5)
    assert isinstance(forecast, fp.Scenarios)
    assert forecast.returns.columns.equals(daily.columns)
    assert forecast.returns.equals(model.fit(daily).simulate(model.n_scenarios, 5).returns)
    assert fit.simulate_paths(7, 5).shape == (7, 5, 3)
    assert fp.CVaR().value(fit).equals(fp.CVaR().value(fit.forecast()))

    objective, prices = fp.MinRisk(fp.CVaR(0.9)), fp.to_prices(daily.iloc[:505])
    seeded = dataclasses.replace(model, seed=3)
    result = fp.backtest(prices, fp.Strategy(objective, model=seeded, horizon=5, refit=10), window=500)
    seen = fp.to_returns(prices)
    by_hand = seeded.fit(seen.iloc[:500]).update(seen.iloc[500:502]).forecast(5)
    weights = result.weights.loc[seen.index[501]]
    assert fp.CVaR(0.9).value(by_hand, weights) == pytest.approx(
        fp.optimize(by_hand, objective).risk, rel=1e-6
    )


@pytest.mark.parametrize("model", DRAWING, ids=repr)
def test_draws_depend_on_the_seed_alone(model, daily):
    fit = model.fit(daily)
    paths = fit.simulate_paths(9001, 12, seed=5, workers=1)
    np.testing.assert_array_equal(paths, fit.simulate_paths(9001, 12, seed=5, workers=3))
    for count in (1, 4001):
        np.testing.assert_allclose(paths[:count], fit.simulate_paths(count, 12, seed=5), atol=1e-14)
    np.testing.assert_allclose(
        fit.simulate(9001, 12, seed=5).returns, (1 + paths).prod(axis=1) - 1, atol=1e-14
    )
    added = fit.simulate(9001, 12, seed=5, compound=False).returns
    np.testing.assert_allclose(added, paths.sum(axis=1), atol=1e-14)
    assert len(np.unique(paths.sum(axis=(1, 2)))) > 8900
    assert not np.allclose(paths[:9], fit.simulate_paths(9, 12, seed=6))


@pytest.mark.parametrize("model", EVERY, ids=repr)
def test_moments_can_be_replaced(model, daily):
    """A copula takes the correlation as its own matrix, which the returns follow only roughly."""
    volatility, correlation = (
        np.array([0.03, 0.01, 0.02]),
        np.array([[1, 0.8, -0.2], [0.8, 1, 0], [-0.2, 0, 1]]),
    )
    labels = daily.columns
    cov = pd.DataFrame(correlation * volatility * volatility[:, None], labels, labels).iloc[::-1, ::-1]
    fit = model.fit(daily).restate(fp.Moments({"JNJ": -0.01, "KO": 0.0, "XOM": 0.02}, cov))
    mean, found = population(fit.simulate(200_000 if model in DRAWING else 200))
    sizes = np.sqrt(found.diagonal())
    np.testing.assert_array_less(np.abs(mean - [-0.01, 0, 0.02]), 4 * volatility / 200_000**0.5)
    np.testing.assert_allclose(sizes, volatility, rtol=0.02)
    slack = 0.03 if isinstance(model, fp.Copula) else 0.015
    np.testing.assert_allclose(found / sizes / sizes[:, None], correlation, atol=slack)


def test_a_worst_case_feeds_a_generator(daily):
    worst = fp.Uncertainty(mean=fp.Box(relative=0.2), cov=fp.Ellipsoid(1.0)).worst_case(daily)
    mean, cov = population(fp.MomentMatching().fit(daily).restate(worst).forecast())
    np.testing.assert_allclose(mean, daily.mean() - 0.2 * daily.mean().abs(), atol=1e-8)
    np.testing.assert_allclose(cov, 2 * daily.cov(), rtol=1e-6)


def test_a_replacement_leaves_the_other_assets_alone(daily):
    plain = fp.Copula().fit(daily).forecast().returns
    moved = fp.Copula(mean={"KO": -0.05}, volatility={"XOM": 0.0}).fit(daily).forecast().returns
    np.testing.assert_allclose(moved["JNJ"], plain["JNJ"], atol=1e-15)
    assert np.ptp(moved["KO"] - plain["KO"]) < 1e-15
    assert moved["KO"].mean() == pytest.approx(-0.05, abs=1e-3)
    assert np.ptp(moved["XOM"]) == 0


@pytest.mark.parametrize("model", [fp.DCC(), fp.Copula(), fp.Bootstrap()], ids=repr)
def test_no_path_is_kept_for_the_return_over_a_horizon(model, daily):
    fit = model.fit(daily)
    fit.simulate(2)
    tracemalloc.start()
    fit.simulate(10_000, 250, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * 8 * 10_000 * 250 * 3


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize("nu", [None, 6])
def test_normal_and_t_draws_are_within_four_standard_errors(sampling, nu):
    count, weights = 2**17, np.array([0.3, 0.7])
    rows = (
        fp.MonteCarlo("t" if nu else "normal", nu=nu, sampling=sampling).fix(MOMENTS).simulate(count).returns
    )
    size = np.sqrt(weights @ MOMENTS.cov @ weights)
    law = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()
    scores = (rows - MOMENTS.mean) @ weights / size
    error = 4 / np.sqrt(count / (2 if sampling == "antithetic" else 1))
    assert abs(scores.mean()) < error
    assert abs(scores.var() - 1) < error * np.sqrt(law.stats("k") + 2)
    for p in (0.001, 0.01, 0.05, 0.99):
        assert abs((scores < law.ppf(p)).mean() - p) < error * np.sqrt(p * (1 - p))
    assert stats.kendalltau(*rows.T).statistic == pytest.approx(2 / np.pi * np.arcsin(0.5), abs=0.7 * error)


def test_antithetic_pairs_give_the_mean_and_sobol_points_nearly():
    def miss(sampling):
        fit = fp.MonteCarlo(sampling=sampling).fix(MOMENTS)
        return np.abs(
            [fit.simulate(1024, seed=k).returns.mean(axis=0) - MOMENTS.mean for k in range(9)]
        ).max()

    assert miss("antithetic") < 1e-15
    assert miss("sobol") < miss("random") / 15


def test_nu_comes_from_the_model_or_the_likelihood(daily):
    assert fp.MonteCarlo("t").fit(daily).nu == fp.StudentT().fit(daily).nu
    assert fp.MonteCarlo("t", model=fp.StudentT(3.5)).fit(daily).nu == 3.5
    assert fp.MonteCarlo(model=fp.StudentT(3.5)).fit(daily).nu is None


def test_a_singular_covariance_and_a_constant_are_kept(returns):
    table = returns.assign(twin=returns["A"], cash=1e-4)
    for model in (fp.MonteCarlo(), fp.Bootstrap(volatility={"B": 0.1}), fp.MomentMatching()):
        rows = model.fit(table).forecast().returns
        np.testing.assert_allclose(rows["twin"], rows["A"], atol=1e-9)
        np.testing.assert_allclose(rows["cash"], 1e-4, atol=1e-17)


def rows_drawn(model, horizon):
    counted = np.arange(50) / 1000 - 0.02
    return np.rint(1000 * model.fit(counted).simulate_paths(20_000, horizon)[..., 0] + 20).astype(int)


def test_blocks_are_runs_of_rows_and_every_row_is_as_likely():
    rows = rows_drawn(fp.Bootstrap(4), 10)
    follows = (np.diff(rows) % 50 == 1).mean(axis=0)
    np.testing.assert_allclose(follows, [1, 1, 1, 0.02, 1, 1, 1, 0.02, 1], atol=0.004)
    assert stats.chisquare(np.bincount(rows[:, 6])).pvalue > 1e-3


def test_stationary_runs_end_with_the_same_chance_at_every_bar():
    rows = rows_drawn(fp.Bootstrap(4, stationary=True), 10)
    np.testing.assert_allclose((np.diff(rows) % 50 == 1).mean(axis=0), 0.75 + 0.25 / 50, atol=0.012)
    assert stats.chisquare(np.bincount(rows[:, 6])).pvalue > 1e-3


@pytest.mark.parametrize("model", [fp.GARCH(), fp.DCC(), fp.CCC()], ids=repr)
def test_the_first_filtered_bar_is_one_of_the_fits_own_scenarios(model, daily):
    fit = fp.FilteredHistorical(model).fit(daily)
    own = fit.inner.distribution(1).scenarios()[0]
    drawn = fit.simulate_paths(200, 3)[:, 0]
    assert np.abs(drawn[:, None] - own).max(axis=2).min(axis=1).max() < 1e-14


def test_filtered_paths_follow_the_recursion_with_past_shocks(daily):
    fit = fp.FilteredHistorical().fit(daily["KO"])
    mu, omega, alpha, beta = fit.inner.params
    variance, past = fit.inner.forecast_volatility().item() ** 2, fit.inner.std_residuals.to_numpy()
    for value in fit.simulate_paths(1, 30).ravel():
        assert np.abs(past - (value - mu) / np.sqrt(variance)).min() < 1e-10
        variance = omega + alpha * (value - mu) ** 2 + beta * variance


def test_draws_below_total_loss_are_clipped_and_counted():
    fit = fp.MonteCarlo().fix(fp.Moments(pd.Series({"calm": 0.0, "wild": 0.0}), np.diag([1e-4, 1.0])))
    raw = fit.simulate(1000, compound=False).returns
    count = int((raw < -1).sum().sum())
    with pytest.warns(fp.FitWarning, match=f"^{count} of 2,000 draws fell below -100%.*'wild'"):
        clipped = fit.forecast().returns
    assert 120 < count < 200
    assert clipped.equals(raw.clip(lower=-1))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: fp.BlackLitterman({"A": 0}, model=model),
        lambda model: fp.Combined(mean="zero", cov=model),
        fp.Cleaned,
    ],
)
def test_a_backtest_reports_clipping_once(prices, wrap):
    strategy = fp.Strategy(fp.MinRisk(fp.CVaR()), model=wrap(fp.MonteCarlo(volatility=1.0)))
    with pytest.warns(fp.FitWarning, match="forecasts of .* gave a warning.*clipped") as caught:
        fp.backtest(prices, strategy, window=110)
    assert len(caught) == 1


def test_returns_in_percent_are_not_clipped(daily, recwarn):
    assert fp.Bootstrap().fit(100 * daily).forecast().returns.min().min() < -3
    assert not recwarn


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fp.MonteCarlo("cauchy"), "dist must be one of 'normal', 't'"),
        (lambda r: fp.MonteCarlo(nu=5), "nu is for dist='t'"),
        (lambda r: fp.MonteCarlo("t", nu=2), "nu must be above 2"),
        (lambda r: fp.MonteCarlo("t").fix(MOMENTS), "no returns to fit nu"),
        (lambda r: fp.MonteCarlo(sampling="halton"), "sampling must be one of"),
        (lambda r: fp.MonteCarlo(sampling="sobol").fit(r).forecast(6000), "24,000 numbers.*antithetic"),
        (lambda r: fp.MonteCarlo(n_scenarios=0), "n_scenarios must be"),
        (lambda r: fp.MonteCarlo(seed=-1), "seed must be"),
        (lambda r: fp.MonteCarlo(n_scenarios=10**9).fit(r).forecast(), "4,000,000,000 values"),
        (lambda r: fp.Bootstrap().fit(r).simulate_paths(10**6, 10**3), "4,000,000,000 values"),
        (lambda r: fp.MomentMatching().fit(r).simulate(10**7), "480,000,000 values"),
        (lambda r: fp.Bootstrap(120).fit(r), "longer than the 119 returns"),
        (lambda r: fp.Bootstrap(mean={"Z": 0}).fit(r), "mean names 'Z'"),
        (lambda r: fp.Bootstrap(volatility=-1), "volatility must be at least 0"),
        (lambda r: fp.Bootstrap(correlation=2), "from -1 to 1"),
        (lambda r: fp.Bootstrap(correlation=-0.5).fit(r), "least possible is -0.3333"),
        (lambda r: fp.Bootstrap(correlation=r.cov()), "1 on its diagonal"),
        (lambda r: fp.Bootstrap(correlation=[[1, 2], [2, 1]]), "correlation is not positive semidefinite"),
        (lambda r: fp.Bootstrap(correlation=np.eye(2)).fit(r), "correlation has 2 columns for 4"),
        (lambda r: fp.Bootstrap(correlation=0.1).fit(r.assign(E=r["A"])).forecast(), "mixes of others"),
        (lambda r: fp.Bootstrap(volatility=0.1).fit(r.assign(E=0.01)).forecast(), "'E' does not vary"),
        (lambda r: fp.Simulated(fp.EWMA()), "dynamics of its own"),
        (lambda r: fp.FilteredHistorical(fp.GARCH), "dynamics of its own"),
        (lambda r: fp.Copula(fp.DCC()), "margins must be a model such as"),
        (lambda r: fp.Copula(tail_fraction=0.5), "below 0.5"),
        (lambda r: fp.Copula(None).fit(r.iloc[:50]), "needs 100 rows"),
        (lambda r: fp.Copula().fit(r.assign(E=0.0)), "'E'"),
        (lambda r: fp.Copula(None, shocks="parametric").fit(r.assign(E=0.0)), "No t can be fitted to 'E'"),
        (lambda r: fp.Copula(None).fit(r).quantile(1.5), "probabilities holds 1.5"),
        (lambda r: fp.MomentMatching("exact"), "method must be one of"),
    ],
)
def test_bad_input_is_explained(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)
