"""A separable program as CVXOPT takes it, and a ``kktsolver`` that eliminates the assets one by one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lu_factor, lu_solve
from scipy.sparse import csr_array, eye_array, vstack

from fastport.core.checks import Array
from fastport.solvers.separable_program import SeparableProgram, common_times

LEAST = 1e-11  # of a diagonal, for an asset without curvature or bounds, and for dependent rows


class SeparableKKT:
    """In the weights over the unit, and then the distance from each kink, over an objective of order one.

    A soft row's breach is a distance of no asset. The inequalities are ``limits @ x <= ends``: first the
    `local` ones, which are on one asset each, and then the `sides` of the rows.
    """

    def __init__(self, program: SeparableProgram, scale: float) -> None:
        self.program, self.n, unit = program, len(program.linear), program.unit
        n, per_unit, (net, short, traded) = self.n, unit / scale, program.totals.T
        buy, sell, impact, root, shorting = program.rates * (program.expense * per_unit)
        self._per_unit = per_unit
        held, centre = program.held / unit, program.centre / unit
        self.stiffness, self.prices = 2.0 * program.aversion * unit * per_unit, program.row_prices * per_unit
        self.own = self.stiffness * program.specific + 2.0 * unit * impact
        self.linear = program.reward * per_unit * program.linear + 0.5 * (buy - sell - shorting)
        self.linear -= 2.0 * unit * impact * held + self.stiffness * program.specific * centre
        self.linear -= self.stiffness * common_times(program, centre)

        # A row for each kind of kink: where it is, what a distance from it costs, and whether it is needed.
        soft = 0.5 * per_unit * np.diff(program.soft_slopes) * np.ones(n)
        at = np.vstack([held, np.zeros(n), program.soft_ends / unit])
        costs = np.vstack([0.5 * (buy + sell), 0.5 * shorting, soft])
        needed = (costs > 0.0) & (np.abs(at) < 1e20)
        needed[0] |= traded.any() | (root > 0.0)
        needed[1] |= short.any()
        self.linear += 0.5 * per_unit * program.soft_slopes.sum(axis=1) @ needed[2:]
        kinds, owners = needed.nonzero()
        breached = np.flatnonzero(np.isfinite(self.prices))
        none, count = np.zeros(len(breached)), len(owners) + len(breached)
        self.costs, self.at = np.append(costs[needed], self.prices[breached]), np.append(at[needed], none)
        self.root = np.append(root[owners] * (kinds == 0) * np.sqrt(unit), none)
        self.link = csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)), (count, n))

        linear = len(program.matrix)
        rows, breaches = np.zeros((2, len(self.prices), n + count))
        rows[:linear, :n], rows[linear:, :n] = program.matrix, (net - 0.5 * short)[:, None]
        rows[linear:, n : n + len(owners)] = np.outer(traded, kinds == 0) + np.outer(0.5 * short, kinds == 1)
        breaches[breached, n + len(owners) + np.arange(len(breached))] = 1.0
        lower, upper = program.row_ends / unit
        self.equal = (lower == upper) & np.isinf(self.prices)
        self.above, self.below = np.isfinite(upper) & ~self.equal, np.isfinite(lower) & ~self.equal
        self.sides = np.vstack([(rows - breaches)[self.above], (-rows - breaches)[self.below]])
        self.equations, self.levels = rows[self.equal], upper[self.equal]

        self.tops, self.floors = np.isfinite(program.upper), np.isfinite(program.lower)
        identity = eye_array(n + count, format="csr")
        weights, distances = identity[:n], identity[n:]
        gaps = self.link @ weights
        self.local: Any = vstack(
            [weights[self.tops], -weights[self.floors], gaps - distances, -gaps - distances]
        )
        ends = program.upper[self.tops] / unit, -program.lower[self.floors] / unit, self.at, -self.at
        self.ends = np.concatenate([*ends, upper[self.above], -lower[self.below]])
        self.limits: Any = vstack([self.local, csr_array(self.sides)], "csr")
        self.bends = np.zeros(count)

    def hessian_times(self, x: Array) -> Array:
        weights = x[: self.n]
        return np.append(
            self.own * weights + self.stiffness * common_times(self.program, weights),
            self.bends * x[self.n :],
        )

    def _inverse(self, strengths: Array) -> Callable[[Array], Array]:
        """Of the Hessian without the factors, plus the bounds and the kinks at these strengths."""
        n, cov, link, diagonal = self.n, self.program.cov, self.link, self.own + LEAST
        tops, floors, over, under = np.split(
            strengths, np.cumsum([self.tops.sum(), self.floors.sum(), len(self.at)])
        )
        diagonal[self.tops] += tops
        diagonal[self.floors] += floors
        pivots = over + under + self.bends
        diagonal += link.T @ ((4.0 * over * under + self.bends * (over + under)) / pivots)
        follows = ((over - under) / pivots)[:, None]
        factor = None if cov is None else cho_factor(self.stiffness * cov + np.diag(diagonal))

        def solve(columns: Array) -> Array:
            pulls = columns[:n] + link.T @ (follows * columns[n:])
            weights = pulls / diagonal[:, None] if factor is None else cho_solve(factor, pulls)
            return np.vstack([weights, columns[n:] / pivots[:, None] + follows * (link @ weights)])

        return solve

    def factor(self, inverse_scales: Array) -> Callable[[Array, Array, Array], None]:
        local, sides, equations = self.local.shape[0], len(self.sides), len(self.equations)
        scales = 1.0 / inverse_scales
        inverse = self._inverse(scales[:local] ** -2.0)
        roots = self.program.loadings * np.sqrt(self.stiffness * self.program.factor_variances)
        factors = np.pad(roots.T, ((0, 0), (0, len(self.at))))
        rows = np.vstack([self.sides, self.equations, factors])
        moved = inverse(rows.T)
        small = rows @ moved
        own = np.concatenate([scales[local:] ** 2, np.full(equations, LEAST), np.ones(len(factors))])
        lu = lu_factor(small + np.diag(own + 1e-15 * small.diagonal()))

        def solve(x: Array, y: Array, z: Array) -> None:
            free = inverse((x + self.local.T @ (z[:local] / scales[:local] ** 2))[:, None])[:, 0]
            duals = lu_solve(lu, rows @ free - np.concatenate([z[local:], y, np.zeros(len(factors))]))
            x[:], y[:] = free - moved @ duals, duals[sides : sides + equations]
            z[:] = np.append((self.local @ x - z[:local]) / scales[:local], duals[:sides] * scales[local:])

        return solve

    def expand(self, sizes: Array) -> Array:
        """Take the impact to the power 1.5 by its parabola at these distances. Returns the linear term."""
        self.bends = 0.75 * self.root / np.sqrt(sizes)
        return np.append(self.linear, self.costs + self.bends * sizes)

    def next_sizes(self, x: Array, sizes: Array) -> Array:
        """Newton's step to a smaller trade overshoots, so it is held back."""
        distances: Array = np.abs(self.link @ x[: self.n] - self.at)
        return np.maximum(distances, np.maximum(sizes / 16.0, 1e-14))

    def answer(self, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        """The weights and the rows' multipliers, in the program's own units."""
        program, duals = self.program, np.zeros(len(self.equal))
        on_upper, on_lower = np.split(z[self.local.shape[0] :], [self.above.sum()])
        duals[self.equal] = y
        duals[self.above] += on_upper
        duals[self.below] -= on_lower
        return np.clip(x[: self.n] * program.unit, program.lower, program.upper), duals / self._per_unit
