"""Why no portfolio keeps the constraints: a set of them in conflict, from which none can be dropped."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from fastport.core.checks import Array, listed
from fastport.core.errors import FastportError, InfeasibleError
from fastport.modeling.affine import Affine
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import Constraint, ConstraintSet, Limit
from fastport.modeling.period import PeriodVariables
from fastport.modeling.portfolio import Portfolio
from fastport.optimization.constraints import FULLY_INVESTED, LONG_ONLY, UP_TO_FULLY_INVESTED, Bounds, Budget
from fastport.optimization.decision import Decision, outcomes
from fastport.optimization.general import Minimizer
from fastport.optimization.multipliers import Tradeoff
from fastport.optimization.settings import Settings
from fastport.optimization.tradeoff import TradeoffSearch, goal_of_limit
from fastport.solvers.diagnosis import conflict
from fastport.solvers.separable import MOST_NARROW

MOST_FILTERED = 200  # each constraint takes a solve or two to clear
MOST_NAMED = 50
MOST_EASINGS = 30
DEFAULTS = (
    (LONG_ONLY, "the long-only default"),
    (FULLY_INVESTED, "the default Budget(1.0)"),
    (UP_TO_FULLY_INVESTED, "the default Budget(lower=0.0, upper=1.0)"),
)


def values_of(limit: Limit, inputs: DecisionInputs, decision: Decision) -> Array:
    """A row for each rival, if it is on risk."""
    weights, kept = decision.weights, decision.kept
    if limit.on == "risk":
        return np.array([[limit.value(one)] for one in outcomes(inputs, weights, kept)])
    trades = weights if inputs.held is None else weights * kept - inputs.held
    return np.reshape(limit.value(Portfolio(weights, trades)), (1, -1))


def excess_of(limit: Limit, inputs: DecisionInputs, decision: Decision) -> float:
    """The most by which a decision passes the limit's ends."""
    values = values_of(limit, inputs, decision)
    return float(np.maximum(limit.lower - values, values - limit.upper).max())


def least_breach(
    limits: list[Limit], inputs: DecisionInputs, settings: Settings, in_sum: bool = False
) -> tuple[float, Decision]:
    """The portfolio within the inputs' constraints whose largest breach of these is least, and that breach.

    With `in_sum` their sum comes first. A breach that is within the solver's error is 0.
    """
    first = len(inputs.constraints.limits)
    if inputs.constraints.assets.count > MOST_NARROW and (wide := _least_wide_breach(limits, inputs, in_sum)):
        return wide

    def goal(portfolio: PeriodVariables) -> Affine:
        parts = [part[0] for k in range(len(limits)) for part in portfolio.breach(first + k, True)]
        if not parts:
            return Affine.of(0.0)
        most = portfolio.builder.variable(lower=0.0) * portfolio.builder.size(parts)
        for part in parts:
            portfolio.limit(part - most)
        return sum((part.sum() for part in parts), most * 1e-3) if in_sum else most

    soft = (replace(one, price=1.0) for one in limits)
    inputs = inputs._replace(constraints=inputs.constraints.including(*soft))
    minimizer = Minimizer(goal, settings.with_solver("auto"))
    found = minimizer.solve(inputs)
    (value, scale), noise = minimizer.reached(), 1e-8 if found.solver in ("cvxopt", "local") else 1e-10
    return max(excess_of(one, inputs, found) for one in limits) if value > noise * scale else 0.0, found


def _least_wide_breach(
    limits: list[Limit], inputs: DecisionInputs, in_sum: bool
) -> tuple[float, Decision] | None:
    """As a separable program, if it is one. The least sum is convex in how far all the ends are eased."""
    constraints, search, eased = inputs.constraints, TradeoffSearch("auto"), 0.0
    if any(one.on == "risk" for one in limits):
        goal = goal_of_limit(own := limits[0], inputs) if len(limits) == 1 else None
        if goal is None or (found := search.solve(inputs, goal)) is None:
            return None
        amount = excess_of(own, inputs, found)
        return amount if amount > 1e-9 * min(abs(own.lower), own.upper) else 0.0, found
    for _ in range(MOST_EASINGS):
        soft = [replace(one, price=1.0, lower=one.lower - eased, upper=one.upper + eased) for one in limits]
        found = search.solve(inputs._replace(constraints=constraints.including(*soft)), Tradeoff())
        if found is None or found.prices is None:
            return None
        values = [(one, values_of(one, inputs, found)) for one in soft]
        total = sum(float(np.fmax(np.fmax(one.lower - at, at - one.upper), 0.0).sum()) for one, at in values)
        holds = total <= 1e-11 * constraints.unit
        if holds or in_sum or (len(limits) == 1 and not limits[0].by_asset):
            return 0.0 if holds and not eased else max(excess_of(one, inputs, found) for one in limits), found
        eased += total / max(found.prices(0.0)[:, constraints.ends.shape[1] :].sum(), 1.0)
    return None


def _irreducible(
    items: list[Constraint], in_conflict: Callable[[list[Constraint]], object]
) -> list[Constraint]:
    """Drop whatever can be dropped, in ever shorter runs."""
    run = max(len(items) // 2, 1) if len(items) <= MOST_FILTERED else 0
    while run:
        start = 0
        while start < len(items):
            if in_conflict(fewer := items[:start] + items[start + run :]):
                items = fewer
            else:
                start += run
        run //= 2
    return items


def verdict(rules: Iterable[Constraint]) -> str:
    ordered = sorted(rules, key=lambda rule: (not isinstance(rule, Bounds), not isinstance(rule, Budget)))
    names = [next((name for one, name in DEFAULTS if one is rule), repr(rule)) for rule in ordered]
    names = list(dict.fromkeys(names))
    return f"{listed(names, MOST_NAMED)} cannot hold{' together' * (len(names) > 1)}"


def _sources(limits: Iterable[Limit]) -> list[Constraint]:
    return list({id(one.source): one.source for one in limits}.values())


def linear_conflict(constraints: ConstraintSet) -> InfeasibleError | None:
    n, bounds = constraints.assets.count, constraints.bounds
    if (found := conflict(constraints.polyhedron(n))) is None:
        return None
    blamed = [
        next(
            (one for one in reversed(bounds) if getattr(one, side)[j] == getattr(constraints, side)[j]),
            bounds[0],
        )
        for side in ("upper", "lower")
        for j in getattr(found, side)
    ]
    rules = _sources([*blamed, *(constraints.limits[1 + row] for row in found.rows)])
    if len(found.rows) and len(rules) <= MOST_FILTERED:
        rules = [one for one in rules if one is not LONG_ONLY] + [LONG_ONLY]  # with it, fewer may do
        rules = _irreducible(rules, lambda some: conflict(constraints.only(some).polyhedron(n)))
    amount = (conflict(constraints.only(rules).polyhedron(n)) or found).amount * constraints.unit
    about = "" if len(found.rows) else f" for {constraints.assets.name(int(found.lower[0]))}"
    cure = "Loosen the limits by that much in all."
    if (whole := found.amount * constraints.unit) > amount * (1.0 + 1e-6):
        cure = f"Other rules conflict too: loosen the limits by {whole:.6g} in all."
    return InfeasibleError(f"{verdict(rules)}{about}: the shortfall is {amount:.6g} in weight. {cure}")


def conflict_in(inputs: DecisionInputs, settings: Settings) -> InfeasibleError | None:
    """After the linear constraints, add the others one at a time, until one has to give way."""
    constraints = inputs.constraints
    if found := linear_conflict(constraints):
        return found
    others = [
        constraints.stated(one, constraints.ends[:, span])
        for one, span in constraints.active()
        if not (one.is_linear or one.price or (one.on == "trades" and inputs.exempt))
    ]

    def shortfall(last: Constraint, rules: list[Constraint]) -> float:
        own = [one for one in others if one.source is last]
        try:
            return least_breach(own, inputs._replace(constraints=constraints.only(rules)), settings)[0]
        except FastportError:
            return 0.0

    *bounds, long_only = constraints.bounds
    rules = _sources([*bounds, *constraints.limits[1 : 1 + constraints.n_rows], long_only])
    for last in _sources(others):
        if whole := shortfall(last, rules):
            amount = shortfall(last, rules := _irreducible(rules, partial(shortfall, last)))
            cure = "Loosen it by that much, or loosen the others."
            if whole > amount * (1.0 + 1e-4):
                cure = f"Other rules add to that: loosen it by {whole:.6g}, or loosen them."
            return InfeasibleError(
                f"{verdict([*rules, last])}: {last.kind()} falls short by {amount:.6g}. {cure}"
            )
        rules.append(last)
    return None
