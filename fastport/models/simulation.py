"""The base class of fits that can simulate: `simulate` and `simulate_paths`."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fastport.core.checks import LARGEST, Array, Positions, flag, require_room, whole
from fastport.core.errors import DataError
from fastport.core.seeds import fixed_seed, in_seeded_blocks
from fastport.core.tables import Table
from fastport.core.workers import checked_workers
from fastport.forecasts.forecast import Scenarios, scenarios_of
from fastport.models.model import Fit, checked_horizon, warn

# From the numbers of some paths and their stream, to their returns, of shape (assets, paths, bars).
# It draws path after path, so that a path is the same however many follow it.
Sampler: TypeAlias = Callable[[range, np.random.Generator], Array]

BLOCK = 2**17  # values drawn at a time, from one stream. Changing it changes every seed's draws.
_CURE = "If the returns are logarithms or in percent, pass compound=False."


def falls_below(table: Table) -> bool:
    return bool((table.values < -1.0).any())


class Simulating(Fit):
    @abstractmethod
    def sampler(self, horizon: int, seed: int) -> Sampler:
        """A function that draws a block of paths, each of `horizon` bars."""

    @property
    @abstractmethod
    def unbounded(self) -> bool:
        """Whether a fitted return is below -1, which shows that they are not simple returns."""

    @property
    def samples_in_order(self) -> bool:
        """Whether the sampler must be given its blocks one after another."""
        return False

    def compounds(self, compound: Any) -> bool:
        """Whether returns are compounded over a horizon, given the user's `compound` argument."""
        return compound is None or flag(compound, "compound")

    def each_block(
        self,
        take: Callable[[slice, Array], None],
        count: int,
        horizon: int,
        clip: bool,
        seed: Any,
        workers: Any,
    ) -> list[str]:
        """Draws `count` paths, and calls `take` with each block. Returns a warning if any were clipped."""
        seed, workers, assets = fixed_seed(seed), checked_workers(workers), self.assets
        sample = self.sampler(horizon, seed)
        clipped: list[Positions] = []

        def fill(rows: slice, generator: np.random.Generator) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                paths = sample(range(rows.start, rows.stop), generator)
                least = paths.min()
                if not (least >= -LARGEST and paths.max() <= LARGEST):
                    name = assets.name(int((np.abs(paths) <= LARGEST).all(axis=(1, 2)).argmin()))
                    raise DataError(
                        f"The simulated returns of {name} explode. Shorten the horizon, or check params."
                    )
                if clip and least < -1.0:
                    clipped.append((paths < -1.0).sum(axis=(1, 2)))
                    paths = np.maximum(paths, -1.0)
                take(rows, paths)

        block = max(BLOCK // (horizon * assets.count) // 2 * 2, 2)  # even, for antithetic pairs
        in_seeded_blocks(fill, count, block, seed, 1 if self.samples_in_order else workers)
        return self.clipping_diagnostics(sum(clipped, np.zeros(assets.count, np.intp)), count * horizon)

    def clipping_diagnostics(self, counts: Positions, draws: int) -> list[str]:
        """A warning, if any draw fell below -100%. `counts` has their number for each asset."""
        if not counts.any():
            return []
        return [
            f"{counts.sum():,} of {draws * len(counts):,} draws fell below -100% and were clipped there, "
            f"most often for {self.assets.name(int(counts.argmax()))}. {_CURE}"
        ]

    def simulate_paths(
        self,
        n_paths: int,
        horizon: int = 1,
        *,
        seed: int | None = 0,
        compound: bool | None = None,
        workers: int | None = None,
    ) -> Array:
        """The return of each of the next `horizon` bars, as an array of shape (paths, bars, assets).

        A draw below -1 is clipped, unless `compound` is False or the fitted returns fall below -1 too.
        """
        count, horizon = whole(n_paths, "n_paths", least=1, of="paths"), checked_horizon(horizon)
        size = count * horizon * self.assets.count
        require_room(size, "The paths", "Ask for fewer, or call simulate() for their totals.")
        paths = np.empty((count, horizon, self.assets.count))

        def take(rows: slice, block: Array) -> None:
            paths[rows] = block.transpose(1, 2, 0)

        clip = self.compounds(compound) and not self.unbounded
        warn(self.each_block(take, count, horizon, clip, seed, workers))
        return paths

    def simulate(
        self,
        n_scenarios: int,
        horizon: int = 1,
        *,
        seed: int | None = 0,
        compound: bool | None = None,
        workers: int | None = None,
    ) -> Scenarios:
        """`Scenarios` of the return over the next `horizon` bars.

        Simple returns are compounded. A draw below -1 is clipped, and a warning gives their number. For log
        returns, or returns in percent, ``compound=False`` adds them up instead.
        """
        scenarios, diagnostics = self.diagnosed_scenarios(n_scenarios, horizon, seed, compound, workers)
        warn(diagnostics)
        return scenarios

    def diagnosed_scenarios(
        self, count: Any, horizon: Any, seed: Any, compound: Any, workers: Any
    ) -> tuple[Scenarios, list[str]]:
        """`simulate` and the text of its warnings, which are returned and not issued."""
        count, horizon = whole(count, "n_scenarios", least=1, of="scenarios"), checked_horizon(horizon)
        size = max(count, horizon) * self.assets.count
        require_room(size, "The scenarios", "Ask for fewer, or a shorter horizon.")
        compound = self.compounds(compound) and (horizon > 1 or not self.unbounded)
        return self.draw_scenarios(count, horizon, fixed_seed(seed), compound, checked_workers(workers))

    def draw_scenarios(
        self, count: int, horizon: int, seed: int, compound: bool, workers: int | None
    ) -> tuple[Scenarios, list[str]]:
        """`diagnosed_scenarios` for checked arguments. By default each scenario is one path's total."""
        totals = np.empty((count, self.assets.count))

        def take(rows: slice, paths: Array) -> None:
            totals[rows] = ((1.0 + paths).prod(axis=2) - 1.0 if compound and horizon > 1 else paths.sum(2)).T

        diagnostics = self.each_block(take, count, horizon, compound, seed, workers)
        if not np.abs(totals).max() <= LARGEST:
            raise DataError(f"The returns overflow when they are compounded over {horizon} bars. {_CURE}")
        return scenarios_of(totals, None, self.assets, self.flat), diagnostics
