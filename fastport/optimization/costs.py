"""What trading costs."""

from dataclasses import dataclass
from typing import Any

from fastport.core.assets import Assets, PerAsset, per_asset, values_of
from fastport.core.checks import Array
from fastport.core.errors import DataError


@dataclass(frozen=True, slots=True, init=False)
class Costs:
    """Proportional costs, paid out of the portfolio on the value bought and on the value sold.

    Each rate is one number for all assets, or one for every asset. 0.001 is 10 basis points.
    """

    buy: PerAsset
    sell: PerAsset

    def __init__(self, buy: Any = 0.0, sell: Any = 0.0) -> None:
        object.__setattr__(self, "buy", _rate(buy, "Costs' buy"))
        object.__setattr__(self, "sell", _rate(sell, "Costs' sell"))

    def _rates(self, assets: Assets) -> tuple[Array, Array]:
        return assets.complete(self.buy, "costs"), assets.complete(self.sell, "costs")


def _rate(given: Any, argument: str) -> PerAsset:
    rate = per_asset(given, argument)
    for value in values_of(rate):
        if not 0.0 <= value < 1.0:
            raise DataError(
                f"{argument} must be a fraction of the value traded, at least 0 and below 1, as 0.001 for "
                f"10 basis points; got {value:g}."
            )
    return rate


def as_costs(given: Any) -> Costs:
    """None, a `Costs`, or a rate for both directions."""
    if isinstance(given, Costs):
        return given
    rate = 0.0 if given is None else _rate(given, "costs")
    return Costs(rate, rate)
