"""What the optimisers of one period and of trees share: their constraints, floors, caps and frontiers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import DataError, InfeasibleError, UnboundedError
from fastport.modeling.limits import ConstraintSet
from fastport.optimization.constraints import FULLY_INVESTED, UP_TO_FULLY_INVESTED, RiskFree, overlays_in
from fastport.optimization.objectives import BenchmarkReturn, MaxReturn, MinRisk, RiskLevel
from fastport.optimization.settings import Settings

Solved = TypeVar("Solved")


class BaseOptimizer(ABC, Generic[Solved]):
    """`given` is the objective's own floor or cap, as the user gave it. Cash earns `rate`, if any."""

    constraints: ConstraintSet
    RETURN: str  # what a floor is on, for an error

    def __init__(self, settings: Settings, assets: Assets) -> None:
        self.settings, self.assets, self.rate, self.budget = settings, assets, None, FULLY_INVESTED
        self.objective: Any = settings.objective
        for rule in settings.constraints:
            if isinstance(rule, RiskFree):
                self.rate, self.budget = rule.rate, UP_TO_FULLY_INVESTED
        self.rates = None if settings.costs is None else settings.costs.rates(assets)
        if self.rates is not None and self.rates.shorting is not None:  # an overlay borrows nothing
            overlays = [one.limits(assets)[0] for one in overlays_in(settings.constraints)]
            free = np.array([one.coefficients for one in overlays]).any(axis=0)
            self.rates = self.rates._replace(shorting=np.where(free, 0.0, self.rates.shorting))
        self.given: Any = getattr(self.objective, "min_return", getattr(self.objective, "max_risk", None))
        if isinstance(self.given, BenchmarkReturn):
            self._benchmark = assets.benchmark(self.given.weights, "BenchmarkReturn's weights")

    @abstractmethod
    def best(self, inputs: Any, objective: Any) -> Solved:
        """Within the inputs' `target`."""

    @abstractmethod
    def risk_and_return(self, inputs: Any, answer: Solved) -> tuple[float, float]:
        """Its risk by the objective's measure, and its expected return."""

    @abstractmethod
    def gain(self, inputs: Any, answer: Solved | Array) -> float:
        """Its expected return; or that of holding some weights, without costs."""

    @abstractmethod
    def margin(self, inputs: Any) -> float:
        """A floor that is this near the greatest return may leave no room to search."""

    @abstractmethod
    def top(self, inputs: Any, boldest: Solved) -> Solved:
        """The least risk at the greatest return."""

    def explained(self, solve: Callable[[Any], Solved], inputs: Any, target: float | None = None) -> Solved:
        """With the reason for a failure in the user's terms. `target` stands in for the objective's own."""
        return solve(inputs)

    def require_holdings(self) -> None:
        for limit in self.constraints.limits:
            if limit.on == "trades":
                raise DataError(
                    f"{limit.source!r} limits trades, so it needs holdings=. Pass the weights held now."
                )

    @cached_property
    def _ends(self) -> tuple[MinRisk, MaxReturn]:
        risk = self.objective.measure
        return self.objective if isinstance(self.objective, MinRisk) else MinRisk(risk), MaxReturn(risk)

    def least_risk(self, inputs: Any) -> Solved:
        return self.best(inputs if self._ends[0] is self.objective else _hard(inputs), self._ends[0])

    def greatest_return(self, inputs: Any) -> Solved:
        return self.best(_hard(inputs), self._ends[1])

    def at(self, inputs: Any, target: float | None) -> Solved:
        return self.best(inputs if target is None else inputs._replace(target=target), self.objective)

    def up_to(self, inputs: Any, target: float, boldest: Solved) -> Solved:
        """The least risk at a floor that `boldest` reaches."""
        below = target < self.gain(inputs, boldest) - self.margin(inputs)
        return self.at(inputs, target) if below else self.top(inputs, boldest)

    def range_of_returns(self, inputs: Any) -> tuple[float, float]:
        return self.gain(inputs, self.least_risk(inputs)), self.gain(inputs, self.greatest_return(inputs))

    def target(self, inputs: Any) -> float | None:
        """The objective's own floor or cap, as a number."""
        if not isinstance(given := self.given, RiskLevel):
            return self.gain(inputs, self._benchmark) if isinstance(given, BenchmarkReturn) else given
        least, most = self.range_of_returns(inputs) if given.level else (0.0, 0.0)
        return least + given.level * (most - least) if given.level else None

    def aimed(self, inputs: Any) -> Solved:
        """The answer for a `MeanRisk` objective."""
        if not (isinstance(self.given, RiskLevel) and self.given.level):
            return self.at(inputs, self.target(inputs))
        if self.given.level < 1.0:
            least, most = self.range_of_returns(inputs)
            if (target := least + self.given.level * (most - least)) < most - self.margin(inputs):
                return self.at(inputs, target)
        return self.top(inputs, self.greatest_return(inputs))

    def frontier(self, inputs: Any, floors: list[float] | None, count: int) -> list[tuple[float, Solved]]:
        """Each floor with its answer. Without `floors` they are evenly spaced."""
        solve: Any = self.at
        found: dict[int, Solved] = {}
        if floors is None:
            found[0], boldest = self.explained(self.least_risk, inputs), self.greatest_return(inputs)
            floors = np.linspace(self.gain(inputs, found[0]), self.gain(inputs, boldest), count).tolist()
            solve = partial(self.up_to, boldest=boldest)
        for k in self.sweep(floors, bool(found)):
            found[k] = self.explained(partial(solve, target=floors[k]), inputs, floors[k])
        return [(floors[k], found[k]) for k in range(count)]

    def sweep(self, floors: list[float], has_first: bool) -> list[int]:
        """The points of a frontier that are left, from the top, so that each start meets its floor."""
        return sorted(range(has_first, len(floors)), key=floors.__getitem__, reverse=True)

    def out_of_reach(self, inputs: Any, target: float) -> InfeasibleError | None:
        """If the floor or the cap is what cannot be met, an error with the range that can."""
        ends, inputs = [], _hard(inputs)
        for end, endless in ((self.least_risk, -math.inf), (self.greatest_return, math.inf)):
            try:
                ends.append(self.risk_and_return(inputs, end(inputs)))
            except UnboundedError:
                ends.append((endless, endless))
        (safest, least), (boldest, most) = ends
        if isinstance(self.objective, MaxReturn) and target < safest:
            return InfeasibleError(
                f"max_risk={target:.6g} is below the least risk that the constraints allow, which is "
                f"{safest:.6g}. The frontier runs from that to {boldest:.6g}. Raise it, or loosen them."
            )
        if isinstance(self.objective, MinRisk) and target > most:
            name = "BenchmarkReturn" if isinstance(self.given, BenchmarkReturn) else "min_return"
            return InfeasibleError(
                f"{name}={target:.6g} is above the greatest expected return that the constraints allow, "
                f"which is {most:.6g}. The frontier runs from {least:.6g} to that. Lower it, or loosen them. "
                f"It is {self.RETURN}."
            )
        return None


def _hard(inputs: Any) -> Any:
    """Without a target, and without the soft constraints, whose prices are in the unit of the objective."""
    constraints = inputs.constraints
    if "soft constraint" in constraints.terms:
        constraints = constraints.without(lambda limit: limit.price)
    return inputs._replace(constraints=constraints, target=None)
