"""Solving a run of programs, with no answer taken on trust."""

from typing import Literal, NamedTuple

from fastport._kernels import active_set, simplex
from fastport._kernels import program as views
from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError, SolverError, UnboundedError
from fastport.solvers.diagnosis import Conflict, conflict, endless_descent
from fastport.solvers.program import Program

SolverName = Literal["auto", "cvxopt"]

MOST_VIOLATION = 1e-9
MOST_COMPILED_GAP = 1e-9
MOST_CVXOPT_GAP = 1e-7


class Solution(NamedTuple):
    x: Array
    solver: str
    gap: float


class ConflictError(InfeasibleError):
    """Gives the limits by number, for a caller who knows their names."""

    def __init__(self, found: Conflict) -> None:
        self.conflict = found


class DescentError(UnboundedError):
    """Gives the direction in which the objective falls for ever."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


class Solver:
    """Solves programs of one shape, each from the last one's answer. For one thread at a time."""

    def __init__(self, name: SolverName, start: Array) -> None:
        self._compiled = name == "auto"
        self._start = start
        self._simplex: simplex.Simplex | None = None
        self._active_set: active_set.ActiveSet | None = None

    def solve(self, program: Program, shift: int) -> Solution:
        """`shift` is how many kinks have left the front since the last call. It affects speed only."""
        view = views.View(program)
        solution = self._solve_compiled(program, view, shift) if self._compiled else None
        if solution is None:
            self._simplex = None
            solution = self._solve_slowly(program, view)
        self._start = solution.x
        return solution

    def _solve_compiled(self, program: Program, view: views.View, shift: int) -> Solution | None:
        _, quadratic, kinks = program.term
        if quadratic is None:
            if self._simplex is None:
                self._simplex = simplex.Simplex(view, self._start)
            name, answer = "simplex", self._simplex.solve(view, shift)
        elif kinks is None:
            if self._active_set is None:
                self._active_set = active_set.ActiveSet(view)
            name, answer = "active_set", self._active_set.solve(view, self._start)
            if answer is None:  # the start breaks a limit
                feasible = simplex.Simplex(view, self._start).solve(view, optimise=False)
                answer = None if feasible is None else self._active_set.solve(view, feasible[0])
        else:
            return None
        if answer is None:
            return None
        violation, gap = views.certify(view, *answer)
        return (
            Solution(answer[0], name, gap)
            if violation <= MOST_VIOLATION and gap <= MOST_COMPILED_GAP
            else None
        )

    def _solve_slowly(self, program: Program, view: views.View) -> Solution:
        from fastport.solvers.interior import answers

        if found := conflict(program.limits):
            raise ConflictError(found)
        outcome = "CVXOPT broke down"
        if self._compiled:
            _require_bounded(program)
        for attempt, answer in enumerate(answers(program, self._start)):
            if answer is not None:
                violation, gap = views.certify(view, *answer)
                if violation <= MOST_VIOLATION and gap <= MOST_CVXOPT_GAP:
                    return Solution(answer.x, "cvxopt", gap)
                outcome = f"CVXOPT's breaks a limit by {violation:.1e} and has a duality gap of {gap:.1e}"
            if attempt == 0 and not self._compiled:
                _require_bounded(program)
        cure = "Tighten very wide bounds, and drop assets that nearly repeat others"
        if not self._compiled:
            cure += ', or try solver="auto"'
        raise SolverError(f"No answer passed the check: {outcome}. {cure}.")


def _require_bounded(program: Program) -> None:
    direction = endless_descent(program)
    if direction is not None:
        raise DescentError(direction)
