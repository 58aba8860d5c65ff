"""The short-rate diffusion ``dr = (alpha + beta r) dt + sigma |r|^gamma dW``, stepped in years."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastport.core.checks import Array


def effective_level(rates: Array, a: float, b: float) -> Array:
    """The rate that sets the variance of a step whose mean is ``a + b r``.

    It is the expected rate within the step, weighted as its shocks last. That makes the variance exact for
    gamma = 0 and 1/2. For any other gamma it leaves out the spread of the rate within the step.
    """
    return (rates * (1.0 + b) + 0.5 * a) / (1.0 + 0.5 * b)


def spans(beta: float, years: float, exact: bool) -> tuple[float, float]:
    """What stands for dt in the mean of a step, and in its variance."""
    if not exact or not beta:
        return years, years
    b = math.expm1(min(beta * years, 300.0))
    return b / beta, b / beta * (1.0 + 0.5 * b)


class Diffusion(NamedTuple):
    alpha: float
    beta: float
    sigma: float
    gamma: float
    exact: bool
    floor: float

    def ahead(self, rates: Array, years: float) -> tuple[Array, Array]:
        """The mean and the standard deviation of the rate after one step, before the floor."""
        drift, noise = spans(self.beta, years, self.exact)
        a, b = self.alpha * drift, self.beta * drift
        level = effective_level(rates, a, b) if self.exact else rates
        return rates + a + b * rates, self.sigma * math.sqrt(noise) * np.abs(level) ** self.gamma

    def step(self, rates: Array, shocks: Any, years: float) -> Array:
        mean, size = self.ahead(rates, years)
        return np.asarray(np.maximum(mean + size * shocks, self.floor))
