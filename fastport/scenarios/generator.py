"""What every scenario generator shares: a size, a seed, and moments that the user may replace."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from fastport.core.assets import Assets, per_asset, sizes_of
from fastport.core.checks import Array, flag, read_only, real, whole
from fastport.core.errors import DataError
from fastport.core.seeds import checked_seed
from fastport.core.specs import Kept, brief
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution, require_dense_size
from fastport.forecasts.forecast import Scenarios, scenarios_of, unpack
from fastport.forecasts.matrices import checked_covariance, square_matrix
from fastport.forecasts.restating import standardized, turning
from fastport.models.model import Fit, Model, warn
from fastport.models.simulation import Sampler, Simulating, falls_below


def _checked_correlation(given: Any) -> float | Kept:
    if isinstance(given, Kept):
        return given
    if np.isscalar(given):
        if abs(value := real(given, "correlation")) > 1.0:
            raise DataError(f"correlation must be from -1 to 1, or a matrix; got {value:g}.")
        return value
    values, assets = square_matrix(given, "correlation")
    values = read_only(checked_covariance(values, assets, "correlation"))
    if np.abs(values.diagonal() - 1.0).max() > 1e-6:
        raise DataError("correlation must have 1 on its diagonal. For a covariance, give volatility as well.")
    return Kept(Table(values, None, assets, False))


@dataclass(frozen=True, eq=False, repr=False)
class GeneratedFit(Simulating):
    model: Any
    _draws_stated: ClassVar[bool] = False  # whether `_own_sampler` starts from `_stated` itself

    def forecast(self, horizon: int = 1) -> Scenarios:
        """`simulate`, with the model's `n_scenarios` and `seed`."""
        return self.simulate(self.model.n_scenarios, horizon, seed=self.model.seed)

    def restate(
        self, forecast: Any = None, *, mean: Any = None, volatility: Any = None, correlation: Any = None
    ) -> Self:
        """This fit with other moments for the next bar: those of a forecast, or those that are given."""
        given = {"mean": mean, "volatility": volatility, "correlation": correlation}
        given = {name: value for name, value in given.items() if value is not None}
        if forecast is not None:
            source, assets, _ = unpack(forecast, "forecast")
            deviations, matrix = standardized(source.cov())
            taken = {"mean": assets.wrap(source.mean()), "volatility": assets.wrap(deviations)}
            given = taken | {"correlation": assets.wrap_square(matrix)} | given
        model = replace(self.model, **given)
        model._replacements(self._assets)
        return replace(self, model=model)

    @abstractmethod
    def _own(self) -> tuple[Array, Array]:
        """The mean and the covariance of the next bar's draws, before any is replaced."""

    @abstractmethod
    def _own_sampler(self, horizon: int, seed: int) -> Sampler: ...

    @cached_property
    def _unstated(self) -> tuple[Array, Array]:
        return self._own()

    @cached_property
    def _stated(self) -> tuple[Array, Array]:
        """`_own`, with the user's replacements."""
        mean, cov = self._unstated
        if not self.model._restates:
            return mean, cov
        means, sizes, matrix = self.model._replacements(self._assets)
        deviations, correlation = standardized(cov)
        sizes = np.where(np.isnan(sizes), deviations, sizes)
        correlation = correlation if matrix is None else matrix
        return np.where(np.isnan(means), mean, means), correlation * sizes * sizes[:, None]

    @property
    def _turns(self) -> bool:
        """Whether the draws must be mixed to take the user's correlations."""
        return self.model.correlation is not None

    def _sampler(self, horizon: int, seed: int) -> Sampler:
        sample = self._own_sampler(horizon, seed)
        if self._draws_stated or not self.model._restates:
            return sample
        (old, before), (new, after) = self._unstated, self._stated
        if (still := (before.diagonal() <= 0.0) & (after.diagonal() > 0.0)).any():
            name = self._assets.name(int(still.argmax()))
            raise DataError(f"{name} does not vary, so it cannot take a volatility. Use fp.MonteCarlo().")
        stretch = np.sqrt(after.diagonal() / np.where(before.diagonal() > 0.0, before.diagonal(), 1.0))
        turn = turning(before, after) if self._turns else np.diag(stretch)
        if turn is None:
            raise DataError(
                "The draws cannot take this correlation, because some assets are mixes of others in them. "
                "Fit more rows than assets, drop the repeats, or use fp.MonteCarlo()."
            )

        def moved(paths: range, generator: np.random.Generator) -> Array:
            centred = sample(paths, generator) - old[:, None, None]
            return np.asarray(np.tensordot(turn, centred, (0, 0)) + new[:, None, None])

        return moved

    def _clipped(self, rows: Array, masses: Array) -> tuple[Scenarios, list[str]]:
        scenarios = scenarios_of(np.maximum(rows, -1.0), masses, self._assets, self._flat)
        return scenarios, self._clipping((rows < -1.0).sum(axis=0), len(rows))

    def _compounds(self, compound: Any) -> bool:
        return flag(self.model.compound if compound is None else compound, "compound")

    def _doubted(self, horizon: int) -> tuple[Distribution, list[str]]:
        scenarios, concerns = self._simulated(self.model.n_scenarios, horizon, self.model.seed, None, 1)
        return unpack(scenarios, "forecast")[0], concerns

    def _predict(self, horizon: int) -> Distribution:
        forecast, concerns = self._doubted(horizon)
        warn(concerns)
        return forecast

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}, {self._assets.count} assets)"


@dataclass(frozen=True, eq=False, repr=False)
class WrappingFit(GeneratedFit):
    """A generator that stands on the fit of another model, `inner`."""

    inner: Any
    _falls: bool  # whether a fitted return is below -1

    @property
    def _latest(self) -> Table:
        inner: Fit = self.inner
        return inner._latest

    @property
    def _unbounded(self) -> bool:
        return self._falls

    def _advanced(self, rows: Table) -> Self:
        return replace(self, inner=self.inner._advanced(rows), _falls=self._falls or falls_below(rows))

    def _concerns(self) -> list[str]:
        return list(self.inner._concerns())

    def _own(self) -> tuple[Array, Array]:
        forecast = self.inner._predict(1)
        return forecast.mean(), forecast.cov()


Result = TypeVar("Result", bound=GeneratedFit)


@dataclass(frozen=True, kw_only=True, repr=False)
class Generator(Model[Result], Generic[Result]):
    """A model whose forecast is `Scenarios`.

    Parameters
    ----------
    n_scenarios, seed
        Of `forecast`, and so of each decision in a backtest.
    compound : bool
        False for log returns, or returns in percent, which are added over a horizon and never clipped.
    mean, volatility : number, or one for each asset, optional
        Of the next bar, in place of the fitted ones. An asset that a mapping leaves out keeps its own.
    correlation : number or matrix, optional
    """

    n_scenarios: int = 1000
    seed: int | None = 0
    compound: bool = True
    mean: Any = None
    volatility: Any = None
    correlation: Any = None

    def __post_init__(self) -> None:
        self._set("n_scenarios", whole(self.n_scenarios, "n_scenarios", least=1, of="scenarios"))
        self._set("seed", checked_seed(self.seed))
        self._set("compound", flag(self.compound, "compound"))
        if self.mean is not None:
            self._set("mean", per_asset(self.mean, "mean"))
        if self.volatility is not None:
            self._set("volatility", sizes_of(self.volatility, "volatility"))
        if self.correlation is not None:
            self._set("correlation", _checked_correlation(self.correlation))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def _restates(self) -> bool:
        return not (self.mean is None and self.volatility is None and self.correlation is None)

    def _replacements(self, assets: Assets) -> tuple[Array, Array, Array | None]:
        """Means and volatilities, with NaN for those that stay; and the correlations, if they are given."""
        mean = assets.spread(np.nan if self.mean is None else self.mean, "mean")
        volatility = assets.spread(np.nan if self.volatility is None else self.volatility, "volatility")
        if self.correlation is None:
            return mean, volatility, None
        if isinstance(self.correlation, Kept):
            matrix = self.correlation.table
            order = assets.reordering(matrix.assets, "correlation")
            return mean, volatility, matrix.values if order is None else matrix.values[np.ix_(order, order)]
        if self.correlation * (assets.count - 1) < -1.0:
            raise DataError(
                f"{assets.count} assets cannot all have the correlation {self.correlation:g} with each "
                f"other. The least possible is {-1.0 / (assets.count - 1):.4g}."
            )
        return mean, volatility, np.where(np.eye(assets.count), 1.0, self.correlation)

    def _fit(self, table: Table, start: Result | None, workers: int | None) -> Result:
        require_dense_size(table.assets.count)
        self._replacements(table.assets)
        return self._generating(table, start, workers)

    @abstractmethod
    def _generating(self, table: Table, start: Result | None, workers: int | None) -> Result: ...

    def __repr__(self) -> str:
        return brief(self, {})
