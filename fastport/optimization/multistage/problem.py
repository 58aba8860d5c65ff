"""One convex program of a decision, which can be solved again for another floor or other costs."""

from collections.abc import Callable

import numpy as np

from fastport.core.checks import Array
from fastport.optimization.multistage.accounts import Accounts
from fastport.optimization.multistage.goals import FLOOR, stated
from fastport.optimization.objectives import MinRisk, Objective
from fastport.solvers.trees.solver import Solution, TreeSolver


class Problem:
    """`books` stay as they are, for other objectives; `accounts` have this one's variables and rows too."""

    def __init__(self, books: Accounts, objective: Objective, floor: float | None) -> None:
        self.books, self.accounts, self.objective, self.floor = books, books.copy(), objective, floor
        loss, self._mean = stated(self.accounts, objective, floor)
        sheet = self.accounts.sheet
        self._solver = TreeSolver(sheet.program(loss), books.terms.settings.solver)
        blocks = sheet.blocks()
        self._floors = [(block, block.forms.constants.copy()) for block in blocks if block.rule is FLOOR]
        self._floored = np.repeat(
            [block.rule is FLOOR for block in blocks], [len(block.homes) for block in blocks]
        )

    def restate(self, floor: float | None, paid: Array | None) -> None:
        """Each is None if it was at first."""
        sheet, unit = self.accounts.sheet, self.books.unit
        for block, first in self._floors:
            block.forms.constants[:] = first + (floor - self.floor) / unit  # type: ignore[operator]
        if paid is not None:
            self.books.pay(paid)
        self._solver.relevel(sheet.levels())

    def solve(self, doubt: Callable[[], None], wanted: str) -> Solution:
        """A tail measure is blind to the good nodes, and the worst tree to the rest. There, gain the most."""
        accounts, objective, found = self.accounts, self.objective, self._solver.solve(doubt)
        tail = isinstance(objective, MinRisk) and objective.risk.shift_effect() != "ignored"
        tied = len(accounts.forest.trees) > 1 or (tail and found.duals[self._floored].sum() < 1e-4)
        if not tied or wanted == "value":
            return found
        today = np.append(accounts.holdings[0].columns, accounts.wealth[0].columns)
        if wanted == "weights" and self._solver.pins(found, today):
            return found
        return self._solver.preferring(found, -accounts.sheet.gradient(self._mean))
