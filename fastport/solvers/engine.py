"""The choice of an algorithm for a `Problem`, by what it holds."""

from collections.abc import Callable

import numpy as np

from fastport.core.errors import DataError, FitWarning, SolverError, UnboundedError, warn_user
from fastport.solvers.checked import Solution, Solver, SolverName, solve_extended
from fastport.solvers.cuts import solve_by_cuts
from fastport.solvers.lagrangian import LagrangianSearch
from fastport.solvers.pieces import with_pieces_as_curves
from fastport.solvers.problem import Problem
from fastport.solvers.program import Program, value_of

# What a problem can hold: in its objective, a quadratic and kinks; and behind variables, the other functions.
QUADRATIC, KINKS, PIECES, CURVES, NOT_CONVEX, INTEGERS = (1 << k for k in range(6))
ANY, NOT_HIGHS, AUTO = ("auto", "cvxopt", "highs"), ("auto", "cvxopt"), ("auto",)


class TimeLimitError(SolverError):
    """Says nothing about whether the limits can be met."""


class ProblemSolver:
    """Solves a run of like problems, each from the last. For one thread at a time."""

    def __init__(self, name: SolverName, seed: int | None, seconds: float) -> None:
        self._name, self._seed, self._seconds = name, seed, seconds
        self._solver: Solver | None = None
        self._shape: tuple[int, ...] = ()
        self._lagrangian, self._shift, self._thorough = LagrangianSearch(), 0, True

    def solve(self, problem: Problem, shift: int = 0, thorough: bool = True) -> Solution:
        """`shift` is as for `Solver`. A local optimum, from many starts if `thorough`, has a gap of NaN."""
        self._shift, self._thorough, (_, quadratic, kinks) = shift, thorough, problem.program.term
        held = QUADRATIC * (quadratic is not None) | KINKS * (kinks is not None)
        held |= PIECES * bool(problem.pieces) | INTEGERS * bool(len(problem.integers))
        for curve, _ in problem.curves:
            held |= CURVES if curve.convex else NOT_CONVEX
        for algorithm, solvers, accepts in self.ALGORITHMS:
            takes = not held & ~accepts and self._name in solvers
            if takes and (found := algorithm(self, problem)) is not None:
                return found if len(found.x) == len(problem.start) else found._replace(x=found.x[:-1])
        raise DataError(
            "solver='highs' takes linear and quadratic programs, and this problem is neither. "
            "Use solver='auto'."
        )

    def _by_lagrangian(self, problem: Problem) -> Solution | None:
        return self._lagrangian.solve(problem, self._shift)

    def _by_cuts(self, problem: Problem) -> Solution:
        return solve_by_cuts(problem, self._without_curves)

    def _by_cuts_of_pieces(self, problem: Problem) -> Solution | None:
        """For kinks that the compiled solvers cannot take as they stand: under a cap, or beside curvature."""
        bent = problem.program.term.quadratic is not None or bool(problem.curves)
        try:
            return self._by_cuts(with_pieces_as_curves(problem, bent))
        except (SolverError, UnboundedError):
            return None

    def _locally(self, problem: Problem) -> Solution:
        from fastport.solvers.local import solve_locally

        return solve_locally(with_pieces_as_curves(problem, True), self._seed, self._thorough)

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
        try:
            values, bound, ended = whole_numbers(
                extended_form(problem).sparse(), problem.integers, self._seconds
            )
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

    # The first that accepts all that a problem holds, and does not give None, solves it.
    ALGORITHMS: tuple[tuple[Callable[..., Solution | None], tuple[str, ...], int], ...] = (
        (_without_curves, ANY, KINKS),
        (_without_curves, ANY, QUADRATIC),
        (_by_lagrangian, AUTO, PIECES),
        (_by_cuts, NOT_HIGHS, QUADRATIC | CURVES),
        (_by_cuts_of_pieces, AUTO, QUADRATIC | KINKS | PIECES | CURVES),
        (_without_curves, ANY, QUADRATIC | KINKS | PIECES),
        (_by_cuts, NOT_HIGHS, QUADRATIC | KINKS | PIECES | CURVES),
        (_locally, NOT_HIGHS, QUADRATIC | KINKS | PIECES | CURVES | NOT_CONVEX),
        (_with_integers, ANY, KINKS | PIECES | INTEGERS),
    )
