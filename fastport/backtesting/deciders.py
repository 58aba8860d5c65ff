"""What turns the past into target weights. Price row t has the returns ``[:t]`` behind it."""

from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any

from fastport._kernels import ledger as books
from fastport.backtesting.strategy import Strategy
from fastport.core.checks import Array
from fastport.core.tables import Table
from fastport.models.model import Schedule
from fastport.models.outside import as_model, handed_over
from fastport.optimization.optimizer import Optimizer


class Decider:
    """Keeps the time spent forecasting, and the record of the solvers."""

    def __init__(self, returns: Table, window: int) -> None:
        self._returns, self._window = returns, window
        self.forecast_time = 0.0
        self.solvers: Counter[str] = Counter()
        self.gap: float | None = None


class Optimizing(Decider):
    def __init__(self, strategy: Strategy, returns: Table, window: int) -> None:
        super().__init__(returns, window)
        self._row = window
        self._optimizer = Optimizer(strategy.objective, strategy.constraints, returns.assets, strategy.solver)
        schedule = Schedule(returns, window, strategy.horizon, strategy.refit)
        self.tracker = as_model(strategy.model)._tracker(schedule)

    def __call__(self, row: int, ledger: books.Ledger) -> Array:
        started = perf_counter()
        forecast = self.tracker.forecast(row)
        self.forecast_time += perf_counter() - started
        weights, solver, gap = self._optimizer.solve(forecast, row - self._row)
        self._row = row
        self.solvers[solver] += 1
        if self.gap is None or gap > self.gap:
            self.gap = gap
        return weights


class Calling(Decider):
    def __init__(self, function: Callable[[Any, Any], Any], returns: Table, window: int) -> None:
        super().__init__(returns, window)
        self._function = function

    def __call__(self, row: int, ledger: books.Ledger) -> Array:
        assets, past = self._returns.assets, handed_over(self._returns.rows(row - self._window, row))
        return assets.vector(self._function(past, assets.wrap(ledger.held())), "The strategy's answer")
