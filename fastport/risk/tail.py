"""Value at risk and conditional value at risk."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar, Literal, get_args

import numpy as np

from fastport._kernels import tail
from fastport.core.checks import Array, checked_confidence, choice, read_only
from fastport.core.forecasts import Distribution
from fastport.core.terms import Kinks, Term, unit_of
from fastport.risk.measure import ConvexMeasure, RiskMeasure

Method = Literal["historical"]

# The scenarios' multipliers sum to 1, so no slope above 1 binds. Capping them keeps the program of order
# one at a confidence such as 0.999999.
STEEPEST = 2.0
ZERO = read_only(np.zeros(1))


@dataclass(frozen=True)
class _TailMeasure(RiskMeasure):
    confidence: float = 0.95
    method: Method = field(default="historical", kw_only=True)
    _conditional: ClassVar[bool]

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))
        choice(self.method, "method", get_args(Method))

    def _of(self, returns: Array, probabilities: Array | None) -> float:
        return tail.var_cvar(returns, probabilities, self.confidence)[self._conditional]

    def _value(self, forecast: Distribution, weights: Array) -> float:
        rows, probabilities = forecast.scenarios()
        return self._of(tail.portfolio_returns(rows, weights), probabilities)

    def _each(self, forecast: Distribution) -> Array:
        rows, probabilities = forecast.scenarios()
        return np.array([self._of(np.ascontiguousarray(column), probabilities) for column in rows.T])

    def _contributions(self, forecast: Distribution, weights: Array) -> Array:
        rows, probabilities = forecast.scenarios()
        return tail.contributions(rows, weights, probabilities, self.confidence, self._conditional)

    def _rolling(self, returns: Array, window: int, out: Array) -> None:
        tail.rolling(returns, window, self.confidence, self._conditional, out)


@dataclass(frozen=True)
class VaR(_TailMeasure):
    """Value at risk: the smallest loss whose cumulative probability reaches `confidence`.

    It includes the mean. Its contributions are the assets' losses in the scenario that sets it.
    """

    _conditional = False


@dataclass(frozen=True)
class CVaR(_TailMeasure, ConvexMeasure):
    """Conditional value at risk: the mean loss in the worst ``1 - confidence`` of the probability.

    It includes the mean, and the scenario on the boundary counts with its fraction.
    """

    _conditional = True

    def _term(self, forecast: Distribution) -> Term:
        """``v + sum(p_i * max(loss_i - v, 0)) / (1 - confidence)``, which is least where v is VaR."""
        rows, probabilities = forecast.scenarios()
        linear, shared, slopes = _constants(rows.shape, self.confidence)
        if probabilities is not None:
            slopes = np.minimum(probabilities / (1.0 - self.confidence), STEEPEST)
        return Term(
            linear, None, Kinks(rows, -1.0 / unit_of(forecast.magnitude()), shared, ZERO, ZERO, slopes)
        )

    def _start(self, forecast: Distribution, weights: Array) -> Array:
        rows, probabilities = forecast.scenarios()
        var, _ = tail.var_cvar(tail.portfolio_returns(rows, weights), probabilities, self.confidence)
        return np.concatenate([weights, [var / unit_of(forecast.magnitude())]])


@lru_cache(maxsize=16)
def _constants(shape: tuple[int, int], confidence: float) -> tuple[Array, Array, Array]:
    """The arrays of CVaR's term that stay the same from bar to bar."""
    n_scenarios, n_assets = shape
    linear = np.zeros(n_assets + 1)
    linear[-1] = 1.0
    slope = min(1.0 / (n_scenarios * (1.0 - confidence)), STEEPEST)
    return read_only(linear), read_only(0.0 - linear), read_only(np.array([slope]))
