"""The DCC recursion of Engle (2002): updating its matrix Q, forecasting and simulating."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastport._kernels import dcc, moments
from fastport.core.checks import Array
from fastport.models.correlation.likelihood import CorrelationLikelihood, correlation_of


def _decayed(shocks: Array, decay: float) -> tuple[Array, float]:
    """The outer products of the columns, weighted by `decay` per bar of age; and the weights' sum."""
    count = min(shocks.shape[1], 1 + int(math.log(1e-20) / math.log(decay))) if decay else 1
    weights = decay ** np.arange(count - 1, -1, -1.0)
    return moments.scatter(shocks.T[-count:], np.zeros(len(shocks)), weights), float(weights.sum())


@dataclass(frozen=True, slots=True, eq=False)
class Dynamics:
    """``Q <- intercept + a z z' + g n n' + b Q``, with n the negative part of z. `q` is the next bar's."""

    a: float
    b: float
    g: float
    nu: float  # 0 for the normal
    intercept: Array
    resting: Array  # the correlations that forecasts revert to
    q: Array

    @classmethod
    def opening(cls, problem: CorrelationLikelihood, point: Array) -> Self:
        """Before the first row, the shocks are zero and Q is their covariance."""
        a, b, g, inverse_nu = point.tolist()
        intercept, resting = (1.0 - a - b) * problem.target, problem.target
        if g and problem.negative_target is not None:
            intercept = intercept - g * problem.negative_target
            # The intercept's covariance leaves out the mean of the falls.
            falls = np.minimum(problem.shocks, 0.0).mean(axis=1)
            resting = resting + g / (1.0 - a - b) * falls * falls[:, None]
        nu = inverse_nu and 1.0 / inverse_nu
        return cls(a, b, g, nu, intercept, correlation_of(resting), intercept + b * problem.target)

    def after(self, shocks: Array) -> Self:
        """`shocks` has a row per asset."""
        if not (self.a or self.g):
            return self
        news, total = _decayed(shocks, self.b)
        q = total * self.intercept + self.a * news + self.b ** shocks.shape[1] * self.q
        return replace(self, q=q + self.g * _decayed(np.minimum(shocks, 0.0), self.b)[0] if self.g else q)

    def covariance(self, loadings: Array) -> Array:
        """Of the sum over bars of each shock times its loading. Correlations revert at the rate a + b."""
        first, zeros = correlation_of(self.q), np.zeros(len(loadings))
        if loadings.shape[1] == 1:
            return np.asarray(first * (loadings * loadings.T))
        fading: Array = np.power(self.a + self.b, np.arange(loadings.shape[1]), dtype=float)
        lasting = moments.scatter(loadings.T, zeros, fading)
        return np.asarray(
            self.resting * moments.scatter(loadings.T, zeros) + (first - self.resting) * lasting
        )

    def recoloured(self, shocks: Array, q: Array) -> Array:
        """The next dates' shocks, a row each, as if all had the correlations of `q`.

        Square roots are symmetric, so that the order of the assets does not matter.
        """
        if not (self.a or self.g):
            return shocks
        white, state, size = np.empty_like(shocks), self, max(2**18 // len(q) ** 2, 1)
        for start in range(0, len(shocks), size):
            block = shocks[start : start + size]
            path = dcc.correlations(block, self.intercept, state.q, self.a, self.b, self.g)
            values, vectors = np.linalg.eigh(path)
            turned = (block[:, None] @ vectors)[:, 0] / np.sqrt(np.maximum(values, 1e-12))
            white[start : start + size] = (vectors @ turned[:, :, None])[:, :, 0]
            state = state.after(block.T)
        values, vectors = np.linalg.eigh(correlation_of(q))
        return np.asarray(white @ ((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T))

    def draw(self, n_paths: int, horizon: int, generator: np.random.Generator) -> Array:
        """Shocks, of shape (assets, paths, bars)."""
        draws = generator.standard_normal((n_paths, horizon, len(self.q)))
        if self.nu:
            draws *= np.sqrt(
                (self.nu - 2.0) / generator.spawn(1)[0].chisquare(self.nu, (n_paths, horizon, 1))
            )
        return self.correlate(draws)

    def correlate(self, draws: Array) -> Array:
        """Shocks, of shape (assets, paths, bars), from uncorrelated draws, of shape (paths, bars, assets)."""
        return dcc.correlate(draws, self.intercept, self.q, self.a, self.b, self.g)
