"""A program as an interior-point method needs it, and the structured solution of its Newton systems.

    minimise    c'x + x'Px / 2 + jumps'u
    subject to  Kx - u <= offsets,  Cx <= ends,  signs * x[bounded] <= bounds,  -u <= 0,  Ax = b

There is one u per kink. Eliminating them leaves a system the size of x, however many kinks there are.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, qr

from fastport.core.checks import Array
from fastport.core.interrupts import interruptible
from fastport.modeling.terms import Polyhedron

# Makes the system regular where the optimum is not unique. It only perturbs a step, not the residuals
# that the steps drive to zero.
DAMPING = 1e-11


class StandardRows:
    """`Polyhedron` as one-sided inequalities and independent equalities. Rows give way by `margin`."""

    def __init__(self, limits: Polyhedron, margin: float = 0.0) -> None:
        lower, upper, matrix, row_lower, row_upper = limits
        self.n_limits = len(matrix)
        self.bounded, self.signs, self.bounds = one_sided(lower, upper)
        fixed, equal = np.flatnonzero(lower == upper), np.flatnonzero(row_lower == row_upper)
        pins = np.zeros((len(fixed), len(lower)))
        pins[np.arange(len(fixed)), fixed] = 1.0
        free_part = matrix[equal] * (lower != upper)
        ranges = row_lower, row_upper
        if free_part.size:
            work = 4 * free_part.size * len(equal)
            span, triangle, order = interruptible(
                work, lambda: qr(free_part.T, mode="economic", pivoting=True)
            )
            rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-10)
            equal, span, free = equal[order[:rank]], span[:, :rank], matrix * (lower != upper)
            # A row that the equalities fix could leave no interior, and the caller has seen that it holds.
            settled = np.abs(free - free @ span @ span.T).max(axis=1) < 1e-13
            ranges = np.where(settled, -np.inf, row_lower), np.where(settled, np.inf, row_upper)
        self.limited, self.row_signs, self.ends = one_sided(*ranges)
        self.ends += margin
        self.inequalities = matrix[self.limited] * self.row_signs[:, None]
        self.equal = equal
        self.equalities = np.vstack([matrix[equal], pins])
        self.levels = np.concatenate([row_lower[equal], lower[fixed]])

    def limit_duals(self, on_inequalities: Array, on_equalities: Array) -> Array:
        duals = np.zeros(self.n_limits)
        np.add.at(duals, self.limited, self.row_signs * on_inequalities)
        duals[self.equal] = on_equalities[: len(self.equal)]
        return duals


def independent(limits: Polyhedron) -> Polyhedron:
    """With no ends on the equalities that the others imply. They must be consistent."""
    implied = limits.row_lower == limits.row_upper
    implied[StandardRows(limits).equal] = False
    ends = np.where(implied, -np.inf, limits.row_lower), np.where(implied, np.inf, limits.row_upper)
    return Polyhedron(*limits[:3], *ends)


def one_sided(lower: Array, upper: Array) -> tuple[np.ndarray, Array, Array]:
    """Each finite end of a range as ``sign * value <= end``.

    A distant end is scaled to 1, or it would swamp the starting point and the test of feasibility.
    """
    ends = np.concatenate([upper, -lower])
    kept = np.flatnonzero(np.isfinite(ends) & np.tile(lower != upper, 2))
    scale = 1.0 / np.maximum(1.0, ends[kept])
    return kept % max(len(lower), 1), np.where(kept < len(lower), scale, -scale), ends[kept] * scale


class StandardForm:
    """The inequalities ``G [x; u] <= h``, in the order of the module's docstring."""

    def __init__(
        self, quadratic: Array | None, kinks: Array, offsets: Array, constraints: StandardRows
    ) -> None:
        self.quadratic, self.constraints = quadratic, constraints
        self.n_kinks, self.n = kinks.shape
        self.dense = np.vstack([kinks, constraints.inequalities])
        self.h = np.concatenate([offsets, constraints.ends, constraints.bounds, np.zeros(self.n_kinks)])
        self.n_dense, self.n_on_x = len(self.dense), len(self.h) - self.n_kinks

    def _rows_times(self, x: Array) -> Array:
        return np.concatenate([self.dense @ x, self.constraints.signs * x[self.constraints.bounded]])

    def _times_rows(self, z: Array) -> Array:
        on_bounds = self.constraints.signs * z[self.n_dense : self.n_on_x]
        return np.add(
            z[: self.n_dense] @ self.dense, np.bincount(self.constraints.bounded, on_bounds, self.n)
        )

    def times(self, point: Array) -> Array:
        """``G @ point``."""
        u = point[self.n :]
        product = np.concatenate([self._rows_times(point[: self.n]), -u])
        product[: self.n_kinks] -= u
        return product

    def transpose_times(self, z: Array) -> Array:
        """``G' @ z``."""
        return np.concatenate([self._times_rows(z), -z[: self.n_kinks] - z[self.n_on_x :]])

    def factor(self, scaling: Array) -> Callable[[Array, Array, Array], None]:
        """Factorise ``[P A' G'; A 0 0; G 0 -W^2]``, where W is diagonal with inverse `scaling`.

        Returns a function that overwrites a right-hand side with the solution, its last part times W.
        """
        n, k, n_on_x, equalities = self.n, self.n_kinks, self.n_on_x, self.constraints.equalities
        stiffness = scaling * scaling
        on_kink, on_floor = stiffness[:k].copy(), stiffness[n_on_x:]
        both = on_kink + on_floor
        share = on_kink / both
        stiffness = stiffness[:n_on_x]
        stiffness[:k] = share * on_floor  # a kink's two rows act as springs in series

        weighted = self.dense * np.sqrt(stiffness[: self.n_dense, None])
        system = np.zeros((n + len(equalities),) * 2, order="F")
        system[:n, :n] = weighted.T @ weighted
        if self.quadratic is not None:
            system[:n, :n] += self.quadratic
        on_bounds = self.constraints.signs**2 * stiffness[self.n_dense :]
        diagonal = np.einsum("ii->i", system)[:n]
        diagonal += np.bincount(self.constraints.bounded, on_bounds, n) + DAMPING + 1e-15 * diagonal
        system[n:, :n], system[:n, n:] = equalities, equalities.T
        factors, pivots, info = lapack.dgetrf(system, overwrite_a=True)
        if info:
            raise ArithmeticError("singular Newton system")

        def solve(point: Array, y: Array, z: Array) -> None:
            u, z_floor = point[n:], z[n_on_x:]
            pull = stiffness * z[:n_on_x]
            pull[:k] += share * u - stiffness[:k] * z_floor
            step, _ = lapack.dgetrs(factors, pivots, np.concatenate([point[:n] + self._times_rows(pull), y]))
            point[:n], y[:] = step[:n], step[n:]
            moved = self._rows_times(point[:n])
            duals = stiffness * moved - pull
            floor_duals = -u - duals[:k]
            u += on_kink * (moved[:k] - z[:k]) - on_floor * z_floor
            u /= both
            z[:n_on_x], z[n_on_x:] = duals, floor_duals
            z /= scaling

        return solve
