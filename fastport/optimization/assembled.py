"""The general way: a problem assembled afresh for each decision, and solved from the last one like it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError, SolverError, UnboundedError
from fastport.modeling.builder import Affine
from fastport.modeling.curves import Square
from fastport.optimization.book import Book
from fastport.optimization.inputs import Decision, DecisionInputs
from fastport.optimization.restrictions import Restriction
from fastport.optimization.rules import Rules
from fastport.solvers.engine import Engine, TimeLimitError
from fastport.solvers.problem import Problem, lowered

Goal: TypeAlias = Callable[[Book], Affine]

# Where the rules leave weights unlimited, they are held within each of these in turn, in units of the budget.
BOXES = (64.0, 4096.0, 262144.0)
FIRM = np.zeros(0, np.intp)


class EndlessError(UnboundedError):
    """Gives the weights at the largest box."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights


def extremes(weights: Array, assets: Assets) -> str:
    long, short = int(weights.argmax()), int(weights.argmin())
    sides = [f"long {assets.name(long)}"] * bool(weights[long] > 1e-6 * -weights[short])
    return ", ".join(sides + [f"short {assets.name(short)}"] * bool(-weights[short] > 1e-6 * weights[long]))


class Assembled:
    """Minimises goals under one set of rules. Each `key` has its own warm start."""

    def __init__(
        self, rules: Rules, restrictions: Sequence[Restriction], engine: Callable[[], Engine]
    ) -> None:
        self.rules, self.restrictions, self.new_engine = rules, restrictions, engine
        self._engines: dict[str, tuple[Engine, DecisionInputs | None]] = {}
        self._guesses: dict[str, Array] = {}
        self._box = math.inf
        self.thorough = True  # whether a local search takes several starts
        self._last: tuple[Problem, Array]

    def start_from(self, other: "Assembled") -> None:
        """Take over its warm starts."""
        self._engines, self._guesses = other._engines, other._guesses

    def reached(self) -> tuple[float, float]:
        """The least value of the last goal, and the scale of that goal."""
        problem, x = self._last
        return problem.value(x), problem.scale

    @cached_property
    def _reach(self) -> tuple[Array, Array]:
        return self.rules.reach()

    @cached_property
    def _furthest(self) -> float:
        return float(max(-self._reach[0].min(), self._reach[1].max())) / self.rules.unit

    def is_linear(self, inputs: DecisionInputs) -> bool:
        """Whether the rules and the expected return are piecewise linear."""
        return (
            all(rule._is_linear() for rule in self.restrictions)
            and all(outlook.shape is None for outlook in inputs.outlooks)
            and (inputs.rates is None or inputs.rates.impact is None)
        )

    def problem(
        self, goal: Goal, inputs: DecisionInputs, guess: Array, kept: float | None
    ) -> tuple[Problem, Book]:
        book = Book(self.rules, self._reach, inputs, guess, self._box, kept)
        limited = book if inputs.whole is None else book.facing(inputs.whole)
        for rule in self.restrictions:
            if not (rule.on_trades and inputs.exempt):
                rule._impose(limited, FIRM)
        return lowered(book.assembly, goal(book)), book

    def solve(self, key: str, goal: Goal, inputs: DecisionInputs) -> Decision:
        return self.within_boxes(lambda: self.minimise(key, goal, inputs))

    def nearest(self, weights: Array, inputs: DecisionInputs) -> Decision:
        """By the sum of squared differences."""

        def distance(book: Book) -> Affine:
            return book.assembly.above(Square(book.columns, np.eye(book.n), weights / book.unit), 1.0)

        return self.solve("nearest", distance, inputs.outside_budget())._replace(route="projection")

    def shortfall(self, rule: Restriction, inputs: DecisionInputs) -> tuple[float, Decision]:
        """By how much one more rule must be eased to hold beside these, and a portfolio that then does."""
        size = 1.0

        def goal(book: Book) -> Affine:
            nonlocal size
            give = book.assembly.add(1, lower=0.0)
            size = rule._impose(book, give)
            return Affine.of(give, 1.0)

        found = self.solve("", goal, inputs)
        noise, given = 1e-8 if found.solver in ("cvxopt", "local") else 1e-10, self.reached()[0]
        return rule._shortfall(given * size) if given > noise else 0.0, found

    def within_boxes(self, solve: Callable[[], Decision], level_is_enough: bool = True) -> Decision:
        """Widen the box until the answer is clear of it or, if that is enough, gains nothing from it."""
        boxes = [box for box in BOXES if box < self._furthest] + [math.inf] * (self._furthest < math.inf)
        touching, least = None, math.inf
        try:
            for self._box in boxes:
                try:
                    decision = solve()
                except (InfeasibleError, SolverError) as error:
                    if touching is not None and isinstance(error, SolverError) and boxes[-1] < math.inf:
                        break
                    if self._box == boxes[-1] or isinstance(error, TimeLimitError):
                        raise
                    continue
                if np.abs(decision.weights).max() * decision.kept < 0.999 * self._box * self.rules.unit:
                    return decision
                value, scale = self.reached()
                if touching is not None and level_is_enough and value > least - 1e-9 * self._box * scale:
                    return touching
                touching, least = decision, value
        finally:
            self._box = math.inf
        assert touching is not None
        raise EndlessError(touching.weights)

    def minimise(self, key: str, goal: Goal, inputs: DecisionInputs) -> Decision:
        """Within the present box."""
        if inputs.rates is None or not inputs.rates.from_budget:
            return self._minimise(key, goal, inputs, 1.0)
        decision = self._minimise(key, goal, inputs, None)
        if 1.0 - decision.kept <= inputs.cost(decision.weights * decision.kept) + 1e-8:
            return decision
        # The goal gains from having less to invest, so it has paid for trades that it never made. Give it
        # no say in the wealth that is kept, and find the value at which that pays for its trades.
        kept = 1.0
        for _ in range(20):
            decision = inputs.paid_for(self._minimise(key + " kept", goal, inputs, kept))
            kept, before = decision.kept, kept
            if abs(kept - before) <= 1e-10:
                break
        return decision._replace(gap=math.nan)

    def _minimise(self, key: str, goal: Goal, inputs: DecisionInputs, kept: float | None) -> Decision:
        unit, held = self.rules.unit, inputs.held
        guess = self._guesses.get(key)
        if held is not None and held.any() and (guess is None or inputs.rates is not None):
            guess = held / unit
        elif guess is None:
            guess = self.rules.even
        problem, book = self.problem(goal, inputs, guess, kept)
        engine, last = self._engines.get(key) or (self.new_engine(), None)
        self._engines[key] = engine, inputs
        x, solver, gap, _ = engine.solve(problem, 0 if last is inputs else inputs.shift, self.thorough)
        self._guesses[key] = x[: book.n]
        self._last = problem, x
        amounts, kept = inputs.snapped(x[: book.n] * unit, unit), book.kept.at(x)
        if kept != 1.0:
            amounts = np.clip(amounts / max(kept, 1e-9), self.rules.lower, self.rules.upper)
        return Decision(amounts, solver, gap, kept)
