"""The worst loss, and entropic value at risk, which lies between it and CVaR."""

from dataclasses import dataclass

from fastport._kernels import entropic, statistic, tail
from fastport.core.checks import Array, checked_confidence
from fastport.risk.estimator import Doubt
from fastport.risk.measure import RiskMeasure


@dataclass(frozen=True)
class WorstLoss(RiskMeasure):
    """The greatest loss that has any probability."""

    def _kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return entropic.Entropic(1.0)

    def _rolling(self, returns: Array, window: int, out: Array) -> list[Doubt]:
        tail.rolling(returns, window, 1.0, False, out)
        return []


@dataclass(frozen=True)
class EVaR(RiskMeasure):
    """Entropic value at risk: the least of ``z log(E exp(loss / z) / (1 - confidence))`` over z > 0.

    It is the worst loss if that has a probability of ``1 - confidence`` or more.
    """

    confidence: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))

    def _kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return entropic.Entropic(self.confidence)
