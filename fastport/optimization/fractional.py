"""`MaxRatio` and `MaxDiversification`, which differ in what they set against risk."""

import numpy as np

from fastport.core.errors import InfeasibleError, UnboundedError
from fastport.optimization.assembled import Assembled, extremes
from fastport.optimization.direct import GreatestRatio
from fastport.optimization.inputs import Decision, DecisionInputs, Outlook
from fastport.optimization.objectives import MaxDiversification, MaxRatio
from fastport.optimization.ratios import NoRewardError, NoRiskError, Ratios, Reward
from fastport.risk.measure import Direct
from fastport.solvers.checked import SolverName


class Rewards:
    def __init__(
        self, objective: MaxRatio | MaxDiversification, assembled: Assembled, solver: SolverName
    ) -> None:
        self._objective, self._assembled, risk = objective, assembled, objective.measure
        self._ratios = Ratios(assembled, risk)
        least, most = assembled.rules.budget
        quick = isinstance(risk, Direct) and risk._has_term() and least == most != 0.0
        quick = quick and not assembled.restrictions
        self._direct = (
            GreatestRatio(risk, assembled.rules, solver) if quick and isinstance(risk, Direct) else None
        )

    def solve(self, inputs: DecisionInputs) -> Decision:
        objective, rules = self._objective, self._assembled.rules
        if isinstance(objective, MaxRatio):
            rate = objective.risk_free
            slopes = inputs.outlooks[0].forecast.mean() - rules.funded * (rate / (rules.total or 1.0))
            reward = Reward(lambda book, k: book.gain(k) - rate, lambda _, gains: gains - rate)
        else:
            inputs = inputs.bare([Outlook(inputs.only())])
            slopes = np.sqrt(np.maximum(inputs.only().cov().diagonal(), 0.0))
            reward = Reward(lambda book, _: book.weighted(slopes), lambda weights, _: float(slopes @ weights))
        if self._direct is not None and inputs.rates is None and inputs.is_plain():
            found = self._direct.solve(inputs.outlooks[0].forecast, slopes, inputs.shift)
            if found is not None:
                return found
        try:
            return self._ratios.greatest(reward, inputs)
        except NoRewardError as error:
            if isinstance(objective, MaxDiversification):
                raise InfeasibleError(
                    "MaxDiversification needs long positions in assets that have a variance, and the rules "
                    "allow none. Loosen them."
                ) from None
            raise InfeasibleError(
                f"No portfolio beats the risk-free rate: the greatest expected return that the constraints "
                f"allow is {error.most + objective.risk_free:.6g}, and risk_free={objective.risk_free:.6g}. "
                "Both are per period. Lower the rate, or use fp.MinRisk."
            ) from None
        except NoRiskError as error:
            raise UnboundedError(
                f"{objective!r} has no greatest value: a portfolio ({extremes(error.weights, rules.assets)}) "
                "gains at a risk of 0 or less. Drop riskless assets, or pass more scenarios than assets."
            ) from None
