"""A model that takes its mean from one source and its covariance from another."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, per_asset
from fastport.core.checks import Array, choice
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution, recentred
from fastport.forecasts.factor_covariance import FactorCovariance
from fastport.models.given import GivenCovariance
from fastport.models.model import Fit, Model, Schedule, Tracker
from fastport.models.outside import as_model, require_model


@dataclass(frozen=True, eq=False, repr=False)
class CombinedFit(Fit):
    """`mean` and `cov` are the two fits. A mean that was given is an array."""

    model: "Combined"
    mean: Any
    cov: Any

    @property
    def latest_rows(self) -> Table:
        cov: Fit = self.cov
        return cov.latest_rows

    def update_table(self, rows: Table) -> Self:
        mean = self.mean.update_table(rows) if isinstance(self.mean, Fit) else self.mean
        return replace(self, mean=mean, cov=self.cov.update_table(rows))

    def distribution(self, horizon: int) -> Distribution:
        mean = self.mean.distribution_mean(horizon) if isinstance(self.mean, Fit) else horizon * self.mean
        return recentred(self.cov.distribution(horizon), mean)

    def require_size(self) -> None:
        self.cov.require_size()

    def diagnostics(self) -> list[str]:
        return [text for fit in (self.mean, self.cov) if isinstance(fit, Fit) for text in fit.diagnostics()]

    def __repr__(self) -> str:
        return f"CombinedFit({self.model!r})"


@dataclass(frozen=True, kw_only=True)
class Combined(Model[CombinedFit]):
    """Forecasts the mean of one model with the covariance of another. Each is fitted to the returns.

    Parameters
    ----------
    mean : a model, "zero", a number, or one for each asset
        Numbers are expected returns per bar. A model may be a function, as in a `Strategy`.
    cov : a model; or a `FactorCovariance` or a covariance, per bar
        One that is given must name every asset, and may name more.

    Examples
    --------
    >>> import fastport as fp
    >>> returns = fp.to_returns(fp.load_sample("indices"))[-100:]
    >>> cov = fp.FactorCovariance([[1.0], [1.2], [0.3]], [[1e-4]], [1e-5, 2e-5, 4e-4])
    >>> fp.Combined(mean="zero", cov=cov).fit(returns).forecast(5).factors.factor_cov.tolist()
    [[0.0005]]
    """

    mean: Any
    cov: Any

    def __post_init__(self) -> None:
        if isinstance(self.cov, FactorCovariance | np.ndarray | pd.DataFrame):
            object.__setattr__(self, "cov", GivenCovariance.of(self.cov))
        require_model(self.cov, "cov")
        if isinstance(self.mean, str):
            choice(self.mean, "mean, unless it is a model or numbers,", ("zero",))
            object.__setattr__(self, "mean", 0.0)
        elif hasattr(type(self.mean), "fit") or callable(self.mean):
            require_model(self.mean, "mean")
        else:
            object.__setattr__(self, "mean", per_asset(self.mean, "mean"))

    def _given(self, assets: Assets) -> Array | None:
        return assets.complete(self.mean, "mean") if isinstance(self.mean, float | tuple | dict) else None

    def fit_table(self, table: Table, start: CombinedFit | None, workers: int | None) -> CombinedFit:
        mean = self._given(table.assets)
        if mean is None:
            mean = as_model(self.mean).fit_table(table, start and start.mean, workers)
        return CombinedFit(self, mean, as_model(self.cov).fit_table(table, start and start.cov, workers))

    def tracker(self, schedule: Schedule) -> Tracker:
        given, cov = self._given(schedule.returns.assets), as_model(self.cov).tracker(schedule)
        return _Both(
            as_model(self.mean).tracker(schedule) if given is None else schedule.horizon * given, cov
        )


class _Both:
    def __init__(self, mean: Any, cov: Tracker) -> None:
        self._mean, self._cov = mean, cov
        self._tracked = hasattr(mean, "forecast")

    def forecast(self, stop: int) -> Distribution:
        mean = self._mean.forecast(stop).mean() if self._tracked else self._mean
        return recentred(self._cov.forecast(stop), mean)

    def diagnostics(self) -> list[str]:
        return [*(self._mean.diagnostics() if self._tracked else ()), *self._cov.diagnostics()]
