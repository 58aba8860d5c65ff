"""What one decision faces, and what any weights would give in it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError
from fastport.costs.rates import Rates
from fastport.forecasts.distributions import Distribution, Rivals
from fastport.risk.estimator import Diagnostic
from fastport.risk.measure import Minimisable

RUINOUS = "The trades would cost all the wealth. Give holdings and costs as fractions: 0.5 is 50%."


class Outlook(NamedTuple):
    """A forecast whose mean may be worse, by ``shorts @ max(-w, 0) + sqrt(w' shape w)``."""

    forecast: Distribution
    shorts: Array | None = None
    shape: Array | None = None

    def worst_mean(self, weights: Array) -> Array:
        mean = self.forecast.mean()
        if self.shorts is not None:
            mean = mean + self.shorts * (weights < 0.0)
        if self.shape is not None and (square := weights @ self.shape @ weights) > 0.0:
            mean = mean - self.shape @ weights / math.sqrt(square)
        return mean


class Decision(NamedTuple):
    """`kept` is the wealth left after costs that came from the budget. The gap is NaN for a local optimum."""

    weights: Array
    solver: str
    gap: float
    kept: float = 1.0
    route: str = "general"


class Figures(NamedTuple):
    """The risk and the expected return in each outlook, net of the cost."""

    risks: list[float]
    gains: list[float]
    cost: float
    diagnostics: list[Diagnostic]


class DecisionInputs(NamedTuple):
    """`exempt` lifts the limits on trades. `shift` is how many scenarios have left since the last one.

    `whole` is what the restrictions face, if the objective sees less.
    """

    outlooks: Sequence[Outlook]
    held: Array | None
    rates: Rates | None
    interest: float
    funded: Array
    exempt: bool
    shift: int
    whole: "DecisionInputs | None" = None

    def outside_budget(self) -> "DecisionInputs":
        """With no cost taken out of what can be invested."""
        return self._replace(rates=self.rates and self.rates._replace(from_budget=False))

    def bare(self, outlooks: Sequence[Outlook]) -> "DecisionInputs":
        """For an objective that sees only these, and neither costs nor interest."""
        return self._replace(outlooks=outlooks, rates=None, interest=0.0, whole=self.outside_budget())

    def is_plain(self) -> bool:
        """Whether there is one forecast, taken as it stands, and no interest."""
        _, shorts, shape = self.outlooks[0]
        return len(self.outlooks) == 1 and shorts is None and shape is None and not self.interest

    def cost(self, amounts: Array) -> float:
        return 0.0 if self.rates is None or self.held is None else self.rates.of(amounts - self.held)

    def paid_for(self, decision: Decision) -> Decision:
        """With the wealth that is left after trading to its weights, if costs come from the budget."""
        kept = decision.kept
        if self.rates is not None and self.rates.from_budget:
            for _ in range(100):
                kept, before = 1.0 - self.cost(kept * decision.weights), kept
                if kept <= 0.0:
                    raise InfeasibleError(RUINOUS)
                if abs(kept - before) <= 1e-16:
                    break
        return decision._replace(kept=kept)

    def snapped(self, amounts: Array, unit: float) -> Array:
        """A trade or a position of the size of rounding is none."""
        for level in (0.0,) if self.held is None else (self.held, 0.0):
            np.copyto(amounts, level, where=np.abs(amounts - level) < 1e-13 * unit)
        return amounts

    def only(self) -> Distribution:
        """The forecast, for a caller that has no use for rivals."""
        forecasts = [outlook.forecast for outlook in self.outlooks]
        return forecasts[0] if len(forecasts) == 1 else Rivals(forecasts)

    def _shifts(self, amounts: Array, kept: float) -> list[float]:
        """What the amounts earn in each outlook, beside the forecast returns of the assets."""
        sure = -self.cost(amounts)
        if self.interest:
            sure += self.interest * (kept - float(self.funded @ amounts))
        return [
            sure
            if outlook.shorts is None and outlook.shape is None
            else sure + float(np.subtract(outlook.worst_mean(amounts), outlook.forecast.mean()) @ amounts)
            for outlook in self.outlooks
        ]

    def gains(self, decision: Decision) -> list[float]:
        amounts = decision.weights * decision.kept
        shifts = self._shifts(amounts, decision.kept)
        return [float(one.forecast.mean() @ amounts) + shifts[k] for k, one in enumerate(self.outlooks)]

    def figures(self, risk: Minimisable, decision: Decision) -> Figures:
        amounts = decision.weights * decision.kept
        found = Figures([], [], self.cost(amounts), [])
        for outlook, shift in zip(self.outlooks, self._shifts(amounts, decision.kept), strict=True):
            value, diagnostics = risk.net_value(outlook.forecast, amounts, shift)
            found.risks.append(value)
            found.gains.append(float(outlook.forecast.mean() @ amounts) + shift)
            found.diagnostics.extend(diagnostics)
        return found
