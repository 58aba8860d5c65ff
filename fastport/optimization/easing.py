"""Limits around assets that cannot be traded, and the least easing of those that are then out of reach."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastport.core.checks import Array
from fastport.core.errors import FastportError
from fastport.modeling.builder import Affine
from fastport.optimization.assembled import Assembled
from fastport.optimization.book import Book
from fastport.optimization.constraints import Budget, Constraint, Measured
from fastport.optimization.inputs import Decision, DecisionInputs
from fastport.optimization.restrictions import Restriction, TradeBounds
from fastport.optimization.rules import LONG_ONLY, Rules
from fastport.solvers.engine import Engine

ROUNDING = 1e-11  # of a weight
ROOM = 1e-9  # beyond the least easing of a restriction, so that a solver has somewhere to stand


class Untradable(NamedTuple):
    """`fixed` is true for those of a problem's assets that stay at their weight in `held`.

    `beside` has a weight for every asset of the run: those that are held, and are not in the problem.
    """

    fixed: NDArray[np.bool_]
    held: Array
    beside: Array


class Easing(NamedTuple):
    """One of the user's rules, and how far it has been moved. `LONG_ONLY` stands for all the bounds."""

    rule: Constraint
    amount: float


class Constraints(NamedTuple):
    """`sources` has the user's rule behind each of the `restrictions`."""

    rules: Rules
    restrictions: Sequence[Restriction]
    sources: Sequence[Restriction]
    eased: tuple[Easing, ...] = ()

    @classmethod
    def of(cls, rules: Rules, restrictions: Sequence[Restriction]) -> "Constraints":
        return cls(rules, restrictions, restrictions)

    def only(self, test: Callable[[Restriction], bool]) -> "Constraints":
        """With the restrictions that pass."""
        kept = [k for k, rule in enumerate(self.restrictions) if test(rule)]
        return self._replace(
            restrictions=[self.restrictions[k] for k in kept], sources=[self.sources[k] for k in kept]
        )

    def measured(self, holdings: Array, trades: Array) -> Iterator[tuple[Constraint, Measured]]:
        """Each limit that needs no forecast, on each row of `holdings` and its `trades`."""
        yield from self.rules.measured(holdings)
        for rule, source in zip(self.restrictions, self.sources, strict=True):
            for limit in rule._measured(self.rules.assets, holdings, trades):
                yield source, limit

    def all_eased(self) -> tuple[Easing, ...]:
        """For a decision that can trade nothing."""
        return tuple(Easing(rule, 0.0) for rule in (*self.rules.rules, *self.sources))

    def allow(self, weights: Array, held: Array) -> bool:
        limits = (limit for _, limit in self.measured(weights[None], (weights - held)[None]))
        return all(
            ((one.lower - ROOM <= one.values) & (one.values <= one.upper + ROOM)).all() for one in limits
        )

    def around(self, untradable: Untradable | None, everywhere: Rules) -> "Constraints":
        """With fixed assets at their weights, whatever their bounds, and what is held beside them counted.

        `everywhere` are the same rules on all the assets of the run.
        """
        rules, count = self.rules, self.rules.assets.count
        fixed, held, beside = untradable or Untradable(np.zeros(count, bool), np.zeros(count), np.zeros(0))
        if untradable is not None:
            ends = []
            for row, (_, part), full, (_, whole) in zip(
                rules.rows, rules.with_rows(), everywhere.rows, everywhere.with_rows(), strict=True
            ):
                taken = float(full.coefficients @ beside) * whole.scale / part.scale
                ends.append((row.lower - taken, row.upper - taken))
            rules = rules.with_ends(
                np.where(fixed, held, rules.lower), np.where(fixed, held, rules.upper), ends
            )
            rules.fixed = fixed
        pairs = [
            (part, source)
            for rule, source in zip(self.restrictions, self.sources, strict=True)
            for part in rule._around(rules.assets, fixed, beside)
        ]
        return Constraints(rules, [pair[0] for pair in pairs], [pair[1] for pair in pairs], self.eased)


def eased(
    constraints: Constraints, inputs: DecisionInputs, engine: Callable[[], Engine], risks: bool = False
) -> tuple[Constraints, Decision]:
    """Constraints that can hold, and a portfolio that keeps them. They must have come from `around`.

    Each limit in turn is eased by the least that lets it hold beside those before it. The bounds on
    how large a position may be always hold. Then come the budget, the bounds on how small, the other limits
    on holdings, the least that must be invested, the limits on trades, and with `risks` those on risk.
    """
    rules, search = constraints.rules, _Search(constraints, inputs, engine)
    budgets = [k for k, (rule, _) in enumerate(rules.with_rows()) if isinstance(rule, Budget)]
    floors = [k for k in budgets if rules.rows[k].lower > 0.0]  # which only leave cash idle
    for k in budgets:
        search.add_row(k, 1.0)
        if k not in floors:
            search.add_row(k, -1.0)
    search.add_bounds()
    for k in range(len(rules.rows)):
        for sign in () if k in budgets else (1.0, -1.0):
            search.add_row(k, sign)
    search.add_restrictions(lambda rule: not (rule.on_trades or rule.on_risk))
    for k in floors:
        search.add_row(k, -1.0)
    search.add_restrictions(lambda rule: rule.on_trades and not inputs.exempt)
    search.add_restrictions(lambda rule: rule.on_risk and risks)
    return search.result(), search.found


class _Search:
    """The limits so far, and a portfolio that keeps them."""

    def __init__(self, given: Constraints, inputs: DecisionInputs, engine: Callable[[], Engine]) -> None:
        self._given, self._inputs, self._engine = given, inputs.outside_budget(), engine
        rules, fixed = given.rules, given.rules.fixed is not None and given.rules.fixed
        self._lower = np.where(fixed, rules.lower, np.minimum(rules.lower, 0.0))
        self._upper = np.where(fixed, rules.upper, np.maximum(rules.upper, 0.0))
        self._ends = [{-1.0: -math.inf, 1.0: math.inf} for _ in rules.rows]
        self._restrictions: dict[int, Restriction] = {}
        self._eased = list(given.eased)
        start = rules.even * rules.unit if inputs.held is None else inputs.held
        self.found = Decision(np.clip(start, self._lower, self._upper), "formula", 0.0, route="formula")

    def _rules(self) -> Rules:
        return self._given.rules.with_ends(self._lower, self._upper, [(e[-1.0], e[1.0]) for e in self._ends])

    def _assembled(self) -> Assembled:
        return Assembled(self._rules(), list(self._restrictions.values()), self._engine)

    def add_row(self, number: int, sign: float) -> None:
        """Its upper end, or with a `sign` of -1 its lower one."""
        row = self._given.rules.rows[number]
        end = row.upper if sign > 0.0 else row.lower

        def excess(book: Book) -> Affine:
            give = book.assembly.add(1, lower=0.0)
            book.cap(book.weighted(sign * row.coefficients), sign * end, give)
            return Affine.of(give, 1.0)

        if sign * (row.coefficients @ self.found.weights - end) > ROUNDING and row.coefficients.any():
            self.found = self._assembled().solve("", excess, self._inputs)
        if (amount := sign * (float(row.coefficients @ self.found.weights) - end)) > ROUNDING:
            rule, part = self._given.rules.with_rows()[number]
            self._eased.append(Easing(rule, amount * part.scale))
            end += sign * amount
            if row.lower == row.upper or sign < 0.0:  # nothing lies on its other side
                self._ends[number][-sign] = end
        if not (sign < 0.0 and self._ends[number][sign] == self._ends[number][-sign]):
            self._ends[number][sign] = end

    def _ends_by_asset(self, lower: Array, upper: Array, rule: Constraint) -> tuple[Array, Array]:
        """These ends of the weights, eased as little and as evenly as can be."""

        def excess(book: Book) -> Affine:
            assets = np.flatnonzero((lower > self._lower) | (upper < self._upper))
            give, most = book.assembly.add(len(assets), lower=0.0), book.assembly.add(1, lower=0.0)
            for sign, ends in ((-1.0, lower[assets]), (1.0, upper[assets])):
                named = np.flatnonzero(np.isfinite(ends))
                book.assembly.limit_each(
                    [(assets[named], sign), (give[named], -1.0)], upper=sign * ends[named] / book.unit
                )
            book.assembly.limit_each([(give, 1.0), (most, -1.0)], upper=0.0)
            return Affine.of(give, 1.0) + Affine.of(most, 1e-3)

        def beyond() -> Array:
            return np.maximum(lower - self.found.weights, self.found.weights - upper)

        if beyond().max() > ROUNDING:
            self.found = self._assembled().solve("", excess, self._inputs)
        if (amount := float(beyond().max())) <= ROUNDING:
            return lower, upper
        self._eased.append(Easing(rule, amount))
        return np.minimum(lower, self.found.weights), np.maximum(upper, self.found.weights)

    def add_bounds(self) -> None:
        self._lower, self._upper = self._ends_by_asset(
            self._given.rules.lower, self._given.rules.upper, LONG_ONLY
        )

    def add_restrictions(self, test: Callable[[Restriction], bool]) -> None:
        held = self._inputs.held
        for number, (rule, source) in enumerate(zip(*self._given[1:3], strict=True)):
            if not test(rule):
                continue
            if isinstance(rule, TradeBounds) and held is not None:
                lower, upper = rule._ends(self._given.rules.assets)
                lower, upper = self._ends_by_asset(held + lower, held + upper, source)
                self._restrictions[number] = rule._between(lower - held, upper - held)
                continue
            amount, self.found = self._assembled().shortfall(rule, self._inputs)
            if amount:
                self._eased.append(Easing(source, amount))
                rule = rule._eased(amount * (1.0 + 1e-7) if rule.on_risk else amount + ROOM)
            self._restrictions[number] = rule

    def result(self) -> Constraints:
        given = self._given
        restrictions = [self._restrictions.get(k, rule) for k, rule in enumerate(given.restrictions)]
        return Constraints(self._rules(), restrictions, given.sources, tuple(self._eased))


def nearest_smoothed(
    constraints: Constraints,
    smoothed: Array,
    latest: Array,
    inputs: DecisionInputs,
    engine: Callable[[], Engine],
) -> tuple[Array, tuple[Easing, ...]]:
    """The portfolio nearest to a mean of targets that keeps the constraints, as the `latest` target does.

    If it can, it only hastens or delays each asset's way from its holding to that target.
    """
    assert inputs.held is not None
    rules, held = constraints.rules, inputs.held
    if constraints.allow(smoothed, held):
        return smoothed, constraints.eased
    way = np.clip([held, smoothed, latest], rules.lower, rules.upper)
    narrow = rules.with_ends(way.min(axis=0), way.max(axis=0), [row[1:] for row in rules.rows])
    nearest = partial(_nearest, smoothed, inputs, engine)
    try:
        return nearest(constraints._replace(rules=narrow)), constraints.eased
    except FastportError:
        constraints, found = eased(constraints, inputs, engine)
    try:
        return nearest(constraints), constraints.eased
    except FastportError:
        return found.weights, constraints.eased


def _nearest(
    weights: Array, inputs: DecisionInputs, engine: Callable[[], Engine], within: Constraints
) -> Array:
    return Assembled(within.rules, within.restrictions, engine).nearest(weights, inputs).weights
