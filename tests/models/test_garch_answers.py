"""The univariate models against published answers, arch, and known parameters."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import fastport as fp
from fastport._kernels import garch
from fastport.models.volatility.estimate import _symmetric
from tests.support.volatility import garch_filter, garch_logliks

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")


@pytest.fixture(scope="module")
def dem_gbp(reference):
    folder = reference / "public" / "garch_dem_gbp"
    return pd.read_csv(folder / "dem_gbp.csv")["rate"], json.loads((folder / "answers.json").read_text())


def test_the_dem_gbp_benchmark_to_five_digits(dem_gbp, cpu_path):
    rate, published = dem_gbp[0], dem_gbp[1]["benchmark"]
    fit = fp.GARCH().fit(rate)
    assert fit.converged
    assert fit.params.to_dict() == pytest.approx(published["coef"], rel=1e-5)
    assert fit.std_errors.to_dict() == pytest.approx(published["se_hessian"], rel=2e-5)
    assert fit.robust_std_errors.to_dict() == pytest.approx(published["se_sandwich"], rel=2e-5)
    loglik = published["loglik_at_published_coef"]["value"]
    assert fp.GARCH().fix(rate, published["coef"]).loglik == pytest.approx(loglik, abs=1e-6)
    assert (fit.aic, fit.bic) == pytest.approx((8 - 2 * loglik, 4 * np.log(1974) - 2 * loglik), abs=1e-5)
    passes = garch.GarchLikelihood(fp.GARCH()._plan.layout, rate.to_numpy()[None].copy(), 0, None)
    outer = _symmetric(passes.evaluate(fit.params.to_numpy()[None], True)[0, 1], 4)
    assert_allclose(np.linalg.inv(outer).diagonal() ** 0.5, [*published["se_outer_product"].values()], 2e-5)


@pytest.mark.parametrize(("number", "model"), [(0, fp.GARCH()), (1, fp.GJR()), (2, fp.EGARCH())])
def test_rugarchs_fits_which_differ_by_their_first_variance(dem_gbp, number, model):
    rate, case = dem_gbp[0], dem_gbp[1]["other_models"]["cases"][number]
    params = {name.rstrip("1"): value for name, value in case["coef"].items()}
    if number == 2:
        params["alpha"], params["gamma"] = params["gamma"], params["alpha"]
    assert model.fit(rate).params.to_dict() == pytest.approx(params, abs=2e-3)
    fixed = model.fix(rate, params)
    assert fixed.volatility.iloc[-1] == pytest.approx(case["last_sigma"], rel=1e-10)
    steps = 1 if number == 2 else 10  # further on, rugarch gives the exponential of the expected logarithm
    assert_allclose(fixed.forecast_volatility(steps), case["sigma_forecast_1_to_10"][:steps], rtol=1e-9)


KINDS = ["GARCH", "GJR", "EGARCH"]
SHARED = [
    (kind, 1, 1, *rest) for kind in KINDS for rest in itertools.product(["normal", "t", "skewt"], [0, 1, 2])
]
SHARED += [("GARCH", 2, 2, "t", 0), ("GARCH", 2, 0, "normal", 1), ("GJR", 1, 2, "normal", 1)]
SHARED += [("GJR", 2, 1, "t", 0), ("EGARCH", 2, 1, "normal", 1), ("EGARCH", 1, 2, "normal", 1)]


def archs(series, kind, p, q, dist, terms):
    volatility = {"vol": kind.replace("GJR", "GARCH"), "p": p, "o": 0 if kind == "GARCH" else p, "q": q}
    mean = {"mean": ["zero", "constant", "AR"][terms], "lags": terms // 2}
    return arch_model(series, dist=dist, **volatility, **mean).fit(disp="off", show_warning=False)


def ours(kind, p, q, dist, terms):
    mean = ["zero", "constant", fp.ARMA(1, 0)][terms]
    return getattr(fp, kind)(p, q, mean=mean, dist=dist, initial="backcast")


@pytest.mark.parametrize("specification", SHARED, ids=str)
def test_no_stock_has_a_lower_likelihood_than_in_arch(stocks, specification):
    returns = 100 * fp.to_returns(stocks).iloc[-1000:]
    fit = ours(*specification).fit(returns)
    theirs = [archs(returns[name].to_numpy(), *specification).loglikelihood for name in returns]
    assert (fit.loglik - theirs).min() > -1e-4
    assert abs(fit.loglik - theirs).median() < 1e-4


@pytest.mark.parametrize("specification", [(kind, 1, 1, "t", 1) for kind in KINDS], ids=str)
def test_nor_over_the_whole_history(stocks, specification):
    """RRC hardly moves from 1990 to 1992. There arch's EGARCH clips the variance: another likelihood."""
    returns, model = 100 * fp.to_returns(stocks), ours(*specification)
    fit = model.fit(returns)
    for name in returns:
        theirs = archs(returns[name].to_numpy(), *specification)
        loglik = theirs.loglikelihood
        if (name, specification[0]) == ("RRC", "EGARCH") and loglik > fit.loglik[name]:
            params = dict(zip(fit.params.columns, theirs.params, strict=True))
            level = theirs.model.volatility.backcast(returns[name].to_numpy() - returns[name].mean())
            with np.errstate(all="ignore"):  # without the clip, the variance can overflow
                loglik = garch_logliks("EGARCH", params, returns[name].to_numpy(), level).sum()
            loglik = np.nan_to_num(loglik, nan=-np.inf)
        assert fit.loglik[name] > loglik - 1e-4, name


@pytest.mark.parametrize("specification", [("GARCH", 2, 1, "t", 2), ("GJR", 1, 1, "normal", 1)], ids=str)
def test_forecasts_at_archs_parameters_are_archs(stocks, specification):
    series, model = 100 * fp.to_returns(stocks)["KO"].iloc[-1500:], ours(*specification)
    theirs = archs(series, *specification)
    fit = model.fix(series, dict(zip(model.fit(series).params.index, theirs.params, strict=True)))
    forecast = theirs.forecast(horizon=12)
    assert fit.loglik == pytest.approx(theirs.loglikelihood, abs=1e-8)
    assert_allclose(fit.volatility, theirs.conditional_volatility, rtol=1e-10)
    assert_allclose(fit.std_residuals, theirs.std_resid, rtol=1e-9)
    assert_allclose(fit.forecast_volatility(12) ** 2, forecast.residual_variance.iloc[-1], rtol=1e-10)
    assert fit.forecast(12).mean.item() == pytest.approx(forecast.mean.iloc[-1].sum())


TRUTHS = [
    (fp.GARCH(), {"mu": 0.05, "omega": 0.04, "alpha": 0.08, "beta": 0.88}),
    (fp.GARCH(2, 1, mean="zero"), {"omega": 0.1, "alpha": 0.05, "alpha2": 0.15, "beta": 0.7}),
    (fp.GJR(dist="t"), {"mu": 0.0, "omega": 0.05, "alpha": 0.03, "gamma": 0.1, "beta": 0.87, "nu": 6.0}),
    (fp.EGARCH(), {"mu": 0.1, "omega": -0.02, "alpha": 0.15, "gamma": -0.08, "beta": 0.95}),
    (
        fp.GJR(mean=fp.ARMA(1, 1), dist="skewt"),
        {"mu": 0.1, "ar": 0.6, "ma": -0.3, "omega": 0.05, "alpha": 0.03, "gamma": 0.1, "beta": 0.86}
        | {"nu": 9.0, "skew": -0.3},
    ),
    (
        fp.EGARCH(2, 2, mean="zero"),
        {"omega": 0.0, "alpha": 0.2, "alpha2": 0.1, "gamma": -0.1, "gamma2": 0.0, "beta": 0.3, "beta2": 0.6},
    ),
]


def simulated(model, truth, n_rows=20_000):
    from arch.univariate import SkewStudent

    generator = np.random.default_rng(1)
    shocks = generator.normal(size=n_rows)
    if "nu" in truth:
        shocks = SkewStudent(seed=generator).simulate([truth["nu"], truth.get("skew", 0.0)])(n_rows)
    return garch_filter(type(model).__name__, truth, shocks, 1.0, driven=True)[0]


@pytest.mark.parametrize(("model", "truth"), TRUTHS)
def test_known_parameters_are_recovered(model, truth):
    series = simulated(model, truth)
    fit = model.fit(series)
    assert fit.converged
    assert ((fit.params - pd.Series(truth)).abs() < 3.5 * fit.std_errors).all()
    assert (fit.std_errors.drop("nu", errors="ignore") < 0.1).all()
    twin = garch_logliks(type(model).__name__, fit.params.to_dict(), series).sum()
    assert fit.loglik == pytest.approx(twin, abs=1e-6)


@pytest.mark.parametrize(("model", "truth"), TRUTHS)
def test_simulated_moments_are_the_forecast_ones(model, truth):
    fit = model.fix(simulated(model, truth, 500), truth)
    for horizon in (1, 8):
        totals = fit.simulate(400_000, horizon, compound=False).returns
        forecast = fit.forecast(horizon)
        assert totals.mean() == pytest.approx(forecast.mean.item(), abs=4 * totals.std() / 400_000**0.5)
        assert totals.var() == pytest.approx(forecast.cov.item(), rel=0.012)


def test_bic_finds_each_columns_arma_order():
    truths = [{}, {"ar": 0.5}, {"ma": 0.5}, {"ar": 0.5, "ar2": -0.3}, {"ar": 0.7, "ma": 0.4}]
    table = np.column_stack([simulated(fp.GARCH(), {"mu": 0.2, "omega": 1.0} | t, 4000) for t in truths])
    for model in (fp.ARMA(), fp.GARCH(mean="arma")):
        params = model.fit(table).params[["ar", "ar2", "ma", "ma2"]]
        for (_, row), truth in zip(params.iterrows(), truths, strict=True):
            assert row[row != 0].to_dict() == pytest.approx(truth, abs=0.05)
    theirs = ARIMA(table[:, 4], order=(1, 0, 1)).fit()
    fit = fp.ARMA(1, 1).fit(table[:, 4])
    assert_allclose(fit.params[["ar", "ma", "omega"]], theirs.params[1:], atol=3e-3)
    assert fit.forecast(5).mean.item() == pytest.approx(theirs.forecast(5).sum(), abs=0.03)
