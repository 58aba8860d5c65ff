"""Moment matching by formula, with Ponomareva's 2Ns + 3 scenarios.

It follows Ahsant and Hakim (2018), with the sign of their (2.3.17) corrected.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from fastport.core.checks import Array, choice, fraction, numbers, require_room, whole
from fastport.core.errors import DataError
from fastport.core.interrupts import interruptible
from fastport.forecasts.forecast import Scenarios, scenarios_of
from fastport.forecasts.restating import square_roots
from fastport.scenarios.moments import MomentTargets

Direction: TypeAlias = Literal["eigenvector", "diagonal"]
RootName: TypeAlias = Literal["cholesky", "rotated"]
PARTS = np.array([0.9, 0.99, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.03])  # of the greatest rho, as tried


@dataclass(frozen=True, slots=True, eq=False)
class _Frame:
    """Z and L, with ``cov = ZZ' + LL'``; and the sums of the target third and fourth central moments."""

    z: Array
    root: Array
    third: float
    fourth: float

    @property
    def _terms(self) -> tuple[float, float, float]:
        """A, B, and the square of the skew that Z must carry."""
        cubes = float((self.z**3).sum())
        ratio = self.third / cubes if abs(cubes) > 1e-12 * np.abs(self.z**3).sum() else math.inf
        a = len(self.z) * float(np.square(np.square(self.root)).sum())
        return a, float((self.z**4).sum()), ratio if self.third else 0.0

    def needed(self, unevenness: float = 1.0) -> float:
        """The least `fourth` for which there are valid probabilities."""
        a, b, ratio = self._terms
        return (math.sqrt(a * unevenness) + math.sqrt(b)) ** 2 + b * ratio**2

    def chosen(self, copies: int) -> Array:
        """The p of each copy: as unlike as half of the spare kurtosis allows, so that no point repeats."""
        for spread in 1.5 * 0.5 ** np.arange(40):
            sizes = np.exp(spread * np.linspace(1.0, -1.0, copies))
            unevenness = float(sizes.mean() * (1.0 / sizes).mean())
            if self.needed(unevenness) <= 0.5 * (self.needed() + self.fourth):
                break
        a, b, _ = self._terms
        share = max(math.sqrt(a * unevenness) / (math.sqrt(a * unevenness) + math.sqrt(b)), 1e-12)
        return np.asarray(share * sizes / (2 * len(self.z) * sizes.sum()))

    def points(self, p: Array) -> tuple[Array, Array] | None:
        """Deviations from the mean, and their probabilities; or None if one of those would be negative."""
        (a, b, ratio), count = self._terms, len(self.z)
        q = 1.0 - 2 * count * p.sum()
        phi1 = ratio * math.sqrt(max(q, 0.0))
        phi2 = q * (self.fourth - a / count * (1.0 / p).sum() / (2 * len(p) ** 2)) / b
        if not (q > 0.0 and phi2 - phi1**2 >= 1.0 - 1e-10):
            return None
        far = 0.5 * (abs(phi1) + math.sqrt(4.0 * phi2 - 3.0 * phi1**2))
        alpha, beta = (far, (phi2 - phi1**2) / far)[:: 1 if phi1 >= 0.0 else -1]
        sides = (self.root.T / np.sqrt(2 * len(p) * p)[:, None, None]).reshape(-1, count)
        middle = np.outer([0.0, alpha, -beta], self.z / math.sqrt(q))
        masses = [
            max(1.0 - 1.0 / (alpha * beta), 0.0),
            1.0 / (alpha * (alpha + beta)),
            1.0 / (beta * (alpha + beta)),
        ]
        return np.vstack([sides, -sides, middle]), np.append(
            np.tile(p.repeat(count), 2), q * np.array(masses)
        )


def _direction(cov: Array, name: str) -> tuple[Array, float]:
    """Z at rho = 1, and the greatest rho that leaves ``cov - ZZ'`` semidefinite."""
    if name == "eigenvector":
        values, vectors = interruptible(4 * len(cov) ** 3, lambda: np.linalg.eigh(cov))
        return vectors[:, -1] * math.copysign(math.sqrt(values[-1]), vectors[:, -1].sum()), 1.0
    (colour, whiten), z = square_roots(cov), np.sqrt(cov.diagonal())
    white = z @ whiten
    return z, 1.0 / float(np.linalg.norm(white)) if np.allclose(white @ colour, z, 1e-9, 0.0) else 0.0


def _root(rest: Array, name: str) -> Array:
    try:
        root: Any = np.linalg.cholesky(rest)
    except np.linalg.LinAlgError:
        root = np.linalg.qr(square_roots(rest)[0]).R.T * (rest.diagonal() > 0.0)[:, None]
    if name == "cholesky":
        return np.asarray(root)
    # Hartley's transform is orthogonal, and spreads each asset's variance over all the columns.
    turned = np.fft.fft(root, norm="ortho")
    return np.asarray(turned.real - turned.imag)


def _frames(
    targets: MomentTargets, unit: float, direction: Any, rho: float | None, root: Any
) -> Iterator[_Frame]:
    cov, sizes = targets.cov / unit**2, targets.volatility / unit
    third, fourth = float(np.nansum(targets.skew * sizes**3)), float(np.nansum(targets.kurtosis * sizes**4))
    known: dict[str, tuple[Array, float]] = {}
    for kind in get_args(RootName) if root is None else [root]:
        for name in get_args(Direction) if direction is None else [direction]:
            z, most = known[name] = known.get(name) or _direction(cov, name)
            if direction is not None and not (rho or 0.0) < most:
                cure = f"rho must be below {most:.4g}" if most else "the covariance must be definite"
                raise DataError(f"With direction='diagonal', {cure}. Or use direction='eigenvector'.")
            for size in most * PARTS if rho is None else [rho]:
                if 0.0 < size < most:
                    rest = cov - size**2 * z * z[:, None]
                    yield _Frame(
                        size * z, interruptible(len(z) ** 3, partial(_root, rest, kind)), third, fourth
                    )


def closed_form(
    targets: MomentTargets,
    count: int,
    direction: Any = None,
    rho: float | None = None,
    root: Any = None,
    given: Array | None = None,
) -> tuple[Array, Array]:
    """The rows and their probabilities."""
    n_assets, unit = targets.assets.count, float(targets.volatility.max())
    copies = max((count - 3) // (2 * n_assets), 1) if given is None else len(given)
    require_room((2 * n_assets * copies + 3) * n_assets, "The scenarios", "Ask for fewer.")
    if not unit:
        return targets.mean[None].copy(), np.ones(1)
    least, possible = math.inf, None
    for frame in _frames(targets, unit, direction, rho, root):
        least = min(least, frame.needed())
        if frame.needed() <= frame.fourth:
            possible = possible or frame
            if (found := frame.points(frame.chosen(copies) if given is None else given)) is not None:
                return targets.mean + unit * found[0], found[1]
    if possible is not None:
        valid = possible.chosen(1)[0] / copies
        raise DataError(
            "These probabilities would leave the centre a negative one. Leave them out, or give each "
            f"{valid:.6g}."
        )
    if least == math.inf:
        raise DataError(
            "The cubes of Z sum to 0, so it cannot carry a skew. Use the other direction, or skew=0."
        )
    total = float(((targets.volatility / unit) ** 4).sum())
    chosen = not (direction is None and rho is None and root is None)
    raise DataError(
        f"The closed form needs an average kurtosis of at least {math.ceil(1e3 * least / total) / 1e3:g}, "
        f"and the targets have {frame.fourth / total:.4g}. Raise it, "
        + "leave direction, rho and root out, " * chosen
        + "or use fp.match_moments()."
    )


def match_average_moments(
    mean: Any,
    cov: Any,
    *,
    skew: Any = 0.0,
    kurtosis: Any = 3.0,
    n_scenarios: int = 100,
    direction: Direction | None = None,
    rho: float | None = None,
    root: RootName | None = None,
    probabilities: Any = None,
) -> Scenarios:
    """`Scenarios` with this mean and covariance, and these third and fourth moments on average, by formula.

    The averages are of ``skew * volatility**3`` and ``kurtosis * volatility**4`` over the assets. Each of
    `direction`, `rho`, `root` and `probabilities` that is left out is chosen so that the result is valid.

    Parameters
    ----------
    n_scenarios : int
        There are 2Ns + 3 for N assets, with s as large as fits in this, and at least 1.
    direction : "eigenvector" or "diagonal"
        Z is `rho` times the leading principal component, or times the volatilities.
    root : "cholesky" or "rotated"
        The factor L of ``cov - ZZ'``. The rotated one needs much less kurtosis where there are many assets.
    probabilities : list of s numbers
        That of each point in each of the s sets of 2N.
    """
    if skew is None or kurtosis is None:
        raise DataError("The closed form needs both skew and kurtosis. For a normal they are 0 and 3.")
    targets = MomentTargets.given(mean, cov, skew, kurtosis)
    targets.require_possible()
    for name, value, kind in (("direction", direction, Direction), ("root", root, RootName)):
        if value is not None:
            choice(value, name, get_args(kind))
    rho = None if rho is None else fraction(rho, "rho", "0.7")
    given = None if probabilities is None else np.atleast_1d(numbers(probabilities, "probabilities"))
    most = 0.5 / targets.assets.count
    if given is not None and not (
        given.ndim == 1 and len(given) and given.min() > 1e-100 and given.sum() < most
    ):
        raise DataError(
            f"probabilities must be a list of positive numbers whose sum is below 1 / 2N = {most:g}."
        )
    count = whole(n_scenarios, "n_scenarios", least=1, of="scenarios")
    return scenarios_of(*closed_form(targets, count, direction, rho, root, given), targets.assets)
