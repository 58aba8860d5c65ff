"""What an optimisation gives back."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fastport.core.markup import html_table
from fastport.optimization.shadow_prices import BREACHES, LimitReport, table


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
        ``"simplex"``, ``"active_set"``, ``"newton"``, ``"coordinate"`` or ``"barrier"``, which are compiled;
        ``"cvxopt"``; ``"highs"``; ``"local"``, for a measure that is not convex; or ``"formula"``.
    gap : float or None
        The duality gap, recomputed from the data, as a fraction of the problem's scale. It is None only
        for a local optimum of a problem that is not convex.
    cost : float
        Of the trades and the short positions, as a fraction of wealth before the trades.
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
    _limits: LimitReport | None = field(default=None, repr=False)

    @property
    def shadow_prices(self) -> pd.DataFrame | None:
        """A row for each limit that binds, with what it costs the objective.

        ``constraint`` is its class, and ``name`` its asset, its argument or its text. ``side`` is "lower" or
        "upper", and ``value`` is where the portfolio stands between ``lower`` and ``upper``. ``price`` is
        what the objective gains, in its own unit, per unit by which that side is eased; on a tree, at every
        node. A floor stays where it is meanwhile, even if a `RiskLevel` set it.

        It is None where no convex program gave the weights: for a formula, a `VolatilityTarget`, a local
        optimum, whole numbers, a budget range that is simply filled, or the top of a frontier.

        Examples
        --------
        >>> import fastport as fp
        >>> forecast = fp.Moments([0.0, 0.0], [[0.01, 0.0], [0.0, 0.04]])
        >>> best = fp.optimize(forecast, fp.MinRisk(fp.Variance()), constraints=fp.Bounds(upper=0.7))
        >>> best.shadow_prices[["constraint", "side", "price"]].round(6).to_numpy().tolist()
        [['Bounds', 'upper', 0.01], ['Budget', 'lower', 0.024]]
        """
        found = None if self._limits is None else self._limits.tables()[0]
        return None if found is None else found.copy()

    @property
    def breaches(self) -> pd.DataFrame:
        """Each end of a `Soft` constraint that is passed: on a tree, by node.

        ``constraint``, ``name`` and ``side`` are as in `shadow_prices`. ``size`` is how far ``value`` is past
        ``limit``.
        """
        return table([], BREACHES) if self._limits is None else self._limits.tables()[1].copy()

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
        more += self._more() + (f", breaches={count}" if (count := len(self.breaches)) else "")
        weights = pd.Series(self.weights).round(6)
        held = weights[weights != 0.0]
        return (
            f"{type(self).__name__}(risk={self.risk:.6g}, expected_return={self.expected_return:.6g}, "
            f"solver={self.solver!r}, gap={gap}{more})\n{len(held)} of {len(weights)} assets held"
            + (f":\n{held.to_string(max_rows=20)}" if len(held) else "")
        )
