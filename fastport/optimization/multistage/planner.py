"""From trees to a policy. The same code serves a single call and every bar of a backtest."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError, SolverError, UnboundedError
from fastport.core.seeds import fixed_seed
from fastport.forecasts.distributions import Distribution, has_stages
from fastport.modeling.limits import Constraint, ConstraintSet
from fastport.optimization.conflicts import linear_conflict
from fastport.optimization.constraints import Soft, constraint_set
from fastport.optimization.general import BOXES, extremes
from fastport.optimization.mean_risk import BaseOptimizer
from fastport.optimization.multistage.figures import TreeFigures, figures
from fastport.optimization.multistage.forest import Forest, Money, trees_of
from fastport.optimization.multistage.problem import TreeProblem, require_feasible
from fastport.optimization.multistage.specs import Amounts, FinalTrade, OfWealth, SharedThreshold
from fastport.optimization.multistage.variables import Mix, TreeInputs
from fastport.optimization.objectives import MaxUtility, MeanRisk, MinRisk, RiskLevel
from fastport.optimization.routes import tree_route
from fastport.optimization.settings import Settings

NOISE = 1e-7  # less than this is not burned, but left over by an interior-point method
DUST = 1e-9  # a weight this near a bound is on it
MOST_ROUNDS = 40
RANDOM_STARTS = 2
RUINOUS = "Nothing is left to invest today. Give holdings, costs and cash flows as fractions: 0.5 is 50%."


def needs_stages(settings: Settings) -> bool:
    return isinstance(settings.objective, OfWealth) or any(
        "tree" in one.terms() for one in settings.constraints
    )


def is_multistage(forecast: Distribution, settings: Settings) -> bool:
    return has_stages(forecast) or needs_stages(settings)


class Plan(NamedTuple):
    """`weights` are today's. The gap is NaN for a local optimum. `prices` are as a `Decision`'s."""

    money: Money
    weights: Array
    figures: TreeFigures
    solver: str
    gap: float
    target: float | None
    prices: Callable[[], Array] | None
    dynamic_gain: float | None = None


def _in_weights(rule: Constraint) -> Constraint:
    if isinstance(rule, Soft):
        return Soft(_in_weights(rule.rule), rule.price)
    return rule.rule if isinstance(rule, Amounts) else rule


class Planner(BaseOptimizer[Plan]):
    RETURN = "final wealth over the first, less 1"

    def __init__(self, settings: Settings, assets: Assets) -> None:
        self.route, self._last = tree_route(settings), list[TreeProblem]()
        super().__init__(settings, assets)
        self.constraints = constraint_set(settings.constraints, assets, self.budget)
        if settings.costs is not None and set(settings.costs.terms()) <= {"Costs.from_budget"}:
            self.rates = None

    def todays(self) -> ConstraintSet:
        """The limits on today's weights and trades, for which amounts are the same as weights."""
        return constraint_set(list(map(_in_weights, self.settings.constraints)), self.assets, self.budget)

    def inputs(self, forecast: Distribution, held: Array | None, exempt: bool = False) -> TreeInputs:
        if held is None:
            self.require_holdings()
            held = np.zeros(self.assets.count)
        kinds = set(map(type, self.settings.constraints))
        forest, shared = Forest(trees_of(forecast), FinalTrade in kinds, self.rate), SharedThreshold in kinds
        return TreeInputs(self.constraints, held, self.rates, exempt, None, math.inf, forest, shared)

    def solve(self, inputs: TreeInputs) -> Plan:
        return self.aimed(inputs)

    def risk_and_return(self, inputs: TreeInputs, answer: Plan) -> tuple[float, float]:
        return answer.figures[:2]

    def gain(self, inputs: TreeInputs, answer: Plan | Array) -> float:
        if isinstance(answer, Plan):
            return answer.figures.gain
        return figures(self.objective, inputs, self._follow(inputs._replace(rates=None), answer)).gain

    def margin(self, inputs: TreeInputs) -> float:
        return 1e-8 * inputs.forest.unit(0.0)

    def top(self, inputs: TreeInputs, boldest: Plan) -> Plan:
        return boldest._replace(figures=figures(self.objective, inputs, boldest.money), prices=None)

    def range_of_returns(self, inputs: TreeInputs) -> tuple[float, float]:
        safest = self.least_risk(inputs._replace(wanted="policy"))
        return safest.figures.gain, self.greatest_return(inputs._replace(wanted="value")).figures.gain

    def sweep(self, floors: list[float], has_first: bool) -> list[int]:
        """Upwards. The first is solved again under its floor, if it may burn."""
        return list(range(has_first and not self.may_burn(self.objective), len(floors)))

    def judge(self, inputs: TreeInputs, decided: Plan, floor: float | None = None) -> tuple[Plan, bool]:
        """The best that follows today's weights of `decided`, and whether it meets the floor or the cap.

        Where it cannot, it comes as near as it can. A `RiskLevel` stands for the return that was decided on.
        """
        inputs, target = inputs._replace(today=decided.weights), floor
        if floor is None:
            by_level = isinstance(self.given, RiskLevel) and self.given.level
            target = decided.figures.gain if by_level else self.target(inputs)
        if target is not None and isinstance(self.objective, MinRisk):
            boldest = self.greatest_return(inputs)
            met = boldest.figures.gain >= target - NOISE * inputs.forest.unit(0.0)
            return self.up_to(inputs, target, boldest), met
        if target is not None:
            safest, noise = self.least_risk(inputs), NOISE * abs(target)
            if safest.figures.risk >= target - noise:
                return self.top(inputs, safest), safest.figures.risk <= target + noise
        return self.at(inputs, target), True

    def best(self, inputs: TreeInputs, objective: MeanRisk) -> Plan:
        if self.route != "fixed_mix" or inputs.wanted == "range":
            return self._dynamic(inputs, objective)
        inputs = inputs._replace(wanted="policy")
        if inputs.today is not None:
            return self._mixed(inputs, objective, inputs.today)
        dynamic, found = self._dynamic(inputs, objective), []
        for start in self._starts(inputs, dynamic):
            try:
                found.append(self._mixed(inputs, objective, start))
            except (InfeasibleError, SolverError) as error:
                failure = error
        if not found:
            raise type(failure)(f"No fixed mix was found, though a dynamic policy exists. {failure}")
        sign = -1.0 if isinstance(objective, MinRisk) else 1.0
        plan = max(found, key=lambda one: sign * one.figures.value)
        return plan._replace(dynamic_gain=sign * (dynamic.figures.value - plan.figures.value))

    def _starts(self, inputs: TreeInputs, dynamic: Plan) -> list[Array]:
        traders, constraints, money = inputs.forest.traders, inputs.constraints, dynamic.money
        masses = inputs.forest.masses[traders]
        mean = masses @ money.holdings[traders] / (masses @ money.after[traders])
        generator = np.random.default_rng(fixed_seed(self.settings.seed))
        drawn = generator.dirichlet(np.full(len(mean), 0.3), RANDOM_STARTS)
        return [dynamic.weights, mean, constraints.even * constraints.unit, *drawn]

    def may_burn(self, objective: MeanRisk) -> bool:
        """Whether it may gain from having less to invest today."""
        spread = isinstance(objective, MinRisk | MaxUtility) and objective.risk.shift_effect() == "ignored"
        return spread and self.rates is not None

    def _dynamic(self, inputs: TreeInputs, objective: MeanRisk) -> Plan:
        """A goal that would burn today's wealth gets no say in the costs, which are then found by rounds."""
        plan, wary, floor = None, self.may_burn(objective), inputs.target
        if not (wary and isinstance(objective, MinRisk) and floor is None):
            plan = self._boxed(inputs, objective)
            if not (wary and plan.money.burned[0]):
                return plan
        inputs, traders = inputs._replace(wanted="policy", target=None), inputs.forest.traders
        paid, last = np.zeros(len(traders)), math.inf
        for _ in range(MOST_ROUNDS):
            blind = self._boxed(inputs._replace(paid=paid), objective)
            paid, before = blind.money.costs[traders], paid
            change = float(np.abs(paid - before).max())
            if not 1e-9 < change < 0.7 * last:  # among equal optima, the costs never settle
                break
            last = change
        if plan is not None and floor is not None and blind.figures.gain < floor:
            return plan
        return blind._replace(gap=math.nan, prices=None)

    def _mixed(self, inputs: TreeInputs, objective: MeanRisk, weights: Array) -> Plan:
        """Convex programs in turn, each with holdings that are linear in the mix near the last one."""
        traders, radius, last = inputs.forest.traders, float(BOXES[0]), math.inf
        money, blind = self._follow(inputs, weights), self.may_burn(objective)
        for _ in range(MOST_ROUNDS):
            paid, mix = money.costs[traders] if blind else None, Mix(weights, money.after[traders], radius)
            plan = self._boxed(inputs._replace(paid=paid, mix=mix), objective)
            step, weights, money = float(np.abs(plan.weights - weights).max()), plan.weights, plan.money
            if step <= 1e-7:
                break
            radius, last = 0.5 * step if step > 0.7 * last else radius, step
        else:
            raise SolverError("The search for a fixed mix did not settle. Give tighter Bounds.")
        return plan._replace(gap=math.nan, prices=None)

    def _boxed(self, inputs: TreeInputs, objective: MeanRisk) -> Plan:
        """Where the constraints leave holdings unlimited, widen a box until the answer is clear of it."""
        last = None
        for box in BOXES[:2] if inputs.constraints.furthest == math.inf else [math.inf]:
            plan = self._convex(inputs._replace(box=box), objective)
            sizes = np.abs(plan.money.holdings[inputs.forest.traders]).max(axis=1)
            if sizes.max() < 0.99 * box:
                return plan
            if last and abs(plan.figures.value - last.figures.value) < 1e-6 * self._last[0].lowering.scale:
                return last  # one of many optima
            last = plan
        node = int(inputs.forest.traders[sizes.argmax()])
        raise UnboundedError(
            f"{objective!r} improves without end, by ever larger positions at {inputs.forest.name(node)} "
            f"({extremes(plan.money.holdings[node], self.assets)}). Give finite Bounds, or more branches."
        )

    def problem(self, inputs: TreeInputs, objective: MeanRisk) -> TreeProblem:
        """The last one, if it can serve."""
        if not (self._last and self._last[0].update(objective, inputs)):
            self._last.clear()  # to free its factors first
            self._last.append(TreeProblem(objective, inputs, self.settings.solver))
        return self._last[0]

    def _convex(self, inputs: TreeInputs, objective: MeanRisk) -> Plan:
        problem = self.problem(inputs, objective)
        found, portfolio = problem.solve(partial(self._explain, inputs, objective)), problem.portfolio
        wealth, holdings = portfolio.wealth.at(found.x), portfolio.weights.at(found.x)
        poor, burned = (np.abs(wealth) < NOISE)[:, None], portfolio.burned(found.x)
        weights = holdings / np.where(poor, np.inf, wealth[:, None])
        if portfolio.mix is not None:
            weights, poor[:], burned[:] = portfolio.mix.at(found.x), False, 0.0
        weights, burned[burned < NOISE] = _tidied(inputs.constraints, weights), 0.0
        weights[0] = weights[0] if inputs.today is None else inputs.today
        money = self._follow(inputs, weights, holdings * poor, burned)
        if not money.after[0] > NOISE and not (money.burned[0] and self.may_burn(objective)):
            raise InfeasibleError(RUINOUS)
        own = figures(objective, inputs, money)
        prices = problem.prices(found, own.risk)
        return Plan(money, weights[0], own, found.solver, found.gap, inputs.target, prices)

    def _follow(
        self, inputs: TreeInputs, weights: Array, fixed: Array | float = 0.0, burned: Array | float = 0.0
    ) -> Money:
        shape = len(inputs.forest.traders), self.assets.count
        policy = np.broadcast_to(weights, shape), np.broadcast_to(fixed, shape), np.zeros(shape[0]) + burned
        return inputs.forest.follow(inputs.held, inputs.rates, inputs.constraints.funded, *policy)

    def _explain(self, inputs: TreeInputs, objective: MeanRisk) -> None:
        """Raise if no policy keeps the constraints and the objective's own floor or cap."""
        if conflict := linear_conflict(inputs.constraints):
            raise conflict
        free = inputs._replace(wanted="range", paid=None, mix=None)
        if inputs.target is not None and (reason := self.out_of_reach(free, inputs.target)):
            raise reason
        require_feasible(objective, inputs)


def _tidied(constraints: ConstraintSet, weights: Array) -> Array:
    """With what is nearly on a bound put on it, and the budget made up from the weight with most room."""
    weights = np.clip(weights, constraints.lower, constraints.upper)
    for level in (constraints.lower, constraints.upper, 0.0):
        np.copyto(weights, level, where=np.abs(weights - level) < DUST)
    sums = weights @ constraints.funded
    wanting = np.clip(sums, *constraints.budget) - sums
    room = np.minimum(weights - constraints.lower, constraints.upper - weights)
    room = np.minimum(room, np.abs(weights)) * constraints.funded
    rows, roomiest = np.arange(len(weights)), room.argmax(axis=1)
    weights[rows, roomiest] += np.where(np.abs(wanting) < room[rows, roomiest], wanting, 0.0)
    return weights
