"""The figures of a policy on a tree, from its money alone, whatever a solver says."""

from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.forecasts.distributions import Weighted
from fastport.modeling.limits import Limit
from fastport.modeling.portfolio import Portfolio
from fastport.optimization.decision import Outcome
from fastport.optimization.multistage.forest import Money
from fastport.optimization.multistage.specs import OfWealth
from fastport.optimization.multistage.variables import TreeInputs
from fastport.optimization.objectives import MaxUtility, MinRisk, Objective
from fastport.risk.tail import CVaR


class TreeFigures(NamedTuple):
    """Of the worst tree for each. `value` is that of the objective, in its own sign."""

    risk: float
    gain: float
    value: float


def values_on_tree(limit: Limit, inputs: TreeInputs, money: Money) -> tuple[Array, Array]:
    """A row for each trader, or on risk one for the worst tree; and the wealth that divides each."""
    forest, one = inputs.forest, np.ones((1, 1))
    if limit.on == "risk":
        finals = (Weighted(money.after[ends, None] - 1.0, forest.masses[ends]) for ends in forest.ends)
        values = [limit.value(Outcome(final, one[0])) for final in finals]
        return one * (min if limit.upper == np.inf else max)(values), one
    nodes = forest.traders
    values = limit.value(Portfolio(money.holdings[nodes], money.trades[nodes])).reshape(len(nodes), -1)
    wealth = one if limit.in_amounts else (money.before if limit.on == "trades" else money.after)[nodes, None]
    return values / np.where(wealth == 0.0, np.inf, wealth), wealth


def _penalties(inputs: TreeInputs, money: Money) -> Array:
    """What the breaches of soft limits cost at each node."""
    paid, constraints = np.zeros(len(money.after)), inputs.constraints
    for limit, span in constraints.active():
        if limit.price:
            (values, wealth), (lower, upper) = values_on_tree(limit, inputs, money), constraints.ends[:, span]
            breaches = (np.maximum(np.maximum(lower - values, values - upper), 0.0) * wealth).sum(axis=1)
            breaches[: limit.on == "trades" and inputs.exempt] = 0.0
            paid[inputs.forest.traders[: len(breaches)]] += limit.price * breaches
    return paid


def figures(objective: Objective, inputs: TreeInputs, money: Money) -> TreeFigures:
    measure, forest = objective.measure, inputs.forest
    outcomes = [(money.after[ends] - 1.0, forest.masses[ends]) for ends in forest.ends]
    risks = np.array(
        [measure.value_at(Weighted(gains[:, None], masses), np.ones(1)) for gains, masses in outcomes]
    )
    means = np.array([gains @ masses for gains, masses in outcomes])
    if inputs.shared_threshold and isinstance(measure, CVaR) and len(outcomes) > 1:
        risks = _at_shared_threshold(outcomes, measure.confidence)
    paid = _penalties(inputs, money) + getattr(objective, "cost_aversion", 0.0) * (money.costs + money.burned)
    losses = np.array([forest.masses[nodes] @ paid[nodes] for nodes in forest.members])
    if isinstance(objective, MinRisk):
        losses += risks
    elif isinstance(objective, OfWealth):
        losses -= [objective.value_in(forest, k, money) for k in range(len(losses))]
    else:
        losses += objective.aversion * risks - means if isinstance(objective, MaxUtility) else -means
    value = losses.max() if isinstance(objective, MinRisk) else -losses.max()
    return TreeFigures(float(risks.max()), float(means.min()), float(value))


def _at_shared_threshold(outcomes: list[tuple[Array, Array]], confidence: float) -> Array:
    """Each tree's bound on its CVaR, at the threshold where the greatest is least."""
    low, high = min(-gains.max() for gains, _ in outcomes), max(-gains.min() for gains, _ in outcomes)
    for _ in range(60):
        middle = 0.5 * (low + high)
        bounds = np.array([masses @ np.maximum(-gains - middle, 0.0) for gains, masses in outcomes])
        gains, masses = outcomes[int(bounds.argmax())]
        low, high = (middle, high) if masses @ (-gains > middle) > 1.0 - confidence else (low, middle)
    return np.asarray(middle + bounds / (1.0 - confidence))
