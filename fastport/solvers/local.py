"""Problems that are not convex: SciPy's SLSQP on exact gradients, from several seeded starts."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from fastport.core.checks import Array
from fastport.core.errors import DataError, SolverError
from fastport.core.terms import Term
from fastport.solvers.checked import MOST_VIOLATION, ConflictError, Solution
from fastport.solvers.diagnosis import conflict
from fastport.solvers.problem import Problem
from fastport.solvers.standard_form import Constraints

N_STARTS, MOST_DESCENTS = 8, 14
MOST_VARIABLES = 500  # a step of SLSQP is cubic in them


class _Search:
    def __init__(self, problem: Problem) -> None:
        self._term: Term = problem.program.term
        self._functions = problem.curves
        self._limits = limits = problem.program.limits
        free = np.full(len(limits.lower), np.inf)
        self._rules = Constraints(limits._replace(lower=-free, upper=free))
        self._room = lru_cache(maxsize=1)(self._evaluate)

    def objective(self, x: Array) -> tuple[float, Array]:
        linear, quadratic, _ = self._term
        half = 0.0 if quadratic is None else 0.5 * (quadratic @ x)
        return float((linear + half) @ x), linear + 2.0 * half

    def _evaluate(self, point: bytes) -> tuple[Array, Array]:
        x, rules = np.frombuffer(point), self._rules
        room, slopes = [rules.ends - rules.inequalities @ x], [-rules.inequalities]
        for function, column in self._functions:
            slope = np.zeros(len(x))
            value, slope[function.columns] = function.tangent(x[function.columns])
            slope[column] -= 1.0
            room.append(np.array([x[column] - value]))
            slopes.append(-slope[None])
        return np.concatenate(room), np.concatenate(slopes)

    def _near(self, x: Array, last: Array) -> Array:
        x = x.copy()
        for function, _ in self._functions:
            x[function.columns] = function.near(x[function.columns], last[function.columns])
        return np.minimum(x, self._limits.upper)

    def optimum(self, x: Array, own: Array) -> Array | None:
        """From x. SLSQP is kept from where a function is too steep, by floors that sink if it meets them."""
        lower = self._limits.lower
        floors = x = self._near(np.maximum(x, lower), own)
        for function, column in self._functions:
            x[column] = function.tangent(x[function.columns])[0]
        misses = 0
        for _ in range(MOST_DESCENTS):
            floors = self._near(lower, floors)
            x = self._descend(x, floors)
            if not np.isfinite(x).all():
                break
            if (x <= 1.01 * floors)[floors > lower].any():
                continue
            if self.violation(x) <= MOST_VIOLATION:
                return x
            if (misses := misses + 1) == 3:  # it can stall just outside a limit, and recover from a new start
                break
        return None

    def violation(self, x: Array) -> float:
        _, _, matrix, lower, upper = self._limits
        room = np.concatenate([self._room(x.tobytes())[0], matrix @ x - lower, upper - matrix @ x])
        return float(-room.min() / max(1.0, np.abs(x).max()))

    def _descend(self, x: Array, floors: Array) -> Array:
        matrix, levels = self._rules.equalities, self._rules.levels
        constraints: list[Any] = [
            {
                "type": "ineq",
                "fun": lambda x: self._room(x.tobytes())[0],
                "jac": lambda x: self._room(x.tobytes())[1],
            },
            {"type": "eq", "fun": lambda x: matrix @ x - levels, "jac": lambda x: matrix},
        ]
        bounds = Bounds(floors, self._limits.upper)
        found = minimize(
            self.objective,
            x,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=constraints[: 1 + bool(len(levels))],
            options={"ftol": 1e-11, "maxiter": 100 + 2 * len(x)},
        )
        return np.clip(found.x, bounds.lb, bounds.ub)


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
    search, generator = _Search(problem), np.random.default_rng(seed)
    columns = next(curve.columns for curve, _ in problem.curves if not curve.convex)
    best, least = None, np.inf
    for number in range(N_STARTS):
        if best is not None and not thorough:
            break
        x = problem.start.copy()
        if number:
            x[columns] = generator.dirichlet(np.full(len(columns), 1.0 if number % 2 else 0.2))
        with np.errstate(all="ignore"):
            ended = search.optimum(x, problem.start)
        if ended is not None and (value := search.objective(ended)[0]) < least:
            best, least = ended, value
    if best is None:
        raise SolverError(
            f"None of {N_STARTS} local searches met the limits. Loosen them, or change the seed."
        )
    return Solution(best, "local", np.nan, np.zeros(0))
