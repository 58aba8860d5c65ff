"""The loop over bars that backtests and live runs share. It takes all bars at once, or one at a time."""

import math
from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Any

import numpy as np

from fastport._kernels import policies
from fastport.backtesting.audit import Stretch
from fastport.backtesting.decisions import Decisions
from fastport.backtesting.interfaces import OptimizingStrategy
from fastport.backtesting.options import Options
from fastport.backtesting.price_checks import PriceChecks
from fastport.backtesting.schedules import Band, Timer, timer_of
from fastport.backtesting.universe import Universe, is_whole
from fastport.core.checks import Array
from fastport.core.errors import DataError, FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.core.progress import Progress
from fastport.core.stamps import Stamps
from fastport.core.tables import Table
from fastport.costs.charges import CostSchedule
from fastport.forecasts.buffer import ReturnBuffer, RowLabels

PROGRESS_SECONDS = 0.05
TARGET, CHECK = 1, 2  # the bits of a bar's flag, as in the simulator
BOTH = np.array([0, TARGET | CHECK], np.uint8)  # by whether a bar is due
OURS = FastportError, DataError, InfeasibleError, UnboundedError, SolverError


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
        labels: RowLabels,
        periods: float | None,
        timer: Timer | None = None,
    ) -> None:
        self._policy, self._options, self._labels = policy, options, labels
        self._assets, self._window = prices.assets, options.window or 0
        if policy is None and not self._window:
            raise DataError("window must be a whole number of bars, at least 1; got 0.")
        targets, checks = options.schedules()
        if timer is not None and isinstance(options.rebalance, Band):
            checks = options.rebalance.check
        refit = strategy.refit if isinstance(strategy, OptimizingStrategy) else None
        self._timers = [
            timer or timer_of(targets, kind, "rebalance"),
            None if checks is None else timer_of(checks, kind, "rebalance"),
            None if isinstance(refit, int | None) else timer_of(refit, kind, "refit"),
        ]
        self._cost_schedule = CostSchedule(options.costs, prices.assets, periods)
        self.universe = Universe(
            options.gaps, prices.assets.count, kind != "rows", options.rebalance == "never"
        )
        self.decisions = decisions = Decisions(strategy, options, prices.assets, self.universe)
        self.ledger, self.simulator = options.ledger_and_simulator(
            strategy, policy, self._cost_schedule, prices.assets, decisions.reads_holdings, decisions.budget
        )
        self.price_checks = PriceChecks(prices.assets, options.gaps)
        self._buffer: ReturnBuffer
        self._stale = 0
        self._open: tuple[Array, Any, Stamps, int, int, int] | None = None
        self.record: Any = None  # the simulator's, of the last bars that were fed
        self.first: int | None = None
        self.interest: Array  # on the last bars that were fed
        self.deciding = 0.0

    def feed(
        self, prices: Table, stamps: Stamps, held: Array | None = None, progress: Progress | None = None
    ) -> bool:
        """Whether the simulator has a record of these bars. If they are refused, nothing has changed."""
        start, count = self.universe.rows, len(prices.values)
        whole, line = is_whole(prices, self._options.gaps), max(self._window - start, 0)
        timers = self._timers if self._cost_schedule.steady else [copy(timer) for timer in self._timers]
        later = stamps[line:] if line else stamps
        targets, checks, refits = [None if timer is None else timer.due(later) for timer in timers]
        assert targets is not None
        skipped = 0 if self.first is not None else int(targets.argmax()) if targets.any() else len(targets)
        line += skipped
        flags: Any = BOTH.take(targets[skipped:] if skipped else targets)
        if checks is not None and line < count:
            flags = (flags & TARGET) | checks[skipped:] * np.uint8(CHECK)
            flags[0] |= CHECK * (self.first is None)
        terms = None
        if line < count:
            terms = self._cost_schedule.steady or self._cost_schedule.terms(prices.rows(line), stamps[line:])
        self._timers = timers
        known = len(self.universe.events)
        returns, states = self.universe.take(prices.values, stamps, whole)
        self._keep(returns, start, line, prices.flat)
        if terms is None:
            if self._policy is None:
                self.price_checks.repeats(returns, states, stamps, returns[:0])
            return False
        self.first, self.interest = start + line if self.first is None else self.first, terms.interest
        self.simulator.load(returns[line:], None if states is None else states[line:], flags, terms, held)
        stale = None
        if refits is not None:
            stale = np.maximum.accumulate(
                np.where(refits[skipped:], np.arange(line, count) + start, self._stale)
            )
            self._stale = int(stale[-1])
        self._open = returns, states, stamps, start, line, known
        self._run(start + line, stale, progress and _Reporter(progress, int(targets.sum())))
        self._review()
        return True

    def finish(self) -> None:
        """After a decision has raised: close its bar without an order."""
        if self._open is not None:
            self.simulator.run()
            self._review()

    def _review(self) -> None:
        """The bars begin at the price row `start`, and the simulator's record at their `line`."""
        assert self._open is not None
        (returns, states, stamps, start, line, known), self._open = self._open, None
        money, holdings, _, _, trades, traded = self.record = self.simulator.recorded()
        stop, audit = line + len(holdings), self.decisions.audit
        if self._policy is None:
            self.price_checks.repeats(
                returns if stop == len(returns) else returns[:stop], states, stamps, holdings
            )
        if len(self.universe.events) > known:
            events = [
                (row - start, j, state)
                for row, j, state in self.universe.events[known:]
                if row < start + stop
            ]
            self.price_checks.suspensions(events, returns, stamps, trades, traded + line)
        if audit is not None and (audit.may_find or self.simulator.hindered) and len(trades):
            audit.add(
                Stretch(
                    start + line,
                    stamps.ticks[line:],
                    money,
                    holdings,
                    trades,
                    traded,
                    *self.simulator.fills(),
                )
            )

    def _keep(self, returns: Array, start: int, line: int, flat: bool) -> None:
        """Hand the returns to the strategy. The first price row has none."""
        if self._policy is not None:
            if self.first is None:
                self._policy.warm(returns[int(not start) : line + 1])
        elif start:
            self._buffer.extend(returns, self.needed)
        else:
            labels = self._labels
            self._buffer = ReturnBuffer(returns[1:], self._assets, flat, lambda a, b: labels(a + 1, b + 1))
            self.decisions.begin(self._buffer, self.ledger, self.simulator)

    @property
    def needed(self) -> int:
        """The first return that a decision may still read."""
        return self.decisions.needed if self._policy is None else self.universe.rows - 1

    def _run(self, start: int, stale: Any, report: Callable[[bool], None] | None) -> None:
        simulator, decide, first = self.simulator, self.decisions.decide, self.first
        assert first is not None
        while simulator.run():
            started, line = perf_counter(), simulator.line
            if report is not None:
                report(False)
            try:
                decide(start + line, first, 0 if stale is None else int(stale[line]))
            except Exception as error:
                place = f"In the decision at {self.where(start + line)}"
                if type(error) in OURS:
                    error.args = (f"{place}: {error}",)
                else:
                    error.add_note(place)
                raise
            self.deciding += perf_counter() - started
        if report is not None:
            report(True)
        if self._policy is None and self._timers[0].is_over:  # type: ignore[union-attr]
            self.decisions.retire()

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
