"""The constraints of one period as a `SeparableProgram`, and its multipliers as shadow prices."""

import math
from typing import NamedTuple

import numpy as np

from fastport._kernels import separable
from fastport.core.checks import Array
from fastport.forecasts.distributions import Distribution, factors_of
from fastport.modeling.limits import TRADES, WEIGHTS, ConstraintSet, Limit
from fastport.modeling.terms import Polyhedron
from fastport.solvers.separable import MOST_ROWS, SeparableSolution
from fastport.solvers.separable_program import SeparableProgram, within

FAR = 1e30  # stands for a soft end that an asset lacks


class Side(NamedTuple):
    """One side of a limit by asset. `side` is 1 for the upper, and `price` is infinite if it is hard."""

    span: slice
    side: int
    price: float
    on_trades: bool


class SeparableLimits:
    """The limits of a `ConstraintSet` as a separable program holds them, if they are `complete`.

    `risks` are those that need a forecast, with their positions among the ends.
    """

    def __init__(self, constraints: ConstraintSet, exempt: bool) -> None:
        self.constraints, self.exempt, self.complete = constraints, exempt, True
        self.risks, self._sides = list[tuple[Limit, int]](), list[Side]()
        n, ends, soft_rows, totals = constraints.assets.count, constraints.ends, [], []
        first = 1 + constraints.n_rows
        for limit, span in zip(constraints.limits[first:], constraints.spans[first:], strict=True):
            finite = np.isfinite(ends[:, span])
            sides = [side for side in (0, 1) if np.count_nonzero(finite[side])]
            if not sides or (exempt and limit.on == "trades"):
                continue
            if limit.on == "risk":
                self.risks.append((limit, span.start))
            elif limit.value in (WEIGHTS, TRADES):
                self._sides += [
                    Side(span, side, limit.price or math.inf, limit.value is TRADES) for side in sides
                ]
            elif limit.coefficients is not None:
                soft_rows.append((limit, span.start))
            elif limit.totals is not None and sides == [1]:
                totals.append((limit, span.start))
            else:
                self.complete = False
        others, matrix, scales = soft_rows + totals, constraints.matrix, constraints.scales
        if soft_rows:
            more = np.array([limit.coefficients for limit, _ in soft_rows])
            sizes = np.where(more.any(axis=1), np.abs(more).max(axis=1), 1.0)
            matrix, scales = np.vstack([matrix, more / sizes[:, None]]), np.append(scales, sizes)
        self._positions = [*range(n, n + constraints.n_rows), *(position for _, position in others)]
        self._scales = scales = np.concatenate([scales, np.ones(len(totals))])
        prices = [math.inf] * constraints.n_rows + [limit.price or math.inf for limit, _ in others]
        self._soft = soft = [one for one in self._sides if one.price < math.inf]
        self.complete &= len(soft) <= separable.MOST_SOFT and len(prices) <= MOST_ROWS
        with np.errstate(over="ignore"):
            row_ends = ends[:, self._positions] / scales
        slopes = [(0.0, one.price) if one.side else (-one.price, 0.0) for one in soft]
        polyhedron = Polyhedron(ends[0, :n], ends[1, :n], matrix, row_ends[0], row_ends[1])
        self._program = within(polyhedron, constraints.unit)._replace(
            totals=np.array([limit.totals for limit, _ in totals]).reshape(-1, 3),
            row_prices=scales * prices,
            soft_slopes=np.array(slopes).reshape(-1, 2),
        )

    def _ends(self, one: Side, held: Array) -> Array:
        ends: Array = self.constraints.ends[one.side, one.span]
        return ends + held if one.on_trades else ends

    def program(self, held: Array | None) -> SeparableProgram:
        """With nothing to minimise but the penalties."""
        program = self._program
        if held is None:
            held = program.held
        if not self._sides:
            return program._replace(held=held)
        lower, upper = program.lower, program.upper
        for one in self._sides:
            if one.price == math.inf and one.side:
                upper = np.minimum(upper, self._ends(one, held))
            elif one.price == math.inf:
                lower = np.maximum(lower, self._ends(one, held))
        lower = np.where(lower - upper < 1e-12 * program.unit, np.minimum(lower, upper), lower)  # rounding
        soft = np.clip([self._ends(one, held) for one in self._soft], -FAR, FAR).reshape(-1, len(held))
        return program._replace(held=held, lower=lower, upper=upper, soft_ends=soft)

    def prices(self, program: SeparableProgram, found: SeparableSolution) -> Array:
        """What the program's value falls by, per unit by which each lower and upper end is eased."""
        prices, n = np.zeros((2, self.constraints.ends.shape[1] + 1)), len(program.held)
        signed = found.duals / self._scales
        prices[:, self._positions] = np.maximum([-signed, signed], 0.0)
        taken = np.zeros((2, n), bool)  # by another hard end at the same place
        for one in [Side(slice(0, n), side, math.inf, False) for side in (0, 1)] + self._sides:
            ends = self._ends(one, program.held)
            at = np.clip(ends, program.lower, program.upper)
            counts = np.isfinite(ends)
            if one.price == math.inf:
                counts &= (ends == (program.lower, program.upper)[one.side]) & ~taken[one.side]
                taken[one.side] |= counts
            pull = _pull(program, found, np.where(counts, at, found.weights), one.side)
            if one.price < math.inf:  # its own kink holds the weight there, unless a hard end comes first
                breached = (found.weights - ends) * (2 * one.side - 1) > 0.0
                pull = np.where(breached, math.inf, (pull + one.price) * (at == ends))
            prices[one.side, one.span] = np.clip(pull, 0.0, one.price) * counts
        return prices


def _pull(program: SeparableProgram, found: SeparableSolution, at: Array, side: int) -> Array:
    """How fast the Lagrangian falls, as each weight leaves this place upward (`side` is 1) or downward."""
    buy, sell, impact, root, shorting = program.expense * program.rates
    _, on_shorts, on_trades = found.duals[len(program.matrix) :] @ program.totals
    above, trades = np.greater_equal if side else np.greater, at - program.held
    slope = found.gradient + 2.0 * (program.aversion * program.specific + impact) * (at - found.weights)
    slope += 1.5 * root * np.copysign(np.sqrt(np.abs(trades)), trades)
    slope += np.where(above(trades, 0.0), buy + on_trades, -sell - on_trades)
    slope -= np.where(above(at, 0.0), 0.0, shorting + on_shorts)
    for ends, (below_it, above_it) in zip(program.soft_ends, program.soft_slopes, strict=True):
        slope += np.where(above(at, ends), above_it, below_it)
    return np.asarray(-slope if side else slope)


def with_covariance(program: SeparableProgram, forecast: Distribution) -> SeparableProgram:
    if (factors := factors_of(forecast)) is not None:
        loadings, variances = factors.independent
        return program._replace(
            variances=factors.variances,
            specific=factors.specific,
            loadings=loadings,
            factor_variances=variances,
        )
    cov = np.ascontiguousarray(forecast.cov())
    return program._replace(variances=np.maximum(cov.diagonal(), 0.0), cov=cov)
