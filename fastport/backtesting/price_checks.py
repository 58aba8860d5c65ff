"""Warnings about prices that flatter a backtest: stale ones, and the last before a suspension."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastport._kernels import gaps
from fastport.backtesting.universe import LEAVES, USUAL_DAYS, Event, Gaps
from fastport.core.assets import Assets
from fastport.core.checks import Array
from fastport.core.dates import date_text
from fastport.core.stamps import DAY, Stamps

REPEATS = 20  # bars, and over `USUAL_DAYS`, after which a price is taken to be filled in
MOST_SHOWN = 5


def _when(tick: int, stamps: Stamps) -> str:
    return f"row {tick}" if stamps.kind == "rows" else date_text(stamps.labels([tick])[0])


class PriceChecks:
    """Takes the bars in stretches. `found` has each warning, with the share of wealth that it bears on."""

    def __init__(self, assets: Assets, rule: Gaps | None) -> None:
        self._assets, self._sells = assets, rule is not None and rule.leave == "sell"
        self._spell: Any = None
        self._moved: Stamps | None = None  # the last bar, if every price moved on it; `_spell` may lag
        self._sales: dict[int, tuple[int, float]] = {}
        self.found: list[tuple[float, str]] = []

    def repeats(self, returns: Array, states: Any, stamps: Stamps, holdings: Array) -> None:
        """`holdings` are those of the last rows. Only a model is misled by a price that is repeated."""
        if self._spell is None:
            self._spell = np.zeros((3, self._assets.count), np.int64)
            self._spell[1] = stamps.ticks[0]
        all_move = len(returns) == 1 and np.count_nonzero(returns) == returns.size
        if self._moved is not None:
            if all_move:  # the usual bar of a live run
                self._moved = stamps
                return
            self._spell[1] = self._moved.ticks[0]
        self._moved = stamps if all_move else None
        span = -1 if stamps.kind == "rows" else USUAL_DAYS * DAY
        bars = returns, None if states is None else states[: len(returns)], stamps.ticks[: len(returns)]
        for j, tick in gaps.repeated(*bars, holdings, self._spell, REPEATS, span):
            text = (
                f"{self._assets.name(j)} is held, and its price of {_when(tick, stamps)} is repeated "
                f"{REPEATS} times or more, so it looks riskless. If it was filled in, put NaN in its place."
            )
            self.found.append((1.0, text))

    def suspensions(
        self, events: Sequence[Event], returns: Array, stamps: Stamps, trades: Array, rows: Any
    ) -> None:
        """The rows of the `events`, and the `rows` of the `trades`, count from the first of these bars."""
        for row, j, state in events if self._sells else ():
            if state == LEAVES:
                position = rows.searchsorted(row)
                if position < len(rows) and rows[position] == row and trades[position, j]:
                    self._sales[j] = int(stamps.ticks[row]), -float(trades[position, j])
            elif (sale := self._sales.pop(j, None)) and (move := float(returns[row, j])):
                text = (
                    f"{self._assets.name(j)} was sold at its last price at {_when(sale[0], stamps)}, and has "
                    f"a price again at {_when(stamps.ticks[row], stamps)}. The books escaped its return of "
                    f"{move:.1%}, on a weight of {sale[1]:.1%}. To bear it, use gaps='freeze', or a longer "
                    "patience in fp.Gaps."
                )
                self.found.append((abs(move * sale[1]), text))

    def warnings(self) -> list[str]:
        """The few that matter most."""
        texts = [text for _, text in sorted(self.found, key=lambda one: -one[0])]
        more = [f"{len(texts) - MOST_SHOWN:,} more prices are repeated, or are the last before a suspension."]
        return texts[:MOST_SHOWN] + more * (len(texts) > MOST_SHOWN)
