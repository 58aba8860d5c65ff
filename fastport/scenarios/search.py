"""The numerical search behind moment matching. Every variable has the target mean 0 and variance 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastport.core.checks import Array, Positions
from fastport.forecasts.restating import square_roots

CLOSE = 1e-10  # an error at which the search ends
MOST_STEPS = 400
MOST_DENSE = 1500  # targets, for a step that factors a matrix of that size
LOGIT = 8.0  # a free probability is at least exp(-2 * LOGIT) of any other


@dataclass(frozen=True, eq=False)
class MomentSearch:
    """`shape` and `weights` have a column per variable: rows of skew and kurtosis, and of four moments."""

    shape: Array
    correlation: Array
    weights: Array
    pair_weights: Array
    lower: Array
    upper: Array
    free: bool

    @cached_property
    def _pairs(self) -> tuple[Positions, ...]:
        return np.triu_indices(len(self.correlation), 1)

    @cached_property
    def _goal(self) -> Array:
        count = len(self.correlation)
        return np.hstack([np.zeros(count), np.ones(count), *self.shape, self.correlation[self._pairs]])

    @cached_property
    def _scale(self) -> Array:
        return np.asarray(np.sqrt(np.hstack([*self.weights, self.pair_weights[self._pairs]])))

    def errors(self, points: Array, masses: Array) -> Array:
        """Weighted, of the moments about the target mean, and then of the products of each pair."""
        squares, products = points * points, (points.T * masses) @ points
        own = [
            masses @ points,
            products.diagonal(),
            masses @ (squares * points),
            masses @ (squares * squares),
        ]
        return np.asarray(self._scale * (np.concatenate([*own, products[self._pairs]]) - self._goal))

    def slopes(self, points: Array, masses: Array, multipliers: Array) -> tuple[Array, Array]:
        """The gradient of ``multipliers @ errors`` in the points and in the logits, over each row's mass."""
        count, scaled = points.shape[1], multipliers * self._scale
        (a, b, c, d), pairs = scaled[: 4 * count].reshape(4, count), np.zeros((count, count))
        pairs[self._pairs] = scaled[4 * count :]
        mixed = points @ (pairs + pairs.T)
        by_point = a + points * (2.0 * b + points * (3.0 * c + 4.0 * d * points)) + mixed
        if not self.free:
            return by_point, np.zeros(len(points))
        by_row = (points * (a + points * (b + points * (c + d * points)) + 0.5 * mixed)).sum(axis=1)
        return by_point, by_row - masses @ by_row

    def _gram(self, points: Array, masses: Array, loose: Array, loose_logits: Array) -> Array:
        """J M^-1 J', of the Jacobian J in the variables that no bound holds, with the masses as M."""
        count, size = points.shape[1], len(self._goal)
        positions = np.zeros((count, count), np.intp)
        positions[self._pairs] = np.arange(4 * count, size)
        positions += positions.T
        gram = np.zeros((size, size))
        for j, x in enumerate(points.T):
            others = np.arange(count) != j
            features = np.column_stack(
                [np.ones(len(x)), 2.0 * x, 3.0 * x * x, 4.0 * x * x * x, points[:, others]]
            )
            rows = np.concatenate([j + count * np.arange(4), positions[j, others]])
            gram[np.ix_(rows, rows)] += (features.T * (masses * loose[:, j])) @ features
        if self.free:
            products = points[:, self._pairs[0]] * points[:, self._pairs[1]]
            features = np.hstack([points, points**2, points**3, points**4, products])
            features -= masses @ features
            gram += (features.T * (masses * loose_logits)) @ features
        return np.asarray(gram * self._scale * self._scale[:, None])

    def run(self, draws: Array) -> tuple[Array, Array, float]:
        """Points and masses from a random start, and their sum of squared errors."""
        masses = np.full(len(draws), 1.0 / len(draws))
        points = np.clip(self._shaped(draws), self.lower, self.upper)
        errors = self.errors(points, masses)
        if np.abs(errors).max() > CLOSE:
            dense = len(errors) <= MOST_DENSE and len(errors) * len(points) <= 20_000_000
            points, masses = self._marquardt(points) if dense else self._quasi_newton(points)
            errors = self.errors(points, masses)
        return points, masses, float(errors @ errors)

    def _shaped(self, points: Array) -> Array:
        """Newton's method on equally likely points that keep the mean and the correlations exactly.

        Each variable moves at right angles to all of them, so that its two equations stand alone.
        """
        size, wanted = len(points), self.weights[2:] > 0.0
        colour = square_roots(self.correlation)[0]
        values, vectors = np.linalg.eigh(colour)
        kept = values > 1e-7
        loadings, points = (vectors[:, kept] * values[kept]).T, points - points.mean(axis=0)
        if size <= len(loadings):
            return np.asarray(points @ colour)
        basis, best, least, stalled = points[:, : len(loadings)], points, np.inf, 0
        for _ in range(MOST_STEPS):
            left, _, right = np.linalg.svd(basis, full_matrices=False)
            basis = left @ right * np.sqrt(size)
            points = basis @ loadings
            powers = np.stack([points * points, points * points * points])
            errors = wanted * (self.shape - (powers * points).mean(axis=1))
            error = np.abs(errors).max()
            stalled = 0 if error < 0.98 * least else stalled + 1
            if error < least:
                best, least = points, error
            if error <= CLOSE or stalled > 12 or size <= len(loadings) + 1:
                break
            powers -= powers.mean(axis=1, keepdims=True)
            powers -= basis @ (basis.T @ powers / size)
            powers *= (wanted * [[3.0], [4.0]])[:, None]
            gram = np.einsum("asj,bsj->jab", powers, powers) / size
            gram += np.eye(2) * (1e-12 + 0.01 * np.minimum(np.abs(errors).max(axis=0), 1.0))[:, None, None]
            step = np.einsum("asj,ja->sj", powers, np.linalg.solve(gram, errors.T[:, :, None])[:, :, 0])
            step *= 0.3 / np.maximum(np.sqrt(np.square(step).mean(axis=0)), 0.3)
            # A move of one variable is shared among the factors, so it is the recolouring that limits it.
            turned = step @ (vectors[:, kept] / values[kept])
            basis = basis + turned / max(np.sqrt(np.square(turned).mean(axis=0).max()), 1.0)
        return np.asarray(best)

    def _marquardt(self, points: Array) -> tuple[Array, Array]:
        """Levenberg and Marquardt's steps, cut off at the bounds."""
        from scipy.linalg.lapack import dposv

        logits = np.zeros(len(points))
        masses = _masses(logits)
        errors, damping = self.errors(points, masses), 1.0
        costs = [float(errors @ errors)]
        for _ in range(MOST_STEPS):
            if np.abs(errors).max() <= CLOSE or (len(costs) > 20 and costs[-1] > 0.99 * costs[-20]):
                break
            by_point, by_logit = self.slopes(points, masses, errors)
            loose = np.where(by_point > 0.0, points > self.lower, points < self.upper) * 1.0
            loose_logits = np.where(by_logit > 0.0, logits > -LOGIT, logits < LOGIT) * 1.0
            gram = self._gram(points, masses, loose, loose_logits)
            while damping < 1e14:
                _, multipliers, failed = dposv(gram + damping * np.eye(len(gram)), errors)
                by_point, by_logit = self.slopes(points, masses, multipliers)
                moved = np.clip(points - loose * by_point, self.lower, self.upper)
                shifted = np.clip(logits - loose_logits * by_logit, -LOGIT, LOGIT)
                found = self.errors(moved, _masses(shifted))
                if not failed and found @ found < costs[-1]:
                    break
                damping *= 4.0
            else:
                break
            points, logits, masses, errors = moved, shifted, _masses(shifted), found
            damping = max(damping / 4.0, 1e-13)
            costs.append(float(errors @ errors))
        return points, masses

    def _quasi_newton(self, points: Array) -> tuple[Array, Array]:
        from scipy.optimize import Bounds, minimize

        size, shape = points.size, points.shape

        def cost(x: Array) -> tuple[float, Array]:
            moved, masses = x[:size].reshape(shape), _masses(x[size:])
            errors = self.errors(moved, masses)
            by_point, by_logit = self.slopes(moved, masses, errors)
            return 0.5 * float(errors @ errors), np.append(by_point * masses[:, None], by_logit * masses)

        ends = [
            np.append(np.broadcast_to(end, shape), np.full(len(points), limit))
            for end, limit in ((self.lower, -LOGIT), (self.upper, LOGIT))
        ]
        options = {"maxiter": 10 * MOST_STEPS, "ftol": 1e-20, "gtol": 1e-14}
        start = np.append(points, np.zeros(len(points)))
        x = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=Bounds(*ends), options=options).x  # type: ignore[call-overload]
        return x[:size].reshape(shape), _masses(x[size:])


def _masses(logits: Array) -> Array:
    sizes = np.exp(logits)
    return np.asarray(sizes / sizes.sum())
