"""The portfolio inside an assembly: its trades, costs, return and risk, each added on first use."""

import math
from copy import copy
from functools import cached_property

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.modeling.builder import Affine, Position, ProblemBuilder
from fastport.modeling.curves import Square
from fastport.optimization.inputs import DecisionInputs
from fastport.optimization.rules import Rules
from fastport.risk.curves import bound_of_variance
from fastport.risk.measure import Minimisable


class Book:
    """The first variables are the amounts held after trading, over `unit`, and no larger than `box`.

    Amounts are fractions of wealth before costs, and rules are on fractions of the wealth `kept` after them.
    That is a number, or with None it is 1 less the costs.
    """

    def __init__(
        self,
        rules: Rules,
        reach: tuple[Array, Array],
        inputs: DecisionInputs,
        guess: Array,
        box: float,
        kept: float | None,
    ) -> None:
        self.assembly, self.inputs, self.assets = ProblemBuilder(), inputs, rules.assets
        self.unit, self.n = rules.unit, rules.assets.count
        self.position = Position(self.assembly, guess, self.unit, None)
        self.least, self.most = np.maximum(reach[0] / self.unit, -box), np.minimum(reach[1] / self.unit, box)
        self._shifts: dict[int, Affine | None] = {}
        lower, upper, matrix, row_lower, row_upper = rules.limits(self.n)
        if kept is not None:
            lower, upper = np.maximum(kept * lower, -box), np.minimum(kept * upper, box)
            self.columns = self.assembly.add(self.n, lower, upper, guess)
            self.assembly.rows.append((matrix, kept * row_lower, kept * row_upper))
            self.kept = Affine(level=kept)
        if kept != 1.0:
            self.least, self.most = np.minimum(self.least, 0.0), np.maximum(self.most, 0.0)
        if kept is None:
            ends = np.clip(lower, -box, 0.0), np.clip(upper, 0.0, box)
            self.columns, left = self.assembly.add(self.n, *ends, guess), self.assembly.add(1, 0.0, 1.0, 1.0)
            self.kept = Affine.of(left, 1.0)
            self.assembly.limit(self.kept + self.cost, 1.0, 1.0)
            for sign, end in ((1.0, upper), (-1.0, lower)):
                bounded = np.flatnonzero(np.isfinite(end) & (end != 0.0))
                self.assembly.limit_each([(bounded, sign), (left, -sign * end[bounded])], upper=0.0)
            for coefficients, low, high in rules.rows:
                self.limit(self.weighted(coefficients), low, high)

    def facing(self, inputs: DecisionInputs) -> "Book":
        """The same amounts, with other returns and costs. What it adds is unknown to this one."""
        other = copy(self)
        other.inputs, other._shifts = inputs, {}
        return other

    def weighted(self, values: Array) -> Affine:
        return self.position.weighted(values)

    def limit(self, form: Affine, lower: float = -math.inf, upper: float = math.inf) -> None:
        """On fractions of the wealth kept."""
        if lower == upper:
            self.assembly.limit(form - self.kept * lower, 0.0, 0.0)
            return
        if lower > -math.inf:
            self.assembly.limit(form - self.kept * lower, lower=0.0)
        if upper < math.inf:
            self.assembly.limit(form - self.kept * upper, upper=0.0)

    def cap(self, form: Affine, limit: float, give: Positions) -> float:
        """Limit a form, but for the variable in `give`, if there is one. Returns that variable's unit."""
        size = form.size() or 1.0
        self.assembly.limit(form - Affine.of(give, size) if len(give) else form, upper=limit)
        return size

    def _beyond(self, assets: Positions, sign: float, levels: Array) -> Positions:
        """Variables that are at least ``max(sign * (x - levels), 0)``."""
        furthest = sign * ((self.most if sign > 0.0 else self.least)[assets] - levels)
        guess = np.maximum(sign * (self.position.guess[assets] - levels), 0.0)
        columns = self.assembly.add(len(assets), 0.0, np.maximum(furthest, 0.0) + 1.0, guess)
        self.assembly.limit_each([(columns, 1.0), (assets, -sign)], lower=-sign * levels)
        return columns

    @cached_property
    def held(self) -> Array:
        """Over `unit`."""
        assert self.inputs.held is not None
        return self.inputs.held / self.unit

    @cached_property
    def _bought(self) -> Positions:
        return self._beyond(self.columns, 1.0, self.held)

    @cached_property
    def _shorts(self) -> tuple[Positions, Positions]:
        assets = np.flatnonzero(self.least < 0.0)
        return assets, self._beyond(assets, -1.0, np.zeros(len(assets)))

    def traded(self, buy: Array, sell: Array) -> Affine:
        """The value bought and the value sold, each at its rates."""
        change = self.weighted(sell) - self.unit * float(sell @ self.held)
        return Affine.of(self._bought, self.unit * (buy + sell)) - change

    def short(self, rates: Array) -> Affine:
        """The size of the short positions, at these rates."""
        assets, columns = self._shorts
        return Affine.of(columns, self.unit * rates[assets])

    @cached_property
    def sides(self) -> tuple[Positions, Positions]:
        """A switch for each asset that is on if it is held long; and short, unless none can be."""
        longs = self.assembly.switches(self.n)
        self.assembly.limit_each([(self.columns, 1.0), (longs, -np.maximum(self.most, 0.0))], upper=0.0)
        if self.least.min() >= 0.0:
            return longs, longs[:0]
        shorts = self.assembly.switches(self.n)
        self.assembly.limit_each([(self.columns, 1.0), (shorts, -np.minimum(self.least, 0.0))], lower=0.0)
        self.assembly.limit_each([(longs, 1.0), (shorts, 1.0)], upper=1.0)
        return longs, shorts

    @cached_property
    def cost(self) -> Affine:
        rates, cost = self.inputs.rates, Affine()
        if rates is None:
            return cost
        if rates.buy.any() or rates.sell.any():
            cost += self.traded(rates.buy, rates.sell)
        if rates.impact is not None:
            size = float(rates.impact.max())
            square = Square(self.columns, np.diag(rates.impact / size), self.held)
            cost += self.assembly.above(square, size * self.unit**2)
        if rates.fixed is not None:
            moves = self.assembly.switches(self.n)
            for sign, end in ((1.0, self.most), (-1.0, self.least)):
                room = np.maximum(sign * (end - self.held), 0.0)
                self.assembly.limit_each([(self.columns, sign), (moves, -room)], upper=sign * self.held)
            cost += Affine.of(moves, rates.fixed)
        return cost

    def _shift(self, k: int) -> Affine | None:
        if k not in self._shifts:
            inputs, (_, shorts, shape) = self.inputs, self.inputs.outlooks[k]
            shift = -self.cost
            if inputs.interest:
                shift += (self.kept - self.weighted(inputs.funded)) * inputs.interest
            if shorts is not None:
                shift -= self.short(shorts)
            if shape is not None:
                shift -= bound_of_variance(self.position, shape, True)
            self._shifts[k] = shift if len(shift.slopes) else None
        return self._shifts[k]

    @property
    def each(self) -> range:
        return range(len(self.inputs.outlooks))

    def gain(self, k: int) -> Affine:
        """At most the expected return in one outlook."""
        gain, shift = self.weighted(self.inputs.outlooks[k].forecast.mean()), self._shift(k)
        return gain if shift is None else gain + shift

    def risk(self, measure: Minimisable, k: int, root: bool) -> Affine:
        """At least the risk in one outlook."""
        shift = None if measure.shift_effect() == "ignored" else self._shift(k)
        return measure._bound(self.inputs.outlooks[k].forecast, self.position._replace(shift=shift), root)
