"""The portfolio within the constraints that is nearest to some weights, by the sum of squares."""

import numpy as np

from fastport.core.checks import Array
from fastport.costs.rates import Rates
from fastport.modeling.affine import Affine
from fastport.modeling.curves import Square
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.period import PeriodVariables
from fastport.optimization.decision import Decision
from fastport.optimization.general import Minimizer
from fastport.optimization.multipliers import Tradeoff
from fastport.optimization.settings import Settings
from fastport.optimization.tradeoff import TradeoffSearch
from fastport.solvers.separable import MOST_NARROW


class Projection:
    def __init__(self, settings: Settings) -> None:
        self._minimizer = Minimizer(_distance, settings, "projection")
        self._search = None if settings.solver == "highs" else TradeoffSearch(settings.solver, "projection")

    def of(self, weights: Array, inputs: DecisionInputs) -> Decision:
        inputs, found = inputs.outside_budget(), None
        if self._search is not None and len(weights) > MOST_NARROW:
            # The distance is that from the holdings, which is an impact, and a linear term.
            zeros = np.zeros(len(weights))
            pull = 2.0 * (weights if inputs.held is None else weights - inputs.held)
            found = self._search.solve(inputs, Tradeoff(pull, Rates(zeros, zeros, zeros + 1.0), 1.0))
        found = found or self._minimizer.solve(inputs._replace(goal=weights / inputs.constraints.unit))
        return found._replace(prices=None)


def _distance(portfolio: PeriodVariables) -> Affine:
    columns, identity = portfolio.columns, np.eye(portfolio.n)
    return portfolio.builder.function(lambda inputs: Square(columns, identity, inputs.goal))
