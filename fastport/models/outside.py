"""A user's own model, behind the interface of ours."""

from dataclasses import dataclass, replace
from typing import Any, Self

from fastport.core.checks import shown
from fastport.core.distributions import Distribution, reordered
from fastport.core.errors import DataError
from fastport.core.forecasts import unpack
from fastport.core.tables import Table
from fastport.models.model import Fit, Model


def require_model(model: Any, argument: str) -> None:
    if isinstance(model, type) or not callable(getattr(model, "fit", None)):
        raise DataError(
            f"{argument} must be one such as fp.Historical(), with a fit method; got {shown(model)}."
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
        return self.theirs.forecast(horizon)

    @property
    def _latest(self) -> Table:
        return self.rows

    def _advanced(self, rows: Table) -> Self:
        update = getattr(self.theirs, "update", None)
        updated = update(handed_over(rows)) if callable(update) else None
        if updated is None:
            raise DataError(
                f"{type(self.theirs).__name__} cannot take new rows without a refit. Give it a method "
                "update(returns) that returns a fit, or leave refit at 1."
            )
        return replace(self, theirs=updated, rows=rows)

    def _predict(self, horizon: int) -> Distribution:
        distribution, assets, _ = unpack(self.forecast(horizon), "The model's forecast")
        return reordered(distribution, assets, self.rows.assets, "The model's forecast")


@dataclass(frozen=True, slots=True)
class _Outside(Model[_OutsideFit]):
    theirs: Any

    def _fit(self, table: Table, start: _OutsideFit | None, workers: int | None) -> _OutsideFit:
        return _OutsideFit(self.theirs.fit(handed_over(table)), table)
