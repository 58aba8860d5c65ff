"""Rousseeuw's minimum covariance determinant estimate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastport._kernels import moments
from fastport.core.checks import Array, Positions, real
from fastport.core.errors import DataError
from fastport.core.interrupts import interruptible
from fastport.core.seeds import checked_seed
from fastport.core.tables import Table
from fastport.forecasts.distributions import Given, require_dense_size
from fastport.models.definite import checked_root
from fastport.models.model import Model, StaticFit
from fastport.models.robust.factors import chi_square_quantile, consistency, small_sample
from fastport.models.robust.subset import best_subset

LEAST_ROWS = 20
USUAL = 0.975  # of a normal lies within the distance past which a row is an outlier


class ToleranceEllipsoid(NamedTuple):
    """The mean and covariance of some rows. Distances use only `columns`, which the others follow from."""

    mean: Array
    cov: Array
    columns: Positions
    whitening: Array

    def distances(self, rows: Array) -> Array:
        """Squared."""
        white = (rows - self.mean)[:, self.columns] @ self.whitening
        return np.asarray(np.square(np.clip(white, -1e150, 1e150)).sum(axis=1))


def _standardised(rows: Array) -> tuple[Array, Positions]:
    """The columns that are neither constant nor a mix of others, on a robust scale."""
    from scipy.linalg import qr

    middle = np.median(rows, axis=0)
    sizes = np.abs(rows - middle)
    spread = np.median(sizes, axis=0)
    spread = np.where(spread > 0.0, spread, sizes.mean(axis=0))
    varying = np.flatnonzero(spread > 1e-12 * np.abs(middle) + 1e-200)
    if not len(varying):
        return rows[:, varying], varying
    # About a row of the data, a mix stays a mix even when each row is shrunk so that none dominates.
    central = (sizes[:, varying] / spread[varying]).sum(axis=1).argmin()
    scaled = np.clip((rows - rows[central])[:, varying] / spread[varying], -1e100, 1e100)
    shrunk = scaled / np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1.0)
    triangle, order = interruptible(rows.size * len(varying), lambda: qr(shrunk, mode="r", pivoting=True))
    kept = np.sort(order[np.abs(triangle.diagonal()) > 1e-6 * abs(triangle[0, 0])])
    return np.ascontiguousarray(scaled[:, kept]), varying[kept]


def _ellipsoid(table: Table, subset: Positions, columns: Positions, factor: float) -> ToleranceEllipsoid:
    rows = table.values[subset]
    mean = rows[0] + (rows - rows[0]).mean(axis=0)
    cov = moments.scatter(rows, mean) * (factor / (len(rows) - 1))
    if not len(columns):
        return ToleranceEllipsoid(mean, cov, columns, np.empty((0, 0)))
    root, weak = checked_root(cov[np.ix_(columns, columns)], 1e-14)
    if weak is not None:
        name = table.assets.name(int(columns[weak]))
        raise DataError(
            f"On {len(rows):,} of the {len(table.values):,} rows to {table.where(len(table.values) - 1)}, "
            f"{name} is constant or a mix of other assets, so every other row would be an outlier. "
            "Drop that asset, or leave fewer rows out."
        )
    return ToleranceEllipsoid(mean, cov, columns, np.asarray(np.linalg.inv(root).T, dtype=float))


def raw_estimate(table: Table, support: float, seed: int | None) -> tuple[ToleranceEllipsoid, Positions]:
    """With both of its factors, and the rows that it rests on."""
    n_rows, count = table.values.shape
    require_dense_size(count)
    if n_rows < (least := max(LEAST_ROWS, 2 * count + 2)):
        raise DataError(
            f"A robust covariance of {count} assets needs {least} returns, and there are {n_rows}. "
            "Pass more rows, or fewer assets."
        )
    rows, columns = _standardised(table.values)
    rank, half = len(columns), (n_rows + len(columns) + 1) // 2
    if not rank:
        return _ellipsoid(table, np.arange(n_rows), columns, 1.0), np.arange(n_rows)
    size = int(2 * half - n_rows + 2 * (n_rows - half) * support)
    subset = best_subset(rows, size, np.random.default_rng(seed))
    factor = consistency(rank, size / n_rows) * small_sample(rank, n_rows, support, False)
    if rank == 1:  # robustbase divides a single series by the size itself, and fitted its factors so
        factor *= (size - 1) / size
    return _ellipsoid(table, subset, columns, factor), subset


@dataclass(frozen=True, eq=False, repr=False)
class MCDFit(StaticFit):
    """Its figures are of the rows that were fitted."""

    model: "MCD"
    _fitted: Table
    _subset: Positions
    _raw: ToleranceEllipsoid
    _final: ToleranceEllipsoid

    @property
    def mean(self) -> Any:
        return self.assets.wrap(self._final.mean.copy())

    @property
    def cov(self) -> Any:
        return self.assets.wrap_square(self._final.cov.copy())

    @property
    def raw_mean(self) -> Any:
        return self.assets.wrap(self._raw.mean.copy())

    @property
    def raw_cov(self) -> Any:
        return self.assets.wrap_square(self._raw.cov.copy())

    @property
    def subset(self) -> Any:
        """For each row, whether the raw estimate rests on it."""
        chosen: Any = np.isin(np.arange(len(self._fitted.values)), self._subset)
        return self._fitted.wrap_column(chosen)

    @property
    def distances(self) -> Any:
        """Each row's squared Mahalanobis distance, by `mean` and `cov`."""
        return self._fitted.wrap_column(self._final.distances(self._fitted.values))

    @property
    def outliers(self) -> Any:
        """For each row, whether its distance is past the chi-square quantile at 97.5%."""
        far: Any = ~_usual(self._final, self._fitted.values)
        return self._fitted.wrap_column(far)

    def distribution(self, horizon: int) -> Given:
        return Given(horizon * self._final.mean, horizon * self._final.cov)

    def __repr__(self) -> str:
        return f"MCDFit({self.model!r}, {self.assets.count} assets, {len(self._fitted.values)} rows)"


def _usual(ellipsoid: ToleranceEllipsoid, rows: Array) -> NDArray[np.bool_]:
    return ellipsoid.distances(rows) < chi_square_quantile(max(len(ellipsoid.columns), 1), USUAL)


@dataclass(frozen=True, kw_only=True)
class MCD(Model[MCDFit]):
    """The minimum covariance determinant estimate: a mean and covariance that outliers cannot move.

    The raw estimate comes from the subset of rows whose covariance has the least determinant. The final one
    takes in every row that the raw one does not find to be an outlier.

    Parameters
    ----------
    support : float from 0.5 to 1
        About the fraction of the rows in the subset.
    seed : int or None
        Of the search's starts.
    """

    support: float = 0.75
    seed: int | None = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "support", real(self.support, "support"))
        object.__setattr__(self, "seed", checked_seed(self.seed))
        if not 0.5 <= self.support <= 1.0:
            raise DataError(
                f"support must be from 0.5 to 1, the fraction of rows kept; got {self.support:g}."
            )

    def fit_table(self, table: Table, start: MCDFit | None, workers: int | None) -> MCDFit:
        raw, subset = raw_estimate(table, self.support, self.seed)
        kept, n_rows, rank = np.flatnonzero(_usual(raw, table.values)), len(table.values), len(raw.columns)
        factor = 1.0
        if len(kept) < n_rows:
            factor = consistency(rank, len(kept) / n_rows) * small_sample(rank, n_rows, self.support, True)
        return MCDFit(table, self, table, subset, raw, _ellipsoid(table, kept, raw.columns, factor))
