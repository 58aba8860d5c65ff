"""A convex problem under construction, to which measures, rules and costs each add their part.

Every convex function stands behind a variable that must be at least its value. So whatever is minimised or
limited is an `Affine` form of the variables, and forms can simply be added.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastport.core.checks import LARGEST, Array, Positions, require_room
from fastport.core.errors import DataError
from fastport.modeling.curves import Curve
from fastport.modeling.terms import PiecewiseLinear, Term, Walk

MOST_VARIABLES = 6000  # the solvers keep a few square matrices of them
_NONE = np.zeros(0)


def require_variables(count: int) -> None:
    if count > MOST_VARIABLES:
        raise DataError(
            f"The problem has more than {MOST_VARIABLES:,} variables. Each asset takes one, and one more "
            "each for its trade, its short position and any whole-number rule. Select fewer assets."
        )


def padded(values: Array, size: int) -> Array:
    if len(values) == size:
        return values
    longer = np.zeros(size)
    longer[: len(values)] = values
    return longer


class Affine:
    """``slopes'x + level``, in the user's unit. Variables past the end of `slopes` have a slope of 0."""

    __slots__ = ("level", "slopes")

    def __init__(self, slopes: Array = _NONE, level: float = 0.0) -> None:
        self.slopes, self.level = slopes, level

    @classmethod
    def of(cls, columns: Positions, slopes: Array | float) -> "Affine":
        """`columns` rise."""
        values = np.zeros(columns[-1] + 1 if len(columns) else 0)
        values[columns] = slopes
        return cls(values)

    def __add__(self, other: "Affine | float") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.slopes, self.level + other)
        longer, shorter = (self, other) if len(self.slopes) >= len(other.slopes) else (other, self)
        slopes = longer.slopes.copy()
        slopes[: len(shorter.slopes)] += shorter.slopes
        return Affine(slopes, self.level + other.level)

    def __mul__(self, factor: float) -> "Affine":
        return Affine(self.slopes * factor, self.level * factor)

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + -other

    def at(self, x: Array) -> float:
        return float(self.slopes @ x[: len(self.slopes)]) + self.level

    def size(self) -> float:
        return float(np.abs(self.slopes).max(initial=0.0))


class Epigraph(NamedTuple):
    """``function(x) <= x[column]``."""

    function: PiecewiseLinear | Walk | Curve
    column: int


class ProblemBuilder:
    """Variables are of order one. Each has a guess, from which a solver starts."""

    def __init__(self) -> None:
        self.count = 0
        self.variables: list[Array] = []  # blocks of three rows: lower, upper and guess
        self.integers: list[Positions] = []
        self.rows: list[tuple[Array, Array | float, Array | float]] = []
        self.epigraphs: list[Epigraph] = []

    @property
    def n_rows(self) -> int:
        return sum(len(block) for block, _, _ in self.rows)

    def add(
        self,
        count: int = 1,
        lower: Array | float = -math.inf,
        upper: Array | float = math.inf,
        guess: Array | float = 0.0,
    ) -> Positions:
        require_variables(self.count + count)
        block = np.empty((3, count))
        block[0], block[1], block[2] = lower, upper, guess
        self.variables.append(block)
        self.count += count
        return np.arange(self.count - count, self.count)

    def switches(self, count: int) -> Positions:
        """Variables that are 0 or 1."""
        self.integers.append(self.add(count, 0.0, 1.0))
        return self.integers[-1]

    def limit(self, form: Affine, lower: float = -math.inf, upper: float = math.inf) -> None:
        size = form.size() or 1.0
        low, high = (
            min(max((end - form.level) / size, -LARGEST), LARGEST) if math.isfinite(end) else end
            for end in (lower, upper)
        )
        self.rows.append((form.slopes[None] / size, low, high))

    def limit_each(
        self,
        parts: Sequence[tuple[Positions, Array | float]],
        lower: Array | float = -math.inf,
        upper: Array | float = math.inf,
    ) -> None:
        """For each i, a limit on the sum over the parts of ``slopes[i] * x[columns[i]]``.

        The first part has a column per limit. Another may have one column for all.
        """
        each = np.arange(len(parts[0][0]))
        require_room(
            (self.n_rows + len(each)) * self.count, "The limits", "Merge rules, or select fewer assets."
        )
        matrix = np.zeros((len(each), self.count))
        for columns, slopes in parts:
            if len(columns):
                matrix[each, columns] = slopes
        self.rows.append((matrix, lower, upper))

    def above(self, function: PiecewiseLinear | Walk | Curve, size: float) -> Affine:
        """A form that is at least `size` times the function."""
        column = self.add()
        self.epigraphs.append(Epigraph(function, int(column[0])))
        return Affine.of(column, size)

    def embed(self, term: Term, start: Array, n_weights: int, size: float) -> Affine:
        """A form that is at least `size` times a term with kinks, whose own variables follow the weights."""
        assert term.kinks is not None
        own = start[n_weights:]
        columns = np.concatenate([np.arange(n_weights), self.add(len(own), guess=own)])
        kinks = term.kinks._replace(shared=Affine.of(columns, term.kinks.shared).slopes)
        return self.above(kinks, size) + Affine.of(columns, size * term.linear)

    def greatest(self, forms: Sequence[Affine]) -> Affine:
        """A form that is at least each of them."""
        if len(forms) == 1:
            return forms[0]
        top = Affine.of(self.add(), max(form.size() for form in forms) or 1.0)
        for form in forms:
            self.limit(top - form, 0.0)
        return top


class Position(NamedTuple):
    """A portfolio as a measure sees it. The first variables are its weights over `unit`.

    `shift` is what it earns in every scenario beside its assets' returns: interest, less costs. It is
    None if there is none, or if the measure ignores it.
    """

    assembly: ProblemBuilder
    guess: Array
    unit: float
    shift: Affine | None

    @property
    def columns(self) -> Positions:
        return np.arange(len(self.guess))

    def weighted(self, values: Array) -> Affine:
        return Affine(values * self.unit)

    def net(self, loss: Affine) -> Affine:
        """For a measure that a sure gain lowers by as much."""
        return loss if self.shift is None else loss - self.shift

    def with_shift(self, rows: Array, magnitude: float) -> tuple[Array, Positions]:
        """The scenarios and their variables, with the shift as one more asset."""
        if self.shift is None:
            return rows, self.columns
        column = self.assembly.add()
        self.assembly.limit(Affine.of(column, magnitude * self.unit) - self.shift, 0.0, 0.0)
        return np.column_stack([rows, np.full(len(rows), magnitude)]), np.append(self.columns, column)
