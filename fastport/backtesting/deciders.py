"""What turns the past into target weights. Price row t has the returns ``[:t]`` behind it."""

from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any

from fastport._kernels import ledger as books
from fastport.backtesting.strategy import Strategy
from fastport.core.checks import Array
from fastport.core.distributions import Distribution, Rivals, Staged, has_stages
from fastport.core.tables import Table
from fastport.models.model import Schedule, warn
from fastport.models.outside import as_model, handed_over
from fastport.optimization.budgets import Budgeting
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.staged.planner import Planner
from fastport.optimization.staged.terms import needs_stages
from fastport.risk.estimator import Doubts


class Decider:
    """Keeps the time spent forecasting, and the record of the solvers."""

    def __init__(self, returns: Table, window: int) -> None:
        self._returns, self._window = returns, window
        self.forecast_time = 0.0
        self.solvers: Counter[str] = Counter()
        self.gap: float | None = None
        self.budget_miss: float | None = None


class Optimizing(Decider):
    def __init__(self, strategy: Strategy, returns: Table, window: int) -> None:
        super().__init__(returns, window)
        self._row = window
        self._settings = settings = strategy._settings()
        self._planner = Planner(settings, returns.assets) if needs_stages(settings) else None
        self._optimizer = None if self._planner else Optimizer(settings, returns.assets)
        self._in_cash, self._doubts = True, Doubts()
        schedule = Schedule(returns, window, strategy.horizon, strategy.refit)
        self._tracker = as_model(strategy.model)._tracker(schedule)

    def __call__(self, row: int, ledger: books.Ledger) -> Array:
        started = perf_counter()
        forecast = self._tracker.forecast(row)
        self.forecast_time += perf_counter() - started
        optimizer, held, past = self._optimizer, None, None
        if optimizer is None or (isinstance(forecast, Staged | Rivals) and has_stages(forecast)):
            return self._planned(forecast, ledger.held())
        if optimizer.needs_holdings:
            held = ledger.held()
            self._in_cash = self._in_cash and not held.any()
        if optimizer.settings.uncertainty is not None:
            past = self._returns.values[row - self._window : row]
        situation = optimizer.situation(forecast, held, self._in_cash, row - self._row, past)
        weights, solver, gap, _ = decision = optimizer.solve(situation)
        self._row = row
        self.solvers[solver] += 1
        if solver == "local":
            doubts = situation.figures(optimizer.settings.objective._measure, decision).doubts
            self._doubts.add(doubts, lambda _: f"the optimal portfolio at {self._returns.where(row - 1)}")
        if solver != "formula" and gap >= (self.gap or 0.0):  # which a local optimum's NaN is not
            self.gap = gap
        if isinstance(optimizer.method, Budgeting):
            self.budget_miss = max(self.budget_miss or 0.0, optimizer.method.miss(situation, decision))
        return weights

    def _planned(self, forecast: Distribution, held: Array) -> Array:
        self._planner = self._planner or Planner(self._settings, self._returns.assets)
        self._in_cash = self._in_cash and not held.any()
        plan = self._planner.solve(self._planner.case(forecast, held, self._in_cash))
        self.solvers[plan.solver] += 1
        if plan.gap >= (self.gap or 0.0):
            self.gap = plan.gap
        return plan.weights

    def report(self) -> None:
        warn(self._tracker.concerns())
        self._doubts.report(strict=False)


class Calling(Decider):
    def __init__(self, function: Callable[[Any, Any], Any], returns: Table, window: int) -> None:
        super().__init__(returns, window)
        self._function = function

    def __call__(self, row: int, ledger: books.Ledger) -> Array:
        assets, past = self._returns.assets, handed_over(self._returns.rows(row - self._window, row))
        return assets.vector(self._function(past, assets.wrap(ledger.held())), "The strategy's answer")
