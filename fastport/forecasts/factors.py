"""A covariance as its factors, without the assets' labels."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import moments
from fastport.core.checks import Array, Positions
from fastport.core.interrupts import interruptible


class Factors:
    """``exposures @ cov @ exposures.T + diag(specific)``. Its arrays must not be changed."""

    def __init__(self, exposures: Array, cov: Array, specific: Array, names: pd.Index | None) -> None:
        self.exposures, self.cov, self.specific, self.names = exposures, cov, specific, names

    @cached_property
    def independent(self) -> tuple[Array, Array]:
        """The exposures to factors that are independent, with a row for each asset; and their variances."""
        cov, variances = self.cov, np.maximum(self.cov.diagonal(), 0.0)
        if np.count_nonzero(cov) == np.count_nonzero(variances):
            return np.ascontiguousarray(self.exposures), variances
        try:
            root: Any = np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:
            sizes = np.sqrt(np.where(variances > 0.0, variances, 1.0))
            values, vectors = np.linalg.eigh(cov / sizes / sizes[:, None])
            root = vectors * np.sqrt(np.maximum(values, 0.0) * variances[:, None])
        turned = interruptible(self.exposures.size * len(cov), lambda: self.exposures @ root)
        return np.ascontiguousarray(turned), np.ones(len(cov))

    @cached_property
    def variances(self) -> Array:
        return moments.row_squares(*self.independent) + self.specific

    def times(self, weights: Array) -> Array:
        """Weights, or each row of them, times the covariance."""
        loadings, variances = self.independent
        return np.asarray((weights @ loadings * variances) @ loadings.T + weights * self.specific)

    def dense(self) -> Array:
        root = self.independent[0] * np.sqrt(self.independent[1])
        cov: Array = interruptible(root.size * len(root), lambda: root @ root.T)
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
