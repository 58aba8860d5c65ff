"""The linear rules of a problem, as a program's limits."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastport.core.assets import Assets
from fastport.core.checks import LARGEST, Array, read_only
from fastport.core.errors import DataError
from fastport.modeling.terms import unit_of
from fastport.optimization.constraints import (
    Bounds,
    Budget,
    Constraint,
    LinearRule,
    Measured,
    Overlay,
    Part,
    Row,
)
from fastport.solvers.program import Limits

LONG_ONLY = Bounds(0.0)
FULLY_INVESTED = Budget(1.0)
UP_TO_FULLY_INVESTED = Budget(lower=0.0, upper=1.0)


class Rules:
    """The limits on ``weights / unit``, where `unit` brings a budget of any size to order one.

    `rules` and `parts` go together, and include the defaults. `total` is the most that the budget invests,
    and `funded` is 1 for each asset that counts towards it. `even` is equal weights over `unit`.
    `fixed` is true for each asset that cannot be traded, if there is one.
    """

    fixed: NDArray[np.bool_] | None = None

    def __init__(self, constraints: Sequence[Constraint], assets: Assets, default: Budget) -> None:
        self.assets = assets
        self.rules = [rule for rule in constraints if isinstance(rule, LinearRule)]
        if not any(isinstance(rule, Budget) for rule in self.rules):
            self.rules.append(default)
        self.parts = [rule._part(assets) for rule in self.rules]
        self.funded = np.ones(assets.count)
        for rule, part in zip(self.rules, self.parts, strict=True):
            if isinstance(rule, Overlay) and part.row is not None:
                self.funded[part.row.coefficients > 0.0] = 0.0
                if not self.funded.any():
                    raise DataError("Overlay names every asset, so the budget holds nothing. Leave some out.")
        for rule, part in zip(self.rules, self.parts, strict=True):
            if isinstance(rule, Budget) and part.row is not None:
                part.row.coefficients[:] = self.funded
        lowers = [part.lower for part in self.parts if part.lower is not None]
        long_only = np.zeros(assets.count)
        if lowers:
            long_only[~np.isnan(np.fmax.reduce(lowers))] = np.nan
        self.rules.append(LONG_ONLY)
        self.parts.append(Part(long_only))
        self._gather()

        # The size that the limits force on the weights, or, up to 1, that of the positions which they allow.
        size = max(min(self.total, 1.0), *(max(row.lower, -row.upper) for row in self.rows))
        if lowers:
            shorts = -np.min(self.lower, initial=0.0, where=np.isfinite(self.lower))
            size = max(size, self.lower.max(), min(shorts, 1.0))
        if any(part.upper is not None for part in self.parts):
            size = max(size, -self.upper.min())
        self.unit = unit_of(min(max(size, 1.0 / LARGEST), LARGEST)) if size > 0.0 else 1.0
        self.even = read_only(self.funded * float(self.total / self.unit / self.funded.sum()))

    def _gather(self) -> None:
        self.lower, self.upper = np.full(self.assets.count, -math.inf), np.full(self.assets.count, math.inf)
        self.rows, least, most = [], -math.inf, math.inf
        self._limits: dict[int, Limits] = {}
        for rule, (lower, upper, row, _) in zip(self.rules, self.parts, strict=True):
            if lower is not None:
                np.fmax(self.lower, lower, out=self.lower)
            if upper is not None:
                np.fmin(self.upper, upper, out=self.upper)
            if row is not None:
                self.rows.append(row)
                if isinstance(rule, Budget):
                    least, most = max(least, row.lower), min(most, row.upper)
        self.budget = least, most
        self.total = most if most < math.inf else max(least, 1.0)

    def only(self, numbers: Sequence[int]) -> Self:
        """Some of the rules, with no default in place of the others."""
        some = copy(self)
        some.rules, some.parts = [self.rules[k] for k in numbers], [self.parts[k] for k in numbers]
        some._gather()
        return some

    def with_ends(self, lower: Array, upper: Array, ends: Sequence[tuple[float, float]]) -> Self:
        """The same rules with other bounds, and other `ends` for each of the rows."""
        moved, pairs = copy(self), iter(ends)
        moved.parts = [
            Part(
                None if part.lower is None else np.minimum(part.lower, lower),
                None if part.upper is None else np.maximum(part.upper, upper),
                None if part.row is None else Row(part.row.coefficients, *next(pairs)),
                part.scale,
            )
            for part in self.parts
        ]
        moved._gather()
        moved.lower, moved.upper = lower, upper
        return moved

    def with_rows(self) -> list[tuple[LinearRule, Part]]:
        """The rule of each row."""
        return [pair for pair in zip(self.rules, self.parts, strict=True) if pair[1].row is not None]

    def measured(self, holdings: Array) -> Iterator[tuple[Constraint, Measured]]:
        """On each row of `holdings`. All the bounds count as one rule."""
        yield LONG_ONLY, Measured(holdings, self.lower, self.upper)
        for (rule, part), (coefficients, lower, upper) in zip(self.with_rows(), self.rows, strict=True):
            values = holdings @ coefficients * part.scale
            yield rule, Measured(values, lower * part.scale, upper * part.scale, coefficients)

    def reach(self) -> tuple[Array, Array]:
        """Bounds that the weights cannot pass: their own, and those that follow from the rows."""
        lower, upper = self.lower, self.upper.copy()
        for coefficients, _, most in self.rows:
            members = coefficients != 0.0
            if most < math.inf and (coefficients[members] == 1.0).all() and np.isfinite(lower[members]).all():
                room = most - lower[members].sum()
                upper[members] = np.minimum(upper[members], lower[members] + max(room, 0.0))
        return lower, upper

    def has_scale(self) -> bool:
        """Whether some rule tells a portfolio from its multiples."""
        ends = np.concatenate([self.lower, self.upper, *([row.lower, row.upper] for row in self.rows)])
        return bool(ends[np.isfinite(ends)].any())

    def allow(self, weights: Array) -> bool:
        slack = 1e-12 * self.unit
        return bool(((self.lower - slack <= weights) & (weights <= self.upper + slack)).all()) and all(
            lower - slack <= coefficients @ weights <= upper + slack
            for coefficients, lower, upper in self.rows
        )

    def limits(self, n_variables: int) -> Limits:
        """With free variables after the weights, up to `n_variables` in all. The arrays are read-only."""
        if n_variables not in self._limits:
            self._limits[n_variables] = Limits(*map(read_only, self._built(n_variables)))
        return self._limits[n_variables]

    def _built(self, n_variables: int) -> Limits:
        n, unit = self.assets.count, self.unit
        lower, upper = np.empty(n_variables), np.empty(n_variables)
        matrix = np.zeros((len(self.rows), n_variables))
        lower[:n], lower[n:] = self.lower / unit, -math.inf
        upper[:n], upper[n:] = self.upper / unit, math.inf
        for number, row in enumerate(self.rows):
            matrix[number, :n] = row.coefficients
        row_lower = np.array([row.lower / unit for row in self.rows])
        return Limits(lower, upper, matrix, row_lower, np.array([row.upper / unit for row in self.rows]))


@lru_cache(maxsize=8)
def _usual(count: int) -> Rules:
    return Rules((), Assets(count), FULLY_INVESTED)


def usual_rules(assets: Assets) -> Rules:
    """Long only and fully invested. Building them anew would be a tenth of a small solve."""
    rules = object.__new__(Rules)
    rules.__dict__.update(_usual(assets.count).__dict__, assets=assets)
    return rules
