"""The rules that need more than a linear row: on leverage, trades, risk and the number of holdings."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastport.core.assets import Assets, PerAsset, per_asset, sizes_of
from fastport.core.checks import Array, Positions, positive, real, shown, whole
from fastport.core.errors import DataError
from fastport.costs.rates import LEAST_TRADE
from fastport.modeling.builder import Affine
from fastport.optimization.book import Book
from fastport.optimization.constraints import Constraint, Measured, check_ends, ends_text
from fastport.risk.curves import bound_of_variance
from fastport.risk.measure import Minimisable, checked_measure


class Restriction(Constraint, ABC):
    __slots__ = ()

    @abstractmethod
    def _impose(self, book: Book, give: Positions) -> float:
        """`give` may hold a variable by which the rule is loosened. Returns that variable's unit."""

    def _is_linear(self) -> bool:
        return True

    def _shortfall(self, given: float) -> float:
        """How far the user's number must move, for `_impose` to give that much."""
        return given

    def _with(self, **fields: Any) -> Self:
        """Without the checks of a user's numbers."""
        changed = copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed

    def _eased(self, amount: float) -> Self:
        """With the user's number moved by `amount`."""
        return self._with(limit=self.limit + amount)  # type: ignore[attr-defined]

    def _around(self, assets: Assets, fixed: NDArray[np.bool_], beside: Array) -> list[Self]:
        """The rules on `assets`, if some are `fixed`, and other assets are held `beside` them."""
        return [self]

    def _measured(self, assets: Assets, holdings: Array, trades: Array) -> Iterator[Measured]:
        """For each row of `holdings` and its `trades`. Nothing, for a rule that needs a forecast."""
        return iter(())


class RiskLimit(Restriction, ABC):
    """The most that something which is forecast may be."""

    __slots__ = ()
    on_risk = True
    limit: float

    def _beyond(self, amount: float) -> tuple[str, float, float]:
        return "upper", self.limit + amount, self.limit


@dataclass(frozen=True, slots=True, repr=False)
class Leverage(Restriction):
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

    def _impose(self, book: Book, give: Positions) -> float:
        net, short = book.weighted(np.ones(book.n)), book.short(np.ones(book.n))
        sizes = {"gross": net + short * 2.0, "long": net + short, "short": short}
        for name, limit in self._given().items():
            book.limit(sizes[name] - Affine.of(give, book.unit), upper=limit)
        return book.unit

    @staticmethod
    def _sizes(weights: Array) -> dict[str, Any]:
        long, short = np.maximum(weights, 0.0).sum(axis=-1), np.maximum(-weights, 0.0).sum(axis=-1)
        return {"gross": long + short, "long": long, "short": short}

    def _eased(self, amount: float) -> Self:
        return self._with(**{name: limit + amount for name, limit in self._given().items()})

    def _around(self, assets: Assets, fixed: NDArray[np.bool_], beside: Array) -> list[Self]:
        none, taken = dict.fromkeys(self._given()), self._sizes(beside)
        return [self._with(**none | {name: limit - taken[name]}) for name, limit in self._given().items()]

    def _measured(self, assets: Assets, holdings: Array, trades: Array) -> Iterator[Measured]:
        sizes = self._sizes(holdings)
        return (Measured(sizes[name], upper=limit) for name, limit in self._given().items())

    def __repr__(self) -> str:
        return f"Leverage({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"


@dataclass(frozen=True, slots=True)
class Turnover(Restriction):
    """The most that the sizes of the trades, bought and sold, may sum to."""

    limit: float
    on_trades = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit", positive(self.limit, "Turnover's limit", or_zero=True))

    def _impose(self, book: Book, give: Positions) -> float:
        return book.cap(book.traded(np.ones(book.n), np.ones(book.n)), self.limit, give)

    def _measured(self, assets: Assets, holdings: Array, trades: Array) -> Iterator[Measured]:
        yield Measured(np.abs(trades).sum(axis=1), upper=self.limit)


@dataclass(frozen=True, slots=True, init=False, repr=False)
class TradeBounds(Restriction):
    """The least and the greatest trade in each asset. A sale is negative. Ends are given as for `Bounds`."""

    lower: PerAsset | None
    upper: PerAsset | None
    on_trades = True

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        for name, end in (("lower", lower), ("upper", upper)):
            object.__setattr__(
                self, name, end if end is None else per_asset(end, f"TradeBounds' {name}", infinite=True)
            )
        check_ends("TradeBounds", self.lower, self.upper)

    def _impose(self, book: Book, give: Positions) -> float:
        for sign, given in zip((-1.0, 1.0), self._ends(book.assets), strict=True):
            ends = sign * (book.held + given / book.unit)
            named = np.flatnonzero(np.isfinite(ends))
            book.assembly.limit_each([(named, sign), (give, -1.0)], upper=ends[named])
        return book.unit

    def _ends(self, assets: Assets) -> tuple[Array, Array]:
        lower = assets.spread(-math.inf if self.lower is None else self.lower, "TradeBounds' lower")
        upper = assets.spread(math.inf if self.upper is None else self.upper, "TradeBounds' upper")
        return np.fmax(lower, -math.inf), np.fmin(upper, math.inf)

    def _between(self, lower: Array, upper: Array) -> Self:
        return self._with(lower=tuple(lower.tolist()), upper=tuple(upper.tolist()))

    def _around(self, assets: Assets, fixed: NDArray[np.bool_], beside: Array) -> list[Self]:
        lower, upper = self._ends(assets)
        return [self._between(np.where(fixed, -math.inf, lower), np.where(fixed, math.inf, upper))]

    def _measured(self, assets: Assets, holdings: Array, trades: Array) -> Iterator[Measured]:
        yield Measured(trades, *self._ends(assets))

    def __repr__(self) -> str:
        return f"TradeBounds({ends_text(self.lower, self.upper)})"


@dataclass(frozen=True, slots=True, repr=False)
class TrackingError(RiskLimit):
    """The most volatility, per period, of the difference from a `benchmark`'s weights.

    An asset that a mapping leaves out has no weight in the benchmark. In a backtest, the benchmark is scaled
    over the assets that can be chosen.
    """

    benchmark: Any
    limit: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "benchmark", per_asset(self.benchmark, "TrackingError's benchmark"))
        object.__setattr__(self, "limit", positive(self.limit, "TrackingError's limit"))

    def _is_linear(self) -> bool:
        return False

    def _impose(self, book: Book, give: Positions) -> float:
        centre = book.assets.benchmark(self.benchmark, "TrackingError's benchmark")
        covariances = [outlook.forecast.cov() for outlook in book.inputs.outlooks]
        errors = [bound_of_variance(book.position, cov, True, centre) for cov in covariances]
        return book.cap(book.assembly.greatest(errors), self.limit, give)

    def __repr__(self) -> str:
        return f"TrackingError({shown(self.benchmark)}, limit={self.limit!r})"


@dataclass(frozen=True, slots=True)
class RiskCap(RiskLimit):
    """The most that a measure may be, per period. It takes any that `MinRisk` does."""

    risk: Minimisable
    limit: float

    def __post_init__(self) -> None:
        checked_measure(self.risk, "RiskCap's risk")
        object.__setattr__(self, "limit", checked_cap(self.risk, self.limit, "RiskCap's limit"))

    def _is_linear(self) -> bool:
        return self.risk._is_linear()

    def _impose(self, book: Book, give: Positions) -> float:
        worst = book.assembly.greatest([book.risk(self.risk, k, root=True) for k in book.each])
        return book.cap(worst, self.limit if self.risk.degree == 1 else math.sqrt(self.limit), give)

    def _shortfall(self, given: float) -> float:
        return given if self.risk.degree == 1 else given * (given + 2.0 * math.sqrt(self.limit))


def checked_cap(risk: Minimisable, limit: Any, argument: str) -> float:
    """Only a measure of loss can be negative."""
    return (
        real(limit, argument)
        if risk.shift_effect() == "subtracted"
        else positive(limit, argument, or_zero=True)
    )


@dataclass(frozen=True, slots=True)
class MaxHoldings(Restriction):
    """The most assets that may be held, long or short. It needs a linear measure."""

    count: int
    needs_integers = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole(self.count, "MaxHoldings' count", least=1, of="assets"))

    def _impose(self, book: Book, give: Positions) -> float:
        return book.cap(Affine.of(np.concatenate(book.sides), 1.0), min(self.count, book.n), give)

    def _eased(self, amount: float) -> Self:
        return self._with(count=self.count + round(amount))

    def _around(self, assets: Assets, fixed: NDArray[np.bool_], beside: Array) -> list[Self]:
        return [self._with(count=self.count - np.count_nonzero(beside))]

    def _measured(self, assets: Assets, holdings: Array, trades: Array) -> Iterator[Measured]:
        yield Measured((np.abs(holdings) > LEAST_TRADE).sum(axis=1, dtype=float), upper=self.count)


@dataclass(frozen=True, slots=True, repr=False)
class MinPosition(Restriction):
    """The least size of a position that is held, for all assets or for some. It needs a linear measure."""

    size: Any
    needs_integers = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", sizes_of(self.size, "MinPosition's size"))

    def _impose(self, book: Book, give: Positions) -> float:
        size, (longs, shorts) = self._sizes(book.assets) / book.unit, book.sides
        least, most = np.minimum(book.least, 0.0), np.maximum(book.most, 0.0)
        limit = book.assembly.limit_each
        limit([(book.columns, 1.0), (longs, -size), (shorts, -least), (give, 1.0)], lower=0.0)
        if len(shorts):
            limit([(book.columns, 1.0), (longs, -most), (shorts, size), (give, -1.0)], upper=0.0)
        return book.unit

    def _sizes(self, assets: Assets) -> Array:
        return assets.sparse(self.size, "MinPosition's size")

    def _eased(self, amount: float) -> Self:
        return self._with(size=tuple(max(size - amount, 0.0) for size in self.size))

    def _around(self, assets: Assets, fixed: NDArray[np.bool_], beside: Array) -> list[Self]:
        return [self._with(size=tuple(np.where(fixed, 0.0, self._sizes(assets)).tolist()))]

    def _measured(self, assets: Assets, holdings: Array, trades: Array) -> Iterator[Measured]:
        sizes = np.abs(holdings)
        yield Measured(np.where(sizes > LEAST_TRADE, sizes, math.inf), self._sizes(assets))

    def __repr__(self) -> str:
        return f"MinPosition({shown(self.size)})"
