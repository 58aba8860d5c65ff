"""Constraints that need a forecast."""

from dataclasses import dataclass
from operator import methodcaller
from typing import Any

from fastport.core.assets import Assets, per_asset
from fastport.core.checks import positive, real, shown
from fastport.modeling.limits import Constraint, Limit
from fastport.risk.measure import Minimisable, checked_measure


@dataclass(frozen=True, slots=True, repr=False)
class TrackingError(Constraint):
    """The most volatility, per period, of the difference from a `benchmark`'s weights.

    An asset that a mapping leaves out has no weight in the benchmark. In a backtest, the benchmark is scaled
    over the assets that can be chosen.
    """

    benchmark: Any
    limit: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "benchmark", per_asset(self.benchmark, "TrackingError's benchmark"))
        object.__setattr__(self, "limit", positive(self.limit, "TrackingError's limit"))

    def limits(self, assets: Assets) -> list[Limit]:
        benchmark = assets.benchmark(self.benchmark, "TrackingError's benchmark")
        value = methodcaller("volatility", benchmark)
        return [Limit(value, upper=self.limit, on="risk", benchmark=benchmark)]

    def terms(self) -> tuple[str, ...]:
        return ("tracking error",)

    def __repr__(self) -> str:
        return f"TrackingError({shown(self.benchmark)}, limit={self.limit!r})"


@dataclass(frozen=True, slots=True)
class RiskCap(Constraint):
    """The most that a measure may be, per period. It takes any that `MinRisk` does."""

    risk: Minimisable
    limit: float

    def __post_init__(self) -> None:
        checked_measure(self.risk, "RiskCap's risk")
        object.__setattr__(self, "limit", checked_cap(self.risk, self.limit, "RiskCap's limit"))

    def limits(self, assets: Assets) -> list[Limit]:
        return [risk_limit(self.risk, self.limit)]

    def terms(self) -> tuple[str, ...]:
        return (self.risk.term(),)


def risk_limit(risk: Minimisable, most: float, **more: Any) -> Limit:
    return Limit(lambda returns: returns.risk(risk), upper=most, on="risk", risk=risk, **more)


def checked_cap(risk: Minimisable, limit: Any, argument: str) -> float:
    """Only a measure of loss can be negative."""
    return (
        real(limit, argument)
        if risk.shift_effect() == "subtracted"
        else positive(limit, argument, or_zero=True)
    )
