"""Plots of a fit's volatilities and correlations, and of its residuals."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import choice
from fastport.core.errors import DataError
from fastport.models.correlation.fit import CorrelationFit
from fastport.models.diagnostics import autocorrelation
from fastport.models.volatility.fit import VolatilityFit
from fastport.reporting.canvas import axes, legend, line, percent, short, times

KINDS = ("volatility", "qq", "autocorrelation")
MOST_LINES, MOST_CORRELATED = 10, 5
MOST_POINTS, LAGS = 2000, 20


def draw_fit(fit: VolatilityFit | CorrelationFit, kind: str, assets: Any, ax: Any) -> Any:
    joint = isinstance(fit, CorrelationFit)
    choice(kind, "kind", ("correlation", *KINDS) if joint else KINDS)
    margins = fit.margins if isinstance(fit, CorrelationFit) else fit
    labels = list(range(fit.assets.count) if fit.assets.labels is None else fit.assets.labels)
    if assets is None:
        most = {"volatility": MOST_LINES, "correlation": MOST_CORRELATED}.get(kind, 1)
        assets = [label for label in labels if label not in margins.errors][:most]
    assets = list(assets) if isinstance(assets, list | pd.Index | np.ndarray) else [assets]
    chosen = margins[assets]
    if isinstance(fit, CorrelationFit) and kind == "correlation":
        return _correlations(fit, assets, ax)
    if kind == "volatility":
        ax, paths = axes(ax), chosen.volatility
        x = times(ax, getattr(paths, "index", None), len(paths))
        lines = [line(ax, x, column) for column in np.asarray(paths).T]
        ax.set_ylabel("Volatility of one bar")
        percent(ax.yaxis)
        legend(ax, lines[:MOST_LINES], [short(label) for label in assets[:MOST_LINES]])
        return ax
    if len(assets) != 1:
        raise DataError(f"kind={kind!r} shows one asset; got {len(assets)}. Name one in assets.")
    single = margins[assets[0]]
    shocks = np.asarray(single.std_residuals)
    shocks = shocks[~np.isnan(shocks)]
    return (
        _qq(axes(ax), shocks, single.params.get("nu"), assets[0]) if kind == "qq" else _lags(axes(ax), shocks)
    )


def _correlations(fit: CorrelationFit, assets: list[Any], ax: Any) -> Any:
    if not 2 <= (count := len(assets)) <= 2 * MOST_LINES:
        raise DataError(
            f"kind='correlation' shows 2 to {2 * MOST_LINES} assets; got {count}. Name them in assets."
        )
    ax, paths = axes(ax), np.asarray(fit.correlations(assets)).reshape(-1, count, count)
    volatility, pairs = fit.volatility, list(combinations(range(count), 2))
    x = times(ax, getattr(volatility, "index", None), len(volatility))[-len(paths) :]
    lines = [line(ax, x, paths[:, i, j]) for i, j in pairs]
    ax.set_ylabel("Correlation")
    names = [f"{short(assets[i], 12)} with {short(assets[j], 12)}" for i, j in pairs]
    legend(ax, lines[:MOST_LINES], names[:MOST_LINES])
    return ax


def _qq(ax: Any, shocks: Any, nu: float | None, asset: Any) -> Any:
    """Against the model's own distribution. Of many points, all in the far tails are kept."""
    from scipy import stats

    count = len(shocks)
    ranks = np.arange(count)
    if count > MOST_POINTS:
        half = np.geomspace(1, count / 2, MOST_POINTS // 2).astype(np.intp) - 1
        ranks = np.union1d(half, count - 1 - half)
    shape: Any = stats.norm() if nu is None else stats.t(nu, scale=math.sqrt(1.0 - 2.0 / nu))
    points = ax.plot(shape.ppf((ranks + 0.5) / count), np.sort(shocks)[ranks], ".", markersize=3)
    ax.axline((0.0, 0.0), slope=1.0, color="0.3", linewidth=0.8)
    name = "the normal" if nu is None else f"Student's t with {nu:.1f} degrees of freedom"
    ax.set(xlabel=f"Quantile of {name}", ylabel="Standardised residual")
    legend(ax, points, [short(asset)])
    return ax


def _lags(ax: Any, shocks: Any) -> Any:
    """The band holds 95% of the estimates for independent draws."""
    count = min(LAGS, len(shocks) - 2)
    found, lags = autocorrelation(np.column_stack([shocks, shocks**2]), count), np.arange(1, count + 1)
    bars = [ax.bar(lags + shift, column, 0.4) for shift, column in zip((-0.2, 0.2), found.T, strict=True)]
    band = 1.96 / math.sqrt(len(shocks))
    ax.axhspan(-band, band, color="0.5", alpha=0.2, linewidth=0.0, zorder=0)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Lag", ylabel="Autocorrelation")
    legend(ax, bars, ["Standardised residuals", "Their squares"])
    return ax
