"""The direct routes, for one measure's `Term` within linear constraints: nothing else is formulated."""

import math
from functools import partial

import numpy as np

from fastport.core.checks import LARGEST, Array
from fastport.core.errors import FastportError
from fastport.forecasts.distributions import Distribution
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import ConstraintSet
from fastport.modeling.moments import LossMoment, size_of
from fastport.modeling.terms import Polyhedron, Term, padded
from fastport.optimization.decision import Decision
from fastport.optimization.fractional import rewards_of
from fastport.optimization.general import EndlessError
from fastport.optimization.objectives import Objective
from fastport.optimization.settings import Settings
from fastport.solvers.checked import DescentError, Solution, Solver
from fastport.solvers.program import Program, value_of


class _DirectRoute:
    _solver: Solver

    def __init__(self, objective: Objective, settings: Settings) -> None:
        self._objective, self._name, self._layout = objective, settings.solver, (0, 0)
        self._moment: LossMoment = objective.measure.loss_moment()  # type: ignore[assignment]

    def _changed(self, term: Term) -> bool:
        last, self._layout = self._layout, (len(term.linear), len(term.kinks.rows) if term.kinks else 0)
        return last != self._layout


class LeastRisk(_DirectRoute):
    _size = 0.0  # of the last scenarios, if their rows are all that can differ in the next program
    _constraints: ConstraintSet
    _term: Term
    _floor_size = 0.0

    def solve(self, inputs: DecisionInputs) -> Decision:
        self._constraints = constraints = inputs.constraints
        try:
            found = self._solved(inputs.outlooks[0].forecast, inputs.shift, inputs.target)
        except DescentError as error:
            raise EndlessError(error.direction[: constraints.assets.count]) from None
        (x, solver, gap, _, _), (_, quadratic, kinks) = found, self._term
        size = float(x.dot(quadratic.dot(x))) if kinks is None else kinks.factor  # type: ignore[union-attr]
        prices = partial(_least_risk_prices, self._objective, constraints, found, self._floor_size, size)
        return Decision(self._weights(x), solver, gap, "direct", 1.0, prices, inputs.target)

    def slide(self, forecast: Distribution, shift: int) -> tuple[Array, str, float]:
        """The weights, the solver's name and the gap, for the constraints of the last call and no floor."""
        if self._size:
            rows, probabilities = forecast.scenarios()
            alike = probabilities is None and len(rows) == self._layout[1]
            alike = alike and self._size <= forecast.magnitude() < 2.0 * self._size
            if alike and (slid := self._solver.slide(rows, shift)):
                return self._weights(slid[0]), "simplex", slid[1]
        found = self._solved(forecast, shift, None)
        return self._weights(found[0]), found[1], found[2]

    def _solved(self, forecast: Distribution, shift: int, floor: float | None) -> Solution:
        constraints, moment = self._constraints, self._moment
        self._term = term = moment.term(forecast)
        if floor is None and moment.centre == "threshold":
            self._size = size_of(forecast) if forecast.scenarios()[1] is None else 0.0
        if self._changed(term):
            self._solver = Solver(self._name, moment.start(forecast, constraints.even))
        limits = constraints.polyhedron(len(term.linear))
        if floor is not None:
            self._floor_size = size = max(map(abs, (mean := forecast.mean()).tolist())) or 1.0
            level = min(max(floor / constraints.unit / size, -LARGEST), LARGEST)
            limits = _with_row(limits, mean / size, level)
        return self._solver.solve(Program(term, limits), shift)

    def _weights(self, x: Array) -> Array:
        weights, unit = x[: self._constraints.assets.count], self._constraints.unit
        return weights.copy() if unit == 1.0 else weights * unit


def _by_side(constraints: ConstraintSet, on_bounds: Array, on_rows: Array, on_floor: float = 0.0) -> Array:
    """From multipliers that are positive at an upper end."""
    signed, n = np.zeros(constraints.ends.shape[1] + 1), constraints.assets.count
    signed[:n] = on_bounds[:n]
    signed[n : n + constraints.n_rows] = on_rows[: constraints.n_rows] / constraints.scales
    signed[-1] = on_floor
    return np.maximum([-signed, signed], 0.0)


def _least_risk_prices(
    objective: Objective,
    constraints: ConstraintSet,
    found: Solution,
    floor_size: float,
    size: float,
    risk: float,
) -> Array:
    """`size` is the factor of a first moment's scenarios, or twice the value of a variance's term."""
    on_floor = floor_size and found.duals[-1] / floor_size
    prices = _by_side(constraints, -found.reduced_costs, found.duals, on_floor)
    if objective.measure.term() == "first moment":
        return prices / abs(size)
    return prices * (objective.measure.degree * risk / (size * constraints.unit) if size > 0.0 else 0.0)


class CharnesCooper(_DirectRoute):
    """A change of variables: the least risk of ``t * weights``, for a reward of 1."""

    _last: Array
    _within: ConstraintSet | None

    def _program(self, inputs: DecisionInputs) -> tuple[Program, float]:
        """In the term's variables and then t; with the size of the reward's row."""
        constraints, forecast = inputs.constraints, inputs.outlooks[0].forecast
        linear, quadratic, kinks = term = self._moment.term(forecast)
        size = len(linear) + 1
        if self._changed(term):
            self._last = np.append(self._moment.start(forecast, constraints.even), 1.0)
            self._within = None
        if self._within is not constraints:
            self._within, (self._cone, self._origins) = constraints, _cone(constraints.polyhedron(size))
            self._solver = Solver(self._name, self._last)
        if quadratic is not None:
            quadratic = np.zeros((size, size))
            quadratic[:-1, :-1] = term.quadratic
        kinks = kinks and kinks._replace(shared=padded(kinks.shared, size))
        rewards, rate = rewards_of(self._objective)
        row = padded(rewards(forecast), size)  # a copy, since it is longer
        row[-1] = -rate / constraints.unit
        row /= (scale := float(np.abs(row).max()) or 1.0)
        limits = _with_row(self._cone, row, 1.0, 1.0)
        return Program(Term(padded(linear, size), quadratic, kinks), limits), scale

    def solve(self, inputs: DecisionInputs) -> Decision | None:
        """None if there is no plain optimum, for the next route to explain."""
        (program, scale), constraints = self._program(inputs), inputs.constraints
        earned = program.limits.matrix[-1] @ self._last
        try:
            found = self._solver.solve(program, inputs.shift, self._last / (earned if earned > 1e-6 else 1.0))
        except FastportError:
            return None
        x, n, order = found.x, constraints.assets.count, self._moment.order
        reach, value = np.abs(x[:n]).max(), value_of(program.term, x)
        if x[-1] <= 1e-4 * reach or value <= 1e-7 * reach**order:
            return None
        self._last, signed, degree = x, self._origins @ found.duals[:-1], self._objective.measure.degree

        def prices(risk: float) -> Array:
            """The term falls by t times a multiplier, and the ratio rises in proportion to its root."""
            slope: float = scale / (order * value * risk ** (1 / degree))
            return _by_side(constraints, signed[: len(x)] - found.reduced_costs, signed[len(x) :]) * slope

        weights = np.clip(x[:n] * (constraints.unit / x[-1]), constraints.lower, constraints.upper)
        return Decision(weights, found.solver, found.gap, "charnes_cooper", 1.0, prices)


def _with_row(limits: Polyhedron, row: Array, low: float, high: float = math.inf) -> Polyhedron:
    lower, upper, matrix, row_lower, row_upper = limits
    extended = np.zeros((len(matrix) + 1, len(lower)))
    extended[:-1], extended[-1, : len(row)] = matrix, row
    ends = np.concatenate([row_lower, [low]]), np.concatenate([row_upper, [high]])
    return Polyhedron(lower, upper, extended, *ends)


def _cone(limits: Polyhedron) -> tuple[Polyhedron, Array]:
    """The limits on ``t * x``, where t is the last variable; and what maps their multipliers back."""
    lower, upper, matrix, row_lower, row_upper = limits
    ends, n = np.array([np.append(upper, row_upper), np.append(lower, row_lower)]), len(lower)
    kept, equal = np.isfinite(ends), np.append(np.zeros(n, bool), row_lower == row_upper)
    kept[:, :n] &= ends[:, :n] != 0.0  # which stay bounds
    kept[1] &= ~equal
    sides, origins = kept.nonzero()
    choice = np.equal.outer(origins, np.arange(len(equal))) * (1.0 - 2.0 * sides[:, None])
    rows = choice[:, :n] + choice[:, n:] @ matrix
    rows[:, -1] = ends[kept] * (2.0 * sides - 1.0)
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    sizes[sizes == 0.0] = 1.0  # a group whose assets are all absent
    lower, upper = np.where(lower >= 0.0, 0.0, -math.inf), np.where(upper <= 0.0, 0.0, math.inf)
    lower[-1] = 0.0
    floors = np.where(equal[origins], 0.0, -math.inf)
    return Polyhedron(lower, upper, rows / sizes, floors, np.zeros(len(rows))), (choice / sizes).T
