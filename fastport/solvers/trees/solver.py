"""Solving a program on a tree, with no answer taken on trust."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastport._kernels import barrier
from fastport.core.checks import Array
from fastport.core.errors import DataError
from fastport.solvers.checked import MOST_VIOLATION, SolverName, failure
from fastport.solvers.trees.program import Answer, TreeProgram, certify, factoriser, near

MOST_GAP = 1e-7
TOLERANCE = 1e-10
MIDWAY = 1e-3  # the error at which the path still serves an objective that is tilted a little
MOST_STEPS = 300
LEAST_MASS = 1e-12
# Measured on Cho's and Tuovila's programs: the weight of a row on a whole portfolio against its assets' rows,
# and by how much the first multipliers exceed their masses. Too little of either doubles the steps.
WHOLE, OPENING = 0.3, 10.0
TILTS = (1e-4, 3e-6, 1e-7)


class Solution(NamedTuple):
    x: Array
    solver: str
    gap: float
    duals: Array
    value: float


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
        self._fronts = factoriser(program)[0] if name == "auto" else None
        self._midway: Array | None = None

    def solve(self, doubt: Callable[[], None]) -> Solution:
        """`doubt` is called once the first attempt has failed, and raises if there can be no answer."""
        missed, self._midway = None, None
        for attempt, (solver, answer) in enumerate(self._answers(self.program)):
            if answer is not None:
                breach, value, bound = certify(self.program, answer)
                missed = breach, gap = breach, abs(value - bound) / self._size(answer.x)
                if _passes(answer.x, breach, gap):
                    return Solution(answer.x, solver, gap, answer.duals, value)
            if not attempt:
                doubt()
        raise failure(self._name, missed)

    def _size(self, x: Array) -> float:
        return max(1.0, abs(float(self.program.cost @ x)))

    def preferring(self, best: Solution, second: Array) -> Solution:
        """Among the optima, one with the least ``second @ x``; or `best`, if none passes the check."""
        for tilt in TILTS:
            _, answer = next(self._answers(self.program._replace(cost=self.program.cost + tilt * second)))
            if answer is not None:
                breach, value, _ = certify(self.program, answer)
                gap = best.gap + max(value - best.value, 0.0) / self._size(answer.x)
                if _passes(answer.x, breach, gap):
                    return best._replace(x=answer.x, gap=gap, value=value)
        return best

    def _answers(self, program: TreeProgram) -> Iterator[tuple[str, Answer | None]]:
        if self._name == "highs":
            from fastport.solvers.highs import tree_answer

            yield "highs", tree_answer(program)
            return
        if self._name == "auto":
            if self._midway is None:
                self._midway = self._descended(program, self._opening(), MIDWAY)
            point, n = self._descended(program, self._midway, TOLERANCE), len(program.cost)
            yield "barrier", Answer(point[:n], point[n : n + len(program.levels)])
        from fastport.solvers.interior import tree_answers

        yield from (("cvxopt", answer) for answer in tree_answers(program))

    def _opening(self) -> Array:
        program = self.program
        slacks = np.maximum(-near(program, program.start).excess, np.minimum(3.0 * program.rooms, 1.0))
        duals = OPENING * self._masses / slacks
        slacks[: program.n_equal] = duals[: program.n_equal] = 0.0
        return np.concatenate([program.start, duals, slacks])

    def _descended(self, program: TreeProgram, start: Array, tolerance: float) -> Array:
        assert self._fronts is not None
        point = start.copy()
        rows = program.levels, self._masses, program.n_equal
        barrier.descend(
            self._fronts, program.cost, *rows, program.links, program.shapes, point, tolerance, MOST_STEPS
        )
        return point
