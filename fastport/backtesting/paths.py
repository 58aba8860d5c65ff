"""`simulate_wealth`: runs fixed weights or a compiled strategy over many simulated paths."""

from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import ranges
from fastport.backtesting.deciders import decides
from fastport.backtesting.engine import CHECK, TARGET
from fastport.backtesting.options import Options, OrderKind
from fastport.backtesting.schedules import is_flat, timer_of
from fastport.backtesting.targets import is_table, policy_of
from fastport.core.assets import Assets, unique
from fastport.core.checks import LARGEST, Array, numbers, shown
from fastport.core.errors import DataError
from fastport.core.stamps import stamps_of
from fastport.core.workers import Check, checked_workers, in_threads
from fastport.costs.charges import CostSchedule

BLOCK = 2**19  # returns in a thread's task


def simulate_wealth(
    paths: Any,
    strategy: Any,
    *,
    assets: Any = None,
    rebalance: Any = 1,
    smoothing: int = 1,
    costs: Any = None,
    lag: int = 0,
    overlay: Any = None,
    orders: OrderKind = "auto",
    workers: int | None = None,
) -> pd.DataFrame:
    """Run a strategy on each path, with the ledger of `backtest`. The last bar makes no decision.

    Parameters
    ----------
    paths : array, shape (paths, bars, assets)
        Simple returns, as a fit's ``simulate_paths`` gives them.
    strategy : fixed weights, CPPI, OBPI or VolatilityScaled
    assets : labels, optional
        For weights and costs that are given by label.
    rebalance, smoothing, costs, lag, overlay, orders
        As for `backtest`, but there are no dates.

    Returns
    -------
    DataFrame
        A row for each path: final ``wealth``, ``max_drawdown``, ``costs``, ``turnover`` and ``ruined``.
    """
    values = numbers(paths, "paths")
    if values.ndim != 3 or not values.size:
        raise DataError(f"paths must have the shape (paths, bars, assets); got {values.shape}.")
    count, bars, n = values.shape
    if assets is not None and not (is_flat(assets) and len(assets) == n):
        raise DataError(f"assets must be a label for each of {n} assets; got {shown(assets)}.")
    named = Assets(n, None if assets is None else pd.Index(assets))
    if named.labels is not None:
        unique(named.labels, "assets")
    options = Options(None, False, rebalance, smoothing, costs, lag, overlay, orders=orders)
    terms = (cost_schedule := CostSchedule(costs, named, None)).steady
    if decides(strategy) or is_table(strategy) or terms is None:
        raise DataError(
            "Paths take fixed weights, CPPI, OBPI or VolatilityScaled, with costs that do not change. For "
            "anything else, call fp.backtest() on each path."
        )
    stamps = stamps_of(None, bars + 1)
    targets, checks = (one and timer_of(one, "rows", "rebalance").due(stamps) for one in options.schedules())
    flags = (TARGET * targets + CHECK * (targets if checks is None else checks)).astype(np.uint8)
    flags[targets.argmax()] |= CHECK
    flags[-1] = 0
    size = max(BLOCK // (bars * n), 1)

    def task(start: int, check: Check) -> Array:
        block = np.ascontiguousarray(values[start : start + size])
        if not ranges.within(block.reshape(-1, n), -1.0, LARGEST):
            path, bar, j = np.unravel_index((~((block >= -1.0) & (block <= LARGEST))).argmax(), block.shape)
            raise DataError(
                f"paths holds {block[path, bar, j]:g} for {named.name(int(j))} at bar {bar} of path "
                f"{start + path}. Give simple, decimal returns of at least -1."
            )
        simulator = options.ledger_and_simulator(strategy, policy_of(strategy, named), cost_schedule, named)[
            1
        ]
        simulator.load(np.zeros((bars + 1, n)), None, flags, terms)
        return simulator.over_paths(block)

    found = np.concatenate(in_threads(task, range(0, count, size), checked_workers(workers)))
    if not (finite := np.isfinite(found[:, 0])).all():
        raise DataError(
            f"Wealth overflows on path {finite.argmin()}. Give decimal returns, and weights as fractions."
        )
    table = pd.DataFrame(found, columns=["wealth", "max_drawdown", "costs", "turnover"])
    return table.assign(ruined=found[:, 0] <= 0.0)
