"""Measures of drawdown. Returns are summed, which keeps them convex, and the first peak is the start."""

from dataclasses import dataclass

from fastport._kernels import statistic, tail
from fastport.core.checks import Array, checked_confidence
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Distribution
from fastport.modeling.builder import Affine, Position
from fastport.modeling.terms import Walk, unit_of
from fastport.risk.measure import Minimisable, Shift, size_of
from fastport.risk.tail import tail_slope


def _require_history(probabilities: Array | None) -> None:
    if probabilities is not None:
        raise DataError(
            "A drawdown needs rows in order of time, and scenarios with probabilities have none. "
            "Pass a table of returns."
        )


class _Drawdown(Minimisable):
    def shift_effect(self) -> Shift:
        return "inside"

    def _is_linear(self) -> bool:
        return True

    def _tail_bound(self, forecast: Distribution, position: Position, confidence: float) -> Affine:
        rows, probabilities = forecast.scenarios()
        _require_history(probabilities)
        rows, columns = position.with_shift(rows, size_of(forecast))
        size = size_of(forecast) * unit_of(len(rows) ** 0.5)  # how far a random walk strays
        threshold, slope = position.assembly.add(), tail_slope(len(rows), confidence)
        walk = Walk(rows, -1.0 / size, columns, int(threshold[0]), slope)
        return (position.assembly.above(walk, size) + Affine.of(threshold, size)) * position.unit


@dataclass(frozen=True)
class CDaR(_Drawdown):
    """Conditional drawdown at risk: the `CVaR` of the drawdown after each row."""

    confidence: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        _require_history(probabilities)
        return tail.Drawdown(self.confidence, True)

    def _bound(self, forecast: Distribution, position: Position, root: bool) -> Affine:
        return self._tail_bound(forecast, position, self.confidence)


@dataclass(frozen=True)
class MaxDrawdown(_Drawdown):
    """The greatest fall of the summed returns from a peak. A backtest's summary compounds them instead."""

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        _require_history(probabilities)
        return tail.Drawdown(1.0, False)

    def _bound(self, forecast: Distribution, position: Position, root: bool) -> Affine:
        return self._tail_bound(forecast, position, 1.0)
