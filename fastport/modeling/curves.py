"""Functions that are not piecewise linear, as a solver meets them: by their tangents and curvature."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fastport._kernels import moments, smooth
from fastport.core.checks import Array, Positions
from fastport.modeling.terms import unit_of

LEAST_SIZE = 1e-150  # whose square has a finite inverse


def spread_of(cov: Array) -> float:
    """The usual size of a deviation, as a power of two."""
    variance = cov.trace() / len(cov)
    return unit_of(float(np.sqrt(max(variance, LEAST_SIZE**2)))) if variance > 0.0 else 1.0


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

    def fall(self, y: Array, slope: Array, price: float) -> float:
        """At most what adding this slope to `price` times it would gain, by a step of up to 1 from y."""
        return float(np.abs(slope).sum())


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


class SquaredShortfall(Curve):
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


class Shifted(Curve):
    """Another curve, of ``y - centre``."""

    def __init__(self, inner: Curve, centre: Array) -> None:
        self.columns, self.convex, self._inner, self._centre = inner.columns, inner.convex, inner, centre

    def tangent(self, y: Array) -> tuple[float, Array]:
        return self._inner.tangent(y - self._centre)

    def hessian(self, y: Array) -> Array:
        return self._inner.hessian(y - self._centre)


class RootImpact(Curve):
    """The sum of ``rates * abs(y - centre) ** 1.5``. Its curvature is infinite at the centre."""

    steep = True
    LEAST = 1e-10  # a smaller trade has the curvature of this one

    def __init__(self, columns: Positions, rates: Array, centre: Array) -> None:
        self.columns, self._rates, self._centre = columns, rates, centre

    def tangent(self, y: Array) -> tuple[float, Array]:
        trades = y - self._centre
        slope = 1.5 * self._rates * np.copysign(np.sqrt(np.abs(trades)), trades)
        return float(slope @ trades) / 1.5, slope

    def hessian(self, y: Array) -> Array:
        return np.diag(0.75 * self._rates / np.sqrt(np.maximum(np.abs(y - self._centre), self.LEAST)))

    def near(self, y: Array, last: Array) -> Array:
        """Newton's step toward 0 lands as far beyond. Such a trade goes to where its slope is true."""
        trades, before = y - self._centre, last - self._centre
        crossed = (trades * before < 0.0) & (np.minimum(np.abs(trades), np.abs(before)) > 10.0 * self.LEAST)
        if not (crossed := crossed & (self._rates > 0.0)).any():
            return y
        root = np.maximum(0.5 + 0.5 * trades / np.where(crossed, before, 1.0), -1e50)
        return np.where(
            crossed, self._centre + np.clip(before * root * np.abs(root), -abs(trades), abs(trades)), y
        )

    def fall(self, y: Array, slope: Array, price: float) -> float:
        """A trade moves only until its own slope has changed by as much."""
        rates, pull = np.maximum(1.5 * price * self._rates, 1e-100), np.abs(slope)
        change = np.minimum(pull / rates, 1.0)
        return float(pull @ np.minimum(change * (2.0 * np.sqrt(np.abs(y - self._centre)) + change), 1.0))


class Separable(NamedTuple):
    """A sum of ``weight * f(shift + scale * x)`` over the variables in `columns`.

    f'' is ``t ** (power - 2)``, or ``exp(-t)`` for a power of NaN. `shapes` has the four numbers of each.
    """

    columns: Positions
    shapes: Array
