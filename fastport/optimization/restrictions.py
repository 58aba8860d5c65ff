"""The rules that need more than a linear row: on leverage, trades, risk and the number of holdings."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from fastport.core.assembly import Affine
from fastport.core.assets import PerAsset, per_asset, sizes_of
from fastport.core.checks import Positions, positive, real, shown, whole
from fastport.core.errors import DataError
from fastport.optimization.book import Book
from fastport.optimization.constraints import Constraint, check_ends, ends_text
from fastport.risk.curves import bound_of_variance
from fastport.risk.measure import Minimisable, checked_measure


class Restriction(Constraint, ABC):
    __slots__ = ()
    _on_trades: ClassVar[bool] = False
    _needs_integers: ClassVar[bool] = False

    @abstractmethod
    def _impose(self, book: Book, give: Positions) -> float:
        """`give` may hold a variable by which the rule is loosened. Returns that variable's unit."""

    def _is_linear(self) -> bool:
        return True

    def _shortfall(self, given: float) -> float:
        """How far the user's number must move, for `_impose` to give that much."""
        return given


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

    def __repr__(self) -> str:
        return f"Leverage({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"


@dataclass(frozen=True, slots=True)
class Turnover(Restriction):
    """The most that the sizes of the trades, bought and sold, may sum to."""

    limit: float
    _on_trades = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit", positive(self.limit, "Turnover's limit", or_zero=True))

    def _impose(self, book: Book, give: Positions) -> float:
        return book.cap(book.traded(np.ones(book.n), np.ones(book.n)), self.limit, give)


@dataclass(frozen=True, slots=True, init=False, repr=False)
class TradeBounds(Restriction):
    """The least and the greatest trade in each asset. A sale is negative. Ends are given as for `Bounds`."""

    lower: PerAsset | None
    upper: PerAsset | None
    _on_trades = True

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        for name, end in (("lower", lower), ("upper", upper)):
            object.__setattr__(
                self, name, end if end is None else per_asset(end, f"TradeBounds' {name}", infinite=True)
            )
        check_ends("TradeBounds", self.lower, self.upper)

    def _impose(self, book: Book, give: Positions) -> float:
        for sign, name, given in ((-1.0, "lower", self.lower), (1.0, "upper", self.upper)):
            if given is not None:
                ends = sign * (book.held + book.assets.spread(given, f"TradeBounds' {name}") / book.unit)
                named = np.flatnonzero(np.isfinite(ends))
                book.assembly.limit_each([(named, sign), (give, -1.0)], upper=ends[named])
        return book.unit

    def __repr__(self) -> str:
        return f"TradeBounds({ends_text(self.lower, self.upper)})"


@dataclass(frozen=True, slots=True, repr=False)
class TrackingError(Restriction):
    """The most volatility, per period, of the difference from a `benchmark`'s weights.

    An asset that a mapping leaves out has no weight in the benchmark.
    """

    benchmark: Any
    limit: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "benchmark", per_asset(self.benchmark, "TrackingError's benchmark"))
        object.__setattr__(self, "limit", positive(self.limit, "TrackingError's limit"))

    def _is_linear(self) -> bool:
        return False

    def _impose(self, book: Book, give: Positions) -> float:
        centre = book.assets.sparse(self.benchmark, "TrackingError's benchmark")
        covariances = [outlook.forecast.cov() for outlook in book.situation.outlooks]
        errors = [bound_of_variance(book.position, cov, True, centre) for cov in covariances]
        return book.cap(book.assembly.greatest(errors), self.limit, give)

    def __repr__(self) -> str:
        return f"TrackingError({shown(self.benchmark)}, limit={self.limit!r})"


@dataclass(frozen=True, slots=True)
class RiskCap(Restriction):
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
        return book.cap(worst, self.limit if self.risk._degree == 1 else math.sqrt(self.limit), give)

    def _shortfall(self, given: float) -> float:
        return given if self.risk._degree == 1 else given * (given + 2.0 * math.sqrt(self.limit))


def checked_cap(risk: Minimisable, limit: Any, argument: str) -> float:
    """Only a measure of loss can be negative."""
    return real(limit, argument) if risk._shift() == "subtracted" else positive(limit, argument, or_zero=True)


@dataclass(frozen=True, slots=True)
class MaxHoldings(Restriction):
    """The most assets that may be held, long or short. It needs a linear measure."""

    count: int
    _needs_integers = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole(self.count, "MaxHoldings' count", least=1, of="assets"))

    def _impose(self, book: Book, give: Positions) -> float:
        return book.cap(Affine.of(np.concatenate(book.sides), 1.0), min(self.count, book.n), give)


@dataclass(frozen=True, slots=True, repr=False)
class MinPosition(Restriction):
    """The least size of a position that is held, for all assets or for some. It needs a linear measure."""

    size: Any
    _needs_integers = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", sizes_of(self.size, "MinPosition's size"))

    def _impose(self, book: Book, give: Positions) -> float:
        size, (longs, shorts) = book.assets.sparse(self.size, "MinPosition's size") / book.unit, book.sides
        least, most = np.minimum(book.least, 0.0), np.maximum(book.most, 0.0)
        limit = book.assembly.limit_each
        limit([(book.columns, 1.0), (longs, -size), (shorts, -least), (give, 1.0)], lower=0.0)
        if len(shorts):
            limit([(book.columns, 1.0), (longs, -most), (shorts, size), (give, -1.0)], upper=0.0)
        return book.unit

    def __repr__(self) -> str:
        return f"MinPosition({shown(self.size)})"
