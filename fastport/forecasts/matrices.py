"""Checks of a matrix that has a row and a column for each asset."""

from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import semidefinite
from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import DataError
from fastport.core.interrupts import interruptible
from fastport.core.specs import Frozen
from fastport.core.tables import as_table, require_finite
from fastport.forecasts.distributions import require_dense_size

MOST_SKEW = 1e-6  # of a correlation, which passes single precision
MOST_COMPILED = 2000  # assets, beyond which LAPACK's threads are faster


def square_matrix(matrix: Any, argument: str) -> tuple[Array, Assets]:
    """Finite values, with the rows in the order of the columns. A `FactorCovariance` is written out."""
    matrix = matrix.dense() if isinstance(matrix, Frozen) and hasattr(matrix, "dense") else matrix
    table = as_table(matrix, argument)
    n_assets = table.assets.count
    if table.values.shape != (n_assets, n_assets):
        raise DataError(f"{argument} must be square, a row and a column per asset; got {table.values.shape}.")
    require_dense_size(n_assets)
    require_finite(table, argument)
    if isinstance(matrix, pd.DataFrame):
        return table.values[table.assets.order(matrix.index, f"{argument}'s index")], table.assets
    return table.values, table.assets


def symmetric_correlation(cov: Array, assets: Assets, argument: str) -> Array:
    """Tests that are made on correlations hold in any unit, and for calm assets too."""
    variances = cov.diagonal()
    if variances.min() < 0.0:
        j = int(variances.argmin())
        raise DataError(
            f"{argument} gives {assets.name(j)} the negative variance {variances[j]:g}. Correct it."
        )
    spread = np.sqrt(np.maximum(variances, 1e-16 * variances.max() or 1e-200))
    correlation: Array = cov / spread / spread[:, None]
    skew = np.abs(correlation - correlation.T)
    if skew.max() > MOST_SKEW:
        i, j = divmod(int(skew.argmax()), assets.count)
        raise DataError(
            f"{argument} is not symmetric: {assets.name(i)} with {assets.name(j)} is {cov[i, j]:g} one way "
            f"and {cov[j, i]:g} the other. Correct one of them."
        )
    return correlation


def checked_covariance(cov: Array, assets: Assets, argument: str) -> Array:
    """A symmetric copy."""
    slack, work = 1e-10 * assets.count, assets.count**3
    if assets.count <= MOST_COMPILED:
        laid_out = cov.T if cov.flags.f_contiguous else np.ascontiguousarray(cov)
        if (found := semidefinite.symmetrised(laid_out, MOST_SKEW, slack)) is not None:
            return found
    correlation = symmetric_correlation(cov, assets, argument)
    try:
        interruptible(work, lambda: np.linalg.cholesky(correlation + slack * np.eye(assets.count)))
    except np.linalg.LinAlgError:
        own, least = interruptible(work, lambda: np.linalg.eigvalsh([cov, correlation]))[:, 0]
        raise DataError(
            f"{argument} is not positive semidefinite, so some portfolio would have a negative variance: its "
            f"least eigenvalue is {own:.3g}, and that of its correlations is {least:.3g}. Estimate it in "
            "double precision from the rows that all assets share, or repair it with fp.nearest_definite()."
        ) from None
    return np.ascontiguousarray(0.5 * (cov + cov.T))
