"""Solving a program on a tree, with no answer taken on trust."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastport._kernels import barrier
from fastport.core.checks import Array, Positions
from fastport.core.errors import DataError
from fastport.solvers.checked import MOST_VIOLATION, SolverName, failure
from fastport.solvers.trees.program import TreeAnswer, TreeProgram, certify, factoriser, near

MOST_GAP = 1e-7
TOLERANCE = 1e-10
STOPS = (3.0, 0.1, 1e-3, 1e-6)  # errors at which the path is kept, for a program that differs a little
MIDWAY = 2  # the stop that serves a tilted cost
MOST_STEPS = 300
LEAST_MASS = 1e-12
# Measured on Cho's and Tuovila's programs: the weight of a row on a whole portfolio against its assets' rows,
# and by how much the first multipliers exceed their masses. Too little of either doubles the steps.
WHOLE, OPENING = 0.3, 10.0
TILTS = (1e-4, 3e-6, 1e-7)


class TreeSolution(NamedTuple):
    x: Array
    solver: str
    gap: float
    duals: Array
    value: float


class Stop(NamedTuple):
    point: Array
    levels: Array


def _passes(x: Array, breach: float, gap: float) -> bool:
    return bool(breach <= MOST_VIOLATION * max(1.0, np.abs(x).max()) and gap <= MOST_GAP)


class TreeSolver:
    """The gap is over the objective's size, if that is above 1."""

    def __init__(self, program: TreeProgram, name: SolverName) -> None:
        if name == "highs" and len(program.links):
            raise DataError("On a tree, HiGHS takes linear measures only. Use solver='auto'.")
        self.program, self._name = program, name
        self._masses = np.sqrt(np.maximum(program.masses / program.rooms, LEAST_MASS)) * program.rooms
        self._masses[program.rooms == 1.0] *= WHOLE
        self._factors = factoriser(program)[0] if name == "auto" else None
        self._stops: list[Stop] = []
        self._end: Array | None = None

    def relevel(self, levels: Array) -> None:
        """The next solve starts from the last stop whose gap dwarfs the change. A later one would jam."""
        self.program, n, m = self.program._replace(levels=levels), len(self.program.cost), len(levels)
        while self._stops:
            point, before = self._stops[-1]
            duals, slacks, change = point[n : n + m], point[n + m :], np.abs(levels - before)
            if np.abs(duals) @ change + 0.1 * change.max() <= 0.3 * (duals @ slacks):
                break
            self._stops.pop()

    def solve(self, diagnose: Callable[[], None]) -> TreeSolution:
        """`diagnose` is called once the first attempt has failed, and raises if there can be no answer."""
        missed = None
        for attempt, (solver, answer) in enumerate(self._answers(self.program)):
            if answer is not None:
                breach, value, bound = certify(self.program, answer)
                missed = breach, gap = breach, abs(value - bound) / self._size(answer.x)
                if _passes(answer.x, breach, gap):
                    return TreeSolution(answer.x, solver, gap, answer.duals, value)
            if not attempt:
                diagnose()
        raise failure(self._name, missed)

    def _size(self, x: Array) -> float:
        return max(1.0, abs(float(self.program.cost @ x)))

    def preferring(self, best: TreeSolution, second: Array) -> TreeSolution:
        """Among the optima, one with the least ``second @ x``; or `best`, if none passes the check."""
        for tilt in TILTS:
            _, answer = next(self._answers(self.program._replace(cost=self.program.cost + tilt * second)))
            if answer is not None:
                breach, value, _ = certify(self.program, answer)
                gap = best.gap + max(value - best.value, 0.0) / self._size(answer.x)
                if _passes(answer.x, breach, gap):
                    return best._replace(x=answer.x, gap=gap, value=value)
        return best

    def pins(self, best: TreeSolution, columns: Positions) -> bool:
        """Whether all the optima agree in these variables, so that the path's end resists a push on them."""
        program, n, m = self.program, len(self.program.cost), len(self.program.levels)
        if self._factors is None or self._end is None or best.solver != "barrier":
            return False
        softness, push = np.zeros(m), np.zeros(n)
        duals, slacks = (part[program.n_equal :] for part in (self._end[n : n + m], self._end[n + m :]))
        softness[program.n_equal :] = np.maximum(slacks / duals, 1e-8)  # or rounding stiffens the free
        push[columns] = np.cos(np.arange(len(columns)) ** 2)
        self._factors.factor(np.zeros(n), softness)
        self._factors.solve(push, np.zeros(m), math.inf)
        return bool(1e-30 < np.abs(push[columns]).max() < 1e-2)

    def _answers(self, program: TreeProgram) -> Iterator[tuple[str, TreeAnswer | None]]:
        if self._name == "highs":
            from fastport.solvers.highs import tree_answer

            yield "highs", tree_answer(program)
            return
        if self._name == "auto":
            yield "barrier", self._followed(program)
        from fastport.solvers.interior import tree_answers

        yield from (("cvxopt", answer) for answer in tree_answers(program))

    def _followed(self, program: TreeProgram) -> TreeAnswer:
        """A tilted cost branches from the path. A start from an earlier path that fails is made afresh."""
        n, m = len(program.cost), len(program.levels)
        if program is not self.program:
            point = self._stepped(program, self._stops[min(MIDWAY, len(self._stops) - 1)].point, TOLERANCE)[0]
            return TreeAnswer(point[:n], point[n : n + m])
        warm = bool(self._stops)
        point = self._stops[-1].point if warm else self._opening()
        for tolerance in STOPS[len(self._stops) :]:
            point, error = self._stepped(program, point, tolerance)
            self._stops.append(Stop(point, program.levels))
            if not error <= tolerance:
                break
        self._end, error = self._stepped(program, point, TOLERANCE)
        if warm and not error <= 10.0 * TOLERANCE:
            self._stops.clear()
            return self._followed(program)
        return TreeAnswer(self._end[:n], self._end[n : n + m])

    def _opening(self) -> Array:
        program = self.program
        slacks = np.maximum(-near(program, program.start).excess, np.minimum(3.0 * program.rooms, 1.0))
        duals = OPENING * self._masses / slacks
        slacks[: program.n_equal] = duals[: program.n_equal] = 0.0
        return np.concatenate([program.start, duals, slacks])

    def _stepped(self, program: TreeProgram, start: Array, tolerance: float) -> tuple[Array, float]:
        assert self._factors is not None
        point = start.copy()
        rows = program.levels, self._masses, program.n_equal
        error, _ = barrier.descend(
            self._factors, program.cost, *rows, program.links, program.shapes, point, tolerance, MOST_STEPS
        )
        return point, error
