"""Target weights that are known before the run: fixed ones, or a table of them by date."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, Positions, numbers, shown
from fastport.core.dates import dates_of
from fastport.core.errors import DataError
from fastport.core.tables import Table, time_series


def given_targets(
    given: Any, prices: Table, first: int, rebalance: int, dropped: int
) -> tuple[Positions, Array]:
    """The price rows of the decisions from row `first` on, and a row of weights for each.

    `dropped` is the number of empty rows that were taken off the start of the prices.
    """
    labelled = isinstance(given, Mapping | pd.Series)
    if not labelled and not isinstance(given, list | tuple) and not getattr(given, "shape", ()):
        raise DataError(
            "strategy must be an fp.Strategy(objective), fixed weights, a table of targets or a function "
            f"(past_returns, held) -> weights; got {shown(given)}."
        )
    shape = getattr(given, "shape", None)
    if labelled or len(shape or numbers(given, "strategy").shape) == 1:
        rows = np.arange(first, len(prices.values), rebalance)
        return rows, np.tile(prices.assets.vector(given, "strategy"), (len(rows), 1))
    if rebalance != 1:
        raise DataError(
            "rebalance does not apply to a table of targets, which trades on its own dates. Drop one."
        )
    targets = time_series(given, "strategy")
    rows = _rows(targets, prices, len(given), dropped)
    skipped = int(np.searchsorted(rows, first))
    if skipped == len(rows) or rows[skipped] == len(prices.values) - 1:
        raise DataError(
            f"strategy has no target from {prices.where(first)} to {prices.where(len(prices.values) - 2)}, "
            "so there is nothing to run. Give earlier targets, later prices or a shorter window."
        )
    order = prices.assets.reordering(targets.assets, "strategy")
    values = targets.values[skipped:]
    return rows[skipped:], np.array(values if order is None else values[:, order], order="C")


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
    wanted, known_dates, wanted_dates = targets.index, dates_of(known), dates_of(targets.index)
    if known_dates is not None and wanted_dates is not None:
        known, wanted = known_dates, wanted_dates
        if (known_dates.tz is None) != (wanted_dates.tz is None):
            raise DataError("strategy and prices must both have a time zone, or neither. Use tz_localize().")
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
