"""The arguments that every optimisation shares, checked with each other before there is any data."""

from copy import copy
from dataclasses import dataclass
from typing import Any, get_args

from fastport.core.checks import choice, positive, shown
from fastport.core.errors import DataError
from fastport.core.seeds import checked_seed
from fastport.costs.rates import Costs, as_costs
from fastport.modeling.limits import Constraint
from fastport.optimization.constraints import RiskFree, VolatilityTarget, as_constraints
from fastport.optimization.objectives import MaxReturn, MeanRisk, Objective, require_objective
from fastport.optimization.sets import Ellipsoid
from fastport.optimization.uncertainty import Uncertainty
from fastport.solvers.checked import SolverName

MOST_RULES = 5000
TIME_LIMIT = 60.0
SOLVERS = get_args(SolverName)
# The terms that leave a program linear.
LINEAR = {"least risk", "greatest return", "utility", "ratio", "cost aversion", "first moment", "drawdown"}
LINEAR |= {"interest", "whole numbers", "soft constraint", "tree", "fixed mix", "uncertainty"}
LINEAR |= {"active first moment", "active drawdown"}
LINEAR |= {"Costs.buy", "Costs.sell", "Costs.shorting", "Costs.fixed", "Costs.from_budget"}


@dataclass(slots=True)
class Settings:
    objective: Objective
    constraints: tuple[Constraint, ...]
    costs: Costs | None
    uncertainty: Uncertainty | None
    solver: SolverName
    seed: int | None
    time_limit: float

    def __init__(
        self,
        objective: Objective,
        constraints: Any = None,
        costs: Any = None,
        uncertainty: Uncertainty | None = None,
        solver: SolverName = "auto",
        seed: int | None = 0,
        time_limit: float = TIME_LIMIT,
    ) -> None:
        require_objective(objective)
        choice(solver, "solver", SOLVERS)
        if not isinstance(uncertainty, Uncertainty | None):
            raise DataError(
                "uncertainty must be one such as fp.Uncertainty(mean=fp.Box(relative=0.2)); "
                f"got {shown(uncertainty)}."
            )
        self.objective, self.constraints = objective, as_constraints(constraints)
        self.costs, self.uncertainty = None if costs is None else as_costs(costs), uncertainty
        self.solver, self.seed = solver, checked_seed(seed)
        self.time_limit = positive(time_limit, "time_limit")
        if self.constraints or self.costs is not None:
            self._check_rules()

    def with_solver(self, solver: SolverName) -> "Settings":
        other = copy(self)
        other.solver = solver
        return other

    def terms(self) -> dict[str, Any]:
        """What a route must accept, with the first object that brings each."""
        owners: list[Any] = [self.objective, *self.constraints, *[self.costs] * (self.costs is not None)]
        found: dict[str, Any] = {}
        for owner in owners:
            found |= {term: owner for term in owner.terms() if term not in found}
        return found if self.uncertainty is None else found | {"uncertainty": self.uncertainty}

    def _check_rules(self) -> None:
        rules, objective, terms = self.constraints, self.objective, self.terms()
        if len(rules) > MOST_RULES:
            raise DataError(
                f"constraints has {len(rules):,} rules, and the limit is {MOST_RULES:,}. Merge some."
            )
        for kind in (RiskFree, VolatilityTarget):
            if sum(isinstance(rule, kind) for rule in rules) > 1:
                raise DataError(f"constraints has more than one {kind.__name__}. Keep one.")
        other = terms.get("volatility target", objective)
        if "soft constraint" in terms and not isinstance(other, MeanRisk):
            raise DataError(
                f"Soft takes its price off the objective, so it cannot go with {other!r}. "
                "Use MinRisk, MaxReturn or MaxUtility without a VolatilityTarget, or make the rule hard."
            )
        if "whole numbers" not in terms and "Costs.fixed" not in terms:
            return
        whole = repr(terms["whole numbers"]) if "whole numbers" in terms else "A fixed charge"
        uncapped = isinstance(objective, MaxReturn) and objective.max_risk is None
        curved = [
            repr(one) for one in [objective] * (not uncapped) + [*rules] if not LINEAR.issuperset(one.terms())
        ]
        curved += [term[6:] for term in terms if term.startswith("Costs.") and term not in LINEAR]
        curved += ["an Ellipsoid of means"] * isinstance(getattr(self.uncertainty, "mean", None), Ellipsoid)
        if curved:
            raise DataError(
                f"{whole} needs a linear program, and {curved[0]} is not linear. Drop one of them. The "
                "linear measures are historical CVaR, MAD, WorstLoss, CDaR and MaxDrawdown."
            )
        if self.solver == "cvxopt":
            raise DataError(f"{whole} needs whole numbers, which CVXOPT lacks. Use solver='auto'.")
