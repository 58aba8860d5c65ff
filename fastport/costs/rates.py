"""What trading costs."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from fastport.core.assets import Assets, PerAsset, per_asset, sizes_of, values_of
from fastport.core.checks import Array, flag, shown
from fastport.core.errors import DataError

LEAST_TRADE = 1e-9  # a smaller one is rounding, and pays no fixed charge


class Trades:
    """Trades as numbers: fractions of wealth, with the assets on the last axis.

    `PortfolioVariables` has the same members as expressions, so that a cost is written once for both.
    """

    def __init__(self, trades: Array) -> None:
        self.trades = trades

    def traded(self, buy: Array, sell: Array) -> Any:
        """The value bought and the value sold, each at its rates."""
        return np.maximum(self.trades, 0.0) @ buy - np.minimum(self.trades, 0.0) @ sell

    def squared_trades(self, rates: Array) -> Any:
        return (self.trades * self.trades) @ rates

    @property
    def is_traded(self) -> Any:
        return np.abs(self.trades) > LEAST_TRADE


class Rates(NamedTuple):
    """`Costs` for each asset. A kind that is 0 for all of them is None."""

    buy: Array
    sell: Array
    impact: Array | None
    fixed: Array | None
    from_budget: bool

    def cost(self, trades: Any) -> Any:
        """Of `Trades`, or of `PortfolioVariables`."""
        cost = trades.traded(self.buy, self.sell)
        if self.impact is not None:
            cost = cost + trades.squared_trades(self.impact)
        return cost if self.fixed is None else cost + trades.is_traded @ self.fixed


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Costs:
    """The costs of trading, paid out of the portfolio. Each is one number, or one for every asset.

    Parameters
    ----------
    buy, sell : float
        The fraction of the value bought or sold. 0.001 is 10 basis points.
    impact : float
        Times the square of a trade, both as fractions of wealth.
    fixed : float
        A fraction of wealth for each asset that is traded. An optimiser needs a linear measure for it.
    from_budget : bool
        The optimiser also takes the costs out of what it can invest, as in Ahsant and Hakim (2018).
    """

    buy: PerAsset
    sell: PerAsset
    impact: PerAsset
    fixed: PerAsset
    from_budget: bool

    def __init__(
        self,
        buy: Any = 0.0,
        sell: Any = 0.0,
        *,
        impact: Any = 0.0,
        fixed: Any = 0.0,
        from_budget: bool = False,
    ) -> None:
        object.__setattr__(self, "buy", _rate(buy, "Costs' buy"))
        object.__setattr__(self, "sell", _rate(sell, "Costs' sell"))
        object.__setattr__(self, "impact", sizes_of(impact, "Costs' impact"))
        object.__setattr__(self, "fixed", _rate(fixed, "Costs' fixed", "wealth"))
        object.__setattr__(self, "from_budget", flag(from_budget, "from_budget"))

    def _has(self, kind: str) -> bool:
        given = getattr(self, kind)
        return given if isinstance(given, bool) else any(values_of(given))

    def terms(self) -> list[str]:
        """What a route must accept to take them: each field that is not 0."""
        return [f"Costs.{field.name}" for field in fields(self) if self._has(field.name)]

    def rates(self, assets: Assets) -> Rates:
        buy, sell = assets.complete(self.buy, "costs"), assets.complete(self.sell, "costs")
        impact, fixed = (
            assets.complete(getattr(self, kind), f"Costs' {kind}") if self._has(kind) else None
            for kind in ("impact", "fixed")
        )
        return Rates(buy, sell, impact, fixed, self.from_budget)

    def __repr__(self) -> str:
        names = ["buy", "sell", *(name for name in ("impact", "fixed", "from_budget") if getattr(self, name))]
        return f"Costs({', '.join(f'{name}={shown(getattr(self, name))}' for name in names)})"


def _rate(given: Any, argument: str, of: str = "the value traded") -> PerAsset:
    rate = per_asset(given, argument)
    for value in values_of(rate):
        if not 0.0 <= value < 1.0:
            raise DataError(
                f"{argument} must be a fraction of {of}, at least 0 and below 1, as 0.001 for "
                f"10 basis points; got {value:g}."
            )
    return rate


def as_costs(given: Any) -> Costs:
    """None, a `Costs`, or a rate for both directions."""
    if isinstance(given, Costs):
        return given
    rate = 0.0 if given is None else _rate(given, "costs")
    return Costs(rate, rate)
