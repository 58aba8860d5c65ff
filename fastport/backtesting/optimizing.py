"""A `Strategy`'s decisions: around the assets that cannot be traded, and within limits that can be met."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from time import perf_counter

import numpy as np

from fastport.backtesting.interfaces import OptimizingStrategy
from fastport.core.assets import Assets, Subset
from fastport.core.checks import Array, listed
from fastport.core.errors import FastportError, InfeasibleError, SolverError
from fastport.forecasts.distributions import Distribution, Multistage, Rivals, has_stages
from fastport.models.model import Schedule
from fastport.models.outside import as_model
from fastport.optimization.assembled import Assembled
from fastport.optimization.budgets import Budgeting
from fastport.optimization.direct import LeastRisk
from fastport.optimization.easing import Constraints, Easing, Untradable, eased, nearest_smoothed
from fastport.optimization.inputs import Decision, DecisionInputs
from fastport.optimization.multistage.planner import Planner
from fastport.optimization.multistage.terms import Terms, needs_stages
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.restrictions import Restriction
from fastport.optimization.rules import Rules
from fastport.risk.estimator import Diagnostics
from fastport.solvers.diagnosis import conflict
from fastport.solvers.engine import Engine

Held = Callable[[], Array]
Solve = Callable[[Rules, Sequence[Restriction]], Decision]


class Log:
    """What all the deciders of a run have met."""

    def __init__(self) -> None:
        self.forecast_time, self.diagnostics = 0.0, Diagnostics()
        self.solvers: Counter[str] = Counter()
        self.routes: Counter[str] = Counter()
        self.gap: float | None = None
        self.budget_miss: float | None = None

    def solved(self, solver: str, gap: float, route: str) -> None:
        self.solvers[solver] += 1
        self.routes[route] += 1
        if solver != "formula" and gap >= (self.gap or 0.0):  # which a local optimum's NaN is not
            self.gap = gap


class StrategyRun:
    """A strategy on all the `assets` of a run. `stops` is whether a decision that fails ends the run.

    `solved` is true for each asset that has been part of a decision that did not fail. A strategy that
    reads its holdings is `in_cash` until its first purchase.
    """

    def __init__(self, strategy: OptimizingStrategy, assets: Assets, stops: bool) -> None:
        self.strategy, self.settings, self.stops = strategy, strategy.settings(), stops
        self.unused: Optimizer | None = None  # on all the assets, until a decision takes it
        if needs_stages(self.settings):
            self.constraints = Constraints.of(*Terms(self.settings, assets).today())
        else:
            self.unused = Optimizer(self.settings, assets)
            self.constraints = Constraints.of(self.unused.final.rules, self.unused.final.restrictions)
        on_trades = any(rule.on_trades for rule in self.constraints.restrictions)
        self.reads_holdings = on_trades or self.settings.costs is not None
        self.engine = partial(Engine, "auto", self.settings.seed, self.settings.time_limit)
        self.solved, self.in_cash = np.zeros(assets.count, bool), self.reads_holdings

    def within_reach(self, constraints: Constraints) -> Constraints:
        """With the limits on holdings eased, as far as their own assets need."""
        rules = constraints.rules
        return eased(constraints.around(None, rules), _without_forecast(rules, None, True), self.engine)[0]


def _without_forecast(rules: Rules, held: Array | None, exempt: bool) -> DecisionInputs:
    return DecisionInputs([], held, None, 0.0, rules.funded, exempt, 0)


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
        if self._optimizer is None:
            self._constraints = Constraints.of(*self._planner.terms.today())
        else:
            self._constraints = Constraints.of(
                self._optimizer.final.rules, self._optimizer.final.restrictions
            )
        self._tracker = as_model(run.strategy.model).tracker(schedule)
        self.diagnostics = self._tracker.diagnostics
        self._shortcut: LeastRisk | None = None
        self._always_eased: tuple[Easing, ...] = ()
        self._last: Constraints | None = None  # of the last decision, unless they were the usual ones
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
        return not run.solved.any() and all(run.within_reach(one).eased for one in both)

    def _ease_for_absent_assets(self, optimizer: Optimizer) -> None:
        """Once, so that each decision can start from the last."""
        rules = optimizer.rules
        if conflict(rules.limits(self._assets.count)) is not None and not self._conflict_is_the_users:
            within = self._run.within_reach(Constraints.of(rules, optimizer.assembled.restrictions))
            self._optimizer = optimizer.under(within.rules, within.restrictions)
            self._always_eased = within.eased

    def __call__(self, row: int, holdings: Held, untradable: Untradable | None) -> Array:
        started, log = perf_counter(), self._log
        forecast = self._tracker.forecast(row)
        log.forecast_time += perf_counter() - started
        self.eased, self._last = self._always_eased, None
        if self._shortcut is not None and untradable is None and type(forecast) not in (Multistage, Rivals):
            try:
                weights, solver, gap = self._shortcut.solve_for(forecast, self._shift(row))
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
            inputs = _without_forecast(self._constraints.rules, held, self.exempt)
        else:
            past = (
                None
                if run.settings.uncertainty is None
                else schedule.returns.values(schedule.start(row), row)
            )
            inputs = optimizer.inputs(forecast, held, self.exempt, self._shift(row), past)
        decision = self._decided(optimizer, forecast, inputs, untradable)
        log.solved(decision.solver, decision.gap, decision.route)
        if optimizer is not None:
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
            return _planned(self._planner, forecast, inputs)
        decision = optimizer.solve(inputs)
        self._shortcut = optimizer.shortcut(inputs)
        return decision

    def _review(self, optimizer: Optimizer, inputs: DecisionInputs, decision: Decision, row: int) -> None:
        log = self._log
        if decision.solver == "local":
            diagnostics = inputs.figures(optimizer.settings.objective.measure, decision).diagnostics
            log.diagnostics.add(
                diagnostics, lambda _: f"the optimal portfolio at {self._schedule.returns.where(row - 1)}"
            )
        if isinstance(optimizer.method, Budgeting):
            log.budget_miss = max(log.budget_miss or 0.0, optimizer.method.miss(inputs, decision))

    def _decided(
        self,
        optimizer: Optimizer | None,
        forecast: Distribution,
        inputs: DecisionInputs,
        untradable: Untradable | None,
    ) -> Decision:
        failure = None
        if untradable is None or not (untradable.held[untradable.fixed].any() or untradable.beside.any()):
            try:
                decision = self._freely(optimizer, forecast, inputs)
                if untradable is None or not decision.weights[untradable.fixed].any():
                    return decision
            except (InfeasibleError, SolverError) as error:
                failure = error
        given = self._constraints.around(untradable, self._run.constraints.rules)
        self._last = given = given if optimizer else given.only(lambda rule: not rule.on_risk)
        if untradable is not None and untradable.fixed.all():
            self.eased = given.all_eased()
            return Decision(untradable.held.copy(), "formula", 0.0, route="formula")
        solve: Solve = partial(self._planned_under, forecast, inputs)
        solve = solve if optimizer is None else optimizer.variants(inputs)
        if untradable is not None:
            with suppress(FastportError):
                return solve(given.rules, given.restrictions)
        within = eased(given, inputs, self._run.engine)[0]
        if within.eased and self._is_the_users(within, inputs, untradable):
            if failure is None:  # this raises it, in the user's terms
                self._freely(optimizer, forecast, inputs._replace(exempt=True))
            raise failure or InfeasibleError("The limits miss each other by very little. Loosen them.")
        self._last, self.eased = within, within.eased
        if within.eased:
            with suppress(FastportError):
                return solve(within.rules, within.restrictions)
        unhindered = None
        if untradable is not None or within.eased:
            try:
                unhindered = self._freely(optimizer, forecast, inputs._replace(exempt=True))
            except (InfeasibleError, SolverError) as error:
                failure = error
        found = self._closest(optimizer, given, inputs, unhindered)
        if found is None:
            assert failure is not None
            raise self._with_absent_assets(failure)
        return found

    def _planned_under(
        self,
        forecast: Distribution,
        inputs: DecisionInputs,
        rules: Rules,
        restrictions: Sequence[Restriction],
    ) -> Decision:
        return _planned(self._planner.under(rules, restrictions), forecast, inputs)

    def _is_the_users(
        self, within: Constraints, inputs: DecisionInputs, untradable: Untradable | None
    ) -> bool:
        """Whether what had to be eased is a conflict among the rules themselves."""
        if not all(one.rule.on_trades for one in within.eased):
            return self._conflict_is_the_users
        assert inputs.held is not None
        on_holdings = self._constraints.only(lambda rule: not rule.on_trades)
        return untradable is None and on_holdings.allow(inputs.held, inputs.held)

    def _closest(
        self,
        optimizer: Optimizer | None,
        given: Constraints,
        inputs: DecisionInputs,
        unhindered: Decision | None,
    ) -> Decision | None:
        """What misses the limits on risk, and the objective's own, by the least. None if the decision fails.

        Halts and forced sales are the cause if there is an `unhindered` answer. An absent asset has no
        forecast that could show it to be, so it counts as the cause only if the run would stop; and for the
        objective's target, only if it has left.
        """
        run, engine = self._run, self._run.engine
        absent = run.stops and isinstance(self._assets, Subset)
        if unhindered is None and not absent:
            return None
        if optimizer is not None and (unhindered is not None or np.delete(run.solved, self._kept).any()):
            own = optimizer.target(inputs)
            given = given._replace(restrictions=[*given.restrictions, *own], sources=[*given.sources, *own])
        try:
            within, found = eased(given, inputs, engine, risks=True)
        except SolverError:
            within, found = eased(given.only(lambda rule: not rule.on_risk), inputs, engine)
        self._last, self.eased = within, within.eased
        if any(one.rule.on_risk for one in within.eased):
            return found
        if unhindered is None:
            return None
        with suppress(FastportError):
            if not any(rule.needs_integers for rule in within.restrictions):
                found = Assembled(within.rules, within.restrictions, engine).nearest(
                    unhindered.weights, inputs
                )
        return found

    def _with_absent_assets(self, failure: FastportError) -> FastportError:
        if isinstance(assets := self._assets, Subset) and isinstance(failure, InfeasibleError):
            names = [assets.whole.name(int(j)) for j in np.delete(np.arange(assets.whole.count), assets.kept)]
            failure.args = (f"{failure} On that date {listed(names)} cannot be chosen, for want of prices.",)
        return failure

    def smoothed(self, mean: Array, latest: Array, held: Array) -> Array:
        """The nearest to a `mean` of targets that keeps the last decision's linear limits, from `held`."""
        given = self._last or self._smoothing_constraints
        given = given.only(
            lambda rule: not (rule.on_risk or rule.needs_integers or (rule.on_trades and self.exempt))
        )
        inputs = _without_forecast(given.rules, held, self.exempt)
        weights, more = nearest_smoothed(given._replace(eased=()), mean, latest, inputs, self._run.engine)
        self.eased += more
        return weights

    @cached_property
    def _smoothing_constraints(self) -> Constraints:
        return self._run.within_reach(self._constraints)


def _planned(planner: Planner, forecast: Distribution, inputs: DecisionInputs) -> Decision:
    plan = planner.decide(planner.case(forecast, inputs.held, inputs.exempt))
    return Decision(plan.weights, plan.solver, plan.gap, route=planner.terms.route)
