"""What a user means by a backtest, for strategies drawn at random on real prices with listings and gaps.

Limits are judged here from the result's holdings and trades, and SciPy says whether they could have held.
"""

import os
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import fastport as fp
from tests.support.books import assert_live_is_the_backtest, assert_reconciles

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
DRAWS = 20 if os.environ.get("THOROUGH") else 1
COUNT, WINDOW, PATIENCE, INF = 7, 40, 5, np.inf
ANY_BUDGET = [
    fp.MinRisk(fp.CVaR(0.9), fp.RiskLevel(0.5)),
    fp.MaxUtility(fp.Variance(), 5),
    fp.MaxUtility(fp.MAD(), 0.2),
    fp.MaxReturn(fp.CVaR(0.9)),
]
INVESTED = [
    *(
        fp.MinRisk(fp.Variance()),
        fp.MinRisk(fp.CVaR(0.9)),
        fp.MinRisk(fp.CDaR(0.9)),
        fp.MaxRatio(risk_free=-0.03),
    ),
    *(fp.RiskBudget(), fp.MaxDiversification(), fp.EqualWeight(), fp.InverseVolatility(), fp.HRP()),
]
SCHEDULES = [1, 1, 1, 3, "week", fp.Calendar("month", at="end"), fp.Band(0.02), fp.Band(0.02, to="edge")]


@pytest.fixture(scope="module")
def market(reference):
    return pd.read_csv(reference / "public/sp505/close.csv.gz", index_col=0, parse_dates=True)


def pick(rng, options):
    return options[rng.integers(len(options))]


def drawn_prices(rng, market, bars):
    """Around a real listing or gap. The index has only survivors, so halts and delistings are added."""
    gaps = market.isna()
    event = rng.choice(market.columns[gaps.any()])
    row = rng.choice(np.flatnonzero(np.diff(gaps[event].to_numpy())))
    start = int(np.clip(row - rng.integers(20, bars - WINDOW - 20), 0, len(market) - bars))
    names = [event, *rng.choice(market.columns[~gaps.any()], COUNT - 1, replace=False)]
    prices = market[names][start : start + bars].copy()
    for _ in range(rng.integers(4)):
        row = rng.integers(WINDOW - 2, bars)
        prices.iloc[row : row + rng.integers(1, 5), rng.integers(COUNT)] = np.nan
    if rng.random() < 0.5:
        row = rng.integers(WINDOW, bars)
        prices.iloc[row : row + rng.choice([12, bars]), rng.integers(1, COUNT)] = np.nan
    return prices


class Limits(NamedTuple):
    """``lower <= rows @ weights <= upper``, where the first rows are those of the assets."""

    constraints: list
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    gross: float
    turnover: float
    trade: float

    def on_holdings(self, held):
        values = self.rows @ held
        return max((values - self.upper).max(), (self.lower - values).max(), np.abs(held).sum() - self.gross)

    def on_trades(self, trades):
        return max(np.abs(trades).sum() - self.turnover, np.abs(trades).max() - self.trade)

    def can_hold(self, fixed):
        """With these weights, where they are not NaN. The variables are the long and the short parts."""
        both = np.hstack([self.rows, -self.rows])
        matrix = np.vstack([both, -both, np.ones(2 * COUNT)])
        ends = np.concatenate([self.upper, -self.lower, [self.gross]])
        given, finite = ~np.isnan(fixed), np.isfinite(ends)
        found = linprog(
            np.zeros(2 * COUNT), matrix[finite], ends[finite] + 0, both[:COUNT][given], fixed[given]
        )
        return found.status == 0


def drawn_limits(rng, names, budget, on_trades=True):
    low, high = (
        (-0.3, 0.3) if budget == 0 else pick(rng, [(0, INF), (0, 0.3), (0, 0.17), (0.04, 0.4), (-0.1, 0.5)])
    )
    constraints, rows = [fp.Bounds(low, high), fp.Budget(budget)], [*np.eye(COUNT), np.ones(COUNT)]
    ends = [(low, high)] * COUNT + [(budget, budget)]
    if rng.random() < 0.5:
        members, end = int(rng.integers(1, 3)), pick(rng, [(0.1, INF), (-INF, 0.2), (0.1, 0.25)])
        constraints.append(fp.Group(names[:members], *end))
        rows, ends = [*rows, 1.0 * (np.arange(COUNT) < members)], [*ends, end]
    if rng.random() < 0.3:
        constraints.append(fp.Linear({names[-1]: 2.0, names[-2]: -2.0}, -0.2, 0.2))
        rows, ends = [*rows, np.append(np.zeros(COUNT - 2), [-2.0, 2.0])], [*ends, (-0.2, 0.2)]
    gross = 1.2 if low < 0 and rng.random() < 0.5 else INF
    turnover, trade = (
        pick(rng, [(INF, INF), (0.02, INF), (0.1, INF), (INF, 0.02)]) if on_trades else (INF, INF)
    )
    constraints += [fp.Leverage(gross)] if gross < INF else []
    constraints += (
        [fp.Turnover(turnover)] if turnover < INF else [fp.TradeBounds(-trade, trade)] if trade < INF else []
    )
    return Limits(constraints, np.array(rows), *np.array(ends, float).T, gross, turnover, trade)


def drawn_run(seed, market, bars=120):
    rng = np.random.default_rng(seed)
    prices, budget = drawn_prices(rng, market, bars), pick(rng, [1.0, 1.0, 1.0, 0.9, 0.0])
    limits, costs = drawn_limits(rng, list(prices.columns), budget), pick(rng, [None, 0.001])
    objective = pick(rng, ANY_BUDGET + INVESTED * (budget > 0))
    options = {
        "window": WINDOW,
        "lag": int(rng.integers(4)),
        "gaps": fp.Gaps(pick(rng, ["sell", "sell", "freeze", "write_off"]), patience=PATIENCE),
        "rebalance": pick(rng, SCHEDULES),
        "smoothing": pick(rng, [1, 1, 4]),
        "costs": pick(rng, [None, 0.001, fp.Costs(0.001, 0.002, impact=0.001)]),
    }
    return prices, fp.Strategy(objective, constraints=limits.constraints, costs=costs), limits, options


@pytest.mark.parametrize("seed", range(150 * DRAWS))
def test_limits_hold_in_the_books_up_to_the_price_move(market, seed):
    prices, strategy, limits, options = drawn_run(seed, market)
    result = fp.backtest(prices, strategy, **options)
    assert result.status == "complete"
    if options["gaps"].leave != "write_off":
        assert_reconciles(result, prices)
    gone = prices.isna().rolling(PATIENCE + 1).sum().eq(PATIENCE + 1) | prices.ffill().isna()
    absent, lag, marks = gone.rolling(WINDOW + 1, 1).max().eq(1), options["lag"], prices.ffill()
    decisions, breaches = prices.index.get_indexer(result.weights.index), result.breaches
    at_once = not (lag or isinstance(options["rebalance"], fp.Band))
    for date, trades in result.trades.iterrows():
        row, held = prices.index.get_loc(date), result.holdings.loc[date].to_numpy()
        bought_before = (
            result.weights[decisions + lag <= row][:-1].any(axis=None) or (trades[gone.iloc[row]] != 0).any()
        )
        misses = limits.on_holdings(held), limits.on_trades(trades.to_numpy()) if bought_before else 0.0
        fees = 1e-6 + 3 * result.costs[date] / result.wealth[date]
        listed = breaches[breaches.index == date]
        if max(misses) > fees:
            assert listed["size"].max() == pytest.approx(max(misses), abs=fees)
        assert listed.empty or max(misses) > 0
        # What the order rests on goes back to the decision before its own, since holdings drift from there.
        since = decisions[max(decisions.searchsorted(row - lag, "right") - 2, 0)]
        if not (prices[since : row + 1].isna().any(axis=None) or absent[since : row + 1].any(axis=None)):
            move = np.abs(marks[since : row + 1] / marks.iloc[since] - 1).max(axis=None)
            size = max(np.abs(held).sum(), 1) * np.abs(limits.rows).max()
            assert max(misses) <= fees + 4 * move * size
            assert set(listed["cause"]) <= {"price move", "no money", "costs"}
        if at_once and row in decisions:
            still = prices.iloc[row].isna().to_numpy()
            assert not trades[still & ~gone.iloc[row].to_numpy()].any()
            if limits.can_hold(np.where(still | absent.iloc[row], held, np.nan)):
                assert misses[0] <= fees


@pytest.mark.parametrize("seed", range(25 * DRAWS))
def test_a_lag_leaves_the_turnover_of_a_strategy_with_costs_much_as_it_is(market, seed):
    rng = np.random.default_rng(seed)
    prices, strategy, _, options = drawn_run(seed, market, 300)
    strategy = fp.Strategy(pick(rng, ANY_BUDGET[1:]), constraints=strategy.constraints, costs=0.001)
    if isinstance(band := options["rebalance"], fp.Band):  # narrower than any limit on trades
        options["rebalance"] = fp.Band(0.002, to=band.to)
    turnovers = []
    for lag in range(4):  # over the same decisions, and without the first purchase, which would hide the rest
        trades = fp.backtest(prices[: 297 + lag], strategy, **options | {"lag": lag}).trades
        turnovers.append(trades[1:].abs().sum(axis=None))
    assert turnovers[1:] == pytest.approx([turnovers[0]] * 3, rel=0.3)


@pytest.mark.parametrize("seed", range(60 * DRAWS))
def test_with_a_constant_forecast_and_constant_prices_a_strategy_trades_once(market, seed):
    prices, strategy, _, options = drawn_run(seed, market)
    past = fp.to_returns(market.dropna(axis=1).iloc[seed % 900 :][:100].iloc[:, seed % 400 :].iloc[:, :COUNT])
    past.columns = prices.columns
    # Even with no lag, holdings move a risk level; and costs already paid, a ratio's or a drawdown's optimum.
    adds_up = strategy.objective not in INVESTED[2:4]
    steady = fp.Strategy(
        ANY_BUDGET[1] if strategy.objective is ANY_BUDGET[0] else strategy.objective,
        model=lambda returns, horizon: past,
        constraints=strategy.constraints,
        costs=strategy.costs if adds_up else None,
    )
    result = fp.backtest(prices.fillna(1.0)[:70] * 0 + 50, steady, **options)
    sizes = result.trades.abs().sum(axis=1)
    assert sizes.index[0] == prices.index[WINDOW + options["lag"]]
    assert sizes[1:].sum() < 1e-5


@pytest.mark.parametrize("seed", range(40 * DRAWS))
def test_a_live_run_equals_the_backtest(market, seed):
    prices, strategy, _, options = drawn_run(10**6 + seed, market)
    assert_live_is_the_backtest(prices, strategy, WINDOW + 1 + seed % 30, **options)
