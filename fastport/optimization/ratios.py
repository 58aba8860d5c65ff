"""The greatest ratio of a concave reward to a convex risk, by Dinkelbach's method.

At a price of risk, the best ``reward - price * risk`` has a ratio above that price unless no portfolio has.
So each answer's ratio is the next price. Over rivals, each is weighed by its last risk (Crouzeix and others).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import SolverError
from fastport.forecasts.distributions import Given
from fastport.modeling.builder import Affine
from fastport.optimization.assembled import Assembled
from fastport.optimization.book import Book
from fastport.optimization.inputs import Decision, DecisionInputs
from fastport.risk.curves import spread_of
from fastport.risk.measure import Minimisable

MOST_PRICES = 60


class Reward(NamedTuple):
    """As a form in each outlook; and as numbers, from the weights and their expected returns."""

    form: Callable[[Book, int], Affine]
    values: Callable[[Array, Array], Array | float]


class NoRewardError(Exception):
    def __init__(self, most: float) -> None:
        self.most = most


class NoRiskError(Exception):
    def __init__(self, weights: Array) -> None:
        self.weights = weights


def _spread(inputs: DecisionInputs) -> float:
    forecasts = [outlook.forecast for outlook in inputs.outlooks]
    return max(spread_of(one.cov()) if isinstance(one, Given) else one.magnitude() for one in forecasts)


def _require_risk(risks: Array, found: Decision, spread: float) -> None:
    if risks.max() <= 1e-7 * spread * np.abs(found.weights).max():
        raise NoRiskError(found.weights)


class Ratios:
    def __init__(self, assembled: Assembled, risk: Minimisable) -> None:
        self._assembled, self._risk = assembled, risk
        self._last = Decision(assembled.rules.even * assembled.rules.unit, "", 0.0)  # gives the first price

    def greatest(self, reward: Reward, inputs: DecisionInputs) -> Decision:
        return self._assembled.within_boxes(partial(self._climb, reward, inputs), level_is_enough=False)

    def require_risk(self, inputs: DecisionInputs) -> None:
        """Raise if the safest portfolio has none."""

        def risk(book: Book) -> Affine:
            return book.assembly.greatest([book.risk(self._risk, k, root=True) for k in book.each])

        safest = self._assembled.solve("safest", risk, inputs)
        _require_risk(self._weighed(inputs, safest)[1], safest, _spread(inputs))

    def _goal(self, reward: Reward, price: float, shares: Array, book: Book) -> Affine:
        losses = [-reward.form(book, k) for k in book.each]
        if price:
            losses = [loss + book.risk(self._risk, k, root=True) * price for k, loss in enumerate(losses)]
        return book.assembly.greatest([loss * share for loss, share in zip(losses, shares, strict=True)])

    def _weighed(self, inputs: DecisionInputs, found: Decision) -> tuple[Array, Array]:
        """The expected returns, and the risks or their roots."""
        risks, gains, _, _ = inputs.figures(self._risk, found)
        return np.array(gains), np.array(risks) if self._risk.degree == 1 else np.sqrt(risks)

    def _climb(self, reward: Reward, inputs: DecisionInputs) -> Decision:
        assembled, shares = self._assembled, np.ones(len(inputs.outlooks))
        spread, (gains, risks) = _spread(inputs), self._weighed(inputs, self._last)
        rewards = reward.values(self._last.weights, gains)
        usable = risks.min() > max(1e-3 * spread * assembled.rules.unit, 1e-300)
        price = max(float(np.min(rewards / risks)), 0.0) if usable else 0.0
        best, earned, settled = None, 0.0, False
        for _ in range(MOST_PRICES):
            assembled.thorough = settled  # a local search looks around before it ends
            try:
                goal = partial(self._goal, reward, price, shares)
                found = assembled.minimise("ratio" if price else "reward", goal, inputs)
            finally:
                thorough, assembled.thorough = assembled.thorough, True
            gains, risks = self._weighed(inputs, found)
            rewards = reward.values(found.weights, gains)
            least, largest = float(np.min(rewards)), np.abs(found.weights).max()
            value, scale = assembled.reached()
            size = scale * max(1.0, largest / assembled.rules.unit)
            gain = -value / size
            noise = 1e-12 if found.solver in ("simplex", "active_set") else 1e-8
            settled = best is not None and gain <= noise + np.nan_to_num(found.gap)
            if best is not None and settled:
                if found.solver == "local" and not thorough:
                    continue
                # The last answer is the closer, unless it only slid along a ray on which the ratio is level.
                self._last = found if abs(least - earned) <= 1e-3 * earned else best
                return self._last._replace(gap=found.gap + max(gain, 0.0), route="dinkelbach")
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
