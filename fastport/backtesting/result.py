"""What a backtest gives back, and its summary."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import tail
from fastport.core.checks import Array, checked_confidence, real
from fastport.core.dates import date_text


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class BacktestResult:
    """The answer of `backtest`. Tables are pandas objects, or arrays if the prices were an array.

    Attributes
    ----------
    wealth
        On each date from the first decision on, after that date's costs. It starts from 1 in cash.
    gross_wealth
        The same, had trading been free.
    costs
        Paid on each date, in the unit of `wealth`.
    weights
        A row of targets per decision, under the date of the decision.
    trades
        A row per order, under the date of the trade: the value bought (sold, if negative), as a fraction
        of wealth before it.
    periods_per_year : float
        The factor by which `summary` annualises.
    timings : dict
        Seconds spent on ``"forecast"``, ``"solve"`` (which includes a user's function) and ``"ledger"``.
    solvers : dict
        How many decisions each solver made.
    gap : float or None
        The largest duality gap of any decision, or None if none has one.
    budget_miss : float or None
        For a `RiskBudget`, the largest `Optimum.budget_miss` of any decision.
    """

    wealth: Any
    gross_wealth: Any
    costs: Any
    weights: Any
    trades: Any
    periods_per_year: float
    timings: dict[str, float]
    solvers: dict[str, int]
    gap: float | None
    budget_miss: float | None = None

    @property
    def returns(self) -> Any:
        """The return of each bar after costs. The first includes the cost of a purchase at its start."""
        values = _returns(np.asarray(self.wealth))
        if isinstance(self.wealth, pd.Series):
            return pd.Series(values, index=self.wealth.index[1:], name="returns")
        return values

    def summary(self, *, confidence: float = 0.95, risk_free: float = 0.0) -> pd.DataFrame:
        """The run's figures, a row each, after costs (column ``"net"``) and before them (``"gross"``).

        ``annual_return`` compounds. ``var`` and ``cvar`` are historical, for one bar at `confidence`.
        ``sharpe`` is the mean return over `risk_free`, a rate per bar, divided by the volatility; it is
        NaN without any volatility. ``annual_turnover`` sums purchases and sales, the first purchase too.
        """
        confidence, risk_free = checked_confidence(confidence), real(risk_free, "risk_free")
        columns = {"net": self.wealth, "gross": self.gross_wealth}
        return pd.DataFrame(
            {
                name: self._figures(np.asarray(wealth), confidence, risk_free)
                for name, wealth in columns.items()
            }
        )

    def _figures(self, wealth: Array, confidence: float, risk_free: float) -> dict[str, float]:
        returns, periods = _returns(wealth), self.periods_per_year
        years = len(returns) / periods
        deviation = float(returns.std(ddof=1)) if len(returns) > 1 else math.nan
        with np.errstate(over="ignore"):  # a few good minutes, compounded for a year
            annual_return = float(np.expm1(np.log(wealth[-1]) / years))
        var, cvar = tail.var_cvar(returns, None, confidence)
        steady = not deviation > 1e-14  # nothing but rounding
        return {
            "total_return": wealth[-1] - 1.0,
            "annual_return": annual_return,
            "annual_volatility": deviation * math.sqrt(periods),
            "sharpe": math.nan if steady else (returns.mean() - risk_free) / deviation * math.sqrt(periods),
            "var": var,
            "cvar": cvar,
            "max_drawdown": (1.0 - wealth / np.maximum(np.maximum.accumulate(wealth), 1.0)).max(),
            "annual_turnover": np.abs(np.asarray(self.trades)).sum() / years,
            "periods_per_year": periods,
        }

    def __repr__(self) -> str:
        span = ""
        if isinstance(self.wealth, pd.Series):
            span = f" from {date_text(self.wealth.index[0])} to {date_text(self.wealth.index[-1])}"
        return (
            f"BacktestResult({len(self.wealth) - 1} bars{span}, {len(self.weights)} decisions, "
            f"final wealth {np.asarray(self.wealth)[-1]:.6g})"
        )


def _returns(wealth: Array) -> Array:
    returns = wealth[1:] / wealth[:-1] - 1.0
    returns[0] = wealth[1] - 1.0
    return returns
