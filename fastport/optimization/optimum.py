"""The best portfolio for one period, or the best policy on a tree."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.forecasts.distributions import Distribution
from fastport.forecasts.forecast import unpack
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import Constraint, ConstraintSet, Limit
from fastport.optimization.budgets import budget_miss
from fastport.optimization.conflicts import values_of
from fastport.optimization.decision import Decision, figures
from fastport.optimization.multistage.planner import Planner, is_multistage
from fastport.optimization.multistage.result import optimum_of_plan
from fastport.optimization.objectives import Objective, RiskBudget
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.result import Optimum
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.shadow_prices import LimitReport
from fastport.optimization.uncertainty import Uncertainty
from fastport.risk.estimator import Diagnostics
from fastport.solvers.checked import SolverName


def unpacked(forecast: Any, holdings: Any) -> tuple[Distribution, Assets, Array | None]:
    distribution, assets, _ = unpack(forecast, "forecast")
    return distribution, assets, None if holdings is None else assets.held(holdings)


def prepared(forecast: Any, settings: Settings, holdings: Any) -> tuple[Optimizer | Planner, Any]:
    """What solves the user's problem, and its inputs."""
    distribution, assets, held = unpacked(forecast, holdings)
    solver = (
        Planner(settings, assets) if is_multistage(distribution, settings) else Optimizer(settings, assets)
    )
    return solver, solver.inputs(distribution, held)


def solved(solver: Optimizer | Planner, inputs: Any) -> Optimum:
    best = optimum_of(solver, inputs, solver.solve(inputs), diagnostics := Diagnostics())
    diagnostics.report()
    return best


def optimum_of(
    optimizer: Optimizer | Planner, inputs: Any, decision: Any, diagnostics: Diagnostics
) -> Optimum:
    if isinstance(optimizer, Planner):
        return optimum_of_plan(decision, inputs, optimizer)
    objective = optimizer.objective
    risks, gains, cost, found = figures(inputs, objective.measure, decision)
    if found:
        diagnostics.add(found, lambda _: "the optimal portfolio")
    weights, solver, gap, route, _, prices, target, _ = decision
    constraints, risk, gain, own, known = inputs.constraints, max(risks), min(gains), None, {}
    if target is not None:
        own = objective.limit(target)
        known[own] = gain if own.risk is None else risk
    if "limit on risk" in constraints.terms:
        known |= {
            one: values_of(one, inputs, decision).max() for one in constraints.limits if one.on == "risk"
        }
    # The report outlives the call, so it keeps neither the forecast nor the formulation.
    values = partial(_values, known, constraints, inputs.held, weights.copy(), decision.kept)
    later = None if prices is None or math.isnan(gap) else partial(prices, risk)
    miss = budget_miss(objective, inputs, decision) if isinstance(objective, RiskBudget) else None
    figured = risk, gain, solver, None if math.isnan(gap) else gap, cost, miss, route
    return Optimum(
        optimizer.assets.wrap(weights), *figured, LimitReport(constraints, own, later, values, solver)
    )


def _values(
    known: dict[Limit, float],
    constraints: ConstraintSet,
    held: Any,
    weights: Array,
    kept: float,
    limit: Limit,
) -> Array:
    if limit in known:
        return np.full((1, 1), known[limit])
    return values_of(limit, DecisionInputs((), constraints, held), Decision(weights, "", 0.0, "", kept))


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
        is an error. At most 5,000 assets, or 100,000 for a variance of a factor model.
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
    return solved(*prepared(forecast, settings, holdings))
