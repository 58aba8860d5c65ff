"""Factor covariances and the three factor models, against dense algebra, scikit-learn and statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

import fastport as fp
from fastport.core.tables import as_table
from fastport.forecasts.buffer import ReturnBuffer
from fastport.models.model import Schedule

RNG = np.random.default_rng(0)
NAMES, DATES = [f"S{j}" for j in range(30)], pd.bdate_range("2024-01-01", periods=160)
STYLES = pd.DataFrame(RNG.normal(size=(30, 3)) + np.array([1, 0, 0]), NAMES, ["market", "size", "value"])
FACTORS = pd.DataFrame(RNG.normal(0, 0.01, (160, 3)) @ np.triu(np.ones((3, 3))) / 2, DATES, STYLES.columns)
RETURNS = FACTORS @ STYLES.T + RNG.normal(2e-4, 0.01, (160, 30))
SECTORS = pd.Series(list("abc") * 10, NAMES)
COV = fp.FactorCovariance(STYLES, FACTORS.cov(), RETURNS.var() / 3)
DENSE = STYLES @ FACTORS.cov() @ STYLES.T + np.diag(RETURNS.var() / 3)
WEIGHTS = pd.Series(RNG.normal(0.03, 0.1, 30), NAMES)
MODELS = [fp.FactorModel(4), fp.FactorModel(FACTORS), fp.FactorModel(exposures=STYLES)]
MODELS += [fp.FactorModel(exposures=SECTORS, window=15)]


def test_labels_are_matched_in_any_order():
    shuffled = fp.FactorCovariance(STYLES, FACTORS.cov().iloc[[1, 2, 0], ::-1], (RETURNS.var() / 3)[::-1])
    pd.testing.assert_frame_equal(shuffled.dense(), DENSE)
    assert shuffled == COV == pickle.loads(pickle.dumps(COV))
    assert fp.FactorCovariance(STYLES, FACTORS.cov(), RETURNS.var()) != COV
    forecast = pickle.loads(pickle.dumps(fp.Moments(RETURNS.mean()[::-1], COV)))
    pd.testing.assert_series_equal(forecast.mean, RETURNS.mean())
    pd.testing.assert_frame_equal(forecast.cov, DENSE)
    assert forecast.factors == COV
    assert fp.Moments(RETURNS.mean(), DENSE).factors is None


def test_the_callers_arrays_are_copied():
    parts = np.ones((2, 1)), np.ones((1, 1)), np.ones(2)
    cov = fp.FactorCovariance(*parts)
    for one in parts:
        one[:] = 9.0
    assert cov.dense().tolist() == [[2, 1], [1, 2]]


@pytest.mark.parametrize(
    "use",
    [
        lambda cov: fp.Volatility().value(fp.Moments(RETURNS.mean(), cov)),
        lambda cov: fp.CVaR(method="normal").contributions(fp.Moments(RETURNS.mean(), cov), WEIGHTS),
        lambda cov: fp.CVaR(method="cornish_fisher").value(
            fp.Moments(RETURNS.mean(), cov, history=RETURNS), WEIGHTS
        ),
        lambda cov: fp.optimize(fp.Moments(RETURNS.mean(), cov), fp.HRP()).weights,
        lambda cov: fp.optimize(fp.Moments(RETURNS.mean(), cov), fp.RiskBudget()).weights,
        lambda cov: fp.optimize(fp.Moments(RETURNS.mean(), cov), fp.MaxRatio(), solver="highs").weights,
        lambda cov: (
            fp.optimize(fp.Moments(RETURNS.mean(), cov), fp.MinRisk(fp.CVaR(method="normal"))).weights
        ),
        lambda cov: (
            fp.optimize(fp.WorstCase([RETURNS, fp.Moments(RETURNS.mean(), cov)]), fp.MaxRatio()).weights
        ),
        lambda cov: fp.BlackLitterman({"S1": 0.01}).apply(fp.Moments(RETURNS.mean(), cov)).mean,
        lambda cov: fp.MonteCarlo(n_scenarios=50).fix(fp.Moments(RETURNS.mean(), cov)).forecast().returns,
        lambda cov: fp.Uncertainty(mean=fp.Ellipsoid(0.1, shape=cov)).worst_case(RETURNS).returns,
        lambda cov: fp.Combined(mean=0.0, cov=cov).fit(RETURNS.iloc[:, ::-2]).forecast(5).cov,
        fp.nearest_definite,
    ],
)
def test_it_is_taken_wherever_a_covariance_is(use):
    assert_allclose(use(COV), use(DENSE), atol=1e-7, rtol=1e-6)


@pytest.mark.parametrize("risk", [fp.Variance(), fp.Volatility()], ids=repr)
def test_contributions_by_factor(risk):
    forecast, exposures = fp.Moments(RETURNS.mean(), COV), WEIGHTS @ STYLES
    expected = exposures * (FACTORS.cov() @ exposures)
    expected["(specific)"] = WEIGHTS**2 @ RETURNS.var() / 3
    shares = risk.contributions(forecast, WEIGHTS, by="factor", kind="percent")
    pd.testing.assert_series_equal(shares, expected / (WEIGHTS @ DENSE @ WEIGHTS))
    assert_allclose(
        risk.contributions(forecast, WEIGHTS, by="factor"), shares * risk.value(forecast, WEIGHTS)
    )
    marginal = risk.contributions(forecast, WEIGHTS, by="factor", kind="marginal")
    nudged = fp.FactorCovariance(STYLES.assign(size=STYLES["size"] + 1e-7), COV.factor_cov, COV.specific_var)
    change = risk.value(fp.Moments(RETURNS.mean(), nudged), WEIGHTS) - risk.value(forecast, WEIGHTS)
    assert marginal["size"] == pytest.approx(change / (1e-7 * WEIGHTS.sum()), rel=1e-4)
    active = fp.Active(risk, 1 / 30).contributions(forecast, WEIGHTS, by="factor")
    assert_allclose(active, risk.contributions(forecast, WEIGHTS - 1 / 30, by="factor"))


def test_components_of_fewer_rows_than_assets():
    few = RETURNS[:12]
    theirs = PCA(4).fit(few)
    expected = theirs.components_.T * theirs.explained_variance_ @ theirs.components_
    np.fill_diagonal(expected, few.var())
    assert_allclose(fp.FactorModel(4).fit(few).forecast(2).cov, 2 * expected, atol=1e-15)


def test_regressions_over_time():
    fit = fp.FactorModel(FACTORS).fit(RETURNS[20:45])
    cov = fit.forecast().factors
    for name in NAMES[:4]:
        theirs = sm.OLS(RETURNS[name][20:45], sm.add_constant(FACTORS[20:45])).fit()
        assert_allclose(fit.params.loc[name], theirs.params[1:])
        assert cov.specific_var[name] == pytest.approx(theirs.resid.var())
    pd.testing.assert_frame_equal(cov.factor_cov, FACTORS[20:45].cov())
    assert_allclose(np.diag(cov.dense()), RETURNS[20:45].var())


@pytest.mark.parametrize("exposures", [STYLES, SECTORS], ids=["styles", "sectors"])
def test_regressions_across_assets(exposures):
    fit = fp.FactorModel(exposures=exposures[::-1]).fit(RETURNS[:10])
    table = pd.get_dummies(exposures, dtype=float) if exposures.ndim == 1 else exposures
    theirs = [sm.OLS(row, table).fit() for _, row in RETURNS[:10].iterrows()]
    assert_allclose(fit.factor_returns, slopes := pd.DataFrame([one.params for one in theirs]))
    assert_allclose(fit.forecast().factors.factor_cov, slopes.cov())
    assert_allclose(fit.forecast().factors.specific_var, pd.DataFrame([one.resid for one in theirs]).var())


def test_factors_that_repeat_change_no_covariance():
    for once, twice in (
        (fp.FactorModel(FACTORS), fp.FactorModel(FACTORS.assign(again=1e6 * FACTORS["size"], none=0.0))),
        (MODELS[2], fp.FactorModel(exposures=STYLES.assign(again=STYLES.sum(axis=1)))),
    ):
        assert_allclose(twice.fit(RETURNS).forecast().cov, once.fit(RETURNS).forecast().cov, atol=1e-14)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(
    ("refit", "step", "expanding"), [(1, 1, False), (7, 2, False), (None, 1, True), (3, 30, False)]
)
def test_sliding_equals_fitting_and_updating(model, refit, step, expanding):
    """One return is so large that sums which had held it would be left with no digits."""
    returns = RETURNS.copy()
    returns.iloc[30, 3] = 1e5 if model.factors != 4 else 0.5
    tracker = model.tracker(Schedule(ReturnBuffer.of(as_table(returns, "").copy()), 20, 3, refit, expanding))
    fitted = fit = None
    for stop in range(20, 160, step):
        window = returns[0 if expanding else stop - 20 : stop]
        if fitted is None or (refit and stop - fitted >= refit):
            fit, fitted = model.fit(window), stop
        else:
            fit = fit.update(returns[stop - step : stop])
        expected = fit
        if expanding and not model.window:  # an update keeps the window's length
            expected = type(fit)(model, as_table(window, ""), fit._loaded)
        found, expected = tracker.forecast(stop), expected.forecast(3)
        assert_allclose(found.cov(), expected.cov, atol=1e-9 * expected.cov.abs().max(axis=None))
        assert_allclose(found.mean(), expected.mean, atol=1e-11)


@pytest.mark.parametrize("model", [*MODELS, fp.Combined(mean=fp.Historical(), cov=COV)], ids=repr)
def test_assets_list_and_leave(model):
    """At first there are fewer than the components, and a sector has none."""
    prices = fp.to_prices(RETURNS)
    prices.iloc[:40, 2:], prices.iloc[100:, 0] = np.nan, np.nan
    strategy = fp.Strategy(fp.MinRisk(fp.Variance()), model=model)
    result = fp.backtest(prices, strategy, window=20, rebalance=5)
    assert result.weights.iloc[0].gt(0).sum() <= 2
    assert result.routes == {"separable": len(result.weights)}
    window = fp.to_returns(prices.iloc[:, 1:].dropna()).loc[: result.weights.index[-1]][-20:]
    expected = fp.optimize(model.fit(window), strategy.objective).weights
    assert_allclose(result.weights.iloc[-1, 1:], expected, atol=1e-9)


def test_a_model_of_many_assets_stays_factored():
    returns = np.random.default_rng(0).normal(0, 0.01, (30, 6000))
    for model in (
        fp.FactorModel(5),
        fp.Combined(mean="zero", cov=fp.FactorModel(exposures=np.arange(6000) % 9)),
    ):
        best = fp.optimize(model.fit(returns), fp.MinRisk(fp.Variance()))
        assert best.risk == pytest.approx(fp.Variance().value(model.fit(returns).forecast(), best.weights))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.FactorCovariance(STYLES, np.ones(3), 1.0), "pass np.diag"),
        (lambda: fp.FactorCovariance(STYLES, FACTORS.cov().rename(columns={"size": "x"}), 1.0), "for 'size'"),
        (lambda: fp.FactorCovariance(STYLES, 2 - np.eye(3), 1.0), "not positive semidefinite"),
        (lambda: fp.FactorCovariance(STYLES, np.eye(3), -WEIGHTS), "specific_var holds -"),
        (lambda: fp.FactorCovariance(STYLES, np.eye(3), RETURNS.var()[1:]), "no value for 'S0'"),
        (lambda: fp.optimize(COV, fp.HRP()), r"Pass fp.Moments\(mean, cov\)"),
        (lambda: fp.FactorModel(2, exposures=STYLES), "Give one of them"),
        (lambda: fp.FactorModel(FACTORS.drop(DATES[5])).fit(RETURNS), "no row at 2024-01-08"),
        (lambda: fp.FactorModel(FACTORS.mask(FACTORS > 0.01)).fit(RETURNS), "factors has a gap"),
        (lambda: fp.FactorModel(FACTORS).fit(RETURNS.to_numpy()), "matched to the assets' by date"),
        (lambda: fp.FactorModel(FACTORS).fit(RETURNS[:4]), "needs 5 returns"),
        (lambda: fp.FactorModel(exposures=SECTORS[2:]).fit(RETURNS), "no row for 'S0' and 'S1'"),
        (lambda: fp.Combined(mean=0, cov=COV).fit(RETURNS.rename(columns={"S3": "x"})), "no row for 'x'"),
        (
            lambda: fp.Variance().contributions(RETURNS, WEIGHTS, by="factor"),
            "needs a forecast that has factors",
        ),
        (lambda: fp.MAD().contributions(RETURNS, WEIGHTS, by="factor"), "no parts by factor"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()
