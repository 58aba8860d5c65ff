"""Functions that are not piecewise linear, as a solver meets them: by their tangents and curvature."""

import math
from abc import ABC, abstractmethod

import numpy as np

from fastport._kernels import smooth
from fastport.core.checks import Array, Positions


class Curve(ABC):
    """A function of ``y = x[columns]``, scaled to order one."""

    columns: Positions
    convex = True
    flat = False  # piecewise linear
    steep = False  # whether `near` ever moves a point
    compiled: smooth.Smooth | None = None  # `tangent`, for a local search

    @abstractmethod
    def tangent(self, y: Array) -> tuple[float, Array]:
        """The value, and the gradient or a subgradient."""

    def hessian(self, y: Array) -> Array:
        """It only speeds a solver up, so zeros will do."""
        return np.zeros((len(y), len(y)))

    def asymptotes(self) -> list[tuple[float, Array]]:
        """Levels at 0 and slopes of planes below it, which keep a first relaxation bounded."""
        return []

    def near(self, y: Array, last: Array) -> Array:
        """Where to take the next tangent: at `y` itself, unless the function is too steep there."""
        return y


class Square(Curve):
    """``(y - centre)' matrix (y - centre)``, for a semidefinite matrix."""

    def __init__(self, columns: Positions, matrix: Array, centre: Array | float = 0.0) -> None:
        self.columns, self.matrix, self.centre = columns, matrix, centre

    def tangent(self, y: Array) -> tuple[float, Array]:
        offset = y - self.centre
        half = self.matrix @ offset
        return float(offset @ half), 2.0 * half

    def hessian(self, y: Array) -> Array:
        return 2.0 * self.matrix


class Root(Curve):
    """The square root of a sum of squares. A sum that is lost in rounding counts as 0."""

    def __init__(self, inner: Curve) -> None:
        self.columns, self._inner = inner.columns, inner

    def tangent(self, y: Array) -> tuple[float, Array]:
        square, slope = self._inner.tangent(y)
        if square <= 4e-16 * (y @ y) + 1e-30:
            return 0.0, np.zeros(len(y))
        return math.sqrt(square), slope * (0.5 / math.sqrt(square))

    def hessian(self, y: Array) -> Array:
        value, slope = self.tangent(y)
        if not value:
            return super().hessian(y)
        return (0.5 * self._inner.hessian(y) - slope[:, None] * slope) / value
