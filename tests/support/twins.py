"""Plain, slow versions of the kernels, written from the definitions."""

from fractions import Fraction
from itertools import accumulate

import numpy as np
from scipy.optimize import brentq


def var_cvar(returns, confidence, probabilities=None):
    """Walk up the sorted losses in exact fractions, reading the confidence as the decimal that was typed."""
    masses = (
        [Fraction(1)] * len(returns) if probabilities is None else [Fraction(float(p)) for p in probabilities]
    )
    total, level = sum(masses), Fraction(str(confidence))
    pairs = sorted((-float(value), mass / total) for value, mass in zip(returns, masses, strict=True) if mass)
    reached = list(accumulate(mass for _, mass in pairs))
    var = next(
        loss for (loss, _), upto in zip(pairs, reached, strict=True) if upto >= level - Fraction(1, 10**14)
    )
    in_tail = [min(mass, max(upto - level, 0)) for (_, mass), upto in zip(pairs, reached, strict=True)]
    return var, sum(loss * float(part / (1 - level)) for (loss, _), part in zip(pairs, in_tail, strict=True))


def share_ledger(prices, orders, buy, sell):
    """Keep books in shares and cash. `orders` maps a row to target weights.

    Returns wealth and costs on every row, and each order's trades as fractions of wealth before it.
    """
    shares, cash = np.zeros(prices.shape[1]), 1.0
    wealth, costs, trades = [], [], []
    for row, price in enumerate(prices):
        before, paid = cash + shares @ price, 0.0
        if row in orders:

            def fees(after, target=orders[row], held=shares * price):
                bought = after * target - held
                return np.sum(np.where(bought > 0, buy * bought, -sell * bought))

            after = brentq(
                lambda v, total=before: v + fees(v) - total, 0, 2 * before, xtol=1e-300, rtol=1e-15
            )
            bought = after * orders[row] / price - shares
            paid = fees(after)
            shares, cash = shares + bought, cash - bought @ price - paid
            trades.append(bought * price / before)
        wealth.append(cash + shares @ price)
        costs.append(paid)
    return np.array(wealth), np.array(costs), np.array(trades)
