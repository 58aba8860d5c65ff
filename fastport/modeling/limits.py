"""What a constraint demands, as limits on a portfolio; and all the limits of a problem together."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from fastport.core.assets import Assets
from fastport.core.checks import LARGEST, Array, read_only, require_room
from fastport.modeling.terms import Polyhedron, unit_of

WEIGHTS, TRADES = attrgetter("weights"), attrgetter("trades")
FREE = read_only(np.array([[-math.inf], [math.inf]]))


class Constraint:
    """The base of every constraint, such as `Bounds` or `Turnover`. It is for annotations."""

    __slots__ = ()

    @property
    def on_trades(self) -> bool:
        """Whether its limits are on trades, so that it needs the holdings."""
        return False

    def limits(self, assets: Assets) -> list["Limit"]:
        return []

    def terms(self) -> tuple[str, ...]:
        """What a route must accept to take it, beyond piecewise linear limits."""
        return ()

    def kind(self) -> str:
        """What the user knows it as."""
        return type(self).__name__


@dataclass(slots=True, eq=False)
class Limit:
    """``lower <= value(portfolio) <= upper``, in fractions of wealth. Ends that are arrays are by asset.

    `value` is given `PortfolioVariables` to formulate the limit, and a `Portfolio` to measure it. If it is
    `on` risk, it is given the return under one forecast: `ReturnVariables`, or an `Outcome`. It may give
    None if nothing could pass the ends.
    """

    value: Callable[[Any], Any]
    lower: Any = -math.inf
    upper: Any = math.inf
    on: Literal["weights", "trades", "risk"] = "weights"  # "trades" is set from its source
    name: str = ""  # among those of one constraint
    coefficients: Array | None = None  # if the value is linear in the weights
    offset: float = 0.0  # a benchmark's value, by which reports lower the value and the ends
    totals: tuple[float, float, float] | None = None  # if it is `of_totals`
    benchmark: Array | None = None  # if the value is the volatility of the difference from that
    risk: Any = None  # the measure, if the value is that, so that a power of it may be limited instead
    price: float | None = None  # of a unit of breach, if it is soft
    in_amounts: bool = False  # of the first wealth, on a tree
    role: Literal["", "budget", "overlay"] = ""
    source: Constraint = Constraint()  # noqa: RUF009

    @property
    def by_asset(self) -> bool:
        return isinstance(self.lower, np.ndarray)

    @property
    def is_linear(self) -> bool:
        """Whether it is a hard bound or row, which every route takes."""
        plain = self.price is None and not self.in_amounts
        return plain and (self.value is WEIGHTS or self.coefficients is not None)


def linear(coefficients: Array, lower: float | None, upper: float | None, **more: Any) -> Limit:
    low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
    return Limit(lambda one: one.weights @ coefficients, low, high, coefficients=coefficients, **more)


def of_totals(net: float, short: float, traded: float, upper: float, assets: Assets, name: str = "") -> Limit:
    """On the sums of the weights, of the short positions' sizes and of the trades' sizes, at these rates."""
    ones = np.ones(assets.count)

    def value(portfolio: Any) -> Any:
        parts = [portfolio.short(ones) * short] if short else []
        parts = [portfolio.weights @ ones * net, *parts] if net else parts
        parts += [portfolio.traded(ones, ones) * traded] if traded else []
        return sum(parts[1:], parts[0])

    return Limit(value, upper=upper, name=name, totals=(net, short, traded))


class ConstraintSet:
    """The limits of a problem on its `assets`. Those of its variants differ only in their `ends`.

    `limits` has all the `bounds` as one, then the linear `rows`, then the others. `ends` has a row of lower
    and one of upper ends, in which limit k takes the columns ``spans[k]``. A limit without a finite end is
    left out of the problem. `funded` is 1 for each asset that counts towards the budget. `unit` brings the
    weights to order one, and `even` is equal weights over it. `fixed` is true for each asset that cannot be
    traded, if there is one.
    """

    fixed: NDArray[np.bool_] | None = None

    def __init__(self, limits: Sequence[Limit], assets: Assets, funded: Array) -> None:
        """The last of the bounds among the `limits` stands for them all."""
        self.assets, self.funded, n = assets, funded, assets.count
        self.bounds, self.rows = list[Limit](), list[Limit]()
        rows, others = self.rows, list[Limit]()
        for one in limits:
            (others if not one.is_linear else self.bounds if one.by_asset else rows).append(one)
        require_room(len(rows) * n, "The limits", "Merge rules, or select fewer assets.")
        self.n_rows, self.matrix = len(rows), np.array([one.coefficients for one in rows]).reshape(-1, n)
        self.scales = np.maximum(self.matrix.max(axis=1), -self.matrix.min(axis=1))
        self.scales[self.scales == 0.0] = 1.0  # a group whose assets are all absent
        self.matrix /= self.scales[:, None]
        self.limits: tuple[Limit, ...] = (self.bounds[-1], *rows)
        self.spans = [slice(0, n), *(slice(k, k + 1) for k in range(n, n + len(rows)))]
        self.ends = np.empty((2, n + len(rows)))
        self.ends[:, :n] = _tightest(self.bounds, n)
        self.ends[:, n:] = [one.lower for one in rows], [one.upper for one in rows]
        self._append(others)

        # The size that the limits force on the weights, or, up to 1, that of the positions which they allow.
        scaled = zip(rows, self.scales.tolist(), strict=True)
        forced = [max(one.lower, -one.upper) / scale for one, scale in scaled]
        size = max([min(self.total, 1.0), *forced])
        if len(self.bounds) > 1:
            shorts = -np.min(self.lower, initial=0.0, where=np.isfinite(self.lower))
            size = max(size, self.lower.max(), min(shorts, 1.0), -self.upper.min())
        self.unit = unit_of(min(max(size, 1.0 / LARGEST), LARGEST)) if size > 0.0 else 1.0
        self.even = read_only(funded * float(self.total / self.unit / funded.sum()))

    def _append(self, limits: list[Limit]) -> None:
        ends, self.spans = [self.ends], [*self.spans]
        for one in limits:
            ends.append(
                _tightest([one], len(one.lower)) if one.by_asset else np.array([[one.lower], [one.upper]])
            )
            self.spans.append(slice(self.spans[-1].stop, self.spans[-1].stop + ends[-1].shape[1]))
        self.limits += tuple(limits)
        self._adopt(np.hstack(ends) if limits else self.ends)

    def _adopt(self, ends: Array) -> None:
        n, self.ends, self._polyhedra = self.assets.count, ends, dict[int, Polyhedron]()
        self.lower, self.upper, least, most = ends[0, :n], ends[1, :n], -math.inf, math.inf
        for k, one in enumerate(self.rows, n):
            if one.role == "budget":
                least, most = max(least, ends.item(0, k)), min(most, ends.item(1, k))
        self.budget, self.total = (least, most), most if most < math.inf else max(least, 1.0)

    def with_ends(self, ends: Array) -> Self:
        other = object.__new__(type(self))
        vars(other).update((name, value) for name, value in vars(self).items() if name not in _CACHED)
        other._adopt(ends)
        return other

    def including(self, *limits: Limit) -> Self:
        other = self.with_ends(self.ends)
        other._append(list(limits))  # noqa: SLF001
        return other

    def without(self, test: Callable[[Limit], object]) -> Self:
        """With no ends on the limits that pass."""
        ends = self.ends.copy()
        for one, span in zip(self.limits, self.spans, strict=True):
            if test(one):
                ends[:, span] = FREE
        return self if np.array_equal(ends, self.ends) else self.with_ends(ends)

    def only(self, sources: Collection[Constraint]) -> Self:
        """The limits of some of the constraints, with no default in place of the others."""
        chosen, n = set(map(id, sources)), self.assets.count
        ends = self.without(lambda one: id(one.source) not in chosen).ends.copy()
        lower, upper = _tightest([one for one in self.bounds if id(one.source) in chosen], n)
        ends[:, :n] = np.minimum(lower, self.lower), np.maximum(upper, self.upper)
        return self.with_ends(ends)

    def active(self) -> Iterator[tuple[Limit, slice]]:
        """The bounds and the rows, and each other limit that has a finite end."""
        for k, (one, span) in enumerate(zip(self.limits, self.spans, strict=True)):
            if k <= self.n_rows or np.isfinite(self.ends[:, span]).any():
                yield one, span

    def limit_at(self, position: int) -> Limit:
        return next(one for one, span in zip(self.limits, self.spans, strict=True) if position < span.stop)

    def measured(self, portfolio: Any) -> Iterator[tuple[Limit, Array, Array]]:
        """Each limit that needs no forecast, its ends, and its values: a row for each of a `Portfolio`'s."""
        for one, span in self.active():
            if one.on != "risk":
                yield one, self.ends[:, span], one.value(portfolio).reshape(-1, span.stop - span.start)

    def stated(self, limit: Limit, ends: Array) -> Limit:
        """A limit, with these ends as its own."""
        lower, upper = ends if limit.by_asset else ends[:, 0].tolist()
        return replace(limit, lower=lower, upper=upper)

    @cached_property
    def terms(self) -> frozenset[str]:
        """What a route must accept to take them."""
        found = {"full budget" if self.budget[0] == self.budget[1] != 0.0 else "open budget"}
        for one, span in zip(self.limits[1 + self.n_rows :], self.spans[1 + self.n_rows :], strict=True):
            if not one.is_linear and np.count_nonzero(np.isfinite(self.ends[:, span])):
                found.update([f"limit on {one.on}", *one.source.terms()])
        return frozenset(found)

    @cached_property
    def structure(self) -> object:
        """What is the same for all variants that can share a formulation."""
        ends = self.ends
        return self.limits, (np.sign(ends) * (1 + np.isinf(ends))).tobytes(), (ends[0] == ends[1]).tobytes()

    @cached_property
    def reach(self) -> tuple[Array, Array]:
        """Bounds that the weights cannot pass: their own, and those that follow from the rows."""
        lower, upper, n = self.lower, self.upper.copy(), self.assets.count
        for coefficients, most in zip(self.matrix, self.polyhedron(n).row_upper * self.unit, strict=True):
            members = coefficients != 0.0
            if most < math.inf and (coefficients[members] == 1.0).all() and np.isfinite(lower[members]).all():
                room = most - lower[members].sum()
                upper[members] = np.minimum(upper[members], lower[members] + max(room, 0.0))
        return lower, upper

    @cached_property
    def furthest(self) -> float:
        """The largest size of a weight within `reach`, over `unit`."""
        return float(max(-self.reach[0].min(), self.reach[1].max())) / self.unit

    def polyhedron(self, n_variables: int) -> Polyhedron:
        """The bounds and rows on the weights over `unit`, and free variables after those. It is read-only."""
        if n_variables not in self._polyhedra:
            n, ends = self.assets.count, self.ends / self.unit
            bounds, matrix = np.empty((2, n_variables)), np.zeros((self.n_rows, n_variables))
            bounds[:, :n], bounds[:, n:], matrix[:, :n] = ends[:, :n], FREE, self.matrix
            with np.errstate(over="ignore"):
                rows = ends[:, n : n + self.n_rows] / self.scales
            arrays = bounds[0], bounds[1], matrix, rows[0], rows[1]
            self._polyhedra[n_variables] = Polyhedron(*map(read_only, arrays))
        return self._polyhedra[n_variables]

    def contains(self, weights: Array) -> bool:
        """Whether they keep the bounds and the rows."""
        lower, upper, matrix, row_lower, row_upper = self.polyhedron(len(weights))
        sums = (matrix @ (x := weights / self.unit)).tolist()
        rows = zip(row_lower.tolist(), sums, row_upper.tolist(), strict=True)
        within = all(low - 1e-12 <= value <= high + 1e-12 for low, value, high in rows)
        return within and bool(np.maximum(lower - x, x - upper).max() <= 1e-12)


_CACHED = ("terms", "structure", "reach", "furthest")


def _tightest(limits: Sequence[Limit], count: int) -> Array:
    """Their ends, of which those that are NaN limit nothing."""
    ends = FREE.repeat(count, axis=1)
    for one in limits:
        np.fmax(ends[0], one.lower, out=ends[0])
        np.fmin(ends[1], one.upper, out=ends[1])
    return ends
