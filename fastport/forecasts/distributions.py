"""Forecasts without their labels, as models, measures and optimisers pass them among themselves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NoReturn, Protocol

import numpy as np

from fastport._kernels import layout, moments
from fastport.core.assets import Assets
from fastport.core.checks import Array, read_only
from fastport.core.errors import DataError
from fastport.forecasts.factors import Factors
from fastport.forecasts.nodes import Nodes

MOST_ASSETS = 5000  # for anything that holds n x n matrices, of 200 MB each at this size
MOST_FACTORED = 100_000


def require_dense_size(n_assets: int) -> None:
    if n_assets > MOST_ASSETS:
        raise DataError(
            f"There are {n_assets:,} assets, and the limit for a dense covariance or an optimisation is "
            f"{MOST_ASSETS:,}. Select fewer, or transpose the table if its rows are the assets. Variance "
            f"with a FactorCovariance or a FactorModel takes {MOST_FACTORED:,}."
        )


def require_factored_size(n_assets: int) -> None:
    if n_assets > MOST_FACTORED:
        raise DataError(
            f"There are {n_assets:,} assets, and the limit for a factor model or an optimisation is "
            f"{MOST_FACTORED:,}. Select fewer."
        )


def require_two_rows(n_rows: int) -> None:
    if n_rows < 2:
        raise DataError("A variance needs at least 2 returns, and there is 1. Pass more, or a longer window.")


class Distribution(Protocol):
    """A forecast without its labels, checked already. The arrays are contiguous, and must not be changed."""

    def mean(self) -> Array: ...

    def cov(self) -> Array: ...

    def scenarios(self) -> tuple[Array, Array | None]:
        """The returns, and their positive probabilities, or None if those are equal."""

    def magnitude(self) -> float:
        """The usual size of a scenario's return."""


class Sample(moments.Window):
    """The distribution of equally likely rows: a whole table, or a window that slides along one."""

    def cov(self) -> Array:
        require_two_rows(self.size)
        require_dense_size(self.n)
        return super().cov()


class Plain:
    """Equally likely rows in any layout. They are copied, or summed, only for a caller that needs it."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self._contiguous, len(self.rows))

    @cached_property
    def _contiguous(self) -> Array:
        return layout.by_rows(self.rows)

    def mean(self) -> Array:
        return self._sample.mean()

    def cov(self) -> Array:
        return self._sample.cov()

    def scenarios(self) -> tuple[Array, Array | None]:
        return self._contiguous, None

    def magnitude(self) -> float:
        return self._sample.magnitude()


class Weighted:
    def __init__(self, rows: Array, probabilities: Array) -> None:
        possible = probabilities > 0.0
        self.rows = rows if possible.all() else rows[possible]
        self.probabilities = probabilities[possible]

    def mean(self) -> Array:
        return self.probabilities @ self.rows

    def cov(self) -> Array:
        return moments.scatter(self.rows, self.mean(), self.probabilities)

    def scenarios(self) -> tuple[Array, Array | None]:
        return self.rows, self.probabilities

    def magnitude(self) -> float:
        return float((self.probabilities @ np.abs(self.rows)).mean())


class Multistage(Weighted):
    """A tree. To whatever does not trade on the way, it is the returns from its root to its leaves."""

    def __init__(self, nodes: Nodes) -> None:
        super().__init__(nodes.totals()[nodes.leaves], nodes.masses[nodes.leaves])
        self.nodes = nodes


class Given:
    """A mean and a covariance, with whatever else is known of the distribution.

    `nu` has each asset's degrees of freedom, if it is a Student t. `history` gives its higher moments:
    as they stand, or with `standardize` as skewness and kurtosis.
    """

    nu: Array | None = None
    factors: Factors | None = None
    history: Distribution | None = None
    standardize = False
    independent = False  # only because the model left the correlations out

    def __init__(self, mean: Array, cov: Array, nu: Array | None = None) -> None:
        self._mean, self._cov, self.nu = mean, cov, nu

    def mean(self) -> Array:
        return self._mean

    def cov(self) -> Array:
        return self._cov

    def scenarios(self) -> tuple[Array, Array | None]:
        raise DataError(
            "This measure and method need scenarios, and the forecast holds only a mean and a covariance. "
            "Pass a table of returns, fp.Scenarios, or for one bar a GARCH or DCC fit; or use "
            "fp.Variance(), or method='normal'."
        )

    def magnitude(self) -> float:
        return float(np.abs(self.scenarios()[0]).mean())


class Deferred(Given):
    """Moments whose covariance is worked out only if it is asked for."""

    def __init__(self, mean: Array, cov: Callable[[], Array]) -> None:
        self._mean, self._source = mean, cov

    def cov(self) -> Array:
        if not hasattr(self, "_cov"):
            self._cov = self._source()
        return self._cov


class Factored(Deferred):
    """Moments whose covariance is kept as its factors."""

    factors: Factors

    def __init__(self, mean: Array, factors: Factors) -> None:
        self._mean, self.factors = mean, factors

    def _source(self) -> Array:
        require_dense_size(len(self._mean))
        return read_only(self.factors.dense())


class Filtered(Given):
    """Moments whose scenarios are the mean plus past shocks at today's scale, made on first use."""

    standardize = True

    def __init__(
        self,
        mean: Array,
        cov: Array,
        nu: Array | None,
        shocks: Callable[[], Array],
        independent: bool = False,
    ) -> None:
        super().__init__(mean, cov, nu)
        self.shocks, self.independent = shocks, independent

    @cached_property
    def _rows(self) -> Array:
        return layout.by_rows(self.shocks() + self._mean)

    def scenarios(self) -> tuple[Array, Array | None]:
        return self._rows, None


class Rivals:
    """Several distributions of the same assets, of which the worst counts."""

    def __init__(self, members: Sequence[Distribution]) -> None:
        self.members = members

    def _refuse(self) -> NoReturn:
        raise DataError(
            "This needs a single forecast, and a WorstCase holds several. Pass one of its forecasts."
        )

    mean = cov = scenarios = magnitude = _refuse


def factors_of(forecast: Distribution) -> Factors | None:
    return forecast.factors if isinstance(forecast, Given) else None


def cov_times(forecast: Distribution, weights: Array) -> Array:
    """Weights, or each row of them, times the covariance."""
    factors = factors_of(forecast)
    return np.asarray(weights @ forecast.cov()) if factors is None else factors.times(weights)


def variances_of(forecast: Distribution) -> Array:
    """Each asset's."""
    factors = factors_of(forecast)
    return forecast.cov().diagonal() if factors is None else factors.variances


def has_scenarios(forecast: Distribution) -> bool:
    return isinstance(forecast, Filtered) or not isinstance(forecast, Given)


def members_of(forecast: Distribution) -> Sequence[Distribution]:
    return forecast.members if isinstance(forecast, Rivals) else (forecast,)


def has_stages(forecast: Distribution) -> bool:
    return any(isinstance(one, Multistage) for one in members_of(forecast))


def laid_out(forecast: Distribution) -> tuple[Array, Array | None]:
    """`scenarios`, for a caller that takes any layout."""
    return (forecast.rows, None) if isinstance(forecast, Plain) else forecast.scenarios()


def recentred(forecast: Distribution, mean: Array) -> Distribution:
    if isinstance(forecast, Weighted):
        return Weighted(forecast.rows + (mean - forecast.mean()), forecast.probabilities)
    if isinstance(forecast, Filtered):
        return Filtered(mean, forecast.cov(), forecast.nu, forecast.shocks, forecast.independent)
    if isinstance(forecast, Sample | Plain):
        return Filtered(mean, forecast.cov(), None, lambda: forecast.scenarios()[0] - forecast.mean())
    if isinstance(forecast, Factored):
        return Factored(mean, forecast.factors)
    return Given(mean, forecast.cov(), forecast.nu if isinstance(forecast, Given) else None)


def reordered(forecast: Distribution, given: Assets, wanted: Assets, argument: str) -> Distribution:
    """A forecast of the assets `given`, in the order `wanted`."""
    order = wanted.reordering(given, argument)
    if order is None:
        return forecast
    if isinstance(forecast, Rivals):
        return Rivals([reordered(rival, given, wanted, argument) for rival in forecast.members])
    if isinstance(forecast, Multistage):
        return Multistage(replace(forecast.nodes, returns=forecast.nodes.returns.take(order, axis=1)))
    if not isinstance(forecast, Given):
        rows, probabilities = forecast.scenarios()
        rows = rows.take(order, axis=1)
        return Plain(rows) if probabilities is None else Weighted(rows, probabilities)
    mean, nu = forecast.mean()[order], None if forecast.nu is None else forecast.nu[order]
    if forecast.factors is None:
        result = Given(mean, forecast.cov()[np.ix_(order, order)], nu)
    else:
        result = Factored(mean, forecast.factors.take(order))
    if isinstance(forecast, Filtered):
        return Filtered(mean, result.cov(), nu, lambda: forecast.shocks()[:, order], forecast.independent)
    if forecast.history is not None:
        result.history = reordered(forecast.history, given, wanted, argument)
        result.standardize = forecast.standardize
    return result
