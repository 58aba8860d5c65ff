"""The best portfolio for one period, or the best policy on a tree."""

import math
from collections.abc import Iterable
from typing import Any

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.forecasts.distributions import Distribution
from fastport.forecasts.forecast import unpack
from fastport.optimization.budgets import Budgeting
from fastport.optimization.constraints import Constraint
from fastport.optimization.inputs import Decision, DecisionInputs
from fastport.optimization.multistage.planner import Planner
from fastport.optimization.multistage.result import optimum_of_plan
from fastport.optimization.multistage.terms import is_multistage
from fastport.optimization.objectives import Objective
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.result import Optimum
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.uncertainty import Uncertainty
from fastport.risk.estimator import Diagnostics
from fastport.solvers.checked import SolverName


def unpacked(forecast: Any, holdings: Any) -> tuple[Distribution, Assets, Array | None]:
    distribution, assets, _ = unpack(forecast, "forecast")
    return distribution, assets, None if holdings is None else assets.held(holdings)


def optimum_of(
    optimizer: Optimizer, inputs: DecisionInputs, decision: Decision, diagnostics: Diagnostics
) -> Optimum:
    risks, gains, cost, found = inputs.figures(optimizer.settings.objective.measure, decision)
    if found:
        diagnostics.add(found, lambda _: "the optimal portfolio")
    method, (weights, solver, gap, _, route) = optimizer.method, decision
    miss = method.miss(inputs, decision) if isinstance(method, Budgeting) else None
    return Optimum(
        optimizer.assets.wrap(weights),
        max(risks),
        min(gains),
        solver,
        None if math.isnan(gap) else gap,
        cost,
        miss,
        route,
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
    """The best portfolio for one period; or, on a tree, the best policy, as a `TreeOptimum`.

    Parameters
    ----------
    forecast : table of returns, Scenarios, Moments, ScenarioTree, WorstCase, or a model's fit
        A table's rows are equally likely. Leading rows that are wholly NaN are dropped; any other gap
        is an error. At most 5,000 assets.
    objective : MinRisk, MaxReturn, MaxUtility, MaxRatio, RiskBudget, ...
    constraints : rules, optional
        Long only and fully invested, unless a `Bounds` or a `Budget` says otherwise.
    holdings : Series, mapping, array, or one number for every asset, optional
        Fractions of wealth before trading; the rest is cash. An asset that is left out is not held.
    costs : float or Costs, optional
        Of trading from `holdings`, or without them from cash.
    uncertainty : Uncertainty, optional
        The objective and the rules then hold for the worst mean and covariance in it.
    solver : "auto", "cvxopt" or "highs"
        ``"auto"`` takes the compiled path where there is one, and turns to CVXOPT if its answer fails.
    seed : int
        For the starts of a measure that is not convex, or of a `FixedMix`.
    time_limit : float
        Seconds for a search over whole numbers, after which the best so far comes with a warning.

    Raises
    ------
    DataError, InfeasibleError, UnboundedError, SolverError
    """
    settings = Settings(objective, constraints, costs, uncertainty, solver, seed, time_limit)
    distribution, assets, held = unpacked(forecast, holdings)
    if is_multistage(distribution, settings):
        planner = Planner(settings, assets)
        case = planner.case(distribution, held)
        return optimum_of_plan(planner.solve(case), case.forest, planner.terms)
    optimizer, diagnostics = Optimizer(settings, assets), Diagnostics()
    inputs = optimizer.inputs(distribution, held)
    best = optimum_of(optimizer, inputs, optimizer.solve(inputs), diagnostics)
    diagnostics.report()
    return best
