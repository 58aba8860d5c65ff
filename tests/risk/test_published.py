"""The theses' oracles, and R's PerformanceAnalytics and evir."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastport as fp

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
METHODS = {"historical": "interpolated", "gaussian": "normal", "modified": "cornish_fisher"}


def cases(reference, name):
    oracle = json.loads((reference / "theses" / f"{name}.json").read_text())
    return [(oracle["inputs"] | case["inputs"], case) for case in oracle["cases"]]


def check(case, name, found):
    for source, tolerance in [("expected", "tolerance"), ("recomputed", "recomputed_tolerance")]:
        if name in case.get(source, {}):
            assert_allclose(found, case[source][name], rtol=0, atol=case[tolerance][name])
    assert name in case["expected"] | case.get("recomputed", {})


def elliptical(confidence, nu, mean, scatter):
    """Isaksson's matrix is the scatter, and `Moments` take the covariance."""
    if nu is None:
        return fp.CVaR(confidence, method="normal"), fp.Moments(mean, scatter)
    return fp.CVaR(confidence, method="t", nu=nu), fp.Moments(mean, np.multiply(scatter, nu / (nu - 2)))


def population(table):
    return fp.Scenarios(table, np.full(len(table), 1 / len(table)))


def test_isakssons_multipliers(reference):
    for inputs, case in cases(reference, "isaksson2016_es_multiplier"):
        cvar, forecast = elliptical(0.99, inputs["nu"], [0], [[1]])
        check(case, "c", 2 * cvar.value(forecast, [1]))


def test_isakssons_euler_allocations(reference):
    for inputs, case in cases(reference, "isaksson2016_euler"):
        cvar, forecast = elliptical(0.99, None, np.zeros(11), 1e-4 * np.array(inputs["cov"]))
        check(case, "marginal_es", cvar.contributions(forecast, inputs["weights"], kind="marginal"))


@pytest.mark.parametrize("name", ["mean_variance", "robust_box", "robust_ellipsoidal"])
def test_the_risk_of_isakssons_portfolios(reference, name):
    inputs, case = cases(reference, f"isaksson2016_{name}")[0]
    cvar, forecast = elliptical(0.99, None, np.zeros(11), 1e-4 * np.array(inputs["cov"]))
    check(case, "es_zero_mean", cvar.value(forecast, case["recomputed"]["weights"]))
    if name == "mean_variance":
        check(
            case,
            "var_zero_mean",
            fp.VaR(0.99, method="normal").value(forecast, case["recomputed"]["weights"]),
        )


def test_isakssons_least_shortfalls(reference):
    for inputs, case in cases(reference, "isaksson2016_min_es"):
        mean, scatter = (1e-4 * np.array(inputs[inputs["parameters"]][key]) for key in ("mean", "cov"))
        cvar, forecast = elliptical(0.99, inputs["nu"], mean, scatter)
        check(case, "es", cvar.value(forecast, case["recomputed"]["weights"]))


def test_sendstad_and_holtens_tables(reference):
    """Three points can have any four moments."""
    [(inputs, case)] = cases(reference, "sendstad2012_modified_es")
    keys, days, found = ["annual_mean_percent", "annual_sd_percent", "skewness", "excess_kurtosis"], 261, []
    for mean, sd, skew, excess in zip(*map(inputs.get, keys), strict=True):
        up, down = (np.sqrt(4 * (excess + 3) - 3 * skew**2) + np.array([skew, -skew])) / 2
        masses = [1 / (up * (up + down)), 1 - 1 / (up * down), 1 / (down * (up + down))]
        forecast = fp.Scenarios(mean / days + sd / np.sqrt(days) * np.array([up, 0, -down]), masses)
        found.append(-fp.CVaR(0.95, method="cornish_fisher").value(forecast))
    check(case, "cvar_percent", found)


def test_sendstad_and_holtens_components(reference):
    for inputs, case in cases(reference, "sendstad2012_modified_components"):
        level, forecast = 1 - inputs["tail_probability"], population(inputs["returns"])
        measures = {
            "modified_var": fp.VaR(level, method="cornish_fisher"),
            "es_edgeworth": fp.CVaR(level, method="cornish_fisher"),
            "es_cornish_fisher": fp.CVaR(level, method="cornish_fisher_integral"),
        }
        for name, measure in measures.items():
            check(case, name, measure.value(forecast, inputs["weights"]))
            check(case, f"{name}_components", measure.contributions(forecast, inputs["weights"]))


def test_chos_outcomes(reference):
    [(inputs, case)] = cases(reference, "cho2008_historical_var")
    check(case, "var", fp.VaR(0.9).value(inputs["profit_and_loss"]))
    check(case, "var_by_definition", fp.VaR(0.95).value(inputs["profit_and_loss"]))
    check(case, "cvar", fp.CVaR(0.95).value(inputs["profit_and_loss"]))


def test_ahsant_and_hakims_normal_var(reference):
    for inputs, case in cases(reference, "ahsant2018_normal_var"):
        sizes, var = np.array(inputs["volatility"]), fp.VaR(1 - inputs["tail_probability"], method="normal")
        check(case, "var", var.value(fp.Moments(0 * sizes, np.diag(sizes**2))))


@pytest.fixture(scope="module")
def edhec(reference):
    folder = reference / "public" / "edhec"
    answers = json.loads((folder / "answers.json").read_text())["computed"]
    return pd.read_csv(folder / "edhec.csv", index_col=0, parse_dates=True), answers


def as_in_r(name, level):
    kind, method = name.split("_")[:2]
    return {"VaR": fp.VaR, "ES": fp.CVaR}[kind](level, method=METHODS[method])


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.parametrize("name", [f"{kind}_{method}" for kind in ("VaR", "ES") for method in METHODS])
def test_rs_series_and_portfolios(edhec, name, level):
    """R divides a single series' variance by T, and a portfolio's by T - 1."""
    (returns, answers), measure = edhec, as_in_r(name, level)
    single = returns if "historical" in name else population(returns)
    assert_allclose(measure.value(single), answers["single"][f"p{level}"][name], rtol=1e-11)
    for portfolio in answers["portfolio"].values():
        weights, expected = portfolio["weights"], portfolio[f"p{level}"][name]
        assert measure.value(returns, weights) == pytest.approx(expected["total"], rel=1e-11)
        if "historical" not in name:
            assert_allclose(measure.contributions(returns, weights), expected["contribution"], rtol=1e-9)


def test_rs_spreads_and_drawdowns(edhec):
    returns, answers = edhec
    for portfolio in answers["portfolio"].values():
        parts = fp.Volatility().contributions(returns, portfolio["weights"])
        assert_allclose(parts, portfolio["StdDev"]["contribution"], rtol=1e-11)
    expected = answers["performance"]
    assert_allclose(fp.SemiVariance(demean=False).value(returns) ** 0.5, expected["downside_deviation_mar0"])
    assert_allclose(-np.expm1(-fp.MaxDrawdown().value(np.log1p(returns))), expected["max_drawdown"])


def test_rs_cleaning_of_each_column(edhec):
    returns, expected = edhec[0], edhec[1]["boudt_per_column"]
    cleaned, theirs = fp.clean_returns(returns, by_asset=True), returns.copy()
    for change in expected["changed"]:
        theirs.loc[change["date"], change["asset"]] = change["cleaned"]
    pd.testing.assert_frame_equal(cleaned, theirs, rtol=1e-10, atol=0)
    for name in ("VaR_modified", "ES_modified"):
        assert_allclose(as_in_r(name, 0.95).value(population(cleaned)), expected[f"{name}_p0.95"], rtol=1e-9)
        parts = as_in_r(name, 0.95).contributions(cleaned, np.full(13, 1 / 13))
        assert_allclose(parts, expected["equal_weight_p0.95"][name]["contribution"], rtol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_rs_cleaning_of_whole_rows(edhec, seed):
    returns, expected = edhec[0], edhec[1]["boudt_multivariate"]
    factors = pd.Series(expected["scale_factor"], pd.to_datetime(expected["dates"]))
    theirs = returns.mul(factors.reindex(returns.index, fill_value=1.0), axis=0)
    pd.testing.assert_frame_equal(fp.clean_returns(returns, seed=seed), theirs, rtol=1e-10, atol=0)


def test_the_danish_fire_losses(reference):
    """evir's standard errors come from a numerical Hessian."""
    folder = reference / "public" / "danish_fire"
    returns, answers = (
        -pd.read_csv(folder / "danish.csv")["loss"],
        json.loads((folder / "answers.json").read_text()),
    )
    scan = fp.scan_tail(returns, thresholds=[5, 10, 20])
    for case in answers["computed"]["cases"]:
        fit, row = fp.fit_tail(returns, threshold=case["threshold"]), scan.loc[case["threshold"]]
        assert fit.exceedances == row["exceedances"] == case["exceedances"]
        assert_allclose([fit.xi, fit.beta, row["xi"]], [case["xi"], case["beta"], case["xi"]], rtol=1e-5)
        assert fit.loglik == pytest.approx(-case["negative_loglik"], abs=1e-8)
        assert_allclose(
            [*fit.std_errors, row["xi_error"]], [case[k] for k in ("se_xi", "se_beta", "se_xi")], 1e-4
        )
        assert_allclose([[fit.var(p), fit.cvar(p)] for p in case["p"]], np.c_[case["VaR"], case["ES"]], 2e-5)
        assert_allclose(row[["var", "cvar"]], [case["VaR"][0], case["ES"][0]], rtol=2e-5)
    fit, printed = fp.fit_tail(returns, threshold=10), answers["published"]
    assert [round(fit.xi, 2), round(fit.beta, 1)] == [printed["xi"], printed["beta"]]
