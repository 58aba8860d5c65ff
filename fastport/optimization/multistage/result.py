"""The best policy on a tree."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.optimization.multistage.figures import values_on_tree
from fastport.optimization.multistage.planner import Plan, Planner
from fastport.optimization.multistage.variables import TreeInputs
from fastport.optimization.result import Optimum
from fastport.optimization.shadow_prices import LimitReport


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class TreeOptimum(Optimum):
    """The answer of `optimize` on a tree. Money is in fractions of the first wealth.

    `weights` and `cost` are today's. `risk` and `expected_return` are of final wealth, less 1. Tables have a
    row for each node, under the number of its tree if there are rivals.

    Attributes
    ----------
    objective : float
        The value of what was optimised, in the worst tree.
    holdings, trades
        After trading, and the net purchases that led to them.
    nodes : DataFrame
        ``stage``; the ``probability`` of getting there; the ``cash_flow``; ``wealth_before`` trading, with
        that flow; the ``costs``; what is ``burned``; ``wealth`` after those; and the ``cash`` in it.
    final_wealth : DataFrame
        The ``wealth`` and the ``probability`` of each leaf.
    burned : float
        The money that the policy expects to throw away, by buying and selling an asset at once. A measure of
        spread can gain by that, and limits in `Amounts` can force it. `trades` and ``costs`` leave it out.
    dynamic_gain : float or None
        Under `FixedMix`, by how much the objective would be better without it.
    """

    objective: float
    holdings: Any
    trades: Any
    nodes: pd.DataFrame
    final_wealth: pd.DataFrame
    burned: float
    dynamic_gain: float | None

    def _more(self) -> str:
        gain = "" if self.dynamic_gain is None else f", dynamic_gain={self.dynamic_gain:.4g}"
        return f", objective={self.objective:.6g}{gain}" + f", burned={self.burned:.3g}" * (self.burned > 0.0)


def optimum_of_plan(plan: Plan, inputs: TreeInputs, planner: Planner) -> TreeOptimum:
    assets, funded, forest = planner.assets, inputs.constraints.funded, inputs.forest
    money, rows, labels = plan.money, np.concatenate(forest.members), [tree.labels for tree in forest.trees]
    index = labels[0]
    if len(labels) > 1:
        numbers = np.repeat(np.arange(len(labels)), [len(own) for own in labels])
        index = pd.MultiIndex.from_arrays(
            [numbers, index.append(labels[1:]).to_flat_index()], names=["tree", "node"]
        )
    cash = money.after - money.holdings @ funded
    columns = {
        "stage": forest.stages,
        "probability": forest.masses,
        "cash_flow": forest.flows,
        "wealth_before": money.before,
        "costs": money.costs,
        "burned": money.burned,
        "wealth": money.after,
        "cash": np.where(np.abs(cash) < 1e-14, 0.0, cash),
    }
    nodes = pd.DataFrame({name: values[rows] for name, values in columns.items()}, index)
    last = np.concatenate([tree.stages == len(tree.lengths) for tree in forest.trees])
    holdings, trades = (
        values[rows]
        if assets.labels is None
        else pd.DataFrame(values[rows], index, assets.labels, copy=False)
        for values in (money.holdings, money.trades)
    )
    own = None if plan.target is None else planner.objective.limit(plan.target)
    traders = lambda: index[np.unique(rows, return_index=True)[1][forest.traders]]  # noqa: E731
    values = lambda limit: values_on_tree(limit, inputs, money)[0]  # noqa: E731
    report = LimitReport(inputs.constraints, own, plan.prices, values, plan.solver, traders)
    return TreeOptimum(
        assets.wrap(plan.weights.copy()),
        plan.figures.risk,
        plan.figures.gain,
        plan.solver,
        None if math.isnan(plan.gap) else plan.gap,
        float(money.costs[0]),
        route=planner.route,
        _limits=report,
        objective=plan.figures.value,
        holdings=holdings,
        trades=trades,
        nodes=nodes,
        final_wealth=pd.DataFrame(
            {name: columns[name][rows[last]] for name in ("wealth", "probability")}, index[last]
        ),
        burned=max(float(forest.masses[own] @ money.burned[own]) for own in forest.members),
        dynamic_gain=plan.dynamic_gain,
    )
