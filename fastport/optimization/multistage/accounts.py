"""The holdings, trades and wealth at every node as forms, and the rules on them.

Wealth is written as ``1 + unit * gain``, so that gains are of order one however small the returns are.
"""

import math
from copy import copy
from typing import Any, Literal, NamedTuple

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.optimization.constraints import Bounds, Budget, LinearRule, Part
from fastport.optimization.multistage.forest import Forest
from fastport.optimization.multistage.specs import Amounts
from fastport.optimization.multistage.terms import Terms
from fastport.optimization.restrictions import Leverage, TradeBounds, Turnover
from fastport.solvers.trees.sheet import EQUAL, HOLDING, KEPT, LONE, Forms, Sheet

LOOSE = 1e3  # a turnover that limits nothing, and keeps a purchase that costs nothing finite


class Case(NamedTuple):
    """What one decision faces. `exempt` lifts today's limits on trades; `today` fixes today's weights.

    `last` holds the last program that was solved for it, if any. Ties between optima are broken as far as
    they bear on what is `wanted`: the whole policy, today's weights, or only the objective's value.
    """

    forest: Forest
    held: Array
    last: list[Any]
    exempt: bool = False
    today: Array | None = None
    wanted: Literal["policy", "weights", "value"] = "policy"


class Mix(NamedTuple):
    """A fixed mix is linearised at these `weights` and each trader's `wealth`, and moves at most `radius`."""

    weights: Array
    wealth: Array
    radius: float


class Accounts:
    """With `paid`, those are the traders' costs whatever they trade. `box` limits the size of a holding."""

    def __init__(
        self,
        terms: Terms,
        case: Case,
        box: float = math.inf,
        paid: Array | None = None,
        mix: Mix | None = None,
    ) -> None:
        self.terms, self.forest, self._today, self._form = terms, case.forest, case.today, (box, paid is None)
        forest, rules, n = case.forest, terms.rules, terms.assets.count
        self.unit = unit = forest.unit(float(terms.buy.mean() + terms.sell.mean()))
        traders, self._room = forest.traders, 1.0 / n
        self._nodes = nodes = np.arange(len(traders))
        above = np.append(-1, forest.home[forest.parents[traders[1:]]])
        shares = np.append(1.0, np.full(len(traders) - 1, 1.0 / len(forest.trees)))
        self.sheet = sheet = Sheet(above, forest.masses[traders] * shares)
        self._priced = np.flatnonzero(
            (terms.buy + terms.sell > 0.0) | any(isinstance(rule, Turnover) for rule in terms.on_trades)
        )
        self._before = sheet.add(nodes, 0.0)
        self._charged = charged = paid is None and bool((terms.buy + terms.sell).any())
        self._after = sheet.add(nodes, 0.0) if charged or paid is not None else self._before
        self.wealth = self._after * unit + 1.0
        if mix is None:
            self.holdings = self.weights = sheet.add(nodes[:, None], rules.even * rules.unit, HOLDING)
        else:
            self.weights = sheet.add(nodes[:1, None], mix.weights)
            step = self.weights - mix.weights
            self.holdings = self.wealth[:, None] * mix.weights + step * mix.wealth[:, None]
            for side in (step, -step):
                sheet.limit(side - mix.radius, 0, self._room)
        later = np.minimum(nodes, 1.0)
        arrival = self._arrival(traders) * later + (1.0 - later) * forest.flows[0] / unit
        sheet.limit(self._before - arrival, nodes, 1.0, kind=EQUAL)
        drifted = self.holdings[np.maximum(above, 0)] * ((1.0 + forest.returns[traders]) * later[:, None])
        self._trades = self.holdings - (drifted + (1.0 - later)[:, None] * case.held)
        self.costs = self._pay(paid is None)
        if self._after is not self._before:
            spent = (self.costs if paid is None else Forms.of(paid)) * (1.0 / unit)
            self._payments = sheet.limit(self._after - self._before + spent, nodes, 1.0, kind=EQUAL)
        self._impose(case, mix is not None, box)

    def serves(self, case: Case, box: float, paid: Array | None) -> bool:
        """Whether it differs only in what is paid from the accounts for these, on its own forest."""
        return case.today is self._today and (box, paid is None) == self._form

    def pay(self, paid: Array) -> None:
        """Change the `paid` that it was made with, in its copies too."""
        self._payments[:] = paid * (1.0 / self.unit)

    def copy(self) -> "Accounts":
        """With a sheet of its own."""
        twin = copy(self)
        twin.sheet = self.sheet.copy()
        return twin

    def _arrival(self, nodes: Positions) -> Forms:
        """The gain at these nodes before they trade."""
        forest, interest = self.forest, self.forest.interest[nodes]
        above = forest.home[forest.parents[nodes]]
        excess = (forest.returns[nodes] - interest[:, None] * self.terms.rules.funded) / self.unit
        rest: Forms = self._after[above] * (1.0 + interest) + (interest + forest.flows[nodes]) / self.unit
        held: Forms = self.holdings[above] * excess
        return held.sum() + rest

    def gains(self, nodes: Positions, final: bool) -> Forms:
        """At nodes that all trade, or none; after their costs if `final`."""
        if not self.forest.trades[nodes[0]]:
            return self._arrival(nodes)
        return (self._after if final else self._before)[self.forest.home[nodes]]

    def _pay(self, needed: bool) -> Forms:
        """Each trader's costs, from purchases that are at least the positive part of its trades."""
        priced, homes, buy, sell = self._priced, self._nodes[:, None], self.terms.buy, self.terms.sell
        trades = self._trades[:, priced]
        self._bought = self.sheet.add(homes, np.full(len(priced), self._room), LONE)
        self._sold = self._bought - trades
        for side in (self._bought, self._sold):
            self.sheet.limit(-side, homes, self._room)
        if len(priced) and not (needed and (buy + sell)[priced].all()):
            self.sheet.limit(self._bought - LOOSE, homes, self._room)
        costs: Forms = self._bought * (buy + sell)[priced] - trades * sell[priced]
        return costs.sum()

    def burned(self, x: Array) -> Array:
        """What each trader pays at x beyond the costs of its net trades."""
        if not self._charged:
            return np.zeros(len(self._nodes))
        wasted = np.minimum(self._bought.at(x), self._sold.at(x))
        return np.asarray(wasted @ (self.terms.buy + self.terms.sell)[self._priced])

    def _impose(self, case: Case, mixed: bool, box: float) -> None:
        terms, sheet, rules = self.terms, self.sheet, self.terms.rules
        free = self._nodes[int(case.today is not None) :]
        if case.today is not None:
            sheet.limit(self.holdings[0] - self.wealth[0] * case.today, 0, self._room, kind=EQUAL)
        ones = Forms.of(np.ones(len(self._nodes)))
        scope: tuple[Forms, Forms, Positions] = (
            (self.weights, ones, free[free == 0]) if mixed else (self.holdings, self.wealth, free)
        )
        bounds = [rule for rule in rules.rules if isinstance(rule, Bounds)]
        self._linear(Part(rules.lower, rules.upper), *scope, tuple(bounds))
        exact = rules.budget[0] == rules.budget[1]
        if exact:
            held, wealth, nodes = scope
            budget = (held[nodes] * rules.funded).sum() - wealth[nodes] * rules.total
            sheet.limit(budget, nodes, 1.0, kind=EQUAL)
        for rule, part in zip(rules.rules, rules.parts, strict=True):
            if part.row is not None and not (exact and isinstance(rule, Budget)):
                self._linear(part, *scope, rule)
        if box < math.inf:
            ends = np.full(terms.assets.count, box)
            self._linear(Part(-ends, ends), self.holdings, ones, free, None)
        trading = self._nodes[int(case.exempt or case.today is not None) :]
        for limit, amounts in terms.limits:
            name = Amounts(limit) if amounts else limit
            opening = ones if amounts else self._before * self.unit + 1.0
            if isinstance(limit, LinearRule):
                self._linear(limit._part(terms.assets), self.holdings, ones, free, name)
            elif isinstance(limit, Leverage):
                held, wealth, nodes = (self.holdings, ones, free) if amounts else scope
                self._leverage(limit, held, wealth, nodes, name)
            elif isinstance(limit, Turnover):
                turnover = (self._bought + self._sold).sum() - opening * limit.limit
                sheet.limit(turnover[trading], trading, 1.0, kind=KEPT, rule=name)
            elif isinstance(limit, TradeBounds):
                self._trade_bounds(limit, opening[trading], trading, name)

    def _linear(self, part: Part, holdings: Forms, wealth: Forms, nodes: Positions, rule: object) -> None:
        holdings, wealth = holdings[nodes], wealth[nodes]
        for sign, ends in ((-1.0, part.lower), (1.0, part.upper)):
            if ends is not None and len(named := np.flatnonzero(np.isfinite(ends))):
                excess = (holdings[:, named] - wealth[:, None] * ends[named]) * sign
                self.sheet.limit(excess, nodes[:, None], self._room, rule=rule)
        for sign, end in () if part.row is None else ((-1.0, part.row.lower), (1.0, part.row.upper)):
            if part.row is not None and math.isfinite(end):
                excess = ((holdings * part.row.coefficients).sum() - wealth * end) * sign
                self.sheet.limit(excess, nodes, 1.0, rule=rule)

    def _leverage(
        self, limit: Leverage, holdings: Forms, wealth: Forms, nodes: Positions, rule: object
    ) -> None:
        holdings, homes = holdings[nodes], nodes[:, None]
        shorts = self.sheet.add(homes, np.full(self.terms.assets.count, self._room), LONE)
        for side in (shorts, shorts + holdings):
            self.sheet.limit(-side, homes, self._room)
        net, short = holdings.sum(), shorts.sum()
        sizes = {"gross": net + short * 2.0, "long": net + short, "short": short}
        for name, most in limit._given().items():
            self.sheet.limit(sizes[name] - wealth[nodes] * most, nodes, 1.0, kind=KEPT, rule=rule)

    def _trade_bounds(self, limit: TradeBounds, wealth: Forms, nodes: Positions, rule: object) -> None:
        """Where it can, a limit is on the purchase or the sale, so that it bounds what may be burned too."""
        sides: Any = ((-1.0, "lower", limit.lower, self._sold), (1.0, "upper", limit.upper, self._bought))
        for sign, name, given, sizes in sides:
            if given is None:
                continue
            ends = sign * self.terms.assets.spread(given, f"TradeBounds' {name}")
            finite = np.isfinite(ends)
            gross = np.flatnonzero((finite & (ends > 0.0))[self._priced])
            finite[self._priced[gross]] = False
            net = np.flatnonzero(finite)
            for trades, named in ((sizes[:, gross], self._priced[gross]), (self._trades[:, net] * sign, net)):
                if len(named):
                    excess = trades[nodes] - wealth[:, None] * ends[named]
                    self.sheet.limit(excess, nodes[:, None], self._room, rule=rule)
