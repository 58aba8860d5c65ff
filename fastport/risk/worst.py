"""The worst loss, and entropic value at risk, which lies between it and CVaR."""

from dataclasses import dataclass
from functools import partial

from fastport._kernels import entropic, statistic, tail
from fastport.core.checks import Array, checked_confidence
from fastport.forecasts.distributions import Distribution
from fastport.modeling.affine import Affine
from fastport.modeling.moments import LossMoment, size_of
from fastport.modeling.period import PeriodReturn
from fastport.risk.curves import Entropy
from fastport.risk.estimator import Diagnostic
from fastport.risk.measure import Minimisable


@dataclass(frozen=True)
class WorstLoss(Minimisable):
    """The greatest loss that has any probability."""

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return entropic.Entropic(1.0)

    def roll(self, returns: Array, window: int, out: Array) -> list[Diagnostic]:
        tail.rolling(returns, window, 1.0, False, out)
        return []

    def loss_moment(self) -> LossMoment:
        return LossMoment("threshold", confidence=1.0)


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

    def _is_worst_loss(self, forecast: Distribution) -> bool:
        rows, probabilities = forecast.scenarios()
        least = 1.0 / len(rows) if probabilities is None else probabilities.min()
        return bool(least >= (1.0 - self.confidence) * (1.0 - 1e-12))

    def formulate(self, returns: PeriodReturn, root: bool) -> Affine:
        if returns.assume(self._is_worst_loss):
            return WorstLoss().formulate(returns, root)
        size = returns.assume(size_of)
        return returns.net(returns.function(partial(Entropy, returns.columns, self.confidence, size), size))
