"""Sets of means and covariances, after Isaksson (2016).

Distances are measured against the forecast's own covariance. That is the metric of a sample mean's error,
and of a Wishart matrix's. In it, the worst covariance of an ellipsoid is the same for every portfolio.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fastport.core.checks import Array, fraction, positive, shown, whole
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Sample
from fastport.forecasts.forecast import Moments
from fastport.forecasts.matrices import square_matrix


def _require_one(kind: str, **ways: object) -> None:
    if sum(way is not None for way in ways.values()) != 1:
        raise DataError(f"{kind} takes exactly one of: {', '.join(ways)}. Give one.")


def _kept(given: Any) -> Any:
    return given.copy() if hasattr(given, "copy") else given


def given_repr(thing: object) -> str:
    given = ", ".join(f"{name}={shown(value)}" for name, value in vars(thing).items() if value is not None)
    return f"{type(thing).__name__}({given})"


@dataclass(frozen=True, eq=False)
class Box:
    """A range for each mean, or for each entry of the covariance.

    Parameters
    ----------
    lower, upper : one per asset for a mean, a matrix for a covariance
        An end that is left out is the forecast itself.
    relative : float
        The forecast plus or minus this part of its size.
    level : float
        The central interval that holds this part of the draws.
    """

    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    relative: float | None = None
    level: float | None = None

    def __post_init__(self) -> None:
        ends = self.upper if self.lower is None else self.lower
        _require_one("Box", ends=ends, relative=self.relative, level=self.level)
        object.__setattr__(self, "lower", _kept(self.lower))
        object.__setattr__(self, "upper", _kept(self.upper))
        if self.relative is not None:
            object.__setattr__(self, "relative", positive(self.relative, "Box's relative", or_zero=True))
        if self.level is not None:
            object.__setattr__(self, "level", fraction(self.level, "Box's level", "0.95"))

    def ends(
        self, centre: Array, read: Callable[[Any, str], Array], errors: Callable[[], Array]
    ) -> tuple[Array, Array]:
        if self.relative is not None:
            return centre - self.relative * np.abs(centre), centre + self.relative * np.abs(centre)
        if self.level is not None:
            low, high = centre + np.quantile(errors(), 0.5 + self.level * np.array([-0.5, 0.5]), axis=0)
            return low, high
        lower = centre if self.lower is None else read(self.lower, "Box's lower")
        upper = np.maximum(centre, lower) if self.upper is None else read(self.upper, "Box's upper")
        if self.lower is None:
            lower = np.minimum(centre, upper)
        if (lower > upper).any():
            raise DataError("Box's lower is above its upper somewhere. Swap or correct them.")
        return lower, upper

    __repr__ = given_repr


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The means, or the covariances, within a distance of the forecast.

    Parameters
    ----------
    radius : float
        For means m, ``sqrt((m - mean)' inv(shape) (m - mean))``. For covariances S, the Frobenius norm of
        S less the identity, once returns are whitened by the forecast's covariance.
    level : float
        In place of `radius`: the one that holds this part of the draws.
    shape : matrix, optional
        For a mean with a `radius`. By default it is the forecast's covariance.
    """

    radius: float | None = None
    _: KW_ONLY
    level: float | None = None
    shape: Any = None

    def __post_init__(self) -> None:
        _require_one("Ellipsoid", radius=self.radius, level=self.level)
        if self.level is not None:
            object.__setattr__(self, "level", fraction(self.level, "Ellipsoid's level", "0.95"))
            if self.shape is not None:
                raise DataError("Ellipsoid's shape goes with a radius, not a level. Change one of them.")
        else:
            object.__setattr__(self, "radius", positive(self.radius, "Ellipsoid's radius", or_zero=True))
        if self.shape is not None:
            object.__setattr__(
                self, "shape", Moments(np.zeros(len(square_matrix(self.shape, "shape")[0])), self.shape).cov
            )

    def sized(self, distances: Callable[[], Array]) -> float:
        return self.radius or 0.0 if self.level is None else float(np.quantile(distances(), self.level))

    __repr__ = given_repr


@dataclass(frozen=True, slots=True)
class Crisis:
    """The covariance of the `window` consecutive rows in which the assets' mean correlation was highest."""

    window: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", whole(self.window, "Crisis's window", least=3))

    def covariance(self, rows: Array, probabilities: Array | None) -> Array:
        if probabilities is not None or self.window > len(rows):
            raise DataError(
                f"Crisis needs a table of at least window={self.window} returns in order of time, and has "
                f"{len(rows)} scenarios. Shorten the window, or pass such a table."
            )
        sample, worst, highest = Sample(rows, self.window), np.zeros(0), (-np.inf, 0.0)
        for stop in range(self.window, len(rows) + 1):
            sample.move(stop)
            cov = sample.cov()
            variances = cov.diagonal()
            inverse = np.where(variances > 0.0, variances, np.inf) ** -0.5
            score = (round(float(inverse @ cov @ inverse), 12), variances.sum())
            if score > highest:
                worst, highest = cov, score
        return worst
