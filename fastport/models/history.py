"""The returns that a fit has seen, and the check of the new rows that `update` is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.dates import (
    date_text,
    dates_of,
    later_months,
    month_numbers,
    require_rising,
    require_zones_alike,
)
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table, require_finite


def joined(first: Table, second: Table) -> Table:
    index = None if first.index is None or second.index is None else first.index.append(second.index)
    return Table(np.concatenate([first.values, second.values]), index, first.assets, first.flat)


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """Each part is longer than the next, so that adding a row seldom copies the rest."""

    parts: tuple[Table, ...]

    def __len__(self) -> int:
        return sum(len(part.values) for part in self.parts)

    def extended(self, rows: Table) -> "History":
        parts = list(self.parts)
        while parts and len(rows.values) >= len(parts[-1].values):
            rows = joined(parts.pop(), rows)
        return History((*parts, rows))

    def table(self) -> Table:
        table = self.parts[-1]
        for part in self.parts[-2::-1]:
            table = joined(part, table)
        return table


def following(returns: Any, past: Table) -> Table:
    """A checked copy of rows that come after `past`, in its order of assets."""
    if np.isscalar(returns):
        returns = [returns]
    if isinstance(returns, pd.Series) and past.assets.count > 1:
        row = as_table(returns.to_frame().T, "returns")
        table = Table(row.values, None if returns.name is None else row.index, row.assets, False)
    else:
        table = as_table(returns, "returns")
        if table.flat and past.assets.count > 1:
            table = as_table(table.values.T, "returns")
    unnamed = table.assets.count == past.assets.count == 1 and (past.flat or table.flat)
    order = None if unnamed else past.assets.reordering(table.assets, "returns")
    values = table.values if order is None else table.values[:, order]
    table = Table(values, _following_index(table, past), past.assets, past.flat)
    require_finite(table, "returns")
    return table.copy()


def _following_index(new: Table, past: Table) -> pd.Index | None:
    require_rising(new.index, "returns")
    if past.index is None:
        return None
    before, after = dates_of(past.index[-1:]), dates_of(new.index)
    if before is not None and after is None and month_numbers(past.index[-1:]) is not None:
        if new.index is None and (later := later_months(past.index, len(new.values))) is not None:
            return later
        before = None  # a row number may look like a month
    if before is None and new.index is not None:
        return new.index
    if before is None and past.index.dtype.kind in "iu":
        return pd.RangeIndex(past.index[-1] + 1, past.index[-1] + 1 + len(new.values))
    if before is None or after is None or new.index is None:
        raise DataError(
            f"returns must be labelled like the rows of the fit, whose last is {past.where(-1)}. "
            "Pass a pandas object with an index of that kind."
        )
    require_zones_alike(after.tz, "returns", before.tz, "the fit")
    if after[0] <= before[0]:
        raise DataError(
            f"returns starts at {date_text(after[0])}, but the fit has seen rows up to "
            f"{date_text(before[0])}. Pass only the rows after that."
        )
    zoned = isinstance(new.index, pd.DatetimeIndex) and before.tz is not None
    return after.tz_convert(before.tz) if zoned else new.index
