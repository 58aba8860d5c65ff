"""The worst loss, and entropic value at risk, which lies between it and CVaR."""

from dataclasses import dataclass

import numpy as np

from fastport._kernels import entropic, statistic, tail
from fastport.core.checks import Array, checked_confidence
from fastport.forecasts.distributions import Distribution
from fastport.modeling.builder import Affine, Position
from fastport.modeling.terms import Term
from fastport.risk.curves import Entropy
from fastport.risk.estimator import Diagnostic
from fastport.risk.measure import Direct, Minimisable, size_of
from fastport.risk.tail import tail_term


@dataclass(frozen=True)
class WorstLoss(Direct):
    """The greatest loss that has any probability."""

    _slides = True

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return entropic.Entropic(1.0)

    def roll(self, returns: Array, window: int, out: Array) -> list[Diagnostic]:
        tail.rolling(returns, window, 1.0, False, out)
        return []

    def _term(self, forecast: Distribution) -> Term:
        return tail_term(forecast, 1.0)

    def _start(self, forecast: Distribution, weights: Array) -> Array:
        return np.append(weights, -(forecast.scenarios()[0] @ weights).min() / size_of(forecast))


@dataclass(frozen=True)
class EVaR(Minimisable):
    """Entropic value at risk: the least of ``z log(E exp(loss / z) / (1 - confidence))`` over z > 0.

    It is the worst loss if that has a probability of ``1 - confidence`` or more.
    """

    confidence: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return entropic.Entropic(self.confidence)

    def _bound(self, forecast: Distribution, position: Position, root: bool) -> Affine:
        (rows, probabilities), size = forecast.scenarios(), size_of(forecast)
        least = 1.0 / len(rows) if probabilities is None else probabilities.min()
        if least >= (1.0 - self.confidence) * (1.0 - 1e-12):
            return WorstLoss()._bound(forecast, position, root)
        curve = Entropy(position.columns, forecast, self.confidence, size)
        return position.net(position.assembly.above(curve, size * position.unit))
