"""What trading costs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastport.core.assets import Assets, PerAsset, extremes_of, per_asset, sizes_of
from fastport.core.checks import Array, flag, shown
from fastport.core.errors import DataError

LEAST_TRADE = 1e-9  # a smaller one is rounding, and pays no fixed charge
OPTIONAL = ("impact", "root_impact", "shorting", "fixed")


class Trades:
    """Trades and the weights after them, as numbers: fractions of wealth, with the assets on the last axis.

    `PortfolioVariables` has the same members as expressions, so that a cost is written once for both.
    """

    def __init__(self, weights: Array, trades: Array) -> None:
        self.weights, self.trades = weights, trades

    def short(self, rates: Array) -> Any:
        """The size of the short positions, at these rates."""
        return np.maximum(-self.weights, 0.0) @ rates

    def traded(self, buy: Array, sell: Array) -> Any:
        """The value bought and the value sold, each at its rates."""
        return np.maximum(self.trades, 0.0) @ buy - np.minimum(self.trades, 0.0) @ sell

    def impact(self, rates: Array, power: float) -> Any:
        """The trades' sizes to a power of 2 or 1.5, at these rates."""
        sizes = np.abs(self.trades)
        return (sizes * sizes ** (power - 1.0)) @ rates

    @property
    def is_traded(self) -> Any:
        return np.abs(self.trades) > LEAST_TRADE


class Rates(NamedTuple):
    """`Costs` for each asset. A kind that is 0 for all of them is None."""

    buy: Array
    sell: Array
    impact: Array | None = None
    root_impact: Array | None = None
    shorting: Array | None = None
    fixed: Array | None = None
    from_budget: bool = False

    def cost(self, trades: Any, periods: Any = 1.0) -> Any:
        """Of `Trades`, or of `PortfolioVariables`, whose weights are then held for some `periods`."""
        cost = trades.traded(self.buy, self.sell)
        if self.impact is not None:
            cost = cost + trades.impact(self.impact, 2.0)
        if self.root_impact is not None:
            cost = cost + trades.impact(self.root_impact, 1.5)
        if self.shorting is not None:
            cost = cost + trades.short(self.shorting) * periods
        return cost if self.fixed is None else cost + trades.is_traded @ self.fixed


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Costs:
    """What trades and short positions cost the portfolio. Each is one number, or one for every asset.

    Parameters
    ----------
    buy, sell : float
        The fraction of the value bought or sold. 0.001 is 10 basis points.
    impact : float
        Times the square of a trade, both as fractions of wealth.
    root_impact : float
        Times the size of a trade to the power 1.5, both as fractions of wealth. So the rate paid grows with
        the square root of the trade.
    shorting : float
        The fraction of a short position's value that it pays per period. A backtest charges it on each bar.
    fixed : float
        A fraction of wealth for each asset that is traded. An optimiser needs a linear measure for it.
    from_budget : bool
        The optimiser also takes the costs out of what it can invest, as in Ahsant and Hakim (2018).

    Examples
    --------
    >>> import fastport as fp
    >>> costs = fp.Costs(0.0005, 0.0005, root_impact=0.01, shorting=0.0001)
    >>> forecast = fp.Moments([0.002, -0.002], [[0.0004, 0.0], [0.0, 0.0004]])
    >>> rules = [fp.Bounds(-1.0, 1.0), fp.Budget(0.0)]
    >>> best = fp.optimize(forecast, fp.MaxUtility(fp.Variance(), 10), constraints=rules, costs=costs)
    >>> best.weights.round(4).tolist()
    [0.0085, -0.0085]
    """

    buy: PerAsset
    sell: PerAsset
    impact: PerAsset
    root_impact: PerAsset
    shorting: PerAsset
    fixed: PerAsset
    from_budget: bool

    def __init__(
        self,
        buy: Any = 0.0,
        sell: Any = 0.0,
        *,
        impact: Any = 0.0,
        root_impact: Any = 0.0,
        shorting: Any = 0.0,
        fixed: Any = 0.0,
        from_budget: bool = False,
    ) -> None:
        object.__setattr__(self, "buy", _rate(buy, "Costs' buy"))
        object.__setattr__(self, "sell", _rate(sell, "Costs' sell"))
        object.__setattr__(self, "impact", sizes_of(impact, "Costs' impact"))
        object.__setattr__(self, "root_impact", sizes_of(root_impact, "Costs' root_impact"))
        object.__setattr__(
            self, "shorting", _rate(shorting, "Costs' shorting", "a short position, per period")
        )
        object.__setattr__(self, "fixed", _rate(fixed, "Costs' fixed", "wealth"))
        object.__setattr__(self, "from_budget", flag(from_budget, "from_budget"))

    def _has(self, kind: str) -> bool:
        given = getattr(self, kind)
        return bool(given) if isinstance(given, bool | float) else any(extremes_of(given))

    def terms(self) -> list[str]:
        """What a route must accept to take them: each field that is not 0."""
        return [f"Costs.{kind}" for kind in ("buy", "sell", *OPTIONAL, "from_budget") if self._has(kind)]

    def rates(self, assets: Assets) -> Rates:
        buy, sell = assets.complete(self.buy, "costs"), assets.complete(self.sell, "costs")
        impact, root_impact, shorting, fixed = (
            assets.complete(getattr(self, kind), f"Costs' {kind}") if self._has(kind) else None
            for kind in OPTIONAL
        )
        return Rates(buy, sell, impact, root_impact, shorting, fixed, self.from_budget)

    def __repr__(self) -> str:
        names = ["buy", "sell", *(name for name in (*OPTIONAL, "from_budget") if getattr(self, name))]
        return f"Costs({', '.join(f'{name}={shown(getattr(self, name))}' for name in names)})"


def _rate(given: Any, argument: str, of: str = "the value traded") -> PerAsset:
    rate = per_asset(given, argument)
    for value in extremes_of(rate):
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
