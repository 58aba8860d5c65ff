"""The Newton systems of a `ExtendedForm` problem, for an interior-point method.

The u of one kink meets no other, and that of a walk only its neighbours, so eliminating them takes a sparse
factorisation without fill. The rows that sum them would spoil that, and stay in the system beside x.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from fastport.core.checks import Array
from fastport.solvers.extended_form import ExtendedForm
from fastport.solvers.standard_form import DAMPING, StandardRows


class ExtendedKKT:
    """``G [x; u] <= h``: the written rows, the limits, the bounds, and ``-u <= 0``."""

    def __init__(self, extended: ExtendedForm, constraints: StandardRows) -> None:
        self.constraints = constraints
        self.quadratic, self._extended = extended.program.term.quadratic, extended
        self.n, self.n_kinks = extended.on_x.shape[1], len(extended.cost)
        self.h = np.concatenate([extended.ends, constraints.ends, constraints.bounds, np.zeros(self.n_kinks)])
        self.n_rows = len(extended.ends)
        self.n_dense = self.n_rows + len(constraints.ends)
        self._floors = self.n_dense + len(constraints.bounds)
        self._sums = slice(self.n_rows - extended.n_sums, self.n_rows)
        self._short, self._long = extended.on_u[: self._sums.start], extended.on_u[self._sums].toarray()
        self._transposed, self._short_transposed = extended.on_u.T.tocsr(), self._short.T.tocsr()

    def times(self, point: Array) -> Array:
        x, u, extended, rules = point[: self.n], point[self.n :], self._extended, self.constraints
        return np.concatenate(
            [
                extended.on_x @ x + extended.on_u @ u,
                rules.inequalities @ x,
                rules.signs * x[rules.bounded],
                -u,
            ]
        )

    def transpose_times(self, z: Array) -> Array:
        rules = self.constraints
        on_rows, on_limits = z[: self.n_rows], z[self.n_rows : self.n_dense]
        on_x = on_rows @ self._extended.on_x + on_limits @ rules.inequalities
        on_x += np.bincount(rules.bounded, rules.signs * z[self.n_dense : self._floors], self.n)
        return np.concatenate([on_x, self._transposed @ on_rows - z[self._floors :]])

    def factor(self, scaling: Array) -> Callable[[Array, Array, Array], None]:
        """As `StandardForm.factor`."""
        n, sums, rules, long = self.n, self._sums, self.constraints, self._long
        stiffness = scaling * scaling
        on_short, on_floor = stiffness[: sums.start], stiffness[self._floors :]
        short_x = self._extended.on_x[: sums.start]
        pulled = self._short_transposed.multiply(on_short).tocsr()
        inner = pulled @ self._short
        inner = inner + sparse.diags_array(on_floor + 1e-15 * inner.diagonal())
        try:
            eliminate = splu(inner.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1).solve
        except RuntimeError as error:
            raise ArithmeticError(str(error)) from None
        by_x, by_sums = eliminate(pulled @ short_x), eliminate(long.T)

        # A sum of squares, where the Schur complement as a difference would cancel.
        system = np.zeros((n + len(long) + len(rules.equalities),) * 2, order="F")
        for rows, weights in (
            (short_x - self._short @ by_x, scaling[: sums.start]),
            (by_x, scaling[self._floors :]),
            (rules.inequalities, scaling[self.n_rows : self.n_dense]),
        ):
            weighted = rows * weights[:, None]
            system[:n, :n] += weighted.T @ weighted
        if self.quadratic is not None:
            system[:n, :n] += self.quadratic
        on_bounds = rules.signs**2 * stiffness[self.n_dense : self._floors]
        diagonal = np.einsum("ii->i", system)[:n]
        diagonal += np.bincount(rules.bounded, on_bounds, n) + DAMPING + 1e-15 * diagonal
        border = np.vstack([self._extended.on_x[sums] - long @ by_x, rules.equalities])
        system[n:, :n], system[:n, n:] = border, border.T
        corner = slice(n, n + len(long))
        system[corner, corner] = -np.diag(1.0 / stiffness[sums]) - long @ by_sums
        factors, pivots, info = lapack.dgetrf(system, overwrite_a=True)
        if info:
            raise ArithmeticError("singular Newton system")
        stiffness[sums] = 0.0

        def solve(point: Array, y: Array, z: Array) -> None:
            pull = point + self.transpose_times(stiffness * z)
            alone = eliminate(pull[n:])
            sides = np.concatenate([pull[:n] - pull[n:] @ by_x, z[sums] - long @ alone, y])
            step, _ = lapack.dgetrs(factors, pivots, sides)
            point[:n], y[:] = step[:n], step[corner.stop :]
            point[n:] = alone - by_x @ step[:n] - by_sums @ step[corner]
            z[:] = stiffness * (self.times(point) - z)
            z[sums] = step[corner]
            z /= scaling

        return solve
