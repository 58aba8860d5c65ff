"""Converting any table that a user may pass to a checked array of floats, with its labels kept aside."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastport._kernels import ranges
from fastport.core.assets import Assets, unique
from fastport.core.checks import LARGEST, Array, Positions, numbers, read_only, shown
from fastport.core.dates import date_text, require_rising
from fastport.core.errors import DataError, DataWarning, warn_user

LARGEST_PRICE = math.sqrt(LARGEST)  # so that no return exceeds LARGEST


@dataclass(frozen=True, slots=True, eq=False)
class Table:
    """`values` has rows of time and columns of assets. It may be the caller's memory, in any layout."""

    values: Array
    index: pd.Index | None
    assets: Assets
    flat: bool  # given as a single series

    def where(self, row: int) -> str:
        if self.index is None:
            return f"row {row}"
        label = self.index[row]
        return f"row {label}" if isinstance(label, int | np.integer) else date_text(label)

    def cell(self, row: int, column: int) -> str:
        unnamed = self.flat and (self.assets.labels is None or self.assets.labels[0] is None)
        return f"at {self.where(row)}" if unnamed else f"for {self.assets.name(column)} at {self.where(row)}"

    def rows(self, start: int, stop: int | None = None) -> "Table":
        if start == 0 and stop is None:
            return self
        index = None if self.index is None else self.index[start:stop]
        return Table(self.values[start:stop], index, self.assets, self.flat)

    def columns(self, positions: Positions, flat: bool = False) -> "Table":
        labels = self.assets.labels
        assets = Assets(len(positions), None if labels is None else labels[positions])
        return Table(self.values[:, positions], self.index, assets, flat)

    def copy(self, order: Literal["C", "F"] = "C") -> "Table":
        """With values that the caller cannot change."""
        return Table(read_only(np.array(self.values, order=order)), self.index, self.assets, self.flat)

    def wrap(self, values: Array) -> Any:
        """Values of this table's shape, in the form in which the table came."""
        labels = self.assets.labels
        if labels is None:
            return values[:, 0] if self.flat else values
        if self.flat:
            return pd.Series(values[:, 0], index=self.index, name=labels[0], copy=False)
        return pd.DataFrame(values, index=self.index, columns=labels, copy=False)

    def wrap_column(self, values: Array, name: str | None = None) -> Any:
        """One value per row."""
        return values if self.index is None else pd.Series(values, index=self.index, name=name, copy=False)


def _from_columns(data: Any, names: list[str], argument: str) -> pd.DataFrame:
    """A Polars or Arrow table. They have no index, so a single column of dates becomes one."""
    unique(pd.Index(names), argument)
    frame = pd.DataFrame({name: np.asarray(data[name]) for name in names})
    dated = [name for name in names if frame[name].dtype.kind == "M"]
    if len(dated) != 1:
        return frame
    dates = pd.DatetimeIndex(frame.pop(dated[0]))
    kind = data.schema.field(dated[0]).type if hasattr(data.schema, "field") else data.schema[dated[0]]
    zone = getattr(kind, "tz", None) or getattr(kind, "time_zone", None)
    return frame.set_axis(dates.tz_localize("UTC").tz_convert(zone) if zone else dates)


def _frame_values(frame: pd.DataFrame, argument: str) -> Array:
    values: Array = frame.to_numpy()
    if values.dtype.kind in "fiu":
        return numbers(values, argument)
    values = np.empty(frame.shape)
    for j, (label, column) in enumerate(frame.items()):
        try:
            values[:, j] = numbers(column.astype(object).to_numpy(na_value=np.nan), argument)
        except DataError:
            raise DataError(
                f"{argument} has a column {shown(label)} of {column.dtype} that is not all numbers. "
                "Convert or drop it; if it holds the dates, move it to the index with set_index()."
            ) from None
    return values


@lru_cache(maxsize=1024, typed=True)
def _label(name: Any) -> pd.Index:
    return pd.Index([name], dtype=object, tupleize_cols=False)


def as_table(data: Any, argument: str) -> Table:
    """Convert, and check the shape and the column labels. Values and dates are not checked."""
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_columns"):
        data = _from_columns(data, data.columns, argument)
    elif library == "pyarrow" and hasattr(data, "column_names"):
        data = _from_columns(data, data.column_names, argument)
    elif isinstance(data, Mapping):
        raise DataError(f"{argument} must be a table, not a mapping. Wrap it in pd.DataFrame().")
    index = labels = None
    values: Array
    if isinstance(data, pd.Series):
        name = data.name
        index, labels = data.index, _label(name).view() if isinstance(name, str) else _label.__wrapped__(name)
        values = data.to_numpy()
        if values.dtype != np.float64 or not values.flags.aligned:
            values = _frame_values(data.to_frame(), argument)[:, 0]
    elif isinstance(data, pd.DataFrame):
        index, labels = data.index, data.columns
        unique(labels, argument)
        values = _frame_values(data, argument)
    else:
        values = numbers(data, argument)
    if values.ndim not in (1, 2) or values.size == 0:
        raise DataError(
            f"{argument} must have a row per period and a column per asset, and at least one of each; "
            f"got shape {values.shape}."
        )
    flat = values.ndim == 1
    values = values[:, None] if flat else values
    return Table(values, index, Assets(values.shape[1], labels), flat)


def require_finite(table: Table, argument: str, *, positive: bool = False, gaps: bool = False) -> None:
    """With `gaps`, NaN is allowed."""
    values = table.values
    least, most = (1.0 / LARGEST_PRICE, LARGEST_PRICE) if positive else (-LARGEST, LARGEST)
    if ranges.within(values, least, most):
        return
    bad = (values < least) | (values > most) if gaps else ~((values >= least) & (values <= most))
    if not bad.any():
        return
    row, column = divmod(int(bad.argmax()), values.shape[1])
    value, place = values[row, column], table.cell(row, column)
    if np.isnan(value):
        raise DataError(
            f"{argument} has a gap {place} ({np.isnan(values).sum()} in all), and a gap is not a zero. "
            + _without_gaps(table)
        )
    if positive and value <= 0.0:
        raise DataError(
            f"{argument} holds {value:g} {place}, but a price must be positive. Correct or drop that row; "
            "if these are returns, pass prices instead."
        )
    raise DataError(
        f"{argument} holds {value:g} {place}, outside {least:g} to {most:g}. Correct or drop that row"
        + ("." if positive else "; an infinite return comes from a price of zero.")
    )


def _without_gaps(table: Table) -> str:
    """What dropping the rows with a gap would leave."""
    present = ~np.isnan(table.values)
    whole = np.flatnonzero(present.all(axis=1))
    if len(whole):
        return (
            f"Drop those rows with dropna(), which leaves {len(whole):,} from {table.where(whole[0])} to "
            f"{table.where(whole[-1])}; or fill them by a rule of your own."
        )
    for first in np.argsort(present.sum(axis=0), kind="stable")[:20]:  # the shortest are the likeliest
        if not present[:, first].any():
            return f"{table.assets.name(first)} has no value at all. Drop it."
        apart = ~present[present[:, first]].any(axis=0)
        if apart.any():
            pair = sorted([int(first), int(apart.argmax())])
            return f"{' and '.join(map(table.assets.name, pair))} never overlap. Drop one of them."
    return "Every row has one. Drop the assets with the most gaps, or fill them by a rule of your own."


def warn_of_prices(table: Table, argument: str) -> None:
    """Cash has only positive returns too, but they are small, and seldom the whole table."""
    values = table.values
    if len(values) < 5 or not (columns := ranges.positive_columns(values)):
        return
    least = 0.1 if len(columns) == table.assets.count else 1.0
    for column in columns:
        if (size := values[:, column].mean()) > least:
            which = "it" if table.flat else table.assets.name(column)
            warn_user(
                f"{argument} looks like prices: {which} is always positive, and averages {size:.4g}. "
                "Returns are decimal, 0.01 for 1%, and losses negative. Convert prices with fp.to_returns().",
                DataWarning,
            )
            return


def without_empty_start(table: Table, argument: str) -> Table:
    """Drop the leading rows that are wholly NaN, such as ``pct_change()`` leaves."""
    if not math.isnan(table.values[0, 0]):
        return table
    filled = ~np.isnan(table.values).all(axis=1)
    if not filled.any():
        raise DataError(f"{argument} holds nothing but NaN. Check how it was read or computed.")
    return table.rows(int(filled.argmax()))


def checked_series(table: Table, argument: str, *, positive: bool = False) -> Table:
    """The table less any empty rows at its start, if it is in date order and has no other gaps."""
    require_rising(table.index, argument)
    table = without_empty_start(table, argument)
    require_finite(table, argument, positive=positive)
    return table


def time_series(data: Any, argument: str, *, positive: bool = False) -> Table:
    return checked_series(as_table(data, argument), argument, positive=positive)


def stacked(matrices: Array, index: pd.Index | None, assets: Assets) -> Any:
    """A matrix for each date, in the form of pandas' rolling covariance if there are labels."""
    if index is None or assets.labels is None:
        return matrices
    rows = pd.MultiIndex.from_product([index.to_flat_index(), assets.labels.to_flat_index()])
    return pd.DataFrame(matrices.reshape(-1, assets.count), index=rows, columns=assets.labels, copy=False)
