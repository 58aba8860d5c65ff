"""How the univariate models behave: units, tables, new rows, bad input."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

import fastport as fp
from tests.support.volatility import USUAL, garch_filter, simulated_dcc

MODELS = [fp.GARCH(), fp.GJR(dist="t"), fp.EGARCH(dist="skewt"), fp.GARCH(2, 1, mean="arma"), fp.ARMA(1, 1)]
MODELS += [fp.GJR(mean="zero", initial="backcast"), fp.Arch(vol="APARCH", o=1)]


@pytest.fixture(scope="module")
def table():
    return simulated_dcc(1200, 3)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("unit", [1e-30, 1e-3, 100, 1e30])
def test_the_unit_changes_only_the_scale(table, model, unit):
    one, other = model.fit(table["S0"]), model.fit(unit * table["S0"])
    tolerance = 1e-3 if isinstance(model, fp.Arch) else 1e-6
    dynamics = one.params.index.difference(["mu", "omega"])
    assert_allclose(other.params[dynamics], one.params[dynamics], rtol=tolerance, atol=tolerance)
    assert_allclose(other.std_errors[dynamics], one.std_errors[dynamics], rtol=100 * tolerance)
    assert_allclose(other.forecast(5).cov, unit**2 * one.forecast(5).cov, rtol=tolerance)
    assert other.loglik == pytest.approx(one.loglik - one.residuals.count() * np.log(unit))
    if not isinstance(model, fp.EGARCH | fp.Arch):
        assert other.params["omega"] == pytest.approx(unit**2 * one.params["omega"], rel=1e-5, abs=0)


def test_a_tenfold_rise_in_volatility_is_flagged():
    series = np.random.default_rng(0).normal(size=6000) * np.repeat([0.01, 0.1], 3000)
    with pytest.warns(fp.FitWarning, match="Persistence is at its boundary"):
        fit = fp.GARCH().fit(series)
    assert fit.params["alpha"] + fit.params["beta"] < 1
    assert "persistence" in fit.boundary
    assert 0.05 < fit.forecast_volatility(1000)[-1] < 0.2


def test_a_small_sample_and_an_unfinished_search_say_so(table, stocks):
    with pytest.warns(fp.FitWarning) as caught:
        fp.EGARCH().fit(table["S0"].iloc[:100])
    assert any("fewer than 250 rows for 'S0'" in str(each.message) for each in caught)
    with pytest.warns(fp.FitWarning, match="did not converge for 'RRC'"):
        fit = fp.EGARCH(initial="backcast").fit(fp.to_returns(stocks[["KO", "RRC"]]).iloc[-1000:])
    assert fit.converged.to_dict() == {"KO": True, "RRC": False}
    assert "did not converge" in fit.summary()
    assert not fp.GARCH().fix(table["S0"], USUAL).converged


def test_the_two_start_up_rules(table):
    series = table["S0"].iloc[:80]
    weights = 0.94 ** np.arange(75)
    levels = {
        "sample": ((series - USUAL["mu"]) ** 2).mean(),
        "backcast": weights @ (series - series.mean()).iloc[:75] ** 2 / weights.sum(),
    }
    for rule, level in levels.items():
        fit = fp.GARCH(initial=rule).fix(series, USUAL)
        assert_allclose(fit.volatility**2, garch_filter("GARCH", USUAL, series.to_numpy(), level)[1])


def test_one_simulated_step_of_egarch_has_the_forecast_variance(table):
    fit = fp.EGARCH().fit(table["S0"])
    assert fit.simulate(400_000).returns.var() == pytest.approx(fit.forecast().cov.iloc[0, 0], rel=0.01)


def test_an_egarch_with_t_shocks_has_finite_forecasts_near_its_simulated_ones(table):
    fit = fp.EGARCH(dist="t").fit(table["S0"])
    assert_allclose(fit.forecast_volatility(20), fit.simulate_paths(50_000, 20).std(axis=0)[:, 0], rtol=0.02)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_table_gives_each_columns_own_fit(table, model):
    ragged = table.copy()
    ragged.iloc[:300, 1] = np.nan
    fit = model.fit(ragged)
    for name in ragged:
        alone = model.fit(ragged[name])
        assert_allclose(fit.params.loc[name], alone.params, rtol=1e-7)
        assert_allclose(fit[name].robust_std_errors, alone.robust_std_errors, rtol=1e-4)
        assert fit.bic[name] == pytest.approx(alone.bic)
        assert_series_equal(fit.volatility[name].dropna(), alone.volatility.dropna())
        assert fit.forecast(3).cov.loc[name, name] == pytest.approx(alone.forecast(3).cov.iloc[0, 0])
        assert name in fit.summary()
        assert "robust_error" in alone.summary()


def test_threads_change_nothing(stocks):
    returns = fp.to_returns(stocks).iloc[-6000:]
    one, many = (fp.GJR().fit(returns, workers=workers) for workers in (1, 3))
    assert_frame_equal(one.params, many.params, check_exact=True)
    assert_array_equal(one.simulate_paths(3000, 5, workers=1), many.simulate_paths(3000, 5, workers=3))
    assert not np.array_equal(one.simulate_paths(3, seed=1), one.simulate_paths(3, seed=2))


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("model", [fp.GARCH(), fp.GJR(dist="t"), fp.GARCH(mean=fp.ARMA(1, 1))], ids=repr)
def test_a_warm_refit_is_as_good_as_a_cold_one(stocks, model):
    returns, fit = fp.to_returns(stocks), None
    for stop in range(2000, 8000, 500):
        window = returns.iloc[stop - 1000 : stop]
        fit = model.fit(window, start=fit)
        assert (fit.loglik - model.fit(window).loglik).min() > -1e-6


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_new_rows_continue_the_recursion(table, model):
    fit = model.fit(table.iloc[:1100])
    at_once, by_row = fit.update(table.iloc[1100:1110, ::-1]), fit
    for date in table.index[1100:1110]:
        by_row = by_row.update(table.loc[date])
    assert_frame_equal(by_row.params, fit.params)
    assert_frame_equal(by_row.volatility, at_once.volatility, check_freq=False)
    assert_allclose(by_row.volatility.iloc[1100], fit.forecast_volatility().loc[1])
    assert_allclose(by_row.forecast(2).cov, at_once.forecast(2).cov)
    if not isinstance(model, fp.Arch):
        assert_allclose(by_row.forecast().cov, model.fix(table.iloc[:1110], fit.params).forecast().cov)
    with pytest.raises(fp.DataError, match="has seen rows up to"):
        fit.update(table.iloc[1099:])


def test_a_model_of_arch_gives_archs_answer(table):
    series, options = table["S0"], {"mean": "AR", "lags": 1, "o": 1, "power": 1.0, "dist": "ged"}
    fit, theirs = fp.Arch(**options).fit(series), arch_model(100 * series, **options).fit(disp="off")
    assert fit.loglik == pytest.approx(theirs.loglikelihood + 1199 * np.log(100), abs=1e-3)
    assert_allclose(100 * fit.volatility, theirs.conditional_volatility, rtol=2e-3)
    totals = fit.simulate(50_000, 4, compound=False).returns
    assert totals.var() == pytest.approx(fit.forecast(4).cov.iloc[0, 0], rel=0.03)


def test_a_time_of_day_profile_is_divided_out_and_restored():
    days = pd.bdate_range("2024-02-01", periods=400)
    stamps = [day + pd.Timedelta(hours=hour) for day in days for hour in range(10, 15)]
    shape = np.array([3.0, 1.0, 0.5, 1.0, 2.0])
    index = pd.DatetimeIndex(stamps).tz_localize("America/New_York")
    series = pd.Series((simulated_dcc(2000, 2)["S0"].to_numpy() - 3e-4) * np.tile(shape, 400), index)
    fit = fp.GARCH(time_of_day=True).fit(series.iloc[:-3])
    assert_allclose(fit.profile, shape / np.sqrt(np.mean(shape**2)), rtol=0.1)
    factors = np.tile(fit.profile, 402)
    plain = fp.GARCH().fit(series.iloc[:-3] / factors[:1997])
    assert_allclose(fit.params, plain.params, rtol=1e-6)
    assert_allclose(fit.volatility, plain.volatility * factors[:1997], rtol=1e-6)
    assert_allclose(fit.forecast_volatility(7), plain.forecast_volatility(7) * factors[1997:2004], rtol=1e-6)
    assert fit.loglik == pytest.approx(plain.loglik - np.log(factors[:1997]).sum())
    assert_allclose(fit.simulate_paths(50_000, 7).std(axis=0)[:, 0], fit.forecast_volatility(7), rtol=0.02)
    later = fit.update(series.iloc[-3:]), plain.update(series.iloc[-3:] / factors[1997:2000])
    assert_allclose(later[0].forecast().cov, later[1].forecast().cov * factors[0] ** 2, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_bad_columns_are_named_and_hide_nothing(table, model):
    bad = table.assign(gap=table["S0"], flat=0.001, short=np.nan, empty=np.nan, wild=table["S0"])
    bad.iloc[40, 3], bad.iloc[-5:, 5], bad.iloc[7, 7] = np.nan, np.arange(5), np.inf
    with pytest.warns(fp.FitWarning, match="'gap' has a gap at 1990-02-26"):
        fit = model.fit(bad)
    assert list(fit.errors) == ["gap", "flat", "short", "empty", "wild"]
    assert "has 5 rows" in fit.errors["short"]
    assert_allclose(fit.params.iloc[:3], model.fit(table).params, rtol=1e-7)
    assert fit.params.iloc[3:].isna().all(axis=None)
    assert fit.volatility.iloc[:, 3:].isna().all(axis=None)
    assert not fit.converged.iloc[3:].any()
    assert "'flat' does not vary" in fit.summary()
    with pytest.raises(fp.DataError, match="'gap' has a gap"):
        fit.forecast()
    assert_allclose(fit[["S0", "S2"]].forecast().mean, model.fit(table).forecast().mean[["S0", "S2"]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: fp.GARCH(0), "p must be a whole number"),
        (lambda x: fp.GJR(40, 1), "the limit is 64"),
        (lambda x: fp.ARMA(max_order=9), "max_order is at most 8"),
        (lambda x: fp.GARCH(dist="student"), "'normal', 't', 'skewt'"),
        (lambda x: fp.GARCH(mean="ar"), "'constant', 'zero', 'arma'"),
        (lambda x: fp.GARCH().fit(x.iloc[:10]), "'S0' has 10 rows, and this model needs 20"),
        (lambda x: fp.GARCH().fit(x.iloc[::-1]), "order|oldest"),
        (lambda x: fp.GARCH().fit(x, workers=0), "workers must be"),
        (lambda x: fp.GARCH().fit(x, start=fp.GJR().fit(x)), "start must be an earlier fit"),
        (lambda x: fp.GARCH().fix(x, {"mu": 0}), "mu, omega, alpha, beta"),
        (lambda x: fp.GARCH().fix(x, USUAL | {"alpha": -1}), "alpha of 0 or more"),
        (lambda x: fp.GARCH().fix(x, USUAL | {"beta": 5}), "no finite likelihood"),
        (lambda x: fp.GARCH().fix(x, USUAL | {"alpha": 0.9}).forecast(5000), "explodes"),
        (lambda x: fp.GARCH().fit(x).forecast(0), "horizon must be"),
        (lambda x: fp.GARCH().fit(x).simulate_paths(10**9), "the limit is 200,000,000"),
        (lambda x: fp.GARCH().fit(x).simulate(5, seed=-1), "seed must be"),
        (lambda x: fp.GARCH().fit(x).update([np.nan]), "labelled like|gap"),
        (lambda x: fp.GARCH(time_of_day=True).fit(x), "needs intraday bars"),
        (lambda x: fp.GARCH(time_of_day=True).fit(x.to_numpy()), "DatetimeIndex"),
        (lambda x: fp.Arch(vol="nothing").fit(x), "'S0' could not be fitted by arch"),
        (lambda x: fp.Arch(nothing=1).fit(x), "could not build"),
    ],
)
def test_bad_input(table, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(table["S0"])


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@given(
    st.sampled_from(MODELS[:-1]),
    st.lists(st.sampled_from([0.0, 0.0, 0.01, -0.01, 1e-12, 0.3, -50.0]), min_size=2, max_size=40),
    st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::fastport.DataWarning")
def test_strange_series_give_a_finite_forecast_or_an_error(model, values, seed):
    series = np.random.default_rng(seed).choice(values, 120) if seed % 2 else np.resize(values, 120)
    try:
        fit = model.fit(series)
        forecast = fit.forecast(3)
    except fp.DataError:
        return
    assert np.isfinite([*fit.params, fit.loglik, forecast.mean.item(), forecast.cov.item()]).all()
    assert "estimate" in fit.summary()
