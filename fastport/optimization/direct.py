"""The quick way, for one term in one forecast: the limits are built once, and only their ends change."""

import math

import numpy as np

from fastport.core.checks import LARGEST, Array
from fastport.core.errors import FastportError
from fastport.costs.rates import Rates
from fastport.forecasts.distributions import Distribution
from fastport.modeling.builder import padded, require_variables
from fastport.modeling.terms import Term
from fastport.optimization.inputs import Decision, DecisionInputs
from fastport.optimization.rules import Rules
from fastport.risk.measure import Direct, size_of
from fastport.solvers.checked import Solver, SolverName
from fastport.solvers.program import Limits, Program, value_of


class _Run:
    def __init__(self, risk: Direct, rules: Rules, solver: SolverName) -> None:
        self._risk, self._rules, self._name = risk, rules, solver
        self._layout: tuple[int, ...] = ()
        self._solver: Solver
        self._limits: Limits

    def _changed(self, term: Term) -> bool:
        last, self._layout = self._layout, (len(term.linear), len(term.kinks.rows) if term.kinks else 0)
        return last != self._layout


class LeastRisk(_Run):
    """One is for programs with a floor, or for those without."""

    _size = 0.0  # of the last scenarios, if their rows are all that can differ in the next program

    def solve(self, inputs: DecisionInputs, floor: float | None) -> Decision:
        return Decision(*self.solve_for(inputs.outlooks[0].forecast, inputs.shift, floor), route="direct")

    def move_to(self, rules: Rules) -> None:
        """Which differ only in their ends."""
        self._rules, self._size = rules, 0.0
        if self._layout:
            self._limits = rules.limits(self._layout[0])

    def solve_for(
        self, forecast: Distribution, shift: int, floor: float | None = None
    ) -> tuple[Array, str, float]:
        """The weights, the solver's name and the gap."""
        rules = self._rules
        if self._size:
            rows, probabilities = forecast.scenarios()
            alike = probabilities is None and len(rows) == self._layout[1]
            alike = alike and self._size <= forecast.magnitude() < 2.0 * self._size
            if alike and (found := self._solver.slide(rows, shift)):
                return self._weights(found[0]), "simplex", found[1]
        term = self._risk._term(forecast)
        slides = self._risk._slides and floor is None and forecast.scenarios()[1] is None
        self._size = size_of(forecast) if slides else 0.0
        if self._changed(term):
            self._solver = Solver(self._name, self._risk._start(forecast, rules.even))
            self._limits = rules.limits(len(term.linear))
        limits = self._limits
        if floor is not None:
            mean = forecast.mean()
            size = float(np.abs(mean).max()) or 1.0
            limits = _with_row(limits, mean / size, _finite(floor / rules.unit / size))
        x, solver, gap, _ = self._solver.solve(Program(term, limits), shift)
        return self._weights(x), solver, gap

    def _weights(self, x: Array) -> Array:
        weights, unit = x[: self._rules.assets.count], self._rules.unit
        return weights.copy() if unit == 1.0 else weights * unit


class LeastNetRisk(_Run):
    """With proportional costs or a limit on turnover. The last variables are what is bought of each asset."""

    def __init__(self, risk: Direct, rules: Rules, rates: Rates | None, turnover: float) -> None:
        super().__init__(risk, rules, "auto")
        self._turnover = turnover / rules.unit
        self._buy, self._sell = np.zeros((2, rules.assets.count)) if rates is None else rates[:2]

    def _prepare(self, forecast: Distribution, held: Array, size: int) -> None:
        require_variables(size)
        rules, n = self._rules, len(held)
        lower, upper, matrix, row_lower, row_upper = rules.limits(size)
        lower = np.append(lower[:-n], np.zeros(n))
        trades = np.zeros((n + 2, size))  # purchases at least the rise of each weight; turnover; the floor
        trades[:n, :n], trades[:n, -n:], trades[n, :n], trades[n, -n:] = -np.eye(n), np.eye(n), -0.5, 1.0
        absent = np.full(n + 2, math.inf)
        ends = np.append(row_lower, -absent), np.append(row_upper, absent)
        self._limits = Limits(lower, upper, np.vstack([matrix, trades]), *ends)
        self._cost = np.zeros(size)
        self._cost[:n], self._cost[-n:] = -self._sell, self._buy + self._sell
        start = self._risk._start(forecast, held if held.any() else rules.even)
        self._solver = Solver("auto", np.append(start, np.maximum(start[:n] - held, 0.0)))

    def solve(self, inputs: DecisionInputs, floor: float | None) -> Decision:
        assert inputs.held is not None
        forecast, unit = inputs.outlooks[0].forecast, self._rules.unit
        term, held, n = self._risk._term(forecast), inputs.held / unit, len(inputs.held)
        size = len(term.linear) + n
        if self._changed(term):
            self._prepare(forecast, held, size)
        term, (_, _, matrix, row_lower, row_upper) = _widened(term, size), self._limits
        if self._risk.shift_effect() == "subtracted":
            term = Term(term.linear + self._cost / size_of(forecast), None, term.kinks)
        row_lower[-n - 2 : -2] = -held
        row_upper[-2] = math.inf if inputs.exempt else 0.5 * (self._turnover - held.sum())
        row_lower[-1] = -math.inf
        if floor is not None:
            gain = padded(forecast.mean(), size) - self._cost
            scale = float(np.abs(gain).max()) or 1.0
            matrix[-1], row_lower[-1] = (
                gain / scale,
                _finite((floor / unit + float(self._sell @ held)) / scale),
            )
        start = None if term.quadratic is None or not held.any() else padded(held, size)
        x, solver, gap, _ = self._solver.solve(Program(term, self._limits), inputs.shift, start)
        return Decision(inputs.snapped(x[:n] * unit, unit), solver, gap, route="direct_with_trades")


class GreatestRatio(_Run):
    """Charnes and Cooper's change of variables: the least risk of ``t * weights``, for a reward of 1."""

    _last: Array

    def solve(self, forecast: Distribution, rewards: Array, shift: int) -> Decision | None:
        """The reward is ``rewards'weights``. None if there is no plain optimum, for the caller to explain."""
        rules, n = self._rules, self._rules.assets.count
        term = self._risk._term(forecast)
        size = len(term.linear) + 1
        if self._changed(term):
            self._last = np.append(self._risk._start(forecast, rules.even), 1.0)
            self._solver, self._limits = Solver(self._name, self._last), _cone(rules.limits(size))
        term = _widened(term, size)
        rewards = rewards / (np.abs(rewards).max() or 1.0)
        earned = rewards @ self._last[:n]
        start = self._last / earned if earned > 1e-6 else self._last
        try:
            program = Program(term, _with_row(self._limits, rewards, 1.0, 1.0))
            x, solver, gap, _ = self._solver.solve(program, shift, start)
        except FastportError:
            return None
        reach = np.abs(x[:n]).max()
        if x[-1] <= 1e-4 * reach or value_of(term, x) <= 1e-7 * reach ** (1 if term.quadratic is None else 2):
            return None
        self._last = x
        weights = np.clip(x[:n] * (rules.unit / x[-1]), rules.lower, rules.upper)
        return Decision(weights, solver, gap, route="charnes_cooper")


def _finite(end: float) -> float:
    return min(max(end, -LARGEST), LARGEST)


def _widened(term: Term, size: int) -> Term:
    linear, quadratic, kinks = term
    if quadratic is not None:
        quadratic, small = np.zeros((size, size)), quadratic
        quadratic[: len(small), : len(small)] = small
    return Term(padded(linear, size), quadratic, kinks and kinks._replace(shared=padded(kinks.shared, size)))


def _with_row(limits: Limits, row: Array, low: float, high: float = math.inf) -> Limits:
    lower, upper, matrix, row_lower, row_upper = limits
    extended = np.zeros((len(matrix) + 1, len(lower)))
    extended[:-1], extended[-1, : len(row)] = matrix, row
    return Limits(
        lower, upper, extended, np.concatenate([row_lower, [low]]), np.concatenate([row_upper, [high]])
    )


def _cone(limits: Limits) -> Limits:
    """The limits on ``t * x``, where t is the last variable."""
    lower, upper, matrix, row_lower, row_upper = limits
    blocks, floors = [], []
    for sign, ends, row_ends in ((1.0, upper, row_upper), (-1.0, lower, row_lower)):
        bounded = np.flatnonzero(np.isfinite(ends) & (ends != 0.0))
        limited = np.flatnonzero(np.isfinite(row_ends) & ((row_lower != row_upper) | (sign > 0.0)))
        block = np.vstack([np.equal.outer(bounded, np.arange(len(lower))), matrix[limited]])
        block[:, -1] = -np.append(ends[bounded], row_ends[limited])
        sizes = np.abs(block).max(axis=1, keepdims=True)  # 0 for a group whose assets are all absent
        blocks.append(sign * block / np.where(sizes > 0.0, sizes, 1.0))
        floors += [
            np.full(len(bounded), -math.inf),
            np.where((row_lower == row_upper)[limited], 0.0, -math.inf),
        ]
    lower, upper = np.where(lower >= 0.0, 0.0, -math.inf), np.where(upper <= 0.0, 0.0, math.inf)
    lower[-1] = 0.0
    rows = np.vstack(blocks)
    return Limits(lower, upper, rows, np.concatenate(floors), np.zeros(len(rows)))
