"""Plain, slow versions of the kernels, written from the definitions."""

from fractions import Fraction

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import logsumexp


def var_cvar(returns, confidence, probabilities=None):
    """Walk down the sorted losses in exact fractions, reading the confidence as the decimal typed."""
    masses = [1] * len(returns) if probabilities is None else [Fraction(float(p)) for p in probabilities]
    upto = total = sum(masses)
    level = Fraction(str(confidence)) * total
    edge, parts = level - Fraction(total, 10**14), []
    pairs = [(-float(value), mass) for value, mass in zip(returns, masses, strict=True) if mass]
    for loss, mass in sorted(pairs, reverse=True):
        if upto < edge:
            break
        var = loss
        parts.append(loss * float(min(mass, max(upto - level, 0)) / (total - level)))
        upto -= mass
    return var, sum(reversed(parts))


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


def _masses(returns, probabilities):
    return np.full(len(returns), 1 / len(returns)) if probabilities is None else probabilities


def shape(returns, probabilities=None):
    masses = _masses(returns, probabilities)
    mean = masses @ returns
    m2, m3, m4 = (masses @ (returns - mean) ** power for power in (2, 3, 4))
    return mean, np.sqrt(m2), m3 / m2**1.5, m4 / m2**2


def spread(returns, probabilities, squared, falls, demean):
    masses = _masses(returns, probabilities)
    deviations = returns - demean * (masses @ returns)
    total = masses @ np.abs(np.minimum(deviations, 0) if falls else deviations) ** (1 + squared)
    return total / (1 - masses[0]) if squared and demean and probabilities is None else total


def evar(returns, confidence, probabilities=None):
    def bound(log_z):
        z = np.exp(log_z)
        return z * (logsumexp(-returns / z, b=_masses(returns, probabilities)) - np.log1p(-confidence))

    return minimize_scalar(bound, bounds=(-40, 10), method="bounded", options={"xatol": 1e-10}).fun


def drawdowns(returns):
    levels = np.append(0, returns.cumsum())
    return (np.maximum.accumulate(levels) - levels)[1:]


def interpolated(returns, confidence):
    edge = np.quantile(returns, 1 - confidence)
    return -edge, -(returns[returns < edge].mean() if (returns < edge).any() else edge)


def most_likely(logpdf, start, masses=None):
    """The parameters at the peak of a weighted likelihood, by a search without derivatives."""
    options = {"xatol": 1e-9, "fatol": 1e-14, "maxiter": 5000}
    return minimize(
        lambda x: -np.average(logpdf(*x), weights=masses), start, method="Nelder-Mead", options=options
    ).x
