"""Repair of a matrix that is not a valid covariance."""

from typing import Any

import numpy as np

from fastport.core.checks import Array, real
from fastport.core.errors import DataError
from fastport.core.interrupts import interruptible
from fastport.forecasts.matrices import square_matrix, symmetric_correlation


def nearest_definite(matrix: Any, *, floor: float = 1e-8) -> Any:
    """A positive definite matrix near a covariance or correlation matrix, with the same diagonal.

    This is Rebonato and Jäckel's (1999) spectral method: eigenvalues of the correlations are raised to
    `floor`, and the diagonal is scaled back. A matrix that needs no repair comes back as it is.
    With ``floor=0`` the result is only semidefinite, as it is where a variance is 0.
    """
    floor = real(floor, "floor")
    if not 0.0 <= floor < 1.0:
        raise DataError(f"floor must be from 0 to below 1, as 1e-8; got {floor:g}.")
    values, assets = square_matrix(matrix, "matrix")
    symmetric_correlation(values, assets, "matrix")
    moving = np.ix_(*2 * [values.diagonal() > 0.0])
    result = np.zeros(values.shape)
    result[moving] = 0.5 * (values + values.T)[moving]
    if result.any():
        spread = np.sqrt(result[moving].diagonal())
        correlation = result[moving] / spread / spread[:, None]
        sizes, vectors = interruptible(4 * len(spread) ** 3, lambda: np.linalg.eigh(correlation))
        if sizes[0] < floor:
            root = vectors * np.sqrt(np.maximum(sizes, floor))
            root *= (spread / np.linalg.norm(root, axis=1))[:, None]
            result[moving] = root @ root.T
            np.fill_diagonal(result, values.diagonal())
    return assets.wrap_square(result)


def checked_root(matrix: Array, tolerance: float, least: Any = 0.0) -> tuple[Array, int | None]:
    """Cholesky's factor, and the first asset, if any, that is constant or a mix of those before it.

    That is one with at most `tolerance` of its variance left over, or a standard deviation of `least`.
    """
    from scipy.linalg.lapack import dpotrf

    root, failed = dpotrf(matrix, lower=True)
    if failed:
        return root, int(failed) - 1
    weak = (root.diagonal() ** 2 <= tolerance * matrix.diagonal()) | (root.diagonal() <= least)
    return root, int(weak.argmax()) if weak.any() else None
