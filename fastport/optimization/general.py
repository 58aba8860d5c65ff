"""The general route: a goal is formulated once, and each decision is solved from the last answer."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from fastport._kernels import formulation
from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError, SolverError, UnboundedError
from fastport.modeling.affine import Affine
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import ConstraintSet
from fastport.modeling.period import PeriodVariables
from fastport.modeling.portfolio import RowNames
from fastport.optimization.decision import Decision, paid_for
from fastport.optimization.settings import Settings
from fastport.solvers.checked import Solution
from fastport.solvers.engine import ProblemSolver, TimeLimitError
from fastport.solvers.problem import DenseLowering, Problem

Goal: TypeAlias = Callable[[PeriodVariables], Affine]

# Weights that the constraints leave unlimited are held within each of these in turn, in units of the budget.
BOXES = (64.0, 4096.0, 262144.0)


class EndlessError(UnboundedError):
    """Gives the weights at the largest box."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights


def extremes(weights: Array, assets: Assets) -> str:
    long, short = int(weights.argmax()), int(weights.argmin())
    sides = [f"long {assets.name(long)}"] * bool(weights[long] > 1e-6 * -weights[short])
    return ", ".join(sides + [f"short {assets.name(short)}"] * bool(-weights[short] > 1e-6 * weights[long]))


class Minimizer:
    """Minimises one `goal` within the inputs' constraints. `portfolio` is that of the last `problem`."""

    portfolio: PeriodVariables

    def __init__(self, goal: Goal, settings: Settings, route: str = "general") -> None:
        self._goal, self._settings, self._route = goal, settings, route
        self._solver = ProblemSolver(settings.solver, settings.seed, settings.time_limit)
        self._lowering: DenseLowering | None = None
        self._bounds: object = None
        self._at_given_wealth: Minimizer | None = None
        self._last: tuple[Problem, Array, object] | None = None

    def problem(self, inputs: DecisionInputs) -> tuple[Problem, Array]:
        """As `DenseLowering.problem`. It is formulated only if the last formulation cannot serve."""
        bounds = inputs.constraints, inputs.box, inputs.kept
        if self._lowering is None or not self.portfolio.builder.update(inputs):
            self._lowering, self._bounds, self.portfolio = None, None, PeriodVariables(inputs)
            self._lowering = DenseLowering(self.portfolio.builder, self._goal(self.portfolio))
            self._names = self.portfolio.names()
        moved, self._bounds = bounds != self._bounds, bounds
        return self._lowering.problem(partial(self._guess, inputs), moved)

    def _guess(self, inputs: DecisionInputs) -> Array:
        """The last answer; or the holdings, if there is none or if trading is hindered."""
        constraints, held, last = inputs.constraints, inputs.held, self._last
        hindered = inputs.rates is not None or "limit on trades" in constraints.terms
        if held is not None and (last is None or hindered) and np.count_nonzero(held):
            return held / constraints.unit
        return constraints.even if last is None else last[1][: constraints.assets.count]

    def reached(self) -> tuple[float, float]:
        """The least value of the goal in the last solve, and the scale of the goal."""
        assert self._last is not None
        return self._last[0].value(self._last[1]), self._last[0].scale

    def solve(self, inputs: DecisionInputs) -> Decision:
        return within_boxes(self.minimise, inputs, self.reached)

    def minimise(self, inputs: DecisionInputs, thorough: bool = True) -> Decision:
        """Within the inputs' box. A local search takes several starts if `thorough`."""
        if not inputs.from_budget:
            return self.at_wealth(inputs, 1.0, thorough)
        decision = self.at_wealth(inputs, None, thorough)
        if 1.0 - decision.kept <= inputs.cost(decision.weights * decision.kept) + 1e-8:
            return decision
        # The goal gains from having less to invest, so it has paid for trades that it never made. Give it
        # no say in the wealth that is kept, and find the value at which that pays for its trades.
        other, kept = self._at_given_wealth or Minimizer(self._goal, self._settings, self._route), 1.0
        self._at_given_wealth = other
        for _ in range(20):
            decision = paid_for(inputs, other.at_wealth(inputs, kept, thorough))
            kept, before = decision.kept, kept
            if abs(kept - before) <= 1e-10:
                break
        self._last = other._last  # noqa: SLF001
        return decision._replace(gap=math.nan)

    def at_wealth(self, inputs: DecisionInputs, kept: float | None, thorough: bool) -> Decision:
        constraints, n, target = inputs.constraints, inputs.constraints.assets.count, inputs.target
        problem, sizes = self.problem(inputs if kept == 1.0 else inputs._replace(kept=kept))
        again = self._last is not None and self._last[2] is inputs.outlooks
        found = self._solver.solve(problem, 0 if again else inputs.shift, thorough)
        self._last = problem, found.x, inputs.outlooks
        weights = formulation.amounts(found.x, n, constraints.unit, inputs.held)
        if (kept := found.x.item(n) if kept is None else kept) != 1.0:
            weights = np.clip(weights / max(kept, 1e-9), constraints.lower, constraints.upper)
        prices = partial(_prices, self._names, constraints, target, found, sizes, kept)
        known = None if len(problem.integers) else prices
        return Decision(weights, found.solver, found.gap, self._route, kept, known, target)


def _prices(
    names: RowNames,
    constraints: ConstraintSet,
    target: Any,
    found: Solution,
    sizes: Array,
    kept: float,
    risk: float,
) -> Array:
    duals, n = found.duals[: len(sizes) - 1] * (sizes[-1] / sizes[:-1]), constraints.assets.count
    prices = names.prices(constraints, target, found.x, duals)
    on_bounds = found.reduced_costs[:n] * (sizes[-1] * kept / constraints.unit)
    prices[:, :n] += np.maximum([on_bounds, -on_bounds], 0.0)
    return prices * names.slope(risk)


def within_boxes(
    solve: Callable[[DecisionInputs], Decision],
    inputs: DecisionInputs,
    reached: Callable[[], tuple[float, float]] | None = None,
) -> Decision:
    """Widen the box until the answer is clear of it, or by the value that it has `reached` gains nothing."""
    furthest, touching, least = inputs.constraints.furthest, None, math.inf
    if furthest <= BOXES[0]:
        return solve(inputs)
    boxes = [box for box in BOXES if box < furthest] + [math.inf] * (furthest < math.inf)
    for box in boxes:
        try:
            decision = solve(inputs._replace(box=box))
        except (InfeasibleError, SolverError) as error:
            if touching is not None and isinstance(error, SolverError) and boxes[-1] < math.inf:
                break
            if box == boxes[-1] or isinstance(error, TimeLimitError):
                raise
            continue
        if np.abs(decision.weights).max() * decision.kept < 0.999 * box * inputs.constraints.unit:
            return decision
        value, scale = (-math.inf, 0.0) if reached is None else reached()
        if touching is not None and value > least - 1e-9 * box * scale:
            return touching
        touching, least = decision, value
    assert touching is not None
    raise EndlessError(touching.weights)
