"""The variables of one period. Scenarios and covariances stay inside convex functions of the weights."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array, Positions
from fastport.forecasts.distributions import Distribution, require_two_rows
from fastport.modeling.affine import Affine
from fastport.modeling.builder import INTEGER
from fastport.modeling.curves import (
    LEAST_SIZE,
    Curve,
    Root,
    RootImpact,
    Shifted,
    Square,
    SquaredShortfall,
    spread_of,
)
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import FREE
from fastport.modeling.moments import LossMoment, size_of
from fastport.modeling.portfolio import UNIT_WEALTH, PortfolioVariables, ReturnVariables
from fastport.modeling.terms import PiecewiseLinear

T = TypeVar("T")
ROOT, NOTHING = np.zeros(1, np.intp), Affine.of(0.0)


def _structure(inputs: DecisionInputs) -> object:
    outlooks, constraints, _, rates, interest, exempt, _, target, _, kept, _ = inputs
    doubts = [(shorts is None, shape is None) for _, shorts, shape in outlooks]
    wealth = kept is None, kept == 1.0
    return constraints.structure, doubts, rates is None, interest, exempt, target is None, wealth


def _bound(side: int, inputs: DecisionInputs) -> Array:
    """Of the variables, which are the weights times the wealth kept."""
    ends, box = inputs.constraints.polyhedron(inputs.constraints.assets.count)[side], inputs.box
    if inputs.kept != 1.0:
        ends = (np.minimum, np.maximum)[side](ends, 0.0) if inputs.kept is None else inputs.kept * ends
    return ends if box == np.inf else np.minimum(ends, box) if side else np.maximum(ends, -box)


def _extent(sign: float, inputs: DecisionInputs, beyond: Any = 0.0) -> Array:
    """How far each amount can go above, or with a `sign` of -1 below, these levels."""
    ends = np.minimum(sign * inputs.constraints.reach[sign > 0.0], inputs.box * inputs.constraints.unit)
    ends = ends if inputs.kept == 1.0 else np.maximum(ends, 0.0)
    return np.asarray(np.maximum(ends - sign * beyond, 0.0))


def _room_to_trade(sign: float, inputs: DecisionInputs) -> Array:
    return _extent(sign, inputs, inputs.held)


def _about(function: Any, centre: Array) -> Any:
    """A function of the weights, or a list of them, as one of their difference from a centre."""
    if isinstance(function, list):
        return [_about(one, centre) for one in function]
    if isinstance(function, PiecewiseLinear):
        rows, factor, shared, offsets, *_ = function
        return function._replace(offsets=offsets + factor * (rows @ centre) + shared[: len(centre)] @ centre)
    return Shifted(function, centre) if isinstance(function, Curve) else function  # a walk is `with_shift`


class PeriodVariables(PortfolioVariables):
    """A tree of one node. The first variables are the amounts held after trading, over `unit`."""

    nodes, opening, has_roots = ROOT, UNIT_WEALTH, True

    def __init__(self, inputs: DecisionInputs) -> None:
        super().__init__(inputs)
        builder, constraints, n = self.builder, inputs.constraints, self.n
        builder.assume(_structure)
        self.unit, self.columns, self.shifts = constraints.unit, np.arange(n), dict[object, Affine | None]()
        bounds, self.wealth, ends = (partial(_bound, 0), partial(_bound, 1)), UNIT_WEALTH, constraints.ends
        self.weights = builder.variable((1, n), lambda _, guess: guess, *bounds) * self.unit
        if inputs.kept is None:
            self.wealth = builder.variable((1,), 1.0, 0.0, 1.0)
            self.limit(self.wealth + self.cost - 1.0, equal=True)
            self.impose(constraints.limits[0], slice(0, n), np.where(ends == 0.0, FREE, ends))  # 0 is a bound
        elif inputs.kept != 1.0:
            self.wealth = builder.parameter(lambda inputs: np.array([inputs.kept]))
        rows = ends[:, n : n + constraints.n_rows]
        self.constrain(ends, rows[0] == rows[1])

    def rivals(self, net: bool = True) -> list["PeriodReturn"]:
        return [PeriodReturn(self, k, net) for k in range(len(self.builder.inputs.outlooks))]

    @cached_property
    def trades(self) -> Affine:  # type: ignore[override]
        return self.weights - self.builder.parameter(lambda inputs: inputs.held)

    def nonnegative(self, like: Affine, nodes: Any, room: float, assets: Any = None, sign: int = 0) -> Affine:
        if not sign:
            return self.builder.variable(like.shape, lower=0.0)
        unit, assets = self.unit, slice(None) if assets.all() else assets

        def start(inputs: Any, guess: Array) -> Any:
            return np.maximum(guess - inputs.held / unit if sign > 0 else -guess, 0.0)[assets]

        # A short position may cost nothing, and would then have no end.
        upper = np.inf if sign > 0 else lambda inputs: _extent(-1.0, inputs)[assets] / unit + 1.0
        return self.builder.variable(like.shape, start, 0.0, upper) * unit

    def impact(self, rates: Array, power: float) -> Affine:
        size, columns, unit = float(rates.max()), self.columns, self.unit
        curve = (
            partial(Square, columns, np.diag(rates / size))
            if power == 2.0
            else partial(RootImpact, columns, rates / size)
        )
        return self.builder.function(lambda inputs: curve(inputs.held / unit)) * float(size * unit**power)

    def _switches(self) -> Affine:
        return self.builder.variable((1, self.n), 0.0, 0.0, 1.0, kind=INTEGER)

    @cached_property
    def extent(self) -> tuple[Affine, Affine]:
        """The largest size of a long position in each asset; and of a short one."""
        long, short = (self.builder.parameter(partial(_extent, sign)) for sign in (1.0, -1.0))
        return long, short

    @cached_property
    def sides(self) -> tuple[Affine, Affine | None]:
        """A switch for each asset that is on if it is held long; and short, unless none can be."""
        longs = self._switches()
        self.limit(self.weights - longs * self.extent[0])
        if self.constraints.lower.min() >= 0.0:
            return longs, None
        shorts = self._switches()
        self.limit(-self.weights - shorts * self.extent[1])
        self.limit(longs + shorts - 1.0)
        return longs, shorts

    @cached_property
    def is_traded(self) -> Affine:
        switches = self._switches()
        for sign in (1.0, -1.0):
            room = self.builder.parameter(partial(_room_to_trade, sign))
            self.limit(self.trades * sign - switches * room)
        return switches


class PeriodReturn(ReturnVariables):
    """Unless `net`, it leaves out the `shift`. Functions that it is given take the forecast.

    With a `benchmark`, it is the return of the difference from those weights.
    """

    portfolio: PeriodVariables

    def __init__(self, portfolio: PeriodVariables, k: int, net: bool, benchmark: Array | None = None) -> None:
        super().__init__(portfolio, k)
        self.columns, self.unit = portfolio.columns, portfolio.unit
        self._net, self._benchmark = net, benchmark
        self._weights = portfolio.weights if benchmark is None else portfolio.weights - benchmark
        self._centre = 0.0 if benchmark is None else benchmark / self.unit

    @property
    def assets(self) -> Assets:
        return self.portfolio.constraints.assets

    def against(self, benchmark: Array) -> "PeriodReturn":
        return PeriodReturn(self.portfolio, self.k, self._net, benchmark)

    def _reading(self, read: Callable[[Distribution], T]) -> Callable[[DecisionInputs], T]:
        k = self.k
        return lambda inputs: read(inputs.outlooks[k].forecast)

    def assume(self, read: Callable[[Distribution], T]) -> T:
        return self.builder.assume(self._reading(read))

    def function(self, read: Callable[[Distribution], Any], size: float, *shape: int) -> Affine:
        """At least `size` times a convex function of the first variables, which grows in step with them."""
        centre = self._centre
        moved = read if isinstance(centre, float) else lambda forecast: _about(read(forecast), centre)
        return self.builder.function(self._reading(moved), shape) * (size * self.unit)

    def weighted(self, read: Callable[[Distribution], Array]) -> Affine:
        return self._weights[0] @ self.builder.parameter(self._reading(read))

    def expected(self, by_node: Affine) -> Affine:
        return by_node[0]

    @property
    def shift(self) -> Affine | None:
        """What it earns in every scenario beside its assets' returns: interest, less costs and doubt."""
        portfolio, inputs, k, benchmark = self.portfolio, self.builder.inputs, self.k, self._benchmark
        key = k if benchmark is None else (k, benchmark.tobytes())
        if self._net and key not in portfolio.shifts:
            parts, outlook = [] if inputs.rates is None else [-portfolio.cost[0]], inputs.outlooks[k]
            if inputs.interest:
                cash = portfolio.wealth - self._weights @ inputs.constraints.funded
                parts.append((cash[0] - float(benchmark is not None)) * inputs.interest)
            if outlook.shorts is not None:
                rates = self.builder.parameter(lambda inputs: inputs.outlooks[k].shorts)
                doubt = portfolio.short(rates) if benchmark is None else self._underweights().dot(rates)
                parts.append(-doubt[0])
            if outlook.shape is not None:
                parts.append(-self._quadratic(lambda inputs: inputs.outlooks[k].shape, True, self._centre))
            portfolio.shifts[key] = sum(parts[1:], parts[0]) if parts else None
        return portfolio.shifts[key] if self._net else None

    def _underweights(self) -> Affine:
        sizes = self.builder.variable(self._weights.shape, lower=0.0) * self.unit
        self.portfolio.limit(-self._weights - sizes)
        return sizes

    def net(self, loss: Affine) -> Affine:
        """For a measure that a sure gain lowers by as much."""
        return loss if (shift := self.shift) is None else loss - shift

    @property
    def gain(self) -> Affine:
        gain = self.weighted(lambda forecast: forecast.mean())
        return gain if (shift := self.shift) is None else gain + shift

    def with_shift(self, size: float) -> tuple[Callable[[Distribution], Array], Positions]:
        """What gives the scenarios, and their variables, with the benchmark and the shift as more assets."""
        shift, centre, columns = self.shift, self._centre, self.columns
        if self._benchmark is not None:
            columns = np.append(columns, self.builder.variable((), -1.0, -1.0, -1.0).columns)
        if shift is not None:
            self.portfolio.limit(self.builder.variable() * (size * self.unit) - shift, equal=True)
            columns = np.append(columns, self.builder.count - 1)

        def rows(forecast: Distribution) -> Array:
            given = forecast.scenarios()[0]
            more = [] if isinstance(centre, float) else [given @ centre]
            more += [] if shift is None else [np.full(len(given), size)]
            return np.column_stack([given, *more]) if more else given

        return rows, columns

    def _squares(self, read: Callable[[DecisionInputs], Curve], size: float, root: bool) -> Affine:
        function = self.builder.function((lambda inputs: Root(read(inputs))) if root else read)
        return function * (size * self.unit) ** (2 - root)

    def _quadratic(self, matrix: Callable[[Any], Array], root: bool, centre: Array | float) -> Affine:
        size, columns = self.builder.assume(lambda inputs: spread_of(matrix(inputs))), self.columns
        return self._squares(lambda inputs: Square(columns, matrix(inputs) * size**-2, centre), size, root)

    def volatility(self, benchmark: Array | float = 0.0, root: bool = True) -> Affine:
        """Of the difference from a benchmark; or unless `root`, its variance."""
        centre = self._centre + benchmark / self.unit
        return self._quadratic(self._reading(lambda forecast: forecast.cov()), root, centre)

    def moment(self, moment: LossMoment, root: bool) -> Affine:
        if moment.order == 2:
            return self.volatility(0.0, root) if moment.two_sided else self._semi_variance(moment, root)
        size, k = self.assume(size_of), self.k
        if moment.centre != "threshold":
            return self.function(lambda forecast: moment.term(forecast).kinks, size)
        costs = self.net(NOTHING)  # whose variables come first, so that `shared` covers them all
        threshold = self.builder.variable((), lambda i, x: moment.start(i.outlooks[k].forecast, x)[-1])
        shared = np.zeros(self.builder.count)
        shared[-1] = -1.0

        def excesses(forecast: Distribution) -> PiecewiseLinear:
            rows, factor, _, *slopes = moment.term(forecast).kinks  # type: ignore[misc]
            return PiecewiseLinear(rows, factor, shared, *slopes)

        return self.function(excesses, size) + threshold * (size * self.unit) + costs

    def _semi_variance(self, moment: LossMoment, root: bool) -> Affine:
        size, demean = max(self.assume(size_of), LEAST_SIZE), moment.centre == "mean"
        own = PeriodReturn(self.portfolio, self.k, self._net and not demean, self._benchmark)
        rows, columns = own.with_shift(size)

        def falls(forecast: Distribution) -> SquaredShortfall:
            given, masses = forecast.scenarios()
            if masses is None:
                require_two_rows(len(given) + (not demean))
                masses = np.full(len(given), 1.0 / (len(given) - demean))
            centre = moment.centre_of(forecast) if demean else np.zeros(len(columns))
            centre = centre if len(centre) == len(columns) else np.append(centre, centre @ self._centre)
            return SquaredShortfall(columns, rows(forecast), centre, masses, size)

        return self._squares(self._reading(falls), size, root)
