"""Each objective as a convex function of the gains at the nodes, and its value for a policy."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.forecasts.distributions import Weighted
from fastport.optimization.multistage.accounts import Accounts
from fastport.optimization.multistage.forest import Forest, Money
from fastport.optimization.multistage.specs import MaxExpectedUtility, MaxWealth
from fastport.optimization.objectives import MaxReturn, MaxUtility, MinRisk, Objective
from fastport.optimization.restrictions import RiskCap
from fastport.risk.measure import Minimisable
from fastport.risk.spread import MAD, SemiVariance, Variance, Volatility
from fastport.risk.tail import CVaR
from fastport.solvers.trees.sheet import EQUAL, LONE, Convex, Forms, curves

FLOOR = "min_return"


def _possible(forest: Forest, tree: int) -> Positions:
    """A tree's nodes that can happen, but for the root."""
    nodes = forest.members[tree][1:]
    return np.asarray(nodes[forest.masses[nodes] > 0.0])


class Goals:
    """Functions of one tree, in the unit of the gains; a square is in the square of that."""

    def __init__(self, accounts: Accounts, tree: int, thresholds: dict[Minimisable, Forms]) -> None:
        self._accounts, self._tree, self._thresholds = accounts, tree, thresholds
        self._sheet, self._unit, self._forest = accounts.sheet, accounts.unit, accounts.forest
        self._ends = self._forest.ends[tree]
        self._masses, self._gains = self._forest.masses[self._ends], accounts.gains(self._ends, True)
        self.mean = (self._gains * self._masses).sum()

    def _above(self, *floors: Any, nodes: Positions | None = None, start: Any = 1.0) -> Forms:
        """A lone variable for each of the nodes, or of the leaves, that is at least each of `floors`."""
        nodes = self._ends if nodes is None else nodes
        homes, masses = self._forest.home[nodes], self._forest.masses[nodes] / len(self._forest.trees)
        variables = self._sheet.add(homes, start, LONE)
        for floor in floors:
            self._sheet.limit(-variables + floor, homes, 1.0, masses=masses)
        return variables

    def risk(self, risk: Minimisable) -> Convex:
        """A `Volatility` is taken by its square."""
        sheet, gains, masses = self._sheet, self._gains, self._masses
        if isinstance(risk, CVaR):
            if risk not in self._thresholds:
                self._thresholds[risk] = sheet.add(0, 0.0)
            threshold = self._thresholds[risk]
            tail = self._above(0.0, -gains - threshold) * np.minimum(masses / (1.0 - risk.confidence), 2.0)
            return Convex(threshold + tail.sum())
        if not isinstance(risk, Variance | SemiVariance | MAD):
            worst = sheet.add(0, 1.0)
            shares = masses / len(self._forest.trees)
            sheet.limit(-gains - worst, self._forest.home[self._ends], 1.0, masses=shares)
            return Convex(worst)
        if getattr(risk, "demean", True):
            centre = sheet.add(0, 0.0)
            gains = gains - centre
            if not isinstance(risk, Variance):  # which is least about the mean by itself
                sheet.limit(self.mean - centre, 0, 1.0, kind=EQUAL)
        sizes = self._above(-gains) if isinstance(risk, SemiVariance) else self._above(-gains, gains)
        return (
            Convex((sizes * masses).sum())
            if isinstance(risk, MAD)
            else curves(sizes, 2.0 * masses, 0.0, 1.0, 2.0)
        )

    def cap(self, rule: RiskCap) -> None:
        squared = isinstance(rule.risk, Variance | SemiVariance)
        limit = (rule.limit**2 if isinstance(rule.risk, Volatility) else rule.limit) / self._unit ** (
            1 + squared
        )
        scale = 1.0 / max(limit, 1e-4) if squared else 1.0
        self._sheet.cap((self.risk(rule.risk) + Convex(Forms.of(-limit))) * scale, rule)

    def loss(self, objective: Objective, floor: float | None) -> Convex:
        """What is to be least. It imposes the objective's own floor or cap."""
        unit, lost = self._unit, Convex(-self.mean)
        scale = unit if isinstance(objective.measure, Variance | SemiVariance) else 1.0
        if isinstance(objective, MinRisk):
            if floor is not None:
                self._sheet.cap(lost + Convex(Forms.of(floor / unit)), FLOOR)
            if not objective.cost_aversion:
                return self.risk(objective.risk)
            nodes = self._forest.members[self._tree]
            nodes = nodes[self._forest.trades[nodes]]
            costs = (self._accounts.costs[self._forest.home[nodes]] * self._forest.masses[nodes]).sum()
            weight = objective.cost_aversion / (unit * scale)
            return (self.risk(objective.risk) + Convex(costs * weight)) * (1.0 / max(1.0, weight * unit))
        if isinstance(objective, MaxReturn) and objective.max_risk is not None:
            self.cap(RiskCap(objective.risk, objective.max_risk))
        if isinstance(objective, MaxUtility) and objective.aversion:
            weight = objective.aversion * scale
            return (lost + self.risk(objective.risk) * weight) * (1.0 / max(1.0, weight))
        if isinstance(objective, MaxWealth) and objective.penalty:
            return self._shortfall(objective, lost)
        return self._utility(objective) if isinstance(objective, MaxExpectedUtility) else lost

    def _shortfall(self, objective: MaxWealth, lost: Convex) -> Convex:
        """Each variable is the loss at a node, or the loss at its goal if that is more."""
        forest, unit, steepness = self._forest, self._unit, objective.steepness
        nodes, goals, weights = _penalties(objective, forest, self._tree)
        for part in (~(last := np.isin(nodes, self._ends)), last):
            if part.any():
                losses, level = -self._accounts.gains(nodes[part], part is last), (1.0 - goals[part]) / unit
                worse = self._above(losses, level, nodes=nodes[part], start=np.maximum(level, 0.0))
                weight = weights[part] * steepness * (steepness + 1.0) / unit
                lost += curves(worse, weight, 1.0 / goals[part], -unit / goals[part], -steepness)
        slope = objective.penalty * steepness * max(float(goals.max()), 1.0) ** steepness
        return (lost + Convex(Forms.of(-weights.sum() / unit))) * (1.0 / max(1.0, min(slope, 1e12)))

    def _utility(self, objective: MaxExpectedUtility) -> Convex:
        """Minus the utility, scaled to a slope of 1 at the first wealth."""
        aversion, gains, masses, unit = objective.aversion or 1.0, self._gains, self._masses, self._unit
        if objective.utility == "quadratic":
            squares = curves(self._above(gains, -gains), 2.0 * aversion * unit * masses, 0.0, 1.0, 2.0)
            return squares + Convex(self.mean * (2.0 * aversion - 1.0))
        if objective.utility == "exponential":
            losses = self._above(-gains, start=0.0)
            return curves(losses, masses / (aversion * unit), 0.0, -aversion * unit, math.nan)
        base = 1.0 + objective.shift
        losses = self._above(-gains, *[base / unit] * (base < 0.0), start=0.0)
        return curves(losses, masses * aversion * base / unit, 1.0, -unit / base, 1.0 - aversion)


def _penalties(objective: MaxWealth, forest: Forest, tree: int) -> tuple[Positions, Array, Array]:
    """The nodes at which a shortfall counts, their goals, and the weight of each."""
    nodes, own = _possible(forest, tree), forest.trees[tree]
    goals = objective._goals(own.stages, own.times)[forest.members[tree].searchsorted(nodes)]
    return nodes, goals, objective.penalty * (forest.masses * forest.compounding())[nodes]


def stated(accounts: Accounts, objective: Objective, floor: float | None) -> tuple[Convex, Forms]:
    """The loss in the worst tree, and the mean over the trees of their expected gain."""
    terms, count, shared = accounts.terms, len(accounts.forest.trees), dict[Minimisable, Forms]()
    trees = [Goals(accounts, tree, shared if terms.shared_threshold else {}) for tree in range(count)]
    losses = [goals.loss(objective, floor) for goals in trees]
    for goals in trees:
        for rule in terms.caps:
            goals.cap(rule)
    mean = sum((goals.mean for goals in trees), Forms.of(0.0)) * (1.0 / count)
    if count == 1:
        return losses[0], mean
    worst = Convex(accounts.sheet.add(0, 1.0))
    for loss in losses:
        accounts.sheet.cap(loss + Convex(-worst.form))
    return worst, mean


class Figures(NamedTuple):
    """Of the worst tree for each. `value` is that of the objective, in its own sign."""

    risk: float
    gain: float
    value: float


def figures(objective: Objective, forest: Forest, money: Money, shared_threshold: bool) -> Figures:
    """From the money alone, whatever a solver says."""
    measure = objective.measure
    outcomes = [(money.after[ends] - 1.0, forest.masses[ends]) for ends in forest.ends]
    risks = np.array(
        [measure.value_at(Weighted(gains[:, None], masses), np.ones(1)) for gains, masses in outcomes]
    )
    means = np.array([gains @ masses for gains, masses in outcomes])
    if shared_threshold and isinstance(measure, CVaR) and len(outcomes) > 1:
        risks = _at_shared_threshold(outcomes, measure.confidence)
    values = means
    if isinstance(objective, MinRisk):
        costs = np.array(
            [forest.masses[nodes] @ (money.costs + money.burned)[nodes] for nodes in forest.members]
        )
        values = risks + objective.cost_aversion * costs
    elif isinstance(objective, MaxUtility):
        values = means - objective.aversion * risks
    elif isinstance(objective, MaxExpectedUtility):
        values = np.array([objective._of(1.0 + gains) @ masses for gains, masses in outcomes])
    elif isinstance(objective, MaxWealth):
        values = 1.0 + means
        for tree, ends in enumerate(forest.ends if objective.penalty else []):
            nodes, goals, weights = _penalties(objective, forest, tree)
            wealth = np.where(np.isin(nodes, ends), money.after[nodes], money.before[nodes])
            with np.errstate(divide="ignore", over="ignore"):
                values[tree] -= weights @ ((goals / np.clip(wealth, 0.0, goals)) ** objective.steepness - 1.0)
    value = values.max() if isinstance(objective, MinRisk) else values.min()
    return Figures(float(risks.max()), float(means.min()), float(value))


def _at_shared_threshold(outcomes: list[tuple[Array, Array]], confidence: float) -> Array:
    """Each tree's bound on its CVaR, at the threshold where the greatest is least."""
    low, high = min(-gains.max() for gains, _ in outcomes), max(-gains.min() for gains, _ in outcomes)
    for _ in range(60):
        middle = 0.5 * (low + high)
        bounds = np.array([masses @ np.maximum(-gains - middle, 0.0) for gains, masses in outcomes])
        gains, masses = outcomes[int(bounds.argmax())]
        low, high = (middle, high) if masses @ (-gains > middle) > 1.0 - confidence else (low, middle)
    return np.asarray(middle + bounds / (1.0 - confidence))
