"""A convex program whose variables sit at the nodes of a tree, and the check of an answer to it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastport._kernels import multifrontal
from fastport.core.checks import Array
from fastport.modeling.terms import Polyhedron
from fastport.solvers.program import SparseProgram

Ints = NDArray[np.intc]


class TreeProgram(NamedTuple):
    """Minimise ``cost @ x`` plus curves, with ``matrix @ x`` plus curves at most `levels`.

    The rows are, in order: equalities, those with curves, the others that `Multifrontal` keeps, and the rest.
    Curve k is ``weight * f(shift + scale * x)`` of one variable, where f'' is ``t ** (power - 2)``, or
    ``exp(-t)`` for a power of NaN. ``links[k]`` has its variable, its row and its entry in the matrix, or -1
    twice in the objective. ``shapes[k]`` has its four numbers. `masses` say how much each row matters, and
    `rooms` how large its slack may be.
    """

    cost: Array
    matrix: Any
    levels: Array
    n_equal: int
    n_curved: int
    n_kept: int
    links: Ints
    shapes: Array
    parents: Ints
    homes: Ints
    kinds: NDArray[np.uint8]
    masses: Array
    rooms: Array
    start: Array

    def sparse(self) -> SparseProgram:
        """Its only curves are squares in the objective."""
        from scipy.sparse import diags_array

        origin, free = near(self, np.zeros_like(self.cost)), np.full(len(self.cost), np.inf)
        bends = np.bincount(self.links[:, 0], origin.bends, len(free))
        lower = np.where(np.arange(len(self.levels)) < self.n_equal, self.levels, -np.inf)
        limits = Polyhedron(-free, free, self.matrix, lower, self.levels)
        return SparseProgram(
            origin.gradient, diags_array(bends) if bends.any() else None, limits, origin.value
        )


class TreeAnswer(NamedTuple):
    x: Array
    duals: Array


class Local(NamedTuple):
    """A program at a point. `excess` is by how much each row passes its level."""

    value: float
    gradient: Array
    excess: Array
    slopes: Array
    bends: Array


def factoriser(program: TreeProgram) -> tuple[multifrontal.Multifrontal, Any]:
    """With the Jacobian that it reads, whose curved entries are the caller's to set."""
    jacobian = program.matrix.copy() if program.n_curved else program.matrix
    arrays = jacobian.indptr.astype(np.intc), jacobian.indices.astype(np.intc), jacobian.data
    return multifrontal.Multifrontal(
        *arrays, program.n_kept, program.parents, program.homes, program.kinds
    ), jacobian


def near(program: TreeProgram, x: Array) -> Local:
    """NaN outside the domain of a curve."""
    gradient, excess, value = program.cost, program.matrix @ x - program.levels, float(program.cost @ x)
    if not len(program.links):
        return Local(value, gradient, excess, np.zeros(0), np.zeros(0))
    (columns, rows, _), (weight, shift, scale, power) = program.links.T, program.shapes.T
    at, falling = shift + scale * x[columns], np.isnan(power)
    with np.errstate(all="ignore"):
        at = np.where(falling | (power == 2.0) | (at > 0.0), at, np.nan)
        bend = np.where(falling, np.exp(-at), at ** (power - 2.0))
        slope = np.where(falling, -bend, bend * at / (power - 1.0))
        values = weight * np.where(falling, bend, np.where(power == 0.0, -np.log(at), slope * at / power))
        slopes, own = weight * scale * slope, rows < 0
        gradient = gradient + np.bincount(columns[own], slopes[own], len(x))
        excess += np.bincount(rows[~own], values[~own], len(excess))
        return Local(value + float(values[own].sum()), gradient, excess, slopes, weight * scale**2 * bend)


def certify(program: TreeProgram, answer: TreeAnswer) -> tuple[float, float, float]:
    """The worst breach of a row, the objective, and a bound below the optimum.

    The bound is the Lagrangian, less what its gradient could gain if each variable moved by its size and 1.
    """
    x, duals, equal = answer.x, answer.duals.copy(), program.n_equal
    np.maximum(duals[equal:], 0.0, out=duals[equal:])
    local, (columns, rows, _) = near(program, x), program.links.T
    gradient = local.gradient + program.matrix.T @ duals
    gradient[columns[rows >= 0]] += (duals[rows] * local.slopes)[rows >= 0]
    breach = np.max([np.abs(local.excess[:equal]).max(initial=0.0), local.excess[equal:].max()])
    bound = local.value + duals @ local.excess - np.abs(gradient) @ (1.0 + np.abs(x))
    return float(breach), local.value, float(bound)
