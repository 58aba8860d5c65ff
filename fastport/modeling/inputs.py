"""All that one decision for one period is made from."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.costs.rates import Rates, Trades
from fastport.forecasts.distributions import Distribution, Rivals
from fastport.modeling.limits import ConstraintSet


class Outlook(NamedTuple):
    """A forecast whose mean may be worse, by ``shorts @ max(-w, 0) + sqrt(w' shape w)``."""

    forecast: Distribution
    shorts: Array | None = None
    shape: Array | None = None

    def worst_mean(self, weights: Array) -> Array:
        mean = self.forecast.mean()
        if self.shorts is not None:
            mean = mean + self.shorts * (weights < 0.0)
        if self.shape is not None and (square := weights @ self.shape @ weights) > 0.0:
            mean = mean - self.shape @ weights / math.sqrt(square)
        return mean

    def doubt(self, weights: Array) -> float:
        """What the worst mean adds to their expected return."""
        if self.shorts is None and self.shape is None:
            return 0.0
        return float(np.subtract(self.worst_mean(weights), self.forecast.mean()) @ weights)


class DecisionInputs(NamedTuple):
    """There is an outlook for each rival forecast. Cash earns `interest`.

    `exempt` lifts the limits on trades. `shift` is how many scenarios have left since the last decision.
    `target` is the objective's floor or cap. A route sets the rest: the largest size of a weight over its
    unit (`box`), the wealth `kept` after costs or None for 1 less the costs, and what its `goal` reads.
    """

    outlooks: Sequence[Outlook]
    constraints: ConstraintSet
    held: Array | None = None
    rates: Rates | None = None
    interest: float = 0.0
    exempt: bool = False
    shift: int = 0
    target: float | None = None
    box: float = math.inf
    kept: float | None = 1.0
    goal: Any = None

    @property
    def from_budget(self) -> bool:
        """Whether costs are taken out of what can be invested."""
        return self.rates is not None and self.rates.from_budget

    def outside_budget(self) -> "DecisionInputs":
        """With no cost taken out of what can be invested."""
        if self.rates is None or not self.from_budget:
            return self
        return self._replace(rates=self.rates._replace(from_budget=False))

    def gross(self) -> "DecisionInputs":
        """For an objective that sees neither costs, nor interest, nor doubt about the mean."""
        outlooks = [Outlook(one.forecast) for one in self.outlooks]
        return self._replace(outlooks=outlooks, rates=None, interest=0.0)

    def cost(self, amounts: Array) -> float:
        if self.rates is None or self.held is None:
            return 0.0
        return float(self.rates.cost(Trades(amounts, np.subtract(amounts, self.held))))

    def only(self) -> Distribution:
        """The forecast, for a caller that has no use for rivals."""
        forecasts = [outlook.forecast for outlook in self.outlooks]
        return forecasts[0] if len(forecasts) == 1 else Rivals(forecasts)
