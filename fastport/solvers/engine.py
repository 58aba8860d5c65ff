"""The choice of a method for a `Problem`."""

import numpy as np

from fastport.core.errors import DataError, FitWarning, SolverError, UnboundedError, warn_user
from fastport.solvers.checked import Solution, Solver, SolverName, solve_extended
from fastport.solvers.cuts import solve_by_cuts
from fastport.solvers.lagrangian import LagrangianSearch
from fastport.solvers.pieces import with_pieces_as_curves
from fastport.solvers.problem import Problem
from fastport.solvers.program import Program, value_of


class TimeLimitError(SolverError):
    """Says nothing about whether the limits can be met."""


class Engine:
    """Solves a run of like problems, each from the last. For one thread at a time."""

    def __init__(self, name: SolverName, seed: int | None, seconds: float) -> None:
        self._name, self._seed, self._seconds = name, seed, seconds
        self._solver: Solver | None = None
        self._shape: tuple[int, ...] = ()
        self._lagrangian, self._shift = LagrangianSearch(), 0

    def solve(self, problem: Problem, shift: int = 0, thorough: bool = True) -> Solution:
        """`shift` is as for `Solver`. A local optimum, from many starts if `thorough`, has a gap of NaN."""
        self._shift, n = shift, len(problem.start)
        if len(problem.integers):
            return self._with_integers(problem)
        if problem.curves and self._name == "highs":
            raise DataError(
                "solver='highs' takes linear and quadratic programs, and this problem is neither. "
                "Use solver='auto'."
            )
        if not all(curve.convex for curve, _ in problem.curves):
            from fastport.solvers.local import solve_locally

            found = solve_locally(with_pieces_as_curves(problem, True), self._seed, thorough)
            return found._replace(x=found.x[:n])
        compiled = self._compiled(problem) if self._name == "auto" else None
        if compiled is not None:
            return compiled._replace(x=compiled.x[:n])
        return (
            solve_by_cuts(problem, self._without_curves) if problem.curves else self._without_curves(problem)
        )

    def _compiled(self, problem: Problem) -> Solution | None:
        """For kinks that the compiled solvers cannot take as they stand: under a cap, or beside curvature."""
        _, quadratic, kinks = problem.program.term
        bent = quadratic is not None or bool(problem.curves)
        if not (problem.pieces or (bent and kinks is not None)):
            return None
        found = None if bent else self._lagrangian.solve(problem, self._shift)
        try:
            return found or solve_by_cuts(with_pieces_as_curves(problem, bent), self._without_curves)
        except (SolverError, UnboundedError):
            return None

    def _without_curves(self, problem: Problem) -> Solution:
        shift, self._shift = self._shift, 0
        if problem.pieces:
            return solve_extended(problem, self._name)
        kinks = problem.program.term.kinks
        shape = (*problem.program.limits.matrix.shape, 0 if kinks is None else len(kinks.rows))
        if self._solver is None or shape != self._shape:
            self._solver, self._shape = Solver(self._name, problem.start), shape
        return self._solver.solve(problem.program, shift, problem.start)

    def _with_integers(self, problem: Problem) -> Solution:
        """HiGHS chooses the whole numbers. The rest is solved again with them fixed, and checked."""
        from fastport.solvers.extended_form import extended_form
        from fastport.solvers.highs import whole_numbers

        term, limits = problem.program
        assert not problem.curves
        assert term.quadratic is None
        try:
            values, bound, ended = whole_numbers(extended_form(problem), problem.integers, self._seconds)
        except TimeoutError:
            raise TimeLimitError(
                f"HiGHS found no portfolio in time_limit={self._seconds:g} seconds. Raise it."
            ) from None
        fixed = limits._replace(lower=limits.lower.copy(), upper=limits.upper.copy())
        fixed.lower[problem.integers] = fixed.upper[problem.integers] = values
        found = solve_extended(problem._replace(program=Program(term, fixed)), "highs")
        if not ended:
            warn_user(
                f"HiGHS stopped at time_limit={self._seconds:g} seconds. The weights are the best that it "
                "found, and the gap says how much better the optimum could be.",
                FitWarning,
            )
        gap = (value_of(term, found.x) - bound) / max(1.0, np.abs(found.x).max())
        return found._replace(gap=max(found.gap, float(gap)))
