"""Measures that are not piecewise linear, as functions of a program's variables.

Each is in units of `size`, which is about that of a return, and none copies the scenarios.
"""

from collections.abc import Callable

import numpy as np

from fastport._kernels import entropic, moments, statistic
from fastport.core.checks import Array, Positions
from fastport.forecasts.distributions import Distribution
from fastport.modeling.curves import LEAST_SIZE, Curve
from fastport.risk.estimator import shares


class Entropy(Curve):
    """EVaR, which is the mean loss under probabilities that are tilted by ``exp(rate * loss)``."""

    def __init__(self, columns: Positions, confidence: float, size: float, forecast: Distribution) -> None:
        self.columns, self._size, self._kernel = columns, size, entropic.Entropic(confidence)
        self._rows, self._probabilities = forecast.scenarios()

    def _tilted(self, y: Array) -> tuple[Array, Array]:
        series = statistic.product(self._rows, y)
        return series, -self._kernel.slopes(series, self._probabilities)

    def tangent(self, y: Array) -> tuple[float, Array]:
        slope = self._tilted(y)[1] @ self._rows / -self._size
        return float(slope @ y), slope

    def hessian(self, y: Array) -> Array:
        series, tilted = self._tilted(y)
        deviations = (series - tilted @ series) / self._size
        variance = float(tilted @ deviations**2)
        if variance <= 1e-24 or self._size < LEAST_SIZE:  # a corner, where it is the worst loss, or underflow
            return super().hessian(y)
        logs = np.log(np.maximum(tilted, 1e-300) / shares(len(series), self._probabilities))
        rate = max(-float((tilted * deviations) @ (logs - tilted @ logs)) / variance, 0.0)
        cov = moments.scatter(self._rows, tilted @ self._rows, tilted) / self._size**2
        along = (tilted * deviations) @ self._rows / self._size
        return (cov - along[:, None] * along / variance) * rate


class NonConvex(Curve):
    """A measure that is smooth but not convex. It scales with the weights, so its slopes give its value."""

    convex = False

    def __init__(self, columns: Positions, marginal: Callable[[Array], Array], size: float) -> None:
        self.columns, self._marginal, self._size = columns, marginal, size

    def tangent(self, y: Array) -> tuple[float, Array]:
        slope = self._marginal(y) / self._size
        return float(slope @ y), slope
