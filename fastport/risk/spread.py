"""Measures of spread around the mean."""

from dataclasses import dataclass

import numpy as np

from fastport._kernels import moments, spread, statistic
from fastport.core.assets import Assets
from fastport.core.checks import Array, flag
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Distribution, Given, cov_times, factors_of, require_two_rows
from fastport.modeling.moments import LossMoment
from fastport.risk.estimator import Diagnostic, variances
from fastport.risk.measure import Minimisable

_VARIANCE = LossMoment("mean", 2, two_sided=True)


@dataclass(frozen=True)
class Variance(Minimisable):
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
            return self._by_variance(variance) * 2.0 * cov_times(forecast, weights)
        return super().marginal(forecast, weights)

    def by_factor(self, forecast: Distribution, weights: Array) -> tuple[Assets, Array, Array]:
        if (factors := factors_of(forecast)) is None:
            raise DataError(
                "by='factor' needs a forecast that has factors. Pass a fit of fp.FactorModel, or "
                "fp.Moments(mean, fp.FactorCovariance(...)); or use groups=."
            )
        exposures = weights @ factors.exposures
        slopes = np.append(factors.cov @ exposures, factors.specific @ weights**2)
        exposures = np.append(exposures, 1.0)
        names = factors.labels_with("(specific)")
        return (
            Assets(len(names), names),
            exposures,
            2.0 * self._by_variance(max(float(slopes @ exposures), 0.0)) * slopes,
        )

    def slopes(self, series: Array, probabilities: Array | None, figures: Array) -> Array:
        return self._by_variance(figures[0]) * super().slopes(series, probabilities, figures)

    def _by_variance(self, variance: float) -> float:
        """The derivative of the value."""
        return 1.0

    def roll(self, returns: Array, window: int, out: Array) -> list[Diagnostic]:
        moments.rolling_variance(returns, window, out)
        return []

    def loss_moment(self) -> LossMoment:
        return _VARIANCE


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

    def loss_moment(self) -> LossMoment:
        return LossMoment("mean" if self.demean else "zero", 2)


@dataclass(frozen=True)
class MAD(Minimisable):
    """The mean absolute deviation from the mean."""

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return spread.Spread(squared=False, falls=False, demean=True)

    def loss_moment(self) -> LossMoment:
        return LossMoment("mean", two_sided=True)
