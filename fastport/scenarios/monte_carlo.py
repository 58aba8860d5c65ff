"""Draws from a multivariate normal or t, and from the dynamics of a fitted model."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

import numpy as np

from fastport.core.checks import Array, shown
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution, Given
from fastport.forecasts.forecast import unpack
from fastport.forecasts.restating import square_roots
from fastport.models.correlation.models import CCC, DCC
from fastport.models.model import StaticFit
from fastport.models.outside import as_model, require_model
from fastport.models.simulation import Sampler, falls_below
from fastport.models.student import StudentT
from fastport.models.volatility.models import Univariate
from fastport.models.windows import MovingAverage
from fastport.scenarios.generator import Generator, WrappingFit
from fastport.scenarios.noise import Dist, Noise, Sampling, checked_nu, coloured


@dataclass(frozen=True, eq=False, repr=False)
class GivenFit(StaticFit):
    _moments: Given

    def distribution(self, horizon: int) -> Given:
        return Given(horizon * self._moments.mean(), horizon * self._moments.cov())


def _shared_nu(forecast: Distribution) -> float | None:
    nu = forecast.nu if isinstance(forecast, Given) else None
    return float(nu[0]) if nu is not None and np.ptp(nu) == 0.0 else None


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloFit(WrappingFit):
    """`nu` is None for the normal."""

    nu: float | None
    _nu_diagnostics: tuple[str, ...] = ()
    draws_stated_moments = True

    @property
    def samples_in_order(self) -> bool:
        return bool(self.model.sampling == "sobol")

    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        mean, cov = self.stated_moments
        noise = Noise(self.model.sampling, horizon, len(mean), self.nu, seed)
        colour: Array = square_roots(cov)[0] * (cov.diagonal() > 0.0)
        colour *= 1.0 if self.nu is None else math.sqrt(1.0 - 2.0 / self.nu)
        return lambda paths, generator: coloured(noise.draw(paths, generator), colour) + mean[:, None, None]

    def diagnostics(self) -> list[str]:
        return list(dict.fromkeys([*super().diagnostics(), *self._nu_diagnostics]))


@dataclass(frozen=True, repr=False)
class MonteCarlo(Generator[MonteCarloFit]):
    """Independent bars from a multivariate normal or t, with the next bar's mean and covariance in `model`.

    Parameters
    ----------
    dist : "normal" or "t"
    nu : float, optional
        By default that of `model`, if it has one for all assets; or else that of `StudentT`.
    model : optional
        The sample's moments by default.
    sampling : "random", "antithetic" or "sobol"
        Antithetic draws come in mirrored pairs. Sobol points are scrambled, and best in a power of 2.
    """

    dist: Dist = "normal"
    _: KW_ONLY
    nu: float | None = None
    model: Any = field(default_factory=MovingAverage)
    sampling: Sampling = "random"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nu", checked_nu(self.dist, self.nu, self.sampling))
        require_model(self.model, "model")

    def fit_generator(self, table: Table, start: MonteCarloFit | None, workers: int | None) -> MonteCarloFit:
        earlier = None if start is None or isinstance(start.inner, GivenFit) else start.inner
        inner = as_model(self.model).fit_table(table, earlier, workers)
        nu, diagnostics = None if self.dist == "normal" else self.nu or _shared_nu(inner.distribution(1)), []
        if self.dist == "t" and nu is None:
            student = StudentT().fit_table(table, None, workers)
            nu, diagnostics = student.nu, student.diagnostics()
        return MonteCarloFit(self, inner, falls_below(table), nu, tuple(diagnostics))

    def fix(self, forecast: Any) -> MonteCarloFit:
        """A fit with the mean and the covariance of a forecast, such as `Moments`."""
        source, assets, flat = unpack(forecast, "forecast")
        nu = None if self.dist == "normal" else self.nu or _shared_nu(source)
        if self.dist == "t" and nu is None:
            raise DataError("There are no returns to fit nu to. Give it, as in fp.MonteCarlo('t', nu=5).")
        self.replacements(assets)
        blank = Table(np.zeros((1, assets.count)), None, assets, flat)
        return MonteCarloFit(self, GivenFit(blank, Given(source.mean(), source.cov())), False, nu)


Result = TypeVar("Result", bound=WrappingFit)


class Driven(Generator[Result]):
    """A generator that runs the recursions of `model`."""

    model: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.model, Univariate | DCC | CCC):
            raise DataError(
                "model must be one with dynamics of its own, such as fp.GARCH() or fp.DCC(); "
                f"got {shown(self.model)}."
            )

    def checked_returns(self, returns: Any) -> Table:
        table: Table = self.model.checked_returns(returns)
        return table


class SimulatedFit(WrappingFit):
    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        sampler: Sampler = self.inner.sampler(horizon, seed)
        return sampler


@dataclass(frozen=True, repr=False)
class Simulated(Driven[SimulatedFit]):
    """The paths of a GARCH or DCC `model`, so that its forecast of any horizon is `Scenarios`."""

    model: Any = field(default_factory=DCC)

    def fit_generator(self, table: Table, start: SimulatedFit | None, workers: int | None) -> SimulatedFit:
        return SimulatedFit(
            self, self.model.fit_table(table, start and start.inner, workers), falls_below(table)
        )
