"""Looking up the market's rates and prices as of the dates of the returns."""

from dataclasses import replace

import numpy as np

from fastport.core.calendars import YEAR
from fastport.core.checks import Array
from fastport.core.dates import require_zones_alike
from fastport.core.errors import DataError
from fastport.core.stamps import DAY, Stamps, Timetable, stamps_of
from fastport.core.tables import Table

MOST_REPEATED = 0.2  # of the rows, that may find no newer value in a column


def as_of(market: Table, rows: Table, periods: float) -> Array:
    """For each of `rows`, each column's last value that is not later. One that is stale is an error."""
    if not market.assets.count:
        return np.zeros((len(rows.values), 0))
    if rows.index is None or market.index is None:
        raise DataError("returns must be a DataFrame with dates, by which it is matched to the market.")
    stamps, timetable = stamps_of(rows.index, len(rows.index)), Timetable(market, "market")
    if stamps.kind != timetable.stamps.kind:
        if "rows" not in (stamps.kind, timetable.stamps.kind):
            require_zones_alike(timetable.stamps.zone, "market", stamps.zone, "returns")
        raise DataError("returns and market must be labelled alike: both by dates, or neither.")
    patience = int(DAY * min(max(1.5 * YEAR / periods, 5.0), 1e7))
    if stamps.kind == "rows":  # which meet by their labels alone
        stamps, patience = Stamps(market.index.get_indexer(rows.index).astype(np.int64), "rows"), 0
        timetable = Timetable(replace(market, index=None), "market")
    levels = timetable.at(stamps, patience)
    origins = np.broadcast_to(timetable.origins(timetable.rows_at(stamps)), levels.shape)
    for j in range(market.assets.count):
        if (stale := np.isnan(levels[:, j])).any():
            raise DataError(
                f"market has no recent value of {market.assets.name(j)} at "
                f"{rows.where(int(stale.argmax()))}. Extend the market, or use returns of its span and "
                "frequency."
            )
        if len(levels) > 10 and (np.diff(origins[:, j]) == 0).mean() > MOST_REPEATED:
            raise DataError(
                f"market has {market.assets.name(j)} less often than there are returns, so it would seem to "
                "stand still. Use returns of its frequency."
            )
    return levels
