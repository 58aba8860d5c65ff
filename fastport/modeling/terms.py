"""The parts of a dense program, in the one form that measures write and solvers read."""

import math
from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array, Positions


class PiecewiseLinear(NamedTuple):
    """The sum over i of ``max(below[i] * r, above[i] * r)``, where ``r = a_i'x - offsets[i]``.

    ``a_i`` is ``factor * rows[i]``, padded with zeros to the length of x, plus `shared`. So `rows` can be
    a window of the user's returns, never copied or rescaled. Each of the last three arrays has a value
    per row, or a single value for all, and ``below <= above``.
    """

    rows: Array
    factor: float
    shared: Array
    offsets: Array
    below: Array
    above: Array


class Walk(NamedTuple):
    """``slope * sum(max(d_i - x[threshold], 0))``, for a walk that starts at 0 and never falls below it.

    ``d_i = max(d_(i-1) + factor * rows[i]'x[columns], 0)``.
    """

    rows: Array
    factor: float
    columns: Positions
    threshold: int
    slope: float


class Term(NamedTuple):
    """``linear'x + x'quadratic x / 2 + kinks``, scaled to order one. Arrays are contiguous float64."""

    linear: Array
    quadratic: Array | None = None
    kinks: PiecewiseLinear | None = None


class Polyhedron(NamedTuple):
    """``lower <= x <= upper`` and ``row_lower <= matrix @ x <= row_upper``.

    An absent end is infinite, and equal ends make an equality. Each row's largest entry is about 1.
    """

    lower: Array
    upper: Array
    matrix: Array
    row_lower: Array
    row_upper: Array


def padded(values: Array, size: int) -> Array:
    if len(values) == size:
        return values
    longer = np.zeros(size)
    longer[: len(values)] = values
    return longer


def unit_of(size: float) -> float:
    """The power of two at or just below `size`, by which division is exact; 1 for a size of 0."""
    return math.ldexp(0.5, math.frexp(size)[1]) if size > 1e-300 else 1.0
