"""`FactorCovariance`: a covariance that is kept as its factors."""

from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, unique
from fastport.core.checks import listed, read_only, shown
from fastport.core.errors import DataError
from fastport.core.loadings import as_loadings
from fastport.core.specs import Frozen
from fastport.core.tables import as_table, require_finite
from fastport.forecasts.distributions import require_dense_size, require_factored_size
from fastport.forecasts.factors import Factors
from fastport.forecasts.matrices import checked_covariance


class FactorCovariance(Frozen):
    """The covariance ``exposures @ factor_cov @ exposures.T + diag(specific_var)``, per period.

    It is taken wherever a covariance is. Variances, their contributions and mean-variance optimisations use
    it as it stands, in time and memory that are linear in the assets.

    Parameters
    ----------
    exposures : DataFrame or array, shape (n_assets, n_factors); or a Series of labels, for their dummies
        At most 100,000 assets and 1,000 factors. Its index names the assets.
    factor_cov : DataFrame or array, shape (n_factors, n_factors)
        Symmetric and positive semidefinite, so factors may repeat. Labels are matched.
    specific_var : Series, mapping, array, or one number for every asset
        Variances, not volatilities. Each is at least 0.

    Examples
    --------
    >>> import fastport as fp
    >>> cov = fp.FactorCovariance([[1.0], [0.5]], [[0.04]], [0.01, 0.02])
    >>> cov.dense().round(6).tolist()
    [[0.05, 0.02], [0.02, 0.03]]
    >>> fp.optimize(fp.Moments([0.0, 0.0], cov), fp.MinRisk(fp.Variance())).weights.round(6).tolist()
    [0.25, 0.75]
    """

    __slots__ = ("_assets", "_factors")
    _assets: Assets
    _factors: Factors

    def __init__(self, exposures: Any, factor_cov: Any, specific_var: Any) -> None:
        table = as_loadings(exposures, "exposures", "C").table
        require_factored_size(count := len(table.values))
        labels = table.index
        if labels is None and isinstance(specific_var, pd.Series) and len(specific_var) == count:
            unique(labels := specific_var.index, "specific_var")
        assets = Assets(count, labels)
        if isinstance(specific_var, float | int) and not isinstance(specific_var, bool):
            specific_var = [specific_var] * count
        if (specific := assets.vector(specific_var, "specific_var")).min() < 0.0:
            j = int(specific.argmin())
            raise DataError(f"specific_var holds {specific[j]:g} for {assets.name(j)}. Give at least 0.")
        cov, names = _checked_factor_cov(factor_cov, table.assets)
        object.__setattr__(self, "_assets", assets)
        object.__setattr__(self, "_factors", Factors(table.values, cov, read_only(specific), names))

    @property
    def exposures(self) -> Any:
        """Read-only, as are the other two: a DataFrame, or an array if nothing had labels."""
        factors, labels = self._factors, self._assets.labels
        if labels is None and factors.names is None:
            return factors.exposures
        return pd.DataFrame(factors.exposures, labels, factors.names, copy=False)

    @property
    def factor_cov(self) -> Any:
        return Assets(len(self._factors.cov), self._factors.names).wrap_square(self._factors.cov)

    @property
    def specific_var(self) -> Any:
        return self._assets.wrap(self._factors.specific)

    def dense(self) -> Any:
        """The covariance with a row and a column for each asset, of which there may be 5,000."""
        require_dense_size(self._assets.count)
        return self._assets.wrap_square(self._factors.dense())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FactorCovariance):
            return NotImplemented
        pairs = zip(self._parts(), other._parts(), strict=True)
        return all(type(ours) is type(theirs) and np.array_equal(ours, theirs) for ours, theirs in pairs)

    def _parts(self) -> tuple[Any, ...]:
        factors = self._factors
        names = (None if one is None else one.to_numpy() for one in (self._assets.labels, factors.names))
        return factors.exposures, factors.cov, factors.specific, *names

    def __hash__(self) -> int:
        return hash(self._factors.exposures.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        factors = self._factors
        return factor_covariance_of, (
            Factors(factors.exposures, factors.cov, factors.specific, factors.names),
            self._assets,
        )

    def __repr__(self) -> str:
        return "FactorCovariance({} assets, {} factors)".format(*self._factors.exposures.shape)


def factor_covariance_of(factors: Factors, assets: Assets) -> FactorCovariance:
    """A model's own, which needs no check."""
    result = object.__new__(FactorCovariance)
    for values in (factors.exposures, factors.cov, factors.specific):
        read_only(values)
    object.__setattr__(result, "_assets", assets)
    object.__setattr__(result, "_factors", factors)
    return result


def parts_of(cov: FactorCovariance) -> tuple[Factors, Assets]:
    return cov._factors, cov._assets  # noqa: SLF001


def _checked_factor_cov(given: Any, factors: Assets) -> tuple[Any, pd.Index | None]:
    """In the order of the exposures' columns, and the factors' names."""
    table, names = as_table(given, "factor_cov"), factors.labels
    if table.values.shape != (factors.count, factors.count):
        raise DataError(
            f"factor_cov must have a row and a column for each of the {factors.count} factors of exposures; "
            f"got {table.values.shape}. For independent factors, pass np.diag(variances)."
        )
    require_finite(table, "factor_cov")
    values = table.values
    if isinstance(given, pd.DataFrame):
        names = given.columns if names is None or names[0] is None else names
        unique(given.index, "factor_cov's index")
        rows, columns = given.index.get_indexer(names), given.columns.get_indexer(names)
        if (absent := np.minimum(rows, columns) < 0).any():
            raise DataError(
                f"factor_cov has no row and column for {listed([shown(one) for one in names[absent]])}. "
                "Label both like the factors of exposures."
            )
        values = values[np.ix_(rows, columns)]
    return read_only(checked_covariance(values, Assets(factors.count, names), "factor_cov")), names
