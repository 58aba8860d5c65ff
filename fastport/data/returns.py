"""From prices to returns and back."""

from typing import Any, overload

import numpy as np
import pandas as pd

from fastport.core.assets import per_asset
from fastport.core.checks import Array, flag
from fastport.core.dates import (
    date_text,
    dates_of,
    month_labels,
    month_numbers,
    periods_of,
    plain_index,
    require_rising,
)
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table, checked_series, require_finite, without_empty_start
from fastport.data.fields import closes_of


def returns_of(prices: Table, *, log: bool = False) -> Table:
    """Contiguous returns, each under the date on which it ends."""
    values = prices.values
    if len(values) < 2:
        raise DataError("prices has one row, and a return needs two. Pass a longer table.")
    returns = np.empty((len(values) - 1, values.shape[1]))
    np.divide(values[1:], values[:-1], out=returns)
    if log:
        np.log(returns, out=returns)
    else:
        returns -= 1.0
    return Table(returns, prices.rows(1).index, prices.assets, prices.flat)


@overload
def to_returns(prices: pd.DataFrame, *, log: bool = False) -> pd.DataFrame: ...
@overload
def to_returns(prices: "pd.Series[Any]", *, log: bool = False) -> "pd.Series[float]": ...
@overload
def to_returns(prices: Any, *, log: bool = False) -> Any: ...
def to_returns(prices: Any, *, log: bool = False) -> Any:
    """Returns from each row of prices to the next: one row fewer, under the dates on which they end.

    Parameters
    ----------
    prices : table or series
        Positive, oldest first. Leading rows that are wholly NaN are dropped; any other gap is an error.
        Of bars with fields such as Open, Close and Volume, the closes are taken.
    log : bool
        Give log returns. Everything else in fastport takes simple ones.
    """
    table = closes_of(as_table(prices, "prices"), "prices")
    returns = returns_of(checked_series(table, "prices", positive=True), log=flag(log, "log"))
    return returns.wrap(returns.values)


@overload
def to_prices(
    returns: pd.DataFrame, *, log: bool = False, start: Any = 1.0, base: bool = False
) -> pd.DataFrame: ...
@overload
def to_prices(
    returns: "pd.Series[Any]", *, log: bool = False, start: Any = 1.0, base: bool = False
) -> "pd.Series[float]": ...
@overload
def to_prices(returns: Any, *, log: bool = False, start: Any = 1.0, base: bool = False) -> Any: ...
def to_prices(returns: Any, *, log: bool = False, start: Any = 1.0, base: bool = False) -> Any:
    """The price after each return, under the same dates. For a backtest, pass ``base=True``.

    Parameters
    ----------
    returns : table or series
        Oldest first. Of leading rows that are wholly NaN, as ``pct_change()`` leaves, the last is kept
        and holds `start`. Any other gap is an error.
    log : bool
        The returns are log returns.
    start : number, or one per asset
        The price before the first return.
    base : bool
        Add a row that holds `start`, one bar before the first return, so that this return counts in
        ``backtest(to_prices(returns, base=True), weights)``. An asset's returns may then begin late or end
        early: it has `start` on the bar before its first.

    Examples
    --------
    >>> import fastport as fp
    >>> fp.to_prices([0.5, -0.5], base=True).tolist()
    [1.0, 1.5, 0.75]
    """
    given = as_table(returns, "returns")
    require_rising(given.index, "returns")
    table, absent = without_empty_start(given, "returns"), None
    if flag(base, "base") and np.isnan(table.values).any():
        _require_unbroken(table)
        absent = np.isnan(table.values)
        table = Table(np.where(absent, 0.0, table.values), table.index, table.assets, table.flat)
    require_finite(table, "returns")
    first = table.assets.complete(per_asset(start, "start"), "start")
    if first.min() <= 0.0:
        raise DataError(f"start must be a positive price; got {first.min():g}.")
    if not flag(log, "log") and table.values.min() <= -1.0:
        row, column = divmod(int((table.values <= -1.0).argmax()), table.assets.count)
        raise DataError(
            f"returns holds {table.values[row, column]:g} {table.cell(row, column)}, which leaves no "
            "positive price. Returns are decimal (0.01 is 1%); for log returns pass log=True."
        )
    with np.errstate(over="ignore", under="ignore"):
        growth = np.exp(np.cumsum(table.values, axis=0)) if log else np.cumprod(1.0 + table.values, axis=0)
        prices: Array = np.multiply(growth, first)
    require_finite(
        Table(prices, table.index, table.assets, table.flat), "returns, compounded,", positive=True
    )
    dropped = len(given.values) - len(prices)
    if not (dropped or base):
        return table.wrap(prices)
    prices = np.vstack([first, prices])
    if absent is not None:  # a price stays if a return ends or begins on it
        prices[np.vstack([absent[:1], absent]) & np.vstack([absent, absent[-1:]])] = np.nan
    if dropped:
        return given.rows(dropped - 1).wrap(prices)
    index = None if table.index is None else _with_base(table.index)
    return Table(prices, index, table.assets, table.flat).wrap(prices)


def _with_base(index: pd.Index) -> pd.Index:
    """With a label one bar before its first, in the same form."""
    labels = plain_index(index)
    periods, dates = periods_of(labels), dates_of(labels)
    label: Any = None
    if (months := month_numbers(labels)) is not None:
        label = type(labels[0])(
            month_labels(months[0] - (np.diff(months[:8]).min() if len(months) > 1 else 1))
        )
    elif isinstance(periods, pd.PeriodIndex):
        label = periods[0] - (periods[1] - periods[0] if len(periods) > 1 else 1)
    elif periods is not None:
        label = periods[0] - 1
    elif dates is not None and (len(dates) > 1 or dates.freq is not None):
        label = _date_before(dates)
        if labels.dtype.kind in "iu":
            label = int(label.strftime("%Y%m%d"))
        elif isinstance(labels[0], str):
            label = str(label.date() if dates.is_normalized and dates.tz is None else label)
            label = label[:7] if len(labels[0]) == 7 else label  # as 2024-01
        elif labels.inferred_type == "date":
            label = label.date()
    elif dates is None and labels.dtype.kind in "iuf" and labels.is_monotonic_increasing and labels.is_unique:
        labels = labels.astype("int64") if labels.dtype.kind == "u" else labels
        label = labels[0] - (labels[1] - labels[0] if len(labels) > 1 else 1)
    elif isinstance(labels, pd.TimedeltaIndex) and len(labels) > 1:
        label = labels[0] - (labels[1] - labels[0])
    if label is None:
        raise DataError(
            f"base=True needs the label of the bar before {date_text(labels[0])}, and the index of returns "
            "does not show it. Begin returns with a row of NaN under that label."
        )
    return labels.insert(0, label)


def _date_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """By the shortest of the first steps. Daily bars keep to weekdays, and monthly ones to month ends."""
    if dates.freq is not None:
        return dates[0] - dates.freq
    local = dates[:30].tz_localize(None)
    shortest, weekdays = (local[1:] - local[:-1]).min(), (local.day_of_week < 5).all()
    step: Any = pd.DateOffset(days=shortest.days)
    if shortest.days == 0:
        step = shortest
    elif shortest.days == 1 and weekdays:
        step = pd.offsets.BDay()
    elif shortest.days >= 25 and (months := np.diff(12 * local.year + local.month).min()):
        step = pd.DateOffset(months=int(months), day=31 if (local.day >= 25).all() else local[0].day)
    before: pd.Timestamp = dates[0] - step
    return before


def _require_unbroken(returns: Table) -> None:
    """An asset may come and go, but has no gap in between."""
    known = ~np.isnan(returns.values)
    inner = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1] & ~known
    if inner.any():
        place = returns.cell(*divmod(int(inner.argmax()), inner.shape[1]))
        raise DataError(
            f"returns has a gap {place}, and a gap is not a zero. Leave out that asset or those dates."
        )


def prices_behind(returns: pd.DataFrame) -> pd.DataFrame:
    """Prices that are 1 on the bar before each asset's first return, for assets that come and go."""
    dates = pd.DatetimeIndex(returns.index)
    if len(dates) < 3:
        raise DataError(f"returns has only {len(dates)} rows. Give more.")
    _require_unbroken(as_table(returns, "returns"))
    step = pd.tseries.frequencies.to_offset(pd.infer_freq(dates[:8]) or dates[1] - dates[0])
    levels = (1.0 + returns).cumprod().reindex(dates.insert(0, dates[0] - step))
    return levels.mask(levels.isna() & levels.shift(-1).notna(), 1.0)
