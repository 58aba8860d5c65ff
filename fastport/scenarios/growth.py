"""Scenarios that grow along an exponential curve fitted to the prices (Cho, 2008, Appendix A)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fastport.core.checks import Array, positive
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Given, require_two_rows
from fastport.scenarios.generator import Generator
from fastport.scenarios.monte_carlo import GivenFit, MonteCarloFit
from fastport.scenarios.noise import Sampling, checked_nu


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GrowthFit(MonteCarloFit):
    _growth: Array
    _level_cov: Array

    @property
    def growth(self) -> Any:
        """The slope of each asset's log price, per bar."""
        return self.assets.wrap(self._growth.copy())

    @property
    def level_cov(self) -> Any:
        """Of the prices, over the last one, about the mean of their curves."""
        return self.assets.wrap_square(self._level_cov.copy())


@dataclass(frozen=True, repr=False)
class ExponentialGrowth(Generator[GrowthFit]):
    """Independent normal bars, which grow at the least-squares slope of the log prices.

    Parameters
    ----------
    period : float, optional
        The bars whose covariance is that of the price levels. By default it is a sixth of the rows, which is
        right for a random walk without drift. A trend adds to it.
    sampling
        As for `MonteCarlo`.
    """

    period: float | None = None
    _: KW_ONLY
    sampling: Sampling = "random"

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_nu("normal", None, self.sampling)
        object.__setattr__(self, "period", None if self.period is None else positive(self.period, "period"))

    def fit_generator(self, table: Table, start: GrowthFit | None, workers: int | None) -> GrowthFit:
        count = len(table.values)
        require_two_rows(count)
        if (ruined := table.values <= -1.0).any():
            place = table.cell(*divmod(int(ruined.argmax()), table.assets.count))
            raise DataError(
                f"returns loses 100% or more {place}, so has no log price. Give simple, decimal ones."
            )
        logs = np.vstack([np.zeros(table.assets.count), np.log1p(table.values).cumsum(axis=0)])
        logs -= logs[-1]
        if (far := np.abs(logs).max(axis=0) > 100.0).any():
            raise DataError(
                f"The prices of {table.assets.name(int(far.argmax()))} explode. Give decimal returns."
            )
        times = np.arange(count + 1.0) - 0.5 * count
        growth = times @ logs / (times @ times)
        away = np.exp(logs) - np.exp(logs.mean(axis=0) + np.outer(times, growth)).mean(axis=0)
        cov = away.T @ away / (count + 1)
        moments = Given(np.expm1(growth), cov / (self.period or count / 6.0))
        return GrowthFit(
            self, GivenFit(table.rows(count - 1), moments), False, None, _growth=growth, _level_cov=cov
        )
