"""What an optimisation gives back."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastport.core.markup import html_table


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Optimum:
    """The answer of `optimize`.

    Attributes
    ----------
    weights : Series, or an array if the forecast had no labels
        Fractions of wealth after costs.
    risk, expected_return : float
        Of those weights, per period, net of costs, and in the worst case if there are several. `risk` is the
        value of the objective's measure, or the volatility if it has none.
    solver : str
        ``"simplex"``, ``"active_set"``, ``"coordinate"`` or ``"barrier"``, which are compiled; ``"cvxopt"``;
        ``"highs"``; ``"local"``, for a measure that is not convex; or ``"formula"``.
    gap : float or None
        The duality gap, recomputed from the data, as a fraction of the problem's scale. It is None only
        for a local optimum of a problem that is not convex.
    cost : float
        Of the trades, as a fraction of wealth before them.
    budget_miss : float or None
        For a `RiskBudget`, the most by which an asset's share of the risk differs from its budget.
    route : str
        The method that the problem was given to, such as ``"direct"`` or ``"general"``.
    """

    weights: Any
    risk: float
    expected_return: float
    solver: str
    gap: float | None
    cost: float = 0.0
    budget_miss: float | None = None
    route: str = "general"

    def _more(self) -> str:
        return "" if self.budget_miss is None else f", budget_miss={self.budget_miss:.2g}"

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the weights as bars on matplotlib axes, and return those."""
        from fastport.reporting.shares import draw_bars

        return draw_bars(self.weights, "Weight", ax)

    def _repr_html_(self) -> str:
        return html_table(self, pd.DataFrame({"weight": self.weights}))

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.1e}"
        more = f", cost={self.cost:.6g}" if self.cost else ""
        more += self._more()
        weights = pd.Series(self.weights).round(6)
        held = weights[weights != 0.0]
        return (
            f"{type(self).__name__}(risk={self.risk:.6g}, expected_return={self.expected_return:.6g}, "
            f"solver={self.solver!r}, gap={gap}{more})\n{len(held)} of {len(weights)} assets held"
            + (f":\n{held.to_string(max_rows=20)}" if len(held) else "")
        )
