import numpy as np
import pytest

from fastport._kernels import ledger
from tests.support.twins import share_ledger


@pytest.mark.parametrize("seed", range(25))
def test_the_books_equal_those_kept_in_shares(seed):
    """Long, short, levered and partly in cash, with a rate of its own for each asset and direction."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 12))
    prices = rng.uniform(1, 500, n) * np.exp(rng.normal(0, 0.02, (80, n)).cumsum(axis=0))
    due = np.sort(rng.choice(80, rng.integers(1, 80), replace=False))
    targets = rng.normal(1 / n, rng.choice([0.001, 0.3]), (len(due), n)) * (rng.random((len(due), n)) < 0.9)
    buy, sell = rng.uniform(0, rng.choice([0, 0.001, 0.05]), (2, n))
    books = ledger.Ledger(prices[1:] / prices[:-1] - 1, 0, targets, due, buy, sell)
    assert books.advance(80)

    orders = dict(zip(due, targets, strict=True))
    wealth, costs, trades = share_ledger(prices, orders, buy, sell)
    np.testing.assert_allclose(books.wealth, wealth, rtol=1e-12)
    np.testing.assert_allclose(books.costs, costs, atol=1e-14)
    np.testing.assert_allclose(books.trades, trades, atol=1e-13)
    np.testing.assert_allclose(books.gross_wealth, share_ledger(prices, orders, 0, 0)[0], rtol=1e-12)


def test_ruin_stops_the_books_on_its_row():
    returns, free = np.array([[0.1], [-0.6], [0.1]]), np.zeros(1)
    books = ledger.Ledger(returns, 0, np.array([[2.0], [2.0]]), np.array([0, 1]), free, free)
    assert not books.advance(4)
    assert books.row == 2
