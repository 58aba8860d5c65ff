"""Constraints on leverage, on trades, and on the number and the least size of positions."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from fastport.core.assets import Assets, PerAsset, per_asset, sizes_of
from fastport.core.checks import positive, shown, whole
from fastport.core.errors import DataError
from fastport.modeling.limits import TRADES, Constraint, Limit, of_totals
from fastport.optimization.constraints import ends_by_asset, ends_text, set_ends


@dataclass(frozen=True, slots=True, repr=False)
class Leverage(Constraint):
    """The most that the sizes of all positions may sum to, or those of the `long` or the `short` ones.

    It never allows short positions by itself: that takes `Bounds`.
    """

    gross: float | None = None
    _: KW_ONLY
    long: float | None = None
    short: float | None = None

    def __post_init__(self) -> None:
        if not self._given():
            raise DataError("Leverage limits nothing. Give gross, long or short.")
        for name, value in self._given().items():
            object.__setattr__(self, name, positive(value, f"Leverage's {name}", or_zero=True))

    def _given(self) -> dict[str, float]:
        values = {"gross": self.gross, "long": self.long, "short": self.short}
        return {name: value for name, value in values.items() if value is not None}

    def limits(self, assets: Assets) -> list[Limit]:
        rates = {"gross": (1.0, 2.0), "long": (1.0, 1.0), "short": (0.0, 1.0)}
        return [of_totals(*rates[name], 0.0, most, assets, name) for name, most in self._given().items()]

    def __repr__(self) -> str:
        return f"Leverage({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"


@dataclass(frozen=True, slots=True)
class Turnover(Constraint):
    """The most that the sizes of the trades, bought and sold, may sum to."""

    limit: float
    on_trades = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit", positive(self.limit, "Turnover's limit", or_zero=True))

    def limits(self, assets: Assets) -> list[Limit]:
        return [of_totals(0.0, 0.0, 1.0, self.limit, assets)]


@dataclass(frozen=True, slots=True, init=False, repr=False)
class TradeBounds(Constraint):
    """The least and the greatest trade in each asset. A sale is negative. Ends are given as for `Bounds`."""

    lower: PerAsset | None
    upper: PerAsset | None
    on_trades = True

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        set_ends(self, lower, upper, "TradeBounds'", per_asset)

    def limits(self, assets: Assets) -> list[Limit]:
        return [Limit(TRADES, *ends_by_asset(self, assets, "TradeBounds'"))]

    def __repr__(self) -> str:
        return f"TradeBounds({ends_text(self.lower, self.upper)})"


@dataclass(frozen=True, slots=True)
class MaxHoldings(Constraint):
    """The most assets that may be held, long or short. It needs a linear measure."""

    count: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole(self.count, "MaxHoldings' count", least=1, of="assets"))

    def limits(self, assets: Assets) -> list[Limit]:
        def count(portfolio: Any) -> Any:
            return sum(side.sum(axis=-1) for side in portfolio.sides if side is not None)

        return [Limit(count, upper=float(min(self.count, 2**52)))]

    def terms(self) -> tuple[str, ...]:
        return ("whole numbers",)


@dataclass(frozen=True, slots=True, repr=False)
class MinPosition(Constraint):
    """The least size of a position that is held, for all assets or for some. It needs a linear measure."""

    size: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", sizes_of(self.size, "MinPosition's size"))

    def limits(self, assets: Assets) -> list[Limit]:
        least = assets.sparse(self.size, "MinPosition's size")

        def size(side: int, portfolio: Any) -> Any:
            """Of each long position, or each short one; and at least `least` where there is none."""
            own, other = portfolio.sides[side], portfolio.sides[1 - side]
            if own is None:
                return None
            size = portfolio.weights * (1.0 - 2.0 * side) + (1.0 - own) * least
            return size if other is None else size + other * portfolio.extent[1 - side]

        return [Limit(partial(size, side), least, np.full(assets.count, np.inf)) for side in (0, 1)]

    def terms(self) -> tuple[str, ...]:
        return ("whole numbers",)

    def __repr__(self) -> str:
        return f"MinPosition({shown(self.size)})"
