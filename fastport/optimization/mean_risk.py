"""The objectives that trade return against risk: least risk, greatest return, and utility."""

import math
from dataclasses import dataclass
from functools import partial

from fastport.core.checks import Array, Positions
from fastport.core.errors import InfeasibleError, SolverError, UnboundedError
from fastport.modeling.builder import Affine
from fastport.optimization.assembled import FIRM, Assembled, EndlessError, Goal, extremes
from fastport.optimization.book import Book
from fastport.optimization.direct import LeastNetRisk, LeastRisk
from fastport.optimization.inputs import Decision, DecisionInputs
from fastport.optimization.objectives import BenchmarkReturn, MaxReturn, MaxUtility, MinRisk, RiskLevel
from fastport.optimization.restrictions import Restriction, RiskCap, RiskLimit, Turnover
from fastport.risk.measure import Direct
from fastport.risk.spread import Variance, Volatility
from fastport.solvers.checked import DescentError, SolverName


def _lost_return(book: Book) -> Affine:
    return book.assembly.greatest([-book.gain(k) for k in book.each])


@dataclass(frozen=True, slots=True, repr=False)
class _ReturnFloor(RiskLimit):
    """An objective's `min_return`, as a limit on the return that is lost."""

    limit: float
    _kind = "min_return"

    def _is_linear(self) -> bool:
        return False

    def _impose(self, book: Book, give: Positions) -> float:
        return book.cap(_lost_return(book), self.limit, give)

    def _beyond(self, amount: float) -> tuple[str, float, float]:
        return "lower", -self.limit - amount, -self.limit

    def __repr__(self) -> str:
        return "min_return"


class _RiskCeiling(RiskCap):
    """An objective's `max_risk`."""

    __slots__ = ()
    _kind = "max_risk"

    def __repr__(self) -> str:
        return "max_risk"


class Targets:
    def __init__(
        self, objective: MinRisk | MaxReturn | MaxUtility, assembled: Assembled, solver: SolverName
    ) -> None:
        self._objective, self._risk = objective, objective.risk
        self._assembled, self._solver = assembled, solver
        self._aversion = objective.cost_aversion if isinstance(objective, MinRisk) else 0.0
        self._direct: dict[str, LeastRisk | LeastNetRisk | None] = {}
        self._benchmark: Array | None = None
        if isinstance(floor := getattr(objective, "min_return", None), BenchmarkReturn):
            self._benchmark = assembled.rules.assets.benchmark(floor.weights, "BenchmarkReturn's weights")

    def solve(self, inputs: DecisionInputs) -> Decision:
        objective = self._objective
        if not isinstance(objective, MinRisk):
            return self._assembled.solve("goal", self.goal(inputs), inputs)
        if not isinstance(objective.min_return, RiskLevel):
            return self.least_risk(inputs, self._floor(inputs))
        safest = self.least_risk(inputs, None)
        if not objective.min_return.level:
            return safest
        boldest = self.greatest_return(inputs)
        least, most = self.gain(inputs, safest), self.gain(inputs, boldest)
        return self.up_to(inputs, least + objective.min_return.level * (most - least), boldest)

    def start_from(self, other: "Targets") -> None:
        """Take over its warm starts. Its rules differ only in their ends."""
        for key, run in other._direct.items():
            if isinstance(run, LeastRisk):
                run.move_to(self._assembled.rules)
                self._direct[key] = run

    @property
    def plain(self) -> LeastRisk | None:
        """What `solve` has turned out to need, if that is one program without a floor."""
        run = self._direct.get("risk")
        floorless = isinstance(self._objective, MinRisk) and self._objective.min_return is None
        return run if floorless and isinstance(run, LeastRisk) else None

    def goal(self, inputs: DecisionInputs) -> Goal:
        objective = self._objective
        if isinstance(objective, MinRisk):
            return partial(self._risk_above, self._floor(inputs))
        return self._capped if isinstance(objective, MaxReturn) else self._lost_utility

    def limits(self, inputs: DecisionInputs) -> list[Restriction]:
        """The objective's own floor or cap, as a restriction. A `RiskLevel` is always within reach."""
        objective = self._objective
        if isinstance(objective, MaxReturn) and objective.max_risk is not None:
            return [_RiskCeiling(self._risk, objective.max_risk)]
        if isinstance(getattr(objective, "min_return", None), RiskLevel | None):
            return []
        floor = self._floor(inputs)
        return [] if floor is None else [_ReturnFloor(-self._level(inputs, floor))]

    def _floor(self, inputs: DecisionInputs) -> float | Array | None:
        """A number, or a benchmark's weights."""
        floor = getattr(self._objective, "min_return", None)
        if not isinstance(floor, RiskLevel):
            return floor if self._benchmark is None else self._benchmark
        least = self.gain(inputs, self.least_risk(inputs, None))
        return least + floor.level * (self.gain(inputs, self.greatest_return(inputs)) - least)

    def _level(self, inputs: DecisionInputs, floor: float | Array) -> float:
        if isinstance(floor, float):
            return floor
        return min(inputs._replace(rates=None).gains(Decision(floor, "", 0.0)))

    def gain(self, inputs: DecisionInputs, decision: Decision) -> float:
        return min(inputs.gains(decision))

    def least_risk(self, inputs: DecisionInputs, floor: float | Array | None) -> Decision:
        level, key = (None, "risk") if floor is None else (self._level(inputs, floor), "floor")
        if key not in self._direct:
            self._direct[key] = self._direct_run(inputs, floor is not None)
        if (run := self._direct[key]) is not None and inputs.is_plain():
            try:
                return run.solve(inputs, level)
            except DescentError as error:
                raise EndlessError(error.direction[: self._assembled.rules.assets.count]) from None
            except SolverError:
                if isinstance(run, LeastRisk):
                    raise
        return self._assembled.solve(key, partial(self._risk_above, level), inputs)

    def _direct_run(self, inputs: DecisionInputs, floored: bool) -> LeastRisk | LeastNetRisk | None:
        risk, rates = self._risk, inputs.rates
        rules, others = self._assembled.rules, self._assembled.restrictions
        if not (isinstance(risk, Direct) and risk._has_term()):
            return None
        if rates is not None:
            if rates.from_budget or self._aversion or rates.impact is not None or rates.fixed is not None:
                return None
            rates = rates if floored or risk.shift_effect() != "ignored" else None
        if rates is None and not others:
            return LeastRisk(risk, rules, self._solver)
        turnovers = [rule.limit for rule in others if isinstance(rule, Turnover)]
        if self._solver != "auto" or len(turnovers) < len(others):
            return None
        return LeastNetRisk(risk, rules, rates, min(turnovers, default=math.inf))

    def greatest_return(self, inputs: DecisionInputs) -> Decision:
        try:
            return self._assembled.solve("return", _lost_return, inputs)
        except EndlessError as error:
            raise UnboundedError(
                "The expected return rises without end, by ever larger positions "
                f"({extremes(error.weights, self._assembled.rules.assets)}), so the frontier has no top. "
                "Give finite Bounds, or returns as numbers."
            ) from None

    def up_to(self, inputs: DecisionInputs, floor: float, boldest: Decision) -> Decision:
        """The least risk at a floor that `boldest` reaches. The very top may leave no room to search."""
        most = self.gain(inputs, boldest)
        size = max(float(abs(outlook.forecast.mean()).max()) for outlook in inputs.outlooks)
        size *= self._assembled.rules.unit
        if floor < most - 1e-9 * size:
            return self.least_risk(inputs, floor)
        if self._assembled.is_linear(inputs):
            try:
                return self.least_risk(inputs, most - 1e-13 * size)
            except (InfeasibleError, SolverError):
                pass
        return boldest

    def _risk_above(self, floor: float | Array | None, book: Book) -> Affine:
        if floor is not None:
            level = self._level(book.inputs, floor)
            for k in book.each:
                book.assembly.limit(book.gain(k), lower=level)
        risk, root = self._risk, not self._aversion
        if (
            root and len(book.each) == 1 and risk.shift_effect() != "subtracted"
        ):  # a square is easier, and the same
            risk, root = Variance() if isinstance(risk, Volatility) else risk, False
        worst = book.assembly.greatest([book.risk(risk, k, root) for k in book.each])
        return worst + book.cost * self._aversion if self._aversion else worst

    def _capped(self, book: Book) -> Affine:
        assert isinstance(self._objective, MaxReturn)
        if self._objective.max_risk is not None:
            RiskCap(self._risk, self._objective.max_risk)._impose(book, FIRM)
        return _lost_return(book)

    def _lost_utility(self, book: Book) -> Affine:
        assert isinstance(self._objective, MaxUtility)
        if not (aversion := self._objective.aversion):
            return _lost_return(book)
        return book.assembly.greatest(
            [book.risk(self._risk, k, root=False) * aversion - book.gain(k) for k in book.each]
        )

    def out_of_reach(
        self, inputs: DecisionInputs, floor: float | Array | None = None
    ) -> InfeasibleError | None:
        """If the target is what cannot be met, an error with the range that can."""
        objective = self._objective
        floor = self._floor(inputs) if floor is None else floor
        cap = objective.max_risk if isinstance(objective, MaxReturn) else None
        if floor is None and cap is None:
            return None
        ends = []
        for end, endless in (
            (partial(self.least_risk, floor=None), -math.inf),
            (self.greatest_return, math.inf),
        ):
            try:
                figures = inputs.figures(self._risk, end(inputs))
                ends.append((min(figures.gains), max(figures.risks)))
            except UnboundedError:
                ends.append((endless, endless))
        (least, safest), (most, boldest) = ends
        if floor is not None and (level := self._level(inputs, floor)) > most:
            name = "min_return" if isinstance(floor, float) else "BenchmarkReturn"
            return InfeasibleError(
                f"{name}={level:.6g} is above the greatest expected return that the constraints allow, "
                f"which is {most:.6g}. The frontier runs from {least:.6g} to that. Lower it, or loosen them. "
                "It is a return per period, not per year."
            )
        if cap is not None and cap < safest:
            return InfeasibleError(
                f"max_risk={cap:.6g} is below the least risk that the constraints allow, which is "
                f"{safest:.6g}. The frontier runs from that to {boldest:.6g}. Raise it, or loosen them."
            )
        return None
