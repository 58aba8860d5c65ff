"""A linear program with one set of kinks under a cap, on the compiled path.

At a price, the kinks move from the cap to the objective. Each price gives a point of the frontier between
the two. The price of the chord between a point within the cap and one beyond it either gives a better
point, or shows that the chord lies on the frontier; the optimum is then where the chord meets the cap.
"""

from typing import NamedTuple

import numpy as np

from fastport._kernels import program as views
from fastport.core.checks import Array
from fastport.modeling.terms import PiecewiseLinear, Term
from fastport.solvers.checked import MOST_GAP, MOST_VIOLATION, Solution, Solver
from fastport.solvers.problem import Problem
from fastport.solvers.program import Program

MOST_PRICES = 60


class _Point(NamedTuple):
    x: Array
    cost: float
    excess: float


class LagrangianSearch:
    """Keeps the last price and basis. Gives None for what it cannot take or cannot prove."""

    def __init__(self) -> None:
        self._price, self._step = 1.0, 4.0
        self._solver: Solver | None = None
        self._shape: tuple[int, ...] = ()

    def solve(self, problem: Problem, shift: int) -> Solution | None:
        """The problem is linear, but for its `pieces`."""
        (linear, _, _), limits = problem.program
        (kinks, column), *more = problem.pieces
        if more or not isinstance(kinks, PiecewiseLinear):
            return None
        rows = np.flatnonzero(limits.matrix[:, column])
        if len(rows) != 1 or linear[column] or np.isfinite(limits.row_lower[rows[0]]):
            return None
        cap, end = limits.matrix[rows[0]].copy(), limits.row_upper.item(rows[0])
        weight, cap[column] = cap.item(column), 0.0
        relaxed = limits._replace(row_upper=limits.row_upper.copy())
        relaxed.row_upper[rows[0]] = np.inf
        shape = (*limits.matrix.shape, len(kinks.rows))
        if self._solver is None or shape != self._shape:
            self._solver, self._shape = Solver("auto", problem.start), shape

        capped, within, beyond = views.View(Program(Term(linear, None, kinks), relaxed)), None, None
        price, step = self._price, self._step
        for attempt in range(MOST_PRICES):
            share = price / (1.0 + price)
            weighed = PiecewiseLinear(*kinks[:4], share * weight * kinks.below, share * weight * kinks.above)
            program = Program(Term(linear / (1.0 + price) + share * cap, None, weighed), relaxed)
            found = self._solver.solve_compiled(program, views.View(program), 0 if attempt else shift)
            if found is None:
                return None
            x = found.x
            x[column] = value = views.piecewise_value(capped, x)
            point = _Point(x, float(linear.dot(x)), float(cap.dot(x)) + weight * value - end)
            bound = point.cost + price * point.excess - (1.0 + price) * found.gap
            if point.excess <= 0.0:
                within = point
            else:
                beyond = point
            if within is not None:
                part = 0.0 if beyond is None else within.excess / (within.excess - beyond.excess)
                x = within.x if beyond is None else within.x + part * (beyond.x - within.x)
                gap = max(float(linear.dot(x)) - bound, 0.0) / max(1.0, *map(abs, x.tolist()))
                if gap <= 1e-3 * MOST_GAP["simplex"] and cap @ x + weight * x[column] - end <= MOST_VIOLATION:
                    self._price, self._step = price or self._price, 1.02
                    duals = found.duals * (1.0 + price)
                    duals[rows[0]] = price
                    return Solution(x, "simplex", gap, duals, found.reduced_costs * (1.0 + price))
            if within is not None and beyond is not None:
                price = max((within.cost - beyond.cost) / (beyond.excess - within.excess), 0.0)
            elif price > 1e6:
                return None
            else:
                price = price * step if within is None else price / step if price > 1e-6 else 0.0
                step = min(step**3, 100.0)
        return None
