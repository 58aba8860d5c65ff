"""Descriptive statistics of each asset's returns."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import tail
from fastport.core.calendars import Year
from fastport.core.checks import Array, checked_confidence, real
from fastport.core.dates import require_rising
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.tables import as_table, require_finite, warn_of_prices


def describe(
    returns: Any, *, confidence: float = 0.95, risk_free: float = 0.0, periods_per_year: float | None = None
) -> Any:
    """A row of figures for each asset, or a Series for a single one.

    ``annual_mean``, ``annual_volatility`` and ``sharpe`` scale by ``periods_per_year``, without compounding;
    `risk_free` is a rate per bar. ``skew`` and ``excess_kurtosis`` are the sample's own moments. ``var`` and
    ``cvar`` are historical, for one bar. NaN is left out, and ``rows`` and ``missing`` count both kinds.
    """
    table = as_table(returns, "returns")
    require_rising(table.index, "returns")
    confidence, risk_free = checked_confidence(confidence), real(risk_free, "risk_free")
    known = ~np.isnan(table.values)
    require_finite(replace(table, values=np.where(known, table.values, 0.0)), "returns")
    if known.sum(axis=0).max() < 2:
        raise DataError("returns has no column with 2 values, which a volatility needs. Pass more rows.")
    warn_of_prices(table, "returns")
    year = Year(periods_per_year, table)
    for text in year.diagnostics("returns"):
        warn_user(text, FitWarning)
    spans = [np.flatnonzero(mask) for mask in known.T]
    periods = [
        year.periods(int(span[0]), int(span[-1])) if len(span) > 1 else year.periods() for span in spans
    ]
    rows = [
        {
            "rows": mask.sum(),
            "missing": (~mask).sum(),
            **_figures(column[mask], confidence, risk_free, own),
        }
        for column, mask, own in zip(table.values.T, known.T, periods, strict=True)
    ]
    frame = pd.DataFrame(rows, table.assets.labels).assign(periods_per_year=periods)
    return frame.iloc[0] if table.flat else frame


def _figures(values: Array, confidence: float, risk_free: float, periods: float) -> dict[str, float]:
    if len(values) < 2:
        return {}
    mean, deviation = float(values.mean()), float(values.std(ddof=1))
    steady = not deviation > 1e-10 * abs(mean)  # nothing but rounding
    scores = np.full(1, np.nan) if steady else (values - mean) / values.std()
    var, cvar = tail.var_cvar(values, None, confidence)
    return {
        "annual_mean": mean * periods,
        "annual_volatility": deviation * math.sqrt(periods),
        "sharpe": math.nan if steady else (mean - risk_free) / deviation * math.sqrt(periods),
        "skew": float((scores**2 * scores).mean()),
        "excess_kurtosis": float(np.square(scores**2).mean()) - 3.0,
        "min": float(values.min()),
        "max": float(values.max()),
        "var": var,
        "cvar": cvar,
    }
