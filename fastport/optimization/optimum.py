"""The best portfolio for one period."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastport.core.forecasts import unpack
from fastport.optimization.budgets import Budgeting
from fastport.optimization.constraints import Constraint
from fastport.optimization.objectives import Objective
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.situation import Decision, Situation
from fastport.optimization.uncertainty import Uncertainty
from fastport.risk.estimator import Doubts
from fastport.solvers.checked import SolverName


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Optimum:
    """The answer of `optimize`.

    Attributes
    ----------
    weights : Series, or an array if the forecast had no labels
        Fractions of wealth after costs.
    risk, expected_return : float
        Of those weights, per period, net of costs, and in the worst case if there are several. `risk` is the
        value of the objective's measure, or the volatility if it has none.
    solver : str
        ``"simplex"``, ``"active_set"`` or ``"coordinate"``, which are compiled; ``"cvxopt"``; ``"highs"``;
        ``"local"``, for a measure that is not convex; or ``"formula"``.
    gap : float or None
        The duality gap, recomputed from the data, as a fraction of the problem's scale. It is None only
        for a local optimum of a problem that is not convex.
    cost : float
        Of the trades, as a fraction of wealth before them.
    budget_miss : float or None
        For a `RiskBudget`, the most by which an asset's share of the risk differs from its budget.
    """

    weights: Any
    risk: float
    expected_return: float
    solver: str
    gap: float | None
    cost: float = 0.0
    budget_miss: float | None = None

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.1e}"
        more = f", cost={self.cost:.6g}" if self.cost else ""
        more += "" if self.budget_miss is None else f", budget_miss={self.budget_miss:.2g}"
        weights = pd.Series(self.weights).round(6)
        held = weights[weights != 0.0]
        return (
            f"Optimum(risk={self.risk:.6g}, expected_return={self.expected_return:.6g}, "
            f"solver={self.solver!r}, gap={gap}{more})\n{len(held)} of {len(weights)} assets held"
            + (f":\n{held.to_string(max_rows=20)}" if len(held) else "")
        )


def prepared(forecast: Any, settings: Settings, holdings: Any) -> tuple[Optimizer, Situation]:
    distribution, assets, _ = unpack(forecast, "forecast")
    optimizer = Optimizer(settings, assets)
    return optimizer, optimizer.situation(distribution, None if holdings is None else assets.held(holdings))


def optimum_of(optimizer: Optimizer, situation: Situation, decision: Decision, doubts: Doubts) -> Optimum:
    risks, gains, cost, found = situation.figures(optimizer.settings.objective._measure, decision)
    if found:
        doubts.add(found, lambda _: "the optimal portfolio")
    method, (weights, solver, gap, _) = optimizer.method, decision
    miss = method.miss(situation, decision) if isinstance(method, Budgeting) else None
    return Optimum(
        optimizer.assets.wrap(weights),
        max(risks),
        min(gains),
        solver,
        None if math.isnan(gap) else gap,
        cost,
        miss,
    )


def optimize(
    forecast: Any,
    objective: Objective,
    *,
    constraints: Constraint | Iterable[Constraint] | None = None,
    holdings: Any = None,
    costs: Any = None,
    uncertainty: Uncertainty | None = None,
    solver: SolverName = "auto",
    seed: int | None = 0,
    time_limit: float = TIME_LIMIT,
) -> Optimum:
    """The best portfolio for one period.

    Parameters
    ----------
    forecast : table of returns, Scenarios, Moments, WorstCase, or a model's fit
        A table's rows are equally likely. Leading rows that are wholly NaN are dropped; any other gap
        is an error. At most 5,000 assets.
    objective : MinRisk, MaxReturn, MaxUtility, MaxRatio, RiskBudget, ...
    constraints : rules, optional
        Long only and fully invested, unless a `Bounds` or a `Budget` says otherwise.
    holdings : Series, mapping or array, optional
        Fractions of wealth before trading; the rest is cash. An asset that is left out is not held.
    costs : float or Costs, optional
        Of trading from `holdings`, or without them from cash.
    uncertainty : Uncertainty, optional
        The objective and the rules then hold for the worst mean and covariance in it.
    solver : "auto", "cvxopt" or "highs"
        ``"auto"`` takes the compiled path where there is one, and turns to CVXOPT if its answer fails.
    seed : int
        For the starts of a measure that is not convex.
    time_limit : float
        Seconds for a search over whole numbers, after which the best so far comes with a warning.

    Raises
    ------
    DataError, InfeasibleError, UnboundedError, SolverError
    """
    settings = Settings(objective, constraints, costs, uncertainty, solver, seed, time_limit)
    (optimizer, situation), doubts = prepared(forecast, settings, holdings), Doubts()
    best = optimum_of(optimizer, situation, optimizer.solve(situation), doubts)
    doubts.report()
    return best
