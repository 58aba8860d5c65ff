"""Uncorrelated normal or Student t draws: plain, in antithetic pairs, or from a Sobol sequence."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from fastport.core.checks import Array, choice, real
from fastport.core.errors import DataError

Dist: TypeAlias = Literal["normal", "t"]
Sampling: TypeAlias = Literal["random", "antithetic", "sobol"]
BITS = 30


def checked_nu(dist: Any, nu: Any, sampling: Any) -> float | None:
    choice(dist, "dist", get_args(Dist))
    choice(sampling, "sampling", get_args(Sampling))
    if nu is None:
        return None
    if dist != "t":
        raise DataError("nu is for dist='t'. Set that, or leave nu out.")
    if not 2.0 < (nu := real(nu, "nu")) <= 1e6:
        raise DataError(f"nu must be above 2, and at most a million; got {nu:g}.")
    return float(nu)


class Noise:
    """Draws of shape (paths, bars, assets). A t has the scale 1, and one mixing variable for each bar."""

    def __init__(self, sampling: str, horizon: int, n_assets: int, nu: float | None, seed: int) -> None:
        self._sampling, self._shape, self._nu = sampling, (horizon, n_assets), nu
        if sampling == "sobol":
            from scipy.stats import qmc

            if (size := horizon * (n_assets + (nu is not None))) > qmc.Sobol.MAXDIM:
                raise DataError(
                    f"A path takes {size:,} numbers, and a Sobol point has at most {qmc.Sobol.MAXDIM:,}. "
                    "Shorten the horizon, or use sampling='antithetic'."
                )
            self._engine = qmc.Sobol(size, bits=BITS, rng=seed)

    def draw(self, paths: range, generator: np.random.Generator) -> Array:
        """A Sobol sequence must be asked for its paths in order."""
        if self._sampling == "sobol":
            return self._sobol(paths)
        count = len(paths) if self._sampling == "random" else (len(paths) + 1) // 2
        draws = generator.standard_normal((count, *self._shape))
        if self._nu is not None:
            draws *= np.sqrt(self._nu / generator.spawn(1)[0].chisquare(self._nu, (count, self._shape[0], 1)))
        if self._sampling == "random":
            return draws
        return np.stack([draws, -draws], axis=1).reshape(-1, *self._shape)[: len(paths)]

    def _sobol(self, paths: range) -> Array:
        from scipy.special import chdtri, ndtri

        # SciPy warns if its first draw is not a power of 2. Half a step keeps the points off 0.
        counts = [len(paths)] if paths.start else [1, len(paths) - 1]
        points = np.vstack([self._engine.random(count) for count in counts if count]) + 0.5 ** (BITS + 1)
        points = points.reshape(len(paths), self._shape[0], -1)
        if self._nu is None:
            return np.asarray(ndtri(points))
        return np.asarray(ndtri(points[..., 1:]) * np.sqrt(self._nu / chdtri(self._nu, points[..., :1])))


def coloured(draws: Array, colour: Array) -> Array:
    """Draws of shape (paths, bars, assets) times a matrix, in the shape (assets, paths, bars)."""
    return np.asarray(colour.T @ draws.reshape(-1, len(colour)).T).reshape(-1, *draws.shape[:2])
