"""The rules that a portfolio must keep."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastport.core.assets import Assets, PerAsset, per_asset, values_of
from fastport.core.checks import Array, real, shown
from fastport.core.errors import DataError


class Row(NamedTuple):
    """``lower <= coefficients'weights <= upper``."""

    coefficients: Array
    lower: float
    upper: float


class Part(NamedTuple):
    """What one rule demands. A bound is NaN for an asset that the rule does not name."""

    lower: Array | None = None
    upper: Array | None = None
    row: Row | None = None


class Constraint(ABC):
    __slots__ = ()

    @abstractmethod
    def _part(self, assets: Assets) -> Part: ...


def _check_ends(rule: str, lower: PerAsset | None, upper: PerAsset | None) -> None:
    if lower is None and upper is None:
        raise DataError(f"{rule} limits nothing. Give lower, upper or both; math.inf stands for no limit.")
    for name, given, impossible in (("lower", lower, math.inf), ("upper", upper, -math.inf)):
        if given is not None and impossible in values_of(given):
            raise DataError(
                f"{rule} has {name}={impossible}, which nothing meets. Use {-impossible} for no limit."
            )


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Bounds(Constraint):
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
        _check_ends("Bounds", self.lower, self.upper)

    def _part(self, assets: Assets) -> Part:
        return Part(
            None if self.lower is None else assets.spread(self.lower, "Bounds' lower"),
            None if self.upper is None else assets.spread(self.upper, "Bounds' upper"),
        )

    def __repr__(self) -> str:
        return f"Bounds({_ends_text(self.lower, self.upper)})"


@dataclass(frozen=True, slots=True)
class Budget(Constraint):
    """What the weights sum to, in place of the usual 1. It never allows short positions by itself."""

    total: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "total", real(self.total, "Budget's total"))

    def _part(self, assets: Assets) -> Part:
        return Part(row=Row(np.ones(assets.count), self.total, self.total))


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Group(Constraint):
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
                f"Group's assets must be a list of labels, as ['XOM', 'CVX']; got {shown(assets)}."
            )
        object.__setattr__(
            self, "assets", tuple(one.item() if isinstance(one, np.generic) else one for one in members)
        )
        for name, end in (("lower", lower), ("upper", upper)):
            object.__setattr__(
                self, name, end if end is None else real(end, f"Group's {name}", infinite=True)
            )
        _check_ends("Group", self.lower, self.upper)

    def _part(self, assets: Assets) -> Part:
        members = np.zeros(assets.count)
        members[assets.positions(self.assets, "Group")] = 1.0
        lower = -math.inf if self.lower is None else self.lower
        return Part(row=Row(members, lower, math.inf if self.upper is None else self.upper))

    def __repr__(self) -> str:
        return f"Group({shown(list(self.assets))}, {_ends_text(self.lower, self.upper)})"


def _ends_text(lower: PerAsset | None, upper: PerAsset | None) -> str:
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
