"""The market's columns as they stood at given dates."""

import numpy as np
import pandas as pd

from fastport.core.checks import Array
from fastport.core.dates import dates_of
from fastport.core.errors import DataError
from fastport.core.tables import Table

DAY = 86_400.0
MOST_REPEATED = 0.2  # of the rows, that may find no newer value in a column


def _seconds(index: pd.Index) -> tuple[Array, bool] | None:
    """Each row's time, and whether it has a zone. A period is known only at its end."""
    dates = index.to_timestamp(how="end").normalize() if _coarse(index) else dates_of(index)  # type: ignore[attr-defined]
    if dates is None:
        return None
    naive = dates if dates.tz is None else dates.tz_convert(None)
    return (naive.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), dates.tz is not None


def _coarse(index: pd.Index) -> bool:
    return isinstance(index, pd.PeriodIndex) and index[0].end_time - index[0].start_time > pd.Timedelta(
        days=1
    )


def as_of(market: Table, rows: Table, periods: float) -> Array:
    """For each of `rows`, each column's last value that is not later. One that is stale is an error."""
    if not market.assets.count:
        return np.zeros((len(rows.values), 0))
    if rows.index is None or market.index is None:
        raise DataError("returns must be a DataFrame with dates, by which it is matched to the market.")
    ours, theirs = _seconds(rows.index), _seconds(market.index)
    if ours is None and theirs is None:
        places = market.index.get_indexer(rows.index)
        times, known, patience = places * 1.0, np.arange(float(len(market.values))), 0.0
    elif ours is None or theirs is None or ours[1] != theirs[1]:
        raise DataError(
            "returns and market must be labelled alike: both by dates, with or without a time zone."
        )
    else:
        times, known, patience = ours[0], theirs[0], DAY * max(1.5 * 365.25 / periods, 5.0)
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
