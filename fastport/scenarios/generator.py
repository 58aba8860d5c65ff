"""The base classes of scenario generators and their fits."""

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
    draws_stated_moments: ClassVar[bool] = False  # whether `own_sampler` starts from `stated_moments` itself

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
        model.replacements(self.assets)
        return replace(self, model=model)

    @abstractmethod
    def own_moments(self) -> tuple[Array, Array]:
        """The mean and the covariance of the next bar's draws, before any is replaced."""

    @abstractmethod
    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        """`sampler`, before the user's mean, volatility and correlation are applied."""

    @cached_property
    def _unstated(self) -> tuple[Array, Array]:
        return self.own_moments()

    @cached_property
    def stated_moments(self) -> tuple[Array, Array]:
        """`own_moments`, with the user's replacements."""
        mean, cov = self._unstated
        if not self.model.restates:
            return mean, cov
        means, sizes, matrix = self.model.replacements(self.assets)
        deviations, correlation = standardized(cov)
        sizes = np.where(np.isnan(sizes), deviations, sizes)
        correlation = correlation if matrix is None else matrix
        return np.where(np.isnan(means), mean, means), correlation * sizes * sizes[:, None]

    @property
    def mixes_draws(self) -> bool:
        """Whether the draws must be mixed to take the user's correlations."""
        return self.model.correlation is not None

    def sampler(self, horizon: int, seed: int) -> Sampler:
        sample = self.own_sampler(horizon, seed)
        if self.draws_stated_moments or not self.model.restates:
            return sample
        (old, before), (new, after) = self._unstated, self.stated_moments
        if (still := (before.diagonal() <= 0.0) & (after.diagonal() > 0.0)).any():
            name = self.assets.name(int(still.argmax()))
            raise DataError(f"{name} does not vary, so it cannot take a volatility. Use fp.MonteCarlo().")
        stretch = np.sqrt(after.diagonal() / np.where(before.diagonal() > 0.0, before.diagonal(), 1.0))
        turn = turning(before, after) if self.mixes_draws else np.diag(stretch)
        if turn is None:
            raise DataError(
                "The draws cannot take this correlation, because some assets are mixes of others in them. "
                "Fit more rows than assets, drop the repeats, or use fp.MonteCarlo()."
            )

        def moved(paths: range, generator: np.random.Generator) -> Array:
            centred = sample(paths, generator) - old[:, None, None]
            return np.asarray(np.tensordot(turn, centred, (0, 0)) + new[:, None, None])

        return moved

    def clipped_scenarios(self, rows: Array, masses: Array) -> tuple[Scenarios, list[str]]:
        """Scenarios whose returns are clipped at -100%, and a warning if any was."""
        scenarios = scenarios_of(np.maximum(rows, -1.0), masses, self.assets, self.flat)
        return scenarios, self.clipping_diagnostics((rows < -1.0).sum(axis=0), len(rows))

    def compounds(self, compound: Any) -> bool:
        return flag(self.model.compound if compound is None else compound, "compound")

    def diagnosed_distribution(self, horizon: int) -> tuple[Distribution, list[str]]:
        scenarios, diagnostics = self.diagnosed_scenarios(
            self.model.n_scenarios, horizon, self.model.seed, None, 1
        )
        return unpack(scenarios, "forecast")[0], diagnostics

    def distribution(self, horizon: int) -> Distribution:
        forecast, diagnostics = self.diagnosed_distribution(horizon)
        warn(diagnostics)
        return forecast

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}, {self.assets.count} assets)"


@dataclass(frozen=True, eq=False, repr=False)
class WrappingFit(GeneratedFit):
    """A generator that stands on the fit of another model, `inner`."""

    inner: Any
    _falls: bool  # whether a fitted return is below -1

    @property
    def latest_rows(self) -> Table:
        inner: Fit = self.inner
        return inner.latest_rows

    @property
    def unbounded(self) -> bool:
        return self._falls

    def update_table(self, rows: Table) -> Self:
        return replace(self, inner=self.inner.update_table(rows), _falls=self._falls or falls_below(rows))

    def diagnostics(self) -> list[str]:
        return list(self.inner.diagnostics())

    def own_moments(self) -> tuple[Array, Array]:
        forecast = self.inner.distribution(1)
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
        object.__setattr__(
            self, "n_scenarios", whole(self.n_scenarios, "n_scenarios", least=1, of="scenarios")
        )
        object.__setattr__(self, "seed", checked_seed(self.seed))
        object.__setattr__(self, "compound", flag(self.compound, "compound"))
        if self.mean is not None:
            object.__setattr__(self, "mean", per_asset(self.mean, "mean"))
        if self.volatility is not None:
            object.__setattr__(self, "volatility", sizes_of(self.volatility, "volatility"))
        if self.correlation is not None:
            object.__setattr__(self, "correlation", _checked_correlation(self.correlation))

    @property
    def restates(self) -> bool:
        """Whether the user gave a mean, volatility or correlation in place of the fitted one."""
        return not (self.mean is None and self.volatility is None and self.correlation is None)

    def replacements(self, assets: Assets) -> tuple[Array, Array, Array | None]:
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

    def fit_table(self, table: Table, start: Result | None, workers: int | None) -> Result:
        require_dense_size(table.assets.count)
        self.replacements(table.assets)
        return self.fit_generator(table, start, workers)

    @abstractmethod
    def fit_generator(self, table: Table, start: Result | None, workers: int | None) -> Result:
        """The subclass's part of `fit_table`, after the checks that all generators share."""

    def __repr__(self) -> str:
        return brief(self, {})
