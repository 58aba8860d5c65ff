"""Solving a run of programs, with no answer taken on trust."""

from typing import Literal, NamedTuple

import numpy as np

from fastport._kernels import active_set, simplex
from fastport._kernels import program as views
from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError, SolverError, UnboundedError
from fastport.solvers.diagnosis import Conflict, conflict, endless_descent
from fastport.solvers.problem import Problem
from fastport.solvers.program import Program

SolverName = Literal["auto", "cvxopt", "highs"]

MOST_VIOLATION = 1e-9
MOST_GAP = {"simplex": 1e-9, "active_set": 1e-9, "cvxopt": 1e-7, "highs": 1e-7}


class Solution(NamedTuple):
    x: Array
    solver: str
    gap: float
    duals: Array  # of the rows
    reduced_costs: Array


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
        self._compiled, self._name = name == "auto", name
        self._start = start
        self._simplex: simplex.Simplex | None = None
        self._active_set: active_set.ActiveSet | None = None
        self._program: Program

    def solve(self, program: Program, shift: int, start: Array | None = None) -> Solution:
        """`shift` is how many kinks have left the front since the last call. It affects speed only."""
        if start is not None:
            self._start = start
        self._program, view = program, views.View(program)
        solution = self.solve_compiled(program, view, shift) if self._compiled else None
        if solution is None:
            self._simplex = None
            solution = self._solve_slowly(program, view)
        self._start = solution.x
        return solution

    def slide(self, rows: Array, shift: int) -> tuple[Array, float] | None:
        """x and the gap of the last program, with as many other rows for its kinks; or None if that fails."""
        if self._simplex is not None:
            view = views.View(self._program, rows)
            if (answer := self._simplex.solve(view, shift)) is not None:
                violation, gap, _ = views.certify(view, *answer)
                if violation <= MOST_VIOLATION and gap <= MOST_GAP["simplex"]:
                    return answer[0], gap
        return None

    def solve_compiled(self, program: Program, view: views.View, shift: int) -> Solution | None:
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
        violation, gap, reduced = views.certify(view, *answer)
        passed = violation <= MOST_VIOLATION and gap <= MOST_GAP[name]
        return Solution(answer[0], name, gap, answer[1], reduced) if passed else None

    def _solve_slowly(self, program: Program, view: views.View) -> Solution:
        if found := conflict(program.limits):
            raise ConflictError(found)
        if self._name == "highs":
            _require_bounded(program)
            return solve_extended(Problem(program, [], [], np.zeros(0, np.intp), self._start, 1, 0), "highs")
        from fastport.solvers.interior import answers

        missed = None
        suspect = self._compiled and (program.term.quadratic is None or program.term.kinks is None)
        if suspect:  # the compiled path has failed on it
            _require_bounded(program)
        for attempt, answer in enumerate(answers(program, self._start)):
            if answer is not None:
                violation, gap, reduced = views.certify(view, *answer)
                missed = violation, gap
                if violation <= MOST_VIOLATION and gap <= MOST_GAP["cvxopt"]:
                    return Solution(answer.x, "cvxopt", gap, answer.limit_duals, reduced)
            if attempt == 0 and not suspect:
                _require_bounded(program)
        raise failure(self._name, missed)


def solve_extended(problem: Problem, name: SolverName) -> Solution:
    """Solve a problem without curves in its textbook form, taking no variable as a whole number."""
    from fastport.solvers.extended_form import certify, extended_form

    if name == "highs":
        from fastport.solvers.highs import answers
    else:
        from fastport.solvers.interior import extended_answers as answers

        if found := conflict(problem.program.limits):
            raise ConflictError(found)
    extended, solver, missed = extended_form(problem), "highs" if name == "highs" else "cvxopt", None
    for answer in answers(extended):
        if answer is not None:
            violation, gap, reduced = certify(extended, answer)
            missed = violation, gap
            if violation <= MOST_VIOLATION and gap <= MOST_GAP[solver]:
                return Solution(answer.x, solver, gap, answer.limit_duals, reduced)
    raise failure(name, missed)


def failure(name: SolverName, missed: tuple[float, float] | None) -> SolverError:
    solver = "HiGHS" if name == "highs" else "CVXOPT"
    outcome = (
        f"{solver} broke down"
        if missed is None
        else f"that of {solver} breaks a limit by {missed[0]:.1e} and has a duality gap of {missed[1]:.1e}"
    )
    return SolverError(
        f"No answer passed the check: {outcome}. Tighten very wide bounds, and drop assets that nearly "
        "repeat others" + ("." if name == "auto" else ', or try solver="auto".')
    )


def _require_bounded(program: Program) -> None:
    direction = endless_descent(program)
    if direction is not None:
        raise DescentError(direction)
