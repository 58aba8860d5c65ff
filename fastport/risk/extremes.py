"""VaR and CVaR from a generalised Pareto tail beyond a threshold, as in Isaksson (2016)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastport._kernels import pareto, statistic, tail
from fastport.core.checks import Array, fraction
from fastport.core.errors import DataError
from fastport.risk.estimator import Diagnostic, Estimator, shares

THRESHOLD, COUNT, MASS, XI, BETA = range(5)  # the columns of the figures
TAIL_FRACTION = 0.1
LEAST_POINTS = 10
_FEW = (
    f"The tail of {{}} has too few points to fit: under {LEAST_POINTS} losses lie beyond the threshold. "
    "Pass more rows, or fit a larger part of them."
)
_NO_LOSS = "Hill's estimator needs a threshold that is a loss, and that of {} is not. Use method='evt'."
_INFINITE = (
    "The tail of {} is so heavy that CVaR is infinite: the fitted xi is 1 or more. Use VaR, fit a larger "
    "part of the rows, or check the returns for errors."
)
_ABRUPT = "The tail of {} ends so abruptly that it is fitted as uniform, with xi at -1. Fit more rows."


def checked_tail_fraction(value: Any) -> float:
    return fraction(value, "tail_fraction", "0.1 for the worst 10%")


def fit_doubts(figures: Array) -> list[Diagnostic]:
    few = figures[:, COUNT] < LEAST_POINTS
    return [
        Diagnostic(few, _FEW, True),
        Diagnostic(~few & np.isnan(figures[:, XI]), _NO_LOSS, True),
        Diagnostic(~few & (figures[:, XI] == -1.0), _ABRUPT),
    ]


def exceedances(series: Array, masses: Array, figures: Array) -> tuple[Any, Array, Array]:
    """Which rows lie beyond the threshold, their excesses in units of beta, and their shares of the tail."""
    beyond = -series > figures[THRESHOLD]
    return beyond, (-series[beyond] - figures[THRESHOLD]) / figures[BETA], masses[beyond] / figures[MASS]


@dataclass(frozen=True)
class Extreme(Estimator):
    confidence: float
    conditional: bool
    tail_fraction: float
    hill: bool

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        least = np.ceil(LEAST_POINTS / self.tail_fraction - 1e-9)
        if probabilities is None and n_rows < least:
            raise DataError(
                f"The worst {100 * self.tail_fraction:g}% of {n_rows} returns are too few points to fit. "
                f"Pass {least:,.12g} rows or more, or raise tail_fraction, so that there are {LEAST_POINTS}."
            )
        return pareto.Pareto(self.tail_fraction, np.nan, self.hill)

    def multiple(self, mass: Any, xi: Any) -> tuple[Any, Any]:
        """The value's excess over the threshold in units of beta, and its derivative by xi.

        If the losses beyond have less than the tail's probability, the rest of it sits at the threshold.
        """
        ratio = mass / (1.0 - self.confidence)
        depth = np.log(np.maximum(ratio, 1.0))
        power = np.minimum(xi * depth, 400.0)
        growth, small = np.exp(power), np.abs(power) < 1e-5
        divisor = np.where(small, 1.0, power)
        relative = np.where(small, 1.0 + power / 2.0 + power**2 / 6.0, np.expm1(power) / divisor)
        var, by_xi = (
            depth * relative,
            depth**2 * np.where(small, 0.5 + power / 3.0, (growth - relative) / divisor),
        )
        if not self.conditional:
            return var, by_xi
        gap = np.where(xi < 1.0, 1.0 - xi, np.nan)
        excess = np.minimum(ratio, 1.0) * growth / gap
        return np.where(xi >= 1.0, np.inf, var + excess), by_xi + excess * (depth + 1.0 / gap)

    def values_of(self, figures: Array) -> Array:
        values = figures[:, THRESHOLD] + figures[:, BETA] * self.multiple(figures[:, MASS], figures[:, XI])[0]
        return np.where(figures[:, COUNT] < LEAST_POINTS, np.nan, values)

    def diagnose(self, figures: Array) -> list[Diagnostic]:
        infinite = (figures[:, COUNT] >= LEAST_POINTS) & (figures[:, XI] >= 1.0) & self.conditional
        return [*fit_doubts(figures), Diagnostic(infinite, _INFINITE, True)]

    def slopes(self, series: Array, probabilities: Array | None, figures: Array) -> Array:
        """Through the threshold, and through the fit to each excess over it."""
        threshold, _, mass, xi, _ = figures.tolist()
        beyond, y, weights = exceedances(series, shares(len(series), probabilities), figures)
        multiple, by_xi = self.multiple(mass, xi)
        if self.hill:  # beta is xi times the threshold
            by_loss = (multiple + xi * by_xi) * threshold * weights / -series[beyond]
            by_threshold = 1.0 + multiple * xi - (multiple + xi * by_xi)
        else:
            if xi == -1.0:  # beta is the greatest excess
                by_loss = multiple * (y == y.max()) / np.count_nonzero(y == y.max())
            else:
                # In units of beta the rate is xi, and the peak has first (1 + rate beta) + beta^2 = 0.
                first, second = pareto.derivatives(y, weights, xi)
                beta_by_y, first_by_y = weights / (1.0 + xi * y), -weights * y / (1.0 + xi * y) ** 2
                by_beta, by_first = 2.0 + xi * first, 1.0 + xi
                rate_by_y = -(by_beta * beta_by_y + by_first * first_by_y)
                rate_by_y /= (by_beta + 1.0) * first + by_first * second
                by_loss = (multiple + xi * by_xi) * (beta_by_y + first * rate_by_y) + by_xi * rate_by_y
            by_threshold = 1.0 - by_loss.sum()
        slopes: Array = by_threshold * tail.Tail(1.0 - self.tail_fraction, False).slopes(
            series, probabilities
        )
        slopes[beyond] -= by_loss
        return slopes
