"""Every model inside a backtest."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastport as fp
from tests.support.volatility import simulated_dcc

LEAST = fp.MinRisk(fp.Variance())
MODELS = [
    *(
        fp.Historical(),
        fp.MovingAverage(60),
        fp.EWMA(),
        fp.LedoitWolf(),
        fp.OAS(window=90),
        fp.FactorModel(1),
    ),
    *(fp.RealizedCovariance(3), fp.ARMA(), fp.GARCH(), fp.GJR(time_of_day=True), fp.EGARCH(), fp.Arch()),
    *(fp.DCC(), fp.CCC(), fp.Combined(mean=fp.ARMA(1, 0), cov=fp.DCC())),
    *(fp.StudentT(), fp.MCD(support=0.99), fp.Cleaned(), fp.Cleaned(fp.DCC(), by_asset=True)),
]


@pytest.fixture(scope="module")
def hourly():
    prices = fp.to_prices(simulated_dcc(812, 3).to_numpy())
    return pd.DataFrame(prices, pd.date_range("2024", periods=len(prices), freq="h"), list("ABC"))


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(("refit", "horizon"), [(1, 1), (4, 1), (None, 3)])
def test_a_backtest_is_a_loop_of_fits_and_updates(hourly, model, refit, horizon):
    strategy = fp.Strategy(LEAST, model=model, refit=refit, horizon=horizon)
    result, returns, fit = fp.backtest(hourly, strategy, window=800, rebalance=2), fp.to_returns(hourly), None
    for step, weights in zip(range(0, 99, 2), result.weights.to_numpy(), strict=False):
        if step % (refit or 99) == 0:
            fit = model.fit(returns.iloc[step : 800 + step], start=fit)
        else:
            fit = fit.update(returns.iloc[798 + step : 800 + step])
        assert_allclose(weights, fp.optimize(fit.forecast(horizon), LEAST).weights, atol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_no_model_sees_the_future(hourly, model):
    changed = hourly.copy()
    changed.iloc[806:, 0] *= 1.02
    strategy = fp.Strategy(LEAST, model=model, refit=4)
    one, other = (fp.backtest(table, strategy, window=800).weights for table in (hourly, changed))
    assert_array_equal(one.iloc[:6], other.iloc[:6])
    assert (one.iloc[8] != other.iloc[8]).any()


def test_a_backtest_warns_once_for_all_its_fits(hourly):
    with pytest.warns(fp.FitWarning, match="fits of GARCH gave a warning.*2024-01-05") as caught:
        fp.backtest(hourly.iloc[:120], fp.Strategy(LEAST, model=fp.GARCH()), window=100)
    assert len(caught) == 1


def test_a_users_model_needs_update_to_skip_a_refit(hourly):
    class Own:
        def fit(self, returns):
            self.returns = returns
            return self

        def forecast(self, horizon):
            return self.returns

    class Updating(Own):
        def update(self, returns):
            return self.fit(pd.concat([self.returns, returns]).iloc[-800:])

    with pytest.raises(fp.DataError, match="Own cannot take new rows"):
        fp.backtest(hourly, fp.Strategy(LEAST, model=Own(), refit=5), window=800)
    result = fp.backtest(hourly, fp.Strategy(LEAST, model=Updating(), refit=5), window=800)
    assert_allclose(result.weights, fp.backtest(hourly, fp.Strategy(LEAST), window=800).weights)


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_fit_can_be_measured(hourly, model):
    returns = fp.to_returns(hourly)
    fit, normal = model.fit(returns[:-3]).update(returns[-3:]), fp.CVaR(method="normal")
    pd.testing.assert_series_equal(normal.value(fit), normal.value(fit.forecast()))
    if any(name in repr(model) for name in ("ARCH", "GJR", "Arch", "ARMA", "CC")):
        assert (fp.CVaR().value(fit) / normal.value(fit)).between(0.7, 1.4).all()
