import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

import fastport as fp

SHAPE = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])


@pytest.fixture(scope="module")
def sample():
    """A t copula with 5 degrees of freedom, under three different margins."""
    uniforms = stats.t.cdf(stats.multivariate_t(shape=SHAPE, df=5, seed=0).rvs(6000), 5)
    columns = [
        stats.t.ppf(uniforms[:, 0], 4),
        stats.laplace.ppf(uniforms[:, 1]),
        stats.gumbel_l.ppf(uniforms[:, 2]),
    ]
    return pd.DataFrame(0.01 * np.column_stack(columns), columns=list("abc"))


@pytest.fixture(scope="module")
def fit(sample):
    return fp.Copula(None).fit(sample)


def density(uniforms, correlation, nu):
    one = stats.t(nu) if nu else stats.norm()
    joint = (
        stats.multivariate_t(shape=correlation, df=nu) if nu else stats.multivariate_normal(cov=correlation)
    )
    scores = one.ppf(uniforms)
    return joint.logpdf(scores).sum() - one.logpdf(scores).sum()


def test_the_parameters_are_recovered(fit, sample):
    np.testing.assert_allclose(fit.correlation, np.sin(np.pi / 2 * sample.corr("kendall")), atol=1e-14)
    np.testing.assert_allclose(fit.correlation, SHAPE, atol=0.04)
    assert fit.nu == pytest.approx(5, abs=0.7)


def test_the_likelihood_is_scipys_and_at_its_peak(fit, sample):
    assert fit.loglik == pytest.approx(density(fit.uniforms, fit.correlation, fit.nu), rel=1e-9)
    assert all(density(fit.uniforms, fit.correlation, fit.nu + step) < fit.loglik for step in (-0.01, 0.01))
    normal = fp.Copula(None, dist="normal").fit(sample)
    assert normal.nu is None
    assert normal.loglik == pytest.approx(density(normal.uniforms, normal.correlation, None), rel=1e-9)


def test_the_tails_are_scipys_pareto_fits(fit, sample):
    for side, sign in (("lower", -1), ("upper", 1)):
        threshold, probability, xi, beta = fit.tails.loc["a", side]
        excesses = (sign * (sample["a"] - threshold)).loc[lambda x: x > 0]
        shape, _, scale = stats.genpareto.fit(100 * excesses, floc=0)
        assert (len(excesses), probability) == (600, 0.1)
        assert (xi, 100 * beta) == pytest.approx((shape, scale), abs=1e-3)
        far = threshold + sign * stats.genpareto.isf(1e-4 / 0.1, xi, scale=beta)
        assert fit.quantile(0.5 + sign * (0.5 - 1e-4))["a"] == pytest.approx(far, rel=1e-9)


@pytest.mark.parametrize("shocks", ["hybrid", "empirical", "parametric"])
def test_the_distribution_is_continuous_and_has_its_inverse(sample, shocks):
    fit = fp.Copula(None, shocks=shocks).fit(sample)
    grid = np.sort(
        np.r_[np.linspace(1e-4, 1 - 1e-4, 9001), 0.1 - 1e-12, 0.1 + 1e-12, 0.9 - 1e-12, 0.9 + 1e-12]
    )
    chances = pd.DataFrame(dict.fromkeys("cab", grid))
    values = fit.quantile(chances)
    assert (values.diff().iloc[1:] > 0).all().all()
    assert values.diff()[np.diff(grid, prepend=0) < 1e-11].max().max() < 1e-10
    np.testing.assert_allclose(fit.cdf(values), chances, atol=1e-10)
    assert fit.cdf(-np.inf).tolist() == [0, 0, 0]
    assert fit.cdf(np.inf).tolist() == [1, 1, 1]
    assert values["a"].equals(fit.quantile(chances[list("abc")])["a"])


def test_the_hybrids_moments_are_its_integrals(sample):
    shocks = fp.Copula(None).fit(sample.iloc[:200])._shocks[1]
    scores = np.linspace(-8, 8, 400_001)
    values = shocks.quantile(stats.norm.cdf(scores))
    mean, square = (integrate.trapezoid(values**k * stats.norm.pdf(scores), scores) for k in (1, 2))
    assert shocks.moments == pytest.approx((mean, np.sqrt(square - mean**2)), rel=1e-5)


@pytest.mark.parametrize("dist", ["t", "normal"])
@pytest.mark.parametrize("shocks", ["hybrid", "empirical", "parametric"])
def test_draws_have_the_margins_and_the_ranks_within_four_standard_errors(sample, dist, shocks):
    fit, count = fp.Copula(None, dist=dist, shocks=shocks).fit(sample), 200_000
    rows = fit.simulate(count).returns
    for p in (0.001, 0.01, 0.3, 0.99):
        assert ((rows < fit.quantile(p)).mean() - p).abs().max() < 4 * np.sqrt(p * (1 - p) / count)
    tau = stats.kendalltau(rows["a"], rows["b"]).statistic
    assert tau == pytest.approx(
        2 / np.pi * np.arcsin(fit.correlation.loc["a", "b"]), abs=4 * 0.6 / count**0.5
    )
    pair = fit.correlation.iloc[:2, :2].to_numpy()
    joint = stats.multivariate_t(shape=pair, df=fit.nu or 1e6, seed=0)
    both = joint.cdf(np.full(2, stats.t.ppf(0.02, joint.df)), maxpts=10**5)
    assert (rows < fit.quantile(0.02))[["a", "b"]].all(axis=1).mean() == pytest.approx(
        both, abs=4 * (both / count) ** 0.5
    )


def test_the_splines_lose_nothing_that_matters(sample):
    fit = fp.Copula(None, nu=2.05, shocks="parametric").fit(sample)
    draws = -np.geomspace(1e-3, 1e4, 999)
    chances, scores = stats.t.cdf(draws, 2.05), fit._dependence.scores(draws)
    np.testing.assert_allclose(stats.norm.cdf(scores), chances, rtol=1e-7)
    np.testing.assert_allclose(fit._shocks[0].of_scores(scores), fit._shocks[0].quantile(chances), 1e-6, 1e-9)


@pytest.mark.parametrize("margins", [fp.GARCH(dist="skewt"), fp.Arch(dist="skewt")], ids=repr)
def test_garch_margins_scale_their_own_distribution(stocks, margins):
    returns = fp.to_returns(stocks[["JNJ", "KO"]]).loc["2010":"2016"]
    fit = fp.Copula(margins, shocks="parametric").fit(returns)
    shape = fit.margins.params.loc["KO"].iloc[-2:].to_numpy()
    for p in (0.01, 0.47, 0.9):
        assert fit.quantile(p)["KO"] == pytest.approx(SkewStudent().ppf(p, shape), rel=1e-9)
        assert fit.cdf(SkewStudent().ppf(p, shape))["KO"] == pytest.approx(p, rel=1e-9)
    rows, forecast = fit.simulate(100_000, 10, compound=False).returns, fit.margins.forecast(10)
    np.testing.assert_allclose(rows.var(), np.diag(forecast.cov), rtol=0.04)
    expected = np.sin(np.pi / 2 * fit.margins.std_residuals.corr("kendall"))
    np.testing.assert_allclose(fit.correlation, expected, atol=1e-14)


def test_series_that_are_mostly_zero_fit_the_same_in_any_order(sample):
    generator = np.random.default_rng(1)
    sparse = (sample.iloc[:1000] * (generator.random((1000, 3)) > 0.6)).to_numpy()
    one, other = (fp.Copula(None).fit(rows) for rows in (sparse, generator.permutation(sparse)))
    np.testing.assert_array_equal(one.correlation, other.correlation)
    assert one.nu == pytest.approx(other.nu, rel=1e-5)
    assert 0 < one.uniforms.min() < one.uniforms.max() < 1
    np.testing.assert_allclose(
        (one.simulate(20_000).returns == 0).mean(axis=0), (sparse == 0).mean(axis=0), atol=0.015
    )


def test_tails_that_cannot_be_fitted_are_named(sample):
    table = sample.iloc[:500].assign(cash=0.0, wild=1e-5 * np.random.default_rng(0).standard_cauchy(500))
    with pytest.warns(fp.FitWarning) as caught:
        fit = fp.Copula(None).fit(table)
    assert "Pareto tail of 'cash'" in str(caught[0].message)
    assert "'wild' is so heavy" in str(caught[1].message)
    assert (fit.forecast().returns["cash"] == 0).all()


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
def test_more_assets_than_rows_are_repaired():
    fit = fp.Copula(None, shocks="empirical").fit(np.random.default_rng(0).normal(0, 0.01, (20, 40)))
    assert np.linalg.eigvalsh(fit.correlation)[0] > 0
    assert np.isfinite(fit.forecast().returns).all()
