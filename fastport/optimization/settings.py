"""The arguments that every optimisation shares, checked with each other before there is any data."""

from dataclasses import dataclass
from typing import Any, get_args

from fastport.core.checks import choice, positive, shown
from fastport.core.errors import DataError
from fastport.core.seeds import checked_seed
from fastport.costs.rates import Costs, as_costs
from fastport.optimization.constraints import Constraint, RiskFree, VolatilityTarget, as_constraints
from fastport.optimization.objectives import Objective, require_objective
from fastport.optimization.restrictions import Restriction
from fastport.optimization.sets import Ellipsoid
from fastport.optimization.uncertainty import Uncertainty
from fastport.solvers.checked import SolverName

MOST_RULES = 5000
TIME_LIMIT = 60.0
SOLVERS = get_args(SolverName)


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

    def _check_rules(self) -> None:
        rules, costs = self.constraints, self.costs
        if len(rules) > MOST_RULES:
            raise DataError(
                f"constraints has {len(rules):,} rules, and the limit is {MOST_RULES:,}. Merge some."
            )
        for kind in (RiskFree, VolatilityTarget):
            if sum(isinstance(rule, kind) for rule in rules) > 1:
                raise DataError(f"constraints has more than one {kind.__name__}. Keep one.")
        restrictions = [rule for rule in rules if isinstance(rule, Restriction)]
        whole = [repr(rule) for rule in restrictions if rule.needs_integers]
        whole += ["A fixed charge"] * (costs is not None and costs._has("fixed"))
        if not whole:
            return
        curved = [repr(self.objective)] * (not self.objective._is_linear())
        curved += [repr(rule) for rule in restrictions if not rule._is_linear()]
        curved += [repr(rule) for rule in rules if isinstance(rule, VolatilityTarget)]
        curved += ["impact"] * (costs is not None and costs._has("impact"))
        curved += ["an Ellipsoid of means"] * isinstance(getattr(self.uncertainty, "mean", None), Ellipsoid)
        if curved:
            raise DataError(
                f"{whole[0]} needs a linear program, and {curved[0]} is not linear. Drop one of them. The "
                "linear measures are historical CVaR, MAD, WorstLoss, CDaR and MaxDrawdown."
            )
        if self.solver == "cvxopt":
            raise DataError(f"{whole[0]} needs whole numbers, which CVXOPT lacks. Use solver='auto'.")
