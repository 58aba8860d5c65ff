"""Runs each decision of a backtest: chooses its assets, and falls back if it fails."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastport._kernels.ledger import Ledger
from fastport._kernels.simulator import Simulator
from fastport.backtesting.audit import ABSENT, Audit
from fastport.backtesting.deciders import Decider, decides
from fastport.backtesting.interfaces import OptimizingStrategy
from fastport.backtesting.optimizing import Log, StrategyRun
from fastport.backtesting.options import Options
from fastport.backtesting.targets import fixed_weights
from fastport.backtesting.universe import Choice, Universe
from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import FastportError
from fastport.forecasts.buffer import ReturnBuffer

UNSEEN_ORDERS = (
    "With a lag or smoothing, the function's `held` leaves out its pending orders, so a function that trades "
    "from it places them again. Pass orders='trades' to count them in; or orders='weights' if the function "
    "does not read `held`."
)


class Failure(NamedTuple):
    row: int
    error: str
    message: str


class Decisions:
    """For any strategy, though one that does not `decide` is never asked. A `Strategy` has an `audit`.

    `budget` is the most that the strategy may invest.
    """

    def __init__(self, strategy: Any, options: Options, assets: Assets, universe: Universe) -> None:
        self._strategy, self._fallback = strategy, options.on_failure
        self._options, self._window = options, options.window or 0
        self._universe, self._assets = universe, assets
        self._stops = isinstance(self._fallback, str) and self._fallback == "stop"
        if isinstance(self._fallback, OptimizingStrategy):
            self._fallback = StrategyRun(self._fallback, assets, True)
        elif not (isinstance(self._fallback, str) or decides(self._fallback)):
            self._fallback = fixed_weights(self._fallback, assets, "on_failure")
        self.audit: Audit | None = None
        self.reads_holdings, self.budget = options.orders == "trades" and decides(strategy), 1.0
        self._warnings = []
        if isinstance(strategy, OptimizingStrategy):
            self._strategy = run = StrategyRun(strategy, assets, self._stops)
            self.reads_holdings, self.budget = run.reads_holdings, run.constraints.budget[1]
            self.audit = Audit(run.constraints, options, run.reads_holdings)
        elif options.orders == "auto" and (options.lag or options.smoothing > 1) and decides(strategy):
            self._warnings.append(UNSEEN_ORDERS)
        self._decider: Decider | None = None
        self._choice, self._retired_diagnostics = Choice(np.arange(assets.count), 0), list[str]()
        self._targets = 0
        self._last_unusual = -math.inf  # the last target that was under other constraints than the one before
        self._is_routine = False  # whether an ordinary decision needs neither smoothing nor a note
        self.log, self.failures = Log(), list[Failure]()

    def begin(self, buffer: ReturnBuffer, ledger: Ledger, simulator: Simulator) -> None:
        """Connect to the run's returns, ledger and simulator.

        The one order of a buy-and-hold run waits out a halt. Unless orders are trades, a user's function sees
        the ledger's holdings, without pending orders.
        """
        self._buffer, self._simulator, self._ledger_held = buffer, simulator, ledger.held
        self._halts = None if self._options.rebalance == "never" else simulator
        self._held = simulator.basis if self.reads_holdings or self.audit is not None else ledger.held
        for strategy in (self._strategy, self._fallback):
            if isinstance(strategy, StrategyRun):  # so that a bad setting is not taken for a bad day
                self._decider_of(strategy, self._window, True)
        buffer.forget_samples()

    @property
    def needed(self) -> int:
        """The first return that a decision may still read."""
        if self._options.expanding:
            return 0
        needed = self._buffer.stop - self._window
        return needed if self._decider is None else min(needed, self._decider.needed)

    def _decider_of(self, strategy: Any, row: int, shares: bool) -> Decider:
        return Decider(
            strategy, self._buffer, self._choice, row, self._window, self._options.expanding, self.log, shares
        )

    def retire(self) -> None:
        """Let go of the model and the optimiser."""
        self._retired_diagnostics, self._decider, self._is_routine = self.diagnostics(), None, False
        self._buffer.forget_samples()

    def decide(self, row: int, first: int, stale: int) -> None:
        """Give the simulator its target, unless the decision fails and there is to be no order.

        `first` is the row of the first decision.
        """
        if (choice := self._universe.changed(row, self._window)) is not None:
            self._choice = choice
            self._last_unusual = self._targets + 1 if self._targets else -math.inf
            self.retire()
        if (decider := self._decider) is None and not len(self._choice.assets):
            self._answer(np.zeros(self._assets.count), np.full(self._assets.count, ABSENT, np.uint8))
            if self.audit is not None:
                self.audit.without_assets(row - first)
            return
        try:
            if decider is None:
                decider = self._decider = self._decider_of(self._strategy, row, True)
            weights = decider(row, self._held, self._halts, stale)
        except FastportError as error:
            if self._stops:
                raise
            self.failures.append(Failure(row, type(error).__name__, str(error)))
            self._fall_back(row, first)
            return
        optimizing = decider.optimizing
        if optimizing is None or (self._is_routine and decider.untradable is None and not optimizing.eased):
            self._simulator.answer(weights, decider.marks)
            return
        if decider.untradable is not None:
            self._last_unusual = self._targets + 1
        self._answer(weights, decider.marks)
        smoothing = self._options.smoothing
        mixed = self.reads_holdings or self._targets < self._last_unusual + smoothing
        if smoothing > 1 and mixed and self._targets > 1:
            self._simulator.amend(decider.smoothed(self._simulator, weights))
        assert self.audit is not None
        halted = decider.untradable is not None
        settled = self.audit.decided(
            row - first, self._choice.assets, halted, optimizing.exempt, optimizing.eased
        )
        self._is_routine = settled and not (smoothing > 1 and mixed)

    def _answer(self, weights: Array, marks: Any) -> None:
        self._simulator.answer(weights, marks)
        self._targets += 1

    def _fall_back(self, row: int, first: int) -> None:
        fallback, self._is_routine = self._fallback, False
        if isinstance(fallback, str):
            return
        if isinstance(fallback, np.ndarray):
            self._answer(fallback, None)
        else:
            decider = self._decider_of(fallback, row, False)
            plans = decider.optimizing is not None or self.reads_holdings
            self._answer(
                decider(row, self._simulator.basis if plans else self._ledger_held, self._halts, 0),
                decider.marks,
            )
        if self.audit is not None:
            self.audit.failed(row - first, self._choice.assets)

    def diagnostics(self) -> list[str]:
        """Those of the models. Of the many that a changing universe may give, the first few."""
        own = [] if self._decider is None else self._decider.diagnostics()
        return [*self._retired_diagnostics, *own][:5]

    def warnings(self) -> list[str]:
        """Of the run itself."""
        return self._warnings if self.audit is None else self.audit.warnings
