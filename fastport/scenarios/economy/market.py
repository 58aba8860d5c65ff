"""The market's columns as they stood at given dates."""

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import DataError
from fastport.core.stamps import DAY, stamps_of
from fastport.core.tables import Table

MOST_REPEATED = 0.2  # of the rows, that may find no newer value in a column


def as_of(market: Table, rows: Table, periods: float) -> Array:
    """For each of `rows`, each column's last value that is not later. One that is stale is an error."""
    if not market.assets.count:
        return np.zeros((len(rows.values), 0))
    if rows.index is None or market.index is None:
        raise DataError("returns must be a DataFrame with dates, by which it is matched to the market.")
    ours, theirs = stamps_of(rows.index, len(rows.index)), stamps_of(market.index, len(market.index))
    if ours.kind == theirs.kind == "rows":
        places = market.index.get_indexer(rows.index)
        times, known, patience = places * 1.0, np.arange(float(len(market.values))), 0.0
    elif ours.kind != theirs.kind:
        raise DataError(
            "returns and market must be labelled alike: both by dates, with or without a time zone."
        )
    else:
        times, known, patience = ours.ticks * 1.0, theirs.ticks * 1.0, DAY * max(1.5 * 365.25 / periods, 5.0)
    levels = np.empty((len(times), market.assets.count))
    for j, column in enumerate(market.values.T):
        present = np.flatnonzero(~np.isnan(column))
        places = known[present].searchsorted(times, "right") - 1
        stale = (places < 0) | (times - known[present[places]] > patience)
        if stale.any():
            raise DataError(
                f"market has no recent value of {market.assets.name(j)} at "
                f"{rows.where(int(stale.argmax()))}. Extend the market, or use returns of its span and "
                "frequency."
            )
        if len(places) > 10 and (np.diff(places) == 0).mean() > MOST_REPEATED:
            raise DataError(
                f"market has {market.assets.name(j)} less often than there are returns, so it would seem to "
                "stand still. Use returns of its frequency."
            )
        levels[:, j] = column[present[places]]
    return levels
