"""Convex curves, by a run of linear or quadratic programs.

Each curve is replaced by its tangents so far. They lie below it, so the program is a relaxation: if it is
infeasible so is the problem, and an optimum that lies on the curves is the problem's. Tangents alone close
in slowly on a smooth optimum, so each round also charges the curves' Hessians, at their multipliers, for
the step from the last point. That is Newton's method, with the old tangents to stop it overshooting. At a
corner the Hessians only hinder, so while there is no progress every other round
goes without them, and only adds its tangents.
"""

from collections.abc import Callable

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import SolverError
from fastport.modeling.curves import Curve
from fastport.modeling.terms import Polyhedron, Term
from fastport.solvers.checked import MOST_GAP, MOST_VIOLATION, Solution
from fastport.solvers.problem import Problem
from fastport.solvers.program import Program

MOST_ROUNDS = 500  # and four times that where there are pieces to find
PATIENCE = 6
STIFFEST, SOFTEST = 1e6, 1e-7
PARALLEL = 1e-3  # Newton's tangents come to differ by less, and together would make a program degenerate


class _Relaxation:
    """A problem with tangents in place of its curves.

    It has spare rows, so that the program keeps its shape and its warm start as they fill.
    """

    def __init__(self, problem: Problem, solve: Callable[[Problem], Solution]) -> None:
        self._problem, self._solve, self.curves = problem._replace(curves=[]), solve, problem.curves
        self.columns = [column for _, column in problem.curves]
        self._limits = problem.program.limits
        self._first, self._used = len(self._limits.matrix), np.zeros(0, np.bool_)
        self._widen(sum(16 if curve.flat else 4 for curve, _ in self.curves) + 2)
        for curve, column in self.curves:
            for level, slope in curve.asymptotes():
                self._add(curve, column, level, slope, 1e-12)

    def _widen(self, count: int) -> None:
        lower, upper, matrix, row_lower, row_upper = self._limits
        absent, matrix = np.full(count, np.inf), np.concatenate([matrix, np.zeros((count, len(lower)))])
        ends = np.concatenate([row_lower, -absent]), np.concatenate([row_upper, absent])
        self._limits, self._used = (
            Polyhedron(lower, upper, matrix, *ends),
            np.append(self._used, [False] * count),
        )

    def _add(self, curve: Curve, column: int, level: float, slope: Array, parallel: float) -> None:
        row = np.zeros(len(self._limits.lower))
        row[curve.columns], row[column] = slope, -1.0
        size = np.abs(row).max()
        row /= size
        if not curve.flat:
            alike = np.abs(self._limits.matrix[self._first :] - row).max(axis=1) <= parallel
            self._used[alike], self._limits.row_upper[self._first :][alike] = False, np.inf
        if self._used.all():
            self._widen(len(self._used))
        slot = int(self._used.argmin())
        self._used[slot] = True
        self._limits.matrix[self._first + slot], self._limits.row_upper[self._first + slot] = (
            row,
            -level / size,
        )

    def touch(self, x: Array, last: Array, parallel: float, first: bool = False) -> tuple[Array, Array]:
        """Add tangents at x, or near it. Returns that point, raised to the curves, and how far below x is."""
        point, excess = x.copy(), np.zeros(len(self.curves))
        for k, (curve, column) in enumerate(self.curves):
            y = x[curve.columns]
            near = curve.near(y, last[curve.columns])
            value, slope = curve.tangent(near)
            excess[k] = (value - x[column]) / max(1.0, np.abs(y).max()) if near is y else 1.0
            if near is not y:
                point[curve.columns] = near
            point[column] = value if first else max(value, x[column])
            if first or not curve.flat or excess[k] > 1e-3 * MOST_VIOLATION:
                self._add(curve, column, value - float(slope @ near), slope, parallel)
        return point, excess

    def charge(self, centre: Array, prices: Array) -> Array | None:
        bent = [
            (curve, price) for (curve, _), price in zip(self.curves, prices, strict=True) if not curve.flat
        ]
        if max((price for _, price in bent), default=0.0) <= 1e-9:
            return None
        charge = np.diag(np.full(len(centre), SOFTEST))
        for curve, price in bent:
            count = len(columns := curve.columns)  # which rise, and are most often the first
            block = np.s_[:count, :count] if columns[-1] < count else np.ix_(columns, columns)
            charge[block] += price * curve.hessian(centre[columns])
        return charge * float(min(1.0, STIFFEST / charge.diagonal().max()))

    def solve(self, centre: Array, charge: Array | None) -> tuple[Solution, Array]:
        """The optimum, and the curves' multipliers. Its gap counts the slope of the charge."""
        linear, quadratic, kinks = term = self._problem.program.term
        if charge is not None:
            term = Term(linear - charge @ centre, charge if quadratic is None else quadratic + charge, kinks)
        found = self._solve(self._problem._replace(program=Program(term, self._limits), start=centre))
        slopes = self._limits.matrix[self._first :, self.columns]
        prices = np.maximum(-found.duals[self._first :] @ slopes, 0.0)
        if charge is not None:
            found = found._replace(gap=found.gap + self._fall(found.x, charge @ (found.x - centre), prices))
        return found, prices

    def _fall(self, x: Array, slope: Array, prices: Array) -> float:
        """At most what is gained once the charge's slope is gone. A steep curve answers for its variables."""
        total = 0.0
        for (curve, _), price in zip(self.curves, prices.tolist(), strict=True):
            if curve.steep:
                total += curve.fall(x[curve.columns], slope[curve.columns], price)
                slope[curve.columns] = 0.0
        return total + float(np.abs(slope).sum())


def solve_by_cuts(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """`solve` takes a problem without curves."""
    relaxation, flat = _Relaxation(problem, solve), np.array([curve.flat for curve, _ in problem.curves])
    prices = np.maximum(problem.program.term.linear[relaxation.columns], 0.0)
    centre, _ = relaxation.touch(problem.start, problem.start, PARALLEL, first=True)
    good: Solution | None = None
    best, stalled, aside = np.inf, 0, False
    for _ in range(MOST_ROUNDS * (4 if flat.any() else 1)):
        charge = None if aside else relaxation.charge(centre, prices)
        try:
            found, multipliers = relaxation.solve(centre, charge)
        except SolverError:
            if good is not None:
                return good
            if charge is None:
                raise
            found, multipliers = relaxation.solve(centre, None)
        point, excess = relaxation.touch(found.x, centre, PARALLEL if stalled < PATIENCE else 1e-12)
        violation = max(float(excess.max()), 0.0)
        gap = found.gap + violation
        if violation <= MOST_VIOLATION and gap <= MOST_GAP[found.solver]:
            good, last = found._replace(gap=gap), good
            if gap <= 0.1 * MOST_VIOLATION or last is not None:  # else one more step is worth its digits
                return good
        elif good is not None:
            return good
        if not aside:
            centre = point
            prices = np.where((multipliers < 1e-9) & (excess > MOST_VIOLATION), prices, multipliers)
            if charge is not None and excess.max(initial=0.0, where=flat) <= MOST_VIOLATION:
                best, stalled = (gap, 0) if gap < 0.5 * best else (best, stalled + 1)
        aside = not aside and charge is not None and stalled >= PATIENCE
    if good is not None:
        return good
    raise SolverError(
        "No answer passed the check: the tangents did not close in. Tighten very wide bounds, drop "
        "assets that nearly repeat others, or pass more scenarios."
    )
