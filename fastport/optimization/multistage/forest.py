"""Rival trees joined at their root, and the money at each node under a policy."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastport.core.checks import Array, Positions, require_room
from fastport.core.errors import DataError
from fastport.costs.rates import Rates, Trades
from fastport.forecasts.distributions import Distribution, Multistage, has_scenarios, members_of
from fastport.forecasts.nodes import Nodes, by_stage, named
from fastport.modeling.terms import unit_of


def trees_of(forecast: Distribution) -> list[Nodes]:
    members = members_of(forecast)
    if not all(map(has_scenarios, members)):
        raise DataError(
            "A policy needs a tree or scenarios, and the forecast holds only a mean and a covariance. "
            "Draw some, as with fp.MonteCarlo().fix(moments)."
        )
    return [
        one.nodes if isinstance(one, Multistage) else Nodes.one_stage(*one.scenarios()) for one in members
    ]


class Money(NamedTuple):
    """At each node, as fractions of the first wealth. `before` includes the node's cash flow."""

    before: Array
    after: Array
    costs: Array
    burned: Array
    holdings: Array
    trades: Array


class Forest:
    """The root, and then the other nodes of each tree in turn.

    `traders` are the nodes that can happen and that trade, in depth-first order; `home` is each node's place
    among them, or its parent's. `ends` has each tree's leaves that can happen. `bars` is the length of the
    stage after each node.
    """

    def __init__(self, trees: Sequence[Nodes], final_trade: bool, rate: float | None) -> None:
        self.trees, firsts = trees, np.cumsum([0, *(len(tree.parents) - 1 for tree in trees)])
        self.n_assets = n = trees[0].returns.shape[1]
        trading = 1 + sum(len(tree.parents) - 1 - len(tree.leaves) * (not final_trade) for tree in trees)
        deepest = max(len(tree.lengths) for tree in trees)
        size = (trading + 2 * deepest) * (n + 8) * (2 * n + 200) + 16 * int(firsts[-1]) * n
        require_room(size, f"A policy for {firsts[-1] + 1:,} nodes of {n:,} assets", "Use fewer of either.")
        if len({tree.flows[0] for tree in trees}) > 1:
            raise DataError("The rival trees share a root, but differ in its cash flow. Give them the same.")
        self.members = [np.append(0, np.arange(a, b) + 1) for a, b in pairwise(firsts)]

        def joined(parts: Sequence[Array | Positions]) -> np.ndarray:
            return np.concatenate([parts[0][:1], *(part[1:] for part in parts)])

        self.parents = joined([own[tree.parents] for own, tree in zip(self.members, trees, strict=True)])
        self.parents[0] = 0
        self.stages, self.masses = (
            joined([one.stages for one in trees]),
            joined([one.masses for one in trees]),
        )
        self.returns, self.flows = (
            joined([one.returns for one in trees]),
            joined([one.flows for one in trees]),
        )
        self.interest = joined([one.interest if rate is None else _compounded(rate, one) for one in trees])
        self.levels = by_stage(self.stages)
        leaves = [own[tree.leaves] for own, tree in zip(self.members, trees, strict=True)]
        self.ends = [some[self.masses[some] > 0.0] for some in leaves]
        self.trades = self.masses > 0.0
        if not final_trade:
            self.trades[np.concatenate(leaves)] = False
        self._number()
        self.bars = joined([np.append(one.lengths, 0.0)[one.stages] for one in trees])

    def _number(self) -> None:
        levels = [level[self.trades[level]] for level in self.levels[1:]]
        sizes, home = self.trades.astype(np.intp), np.zeros(len(self.parents), np.intp)
        for level in reversed(levels):
            np.add.at(sizes, self.parents[level], sizes[level])
        for level in levels:
            level = level[np.argsort(self.parents[level], kind="stable")]
            parents, before = self.parents[level], np.cumsum(sizes[level]) - sizes[level]
            home[level] = home[parents] + 1 + before - before[parents.searchsorted(parents)]
        self.traders = np.flatnonzero(self.trades)[np.argsort(home[self.trades])]
        self.home = np.where(self.trades, home, home[self.parents])

    def name(self, node: int) -> str:
        number = next(k for k, own in enumerate(self.members) if node <= own[-1])
        name = named(self.trees[number].labels, self.members[number].searchsorted(node))
        return name if len(self.trees) == 1 or not node else f"{name} of tree {number}"

    def unit(self, least: float) -> float:
        """The usual size of a change in wealth, from the root to a leaf."""
        moves = self.masses @ (np.abs(self.returns).mean(axis=1) + np.abs(self.flows)) / len(self.trees)
        return unit_of(max(moves / math.sqrt(len(self.levels) - 1), least))

    def compounding(self) -> Array:
        """What 1 in cash at each node is expected to be at the end. The root's means nothing."""
        factors = np.zeros(len(self.parents))
        for ends in self.ends:
            factors[ends] = self.masses[ends]
        for level in reversed(self.levels[2:]):
            np.add.at(factors, self.parents[level], factors[level] * (1.0 + self.interest[level]))
        np.divide(factors, self.masses, out=factors, where=self.masses > 0.0)
        return factors

    def follow(
        self,
        held: Array,
        rates: Rates | None,
        funded: Array,
        weights: Array,
        fixed: Array,
        burned: Array,
    ) -> Money:
        """Each trader burns what it is to, and pays to hold ``weights * wealth + fixed``. No other trades."""
        count = len(self.parents)
        money = Money(*np.zeros((4, count)), *np.zeros((2, count, self.n_assets)))
        for stage, level in enumerate(self.levels):
            if stage:
                parents, returns = self.parents[level], self.returns[level]
                past, wealth = money.holdings[parents], money.after[parents]
                earned = (past * returns).sum(axis=1) + (wealth - past @ funded) * self.interest[level]
                drifted, wealth = past + past * returns, wealth + earned + self.flows[level]
            else:
                drifted, wealth = held[None], 1.0 + self.flows[:1]
            money.before[level], money.after[level], money.holdings[level] = wealth, wealth, drifted
            level = level[active := self.trades[level]]
            own, drifted = self.home[level], drifted[active]
            mix, means = weights[own], wealth[active] - burned[own]
            left = means if rates is None else _left(rates, mix, fixed[own], drifted, self.bars[level], means)
            money.after[level], money.costs[level], money.burned[level] = left, means - left, burned[own]
            money.holdings[level] = left[:, None] * mix + fixed[own]
            money.trades[level] = money.holdings[level] - drifted
        return money


def _left(rates: Rates, mix: Array, fixed: Array, drifted: Array, bars: Array, means: Array) -> Array:
    """The wealth after paying to hold ``wealth * mix + fixed`` for some bars, by the secant method."""

    def cost(wealth: Array) -> Any:
        amounts = wealth[:, None] * mix
        return rates.cost(Trades(amounts + fixed, amounts + (fixed - drifted)), bars)

    left, slope, excess = means, np.ones_like(means), cost(means)
    for _ in range(mix.shape[1] + 20):
        if not (np.abs(excess) > 4e-16 * np.abs(means)).any():
            break
        left, before, last = left - (step := excess / slope), left, excess
        excess = left - means + cost(left)
        np.divide(last - excess, before - left, out=slope, where=np.abs(step) > 1e-12 * np.abs(left))
    return left


def _compounded(rate: float, tree: Nodes) -> Array:
    if not (rate > -1.0 and abs(math.log1p(rate)) * tree.lengths.sum() < 50.0):
        raise DataError(f"RiskFree's rate of {rate:g} cannot be compounded over the tree. It is per bar.")
    return np.asarray(np.expm1(math.log1p(rate) * np.append(0.0, tree.lengths))[tree.stages])
