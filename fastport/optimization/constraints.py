"""The constraints that are linear in the weights, those that set their scale, and `Soft`."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from fastport.core.assets import Assets, PerAsset, extremes_of, per_asset
from fastport.core.checks import Array, positive, real, shown
from fastport.core.errors import DataError
from fastport.modeling.limits import WEIGHTS, Constraint, ConstraintSet, Limit, linear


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
        set_ends(self, lower, upper, "Bounds'", per_asset)

    def limits(self, assets: Assets) -> list[Limit]:
        return [Limit(WEIGHTS, *ends_by_asset(self, assets, "Bounds'"))]

    def __repr__(self) -> str:
        return f"Bounds({ends_text(self.lower, self.upper)})"


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Budget(Constraint):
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
        set_ends(self, lower, upper, "Budget's", real, needed=False)

    def limits(self, assets: Assets) -> list[Limit]:
        ends = (self.lower, self.upper) if self.total is None else (self.total, self.total)
        return [linear(np.ones(assets.count), *ends, role="budget")]

    def __repr__(self) -> str:
        return f"Budget({ends_text(self.lower, self.upper) or f'total={self.total!r}'})"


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
                f"{type(self).__name__}'s assets must be a list of labels, as ['XOM', 'CVX']; "
                f"got {shown(assets)}."
            )
        object.__setattr__(
            self, "assets", tuple(one.item() if isinstance(one, np.generic) else one for one in members)
        )
        set_ends(self, lower, upper, f"{type(self).__name__}'s", real, needed=not isinstance(self, Overlay))

    def limits(self, assets: Assets) -> list[Limit]:
        members = np.zeros(assets.count)
        members[assets.positions(self.assets, type(self).__name__)] = 1.0
        return [linear(members, self.lower, self.upper, role="overlay" if isinstance(self, Overlay) else "")]

    def __repr__(self) -> str:
        arguments = [shown(list(self.assets)), ends_text(self.lower, self.upper)]
        return f"{type(self).__name__}({', '.join(filter(None, arguments))})"


class Overlay(Group):
    """Positions that take no money, such as open currency exposure (Ahsant and Hakim, 2018).

    They sit outside the budget, and their sum may be limited as a `Group`'s is.
    """

    __slots__ = ()


@dataclass(frozen=True, slots=True, init=False, repr=False)
class Linear(Constraint):
    """``lower <= sum(coefficients * weights) <= upper``. An asset that a mapping leaves out counts as 0."""

    coefficients: PerAsset
    lower: float | None
    upper: float | None

    def __init__(self, coefficients: Any, lower: float | None = None, upper: float | None = None) -> None:
        object.__setattr__(self, "coefficients", per_asset(coefficients, "Linear's coefficients"))
        set_ends(self, lower, upper, "Linear's", real)
        if not any(extremes_of(self.coefficients)):
            raise DataError("Linear's coefficients are all 0, so it limits nothing. Drop the rule.")

    def limits(self, assets: Assets) -> list[Limit]:
        return [linear(assets.sparse(self.coefficients, "Linear's coefficients"), self.lower, self.upper)]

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

    def terms(self) -> tuple[str, ...]:
        return ("interest",)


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

    def terms(self) -> tuple[str, ...]:
        return ("volatility target",)


@dataclass(frozen=True, slots=True)
class Soft(Constraint):
    """A constraint that may be breached, at a price.

    It suits `MinRisk`, `MaxReturn`, `MaxUtility` and the objectives of trees. A soft `Bounds` or `Budget`
    replaces the default, as a hard one does. A result lists its `breaches`.

    Parameters
    ----------
    rule : Bounds, Budget, Group, Linear, Leverage, Turnover, TradeBounds, TrackingError, RiskCap or Amounts
    price : float
        What the objective loses, in its own unit, per unit of the summed breaches. At a price above the hard
        rule's shadow price, the rule holds wherever it can.

    Examples
    --------
    >>> import fastport as fp
    >>> forecast = fp.Moments([0.01, 0.0], [[0.04, 0.0], [0.0, 0.04]])
    >>> cap = fp.Soft(fp.Bounds(upper=0.5), price=0.002)
    >>> best = fp.optimize(forecast, fp.MaxUtility(fp.Variance(), 0.5), constraints=cap)
    >>> best.weights.round(3).tolist(), best.breaches["size"].round(3).tolist()
    ([0.6, 0.4], [0.1])
    """

    rule: Constraint
    price: float

    def __post_init__(self) -> None:
        rule = self.rule
        if not isinstance(rule, Constraint) or type(rule).limits in (Constraint.limits, Soft.limits):
            raise DataError(f"Soft's rule must be a limit such as fp.Turnover(0.1); got {shown(rule)}.")
        if "whole numbers" in rule.terms():
            raise DataError(f"{rule!r} needs whole numbers, so it cannot be Soft. Give it as it is.")
        object.__setattr__(self, "price", positive(self.price, "Soft's price"))

    @property
    def on_trades(self) -> bool:
        return self.rule.on_trades

    def limits(self, assets: Assets) -> list[Limit]:
        return [replace(limit, price=self.price) for limit in self.rule.limits(assets)]

    def terms(self) -> tuple[str, ...]:
        risk = getattr(self.rule, "risk", None)
        return ("soft constraint", *self.rule.terms(), *(() if risk is None else risk.terms_in_a_sum()))

    def kind(self) -> str:
        return self.rule.kind()


def set_ends(rule: Constraint, lower: Any, upper: Any, owner: str, read: Any, needed: bool = True) -> None:
    """Each is checked by `read`."""
    kind = owner.partition("'")[0]
    if needed and lower is None and upper is None:
        raise DataError(f"{kind} limits nothing. Give lower, upper or both; math.inf stands for no limit.")
    for name, given, impossible in (("lower", lower, math.inf), ("upper", upper, -math.inf)):
        end = given if given is None else read(given, f"{owner} {name}", infinite=True)
        if end is not None and impossible in extremes_of(end):
            cure = f"Use {-impossible} for no limit."
            raise DataError(f"{kind} has {name}={impossible}, which nothing meets. {cure}")
        object.__setattr__(rule, name, end)


def ends_by_asset(rule: Any, assets: Assets, owner: str) -> tuple[Array, Array]:
    """Its `lower` and `upper`, with NaN for each asset that they do not name."""
    lower = assets.spread(math.nan if rule.lower is None else rule.lower, f"{owner} lower")
    return lower, assets.spread(math.nan if rule.upper is None else rule.upper, f"{owner} upper")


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


def overlays_in(constraints: Iterable[Any]) -> list[Overlay]:
    """Whether their limits are hard or soft."""
    rules = (one.rule if isinstance(one, Soft) else one for one in constraints)
    return [one for one in rules if isinstance(one, Overlay)]


LONG_ONLY = Bounds(0.0)
FULLY_INVESTED = Budget(1.0)
UP_TO_FULLY_INVESTED = Budget(lower=0.0, upper=1.0)


def constraint_set(constraints: Sequence[Constraint], assets: Assets, budget: Budget) -> ConstraintSet:
    """With this `budget` unless there is one, and long only in each asset that has no lower bound."""
    if not constraints and budget is FULLY_INVESTED:  # building it anew would be a tenth of a small solve
        usual = object.__new__(ConstraintSet)
        vars(usual).update(vars(_usual(assets.count)), assets=assets)
        return usual
    limits = [limit for rule in constraints for limit in _limits(rule, assets)]
    if not any(limit.role == "budget" for limit in limits):
        limits += _limits(budget, assets)
    funded, (long_only,) = np.ones(assets.count), _limits(LONG_ONLY, assets)
    for limit in limits:
        if limit.value is WEIGHTS:
            long_only.lower[limit.lower < (0.0 if limit.in_amounts else math.inf)] = np.nan
        elif limit.role == "overlay" and limit.coefficients is not None:
            funded[limit.coefficients > 0.0] = 0.0
            if not funded.any():
                raise DataError("Overlay names every asset, so the budget holds nothing. Leave some out.")
    for limit in limits:
        if limit.role == "budget" and limit.coefficients is not None:
            limit.coefficients[:] = funded
    return ConstraintSet([*limits, long_only], assets, funded)


def _limits(rule: Constraint, assets: Assets) -> list[Limit]:
    for limit in (limits := rule.limits(assets)):
        limit.source, limit.on = rule, "trades" if rule.on_trades else limit.on
    return limits


@lru_cache(maxsize=8)
def _usual(count: int) -> ConstraintSet:
    usual = constraint_set([FULLY_INVESTED], Assets(count), FULLY_INVESTED)
    _ = usual.terms, usual.structure, usual.furthest  # so that each copy has them
    return usual
