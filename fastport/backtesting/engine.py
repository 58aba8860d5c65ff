"""The run through time. A backtest gives it all its bars at once, and a live feed one at a time."""

import math
from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from fastport._kernels import policies
from fastport.backtesting.charges import Tariff
from fastport.backtesting.deciders import Decider, Log, decides
from fastport.backtesting.options import Options
from fastport.backtesting.schedules import Band, Timer, timer_of
from fastport.backtesting.strategy import Strategy
from fastport.backtesting.targets import fixed_weights
from fastport.backtesting.universe import Choice, Universe, is_whole
from fastport.core.checks import Array
from fastport.core.errors import DataError, FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.core.progress import Progress
from fastport.core.stamps import Stamps
from fastport.core.tables import Table
from fastport.core.tape import Labels, Tape

PROGRESS_SECONDS = 0.05
TARGET, CHECK = 1, 2  # the bits of a bar's flag, as in the desk
OURS = FastportError, DataError, InfeasibleError, UnboundedError, SolverError


class Failure(NamedTuple):
    row: int
    error: str
    message: str


class Engine:
    """`prices` are the first stretch, and `labels` gives the index of any price rows.

    The strategy is either one that `decides`, or a `policy`. A table of targets brings its own `timer`.
    """

    def __init__(
        self,
        strategy: Any,
        policy: policies.Policy | None,
        options: Options,
        prices: Table,
        kind: str,
        labels: Labels,
        periods: float | None,
        timer: Timer | None = None,
    ) -> None:
        self._strategy, self._policy, self._options, self._labels = strategy, policy, options, labels
        self._assets, self._window = prices.assets, options.window or 0
        if policy is None and not self._window:
            raise DataError("window must be a whole number of bars, at least 1; got 0.")
        targets, checks = options.schedules()
        if timer is not None and isinstance(options.rebalance, Band):
            checks = options.rebalance.check
        refit = strategy.refit if isinstance(strategy, Strategy) else None
        self._timers = [
            timer or timer_of(targets, kind, "rebalance"),
            None if checks is None else timer_of(checks, kind, "rebalance"),
            None if isinstance(refit, int | None) else timer_of(refit, kind, "refit"),
        ]
        self._tariff = Tariff(options.costs, prices.assets, periods)
        self.ledger, self.desk = options.books(strategy, policy, self._tariff, prices.assets)
        self.universe, self.log = Universe(options.gaps, prices.assets.count, kind != "rows"), Log()
        self._fallback = options.on_failure
        if not (isinstance(self._fallback, str) or decides(self._fallback)):
            self._fallback = fixed_weights(self._fallback, prices.assets, "on_failure")
        self._tape: Tape
        self._decider: Decider | None = None
        self._choice, self._stale = Choice(np.arange(prices.assets.count), 0), 0
        self._concerns: list[str] = []
        self.first: int | None = None
        self.failures: list[Failure] = []
        self.deciding = 0.0

    def feed(
        self, prices: Table, stamps: Stamps, held: Array | None = None, progress: Progress | None = None
    ) -> bool:
        """Whether the desk has a record of these bars. If they are refused, nothing has changed."""
        start, count = self.universe.rows, len(prices.values)
        whole, line = is_whole(prices, self._options.gaps), max(self._window - start, 0)
        timers = self._timers if self._tariff.steady else [copy(timer) for timer in self._timers]
        later = stamps[line:] if line else stamps
        targets, checks, refits = (None if timer is None else timer.due(later) for timer in timers)
        assert targets is not None
        skipped = 0 if self.first is not None else int(targets.argmax()) if targets.any() else len(targets)
        line += skipped
        flags: Any = targets[skipped:] * np.uint8(TARGET | CHECK)
        if checks is not None and line < count:
            flags = (flags & TARGET) | checks[skipped:] * np.uint8(CHECK)
            flags[0] |= CHECK * (self.first is None)
        terms = (
            self._tariff.terms(prices.rows(line), stamps[line:] if line else stamps) if line < count else None
        )
        self._timers = timers
        returns, states = self.universe.take(prices.values, stamps, whole)
        self._keep(returns, start, line, prices.flat)
        if terms is None:
            return False
        self.first = start + line if self.first is None else self.first
        self.desk.load(returns[line:], None if states is None else states[line:], flags, terms, held)
        stale = None
        if refits is not None:
            stale = np.maximum.accumulate(
                np.where(refits[skipped:], np.arange(line, count) + start, self._stale)
            )
            self._stale = int(stale[-1])
        self._run(start + line, stale, progress and _Reporter(progress, int(targets.sum())))
        return True

    def _keep(self, returns: Array, start: int, line: int, flat: bool) -> None:
        """Hand the returns to the strategy. The first price row has none."""
        if self._policy is not None:
            if self.first is None:
                self._policy.warm(returns[int(not start) : line + 1])
        elif start:
            self._tape.extend(returns, self.needed)
        else:
            labels = self._labels
            self._tape = Tape(returns[1:], self._assets, flat, lambda a, b: labels(a + 1, b + 1))
            # So that a bad setting is not taken for a bad day:
            for strategy in (self._strategy, self._fallback):
                if isinstance(strategy, Strategy):
                    self._decider_of(strategy, self._window, True)
            self._tape.forget_samples()

    @property
    def needed(self) -> int:
        """The first return that a decision may still read."""
        if self._policy is not None:
            return self.universe.rows - 1
        if self._options.expanding:
            return 0
        needed = self._tape.stop - self._window
        return needed if self._decider is None else min(needed, self._decider.needed)

    def _run(self, start: int, stale: Any, report: Callable[[bool], None] | None) -> None:
        desk = self.desk
        while desk.run():
            started, line = perf_counter(), desk.line
            if report is not None:
                report(False)
            try:
                weights = self._decided(start + line, 0 if stale is None else int(stale[line]))
            except Exception as error:
                place = f"In the decision at {self.where(start + line)}"
                if type(error) in OURS:
                    error.args = (f"{place}: {error}",)
                else:
                    error.add_note(place)
                raise
            if weights is not None:
                desk.answer(weights)
            self.deciding += perf_counter() - started
        if report is not None:
            report(True)
        if self._decider is not None and self._timers[0].is_over:  # type: ignore[union-attr]
            self._retire()

    def _decider_of(self, strategy: Any, row: int, shares: bool) -> Decider:
        return Decider(
            strategy, self._tape, self._choice, row, self._window, self._options.expanding, self.log, shares
        )

    def _retire(self) -> None:
        self._concerns, self._decider = self.concerns(), None
        self._tape.forget_samples()

    def _decided(self, row: int, stale: int) -> Array | None:
        if (choice := self.universe.changed(row, self._window)) is not None:
            self._choice = choice
            self._retire()
        if not len(self._choice.assets):
            return np.zeros(self._assets.count)
        try:
            if self._decider is None:
                self._decider = self._decider_of(self._strategy, row, True)
            return self._decider(row, self.ledger, stale)
        except FastportError as error:
            fallback = self._fallback
            if isinstance(fallback, str) and fallback == "stop":
                raise
            self.failures.append(Failure(row, type(error).__name__, str(error)))
            if decides(fallback):
                return self._decider_of(fallback, row, False)(row, self.ledger, 0)
            return None if isinstance(fallback, str) else fallback

    def concerns(self) -> list[str]:
        """Those of the models. Of the many that a changing universe may give, the first few."""
        own = [] if self._decider is None else self._decider.concerns()
        return [*self._concerns, *own][:5]

    def where(self, row: int) -> str:
        index = self._labels(row, row + 1)
        return f"row {row}" if index is None else Table(np.zeros((1, 1)), index, self._assets, False).where(0)


class _Reporter:
    def __init__(self, progress: Progress, total: int) -> None:
        self._progress, self._total, self._done, self._last = progress, total, 0, -math.inf

    def __call__(self, ended: bool) -> None:
        if ended or perf_counter() - self._last > PROGRESS_SECONDS:
            self._progress(self._total if ended else self._done, self._total)
            self._last = perf_counter()
        self._done += 1
