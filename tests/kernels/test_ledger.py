"""The ledger, the simulator and the screen for gaps, together against a ledger kept in shares."""

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from fastport._kernels import gaps, ledger, policies, simulator
from tests.support.books import assert_reconciles, assert_same_books, share_books, with_gaps


def random_costs(rng, prices):
    def table(size):
        return pd.DataFrame(size * rng.random(prices.shape), prices.index, prices.columns)

    buy, sell, square, fixed = rng.uniform(0, rng.choice([0, 0.001, 0.05]), (4, prices.shape[1]))
    if (kind := rng.integers(4)) < 2:
        terms = {"buy": buy, "sell": sell} | ({"square": square, "fixed": fixed / 100} if kind else {})
        terms |= {"root": square[::-1], "shorting": buy / 100} if kind else {}
        more = {"root_impact": square[::-1] * kind, "shorting": buy / 100 * kind}
        return fp.Costs(buy, sell, impact=square * kind, fixed=fixed / 100 * kind, **more), terms
    spread, interest, volumes = table(0.01), table(2e-4).iloc[:, 0], table(1e5).round(-4)
    given = {"capital": 1e6, "per_trade": rng.choice([0, 20]), "borrowing": 3e-4, "shorting": table(1e-4)}
    given |= {"root_impact": 0.02, "volumes": volumes} if kind == 3 else {}
    terms = {name: np.asarray(value) for name, value in given.items()}
    terms |= {"buy": buy + spread.to_numpy() / 2, "sell": sell + spread.to_numpy() / 2}
    terms["interest"] = interest.to_numpy()[:, None]
    return fp.Charges(buy, sell, spread=spread.iloc[:, ::-1], interest=interest, **given), terms


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("seed", range(200))
def test_the_ledger_equals_one_kept_in_shares(seed, cpu_path):
    """Long, short, levered and partly in cash, under any mix of costs, gaps and rules."""
    rng = np.random.default_rng(seed)
    n, dates = int(rng.integers(4, 9)), pd.bdate_range("2024-01-01", periods=90)
    prices = pd.DataFrame(rng.uniform(1, 500, n) * np.exp(rng.normal(0, 0.02, (90, n)).cumsum(axis=0)), dates)
    prices = with_gaps(prices, seed) if seed % 3 else prices
    rows = np.sort(rng.choice(80, rng.integers(1, 80), replace=False)).tolist()
    targets = rng.normal(1 / n, rng.choice([0.001, 0.2]), (90, n)) * (rng.random((90, n)) < 0.9)
    costs, terms = random_costs(rng, prices)
    shared = {"smoothing": int(rng.choice([1, 1, 4])), "lag": int(rng.choice([0, 0, 3]))}
    shared |= {"orders": "trades", "lag": 1 + seed % 5 % 3} if seed >= 120 else {}
    leave, band, edge = (
        rng.choice(["sell", "freeze", "write_off"]),
        rng.choice([None, 0.02]),
        rng.random() < 0.5,
    )
    overlay = [0] * (seed % 4 == 0)
    result = fp.backtest(
        prices,
        pd.DataFrame(targets, dates).iloc[rows],
        rebalance=fp.Band(band, to="edge" if edge else "target", check=2) if band else 1,
        costs=costs,
        gaps=fp.Gaps(str(leave), patience=5),
        overlay=overlay or None,
        **shared,
    )
    terms |= {
        "checks": band and range(0, 90, 2),
        "band": band,
        "edge": edge,
        "leave": leave,
        "overlay": overlay,
    }
    assert_same_books(
        result, share_books(prices.to_numpy(), lambda row, *_: targets[row], rows, **shared, **terms), dates
    )
    if leave != "write_off":
        assert_reconciles(result, prices)


@pytest.mark.parametrize("lag", [1, 3])
def test_what_is_planned_is_what_is_held_if_prices_stand_still(prices, lag, cpu_path):
    rng, seen = np.random.default_rng(lag), {}
    targets = pd.DataFrame(rng.dirichlet(np.ones(4), 120), prices.index, prices.columns)
    options = {"lag": lag, "orders": "trades", "costs": fp.Costs(0.01, 0.02, impact=0.05, fixed=1e-4)}

    def following(past, held):
        seen[past.index[-1]] = held
        return targets.loc[past.index[-1]]

    fp.backtest(prices, following, window=1, **options)
    for row in (2, 3, 4, 50):
        still = prices[: row + lag + 1].copy()
        still[row:] = np.tile(prices.iloc[row], (lag + 1, 1))
        held = fp.backtest(still, targets[1:row], **options).holdings.iloc[-1]
        np.testing.assert_allclose(seen[prices.index[row]], held, rtol=1e-12)


def test_targets_that_drift_equal_their_twin(prices, cpu_path):
    targets, seen = np.random.default_rng(0).normal(0.2, 0.3, (120, 4)), []

    def following(past, held):
        seen.append(held)
        return targets[len(seen)]

    def drifted(start, row):
        growth = (prices.iloc[row] / prices.iloc[start]).to_numpy()
        return targets[start] * growth / (1 + targets[start] @ (growth - 1))

    result = fp.backtest(prices, following, window=1, smoothing=4, orders="trades")
    np.testing.assert_allclose(seen[1:], [drifted(row - 1, row) for row in range(2, 120)], rtol=1e-12)
    means = [
        np.mean([drifted(k, row) for k in range(max(row - 3, 1), row + 1)], axis=0) for row in range(1, 120)
    ]
    np.testing.assert_allclose(result.weights, means, atol=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_the_search_for_repeated_prices_equals_its_twin(seed):
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(200, 6)) * (rng.random((200, 6)) < 0.15)
    holdings, times = 1.0 * (rng.random((150, 6)) < 0.3), 10 * np.arange(200)
    expected = []
    for j in range(6):
        changes = np.flatnonzero(returns[:, j])
        for row in 50 + np.flatnonzero(holdings[:, j]):
            last = changes[changes < row].max(initial=-1)
            if row - last > 8 and 10 * (row - max(last, 0)) > 95 and (last >= 0) == (returns[row, j] == 0):
                expected.append((j, 10 * max(last, 0)))
                break
    spell, found = np.zeros((3, 6), np.int64), []
    for start, stop in ((0, 120), (120, 200)):
        found += gaps.repeated(
            returns[start:stop],
            None,
            times[start:stop],
            holdings[max(start - 50, 0) : stop - 50],
            spell,
            8,
            95,
        )
    assert sorted(found) == expected


def test_arrays_of_the_wrong_size_are_refused():
    fresh, row = ledger.Ledger(*np.ones((5, 2)), True), np.zeros((1, 2))
    with pytest.raises(ValueError, match="must fit the ledger"):
        simulator.Simulator(fresh, policies.Listed(np.ones((1, 3))), 1, -1.0, False, 0)
    with pytest.raises(ValueError, match="array of 6 values"):
        simulator.Simulator(fresh, None, 1, -1.0, False, 0).load(row, None, np.zeros(3, np.uint8), [row] * 6)
    with pytest.raises(ValueError, match="no target is asked for"):
        simulator.Simulator(fresh, None, 1, -1.0, False, 0).answer(row[0])
    for ask in ("planned", "basis", "untradable"):
        with pytest.raises(ValueError, match="no target is asked for"):
            getattr(simulator.Simulator(fresh, None, 1, -1.0, False, 0), ask)()
    with pytest.raises(ValueError, match="must agree in shape"):
        gaps.repeated(row, None, np.zeros(1, np.int64), row, np.zeros((3, 3), np.int64), 1, 1)
