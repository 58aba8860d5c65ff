"""From a forecast to weights. The same code serves a single call and every bar of a backtest."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import DataError, FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.forecasts.distributions import (
    MOST_ASSETS,
    Distribution,
    cov_times,
    factors_of,
    members_of,
    require_dense_size,
    require_factored_size,
)
from fastport.modeling.inputs import DecisionInputs, Outlook
from fastport.modeling.limits import ConstraintSet, Limit
from fastport.optimization.budgets import implied_bounds
from fastport.optimization.conflicts import conflict_in, excess_of
from fastport.optimization.constraints import FULLY_INVESTED, VolatilityTarget, constraint_set
from fastport.optimization.decision import RUINOUS, Decision, figures, outcomes, paid_for
from fastport.optimization.direct import LeastRisk
from fastport.optimization.general import EndlessError, extremes
from fastport.optimization.mean_risk import BaseOptimizer
from fastport.optimization.objectives import MeanRisk, Objective, RiskBudget, RiskLevel
from fastport.optimization.projection import Projection
from fastport.optimization.routes import Router
from fastport.optimization.scaling import filled_constraints, scaled_constraints
from fastport.optimization.settings import LINEAR, Settings
from fastport.solvers.engine import TimeLimitError

NARROWLY = "The limits miss each other by very little. Loosen them."


class Optimizer(BaseOptimizer[Decision]):
    """Solves one objective for forecast after forecast, each from the last answer.

    The weights keep the `constraints`. The objective is solved under those of the `mix`, which differ only
    under a `VolatilityTarget`.
    """

    RETURN = "a return per period, not per year"

    def __init__(self, settings: Settings, assets: Assets) -> None:
        require_factored_size(assets.count)
        super().__init__(settings, assets)
        objective, given, self._scaling = settings.objective, settings.constraints, None
        if isinstance(objective, RiskBudget) and (given or objective.budgets is not None):
            given += (implied_bounds(objective, assets),)
        for rule in given:
            self._scaling = rule if isinstance(rule, VolatilityTarget) else self._scaling
        budget = self.budget if self._scaling is None and objective.chooses_scale else FULLY_INVESTED
        self.mix = mix = constraint_set(given, assets, budget)
        if objective.goal in ("ratio", "risk budget") and not (
            mix.budget[0] > 0.0 or len(mix.limits) > 1 + mix.n_rows or mix.ends[np.isfinite(mix.ends)].any()
        ):
            raise DataError(
                f"{type(objective).__name__} chooses proportions, and no rule sets their size. Give finite "
                "Bounds, a Leverage, or a Budget that is not 0."
            )
        self.constraints = mix if self._scaling is None else scaled_constraints(mix, self._scaling)
        self.router = Router(settings)
        self._filled: tuple[object, ConstraintSet | None] = None, None

    def ease(self, mix: ConstraintSet) -> None:
        """From now on, solve the objective under these."""
        self.mix, self.constraints = mix, mix if self._scaling is None else self.constraints

    def inputs(
        self,
        forecast: Distribution,
        held: Array | None = None,
        exempt: bool = False,
        shift: int = 0,
        past: Array | None = None,
    ) -> DecisionInputs:
        """Without `held`, costs are those of buying from cash. `past` is the window behind the forecast."""
        if self.assets.count > MOST_ASSETS and not all(map(factors_of, members_of(forecast))):
            require_dense_size(self.assets.count)
        if (uncertainty := self.settings.uncertainty) is None:
            outlooks = list(map(Outlook, members_of(forecast)))
        else:
            active = any(term.startswith("active") for term in self.settings.terms())
            shorts = active or self.mix.lower.min() < 0.0
            outlooks = [uncertainty.outlook(one, self.assets, shorts, past) for one in members_of(forecast)]
        if held is None:
            self.require_holdings()
            held = None if self.rates is None else np.zeros(self.assets.count)
        return DecisionInputs(outlooks, self.constraints, held, self.rates, self.rate or 0.0, exempt, shift)

    def solve(self, inputs: DecisionInputs) -> Decision:
        return self.explained(self.solver_of(inputs), inputs)

    def solver_of(self, inputs: DecisionInputs) -> Callable[[DecisionInputs], Decision]:
        """What solves these inputs, with any ends on their constraints. Its errors are bare."""
        return self._decide if self._scaling is None else partial(self._within, self._scaled_mix(inputs))

    def own_limit(self, inputs: DecisionInputs) -> Limit | None:
        """The objective's floor or cap, if it is on the final weights. A `RiskLevel` is always in reach."""
        within = self._scaling or isinstance(self.given, RiskLevel | None)
        return None if within else self.objective.limit(self.target(inputs))

    def shortcut(self) -> LeastRisk | None:
        """What alone made the last decision, and can make one for any single forecast, with bare errors."""
        plain = self._scaling is None and self.settings.uncertainty is None and self.given is None
        return self.router.last if plain and isinstance(self.router.last, LeastRisk) else None

    def best(self, inputs: DecisionInputs, objective: Objective) -> Decision:
        return self.router.solve(objective, inputs)

    def greatest_return(self, inputs: DecisionInputs) -> Decision:
        try:
            return super().greatest_return(inputs)._replace(prices=None)
        except EndlessError as error:
            raise UnboundedError(
                "The expected return rises without end, by ever larger positions "
                f"({extremes(error.weights, self.assets)}), so the frontier has no top. "
                "Give finite Bounds, or returns as numbers."
            ) from None

    def risk_and_return(self, inputs: DecisionInputs, answer: Decision) -> tuple[float, float]:
        found = figures(inputs, self.objective.measure, answer)
        return max(found.risks), min(found.gains)

    def gain(self, inputs: DecisionInputs, answer: Decision | Array) -> float:
        if isinstance(answer, Decision):
            return min([one.gain for one in outcomes(inputs, answer.weights, answer.kept)])
        free = inputs._replace(rates=None) if inputs.rates else inputs
        return min([one.gain for one in outcomes(free, answer)])

    def margin(self, inputs: DecisionInputs) -> float:
        return 1e-9 * self.mix.unit * max(float(abs(one.forecast.mean()).max()) for one in inputs.outlooks)

    def top(self, inputs: DecisionInputs, boldest: Decision) -> Decision:
        """If the return and the constraints are piecewise linear, several portfolios may have it."""
        terms = [term for limit in inputs.constraints.limits for term in limit.source.terms()]
        terms += [] if self.settings.costs is None else self.settings.costs.terms()
        if LINEAR.issuperset(terms) and all(one.shape is None for one in inputs.outlooks):
            with suppress(InfeasibleError, SolverError):
                return self.at(inputs, self.gain(inputs, boldest) - 1e-4 * self.margin(inputs))
        return boldest

    def explained(
        self, solve: Callable[[DecisionInputs], Decision], inputs: DecisionInputs, target: float | None = None
    ) -> Decision:
        try:
            return solve(inputs)
        except EndlessError as error:
            cure = (
                "Soft a higher price" if "soft constraint" in inputs.constraints.terms else "more scenarios"
            )
            raise UnboundedError(
                f"{self.settings.objective!r} improves without end, by ever larger positions "
                f"({extremes(error.weights, self.assets)}). Give finite Bounds, or {cure}."
            ) from None
        except TimeLimitError as error:
            raise SolverError(*error.args) from None
        except (InfeasibleError, SolverError) as error:
            failure: FastportError = error
        reason = conflict_in(inputs, self.settings)
        unscaled = self._scaling is None or inputs.constraints is self.mix
        if reason is None and unscaled:
            target = self.target(inputs) if target is None else target
            reason = None if target is None else self.out_of_reach(inputs, target)
        if reason is None and type(failure) not in (InfeasibleError, SolverError):
            reason = InfeasibleError(RUINOUS if inputs.from_budget else NARROWLY)
        raise reason or failure from None

    def _decide(self, inputs: DecisionInputs) -> Decision:
        if isinstance(self.objective, MeanRisk):
            return self.router.solve(self.objective, inputs) if self.given is None else self.aimed(inputs)
        found = None if self.objective.is_net else self._filling(inputs)
        return found or paid_for(inputs, self.router.solve(self.objective, inputs))

    def _filling(self, inputs: DecisionInputs) -> Decision | None:
        """The answer that invests all that it may, unless a cap on risk or another constraint forbids it."""
        constraints = inputs.constraints
        if self._filled[0] is not constraints:
            self._filled = constraints, filled_constraints(constraints)
        if (filled := self._filled[1]) is None:
            return None
        try:
            found = paid_for(inputs, self.router.solve(self.objective, inputs._replace(constraints=filled)))
        except (InfeasibleError, SolverError):
            return None
        caps = (constraints.stated(one, constraints.ends[:, span]) for one, span in constraints.active())
        binds = any(cap.risk and excess_of(cap, inputs, found) > 0.0 for cap in caps)
        return None if binds else found._replace(prices=None)

    def _scaled_mix(self, inputs: DecisionInputs) -> Decision:
        """The mix is chosen as if the holdings filled the budget. Limits on trades wait for the scaling."""
        assert self._scaling is not None
        held, invested = inputs.held, 0.0 if inputs.held is None else self.mix.funded @ inputs.held
        if held is not None and invested > 0.0 < self.mix.total:
            held = held * (self.mix.total / invested)
        mix = self.explained(self._decide, inputs._replace(constraints=self.mix, held=held, exempt=True))
        variance = max(cov_times(one.forecast, mix.weights) @ mix.weights for one in inputs.outlooks)
        factor = self._scaling.target / math.sqrt(variance) if variance > 0.0 else math.inf
        weights = min(self._scaling.max_leverage, factor) * mix.weights
        return mix._replace(weights=weights, kept=1.0, prices=None, target=None)

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.settings)

    def _within(self, scaled: Decision, inputs: DecisionInputs) -> Decision:
        """The scaled mix keeps its target, which is the last of the limits."""
        final, others = inputs.constraints, len(inputs.constraints.limits) > 2 + inputs.constraints.n_rows
        if others or final.fixed is not None or not final.contains(scaled.weights):
            near = self._projection.of(scaled.weights, inputs)
            scaled = near._replace(gap=float(np.maximum(near.gap, scaled.gap)), route=scaled.route)
        return paid_for(inputs, scaled)
