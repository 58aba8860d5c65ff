"""The separable route: mean and variance, with one variable for each asset whatever its costs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import SolverError, UnboundedError
from fastport.modeling.inputs import DecisionInputs
from fastport.optimization.decision import Decision
from fastport.optimization.fractional import NoRewardError, NoRiskError, rewards_of, without_ratio
from fastport.optimization.general import EndlessError
from fastport.optimization.multipliers import Condition, NoMultiplierError, RisklessGainError, Tradeoff
from fastport.optimization.objectives import MaxReturn, MaxUtility, MinRisk, Objective
from fastport.optimization.settings import Settings
from fastport.optimization.tradeoff import (
    TradeoffSearch,
    centre_of,
    excess_means,
)
from fastport.solvers.separable import MOST_NARROW, EndlessWeightsError

MOST_PASSED_ON = 500  # assets, of a problem that fails for no reason of its own


class SeparableRoute:
    """A small problem that it cannot solve is passed on, since the next route copes with more corners."""

    def __init__(self, objective: Objective, settings: Settings) -> None:
        self._objective, self._search = objective, TradeoffSearch(settings.solver)
        self._centre: list[Array | None] = []  # once it is known

    def solve(self, inputs: DecisionInputs) -> Decision | None:
        objective, assets = self._objective, inputs.constraints.assets
        inputs = inputs if objective.is_net else inputs.gross()
        goal, slope = self._goal(inputs)
        try:
            found = self._search.solve(inputs, goal)
        except RisklessGainError as error:
            raise without_ratio(objective, NoRiskError(*error.args), assets) from None
        except (EndlessWeightsError, SolverError) as error:
            if isinstance(error, NoMultiplierError) and error.too_low and error.condition.kind == "ratio":
                self._require_size(error.weights, inputs)
            unreached = isinstance(error, NoMultiplierError) and error.condition.kind != "root"
            has_reason = unreached or isinstance(error, EndlessWeightsError)
            if assets.count <= (MOST_NARROW if has_reason else MOST_PASSED_ON):
                return None
            if isinstance(error, EndlessWeightsError):
                raise EndlessError(error.weights) from None
            if isinstance(error, NoMultiplierError) and error.condition.kind == "ratio" and not error.too_low:
                raise without_ratio(objective, NoRewardError(error.gain), assets) from None
            raise SolverError(*error.args) from None
        if found is not None and objective.goal == "ratio":
            self._require_size(found.weights, inputs)
        if found is None or found.prices is None or slope is None:
            return found
        return found._replace(prices=partial(_rescaled, found.prices, slope))

    def _require_size(self, weights: Array, inputs: DecisionInputs) -> None:
        (centre,), rates = self._centre, inputs.rates
        if rates is None or (rates.impact is None and rates.root_impact is None):
            return
        if np.abs(weights if centre is None else weights - centre).max() < 1e-6 * inputs.constraints.unit:
            raise UnboundedError(
                f"{self._objective!r} has no greatest value: impact costs least on the smallest trades, so "
                f"the ratio rises as the portfolio nears {'cash' if centre is None else 'the benchmark'}. "
                "Use MaxUtility, or MaxReturn with a max_risk."
            )

    def _goal(self, inputs: DecisionInputs) -> tuple[Tradeoff, Callable[[float], float] | None]:
        """And from the objective's risk, its slope by the goal, unless that is 1."""
        objective, target, power = self._objective, inputs.target, self._objective.measure.degree / 2.0
        self._centre = self._centre or [centre_of(objective.measure, inputs)]
        (centre,), mean = self._centre, excess_means(inputs)
        if isinstance(objective, MaxReturn):
            cap = () if target is None else (Condition("cap", centre, target, power=power),)
            return Tradeoff(mean, inputs.rates, 1.0, conditions=cap), None
        if isinstance(objective, MaxUtility):
            return _with_risk(Tradeoff(mean, inputs.rates, 1.0), objective.aversion, power, centre), None
        if isinstance(objective, MinRisk):
            floor = () if target is None else (Condition("floor", level=target - inputs.interest),)
            goal = Tradeoff(mean, inputs.rates, 0.0, objective.cost_aversion, conditions=floor)
            summed = "soft constraint" in inputs.constraints.terms or (
                objective.cost_aversion and inputs.rates
            )
            if summed or power == 1.0:
                return _with_risk(goal, 1.0, power, centre), None
            return _with_risk(goal, 1.0, 1.0, centre), lambda risk: 0.5 / risk if risk else 0.0
        rewards, rate = rewards_of(objective)
        mean = mean if objective.is_net else rewards(inputs.only())
        level = rate - inputs.interest if centre is None else float(mean @ centre)
        goal = Tradeoff(mean, inputs.rates, 1.0, conditions=(Condition("ratio", centre, level),))
        return goal, lambda risk: risk ** (-0.5 / power)


def _with_risk(goal: Tradeoff, aversion: float, power: float, centre: Array | None) -> Tradeoff:
    """Plus `aversion` times the variance to this power."""
    if power == 1.0 or not aversion:
        return goal._replace(aversion=aversion, centre=centre)
    return goal._replace(conditions=(Condition("root", centre, price=aversion), *goal.conditions))


def _rescaled(prices: Callable[[float], Array], slope: Callable[[float], float], risk: float) -> Array:
    return prices(risk) * slope(risk)
