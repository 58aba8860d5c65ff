"""The multivariate Student t, by maximum likelihood."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastport._kernels import moments
from fastport.core.checks import Array, real
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Given, require_dense_size
from fastport.models.definite import checked_root
from fastport.models.model import Model, StaticFit
from fastport.models.volatility.layout import NU_RANGE

LEAST_NU, MOST_NU = NU_RANGE
MOST_STEPS = 500
TOLERANCE = 1e-9  # of the change in any row's weight


@dataclass(frozen=True, eq=False, repr=False)
class StudentFit(StaticFit):
    model: "StudentT"
    nu: float
    loglik: float
    converged: bool
    _location: Array
    _scatter: Array

    @property
    def mean(self) -> Any:
        return self.assets.wrap(self._location.copy())

    @property
    def scatter(self) -> Any:
        """The matrix in the density. It is not the covariance."""
        return self.assets.wrap_square(self._scatter.copy())

    @property
    def cov(self) -> Any:
        """``scatter * nu / (nu - 2)``."""
        return self.assets.wrap_square(self.distribution(1).cov())

    def distribution(self, horizon: int) -> Given:
        nu = np.full(len(self._location), self.nu) if horizon == 1 else None
        return Given(horizon * self._location, horizon * self.nu / (self.nu - 2.0) * self._scatter, nu)

    def diagnostics(self) -> list[str]:
        diagnostics = (
            [] if self.converged else ["The search for the t did not converge. Give nu, or more rows."]
        )
        if self.model.nu is None and self.nu == LEAST_NU:
            diagnostics.append(
                f"The tails are at their heaviest allowed, nu={LEAST_NU}, so the covariance is poorly "
                "determined. Give nu, or check the returns for errors and stale prices."
            )
        return diagnostics

    def __repr__(self) -> str:
        return f"StudentFit({self.assets.count} assets, nu={self.nu:.4g})"


def _best_nu(distances: Array, n_assets: int) -> float:
    """Where the likelihood peaks, for these squared distances."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    def slope(nu: float) -> float:
        by_row = np.log1p(distances / nu) + (n_assets - distances) / (nu + distances)
        return float(digamma(0.5 * (nu + n_assets)) - digamma(0.5 * nu) - by_row.mean())

    if slope(LEAST_NU) <= 0.0:
        return LEAST_NU
    return MOST_NU if slope(MOST_NU) >= 0.0 else float(brentq(slope, LEAST_NU, MOST_NU, xtol=1e-10))


@dataclass(frozen=True)
class StudentT(Model[StudentFit]):
    """Independent rows from one multivariate t. Unless it is given, `nu` is fitted, from 2.05 to 500."""

    nu: float | None = None

    def __post_init__(self) -> None:
        if self.nu is not None:
            object.__setattr__(self, "nu", real(self.nu, "nu"))
            if self.nu <= 2.0:
                raise DataError(f"nu must be above 2, or the covariance is infinite; got {self.nu:g}.")

    def fit_table(self, table: Table, start: StudentFit | None, workers: int | None) -> StudentFit:
        """EM, with nu from the likelihood itself. Weights that sum to 1 reach the same peak sooner."""
        from scipy.special import betaln, gammaln

        rows, (n_rows, count) = table.values, table.values.shape
        require_dense_size(count)
        if n_rows < 2 * count + 8:
            raise DataError(
                f"A t of {count} assets needs {2 * count + 8} returns, and there are {n_rows}. Add rows."
            )
        weights, converged = np.ones(n_rows), False
        centred, least = rows - rows[0], 1e-12 * np.abs(rows - rows.mean(axis=0)).mean(axis=0)
        for _ in range(MOST_STEPS):
            masses = weights / weights.sum()
            location = rows[0] + masses @ centred
            scatter = moments.scatter(rows, location, masses)
            root, weak = checked_root(scatter, 1e-13, least)
            if weak is not None:
                raise DataError(
                    f"No t can be fitted: on most rows {table.assets.name(weak)} is constant, or a mix of "
                    "the assets before it. Drop it."
                )
            distances = np.square((rows - location) @ np.linalg.inv(root).T).sum(axis=1)
            nu = self.nu or _best_nu(distances, count)
            before, weights = weights, (nu + count) / (nu + distances)
            if converged := bool(np.abs(weights - before).max() < TOLERANCE):
                break
        half = 0.5 * count
        constant = gammaln(half) - betaln(half, 0.5 * nu) - half * math.log(nu * math.pi)
        by_row = constant - np.log(root.diagonal()).sum() - (0.5 * nu + half) * np.log1p(distances / nu)
        return StudentFit(table.rows(n_rows - 1), self, nu, float(by_row.sum()), converged, location, scatter)
