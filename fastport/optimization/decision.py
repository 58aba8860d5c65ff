"""A route's answer for one period, and what any weights would give under the same inputs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError
from fastport.forecasts.distributions import Distribution, cov_times
from fastport.modeling.inputs import DecisionInputs
from fastport.risk.estimator import Diagnostic
from fastport.risk.measure import Minimisable

RUINOUS = "The trades would cost all the wealth. Give holdings and costs as fractions: 0.5 is 50%."


class Decision(NamedTuple):
    """`kept` is the wealth left after costs that came from the budget. The gap is NaN for a local optimum.

    From the value of the objective's measure, `prices` gives the shadow prices of the constraints' ends and
    then of the `target`. `miss` is that of risk budgets, if it is known already.
    """

    weights: Array
    solver: str
    gap: float
    route: str
    kept: float = 1.0
    prices: Callable[[float], Array] | None = None
    target: float | None = None
    miss: float | None = None


class Outcome(NamedTuple):
    """The return of some `amounts` under one forecast, with the members of `PeriodReturn` as numbers."""

    forecast: Distribution
    amounts: Array
    shift: float = 0.0
    outlook: Any = None
    inputs: Any = None  # which a benchmark needs, with the outlook

    @property
    def assets(self) -> Assets:
        return self.inputs.constraints.assets  # type: ignore[no-any-return]

    @property
    def gain(self) -> float:
        return float(self.forecast.mean() @ self.amounts) + self.shift

    def against(self, benchmark: Array) -> "Outcome":
        active, outlook, inputs = self.amounts - benchmark, self.outlook, self.inputs
        shift = self.shift - inputs.interest * (1.0 - float(inputs.constraints.funded @ benchmark))
        return self._replace(
            amounts=active, shift=shift + outlook.doubt(active) - outlook.doubt(self.amounts)
        )

    def measured(self, measure: Minimisable) -> tuple[float, list[Diagnostic]]:
        return measure.net_value(*measure.relative(self)[:3])

    def risk(self, measure: Minimisable) -> float:
        return self.measured(measure)[0]

    def volatility(self, benchmark: Array) -> float:
        active = self.amounts - benchmark
        return math.sqrt(max(float(cov_times(self.forecast, active) @ active), 0.0))

    def weighted(self, read: Callable[[Distribution], Array]) -> float:
        return float(read(self.forecast) @ self.amounts)

    def function(self, read: Callable[[Distribution], Any], size: float) -> float:
        curve = read(self.forecast)
        return float(size * curve.tangent(self.amounts[curve.columns])[0])


class Figures(NamedTuple):
    """The risk and the expected return in each outlook, net of the cost."""

    risks: list[float]
    gains: list[float]
    cost: float
    diagnostics: list[Diagnostic]


def outcomes(inputs: DecisionInputs, weights: Array, kept: float = 1.0) -> list[Outcome]:
    amounts = weights if kept == 1.0 else weights * kept
    sure = -inputs.cost(amounts)
    if inputs.interest:
        sure += inputs.interest * (kept - float(inputs.constraints.funded @ amounts))
    return [Outcome(one.forecast, amounts, sure + one.doubt(amounts), one, inputs) for one in inputs.outlooks]


def figures(inputs: DecisionInputs, risk: Minimisable, decision: Decision) -> Figures:
    each = outcomes(inputs, decision.weights, decision.kept)
    found = Figures([], [one.gain for one in each], inputs.cost(each[0].amounts), [])
    for one in each:
        value, diagnostics = one.measured(risk)
        found.risks.append(value)
        found.diagnostics.extend(diagnostics)
    return found


def paid_for(inputs: DecisionInputs, decision: Decision) -> Decision:
    """With the wealth that is left after trading to its weights, if costs come from the budget."""
    if not inputs.from_budget:
        return decision
    kept = decision.kept
    for _ in range(100):
        kept, before = 1.0 - inputs.cost(kept * decision.weights), kept
        if kept <= 0.0:
            raise InfeasibleError(RUINOUS)
        if abs(kept - before) <= 1e-16:
            break
    return decision._replace(kept=kept)
