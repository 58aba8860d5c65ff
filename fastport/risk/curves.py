"""Measures that are not piecewise linear, as functions of a program's variables.

Each is in units of `size`, which is about that of a return, and none copies the scenarios.
"""

from collections.abc import Callable

import numpy as np

from fastport._kernels import entropic, moments, statistic
from fastport.core.checks import Array, Positions
from fastport.forecasts.distributions import Distribution
from fastport.modeling.builder import Affine, Position
from fastport.modeling.curves import Curve, Root, Square
from fastport.modeling.terms import unit_of
from fastport.risk.estimator import shares

LEAST_SIZE = 1e-150  # whose square has a finite inverse


def spread_of(cov: Array) -> float:
    """The usual size of a deviation, as a power of two."""
    variance = cov.trace() / len(cov)
    return unit_of(float(np.sqrt(max(variance, LEAST_SIZE**2)))) if variance > 0.0 else 1.0


def bound_of_squares(position: Position, squares: Curve, size: float, root: bool) -> Affine:
    size *= position.unit
    return position.assembly.above(Root(squares) if root else squares, size if root else size * size)


def bound_of_variance(position: Position, cov: Array, root: bool, centre: Array | float = 0.0) -> Affine:
    """Of the weights less `centre`."""
    size = spread_of(cov)
    square = Square(position.columns, cov * size**-2, centre / position.unit)
    return bound_of_squares(position, square, size, root)


class Falls(Curve):
    """The sum of `masses` times the squares of the returns that lie below those of `centre`."""

    def __init__(self, columns: Positions, rows: Array, centre: Array, masses: Array, size: float) -> None:
        self.columns, self._rows, self._centre, self._masses = columns, rows, centre, masses * size**-2

    def tangent(self, y: Array) -> tuple[float, Array]:
        falls = np.minimum(self._rows @ y - self._centre @ y, 0.0)
        slopes = 2.0 * self._masses * falls
        return 0.5 * float(slopes @ falls), slopes @ self._rows - slopes.sum() * self._centre

    def hessian(self, y: Array) -> Array:
        below = self._rows @ y < self._centre @ y
        return moments.scatter(self._rows, self._centre, 2.0 * self._masses * below)


class Entropy(Curve):
    """EVaR, which is the mean loss under probabilities that are tilted by ``exp(rate * loss)``."""

    def __init__(self, columns: Positions, forecast: Distribution, confidence: float, size: float) -> None:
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


class Uneven(Curve):
    """A measure that is smooth but not convex. It scales with the weights, so its slopes give its value."""

    convex = False

    def __init__(self, columns: Positions, marginal: Callable[[Array], Array], size: float) -> None:
        self.columns, self._marginal, self._size = columns, marginal, size

    def tangent(self, y: Array) -> tuple[float, Array]:
        slope = self._marginal(y) / self._size
        return float(slope @ y), slope
