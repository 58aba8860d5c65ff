"""The greatest ratio of a concave reward to a convex risk, by Dinkelbach's method.

At a price of risk, the best ``reward - price * risk`` has a ratio above that price unless no portfolio has.
So each answer's ratio is the next price. Over rivals, each is weighed by its last risk (Crouzeix and others).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastport.core.assembly import Affine
from fastport.core.checks import Array
from fastport.core.distributions import Distribution, Given
from fastport.core.errors import SolverError
from fastport.optimization.assembled import Assembled
from fastport.optimization.book import Book
from fastport.optimization.situation import Decision, Situation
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


def _spread(forecast: Distribution) -> float:
    return spread_of(forecast.cov()) if isinstance(forecast, Given) else forecast.magnitude()


class Ratios:
    def __init__(self, assembled: Assembled, risk: Minimisable) -> None:
        self._assembled, self._risk = assembled, risk
        self._last = Decision(assembled.rules.even() * assembled.rules.unit, "", 0.0)  # gives the first price

    def greatest(self, reward: Reward, situation: Situation) -> Decision:
        return self._assembled.within_boxes(partial(self._climb, reward, situation), level_is_enough=False)

    def _goal(self, reward: Reward, price: float, shares: Array, book: Book) -> Affine:
        losses = [-reward.form(book, k) for k in book.each]
        if price:
            losses = [loss + book.risk(self._risk, k, root=True) * price for k, loss in enumerate(losses)]
        return book.assembly.greatest([loss * share for loss, share in zip(losses, shares, strict=True)])

    def _weighed(self, reward: Reward, situation: Situation, found: Decision) -> tuple[Array, Array]:
        """The rewards and the risks."""
        figures = situation.figures(self._risk, found)
        rewards, risks = np.atleast_1d(reward.values(found.weights, np.array(figures.gains))), figures.risks
        return rewards, np.array(risks) if self._risk._degree == 1 else np.sqrt(risks)

    def _climb(self, reward: Reward, situation: Situation) -> Decision:
        assembled, shares = self._assembled, np.ones(len(situation.outlooks))
        spread = max(_spread(outlook.forecast) for outlook in situation.outlooks)
        rewards, risks = self._weighed(reward, situation, self._last)
        price = (
            max(float(np.min(rewards / risks)), 0.0)
            if risks.min() > 1e-3 * spread * assembled.rules.unit
            else 0.0
        )
        best, earned, settled = None, 0.0, False
        for _ in range(MOST_PRICES):
            assembled.thorough = settled  # a local search looks around before it ends
            try:
                goal = partial(self._goal, reward, price, shares)
                found = assembled.minimise("ratio" if price else "reward", goal, situation)
            finally:
                thorough, assembled.thorough = assembled.thorough, True
            rewards, risks = self._weighed(reward, situation, found)
            least, largest = float(rewards.min()), np.abs(found.weights).max()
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
                return self._last._replace(gap=found.gap + max(gain, 0.0))
            if least <= noise * size:
                if not price:
                    raise NoRewardError(least)
                if best is not None:
                    return best
                price = 0.0
                continue
            if risks.max() <= 1e-7 * spread * largest:
                raise NoRiskError(found.weights)
            best, earned = found, least
            price = float(np.min(rewards / np.maximum(risks, 1e-9 * risks.max())))
            shares = risks.max() / np.maximum(risks, 1e-3 * risks.max())
        raise SolverError(f"The ratio was still rising after {MOST_PRICES} steps. Give tighter Bounds.")
