"""From prices to returns and back."""

from typing import Any, overload

import numpy as np
import pandas as pd

from fastport.core.assets import per_asset
from fastport.core.checks import Array, flag
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table, checked_series, require_finite, time_series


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
    log : bool
        Give log returns. Everything else in fastport takes simple ones.
    """
    returns = returns_of(time_series(prices, "prices", positive=True), log=flag(log, "log"))
    return returns.wrap(returns.values)


@overload
def to_prices(returns: pd.DataFrame, *, log: bool = False, start: Any = 1.0) -> pd.DataFrame: ...
@overload
def to_prices(returns: "pd.Series[Any]", *, log: bool = False, start: Any = 1.0) -> "pd.Series[float]": ...
@overload
def to_prices(returns: Any, *, log: bool = False, start: Any = 1.0) -> Any: ...
def to_prices(returns: Any, *, log: bool = False, start: Any = 1.0) -> Any:
    """The price after each return, under the same dates.

    Parameters
    ----------
    returns : table or series
        Oldest first. Of leading rows that are wholly NaN, as ``pct_change()`` leaves, the last is kept
        and holds `start`. Any other gap is an error.
    log : bool
        The returns are log returns.
    start : number, or one per asset
        The price before the first return.
    """
    given = as_table(returns, "returns")
    table = checked_series(given, "returns")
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
    return given.rows(dropped - 1).wrap(np.vstack([first, prices])) if dropped else table.wrap(prices)


def prices_behind(returns: pd.DataFrame) -> pd.DataFrame:
    """Prices that are 1 on the bar before each asset's first return, for assets that come and go."""
    dates, known = pd.DatetimeIndex(returns.index), returns.notna()
    inner = (known.cummax() & known[::-1].cummax()[::-1] & ~known).to_numpy()
    if len(dates) < 3:
        raise DataError(f"returns has only {len(dates)} rows. Give more.")
    if inner.any():
        place = as_table(returns, "returns").cell(*divmod(int(inner.argmax()), inner.shape[1]))
        raise DataError(
            f"returns has a gap {place}, and a gap is not a zero. Leave out that asset or those dates."
        )
    step = pd.tseries.frequencies.to_offset(pd.infer_freq(dates[:8]) or dates[1] - dates[0])
    levels = (1.0 + returns).cumprod().reindex(dates.insert(0, dates[0] - step))
    return levels.mask(levels.isna() & levels.shift(-1).notna(), 1.0)
