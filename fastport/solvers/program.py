"""A convex program, in the one form that every solver reads."""

from typing import Any, NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.modeling.terms import PiecewiseLinear, Polyhedron, Term


class Program(NamedTuple):
    """Minimise `term` within `limits`. The optimum is of order one; arrays are contiguous float64."""

    term: Term
    limits: Polyhedron


class Answer(NamedTuple):
    """What a solver claims. A limit's multiplier is positive at its upper end; a kink's is its slope."""

    x: Array
    limit_duals: Array
    kink_duals: Array


def coefficients(kinks: PiecewiseLinear, chosen: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]) -> Array:
    """The chosen kinks' ``a_i``, written out as the rows of a matrix."""
    rows = kinks.rows[chosen]
    matrix = np.tile(kinks.shared, (len(rows), 1))
    matrix[:, : rows.shape[1]] += kinks.factor * rows
    return matrix


def residuals(kinks: PiecewiseLinear, x: Array) -> Array:
    """``a_i'x - b_i`` for every kink."""
    return np.add(kinks.rows @ (kinks.factor * x[: kinks.rows.shape[1]]), kinks.shared @ x - kinks.offsets)


def gradient(kinks: PiecewiseLinear, slopes: Array) -> Array:
    """``sum(slopes[i] * a_i)``."""
    total: Array = slopes.sum() * kinks.shared
    total[: kinks.rows.shape[1]] += kinks.factor * (slopes @ kinks.rows)
    return total


def value_of(term: Term, x: Array) -> float:
    linear, quadratic, kinks = term
    value = linear @ x if quadratic is None else (linear + 0.5 * (quadratic @ x)) @ x
    if kinks is not None:
        residual = residuals(kinks, x)
        value += np.maximum(kinks.below * residual, kinks.above * residual).sum()
    return float(value)


class SparseProgram(NamedTuple):
    """Minimise ``linear'x + x'quadratic x / 2 + level``, within `limits`. Both matrices are SciPy's."""

    linear: Array
    quadratic: Any
    limits: Polyhedron
    level: float
