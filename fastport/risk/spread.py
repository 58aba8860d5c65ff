"""Measures of spread around the mean."""

from dataclasses import dataclass

import numpy as np

from fastport._kernels import moments, spread, statistic
from fastport.core.checks import Array, flag
from fastport.forecasts.distributions import Distribution, Given, require_two_rows
from fastport.modeling.builder import Affine, Position
from fastport.modeling.terms import PiecewiseLinear, Term
from fastport.risk.curves import LEAST_SIZE, Falls, bound_of_squares, bound_of_variance
from fastport.risk.estimator import Diagnostic, shares, variances
from fastport.risk.measure import Direct, Minimisable, Shift, size_of


def _centre(forecast: Distribution) -> Array:
    """The mean of the scenarios, which for a model's filtered ones is not quite the forecast's."""
    return (
        np.asarray(forecast.scenarios()[0].mean(axis=0)) if isinstance(forecast, Given) else forecast.mean()
    )


@dataclass(frozen=True)
class Variance(Direct):
    """The variance of return. A plain table's divides by T - 1; with probabilities it is the population's."""

    least_window = 2
    degree = 2

    # Scenarios are measured through the portfolio's returns: no n x n matrix, and no cancellation in a hedge.

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        if probabilities is None:
            require_two_rows(n_rows)
        return spread.Spread(squared=True, falls=False, demean=True)

    def figures(self, forecast: Distribution, portfolios: Array | None) -> Array:
        if isinstance(forecast, Given):
            return variances(forecast, portfolios)[:, None]
        return super().figures(forecast, portfolios)

    def marginal(self, forecast: Distribution, weights: Array) -> Array:
        if isinstance(forecast, Given):
            variance = variances(forecast, weights[None])[0]
            return self._by_variance(variance) * 2.0 * (forecast.cov() @ weights)
        return super().marginal(forecast, weights)

    def slopes(self, series: Array, probabilities: Array | None, figures: Array) -> Array:
        return self._by_variance(figures[0]) * super().slopes(series, probabilities, figures)

    def _by_variance(self, variance: float) -> float:
        """The derivative of the value."""
        return 1.0

    def roll(self, returns: Array, window: int, out: Array) -> list[Diagnostic]:
        moments.rolling_variance(returns, window, out)
        return []

    def _term(self, forecast: Distribution) -> Term:
        cov = forecast.cov()
        return Term(np.zeros(len(cov)), moments.of_order_one(cov))

    def _start(self, forecast: Distribution, weights: Array) -> Array:
        # The active set frees one asset at a time, and few are held at the optimum.
        return np.zeros_like(weights)

    def shift_effect(self) -> Shift:
        return "ignored"

    def _is_linear(self) -> bool:
        return False

    def _bound(self, forecast: Distribution, position: Position, root: bool) -> Affine:
        return bound_of_variance(position, forecast.cov(), root or self.degree == 1)


@dataclass(frozen=True)
class Volatility(Variance):
    """The standard deviation of return, per period: the square root of `Variance`."""

    degree = 1

    def values_of(self, figures: Array) -> Array:
        return np.sqrt(figures[:, 0])

    def _by_variance(self, variance: float) -> float:
        return float(0.5 / np.sqrt(variance)) if variance else 0.0

    def roll(self, returns: Array, window: int, out: Array) -> list[Diagnostic]:
        super().roll(returns, window, out)
        np.sqrt(out, out=out)
        return []


@dataclass(frozen=True, kw_only=True)
class SemiVariance(Minimisable):
    """The part of `Variance` that comes from returns below the mean, with the same divisor.

    With ``demean=False`` it is the mean square of the returns below zero, over all T rows: the square of
    the downside deviation.
    """

    demean: bool = True
    least_window = 2
    degree = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "demean", flag(self.demean, "demean"))

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        if probabilities is None and self.demean:
            require_two_rows(n_rows)
        return spread.Spread(squared=True, falls=True, demean=self.demean)

    def shift_effect(self) -> Shift:
        return "ignored" if self.demean else "inside"

    def _bound(self, forecast: Distribution, position: Position, root: bool) -> Affine:
        (rows, probabilities), size = forecast.scenarios(), max(size_of(forecast), LEAST_SIZE)
        masses = shares(len(rows), probabilities)
        if not self.demean:
            rows, columns = position.with_shift(rows, size)
            falls = Falls(columns, rows, np.zeros(len(columns)), masses, size)
        else:
            if probabilities is None:
                require_two_rows(len(rows))
                masses *= len(rows) / (len(rows) - 1)
            falls = Falls(position.columns, rows, _centre(forecast), masses, size)
        return bound_of_squares(position, falls, size, root)


@dataclass(frozen=True)
class MAD(Direct):
    """The mean absolute deviation from the mean."""

    def shift_effect(self) -> Shift:
        return "ignored"

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return spread.Spread(squared=False, falls=False, demean=True)

    def _term(self, forecast: Distribution) -> Term:
        (rows, probabilities), factor = forecast.scenarios(), 1.0 / size_of(forecast)
        masses = np.array([1.0 / len(rows)]) if probabilities is None else probabilities
        kinks = PiecewiseLinear(rows, factor, -factor * _centre(forecast), np.zeros(1), -masses, masses)
        return Term(np.zeros(rows.shape[1]), None, kinks)
