"""What turns the past into target weights. Price row t has the returns ``[:t]`` behind it."""

from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any

from fastport._kernels import ledger as books
from fastport.backtesting.strategy import Strategy
from fastport.core.checks import Array
from fastport.core.forecasts import Distribution, Sample, reordered, unpack
from fastport.core.tables import Table
from fastport.optimization.optimizer import Optimizer


class Decider:
    """Keeps the time spent forecasting, and the record of the solvers."""

    def __init__(self, returns: Table, window: int) -> None:
        self._returns, self._window = returns, window
        self.forecast_time = 0.0
        self.solvers: Counter[str] = Counter()
        self.gap: float | None = None

    def _past(self, row: int) -> Any:
        """A copy, because the base of a view would still hold the future."""
        past = self._returns.rows(row - self._window, row)
        return past.wrap(past.values.copy())


class Optimizing(Decider):
    def __init__(self, strategy: Strategy, returns: Table, window: int) -> None:
        super().__init__(returns, window)
        self._strategy, self._row = strategy, window
        self._optimizer = Optimizer(strategy.objective, strategy.constraints, returns.assets, strategy.solver)
        track = getattr(strategy.model, "_tracker", None)
        self._tracker: Sample | None = track(returns.values, window, strategy.horizon) if track else None

    def _forecast(self, row: int) -> Distribution:
        if self._tracker is not None:
            self._tracker.move(row)
            return self._tracker
        forecast = self._strategy.model.fit(self._past(row)).forecast(self._strategy.horizon)
        distribution, assets, _ = unpack(forecast, "The model's forecast")
        return reordered(distribution, assets, self._returns.assets, "The model's forecast")

    def __call__(self, row: int, ledger: books.Ledger) -> Array:
        started = perf_counter()
        forecast = self._forecast(row)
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
        assets = self._returns.assets
        return assets.vector(
            self._function(self._past(row), assets.wrap(ledger.held())), "The strategy's answer"
        )
