"""The second step of DCC: the likelihood of standardised residuals, and its maximum.

Parameters are always four: a, b, g and 1 / nu. Those that a model lacks are held at 0.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fastport._kernels import climb, dcc, moments
from fastport.core.assets import Assets
from fastport.core.checks import Array, Positions
from fastport.core.errors import DataError
from fastport.core.interrupts import interruptible
from fastport.models.volatility.estimate import sandwich
from fastport.models.volatility.layout import NU_RANGE

NAMES = ("a", "b", "g", "nu")
NEIGHBOURS = 10
TOLERANCE = 1e-5  # of the log-likelihood, before a last step
NEAR = 0.25  # in squared standard errors: a climb this close to a known peak is heading for it
STARTS = ((0.004, 0.985), (0.02, 0.85), (0.02, 0.2))  # the likelihood often has two peaks in b
SINGULAR = 1e-10
_TRIANGLES = [np.tril_indices(size + 1) for size in range(5)]


def correlation_of(q: Array) -> Array:
    scales = 1.0 / np.sqrt(q.diagonal())
    correlation: Array = q * (scales * scales[:, None])
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _covariance(shocks: Array) -> Array:
    return moments.scatter(shocks.T, shocks.mean(axis=1)) / (shocks.shape[1] - 1)


class Peak(NamedTuple):
    """`correction` turns the outer product of the scores, once whitened, into the curvature."""

    point: Array
    value: float
    converged: bool
    correction: Array | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Problem:
    """`shocks` has a row per asset. The likelihood is summed over the rows of assets in `groups`."""

    shocks: Array
    target: Array
    negative_target: Array | None
    groups: Positions
    free: Positions
    weights: Array  # of each parameter in the sum that must stay below 1

    @classmethod
    def of(cls, shocks: Array, assets: Assets, names: tuple[str, ...], composite: bool) -> Self:
        target, count = _covariance(shocks), len(shocks)
        correlation = correlation_of(target)
        _require_distinct(correlation, assets)
        negative_target, weights = None, np.array([1.0, 1.0, 0.0, 0.0])
        if "g" in names or (names and not composite):
            root = definite_root(target, assets, shocks.shape[1])
        if "g" in names:  # Cappiello, Engle and Sheppard's condition for a definite intercept
            negative_target = falls = _covariance(np.minimum(shocks, 0.0))
            weights[2] = interruptible(
                4 * count**3,
                lambda: np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, falls).T)),
            )[-1]
        groups = _pairs(correlation) if composite else np.arange(count)[None]
        free = np.array([NAMES.index(name) for name in names], dtype=np.intp)
        return cls(shocks, target, negative_target, groups, free, weights)

    def evaluate(self, point: Array, scores: Array | None = None) -> tuple[float, Array, Array]:
        """The value, and in the free parameters its gradient and the outer product of the scores."""
        a, b, g, inverse_nu = point.tolist()
        nu = inverse_nu and 1.0 / inverse_nu
        value, gradient, outer = dcc.likelihood(
            self.shocks, self.target, self.negative_target, self.groups, (a, b, g, nu), scores
        )
        if nu:
            gradient[3] *= -nu * nu
            outer[3] *= -nu * nu
            outer[:, 3] *= -nu * nu
        return value, gradient[self.free], outer[self.free[:, None], self.free]

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.zeros(4), np.ones(4) * np.inf
        lower[3], upper[3] = 1.0 / NU_RANGE[1], 1.0 / NU_RANGE[0]
        return lower[self.free], upper[self.free]

    def peaks(self, known: tuple[Peak, ...], afresh: bool) -> tuple[Peak, ...]:
        """The distinct peaks, best first, that climbs reach from `known` ones and perhaps the usual starts."""
        if not len(self.free):
            return (Peak(np.zeros(4), 0.0, True),)
        starts = list(known)
        if afresh:
            pairs = STARTS if 0 in self.free else STARTS[:1]
            starts += [Peak(np.array([a, b, 0.2 * a, 1.0 / 8.0]), 0.0, False) for a, b in pairs]
        found: list[tuple[Peak, Array]] = []
        for start in starts:
            if reached := self._climb(start, found):
                found.append(reached)
        peaks = sorted((peak for peak, _ in found), key=lambda peak: (not peak.converged, -peak.value))
        return tuple(peaks[: len(STARTS)])

    def _climb(self, start: Peak, found: list[tuple[Peak, Array]]) -> tuple[Peak, Array] | None:
        """A peak and its curvature, or None if the climb heads for one of `found`.

        The outer product of the scores follows the changing scale of the problem, and BFGS learns the rest.
        """
        size, point = len(self.free), np.zeros(4)
        climber = climb.Climber(start.point[self.free], *self.bounds(), self.weights[self.free], TOLERANCE)
        correction = curvature = np.eye(size) if start.correction is None else start.correction
        jet, last = np.zeros((size + 1, size + 1)), None
        while climber.climbing:
            point[self.free] = trial = climber.trial
            for peak, metric in found:
                apart = trial - peak.point[self.free]
                if peak.converged and peak.value >= climber.value and apart @ metric @ apart < NEAR:
                    return None
            jet[0, 0], gradient, outer = self.evaluate(point)
            if np.isfinite(jet[0, 0] + outer.sum()):
                root = np.linalg.cholesky(outer + np.diag(1e-9 * outer.diagonal() + 1e-9))
                if last is not None:
                    step, fall = (trial - last[0]) @ root, np.linalg.solve(root, last[1] - gradient)
                    correction = _corrected(correction, step, fall)
                curvature = root @ correction @ root.T
            jet[1:, 0], jet[1:, 1:] = gradient, -curvature
            if climber.advance(jet[_TRIANGLES[size]]):
                last = trial, gradient
        point[self.free] = climber.trial
        return Peak(point, climber.value, climber.converged, correction), curvature

    def std_errors(self, point: Array, moving: Positions) -> Array:
        """The sandwich for the free parameters at `moving`, with the rest held and the margins taken as known."""
        errors, scores = np.full(len(self.free), np.nan), np.zeros((self.shocks.shape[1], 4))
        _, gradient, _ = self.evaluate(point, scores)
        units = np.array([1.0, 1.0, 1.0, point[3] and -(point[3] ** -2.0)])[self.free[moving]]
        scores = scores[:, self.free[moving]] * units
        curvature = np.empty((len(moving), len(moving)))
        for row, place in enumerate(self.free[moving]):  # downwards, where every point is allowed
            nearby, step = point.copy(), min(1e-7, 0.5 * point[place])
            nearby[place] -= step
            curvature[row] = (self.evaluate(nearby)[1] - gradient)[moving] / step
        if (cov := sandwich(0.5 * (curvature + curvature.T), scores.T @ scores)) is not None:
            errors[moving] = np.sqrt(cov.diagonal()) * np.abs(units)
        return errors


def _corrected(matrix: Array, step: Array, fall: Array) -> Array:
    """BFGS, with Powell's damping to keep the matrix definite."""
    expected = matrix @ step
    curved, seen = step @ expected, step @ fall
    if not curved > 1e-14:
        return matrix
    if seen < 0.2 * curved:
        share = 0.8 * curved / (curved - seen)
        fall, seen = share * fall + (1.0 - share) * expected, 0.2 * curved
    return np.asarray(matrix + fall * (fall[:, None] / seen) - expected * (expected[:, None] / curved))


def _pairs(correlation: Array) -> Positions:
    """Each asset with its next few in a ring, ordered by mean correlation so that column order is immaterial."""
    count = len(correlation)
    if count <= 2 * NEIGHBOURS + 1:
        return np.column_stack(np.triu_indices(count, 1))
    ring = np.argsort(correlation.sum(axis=1), kind="stable")
    return np.concatenate([np.column_stack([ring, np.roll(ring, -1 - k)]) for k in range(NEIGHBOURS)])


def _require_distinct(correlation: Array, assets: Assets) -> None:
    sizes = np.abs(correlation)
    np.fill_diagonal(sizes, 0.0)
    if sizes.max() > 1.0 - SINGULAR:
        first, second = (assets.name(j) for j in divmod(int(sizes.argmax()), assets.count))
        raise DataError(
            f"{first} and {second} move as one, so their correlation cannot vary. Drop one of them."
        )


def definite_root(target: Array, assets: Assets, n_rows: int) -> Array:
    """Cholesky's factor, if the full likelihood exists."""
    if n_rows <= assets.count:
        raise DataError(
            f"The full likelihood and the asymmetric form need more rows than assets, and there are {n_rows} "
            f"for {assets.count}. Pass more rows, or use the symmetric form with likelihood='composite'."
        )
    try:
        root: Array = interruptible(assets.count**3, lambda: np.linalg.cholesky(target))
        if (root.diagonal() ** 2 > SINGULAR * target.diagonal()).all():
            return root
    except np.linalg.LinAlgError:
        pass
    mix = interruptible(4 * assets.count**3, lambda: np.linalg.eigh(target))[1][:, 0]
    raise DataError(f"{assets.name(int(np.abs(mix).argmax()))} is a mix of other assets. Drop it.")
