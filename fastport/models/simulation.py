"""Paths and scenarios from any fit that can draw a block of paths."""

from abc import abstractmethod

import numpy as np

from fastport.core.checks import LARGEST, Array, flag, require_room, whole
from fastport.core.errors import DataError
from fastport.core.forecasts import Scenarios
from fastport.core.seeds import in_seeded_blocks
from fastport.core.tables import Table
from fastport.models.model import Fit, checked_horizon, warn

BLOCK = 2**17  # values drawn at a time, from one stream


class Simulating(Fit):
    @abstractmethod
    def _paths(self, n_paths: int, horizon: int, generator: np.random.Generator) -> Array:
        """Returns, of shape (assets, paths, bars)."""

    def _finite_paths(self, rows: slice, horizon: int, generator: np.random.Generator) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            paths = self._paths(rows.stop - rows.start, horizon, generator)
        if not np.abs(paths).max() <= LARGEST:
            name = self._assets.name(int((np.abs(paths) <= LARGEST).all(axis=(1, 2)).argmin()))
            raise DataError(f"The simulated returns of {name} explode. Shorten the horizon, or check params.")
        return paths

    def simulate_paths(
        self, n_paths: int, horizon: int = 1, *, seed: int | None = 0, workers: int | None = None
    ) -> Array:
        """The return of each of the next `horizon` bars, as an array of shape (paths, bars, assets)."""
        n_paths, horizon = whole(n_paths, "n_paths", least=1, of="paths"), checked_horizon(horizon)
        width = horizon * self._assets.count
        require_room(n_paths * width, "The paths", "Ask for fewer, or call simulate() for their totals.")
        paths = np.empty((n_paths, horizon, self._assets.count))

        def fill(rows: slice, generator: np.random.Generator) -> None:
            paths[rows] = self._finite_paths(rows, horizon, generator).transpose(1, 2, 0)

        in_seeded_blocks(fill, n_paths, max(BLOCK // width, 1), seed, workers)
        return paths

    def simulate(
        self,
        n_scenarios: int,
        horizon: int = 1,
        *,
        seed: int | None = 0,
        compound: bool = True,
        workers: int | None = None,
    ) -> Scenarios:
        """`Scenarios` of the return over the next `horizon` bars.

        Simple returns are compounded, and a path that loses everything stays at -1. For log returns, or
        returns in percent, ``compound=False`` adds them up instead.
        """
        count, horizon = whole(n_scenarios, "n_scenarios", least=1, of="scenarios"), checked_horizon(horizon)
        compound, assets = flag(compound, "compound") and horizon > 1, self._assets
        require_room(
            max(count, horizon) * assets.count, "The scenarios", "Ask for fewer, or a shorter horizon."
        )
        totals = np.empty((count, assets.count))

        def fill(rows: slice, generator: np.random.Generator) -> None:
            paths = self._finite_paths(rows, horizon, generator)
            with np.errstate(over="ignore", invalid="ignore"):
                totals[rows] = (
                    np.maximum(1.0 + paths, 0.0).prod(axis=2) - 1.0 if compound else paths.sum(2)
                ).T

        in_seeded_blocks(fill, count, max(BLOCK // (horizon * assets.count), 1), seed, workers)
        cure = "If the returns are logarithms or in percent, pass compound=False."
        if not np.abs(totals).max() <= LARGEST:
            raise DataError(f"The returns overflow when they are compounded over {horizon} bars. {cure}")
        if compound and (ruined := totals == -1.0).any():
            name, lost = assets.name(int(ruined.sum(axis=0).argmax())), ruined.any(axis=1).sum()
            warn([f"In {lost:,} of {count:,} scenarios an asset loses everything, most often {name}. {cure}"])
        return Scenarios(Table(totals, None, assets, self._latest.flat).wrap(totals))
