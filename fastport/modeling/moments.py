"""The measures that are a moment of the loss, in the one statement that serves one period and trees."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from fastport._kernels import moments, tail
from fastport.core.checks import Array, read_only
from fastport.forecasts.distributions import Distribution, Given
from fastport.modeling.terms import PiecewiseLinear, Term, unit_of

# The scenarios' multipliers sum to 1, so no slope above 1 binds. Capping them keeps the program of order
# one at a confidence such as 0.999999.
STEEPEST = 2.0
ZERO = read_only(np.zeros(1))


class LossMoment(NamedTuple):
    """The mean of ``abs(loss - centre) ** order``, or unless `two_sided`, of the part above the centre.

    About a ``"threshold"`` it is Rockafellar and Uryasev's ``threshold + mean / (1 - confidence)``, at its
    least: CVaR, or at a confidence of 1 the worst loss.
    """

    centre: Literal["threshold", "mean", "zero"]
    order: Literal[1, 2] = 1
    two_sided: bool = False
    confidence: float = 0.0

    def slopes(self, probabilities: Array) -> Array:
        """The weight of each scenario in the sum."""
        return np.minimum(probabilities / max(1.0 - self.confidence, 1e-300), STEEPEST)

    def term(self, forecast: Distribution) -> Term:
        """For a variance or a first moment, in the weights and then any threshold.

        It is least where the moment is. A first one is the value over `size_of`.
        """
        if self.order == 2:
            cov = forecast.cov()
            return Term(np.zeros(len(cov)), moments.of_order_one(cov))
        (rows, probabilities), factor = forecast.scenarios(), 1.0 / size_of(forecast)
        if self.centre == "threshold":
            linear, shared, slopes = _constants(rows.shape, self.confidence)
            slopes = slopes if probabilities is None else self.slopes(probabilities)
            return Term(linear, None, PiecewiseLinear(rows, -factor, shared, ZERO, ZERO, slopes))
        masses = np.array([1.0 / len(rows)]) if probabilities is None else probabilities
        above, shared = masses if self.two_sided else ZERO, -factor * self.centre_of(forecast)
        kinks = PiecewiseLinear(rows, factor, shared, ZERO, -masses, above)
        return Term(np.zeros(rows.shape[1]), None, kinks)

    def centre_of(self, forecast: Distribution) -> Array:
        """For each asset. The mean of a model's filtered scenarios is not quite the forecast's."""
        if self.centre != "mean":
            return np.zeros(forecast.scenarios()[0].shape[1])
        given = isinstance(forecast, Given)
        return np.asarray(forecast.scenarios()[0].mean(axis=0)) if given else forecast.mean()

    def start(self, forecast: Distribution, weights: Array) -> Array:
        """The variables of `term` at which to start, given a guess of the weights."""
        if self.centre != "threshold":
            # The active set frees one asset at a time, and few are held at the optimum.
            return weights if self.order == 1 else np.zeros_like(weights)
        rows, probabilities = forecast.scenarios()
        if self.confidence == 1.0:
            threshold = -(rows @ weights).min()
        else:
            kernel = tail.Tail(self.confidence, False)
            threshold = kernel.of_portfolios(rows, weights[None], probabilities)[0, 0]
        return np.concatenate([weights, [threshold / size_of(forecast)]])


def size_of(forecast: Distribution) -> float:
    """The usual size of a return, as a power of two."""
    return unit_of(forecast.magnitude())


def tail_slope(n_scenarios: int, confidence: float) -> float:
    return 1.0 / max(n_scenarios * (1.0 - confidence), 1.0 / STEEPEST)


@lru_cache(maxsize=16)
def _constants(shape: tuple[int, int], confidence: float) -> tuple[Array, Array, Array]:
    """The arrays of CVaR's term that stay the same from bar to bar."""
    n_scenarios, n_assets = shape
    linear = np.zeros(n_assets + 1)
    linear[-1] = 1.0
    slope = tail_slope(n_scenarios, confidence)
    return read_only(linear), read_only(0.0 - linear), read_only(np.array([slope]))
