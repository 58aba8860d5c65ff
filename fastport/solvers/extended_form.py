"""A linear or quadratic problem as the textbooks write it, with a sparse variable u >= 0 for each kink."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fastport._kernels import program as views
from fastport.core.checks import Array, require_room
from fastport.modeling.terms import PiecewiseLinear, Polyhedron, Term, Walk
from fastport.solvers.problem import Problem
from fastport.solvers.program import Program, SparseProgram, coefficients, gradient


class ExtendedForm(NamedTuple):
    """`program`, which has no kinks, plus ``cost'u + level``, with ``on_x @ x + on_u @ u <= ends``.

    Each of the last `n_sums` rows sums many of u. The others hold one or two.
    """

    program: Program
    cost: Array
    level: float
    on_x: Array
    on_u: Any
    ends: Array
    n_sums: int

    def sparse(self) -> SparseProgram:
        """In x and then u, with the rows of x alone first."""
        (linear, quadratic, _), limits = self.program
        floors, absent = np.zeros(len(self.cost)), np.full(len(self.ends), -np.inf)
        blocks: Any = [[sparse.csr_array(limits.matrix), None], [sparse.csr_array(self.on_x), self.on_u]]
        ends = np.append(limits.row_lower, absent), np.append(limits.row_upper, self.ends)
        bounds = np.append(limits.lower, floors), np.append(limits.upper, floors + np.inf)
        square: Any = None if quadratic is None else sparse.csc_array(quadratic)
        if square is not None:
            square.resize((len(bounds[0]),) * 2)
        rows: Any = sparse.block_array(blocks, format="csr")
        return SparseProgram(
            np.append(linear, self.cost), square, Polyhedron(*bounds, rows, *ends), self.level
        )


class ExtendedAnswer(NamedTuple):
    x: Array
    u: Array
    limit_duals: Array
    row_duals: Array


class _Extension(NamedTuple):
    """Rows that hold a function's own u up, and its value ``by_x'x + by_u'u + level``."""

    on_x: Array
    on_u: Any
    ends: Array
    by_x: Array
    by_u: Array
    level: float


def _extension(function: PiecewiseLinear | Walk, n: int) -> _Extension:
    m = len(function.rows)
    eye = sparse.eye_array(m)
    if isinstance(function, PiecewiseLinear):
        offsets, below, above = (np.broadcast_to(values, m) for values in function[3:])
        on_x = coefficients(function, np.ones(m, np.bool_))
        return _Extension(
            on_x, -eye, offsets, gradient(function, below), above - below, -float(below @ offsets)
        )
    on_x = np.zeros((2 * m, n))  # u is the walk, then its excess
    on_x[:m, function.columns], on_x[m:, function.threshold] = function.factor * function.rows, -1.0
    blocks: Any = [[sparse.eye_array(m, k=-1) - eye, None], [eye, -eye]]
    on_u: Any = sparse.block_array(blocks)
    return _Extension(on_x, on_u, np.zeros(2 * m), np.zeros(n), np.repeat([0.0, function.slope], m), 0.0)


def extended_form(problem: Problem) -> ExtendedForm:
    (linear, quadratic, kinks), limits = problem.program
    n, level = len(linear), 0.0
    functions = problem.pieces if kinks is None else [*problem.pieces, (kinks, -1)]
    n_rows = sum(len(one.rows) * (1 + isinstance(one, Walk)) for one, _ in functions)
    require_room(n_rows * n, "The program, written out,", "Pass fewer scenarios or assets.")
    blocks = [_extension(function, n) for function, _ in functions]
    stops = np.cumsum([0] + [len(block.by_u) for block in blocks])
    cost = np.zeros(stops[-1])
    sums_on_x, sums_on_u = np.zeros((len(problem.pieces), n)), np.zeros((len(problem.pieces), len(cost)))
    for k, (block, (_, column)) in enumerate(zip(blocks, functions, strict=True)):
        if column < 0:
            linear, cost[stops[k] :], level = linear + block.by_x, block.by_u, block.level
        else:
            sums_on_x[k], sums_on_u[k, stops[k] : stops[k + 1]] = block.by_x, block.by_u
            sums_on_x[k, column] -= 1.0
    own = sparse.block_diag([block.on_u for block in blocks]) if blocks else sparse.csr_array((0, 0))
    return ExtendedForm(
        Program(Term(linear, quadratic), limits),
        cost,
        level,
        np.vstack([*(block.on_x for block in blocks), sums_on_x]),
        sparse.vstack([own, sparse.csr_array(sums_on_u)], format="csr"),
        np.concatenate([*(block.ends for block in blocks), [-b.level for b in blocks[: len(sums_on_x)]]]),
        len(sums_on_x),
    )


def certify(extended: ExtendedForm, answer: ExtendedAnswer) -> tuple[float, float, Array]:
    """The violation, the gap and the reduced costs. The compiled check does the part in x."""
    (linear, quadratic, _), limits = extended.program
    x, u, duals = answer.x, np.maximum(answer.u, 0.0), np.maximum(answer.row_duals, 0.0)
    lagrangian = Program(Term(linear + duals @ extended.on_x, quadratic), limits)
    violation, gap, reduced = views.certify(views.View(lagrangian), x, answer.limit_duals, np.zeros(0))
    size = max(1.0, float(np.abs(x).max()))
    slack = extended.ends - extended.on_x @ x - extended.on_u @ u
    slope = extended.cost + extended.on_u.T @ duals
    gap += (duals @ np.abs(slack) + np.abs(slope) @ np.where(slope > 0.0, u, size)) / size
    return max(violation, -slack.min(initial=0.0) / size), float(gap) if np.isfinite(gap) else np.inf, reduced
