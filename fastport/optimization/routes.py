"""The one table of routes. A problem takes the first that accepts all of its terms and gives an answer."""

from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol, TypeAlias

from fastport.core.errors import DataError
from fastport.costs.rates import Costs
from fastport.forecasts.distributions import factors_of, require_dense_size
from fastport.modeling.inputs import DecisionInputs
from fastport.optimization.budgets import CoordinateDescent, RiskBudgeting
from fastport.optimization.decision import Decision
from fastport.optimization.direct import CharnesCooper, LeastRisk
from fastport.optimization.formulas import Formula
from fastport.optimization.fractional import GreatestRatio
from fastport.optimization.general import Minimizer
from fastport.optimization.objectives import MinRisk, Objective
from fastport.optimization.separable import SeparableRoute
from fastport.optimization.settings import Settings
from fastport.solvers.separable import MOST_NARROW


class RouteSolver(Protocol):
    def solve(self, inputs: DecisionInputs, /) -> Decision | None:
        """None passes the decision on to the next route."""


class Route(NamedTuple):
    """For objectives with these `goals`. It `accepts` other terms, or with None any but a tree.

    It is tried only if it `pays`, for those terms and that many assets.
    """

    name: str
    goals: set[str]
    accepts: set[str] | None
    solver: Callable[[Any, Settings], RouteSolver] | None  # a tree's is the `Planner`
    pays: Callable[[frozenset[str], int], bool] = lambda terms, n_assets: True


Candidates: TypeAlias = tuple[list[Route], list[RouteSolver]]
MEAN_RISK = {"least risk", "greatest return", "utility"}
LINEAR = {"full budget", "open budget"}
ONE_TERM, OTHER_SOLVERS = {"first moment", "variance"}, {"cvxopt", "highs"}
ON_TREES = {"tree", "semi-variance", "cost aversion", "interest", "soft constraint", *ONE_TERM, *LINEAR}
ON_TREES |= {"Costs.buy", "Costs.sell", "Costs.impact", "Costs.from_budget", *OTHER_SOLVERS}
ON_TREES |= {"Costs.root_impact", "Costs.shorting"}
FACTORS = "factor covariance"
SEPARABLE = {"variance", "active variance", "root", "target", "cost aversion", "interest", FACTORS, *LINEAR}
SEPARABLE |= {"Costs.buy", "Costs.sell", "Costs.impact", "Costs.root_impact", "Costs.shorting", "cvxopt"}
SEPARABLE |= {"limit on weights", "limit on trades", "limit on risk", "tracking error", "soft constraint"}


def _separable_pays(terms: frozenset[str], n_assets: int) -> bool:
    """With a small dense covariance, one dense program is as quick, unless kinks add variables."""
    if n_assets > MOST_NARROW or {FACTORS, "Costs.root_impact"} & terms:
        return True
    if "cvxopt" in terms or ({"least risk", "target"} <= terms and "soft constraint" not in terms):
        return False
    if "greatest return" in terms:
        return bool({"target", "limit on risk", "Costs.impact"} & terms)
    return not terms <= {"least risk", "utility", "variance", "active variance", "interest", *LINEAR}


ROUTES = (
    Route("formula", {"formula"}, {"variance", "rivals", FACTORS, *LINEAR, *OTHER_SOLVERS}, Formula),
    Route("projection", {"formula"}, None, partial(Formula, projects=True)),
    Route("coordinate", {"risk budget"}, {"variance", FACTORS, *LINEAR}, CoordinateDescent),
    Route("dinkelbach", {"risk budget"}, None, RiskBudgeting),
    Route("charnes_cooper", {"ratio"}, {*ONE_TERM, *LINEAR, *OTHER_SOLVERS} - {"open budget"}, CharnesCooper),
    Route("direct", {"least risk"}, {"target", *ONE_TERM, *LINEAR, *OTHER_SOLVERS}, LeastRisk),
    Route("separable", {*MEAN_RISK, "ratio"}, SEPARABLE, SeparableRoute, _separable_pays),
    Route("dinkelbach", {"ratio"}, None, GreatestRatio),
    Route("general", MEAN_RISK, None, lambda objective, settings: Minimizer(objective.formulate, settings)),
    Route("multistage", {*MEAN_RISK, "utility of wealth"}, ON_TREES, None),
    Route("fixed_mix", {*MEAN_RISK, "utility of wealth"}, {"fixed mix", *ON_TREES}, None),
)
WIDE = {"formula", "projection", "coordinate", "separable"}  # which keep a factor model as it is


@lru_cache(maxsize=256)
def routes_for(goal: str, terms: frozenset[str]) -> tuple[Route, ...]:
    def takes(route: Route) -> bool:
        return "tree" not in terms if route.accepts is None else terms <= route.accepts | route.goals

    return tuple(route for route in ROUTES if goal in route.goals and takes(route))


def tree_terms(settings: Settings) -> dict[str, Any]:
    """With the object that brings each."""
    terms = settings.terms()
    if "soft constraint" in terms and isinstance(settings.objective, MinRisk):
        terms |= dict.fromkeys(settings.objective.measure.terms_in_a_sum())
    return terms | {"tree": None}


def tree_route(settings: Settings) -> str:
    """Or the refusal of what no route accepts on a tree."""
    terms, objective = tree_terms(settings), settings.objective
    if found := routes_for(objective.goal, frozenset(terms)):
        return found[0].name
    accepted: Collection[str] = ROUTES[-1].goals | (ROUTES[-1].accepts or set())
    term = next(one for one in terms if one not in accepted)
    owner: Any = getattr(terms[term], "rule", terms[term])
    name, cure = repr(owner), "Drop it, or optimise tree.scenarios() for one period."
    if term == objective.goal:
        cure = "Use MinRisk, MaxReturn, MaxUtility, MaxWealth or MaxExpectedUtility."
    elif term == "root":
        name, cure = "A sum with Volatility", "Use Variance."
    elif term == "uncertainty":
        name, cure = term, "Give rival trees, in a WorstCase."
    elif isinstance(owner, Costs):
        name, cure = f"Costs' {term[6:]} charge", "Give proportional costs, or impact."
    elif term.startswith("active"):
        name, cure = "An Active measure", "Drop the benchmark, or optimise tree.scenarios() for one period."
    elif hasattr(owner, "risk") and term == owner.risk.term():
        name = repr(owner.risk)
        cure = "Use historical CVaR, Variance, Volatility, SemiVariance, MAD or WorstLoss."
    raise DataError(f"{name} cannot be used on a tree. {cure}")


class Router:
    """Routes the decisions for one period. Each kind of problem keeps its solvers, and so its warm starts."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._kinds = settings, dict[object, Candidates]()
        self.last: RouteSolver | None = None  # the one that gave the last answer

    def terms(self, objective: Objective, inputs: DecisionInputs) -> frozenset[str]:
        (first, *rivals), costs = inputs.outlooks, self._settings.costs
        terms = {*objective.terms(), *inputs.constraints.terms, self._settings.solver} - {"auto"}
        if rivals or inputs.target is not None:
            terms.update(["rivals"] * bool(rivals), ["target"] * (inputs.target is not None))
        if factors_of(first.forecast) is not None and "highs" not in terms:  # which is given it written out
            terms.add(FACTORS)
        if objective.is_net and inputs.interest:
            terms.add("interest")
        if objective.is_net and (first.shorts is not None or first.shape is not None):
            terms.add("uncertain mean")
        if objective.is_net and costs is not None:
            terms.update(costs.terms())
            blind = objective.measure.shift_effect() == "ignored" and not {"target", "cost aversion"} & terms
            terms -= {"Costs.buy", "Costs.sell"} if blind and isinstance(objective, MinRisk) else set()
        elif "cost aversion" in terms:
            terms -= {"cost aversion", "root"}
        return frozenset(terms)

    def candidates(self, objective: Objective, inputs: DecisionInputs) -> Candidates:
        """The routes that accept the problem, and the solvers of those that have been tried."""
        constraints, first = inputs.constraints, inputs.outlooks[0]
        doubts = len(inputs.outlooks), first.shorts is None, first.shape is None
        form = doubts, factors_of(first.forecast) is None
        kind = id(objective), constraints.terms, constraints.fixed is None, inputs.target is None, form
        if (found := self._kinds.get(kind)) is None:
            terms, n = self.terms(objective, inputs), constraints.assets.count
            routes = [one for one in routes_for(objective.goal, terms) if one.pays(terms, n)]
            found = self._kinds[kind] = routes, []
        return found

    def solve(self, objective: Objective, inputs: DecisionInputs) -> Decision:
        routes, solvers = self.candidates(objective, inputs)
        for k, route in enumerate(routes):
            if k == len(solvers) and route.solver is not None:
                if route.name not in WIDE:
                    require_dense_size(inputs.constraints.assets.count)
                solvers.append(route.solver(objective, self._settings))
            if (found := solvers[k].solve(inputs)) is not None:
                self.last = solvers[k]
                return found
        raise AssertionError("the last route of each goal accepts everything")
