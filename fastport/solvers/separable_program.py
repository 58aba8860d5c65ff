"""A program that falls apart by asset, but for a covariance and a few rows."""

from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.modeling.terms import Polyhedron


class SeparableProgram(NamedTuple):
    """Minimise ``reward * linear'w + expense * costs + aversion * variance + penalties``, within bounds.

    The variance is that of ``w - centre``. Its matrix is the diagonal `specific`, plus `cov` or else that of
    independent factors, and has the diagonal `variances`. The costs are those of trading from `held`, with a
    row of `rates` each for buy, sell, impact, root_impact and shorting.

    Each row of `soft_ends` adds a kink for each asset, with the two `soft_slopes` below and above it.

    The rows are those of `matrix`, and then `totals`, which weigh the sums of the weights, of the short
    positions' sizes and of the trades' sizes, and have no lower end. Each costs its `row_prices` per unit
    outside its `row_ends`; a hard one's is infinite. Weights are of the order of `unit`, or less.
    """

    linear: Array
    centre: Array
    variances: Array
    specific: Array
    loadings: Array
    factor_variances: Array
    cov: Array | None
    held: Array
    rates: Array
    lower: Array
    upper: Array
    soft_ends: Array
    soft_slopes: Array
    matrix: Array
    totals: Array
    row_ends: Array
    row_prices: Array
    unit: float
    reward: float = 1.0
    expense: float = 1.0
    aversion: float = 1.0


def within(limits: Polyhedron, unit: float = 1.0) -> SeparableProgram:
    """With these limits, and nothing to minimise."""
    (lower, upper, matrix, *ends), n = limits, len(limits.lower)
    zeros, no_factors = np.zeros(n), (np.zeros((n, 0)), np.zeros(0), None)
    assets = zeros, np.zeros((5, n)), lower, upper, np.zeros((0, n)), np.zeros((0, 2))
    rows = matrix, np.zeros((0, 3)), np.array(ends), np.full(len(matrix), np.inf)
    return SeparableProgram(zeros, zeros, zeros, zeros, *no_factors, *assets, *rows, unit, aversion=0.0)


def row_values(program: SeparableProgram, weights: Array) -> Array:
    sums = weights.sum(), np.maximum(-weights, 0.0).sum(), np.abs(weights - program.held).sum()
    return np.concatenate([program.matrix @ weights, program.totals @ sums])


def common_times(program: SeparableProgram, weights: Array) -> Array:
    """The covariance without its `specific` part, times some weights."""
    if program.cov is not None:
        return np.asarray(program.cov @ weights)
    return np.asarray(program.loadings @ (weights @ program.loadings * program.factor_variances))


def cov_times_of(program: SeparableProgram, weights: Array) -> Array:
    return common_times(program, weights) + program.specific * weights
