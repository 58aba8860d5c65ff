"""The greatest ratio of a concave reward to a convex risk, by Dinkelbach's method.

At a price of risk, the best ``reward - price * risk`` has a ratio above that price unless no portfolio has.
So each answer's ratio is the next price. Over rivals, each is weighed by its last risk (Crouzeix and others).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.forecasts.distributions import Distribution, Given, variances_of
from fastport.modeling.affine import Affine
from fastport.modeling.curves import spread_of
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.period import PeriodVariables
from fastport.optimization.decision import Decision, outcomes
from fastport.optimization.general import Minimizer, extremes, within_boxes
from fastport.optimization.objectives import MaxRatio, Objective
from fastport.optimization.settings import Settings
from fastport.risk.active import Active

MOST_PRICES = 60


class NoRewardError(Exception):
    """Gives the greatest reward."""


class NoRiskError(Exception):
    """Gives weights that have no risk."""


def rewards_of(objective: Objective) -> tuple[Callable[[Distribution], Array], float]:
    """What gives each asset's reward, and the rate that is taken off a portfolio's."""
    if isinstance(objective, MaxRatio):
        return lambda forecast: forecast.mean(), objective.risk_free
    return lambda forecast: np.sqrt(np.maximum(variances_of(forecast), 0.0)), 0.0


def _spread(inputs: DecisionInputs) -> float:
    forecasts = [outlook.forecast for outlook in inputs.outlooks]
    return max(spread_of(one.cov()) if isinstance(one, Given) else one.magnitude() for one in forecasts)


def _lost(objective: Objective, reward: Any, priced: bool, portfolio: PeriodVariables) -> Affine:
    """The inputs' `goal` has the price, and then the share of each rival. Without a reward it is the risk."""
    losses, parameter = [], portfolio.builder.parameter
    for k, returns in enumerate(rivals := portfolio.rivals(objective.is_net)):
        loss = returns.risk(objective.measure, True) if reward is None else -reward(returns)
        if priced:
            loss += returns.risk(objective.measure, True) * parameter(lambda inputs: inputs.goal[0])
        if priced and len(rivals) > 1:
            loss *= parameter(partial(lambda k, inputs: inputs.goal[1][k], k))
        losses.append(loss)
    return portfolio.greatest(losses)


class Dinkelbach:
    """`reward` takes a `PeriodReturn` or an `Outcome`. `ratio` is that of the last answer."""

    def __init__(self, objective: Objective, settings: Settings, reward: Callable[[Any], Any]) -> None:
        self._objective, self._reward, self.ratio = objective, reward, 0.0
        self._safest, self._boldest, self._priced = (
            Minimizer(partial(_lost, objective, *kind), settings, "dinkelbach")
            for kind in ((None, False), (reward, False), (reward, True))
        )
        self._last: Decision | None = None  # gives the first price

    def greatest(self, inputs: DecisionInputs) -> Decision:
        return within_boxes(self._iterate, inputs if self._objective.is_net else inputs.outside_budget())

    def require_risk(self, inputs: DecisionInputs) -> None:
        """Raise if the safest portfolio has none."""
        safest = self._safest.solve(inputs.outside_budget())
        _require_risk(self._weighed(inputs, safest.weights, 1.0)[1], safest, _spread(inputs))

    def _weighed(self, inputs: DecisionInputs, weights: Array, kept: float) -> tuple[Array, Array]:
        """The rewards, and the risks or their roots."""
        each = outcomes(inputs if self._objective.is_net else inputs.gross(), weights, kept)
        risk = self._objective.measure
        risks = np.array([one.risk(risk) for one in each])
        return np.array([self._reward(one) for one in each]), risks if risk.degree == 1 else np.sqrt(risks)

    def _iterate(self, inputs: DecisionInputs) -> Decision:
        unit, last, spread = inputs.constraints.unit, self._last, _spread(inputs)
        first = (inputs.constraints.even * unit, 1.0) if last is None else (last.weights, last.kept)
        (rewards, risks), shares = self._weighed(inputs, *first), np.ones(len(inputs.outlooks))
        usable = risks.min() > max(1e-3 * spread * unit, 1e-300)
        price = max(float(np.min(rewards / risks)), 0.0) if usable else 0.0
        best, earned, settled = None, 0.0, False
        for _ in range(MOST_PRICES):
            thorough = settled  # a local search looks around before it ends
            minimizer = self._priced if price else self._boldest
            found = minimizer.minimise(inputs._replace(goal=(price, shares)), thorough)
            rewards, risks = self._weighed(inputs, found.weights, found.kept)
            value, scale = minimizer.reached()
            least, size = float(np.min(rewards)), scale * max(1.0, np.abs(found.weights).max() / unit)
            gain, noise = -value / size, 1e-12 if found.solver in ("simplex", "active_set") else 1e-8
            settled = best is not None and gain <= noise + np.nan_to_num(found.gap)
            if best is not None and settled:
                if found.solver == "local" and not thorough:
                    continue
                # The last answer is the closer, unless it only slid along a ray on which the ratio is level.
                self._last, self.ratio = found if abs(least - earned) <= 1e-3 * earned else best, price
                per_risk = 1.0 / (float(np.max(risks)) or math.inf)
                prices = found.prices and partial(scaled, found.prices, per_risk)
                return self._last._replace(gap=found.gap + max(gain, 0.0), prices=prices)
            if least <= noise * size:
                if not price:
                    raise NoRewardError(least)
                if best is not None:  # it gains by a risk below 0, and on the way there the ratio is infinite
                    raise NoRiskError(found.weights)
                price = 0.0
                continue
            _require_risk(risks, found, spread)
            best, earned = found, least
            price = float(np.min(rewards / np.maximum(risks, 1e-9 * risks.max())))
            shares = risks.max() / np.maximum(risks, 1e-3 * risks.max())
        raise SolverError(f"The ratio was still rising after {MOST_PRICES} steps. Give tighter Bounds.")


def scaled(prices: Callable[[float], Array], factor: float, risk: float) -> Array:
    return prices(risk) * factor


def _require_risk(risks: Array, found: Decision, spread: float) -> None:
    if risks.max() <= 1e-7 * spread * np.abs(found.weights).max():
        raise NoRiskError(found.weights)


class GreatestRatio:
    """`MaxRatio` or `MaxDiversification`, with errors in their terms."""

    def __init__(self, objective: Objective, settings: Settings) -> None:
        self._objective, (rewards, rate) = objective, rewards_of(objective)

        def reward(returns: Any) -> Any:
            if objective.is_net:
                return objective.measure.relative(returns).gain - rate
            return returns.weighted(rewards)

        self._dinkelbach = Dinkelbach(objective, settings, reward)

    def solve(self, inputs: DecisionInputs) -> Decision:
        if not self._objective.is_net:
            inputs.only().mean()  # which refuses rivals
        try:
            return self._dinkelbach.greatest(inputs)
        except (NoRewardError, NoRiskError) as error:
            raise without_ratio(self._objective, error, inputs.constraints.assets) from None


def without_ratio(objective: Objective, error: NoRewardError | NoRiskError, assets: Assets) -> FastportError:
    """The error in the terms of `MaxRatio` or `MaxDiversification`."""
    if isinstance(error, NoRiskError):
        return UnboundedError(
            f"{objective!r} has no greatest value: a portfolio ({extremes(error.args[0], assets)}) gains at "
            "a risk of 0 or less. Drop riskless assets, or pass more scenarios than assets."
        )
    if not isinstance(objective, MaxRatio):
        return InfeasibleError(
            "MaxDiversification needs long positions in assets that have a variance, and the rules allow "
            "none. Loosen them."
        )
    if isinstance(objective.risk, Active):
        return InfeasibleError(
            "No portfolio beats the benchmark: the greatest expected return beyond it that the constraints "
            f"allow is {error.args[0]:.6g}. Loosen them, or use fp.MinRisk."
        )
    return InfeasibleError(
        "No portfolio beats the risk-free rate: the greatest expected return that the constraints allow is "
        f"{error.args[0] + objective.risk_free:.6g}, and risk_free={objective.risk_free:.6g}. Both are per "
        "period. Lower the rate, or use fp.MinRisk."
    )
