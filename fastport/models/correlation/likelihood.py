"""The second step of DCC: the likelihood of standardised residuals, and its maximum.

Parameters are always four: a, b, g and 1 / nu. Those that a model lacks are held at 0.
"""

import math
from collections.abc import Iterable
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
# A climb is heading for a known peak if it is this near in squared standard errors, and in each coordinate.
NEAR, CLOSE = 4.0, 0.5
# A peak this far below the best, in log-likelihood, is only followed roughly.
BEHIND, ROUGH = 1.0, 0.01
LONGEST_MEMORY = 12.0  # minus the log of 1 - b
SHARP = 0.4  # the standard error of that
STARTS = ((0.009, 0.92), (0.003, 0.985), (0.015, 0.4))  # the likelihood often has two peaks in b
SINGULAR = 1e-10
_TRIANGLES = [np.tril_indices(size + 1) for size in range(5)]


def correlation_of(q: Array) -> Array:
    scales = 1.0 / np.sqrt(q.diagonal())
    correlation: Array = q * (scales * scales[:, None])
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _covariance(shocks: Array) -> Array:
    return moments.scatter(shocks.T, shocks.mean(axis=1)) / float(shocks.shape[1] - 1)


class Peak(NamedTuple):
    """`correction` turns the outer product of the scores, once whitened, into the curvature."""

    point: Array
    value: float
    converged: bool
    correction: Array | None = None
    sharp: bool = False  # whether it pins the memory down, so that a rival peak is not about to appear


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
        """The distinct peaks, best first, climbed from `known`, and from the usual starts if `afresh`.

        If the best known peak is not sharp, so are the usual starts whose memory is unlike any peak's.
        """
        if not len(self.free):
            return (Peak(np.zeros(4), 0.0, True),)
        found: list[tuple[Peak, Array]] = []

        def climb_from(starts: Iterable[Peak]) -> None:
            for start in starts:
                if reached := self._climb(start, found):
                    found.append(reached)
            found.sort(key=lambda each: (not each[0].converged, -each[0].value))

        climb_from(known)
        if afresh:
            climb_from(map(_start, STARTS if 0 in self.free else STARTS[:1]))
        elif not found[0][0].sharp:
            climb_from(_unlike([peak for peak, _ in found]))
        return tuple(peak for peak, _ in found[: len(STARTS)])

    def _climb(self, start: Peak, found: list[tuple[Peak, Array]]) -> tuple[Peak, Array] | None:
        """A peak and its curvature, or None if the climb heads for one of `found`.

        The outer product of the scores follows the changing scale of the problem, and BFGS learns the rest.
        """
        from scipy.linalg.lapack import dpotrf, dtrtrs

        free, size, weights = self.free, len(self.free), self.weights * [1.0, 0.0, 1.0, 0.0]
        lower, upper = self.bounds()
        upper[free == 1] = LONGEST_MEMORY
        climber = climb.Climber(_warped(start.point)[free], lower, upper, weights[free], TOLERANCE)
        correction = curvature = np.eye(size) if start.correction is None else start.correction
        jet, place, last = np.zeros((size + 1, size + 1)), np.zeros(4), None
        ridge, cells = 1e-9 * np.eye(size), np.ix_(free, free)
        rivals = [(_warped(peak.point)[free], metric, peak.value) for peak, metric in found if peak.converged]
        while climber.climbing:
            place[free] = trial = climber.trial
            for top, metric, value in rivals:
                apart = trial - top
                if value >= climber.value and apart @ metric @ apart < NEAR and np.abs(apart).max() < CLOSE:
                    return None
            point, slopes = _unwarped(place)
            jet[0, 0], gradient, outer = self.evaluate(point)
            slopes = slopes[cells]
            gradient, outer = gradient @ slopes, slopes.T @ outer @ slopes
            if math.isfinite(jet[0, 0] + outer.sum()):
                root = dpotrf(outer + ridge * (outer + 1.0), lower=1)[0]
                if last is not None:
                    step, fall = (trial - last[0]) @ root, dtrtrs(root, last[1] - gradient, lower=1)[0]
                    correction = _corrected(correction, step, fall)
                curvature = root @ correction @ root.T
            jet[1:, 0], jet[1:, 1:] = gradient, -curvature
            if climber.advance(jet[_TRIANGLES[size]]):
                last = trial, gradient
                behind = bool(rivals) and climber.value < rivals[0][2] - BEHIND
                if behind and np.abs(gradient * (climber.trial - trial)).sum() < ROUGH:
                    place[free] = climber.trial
                    return Peak(_unwarped(place)[0], climber.value, True, correction), curvature
        place[free] = climber.trial
        sharp = climber.converged and (1 not in free or np.linalg.inv(curvature)[1, 1] < SHARP**2)
        return Peak(_unwarped(place)[0], climber.value, climber.converged, correction, sharp), curvature

    def std_errors(self, point: Array, moving: Positions) -> Array:
        """The sandwich for the free parameters at `moving`, with the rest and the margins held."""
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


def _start(pair: tuple[float, float], scale: float = 1.0) -> Peak:
    a, b = pair
    return Peak(np.array([scale * a, b, 0.2 * scale * a, 1.0 / 8.0]), 0.0, False)


def _unlike(peaks: list[Peak]) -> list[Peak]:
    """The usual starts whose memory is unlike any peak's, moved towards the ridge of the best."""
    places = [_warped(peak.point) for peak in peaks if peak.converged and peak.point[0]]
    usual = np.array([_warped(_start(pair).point) for pair in STARTS])
    ordered, scale = usual[usual[:, 1].argsort()], 1.0
    if places:
        scale = min(max(places[0][0] / np.interp(places[0][1], ordered[:, 1], ordered[:, 0]), 0.5), 1.0)
    return [
        _start(pair, scale if pair[1] > 0.9 else 1.0)
        for pair, memory in zip(STARTS, usual[:, 1], strict=True)
        if all(abs(place[1] - memory) >= CLOSE for place in places)
    ]


def _warped(point: Array) -> Array:
    """Coordinates in which the ridge is nearly straight: a and g over 1 - b, and minus the log of that."""
    a, b, g, inverse_nu = point.tolist()
    return np.array([a / (1.0 - b), -math.log1p(-b), g / (1.0 - b), inverse_nu])


def _unwarped(place: Array) -> tuple[Array, Array]:
    """The inverse of `_warped`, and its derivative."""
    span = math.exp(-place[1])
    a, g = place[0] * span, place[2] * span
    slopes = [[span, -a, 0.0, 0.0], [0.0, span, 0.0, 0.0], [0.0, -g, span, 0.0], [0.0, 0.0, 0.0, 1.0]]
    return np.array([a, 1.0 - span, g, place[3]]), np.array(slopes)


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
    """Each asset with its next few in a ring, ordered by mean correlation and not by column."""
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
        root = np.asarray(interruptible(assets.count**3, lambda: np.linalg.cholesky(target)), dtype=float)
        if (root.diagonal() ** 2 > SINGULAR * target.diagonal()).all():
            return root
    except np.linalg.LinAlgError:
        pass
    mix = interruptible(4 * assets.count**3, lambda: np.linalg.eigh(target))[1][:, 0]
    raise DataError(f"{assets.name(int(np.abs(mix).argmax()))} is a mix of other assets. Drop it.")
