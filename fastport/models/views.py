"""The Black-Litterman model, which blends a forecast with an investor's views."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, PerAsset, per_asset, values_of
from fastport.core.checks import Array, flag, positive, real, shown
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.distributions import Distribution, require_dense_size
from fastport.forecasts.forecast import packed, unpack
from fastport.forecasts.restating import restated
from fastport.models.historical import Historical
from fastport.models.model import Fit, Model, checked_horizon
from fastport.models.outside import as_model, require_model

MOST_VIEWS = 5000
ROUNDING = 1e-9
CheckedView = tuple[PerAsset, float, float]


def _checked_views(views: Any) -> tuple[CheckedView, ...]:
    if isinstance(views, Mapping | pd.Series):
        views = [({label: 1.0}, value) for label, value in views.items()]
    shapely = isinstance(views, list | tuple) and all(
        isinstance(view, list | tuple) and len(view) in (2, 3) for view in views
    )
    if not shapely or len(views) > MOST_VIEWS:
        raise DataError(
            f"views must be a mapping of assets to returns, or a list of at most {MOST_VIEWS:,} pairs such "
            f"as ({{'XOM': 1, 'CVX': -1}}, 0.0002); got {shown(views)}."
        )
    checked = []
    for k, (given, value, *rest) in enumerate(views):
        weights = per_asset(given, f"views[{k}]'s weights")
        confidence = real(rest[0], f"views[{k}]'s confidence") if rest else 0.5
        if not any(values_of(weights)) or not 0.0 < confidence <= 1.0:
            raise DataError(f"views[{k}] needs a weight that is not 0, and a confidence above 0, at most 1.")
        checked.append((weights, real(value, f"views[{k}]'s return"), confidence))
    return tuple(checked)


def _checked_market(market: Any) -> PerAsset:
    given = per_asset(market, "market")
    total, least = sum(values_of(given)), min(values_of(given), default=0.0)
    if total <= 0.0 or (least < 0.0 and abs(total - 1.0) > 0.01):
        raise DataError(
            f"market sums to {total:g} and its least value is {least:g}, so it cannot be scaled to weights. "
            "Give capitalisations, or weights that sum to 1."
        )
    return given


def _market_weights(market: PerAsset, assets: Assets) -> Array:
    """Scaled to a sum of 1 over the assets that exist. If those make no market, the prior has no premium."""
    values = assets.complete(market, "market")
    total = float(values.sum())
    if total <= ROUNDING * np.abs(values).sum():
        return np.zeros(assets.count)
    return values if abs(total - 1.0) <= ROUNDING else values / total


@dataclass(frozen=True, eq=False, repr=False)
class BlackLittermanFit(Fit):
    """`inner` is the fit of the model whose forecast takes the views."""

    model: "BlackLitterman"
    inner: Fit

    def forecast(self, horizon: int = 1) -> Any:
        """`Scenarios` if the inner fit gives those, else `Moments`. Views count once for each bar."""
        require_dense_size(self.assets.count)
        return packed(self.distribution(checked_horizon(horizon)), self.assets)

    @property
    def latest_rows(self) -> Table:
        return self.inner.latest_rows

    def update_table(self, rows: Table) -> Self:
        return replace(self, inner=self.inner.update_table(rows))

    def distribution(self, horizon: int) -> Distribution:
        return self._blended(self.inner.distribution(horizon), horizon)

    def diagnosed_distribution(self, horizon: int) -> tuple[Distribution, list[str]]:
        forecast, diagnostics = self.inner.diagnosed_distribution(horizon)
        return self._blended(forecast, horizon), diagnostics

    def _blended(self, forecast: Distribution, horizon: int) -> Distribution:
        return self.model._blended(forecast, self.assets, horizon)  # noqa: SLF001

    def diagnostics(self) -> list[str]:
        return self.inner.diagnostics()

    def __repr__(self) -> str:
        return f"BlackLittermanFit({self.model!r})"


@dataclass(frozen=True, repr=False)
class BlackLitterman(Model[BlackLittermanFit]):
    """Moves a forecast towards `views`. Use `apply` on a forecast, or `fit` as with any model.

    Parameters
    ----------
    views : mapping of assets to returns, or list of (weights, return) or (weights, return, confidence)
        Expected returns per period. The confidence is the part of the way that a lone view moves the mean
        of its portfolio: 0.5 by default, and 1 for certainty.
    market : weights or capitalisations, optional
        The prior mean is then ``risk_free + aversion * cov @ market``, in place of the forecast's own. They
        are scaled to a sum of 1; in a backtest, over the assets that exist at each decision.
    tau : float
        The prior mean's covariance, as a multiple of the forecast's.
    widen : bool
        Add the uncertainty that is left in the mean to the covariance.
    model : optional
        What `fit` estimates first; ``Historical()`` by default.
    """

    views: Any
    _: KW_ONLY
    market: Any = None
    aversion: float = 2.5
    risk_free: float = 0.0
    tau: float = 0.05
    widen: bool = True
    model: Any = field(default_factory=Historical)

    def __post_init__(self) -> None:
        require_model(self.model, "model")
        object.__setattr__(self, "views", _checked_views(self.views))
        if self.market is not None:
            object.__setattr__(self, "market", _checked_market(self.market))
        object.__setattr__(self, "aversion", positive(self.aversion, "aversion"))
        object.__setattr__(self, "risk_free", real(self.risk_free, "risk_free"))
        object.__setattr__(self, "tau", positive(self.tau, "tau"))
        object.__setattr__(self, "widen", flag(self.widen, "widen"))

    def apply(self, forecast: Any) -> Any:
        """`Scenarios` if the forecast has them, moved to the new mean and covariance; else `Moments`."""
        distribution, assets, _ = unpack(forecast, "forecast")
        require_dense_size(assets.count)
        return packed(self._blended(distribution, assets, 1), assets)

    def _blended(self, forecast: Distribution, assets: Assets, horizon: int) -> Distribution:
        mean, cov = forecast.mean(), forecast.cov()
        if self.market is not None:
            mean = horizon * self.risk_free + self.aversion * cov @ _market_weights(self.market, assets)
        left = cov
        views = {f"views[{k}]": view for k, view in enumerate(self.views)}
        if views := {name: view for name, view in views.items() if assets.covers(view[0], name)}:
            picks = np.array([assets.sparse(view[0], name) for name, view in views.items()])
            returns, confidences = np.array([view[1:] for view in views.values()]).T
            pulled = picks @ cov
            overlap = pulled @ picks.T
            riskless = overlap.diagonal() <= 1e-12 * (picks**2 @ cov.diagonal())
            if riskless.any():
                raise DataError(
                    f"{list(views)[riskless.argmax()]} is on a portfolio that has no variance. Drop it."
                )
            sizes = np.sqrt(overlap.diagonal() / confidences)
            overlap /= sizes * sizes[:, None]
            np.fill_diagonal(overlap, 1.0)
            if np.linalg.eigvalsh(overlap)[0] < 1e-10:
                raise DataError("Some views of confidence 1 follow from the others. Drop or weaken them.")
            gain = np.linalg.solve(overlap, pulled / sizes[:, None]) / sizes[:, None]
            mean, left = mean + (horizon * returns - picks @ mean) @ gain, cov - pulled.T @ gain
        return restated(forecast, mean, cov + 0.5 * self.tau * (left + left.T) if self.widen else None)

    def fit_table(
        self, table: Table, start: BlackLittermanFit | None, workers: int | None
    ) -> BlackLittermanFit:
        return BlackLittermanFit(self, as_model(self.model).fit_table(table, start and start.inner, workers))

    def __repr__(self) -> str:
        prior = "the forecast's" if self.market is None else "the market's"
        return f"BlackLitterman({len(self.views)} views on {prior} mean, model={self.model!r})"
