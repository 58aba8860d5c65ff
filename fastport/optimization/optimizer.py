"""From a forecast to weights. The same code serves a single call and every bar of a backtest."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fastport.core.assembly import Affine
from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.curves import Square
from fastport.core.distributions import Distribution, members_of, require_dense_size
from fastport.core.errors import DataError, FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.optimization.assembled import Assembled, EndlessError, extremes
from fastport.optimization.book import Book
from fastport.optimization.budgets import Budgeting, implied_bounds
from fastport.optimization.conflicts import linear_conflict, restriction_conflict
from fastport.optimization.constraints import Budget, RiskFree, VolatilityTarget
from fastport.optimization.direct import LeastRisk
from fastport.optimization.formulas import proportions
from fastport.optimization.objectives import (
    VOLATILITY,
    MaxDiversification,
    MaxRatio,
    MaxReturn,
    MaxUtility,
    MinRisk,
    RiskBudget,
)
from fastport.optimization.restrictions import Restriction, RiskCap
from fastport.optimization.rewards import Rewards
from fastport.optimization.rules import FULLY_INVESTED, UP_TO_FULLY_INVESTED, Rules, usual_rules
from fastport.optimization.settings import Settings
from fastport.optimization.situation import RUINOUS, Decision, Outlook, Situation
from fastport.optimization.targets import Targets
from fastport.solvers.engine import Engine, TimeLimitError


class Optimizer:
    """Solves one objective under one set of rules for forecast after forecast, each from the last answer."""

    def __init__(self, settings: Settings, assets: Assets) -> None:
        require_dense_size(assets.count)
        self.settings, self.assets, objective = settings, assets, settings.objective
        self._constraints = settings.constraints
        if isinstance(objective, RiskBudget) and (self._constraints or objective.budgets is not None):
            self._constraints += (implied_bounds(objective, assets),)
        self._target, self._interest, default = None, 0.0, FULLY_INVESTED
        restrictions = []
        for rule in self._constraints:
            if isinstance(rule, Restriction):
                restrictions.append(rule)
            elif isinstance(rule, VolatilityTarget):
                self._target = rule
            elif isinstance(rule, RiskFree):
                self._interest, default = rule.rate, UP_TO_FULLY_INVESTED
        if self._target is not None or not objective._chooses_scale:
            default = FULLY_INVESTED
        self.rules = Rules(self._constraints, assets, default) if self._constraints else usual_rules(assets)
        is_ratio = isinstance(objective, MaxRatio | MaxDiversification | RiskBudget)
        if is_ratio and not (self.rules.budget[0] > 0.0 or restrictions or self.rules.has_scale()):
            raise DataError(
                f"{type(objective).__name__} chooses proportions, and no rule sets their size. Give finite "
                "Bounds, a Leverage, or a Budget that is not 0."
            )
        engine = partial(Engine, settings.solver, settings.seed, settings.time_limit)
        self.assembled = assembled = Assembled(self.rules, restrictions, engine)
        self._rates = None if settings.costs is None else settings.costs._rates(assets)
        self.needs_holdings = self._rates is not None or any(rule._on_trades for rule in restrictions)
        self.method: Targets | Rewards | Budgeting | None = None
        if isinstance(objective, MinRisk | MaxReturn | MaxUtility):
            self.method = Targets(objective, assembled, settings.solver)
        elif isinstance(objective, MaxRatio | MaxDiversification):
            self.method = Rewards(objective, assembled, settings.solver)
        elif isinstance(objective, RiskBudget):
            self.method = Budgeting(objective, assembled, settings.solver == "auto")

    def situation(
        self,
        forecast: Distribution,
        held: Array | None = None,
        exempt: bool = False,
        shift: int = 0,
        past: Array | None = None,
    ) -> Situation:
        """Without `held`, costs are those of buying from cash. `past` is the window behind the forecast."""
        doubt = self.settings.uncertainty
        if doubt is None:
            outlooks = list(map(Outlook, members_of(forecast)))
        else:
            shorts = self.rules.lower.min() < 0.0
            outlooks = [doubt._outlook(one, self.assets, shorts, past) for one in members_of(forecast)]
        if held is None and self.needs_holdings:
            for rule in self.assembled.restrictions:
                if rule._on_trades:
                    raise DataError(
                        f"{rule!r} limits trades, so it needs holdings=. Pass the weights held now."
                    )
            held = np.zeros(self.assets.count)
        return Situation(outlooks, held, self._rates, self._interest, self.rules.funded, exempt, shift)

    def solve(self, situation: Situation) -> Decision:
        if self._target is None:
            return self.explained(self._decide, situation)
        return self._scaled(situation, self._target)

    def shortcut(self, situation: Situation) -> LeastRisk | None:
        """What alone solved this situation, and can solve for any single forecast. Its errors are bare."""
        direct = self._target is None and self.settings.uncertainty is None and situation.is_plain()
        return self.method.plain if direct and isinstance(self.method, Targets) else None

    def explained(
        self,
        solve: Callable[[Situation], Decision],
        situation: Situation,
        floor: float | None = None,
        assembled: Assembled | None = None,
    ) -> Decision:
        """With the reason for a failure in the user's terms. `floor` stands in for the objective's own."""
        try:
            return solve(situation)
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
        reason = linear_conflict(rules) or restriction_conflict(rules, restrictions, situation, engine)
        if reason is None and assembled is None and isinstance(self.method, Targets):
            reason = self.method.out_of_reach(situation, floor)
        if reason is None and type(failure) not in (InfeasibleError, SolverError):
            paid = situation.rates is not None and situation.rates.from_budget
            reason = InfeasibleError(
                RUINOUS if paid else "The limits miss each other by very little. Loosen them."
            )
        raise reason or failure from None

    def _decide(self, situation: Situation) -> Decision:
        if isinstance(self.method, Targets):
            return self.method.solve(situation)
        if self.method is not None:
            return situation.paid_for(self.method.solve(situation))
        weights = proportions(self.settings.objective, situation.only(), self.assets)
        weights *= self.rules.total / (self.rules.funded @ weights)
        found = Decision(weights, "formula", 0.0)
        if self.assembled.restrictions or not self.rules.allow(weights):
            found = _nearest(self.assembled, weights, situation)
        return situation.paid_for(found)

    @cached_property
    def _scaled_rules(self) -> Assembled:
        assert self._target is not None
        (least, most), factor = self.rules.budget, self._target.max_leverage
        budget = Budget(lower=min(0.0, factor * least), upper=max(0.0, factor * most))
        rules = Rules(
            [rule for rule in self._constraints if not isinstance(rule, Budget)], self.assets, budget
        )
        cap = RiskCap(VOLATILITY, self._target.target)
        return Assembled(rules, [*self.assembled.restrictions, cap], self.assembled.new_engine)

    def _scaled(self, situation: Situation, target: VolatilityTarget) -> Decision:
        """The mix is chosen as if the holdings filled the budget. Limits on trades wait for the scaling."""
        held, invested = situation.held, 0.0 if situation.held is None else self.rules.funded @ situation.held
        if held is not None and invested > 0.0 < self.rules.total:
            held = held * (self.rules.total / invested)
        mix = self.explained(self._decide, situation._replace(held=held, exempt=True))
        variance = max(mix.weights @ one.forecast.cov() @ mix.weights for one in situation.outlooks)
        factor = min(target.max_leverage, target.target / math.sqrt(variance) if variance > 0.0 else math.inf)
        found, after = Decision(factor * mix.weights, mix.solver, mix.gap), self._scaled_rules
        if self.assembled.restrictions or not after.rules.allow(found.weights):
            near = self.explained(partial(_nearest, after, found.weights), situation, assembled=after)
            found = near._replace(gap=float(np.maximum(near.gap, mix.gap)))
        return situation.paid_for(found)


def _nearest(assembled: Assembled, weights: Array, situation: Situation) -> Decision:
    """By the sum of squared differences."""

    def distance(book: Book) -> Affine:
        return book.assembly.above(Square(book.columns, np.eye(book.n), weights / book.unit), 1.0)

    rates = situation.rates and situation.rates._replace(from_budget=False)
    return assembled.solve("nearest", distance, situation._replace(rates=rates))
