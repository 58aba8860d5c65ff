"""Measures of drawdown. Returns are summed, which keeps them convex, and the first peak is the start."""

from dataclasses import dataclass

from fastport._kernels import statistic, tail
from fastport.core.checks import Array, checked_confidence
from fastport.core.errors import DataError
from fastport.risk.measure import RiskMeasure


def _require_history(probabilities: Array | None) -> None:
    if probabilities is not None:
        raise DataError(
            "A drawdown needs rows in order of time, and scenarios with probabilities have none. "
            "Pass a table of returns."
        )


@dataclass(frozen=True)
class CDaR(RiskMeasure):
    """Conditional drawdown at risk: the `CVaR` of the drawdown after each row."""

    confidence: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))

    def _kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        _require_history(probabilities)
        return tail.Drawdown(self.confidence, True)


@dataclass(frozen=True)
class MaxDrawdown(RiskMeasure):
    """The greatest fall of the summed returns from a peak. A backtest's summary compounds them instead."""

    def _kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        _require_history(probabilities)
        return tail.Drawdown(1.0, False)
