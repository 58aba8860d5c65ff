"""Giving a forecast another mean or covariance, while keeping the shape of its distribution."""

import numpy as np

from fastport.core.checks import Array
from fastport.core.interrupts import interruptible
from fastport.forecasts.distributions import Distribution, Factored, Filtered, Given, Plain, Weighted
from fastport.forecasts.factors import Factors


def _spectrum(cov: Array) -> tuple[Array, Array, Array]:
    """The deviations, and the eigenvalues and eigenvectors of the correlations, which have no unit."""
    deviations = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    deviations[deviations == 0.0] = 1.0
    correlation = cov / deviations / deviations[:, None]
    values, vectors = interruptible(10 * len(cov) ** 3, lambda: np.linalg.eigh(correlation))
    return deviations, values, vectors


def semidefinite(matrix: Array) -> Array:
    """With negative eigenvalues raised to 0, which lowers the variance of no portfolio."""
    deviations, values, vectors = _spectrum(matrix)
    if values[0] >= 0.0:
        return matrix
    root = vectors * np.sqrt(np.maximum(values, 0.0)) * deviations[:, None]
    return np.asarray(root @ root.T)


def square_roots(cov: Array) -> tuple[Array, Array]:
    """Maps for rows: one that gives white noise this covariance, and one that whitens rows that have it."""
    deviations, values, vectors = _spectrum(cov)
    kept = values > 1e-12 * len(cov)
    vectors, roots = vectors[:, kept], np.sqrt(values[kept])
    return (vectors * roots) @ vectors.T * deviations, (vectors / roots) @ vectors.T / deviations[:, None]


def turning(old: Array, new: Array) -> Array | None:
    """The map that gives rows of one covariance another, or None if they span too few directions for it."""
    turn: Array = square_roots(old)[1] @ square_roots(new)[0]
    deviations = np.sqrt(new.diagonal())
    return (
        None if (np.abs(turn.T @ old @ turn - new) > 1e-7 * deviations * deviations[:, None]).any() else turn
    )


def standardized(cov: Array) -> tuple[Array, Array]:
    """The deviations and the correlations. An asset that does not vary has none with the others."""
    deviations = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    sizes = np.where(deviations > 0.0, deviations, np.inf)
    correlation: Array = np.clip(cov / sizes / sizes[:, None], -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return deviations, correlation


def restated(forecast: Distribution, mean: Array, cov: Array | Factors | None) -> Distribution:
    """Scenarios are moved by a linear map. Where they are too few to span `cov`, only moments are left."""
    if isinstance(forecast, Given) and not isinstance(forecast, Filtered):
        cov = forecast.factors or forecast.cov() if cov is None else cov
        result = Factored(mean, cov) if isinstance(cov, Factors) else Given(mean, cov, forecast.nu)
        result.history, result.standardize = forecast.history, forecast.standardize
        return result
    cov = cov.dense() if isinstance(cov, Factors) else cov
    turn = None if cov is None else turning(forecast.cov(), cov)
    if cov is not None and turn is None:
        return Given(mean, cov)

    def moved(shocks: Array) -> Array:
        return shocks if turn is None else shocks @ turn

    if isinstance(forecast, Filtered):
        cov = forecast.cov() if cov is None else cov
        return Filtered(mean, cov, forecast.nu, lambda: moved(forecast.shocks()), forecast.independent)
    rows, probabilities = forecast.scenarios()
    rows = moved(rows - forecast.mean())
    rows += mean
    return Plain(rows) if probabilities is None else Weighted(rows, probabilities)
