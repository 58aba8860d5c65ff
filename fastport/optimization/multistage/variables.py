"""The variables on a tree: holdings and wealth at each node, and a variable for each leaf in a measure.

Wealth is written as ``1 + unit * gain``, so that gains are of order one however small the returns are.
"""

import math
from copy import copy
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.costs.rates import Rates, Trades
from fastport.modeling.affine import Affine
from fastport.modeling.builder import HOLDING, LONE
from fastport.modeling.curves import Separable
from fastport.modeling.limits import FREE, ConstraintSet, Limit
from fastport.modeling.moments import LossMoment
from fastport.modeling.portfolio import UNIT_WEALTH, PortfolioVariables, ReturnVariables
from fastport.optimization.multistage.forest import Forest

LOOSE = 1e3  # a turnover that limits nothing, and keeps a purchase that costs nothing finite


class Mix(NamedTuple):
    """A fixed mix is linearised at these `weights` and each trader's `wealth`, and moves at most `radius`."""

    weights: Array
    wealth: Array
    radius: float


class TreeInputs(NamedTuple):
    """All that one decision on a tree is made from. The first six are as in `DecisionInputs`.

    `today` fixes today's weights. Ties between optima are broken as far as they bear on what is `wanted`: the
    whole policy, today's weights, or only the objective's value; a `range` is of policies that need not be a
    fixed mix. With `paid`, those are the traders' costs whatever they trade.
    """

    constraints: ConstraintSet
    held: Array
    rates: Rates | None
    exempt: bool
    target: float | None
    box: float
    forest: Forest
    shared_threshold: bool
    today: Array | None = None
    wanted: Literal["policy", "weights", "value", "range"] = "policy"
    paid: Array | None = None
    mix: Mix | None = None


def _structure(inputs: TreeInputs) -> object:
    """Only the target and `paid` may change. The builder keeps its inputs, so no id is used again."""
    same = map(id, (inputs.constraints, inputs.held, inputs.forest, inputs.today, inputs.mix))
    return *same, inputs.exempt, inputs.box, inputs.target is None, inputs.paid is None


class TreeVariables(PortfolioVariables):
    """Its nodes are the forest's traders. `mix` is today's weights if they are every node's."""

    has_roots = False

    def __init__(self, inputs: TreeInputs) -> None:
        super().__init__(inputs)
        builder, constraints, rates, n = self.builder, inputs.constraints, inputs.rates, self.n
        builder.assume(_structure)
        self.forest, forest, traders = inputs.forest, inputs.forest, inputs.forest.traders
        self.unit = unit = forest.unit(0.0 if rates is None else float(rates.buy.mean() + rates.sell.mean()))
        self.nodes = nodes = np.arange(len(traders))
        self.parents = parents = np.append(-1, forest.home[forest.parents[traders[1:]]])
        self.masses = forest.masses[traders] * np.where(nodes > 0, 1.0 / len(forest.trees), 1.0)
        self.periods = forest.bars[traders]
        self.thresholds, self.leaves = dict[object, Affine](), dict[int, tuple[Affine, Affine]]()
        self._before = builder.variable(nodes.shape, nodes=nodes)
        self._after = self._before if rates is None else builder.variable(nodes.shape, nodes=nodes)
        self.wealth, self.opening, self.mix = self._after * unit + 1.0, self._before * unit + 1.0, None
        if inputs.mix is None:
            even = np.tile(constraints.even * constraints.unit, len(nodes))
            self.weights = builder.variable((len(nodes), n), even, nodes=nodes[:, None], kind=HOLDING)
        else:
            weights, wealth, radius = inputs.mix
            self.mix = builder.variable((1, n), weights)
            self.weights = self.wealth[:, None] * weights + (step := self.mix - weights) * wealth[:, None]
            for side in (step, -step):
                self.limit(side - radius, 0, 1.0 / n)
        later = np.minimum(nodes, 1.0)
        arrival = self._arrival(traders) * later + (1.0 - later) * forest.flows[0] / unit
        self.limit(self._before - arrival, nodes, equal=True)
        drifted = self.weights[np.maximum(parents, 0)] * ((1.0 + forest.returns[traders]) * later[:, None])
        self.trades = self.weights - (drifted + (1.0 - later)[:, None] * inputs.held)
        if rates is not None:
            spent = self.cost if inputs.paid is None else builder.parameter(attrgetter("paid"))
            self.limit(self._after - self._before + spent * (1.0 / unit), nodes, equal=True)
        if inputs.today is not None:
            self.limit(self.weights[0] - self.wealth[0] * inputs.today, 0, 1.0 / n, equal=True)
        if inputs.box < math.inf:
            free = nodes[inputs.today is not None :]
            for sign in (-1.0, 1.0) if len(free) else ():
                self.limit(self.weights[free] * sign - inputs.box, free[:, None], 1.0 / n)
        # Of the linear rows only one budget is an equality, since those must be independent.
        ends, equal = constraints.ends.copy(), np.zeros(constraints.n_rows, bool)
        if constraints.budget[0] == constraints.budget[1]:
            budgets = n + np.flatnonzero([one.role == "budget" for one in constraints.rows])
            first = budgets[ends[1, budgets].argmin()]
            ends[:, budgets], ends[1, first], equal[first - n] = FREE, constraints.total, True
        self.impose(constraints.limits[0], slice(0, n), ends)
        self.constrain(ends, equal)

    def rivals(self) -> list["TreeReturn"]:
        return [TreeReturn(self, k) for k in range(len(self.forest.trees))]

    def _arrival(self, nodes: Positions) -> Affine:
        """The gain at these nodes before they trade."""
        forest, interest = self.forest, self.forest.interest[nodes]
        above = forest.home[forest.parents[nodes]]
        excess = (forest.returns[nodes] - interest[:, None] * self.constraints.funded) / self.unit
        rest: Affine = self._after[above] * (1.0 + interest) + (interest + forest.flows[nodes]) / self.unit
        return rest + self.weights[above].dot(excess)

    def gains(self, nodes: Positions, final: bool) -> Affine:
        """At nodes that all trade, or none; after their costs if `final`."""
        if not self.forest.trades[nodes[0]]:
            return self._arrival(nodes)
        return (self._after if final else self._before)[self.forest.home[nodes]]

    def nonnegative(self, like: Affine, nodes: Any, room: float, assets: Any = None, sign: int = 0) -> Affine:
        inputs, nodes = self.builder.inputs, 0 if nodes is None else nodes
        variables = self.builder.variable(like.shape, room, nodes=nodes, kind=LONE)
        self.limit(-variables, nodes, room)
        charged = inputs.rates is not None and inputs.paid is None
        if sign > 0 and not (charged and (inputs.rates.buy + inputs.rates.sell)[assets].all()):
            self.limit(variables - LOOSE, nodes, room)
        return variables

    def impact(self, rates: Array, power: float) -> Affine:
        trades, nodes, room = self.trades[:, rates > 0.0], self.nodes[:, None], 1.0 / self.n
        sizes = self.builder.variable(trades.shape, room, nodes=nodes, kind=LONE)
        for side in (trades, -trades):
            self.limit(side - sizes, nodes, room)
        paid = self.builder.variable(self.nodes.shape, nodes=self.nodes)
        charges = self.curves(sizes, power * (power - 1.0) * rates[rates > 0.0] / self.unit, 0.0, 1.0, power)
        self.limit(charges - paid, self.nodes)
        return paid * self.unit

    def curves(self, variables: Affine, *shape: Any) -> Affine:
        """A `Separable` function of lone variables, summed over their last axis."""
        columns = variables.keys[..., 0]
        shapes = np.stack(np.broadcast_arrays(columns, *shape)[1:], axis=-1)
        found = Separable(columns, shapes) if columns.ndim == 1 else list(map(Separable, columns, shapes))
        return self.builder.function(lambda _: found, columns.shape[:-1])

    def sized(self, form: Affine, size: float) -> Affine:
        """``form * size``, which counts as of that size however small its coefficients are."""
        return (form + self.builder.function(lambda _: None)) * size

    def burned(self, x: Array) -> Array:
        """What each trader pays at x beyond the costs of its net trades."""
        inputs = self.builder.inputs
        if inputs.rates is None or inputs.paid is not None:
            return np.zeros(len(self.nodes))
        made = Trades(self.weights.at(x), self.trades.at(x))
        return np.asarray(self.cost.at(x) - inputs.rates.cost(made, self.periods))

    def scope(self, limit: Limit) -> tuple[PortfolioVariables, slice]:
        """A hard limit skips today's weights if they are given; and of a fixed mix, it is on the mix."""
        scope, nodes = super().scope(limit)
        if limit.price is None and self.mix is not None and limit.on == "weights" and not limit.in_amounts:
            scope = copy(self)
            vars(scope).pop("_shorts", None)
            scope.weights, scope.wealth, scope.nodes = self.mix, UNIT_WEALTH, self.nodes[:1]
        return scope, nodes if limit.price or self.builder.inputs.today is None else slice(1, None)

    def signed(self, value: Affine, sign: float, ends: Array) -> Affine:
        """Where it can, a limit is on the purchase or the sale, so that it bounds what may be burned too."""
        if value is not self.trades or not (gross := self._has_purchase & (sign * ends > 0.0)).any():
            return value * sign
        net = np.where(gross, min(sign, 0.0), sign)
        return self._purchases * gross + value * net if net.any() else self._purchases


class TreeReturn(ReturnVariables):
    """Final wealth, less 1, in one tree. `gains` are those at its leaves over `unit`, with their `mean`."""

    portfolio: TreeVariables

    def __init__(self, portfolio: TreeVariables, k: int) -> None:
        super().__init__(portfolio, k)
        self.forest, self.unit, self.ends = portfolio.forest, portfolio.unit, portfolio.forest.ends[k]
        self.masses = self.forest.masses[self.ends]
        if k not in portfolio.leaves:
            portfolio.leaves[k] = (gains := portfolio.gains(self.ends, True)), gains @ self.masses
        self.gains, self.mean = portfolio.leaves[k]

    @property
    def gain(self) -> Affine:
        return self.portfolio.sized(self.mean, self.unit)

    def expected(self, by_node: Affine) -> Affine:
        nodes = self.forest.members[self.k]
        nodes = nodes[self.forest.trades[nodes]]
        return by_node[self.forest.home[nodes]].dot(self.forest.masses[nodes])

    def above(self, *floors: Any, nodes: Positions | None = None, start: Any = 1.0) -> Affine:
        """A lone variable for each of the nodes, or of the leaves, that is at least each of `floors`."""
        nodes = self.ends if nodes is None else nodes
        homes, masses = self.forest.home[nodes], self.forest.masses[nodes] / len(self.forest.trees)
        variables = self.builder.variable(nodes.shape, start, nodes=homes, kind=LONE)
        for floor in floors:
            self.portfolio.limit(floor - variables, homes, masses=masses)
        return variables

    def moment(self, moment: LossMoment, root: bool) -> Affine:
        portfolio, losses, masses = self.portfolio, -self.gains, self.masses
        if moment.centre == "threshold":
            key = moment, None if self.builder.inputs.shared_threshold else self.k
            if key not in portfolio.thresholds:
                portfolio.thresholds[key] = self.builder.variable(start=float(moment.confidence == 1.0))
            if moment.confidence == 1.0:  # no loss passes it
                shares = masses / len(self.forest.trees)
                portfolio.limit(
                    losses - portfolio.thresholds[key], self.forest.home[self.ends], masses=shares
                )
                return portfolio.thresholds[key] * self.unit
            tail = self.above(0.0, losses - portfolio.thresholds[key]) @ moment.slopes(masses)
            return (portfolio.thresholds[key] + tail) * self.unit
        if moment.centre == "mean":
            losses += (centre := self.builder.variable())
            if moment.order == 1 or not moment.two_sided:  # a variance is least about the mean by itself
                portfolio.limit(self.mean - centre, equal=True)
        # A square is least at 0 by itself.
        sizes = self.above(losses, *[-losses] if moment.two_sided else [0.0] * (moment.order == 1))
        if moment.order == 1:
            return portfolio.sized(sizes @ masses, self.unit)
        return portfolio.curves(sizes, 2.0 * masses, 0.0, 1.0, 2.0) * self.unit**2
