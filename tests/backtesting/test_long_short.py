"""A long-short book on 505 real stocks that list, halt and leave; and the attribution of a run to factors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastport as fp
from fastport.solvers.separable import SeparableSolver

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
COSTS = fp.Costs(2e-4, 2e-4, root_impact=0.005, shorting=2e-5)
SECTORS = pd.Series(list("xxyy"), list("ABCD"))


@pytest.fixture(scope="module")
def market(reference):
    folder = reference / "public/sp505"
    prices = fp.read_prices(folder / "close.csv.gz").loc["2014-12":"2015-08"]
    return prices, pd.read_csv(folder / "sectors.csv", index_col=0)["sector"]


def strategy_of(sectors, model):
    rules = [
        fp.Bounds(-0.02, 0.02),
        fp.Budget(0),
        fp.Exposure(sectors, 0, 0),
        fp.Leverage(2),
        fp.Turnover(0.2),
    ]
    return fp.Strategy(
        fp.MaxUtility(fp.Variance(), 10), model=model, constraints=rules, costs=COSTS, refit=20
    )


def test_the_limits_hold_in_the_books_and_the_costs_are_those_expected(market):
    prices, sectors = market
    result = fp.backtest(prices, strategy_of(sectors, fp.FactorModel(10)), window=60, costs=COSTS)
    held, trades = result.holdings, result.trades
    assert len(result.events) > 3
    assert result.solvers == {"newton": len(result.weights)}
    sold = held.index.isin(result.events.index)  # an asset that leaves is sold outside the plan
    assert held[~sold].T.groupby(sectors).sum().abs().max(axis=None) < 1e-5
    assert held.abs().sum(axis=1).max() < 2.001
    assert (
        trades[1:][~trades.index[1:].isin(result.events.index)].abs().sum(axis=1).max() < 0.2003
    )  # and the fees
    paid = (result.costs / (result.wealth + result.costs))[trades.index]
    expected = (2e-4 * trades.abs() + 0.005 * trades.abs() ** 1.5).sum(axis=1)
    assert_allclose(paid[~paid.index.isin(held.index[sold])], expected[~paid.index.isin(held.index[sold])])
    assert_allclose(result.financing[1:], (2e-5 * held.clip(upper=0).sum(axis=1) * result.wealth)[:-1])
    parts = result.by_factor(prices, fp.FactorModel(exposures=sectors))
    assert parts["profit"].sum() == pytest.approx(result.wealth.iloc[-1] - 1)
    assert parts["profit"][:-3].abs().max() < 0.01 * abs(parts.loc["(specific)", "profit"])


def test_each_bar_starts_from_the_last_prices_and_live_agrees(market, monkeypatch):
    prices, sectors = market[0].dropna(axis=1)[:90], market[1]
    strategy, steps, solve = (
        strategy_of(sectors, fp.FactorModel(exposures=sectors)),
        [],
        SeparableSolver.compiled,
    )

    def counted(self, program, *more):
        cold = SeparableSolver("auto")
        solve(cold, program)
        found = solve(self, program, *more)
        steps.append((cold._newton.steps, self._newton.steps))
        return found

    with monkeypatch.context() as patch:
        patch.setattr(SeparableSolver, "compiled", counted)
        result = fp.backtest(prices, strategy, window=60, costs=COSTS)
    cold, warm = np.sum(steps, axis=0)
    assert warm < 0.9 * cold
    live = strategy.start(prices[:61], window=60, costs=COSTS)
    for date, row in prices[61:].iterrows():
        live.update(row, date)
    assert live.wealth == pytest.approx(result.wealth.iloc[-1], rel=1e-12)


def test_a_halt_is_solved_around_and_a_limit_out_of_reach_is_eased(market):
    prices, sectors = market[0].dropna(axis=1)[:80].copy(), market[1]
    lone = sectors.where(sectors.index != "AAPL", "alone")
    rules = [fp.Bounds(0, 0.02), fp.Exposure(lone, {"alone": 0.01}, {"alone": 0.01}), fp.Turnover(0.1)]
    prices.loc[prices.index[70:73], "AAPL"] = np.nan
    strategy = fp.Strategy(
        fp.MinRisk(fp.Active(fp.Variance(), 1 / 400)), model=fp.FactorModel(5), constraints=rules
    )
    result = fp.backtest(prices, strategy, window=60)
    found = result.breaches.query("constraint == 'Exposure'")
    assert found.index.equals(prices.index[70:73])
    assert set(found["name"] + found["cause"]) == {"alonehalt"}
    assert result.solvers == {"newton": 20}
    assert_allclose(result.holdings.sum(axis=1), 1.0)


@pytest.mark.parametrize("labelled", [True, False])
def test_attribution_to_sectors_is_their_exposure_times_their_mean_return(prices, labelled):
    prices.iloc[50:53, 1] = np.nan
    table, sectors = (prices, SECTORS) if labelled else (prices.to_numpy(), list(SECTORS))
    charges = fp.Charges(0.001, 0.001, interest=1e-4, shorting=2e-4)
    result = fp.backtest(table, [0.7, -0.2, 0.1, 0.2], window=10, rebalance=7, costs=charges)
    parts = result.by_factor(table, fp.FactorModel(exposures=sectors), dated=True)
    returns, held = (prices / prices.ffill().shift() - 1)[11:], np.asarray(result.holdings)[:-1]
    exposures = (returns.notna() * held).T.groupby(SECTORS).sum().T
    assert_allclose(parts[["x", "y"]], exposures * returns.T.groupby(SECTORS).mean().T, atol=1e-15)
    assert_allclose(parts.iloc[:, :3].sum(axis=1), (returns * held).sum(axis=1), atol=1e-14)
    assert_allclose(parts["(cash)"], 1e-4 * (1 - held.sum(axis=1)) + 2e-4 * held[:, 1])
    assert_allclose(parts.sum(axis=1), result.returns, atol=1e-15)
    summed = result.by_factor(table, fp.FactorCovariance(sectors, np.eye(2), 1.0)).sum()
    assert summed["profit"] == pytest.approx(np.asarray(result.wealth)[-1] - 1)
    assert summed["annual_volatility"] == pytest.approx(result.summary().loc["annual_volatility", "net"])


def test_attribution_to_factors_that_explain_everything(prices, returns):
    result = fp.backtest(prices, [0.4, 0.3, 0.2, 0.1])
    parts = result.by_factor(prices, fp.FactorModel(returns))
    assert_allclose(parts["mean_exposure"][:4], [0.4, 0.3, 0.2, 0.1])
    assert_allclose(parts["profit"][:4], result.by_asset()["profit"][:4])
    assert abs(result.by_factor(prices, fp.FactorModel(4)).loc["(specific)", "profit"]) < 1e-12


def test_a_sweep_varies_the_new_specifications_and_resumes(prices, returns, tmp_path):
    cov = fp.FactorModel(exposures=SECTORS).fit(returns[:20]).forecast().factors
    strategy = fp.Strategy(
        fp.MaxUtility(fp.Active(fp.Variance(), pd.Series(0.25, prices.columns)), 5),
        model=fp.Combined(mean=fp.MovingAverage(), cov=cov),
        constraints=fp.Exposure(SECTORS, upper=0.6),
        costs=fp.Costs(np.full(4, 1e-4), root_impact=0.001),
    )
    grid = {"constraints.0.upper": [0.5, 0.7], "strategy.costs.root_impact": [0.0, 0.01]}
    options = {"grid": grid, "window": 20, "workers": 1, "checkpoint": tmp_path}
    first, again = (fp.sweep(prices, strategy, **options) for _ in range(2))
    assert first.summary().loc["total_return"].nunique() == 4
    assert "4 reused" in repr(again)


def test_attribution_refuses_other_prices(prices):
    result, model = fp.backtest(prices, [0.25] * 4), fp.FactorModel(1)
    for other, message in (
        (prices**2, "do not give the run's return at 2024-01-"),
        (prices[1:], "no row at 2024-01-01"),
        (prices[["A", "B", "C"]], "'D'"),
    ):
        with pytest.raises(fp.DataError, match=message):
            result.by_factor(other, model)
    with pytest.raises(fp.DataError, match="model must be"):
        result.by_factor(prices, SECTORS)
