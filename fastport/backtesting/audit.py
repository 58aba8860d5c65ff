"""The audit of the books: where they were outside a strategy's limits just after a fill, and why."""

import math
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastport.backtesting.breaches import COLUMNS
from fastport.backtesting.options import Options
from fastport.backtesting.schedules import Band
from fastport.core.checks import Array, Positions
from fastport.modeling.limits import ConstraintSet, Limit
from fastport.modeling.portfolio import Portfolio
from fastport.optimization.easing import Easing, all_eased

FIXED, ABSENT, SOLD, UNFILLED, SHRUNK = 1, 2, 4, 8, 16  # the marks of an asset, as in the orders' kernel
CAUSES = (
    "price move",
    "halt",
    "no money",
    "failed decision",
    "absent asset",
    "forced sale",
    "costs",
    "smoothing",
    "soft",
)
PRICE_MOVE, HALT, NO_MONEY, FAILED, ABSENCE, FORCED_SALE, COSTS, SMOOTHING, SOFT = range(len(CAUSES))
SOLVED = 1e-7  # what a solver may leave
MOST_FEES = 1e-4  # up to this, a miss that comes from paying for the fill itself is not listed
BLOCK, WAITING = 2**15, 16  # values that are checked at once; stretches of a live run that are


class Note(NamedTuple):
    """Of one decision. `cause` is why limits were `eased`, or for those on trades, `trade_cause`."""

    failed: bool = False
    exempt: bool = False
    eased: tuple[Easing, ...] = ()
    cause: int = PRICE_MOVE
    trade_cause: int = PRICE_MOVE


class Stretch(NamedTuple):
    """The record of the bars from price row `first` on. The last four have a row for each fill."""

    first: int
    ticks: NDArray[np.int64]
    money: Array
    holdings: Array
    trades: Array
    lines: NDArray[np.int64]
    decided: NDArray[np.int64]
    marks: NDArray[np.uint8]


class Fills(NamedTuple):
    """A row for each. `when` has its price row and its time, and `fees` are a share of wealth."""

    when: NDArray[np.int64]
    fees: Array
    holdings: Array
    trades: Array
    decided: NDArray[np.int64]
    marks: NDArray[np.uint8]


def _fills(stretches: list[Stretch]) -> Iterator[Fills]:
    """In blocks that stay in the cache. A ruin leaves no holdings to judge."""
    if len(stretches) > 1:
        rows = np.concatenate([np.arange(one.first, one.first + len(one.holdings)) for one in stretches])
        starts = np.cumsum([0, *(len(one.holdings) for one in stretches)])
        lines = np.concatenate([one.lines + start for one, start in zip(stretches, starts, strict=False)])
        _, ticks, money, holdings, trades, _, decided, marks = zip(*stretches, strict=True)
        joined = Stretch(
            0,
            np.concatenate(ticks),
            np.hstack(money),
            *map(np.concatenate, (holdings, trades, [lines], decided, marks)),
        )
    else:
        (joined,) = stretches
        rows = np.arange(joined.first, joined.first + len(joined.holdings))
    wealth, paid = joined.money[0], joined.money[2]
    count = len(joined.lines) - (not wealth[joined.lines[-1]] > 0.0)
    step = max(BLOCK // joined.trades.shape[1], 1)
    for start in range(0, count, step):
        block = slice(start, min(start + step, count))
        lines = joined.lines[block]
        when, fees = np.column_stack([rows[lines], joined.ticks[lines]]), paid[lines] / wealth[lines]
        yield Fills(
            when,
            fees,
            joined.holdings[lines],
            joined.trades[block],
            joined.decided[block],
            joined.marks[block],
        )


class Audit:
    """Takes each decision that is not routine, by the bars since the first; and then the fills, in stretches.

    Unless it `may_find` a breach, a fill that nothing hinders gives exactly the weights that the solver's own
    check has passed, and need not be added.
    """

    def __init__(self, constraints: ConstraintSet, options: Options, reads_holdings: bool) -> None:
        self._constraints, self._smoothing = constraints, options.smoothing
        moves = options.smoothing > 1 or isinstance(options.rebalance, Band)
        self._usual = PRICE_MOVE if moves or options.lag else COSTS
        self._always = (
            moves or reads_holdings or options.orders == "trades" or "soft constraint" in constraints.terms
        )
        self._notes: dict[int, Note] = {}
        self._waiting: list[Stretch] = []
        self._found: list[tuple[Any, ...]] = []
        self._listed = -1  # the last decision whose eased limits on risk are listed
        self._assets: Positions | None = None  # of the last decision
        self._halted, self._since_failure = False, math.inf
        self.warnings: list[str] = []

    @property
    def may_find(self) -> bool:
        return self._always or bool(self._notes)

    def decided(
        self, bar: int, assets: Positions, halted: bool, exempt: bool, eased: tuple[Easing, ...]
    ) -> bool:
        """On these `assets`, some of which may be `halted`. Returns whether it has no bearing on the next."""
        before, was_halted = self._assets, self._halted
        self._assets, self._halted, self._since_failure = assets, halted, self._since_failure + 1
        failed = self._since_failure < self._smoothing
        whole = len(assets) == self._constraints.assets.count
        self._always = self._always or not whole  # the solver never sees an absent asset's bounds
        if not (eased or exempt or failed):
            self._since_failure = math.inf
            return not halted
        if before is not None and before is not assets and not np.isin(before, assets).all():
            trade_cause = FORCED_SALE
        elif halted or was_halted:
            trade_cause = HALT
        elif self._since_failure == self._smoothing:
            trade_cause = FAILED
        else:
            trade_cause = self._usual if before is assets else ABSENCE
        cause = HALT if halted else trade_cause if whole else ABSENCE
        self._notes[bar] = Note(failed, exempt, eased, cause, trade_cause)
        for limit, amount in eased:
            if amount and limit.on == "risk" and not (limit.price or self.warnings):
                self.warnings.append(
                    f"{limit.source!r} was out of reach while assets were halted or absent, and was eased "
                    "by the least amount. The dates are listed in breaches."
                )
        return False

    def failed(self, bar: int, assets: Positions) -> None:
        """Another decision has taken its place."""
        self._notes[bar] = Note(failed=True, exempt=self._assets is None)
        self._assets, self._since_failure = assets, 0

    def without_assets(self, bar: int) -> None:
        self._notes[bar] = Note(eased=all_eased(self._constraints), cause=ABSENCE, trade_cause=FORCED_SALE)

    def add(self, stretch: Stretch) -> None:
        self._waiting.append(stretch)
        if len(self._waiting) == WAITING or len(stretch.holdings) > 1:
            self._catch_up()

    def _catch_up(self) -> None:
        waiting, self._waiting = self._waiting, []
        for fills in _fills(waiting) if waiting else ():
            self._check(fills)
            self._forget_before(fills.decided[-1])

    def _forget_before(self, bar: int) -> None:
        for earlier in list(takewhile(lambda noted: noted < bar, self._notes)):
            del self._notes[earlier]

    def _check(self, fills: Fills) -> None:
        allowed = SOLVED + np.minimum(3.0 * fills.fees, MOST_FEES)
        for limit, ends, values in self._constraints.measured(Portfolio(fills.holdings, fills.trades)):
            for side, end in zip(("lower", "upper"), ends, strict=True):
                if not np.isfinite(end).any():
                    continue
                if (outside := (values - end if side == "upper" else end - values) > allowed[:, None]).any():
                    self._list(fills, limit, side, end, values, np.nonzero(outside))
        for row, decided in enumerate(fills.decided.tolist() if self._notes else ()):
            if decided > self._listed and (note := self._notes.get(decided)):
                self._listed = decided
                for limit, amount in note.eased:
                    if amount and limit.on == "risk":
                        side, end, sign = (
                            ("upper", limit.upper, 1)
                            if limit.upper < math.inf
                            else ("lower", limit.lower, -1)
                        )
                        rule, cause = limit.source, SOFT if limit.price else note.cause
                        self._found.append(
                            (
                                fills.when[[row]],
                                rule.kind(),
                                repr(rule),
                                side,
                                end + sign * amount,
                                end,
                                cause,
                            )
                        )

    def _list(
        self, fills: Fills, limit: Limit, side: str, ends: Array, values: Array, found: tuple[Any, ...]
    ) -> None:
        (rows, columns), by_asset, on_trades, values = (
            found,
            limit.by_asset,
            limit.on == "trades",
            values[found],
        )
        if by_asset:
            marks = fills.marks[found]
        else:
            members = slice(None) if limit.coefficients is None else limit.coefficients != 0.0
            marks = np.bitwise_or.reduce(fills.marks[rows][:, members], axis=1) & (SOLD | UNFILLED | SHRUNK)
        notes = [self._notes.get(decided, _PLAIN) for decided in fills.decided[rows].tolist()]
        failed, exempt, eased = np.array([_read(note, limit) for note in notes]).T
        smoothed = self._smoothing > 1 and "whole numbers" in limit.source.terms()
        tests = {
            SOFT: np.full(len(rows), limit.price is not None),
            FAILED: failed != 0,
            FORCED_SALE: (marks & SOLD != 0) & (on_trades or not by_asset),
            ABSENCE: (marks & ABSENT != 0) & ((marks & FIXED == 0) | (values == 0.0)),
            HALT: marks & (FIXED | UNFILLED) != 0,
            -1: eased >= 0,
            NO_MONEY: (marks & SHRUNK != 0) & (side == "lower"),
        }
        causes = np.select(
            list(tests.values()),
            [eased if cause < 0 else cause for cause in tests],
            SMOOTHING if smoothed else self._usual,
        )
        if (kept := (exempt == 0) | (not on_trades)).any():
            rule, columns = limit.source, columns[kept]
            names = columns if by_asset else (limit.totals is None and limit.name) or repr(rule)
            values, ends = values[kept] - limit.offset, ends[columns] - limit.offset
            self._found.append((fills.when[rows[kept]], rule.kind(), names, side, values, ends, causes[kept]))

    def table(self, index_of: Callable[[Any, Any], pd.Index]) -> pd.DataFrame | None:
        """None if there is no breach. `index_of` gives labels, from their price rows and their times."""
        self._catch_up()
        if not self._found:
            return None
        assets, counts = self._constraints.assets, [len(part[0]) for part in self._found]
        labels = np.empty(assets.count, object)
        labels[:] = list(range(assets.count) if assets.labels is None else assets.labels)
        when = np.concatenate([part[0] for part in self._found])
        columns = [np.empty(len(when), kind) for kind in (object, object, object, float, float, int)]
        for part, stop, count in zip(self._found, np.cumsum(counts), counts, strict=True):
            _, kind, names, *rest = part
            values = kind, names if isinstance(names, str) else labels[names], *rest
            for column, value in zip(columns, values, strict=True):
                column[stop - count : stop] = value
        order = np.argsort(when[:, 0], kind="stable")
        kind, name, side, value, limit, cause = (column[order] for column in columns)
        found = kind, name, side, value, limit, np.abs(value - limit), np.array(CAUSES, object)[cause]
        return pd.DataFrame(dict(zip(COLUMNS, found, strict=True)), index_of(*when[order].T))


_PLAIN = Note()


def _read(note: Note, limit: Limit) -> tuple[bool, bool, int]:
    """Whether the decision failed and was exempt; and why it eased the constraint, or -1."""
    eased = any(one.limit.source is limit.source for one in note.eased)
    return (
        note.failed,
        note.exempt,
        (note.trade_cause if limit.on == "trades" else note.cause) if eased else -1,
    )
