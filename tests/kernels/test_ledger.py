"""The ledger, the desk and the screen for gaps, together against books kept in shares."""

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from fastport._kernels import desk, ledger, policies
from tests.support.books import assert_reconciles, assert_same_books, share_books, with_gaps


def random_costs(rng, prices):
    def table(size):
        return pd.DataFrame(size * rng.random(prices.shape), prices.index, prices.columns)

    buy, sell, square, fixed = rng.uniform(0, rng.choice([0, 0.001, 0.05]), (4, prices.shape[1]))
    if (kind := rng.integers(4)) < 2:
        terms = {"buy": buy, "sell": sell} | ({"square": square, "fixed": fixed / 100} if kind else {})
        return fp.Costs(buy, sell, impact=square * kind, fixed=fixed / 100 * kind), terms
    spread, interest, volumes = table(0.01), table(2e-4).iloc[:, 0], table(1e5).round(-4)
    given = {"capital": 1e6, "per_trade": rng.choice([0, 20]), "borrowing": 3e-4, "shorting": table(1e-4)}
    given |= {"root_impact": 0.02, "volumes": volumes} if kind == 3 else {}
    terms = {name: np.asarray(value) for name, value in given.items()}
    terms |= {"buy": buy + spread.to_numpy() / 2, "sell": sell + spread.to_numpy() / 2}
    terms["interest"] = interest.to_numpy()[:, None]
    return fp.Charges(buy, sell, spread=spread.iloc[:, ::-1], interest=interest, **given), terms


@pytest.mark.parametrize("seed", range(120))
def test_the_books_equal_those_kept_in_shares(seed, cpu_path):
    """Long, short, levered and partly in cash, under any mix of costs, gaps and rules."""
    rng = np.random.default_rng(seed)
    n, dates = int(rng.integers(4, 9)), pd.bdate_range("2024-01-01", periods=90)
    prices = pd.DataFrame(rng.uniform(1, 500, n) * np.exp(rng.normal(0, 0.02, (90, n)).cumsum(axis=0)), dates)
    prices = with_gaps(prices, seed) if seed % 3 else prices
    rows = np.sort(rng.choice(80, rng.integers(1, 80), replace=False)).tolist()
    targets = rng.normal(1 / n, rng.choice([0.001, 0.2]), (90, n)) * (rng.random((90, n)) < 0.9)
    costs, terms = random_costs(rng, prices)
    shared = {"smoothing": int(rng.choice([1, 1, 4])), "lag": int(rng.choice([0, 0, 3]))}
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


def test_arrays_of_the_wrong_size_are_refused():
    books, row = ledger.Ledger(*np.ones((4, 2)), True), np.zeros((1, 2))
    with pytest.raises(ValueError, match="must fit the ledger"):
        desk.Desk(books, policies.Listed(np.ones((1, 3))), 1, -1.0, False, 0)
    with pytest.raises(ValueError, match="array of 6 values"):
        desk.Desk(books, None, 1, -1.0, False, 0).load(row, None, np.zeros(3, np.uint8), [row] * 6)
    with pytest.raises(ValueError, match="no target is asked for"):
        desk.Desk(books, None, 1, -1.0, False, 0).answer(row[0])
