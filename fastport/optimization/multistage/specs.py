"""Objectives and rules that only a tree can take. A table of returns counts as a tree of one stage."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array, Positions, choice, positive, real, shown
from fastport.core.errors import DataError
from fastport.modeling.affine import Affine
from fastport.modeling.limits import Constraint, Limit
from fastport.optimization.constraints import Bounds, Group, Linear, Overlay
from fastport.optimization.multistage.forest import Forest, Money
from fastport.optimization.multistage.variables import TreeReturn
from fastport.optimization.objectives import MeanRisk
from fastport.optimization.position_constraints import Leverage, TradeBounds, Turnover

Utility = Literal["log", "power", "exponential", "quadratic", "hara"]
MOST_STEEPNESS = 100.0


class OfWealth(MeanRisk):
    __slots__ = ()
    goal = "utility of wealth"

    def terms(self) -> tuple[str, ...]:
        return self.goal, "tree"

    def value_in(self, forest: Forest, tree: int, money: Money) -> float:
        raise NotImplementedError


@dataclass(frozen=True, slots=True)
class MaxWealth(OfWealth):
    """The greatest expected final wealth, less a penalty on shortfall at every stage (Tuovila, 2016).

    Where wealth W is below the goal G, the penalty is ``penalty * ((G / W) ** steepness - 1)``. It compounds
    to the last stage at the interest on cash.

    Parameters
    ----------
    target : float, or one for each stage
        The return per bar that sets the goal; or each stage's goal as a return from the start.
    """

    target: Any = 0.0
    _: KW_ONLY
    penalty: float = 0.01
    steepness: float = 10.0

    def __post_init__(self) -> None:
        several = isinstance(self.target, list | tuple) or np.ndim(self.target) > 0
        targets = tuple(real(one, "target") for one in (self.target if several else [self.target]))
        if min(targets, default=-1.0) <= -1.0:
            raise DataError(f"target must be above -1, as 0.02 for 2%; got {shown(self.target)}.")
        object.__setattr__(self, "target", targets if several else targets[0])
        object.__setattr__(self, "penalty", positive(self.penalty, "penalty", or_zero=True))
        object.__setattr__(self, "steepness", _at_most(self.steepness, "steepness"))

    def loss(self, returns: TreeReturn, exact: bool) -> Affine:
        """Each variable is the loss at a node, or the loss at its goal if that is more."""
        portfolio, unit, steepness, loss = returns.portfolio, returns.unit, self.steepness, -returns.gain
        if not self.penalty:
            return loss
        nodes, goals, weights = self._penalties(returns.forest, returns.k)
        size = max(1.0, min(self.penalty * steepness * max(float(goals.max()), 1.0) ** steepness, 1e12))
        for part in (~(last := np.isin(nodes, returns.ends)), last):
            if part.any():
                losses, level = -portfolio.gains(nodes[part], part is last), (1.0 - goals[part]) / unit
                worse = returns.above(losses, level, nodes=nodes[part], start=np.maximum(level, 0.0))
                weight = weights[part] * steepness * (steepness + 1.0) / (unit * size)
                loss += portfolio.curves(
                    worse, weight, 1.0 / goals[part], -unit / goals[part], -steepness
                ) * (unit * size)
        return loss - float(weights.sum())

    def value_in(self, forest: Forest, tree: int, money: Money) -> float:
        value = float(money.after[ends := forest.ends[tree]] @ forest.masses[ends])
        if not self.penalty:
            return value
        nodes, goals, weights = self._penalties(forest, tree)
        wealth = np.where(np.isin(nodes, ends), money.after[nodes], money.before[nodes])
        with np.errstate(divide="ignore", over="ignore"):
            return value - float(weights @ ((goals / np.clip(wealth, 0.0, goals)) ** self.steepness - 1.0))

    def _penalties(self, forest: Forest, tree: int) -> tuple[Positions, Array, Array]:
        """The nodes at which a shortfall counts, their goals, and the weight of each."""
        own, nodes = forest.trees[tree], forest.members[tree]
        possible = np.flatnonzero(forest.masses[nodes] > 0.0)[1:]
        weights = self.penalty * (forest.masses * forest.compounding())[nodes[possible]]
        return nodes[possible], self._goals(own.stages, own.times)[possible], weights

    def _goals(self, stages: Any, times: Array) -> Array:
        if isinstance(self.target, tuple):
            if len(self.target) != stages.max():
                raise DataError(
                    f"target has {len(self.target)} values for {stages.max()} stages. Match them."
                )
            if self.steepness * np.log1p(max(self.target)) > 500.0:
                raise DataError(
                    f"A target of {max(self.target):g} makes the penalty overflow. Give 0.02 for 2%."
                )
            return np.asarray(1.0 + np.append(0.0, self.target)[stages])
        if abs(np.log1p(self.target)) * times.max() > np.log(100.0):
            raise DataError(
                f"target={self.target:g} compounds a hundredfold over the tree's {times.max():g} bars. "
                "It is a return per bar, not per year."
            )
        return np.asarray((1.0 + self.target) ** times)


@dataclass(frozen=True, slots=True)
class MaxExpectedUtility(OfWealth):
    """The greatest expected utility of final wealth W, where the first is 1. With `aversion` as a:

    - ``"log"``: ``log(W)``, which takes no aversion;
    - ``"power"``: ``(W ** (1 - a) - 1) / (1 - a)``;
    - ``"exponential"``: ``-exp(-a * W)``;
    - ``"quadratic"``: ``W - a * W ** 2``;
    - ``"hara"``: ``1 + shift`` times the power utility of ``(W + shift) / (1 + shift)``, whose absolute risk
      aversion is ``a / (W + shift)``. Both a and ``1 + shift`` may be negative: wealth past ``-shift`` then
      adds nothing.
    """

    utility: Utility = "log"
    aversion: float | None = None
    _: KW_ONLY
    shift: float = 0.0

    def __post_init__(self) -> None:
        choice(self.utility, "utility", get_args(Utility))
        object.__setattr__(self, "shift", real(self.shift, "shift"))
        if (self.aversion is None) != (self.utility == "log"):
            need = (
                "takes no aversion. Use 'power'" if self.utility == "log" else "needs an aversion. Give one"
            )
            raise DataError(f"utility={self.utility!r} {need}.")
        if self.shift and self.utility != "hara":
            raise DataError("shift belongs to utility='hara'. Use that, or drop it.")
        if self.aversion is not None:
            aversion = real(self.aversion, "aversion")
            if self.utility == "hara" and aversion * (1.0 + self.shift) <= 0.0:
                raise DataError("aversion and 1 + shift must have one sign, or the utility is not concave.")
            _at_most(abs(aversion) if self.utility == "hara" else aversion, "aversion")
            object.__setattr__(self, "aversion", aversion)

    def loss(self, returns: TreeReturn, exact: bool) -> Affine:
        """Minus the utility. Only a quadratic one has its constant."""
        aversion, gains, masses, unit = self.aversion or 1.0, returns.gains, returns.masses, returns.unit
        curves = returns.portfolio.curves
        if self.utility == "quadratic":
            squares = curves(returns.above(gains, -gains), 2.0 * aversion * unit * masses, 0.0, 1.0, 2.0)
            return (squares + returns.mean * (2.0 * aversion - 1.0)) * unit + (aversion - 1.0)
        if self.utility == "exponential":
            losses, slope = returns.above(-gains, start=0.0), aversion * unit
            return curves(losses, masses / slope, 0.0, -slope, math.nan) * (slope * math.exp(-aversion))
        base = 1.0 + self.shift
        losses = returns.above(-gains, *[base / unit] * (base < 0.0), start=0.0)
        return curves(losses, masses * aversion * base / unit, 1.0, -unit / base, 1.0 - aversion) * unit

    def value_in(self, forest: Forest, tree: int, money: Money) -> float:
        return float(self._of(money.after[ends := forest.ends[tree]]) @ forest.masses[ends])

    def _of(self, wealth: Array) -> Array:
        aversion = 1.0 if self.aversion is None else self.aversion
        if self.utility == "exponential":
            return -np.exp(-aversion * wealth)
        if self.utility == "quadratic":
            return wealth - aversion * wealth**2
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(np.maximum((wealth + self.shift) / (1.0 + self.shift), 0.0))
            powers = logs if aversion == 1.0 else np.expm1((1.0 - aversion) * logs) / (1.0 - aversion)
        return np.asarray((1.0 + self.shift) * powers)


def _at_most(value: Any, argument: str) -> float:
    if (number := positive(value, argument)) > MOST_STEEPNESS:
        raise DataError(
            f"{argument} is at most {MOST_STEEPNESS:g}, for wealth that starts at 1; got {number:g}."
        )
    return number


class TreeRule(Constraint):
    __slots__ = ()

    def terms(self) -> tuple[str, ...]:
        return ("tree",)


@dataclass(frozen=True, slots=True)
class Amounts(TreeRule):
    """A `rule` whose numbers are fractions of the first wealth, and not of each node's (Cho, 2008)."""

    rule: Constraint

    def __post_init__(self) -> None:
        kinds = Bounds | Group | Linear | Leverage | TradeBounds | Turnover
        if not isinstance(self.rule, kinds) or isinstance(self.rule, Overlay):
            raise DataError(
                "Amounts takes one of Bounds, Group, Linear, Leverage, TradeBounds and Turnover; "
                f"got {shown(self.rule)}."
            )

    @property
    def on_trades(self) -> bool:
        return self.rule.on_trades

    def limits(self, assets: Assets) -> list[Limit]:
        return [replace(limit, in_amounts=True) for limit in self.rule.limits(assets)]

    def kind(self) -> str:
        return self.rule.kind()


@dataclass(frozen=True, slots=True)
class FixedMix(TreeRule):
    """Every node trades back to the same weights. The best of several starts is a local optimum."""

    def terms(self) -> tuple[str, ...]:
        return "tree", "fixed mix"


@dataclass(frozen=True, slots=True)
class FinalTrade(TreeRule):
    """The leaves trade too, so that the limits hold at the end: Model 2 of Cho (2008)."""


@dataclass(frozen=True, slots=True)
class SharedThreshold(TreeRule):
    """Rival trees share one threshold for their CVaR, as in Cho (2008). That bounds the worst from above."""
