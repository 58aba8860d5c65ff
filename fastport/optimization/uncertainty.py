"""A forecast at its worst within sets of means and covariances, and the draws that size those sets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from fastport._kernels import moments
from fastport.core.assets import Assets
from fastport.core.checks import Array, choice, read_only, require_room, shown, whole
from fastport.core.errors import DataError
from fastport.core.seeds import checked_seed
from fastport.forecasts.distributions import Distribution, Filtered, Given, factors_of, members_of
from fastport.forecasts.factors import Factors
from fastport.forecasts.forecast import WorstCase, packed, unpack
from fastport.forecasts.matrices import square_matrix, symmetric_correlation
from fastport.forecasts.restating import restated, semidefinite, square_roots
from fastport.modeling.inputs import Outlook
from fastport.optimization.sets import Box, Crisis, Ellipsoid, given_repr
from fastport.risk.bootstrap import drawn_rows, require_block

DrawKind = Literal["bootstrap", "normal"]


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
    draws: DrawKind = "bootstrap"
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
        choice(self.draws, "draws", get_args(DrawKind))
        object.__setattr__(self, "n_samples", whole(self.n_samples, "n_samples", least=2, of="draws"))
        object.__setattr__(self, "block", whole(self.block, "block", least=1))
        object.__setattr__(self, "seed", checked_seed(self.seed))

    def worst_case(self, forecast: Any, weights: Any = None) -> Any:
        """The forecast in these sets that is worst for `weights`; by default for equal ones.

        It is `Scenarios` if the forecast has them, moved to the worst mean and covariance; else `Moments`.
        """
        distribution, assets, _ = unpack(forecast, "forecast")
        vector = np.ones(assets.count) if weights is None else assets.vector(weights, "weights")
        outlooks = [self.outlook(one, assets, vector.min() < 0.0, None) for one in members_of(distribution)]
        worst = [packed(restated(one.forecast, one.worst_mean(vector), None), assets) for one in outlooks]
        return WorstCase(worst) if isinstance(forecast, WorstCase) else worst[0]

    def outlook(self, forecast: Distribution, assets: Assets, shorts: bool, past: Array | None) -> Outlook:
        """`past` stands in for a forecast that has no rows."""
        errors = _Errors(self, forecast, past)
        mean, slack, shape = forecast.mean(), None, None
        cov: Array | Factors | None = None

        def matrix(given: Any, argument: str) -> Array:
            values, its = square_matrix(given, argument)
            symmetric_correlation(values, its, argument)
            order = assets.reordering(its, argument)
            return (
                0.5 * (values + values.T) if order is None else matrix(values[np.ix_(order, order)], argument)
            )

        if isinstance(self.mean, Box):
            mean, upper = self.mean.ends(mean, assets.vector, errors.of_means)
            slack = upper - mean if shorts else None
        elif self.mean is not None:
            shape = forecast.cov() if self.mean.shape is None else matrix(self.mean.shape, "shape")
            shape = shape * self.mean.sized(errors.mean_distances) ** 2
        if isinstance(self.cov, Box):
            if shorts:
                raise DataError(
                    "A Box of covariances has a worst matrix only for long-only weights. Use an Ellipsoid "
                    "or a Crisis for cov, or allow no shorts."
                )
            cov = semidefinite(self.cov.ends(forecast.cov(), matrix, errors.of_covariances)[1])
        elif isinstance(self.cov, Ellipsoid):
            factor, factors = 1.0 + self.cov.sized(errors.cov_distances), factors_of(forecast)
            cov = forecast.cov() * factor if factors is None else factors.scaled(factor)
        elif self.cov is not None:
            cov = self.cov.covariance(*errors.rows())
        moved = cov is not None or isinstance(self.mean, Box)
        shape = shape if shape is not None and shape.any() else None
        return Outlook(restated(forecast, mean, cov) if moved else forecast, slack, shape)

    __repr__ = given_repr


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
