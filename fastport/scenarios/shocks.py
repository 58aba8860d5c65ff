"""The distribution of one asset's shocks: empirical, with Pareto tails (Isaksson, 2016), or parametric."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastport._kernels import pareto
from fastport.core.checks import Array
from fastport.risk.extremes import BETA, COUNT, LEAST_POINTS, XI

MOST_XI = 0.45  # from 1/2 there is no variance
REACH = 7.0  # the greatest normal score: a chance of 1.3e-12


class Spline:
    """A cubic spline of a slow function from -end to end, and level beyond. An even grid needs no search."""

    PIECES = 1000

    def __init__(self, function: Callable[[Array], Array], end: float) -> None:
        from scipy.interpolate import CubicSpline

        values = function(np.linspace(-end, end, self.PIECES + 1))
        self._end, self._terms = end, np.ascontiguousarray(CubicSpline(np.arange(len(values)), values).c)

    def __call__(self, points: Array) -> Array:
        positions = np.clip((points + self._end) * (0.5 * self.PIECES / self._end), 0.0, self.PIECES - 1e-9)
        pieces = positions.astype(np.intp)
        positions -= pieces
        values: Array = self._terms[0].take(pieces)
        for terms in self._terms[1:]:
            values *= positions
            values += terms.take(pieces)
        return values


class ParetoTail(NamedTuple):
    """Beyond `threshold`, with this `probability`, excesses are generalised Pareto."""

    threshold: float
    probability: float
    xi: float
    beta: float

    def excess(self, chances: Array) -> Array:
        """What is exceeded with these chances, which are at most `probability`."""
        from scipy.special import boxcox

        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self.beta * boxcox(self.probability / chances, self.xi))

    def chance(self, excesses: Array) -> Array:
        if abs(self.xi) < 1e-12:
            return self.probability * np.exp(-excesses / self.beta)
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(self.xi * excesses / self.beta, -1.0))
        return np.asarray(self.probability * np.exp(-logs / self.xi))


def _lower_tail(ordered: Array, part: float) -> ParetoTail | None:
    """None where equal values leave too few beyond the threshold."""
    count = len(ordered)
    threshold = float(np.interp(part * count - 0.5, np.arange(count), ordered))
    figures = pareto.Pareto(0.0, -threshold, False).of_series(ordered[None], None)[0]
    if (beyond := int(figures[COUNT])) < LEAST_POINTS:
        return None
    xi, beta = figures[XI], figures[BETA]
    if xi > MOST_XI:
        xi, beta = MOST_XI, (threshold - ordered[:beyond].mean()) * (1.0 - MOST_XI)
    return ParetoTail(threshold, min(part, (beyond + 0.5) / count), float(xi), float(beta))


@dataclass(frozen=True, eq=False)
class Empirical:
    """The i-th of n values is the quantile at (i - 1/2) / n, with straight lines between; and any tails."""

    ordered: Array
    lower: ParetoTail | None = None
    upper: ParetoTail | None = None

    @classmethod
    def of(cls, sample: Array, tail_fraction: float | None) -> "Empirical":
        ordered = np.sort(sample)
        if tail_fraction is None:
            return cls(ordered)
        upper = _lower_tail(-ordered[::-1], tail_fraction)
        upper = upper and upper._replace(threshold=-upper.threshold)
        return cls(ordered, _lower_tail(ordered, tail_fraction), upper)

    def _centre(self, probabilities: Array) -> Array:
        last = len(self.ordered) - 1
        positions = np.clip(probabilities * (last + 1) - 0.5, 0.0, last)
        below = np.minimum(positions.astype(np.intp), last - 1)
        start = self.ordered.take(below)
        return np.asarray(start + (positions - below) * (self.ordered.take(below + 1) - start))

    def quantile(self, probabilities: Array) -> Array:
        values = self._centre(probabilities)
        for tail, sign, chances in (
            (self.lower, -1.0, probabilities),
            (self.upper, 1.0, 1.0 - probabilities),
        ):
            if tail is not None:
                beyond = np.flatnonzero(chances < tail.probability)
                values[beyond] = tail.threshold + sign * tail.excess(chances[beyond])
        return values

    def cdf(self, values: Array) -> Array:
        """At a value that is repeated, the middle of its jump."""
        levels = (np.arange(len(self.ordered)) + 0.5) / len(self.ordered)
        above = np.interp(values, self.ordered, levels, 0.0, 1.0)
        result = 0.5 * (above + 1.0 - np.interp(-values, -self.ordered[::-1], levels, 0.0, 1.0))
        if self.lower is not None:
            beyond = values < self.lower.threshold
            result[beyond] = self.lower.chance(self.lower.threshold - values[beyond])
        if self.upper is not None:
            beyond = values > self.upper.threshold
            result[beyond] = 1.0 - self.upper.chance(values[beyond] - self.upper.threshold)
        return np.asarray(result)

    def of_scores(self, scores: Array) -> Array:
        from scipy.special import ndtr

        return self.quantile(ndtr(scores))

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation, by exact integrals."""
        low, high = (0.0 if tail is None else tail.probability for tail in (self.lower, self.upper))
        count, middle = len(self.ordered), self.ordered[len(self.ordered) // 2]
        knots = np.clip(np.concatenate([[0.0], (np.arange(count) + 0.5) / count, [1.0]]), low, 1.0 - high)
        values, widths = self._centre(knots) - middle, np.diff(knots)
        a, b = values[:-1], values[1:]
        first, second = widths @ (a + b) / 2.0, widths @ (a * a + a * b + b * b) / 3.0
        for tail, sign in ((self.lower, -1.0), (self.upper, 1.0)):
            if tail is not None:
                excess = tail.beta / (1.0 - tail.xi)
                centre = tail.threshold - middle + sign * excess
                first += tail.probability * centre
                second += tail.probability * (centre**2 + excess**2 / (1.0 - 2.0 * tail.xi))
        return float(middle + first), float(np.sqrt(max(second - first**2, 0.0)))


@dataclass(frozen=True, eq=False)
class Parametric:
    """A distribution of mean 0 and variance 1, moved to have the mean and deviation of `moments`."""

    unit_quantile: Callable[[Array], Array]
    unit_cdf: Callable[[Array], Array]
    moments: tuple[float, float] = (0.0, 1.0)
    lower = upper = None

    def quantile(self, probabilities: Array) -> Array:
        return self.moments[0] + self.moments[1] * self.unit_quantile(probabilities)

    def cdf(self, values: Array) -> Array:
        return self.unit_cdf((values - self.moments[0]) / self.moments[1])

    @cached_property
    def _table(self) -> Spline:
        from scipy.special import ndtr

        return Spline(lambda scores: self.quantile(ndtr(scores)), REACH)

    def of_scores(self, scores: Array) -> Array:
        """The quantiles at these normal scores."""
        return self._table(scores)
