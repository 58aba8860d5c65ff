"""From the inputs of one period and a `Tradeoff` to a decision, by a run of separable programs."""

import math
from functools import partial
from typing import Any

import numpy as np

from fastport.core.checks import Array
from fastport.costs.rates import Rates
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import Limit
from fastport.optimization.decision import Decision
from fastport.optimization.multipliers import Condition, MultiplierSearch, Tradeoff
from fastport.optimization.separable_form import SeparableLimits, with_covariance
from fastport.risk.active import Active
from fastport.risk.measure import Minimisable
from fastport.solvers.separable import SeparableSolution, SeparableSolver
from fastport.solvers.separable_program import SeparableProgram

MOST_CONDITIONS = 3


def centre_of(measure: Minimisable, inputs: DecisionInputs) -> Array | None:
    return measure.weights_on(inputs.constraints.assets) if isinstance(measure, Active) else None


def excess_means(inputs: DecisionInputs) -> Array:
    """Over the interest that cash would earn."""
    mean = inputs.outlooks[0].forecast.mean()
    return mean - inputs.interest * inputs.constraints.funded if inputs.interest else mean


def cap_of(limit: Limit, inputs: DecisionInputs, level: float, position: int = -1) -> Condition | None:
    """If the limit is on a variance or a volatility."""
    price = limit.price or math.inf
    if limit.benchmark is not None:
        return Condition("cap", limit.benchmark, level, price, 0.5, position)
    if limit.risk is None or limit.risk.term() not in ("variance", "active variance"):
        return None
    return Condition("cap", centre_of(limit.risk, inputs), level, price, limit.risk.degree / 2.0, position)


def goal_of_limit(limit: Limit, inputs: DecisionInputs) -> Tradeoff | None:
    """That of coming nearest to a limit that needs a forecast: a cap, or an objective's floor."""
    first, *rivals = inputs.outlooks
    if rivals or first.shorts is not None or first.shape is not None:
        return None
    if limit.lower > -math.inf:
        plain = inputs.rates is None or inputs.rates.fixed is None
        return Tradeoff(excess_means(inputs), inputs.rates, 1.0) if plain else None
    cap = cap_of(limit, inputs, limit.upper)
    return cap and Tradeoff(aversion=1.0, centre=cap.centre)


class TradeoffSearch:
    """Solves goal after goal, each from the last one's prices and multipliers."""

    def __init__(self, solver: str, route: str = "separable") -> None:
        self._solver, self._route = SeparableSolver(solver), route
        self._limits: SeparableLimits | None = None
        self._rates: tuple[Rates | None, Array | None] = None, None
        self._multipliers: list[float | None] = []

    def solve(self, inputs: DecisionInputs, goal: Tradeoff) -> Decision | None:
        """None if the problem is not separable. The prices are in the goal's unit."""
        limits = self._limits
        if limits is None or limits.constraints is not inputs.constraints or limits.exempt != inputs.exempt:
            self._limits = limits = SeparableLimits(inputs.constraints, inputs.exempt)
        caps = [cap_of(one, inputs, inputs.constraints.ends.item(1, at), at) for one, at in limits.risks]
        conditions = [*goal.conditions, *filter(None, caps)]
        if not (limits.complete and all(caps)) or inputs.from_budget or len(conditions) > MOST_CONDITIONS:
            return None
        program = limits.program(inputs.held)
        if goal.aversion or conditions:
            if len(inputs.outlooks) != 1 or any(one.kind == "cap" and one.level <= 0.0 for one in conditions):
                return None
            program = with_covariance(program, inputs.outlooks[0].forecast)
        program = program._replace(
            linear=program.linear if goal.mean is None else -goal.mean,
            rates=program.rates if goal.rates is None else self._stacked(goal.rates),
        )
        if len(self._multipliers) != len(conditions):
            self._multipliers = [None] * len(conditions)
        run = MultiplierSearch(self._solver, program, goal, conditions, self._multipliers)
        try:
            gap = run.search(0) + run.found.gap
        except Exception:
            self._multipliers = []
            raise
        # The prices outlive the call, so they keep no covariance.
        found, program = run.found, run.program._replace(loadings=np.zeros(0), cov=None)
        prices = partial(_prices, limits, program, found, run.prices())
        return Decision(found.weights.copy(), found.solver, gap, self._route, 1.0, prices, inputs.target)

    def _stacked(self, rates: Rates) -> Array:
        last, stacked = self._rates
        if stacked is None or last is not rates:
            stacked = np.zeros((5, len(rates.buy)))
            for row, values in zip(stacked, rates, strict=False):
                row[:] = 0.0 if values is None else values
            self._rates = rates, stacked
        return stacked


def _prices(
    limits: SeparableLimits, program: SeparableProgram, found: SeparableSolution, more: list[Any], _: float
) -> Array:
    prices = limits.prices(program, found)
    for side, position, price in more:
        prices[side, position] = price
    return prices
