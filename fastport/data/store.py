"""Prices in one SQLite file, after the price database of Cho (2008)."""

import datetime
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, checked_path, flag, listed, shown
from fastport.core.dates import UNIT, checked_zone, date_text, dates_of, instants, zone_name, zone_text
from fastport.core.errors import DataError
from fastport.core.tables import as_table, require_finite
from fastport.data.fields import closes_of, find_closes
from fastport.data.files.grids import require_size
from fastport.data.selection import checked_tickers, span

APPLICATION_ID = 0x46505254  # "FPRT"
SCHEMA_VERSION = 1
SCHEMA = (
    "CREATE TABLE assets (id INTEGER PRIMARY KEY, ticker TEXT NOT NULL UNIQUE)",
    "CREATE TABLE prices (asset INTEGER NOT NULL REFERENCES assets, time INTEGER NOT NULL, price REAL NOT "
    "NULL, PRIMARY KEY (asset, time)) WITHOUT ROWID",
    "CREATE TABLE clock (zone TEXT)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)
SAME = 1e-12  # prices that differ by less are one price, written twice
PATIENCE = 30.0  # seconds, for another process's lock
WITHIN = "FROM prices WHERE asset = ? AND time BETWEEN ? AND ?"
EVER = (-(2**63) + 1, 2**63 - 1)


@dataclass(frozen=True, slots=True)
class Store:
    """Prices by ticker and date, in the file at `path`, which the first `add` creates."""

    path: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", os.path.expanduser(checked_path(self.path)))

    def add(self, prices: Any, *, replace: bool = False) -> pd.DataFrame:
        """Store a table of prices, whole or not at all. NaN is not stored.

        A price that differs from a stored one is an error, unless it is to `replace` that. Returns a row for
        each ticker, with its counts of prices that were ``added``, ``unchanged`` and ``replaced``.
        """
        replace = flag(replace, "replace")
        tickers, dates, values = _checked(prices)
        counts, conflicts = [], list[str]()
        with self._opened("rwc") as db:
            db.execute("BEGIN IMMEDIATE")
            if not self._has_schema(db):
                for statement in SCHEMA:
                    db.execute(statement)
            times = self._times(db, dates)
            for ticker, column in zip(tickers, values.T, strict=True):
                rows = np.flatnonzero(~np.isnan(column))
                old = _stored(db, ticker, times[rows])
                new, differs = np.isnan(old), np.abs(old - column[rows]) > SAME * old
                counts.append((new.sum(), len(rows) - new.sum() - differs.sum(), differs.sum()))
                conflicts += [
                    f"{shown(ticker)} on {date_text(dates[rows[k]])} ({old[k]:.15g} stored, "
                    f"{column[rows[k]]:.15g} given)"
                    for k in np.flatnonzero(differs)[: max(3 - len(conflicts), 0)]
                ]
                if (replace or not conflicts) and len(rows := rows[new | differs]):
                    db.execute("INSERT OR IGNORE INTO assets (ticker) VALUES (?)", (ticker,))
                    entries = zip(repeat(_number(db, ticker)), times[rows].tolist(), column[rows].tolist())
                    db.executemany("INSERT OR REPLACE INTO prices VALUES (?, ?, ?)", entries)
            table = pd.DataFrame(counts, pd.Index(tickers, name="ticker"), ["added", "unchanged", "replaced"])
            if conflicts and not replace:
                raise DataError(
                    f"{self._name} has other prices for {table['replaced'].sum():,} of those given, such as "
                    f"{listed(conflicts)}. Nothing was added. To overwrite them, pass replace=True "
                    "(--replace)."
                )
            db.execute("COMMIT")
        return table

    def tickers(self) -> pd.DataFrame:
        """A row for each, with its ``first`` and ``last`` date and its number of ``prices``."""
        rows, zone = [], None
        with self._opened("rw") as db:
            db.execute("BEGIN")
            if self._has_schema(db):
                zone = _zone(db)
                rows = db.execute(
                    "SELECT ticker, MIN(time), MAX(time), COUNT(*) FROM assets JOIN prices ON asset = id"
                    " GROUP BY id ORDER BY id"
                ).fetchall()
            names, first, last, counts = zip(*rows, strict=True) if rows else ((), (), (), ())
            columns = {
                "first": _dates(first, zone),
                "last": _dates(last, zone),
                "prices": np.array(counts, int),
            }
        return pd.DataFrame(columns).set_axis(pd.Index(names, name="ticker"))

    def read(self, tickers: Any = None, *, start: Any = None, end: Any = None) -> pd.DataFrame:
        """The prices of those tickers, or of all, from `start` to `end`. A date means its whole day."""
        with self._opened("rw") as db:
            db.execute("BEGIN")
            known = (
                dict(db.execute("SELECT ticker, id FROM assets ORDER BY id")) if self._has_schema(db) else {}
            )
            if not known:
                raise DataError(f"{self._name} holds no prices. Add some first.")
            names, zone = checked_tickers(tickers, list(known), self._name), _zone(db)
            ends = [
                limit if stamp is None else int(np.clip(_nanoseconds(stamp), *EVER))
                for stamp, limit in zip(span(start, end, zone), EVER, strict=True)
            ]
            sizes = [
                db.execute(f"SELECT COUNT(*) {WITHIN}", (known[name], *ends)).fetchone()[0] for name in names
            ]
            require_size(sum(sizes), 1, self._name)
            found = [_within(db, known[name], *ends) for name in names]
            times = np.unique(np.concatenate([one["time"] for one in found]))
            if not len(times):
                raise DataError(f"{self._name} has no price of those tickers from start to end. Widen them.")
            dates = _dates(times, zone).rename("Date")
        require_size(len(times), len(names), self._name)
        values = np.full((len(times), len(names)), np.nan, order="F")
        for j, one in enumerate(found):
            values[times.searchsorted(one["time"]), j] = one["price"]
        return pd.DataFrame(values, dates, names, copy=False)

    @property
    def _name(self) -> str:
        return repr(self.path)

    @contextmanager
    def _opened(self, mode: str) -> Iterator[sqlite3.Connection]:
        """Closing rolls back what was not committed. A reader too may write, to undo a killed import."""
        try:
            uri = f"{Path(self.path).absolute().as_uri()}?mode={mode}"
            with closing(sqlite3.connect(uri, PATIENCE, uri=True, isolation_level=None)) as db:
                db.execute("PRAGMA trusted_schema = OFF")
                db.execute("PRAGMA synchronous = EXTRA")
                yield db
        except DataError:
            raise
        except (sqlite3.Error, TypeError, ValueError, LookupError, OverflowError) as error:
            raise DataError(
                f"{self._name} cannot be used as a store: {error}. Check its path, and that nothing else "
                "holds it."
            ) from None

    def _has_schema(self, db: sqlite3.Connection) -> bool:
        owner, version = (
            db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
        )
        if owner == version == 0 and db.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
            return False
        if owner != APPLICATION_ID or version < 1:
            raise DataError(f"{self._name} is a database, but not a price store. Give another path.")
        if version > SCHEMA_VERSION:
            raise DataError(
                f"{self._name} has schema version {version}, and this release reads up to {SCHEMA_VERSION}. "
                "Upgrade fastport."
            )
        # A view in the place of a table could run for ever.
        found = db.execute("SELECT sql FROM sqlite_master WHERE lower(name) IN ('assets', 'prices', 'clock')")
        if [sql[:13] for (sql,) in found] != ["CREATE TABLE "] * 3:
            raise ValueError("it lacks a table")
        return True

    def _times(self, db: sqlite3.Connection, dates: pd.DatetimeIndex) -> Any:
        """In nanoseconds from 1970. The first prices fix whether the store has a time zone."""
        first = db.execute("SELECT 1 FROM clock").fetchone() is None
        if dates.is_normalized and (first or _zone(db) is None):
            dates = dates.tz_localize(None)  # daily bars meet on their calendar dates
        if first:
            name = zone_name(dates.tz) or "UTC"
            db.execute("INSERT INTO clock VALUES (?)", (None if dates.tz is None else name,))
        if (dates.tz is None) != (_zone(db) is None):
            zone = _zone(db)
            has, lacks = ("the store", "prices") if zone else ("prices", "the store")
            raise DataError(
                f"{self._name} cannot mix times with a zone and without: {has} has "
                f"{zone or zone_text(dates.tz)}, and {lacks} has none. Convert prices with "
                f"tz_localize({zone!r}), or use another store."
            )
        return instants(dates.as_unit("ns")).view(np.int64)


def _checked(prices: Any) -> tuple[list[str], pd.DatetimeIndex, Array]:
    table = as_table(prices, "prices")
    if (closes := find_closes(table.assets.labels, "prices")) is not None and closes.tickers is None:
        close = table.assets.name(int(closes.positions[0]))
        raise DataError(
            f"prices has the fields of one asset's bars, and no ticker. Name its close, as in "
            f"prices[{close}].rename('AAPL')."
        )
    table = closes_of(table, "prices")
    dates, labels = dates_of(table.index), table.assets.labels
    if dates is None or dates.hasnans or not dates.is_unique:
        raise DataError("prices must have dates as its index, each once. Set them, as read_prices does.")
    if not 1678 <= dates.min().year <= dates.max().year <= 2261:
        raise DataError("prices has a date outside 1678 to 2261, which a store cannot hold. Drop that row.")
    for label in [None] if labels is None else labels:
        if not (isinstance(label, str) and label and label == label.encode(errors="replace").decode()):
            raise DataError(
                f"prices must have a ticker as text for each column; got {shown(label)}. Rename it."
            )
    require_finite(table, "prices", positive=True, gaps=True)
    if np.isnan(table.values).all():
        raise DataError("prices holds only gaps. Pass a table with a price.")
    return [] if labels is None else list(labels), dates, table.values


def _nanoseconds(stamp: pd.Timestamp) -> int:
    return stamp.as_unit("ns").value if 1678 <= stamp.year <= 2261 else EVER[stamp.year > 2000]


def _number(db: sqlite3.Connection, ticker: str) -> int | None:
    row = db.execute("SELECT id FROM assets WHERE ticker = ?", (ticker,)).fetchone()
    return None if row is None else int(row[0])


def _zone(db: sqlite3.Connection) -> str | None:
    name = next(chain.from_iterable(db.execute("SELECT zone FROM clock")), None)
    return None if name is None else checked_zone(name)


def _within(db: sqlite3.Connection, asset: int | None, first: int, last: int) -> Any:
    rows = db.execute(f"SELECT time, price {WITHIN} ORDER BY time", (asset, first, last))
    return np.fromiter(rows, [("time", np.int64), ("price", np.float64)])


def _stored(db: sqlite3.Connection, ticker: str, times: Any) -> Array:
    """The price at each time, or NaN."""
    if not len(times):
        return np.zeros(0)
    found = _within(db, _number(db, ticker), int(times.min()), int(times.max()))
    return np.asarray(np.append(found["price"], np.nan)[pd.Index(found["time"]).get_indexer(times)])


def _dates(times: Any, zone: str | None) -> pd.DatetimeIndex:
    ticks = np.array(times, np.int64)
    dates = pd.DatetimeIndex(ticks.view("M8[ns]"))
    dates = dates if (ticks % 1000).any() else dates.as_unit(UNIT)
    return dates if zone is None else dates.tz_localize(datetime.UTC).tz_convert(zone)
