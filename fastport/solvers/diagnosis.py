"""Why a program has no optimum. Each question is a small linear program that always has one."""

from typing import NamedTuple

import numpy as np

from fastport._kernels import program as views
from fastport._kernels import simplex
from fastport.core.checks import Array, Positions
from fastport.modeling.terms import PiecewiseLinear, Polyhedron, Term
from fastport.solvers.program import Answer, Program, residuals, value_of
from fastport.solvers.separable import MOST_NARROW, MOST_ROWS, SeparableSolver, least_excess
from fastport.solvers.separable_program import within

ROUNDING = 1e-12


class Conflict(NamedTuple):
    """Bounds and rows that cannot all hold, and the least total by which they must give way."""

    amount: float
    rows: Positions
    lower: Positions
    upper: Positions


def _solve(program: Program) -> Answer | None:
    view = views.View(program)
    found = simplex.Simplex(view, np.clip(0.0, program.limits.lower, program.limits.upper)).solve(view)
    return Answer(*found) if found is not None and max(views.certify(view, *found)[:2]) < 1e-8 else None


def conflict(limits: Polyhedron) -> Conflict | None:
    """Keep to the bounds, and break the rows as little as possible. The multipliers name the culprits."""
    lower, upper, matrix, row_lower, row_upper = limits
    none = np.zeros(0)
    if (lower > upper).any():
        worst = np.array([(lower - upper).argmax()])
        return Conflict(float((lower - upper).max()), none.astype(np.intp), worst, worst)
    ends = np.concatenate([row_upper, -row_lower])
    finite = np.flatnonzero(np.isfinite(ends))
    if not len(finite):
        return None
    if len(lower) > MOST_NARROW and len(matrix) <= MOST_ROWS and (row_lower <= row_upper).all():
        return _wide_conflict(limits)
    zeros = np.zeros_like(lower)
    excess = PiecewiseLinear(
        np.vstack([matrix, -matrix])[finite], 1.0, zeros, ends[finite], np.zeros(1), np.ones(1)
    )
    program = Program(Term(zeros, None, excess), Polyhedron(lower, upper, matrix[:0], none, none))
    answer = _solve(program)
    if answer is None:
        return None
    amount = float(np.maximum(residuals(excess, answer.x), 0.0).sum())
    if amount <= (ROUNDING + views.certify(views.View(program), *answer)[1]) * max(
        1.0, np.abs(answer.x).max()
    ):
        return None
    slope = answer.kink_duals @ excess.rows
    duals = np.zeros(len(ends))
    duals[finite] = answer.kink_duals
    on_upper, on_lower = duals.reshape(2, -1)
    rows = np.flatnonzero((np.abs(on_upper - on_lower) > 1e-9) | (row_lower > row_upper))
    return Conflict(amount, rows, np.flatnonzero(slope > 1e-9), np.flatnonzero(slope < -1e-9))


def _wide_conflict(limits: Polyhedron) -> Conflict | None:
    amount, duals = least_excess(within(limits))
    if not amount:
        return None
    slope = duals @ limits.matrix
    return Conflict(amount, *map(np.flatnonzero, (np.abs(duals) > 1e-9, slope > 1e-9, slope < -1e-9)))


def greatest(direction: Array, limits: Polyhedron) -> float | None:
    """The most that ``direction'x`` can be within the limits, if there is such a value."""
    if len(direction) > MOST_NARROW and len(limits.matrix) <= MOST_ROWS:
        found = SeparableSolver("auto").compiled(within(limits)._replace(linear=-direction))
        return float(direction @ found.weights) if found.passes else None
    answer = _solve(Program(Term(-direction), limits))
    return None if answer is None else float(direction @ answer.x)


def endless_descent(program: Program) -> Array | None:
    """A direction along which the objective falls for ever within the limits, if there is one."""
    (linear, quadratic, kinks), limits = program
    if quadratic is not None and not linear.any() and kinks is None:
        return None
    lower, upper, row_lower, row_upper = (
        np.where(np.isfinite(ends), 0.0, ends) for ends in (*limits[:2], *limits[3:])
    )
    matrix = limits.matrix
    if quadratic is not None:  # only a direction without curvature can
        matrix = np.vstack([matrix, quadratic])
        row_lower, row_upper = (np.append(ends, np.zeros_like(linear)) for ends in (row_lower, row_upper))
    if kinks is not None:
        kinks = kinks._replace(offsets=np.zeros(1))
    cone = Polyhedron(np.maximum(lower, -1.0), np.minimum(upper, 1.0), matrix, row_lower, row_upper)
    answer = _solve(Program(Term(linear, None, kinks), cone))
    if answer is None:
        return None
    return answer.x if value_of(Term(linear, None, kinks), answer.x) < -1e3 * ROUNDING else None
