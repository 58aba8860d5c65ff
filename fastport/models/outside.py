"""Wraps a user's own model, function or covariance estimator, so that it acts as a `Model`."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution, reordered
from fastport.forecasts.forecast import Moments, unpack
from fastport.models.model import Fit, Model, checked_horizon


def require_model(model: Any, argument: str) -> None:
    if isinstance(model, type) or not callable(getattr(model, "fit", model)):
        raise DataError(
            f"{argument} must be one such as fp.Historical(), with a fit method; or a function (returns, "
            f"horizon); got {shown(model)}."
        )


def as_model(model: Any) -> Model[Any]:
    """A subclass that overrides `fit` counts as the user's own."""
    return model if isinstance(model, Model) and type(model).fit is Model.fit else _Outside(model)


def handed_over(table: Table) -> Any:
    """A copy, because the base of a view could hold the future."""
    return table.wrap(table.values.copy())


@dataclass(frozen=True, eq=False)
class _OutsideFit(Fit):
    theirs: Any
    rows: Table

    def forecast(self, horizon: int = 1) -> Any:
        if not hasattr(self.theirs, "forecast"):
            raise DataError(
                f"The model's fit gave {shown(self.theirs)}. Return an object with forecast(horizon)."
            )
        return self.theirs.forecast(horizon)

    @property
    def latest_rows(self) -> Table:
        return self.rows

    def update_table(self, rows: Table) -> Self:
        update = getattr(self.theirs, "update", None)
        updated = update(handed_over(rows)) if callable(update) else None
        if updated is None:
            raise DataError(
                f"{type(self.theirs).__name__} cannot take new rows without a refit. Give it a method "
                "update(returns) that returns a fit, or leave refit at 1."
            )
        return replace(self, theirs=updated, rows=rows)

    def require_size(self) -> None:
        """Its forecast checks its own."""

    def distribution(self, horizon: int) -> Distribution:
        distribution, assets, _ = unpack(self.forecast(horizon), "The model's forecast")
        return reordered(distribution, assets, self.rows.assets, "The model's forecast")


@dataclass(frozen=True, slots=True)
class _Outside(Model[_OutsideFit]):
    theirs: Any

    def fit_table(self, table: Table, start: _OutsideFit | None, workers: int | None) -> _OutsideFit:
        theirs, returns = self.theirs, handed_over(table)
        if not hasattr(theirs, "fit"):
            return _OutsideFit(SimpleNamespace(forecast=partial(theirs, returns)), table)
        if not hasattr(theirs, "get_params"):
            return _OutsideFit(theirs.fit(returns), table)
        fitted = deepcopy(theirs).fit(returns)  # in scikit-learn's manner, it changes as it is fitted
        if hasattr(fitted, "forecast") or not hasattr(fitted, "covariance_"):
            return _OutsideFit(fitted, table)
        mean = getattr(fitted, "location_", table.values.mean(axis=0))
        return _OutsideFit(_EstimatorMoments(mean, fitted.covariance_), table)


@dataclass(frozen=True, eq=False)
class _EstimatorMoments:
    """The moments of one bar, from a covariance estimator. They stand until it is fitted again."""

    mean: Any
    cov: Any

    def forecast(self, horizon: int) -> Moments:
        return Moments(horizon * self.mean, horizon * self.cov)

    def update(self, rows: Any) -> Self:
        return self


def forecast_by(model: Any, returns: Any, horizon: Any) -> Any:
    """What a `Strategy` would see. For one bar that is the fit, which may give more than its moments."""
    require_model(model, "model")
    fit = as_model(model).fit(returns)
    return fit if checked_horizon(horizon) == 1 else fit.forecast(horizon)
