"""A formulation of one period as a dense program, and whatever does not fit into one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastport._kernels import formulation
from fastport.core.checks import LARGEST, Array, Positions, require_room
from fastport.core.errors import DataError
from fastport.modeling.affine import Affine
from fastport.modeling.builder import INTEGER, ProblemBuilder, Rows
from fastport.modeling.curves import Curve, Square
from fastport.modeling.terms import PiecewiseLinear, Polyhedron, Term, Walk, padded
from fastport.solvers.program import Program, value_of

MOST_VARIABLES = 6000  # the solvers keep a few square matrices of them
OPEN = np.array([[0.0], [-np.inf], [np.inf]])  # the start and the bounds of a function's variable


class Problem(NamedTuple):
    """`program`, with each of `pieces` and `curves` at most the variable that it is paired with.

    The objective in the user's unit is ``scale * term + level``.
    """

    program: Program
    pieces: list[tuple[PiecewiseLinear | Walk, int]]
    curves: list[tuple[Curve, int]]
    integers: Positions
    start: Array
    scale: float
    level: float

    def value(self, x: Array) -> float:
        return self.scale * value_of(self.program.term, x) + self.level


def sparse_rows(
    builder: ProblemBuilder, blocks: list[Rows], unscaled: list[bool], functions: Sequence[int]
) -> formulation.SparseRows:
    """The last of the `blocks` is the objective. `functions` has the column of each."""
    forms, equal = [one.form for one in blocks], [one.equal for one in blocks]
    width = builder.count + len(functions)
    return formulation.SparseRows(forms, equal, unscaled, functions, width, len(builder.parameters))


class DenseLowering:
    """Lays a formulation out once, and then overwrites its arrays for each `problem`.

    A convex function gets a variable after the builder's, unless only the objective holds it and it fits into
    the program's term: any square, and one piecewise linear function.
    """

    def __init__(self, builder: ProblemBuilder, objective: Affine) -> None:
        self._builder, functions, blocks = builder, builder.functions, [*builder.rows, Rows(objective)]
        singles = (one.form for one in builder.rows if one.form.constants.size == 1)  # no other holds one
        held = {-2 - column for form in singles for column in form.columns.ravel().tolist()}
        free = [k for k in range(len(functions)) if k not in held]
        inline = [k for k in free if isinstance(functions[k], Square)]
        inline += [k for k in free if isinstance(functions[k], PiecewiseLinear)][:1]
        order = sorted(range(len(functions)), key=inline.__contains__)
        self._columns = [builder.count + order.index(k) for k in range(len(functions))]
        n = builder.count + len(functions) - len(inline)
        m = sum(one.form.constants.size for one in builder.rows)
        if n > MOST_VARIABLES:
            raise DataError(
                f"The problem has more than {MOST_VARIABLES:,} variables. Each asset takes one, and one more "
                "each for its trade, its short position and any whole-number rule. Select fewer assets."
            )
        require_room(m * n, "The limits", "Merge rules, or select fewer assets.")
        self._rows = rows = sparse_rows(builder, blocks, [False] * len(blocks), self._columns)
        self._slopes, (self._start, lower, upper) = np.empty(n + len(inline)), OPEN.repeat(n, axis=1)
        self._polyhedron = Polyhedron(lower, upper, np.zeros((m, n)), rows.floors[:m], rows.levels[:m])
        self._bounds, self._starts, integers = list[Any](), list[Any](), list[int]()
        for columns, *given, _, kind in builder.variables:
            integers += range(columns.start, columns.stop) if kind == INTEGER else ()
            for out, one in zip((self._start, lower, upper), given, strict=True):
                if callable(one):
                    (self._starts if out is self._start else self._bounds).append((out[columns], one))
                else:
                    out[columns] = one
        self._integers, self._warm = np.array(integers, np.intp), False

    def problem(self, guess: Callable[[], Array], moved: bool) -> tuple[Problem, Array]:
        """For the builder's present inputs; and what each row, and last the objective, was divided by.

        The variables' bounds are read only if they have `moved`.
        """
        builder, slopes, n, quadratic, kinks = self._builder, self._slopes, len(self._start), None, None
        sizes = self._rows.fill(builder.parameters, LARGEST)
        self._rows.scatter(self._polyhedron.matrix, slopes)
        level, pieces, curves = -self._rows.levels.item(-1), list[Any](), list[Any]()
        for function, column in zip(builder.functions, self._columns, strict=True):
            if (piecewise := isinstance(function, PiecewiseLinear)) and len(function.shared) < n:
                function = function._replace(shared=padded(function.shared, n))
            if column < n:
                (curves if isinstance(function, Curve) else pieces).append((function, column))
            elif (price := slopes.item(column)) == 1.0 and piecewise:
                kinks = function
            elif piecewise:
                kinks = function._replace(below=price * function.below, above=price * function.above)
            else:
                quadratic, k = np.zeros((n, n)) if quadratic is None else quadratic, len(function.columns)
                quadratic[:k, :k] += 2.0 * price * function.matrix  # a square is of the first variables
                if not isinstance(function.centre, float):
                    at_zero, slope = function.tangent(np.zeros(k))
                    slopes[:k] += price * slope
                    level += price * at_zero
        for out, read in self._bounds if moved else ():
            out[:] = read(builder.inputs)
        if not self._warm:  # the simplex goes on from its last basis, and needs no start
            weights = guess()
            for out, read in self._starts:
                out[:] = read(builder.inputs, weights)
        self._warm, scale = quadratic is None and not pieces and not curves, sizes.item(-1)
        program = Program(Term(slopes[:n], quadratic, kinks), self._polyhedron)
        return Problem(program, pieces, curves, self._integers, self._start, scale, scale * level), sizes
