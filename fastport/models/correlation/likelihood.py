"""The second step of DCC: the likelihood of standardised residuals, and its maximum.

Parameters are always four: a, b, g and 1 / nu. Those that a model lacks are held at 0.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fastport._kernels import dcc, dcc_newton, moments
from fastport.core.assets import Assets
from fastport.core.checks import Array, Positions
from fastport.core.errors import DataError
from fastport.core.interrupts import interruptible
from fastport.models.volatility.estimate import sandwich
from fastport.models.volatility.layout import NU_RANGE

NAMES = ("a", "b", "g", "nu")
NEIGHBOURS = 10
ALIKE = 0.5  # two memories that are this near lead to one peak
LONGEST_MEMORY = 12.0  # minus the log of 1 - b
STARTS = ((0.009, 0.92), (0.003, 0.985), (0.015, 0.4))  # the likelihood often has two peaks in b
SINGULAR = 1e-10
# The bounds of the Newton search, in its own coordinates.
_LOWER, _UPPER = (0.0, 0.0, 0.0, 1.0 / NU_RANGE[1]), (math.inf, LONGEST_MEMORY, math.inf, 1.0 / NU_RANGE[0])


def correlation_of(q: Array) -> Array:
    scales = 1.0 / np.sqrt(q.diagonal())
    correlation: Array = q * (scales * scales[:, None])
    correlation.flat[:: len(q) + 1] = 1.0
    return correlation


def _covariance(shocks: Array) -> Array:
    return moments.scatter(shocks.T, shocks.mean(axis=1)) / float(shocks.shape[1] - 1)


class Peak(NamedTuple):
    """As `dcc_newton.DccMaximizer` gives it."""

    point: Array
    value: float
    converged: bool
    correction: Array | None = (
        None  # turns the outer product of the scores, once whitened, into the curvature
    )
    sharp: bool = False  # whether it pins the memory down, so that a rival peak is not about to appear


@dataclass(frozen=True, slots=True, eq=False)
class CorrelationLikelihood:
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

    def _passes(self) -> dcc.DccLikelihood:
        return dcc.DccLikelihood(self.shocks, self.target, self.negative_target, self.groups)

    def evaluate(self, point: Array, scores: Array | None = None) -> tuple[float, Array, Array]:
        """The value, and in the free parameters its gradient and the outer product of the scores."""
        a, b, g, inverse_nu = point.tolist()
        nu = inverse_nu and 1.0 / inverse_nu
        value, gradient, outer = self._passes().evaluate((a, b, g, nu), scores)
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
        """The distinct local maxima, best first, by Newton's method from `known` and from the usual starts.

        All the usual starts are tried if `afresh`. Otherwise they are tried only if the best known peak is
        not sharp, and only those whose memory is unlike any peak's.
        """
        if not len(self.free):
            return (Peak(np.zeros(4), 0.0, True),)
        search = dcc_newton.DccMaximizer(self._passes(), self.free.tolist(), _LOWER, _UPPER, self.weights[2])
        found: list[Peak] = []

        def maximize_from(starts: Iterable[Peak]) -> None:
            for start in starts:
                if reached := search.maximize(start.point, start.correction):
                    found.append(Peak(*reached))
            found.sort(key=_rank)

        maximize_from(known)
        if afresh:
            maximize_from(map(_start, STARTS if 0 in self.free else STARTS[:1]))
        elif not found[0].sharp:
            maximize_from(_unlike(found))
        if len(found) > 1 and abs(found[0].value - found[1].value) < search.blur:
            found = sorted((peak._replace(value=self.evaluate(peak.point)[0]) for peak in found), key=_rank)
        return tuple(found[: len(STARTS)])

    def std_errors(self, point: Array, moving: Positions) -> Array:
        """The sandwich for the free parameters at `moving`, with the rest and the margins held."""
        errors, scores = np.full(len(self.free), np.nan), np.zeros((self.shocks.shape[1], 4))
        _, gradient, _ = self.evaluate(point, scores)
        units = np.array([1.0, 1.0, 1.0, point[3] and -(point[3] ** -2.0)])[self.free[moving]]
        scores = scores[:, self.free[moving]] * units
        curvature = np.empty((len(moving), len(moving)))
        for row, position in enumerate(self.free[moving]):  # downwards, where every point is allowed
            nearby, step = point.copy(), min(1e-7, 0.5 * point[position])
            nearby[position] -= step
            curvature[row] = (self.evaluate(nearby)[1] - gradient)[moving] / step
        if (cov := sandwich(0.5 * (curvature + curvature.T), scores.T @ scores)) is not None:
            errors[moving] = np.sqrt(cov.diagonal()) * np.abs(units)
        return errors


def _rank(peak: Peak) -> tuple[bool, float]:
    return not peak.converged, -peak.value


def _start(pair: tuple[float, float], scale: float = 1.0) -> Peak:
    a, b = pair
    return Peak(np.array([scale * a, b, 0.2 * scale * a, 1.0 / 8.0]), 0.0, False)


def _unlike(peaks: list[Peak]) -> list[Peak]:
    """The usual starts whose memory is unlike any peak's, moved towards the ridge of the best."""
    coordinates = [_warped(*peak.point[:2].tolist()) for peak in peaks if peak.converged and peak.point[0]]
    scale = 1.0
    if coordinates:
        memories, levels = zip(*sorted(_warped(*pair) for pair in STARTS), strict=True)
        scale = min(max(coordinates[0][1] / float(np.interp(coordinates[0][0], memories, levels)), 0.5), 1.0)
    return [
        _start(pair, scale if pair[1] > 0.9 else 1.0)
        for pair in STARTS
        if all(abs(memory - _warped(*pair)[0]) >= ALIKE for memory, _ in coordinates)
    ]


def _warped(a: float, b: float) -> tuple[float, float]:
    """The memory, and the level of the news."""
    return -math.log1p(-b), a / (1.0 - b)


def _pairs(correlation: Array) -> Positions:
    """Each asset with its next few in a ring, ordered by mean correlation and not by column."""
    count = len(correlation)
    if count <= 2 * NEIGHBOURS + 1:
        return np.column_stack(np.triu_indices(count, 1))
    ring = np.argsort(correlation.sum(axis=1), kind="stable")
    return np.concatenate([np.column_stack([ring, np.roll(ring, -1 - k)]) for k in range(NEIGHBOURS)])


def _require_distinct(correlation: Array, assets: Assets) -> None:
    sizes = np.abs(correlation)
    sizes.flat[:: len(sizes) + 1] = 0.0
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
