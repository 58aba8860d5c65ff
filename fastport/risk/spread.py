"""Variance and volatility."""

import math
from dataclasses import dataclass

import numpy as np

from fastport._kernels import moments, tail
from fastport.core.checks import Array
from fastport.core.forecasts import Distribution, Given, require_two_rows
from fastport.core.terms import Term, unit_of
from fastport.risk.measure import ConvexMeasure


def _deviations(forecast: Distribution, returns: Array) -> tuple[Array, Array]:
    """A series about its mean, and the same times each row's share of a variance."""
    _, probabilities = forecast.scenarios()
    if probabilities is None:
        require_two_rows(len(returns))
    centred = returns - returns[0]  # a constant series has exactly no variance
    centred -= np.average(centred, weights=probabilities)
    return centred, centred * (1.0 / (len(returns) - 1) if probabilities is None else probabilities)


@dataclass(frozen=True)
class Variance(ConvexMeasure):
    """The variance of return. A plain table's divides by T - 1; with probabilities it is the population's."""

    _least_window = 2

    # Scenarios are measured through the portfolio's returns: no n x n matrix, and no cancellation in a hedge.

    def _value(self, forecast: Distribution, weights: Array) -> float:
        if isinstance(forecast, Given):
            return max(0.0, float(weights @ forecast.cov() @ weights))
        centred, shares = _deviations(forecast, tail.portfolio_returns(forecast.scenarios()[0], weights))
        return float(centred @ shares)

    def _each(self, forecast: Distribution) -> Array:
        if isinstance(forecast, Given):
            return forecast.cov().diagonal().copy()
        return np.array([np.dot(*_deviations(forecast, column)) for column in forecast.scenarios()[0].T])

    def _contributions(self, forecast: Distribution, weights: Array) -> Array:
        if isinstance(forecast, Given):
            return weights * (forecast.cov() @ weights)
        rows, _ = forecast.scenarios()
        _, shares = _deviations(forecast, tail.portfolio_returns(rows, weights))
        return weights * (shares @ (rows - forecast.mean()))

    def _rolling(self, returns: Array, window: int, out: Array) -> None:
        moments.rolling_variance(returns, window, out)

    def _term(self, forecast: Distribution) -> Term:
        cov = forecast.cov()
        return Term(np.zeros(len(cov)), cov * (1.0 / unit_of(cov.trace() / len(cov))))

    def _start(self, forecast: Distribution, weights: Array) -> Array:
        # The active set frees one asset at a time, and few are held at the optimum.
        return np.zeros_like(weights)


@dataclass(frozen=True)
class Volatility(Variance):
    """The standard deviation of return, per period: the square root of `Variance`."""

    def _value(self, forecast: Distribution, weights: Array) -> float:
        return math.sqrt(super()._value(forecast, weights))

    def _each(self, forecast: Distribution) -> Array:
        return np.sqrt(super()._each(forecast))

    def _contributions(self, forecast: Distribution, weights: Array) -> Array:
        volatility = self._value(forecast, weights)
        return (
            super()._contributions(forecast, weights) / volatility if volatility else np.zeros_like(weights)
        )

    def _rolling(self, returns: Array, window: int, out: Array) -> None:
        super()._rolling(returns, window, out)
        np.sqrt(out, out=out)
