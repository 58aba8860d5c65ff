"""The rules that are linear in the weights, and what all rules share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fastport.core.assets import Assets, PerAsset, per_asset, values_of
from fastport.core.checks import Array, positive, real, shown
from fastport.core.errors import DataError


class Row(NamedTuple):
    """``lower <= coefficients'weights <= upper``."""

    coefficients: Array
    lower: float
    upper: float


class Part(NamedTuple):
    """What one rule demands. A bound is NaN for an asset that the rule does not name.

    The user's coefficients and ends are `scale` times the row's.
    """

    lower: Array | None = None
    upper: Array | None = None
    row: Row | None = None
    scale: float = 1.0


class Measured(NamedTuple):
    """A limit, and what some portfolios come to in it: a value each, or a row of one for each asset.

    `members` is not 0 for the assets that count towards a single value. None stands for all.
    """

    values: Array
    lower: Array | float = -math.inf
    upper: Array | float = math.inf
    members: Array | None = None


class Constraint:
    __slots__ = ()
    on_trades: ClassVar[bool] = False
    on_risk: ClassVar[bool] = False  # whether it needs a forecast
    needs_integers: ClassVar[bool] = False
    _is_named: ClassVar[bool] = True  # in errors

    @property
    def _kind(self) -> str:
        """What the user knows it as."""
        return type(self).__name__

    def _beyond(self, amount: float) -> tuple[str, float, float] | None:
        """For a limit on a forecast that is missed by `amount`: its side, the value, and the limit."""
        return None


class LinearRule(Constraint, ABC):
    __slots__ = ()

    @abstractmethod
    def _part(self, assets: Assets) -> Part: ...


def check_ends(rule: str, lower: PerAsset | None, upper: PerAsset | None) -> None:
    if lower is None and upper is None:
        raise DataError(f"{rule} limits nothing. Give lower, upper or both; math.inf stands for no limit.")
    for name, given, impossible in (("lower", lower, math.inf), ("upper", upper, -math.inf)):
        if given is not None and impossible in values_of(given):
            raise DataError(
                f"{rule} has {name}={impossible}, which nothing meets. Use {-impossible} for no limit."
            )


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Bounds(LinearRule):
    """The least and the greatest weight of each asset.

    Each end is one number for all assets, a mapping or Series for some, or a sequence for all by position.
    Several `Bounds` intersect. An asset for which none gives a lower end stays long only, so a short
    position takes a negative `lower`, or ``-math.inf``.
    """

    lower: PerAsset | None
    upper: PerAsset | None

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        for name, end in (("lower", lower), ("upper", upper)):
            object.__setattr__(
                self, name, end if end is None else per_asset(end, f"Bounds' {name}", infinite=True)
            )
        check_ends("Bounds", self.lower, self.upper)

    def _part(self, assets: Assets) -> Part:
        return Part(
            None if self.lower is None else assets.spread(self.lower, "Bounds' lower"),
            None if self.upper is None else assets.spread(self.upper, "Bounds' upper"),
        )

    def __repr__(self) -> str:
        return f"Bounds({ends_text(self.lower, self.upper)})"


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Budget(LinearRule):
    """What the weights sum to, in place of the usual 1: a `total`, or a range from `lower` to `upper`.

    The rest is cash. It never allows short positions by itself.
    """

    total: float | None
    lower: float | None
    upper: float | None

    def __init__(
        self, total: float | None = None, *, lower: float | None = None, upper: float | None = None
    ) -> None:
        if lower is None and upper is None:
            if isinstance(total, tuple | list):
                raise DataError("Budget's total is one number. For a range, give lower= and upper=.")
            total = 1.0 if total is None else real(total, "Budget's total")
        elif total is not None:
            raise DataError("Budget takes a total, or a range from lower to upper. Give one of them.")
        object.__setattr__(self, "total", total)
        _set_ends(self, lower, upper, needed=False)

    def _part(self, assets: Assets) -> Part:
        ends = (self.lower, self.upper) if self.total is None else (self.total, self.total)
        return _ranged(np.ones(assets.count), *ends)

    def __repr__(self) -> str:
        return f"Budget({ends_text(self.lower, self.upper) or f'total={self.total!r}'})"


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Group(LinearRule):
    """The least and the greatest total weight of some assets, given by label (by position, for arrays)."""

    assets: tuple[Hashable, ...]
    lower: float | None
    upper: float | None

    def __init__(
        self, assets: Iterable[Hashable], lower: float | None = None, upper: float | None = None
    ) -> None:
        members = () if isinstance(assets, str | bytes) or not isinstance(assets, Iterable) else tuple(assets)
        if not members or any(
            isinstance(one, bool | np.bool_) or not isinstance(one, Hashable) for one in members
        ):
            raise DataError(
                f"{type(self).__name__}'s assets must be a list of labels, as ['XOM', 'CVX']; "
                f"got {shown(assets)}."
            )
        object.__setattr__(
            self, "assets", tuple(one.item() if isinstance(one, np.generic) else one for one in members)
        )
        _set_ends(self, lower, upper, needed=not isinstance(self, Overlay))

    def _part(self, assets: Assets) -> Part:
        members = np.zeros(assets.count)
        members[assets.positions(self.assets, type(self).__name__)] = 1.0
        return _ranged(members, self.lower, self.upper)

    def __repr__(self) -> str:
        arguments = [shown(list(self.assets)), ends_text(self.lower, self.upper)]
        return f"{type(self).__name__}({', '.join(filter(None, arguments))})"


class Overlay(Group):
    """Positions that take no money, such as open currency exposure (Ahsant and Hakim, 2018).

    They sit outside the budget, and their sum may be limited as a `Group`'s is.
    """

    __slots__ = ()


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Linear(LinearRule):
    """``lower <= sum(coefficients * weights) <= upper``. An asset that a mapping leaves out counts as 0."""

    coefficients: PerAsset
    lower: float | None
    upper: float | None

    def __init__(self, coefficients: Any, lower: float | None = None, upper: float | None = None) -> None:
        object.__setattr__(self, "coefficients", per_asset(coefficients, "Linear's coefficients"))
        _set_ends(self, lower, upper, needed=True)
        if not any(values_of(self.coefficients)):
            raise DataError("Linear's coefficients are all 0, so it limits nothing. Drop the rule.")

    def _part(self, assets: Assets) -> Part:
        coefficients = assets.sparse(self.coefficients, "Linear's coefficients")
        size = float(np.abs(coefficients).max()) or 1.0
        ends = (end if end is None else end / size for end in (self.lower, self.upper))
        return _ranged(coefficients / size, *ends)._replace(scale=size)

    def __repr__(self) -> str:
        return f"Linear({shown(self.coefficients)}, {ends_text(self.lower, self.upper)})"


@dataclass(frozen=True, slots=True)
class RiskFree(Constraint):
    """Cash earns `rate` per period, and pays it when borrowed.

    Without a `Budget`, an objective that chooses its own level of risk may then invest from 0 to 1.
    """

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", real(self.rate, "RiskFree's rate"))


@dataclass(frozen=True, slots=True)
class VolatilityTarget(Constraint):
    """Scales the optimum to a forecast volatility of `target` per period, the rest being cash.

    The factor is at most `max_leverage`. If the scaled weights break another rule, the answer is the
    nearest portfolio that keeps them all, and whose volatility is at most the target.
    """

    target: float
    max_leverage: float = 1.0

    def __post_init__(self) -> None:
        for name in ("target", "max_leverage"):
            object.__setattr__(self, name, positive(getattr(self, name), f"VolatilityTarget's {name}"))


def _set_ends(rule: Constraint, lower: Any, upper: Any, *, needed: bool) -> None:
    kind = type(rule).__name__
    lower, upper = (
        end if end is None else real(end, f"{kind}'s {name}", infinite=True)
        for name, end in (("lower", lower), ("upper", upper))
    )
    object.__setattr__(rule, "lower", lower)
    object.__setattr__(rule, "upper", upper)
    if needed or lower is not None or upper is not None:
        check_ends(kind, lower, upper)


def _ranged(coefficients: Array, lower: float | None, upper: float | None) -> Part:
    return Part(
        row=Row(coefficients, -math.inf if lower is None else lower, math.inf if upper is None else upper)
    )


def ends_text(lower: PerAsset | None, upper: PerAsset | None) -> str:
    return ", ".join(
        f"{name}={shown(end)}" for name, end in (("lower", lower), ("upper", upper)) if end is not None
    )


def as_constraints(given: Any) -> tuple[Constraint, ...]:
    """None, one rule or several."""
    if given is None:
        return ()
    rules = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for rule in rules:
        if not isinstance(rule, Constraint):
            raise DataError(f"constraints must be rules such as fp.Bounds(0.0, 0.2); got {shown(rule)}.")
    return rules
