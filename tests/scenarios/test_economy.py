import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastport as fp
from tests.support.economy import ASSETS

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")


def weighted(values, masses):
    mean = masses @ values
    size = np.sqrt(masses @ (values - mean) ** 2)
    return [mean, size, *(masses @ ((values - mean) / size) ** k for k in (3, 4))]


def test_returns_follow_the_formulas_of_the_thesis():
    market = pd.DataFrame(
        {
            "index": [100, 85, 34, 68],
            "short": [0.02, -0.01, 0, 0],
            "long": [0.03, 0.04, 0, 0],
            "spread": [0.01, 0.02, 0, 0],
            "price": [200, 210, 1, 1],
            "rent": [0.05, 0.07, 0, 0],
        },
        pd.date_range("2000", periods=4, freq="YE"),
    )
    found = fp.Economy(ASSETS, market).returns()
    loss = 0.0158 * 0.57
    expected = [
        -0.15,
        (1.02 * 0.99) ** 0.5 - 1,
        (1.03 / 1.04) ** 7 + 0.035 - 1,
        ((1.04 / 1.06) ** 5 + 0.05) * (1 - loss / 2) - 1,
        0.05 + 0.06 - 0.03,
    ]
    np.testing.assert_allclose(found.iloc[0], expected, rtol=1e-12)
    np.testing.assert_allclose(found["credit"].iloc[1:], [(1.06**5 + 0.03) * (1 - loss) - 1, 0], atol=1e-15)


@pytest.mark.parametrize("bars", [1, 4])
def test_equity_has_its_premium_clumping_and_projected_shape(economy, market, bars):
    returns = economy.returns()
    logs, years = np.log1p(returns["shares"]).iloc[1:], bars / 4
    size = 0.3 * abs((logs - logs.mean()).iloc[-bars:].sum()) + 0.7 * logs.std(ddof=0) * bars**0.5
    mean = market["short"].iloc[-1] * years + 0.3 * years**0.5 * size
    history = [logs.mean(), logs.std(ddof=0), stats.skew(logs), stats.kurtosis(logs) + 3]
    fit = economy.fit(returns)
    forecast = fit.forecast(bars)
    found = weighted(np.log1p(forecast.returns["shares"]), forecast.probabilities)
    np.testing.assert_allclose(found, [mean, size, *fp.project_moments(history, bars)[2:]], atol=1e-6)
    np.testing.assert_allclose(fit.moments(bars).loc["shares"], fp.project_moments(history, bars))
    homes = np.log1p(returns["homes"]).iloc[1:]
    assert np.log1p(forecast.returns["homes"]).mean() == pytest.approx(bars * homes.mean(), abs=1e-8)
    assert np.log1p(forecast.returns).corr().loc["shares", "homes"] == pytest.approx(
        logs.corr(homes), abs=1e-6
    )


def test_a_rate_reverts_to_the_level_that_is_given(market):
    economy = fp.Economy({"cash": fp.MoneyMarket("short")}, market, models={"short": fp.Vasicek(level=-0.01)})
    fit, now = economy.fit(economy.returns()), market["short"].iloc[-1]
    _, beta, sigma, _ = fit.rates["short"].params
    forecast = fit.forecast(8)
    rates = (1 + forecast.returns["cash"]) / (1 + now) - 1
    expected = [-0.01 + (now + 0.01) * np.exp(2 * beta), sigma * np.sqrt(np.expm1(4 * beta) / (2 * beta))]
    np.testing.assert_allclose(weighted(rates, forecast.probabilities)[:2], expected, atol=1e-9)
    assert rates.min() < -0.01


def test_a_spread_never_falls_below_zero(market):
    wild = fp.Vasicek().fix(0.01, {"alpha": 0, "beta": -1, "sigma": 0.05}, periods_per_year=4)
    assets = {"bonds": fp.Bond("long", 0), "credit": fp.Credit("long", "spread", 0, default_rate=0)}
    economy = fp.Economy(assets, market, models={"spread": wild})
    fit = economy.fit(economy.returns())
    carry = np.diff(fit.simulate_paths(500, 8), axis=2)
    assert carry.min() == 0
    assert np.diff(fit.forecast(4).returns, axis=1).min() == pytest.approx(market["spread"].iloc[-1] / 2)


def test_paths_clump_and_do_not_depend_on_workers(economy):
    fit = economy.fit(economy.returns())
    paths = fit.simulate_paths(30_000, 3, workers=1)
    np.testing.assert_array_equal(paths[:9999], fit.simulate_paths(9999, 3, workers=3))
    sizes = np.abs(paths - paths.mean(axis=0))
    assert np.corrcoef(sizes[:, 0, 0], sizes[:, 1, 0])[0, 1] > 0.15
    assert abs(np.corrcoef(sizes[:, 0, 4], sizes[:, 1, 4])[0, 1]) < 0.025
    np.testing.assert_allclose(paths[:, 0].std(axis=0), fit.forecast().returns.std(), rtol=0.03)


def test_a_backtest_never_reads_the_markets_future(economy, market):
    returns, objective = economy.returns(), fp.MaxUtility(fp.CVaR(0.9), 0.3)
    strategy = fp.Strategy(objective, model=economy, horizon=4, refit=50)
    result = fp.backtest(fp.to_prices(returns), strategy, window=150)
    seen = returns.iloc[1:] if len(fp.to_prices(returns)) == len(returns) else returns
    blind = dataclasses.replace(economy, market=market.loc[: seen.index[152]])
    forecast = blind.fit(seen.iloc[:150]).update(seen.iloc[150:153]).forecast(4)
    np.testing.assert_allclose(
        result.weights.loc[seen.index[152]], fp.optimize(forecast, objective).weights, atol=1e-6
    )


def test_users_declare_their_own_classes_over_a_finer_market(economy, market):
    daily = market.resample("D").ffill()
    daily.iloc[1::7] = np.nan
    assets = {
        "a": fp.Equity(premium=None),
        2: fp.Bond("long", 2),
        20: fp.Bond("long", 20),
        "c": fp.RealEstate(),
    }
    returns = economy.returns().iloc[:, [4, 2, 0, 3]].set_axis(["c", 20, "a", 2], axis=1)
    fit = fp.Economy(assets, daily, mean={"a": -0.1}).fit(returns.to_period("Q"))
    rows = fit.simulate(20_000).returns
    assert list(rows) == ["c", 20, "a", 2]
    assert list(fit.invariants) == ["a", "c", "long shock"]
    assert rows[20].std() / rows[2].std() == pytest.approx(10, rel=0.1)
    assert rows["a"].mean() == pytest.approx(-0.1, abs=0.003)


def test_an_economy_of_shares_needs_no_column(returns):
    fit = fp.Economy(dict.fromkeys(returns, fp.Equity()), pd.DataFrame(), risk_free=0.05).fit(returns)
    logs = np.log1p(fit.update(returns.iloc[-1:].shift(1, "D")).forecast(252).returns)
    np.testing.assert_allclose(logs.mean(), 0.05 + 0.3 * logs.std(ddof=0), atol=1e-6)


def test_rates_in_percent_give_a_warning(market):
    with pytest.warns(fp.DataWarning, match="'long' in market.*divide it by 100"):
        fp.Economy(ASSETS, market.assign(long=100 * market["long"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, r: fp.Economy({"a": "equity"}, m), "assets must map labels to classes"),
        (lambda m, r: fp.Economy(ASSETS, m.drop(columns="long")), "market has no column 'long'"),
        (lambda m, r: fp.Economy(ASSETS, m.iloc[::-1]), "market is out of order"),
        (
            lambda m, r: fp.Economy(ASSETS, m.assign(spread=-0.01)),
            "'spread' at 1980-03-31, but a spread may not",
        ),
        (lambda m, r: fp.Economy(ASSETS, m.assign(index=0)), "a price must be positive"),
        (lambda m, r: fp.Economy(ASSETS, m.assign(rent=np.nan)), "no value of 'rent'"),
        (lambda m, r: fp.Economy(ASSETS, m, models={"lung": fp.CIR()}), "models names 'lung'"),
        (lambda m, r: fp.Economy(ASSETS, m, models={"long": fp.GARCH()}), "models must map rates"),
        (lambda m, r: fp.Economy({"credit": ASSETS["credit"]}, m), "follows equity='shares'"),
        (lambda m, r: fp.Economy({"a": fp.Equity()}, m).returns(), "does not hold 'a'"),
        (lambda m, r: fp.Economy(ASSETS, m.iloc[:100]).fit(r), "no recent value of 'index' at 2005-06-30"),
        (lambda m, r: fp.Economy(ASSETS, m.iloc[9:]).fit(r), "no recent value of 'index' at 1980-06-30"),
        (lambda m, r: fp.Economy(ASSETS, m.iloc[1::2]).fit(r), "less often than there are returns"),
        (lambda m, r: fp.Economy(ASSETS, m).fit(r.reset_index(drop=True)), "labelled alike"),
        (lambda m, r: fp.Economy(ASSETS, m).fit(r.to_numpy()), "must be a DataFrame"),
        (lambda m, r: fp.Economy(ASSETS, m).fit(r.iloc[:, 1:]), "assets names 'shares'"),
        (lambda m, r: fp.Economy(ASSETS, m).fit(r.iloc[:5]), "needs 13 returns"),
        (lambda m, r: fp.Economy(ASSETS, m.assign(short=0.01)).fit(r), "'short' is constant"),
        (lambda m, r: fp.Economy({"shares": fp.Equity()}, m).fit(100 * r[["shares"]]), "loses 100% or more"),
        (lambda m, r: fp.Credit("a", "b", 5), "Name that asset with equity="),
        (lambda m, r: fp.Bond(m["long"], 5), "rate must be a label"),
        (lambda m, r: fp.Equity((1, [2])), "index must be a label"),
        (lambda m, r: dataclasses.replace(fp.Economy(ASSETS, m), risk_free="bill"), "no column 'bill'"),
        (lambda m, r: fp.Bond("long", -1), "duration must be at least 0"),
        (lambda m, r: fp.Equity(clumping=2), "clumping must be from 0 to 1"),
        (lambda m, r: fp.RealEstate("price"), "both price and rent"),
    ],
)
def test_bad_input_is_explained(market, economy, call, message):
    with pytest.raises(fp.DataError, match=message):
        call(market, economy.returns())
