"""Goals of mean and variance as a run of separable programs, which differ only in how they weigh the two.

A cap, a floor, a volatility in a sum and a ratio each have one multiplier, at which the weighted optimum is
theirs. Where there are several, the search for each runs inside that for the one before it.
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import SolverError, UnboundedError
from fastport.costs.rates import Rates, Trades
from fastport.solvers.roots import settle
from fastport.solvers.separable import EndlessWeightsError, SeparableSolution, SeparableSolver, checked
from fastport.solvers.separable_program import SeparableProgram, cov_times_of

LEAST, MOST = 1e-17, 1e9  # of a multiplier, over its usual size
# A volatility is solved by its square. So each solver can tell it from 0 only down to this share of its usual
# size.
RESOLUTIONS = {"newton": 1e-5, "cvxopt": 1e-3}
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
    """None in range meets a `condition`. Gives the last `gain` and `weights`, and whether it was low."""

    def __init__(self, condition: Condition, gain: float, weights: Array, too_low: bool) -> None:
        super().__init__(f"No answer passed the check: the {condition.kind} was not met. Loosen the limits.")
        self.condition, self.gain, self.weights, self.too_low = condition, gain, weights, too_low


class RisklessGainError(UnboundedError):
    """Gives weights that gain, at a risk that cannot be told from 0."""


class Trial(NamedTuple):
    multiplier: float
    residual: float
    found: SeparableSolution


class MultiplierSearch:
    """For one goal, from the last `multipliers`, which it overwrites. `program` and `found` are its last."""

    found: SeparableSolution

    def __init__(
        self,
        solver: SeparableSolver,
        program: SeparableProgram,
        goal: Tradeoff,
        conditions: list[Condition],
        multipliers: list[Any],
    ) -> None:
        self._solver, self.program, self._goal = solver, program, goal
        self._conditions, self._multipliers = conditions, multipliers
        self._from_holdings = bool(len(program.totals)) or goal.rates is not None
        self._centres: list[Array | None] = []  # of the variances that the program weighs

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
        self.found, self._from_holdings = self._solver.solve(self.program, self._from_holdings), False

    def _variance(self, centre: Array | None) -> float:
        if self._centres and all(one is centre for one in self._centres):
            return self.found.variance
        active = self.found.weights if centre is None else self.found.weights - centre
        return max(float(cov_times_of(self.program, active) @ active), 0.0)

    def _gain(self, weights: Array | None = None) -> float:
        weights, rates = self.found.weights if weights is None else weights, self._goal.rates
        cost = 0.0 if rates is None else rates.cost(Trades(weights, weights - self.program.held))
        return -float(self.program.linear @ weights + cost)

    def _gross(self) -> float:
        return max(self.program.unit, float(np.abs(self.found.weights).sum()))

    def _share_of_risk(self, variance: float) -> float:
        """Its root, over that of positions as large in one usual asset. Rounding counts as 0."""
        share = variance / (float(self.program.variances.mean()) * self._gross() ** 2 or 1.0)
        return math.sqrt(share) if share > (1e-17 if self.program.cov is not None else 0.0) else 0.0

    def _usual(self, condition: Condition) -> float:
        """A multiplier at which gain and risk weigh about the same."""
        program, goal = self.program, self._goal
        spread = math.sqrt(float(program.variances.mean()) / math.sqrt(len(program.held))) or 1e-50
        deviation = spread * max(program.unit, float(np.abs(program.held).sum()))
        slope = float(np.abs(program.linear).mean() + program.rates[0].mean()) or spread
        if condition.kind == "floor":
            return (goal.aversion * deviation or 1.0) * spread / slope
        if condition.kind == "root":
            return 0.5 * condition.price / deviation
        deviation = condition.level ** (0.5 / condition.power) if condition.kind == "cap" else deviation
        return goal.aversion + 0.5 * slope * max(goal.reward, goal.expense) / (deviation * spread) or 1.0

    def _residual(self, condition: Condition, multiplier: float) -> tuple[float, float]:
        """It rises with the multiplier. Also its gap, which is infinite if a limit is broken."""
        kind, level, gross = condition.kind, condition.level, self._gross()
        tolerance, scale = TOLERANCES[self.found.solver], self.found.scale * gross / self.program.unit
        if kind in ("floor", "ratio"):
            slack, size = self._gain() - level, float(np.abs(self.program.linear).max()) * gross or 1.0
            if kind == "ratio":
                variance = self._variance(condition.centre)
                riskless = RESOLUTIONS[self.found.solver] * slack / size > self._share_of_risk(variance)
                if riskless and slack > 1e-4 * size:
                    raise RisklessGainError(self.found.weights)
                return _of_ratio(slack, 2.0 * multiplier * variance, size, tolerance)
            if self.found.solver == "newton":  # so that the root of a small variance is as close
                scale *= min(max(self._share_of_risk(self.found.variance), 1e-4), 1.0)
            gap = multiplier * abs(slack) / scale if slack >= -1e-12 * size else math.inf
            return slack / size - 1e-3 * tolerance, gap
        variance = self._variance(condition.centre)
        value = variance**condition.power
        if kind == "root":
            ratio = 2.0 * multiplier * value / condition.price
            gap = abs(ratio - 1.0) * self._share_of_risk(variance) if ratio < 1.0001 else math.inf
            return math.log(ratio) if ratio else -math.inf, gap
        if not variance or not multiplier:
            if value <= level:
                return math.inf, multiplier * level ** (1.0 / condition.power) / scale
            return -math.inf, math.inf
        price = multiplier * variance / (condition.power * value)
        dear = math.log(price / condition.price) if condition.price < math.inf else -math.inf
        if dear > (slack := 0.5 * math.log(level / value) / condition.power):
            return dear, abs(dear)
        gap = min(abs(slack), price * abs(level - value) / scale) if slack >= -1e-11 else math.inf
        return slack - 0.1 * tolerance, gap

    def search(self, k: int) -> float:
        """Settle the multipliers from k on, and return the gap that they leave."""
        if k == len(self._conditions):
            self._solve()
            return 0.0
        condition, gap, endless, trials = self._conditions[k], math.inf, None, list[Trial]()

        def trial(multiplier: float) -> float | None:
            nonlocal gap, endless
            self._multipliers[k] = multiplier
            try:
                inner = self.search(k + 1)
            except EndlessWeightsError as error:
                endless = error
                return math.inf if condition.kind == "floor" else -math.inf
            residual, own = self._residual(condition, multiplier)
            trials.append(Trial(multiplier, residual, self.found))
            if own > TOLERANCES[self.found.solver]:
                inner, own = 0.0, self._between(k, trials)
            gap = inner + own
            return None if own < math.inf else residual

        last, usual = self._multipliers[k], self._usual(condition)
        optional = condition.kind == "floor" or (condition.kind == "cap" and (self._goal.aversion or k))
        if optional and not last and trial(0.0) is None:
            return gap
        most, longest = MOST, math.inf
        if (
            condition.kind == "root"
        ):  # short steps leave a line to follow, should the volatility be least at 0
            most, longest = 1.0 / RESOLUTIONS["newton" if self._solver.name == "auto" else "cvxopt"], 2.0
        if (residual := settle(trial, last or usual, LEAST * usual, most * usual, longest)) is None:
            return gap
        if endless is not None:
            raise endless
        raise NoMultiplierError(condition, self._gain() - condition.level, self.found.weights, residual < 0.0)

    def _between(self, k: int, trials: list[Trial]) -> float:
        """The gap of an answer on a line through two trials, where no multiplier gives one; or infinity.

        The gain can jump past a floor, between optima that tie. And a volatility in a sum can be least at 0,
        which the weights near in proportion to the multiplier's inverse.
        """
        condition, (multiplier, residual, found), program = self._conditions[k], trials[-1], self.program
        if condition.kind == "floor":
            beyond = [one for one in trials if one.residual * residual < 0.0]
            if not beyond or abs(beyond[-1].multiplier - multiplier) > 1e-10 * multiplier:
                return math.inf
            other = beyond[-1].found
            share = self._share_at_floor(condition.level, other.weights, residual < 0.0)
        elif condition.kind == "root" and len(trials) > 1 and residual < 0.0:
            before, earlier, other = trials[-2]
            if not (before < 0.9 * multiplier and (earlier == residual or abs(earlier - residual) < 1e-2)):
                return math.inf
            active, share = found.weights - program.centre, before / (before - multiplier)
            tangent = program.reward * program.linear + 2.0 * program.aversion * cov_times_of(program, active)
            program = program._replace(linear=tangent, reward=1.0, aversion=0.0)
        else:
            return math.inf
        weights = np.clip(
            found.weights + share * (other.weights - found.weights), program.lower, program.upper
        )
        self.found, self._centres = checked(program, found.solver, weights, found.duals), []
        pairs = list(zip(self._conditions, self._multipliers, strict=True))[k + (condition.kind == "root") :]
        gap = sum(self._residual(*pair)[1] for pair in pairs)
        if condition.kind == "root":
            gap += 2.0 * self._share_of_risk(self._variance(condition.centre))
            others = (self.program.aversion - multiplier) * found.variance  # the error of their tangents
            gap += others * program.unit / (self.found.scale * self._gross())
        if self.found.passes and gap <= 10.0 * TOLERANCES[found.solver]:
            return gap
        self.found = found
        return math.inf

    def _share_at_floor(self, level: float, other: Array, is_short: bool) -> float:
        """Of the way to `other` weights, on the other side of the floor, at which the gain just meets it."""
        short, enough = (0.0, 1.0) if is_short else (1.0, 0.0)
        for _ in range(50):
            middle = 0.5 * (short + enough)
            meets = self._gain(self.found.weights + middle * (other - self.found.weights)) >= level
            short, enough = (short, middle) if meets else (middle, enough)
        return enough

    def prices(self) -> list[tuple[int, int, float]]:
        """The side, the position and the shadow price of each cap and floor."""
        found = []
        for one, multiplier in zip(self._conditions, self._multipliers, strict=True):
            if one.kind == "floor":
                found.append((0, one.position, multiplier))
            elif one.kind == "cap":
                price = multiplier * one.level ** (1.0 / one.power - 1.0) / one.power
                if one.price < math.inf and self._variance(one.centre) ** one.power > one.level * (
                    1.0 + 1e-9
                ):
                    price = one.price
                found.append((1, one.position, price))
        return found


def _of_ratio(reward: float, paid: float, size: float, tolerance: float) -> tuple[float, float]:
    """At the greatest ratio, the reward is what is `paid` for the risk at the margin.

    Where the ratio is level along a ray, that holds at every higher multiplier too. The boldest of those
    portfolios is wanted, so the search ends just short of the first.
    """
    if reward <= 1e-13 * size or abs(residual := (paid - reward) / (paid + reward)) <= 0.01 * tolerance:
        return math.inf, math.inf
    return residual + 0.3 * tolerance, -residual if residual < 0.0 else math.inf
