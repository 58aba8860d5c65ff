"""A covariance as its factors, without the assets' labels."""

from functools import cached_property

import numpy as np
import pandas as pd

from fastport.core.checks import Array, Positions
from fastport.core.interrupts import interruptible


class Factors:
    """``exposures @ cov @ exposures.T + diag(specific)``. Its arrays must not be changed."""

    def __init__(self, exposures: Array, cov: Array, specific: Array, names: pd.Index | None) -> None:
        self.exposures, self.cov, self.specific, self.names = exposures, cov, specific, names

    @cached_property
    def loadings(self) -> Array:
        """The exposures to factors that are independent, and have a variance of 1."""
        cov, deviations = self.cov, np.sqrt(np.maximum(self.cov.diagonal(), 0.0))
        if np.count_nonzero(cov) == np.count_nonzero(deviations):
            return np.multiply(self.exposures, deviations, order="C")
        try:
            root = np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:
            sizes = np.where(deviations > 0.0, deviations, 1.0)
            values, vectors = np.linalg.eigh(cov / sizes / sizes[:, None])
            root = vectors * np.sqrt(np.maximum(values, 0.0)) * deviations[:, None]
        return interruptible(
            self.exposures.size * len(cov), lambda: np.matmul(self.exposures, root, order="C")
        )

    @cached_property
    def variances(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.loadings, self.loadings) + self.specific)

    def times(self, weights: Array) -> Array:
        """Weights, or each row of them, times the covariance."""
        return np.asarray(weights @ self.loadings @ self.loadings.T + weights * self.specific)

    def dense(self) -> Array:
        loadings = self.loadings
        cov: Array = interruptible(loadings.size * len(loadings), lambda: loadings @ loadings.T)
        cov.flat[:: len(cov) + 1] += self.specific
        return cov

    def labels_with(self, *more: str) -> pd.Index:
        """The factors' names or positions, and then some more."""
        return pd.Index(
            [*(range(len(self.cov)) if self.names is None else self.names), *more], tupleize_cols=False
        )

    def scaled(self, by: float) -> "Factors":
        return self if by == 1.0 else Factors(self.exposures, by * self.cov, by * self.specific, self.names)

    def take(self, assets: Positions) -> "Factors":
        return Factors(self.exposures[assets], self.cov, self.specific[assets], self.names)
