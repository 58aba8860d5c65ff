"""What an optimisation aims for."""

from dataclasses import dataclass

from fastport.core.checks import real, shown
from fastport.core.errors import DataError
from fastport.risk.measure import ConvexMeasure, RiskMeasure
from fastport.risk.tail import VaR


@dataclass(frozen=True, slots=True)
class MinRisk:
    """The least risk, among portfolios whose expected return per period is at least `min_return`.

    `risk` is ``CVaR(...)``, ``Variance()`` or ``Volatility()``.
    """

    risk: ConvexMeasure
    min_return: float | None = None

    def __post_init__(self) -> None:
        given: object = self.risk
        if isinstance(given, VaR):
            raise DataError(f"risk={given!r} is not convex, so it cannot be minimised. Use fp.CVaR.")
        if isinstance(given, RiskMeasure) and not (isinstance(given, ConvexMeasure) and given._has_term()):
            raise DataError(f"MinRisk does not take {given!r}. Use historical fp.CVaR, or fp.Variance().")
        if not isinstance(given, ConvexMeasure):
            raise DataError(
                f"risk must be a measure such as fp.CVaR(0.95) or fp.Variance(); got {shown(given)}."
            )
        if self.min_return is not None:
            object.__setattr__(self, "min_return", real(self.min_return, "min_return"))


def require_objective(objective: object) -> None:
    if not isinstance(objective, MinRisk):
        raise DataError(f"objective must be one such as fp.MinRisk(fp.CVaR(0.95)); got {shown(objective)}.")
