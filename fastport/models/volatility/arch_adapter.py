"""Models that the arch package fits and runs, one column after another."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import Lock
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastport.core.checks import Array, Positions, require_room
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.models.volatility.screening import Screened, subject

Build = Callable[[Array], Any]
PATHS = 10_000  # for a variance forecast that arch has no formula for
FAILURES = (ValueError, ArithmeticError, RuntimeError)
_BUSY = Lock()  # some of arch's models keep scratch arrays


@contextmanager
def _quietly() -> Iterator[None]:
    """The fit reports what went wrong itself, with the asset's name."""
    with _BUSY, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _built(build: Build, series: Array) -> Any:
    from arch.univariate.base import ARCHModel

    model = build(series.copy())
    if not isinstance(model, ARCHModel):
        raise TypeError(
            f"it must give a model of arch that is not yet fitted, and gave {type(model).__name__}"
        )
    model.rescale = False
    return model


@dataclass(frozen=True, slots=True, eq=False)
class ArchRecursion:
    """`results` has one of arch's for each series, or None where the fit failed."""

    build: Build
    results: tuple[Any, ...]

    def observe(self, series: Array) -> tuple[Array, Array, Self]:
        count = series.shape[1]
        try:
            with _quietly():
                results = tuple(
                    _built(self.build, np.concatenate([result.model.y, values])).fix(result.params)
                    for result, values in zip(self.results, series, strict=True)
                )
        except FAILURES as error:
            raise DataError(f"arch cannot add rows to this model, so fit it again: {error}") from error
        residuals = np.array([result.resid[-count:] for result in results])
        volatilities = np.array([result.conditional_volatility[-count:] for result in results])
        return residuals, volatilities**2, replace(self, results=results)

    def expect(self, horizon: int) -> tuple[Array, Array]:
        forecasts = []
        for result in self.results:
            try:
                forecast = _forecast(result, horizon, None)
            except DataError:
                require_room(8 * PATHS * horizon, "arch's forecast by simulation", "Shorten the horizon.")
                forecast = _forecast(
                    result, horizon, _draw(result, (PATHS, horizon), np.random.default_rng(0))
                )
            forecasts.append((forecast.mean.to_numpy()[-1], forecast.residual_variance.to_numpy()[-1]))
        means, variances = zip(*forecasts, strict=True)
        return np.array(means), np.array(variances)

    def echo(self, weights: Array) -> Array:
        count, horizon = weights.shape
        shocks = np.zeros((count, 2, horizon))
        shocks[:, 1, 0] = 1.0
        responses = np.diff(self.drive(shocks), axis=1)[:, 0]
        pairs = zip(weights, responses / responses[:, :1], strict=True)
        return np.array([np.correlate(row, response, "full")[horizon - 1 :] for row, response in pairs])

    def draw(self, n_paths: int, horizon: int, generator: np.random.Generator) -> Array:
        """By quantiles, because some of arch's own samplers give a path other draws when more follow."""
        uniforms = np.maximum(generator.random((n_paths, horizon, len(self.results))), 2.0**-54)
        return np.array([self.quantile(j, uniforms[:, :, j]) for j in range(len(self.results))])

    def quantile(self, series: int, probabilities: Array) -> Array:
        law, shapes = _law(self.results[series])
        return np.reshape(law.ppf(probabilities.ravel(), shapes), probabilities.shape)

    def cdf(self, series: int, values: Array) -> Array:
        law, shapes = _law(self.results[series])
        return np.reshape(law.cdf(values.ravel(), shapes), values.shape)

    def drive(self, shocks: Array) -> Array:
        pairs = zip(self.results, shocks, strict=True)
        return np.array(
            [_forecast(result, each.shape[1], each).simulations.values[-1] for result, each in pairs]
        )


def _law(result: Any) -> tuple[Any, Array]:
    law = result.model.distribution
    return law, result.params.to_numpy()[len(result.params) - law.num_params :]


def _draw(result: Any, size: tuple[int, int], generator: np.random.Generator) -> Array:
    law, shapes = _law(result)
    return np.asarray(type(law)(seed=generator).simulate(shapes)(size))


def _forecast(result: Any, horizon: int, shocks: Array | None) -> Any:
    options = {} if shocks is None else {"method": "simulation", "simulations": len(shocks)}
    try:
        with _quietly():
            rng = None if shocks is None else lambda size: shocks
            return result.forecast(horizon=horizon, reindex=False, rng=rng, **options)
    except (*FAILURES, TypeError) as error:  # the latter for regressors, whose future it would need
        raise DataError(f"arch cannot forecast {horizon} bars with this model: {error}") from error


@dataclass(frozen=True, slots=True, eq=False)
class ArchEstimate:
    data: Screened
    names: tuple[str, ...]
    models: ArchRecursion

    @classmethod
    def best(cls, build: Build, table: Table, data: Screened, start: Self | None) -> Self:
        results: list[Any] = [None] * len(data.series)
        errors = dict(data.errors)
        for column in (column for column in range(len(results)) if column not in errors):
            series = data.series[column, data.firsts[column] :]
            earlier = start.models.results[column] if start else None
            try:
                results[column] = _fitted(
                    build, series, None if earlier is None else earlier.params.to_numpy()
                )
            except TypeError as error:
                raise DataError(f"fp.Arch could not build its model: {error}.") from error
            except FAILURES as error:
                errors[column] = f"{subject(table, column)} could not be fitted by arch: {error}"
        names = next((tuple(result.params.index) for result in results if result is not None), ())
        return cls(data.without(errors), names, ArchRecursion(build, tuple(results)))

    def _each(self, value: Callable[[Any], Any], *width: int) -> Array:
        values = np.full((len(self.models.results), *width), np.nan)
        for row, result in enumerate(self.models.results):
            if result is not None:
                values[row] = value(result)
        return values

    @property
    def skips(self) -> Positions:
        return np.nan_to_num(self._each(lambda result: len(result.resid) - result.nobs)).astype(np.intp)

    @property
    def loglik(self) -> Array:
        return self._each(lambda result: result.loglikelihood)

    @property
    def converged(self) -> Array:
        return np.nan_to_num(self._each(lambda result: result.convergence_flag == 0))

    def params(self) -> Array:
        return self._each(lambda result: result.params, len(self.names))

    def counts(self) -> Array:
        return self._each(lambda result: len(result.params))

    def std_errors(self, robust: bool) -> Array:
        def errors(result: Any) -> Any:
            try:
                cov = result.model.compute_param_cov(result.params.to_numpy(), robust=robust)
            except FAILURES:
                return np.nan
            return np.sqrt(np.diagonal(cov))

        with _quietly():
            return self._each(errors, len(self.names))

    def persistence(self) -> Array:
        return np.full(len(self.models.results), np.nan)

    def boundary(self) -> Array:
        return np.zeros((len(self.models.results), len(self.names) + 1))

    def collapsed(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.models.results), dtype=bool)

    def run(self) -> tuple[Array, Array, ArchRecursion]:
        length = self.data.series.shape[1]

        def padded(values: Array) -> Array:
            return np.concatenate([np.full(length - len(values), np.nan), values])

        residuals = self._each(lambda result: padded(result.resid), length)
        return (
            residuals,
            self._each(lambda result: padded(result.conditional_volatility**2), length),
            self.models,
        )

    def take(self, positions: Positions) -> Self:
        models = replace(self.models, results=tuple(self.models.results[j] for j in positions))
        return type(self)(self.data.take(positions), self.names, models)


def _fitted(build: Build, series: Array, warm: Array | None) -> Any:
    """The better of the fits from arch's own start and from `warm`."""
    with _quietly():
        starts = [None] if warm is None else [None, warm]
        fits = [_built(build, series).fit(disp="off", show_warning=False, starting_values=x) for x in starts]
    fits = [fit for fit in fits if np.isfinite(fit.loglikelihood)]
    if not fits:
        raise ArithmeticError("its likelihood is not finite. Try another model.")
    return max(fits, key=lambda fit: (fit.convergence_flag == 0, fit.loglikelihood))
