"""VaR and CVaR from moments: minus the mean, plus a multiple of the standard deviation."""

import math
from abc import abstractmethod
from copy import copy
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from fastport._kernels import smooth, spread, statistic
from fastport.core.checks import Array, Positions
from fastport.core.errors import DataError
from fastport.forecasts.distributions import (
    Distribution,
    Filtered,
    Given,
    cov_times,
    laid_out,
    require_two_rows,
)
from fastport.risk.curves import NonConvex
from fastport.risk.estimator import Diagnostic, Estimator, computed, shares, variances

# The columns of the figures. The last three are the rows' own, as a population.
MEAN, SIGMA, SKEW, EXCESS, ROW_SIGMA, ROW_SKEW, ROW_KURTOSIS = range(7)
REACH = 3.09  # the expansion must rise with the probability from 0.1% to 99.9%, or out to the confidence
_OUTSIDE = (
    "The Cornish-Fisher expansion does not hold for {}: at that skewness and kurtosis its quantiles are out "
    "of order. Use method='historical' or 'evt', or clean the returns with fp.clean_returns()."
)
_FLOORED = (
    "The Cornish-Fisher CVaR of {} falls below its VaR and is raised to it, so it understates the tail. "
    "Use method='cornish_fisher_integral', 'historical' or 'evt'."
)


# The formulas take arrays, or for one portfolio Python's floats, which are several times quicker.
def density(z: Any) -> Any:
    return (math.exp if isinstance(z, float) else np.exp)(-0.5 * z * z) / math.sqrt(2.0 * math.pi)


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return (
        (then if condition else otherwise)
        if isinstance(condition, bool)
        else np.where(condition, then, otherwise)
    )


def student_multiple(confidence: float, conditional: bool, nu: Any) -> Any:
    """VaR or CVaR of a Student t of scale 1. For CVaR, nu must be above 1."""
    from scipy.special import beta, stdtrit

    var = stdtrit(nu, confidence)
    if not conditional:
        return var
    height = np.exp((0.5 - 0.5 * nu) * np.log1p(var * var / nu)) * np.sqrt(nu) / beta(0.5, 0.5 * nu)
    return height / ((1.0 - confidence) * (nu - 1.0))


@dataclass(frozen=True, eq=False)
class _FromMoments(Estimator):
    confidence: float
    conditional: bool
    least_window = 2

    @abstractmethod
    def multiple(self, skew: Any, excess: Any) -> tuple[Any, Any, Any]:
        """The multiple, and its derivatives by the skewness and by the excess kurtosis."""

    def history(self, forecast: Given) -> Distribution | None:
        """The rows that give the higher moments, if this method needs them."""
        return None

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        if probabilities is None:
            require_two_rows(n_rows)
        return spread.Shape()

    def adjusted(self, figures: Array, n_rows: int, probabilities: Array | None) -> Array:
        ratio = math.sqrt(1.0 - 1.0 / n_rows) if probabilities is None else 1.0
        figures = figures.take([0, 1, 2, 3, 1, 2, 3], axis=1)
        figures *= [1.0, 1.0 / ratio, ratio**3, ratio**4, 1.0, 1.0, 1.0]
        figures[:, EXCESS] -= 3.0
        return figures

    def figures(self, forecast: Distribution, portfolios: Array | None) -> Array:
        if not isinstance(forecast, Given):
            return super().figures(forecast, portfolios)
        mean = forecast.mean() if portfolios is None else portfolios @ forecast.mean()
        sigma, history = np.sqrt(variances(forecast, portfolios)), self.history(forecast)
        if history is None:
            return _joined(mean, sigma, np.tile([0.0, 0.0, 0.0, 3.0], (len(mean), 1)), True)
        shape = computed(spread.Shape(), *laid_out(history), portfolios)
        return _joined(mean, sigma, shape, forecast.standardize)

    def values_of(self, figures: Array) -> Array:
        multiple = self.multiple(figures[:, SKEW], figures[:, EXCESS])[0]
        return np.asarray(multiple * figures[:, SIGMA] - figures[:, MEAN])

    def _chain(self, figures: Array, standardize: bool) -> tuple[float, list[float]]:
        """The derivative by the standard deviation; and that by a row's return through the higher moments,
        per unit of its probability, as a cubic in its standardised value, highest power first."""
        _, sigma, skew, excess, row_sigma, row_skew, row_kurtosis = figures.tolist()
        multiple, by_skew, by_excess = map(float, self.multiple(skew, excess))
        if not (sigma and row_sigma):
            return multiple, [0.0] * 4
        if standardize:
            third, fourth = 3.0 * by_skew * sigma / row_sigma, 4.0 * by_excess * sigma / row_sigma
            return multiple, [
                fourth,
                third,
                -third * row_skew - fourth * row_kurtosis,
                -third - fourth * row_skew,
            ]
        ratio = min(row_sigma / sigma, 1e4)
        third, fourth = 3.0 * by_skew * ratio**2, 4.0 * by_excess * ratio**3
        by_sigma = multiple - 3.0 * skew * by_skew - 4.0 * (excess + 3.0) * by_excess
        return by_sigma, [fourth, third, 0.0, -third - fourth * row_skew]

    def slopes(self, series: Array, probabilities: Array | None, figures: Array) -> Array:
        by_sigma, cubic = self._chain(figures, False)
        cubic[2] += by_sigma * figures[SIGMA] / (figures[ROW_SIGMA] or 1.0)
        cubic[3] -= 1.0
        return _by_row(cubic, series - figures[MEAN], figures[ROW_SIGMA], probabilities)

    def marginal(self, forecast: Distribution, weights: Array) -> Array:
        if not isinstance(forecast, Given):
            return super().marginal(forecast, weights)
        figures, history = self.vetted(self.figures(forecast, weights[None])), self.history(forecast)
        by_sigma, cubic = self._chain(figures, forecast.standardize)
        marginal: Array = (
            by_sigma * cov_times(forecast, weights) / (figures[SIGMA] or np.inf) - forecast.mean()
        )
        if history is None:
            return marginal
        rows, probabilities = laid_out(history)
        series = statistic.product(rows, weights)
        series -= np.average(series, weights=probabilities)
        return marginal + statistic.product(rows.T, _by_row(cubic, series, figures[ROW_SIGMA], probabilities))


def _joined(mean: Array, sigma: Array, shape: Array, standardize: bool) -> Array:
    figures = np.empty((len(mean), 7))
    figures[:, MEAN], figures[:, SIGMA], figures[:, ROW_SIGMA:] = mean, sigma, shape[:, 1:]
    ratio = np.ones(len(mean))
    if not standardize:  # the cap keeps the powers finite, far outside the range of the expansion
        np.divide(np.minimum(shape[:, 1], 1e4 * sigma), sigma, out=ratio, where=sigma > 0.0)
    figures[:, SKEW], figures[:, EXCESS] = shape[:, 2] * ratio**3, shape[:, 3] * ratio**4 - 3.0
    return figures


def _by_row(cubic: list[float], deviations: Array, sigma: float, probabilities: Array | None) -> Array:
    z = deviations * (1.0 / sigma if sigma else 0.0)
    slopes = ((cubic[0] * z + cubic[1]) * z + cubic[2]) * z + cubic[3]
    return slopes * (1.0 / len(z) if probabilities is None else probabilities)


@dataclass(frozen=True, eq=False)
class Elliptical(_FromMoments):
    """The normal, or a Student t with the same covariance. `nu` may be one for each series."""

    nu: float | Array | None

    def multiple(self, skew: Any, excess: Any) -> tuple[Any, Any, Any]:
        if self.nu is not None:
            scale = np.sqrt((self.nu - 2.0) / self.nu)
            return scale * student_multiple(self.confidence, self.conditional, self.nu), 0.0, 0.0
        z = NormalDist().inv_cdf(self.confidence)
        return density(z) / (1.0 - self.confidence) if self.conditional else z, 0.0, 0.0


@dataclass(frozen=True, eq=False)
class CornishFisher(_FromMoments):
    """Sendstad and Holten (2012), eqs. 25 to 27. Their tables use the Edgeworth form; 26 is `integral`."""

    integral: bool

    def history(self, forecast: Given) -> Distribution:
        history = forecast if isinstance(forecast, Filtered) else forecast.history
        if history is None:
            raise DataError(
                "The Cornish-Fisher methods need third and fourth moments, and the forecast has only two. "
                "Add them with fp.Moments(mean, cov, history=returns)."
            )
        return history

    def _quantile(self, s: Any, k: Any) -> tuple[Any, Any, Any]:
        z = -NormalDist().inv_cdf(self.confidence)
        a, b, c = (z * z - 1.0) / 6.0, (z**3 - 3.0 * z) / 24.0, (2.0 * z**3 - 5.0 * z) / 36.0
        return z + a * s + b * k - c * s * s, a - 2.0 * c * s, b

    def _shortfall(self, s: Any, k: Any) -> tuple[Any, Any, Any]:
        if self.integral:
            z = -NormalDist().inv_cdf(self.confidence)
            height = density(z) / (1.0 - self.confidence)
            a, b, c = z / 6.0, (z * z - 1.0) / 24.0, (2.0 * z * z - 1.0) / 36.0
            return height * (1.0 + a * s + b * k - c * s * s), height * (a - 2.0 * c * s), height * b
        g, g_by_s, g_by_k = self._quantile(s, k)
        g = _where(abs(g) > 50.0, 50.0, g)  # past which the density is 0
        height, g2 = density(g) / (1.0 - self.confidence), g * g
        a, b, c = g * g2 / 6.0, (g2 * (g2 - 2.0) - 1.0) / 24.0, (g2 * (g2 * (g2 - 9.0) + 9.0) + 3.0) / 72.0
        terms = 1.0 + a * s + b * k + c * s * s
        by_g = 0.5 * g2 * s + g * ((g2 - 1.0) * k / 6.0 + (g2 * (g2 - 6.0) + 3.0) * s * s / 12.0 - terms)
        return height * terms, height * (a + 2.0 * c * s + by_g * g_by_s), height * (b + by_g * g_by_k)

    def multiple(self, skew: Any, excess: Any) -> tuple[Any, Any, Any]:
        g, by_skew, by_excess = self._quantile(skew, excess)
        if not self.conditional:
            return -g, -by_skew, -by_excess
        cvar, cvar_by_skew, cvar_by_excess = self._shortfall(skew, excess)
        floored = cvar < -g
        return (
            _where(floored, -g, cvar),
            _where(floored, -by_skew, cvar_by_skew),
            _where(floored, -by_excess, cvar_by_excess),
        )

    def diagnose(self, figures: Array) -> list[Diagnostic]:
        s, k = (
            figures[0, SKEW : EXCESS + 1].tolist() if len(figures) == 1 else figures[:, SKEW : EXCESS + 1].T
        )
        reach = max(REACH, abs(NormalDist().inv_cdf(self.confidence)))
        # The quantile's slope is a z^2 + b z + c. It is least at an end, or at its vertex.
        a, b, c = k / 8.0 - s * s / 6.0, abs(s) / 3.0, 1.0 - k / 8.0 + 5.0 * s * s / 36.0
        outside = np.atleast_1d(
            ((a * reach - b) * reach + c < 0.0) | ((b < 2.0 * a * reach) & (b * b > 4.0 * a * c))
        )
        diagnostics = [Diagnostic(outside, _OUTSIDE)]
        if self.conditional:
            diagnostics.append(
                Diagnostic(~outside & (self._shortfall(s, k)[0] < -self._quantile(s, k)[0]), _FLOORED)
            )
        return diagnostics


class Unfloored(CornishFisher):
    """VaR, or CVaR without its floor at VaR, for a search that passes through doubtful portfolios."""

    def multiple(self, skew: Any, excess: Any) -> tuple[Any, Any, Any]:
        return self._shortfall(skew, excess) if self.conditional else super().multiple(skew, excess)

    def diagnose(self, figures: Array) -> list[Diagnostic]:
        return []


def smooth_parts(
    estimator: CornishFisher, forecast: Distribution, columns: Positions, size: float
) -> list[NonConvex]:
    """CVaR without its floor, and VaR. The measure is the greater of the two."""
    rows, probabilities = (
        estimator.history(forecast) if isinstance(forecast, Given) else forecast
    ).scenarios()
    masses, confidence, integral = shares(len(rows), probabilities), estimator.confidence, estimator.integral
    moments = smooth.Comoments(
        np.subtract(rows.T, (masses @ rows)[:, None], order="C"),
        np.ascontiguousarray(masses),
        np.ascontiguousarray(forecast.mean()),
        np.ascontiguousarray(forecast.cov()),
        isinstance(forecast, Given) and forecast.standardize,
    )
    z, parts = -NormalDist().inv_cdf(confidence), []
    for side in (True, False):
        plain = NonConvex(columns, partial(Unfloored(confidence, side, integral).marginal, forecast), size)
        parts.append(part := copy(plain))
        part.compiled = smooth.Expansion(moments, z, 1.0 - confidence, side, integral, size, plain.tangent)
    return parts
