"""A rate's parameters, by the two-step GMM of Chan and others (1992), or by Gaussian likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import DataError
from fastport.models.rates.diffusion import effective_level, spans

MOST_GAMMA = 10.0


class RateEstimate(NamedTuple):
    """Of alpha, beta, sigma and gamma. `statistic` is NaN unless there are more moments than parameters."""

    values: Array
    errors: Array
    statistic: float
    converged: bool


def _jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    steps = 1e-5 * np.eye(len(point))
    return np.column_stack([(function(point + step) - function(point - step)) / 2e-5 for step in steps])


def _long_run(moments: Array, lags: int) -> Array:
    """Newey and West's covariance of the rows, about their means."""
    centred = moments - moments.mean(axis=1, keepdims=True)
    total = centred @ centred.T
    for lag in range(1, lags + 1):
        product = centred[:, lag:] @ centred[:, :-lag].T
        total += (1.0 - lag / (lags + 1)) * (product + product.T)
    return np.asarray(total / moments.shape[1])


class Steps:
    """The changes of a rate. A point is their mean, slope and log size, and any gamma: all of size 1."""

    def __init__(self, rates: Array, years: float, gamma: float | None, exact: bool, name: str) -> None:
        self._years, self._gamma, self._exact, self._name = years, gamma, exact, name
        self._unit = float(np.abs(rates).mean())
        self._before, changes = rates[:-1] / (self._unit or 1.0), np.diff(rates) / (self._unit or 1.0)
        self._centre, self._width, self._size = self._before.mean(), self._before.std(), changes.std()
        if not min(self._width, self._size) > 1e-10:
            raise DataError(
                f"{name} is constant, or a straight line, so no model can be fitted. Pass a real rate."
            )
        self._changes, self._instrument = changes / self._size, (self._before - self._centre) / self._width

    def _line(self, point: Array) -> tuple[float, float]:
        b = point[1] * self._size / self._width
        return point[0] * self._size - b * self._centre, b

    def _power(self, point: Array) -> float:
        return float(point[3]) if self._gamma is None else self._gamma

    def _parts(self, point: Array) -> tuple[Array, Array, Array]:
        """The residuals, their variances, and the levels that set those."""
        level = effective_level(self._before, *self._line(point)) if self._exact else self._before
        variances = np.exp(2.0 * point[2]) * np.abs(level) ** (2.0 * max(self._power(point), 0.0))
        return self._changes - point[0] - point[1] * self._instrument, variances, level

    def _moments(self, point: Array) -> Array:
        residuals, variances, _ = self._parts(point)
        excess = residuals**2 - variances
        return np.stack([residuals, residuals * self._instrument, excess, excess * self._instrument])

    def _scores(self, point: Array) -> Array:
        residuals, variances, level = self._parts(point)
        pull, excess = residuals / variances, residuals**2 / variances - 1.0
        scores = [pull, pull * self._instrument, excess]
        if self._exact and (gamma := self._power(point)):
            through = gamma * excess * self._size / (level * (1.0 + 0.5 * self._line(point)[1]))
            scores[0] = pull + 0.5 * through
            scores[1] += through * (self._before - 0.5 * (level + self._centre)) / self._width
        return np.stack([*scores, excess * np.log(np.abs(level))] if self._gamma is None else scores)

    def _require_persistence(self, point: Array) -> None:
        if self._exact and self._line(point)[1] <= -1.0:
            raise DataError(
                f"{self._name} does not carry over from one row to the next, as a rate would. Pass its "
                "levels, not its changes; or sample it more often, or use scheme='euler'."
            )

    def _start(self) -> Array:
        """Least squares, and the size at which the variances have the mean of the squared residuals."""
        point = np.array([self._changes.mean(), (self._changes * self._instrument).mean(), 0.0, 0.5])
        self._require_persistence(point)
        residuals, variances, _ = self._parts(point)
        if not residuals.std() > 1e-7:
            raise DataError(
                f"{self._name} follows an exact pattern, and has no noise to fit. Pass a real rate."
            )
        point[2] = 0.5 * math.log(np.square(residuals).mean() / variances.mean())
        return point[: 3 + (self._gamma is None)]

    def _continuous(self, point: Array) -> Array:
        (a, b), gamma = self._line(point), self._power(point)
        beta = (np.log1p(b) if self._exact else b) / self._years
        drift, noise = spans(beta, self._years, self._exact)
        sigma = np.exp(point[2]) * self._size * self._unit ** (1.0 - gamma) / math.sqrt(noise)
        return np.array([a * self._unit / drift, beta, sigma, gamma])

    def _estimate(self, point: Array, information: Array, statistic: float, converged: bool) -> RateEstimate:
        """`information` is a root of the inverse covariance of the point, for one row."""
        self._require_persistence(point)
        inside = self._gamma is not None or 1e-4 < point[3] < MOST_GAMMA - 1e-4
        errors = np.full(4, np.nan)
        if inside and np.isfinite(information).all():
            spread = _jacobian(self._continuous, point) @ np.linalg.pinv(information)
            errors[: len(point)] = np.linalg.norm(spread, axis=1)[: len(point)] / math.sqrt(len(self._before))
        return RateEstimate(self._continuous(point), errors, statistic, converged and inside)

    def _whitener(self, moments: Array, lags: int) -> Array:
        covariance = _long_run(moments, lags)
        try:
            return np.linalg.inv(np.linalg.cholesky(covariance))
        except np.linalg.LinAlgError:
            raise DataError(
                f"{self._name} takes too few distinct values to be fitted. Pass more rows."
            ) from None

    def gmm(self, lags: int) -> RateEstimate:
        from scipy.optimize import least_squares

        point = self._start()
        ends = np.array([[-np.inf] * 3 + [0.0], [np.inf] * 3 + [MOST_GAMMA]])[:, : len(point)]
        whiten = self._whitener(self._moments(point), lags)

        def misses(at: Array) -> Array:
            return np.asarray(whiten @ self._moments(at).mean(axis=1))

        found = least_squares(
            misses, point, "3-point", (ends[0], ends[1]), ftol=1e-14, xtol=1e-14, gtol=1e-14
        )
        statistic = 2.0 * found.cost * len(self._before)
        if self._gamma is None:
            whiten = self._whitener(self._moments(found.x), lags)
            return self._estimate(found.x, _jacobian(misses, found.x), math.nan, bool(statistic < 1e-8))
        return self._estimate(found.x, _jacobian(misses, found.x), float(statistic), bool(found.success))

    def likelihood(self, lags: int) -> RateEstimate:
        from scipy.optimize import minimize

        def cost(at: Array) -> tuple[float, Array]:
            residuals, variances, _ = self._parts(at)
            return 0.5 * float((np.log(variances) + residuals**2 / variances).mean()), -mean_score(at)

        def mean_score(at: Array) -> Array:
            return np.asarray(self._scores(at).mean(axis=1))

        point = self._start()
        ends = [(None, None), (None, None), (None, None), (0.0, MOST_GAMMA)][: len(point)]
        point = minimize(cost, point, jac=True, method="L-BFGS-B", bounds=ends, tol=1e-15).x
        whiten = self._whitener(self._scores(point), lags)
        converged = bool(np.abs(whiten @ mean_score(point)).max() < 1e-5)
        return self._estimate(point, whiten @ _jacobian(mean_score, point), math.nan, converged)
