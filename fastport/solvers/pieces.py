"""Piecewise linear functions as curves without curvature, for the methods that take only tangents."""

import numpy as np

from fastport.core.checks import Array
from fastport.modeling.curves import Curve
from fastport.modeling.terms import PiecewiseLinear, Polyhedron, Term, Walk, padded
from fastport.solvers.problem import Problem
from fastport.solvers.program import Program, gradient, residuals


class _KinkSum(Curve):
    flat = True

    def __init__(self, kinks: PiecewiseLinear) -> None:
        self.columns, self._kinks = np.arange(len(kinks.shared)), kinks

    def tangent(self, y: Array) -> tuple[float, Array]:
        residual = residuals(self._kinks, y)
        slopes = np.where(residual > 0.0, self._kinks.above, self._kinks.below)
        return float(slopes @ residual), gradient(self._kinks, slopes)

    def asymptotes(self) -> list[tuple[float, Array]]:
        kinks = self._kinks
        sides = [np.broadcast_to(slopes, len(kinks.rows)) for slopes in (kinks.below, kinks.above)]
        return [(-float((slopes * kinks.offsets).sum()), gradient(kinks, slopes)) for slopes in sides]


class _Excesses(Curve):
    flat = True

    def __init__(self, walk: Walk) -> None:
        self.columns, self._walk = np.append(walk.columns, walk.threshold), walk

    def tangent(self, y: Array) -> tuple[float, Array]:
        rows, factor, _, _, weight = self._walk
        sums, size = np.zeros(len(rows) + 1), len(rows) + 1
        np.cumsum(rows @ (factor * y[:-1]), out=sums[1:])
        heights = sums - np.minimum.accumulate(sums)
        origins = np.maximum.accumulate(np.where(heights == 0.0, np.arange(size), 0))
        over = np.flatnonzero(heights[1:] > y[-1]) + 1
        # Each excess sums the steps from its origin to itself.
        counts = np.cumsum(np.bincount(origins[over], None, size) - np.bincount(over, None, size))
        slope = weight * np.append(factor * (counts[:-1] @ rows), -len(over))
        return float(slope @ y), slope

    def asymptotes(self) -> list[tuple[float, Array]]:
        none, every = np.zeros((2, len(self.columns)))
        every[-1] = -self._walk.slope * len(self._walk.rows)
        return [(0.0, none), (0.0, every)]


def with_pieces_as_curves(problem: Problem, objective_too: bool) -> Problem:
    """With `objective_too`, the objective's kinks move behind a new last variable."""
    (linear, quadratic, kinks), limits = problem.program
    pieces, n = problem.pieces, len(linear)
    if objective_too and kinks is not None:
        term = Term(np.append(linear, 1.0), None if quadratic is None else np.pad(quadratic, (0, 1)))
        ends = np.append(limits.lower, -np.inf), np.append(limits.upper, np.inf)
        limits = Polyhedron(*ends, np.pad(limits.matrix, ((0, 0), (0, 1))), *limits[3:])
        problem = problem._replace(program=Program(term, limits), start=padded(problem.start, n + 1))
        pieces = [*pieces, (kinks, n)]
    curves = [
        (_KinkSum(one) if isinstance(one, PiecewiseLinear) else _Excesses(one), column)
        for one, column in pieces
    ]
    return problem._replace(pieces=[], curves=[*problem.curves, *curves])
