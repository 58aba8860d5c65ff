"""All the constraints of a problem, as a program's limits, and named again when they conflict."""

import math
from collections.abc import Sequence

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import LARGEST, listed
from fastport.core.errors import DataError, InfeasibleError
from fastport.core.terms import unit_of
from fastport.optimization.constraints import Budget, Constraint
from fastport.solvers.diagnosis import Conflict
from fastport.solvers.program import Limits

MOST_RULES = 5000


class Rules:
    """The limits on ``weights / unit``, where `unit` brings a budget of any size to order one."""

    def __init__(self, constraints: Sequence[Constraint], assets: Assets) -> None:
        if len(constraints) > MOST_RULES:
            raise DataError(
                f"constraints has {len(constraints):,} rules, and the limit is {MOST_RULES:,}. Merge some."
            )
        self._assets = assets
        budgets = [rule for rule in constraints if isinstance(rule, Budget)]
        self._rules = [*constraints] if budgets else [*constraints, Budget()]
        self._default_budget = -1 if budgets else len(constraints)
        lower, upper = np.full(assets.count, np.nan), np.full(assets.count, math.inf)
        # Which rule set each bound and each row. -1 is the long-only default.
        self._lower_rule, self._upper_rule = np.full((2, assets.count), -1)
        self._row_rule, rows = [], []
        for number, rule in enumerate(self._rules):
            part = rule._part(assets)
            if part.lower is not None:
                self._lower_rule[~(part.lower <= lower) & ~np.isnan(part.lower)] = number
                lower = np.fmax(lower, part.lower)
            if part.upper is not None:
                self._upper_rule[part.upper < upper] = number
                upper = np.fmin(upper, part.upper)
            if part.row is not None:
                self._row_rule.append(number)
                rows.append(part.row)
        lower[np.isnan(lower)] = 0.0
        matrix, row_lower, row_upper = map(np.array, zip(*rows, strict=True))
        self.unit = _unit(Limits(lower, upper, matrix, row_lower, row_upper))
        self.total = (budgets[0].total if budgets else 1.0) / self.unit
        self._limits = Limits(
            lower / self.unit, upper / self.unit, matrix, row_lower / self.unit, row_upper / self.unit
        )

    def limits(self, n_variables: int) -> Limits:
        """With free variables after the weights, up to `n_variables` in all."""
        lower, upper, matrix, row_lower, row_upper = self._limits
        free = np.full(n_variables - len(lower), math.inf)
        matrix = np.concatenate([matrix, np.zeros((len(matrix), len(free)))], axis=1)
        return Limits(
            np.concatenate([lower, -free]), np.concatenate([upper, free]), matrix, row_lower, row_upper
        )

    def infeasible(self, conflict: Conflict) -> InfeasibleError:
        """Name the rules of a conflict among `limits`."""
        numbers = [*self._upper_rule[conflict.upper], *self._lower_rule[conflict.lower]]
        numbers += sorted((self._row_rule[row] for row in conflict.rows), key=self._is_not_budget)
        names = [self._name(number) for number in dict.fromkeys(numbers)]
        about = "" if len(conflict.rows) else f" for {self._assets.name(int(conflict.lower[0]))}"
        verdict = "cannot hold" if len(names) == 1 else "cannot hold together"
        return InfeasibleError(
            f"{listed(names)} {verdict}{about}: the shortfall is {conflict.amount * self.unit:.6g} in weight. "
            "Loosen the limits by that much in all."
        )

    def _is_not_budget(self, number: int) -> bool:
        return not isinstance(self._rules[number], Budget)

    def _name(self, number: int) -> str:
        if number < 0:
            return "the long-only default"
        return "the default Budget(1.0)" if number == self._default_budget else repr(self._rules[number])


def _unit(limits: Limits) -> float:
    """The size that the limits force on the weights, or, up to 1, the size of the shorts that they allow."""
    forced = max(limits.lower.max(), limits.row_lower.max(), -limits.upper.min(), -limits.row_upper.min())
    shorts = -limits.lower.min(initial=0.0, where=np.isfinite(limits.lower))
    size = max(forced, min(shorts, 1.0))
    return unit_of(max(size, 1.0 / LARGEST)) if size > 0.0 else 1.0
