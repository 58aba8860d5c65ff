"""An assembly and an objective, as a program and whatever does not fit into one."""

from typing import NamedTuple

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.modeling.builder import Affine, ProblemBuilder, padded
from fastport.modeling.curves import Curve, Square
from fastport.modeling.terms import PiecewiseLinear, Term, Walk
from fastport.solvers.program import Limits, Program, value_of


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


def lowered(assembly: ProblemBuilder, objective: Affine) -> Problem:
    """Squares, and one set of kinks, go straight into the term if nothing else reads their variable."""
    n = assembly.count
    lower, upper, start = np.concatenate(assembly.variables, axis=1)
    n_rows = assembly.n_rows
    matrix, (row_lower, row_upper), stop = np.zeros((n_rows, n)), np.empty((2, n_rows)), 0
    for block, low, high in assembly.rows:
        rows, stop = slice(stop, stop + len(block)), stop + len(block)
        matrix[rows, : block.shape[1]], row_lower[rows], row_upper[rows] = block, low, high

    scale, level = objective.size() or 1.0, objective.level
    linear, quadratic, kinks = padded(objective.slopes / scale, n), None, None
    pieces: list[tuple[PiecewiseLinear | Walk, int]] = []
    curves: list[tuple[Curve, int]] = []
    for function, column in assembly.epigraphs:
        price, alone = linear[column], not np.count_nonzero(matrix[:, column])
        if isinstance(function, PiecewiseLinear):
            function = function._replace(shared=padded(function.shared, n))
        if alone and isinstance(function, Square) and price:
            quadratic = np.zeros((n, n)) if quadratic is None else quadratic
            quadratic[np.ix_(function.columns, function.columns)] += 2.0 * price * function.matrix
            at_zero, slope = function.tangent(np.zeros(len(function.columns)))
            linear[function.columns] += price * slope
            level += scale * price * at_zero
        elif alone and isinstance(function, PiecewiseLinear) and price and kinks is None:
            kinks = function._replace(below=price * function.below, above=price * function.above)
        elif price or not alone:
            if isinstance(function, Curve):
                curves.append((function, column))
            else:
                pieces.append((function, column))
            continue
        linear[column] = lower[column] = upper[column] = 0.0
    program = Program(Term(linear, quadratic, kinks), Limits(lower, upper, matrix, row_lower, row_upper))
    integers = np.concatenate([np.zeros(0, np.intp), *assembly.integers])
    return Problem(program, pieces, curves, integers, start, scale, level)
