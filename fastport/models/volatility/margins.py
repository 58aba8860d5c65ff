"""The interface to univariate models that a fit uses, whether they are compiled or arch's.

Arrays have a row per series. Bars are their last axis.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from fastport.core.checks import Array, Positions
from fastport.core.tables import Table
from fastport.models.volatility.clock import Clock
from fastport.models.volatility.screening import Screened


class Recursion(Protocol):
    """The models at one moment, in the standard unit."""

    def observe(self, series: Array) -> tuple[Array, Array, Self]:
        """The residuals of the next rows, their variances, and the models after them."""

    def expect(self, horizon: int) -> tuple[Array, Array]:
        """The expected returns and variances of the next bars."""

    def echo(self, weights: Array) -> Array:
        """What a residual of 1 in each bar adds to the weighted sum of the returns of all bars."""

    def draw(self, n_paths: int, horizon: int, generator: np.random.Generator) -> Array: ...

    def quantile(self, series: int, probabilities: Array) -> Array:
        """Of one series' standardised shocks."""

    def cdf(self, series: int, values: Array) -> Array: ...

    def drive(self, shocks: Array) -> Array:
        """The returns that follow from standardised shocks, of shape (series, paths, bars)."""


class VolatilityEstimate(Protocol):
    """Parameters, and how well they fit the sample. A series that could not be fitted has NaN."""

    @property
    def data(self) -> Screened: ...

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def skips(self) -> Positions:
        """How many of each series' first rows serve only as lags."""

    @property
    def loglik(self) -> Array:
        """In the standard unit."""

    @property
    def converged(self) -> Array:
        """1 where the search ended on a peak, else 0."""

    def params(self) -> Array: ...

    def counts(self) -> Array:
        """The number of parameters that each series uses."""

    def std_errors(self, robust: bool) -> Array: ...

    def persistence(self) -> Array: ...

    def boundary(self) -> Array:
        """1 where a parameter is at a limit, with a last column for the persistence."""

    def collapsed(self) -> NDArray[np.bool_]:
        """Whether the degrees of freedom are at their least."""

    def run(self) -> tuple[Array, Array, Recursion]:
        """The sample's residuals and variances, and the models at its end."""

    def take(self, positions: Positions) -> Self: ...


class MarginForecast(NamedTuple):
    """For each bar ahead: its mean, its volatility, and the volatility that its shock gives their sum."""

    means: Array
    volatilities: Array
    loadings: Array


@dataclass(frozen=True, slots=True, eq=False)
class Margins:
    """A `Recursion` in the user's unit."""

    recursion: Recursion
    centre: Array  # a column
    scale: Array  # a column
    clock: Clock | None

    def observe(self, rows: Table) -> tuple[Array, Array, Self]:
        """The residuals and variances of new rows in the standard unit, and the margins after them."""
        factors, clock = (1.0, None) if self.clock is None else self.clock.read(rows)
        series = np.ascontiguousarray((rows.values.T / factors - self.centre) / self.scale)
        residuals, variances, recursion = self.recursion.observe(series)
        return residuals, variances, replace(self, recursion=recursion, clock=clock)

    def _factors(self, horizon: int) -> Array:
        return np.ones((len(self.scale), horizon)) if self.clock is None else self.clock.ahead(horizon)

    def forecast(self, horizon: int) -> MarginForecast:
        factors = self._factors(horizon)
        with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what is not finite
            means, variances = self.recursion.expect(horizon)
            sizes = self.scale * np.sqrt(variances)
            reach = factors if horizon == 1 else self.recursion.echo(factors)
            return MarginForecast(
                factors * (self.centre + self.scale * means), factors * sizes, reach * sizes
            )

    def drive(self, shocks: Array) -> Array:
        standard = self.recursion.drive(shocks)
        standard *= self.scale[:, None]
        standard += self.centre[:, None]
        return standard if self.clock is None else standard * self.clock.ahead(shocks.shape[2])[:, None]
