import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import fastport as fp
from tests.support.volatility import dcc_logliks, dcc_path, simulated_dcc, slopes

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
MODELS = [fp.DCC(), fp.DCC(fp.GJR(), dist="t", asymmetric=True), fp.DCC(likelihood="composite"), fp.CCC()]
MODELS += [fp.CCC(dist="t"), fp.DCC(fp.GARCH(mean=fp.ARMA(1, 1))), fp.DCC(fp.Arch(mean="AR", lags=1))]


@pytest.fixture(scope="module")
def table():
    return simulated_dcc(1000, 4, nu=10.0)


@pytest.mark.parametrize("number", range(4))
def test_rmgarchs_fits_to_the_dow(reference, number, cpu_path):
    """rugarch starts each variance a little differently, and caps persistence at 0.999."""
    folder = reference / "public" / "dcc_dow"
    case = json.loads((folder / "answers.json").read_text())["cases"][number]
    returns = pd.read_csv(folder / "dow10.csv.gz", index_col=0, parse_dates=True)[case["assets"]]
    falls, dist = "dccg1" in case["joint"], "t" if "mshape" in case["joint"] else "normal"
    fit = fp.DCC(fp.GJR() if falls else fp.GARCH(), dist=dist, asymmetric=falls).fit(returns)
    capped, free = case["margins_on_persistence_ceiling"], ~returns.columns.isin(["C"])
    margins = pd.DataFrame(case["garch"], returns.columns).rename(columns=lambda name: name.rstrip("1"))
    assert fit.converged
    assert_allclose(fit.margins.params[margins.columns][free], margins[free], atol=3e-4)
    assert_allclose(fit.params, [*case["joint"].values()], atol=5e-5, rtol=2e-4)
    assert fit.loglik == pytest.approx(case["loglik_zero_presample"], abs=5 if capped else 0.1)
    assert_allclose(fit.correlations().loc[returns.index[-1]], case["last_correlation"], atol=2e-3)
    cells = np.ix_(free, free)
    for day in (1,) if falls else (1, 10):
        cov = fit.forecast(day).cov - (fit.forecast(day - 1).cov if day > 1 else 0)
        assert_allclose(cov.to_numpy()[cells], np.array(case[f"covariance_forecast_{day}"])[cells], rtol=5e-3)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (fp.DCC(), {"a": 0.04, "b": 0.92}),
        (fp.DCC(likelihood="composite"), {"a": 0.04, "b": 0.92}),
        (fp.DCC(dist="t", asymmetric=True), {"a": 0.02, "b": 0.9, "g": 0.04, "nu": 8.0}),
    ],
)
def test_known_parameters_are_recovered(model, truth):
    fit = model.fit(simulated_dcc(8000, 5, **truth))
    assert fit.converged
    assert ((fit.params - pd.Series(truth)).abs() < 3.5 * fit.std_errors).all()
    assert (fit.std_errors < 0.2 * fit.params).all()


def test_the_peak_its_errors_and_the_paths_are_the_twins(table):
    fit = fp.DCC(dist="t").fit(table)
    shocks, point = fit.std_residuals.to_numpy(), fit.params.to_numpy()

    def rows(x):
        return dcc_logliks(shocks, x[0], x[1], 0.0, x[2])

    best = optimize.minimize(lambda x: -rows(x).sum(), point * 0.99, method="Nelder-Mead")
    assert rows(point).sum() > -best.fun - 1e-5
    scores = slopes(rows, point)
    inverse = np.linalg.inv(slopes(lambda x: slopes(rows, x, 1e-5).sum(axis=1), point, 1e-4))
    assert_allclose(fit.std_errors, np.sqrt((inverse @ scores @ scores.T @ inverse).diagonal()), rtol=2e-3)
    path, covariances = dcc_path(shocks, *point[:2]), fit.covariances().to_numpy().reshape(-1, 4, 4)
    assert_allclose(fit.correlations(["S3", "S1"]).to_numpy()[::2, 1], path[:-1, 3, 1])
    volatility = fit.margins.forecast_volatility().to_numpy()
    assert_allclose(fit.forecast().cov, path[-1] * volatility * volatility.T)
    pairs, nu = zip(fit.margins.residuals.to_numpy(), covariances, strict=True), point[2]
    loglik = sum(stats.multivariate_t(shape=cov * (nu - 2) / nu, df=nu).logpdf(e) for e, cov in pairs)
    assert fit.loglik == pytest.approx(loglik, abs=1e-7)
    assert fit.aic == pytest.approx(2 * (16 + 6 + 3) - 2 * loglik)
    assert fp.DCC(dist="t").fix(table, fit.params).loglik == pytest.approx(loglik, abs=1e-7)


@pytest.mark.parametrize("apart", [1.0, 0.03, 1e-3])
def test_the_peak_is_reached_however_close_two_assets_are(table, cpu_path, apart):
    """The closest are past what single precision can tell apart."""
    fit = fp.DCC().fit(table.assign(S1=table["S0"] + apart * table["S1"]))
    shocks, point = fit.std_residuals.to_numpy(), fit.params.to_numpy()
    scores = slopes(lambda x: dcc_logliks(shocks, *x), point)
    gradient = scores.sum(axis=1)
    assert fit.converged
    assert gradient @ np.linalg.solve(scores @ scores.T, gradient) < 1e-5


def test_constant_correlations_are_those_of_the_standardised_residuals(table):
    fit = fp.CCC().fit(table)
    volatility = fit.margins.forecast_volatility(3).to_numpy()
    assert_allclose(fit.forecast(3).cov, fit.std_residuals.corr() * (volatility.T @ volatility))
    assert fit.loglik == pytest.approx(fp.DCC().fix(table, {"a": 0, "b": 0}).loglik)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_fits_repeat_and_depend_on_neither_unit_nor_order(table, model):
    fit, again, other = model.fit(table), model.fit(table, workers=1), model.fit(1e-4 * table.iloc[:, ::-1])
    assert_array_equal(fit.params, again.params)
    assert_array_equal(fit.simulate(50, 3).returns, again.simulate(50, 3).returns)
    assert_allclose(1e8 * other.forecast(4).cov.iloc[::-1, ::-1], fit.forecast(4).cov, rtol=1e-3)
    assert "Margins" in fit.summary()
    totals = fit.simulate(100_000, 4, compound=False).returns
    assert_allclose(totals.cov(), fit.forecast(4).cov, rtol=0.05)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_new_rows_continue_the_path(table, model):
    fit = model.fit(table.iloc[:900])
    later = fit.update(table.iloc[900:950]).update(table.iloc[950])
    expected = later.update(table.iloc[951:]).covariances().loc[table.index[951]]
    assert_allclose(later.forecast().cov, expected, rtol=1e-9)
    assert later.loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize("first", [2750, 3610, 6555])
def test_a_warm_refit_is_as_good_as_a_cold_one_where_peaks_compete(stocks, first):
    returns, fit = fp.to_returns(stocks), None
    for stop in range(first, first + 35):
        window = returns.iloc[stop - 1000 : stop]
        fit = fp.DCC().fit(window, start=fit)
        assert fit.loglik > fp.DCC().fit(window).loglik - 1e-3


def test_simulations_of_one_path_and_of_many_have_their_shapes():
    fit = fp.DCC().fit(simulated_dcc(500, 8))
    for count in (1, 1000):
        paths = fit.simulate_paths(count, 21)
        assert paths.shape == (count, 21, 8)
        assert_allclose(fit.simulate(count, 21).returns, (1 + paths).prod(axis=1) - 1)


def test_500_assets_fit_in_memory_that_is_not_that_of_the_path():
    returns = simulated_dcc(400, 500, a=0.01, b=0.95)
    tracemalloc.start()
    try:
        fit = fp.DCC().fit(returns)
        cov = fit.forecast(5).cov
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 12 * (400 * 500 + 500 * 500)
    assert fit.params.to_dict() == pytest.approx({"a": 0.01, "b": 0.95}, rel=0.25)
    assert np.linalg.eigvalsh(cov)[0] > -1e-15
    assert "composite likelihood of 5,000 pairs" in fit.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: fp.DCC(fp.EWMA()), "margins must be"),
        (lambda x: fp.DCC(likelihood="pairs"), "'auto', 'full', 'composite'"),
        (lambda x: fp.DCC().fit(x["S0"]), "one asset"),
        (lambda x: fp.DCC().fit(x.assign(twin=2 * x["S1"])), "'S1' and 'twin' move as one"),
        (lambda x: fp.DCC().fit(x.assign(cash=0.0)), "'cash' does not vary"),
        (lambda x: fp.DCC().fit(x.assign(late=x["S0"].shift(300))), "'late' starts only at 1991-02-25"),
        (lambda x: fp.DCC().fit(simulated_dcc(30, 40)), "more rows than assets"),
        (lambda x: fp.DCC().fix(x, {"a": 0.1, "b": 0.9}), "below 1"),
        (lambda x: fp.DCC().fit(x).correlations("S0"), "a list of labels"),
        (lambda x: fp.DCC().fit(x.iloc[:900]).update(x.iloc[900:, :3]), "no value for 'S3'"),
    ],
)
def test_bad_input(table, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(table)
