"""Sets of means and covariances, for an optimiser that guards against the worst in them (Isaksson, 2016).

Distances are measured against the forecast's own covariance. That is the metric of a sample mean's error,
and of a Wishart matrix's. In it, the worst covariance of an ellipsoid is the same for every portfolio.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

import numpy as np

from fastport._kernels import moments
from fastport.core.assets import Assets
from fastport.core.checks import Array, choice, fraction, positive, read_only, require_room, shown, whole
from fastport.core.distributions import Distribution, Filtered, Given, Sample, members_of
from fastport.core.errors import DataError
from fastport.core.forecasts import Moments, WorstCase, packed, square_matrix, symmetric_correlation, unpack
from fastport.core.restating import restated, semidefinite, square_roots
from fastport.core.seeds import checked_seed
from fastport.optimization.situation import Outlook
from fastport.risk.bootstrap import drawn_rows, require_block

Draws = Literal["bootstrap", "normal"]


def _require_one(kind: str, **ways: object) -> None:
    if sum(way is not None for way in ways.values()) != 1:
        raise DataError(f"{kind} takes exactly one of: {', '.join(ways)}. Give one.")


def _kept(given: Any) -> Any:
    return given.copy() if hasattr(given, "copy") else given


def _repr(thing: object) -> str:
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

    def _ends(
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

    __repr__ = _repr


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

    def _radius(self, distances: Callable[[], Array]) -> float:
        return self.radius or 0.0 if self.level is None else float(np.quantile(distances(), self.level))

    __repr__ = _repr


@dataclass(frozen=True, slots=True)
class Crisis:
    """The covariance of the `window` consecutive rows in which the assets' mean correlation was highest."""

    window: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", whole(self.window, "Crisis's window", least=3))

    def _cov(self, rows: Array, probabilities: Array | None) -> Array:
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Uncertainty:
    """How far the mean and the covariance may lie from a forecast's. Pass it as ``uncertainty=``.

    Parameters
    ----------
    mean : Box or Ellipsoid, optional
    cov : Box, Ellipsoid or Crisis, optional
        A `Box` is for long-only portfolios.
    draws : "bootstrap" or "normal"
        For a set with a `level`: resample the rows in runs of `block`, or simulate as many normal ones, whose
        covariance is a Wishart matrix.
    """

    mean: Box | Ellipsoid | None = None
    cov: Box | Ellipsoid | Crisis | None = None
    draws: Draws = "bootstrap"
    n_samples: int = 1000
    block: int = 1
    seed: int | None = 0

    def __post_init__(self) -> None:
        if not isinstance(self.mean, Box | Ellipsoid | None):
            raise DataError(f"mean must be an fp.Box or an fp.Ellipsoid; got {shown(self.mean)}.")
        if not isinstance(self.cov, Box | Ellipsoid | Crisis | None):
            raise DataError(f"cov must be an fp.Box, an fp.Ellipsoid or an fp.Crisis; got {shown(self.cov)}.")
        if self.mean is None and self.cov is None:
            raise DataError("Uncertainty holds no set. Give mean, cov or both.")
        if isinstance(self.cov, Ellipsoid) and self.cov.shape is not None:
            raise DataError("An Ellipsoid's shape is for a mean. Leave it out for cov.")
        choice(self.draws, "draws", get_args(Draws))
        object.__setattr__(self, "n_samples", whole(self.n_samples, "n_samples", least=2, of="draws"))
        object.__setattr__(self, "block", whole(self.block, "block", least=1))
        object.__setattr__(self, "seed", checked_seed(self.seed))

    def worst_case(self, forecast: Any, weights: Any = None) -> Any:
        """The forecast in these sets that is worst for `weights`; by default for equal ones.

        It is `Scenarios` if the forecast has them, moved to the worst mean and covariance; else `Moments`.
        """
        distribution, assets, _ = unpack(forecast, "forecast")
        vector = np.ones(assets.count) if weights is None else assets.vector(weights, "weights")
        outlooks = [self._outlook(one, assets, vector.min() < 0.0, None) for one in members_of(distribution)]
        worst = [packed(restated(one.forecast, one.worst_mean(vector), None), assets) for one in outlooks]
        return WorstCase(worst) if isinstance(forecast, WorstCase) else worst[0]

    def _outlook(self, forecast: Distribution, assets: Assets, shorts: bool, past: Array | None) -> Outlook:
        """`past` stands in for a forecast that has no rows."""
        errors = _Errors(self, forecast, past)
        mean, cov, slack, shape = forecast.mean(), None, None, None

        def matrix(given: Any, argument: str) -> Array:
            values, its = square_matrix(given, argument)
            symmetric_correlation(values, its, argument)
            order = assets.reordering(its, argument)
            return (
                0.5 * (values + values.T) if order is None else matrix(values[np.ix_(order, order)], argument)
            )

        if isinstance(self.mean, Box):
            mean, upper = self.mean._ends(mean, assets.vector, errors.of_means)
            slack = upper - mean if shorts else None
        elif self.mean is not None:
            shape = forecast.cov() if self.mean.shape is None else matrix(self.mean.shape, "shape")
            shape = shape * self.mean._radius(errors.mean_distances) ** 2
        if isinstance(self.cov, Box):
            if shorts:
                raise DataError(
                    "A Box of covariances has a worst matrix only for long-only weights. Use an Ellipsoid "
                    "or a Crisis for cov, or allow no shorts."
                )
            cov = semidefinite(self.cov._ends(forecast.cov(), matrix, errors.of_covariances)[1])
        elif isinstance(self.cov, Ellipsoid):
            cov = forecast.cov() * (1.0 + self.cov._radius(errors.cov_distances))
        elif self.cov is not None:
            cov = self.cov._cov(*errors.rows())
        moved = cov is not None or isinstance(self.mean, Box)
        shape = shape if shape is not None and shape.any() else None
        return Outlook(restated(forecast, mean, cov) if moved else forecast, slack, shape)

    __repr__ = _repr


class _Errors:
    """How far the moments of a sample as long as the forecast's might lie from the true ones."""

    def __init__(self, plan: Uncertainty, forecast: Distribution, past: Array | None) -> None:
        self._plan, self._forecast, self._past = plan, forecast, past

    def rows(self) -> tuple[Array, Array | None]:
        forecast = self._forecast
        if not isinstance(forecast, Given) or isinstance(forecast, Filtered):
            return forecast.scenarios()
        if forecast.history is not None:
            return forecast.history.scenarios()
        if self._past is None:
            raise DataError(
                "A level or a Crisis is estimated from returns, and the forecast holds only moments. "
                "Pass a table, or fp.Moments(mean, cov, history=returns)."
            )
        return self._past, None

    def _each(self, figure: Callable[[Array], Array | float], of_cov: bool, size: int) -> Array:
        """A figure of each draw's error, which is in whitened returns."""
        plan, (rows, odds) = self._plan, self.rows()
        n_rows, n = rows.shape
        require_room(plan.n_samples * size, "The draws", "Lower n_samples, or use an Ellipsoid.")
        require_block(plan.block, n_rows, odds)
        generator = np.random.default_rng(plan.seed)
        centre = np.average(rows, axis=0, weights=odds)
        masses = np.full(n_rows, 1.0 / n_rows) if odds is None else odds
        white = (rows - centre) @ square_roots(moments.scatter(rows, centre, masses))[1]
        truth = np.eye(n) if plan.draws == "normal" else moments.scatter(white, np.zeros(n), masses)

        def error() -> Array:
            if plan.draws == "normal":
                if not of_cov:
                    return np.asarray(generator.normal(0.0, 1.0 / math.sqrt(n_rows), n))
                rank = min(n, n_rows - 1)  # Bartlett's factor of a Wishart matrix
                root = np.tril(generator.standard_normal((n, rank)), -1)
                np.fill_diagonal(root, np.sqrt(generator.chisquare(n_rows - 1 - np.arange(rank))))
                return np.asarray(root @ root.T / (n_rows - 1) - truth)
            picks = drawn_rows(1, n_rows, plan.block, odds, generator)[0] % n_rows
            shares = np.bincount(picks, minlength=n_rows) / n_rows
            mean: Array = np.asarray(shares @ white)
            return moments.scatter(white, mean, shares) - truth if of_cov else mean

        return read_only(np.array([figure(error()) for _ in range(plan.n_samples)]))

    def of_means(self) -> Array:
        colour = square_roots(self._forecast.cov())[0]
        return self._each(lambda error: error @ colour, False, len(colour))

    def of_covariances(self) -> Array:
        colour = square_roots(self._forecast.cov())[0]
        return self._each(lambda error: colour.T @ error @ colour, True, colour.size)

    def mean_distances(self) -> Array:
        return self._each(lambda error: float(np.linalg.norm(error)), False, 1)

    def cov_distances(self) -> Array:
        return self._each(lambda error: float(np.linalg.norm(error)), True, 1)
