"""What turns the past into target weights. Price row t has the returns ``[:t]`` behind it."""

from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from fastport._kernels.ledger import Ledger
from fastport.backtesting.strategy import Strategy
from fastport.backtesting.universe import Choice
from fastport.core.assets import Assets, Subset
from fastport.core.checks import Array
from fastport.core.distributions import Distribution, Rivals, Staged, has_stages
from fastport.core.errors import FastportError
from fastport.core.tables import Table
from fastport.core.tape import Tape
from fastport.models.model import Schedule
from fastport.models.outside import as_model, handed_over
from fastport.optimization.budgets import Budgeting
from fastport.optimization.direct import LeastRisk
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.staged.planner import Planner
from fastport.optimization.staged.terms import needs_stages
from fastport.risk.estimator import Doubts

Held = Callable[[], Array]


def decides(strategy: Any) -> bool:
    return isinstance(strategy, Strategy) or (callable(strategy) and not isinstance(strategy, type))


class Log:
    """What all the deciders of a run have met."""

    def __init__(self) -> None:
        self.forecast_time, self.doubts = 0.0, Doubts()
        self.solvers: Counter[str] = Counter()
        self.gap: float | None = None
        self.budget_miss: float | None = None

    def solved(self, solver: str, gap: float) -> None:
        self.solvers[solver] += 1
        if solver != "formula" and gap >= (self.gap or 0.0):  # which a local optimum's NaN is not
            self.gap = gap


class _Optimizing:
    def __init__(self, strategy: Strategy, schedule: Schedule, log: Log) -> None:
        self._schedule, self._log, self._row, self._in_cash = schedule, log, schedule.window, True
        self._settings, assets = strategy._settings(), schedule.returns.assets
        self._planner = Planner(self._settings, assets) if needs_stages(self._settings) else None
        self._optimizer = None if self._planner else Optimizer(self._settings, assets)
        self._tracker = as_model(strategy.model)._tracker(schedule)
        self.concerns = self._tracker.concerns
        self._shortcut: LeastRisk | None = None

    def __call__(self, row: int, holdings: Held) -> Array:
        started, log, schedule = perf_counter(), self._log, self._schedule
        forecast = self._tracker.forecast(row)
        log.forecast_time += perf_counter() - started
        shift, self._row = 0 if schedule.expanding else row - self._row, row
        if self._shortcut is not None and type(forecast) not in (Staged, Rivals):
            try:
                weights, solver, gap = self._shortcut.solve_for(forecast, shift)
            except FastportError:
                pass  # the long way gives the reason
            else:
                log.solved(solver, gap)
                return weights
        optimizer, held, past = self._optimizer, None, None
        if optimizer is None or (isinstance(forecast, Staged | Rivals) and has_stages(forecast)):
            return self._planned(forecast, holdings())
        if optimizer.needs_holdings:
            held = holdings()
            self._in_cash = self._in_cash and not held.any()
        if optimizer.settings.uncertainty is not None:
            past = schedule.returns.values(schedule.start(row), row)
        situation = optimizer.situation(forecast, held, self._in_cash, shift, past)
        weights, solver, gap, _ = decision = optimizer.solve(situation)
        log.solved(solver, gap)
        self._shortcut = optimizer.shortcut(situation)
        if solver == "local":
            doubts = situation.figures(optimizer.settings.objective._measure, decision).doubts
            log.doubts.add(doubts, lambda _: f"the optimal portfolio at {schedule.returns.where(row - 1)}")
        if isinstance(optimizer.method, Budgeting):
            log.budget_miss = max(log.budget_miss or 0.0, optimizer.method.miss(situation, decision))
        return weights

    def _planned(self, forecast: Distribution, held: Array) -> Array:
        self._planner = self._planner or Planner(self._settings, self._schedule.returns.assets)
        self._in_cash = self._in_cash and not held.any()
        plan = self._planner.decide(self._planner.case(forecast, held, self._in_cash))
        self._log.solved(plan.solver, plan.gap)
        return plan.weights


class _Calling:
    def __init__(self, function: Callable[[Any, Any], Any], schedule: Schedule) -> None:
        self._function, self._schedule, self.concerns = function, schedule, list[str]
        self._assets = self._shown = assets = schedule.returns.assets
        if isinstance(assets, Subset) and assets.whole.labels is None:
            self._shown = Assets(assets.count)

    def __call__(self, row: int, holdings: Held) -> Array:
        rows = self._schedule.returns.rows(self._schedule.start(row), row)
        past = handed_over(Table(rows.values, rows.index, self._shown, rows.flat))
        return self._assets.vector(
            self._function(past, self._shown.wrap(holdings())), "The strategy's answer"
        )


class Decider:
    """A `Strategy` or a function, on one choice of assets from price row `row` on.

    Unless it takes the whole tape and `shares` it, it copies the rows of its assets as it reaches them.
    """

    def __init__(
        self,
        strategy: Any,
        tape: Tape,
        choice: Choice,
        row: int,
        window: int,
        expanding: bool,
        log: Log,
        shares: bool = True,
    ) -> None:
        self._source, self._kept, self._count = tape, choice.assets, tape.assets.count
        self._start = start = choice.since if expanding else row - window
        self._is_all = len(self._kept) == self._count
        if start or not (self._is_all and shares):
            assets = tape.assets if self._is_all else Subset.of(tape.assets, self._kept)
            labels, values = tape.labels, tape.values(start, row).take(self._kept, axis=1)
            tape = Tape(values, assets, tape.flat, lambda a, b: labels(a + start, b + start))
        refit = getattr(strategy, "refit", None)
        self._schedule = schedule = Schedule(
            tape, window, 1, refit if isinstance(refit, int) else None, expanding
        )
        self._decide: _Optimizing | _Calling
        if isinstance(strategy, Strategy):
            schedule.horizon = strategy.horizon
            self._decide = _Optimizing(strategy, schedule, log)
        else:
            self._decide = _Calling(strategy, schedule)
        self._tape, self._needed, self.concerns = tape, 0, self._decide.concerns

    def __call__(self, row: int, ledger: Ledger, stale: int) -> Array:
        """Weights for all assets. A model's parameters from before row `stale` are estimated anew."""
        tape, own, kept = self._tape, row - self._start, self._kept
        if tape.stop < own:
            tape.extend(self._source.values(self._start + tape.stop, row).take(kept, axis=1), self._needed)
        self._schedule.stale = stale - self._start
        if self._is_all:
            weights = self._decide(own, ledger.held)
        else:
            weights = np.zeros(self._count)
            weights[kept] = self._decide(own, lambda: ledger.held()[kept])
        self._needed = self._schedule.start(own)
        return weights

    @property
    def needed(self) -> int:
        """The first row of the run's tape that it may still read."""
        return self._needed if self._tape is self._source else self._start + self._tape.stop
