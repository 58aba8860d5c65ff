"""All the constraints of a problem, as a program's limits, and named again when they conflict."""

import math
from collections.abc import Sequence

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import LARGEST, Array, Positions, listed
from fastport.core.errors import DataError, InfeasibleError
from fastport.core.terms import unit_of
from fastport.optimization.constraints import Budget, Constraint
from fastport.solvers.diagnosis import Conflict
from fastport.solvers.program import Limits

MOST_RULES = 5000
FULLY_INVESTED = Budget(1.0)


class Rules:
    """The limits on ``weights / unit``, where `unit` brings a budget of any size to order one."""

    def __init__(self, constraints: Sequence[Constraint], assets: Assets) -> None:
        if len(constraints) > MOST_RULES:
            raise DataError(
                f"constraints has {len(constraints):,} rules, and the limit is {MOST_RULES:,}. Merge some."
            )
        self._assets = assets
        budgets = [rule for rule in constraints if isinstance(rule, Budget)]
        self._rules = [*constraints] if budgets else [*constraints, FULLY_INVESTED]
        self._parts = [rule._part(assets) for rule in self._rules]
        lowers = [part.lower for part in self._parts if part.lower is not None]
        uppers = [part.upper for part in self._parts if part.upper is not None]
        self._rows = [part.row for part in self._parts if part.row is not None]
        self._lower: Array | float = (
            np.nan_to_num(np.fmax.reduce(lowers), neginf=-math.inf) if lowers else 0.0
        )
        self._upper: Array | float = np.fmin.reduce(uppers, initial=math.inf) if uppers else math.inf

        # The size that the limits force on the weights, or, up to 1, that of the shorts which they allow.
        size = max(max(row.lower, -row.upper) for row in self._rows)
        if lowers:
            shorts = -np.min(self._lower, initial=0.0, where=np.isfinite(self._lower))
            size = max(size, np.max(self._lower), min(shorts, 1.0))
        if uppers:
            size = max(size, -np.min(self._upper))
        self.unit = unit_of(max(size, 1.0 / LARGEST)) if size > 0.0 else 1.0
        self.total = (budgets[0].total if budgets else 1.0) / self.unit

    def limits(self, n_variables: int) -> Limits:
        """With free variables after the weights, up to `n_variables` in all."""
        n, unit = self._assets.count, self.unit
        lower, upper, matrix = (
            np.empty(n_variables),
            np.empty(n_variables),
            np.zeros((len(self._rows), n_variables)),
        )
        lower[:n], lower[n:] = self._lower / unit, -math.inf
        upper[:n], upper[n:] = self._upper / unit, math.inf
        for number, row in enumerate(self._rows):
            matrix[number, :n] = row.coefficients
        row_lower = np.array([row.lower / unit for row in self._rows])
        return Limits(lower, upper, matrix, row_lower, np.array([row.upper / unit for row in self._rows]))

    def infeasible(self, conflict: Conflict) -> InfeasibleError:
        """Name the rules of a conflict among `limits`."""
        numbers = [
            *_sources([part.upper for part in self._parts], self._upper, conflict.upper),
            *_sources([part.lower for part in self._parts], self._lower, conflict.lower),
        ]
        row_rules = [number for number, part in enumerate(self._parts) if part.row is not None]
        numbers += sorted((row_rules[row] for row in conflict.rows), key=self._is_not_budget)
        names = [self._name(number) for number in dict.fromkeys(numbers)]
        about = "" if len(conflict.rows) else f" for {self._assets.name(int(conflict.lower[0]))}"
        verdict = "cannot hold" if len(names) == 1 else "cannot hold together"
        return InfeasibleError(
            f"{listed(names)} {verdict}{about}: the shortfall is {conflict.amount * self.unit:.6g} "
            "in weight. Loosen the limits by that much in all."
        )

    def _is_not_budget(self, number: int) -> bool:
        return not isinstance(self._rules[number], Budget)

    def _name(self, number: int) -> str:
        if number < 0:
            return "the long-only default"
        rule = self._rules[number]
        return "the default Budget(1.0)" if rule is FULLY_INVESTED else repr(rule)


def _sources(ends: list[Array | None], tightest: Array | float, assets: Positions) -> list[int]:
    """The rule that set each of these assets' bounds, or -1 for the long-only default."""
    source = np.full(len(assets), -1)
    for number, end in enumerate(ends):
        if end is not None:
            source[(end == tightest)[assets]] = number
    return [int(number) for number in source]
