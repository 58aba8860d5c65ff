"""Measures of drawdown. Returns are summed, which keeps them convex, and the first peak is the start."""

from dataclasses import dataclass

from fastport._kernels import statistic, tail
from fastport.core.checks import Array, checked_confidence
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Distribution
from fastport.modeling.affine import Affine
from fastport.modeling.moments import size_of, tail_slope
from fastport.modeling.period import PeriodReturn
from fastport.modeling.terms import Walk, unit_of
from fastport.risk.measure import Minimisable, Shift


def _require_history(probabilities: Array | None) -> None:
    if probabilities is not None:
        raise DataError(
            "A drawdown needs rows in order of time, and scenarios with probabilities have none. "
            "Pass a table of returns."
        )


def _path_size(forecast: Distribution) -> float:
    """How far a random walk of these returns strays."""
    rows, probabilities = forecast.scenarios()
    _require_history(probabilities)
    return size_of(forecast) * unit_of(len(rows) ** 0.5)


class _DrawdownMeasure(Minimisable):
    def shift_effect(self) -> Shift:
        return "inside"

    def term(self) -> str:
        return "drawdown"

    def formulate(self, returns: PeriodReturn, root: bool) -> Affine:
        rows, columns = returns.with_shift(returns.assume(size_of))
        size, confidence = returns.assume(_path_size), getattr(self, "confidence", 1.0)
        threshold, column = returns.builder.variable(), returns.builder.count - 1

        def walk(forecast: Distribution) -> Walk:
            steps = rows(forecast)
            return Walk(steps, -1.0 / size, columns, column, tail_slope(len(steps), confidence))

        return returns.function(walk, size) + threshold * (size * returns.unit)


@dataclass(frozen=True)
class CDaR(_DrawdownMeasure):
    """Conditional drawdown at risk: the `CVaR` of the drawdown after each row."""

    confidence: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        _require_history(probabilities)
        return tail.Drawdown(self.confidence, True)


@dataclass(frozen=True)
class MaxDrawdown(_DrawdownMeasure):
    """The greatest fall of the summed returns from a peak. A backtest's summary compounds them instead."""

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        _require_history(probabilities)
        return tail.Drawdown(1.0, False)
