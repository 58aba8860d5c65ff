"""A covariance that is given, as a model whose forecast never changes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fastport.core.assets import Assets
from fastport.core.checks import read_only
from fastport.core.loadings import rows_for
from fastport.core.specs import Kept
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution, Factored, Given, require_factored_size
from fastport.forecasts.factor_covariance import FactorCovariance, parts_of
from fastport.forecasts.matrices import checked_covariance, square_matrix
from fastport.models.model import Model, Schedule, StaticFit, Tracker


@dataclass(frozen=True, eq=False, repr=False)
class GivenCovarianceFit(StaticFit):
    model: "GivenCovariance"

    def distribution(self, horizon: int) -> Distribution:
        return self.model.on(self.assets, horizon)

    def require_size(self) -> None:
        require_factored_size(self.assets.count)

    def __repr__(self) -> str:
        return f"GivenCovarianceFit({self.model!r})"


@dataclass(frozen=True, repr=False)
class GivenCovariance(Model[GivenCovarianceFit]):
    """Its mean is 0."""

    cov: FactorCovariance | Kept

    @classmethod
    def of(cls, cov: Any) -> Self:
        if isinstance(cov, FactorCovariance):
            return cls(cov)
        values, assets = square_matrix(cov, "cov")
        return cls(Kept(Table(read_only(checked_covariance(values, assets, "cov")), None, assets, False)))

    def on(self, assets: Assets, horizon: int) -> Distribution:
        mean, cov = np.zeros(assets.count), self.cov
        given, own = (cov.table.values, cov.table.assets) if isinstance(cov, Kept) else parts_of(cov)
        order = rows_for(own.labels, own.count, assets, "cov")
        if isinstance(given, np.ndarray):
            return Given(mean, horizon * (given if order is None else given[np.ix_(order, order)]))
        return Factored(mean, (given if order is None else given.take(order)).scaled(horizon))

    def fit_table(
        self, table: Table, start: GivenCovarianceFit | None, workers: int | None
    ) -> GivenCovarianceFit:
        self.on(table.assets, 1)
        return GivenCovarianceFit(table.rows(len(table.values) - 1), self)

    def tracker(self, schedule: Schedule) -> Tracker:
        return _Steady(self.on(schedule.returns.assets, schedule.horizon))

    def __repr__(self) -> str:
        return repr(self.cov)


@dataclass(frozen=True, slots=True)
class _Steady:
    distribution: Distribution

    def forecast(self, stop: int) -> Distribution:
        return self.distribution

    def diagnostics(self) -> list[str]:
        return []
