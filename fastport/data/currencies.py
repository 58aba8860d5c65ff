"""Prices in a base currency, unhedged or hedged by the short rates (Ahsant and Hakim, 2018)."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import per_asset
from fastport.core.checks import Array, flag, listed, shown
from fastport.core.dates import require_rising
from fastport.core.errors import DataError, DataWarning, warn_user
from fastport.core.stamps import DAY, Stamps, Timetable, stamps_of
from fastport.core.tables import Table, as_table, require_finite
from fastport.data.fields import closes_of

YEAR = 365 * DAY
LEAST_PATIENCE = 5 * DAY  # for an exchange rate; or one and a half bars, if that is longer


def to_base_currency(
    prices: pd.DataFrame,
    currencies: Any,
    exchange: pd.DataFrame,
    *,
    base: Hashable,
    hedge: Any = 0.0,
    rates: pd.DataFrame | None = None,
    overlays: bool = False,
) -> pd.DataFrame:
    """Each asset's value in the `base` currency. It starts at its converted price, and gaps stay gaps.

    Unhedged, a return is ``(1 + local) * (1 + currency) - 1``. Hedged, it is the local return plus the base
    rate less the foreign one, as they stood at the bar's start, for its days over 365.

    Parameters
    ----------
    currencies : mapping of every asset to its currency, or one currency for all
    exchange : DataFrame
        By date, what one unit of each foreign currency costs in the base.
    hedge : number, or one for each asset
        The share that is hedged. An asset that a mapping leaves out is not.
    rates : DataFrame
        By date, the short rate of each currency and of the base: decimal, and per year.
    overlays : bool
        Add a column for each foreign currency: an index of its return plus its rate, less the base rate.
        As an `Overlay`, that undoes a hedge.
    """
    table = closes_of(as_table(prices, "prices"), "prices")
    require_rising(table.index, "prices")
    stamps, labels = stamps_of(table.index, len(table.values)), table.assets.labels
    if labels is None or stamps.kind == "rows":
        raise DataError("prices must be a DataFrame with dates, by which it is matched to exchange.")
    absent = np.isnan(table.values)
    require_finite(table, "prices", positive=True, gaps=True)
    if isinstance(currencies, Mapping | pd.Series):
        given = [currency for _, currency in currencies.items()]
        own = [given[k] for k in table.assets.order(list(currencies.keys()), "currencies")]
    else:
        own = [currencies] * len(labels)
    if not all(isinstance(one, Hashable) for one in [base, *own]):
        raise DataError("currencies must map assets to currencies, as {'SAP': 'EUR'}, and base must be one.")
    foreign, shares = (
        [one for one in dict.fromkeys(own) if one != base],
        table.assets.sparse(per_asset(hedge, "hedge"), "hedge"),
    )
    if not 0.0 <= shares.min() <= shares.max() <= 1.0:
        raise DataError(f"hedge must be from 0 to 1, as 0.5 for half; got {shown(hedge)}.")
    market = _Market(exchange, rates, base, table, stamps)
    columns = {}
    for j, (label, currency) in enumerate(zip(labels, own, strict=True)):
        columns[label] = table.values[:, j]
        if currency != base and len(rows := np.flatnonzero(~absent[:, j])):
            local, cost = table.values[rows, j], market.costs(currency, rows)
            values = local * cost
            if shares[j]:
                hedged = local[1:] / local[:-1] + market.carry(currency, rows)
                growth = shares[j] * hedged + (1.0 - shares[j]) * values[1:] / values[:-1]
                values = _compounded(values[0], growth, label)
            columns[label] = _placed(values, rows, len(absent))
    for currency in foreign if flag(overlays, "overlays") else ():
        if currency in columns:
            raise DataError(f"An asset is named {shown(currency)}, as its overlay would be. Rename it.")
        rows = np.arange(int(absent[:, [one == currency for one in own]].all(axis=1).argmin()), len(absent))
        cost = market.costs(currency, rows)
        values = _compounded(cost[0], cost[1:] / cost[:-1] - market.carry(currency, rows), currency)
        columns[currency] = _placed(values, rows, len(absent))
    return pd.DataFrame(columns, table.index)


def _compounded(first: float, growth: Array, label: Hashable) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.cumprod(np.append(first, growth))
    if not np.isfinite(values[-1]):
        raise DataError(f"rates make {shown(label)} grow beyond any number. Give them as decimals, per year.")
    return values


def _placed(values: Any, rows: Any, count: int) -> Array:
    column = np.full(count, np.nan)
    column[rows] = values
    return column


class _Market:
    def __init__(self, exchange: Any, rates: Any, base: Hashable, prices: Table, stamps: Stamps) -> None:
        self._tables, self._base, self._prices, self._stamps = (
            {"exchange": exchange, "rates": rates},
            base,
            prices,
            stamps,
        )
        self._found: dict[tuple[str, Hashable], Array] = {}

    def _column(self, argument: str, currency: Hashable, rows: Any) -> Array:
        """As it stood at those rows of the prices."""
        if (argument, currency) not in self._found:
            self._found[argument, currency] = self._read(argument, currency)
        values: Array = self._found[argument, currency][rows]
        if (unknown := np.isnan(values)).any():
            raise DataError(
                f"{argument} has no recent value for {shown(currency)} at "
                f"{self._prices.where(rows[unknown.argmax()])}. Extend it, or cut the prices to its span."
            )
        return values

    def _read(self, argument: str, currency: Hashable) -> Array:
        frame, ticks = self._tables[argument], self._stamps.ticks
        if not isinstance(frame, pd.DataFrame) or currency not in frame.columns:
            found = (
                listed([*map(shown, frame.columns)] or ["none"])
                if isinstance(frame, pd.DataFrame)
                else shown(frame)
            )
            raise DataError(
                f"{argument} must be a DataFrame by date with a column {shown(currency)}; got {found}."
            )
        table = as_table(frame[[currency]], argument)
        require_finite(table, argument, positive=argument == "exchange", gaps=True)
        if argument == "rates":
            if (most := np.fmax.reduce(np.abs(table.values), axis=None)) > 1.0:
                warn_user(
                    f"{shown(currency)} in rates reaches {most:g}, which is {most:.0%} a year. If it is in "
                    "percent, divide it by 100.",
                    DataWarning,
                )
            return Timetable(table, argument).at(self._stamps)[:, 0]
        bar = float(np.median(np.diff(ticks))) if len(ticks) > 1 else 0.0
        return Timetable(table, argument).at(self._stamps, max(LEAST_PATIENCE, int(1.5 * bar)))[:, 0]

    def costs(self, currency: Hashable, rows: Any) -> Array:
        return self._column("exchange", currency, rows)

    def carry(self, currency: Hashable, rows: Any) -> Array:
        """What a hedge earns from each of the rows to the next."""
        lead = self._column("rates", self._base, rows[:-1]) - self._column("rates", currency, rows[:-1])
        return np.asarray(lead * np.diff(self._stamps.ticks[rows]) / YEAR)
