"""From a forecast to weights. The same code serves a single call and every bar of a backtest."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from fastport.core.assets import Assets
from fastport.core.checks import LARGEST, Array, choice
from fastport.core.distributions import Distribution, require_dense_size
from fastport.core.errors import InfeasibleError, UnboundedError
from fastport.core.forecasts import unpack
from fastport.optimization.constraints import Constraint, as_constraints
from fastport.optimization.objectives import MinRisk, require_objective
from fastport.optimization.rules import Rules
from fastport.solvers.checked import ConflictError, DescentError, Solution, Solver, SolverName
from fastport.solvers.diagnosis import Conflict, conflict, greatest
from fastport.solvers.program import Limits, Program


class Optimizer:
    """Solves one objective under one set of rules for forecast after forecast, each from the last answer."""

    def __init__(
        self, objective: MinRisk, constraints: Sequence[Constraint], assets: Assets, solver: SolverName
    ) -> None:
        require_dense_size(assets.count)
        self._objective, self._assets, self._solver_name = objective, assets, solver
        self._rules = Rules(constraints, assets)
        self._solver: Solver | None = None
        self._limits: Limits
        self._layout: tuple[Any, ...] = ()

    def solve(self, forecast: Distribution, shift: int = 0) -> Solution:
        """The best weights. `shift` is how many scenarios have left the front since the last forecast."""
        risk, floor, rules = self._objective.risk, self._objective.min_return, self._rules
        term = risk._term(forecast)
        layout = (len(term.linear), term.kinks and len(term.kinks.rows))
        if self._solver is None or layout != self._layout:
            even = np.full(self._assets.count, rules.total / self._assets.count)
            self._solver = Solver(self._solver_name, risk._start(forecast, even))
            self._limits, self._layout = rules.limits(len(term.linear)), layout
        limits = (
            self._limits if floor is None else _with_floor(self._limits, forecast.mean(), floor / rules.unit)
        )
        try:
            x, solver, gap = self._solver.solve(Program(term, limits), shift)
        except ConflictError as error:
            raise self._infeasible(error.conflict, forecast) from None
        except DescentError as error:
            raise self._unbounded(error.direction[: self._assets.count]) from None
        return Solution(x[: self._assets.count] * rules.unit, solver, gap)

    def _infeasible(self, found: Conflict, forecast: Distribution) -> InfeasibleError:
        floor = self._objective.min_return
        among_rules = found if floor is None else conflict(self._limits)
        if among_rules is not None:
            return self._rules.infeasible(among_rules)
        mean = forecast.mean()
        size = np.abs(mean).max() or 1.0
        most = greatest(mean / size, self._rules.limits(len(mean)))
        reach = "" if most is None else f", which is {most * size * self._rules.unit:.6g}"
        return InfeasibleError(
            f"min_return={floor:.6g} is above the greatest expected return that the constraints "
            f"allow{reach}. Lower it, or loosen them. It is a return per period, not per year."
        )

    def _unbounded(self, direction: Array) -> UnboundedError:
        long, short = (self._assets.name(int(j)) for j in (direction.argmax(), direction.argmin()))
        return UnboundedError(
            f"{self._objective.risk!r} falls without end, by ever larger positions (long {long}, "
            f"short {short}) that gain even in their tail. Give finite Bounds, or more scenarios."
        )


def _with_floor(limits: Limits, mean: Array, floor: float) -> Limits:
    lower, upper, matrix, row_lower, row_upper = limits
    size = float(np.abs(mean).max()) or 1.0
    extended = np.zeros((len(matrix) + 1, len(lower)))
    extended[:-1] = matrix
    np.divide(mean, size, out=extended[-1, : len(mean)])
    level = min(max(floor / size, -LARGEST), LARGEST)
    return Limits(
        lower, upper, extended, np.concatenate([row_lower, [level]]), np.concatenate([row_upper, [math.inf]])
    )


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Optimum:
    """The answer of `optimize`.

    Attributes
    ----------
    weights : Series, or an array if the forecast had no labels
    risk, expected_return : float
        Of those weights, per period. `risk` is the value of the objective's measure.
    solver : str
        ``"simplex"`` or ``"active_set"``, which are compiled, or ``"cvxopt"``.
    gap : float or None
        The duality gap, recomputed from the data, as a fraction of the problem's scale. It is None only
        for a problem that is not convex.
    """

    weights: Any
    risk: float
    expected_return: float
    solver: str
    gap: float | None

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.1e}"
        weights = pd.Series(self.weights).round(6)
        held = weights[weights != 0.0]
        return (
            f"Optimum(risk={self.risk:.6g}, expected_return={self.expected_return:.6g}, "
            f"solver={self.solver!r}, gap={gap})\n{len(held)} of {len(weights)} assets held"
            + (f":\n{held.to_string(max_rows=20)}" if len(held) else "")
        )


def optimize(
    forecast: Any,
    objective: MinRisk,
    *,
    constraints: Constraint | Iterable[Constraint] | None = None,
    solver: SolverName = "auto",
) -> Optimum:
    """The best portfolio for one period.

    Parameters
    ----------
    forecast : table of returns, Scenarios or Moments
        A table's rows are equally likely. Leading rows that are wholly NaN are dropped; any other gap
        is an error. At most 5,000 assets.
    objective : MinRisk
    constraints : Bounds, Budget and Group rules, optional
        Long only and fully invested, unless a `Bounds` or a `Budget` says otherwise.
    solver : "auto" or "cvxopt"
        ``"auto"`` takes the compiled path, and turns to CVXOPT if its answer fails the check.

    Raises
    ------
    DataError, InfeasibleError, UnboundedError, SolverError
    """
    require_objective(objective)
    choice(solver, "solver", get_args(SolverName))
    distribution, assets, _ = unpack(forecast, "forecast")
    weights, name, gap = Optimizer(objective, as_constraints(constraints), assets, solver).solve(distribution)
    risk = objective.risk._value(distribution, weights)
    return Optimum(assets.wrap(weights), risk, float(distribution.mean() @ weights), name, gap)
