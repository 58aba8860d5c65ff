"""Limits around assets that cannot be traded, and the least easing of those that are then out of reach."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastport.core.checks import Array
from fastport.core.errors import FastportError
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import FREE, ConstraintSet, Limit
from fastport.modeling.portfolio import Portfolio
from fastport.optimization.conflicts import excess_of, least_breach, values_of
from fastport.optimization.decision import Decision
from fastport.optimization.projection import Projection
from fastport.optimization.settings import Settings

ROUNDING = 1e-11  # of a weight
ROOM = 1e-9  # beyond the least easing of a limit that is not linear, so that a solver has somewhere to stand


class Untradable(NamedTuple):
    """`fixed` is true for those of a problem's assets that stay at their weight in `held`.

    `beside` has a weight for every asset of the run: those that are held, and are not in the problem.
    """

    fixed: NDArray[np.bool_]
    held: Array
    beside: Array


class Easing(NamedTuple):
    """A limit, and how far it has been moved."""

    limit: Limit
    amount: float


class Eased(NamedTuple):
    """Constraints that can hold, what was eased for that, and a portfolio that keeps them."""

    constraints: ConstraintSet
    easings: tuple[Easing, ...]
    found: Decision


def all_eased(constraints: ConstraintSet) -> tuple[Easing, ...]:
    """For a decision that can trade nothing."""
    return tuple(Easing(limit, 0.0) for limit in constraints.limits)


def allows(constraints: ConstraintSet, weights: Array, held: Array) -> bool:
    """Whether they keep the hard limits that need no forecast."""
    measured = constraints.measured(Portfolio(weights, weights - held))
    return all(
        one.price or ((ends[0] - ROOM <= at) & (at <= ends[1] + ROOM)).all() for one, ends, at in measured
    )


def around(constraints: ConstraintSet, untradable: Untradable, everywhere: ConstraintSet) -> ConstraintSet:
    """With fixed assets at their weights, whatever their limits, and what is held beside them counted.

    `everywhere` are the same constraints on all the assets of the run.
    """
    (fixed, held, beside), ends = untradable, constraints.ends.copy()
    outside = Portfolio(beside, np.zeros_like(beside))
    for limit, span, whole in zip(constraints.limits, constraints.spans, everywhere.limits, strict=True):
        if limit.by_asset:
            np.copyto(ends[:, span], FREE if span.start else held, where=fixed)
        elif limit.on != "risk":
            ends[:, span] -= whole.value(outside)
    constraints = constraints.with_ends(ends)
    constraints.fixed = fixed
    return constraints


def eased(inputs: DecisionInputs, settings: Settings, risks: bool = False) -> Eased:
    """Each of the inputs' limits in turn is eased by the least that lets it hold beside those before it.

    The bounds on how large a position may be always hold. Then come the budget, the bounds on how small, the
    other limits on holdings, the least that must be invested, the limits on trades, and with `risks` those
    on risk.
    """
    given, search = inputs.constraints, _EasingSearch(inputs.outside_budget(), settings)

    def add(test: Callable[[Limit, slice], object], *sides: tuple[int, ...]) -> None:
        for limit, span in given.active():
            for own in sides if limit.price is None and test(limit, span) else ():
                search.add(limit, span, own)

    def is_floor(limit: Limit, span: slice) -> bool:  # which only leaves cash idle
        return limit.role == "budget" and bool(given.ends[0, span.start] > 0.0)

    add(lambda limit, _: limit.role == "budget", (1,))
    add(lambda limit, span: limit.role == "budget" and not is_floor(limit, span), (0,))
    add(lambda _, span: not span.start, (0, 1))
    add(lambda limit, span: span.start and limit.is_linear and limit.role != "budget", (1,), (0,))
    add(lambda limit, _: limit.on == "weights" and not limit.is_linear, (0, 1))
    add(is_floor, (0,))
    add(lambda limit, _: limit.on == "trades" and not inputs.exempt, (0, 1))
    add(lambda limit, _: limit.on == "risk" and risks, (0, 1))
    within = given.with_ends(np.where(search.added, search.ends, given.ends))
    return Eased(within, tuple(search.easings), search.found)


class _EasingSearch:
    """The `ends` that have been `added` so far, and a portfolio that keeps them."""

    def __init__(self, inputs: DecisionInputs, settings: Settings) -> None:
        self._inputs, self._settings, given = inputs, settings, inputs.constraints
        self.ends, n = FREE.repeat(given.ends.shape[1], axis=1), len(given.lower)
        self.added, self.easings = np.zeros(given.ends.shape, bool), list[Easing]()
        widest = np.minimum(given.lower, 0.0), np.maximum(given.upper, 0.0)
        self.ends[:, :n] = widest if given.fixed is None else np.where(given.fixed, given.ends[:, :n], widest)
        start = given.even * given.unit if inputs.held is None else inputs.held
        self.found = Decision(np.clip(start, *self.ends[:, :n]), "formula", 0.0, "formula")

    def add(self, limit: Limit, span: slice, sides: tuple[int, ...]) -> None:
        """Its ends on these `sides`, of which 1 is the upper."""
        given, own, chosen = self._inputs.constraints, self.ends[:, span], np.isin([[0], [1]], sides)
        wanted = np.where(chosen & (given.ends[:, span] != own), given.ends[:, span], FREE)
        trial, exact = given.stated(limit, wanted), limit.is_linear or limit.by_asset
        if (amount := excess_of(trial, self._inputs, self.found)) > ROUNDING * (limit.on != "risk"):
            inputs = self._inputs._replace(constraints=given.with_ends(self.ends.copy()))
            amount, self.found = least_breach([trial], inputs, self._settings, limit.by_asset)
            amount = excess_of(trial, inputs, self.found) if exact else amount
        if amount > ROUNDING * (limit.on != "risk"):
            self.easings.append(Easing(trial if limit.on == "risk" else limit, amount))
            if limit.by_asset:
                values = values_of(limit, self._inputs, self.found)[0]
                wanted = np.array([np.minimum(wanted[0], values), np.maximum(wanted[1], values)])
            else:
                amount = amount * (1.0 + 1e-7) if limit.on == "risk" else amount + ROOM * (not exact)
                wanted += [[-amount], [amount]]
            if sides == (0,) or (sides == (1,) and limit.lower == limit.upper):  # nothing is beyond it
                own[:], self.added[:, span] = wanted[sides[0]], True
        np.copyto(own, wanted, where=np.isfinite(wanted) & ~self.added[:, span])
        self.added[:, span] |= chosen


def nearest_smoothed(
    smoothed: Array, latest: Array, inputs: DecisionInputs, settings: Settings
) -> tuple[Array, tuple[Easing, ...]]:
    """The portfolio nearest to a mean of targets that keeps the constraints, as the `latest` target does.

    If it can, it only hastens or delays each asset's way from its holding to that target.
    """
    assert inputs.held is not None
    constraints, projection, n = inputs.constraints, Projection(settings.with_solver("auto")), len(latest)
    if allows(constraints, smoothed, inputs.held):
        return smoothed, ()
    way, ends = np.clip([inputs.held, smoothed, latest], *constraints.ends[:, :n]), constraints.ends.copy()
    ends[:, :n] = way.min(axis=0), way.max(axis=0)
    try:
        return projection.of(smoothed, inputs._replace(constraints=constraints.with_ends(ends))).weights, ()
    except FastportError:
        constraints, easings, found = eased(inputs, settings)
    try:
        return projection.of(smoothed, inputs._replace(constraints=constraints)).weights, easings
    except FastportError:
        return found.weights, easings
