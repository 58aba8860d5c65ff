"""Problems that are not convex: compiled descents on exact gradients, from several seeded starts."""

from functools import cached_property

import numpy as np

from fastport._kernels import program, smooth, sqp
from fastport.core.checks import Array
from fastport.core.errors import DataError, SolverError
from fastport.solvers.checked import MOST_VIOLATION, ConflictError, Solution
from fastport.solvers.diagnosis import conflict
from fastport.solvers.problem import Problem
from fastport.solvers.program import value_of

N_STARTS, MOST_DESCENTS = 8, 14
MOST_VARIABLES = 500  # a step is cubic in them


class _LocalSearch:
    def __init__(self, problem: Problem, seed: int | None) -> None:
        self._problem, self._seed = problem, seed
        self._functions = [
            (curve.compiled or smooth.Called(curve.tangent, len(curve.columns)), curve.columns, column)
            for curve, column in problem.curves
        ]
        self._sqp = sqp.SQP(program.View(problem.program), self._functions)

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def start(self, number: int) -> Array:
        """The problem's own, and then random weights."""
        x = self._problem.start.copy()
        if number:
            columns = next(curve.columns for curve, _ in self._problem.curves if not curve.convex)
            x[columns] = self._generator.dirichlet(np.full(len(columns), 1.0 if number % 2 else 0.2))
        return x

    def _near(self, x: Array, last: Array) -> Array:
        x = x.copy()
        for curve, _ in self._problem.curves:
            if curve.steep:
                x[curve.columns] = curve.near(x[curve.columns], last[curve.columns])
        return np.minimum(x, self._problem.program.limits.upper)

    def optimum(self, x: Array) -> Array | None:
        """From x. Floors keep a descent from where a function is too steep, and sink if it meets them."""
        lower, upper = self._problem.program.limits[:2]
        floors = x = self._near(np.maximum(x, lower), self._problem.start)
        for function, columns, column in self._functions:
            x[column] = function.tangent(x[columns])[0]
        misses = 0
        for _ in range(MOST_DESCENTS):
            floors = self._near(lower, floors)
            x, violation = self._sqp.descend(x, floors, upper, 100 + 2 * len(x))
            if not np.isfinite(x).all():
                break
            if (x <= 1.01 * floors)[floors > lower].any():
                continue
            if violation <= MOST_VIOLATION:
                return x
            if (misses := misses + 1) == 3:  # it can stall just outside a limit, and recover from a new start
                break
        return None


def solve_locally(problem: Problem, seed: int | None, thorough: bool) -> Solution:
    """The problem has no kinks. The starts are its own and, if `thorough` or that fails, random weights."""
    n = len(problem.start)
    if n > MOST_VARIABLES:
        raise DataError(
            f"A measure that is not convex is searched over at most {MOST_VARIABLES} variables, and this "
            f"problem has {n:,}. Select fewer assets, or use historical fp.CVaR."
        )
    if found := conflict(problem.program.limits):
        raise ConflictError(found)
    search, best, least = _LocalSearch(problem, seed), None, np.inf
    for number in range(N_STARTS):
        with np.errstate(all="ignore"):
            ended = search.optimum(search.start(number))
        if ended is not None and (value := value_of(problem.program.term, ended)) < least:
            best, least = ended, value
        if best is not None and not thorough:
            break
    if best is None:
        raise SolverError(
            f"None of {N_STARTS} local searches met the limits. Loosen them, or change the seed."
        )
    return Solution(best, "local", np.nan, np.zeros(0), np.zeros(0))
