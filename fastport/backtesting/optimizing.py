"""A `Strategy`'s decisions: around the assets that cannot be traded, and within limits that can be met."""

from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from time import perf_counter

import numpy as np

from fastport.backtesting.interfaces import OptimizingStrategy
from fastport.core.assets import Assets, Subset
from fastport.core.checks import Array, listed
from fastport.core.errors import FastportError, InfeasibleError, SolverError
from fastport.forecasts.distributions import Distribution, Multistage, Rivals, has_stages
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import ConstraintSet, Limit
from fastport.models.model import Schedule
from fastport.models.outside import as_model
from fastport.optimization.budgets import budget_miss
from fastport.optimization.conflicts import excess_of
from fastport.optimization.decision import Decision, figures
from fastport.optimization.direct import LeastRisk
from fastport.optimization.easing import (
    Eased,
    Easing,
    Untradable,
    all_eased,
    allows,
    around,
    eased,
    nearest_smoothed,
)
from fastport.optimization.multistage.figures import values_on_tree
from fastport.optimization.multistage.planner import Planner, needs_stages
from fastport.optimization.objectives import RiskBudget
from fastport.optimization.optimizer import NARROWLY, Optimizer
from fastport.optimization.projection import Projection
from fastport.risk.estimator import Diagnostics
from fastport.solvers.diagnosis import conflict

Held = Callable[[], Array]


class Log:
    """What all the deciders of a run have met."""

    def __init__(self) -> None:
        self.forecast_time, self.diagnostics = 0.0, Diagnostics()
        self._counts: dict[tuple[str, str], int] = defaultdict(int)
        self.gap: float | None = None
        self.budget_miss: float | None = None

    def solved(self, solver: str, gap: float, route: str) -> None:
        self._counts[solver, route] += 1
        if solver != "formula" and gap >= (self.gap or 0.0):  # which a local optimum's NaN is not
            self.gap = gap

    def counts(self) -> tuple[dict[str, int], dict[str, int]]:
        """Of the decisions by solver, and by route."""
        solvers, routes = Counter[str](), Counter[str]()
        for (solver, route), count in self._counts.items():
            solvers[solver] += count
            routes[route] += count
        return dict(solvers), dict(routes)


class StrategyRun:
    """A strategy on all the `assets` of a run. `stops` is whether a decision that fails ends the run.

    `solved` is true for each asset that has been part of a decision that did not fail. A strategy that
    reads its holdings is `in_cash` until its first purchase.
    """

    def __init__(self, strategy: OptimizingStrategy, assets: Assets, stops: bool) -> None:
        self.strategy, self.settings, self.stops = strategy, strategy.settings(), stops
        self.unused: Optimizer | None = None  # on all the assets, until a decision takes it
        if needs_stages(self.settings):
            self.constraints = Planner(self.settings, assets).todays()
        else:
            self.unused = Optimizer(self.settings, assets)
            self.constraints = self.unused.constraints
        on_trades = any(limit.on == "trades" for limit in self.constraints.limits)
        self.reads_holdings = on_trades or self.settings.costs is not None
        self.solved, self.in_cash = np.zeros(assets.count, bool), self.reads_holdings

    def within_reach(self, constraints: ConstraintSet) -> Eased:
        """With the limits on holdings eased, as far as their own assets need."""
        return eased(DecisionInputs((), constraints, exempt=True), self.settings)


class Optimizing:
    """On one choice of assets. `eased` and `exempt` are those of the last decision.

    A first purchase is `exempt` from the limits on trades.
    """

    def __init__(self, run: StrategyRun, schedule: Schedule, log: Log) -> None:
        self._run, self._schedule, self._log, self._row = run, schedule, log, schedule.window
        self._assets = assets = schedule.returns.assets
        self._kept = assets.kept if isinstance(assets, Subset) else np.arange(assets.count)
        self._optimizer = None if isinstance(assets, Subset) else run.unused
        if self._optimizer is None and not needs_stages(run.settings):
            self._optimizer = Optimizer(run.settings, assets)
        self._constraints = self._planner.todays() if self._optimizer is None else self._optimizer.constraints
        self._soft_risks = [one for one in self._constraints.limits if one.price and one.on == "risk"]
        self._tracker = as_model(run.strategy.model).tracker(schedule)
        self.diagnostics = self._tracker.diagnostics
        self._shortcut: LeastRisk | None = None
        self._breached: Callable[[Limit], float]  # by how much the last plan passes a cap
        self._always_eased: tuple[Easing, ...] = ()
        self._last: ConstraintSet | None = None  # of the last decision, unless they were the usual ones
        self.eased: tuple[Easing, ...] = ()
        self.exempt = self._begun = False
        if self._optimizer is not None and isinstance(assets, Subset) and run.settings.constraints:
            self._ease_for_absent_assets(self._optimizer)

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self._run.settings, self._assets)

    @cached_property
    def _conflict_is_the_users(self) -> bool:
        """Whether the limits on holdings have never been within reach: here, earlier, or with every asset."""
        run = self._run
        both = self._constraints, run.constraints
        return not run.solved.any() and all(run.within_reach(one).easings for one in both)

    def _ease_for_absent_assets(self, optimizer: Optimizer) -> None:
        """Once, so that each decision can start from the last."""
        if conflict(optimizer.mix.polyhedron(self._assets.count)) and not self._conflict_is_the_users:
            within, self._always_eased, _ = self._run.within_reach(optimizer.mix)
            optimizer.ease(within)

    def __call__(self, row: int, holdings: Held, untradable: Untradable | None) -> Array:
        started, log = perf_counter(), self._log
        forecast = self._tracker.forecast(row)
        log.forecast_time += perf_counter() - started
        self.eased, self._last = self._always_eased, None
        if self._shortcut is not None and untradable is None and type(forecast) not in (Multistage, Rivals):
            try:
                weights, solver, gap = self._shortcut.slide(forecast, self._shift(row))
            except FastportError:
                pass  # the long way gives the reason
            else:
                log.solved(solver, gap, "direct")
                return weights
        run, optimizer, schedule = self._run, self._optimizer, self._schedule
        if isinstance(forecast, Multistage | Rivals) and has_stages(forecast):
            optimizer = None
        held, run.unused = holdings() if run.reads_holdings or optimizer is None else None, None
        self.exempt = run.in_cash = run.in_cash and held is not None and not held.any()
        if optimizer is None:
            inputs = DecisionInputs((), self._constraints, held, exempt=self.exempt)
        else:
            past = (
                None
                if run.settings.uncertainty is None
                else schedule.returns.values(schedule.start(row), row)
            )
            inputs = optimizer.inputs(forecast, held, self.exempt, self._shift(row), past)
        decision = self._decided(optimizer, forecast, inputs, untradable)
        if self._last is not None:  # the solvers may now be set for other ends
            self._shortcut = None
        log.solved(decision.solver, decision.gap, decision.route)
        self._review(optimizer, inputs, decision, row)
        run.in_cash = self.exempt and not decision.weights.any()
        if not self._begun:
            run.solved[self._kept] = self._begun = True
        return decision.weights

    def _shift(self, row: int) -> int:
        """The rows that have left the window since the last decision."""
        shift, self._row = row - self._row, row
        return 0 if self._schedule.expanding else shift

    def _freely(
        self, optimizer: Optimizer | None, forecast: Distribution, inputs: DecisionInputs
    ) -> Decision:
        """As if every asset could be traded. Errors are in the user's terms."""
        if optimizer is None:
            return self._planned(forecast, inputs, False)
        decision = optimizer.solve(inputs)
        self._shortcut = optimizer.shortcut()
        return decision

    def _planned(self, forecast: Distribution, inputs: DecisionInputs, everywhere: bool = True) -> Decision:
        """If `everywhere`, the inputs' constraints hold at every node, in place of the planner's own."""
        planner = self._planner
        on_tree = planner.inputs(forecast, inputs.held, inputs.exempt)._replace(wanted="weights")
        plan = planner.solve(
            on_tree := on_tree._replace(constraints=inputs.constraints) if everywhere else on_tree
        )
        self._breached = lambda limit: values_on_tree(limit, on_tree, plan.money)[0].item() - limit.upper
        return Decision(plan.weights, plan.solver, plan.gap, planner.route)

    def _review(
        self, optimizer: Optimizer | None, inputs: DecisionInputs, decision: Decision, row: int
    ) -> None:
        log, objective = self._log, self._run.settings.objective
        for limit in self._soft_risks if optimizer or decision.route == self._planner.route else ():
            amount = excess_of(limit, inputs, decision) if optimizer else self._breached(limit)
            self.eased += (Easing(limit, amount),) * (amount > 1e-6 * abs(limit.upper))
        if decision.solver == "local":
            diagnostics = figures(inputs, objective.measure, decision).diagnostics
            log.diagnostics.add(
                diagnostics, lambda _: f"the optimal portfolio at {self._schedule.returns.where(row - 1)}"
            )
        if isinstance(objective, RiskBudget):
            log.budget_miss = max(log.budget_miss or 0.0, budget_miss(objective, inputs, decision))

    def _decided(
        self,
        optimizer: Optimizer | None,
        forecast: Distribution,
        inputs: DecisionInputs,
        untradable: Untradable | None,
    ) -> Decision:
        failure, run = None, self._run
        if untradable is None or not (untradable.held[untradable.fixed].any() or untradable.beside.any()):
            try:
                decision = self._freely(optimizer, forecast, inputs)
                if untradable is None or not decision.weights[untradable.fixed].any():
                    return decision
            except (InfeasibleError, SolverError) as error:
                failure = error
        self._last = given = (
            self._constraints
            if untradable is None
            else around(self._constraints, untradable, run.constraints)
        )
        if untradable is not None and untradable.fixed.all():
            self.eased = all_eased(given)
            return Decision(untradable.held.copy(), "formula", 0.0, "formula")
        solve = partial(self._planned, forecast) if optimizer is None else optimizer.solver_of(inputs)
        hindered = inputs._replace(constraints=given)
        if untradable is not None:
            with suppress(FastportError):
                return solve(hindered)
        within, easings, _ = eased(hindered, run.settings)
        if easings and self._is_the_users(easings, inputs, untradable):
            if failure is None:  # this raises it, in the user's terms
                self._freely(optimizer, forecast, inputs._replace(exempt=True))
            raise failure or InfeasibleError(NARROWLY)
        self._last, self.eased = within, easings
        if easings:
            with suppress(FastportError):
                return solve(inputs._replace(constraints=within))
        unhindered = None
        if untradable is not None or easings:
            try:
                unhindered = self._freely(optimizer, forecast, inputs._replace(exempt=True))
            except (InfeasibleError, SolverError) as error:
                failure = error
        if (found := self._closest(optimizer, hindered, unhindered)) is None:
            assert failure is not None
            raise self._with_absent_assets(failure)
        return found

    def _is_the_users(
        self, easings: tuple[Easing, ...], inputs: DecisionInputs, untradable: Untradable | None
    ) -> bool:
        """Whether what had to be eased is a conflict among the constraints themselves."""
        if not all(one.limit.on == "trades" for one in easings):
            return self._conflict_is_the_users
        assert inputs.held is not None
        on_holdings = self._constraints.without(lambda limit: limit.on == "trades")
        return untradable is None and allows(on_holdings, inputs.held, inputs.held)

    def _closest(
        self, optimizer: Optimizer | None, inputs: DecisionInputs, unhindered: Decision | None
    ) -> Decision | None:
        """What misses the limits on risk, and the objective's own, by the least. None if the decision fails.

        Halts and forced sales are the cause if there is an `unhindered` answer. An absent asset has no
        forecast that could show it to be, so it counts as the cause only if the run would stop; and for the
        objective's target, only if it has left.
        """
        run, given = self._run, inputs.constraints
        if unhindered is None and not (run.stops and isinstance(self._assets, Subset)):
            return None
        if optimizer is None:
            given = given.without(lambda limit: limit.on == "risk")
        elif (unhindered or np.delete(run.solved, self._kept).any()) and (own := optimizer.own_limit(inputs)):
            given = given.including(own)
        try:
            within, self.eased, found = eased(inputs._replace(constraints=given), run.settings, risks=True)
        except SolverError:
            given = given.without(lambda limit: limit.on == "risk")
            within, self.eased, found = eased(inputs._replace(constraints=given), run.settings)
        self._last = within
        if any(one.limit.on == "risk" for one in self.eased):
            return found
        if unhindered is None:
            return None
        with suppress(FastportError):
            if "whole numbers" not in within.terms:
                projection = Projection(run.settings.with_solver("auto"))
                found = projection.of(unhindered.weights, inputs._replace(constraints=within))
        return found

    def _with_absent_assets(self, failure: FastportError) -> FastportError:
        if isinstance(assets := self._assets, Subset) and isinstance(failure, InfeasibleError):
            names = [assets.whole.name(int(j)) for j in np.delete(np.arange(assets.whole.count), assets.kept)]
            failure.args = (f"{failure} On that date {listed(names)} cannot be chosen, for want of prices.",)
        return failure

    def smoothed(self, mean: Array, latest: Array, held: Array) -> Array:
        """The nearest to a `mean` of targets that keeps the last decision's linear limits, from `held`."""
        given = (self._last or self._smoothing_constraints).without(
            lambda one: (
                one.on == "risk"
                or "whole numbers" in one.source.terms()
                or (one.on == "trades" and self.exempt)
            )
        )
        weights, more = nearest_smoothed(mean, latest, DecisionInputs((), given, held), self._run.settings)
        self.eased += more
        return weights

    @cached_property
    def _smoothing_constraints(self) -> ConstraintSet:
        return self._run.within_reach(self._constraints).constraints
