"""Orders in their lag, and targets that are smoothed: a strategy does not order again what is on its way."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastport as fp
from tests.support.books import assert_live_is_the_backtest, assert_reconciles

UTILITY = fp.MaxUtility(fp.Variance(), 5)
COSTLY, LIMITED = fp.Strategy(UTILITY, costs=0.001), fp.Strategy(UTILITY, constraints=fp.Turnover(0.02))


def turnover(result):
    return result.summary()["net"]["annual_turnover"]


def sizes(result):
    """Of each trade after the first purchase."""
    return result.trades[1:].abs().sum(axis=1)


@pytest.fixture(scope="module")
def decade(stocks):
    return stocks["2012":]


@pytest.fixture(scope="module")
def at_once(decade):
    return fp.backtest(decade, COSTLY, window=250, costs=0.001)


@pytest.mark.parametrize("lag", [1, 3])
def test_a_lag_leaves_turnover_and_return_as_they_are(decade, at_once, lag):
    result = fp.backtest(decade, COSTLY, window=250, costs=0.001, lag=lag)
    assert turnover(result) == pytest.approx(turnover(at_once), rel=0.03)
    assert result.summary()["net"]["annual_return"] == pytest.approx(
        at_once.summary()["net"]["annual_return"], abs=0.01
    )
    assert result.holdings.sum(axis=1).max() < 1 + 1e-12
    assert result.holdings.min(axis=None) == 0
    assert_reconciles(result, decade)


@pytest.mark.parametrize("lag", [1, 2])
def test_a_limit_on_turnover_holds_up_to_the_price_move(decade, lag):
    result = fp.backtest(decade, LIMITED, window=250, lag=lag)
    growth = (decade / decade.shift(lag)).loc[result.trades.index[1:]]
    allowed = 0.02 * growth.max(axis=1) / growth.min(axis=1).clip(upper=1)
    assert (sizes(result) < allowed * 1.01).all()
    assert sizes(result).median() == pytest.approx(0.02, rel=0.02)


def test_shares_are_fixed_at_the_decision_and_cash_takes_up_the_move():
    prices = pd.DataFrame({"A": [10.0, 20, 20, 30, 30], "B": [10.0, 10, 10, 8, 8]})
    targets = pd.DataFrame([[0.5, 0.5], [0.25, 0.75]], [0, 2], ["A", "B"])
    result = fp.backtest(prices, targets, lag=1, orders="trades")
    # The first purchase is to weights. Then 0.0125 shares of A are sold at 30, and 0.025 of B bought at 8.
    amounts = result.holdings.mul(result.wealth, axis=0)
    assert_allclose(amounts.loc[[1, 3]], [[0.5, 0.5], [0.375, 0.6]])
    assert result.wealth[3] - amounts.loc[3].sum() == pytest.approx(0.175)
    assert_allclose(fp.backtest(prices, targets, lag=1, orders="weights").holdings.loc[3], [0.25, 0.75])


def test_purchases_shrink_rather_than_borrow_what_the_budget_forbids():
    prices = pd.DataFrame({"A": [10.0, 10, 10, 8, 8], "B": [10.0, 10, 10, 12, 12]})
    targets = pd.DataFrame([[1.0, 0.0], [0.5, 0.5]], [0, 2], ["A", "B"])
    assert_allclose(fp.backtest(prices, targets, lag=1, orders="trades").holdings.loc[3], [0.5, 0.5])

    means = iter([[0.1, 0.0], [0.0, 0.1]])
    levered = fp.Strategy(
        fp.MaxReturn(fp.Variance()),
        model=lambda returns, horizon: fp.Moments(next(means), np.eye(2)),
        constraints=[fp.Budget(lower=0, upper=2), fp.Bounds(0, 1), fp.Linear([1, 1], upper=1)],
        costs=1e-4,
    )
    result = fp.backtest(
        prices.iloc[[0, 0, 1, 2, 3, 4]].to_numpy(), levered, window=1, rebalance=[1, 3], lag=1
    )
    assert_allclose(result.holdings[3], [0, 1.2 / 0.8])
    assert result.breaches[["constraint", "cause"]].to_numpy().tolist() == [
        ["Bounds", "price move"],
        ["Linear", "price move"],
    ]


@pytest.mark.parametrize("lag", [1, 2, 3])
@pytest.mark.parametrize("short", [0.0, -0.3])
def test_a_sale_of_a_whole_position_leaves_exactly_nothing(prices, lag, short):
    held = np.random.default_rng(0).random(prices.shape) < 0.5
    targets = pd.DataFrame(np.where(held, [0.4, 0.3, 0.3, short or 0.2], 0.0), prices.index, prices.columns)
    result = fp.backtest(prices, targets, lag=lag, orders="trades", costs=0.003)
    assert_array_equal(np.sign(result.holdings[lag:]), np.sign(targets[:-lag]))


@pytest.mark.parametrize("strategy", [COSTLY, fp.Strategy(UTILITY), [0.25] * 4])
@pytest.mark.parametrize("smoothing", [1, 3])
def test_with_no_lag_all_orders_are_the_same(prices, strategy, smoothing):
    first, *others = (
        fp.backtest(prices, strategy, window=20, costs=0.001, smoothing=smoothing, orders=orders)
        for orders in ("auto", "weights", "trades")
    )
    for other in others:
        assert_array_equal(other.holdings, first.holdings)


@pytest.mark.parametrize(
    ("strategy", "orders"),
    [(COSTLY, "trades"), (LIMITED, "trades"), (fp.Strategy(UTILITY), "weights"), ([0.25] * 4, "weights")],
)
def test_auto_is_trades_for_a_strategy_that_reads_its_holdings(prices, strategy, orders):
    runs = {
        name: fp.backtest(prices, strategy, window=20, lag=2, orders=name) for name in ("trades", "weights")
    }
    assert_array_equal(fp.backtest(prices, strategy, window=20, lag=2).holdings, runs[orders].holdings)
    assert not runs["trades"].holdings.equals(runs["weights"].holdings)
    assert_allclose(runs["weights"].holdings[2:], runs["weights"].weights[:-2], atol=1e-15)


def test_orders_for_weights_are_planned_from_too(decade):
    result = fp.backtest(decade, LIMITED, window=250, lag=2, orders="weights")
    assert result.weights.diff().abs().sum(axis=1).max() == pytest.approx(0.02)


def thrifty(past, held):
    return fp.optimize(past, UTILITY, holdings=held, costs=0.001).weights


@pytest.mark.parametrize("timing", [{"lag": 1}, {"smoothing": 5}])
def test_a_function_sees_its_pending_orders_under_trades_and_is_warned_otherwise(decade, timing):
    options = {"window": 250, "costs": 0.001, **timing}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        right = fp.backtest(decade[:700], thrifty, orders="trades", **options)
        unseen = fp.backtest(decade[:700], thrifty, orders="weights", **options)
    assert_allclose(right.holdings, fp.backtest(decade[:700], COSTLY, **options).holdings, atol=1e-3)
    with pytest.warns(fp.FitWarning, match="orders='trades'") as caught:
        default = fp.backtest(decade[:700], thrifty, **options)
    assert len(caught) == 1
    assert_array_equal(default.holdings, unseen.holdings)
    assert turnover(default) > 1.5 * turnover(right)
    with pytest.warns(fp.FitWarning, match="orders='trades'") as caught:
        assert_live_is_the_backtest(decade[:270], thrifty, 251, **options)
    assert len(caught) == 2  # one for the backtest, and one for the live run


@pytest.mark.parametrize("lag", [0, 2])
def test_smoothing_adds_no_trades_and_keeps_the_limits(decade, at_once, lag):
    smooth = fp.backtest(decade, COSTLY, window=250, costs=0.001, smoothing=5, lag=lag)
    assert turnover(smooth) < 1.02 * turnover(at_once)  # what is put off is traded at other prices
    assert sizes(smooth).max() < 0.5 * sizes(at_once).max()
    both = fp.Strategy(UTILITY, constraints=[fp.Turnover(0.02), fp.Bounds(0, 0.15)], costs=0.001)
    rough, result = (fp.backtest(decade[:900], both, window=250, smoothing=k, lag=lag) for k in (1, 5))
    assert turnover(result) < turnover(rough)
    assert result.weights.max(axis=None) < 0.15 + 1e-9
    assert sizes(result).max() < 0.02 + (0.003 if lag else 1e-8)


def test_a_band_is_judged_by_what_will_be_held(decade):
    runs = [fp.backtest(decade, LIMITED, window=250, rebalance=fp.Band(0.005), lag=lag) for lag in (0, 3)]
    assert turnover(runs[1]) == pytest.approx(turnover(runs[0]), rel=0.05)


def test_orders_reach_sweeps_and_paths(prices):
    runs = fp.sweep(prices, COSTLY, grid={"orders": ["weights", "trades"]}, window=20, lag=1, workers=1)
    for run, orders in zip(runs.values(), ["weights", "trades"], strict=True):
        assert_array_equal(run.wealth, fp.backtest(prices, COSTLY, window=20, lag=1, orders=orders).wealth)
    paths = np.tile(fp.to_returns(prices).to_numpy(), (2, 1, 1))
    ends = fp.simulate_wealth(paths, [0.25] * 4, lag=2, orders="trades", costs=0.001)
    alone = fp.backtest(prices, [0.25] * 4, lag=2, orders="trades", costs=0.001)
    assert_allclose(ends["wealth"], alone.wealth.iloc[-1], rtol=1e-13)
    with pytest.raises(fp.DataError, match="orders must be one of 'auto', 'weights'"):
        fp.backtest(prices, [0.25] * 4, orders="shares")
