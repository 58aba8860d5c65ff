"""The rules that set the size of a portfolio whose proportions are chosen first."""

import math
from dataclasses import dataclass

from fastport.optimization.assembled import Assembled
from fastport.optimization.constraints import Budget, Constraint, VolatilityTarget
from fastport.optimization.objectives import VOLATILITY
from fastport.optimization.restrictions import RiskCap
from fastport.optimization.rules import LONG_ONLY, Rules
from fastport.solvers.diagnosis import greatest


class _ForTarget(Constraint):
    """A rule that stands for a `VolatilityTarget`, and goes by its name."""

    __slots__ = ()
    _kind = VolatilityTarget.__name__
    source: VolatilityTarget

    def __repr__(self) -> str:
        return repr(self.source)


class _TargetBudget(_ForTarget, Budget):
    __slots__ = ("source",)


@dataclass(frozen=True, slots=True, repr=False)
class _TargetCap(_ForTarget, RiskCap):
    source: VolatilityTarget


def scaled_rules(mix: Assembled, target: VolatilityTarget) -> Assembled:
    """Those of a `mix` once it is scaled."""
    (least, most), factor = mix.rules.budget, target.max_leverage
    budget = _TargetBudget(lower=min(0.0, factor * least), upper=max(0.0, factor * most))
    object.__setattr__(budget, "source", target)
    others = [rule for rule in mix.rules.rules if not (isinstance(rule, Budget) or rule is LONG_ONLY)]
    cap = _TargetCap(VOLATILITY, target.target, target)
    return Assembled(Rules(others, mix.rules.assets, budget), [*mix.restrictions, cap], mix.new_engine)


def filled_rules(rules: Rules) -> Rules | None:
    """If the budget is a range with a top: the rules, with a budget of the most that they allow."""
    least, most = rules.budget
    if not (least < most < math.inf and most > 0.0):
        return None
    reach = greatest(rules.funded, rules.limits(rules.assets.count))
    if reach is None or reach * rules.unit <= max(least, 0.0):
        return None
    total = most if reach * rules.unit > most * (1.0 - 1e-12) else reach * rules.unit
    ends = [
        (total, total) if isinstance(rule, Budget) else (row.lower, row.upper)
        for (rule, _), row in zip(rules.with_rows(), rules.rows, strict=True)
    ]
    return rules.with_ends(rules.lower, rules.upper, ends)
