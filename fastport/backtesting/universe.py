"""Which assets can be held at each bar, as they list, halt and delist; and what a missing price means."""

import datetime
from collections import deque
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from fastport._kernels import gaps, layout, ranges
from fastport.core.checks import Array, Positions, choice, flag, whole
from fastport.core.errors import DataError
from fastport.core.stamps import DAY, Stamps
from fastport.core.tables import LARGEST_PRICE, Table, require_finite

Leave = Literal["sell", "freeze", "write_off"]
PRICED, LISTS, HALTED, LEAVES, OUT = range(5)  # as in the ledger
Event = tuple[int, int, int]  # a row, an asset, and LISTS or LEAVES
USUAL_BARS, USUAL_DAYS = 5, 10
FAR = 2**60
BLOCK = 2**14  # prices that stay in the cache while they are turned into rows and divided


@dataclass(frozen=True, slots=True)
class Gaps:
    """What a missing price means. Meanwhile the asset keeps its last price, and cannot be traded.

    Parameters
    ----------
    leave : "sell", "freeze" or "write_off"
        Once `patience` has run out, a holding is sold at the last price, kept at it, or worth nothing.
    patience : whole number of bars, or timedelta, optional
        The longest gap that an asset survives. By default 5 bars or 10 days, whichever is longer.
    interpolate : bool
        First draw a straight line across each gap, as Ahsant and Hakim (2018) do. That uses later prices.
    """

    leave: Leave = "sell"
    _: KW_ONLY
    patience: Any = None
    interpolate: bool = False

    def __post_init__(self) -> None:
        choice(self.leave, "leave", get_args(Leave))
        object.__setattr__(self, "interpolate", flag(self.interpolate, "interpolate"))
        if isinstance(self.patience, datetime.timedelta):
            if self.patience < datetime.timedelta(0):
                raise DataError(f"patience must not be negative; got {self.patience}.")
        elif self.patience is not None:
            object.__setattr__(
                self, "patience", whole(self.patience, "patience, or else a timedelta,", least=0)
            )

    def _limits(self, dated: bool) -> tuple[int, int]:
        """The bars and the microseconds, of which a gap must pass both."""
        if self.patience is None:
            return USUAL_BARS, USUAL_DAYS * DAY if dated else -1
        if isinstance(self.patience, int):
            return min(self.patience, FAR), -1
        if not dated:
            raise DataError("patience is a time, and prices has no dates. Give a number of bars.")
        return 0, min(self.patience // datetime.timedelta(microseconds=1), FAR)


def checked_gaps(given: Any) -> Gaps | None:
    """None refuses them."""
    if isinstance(given, Gaps):
        return given
    choice(given, "gaps, unless it is an fp.Gaps,", (*get_args(Leave), "interpolate", "refuse"))
    return None if given == "refuse" else Gaps(interpolate=True) if given == "interpolate" else Gaps(given)


def is_whole(prices: Table, rule: Gaps | None) -> bool:
    """Whether there is no gap. Refuses any price that cannot be one."""
    if ranges.within(prices.values, 1.0 / LARGEST_PRICE, LARGEST_PRICE):
        return True
    require_finite(prices, "prices", positive=True, gaps=rule is not None)
    return False


def interpolated(prices: Table) -> tuple[Table, list[str]]:
    """Across gaps that have a price at both ends, row by row."""
    values, rows, count = np.array(prices.values), np.arange(len(prices.values)), 0
    for column in values.T:
        known = ~np.isnan(column)
        if known.any():
            column[:] = np.interp(rows, rows[known], column[known], np.nan, np.nan)
            count += int((~np.isnan(column)).sum() - known.sum())
    text = f"{count:,} missing prices were interpolated. That uses later prices, so the run looks ahead."
    return Table(values, prices.index, prices.assets, prices.flat), [text] * bool(count)


class Choice(NamedTuple):
    """The assets that may be chosen, and the row from which all of them have prices."""

    assets: Positions
    since: int


class Universe:
    """Takes the prices in stretches. `events` has each listing and leaving.

    A gap at the very start is a halt, for as long as any other. If a strategy decides only `once`, an
    asset whose gap there is at most half of the window can be chosen.
    """

    def __init__(self, rule: Gaps | None, count: int, dated: bool, once: bool) -> None:
        self._once = once
        self._early, self._origin = 0, 0  # the rows within patience of the first, and its time
        self._rule = rule or Gaps()
        self._limits = self._rule._limits(dated)  # noqa: SLF001
        self._last, self._absence = np.full(count, np.nan), np.full((2, count), -1, np.int64)
        self._born, self._change = np.full(count, FAR), 0
        self._chosen: bytes | None = None
        self._waiting: deque[Event] = deque()
        self.rows, self.halts = 0, np.zeros(count, np.int64)
        self.events: list[Event] = []

    def take(self, prices: Array, stamps: Stamps, whole: bool) -> tuple[Array, NDArray[np.uint8] | None]:
        """The return into each row, and the assets' states unless all are priced."""
        first, self.rows = self.rows, self.rows + len(prices)
        if not first:
            self._born[~np.isnan(prices[0])], self._origin = 0, stamps.ticks[0]
        if whole and not first:
            returns = np.empty(prices.shape)
            returns[0] = 0.0
            for start in range(0, len(prices) - 1, step := max(BLOCK // prices.shape[1], 16)):
                block = layout.by_rows(prices[start : start + step + 1])
                out = returns[start + 1 : start + step + 1]
                np.subtract(np.divide(block[1:], block[:-1], out=out), 1.0, out=out)
            self._last[:], self._absence[0], self._absence[1] = prices[-1], 0, stamps.ticks[-1]
            return returns, None
        state = self._last, self._absence, *self._limits, self._rule.leave == "write_off"
        returns, states = gaps.screen(prices, stamps.ticks, *state)
        if not np.count_nonzero(states):
            return returns, None
        self.halts += (states == HALTED).sum(axis=0)
        rows, assets = np.nonzero(states & 1)  # LISTS or LEAVES
        found = zip((rows + first).tolist(), assets.tolist(), states[rows, assets].tolist(), strict=True)
        events = [event for event in found if event[0]]
        self._waiting += events
        self.events += events
        if self._early == first:
            bars, span = self._limits
            count = max(bars - first, int(np.count_nonzero(stamps.ticks - self._origin <= span)))
            early = states[:count]
            early[early == OUT], self._early = HALTED, first + len(early)
        return returns, states

    def changed(self, row: int, window: int) -> Choice | None:
        """The assets that have `window` returns behind this row, if they are not those of the last call."""
        waiting = self._waiting
        if row < self._change and not (waiting and waiting[0][0] <= row):
            return None
        while waiting and waiting[0][0] <= row:
            when, asset, state = waiting.popleft()
            if self._once and when <= min(self._early, window // 2):
                when = 0
            self._born[asset] = when if state == LISTS else FAR
        ready = self._born + window <= row
        self._change = int(self._born[~ready].min(initial=FAR)) + window
        before, self._chosen = self._chosen, np.where(ready, self._born, -1).tobytes()
        return (
            None
            if before == self._chosen
            else Choice(np.flatnonzero(ready), int(self._born[ready].max(initial=0)))
        )
