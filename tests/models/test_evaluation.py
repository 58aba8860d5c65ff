import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS
from statsmodels.tsa.stattools import adfuller

import fastport as fp
from tests.support.volatility import simulated_dcc


def test_diebold_mariano_is_rs(reference):
    folder = reference / "public" / "diebold_mariano"
    errors = pd.read_csv(folder / "errors.csv")
    for case in json.loads((folder / "answers.json").read_text())["cases"]:
        options = {"horizon": case["h"], "power": case["power"]}
        options["weights"] = case["variance"].replace("acf", "uniform")
        result = fp.diebold_mariano(errors["e1"], errors["e2"], **options)
        assert_allclose(result[["statistic", "p_value"]], [case["statistic"], case["p_two_sided"]], 1e-10)


def test_tables_of_errors_are_matched_by_label(returns):
    rival = returns * [1, 2, 0.5, 1]
    result = fp.diebold_mariano(returns, rival.iloc[:, ::-1])
    assert np.sign(result["statistic"]).tolist() == [0, -1, 1, 0]
    assert result.loc["A", "p_value"] == 1


def test_the_comparison_is_a_newey_west_regression_of_out_of_sample_losses(returns):
    models, losses = {"fast": fp.EWMA(0.9), "slow": fp.MovingAverage()}, {}
    for name, model in models.items():
        rows = []
        for stop in range(50, 119):
            forecast, outcome = model.fit(returns.iloc[stop - 50 : stop]).forecast(), returns.iloc[stop]
            weights = fp.optimize(forecast, fp.MinRisk(fp.Variance()), constraints=fp.Bounds(-9, 9)).weights
            surprise = outcome - returns.mean()
            misses = (
                outcome - forecast.mean,
                forecast.cov - np.outer(surprise, surprise),
                weights @ surprise,
            )
            rows.append([np.mean(np.square(np.asarray(miss))) for miss in misses])
        losses[name] = np.array(rows).T
    table = fp.compare_forecasts(returns, models, window=50, expected=1, lags=3)
    assert list(table.index) == [(test, "fast", "slow") for test in ("mean", "covariance", "engle_colacito")]
    for row, fast, slow in zip(table.to_numpy(), *losses.values(), strict=True):
        t = OLS(fast - slow, np.ones(69)).fit(cov_type="HAC", cov_kwds={"maxlags": 3}).tvalues[0]
        assert_allclose(row[:3], [fast.mean(), slow.mean(), t * np.sqrt(68 / 69)], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
def test_the_true_model_wins():
    models = {"DCC": fp.DCC(), "sample": fp.MovingAverage()}
    table = fp.compare_forecasts(simulated_dcc(4000, 4, a=0.06), models, window=1000, refit=250, expected=1)
    assert (table.loc[["covariance", "engle_colacito"], "statistic"] < -2).all()


@pytest.mark.filterwarnings("ignore::FutureWarning:tests")
def test_diagnostics_follow_their_formulas():
    series = simulated_dcc(2000, 2, nu=8)["S0"]
    x = (series - series.mean()).to_numpy()
    result = fp.diagnose(series, lags=5)
    for name, values in {"ljung_box": x, "ljung_box_squared": x**2 - np.mean(x**2)}.items():
        acf = np.array([values[k:] @ values[:-k] for k in range(1, 6)]) / (values @ values)
        statistic = 2000 * 2002 * (acf**2 / (2000 - np.arange(1, 6))).sum()
        assert_allclose(result[[name, name + "_p"]], [statistic, stats.chi2(5).sf(statistic)])
    assert_allclose(fp.autocorrelation(x**2, 5), acf)
    lagged = np.column_stack([np.ones(1995), *(x[5 - k : -k] ** 2 for k in range(1, 6))])
    assert result["arch_lm"] == pytest.approx(1995 * OLS(x[5:] ** 2, lagged).fit().rsquared)
    assert result["jarque_bera"] == pytest.approx(stats.jarque_bera(x).statistic)
    assert result["adf"] == pytest.approx(adfuller(x)[0])
    assert result["arch_lm_p"] < 1e-6 < 0.05 < fp.diagnose(fp.GARCH().fit(series).std_residuals)["arch_lm_p"]
    assert fp.diagnose(series.cumsum())["adf_p"] > 0.05


def test_a_bad_column_hides_no_diagnosis(returns):
    with pytest.warns(fp.FitWarning, match="'cash' does not vary.*'saw' follows an exact pattern"):
        table = fp.diagnose(returns.assign(cash=0.0, saw=np.resize([1.0, -1.0], 119)))
    assert table.notna().all(axis=1).tolist() == [True] * 4 + [False] * 2


def test_the_descriptive_table(returns):
    table = fp.describe(returns.assign(late=returns["A"].shift(19)), risk_free=1e-4)
    x = returns["A"].iloc[:100]
    expected = [100, 19, 252 * x.mean(), 252**0.5 * x.std(), 252**0.5 * (x.mean() - 1e-4) / x.std()]
    expected += [stats.skew(x), stats.kurtosis(x), x.min(), x.max()]
    expected += [-x.nsmallest(6).max(), -x.nsmallest(5).mean(), 252]
    assert_allclose(table.loc["late"], expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: fp.diebold_mariano(x, x.iloc[1:]), "the same rows"),
        (lambda x: fp.diebold_mariano(x, x, horizon=100), "too few"),
        (lambda x: fp.diebold_mariano(x, x, power=0), "power must be positive"),
        (lambda x: fp.compare_forecasts(x, {"a": fp.EWMA()}, window=50), "at least two models"),
        (lambda x: fp.compare_forecasts(x, {1: fp.EWMA(), 2: fp.OAS()}, window=119), "window=119"),
        (lambda x: fp.compare_forecasts(x, {1: fp.OAS(), 2: fp.EWMA()}, window=3), "models.2. at .*singular"),
        (lambda x: fp.diagnose(x.iloc[:10]), "has 10 rows"),
        (lambda x: fp.describe(x.iloc[:1]), "no column with 2 values"),
    ],
)
def test_bad_input(returns, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(returns)
