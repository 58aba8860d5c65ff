"""A backtest's return, attributed to the factors of a model."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastport.backtesting import figures
from fastport.core.assets import Assets
from fastport.core.checks import Array, shown
from fastport.core.dates import date_text, positions_in
from fastport.core.errors import DataError
from fastport.core.loadings import rows_for
from fastport.core.specs import Kept
from fastport.core.tables import Table, as_table, require_finite
from fastport.data.fields import closes_of
from fastport.forecasts.factor_covariance import FactorCovariance
from fastport.models.factors import FactorModel, pseudo_inverse

OTHERS = ("(specific)", "(cash)", "(costs)")


class Books(NamedTuple):
    """A row for each date of a run. `net` and `gross` are its wealth, from 1 before the first purchase.

    `cash` is what financing adds to the return of each bar.
    """

    dates: pd.Index
    holdings: Any
    net: Array
    gross: Array
    cash: Array


def _returns_of(books: Books, prices: Any) -> Table:
    """Of each bar of the run, from the last known price. They are NaN where there is no price."""
    table, dates = closes_of(as_table(prices, "prices"), "prices"), books.dates
    assets = Assets(books.holdings.shape[1], getattr(books.holdings, "columns", None))
    labels = table.assets.labels if assets.labels is not None else None
    if (order := rows_for(labels, table.assets.count, assets, "prices.T")) is not None:
        table = table.columns(order)
    require_finite(table, "prices", positive=True, gaps=True)
    if table.index is not None and assets.labels is not None and table.index.is_unique:
        if (rows := positions_in(table.index, "prices", dates, "the run")).min() < 0:
            raise DataError(
                f"prices has no row at {date_text(dates[int(rows.argmin())])}. Pass those of the run."
            )
    elif len(table.values) < len(dates):
        raise DataError(
            f"prices has {len(table.values)} rows for the run's {len(dates)}. Pass those of the run."
        )
    else:
        rows = np.arange(-len(dates), 0)
    known = pd.DataFrame(table.values).ffill().to_numpy()
    values = table.values[rows[1:]] / known[rows[:-1]] - 1.0
    return Table(values, dates[1:] if assets.labels is not None else None, assets, False)


def _regressed(regressors: Array, targets: Array) -> Array:
    """A row of slopes for each column of targets, over its own rows that are not NaN."""
    present, groups = ~np.isnan(targets), dict[bytes, list[int]]()
    for column, mask in enumerate(present.T):
        groups.setdefault(mask.tobytes(), []).append(column)
    slopes = np.empty((targets.shape[1], regressors.shape[1]))
    for columns in groups.values():
        own = regressors[rows := present[:, columns[0]]]
        slopes[columns] = targets[:, columns][rows].T @ own @ pseudo_inverse(own.T @ own)
    return slopes


def _factors(model: Any, returns: Table) -> tuple[Array, Array, pd.Index | None]:
    """The exposures, the factors' returns, and their names."""
    if isinstance(model, FactorCovariance):
        model = FactorModel(exposures=model.exposures)
    if not isinstance(model, FactorModel):
        raise DataError(f"model must be one such as fp.FactorModel(exposures=sectors); got {shown(model)}.")
    if isinstance(model.factors, Kept):
        factors = model.returns_of(returns, None)
        exposures = _regressed(np.column_stack([factors, np.ones(len(factors))]), returns.values)[:, :-1]
        return exposures, factors, model.factors.table.assets.labels
    filled = Table(np.nan_to_num(returns.values), returns.index, returns.assets, False)
    params = FactorModel(model.factors, exposures=model.exposures).fit_table(filled, None, 1).params
    return params.to_numpy(), _regressed(params.to_numpy(), returns.values.T), params.columns


def parts_by_factor(books: Books, prices: Any, model: Any) -> tuple[pd.DataFrame, Array]:
    """The parts of each bar's return, and the exposures that were held over it."""
    returns, holdings = _returns_of(books, prices), np.asarray(books.holdings)[:-1]
    net, gross = figures.returns_of_wealth(books.net), figures.returns_of_wealth(books.gross)
    earned, known = gross - books.cash, ~np.isnan(returns.values)
    missed = np.abs((holdings * np.nan_to_num(returns.values)).sum(axis=1) - earned) * (books.net[1:] > 0.0)
    if missed.max() > 1e-6:
        raise DataError(
            f"prices do not give the run's return at {date_text(books.dates[1 + int(missed.argmax())])}. "
            "Pass the table that was backtested."
        )
    loadings, factors, names = _factors(model, returns)
    exposures = (holdings * known) @ loadings  # an asset without a price earns nothing from any factor
    common = exposures * factors
    values = np.column_stack([common, earned - common.sum(axis=1), books.cash, net - gross])
    labels = [*(range(common.shape[1]) if names is None else names), *OTHERS]
    return pd.DataFrame(values, books.dates[1:], pd.Index(labels, tupleize_cols=False)), holdings @ loadings


def summed(books: Books, parts: pd.DataFrame, exposures: Array, periods: float) -> pd.DataFrame:
    values = parts.to_numpy()
    total = values.sum(axis=1)
    deviation, shared = figures.deviation_of(total), (total - total.mean()) @ values / max(len(total) - 1, 1)
    columns = {
        "mean_exposure": np.append(exposures.mean(axis=0), [np.nan] * len(OTHERS)),
        "profit": books.net[:-1] @ values,
        "annual_return": values.mean(axis=0) * periods,
        "annual_volatility": shared * (math.sqrt(periods) / deviation if deviation > figures.STEADY else 0.0),
    }
    return pd.DataFrame(columns, parts.columns)
