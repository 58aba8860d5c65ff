"""The variables of the rebalancing decisions at the nodes of a tree, of which one period is the simplest.

Constraints, costs and objectives are written once against these. `PeriodVariables` and `TreeVariables` say
how wealth passes from trades to returns, and in which form a solver wants each convex function.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fastport.core.checks import Array, Positions
from fastport.costs.rates import LEAST_TRADE, Rates, Trades
from fastport.modeling.affine import Affine
from fastport.modeling.builder import ProblemBuilder, RowName, Rows
from fastport.modeling.limits import ConstraintSet, Limit
from fastport.modeling.moments import LossMoment

UNIT_WEALTH = Affine.of([1.0])
TARGET = np.array([-1])  # the position of an objective's own floor or cap, after the constraints' ends


class Portfolio(Trades):
    """Weights and their trades as numbers, with the members that `PortfolioVariables` has as expressions."""

    @property
    def sides(self) -> tuple[Any, Any]:
        """1 for each asset that is held long; and short."""
        return 1.0 * (self.weights > LEAST_TRADE), 1.0 * (self.weights < -LEAST_TRADE)

    @property
    def extent(self) -> tuple[Any, Any]:
        """The largest size of a long position in each asset; and of a short one."""
        return np.maximum(self.weights, 0.0), np.maximum(-self.weights, 0.0)


class Measure(Protocol):
    """What a formulation needs of a risk measure."""

    def formulate(self, returns: Any, root: bool) -> Affine: ...

    def power(self, root: bool) -> float: ...


class ReturnVariables(ABC):
    """The return of a portfolio under forecast `k` of its rivals, net of costs."""

    def __init__(self, portfolio: "PortfolioVariables", k: int) -> None:
        self.portfolio, self.builder, self.k = portfolio, portfolio.builder, k

    @property
    @abstractmethod
    def gain(self) -> Affine:
        """At most the expected return."""

    @abstractmethod
    def moment(self, moment: LossMoment, root: bool) -> Affine:
        """At least that moment of the loss; or with `root`, the root of a second one."""

    @abstractmethod
    def expected(self, by_node: Affine) -> Affine:
        """The expected sum of an amount that is paid at each node."""

    def risk(self, measure: Measure, root: bool | None = None) -> Affine:
        """At least the risk to the power ``measure.power(root)``, which by default is 1."""
        return measure.formulate(self, measure.power(True) == 1.0 if root is None else root)


class PortfolioVariables(ABC):
    """Expressions have a row for each of the `nodes`, and are in fractions of the first wealth.

    `weights` are the amounts held after `trades`. Limits on them are in proportion to the `wealth` after
    costs, and limits on trades to the `opening` wealth before them.
    """

    weights: Affine
    trades: Affine
    wealth: Affine
    opening: Affine
    nodes: Positions
    has_roots: bool  # whether a solver can take the root of a sum of squares
    periods: Any = 1.0  # for which each node holds its weights
    power = 1.0  # of the objective's own value, that its loss is

    def __init__(self, inputs: Any) -> None:
        self.builder = ProblemBuilder(inputs)
        self.constraints: ConstraintSet = inputs.constraints
        self.n = self.constraints.assets.count
        self._has_purchase, self._purchases = np.zeros(self.n, bool), Affine.of(0.0)

    @abstractmethod
    def rivals(self) -> list[Any]:
        """The `ReturnVariables` of each forecast."""

    @abstractmethod
    def impact(self, rates: Array, power: float) -> Affine: ...

    @abstractmethod
    def nonnegative(self, like: Affine, nodes: Any, room: float, assets: Any = None, sign: int = 0) -> Affine:
        """Variables shaped `like` that: breaches, or with a `sign` the purchases or shorts of `assets`."""

    def limit(self, form: Affine, nodes: Any = None, room: float = 1.0, **more: Any) -> None:
        """Keep it at or below 0."""
        self.builder.rows.append(Rows(form, nodes=nodes, room=room, **more))

    def greatest(self, forms: list[Affine]) -> Affine:
        """An expression that is at least each of these single ones."""
        if len(forms) == 1:
            return forms[0]
        top = self.builder.variable(start=float(not self.has_roots)) * self.builder.size(forms)
        for form in forms:
            self.limit(form - top)
        return top

    def _positive_part(self, form: Affine, assets: NDArray[np.bool_], sign: int) -> Affine:
        form, nodes = form if assets.all() else form[:, assets], self.nodes[:, None]
        part = self.nonnegative(form, nodes, 1.0 / self.n, assets, sign)
        self.limit(form - part, nodes, 1.0 / self.n)
        return part.placed(assets)

    def traded(self, buy: Array, sell: Array) -> Affine:
        """The value bought and the value sold, each at its rates."""
        both = buy + sell
        if (new := (both > 0.0) & ~self._has_purchase).any():
            self._has_purchase |= new
            self._purchases += self._positive_part(self.trades, new, 1)
        return self._purchases @ both - self.trades @ sell

    @cached_property
    def _shorts(self) -> Affine:
        assets = self.constraints.lower < 0.0
        return self._positive_part(-self.weights, assets, -1) if assets.any() else self.weights * 0.0

    def short(self, rates: Any) -> Affine:
        """The size of the short positions, at these rates."""
        return self._shorts.dot(rates)

    @cached_property
    def cost(self) -> Any:
        rates: Rates | None = self.builder.inputs.rates
        return Affine.of(np.zeros(len(self.nodes))) if rates is None else rates.cost(self, self.periods)

    def constrain(self, ends: Array, equal: NDArray[np.bool_]) -> None:
        """Add rows for these `ends` of the hard limits but the bounds. Some linear rows are `equal`."""
        constraints, n = self.constraints, self.n
        matrix = constraints.matrix * constraints.scales[:, None]
        rows = Limit(lambda portfolio: portfolio.weights[:, None] @ matrix)
        self.impose(rows, slice(n, n + constraints.n_rows), ends, equal)
        for limit, span in constraints.active():
            if not limit.is_linear and limit.price is None:
                self.impose(limit, span, ends)

    def impose(self, limit: Limit, span: slice | None, ends: Array, equal: Any = None) -> None:
        """Without a `span` of the `ends`, it is the objective's floor or cap, at the inputs' `target`."""
        self.builder.rows += self._rows(limit, span, ends, self.has_roots, equal)

    def breach(self, k: int, root: bool | None = None) -> list[Affine]:
        """For each side of soft limit k, how far its ends are passed at each node."""
        constraints, breaches, by_node = self.constraints, {}, []
        for rows in self._rows(constraints.limits[k], constraints.spans[k], constraints.ends, root):
            assert rows.name is not None
            if (side := rows.name.side) not in breaches:  # rivals share it
                size = self.builder.size([rows.form])
                breaches[side] = self.nonnegative(rows.form, rows.nodes, rows.room) * size
                counts = np.isin(self.nodes, 0 if rows.nodes is None else rows.nodes)
                by_node.append(breaches[side][counts.cumsum() - 1] * counts[:, None])
            self.builder.rows.append(rows._replace(form=rows.form - breaches[side]))
        return by_node

    def penalty(self) -> Affine | None:
        """What the breaches of the soft limits cost at each node, if there are any."""
        limits = enumerate(self.constraints.limits)
        costs = [part.sum() * one.price for k, one in limits if one.price for part in self.breach(k)]
        return sum(costs[1:], costs[0]) if costs else None

    def scope(self, limit: Limit) -> tuple["PortfolioVariables", slice]:
        """The variables on which a limit is, and their nodes at which it holds."""
        return self, slice(int(limit.on == "trades" and self.builder.inputs.exempt), None)

    def signed(self, value: Affine, sign: float, ends: Array) -> Affine:
        """What is at most ``sign * ends``, if the value is within these."""
        return value * sign

    def _rows(
        self, limit: Limit, span: slice | None, ends: Array, root: bool | None, equal: Any = None
    ) -> Iterator[Rows]:
        width, ends = ends.shape[1], ends if span is None else ends[:, span]
        if not np.count_nonzero(finite := np.isfinite(ends)):
            return
        power, wealth, nodes, room = 1.0, UNIT_WEALTH, None, 1.0 / self.n if limit.by_asset else 1.0
        if limit.on != "risk":
            scope, kept = self.scope(limit)
            if not len(nodes := scope.nodes[kept, None]) or (value := limit.value(scope)) is None:
                return
            values = [value[:, None] if len(value.shape) == 1 else value]
            whole = scope.opening if limit.on == "trades" else scope.wealth
            wealth = UNIT_WEALTH if limit.in_amounts or whole is UNIT_WEALTH else whole[kept]
        elif limit.risk is None or root is None:
            values = [limit.value(returns)[None, None] for returns in self.rivals()]
        else:
            power = limit.risk.power(root)
            values = [returns.risk(limit.risk, root)[None, None] for returns in self.rivals()]
        sides = finite if equal is None else (*(finite > equal), equal)
        for side, wanted in zip((0, 1, 1), sides, strict=False):
            if not len(chosen := wanted.nonzero()[0]):
                continue
            sign = 2.0 * side - 1.0
            positions = TARGET if span is None else span.start + chosen
            read = partial(_end, None if span is None else positions + side * width, -sign, power)
            end: Affine = self.builder.parameter(read, of_constraints=span is not None)
            end = end if wealth is UNIT_WEALTH else wealth[:, None] * end
            for value in values:
                value = self.signed(value, sign, ends[side])
                value = value if nodes is None or not kept.start else value[kept]
                form = (value if len(chosen) == len(wanted) else value[:, chosen]) + end
                yield Rows(form, wanted is equal, RowName(positions, side, wealth, power), nodes, room)

    def names(self) -> "RowNames":
        return RowNames([(one.name, one.form.shape, one.equal) for one in self.builder.rows], self.power)


class RowNames(NamedTuple):
    """The name, the shape and the kind of each block of rows, and the portfolio's `power`."""

    blocks: list[tuple[RowName | None, tuple[int, ...], bool]]
    power: float

    def split(self, by_row: Array) -> Iterator[tuple[RowName, Array, bool]]:
        """The part of each block that has a name."""
        stop = 0
        for name, shape, equal in self.blocks:
            start, stop = stop, stop + math.prod(shape)
            if name is not None:
                yield name, by_row[start:stop].reshape(shape), equal

    def prices(self, constraints: ConstraintSet, target: float, x: Array, duals: Array) -> Array:
        """What the loss falls by per unit by which each lower and each upper end is eased."""
        prices = np.zeros((2, constraints.ends.shape[1] + 1))
        for (positions, side, wealth, power), own, equal in self.split(duals):
            own = own * wealth.at(x)[:, None]
            if power != 1.0:
                end = target if positions is TARGET else constraints.ends[1, positions]
                own *= power * np.maximum(end, 1e-300) ** (power - 1.0)
            prices[side, positions] += np.maximum(own, 0.0).sum(axis=0)
            prices[0, positions] -= np.minimum(own, 0.0).sum(axis=0) * equal
        return prices

    def slope(self, risk: float) -> float:
        """Of the objective by its loss."""
        return 1.0 if self.power == 1.0 else risk ** (1.0 - self.power) / self.power if risk > 0.0 else 0.0


def _end(positions: Positions | None, factor: float, power: float, inputs: Any) -> Any:
    ends = inputs.target if positions is None else inputs.constraints.ends.take(positions)
    return factor * (ends if power == 1.0 else ends**power)
