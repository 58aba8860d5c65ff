"""From a forecast to weights. The same code serves a single call and every bar of a backtest."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import DataError, FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.forecasts.distributions import Distribution, members_of, require_dense_size
from fastport.optimization.assembled import Assembled, EndlessError, extremes
from fastport.optimization.budgets import Budgeting, implied_bounds
from fastport.optimization.conflicts import linear_conflict, restriction_conflict
from fastport.optimization.constraints import RiskFree, VolatilityTarget
from fastport.optimization.direct import LeastRisk
from fastport.optimization.formulas import proportions
from fastport.optimization.fractional import Rewards
from fastport.optimization.inputs import RUINOUS, Decision, DecisionInputs, Outlook
from fastport.optimization.mean_risk import Targets
from fastport.optimization.objectives import (
    MaxDiversification,
    MaxRatio,
    MaxReturn,
    MaxUtility,
    MinRisk,
    RiskBudget,
)
from fastport.optimization.restrictions import Restriction, RiskCap
from fastport.optimization.rules import FULLY_INVESTED, UP_TO_FULLY_INVESTED, Rules, usual_rules
from fastport.optimization.scaling import filled_rules, scaled_rules
from fastport.optimization.settings import Settings
from fastport.solvers.engine import Engine, TimeLimitError


class Optimizer:
    """Solves one objective under one set of rules for forecast after forecast, each from the last answer.

    The weights keep the `final` rules. Those are the `assembled` ones, but under a `VolatilityTarget`.
    """

    def __init__(self, settings: Settings, assets: Assets) -> None:
        require_dense_size(assets.count)
        self.settings, self.assets, objective = settings, assets, settings.objective
        constraints = settings.constraints
        if isinstance(objective, RiskBudget) and (constraints or objective.budgets is not None):
            constraints += (implied_bounds(objective, assets),)
        self._target, self._interest, default = None, 0.0, FULLY_INVESTED
        restrictions = []
        for rule in constraints:
            if isinstance(rule, Restriction):
                restrictions.append(rule)
            elif isinstance(rule, VolatilityTarget):
                self._target = rule
            elif isinstance(rule, RiskFree):
                self._interest, default = rule.rate, UP_TO_FULLY_INVESTED
        if self._target is not None or not objective._chooses_scale:
            default = FULLY_INVESTED
        rules = Rules(constraints, assets, default) if constraints else usual_rules(assets)
        is_ratio = isinstance(objective, MaxRatio | MaxDiversification | RiskBudget)
        if is_ratio and not (rules.budget[0] > 0.0 or restrictions or rules.has_scale()):
            raise DataError(
                f"{type(objective).__name__} chooses proportions, and no rule sets their size. Give finite "
                "Bounds, a Leverage, or a Budget that is not 0."
            )
        self._rates = None if settings.costs is None else settings.costs._rates(assets)
        self.needs_holdings = self._rates is not None or any(rule.on_trades for rule in restrictions)
        engine = partial(Engine, settings.solver, settings.seed, settings.time_limit)
        assembled = Assembled(rules, restrictions, engine)
        self.final = assembled if self._target is None else scaled_rules(assembled, self._target)
        self._adopt(assembled)

    def _adopt(self, assembled: Assembled) -> None:
        self.rules, self.assembled, objective = assembled.rules, assembled, self.settings.objective
        self.method: Targets | Rewards | Budgeting | None = None
        if isinstance(objective, MinRisk | MaxReturn | MaxUtility):
            self.method = Targets(objective, assembled, self.settings.solver)
        elif isinstance(objective, MaxRatio | MaxDiversification):
            self.method = Rewards(objective, assembled, self.settings.solver)
        elif isinstance(objective, RiskBudget):
            self.method = Budgeting(objective, assembled, self.settings.solver == "auto")
        self._filled: Optimizer | None = None
        self._variant: Optimizer | None = None
        if objective._fills_budget and (filled := filled_rules(assembled.rules)) is not None:
            others = [rule for rule in assembled.restrictions if not isinstance(rule, RiskCap)]
            self._filled = self.under(filled, others)

    def under(self, rules: Rules, restrictions: Sequence[Restriction]) -> "Optimizer":
        """The same objective, with these in place of `assembled`."""
        other = copy(self)
        other._adopt(Assembled(rules, restrictions, self.assembled.new_engine))
        other.final = other.assembled if self._target is None else self.final
        return other

    def inputs(
        self,
        forecast: Distribution,
        held: Array | None = None,
        exempt: bool = False,
        shift: int = 0,
        past: Array | None = None,
    ) -> DecisionInputs:
        """Without `held`, costs are those of buying from cash. `past` is the window behind the forecast."""
        doubt = self.settings.uncertainty
        if doubt is None:
            outlooks = list(map(Outlook, members_of(forecast)))
        else:
            shorts = self.rules.lower.min() < 0.0
            outlooks = [doubt._outlook(one, self.assets, shorts, past) for one in members_of(forecast)]
        if held is None and self.needs_holdings:
            for rule in self.assembled.restrictions:
                if rule.on_trades:
                    raise DataError(
                        f"{rule!r} limits trades, so it needs holdings=. Pass the weights held now."
                    )
            held = np.zeros(self.assets.count)
        return DecisionInputs(outlooks, held, self._rates, self._interest, self.rules.funded, exempt, shift)

    def solve(self, inputs: DecisionInputs) -> Decision:
        if self._target is None:
            return self.explained(self._decide, inputs)
        scaled = self.scaled_mix(inputs)
        return self.explained(partial(_within, self.final, scaled), inputs, assembled=self.final)

    def variants(self, inputs: DecisionInputs) -> Callable[[Rules, Sequence[Restriction]], Decision]:
        """What solves this inputs with other rules in place of the `final` ones. Its errors are bare."""
        if self._target is None:
            return partial(self._decide_under, inputs)
        scaled, engine = self.scaled_mix(inputs), self.final.new_engine
        return lambda rules, restrictions: _within(Assembled(rules, restrictions, engine), scaled, inputs)

    def _decide_under(
        self, inputs: DecisionInputs, rules: Rules, restrictions: Sequence[Restriction]
    ) -> Decision:
        """From the answer of the last such call, whose rules differ only in their ends."""
        last, self._variant = self._variant, self.under(rules, restrictions)
        variant = self._variant
        if last is not None:
            variant.assembled.start_from(last.assembled)
            if isinstance(variant.method, Targets) and isinstance(last.method, Targets):
                variant.method.start_from(last.method)
        return variant._decide(inputs)

    def target(self, inputs: DecisionInputs) -> list[Restriction]:
        """The objective's own floor or cap, if it is on the final weights."""
        return self.method.limits(inputs) if isinstance(self.method, Targets) and not self._target else []

    def shortcut(self, inputs: DecisionInputs) -> LeastRisk | None:
        """What alone solved this inputs, and can solve for any single forecast. Its errors are bare."""
        direct = self._target is None and self.settings.uncertainty is None and inputs.is_plain()
        return self.method.plain if direct and isinstance(self.method, Targets) else None

    def explained(
        self,
        solve: Callable[[DecisionInputs], Decision],
        inputs: DecisionInputs,
        floor: float | None = None,
        assembled: Assembled | None = None,
    ) -> Decision:
        """With the reason for a failure in the user's terms. `floor` stands in for the objective's own."""
        try:
            return solve(inputs)
        except EndlessError as error:
            raise UnboundedError(
                f"{self.settings.objective!r} improves without end, by ever larger positions "
                f"({extremes(error.weights, self.assets)}). Give finite Bounds, or more scenarios."
            ) from None
        except TimeLimitError as error:
            raise SolverError(*error.args) from None
        except (InfeasibleError, SolverError) as error:
            failure: FastportError = error
        rules, restrictions = (assembled or self.assembled).rules, (assembled or self.assembled).restrictions
        engine = partial(Engine, "auto", self.settings.seed, self.settings.time_limit)
        reason = linear_conflict(rules) or restriction_conflict(rules, restrictions, inputs, engine)
        if reason is None and assembled is None and isinstance(self.method, Targets):
            reason = self.method.out_of_reach(inputs, floor)
        if reason is None and type(failure) not in (InfeasibleError, SolverError):
            paid = inputs.rates is not None and inputs.rates.from_budget
            reason = InfeasibleError(
                RUINOUS if paid else "The limits miss each other by very little. Loosen them."
            )
        raise reason or failure from None

    def _decide(self, inputs: DecisionInputs) -> Decision:
        if isinstance(self.method, Targets):
            return self.method.solve(inputs)
        if self._filled is not None and (found := self._filling(self._filled, inputs)) is not None:
            return found
        if self.method is not None:
            return inputs.paid_for(self.method.solve(inputs))
        rules, weights = self.rules, proportions(self.settings.objective, inputs.only(), self.assets)
        if rules.fixed is None:
            weights *= rules.total / (rules.funded @ weights)
        else:
            held, weights = np.where(rules.fixed, rules.lower, 0.0), np.where(rules.fixed, 0.0, weights)
            weights = held + weights * (
                (rules.total - rules.funded @ held) / (rules.funded @ weights or math.inf)
            )
        found = Decision(weights, "formula", 0.0, route="formula")
        if self.assembled.restrictions or not rules.allow(found.weights):
            found = self.assembled.nearest(found.weights, inputs)
        return inputs.paid_for(found)

    def _filling(self, filled: "Optimizer", inputs: DecisionInputs) -> Decision | None:
        """The answer that invests all that it may, unless a cap on risk or another restriction forbids it."""
        try:
            found = filled._decide(inputs)
        except (InfeasibleError, SolverError):
            return None
        caps = (rule for rule in self.assembled.restrictions if isinstance(rule, RiskCap))
        return found if all(max(inputs.figures(cap.risk, found).risks) <= cap.limit for cap in caps) else None

    def scaled_mix(self, inputs: DecisionInputs) -> Decision:
        """The mix is chosen as if the holdings filled the budget. Limits on trades wait for the scaling."""
        assert self._target is not None
        held, invested = inputs.held, 0.0 if inputs.held is None else self.rules.funded @ inputs.held
        if held is not None and invested > 0.0 < self.rules.total:
            held = held * (self.rules.total / invested)
        mix = self.explained(self._decide, inputs._replace(held=held, exempt=True))
        variance = max(mix.weights @ one.forecast.cov() @ mix.weights for one in inputs.outlooks)
        factor = self._target.target / math.sqrt(variance) if variance > 0.0 else math.inf
        return mix._replace(weights=min(self._target.max_leverage, factor) * mix.weights, kept=1.0)


def _within(final: Assembled, scaled: Decision, inputs: DecisionInputs) -> Decision:
    """The scaled mix keeps its target, which is the last of the restrictions."""
    if len(final.restrictions) > 1 or final.rules.fixed is not None or not final.rules.allow(scaled.weights):
        near = final.nearest(scaled.weights, inputs)
        scaled = near._replace(gap=float(np.maximum(near.gap, scaled.gap)), route=scaled.route)
    return inputs.paid_for(scaled)
