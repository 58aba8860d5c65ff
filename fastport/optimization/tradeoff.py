"""Goals of mean and variance as a run of separable programs, which differ only in how they weigh the two.

A cap, a floor, a volatility in a sum and a ratio each have one multiplier, at which the weighted optimum is theirs.
Where there are several, the search for each runs inside that for the one before it.
"""

import math
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import SolverError
from fastport.costs.rates import Rates, Trades
from fastport.forecasts.distributions import cov_times
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.limits import Limit
from fastport.optimization.decision import Decision
from fastport.optimization.separable_form import SeparableLimits, with_covariance
from fastport.risk.active import Active
from fastport.risk.measure import Minimisable
from fastport.solvers.roots import settle
from fastport.solvers.separable import EndlessWeightsError, SeparableSolution, SeparableSolver
from fastport.solvers.separable_program import SeparableProgram

MOST_CONDITIONS = 3
RANGE = 1e12  # of a multiplier, either way from its usual size
TOLERANCES = {"newton": 1e-10, "cvxopt": 1e-7}


class Condition(NamedTuple):
    """What sets a multiplier: of the gain for a floor, and else of the variance about the `centre`.

    A cap holds the variance to this `power` at a `level`, at a `price` of at most that. A root puts that
    price on the volatility. A floor holds the gain at the `level`, and a ratio takes the level off the gain.
    `position` is that of its end.
    """

    kind: Literal["cap", "root", "floor", "ratio"]
    centre: Array | None = None
    level: float = 0.0
    price: float = math.inf
    power: float = 0.5
    position: int = -1


class Tradeoff(NamedTuple):
    """The least ``aversion * variance + expense * costs - reward * (mean'w - costs)``, under `conditions`.

    The variance is about the `centre`. `rates` are the costs'.
    """

    mean: Array | None = None
    rates: Rates | None = None
    reward: float = 0.0
    expense: float = 0.0
    aversion: float = 0.0
    centre: Array | None = None
    conditions: tuple[Condition, ...] = ()


class NoMultiplierError(SolverError):
    """No multiplier in range meets a `condition`. Gives the last `gain` and `weights`, and whether it was low."""

    def __init__(self, condition: Condition, gain: float, weights: Array, too_low: bool) -> None:
        super().__init__(f"No answer passed the check: the {condition.kind} was not met. Loosen the limits.")
        self.condition, self.gain, self.weights, self.too_low = condition, gain, weights, too_low


def centre_of(measure: Minimisable, inputs: DecisionInputs) -> Array | None:
    return measure.weights_on(inputs.constraints.assets) if isinstance(measure, Active) else None


def excess_means(inputs: DecisionInputs) -> Array:
    """Over the interest that cash would earn."""
    mean = inputs.outlooks[0].forecast.mean()
    return mean - inputs.interest * inputs.constraints.funded if inputs.interest else mean


def cap_of(limit: Limit, inputs: DecisionInputs, level: float, position: int = -1) -> Condition | None:
    """If the limit is on a variance or a volatility."""
    price = limit.price or math.inf
    if limit.benchmark is not None:
        return Condition("cap", limit.benchmark, level, price, 0.5, position)
    if limit.risk is None or limit.risk.term() not in ("variance", "active variance"):
        return None
    return Condition("cap", centre_of(limit.risk, inputs), level, price, limit.risk.degree / 2.0, position)


def goal_of_limit(limit: Limit, inputs: DecisionInputs) -> Tradeoff | None:
    """That of coming nearest to a limit that needs a forecast: a cap, or an objective's floor."""
    if (
        len(inputs.outlooks) > 1
        or inputs.outlooks[0].shorts is not None
        or inputs.outlooks[0].shape is not None
    ):
        return None
    if limit.lower > -math.inf:
        plain = inputs.rates is None or inputs.rates.fixed is None
        return Tradeoff(excess_means(inputs), inputs.rates, 1.0) if plain else None
    cap = cap_of(limit, inputs, limit.upper)
    return cap and Tradeoff(aversion=1.0, centre=cap.centre)


class TradeoffSearch:
    """Solves goal after goal, each from the last one's prices and multipliers."""

    def __init__(self, solver: str, route: str = "separable") -> None:
        self._solver, self._route = SeparableSolver(solver), route
        self._limits: SeparableLimits | None = None
        self._rates: tuple[Rates | None, Array | None] = None, None
        self._multipliers: list[float | None] = []

    def solve(self, inputs: DecisionInputs, goal: Tradeoff) -> Decision | None:
        """None if the problem is not separable. The prices are in the goal's unit."""
        limits = self._limits
        if limits is None or limits.constraints is not inputs.constraints or limits.exempt != inputs.exempt:
            self._limits = limits = SeparableLimits(inputs.constraints, inputs.exempt)
        caps = [cap_of(one, inputs, inputs.constraints.ends.item(1, at), at) for one, at in limits.risks]
        conditions = [*goal.conditions, *filter(None, caps)]
        if not (limits.complete and all(caps)) or inputs.from_budget or len(conditions) > MOST_CONDITIONS:
            return None
        program = limits.program(inputs.held)
        if goal.aversion or conditions:
            if len(inputs.outlooks) != 1 or any(one.kind == "cap" and one.level <= 0.0 for one in conditions):
                return None
            program = with_covariance(program, inputs.outlooks[0].forecast)
        program = program._replace(
            linear=program.linear if goal.mean is None else -goal.mean,
            rates=program.rates if goal.rates is None else self._stacked(goal.rates),
        )
        if len(self._multipliers) != len(conditions):
            self._multipliers = [None] * len(conditions)
        run = _Run(self._solver, program, inputs, goal, conditions, self._multipliers)
        try:
            gap = run.search(0) + run.found.gap
        except Exception:
            self._multipliers = []
            raise
        prices = partial(_prices, limits, run.program, run.found, run.prices())
        return Decision(run.found.weights, run.found.solver, gap, self._route, 1.0, prices, inputs.target)

    def _stacked(self, rates: Rates) -> Array:
        last, stacked = self._rates
        if stacked is None or last is not rates:
            stacked = np.zeros((5, len(rates.buy)))
            for row, values in zip(stacked, rates, strict=False):
                row[:] = 0.0 if values is None else values
            self._rates = rates, stacked
        return stacked


def _prices(
    limits: SeparableLimits, program: SeparableProgram, found: SeparableSolution, more: list[Any], _: float
) -> Array:
    prices = limits.prices(program, found)
    for side, position, price in more:
        prices[side, position] = price
    return prices


class _Run:
    """One goal's search. `program` and `found` are those of the last trial."""

    found: SeparableSolution

    def __init__(
        self,
        solver: SeparableSolver,
        program: SeparableProgram,
        inputs: DecisionInputs,
        goal: Tradeoff,
        conditions: list[Condition],
        multipliers: list[Any],
    ) -> None:
        self._solver, self.program, self._inputs, self._goal = solver, program, inputs, goal
        self._conditions, self._multipliers = conditions, multipliers
        self._from_holdings = bool(len(program.totals)) or goal.rates is not None
        self._centres: list[Array | None] = []

    def _solve(self) -> None:
        goal, reward, risks = self._goal, self._goal.reward, [(self._goal.aversion, self._goal.centre)]
        for condition, multiplier in zip(self._conditions, self._multipliers, strict=True):
            if condition.kind == "floor":
                reward += multiplier
            else:
                risks.append((multiplier, condition.centre))
        aversion, centre = sum(weight for weight, _ in risks), np.zeros(len(self.program.held))
        for weight, own in risks:
            if weight and own is not None:
                centre += own * (weight / aversion)
        self._centres = [own for weight, own in risks if weight]
        self.program = self.program._replace(
            centre=centre, reward=reward, expense=goal.expense + reward, aversion=aversion
        )
        self.found = self._solver.solve(self.program, self._from_holdings)
        self._from_holdings = False

    def _variance(self, centre: Array | None) -> float:
        if self._centres and all(one is centre for one in self._centres):
            return self.found.variance
        active = self.found.weights if centre is None else self.found.weights - centre
        return max(float(cov_times(self._inputs.outlooks[0].forecast, active) @ active), 0.0)

    def _gain(self) -> float:
        weights, rates = self.found.weights, self._goal.rates
        cost = 0.0 if rates is None else rates.cost(Trades(weights, weights - self.program.held))
        return -float(self.program.linear @ weights + cost)

    def _usual(self, condition: Condition) -> float:
        """A multiplier at which gain and risk weigh about the same."""
        program, goal = self.program, self._goal
        variance = float(program.variances.mean()) / math.sqrt(len(program.held)) or 1e-100
        gross = max(program.unit, float(np.abs(program.held).sum()))
        slope = float(np.abs(program.linear).mean() + program.rates[0].mean()) or math.sqrt(variance)
        if condition.kind == "floor":
            return (goal.aversion * variance * gross or math.sqrt(variance)) / slope
        deviation = (
            condition.level ** (0.5 / condition.power)
            if condition.kind == "cap"
            else math.sqrt(variance) * gross
        )
        if condition.kind == "root":
            return condition.price / (2.0 * deviation)
        return (
            goal.aversion + 0.5 * slope * max(goal.reward, goal.expense) / (deviation * math.sqrt(variance))
            or 1.0
        )

    def _residual(self, condition: Condition, multiplier: float) -> tuple[float, float]:
        """It rises with the multiplier. Also the gap that it leaves, which is infinite if a limit is broken."""
        found, kind, level = self.found, condition.kind, condition.level
        tolerance, gross = (
            TOLERANCES[found.solver],
            max(self.program.unit, float(np.abs(found.weights).sum())),
        )
        scale = found.scale * gross / self.program.unit
        if kind == "floor":
            size = float(np.abs(self.program.linear).max()) * gross or 1.0
            slack = self._gain() - level
            gap = multiplier * abs(slack) / scale if slack >= -1e-12 * size else math.inf
            return slack / size - 1e-3 * tolerance, gap
        variance = self._variance(condition.centre)
        if kind == "ratio":
            # Where the ratio is level along a ray, every higher multiplier gives 0. The boldest is wanted.
            reward, paid = self._gain() - level, 2.0 * multiplier * variance
            if reward <= 1e-12 * scale * (self._goal.reward > 0.0) * (paid <= 1e-12 * scale):
                return math.inf, math.inf
            residual = (paid - reward) / (paid + reward)
            gap = -residual if residual < -0.01 * tolerance else math.inf
            return math.inf if abs(residual) <= 0.01 * tolerance else residual + 0.3 * tolerance, gap
        if not variance or not multiplier:
            held = kind == "cap" and variance**condition.power <= level
            return (
                (math.inf, multiplier * level ** (1.0 / condition.power) / scale)
                if held
                else (-math.inf, math.inf)
            )
        value = variance**condition.power
        price = multiplier * variance / (condition.power * value)
        dear = math.log(price / condition.price) if condition.price < math.inf else -math.inf
        if kind == "root":
            return dear, abs(dear)
        slack = 0.5 * math.log(level / value) / condition.power
        if dear > slack:
            return dear, abs(dear)
        gap = min(abs(slack), price * abs(level - value) / scale) if slack >= -1e-11 else math.inf
        return slack - 0.1 * tolerance, gap

    def search(self, k: int) -> float:
        """Settle the multipliers from k on, and return the gap that they leave."""
        if k == len(self._conditions):
            self._solve()
            return 0.0
        condition, gap, endless = self._conditions[k], math.inf, None

        def trial(multiplier: float) -> float | None:
            nonlocal gap, endless
            self._multipliers[k] = multiplier
            try:
                inner = self.search(k + 1)
            except EndlessWeightsError as error:
                endless = error
                return math.inf if condition.kind == "floor" else -math.inf
            residual, own = self._residual(condition, multiplier)
            gap = inner + own
            return None if own <= TOLERANCES[self.found.solver] else residual

        last, usual = self._multipliers[k], self._usual(condition)
        optional = condition.kind == "floor" or (condition.kind == "cap" and (self._goal.aversion or k))
        if optional and not last and trial(0.0) is None:
            return gap
        if (residual := settle(trial, last or usual, usual / RANGE, usual * RANGE)) is None:
            return gap
        if endless is not None:
            raise endless
        raise NoMultiplierError(condition, self._gain() - condition.level, self.found.weights, residual < 0.0)

    def prices(self) -> list[tuple[int, int, float]]:
        """The side, the position and the shadow price of each cap and floor."""
        found = []
        for one, multiplier in zip(self._conditions, self._multipliers, strict=True):
            if one.kind == "floor":
                found.append((0, one.position, multiplier))
            elif one.kind == "cap":
                per_value = one.level ** (1.0 / one.power - 1.0) / one.power
                price = multiplier * per_value
                if one.price < math.inf and self._variance(one.centre) ** one.power > one.level * (
                    1.0 + 1e-9
                ):
                    price = one.price
                found.append((1, one.position, price))
        return found
