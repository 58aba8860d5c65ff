"""The run through time."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from fastport._kernels import ledger as books
from fastport.backtesting.deciders import Calling, Optimizing
from fastport.backtesting.result import BacktestResult
from fastport.backtesting.strategy import Strategy
from fastport.backtesting.targets import given_targets
from fastport.core.calendars import annual_periods
from fastport.core.checks import Array, Positions, shown, whole
from fastport.core.errors import DataError, FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.core.tables import Table, time_series
from fastport.data.returns import returns_of
from fastport.optimization.costs import as_costs

Progress = Callable[[int, int], object]
PROGRESS_SECONDS = 0.05


def backtest(
    prices: Any,
    strategy: Any,
    *,
    window: int | None = None,
    rebalance: int = 1,
    costs: Any = None,
    lag: int = 0,
    periods_per_year: float | None = None,
    progress: Progress | None = None,
) -> BacktestResult:
    """Run a strategy through history, from a wealth of 1 in cash.

    The decision dated t sees returns up to and including t, trades at the close of t + `lag`, and earns
    from the next bar on. Between trades, holdings drift. Whatever is not invested is cash, at no interest.

    Parameters
    ----------
    prices : table
        Positive, oldest first. Leading rows that are wholly NaN are dropped; any other gap is an error.
    strategy
        A `Strategy`; fixed weights, for every asset; a DataFrame of target weights by date; or a function
        ``(past_returns, held) -> weights``, where `held` is the drifted portfolio before any trade at t.
    window : int
        How many returns each decision sees. The first decision falls on the first date with that many
        behind it. Fixed weights and targets need none, and then start on their first date.
    rebalance : int
        Bars from one decision to the next.
    costs : float or Costs, optional
        The fraction of the value traded that is paid, out of the portfolio.
    lag : int
        Bars from a decision to its trade. An order that would fall after the last date never trades.
    periods_per_year : float, optional
        For the summary. By default it is inferred from the dates.
    progress : function, optional
        Called with the decisions done and their total: now and then, and at the end.
    """
    table = time_series(prices, "prices", positive=True)
    returns = returns_of(table)
    n_returns = len(returns.values)
    rebalance = min(whole(rebalance, "rebalance", least=1), n_returns + 2)
    lag = whole(lag, "lag", least=0)
    buy, sell, impact, fixed, _ = as_costs(costs)._rates(table.assets)
    if impact is not None or fixed is not None:
        raise DataError(
            "A backtest charges proportional costs only. Give impact and fixed to the Strategy's costs, "
            "where they guide the optimiser."
        )
    if progress is not None and not callable(progress):
        raise DataError(f"progress must be a function (done, total), or None; got {shown(progress)}.")
    periods = annual_periods(periods_per_year, table)

    decides = isinstance(strategy, Strategy) or (callable(strategy) and not isinstance(strategy, type))
    first = _first_row(window, n_returns, decides)
    decider: Optimizing | Calling | None = None
    if decides:
        rows = np.arange(first, n_returns + 1, rebalance)
        targets = np.zeros((len(rows), table.assets.count))
        decider = (Optimizing if isinstance(strategy, Strategy) else Calling)(strategy, returns, first)
    else:
        rows, targets = given_targets(strategy, table, first, rebalance, len(prices) - len(table.values))
        first = int(rows[0])
    if first + lag >= n_returns:
        raise DataError(
            f"lag={lag} leaves nothing to run: there are {n_returns - first} bars after the first decision. "
            "Shorten the lag or the window."
        )
    due = rows[rows + lag <= n_returns].astype(np.int64) + lag

    started = perf_counter()
    ledger = books.Ledger(returns.values, first, targets, due, buy, sell)
    deciding = 0.0 if decider is None else _decide(decider, rows, targets, ledger, table, progress)
    if not ledger.advance(n_returns + 1):
        raise _ruin(table, ledger)
    forecasting = 0.0 if decider is None else decider.forecast_time
    timings = {
        "forecast": forecasting,
        "solve": deciding - forecasting,
        "ledger": perf_counter() - started - deciding,
    }
    if progress is not None:
        progress(len(rows), len(rows))
    if isinstance(decider, Optimizing):
        decider.report()

    run = table.rows(first)
    return BacktestResult(
        wealth=run.wrap_column(ledger.wealth, "wealth"),
        gross_wealth=run.wrap_column(ledger.gross_wealth, "gross_wealth"),
        costs=run.wrap_column(ledger.costs, "costs"),
        weights=_dated(targets, rows, table),
        trades=_dated(ledger.trades, due, table),
        periods_per_year=periods,
        timings=timings,
        solvers={} if decider is None else dict(decider.solvers),
        gap=None if decider is None else decider.gap,
        budget_miss=None if decider is None else decider.budget_miss,
    )


def _first_row(window: int | None, n_returns: int, needed: bool) -> int:
    if window is None:
        if needed:
            raise DataError(
                "window is missing. Give the number of returns that each decision sees, as window=250."
            )
        return 0
    window = whole(window, "window", least=int(needed))
    if window >= n_returns:
        cure = (
            f"Use a window of at most {n_returns - 1}, or more prices"
            if n_returns > 1
            else "Pass more prices"
        )
        raise DataError(
            f"window={window} leaves nothing to run: prices has only {n_returns} returns. {cure}."
        )
    return window


def _decide(
    decider: Optimizing | Calling,
    rows: Positions,
    targets: Array,
    ledger: books.Ledger,
    prices: Table,
    progress: Progress | None,
) -> float:
    """Fill in `targets`, keeping the ledger in step. Returns the seconds spent outside the ledger."""
    spent, reported = 0.0, -math.inf
    for number, row in enumerate(map(int, rows)):
        if not ledger.advance(row):
            raise _ruin(prices, ledger)
        started = perf_counter()
        if progress is not None and started - reported > PROGRESS_SECONDS:
            progress(number, len(rows))
            reported = started
        try:
            targets[number] = decider(row, ledger)
        except Exception as error:
            place = f"In the decision at {prices.where(row)}"
            if type(error) in (FastportError, DataError, InfeasibleError, UnboundedError, SolverError):
                error.args = (f"{place}: {error}",)
            else:
                error.add_note(place)
            raise
        spent += perf_counter() - started
    return spent


def _ruin(prices: Table, ledger: books.Ledger) -> DataError:
    return DataError(
        f"The portfolio's wealth is no longer positive and finite at {prices.where(ledger.row)}, so the run "
        "cannot go on. Check the prices there, or lower the leverage: weights are fractions (0.5 is 50%)."
    )


def _dated(values: Array, rows: Any, prices: Table) -> Any:
    index = prices.index
    if index is not None and len(rows) < len(index):
        index = index.take(rows)
    return Table(values, index, prices.assets, False).wrap(values)
