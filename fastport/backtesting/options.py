"""The arguments that a backtest, a live run and a run over paths share, checked before there are prices."""

from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from fastport._kernels.ledger import Ledger
from fastport._kernels.policies import Policy
from fastport._kernels.simulator import Simulator
from fastport.backtesting.schedules import Band, checked_schedule
from fastport.backtesting.universe import checked_gaps
from fastport.core.assets import Assets
from fastport.core.checks import choice, flag, require_room, whole
from fastport.costs.charges import CostSchedule
from fastport.optimization.constraints import Overlay, overlays_in

OrderKind = Literal["auto", "weights", "trades"]


@dataclass(slots=True)
class Options:
    window: Any = None
    expanding: bool = False
    rebalance: Any = 1
    smoothing: int = 1
    costs: Any = None
    lag: int = 0
    overlay: Any = None
    gaps: Any = "sell"
    on_failure: Any = "stop"
    orders: OrderKind = "auto"

    def __post_init__(self) -> None:
        self.window = None if self.window is None else whole(self.window, "window", least=0)
        self.expanding, self.lag = flag(self.expanding, "expanding"), whole(self.lag, "lag", least=0)
        if not isinstance(self.rebalance, Band):
            self.rebalance = checked_schedule(self.rebalance, "rebalance")
        self.smoothing = whole(self.smoothing, "smoothing", least=1, of="decisions")
        self.gaps = checked_gaps(self.gaps)
        if self.overlay is not None and not isinstance(self.overlay, Overlay):
            self.overlay = Overlay(self.overlay)
        if isinstance(self.on_failure, str) or self.on_failure is None:
            choice(self.on_failure, "on_failure, unless it is a strategy,", ("stop", "hold"))
        choice(self.orders, "orders", get_args(OrderKind))

    def schedules(self) -> tuple[Any, Any]:
        """Of the targets, and of the checks if those differ."""
        band = self.rebalance
        if not isinstance(band, Band):
            return band, None
        return (band.check, None) if band.retarget is None else (band.retarget, band.check)

    def ledger_and_simulator(
        self,
        strategy: Any,
        policy: Policy | None,
        cost_schedule: CostSchedule,
        assets: Assets,
        reads_holdings: bool = False,
        budget: float = 1.0,
    ) -> tuple[Ledger, Simulator]:
        """For a new run. `budget` is the most that the strategy may invest."""
        require_room(
            (self.smoothing + self.lag) * assets.count, "The orders", "Lower the lag or the smoothing."
        )
        funded = np.ones(assets.count)
        for overlay in overlays_in((*getattr(strategy, "constraints", ()), self.overlay)):
            funded[assets.positions(overlay.assets, "overlay")] = 0.0
        sells = self.gaps is not None and self.gaps.leave == "sell"
        rates = cost_schedule.square, cost_schedule.root, cost_schedule.fixed, cost_schedule.ticket
        ledger, band = Ledger(funded, *rates, sells), self.rebalance
        width, to_edge = (band.width, band.to == "edge") if isinstance(band, Band) else (-1.0, False)
        in_shares = self.orders == "trades" or (self.orders == "auto" and reads_holdings)
        timing = self.smoothing, width, to_edge, self.lag
        return ledger, Simulator(ledger, policy, *timing, in_shares, max(budget, 1.0), reads_holdings)


OPTIONS = tuple(field.name for field in fields(Options))
