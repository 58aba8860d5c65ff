import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.sandbox.regression.gmm import GMM

import fastport as fp

pytestmark = pytest.mark.filterwarnings("ignore:The fit gives")


@pytest.fixture(scope="module")
def monthly(reference):
    """The one-month rate, in percent, over nearly the sample of Chan and others (1992)."""
    table = pd.read_csv(reference / "public" / "rates" / "us_zero_monthly.csv", index_col=0, parse_dates=True)
    return table["r1"].loc["1964-07":"1989-04"]


def exact_cir(count, years, seed, alpha=0.04, beta=-0.8, sigma=0.12):
    generator, decay = np.random.default_rng(seed), np.exp(beta * years)
    scale, rates = sigma**2 * (decay - 1) / (4 * beta), [0.05]
    for _ in range(count):
        rates.append(scale * generator.noncentral_chisquare(4 * alpha / sigma**2, rates[-1] * decay / scale))
    return np.array(rates)


def test_the_published_likelihood_estimates_are_matched(monthly):
    fit = fp.CKLS(method="likelihood", scheme="euler").fit(monthly)
    np.testing.assert_allclose(fit.params, [2.07695, -0.26319, 0.13022, 1.45132], rtol=2e-3)
    assert fit.loglik == pytest.approx(-237.88, abs=0.01)
    assert (fit.converged, fit.periods_per_year) == (True, 12)


@pytest.mark.parametrize("lags", [0, 4])
@pytest.mark.parametrize(("model", "gamma"), [(fp.Vasicek, 0), (fp.CIR, 0.5), (fp.CKLS, None)])
def test_gmm_is_that_of_statsmodels(monthly, model, gamma, lags):
    before, changes = monthly.to_numpy()[:-1], np.diff(monthly)

    class Chan(GMM):
        def momcond(self, p):
            residuals = changes - (p[0] + p[1] * before) / 12
            excess = residuals**2 - p[2] ** 2 * before ** (2 * (p[3] if gamma is None else gamma)) / 12
            return np.column_stack([residuals, residuals * before, excess, excess * before])

    slope, level = np.polyfit(before, changes, 1)
    power = 0.5 if gamma is None else gamma
    size = np.sqrt(12 * np.var(changes - level - slope * before) / np.mean(before ** (2 * power)))
    first = np.array([12 * level, 12 * slope, size, 0.5])[: 3 + (gamma is None)]
    theirs = Chan(changes, before, None, k_moms=4, k_params=len(first))

    def long_run(point):
        """statsmodels would centre every moment on the mean of them all."""
        found = theirs.momcond(point)
        return theirs.calc_weightmatrix(found - found.mean(axis=0), "hac", {"maxlag": lags})

    cov = long_run(first)
    fit = model(scheme="euler", lags=lags).fit(monthly)
    options = {"gtol": 1e-10, "disp": 0}
    expected = theirs.fitgmm(first, np.linalg.inv(cov), "bfgs", options)
    np.testing.assert_allclose(fit.params.iloc[: len(first)], expected, rtol=2e-4)
    if gamma is None:
        cov = long_run(expected)
        assert np.isnan(fit.p_value)
    else:
        assert fit.statistic == pytest.approx(len(before) * theirs.gmmobjective(expected, np.linalg.inv(cov)))
    slopes = theirs.gradient_momcond(expected)
    errors = np.sqrt(np.diag(np.linalg.inv(slopes.T @ np.linalg.solve(cov, slopes))) / len(before))
    np.testing.assert_allclose(fit.std_errors.iloc[: len(first)], errors, rtol=2e-3)


def test_the_p_values_of_tuovilas_tables(reference, monthly):
    file = json.loads((reference / "theses" / "tuovila2016_gmm_p_values.json").read_text())
    fit, (case,) = fp.CIR().fit(monthly), file["cases"]
    found = np.array([dataclasses.replace(fit, statistic=one).p_value for one in file["inputs"]["statistic"]])
    np.testing.assert_array_less(np.abs(found - case["expected"]["p_value"]), case["tolerance"]["p_value"])


@pytest.mark.parametrize("method", ["gmm", "likelihood"])
@pytest.mark.parametrize("step", [1, 12])
def test_cir_is_recovered_at_any_interval(method, step):
    fit = fp.CIR(step=step, method=method).fit(exact_cir(60_000, 1 / 12, 0), periods_per_year=12)
    misses = (fit.params - [0.04, -0.8, 0.12, 0.5]).abs().iloc[:3]
    assert (misses < 3.5 * fit.std_errors.iloc[:3]).all()
    assert (fit.std_errors / fit.params.abs()).max() < 0.05
    assert fit.std_residuals.var() == pytest.approx(1, abs=0.02)


def test_the_test_of_fit_holds_its_size_and_rejects_the_wrong_model():
    samples = [exact_cir(1500, 1 / 4, seed) for seed in range(100)]
    right, wrong = ([m.fit(x, periods_per_year=4).p_value for x in samples] for m in (fp.CIR(), fp.Vasicek()))
    assert stats.kstest(right, "uniform").pvalue > 0.01
    assert max(wrong) < 0.01


@pytest.mark.parametrize("method", ["gmm", "likelihood"])
@pytest.mark.parametrize(
    ("model", "truth"), [(fp.Vasicek, [-0.001, -0.5, 0.01, 0]), (fp.CKLS, [0.05, -1, 0.5, 1.2])]
)
def test_parameters_are_recovered_from_their_own_paths_in_any_unit(model, truth, method):
    params = dict(zip(["alpha", "beta", "sigma", "gamma"], truth, strict=True))
    rates = model().fix(0.04, params, periods_per_year=52).simulate_paths(1, 30_000)[0]
    fit, scaled = (model(method=method).fit(unit * rates, periods_per_year=52) for unit in (1, 1e4))
    assert ((fit.params - truth).abs() <= 3.5 * fit.std_errors.fillna(0)).all()
    np.testing.assert_allclose(
        scaled.params, fit.params * [1e4, 1, 1e4 ** (1 - fit.params["gamma"]), 1], rtol=1e-4
    )


def test_the_exact_likelihood_is_at_its_peak(monthly):
    fit = fp.CKLS(method="likelihood").fit(monthly)

    def cost(values):
        return -fp.CKLS().fix(monthly, dict(zip(fit.params.index, values, strict=True))).loglik

    assert optimize.minimize(cost, fit.params, method="Nelder-Mead").fun > -fit.loglik - 1e-7


def test_paths_have_the_diffusions_moments_and_keep_their_floor():
    params, decay = {"alpha": 0.04, "beta": -0.8, "sigma": 0.12}, np.exp(-1.6)
    paths = fp.CIR(floor=0).fix(0.1, params, periods_per_year=2).simulate_paths(200_000, 4)
    variance = 0.12**2 / 0.8 * (0.1 * (decay - decay**2) + 0.025 * (1 - decay) ** 2)
    assert paths[:, -1].mean() == pytest.approx(0.05 + 0.05 * decay, abs=4 * (variance / 200_000) ** 0.5)
    assert paths[:, -1].var() == pytest.approx(variance, rel=0.015)
    assert paths.min() == 0


def test_a_level_replaces_alpha_alone(monthly):
    free = fp.CIR().fit(monthly)
    for level, value in ((-0.5, -0.5), ("current", monthly.iloc[-1]), ("mean", monthly.mean())):
        fit = fp.CIR(level=level).fit(monthly)
        assert fit.level == pytest.approx(value)
        assert fit.params.iloc[1:].equals(free.params.iloc[1:])


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("name", ["us_tbill_3m_daily", "us_10y_daily", "baa_spread_daily"])
@pytest.mark.parametrize("model", [fp.Vasicek, fp.CIR, fp.CKLS])
def test_daily_rates_fit_at_every_interval(reference, name, model):
    rates = pd.read_csv(
        reference / "public" / "rates" / f"{name}.csv.gz", index_col=0, parse_dates=True, na_values="."
    )
    rates = rates.iloc[:, 0].dropna()
    for step in (1, 5, 21, 63):
        fit = model(step=step).fit(rates)
        # The spread's quarterly changes do not grow with its level, so there gamma ends at 0.
        assert fit.converged != ((name, model, step) == ("baa_spread_daily", fp.CKLS, 63))
        assert fit.periods_per_year == 252
        size = fit.params["sigma"] * np.sqrt((rates.abs() ** (2 * fit.params["gamma"])).mean())
        assert size == pytest.approx(rates.iloc[::step].diff().std() * np.sqrt(252 / step), rel=0.5)


def test_a_wrong_model_that_understates_the_volatility_gives_a_warning(monthly):
    with pytest.warns(fp.FitWarning, match="gives 'r1' 6.% of the volatility"):
        fp.Vasicek(scheme="euler").fit(monthly)


def test_a_rate_that_does_not_revert_gives_a_warning():
    rates = np.exp(np.random.default_rng(0).normal(0.02, 0.01, 100).cumsum())
    with pytest.warns(fp.FitWarning, match="does not revert"):
        assert np.isnan(fp.Vasicek().fit(rates).level)


RATES = exact_cir(100, 1 / 12, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.CIR(level="high"), "level, unless it is a number,"),
        (lambda: fp.CIR(floor="0"), "floor must be a finite number"),
        (lambda: fp.CIR(step=0), "step must be"),
        (lambda: fp.CIR(step=10**30).fit(pd.Series(RATES)), "gives 0 steps"),
        (lambda: fp.CIR(step=10).fit(RATES), "gives 10 steps, and the fit needs 12"),
        (lambda: fp.CIR().fit(np.column_stack([RATES, RATES])), "one series"),
        (lambda: fp.CIR().fit(np.append(RATES, np.nan)), "gap at row 101"),
        (lambda: fp.CIR().fit(np.zeros(50)), "is constant"),
        (lambda: fp.CIR().fit(np.arange(50.0)), "straight line"),
        (lambda: fp.CIR().fit(0.9 ** np.arange(50)), "exact pattern"),
        (lambda: fp.CIR().fit(np.diff(RATES, 2)), "Pass its levels"),
        (lambda: fp.CIR(method="likelihood").fit(RATES - 0.05), "is 0 at row 0.*method='gmm'"),
        (lambda: fp.CIR().fix(0.1, {"alpha": 0, "beta": 0, "sigma": 1}), "Give periods_per_year"),
        (lambda: fp.CIR().fix(RATES, {"alpha": 0, "beta": 0, "sigma": 1, "gamma": 1}), "gamma of 0.5"),
        (lambda: fp.CKLS().fix(RATES, {"alpha": 0, "beta": 0, "sigma": 1}), "alpha, beta, sigma, gamma"),
        (lambda: fp.CIR().fix(RATES, {"alpha": 0, "beta": 1e4, "sigma": 1}).simulate_paths(2, 99), "explode"),
        (lambda: fp.CIR().fit(RATES).simulate_paths(10**6, 10**6), "limit is"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()
