"""`Live`: runs a strategy on prices that arrive one bar at a time."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from fastport.backtesting.breaches import no_breaches
from fastport.backtesting.deciders import decides
from fastport.backtesting.engine import Engine
from fastport.backtesting.options import Options, OrderKind
from fastport.backtesting.run import price_table
from fastport.backtesting.targets import is_table, policy_of
from fastport.core.calendars import annual_periods
from fastport.core.checks import Array, numbers, shown
from fastport.core.dates import date_text, dates_of, later_months, month_numbers, zone_text
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.stamps import Stamps, stamps_of
from fastport.core.tables import Table
from fastport.data.fields import closes_in_bar


class Live:
    """The engine of `backtest`, fed by hand. It keeps its own ledger, and makes exactly the same decisions.

    It first runs through `history`, a table of prices. By default the `window` is all of that, so that the
    first decision falls on its last row. The other arguments are those of `backtest`. It is for one thread
    at a time.
    """

    def __init__(
        self,
        history: Any,
        strategy: Any,
        *,
        window: int | None = None,
        expanding: bool = False,
        rebalance: Any = 1,
        smoothing: int = 1,
        costs: Any = None,
        lag: int = 0,
        orders: OrderKind = "auto",
        overlay: Any = None,
        gaps: Any = "sell",
        on_failure: Any = "stop",
    ) -> None:
        table, dropped = price_table(history, "history")
        count = len(table.values) - 1
        window = count if window is None else window
        options = Options(
            window, expanding, rebalance, smoothing, costs, lag, overlay, gaps, on_failure, orders
        )
        if count < max(options.window, decides(strategy)):
            raise DataError(
                f"history has {count} returns, and the window is {max(window, 1)}. Pass more prices."
            )
        if is_table(strategy) or (options.gaps is not None and options.gaps.interpolate):
            raise DataError(
                "A live run takes neither a table of targets nor interpolation, which know the future."
            )
        stamps = stamps_of(table.index, count + 1, dropped)
        self._assets, self._flat, self._last = table.assets, table.flat, stamps[-1:]
        self._labels = _Labels(table.index, stamps)
        policy, periods = policy_of(strategy, table.assets), annual_periods(None, table) if count else None
        self._engine = Engine(strategy, policy, options, table, stamps.kind, self._labels, periods)
        self._weights: Array | None = None
        self._wealth, self._warned, self._busy = 1.0, [0, 0], Lock()
        self._failures: list[tuple[Any, str, str]] = []
        self._feed(table, stamps, None)

    def update(self, prices: Any, time: Any = None, *, held: Any = None) -> Any:
        """Take the next bar. Returns target weights, or None if there is no order to place on it.

        A bar that is refused changes nothing. After a decision that raises, the next bar may follow.

        Parameters
        ----------
        prices : Series, mapping or array
            One for each asset; NaN where there is none. Of a bar with fields, the closes are taken.
        time : optional
            Of the bar, if the history had dates. By default it is the Series' name, as in a row of a frame.
        held : weights, optional
            What is really held now, as fractions of wealth, in place of the ledger's holdings. Orders
            that are still in their lag, the one due on this bar included, are filled on top of it.
        """
        if not self._busy.acquire(blocking=False):
            raise DataError("The run is still taking another bar. Give it one at a time, from one thread.")
        try:
            return self._update(prices, time, held)
        finally:
            self._busy.release()

    def _update(self, prices: Any, time: Any, held: Any) -> Any:
        if self._wealth <= 0.0:
            raise DataError(
                f"The run has ended in ruin, with a wealth of {self._wealth:.3g}. Start a new one."
            )
        values, engine = self._row(prices), self._engine
        label, stamps = self._stamped(getattr(prices, "name", None) if time is None else time)
        actual, rows = None if held is None else self._assets.held(held), engine.universe.rows
        self._labels.append(label, engine.needed)
        try:
            bar = _Bar(values[None], None, self._assets, self._flat, label)
            order = self._feed(bar, stamps, actual)
        finally:
            if engine.universe.rows == rows:
                self._labels.pop()
            else:
                self._last = stamps
        return None if order is None else self._assets.wrap(order.copy())

    def _feed(self, prices: Table, stamps: Stamps, held: Array | None) -> Array | None:
        engine, rows = self._engine, self._engine.universe.rows
        try:
            recorded = engine.feed(prices, stamps, held)
        except BaseException:
            if rows and engine.universe.rows > rows and engine.first is not None:
                engine.finish()
                self._wealth = float(engine.record[0][0, -1])
            raise
        while engine.decisions.failures:
            row, *rest = engine.decisions.failures.pop(0)
            index = self._labels(row, row + 1)
            self._failures.append((row if index is None else index[0], *rest))  # type: ignore[arg-type]
        if not recorded:
            return None
        money, _, orders, lines = engine.record[:4]
        self._wealth = float(money[0, -1])
        if len(orders):
            self._weights = orders[-1].copy()
            if texts := engine.decisions.diagnostics():
                self._warn(0, texts)
            if texts := engine.decisions.warnings():
                self._warn(1, texts)
        while engine.price_checks.found:
            warn_user(engine.price_checks.found.pop(0)[1], FitWarning)
        return self._weights if len(orders) and lines[-1] == money.shape[1] - 1 else None

    def _warn(self, source: int, texts: list[str]) -> None:
        """Of those that are new from this source."""
        given, self._warned[source] = self._warned[source], max(self._warned[source], len(texts))
        for text in texts[given:]:
            warn_user(text, FitWarning)

    def _row(self, prices: Any) -> Array:
        assets = self._assets
        if isinstance(prices, pd.Series):
            same = prices.index is assets.labels or prices.index.equals(assets.labels)
            prices = closes_in_bar(prices, "prices") if not same and len(prices) > assets.count else prices
            values = numbers(prices.to_numpy(), "prices")
            return values if same else values[assets.order(prices.index, "prices")]
        if isinstance(prices, Mapping):
            if len(prices) > assets.count:  # it may hold the fields of a bar
                return self._row(pd.Series(dict(prices)))
            return numbers(list(prices.values()), "prices")[assets.order(prices, "prices")]
        values = np.atleast_1d(numbers(prices, "prices"))
        if values.shape != (assets.count,):
            raise DataError(f"prices must be one bar of {assets.count} assets; got shape {values.shape}.")
        return values

    def _stamped(self, time: Any) -> tuple[Any, Stamps]:
        last = self._last
        if last.kind == "rows":
            tick = (
                int(time)
                if isinstance(time, int | np.integer) and last.ticks[0] < time < 2**62
                else last.ticks[0] + 1
            )
            return int(tick), Stamps(np.array([tick], np.int64), "rows")
        label = _as_time(self._labels.next_month() if time is None else time)
        if label is None or (label.tz is None) != (last.zone is None):
            wanted = (
                "without a time zone" if last.zone is None else f"with a time zone ({zone_text(last.zone)})"
            )
            zone = "" if label is None or label.tz is None else f", in {zone_text(label.tz)}"
            raise DataError(
                f"time must be the bar's date, {wanted} as in the history; got {shown(time)}{zone}."
            )
        ticks = np.array([label.to_datetime64()]).astype("M8[us]").view(np.int64)
        if ticks[0] <= last.ticks[0]:
            raise DataError(
                f"The bar at {date_text(label)} is not later than the last. Pass each bar once, in order."
            )
        return label, Stamps(ticks, last.kind, last.zone)

    @property
    def weights(self) -> Any:
        """The latest target, or None before the first."""
        return None if self._weights is None else self._assets.wrap(self._weights.copy())

    @property
    def held(self) -> Any:
        """The ledger's holdings after the last bar, as fractions of wealth."""
        return self._assets.wrap(
            self._engine.ledger.held() if self._wealth > 0.0 else np.zeros(self._assets.count)
        )

    @property
    def wealth(self) -> float:
        return self._wealth

    @property
    def failures(self) -> pd.DataFrame:
        """As for a backtest."""
        rows = self._failures
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], ["error", "message"])

    @property
    def breaches(self) -> pd.DataFrame:
        """As for a backtest."""
        audit, labels = self._engine.decisions.audit, self._labels
        found = None if audit is None else audit.table(lambda _, ticks: labels.of(ticks))
        return no_breaches(labels.of(self._last.ticks)) if found is None else found

    def __repr__(self) -> str:
        bars = self._engine.universe.rows
        return f"Live({self._assets.count} assets, {bars:,} bars seen, wealth {self._wealth:.6g})"


def _as_time(time: Any) -> pd.Timestamp | None:
    if isinstance(time, pd.Timestamp):
        return time
    if isinstance(time, tuple) and len(time) == 1:  # a label of a one-level MultiIndex
        return _as_time(time[0])
    if isinstance(time, datetime.date | np.datetime64):
        return None if pd.isna(time) else pd.Timestamp(time)
    if (
        not isinstance(time, str | int | float | np.integer | pd.Period)
        or dates_of(index := pd.Index([time])) is None
    ):
        return None
    stamps = stamps_of(index, 1)
    label = pd.Timestamp(stamps.ticks.view("M8[us]")[0], tz=stamps.zone and "UTC")
    return None if pd.isna(label) else label


@dataclass(frozen=True, slots=True, eq=False)
class _Bar(Table):
    """One row, whose label becomes an index only if a message needs it."""

    label: Any

    def where(self, row: int) -> str:
        return f"row {self.label}" if isinstance(self.label, int) else date_text(self.label)


class _Labels:
    """The index of the price rows that are still needed. Dates become a DatetimeIndex, but for 202401."""

    def __init__(self, index: pd.Index | None, stamps: Stamps) -> None:
        self._origin, self._zone, self._dated, self._new = 0, stamps.zone, stamps.kind != "rows", list[Any]()
        self._index, self._kind = index, Stamps(stamps.ticks[:0].copy(), stamps.kind, stamps.zone)
        self._monthly = index is not None and index.dtype.kind in "iu" and month_numbers(index) is not None
        if self._dated and not self._monthly and not isinstance(index, pd.DatetimeIndex):
            self._index = stamps.labels(stamps.ticks)

    def of(self, ticks: Any) -> pd.Index:
        labels: Any = self._kind.labels(ticks)
        return (100 * labels.year + labels.month).astype(np.int64) if self._monthly else labels  # type: ignore[no-any-return]

    def append(self, label: Any, needed: int) -> None:
        if self._index is not None:
            if len(self._new) > max(len(self._index), 1000):
                self._merge()
            if needed - self._origin > max(len(self._index) // 2, 100):
                self._merge()
                self._index, self._origin = self._index[needed - self._origin :].copy(deep=True), needed
            label = 100 * label.year + label.month if self._monthly else label
            self._new.append(label if self._zone is None else label.tz_convert(self._zone))

    def next_month(self) -> Any:
        self._merge()
        later = later_months(self._index[-2:], 1) if self._monthly and self._index is not None else None
        return None if later is None else later[0]

    def pop(self) -> None:
        if self._new:
            self._new.pop()
        elif self._index is not None:
            self._index = self._index[:-1]

    def _merge(self) -> None:
        if self._new and self._index is not None:
            self._index, self._new = self._index.append(pd.Index(self._new, name=self._index.name)), []

    def __call__(self, start: int, stop: int) -> pd.Index | None:
        self._merge()
        return None if self._index is None else self._index[start - self._origin : stop - self._origin]
