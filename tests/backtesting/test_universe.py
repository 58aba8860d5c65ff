"""Assets that list, halt and leave; and decisions that fail."""

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from tests.support.books import assert_reconciles, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
EVEN, VARIANCE = fp.Strategy(fp.EqualWeight()), fp.MinRisk(fp.Variance())


@pytest.mark.parametrize(
    ("leave", "wealth", "held"), [("sell", 1.094, 0), ("freeze", 1.1, 0.6), ("write_off", 0.5, 0)]
)
def test_a_price_that_is_missing_from_the_fifth_bar_on(leave, wealth, held):
    prices = pd.DataFrame(
        {"A": [1, 1, 1, 1.2] + [np.nan] * 12, "B": 1.0}, pd.bdate_range("2024-01-01", periods=16)
    )
    result = fp.backtest(prices, [0.5, 0.5], rebalance="never", costs=fp.Costs(sell=0.01), gaps=leave)
    assert result.events.reset_index().to_numpy().tolist() == [[pd.Timestamp("2024-01-15"), "A", "leaves"]]
    assert result.wealth[["2024-01-12", "2024-01-15"]].tolist() == pytest.approx([1.1, wealth])
    assert result.holdings["A"].iloc[-1] * wealth == pytest.approx(held)
    parts = result.by_asset()
    assert (parts["profit"] - parts["costs"]).sum() == pytest.approx(wealth - 1)
    assert parts["gaps"].tolist() == [6, 0, 0]


def test_patience_in_time_outlasts_a_holiday_of_minute_bars():
    prices = pd.DataFrame({"A": 1.0, "B": 1.0}, pd.date_range("2024-01-01", periods=3000, freq="min"))
    prices.iloc[100:2000, 0] = np.nan
    assert fp.backtest(prices, [0.5, 0.5]).events.empty
    events = fp.backtest(prices, [0.5, 0.5], gaps=fp.Gaps(patience=pd.Timedelta(hours=1))).events
    assert (events.index.tolist(), events["event"].tolist()) == (
        prices.index[[160, 2000]].tolist(),
        ["leaves", "lists"],
    )


def test_an_order_waits_for_a_halted_asset_and_borrows_nothing():
    prices = pd.DataFrame({"A": [1, 1, np.nan, np.nan, 1.5, 1.5], "B": 1.0})
    result = fp.backtest(prices, pd.DataFrame([[0.8, 0.2], [0.1, 0.9]], [0, 2], ["A", "B"]))
    np.testing.assert_allclose(result.holdings["A"], [0.8, 0.8, 0.8, 0.8, 0.1, 0.1])
    np.testing.assert_allclose(result.holdings.sum(axis=1), 1)
    assert result.wealth.iloc[-1] == pytest.approx(1.4)


def eligible(prices, row, window):
    """Listed for a window's length, with no gap of more than five bars since."""
    gone = prices[: row + 1].isna().rolling(6).sum().eq(6) | prices[: row + 1].ffill().isna()
    return prices.columns[~gone[row - window :].any()]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("expanding", [False, True])
def test_each_decision_is_the_optimum_among_the_eligible(prices, seed, expanding):
    prices, cap = with_gaps(prices, seed), {"B": 0.2, "D": 0.05}
    options = {"window": 20, "expanding": expanding, "gaps": fp.Gaps(patience=5), "costs": 0.001}
    strategy = fp.Strategy(VARIANCE, constraints=fp.Bounds(upper=cap))
    result = fp.backtest(prices, strategy, **options)
    assert_reconciles(result, prices)
    assert (result.trades[prices.isna()].fillna(0) != 0).to_numpy().sum() <= (
        result.events["event"] == "leaves"
    ).sum()
    before = result.wealth + result.costs
    for row in range(20, 120, 3):
        names = eligible(prices, row, 20)
        length = (
            max(k for k in range(20, row + 1) if set(names) <= set(eligible(prices, row, k)))
            if expanding
            else 20
        )
        past = prices[names].ffill().pct_change()[row + 1 - length : row + 1]
        drifted = result.holdings.iloc[row - 20] * (1 - result.costs.iloc[row - 20] / before.iloc[row - 20])
        halted = drifted[names][prices[names].iloc[row].isna()].to_dict()
        upper = [halted.get(name, cap.get(name, 1)) for name in names]
        best = fp.optimize(
            past, VARIANCE, constraints=[fp.Bounds(halted or None, upper), fp.Budget(min(sum(upper), 1))]
        )
        np.testing.assert_allclose(
            result.weights.iloc[row - 20], best.weights.reindex(prices.columns, fill_value=0), atol=1e-9
        )
    by_position = fp.Strategy(VARIANCE, constraints=fp.Bounds(upper={1: 0.2, 3: 0.05}))
    np.testing.assert_array_equal(
        fp.backtest(prices.to_numpy(), by_position, **options).weights, result.weights
    )


@pytest.mark.parametrize(
    "strategy",
    [
        fp.Strategy(
            VARIANCE,
            constraints=[fp.Bounds({"B": 0.1}, [0.9, 0.8, 0.7, 0.9]), fp.Group(["B", "D"], upper=0.4)],
        ),
        fp.Strategy(
            fp.MinRisk(fp.CVaR(0.8)), constraints=[fp.Linear({"D": 2}, upper=0.2), fp.Group(["D"], upper=0.5)]
        ),
        fp.Strategy(
            fp.MinRisk(fp.MAD()), constraints=fp.TradeBounds({"D": -1}), costs=[1e-4, 2e-4, 3e-4, 4e-4]
        ),
        fp.Strategy(
            fp.MaxUtility(fp.Variance()),
            model=fp.BlackLitterman([({"C": 1, "D": -1}, 0.01)], market=[0.25] * 4),
        ),
        fp.Strategy(fp.RiskBudget(budgets={"A": 1, "B": 0, "C": 2, "D": 3})),
        fp.Strategy(
            VARIANCE,
            uncertainty=fp.Uncertainty(cov=fp.Box(upper=pd.DataFrame(np.eye(4), [*"ABCD"], [*"ABCD"]))),
        ),
        fp.Strategy(
            VARIANCE, model=fp.MonteCarlo(correlation=np.eye(4), volatility={"D": 0.001}, n_scenarios=50)
        ),
        fp.Strategy(
            fp.MaxWealth(),
            model=fp.ClusteredTree([5, 2], n_paths=99),
            constraints=fp.Amounts(fp.Bounds({"D": -0.1})),
        ),
        fp.Strategy(VARIANCE, model=fp.Combined(mean=[0, 0, 0, 0.1], cov=fp.EWMA()), refit=None),
        lambda past, held: pd.Series(1 / len(held), past.columns),
    ],
)
def test_settings_may_name_assets_that_are_away(prices, strategy):
    prices.iloc[:30, 1] = prices.iloc[70:, 3] = np.nan
    result = fp.backtest(prices, strategy, window=20, rebalance=5)
    np.testing.assert_allclose(result.weights.sum(axis=1), 1)
    assert not result.weights["B"][:6].any()
    assert not result.weights["D"][12:].any()


def test_a_misspelt_label_is_an_error_whatever_the_universe_or_the_fallback(prices):
    with pytest.raises(fp.DataError, match="names 'Z'"):
        fp.backtest(
            with_gaps(prices),
            fp.Strategy(VARIANCE, constraints=fp.Bounds({"Z": 0})),
            window=20,
            on_failure="hold",
        )


def test_half_the_prices_blank_leave_the_variance_as_it_is():
    rng = np.random.default_rng(0)
    prices = pd.DataFrame(np.exp(rng.normal(0, 0.01, (4000, 2)).cumsum(axis=0)))
    prices.iloc[1::2, 0] = np.nan
    weights = fp.backtest(prices, fp.Strategy(VARIANCE), window=3990).weights
    np.testing.assert_allclose(weights, 0.5, atol=0.03)


def test_interpolation_says_that_it_looks_ahead(prices):
    gappy = with_gaps(prices)
    with pytest.warns(fp.FitWarning, match="interpolated. That uses later prices"):
        result = fp.backtest(gappy, EVEN, window=5, gaps="interpolate")
    expected = fp.backtest(gappy.interpolate(limit_area="inside"), EVEN, window=5)
    np.testing.assert_allclose(result.wealth, expected.wealth)
    with pytest.raises(fp.DataError, match="has a gap for 'B' at 2024-01-01"):
        fp.backtest(gappy, EVEN, window=5, gaps="refuse")
    with pytest.raises(fp.DataError, match="holds 0 for 'A' at 2024-01-01"):
        fp.backtest(gappy.assign(A=0.0), EVEN, window=5)


def test_with_no_asset_left_the_portfolio_is_cash(prices):
    prices.iloc[50:] = np.nan
    assert not fp.backtest(prices, EVEN, window=5).holdings[70:].any(axis=None)


@pytest.mark.parametrize("fallback", ["hold", EVEN, [0.25] * 4, lambda past, held: 0 * held + 0.25])
def test_a_failed_decision_takes_the_users_choice_and_is_listed(prices, returns, fallback):
    reach = returns.rolling(40).mean().max(axis=1).dropna()
    strategy, failing = fp.Strategy(fp.MinRisk(fp.CVaR(), reach.median() + 1e-9)), reach <= reach.median()
    with pytest.warns(fp.FitWarning, match=f"{failing.sum()} decisions failed"):
        result = fp.backtest(prices, strategy, window=40, on_failure=fallback)
    assert result.failures.index.equals(reach.index[failing])
    assert set(result.failures["error"]) == {"InfeasibleError"}
    if isinstance(fallback, str):
        assert result.trades.index.equals(reach.index[~failing])
    else:
        np.testing.assert_allclose(result.weights[failing], 0.25)


@pytest.mark.parametrize("name", ["etfs/etf8_2007_2025", "etfs/etf12_2012_2025", "sp500/stocks"])
def test_real_prices_with_assets_that_come_and_go(reference, name):
    prices = pd.read_csv(reference / f"public/{name}.csv.gz", index_col=0, parse_dates=True)
    strategy = fp.Strategy(VARIANCE, model=fp.LedoitWolf(), constraints=fp.Bounds(0, 0.4))
    options = {
        "window": 500,
        "rebalance": "month",
        "costs": fp.Charges(spread=0.001, per_trade=1, capital=1e6),
    }
    result = fp.backtest(prices, strategy, **options)
    assert_reconciles(result, prices)
    even = fp.backtest(prices, EVEN, **options)
    risks = fp.compare({"least": result, "even": even}).loc["annual_volatility"]
    assert risks["least"] < 0.8 * risks["even"]
    prices.iloc[:300, ::3] = prices.iloc[1100:, 1::4] = prices.iloc[7::23, ::2] = np.nan
    changing = fp.backtest(prices, strategy, **options)
    assert_reconciles(changing, prices)
    assert not changing.holdings.iloc[-1, 1::4].any()
    assert changing.holdings.sum(axis=1).max() < 1 + 1e-9
