"""Asks a `Strategy` or a user's function for target weights. Price row t sees the returns ``[:t]``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastport._kernels.simulator import Simulator
from fastport.backtesting.audit import ABSENT, FIXED, SOLD
from fastport.backtesting.interfaces import OptimizingStrategy
from fastport.backtesting.optimizing import Held, Log, Optimizing, StrategyRun
from fastport.backtesting.universe import Choice
from fastport.core.assets import Assets, Subset
from fastport.core.checks import Array
from fastport.core.tables import Table
from fastport.forecasts.buffer import ReturnBuffer
from fastport.models.model import Schedule
from fastport.models.outside import handed_over
from fastport.optimization.easing import Untradable


def decides(strategy: Any) -> bool:
    return isinstance(strategy, OptimizingStrategy) or (callable(strategy) and not isinstance(strategy, type))


class _Calling:
    def __init__(self, function: Callable[[Any, Any], Any], schedule: Schedule) -> None:
        self._function, self._schedule, self.diagnostics = function, schedule, list[str]
        self._assets = self._shown = assets = schedule.returns.assets
        if isinstance(assets, Subset) and assets.whole.labels is None:
            self._shown = Assets(assets.count)

    def __call__(self, row: int, holdings: Held, untradable: None) -> Array:
        rows = self._schedule.returns.rows(self._schedule.start(row), row)
        past = handed_over(Table(rows.values, rows.index, self._shown, rows.flat))
        return self._assets.vector(
            self._function(past, self._shown.wrap(holdings())), "The strategy's answer"
        )


class Decider:
    """A `StrategyRun` or a function, on one choice of assets from price row `row` on.

    Unless it takes the whole buffer and `shares` it, it copies the rows of its assets as it reaches them.
    `marks` and `untradable` are those of the last decision.
    """

    def __init__(
        self,
        strategy: Any,
        buffer: ReturnBuffer,
        choice: Choice,
        row: int,
        window: int,
        expanding: bool,
        log: Log,
        shares: bool = True,
    ) -> None:
        self._source, self._kept, self._count = buffer, choice.assets, buffer.assets.count
        self._start = start = choice.since if expanding else row - window
        self._is_all = len(self._kept) == self._count
        if start or not (self._is_all and shares):
            assets = buffer.assets if self._is_all else Subset.of(buffer.assets, self._kept)
            labels, values = buffer.labels, buffer.values(start, row).take(self._kept, axis=1)
            buffer = ReturnBuffer(values, assets, buffer.flat, lambda a, b: labels(a + start, b + start))
        refit = getattr(getattr(strategy, "strategy", strategy), "refit", None)
        self._schedule = schedule = Schedule(
            buffer, window, 1, refit if isinstance(refit, int) else None, expanding
        )
        self.optimizing: Optimizing | None = None
        if isinstance(strategy, StrategyRun):
            schedule.horizon = strategy.strategy.horizon
            self.optimizing = Optimizing(strategy, schedule, log)
        self._decide: Any = self.optimizing or _Calling(strategy, schedule)
        self._buffer, self._needed, self.diagnostics = buffer, 0, self._decide.diagnostics
        self._absent = np.full(self._count, ABSENT, np.uint8)
        self._absent[self._kept] = 0
        self._outside = self._absent != 0
        self.marks: NDArray[np.uint8] | None = None
        self.untradable: Untradable | None = None

    def __call__(self, row: int, held: Held, simulator: Simulator | None, stale: int) -> Array:
        """Weights for all assets. A model's parameters from before row `stale` are estimated anew.

        With a `simulator`, a strategy leaves alone what cannot be traded there.
        """
        buffer, own, kept = self._buffer, row - self._start, self._kept
        if buffer.stop < own:
            buffer.extend(
                self._source.values(self._start + buffer.stop, row).take(kept, axis=1), self._needed
            )
        self._schedule.stale = stale - self._start
        locked = None if simulator is None or self.optimizing is None else simulator.untradable()
        if locked is None and self._is_all:
            self.marks = self.untradable = None
            weights = self._decide(own, held, None)
        else:
            untradable = self._find_untradable(simulator, locked)
            weights = np.zeros(self._count) if untradable is None else untradable.beside.copy()
            weights[kept] = self._with_fixed(
                self._decide(own, lambda: self._with_fixed(held()[kept]), untradable)
            )
        self._needed = self._schedule.start(own)
        return weights  # type: ignore[no-any-return]

    def _find_untradable(
        self, simulator: Simulator | None, locked: NDArray[np.bool_] | None
    ) -> Untradable | None:
        self.marks, self.untradable = self._absent, None
        if simulator is None or self.optimizing is None:
            return None
        locked = np.zeros(self._count, bool) if locked is None else locked
        planned, fixed = simulator.planned(), locked[self._kept]
        beside, halts = planned * self._outside, np.count_nonzero(fixed)
        if halts or np.count_nonzero(beside):
            self.marks = locked * np.uint8(FIXED) | (beside * ~locked != 0.0) * np.uint8(SOLD) | self._absent
            beside *= locked
            if halts or np.count_nonzero(beside):
                self.untradable = Untradable(fixed, planned[self._kept], beside)
        return self.untradable

    def _with_fixed(self, weights: Array) -> Array:
        """Exactly at their holdings."""
        untradable = self.untradable
        return weights if untradable is None else np.where(untradable.fixed, untradable.held, weights)

    def smoothed(self, simulator: Simulator, latest: Array) -> Array:
        """In place of the mean of the last targets, which halts and prices may have taken past a limit."""
        assert self.optimizing is not None
        kept, weights = self._kept, latest.copy()
        mean = self._with_fixed(simulator.smoothed()[kept])
        weights[kept] = self._with_fixed(
            self.optimizing.smoothed(mean, latest[kept], simulator.planned()[kept])
        )
        return weights

    @property
    def needed(self) -> int:
        """The first row of the run's buffer that it may still read."""
        return self._needed if self._buffer is self._source else self._start + self._buffer.stop
