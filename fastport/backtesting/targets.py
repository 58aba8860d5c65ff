"""Target weights that need no Python call at each bar: a compiled strategy, fixed weights or a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import layout, policies, ranges
from fastport.backtesting.deciders import decides
from fastport.backtesting.interfaces import CompiledStrategy
from fastport.core.assets import Assets, shape_of
from fastport.core.checks import LARGEST, Array, Positions, numbers, shown
from fastport.core.dates import dates_of, ends_of, periods_of, require_rising, require_zones_alike
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table, require_finite, without_empty_start


def is_table(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return numbers(given, "strategy").ndim > 1
    return len(shape_of(given)) > 1


def fixed_weights(given: Any, assets: Assets, argument: str) -> Array:
    if not isinstance(given, Mapping | list | tuple) and not shape_of(given):
        raise DataError(
            f"{argument} must be an fp.Strategy(objective), fixed weights or a function (past_returns, held) "
            f"-> weights; got {shown(given)}."
        )
    return assets.vector(given, argument)


def policy_of(strategy: Any, assets: Assets) -> policies.Policy | None:
    """None for a strategy that decides in Python."""
    if decides(strategy):
        return None
    if isinstance(strategy, CompiledStrategy):
        return strategy.kernel(assets)
    return policies.Listed(fixed_weights(strategy, assets, "strategy")[None])


def dated_targets(given: Any, prices: Table, first: int, dropped: int) -> tuple[Positions, Array]:
    """The price rows of the decisions from row `first` on, and a row of weights for each.

    `dropped` is the number of empty rows that were taken off the start of the prices.
    """
    targets = as_table(given, "strategy")
    require_rising(targets.index, "strategy")
    targets = without_empty_start(targets, "strategy")
    rows = _rows(targets, prices, len(given), dropped)
    skipped = int(np.searchsorted(rows, first))
    if skipped == len(rows) or rows[skipped] == len(prices.values) - 1:
        raise DataError(
            f"strategy has no target from {prices.where(first)} to {prices.where(len(prices.values) - 2)}, "
            "so there is nothing to run. Give earlier targets, later prices or a shorter window."
        )
    order = prices.assets.reordering(targets.assets, "strategy")
    values = layout.by_rows(targets.values if order is None else targets.values[:, order])
    if not ranges.within(values, -LARGEST, LARGEST):  # an asset without a price needs no target
        values = np.where(np.isnan(values) & np.isnan(prices.values[rows]), 0.0, values)
        require_finite(Table(values, targets.index, prices.assets, False), "strategy")
    return rows[skipped:], values[skipped:]


def _rows(targets: Table, prices: Table, n_given: int, dropped: int) -> Positions:
    n_prices = len(prices.values)
    if targets.index is None:
        if n_given != n_prices + dropped:
            raise DataError(
                f"strategy has {n_given} rows and prices has {n_prices + dropped}. Give an array a row for "
                "each row of prices, or pass a DataFrame of targets by date."
            )
        return np.arange(n_prices - len(targets.values), n_prices)
    known = pd.RangeIndex(dropped, dropped + n_prices) if prices.index is None else prices.index
    if targets.index.equals(known):
        return np.arange(n_prices)
    wanted = targets.index
    # A PeriodIndex meets other dates by its starts; periods in any other form are known at their ends.
    starts = (isinstance(known, pd.PeriodIndex) and periods_of(wanted) is None) or (
        isinstance(wanted, pd.PeriodIndex)
        and (isinstance(known, pd.PeriodIndex) or periods_of(known) is None)
    )
    known_dates, wanted_dates = map(dates_of if starts else ends_of, (known, wanted))
    if known_dates is not None and wanted_dates is not None:
        known, wanted = known_dates, wanted_dates
        require_zones_alike(wanted_dates.tz, "strategy", known_dates.tz, "prices")
    if not known.is_unique:
        raise DataError("prices repeats a label of its index, so targets cannot be placed. Give it dates.")
    rows = known.get_indexer(wanted)
    if rows.min() < 0:
        raise DataError(
            f"strategy has a target at {targets.where(int(rows.argmin()))}, where there are no prices. "
            "Move it to a date of the prices, or drop it."
        )
    if (np.diff(rows) <= 0).any():
        raise DataError("strategy's rows repeat, or are not in the order of the prices. Call sort_index().")
    return rows
