"""The bootstrap of past returns, and filtered historical simulation."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fastport.core.checks import Array, Positions, flag, whole
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.models.correlation.fit import CorrelationFit
from fastport.models.correlation.likelihood import correlation_of
from fastport.models.historical import Historical
from fastport.models.simulation import Sampler, falls_below
from fastport.models.volatility.models import GARCH
from fastport.scenarios.generator import Generator, WrappingFit
from fastport.scenarios.moments import MomentTargets
from fastport.scenarios.monte_carlo import Driven


class _ResampledFit(WrappingFit):
    def own_moments(self) -> tuple[Array, Array]:
        found = MomentTargets.measured(self.assets, *self.inner.distribution(1).scenarios())
        return found.mean, found.cov

    def _picked(self, n_rows: int, n_paths: int, horizon: int, generator: np.random.Generator) -> Positions:
        """Rows, of shape (paths, bars). Runs wrap around the end, so that every row is as likely."""
        block, bars = self.model.block, np.arange(horizon)
        if self.model.stationary:
            fresh = generator.spawn(1)[0].random((n_paths, horizon)) < 1.0 / block
            opened = np.maximum.accumulate(fresh * bars, axis=1)
            starts = np.take_along_axis(generator.integers(n_rows, size=(n_paths, horizon)), opened, axis=1)
        else:
            opened = bars // block * block
            starts = generator.integers(n_rows, size=(n_paths, -(-horizon // block)))[:, bars // block]
        rows: Positions = (starts + bars - opened) % n_rows
        return rows


Result = TypeVar("Result", bound=_ResampledFit)


class _BlockBootstrap(Generator[Result]):
    block: int
    stationary: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "block", whole(self.block, "block", least=1))
        object.__setattr__(self, "stationary", flag(self.stationary, "stationary"))

    def fit_table(self, table: Table, start: Result | None, workers: int | None) -> Result:
        if self.block > len(table.values):
            raise DataError(
                f"block={self.block:,} is longer than the {len(table.values):,} returns. Shorten it."
            )
        return super().fit_table(table, start, workers)


class BootstrapFit(_ResampledFit):
    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        rows = self.latest_rows.values

        def sample(paths: range, generator: np.random.Generator) -> Array:
            return rows.take(self._picked(len(rows), len(paths), horizon, generator), axis=0).transpose(
                2, 0, 1
            )

        return sample


@dataclass(frozen=True, repr=False)
class Bootstrap(_BlockBootstrap[BootstrapFit]):
    """Whole rows, drawn with replacement.

    Parameters
    ----------
    block : int
        The bars in each run of consecutive rows.
    stationary : bool
        Runs of random length, whose mean is `block` (Politis and Romano, 1994).
    """

    block: int = 1
    _: KW_ONLY
    stationary: bool = False

    def fit_generator(self, table: Table, start: BootstrapFit | None, workers: int | None) -> BootstrapFit:
        return BootstrapFit(self, Historical().fit_table(table, None, workers), falls_below(table))


class FilteredFit(_ResampledFit):
    @cached_property
    def _pool(self) -> Array:
        """A row per date. Under DCC they are uncorrelated, and take each path's own correlations."""
        if not isinstance(self.inner, CorrelationFit):
            return np.ascontiguousarray(self.inner.shared_shocks())
        root = np.linalg.cholesky(correlation_of(self.inner.dynamics.q))
        return np.ascontiguousarray(np.linalg.solve(root, self.inner.recoloured_shocks().T).T)

    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        dynamics = self.inner.dynamics if isinstance(self.inner, CorrelationFit) else None
        margins, pool = (self.inner if dynamics is None else self.inner.margins).current_margins, self._pool

        def sample(paths: range, generator: np.random.Generator) -> Array:
            draws = pool.take(self._picked(len(pool), len(paths), horizon, generator), axis=0)
            shocks = draws.transpose(2, 0, 1).copy() if dynamics is None else dynamics.correlate(draws)
            return np.asarray(margins.drive(shocks))

        return sample


@dataclass(frozen=True, repr=False)
class FilteredHistorical(Driven[FilteredFit], _BlockBootstrap[FilteredFit]):
    """Past standardised residuals of `model`, drawn by date, drive its recursions from where they stand.

    `model` is a GARCH or DCC model. `block` and `stationary` are as for `Bootstrap`.
    """

    model: Any = field(default_factory=GARCH)
    _: KW_ONLY
    block: int = 1
    stationary: bool = False

    def fit_generator(self, table: Table, start: FilteredFit | None, workers: int | None) -> FilteredFit:
        return FilteredFit(
            self, self.model.fit_table(table, start and start.inner, workers), falls_below(table)
        )
