"""From trees to a policy. The same code serves a single call and every bar of a backtest."""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import DataError, InfeasibleError, SolverError, UnboundedError
from fastport.core.seeds import fixed_seed
from fastport.forecasts.distributions import Distribution
from fastport.optimization.assembled import BOXES, extremes
from fastport.optimization.conflicts import linear_conflict
from fastport.optimization.multistage.accounts import Accounts, Case, Mix
from fastport.optimization.multistage.conflicts import require_feasible
from fastport.optimization.multistage.forest import Forest, Money, trees_of
from fastport.optimization.multistage.goals import Figures, figures
from fastport.optimization.multistage.problem import Problem
from fastport.optimization.multistage.terms import Terms
from fastport.optimization.objectives import (
    BenchmarkReturn,
    MaxReturn,
    MaxUtility,
    MinRisk,
    Objective,
    RiskLevel,
)
from fastport.optimization.restrictions import Restriction
from fastport.optimization.rules import Rules
from fastport.optimization.settings import Settings

NOISE = 1e-7  # less than this is not burned, but left over by an interior-point method
DUST = 1e-9  # a weight this near a bound is on it
TOP = 1e-8  # a floor this near the greatest return may leave no room to search
MOST_ROUNDS = 40
RANDOM_STARTS = 2
RUINOUS = "Nothing is left to invest today. Give holdings, costs and cash flows as fractions: 0.5 is 50%."


class Plan(NamedTuple):
    """`weights` are today's. The gap is NaN for a local optimum."""

    money: Money
    weights: Array
    figures: Figures
    solver: str
    gap: float
    dynamic_gain: float | None = None


class Planner:
    def __init__(self, settings: Settings, assets: Assets) -> None:
        self.terms = Terms(settings, assets)
        self._greatest = MaxReturn(settings.objective.measure)

    def under(self, rules: Rules, restrictions: Sequence[Restriction]) -> "Planner":
        """With these, at every node, in place of all that `Terms.today` gives."""
        other = copy(self)
        other.terms = terms = copy(self.terms)
        terms.rules, terms.limits = rules, [(rule, False) for rule in restrictions]
        return other

    def case(self, forecast: Distribution, held: Array | None, exempt: bool = False) -> Case:
        terms = self.terms
        if held is None and terms.on_trades:
            raise DataError(
                f"{terms.on_trades[0]!r} limits trades, so it needs holdings=. Pass the weights held now."
            )
        forest = Forest(trees_of(forecast), terms.final_trade, terms.rate)
        return Case(forest, np.zeros(terms.assets.count) if held is None else held, [], exempt)

    def _floor(self, case: Case) -> float | RiskLevel | None:
        floor = getattr(self.terms.objective, "min_return", None)
        if not isinstance(floor, BenchmarkReturn):
            return floor
        mix = self.terms.assets.benchmark(floor.weights, "BenchmarkReturn's weights")
        return figures(self._greatest, case.forest, self._follow(case, mix, costly=False), False).gain

    def solve(self, case: Case) -> Plan:
        objective, floor = self.terms.objective, self._floor(case)
        if not isinstance(floor, RiskLevel):
            return self.best(case, objective, floor)
        if not floor.level:
            return self.best(case, objective)
        if floor.level < 1.0:
            least = self.best(case._replace(wanted="policy"), objective).figures.gain
            most = self.best(case._replace(wanted="value"), self._greatest).figures.gain
            if (floor := least + floor.level * (most - least)) < most - TOP * case.forest.unit(0.0):
                return self.best(case, objective, floor)
        return self.boldest(case)

    def decide(self, case: Case) -> Plan:
        """As `solve`, for a caller who takes only today's weights."""
        return self.solve(case._replace(wanted="weights"))

    def judge(self, case: Case, decided: Plan, floor: float | None = None) -> tuple[Plan, bool]:
        """The best that follows today's weights of `decided`, and whether it meets the floor or the cap.

        Where it cannot, it comes as near as it can. A `RiskLevel` stands for the return that was decided on.
        """
        case, objective = case._replace(today=decided.weights), self.terms.objective
        own = self._floor(case)
        if floor is None:
            floor = (decided.figures.gain if own.level else None) if isinstance(own, RiskLevel) else own
        if floor is not None:
            boldest = self.boldest(case)
            return self.up_to(case, floor, boldest), boldest.figures.gain >= floor - NOISE * case.forest.unit(
                0.0
            )
        if (cap := getattr(objective, "max_risk", None)) is not None:
            safest = self.best(case, MinRisk(objective.measure))
            if safest.figures.risk >= cap - NOISE * abs(cap):
                plan = safest._replace(figures=self._figures(case, objective, safest.money))
                return plan, safest.figures.risk <= cap + NOISE * abs(cap)
        return self.best(case, objective), True

    def frontier(self, case: Case, floors: list[float] | None, count: int) -> list[tuple[float, Plan]]:
        """Each floor with its plan. Without `floors` they are evenly spaced."""
        objective = self.terms.objective
        if floors is not None:
            return [(floor, self.best(case, objective, floor)) for floor in floors]
        safest, boldest = self.best(case, objective), self.boldest(case)
        least, *floors = np.linspace(safest.figures.gain, boldest.figures.gain, count).tolist()
        first = self.up_to(case, least, boldest) if self._likes_less(objective) else safest  # which may burn
        return [(least, first), *((floor, self.up_to(case, floor, boldest)) for floor in floors)]

    def boldest(self, case: Case) -> Plan:
        plan = self.best(case, self._greatest)
        return plan._replace(figures=self._figures(case, self.terms.objective, plan.money))

    def up_to(self, case: Case, floor: float, boldest: Plan) -> Plan:
        """The least risk at a floor that `boldest` reaches."""
        if floor < boldest.figures.gain - TOP * case.forest.unit(0.0):
            return self.best(case, self.terms.objective, floor)
        return boldest

    def best(self, case: Case, objective: Objective, floor: float | None = None) -> Plan:
        if not self.terms.fixed_mix:
            return self._dynamic(case, objective, floor)
        case = case._replace(wanted="policy")
        if case.today is not None:
            return self._mixed(case, objective, floor, case.today)
        dynamic, found = self._dynamic(case, objective, floor), []
        for start in self._starts(case, dynamic):
            try:
                found.append(self._mixed(case, objective, floor, start))
            except (InfeasibleError, SolverError) as error:
                failure = error
        if not found:
            raise type(failure)(f"No fixed mix was found, though a dynamic policy exists. {failure}")
        sign = -1.0 if isinstance(objective, MinRisk) else 1.0
        plan = max(found, key=lambda one: sign * one.figures.value)
        return plan._replace(dynamic_gain=sign * (dynamic.figures.value - plan.figures.value))

    def _starts(self, case: Case, dynamic: Plan) -> list[Array]:
        forest, rules = case.forest, self.terms.rules
        masses = forest.masses[forest.traders]
        mean = (
            masses @ dynamic.money.holdings[forest.traders] / (masses @ dynamic.money.after[forest.traders])
        )
        generator = np.random.default_rng(fixed_seed(self.terms.settings.seed))
        drawn = generator.dirichlet(np.full(len(mean), 0.3), RANDOM_STARTS)
        return [dynamic.weights, mean, rules.even * rules.unit, *drawn]

    def _likes_less(self, objective: Objective) -> bool:
        """Whether it may gain from having less to invest today."""
        spread = isinstance(objective, MinRisk | MaxUtility) and objective.risk.shift_effect() == "ignored"
        return spread and bool((self.terms.buy + self.terms.sell).any())

    def _dynamic(self, case: Case, objective: Objective, floor: float | None) -> Plan:
        """A goal that would burn today's wealth gets no say in the costs, which are then found by rounds."""
        plan, wary = None, self._likes_less(objective)
        if not (wary and isinstance(objective, MinRisk) and floor is None):
            plan = self._boxed(case, objective, floor)
            if not (wary and plan.money.burned[0]):
                return plan
        case, traders = case._replace(wanted="policy"), case.forest.traders
        paid, last = np.zeros(len(traders)), math.inf
        for _ in range(MOST_ROUNDS):
            blind = self._boxed(case, objective, None, paid)
            paid, before = blind.money.costs[traders], paid
            change = float(np.abs(paid - before).max())
            if not 1e-9 < change < 0.7 * last:  # among equal optima, the costs never settle
                break
            last = change
        if plan is not None and floor is not None and blind.figures.gain < floor:
            return plan
        return blind._replace(gap=math.nan)

    def _mixed(self, case: Case, objective: Objective, floor: float | None, weights: Array) -> Plan:
        """Convex programs in turn, each with holdings that are linear in the mix near the last one."""
        traders, radius, last = case.forest.traders, float(BOXES[0]), math.inf
        money, blind = self._follow(case, weights), self._likes_less(objective)
        for _ in range(MOST_ROUNDS):
            paid = money.costs[traders] if blind else None
            plan = self._boxed(case, objective, floor, paid, Mix(weights, money.after[traders], radius))
            step, weights, money = float(np.abs(plan.weights - weights).max()), plan.weights, plan.money
            if step <= 1e-7:
                break
            radius, last = 0.5 * step if step > 0.7 * last else radius, step
        else:
            raise SolverError("The search for a fixed mix did not settle. Give tighter Bounds.")
        return plan._replace(gap=math.nan)

    def _boxed(
        self,
        case: Case,
        objective: Objective,
        floor: float | None,
        paid: Array | None = None,
        mix: Mix | None = None,
    ) -> Plan:
        """Where the rules leave holdings unlimited, widen a box until the answer is clear of it."""
        for box in BOXES[:2] if self.terms.boundless else [math.inf]:
            plan = self._convex(
                case, self._problem(case, objective, floor, box, paid, mix), floor, mix is not None
            )
            sizes = np.abs(plan.money.holdings[case.forest.traders]).max(axis=1)
            if sizes.max() < 0.99 * box:
                return plan
        node = int(case.forest.traders[sizes.argmax()])
        raise UnboundedError(
            f"{objective!r} improves without end, by ever larger positions at {case.forest.name(node)} "
            f"({extremes(plan.money.holdings[node], self.terms.assets)}). Give finite Bounds, or more "
            "branches."
        )

    def _problem(
        self,
        case: Case,
        objective: Objective,
        floor: float | None,
        box: float,
        paid: Array | None,
        mix: Mix | None,
    ) -> Problem:
        """As much of the last one as still holds."""
        if mix is not None:
            return Problem(Accounts(self.terms, case, box, paid, mix), objective, floor)
        last: Problem | None = case.last.pop() if case.last else None
        if last and last.books.serves(case, box, paid):
            books = last.books
        else:
            books, last = Accounts(self.terms, case, box, paid), None
        if not (last and last.objective is objective and (last.floor is None) == (floor is None)):
            last = None  # to free its factors first
            last = Problem(books, objective, floor)
        last.restate(floor, paid)
        case.last.append(last)
        return last

    def _convex(self, case: Case, problem: Problem, floor: float | None, mixed: bool) -> Plan:
        accounts, objective = problem.accounts, problem.objective
        found = problem.solve(lambda: self._explain(case, accounts, objective, floor), case.wanted)
        wealth, holdings = accounts.wealth.at(found.x), accounts.holdings.at(found.x)
        poor = (np.abs(wealth) < NOISE)[:, None]
        weights = (
            accounts.weights.at(found.x) if mixed else holdings / np.where(poor, np.inf, wealth[:, None])
        )
        weights = (
            self._tidied(weights)
            if case.today is None
            else np.vstack([case.today, self._tidied(weights[1:])])
        )
        burned = np.zeros(len(wealth)) if mixed else accounts.burned(found.x)
        burned[burned < NOISE] = 0.0
        money = self._follow(case, weights, holdings * (poor & (not mixed)), burned)
        if not money.after[0] > NOISE and not (money.burned[0] and self._likes_less(objective)):
            raise InfeasibleError(RUINOUS)
        return Plan(money, weights[0], self._figures(case, objective, money), found.solver, found.gap)

    def _tidied(self, weights: Array) -> Array:
        """With what is nearly on a bound put on it, and the budget made up from the weight with most room."""
        rules = self.terms.rules
        weights = np.clip(weights, rules.lower, rules.upper)
        for level in (rules.lower, rules.upper, 0.0):
            np.copyto(weights, level, where=np.abs(weights - level) < DUST)
        sums = weights @ rules.funded
        wanting = np.clip(sums, *rules.budget) - sums
        room = (
            np.minimum(np.minimum(weights - rules.lower, rules.upper - weights), np.abs(weights))
            * rules.funded
        )
        rows, roomiest = np.arange(len(weights)), room.argmax(axis=1)
        weights[rows, roomiest] += np.where(np.abs(wanting) < room[rows, roomiest], wanting, 0.0)
        return weights

    def _follow(
        self,
        case: Case,
        weights: Array,
        fixed: Array | float = 0.0,
        burned: Array | float = 0.0,
        costly: bool = True,
    ) -> Money:
        terms, shape = self.terms, (len(case.forest.traders), self.terms.assets.count)
        policy = (
            np.broadcast_to(weights, shape),
            np.broadcast_to(fixed, shape),
            np.broadcast_to(burned, shape[0]),
        )
        return case.forest.follow(
            case.held, (terms.buy * costly, terms.sell * costly), terms.rules.funded, *policy
        )

    def _figures(self, case: Case, objective: Objective, money: Money) -> Figures:
        return figures(objective, case.forest, money, self.terms.shared_threshold)

    def _explain(self, case: Case, accounts: Accounts, objective: Objective, floor: float | None) -> None:
        """Raises if nothing meets the rules and the objective's own floor or cap."""
        case, cap = case._replace(last=[], wanted="policy"), getattr(objective, "max_risk", None)
        if conflict := linear_conflict(self.terms.rules):
            raise conflict
        if floor is None and cap is None:
            return require_feasible(accounts)
        safest = self._dynamic(case, MinRisk(objective.measure), None).figures
        try:
            boldest = self._dynamic(case, self._greatest, None).figures
        except UnboundedError:
            boldest = Figures(math.inf, math.inf, math.inf)
        if floor is not None and floor > boldest.gain:
            raise InfeasibleError(
                f"min_return={floor:.6g} is above the greatest expected return that the constraints allow, "
                f"which is {boldest.gain:.6g}. The frontier runs from {safest.gain:.6g} to that. Lower it, "
                "or loosen them. It is final wealth over the first, less 1."
            )
        if cap is not None and cap < safest.risk:
            raise InfeasibleError(
                f"max_risk={cap:.6g} is below the least risk that the constraints allow, which is "
                f"{safest.risk:.6g}. The frontier runs from that to {boldest.risk:.6g}. Raise it, or loosen "
                "them."
            )
        require_feasible(accounts)
