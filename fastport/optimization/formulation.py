"""A problem as the user states it, to be looked at, exported or solved."""

from collections import Counter
from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import listed
from fastport.core.errors import FastportError
from fastport.forecasts.distributions import has_scenarios
from fastport.modeling.limits import Constraint
from fastport.modeling.period import PeriodVariables
from fastport.optimization.conflicts import linear_conflict
from fastport.optimization.export import CvxoptForm, cvxopt_form, exported, row_names
from fastport.optimization.multistage.planner import Planner
from fastport.optimization.multistage.variables import TreeVariables
from fastport.optimization.objectives import MeanRisk, Objective, RiskLevel
from fastport.optimization.optimum import prepared, solved
from fastport.optimization.result import Optimum
from fastport.optimization.routes import tree_terms
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.uncertainty import Uncertainty
from fastport.solvers.checked import SolverName


class Formulation:
    """The answer of `formulate`. It prints its sizes, its terms and its route."""

    def __init__(self, _forecast: Any, _settings: Settings, _holdings: Any) -> None:
        tables = np.ndarray | pd.DataFrame | pd.Series  # which the caller may go on to change
        forecast, holdings = (
            one.copy() if isinstance(one, tables) else copy(one) for one in (_forecast, _holdings)
        )
        self._given = forecast, _settings, holdings
        prepared(*self._given)

    def solve(self) -> Optimum:
        """What `optimize` gives for the same arguments."""
        return solved(*prepared(*self._given))

    @cached_property
    def route(self) -> str:
        """The `Optimum.route` of `solve`. Where a route may pass a problem on, it is solved to see."""
        solver, inputs = prepared(*self._given)
        if isinstance(solver, Planner):
            return solver.route
        objective, own = solver.settings.objective, solver.given
        aimed = inputs._replace(constraints=solver.mix, target=None if own is None else 0.0)
        first, _ = next(solver.router.candidates(objective, aimed))
        certain = first.accepts is None or first.name == "direct"
        if (
            certain
            and not isinstance(own, RiskLevel)
            and (objective.is_net or "full budget" in solver.mix.terms)
        ):
            return first.name
        try:
            return solver.solve(inputs).route
        except FastportError:
            return first.name

    def to_cvxopt(self) -> CvxoptForm:
        """The matrices of a `MinRisk`, `MaxReturn` or `MaxUtility` that is a linear or quadratic program.

        They have a variable for each scenario, trade and short position that the problem holds.
        """
        solver, inputs = prepared(*self._given)
        if conflict := linear_conflict(inputs.constraints):
            raise conflict
        return cvxopt_form(exported(solver, inputs, "CVXOPT's form"), solver.assets)

    def __repr__(self) -> str:
        solver, inputs = prepared(*self._given)
        objective, sizes = solver.settings.objective, {"asset": solver.assets.count}
        own = solver.given
        inputs = inputs._replace(target=own if isinstance(own, float | None) else 0.0)
        portfolio: TreeVariables | PeriodVariables
        if isinstance(solver, Planner):
            portfolio = TreeVariables(inputs)
            terms = {*tree_terms(solver.settings), *inputs.constraints.terms}
            sizes |= {"node": len(inputs.forest.parents), "scenario": sum(map(len, inputs.forest.ends))}
        else:
            kept = None if inputs.rates is not None and inputs.rates.from_budget else 1.0
            portfolio = PeriodVariables(inputs._replace(kept=kept))
            terms = set(solver.router.terms(objective, inputs))
            forecasts = [one.forecast for one in inputs.outlooks]
            sizes["scenario"] = sum(len(one.scenarios()[0]) for one in forecasts if has_scenarios(one))
        if isinstance(objective, MeanRisk):
            objective.formulate(portfolio)
        builder, rows = portfolio.builder, Counter(row_names(portfolio, objective))
        sizes |= {
            "variable": builder.count,
            "row": rows.total(),
            "convex function": sum(one is not None for one in builder.functions),
        }
        lines = {
            "route": self.route,
            "sizes": ", ".join(
                f"{count:,} {name}{'s' * (count > 1)}" for name, count in sizes.items() if count
            ),
            "terms": ", ".join([objective.goal, *sorted(terms - {objective.goal})]),
            "rows": listed([f"{name or 'definitions'} {count:,}" for name, count in rows.items()], 12),
        }
        return "\n".join(
            [f"Formulation({objective!r})", *(f"{name:7}{text}" for name, text in lines.items() if text)]
        )


def formulate(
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
) -> Formulation:
    """The problem that `optimize` would solve, checked but not yet solved.

    Parameters
    ----------
    forecast, objective, constraints, holdings, costs, uncertainty, solver, seed, time_limit
        As for `optimize`.

    Examples
    --------
    >>> import fastport as fp
    >>> returns = fp.to_returns(fp.load_sample("indices"))[-500:]
    >>> problem = fp.formulate(returns, fp.MinRisk(fp.CVaR()), constraints=fp.Turnover(0.2), holdings=1 / 3)
    >>> problem.route == problem.solve().route == "general"
    True
    """
    return Formulation(
        forecast, Settings(objective, constraints, costs, uncertainty, solver, seed, time_limit), holdings
    )
