"""A problem as the user states it, to be looked at, exported or solved."""

from collections import Counter
from collections.abc import Iterable
from copy import deepcopy
from functools import cached_property
from typing import Any

from fastport.core.checks import listed
from fastport.core.errors import FastportError
from fastport.forecasts.distributions import factors_of, has_scenarios, require_dense_size
from fastport.modeling.limits import Constraint
from fastport.modeling.period import PeriodVariables
from fastport.optimization.conflicts import linear_conflict
from fastport.optimization.export import CvxoptForm, cvxopt_form, exported, row_names
from fastport.optimization.multistage.planner import Planner
from fastport.optimization.multistage.variables import TreeVariables
from fastport.optimization.objectives import MeanRisk, Objective, RiskLevel
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.optimum import prepared, solved
from fastport.optimization.result import Optimum
from fastport.optimization.routes import tree_terms
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.uncertainty import Uncertainty
from fastport.solvers.checked import SolverName


class Formulation:
    """The answer of `formulate`. It prints its sizes, its terms and its route."""

    def __init__(self, _forecast: Any, _settings: Settings, _holdings: Any) -> None:
        self._lines = _described(*prepared(_forecast, _settings, _holdings))
        self._given = deepcopy(_forecast), _settings, deepcopy(_holdings)  # the caller may change its own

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
        first = solver.router.candidates(objective, aimed)[0][0]
        alone = not isinstance(own, RiskLevel) and (objective.is_net or "full budget" in solver.mix.terms)
        if alone and (first.accepts is None or first.name == "direct"):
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
        lines = (f"{name:7}{text}" for name, text in {"route": self.route, **self._lines}.items() if text)
        return "\n".join([f"Formulation({self._given[1].objective!r})", *lines])


def _described(solver: Optimizer | Planner, inputs: Any) -> dict[str, str]:
    objective, own, sizes = solver.objective, solver.given, {"asset": solver.assets.count}
    own = own.level or None if isinstance(own, RiskLevel) else own
    inputs = inputs._replace(target=own if isinstance(own, float | None) else 0.0)
    portfolio: TreeVariables | PeriodVariables
    if isinstance(solver, Planner):
        portfolio = TreeVariables(inputs)
        terms = {*tree_terms(solver.settings), *inputs.constraints.terms}
        sizes |= {"node": len(inputs.forest.parents), "scenario": sum(map(len, inputs.forest.ends))}
    else:
        kept = None if inputs.from_budget else 1.0
        inputs = inputs._replace(constraints=solver.mix, kept=kept)
        terms = {*solver.router.terms(objective, inputs), *{"volatility target"} & {*solver.settings.terms()}}
        forecasts = [one.forecast for one in inputs.outlooks]
        sizes["scenario"] = sum(len(one.scenarios()[0]) for one in forecasts if has_scenarios(one))
        if solver.router.candidates(objective, inputs)[0][0].name == "separable":
            factors, limits = factors_of(forecasts[0]), list(solver.mix.active())[1:]
            rows = Counter(one.source.kind() for one, _ in limits if not one.by_asset)
            sizes |= {"factor": 0 if factors is None else len(factors.cov), "variable": solver.assets.count}
            return _lines(objective, sizes | {"row": rows.total()}, terms, rows)
        require_dense_size(solver.assets.count)
        portfolio = PeriodVariables(inputs)
    if isinstance(objective, MeanRisk):
        objective.formulate(portfolio)
    builder, rows = portfolio.builder, Counter(row_names(portfolio, objective))
    functions = sum(one is not None for one in builder.functions)
    sizes |= {"variable": builder.count, "row": rows.total(), "convex function": functions}
    return _lines(objective, sizes, terms, rows)


def _lines(
    objective: Objective, sizes: dict[str, int], terms: set[str], rows: Counter[str]
) -> dict[str, str]:
    return {
        "sizes": ", ".join(f"{count:,} {name}{'s' * (count > 1)}" for name, count in sizes.items() if count),
        "terms": ", ".join([objective.goal, *sorted(terms - {objective.goal})]),
        "rows": listed([f"{name or 'definitions'} {count:,}" for name, count in rows.items()], 12),
    }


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
