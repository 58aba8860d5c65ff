"""`backtest`: runs a strategy over a table of prices, and builds the result."""

from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import policies
from fastport.backtesting.deciders import decides
from fastport.backtesting.engine import Engine
from fastport.backtesting.options import OPTIONS, Options, OrderKind
from fastport.backtesting.result import MONEY, BacktestResult, result_of
from fastport.backtesting.schedules import AtLines, Band
from fastport.backtesting.targets import dated_targets, is_table, policy_of
from fastport.backtesting.universe import LISTS, interpolated, is_whole
from fastport.core.assets import shape_of
from fastport.core.calendars import Year
from fastport.core.checks import Array, shown
from fastport.core.dates import require_rising
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.progress import Progress
from fastport.core.stamps import stamps_of
from fastport.core.tables import Table, as_table, without_empty_start
from fastport.data.fields import closes_of


def backtest(
    prices: Any,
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
    periods_per_year: float | None = None,
    progress: Progress | None = None,
) -> BacktestResult:
    """Run a strategy through history, from a wealth of 1 in cash.

    The decision dated t sees returns up to and including t, trades at the close of t + `lag`, and earns
    from the next bar on. Between trades, holdings drift. Whatever is not invested is cash.

    Parameters
    ----------
    prices : table
        Positive, oldest first, with NaN where an asset has no price. Of bars with fields such as Open, Close
        and Volume, the closes are taken. For returns, pass ``to_prices(returns, base=True)``: without that
        starting row, the first return is lost.
    strategy
        A `Strategy`; a `CPPI`, `OBPI` or `VolatilityScaled`; fixed weights, for every asset; a DataFrame of
        target weights by date; or a function ``(past_returns, held) -> weights``, where `held` is the drifted
        portfolio before any trade at t; under ``orders="trades"``, with its pending orders filled.
    window : int
        How many returns each decision sees, and so how many an asset needs. The first decision falls on the
        first date with that many behind it. Only a `Strategy` or a function needs one.
    expanding : bool
        The window keeps its first row, and grows.
    rebalance
        A number of bars; "day", "week", "month", "quarter" or "year"; a time of day; a `Calendar`; a list of
        dates; "never", to buy and hold; or a `Band`.
    smoothing : int
        Trade to the mean of so many of the last targets.
    costs : float, Costs, Charges, or a DataFrame of rates by date, optional
        Paid out of the portfolio. A rate is a fraction of the value traded.
    lag : int
        Bars from a decision to its trade. An order that would fall after the last date never trades.
    orders : "auto", "weights" or "trades"
        What an order fixes during its lag: the target weights; or the shares to trade, with cash taking up
        the price move. "auto" is "trades" for a `Strategy` with costs or a limit on trades, and otherwise
        "weights". A `Strategy` always plans from what it will hold once its pending orders have filled.
    overlay : list of assets, optional
        Positions that take no money, beside those of a `Strategy`'s `Overlay`.
    gaps : "sell", "freeze", "write_off", "interpolate", "refuse" or Gaps
        What becomes of an asset whose prices stop.
    on_failure : "stop", "hold", or a strategy
        Where a decision raises a `FastportError`: raise it with its date, place no order, or ask another
        `Strategy`, function or fixed weights.
    periods_per_year : float, optional
        For the summary. By default it is measured from the dates of the run, with a warning if their spacing
        changes.
    progress : function, optional
        Called with the decisions done and their total: now and then, and at the end.

    Examples
    --------
    >>> import fastport as fp
    >>> strategy = fp.Strategy(fp.MaxUtility(fp.Variance(), 5), costs=0.001)
    >>> result = fp.backtest(fp.load_sample("indices"), strategy, window=1000, costs=0.001, lag=1)
    >>> result.status, len(result.weights)
    ('complete', 4012)
    """
    if progress is not None and not callable(progress):
        raise DataError(f"progress must be a function (done, total), or None; got {shown(progress)}.")
    options = Options(window, expanding, rebalance, smoothing, costs, lag, overlay, gaps, on_failure, orders)
    result = run(prices, strategy, options, periods_per_year, progress)
    for text in result.warnings:
        warn_user(text, FitWarning)
    return result


def price_table(prices: Any, argument: str) -> tuple[Table, int]:
    """Without the empty rows at its start, and their number."""
    given = closes_of(as_table(prices, argument), argument)
    require_rising(given.index, argument)
    table = without_empty_start(given, argument)
    return table, len(given.values) - len(table.values)


def run(
    prices: Any, strategy: Any, options: Options, periods: float | None, progress: Progress | None
) -> BacktestResult:
    """`backtest`, which leaves its warnings in the result."""
    (table, dropped), warnings = price_table(prices, "prices"), list[str]()
    first = _first_row(options.window, len(table.values) - 1, decides(strategy))
    _require_bars(options.lag, len(table.values) - 1 - first)
    year, timer = Year(periods, table), None
    if options.gaps is not None and options.gaps.interpolate and not is_whole(table, options.gaps):
        table, warnings = interpolated(table)
    if is_table(strategy):
        band = options.rebalance
        if band != 1 and not (isinstance(band, Band) and band.retarget is None):
            raise DataError(
                "rebalance can only be a Band for a table of targets, which trades on its own dates."
            )
        rows, targets = dated_targets(strategy, table, first, dropped)
        policy: policies.Policy | None = policies.Listed(targets)
        timer = AtLines(rows - first)
    else:
        policy = policy_of(strategy, table.assets)
    index, stamps = table.index, stamps_of(table.index, len(table.values), dropped)
    engine = Engine(
        strategy,
        policy,
        options,
        table,
        stamps.kind,
        lambda a, b: None if index is None else index[a:b],
        year.periods(first),
        timer,
    )
    started = perf_counter()
    engine.feed(table, stamps, None, progress)
    seconds = perf_counter() - started
    if engine.first is None:
        raise DataError(
            f"rebalance has no date from {table.where(first)} on. Give later dates or a shorter window."
        )
    _require_bars(options.lag, len(table.values) - 1 - engine.first)
    settings = {
        "strategy": _described(strategy),
        **{name: _described(getattr(options, name)) for name in OPTIONS},
    }
    settings["fastport"] = import_module("fastport").__version__
    return _result(engine, table, year, seconds, settings, warnings)


def _described(value: Any) -> str:
    if len(shape_of(value)) > 1:
        return "<{} x {} table>".format(*value.shape)
    text = getattr(value, "__qualname__", None) or repr(
        value.to_dict() if isinstance(value, pd.Series) else value
    )
    text = " ".join(line.strip() for line in text.splitlines())  # NumPy wraps a long array
    return text if len(text) <= 2000 else text[:1997] + "..."


def _first_row(window: int | None, n_returns: int, needed: bool) -> int:
    if n_returns < 1:
        raise DataError("prices has one row, and a return needs two. Pass a longer table.")
    if window is None and needed:
        raise DataError(
            "window is missing. Give the number of returns that each decision sees, as window=250."
        )
    if window is not None and window >= n_returns:
        cure = (
            f"Use a window of at most {n_returns - 1}, or more prices"
            if n_returns > 1
            else "Pass more prices"
        )
        raise DataError(
            f"window={window} leaves nothing to run: prices has only {n_returns} returns. {cure}."
        )
    return window or 0


def _require_bars(lag: int, count: int) -> None:
    if lag >= count:
        raise DataError(
            f"lag={lag} leaves nothing to run: there are {count} bars after the first decision. "
            "Shorten the lag or the window, or decide earlier."
        )


def _result(
    engine: Engine,
    prices: Table,
    year: Year,
    seconds: float,
    settings: dict[str, str],
    warnings: list[str],
) -> BacktestResult:
    money, holdings, orders, decided, trades, traded = engine.record
    assert engine.first is not None
    assert holdings.base is not None
    if 2 * (holdings.size + orders.size + trades.size) < holdings.base.size:  # most of their room is unused
        holdings, orders, trades = holdings.copy(), orders.copy(), trades.copy()
    bars, log, last = (
        prices.rows(engine.first, engine.first + len(holdings)),
        engine.decisions.log,
        money[0, -1],
    )
    if not np.isfinite(last) or len(holdings) < 2:
        raise DataError(
            f"Wealth is no longer positive and finite at {bars.where(len(holdings) - 1)}. Check the prices "
            "and the costs there, or lower the leverage: weights are fractions (0.5 is 50%)."
        )
    span = engine.first, engine.first + len(holdings) - 1
    warnings = [
        *warnings,
        *year.diagnostics("prices", *span),
        *engine.decisions.diagnostics(),
        *log.diagnostics.messages(),
    ]
    warnings += [*engine.decisions.warnings(), *engine.price_checks.warnings()]
    if last <= 0.0:
        warnings.append(
            f"The run ends in ruin at {bars.where(len(holdings) - 1)}, where wealth is {last:.3g}. Check the "
            "prices there, or lower the leverage: weights are fractions (0.5 is 50%)."
        )
    if failures := engine.decisions.failures:
        warnings.append(
            f"{len(failures):,} decisions failed, and are listed in the result's failures. The first was at "
            f"{prices.where(failures[0].row)}: {failures[0].message}"
        )
    labels = pd.RangeIndex(prices.assets.count) if prices.assets.labels is None else prices.assets.labels
    events = [event for event in engine.universe.events if event[0] < engine.first + len(holdings)]
    audit = engine.decisions.audit
    return result_of(
        status="ruined" if last <= 0.0 else "complete",
        **{name: bars.wrap_column(row, name) for name, row in zip(MONEY, money, strict=True)},
        holdings=_dated(holdings, None, bars),
        weights=_dated(orders, decided, bars),
        trades=_dated(trades, traded, bars),
        periods_per_year=year.periods(*span),
        timings={
            "forecast": log.forecast_time,
            "solve": engine.deciding - log.forecast_time,
            "ledger": seconds - engine.deciding,
        },
        solvers=log.counts()[0],
        routes=log.counts()[1],
        gap=log.gap,
        budget_miss=log.budget_miss,
        settings=settings,
        warnings=tuple(warnings),
        failures=_listing(prices, [tuple(one) for one in failures], ("error", "message")),
        events=_listing(
            prices,
            [(row, labels[j], "lists" if state == LISTS else "leaves") for row, j, state in events],
            ("asset", "event"),
        ),
        totals=np.vstack([engine.ledger.totals(), np.append(engine.universe.halts, 0.0)]),
        breaches=None if audit is None else audit.table(lambda rows, _: _index(prices, rows)),
        interest=engine.interest[: len(holdings), 0].copy(),
    )


def _listing(prices: Table, rows: list[tuple[Any, ...]], columns: tuple[str, ...]) -> pd.DataFrame | None:
    """Each begins with its price row. None for no rows, since a frame takes a tenth of a small run."""
    if not rows:
        return None
    return pd.DataFrame([row[1:] for row in rows], _index(prices, [row[0] for row in rows]), list(columns))


def _index(prices: Table, rows: Any) -> pd.Index:
    return pd.Index(rows) if prices.index is None else prices.index.take(rows)


def _dated(values: Array, lines: Any, bars: Table) -> Any:
    index = bars.index
    if index is not None and len(values) < len(index):
        index = index.take(lines)
    return Table(values, index, bars.assets, False).wrap(values)
