"""The constraints that set the size of a portfolio whose proportions are chosen first."""

import math
from dataclasses import dataclass, replace

from fastport.modeling.limits import Constraint, ConstraintSet
from fastport.optimization.constraints import VolatilityTarget
from fastport.optimization.objectives import VOLATILITY
from fastport.optimization.risk_constraints import risk_limit
from fastport.solvers.diagnosis import greatest


@dataclass(frozen=True, slots=True)
class _ScalingSource(Constraint):
    """The source of a limit that stands for a `VolatilityTarget`, and goes by its name."""

    target: VolatilityTarget

    def kind(self) -> str:
        return self.target.kind()

    def __repr__(self) -> str:
        return repr(self.target)


def scaled_constraints(mix: ConstraintSet, target: VolatilityTarget) -> ConstraintSet:
    """Those of a `mix` once it is scaled. The last limit is the target."""
    (least, most), factor = mix.budget, target.max_leverage
    budget = next(one for one in mix.limits if one.role == "budget")
    budget = replace(budget, lower=min(0.0, factor * least), upper=max(0.0, factor * most))
    others = [one for one in mix.limits[1:] if one.role != "budget"]
    cap = risk_limit(VOLATILITY, target.target)
    budget.source, cap.source = _ScalingSource(target), _ScalingSource(target)
    return ConstraintSet([*mix.bounds, *others, budget, cap], mix.assets, mix.funded)


def filled_constraints(constraints: ConstraintSet) -> ConstraintSet | None:
    """For a budget range with a top: a budget of the most that they allow, and no cap on a measure."""
    least, most = constraints.budget
    if not (least < most < math.inf and most > 0.0):
        return None
    reach = greatest(constraints.funded, constraints.polyhedron(constraints.assets.count))
    if reach is None or (reach := reach * constraints.unit) <= max(least, 0.0):
        return None
    ends = constraints.without(lambda one: one.risk).ends.copy()
    for one, span in constraints.active():
        if one.role == "budget":
            ends[:, span] = most if reach > most * (1.0 - 1e-12) else reach
    return constraints.with_ends(ends)
