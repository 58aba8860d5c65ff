"""What an optimisation aims for. Returns and risks are per period, and net of costs."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from fastport.core.assets import per_asset, sizes_of, values_of
from fastport.core.checks import choice, positive, real, shown
from fastport.core.errors import DataError
from fastport.modeling.affine import Affine
from fastport.modeling.limits import Constraint, Limit
from fastport.modeling.portfolio import PortfolioVariables, ReturnVariables
from fastport.optimization.risk_constraints import checked_cap, risk_limit
from fastport.risk.active import Active
from fastport.risk.measure import Minimisable, checked_measure
from fastport.risk.spread import Volatility

Linkage = Literal["single", "complete", "average", "ward"]
VOLATILITY = Volatility()


@dataclass(frozen=True, slots=True)
class RiskLevel:
    """A return floor, from that of the least risk at 0 to the greatest return at 1 (Cho, 2008)."""

    level: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", real(self.level, "RiskLevel's level"))
        if not 0.0 <= self.level <= 1.0:
            raise DataError(f"RiskLevel's level must be from 0 to 1, as 0.25; got {self.level:g}.")


@dataclass(frozen=True, slots=True, repr=False)
class BenchmarkReturn:
    """A return floor: the forecast return of these `weights`, without costs (Sendstad and Holten, 2012).

    An asset that a mapping leaves out has no weight. In a backtest, the weights are scaled over the assets
    that can be chosen.
    """

    weights: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", per_asset(self.weights, "BenchmarkReturn's weights"))

    def __repr__(self) -> str:
        return f"BenchmarkReturn({shown(self.weights)})"


@dataclass(frozen=True, slots=True)
class Target(Constraint):
    """An objective's own floor or cap, as the source of a limit."""

    objective: str
    name: str

    def kind(self) -> str:
        return self.name

    __repr__ = kind


class Objective:
    """The base of every objective, such as `MinRisk` or `HRP`. It is for annotations."""

    __slots__ = ()
    goal: ClassVar[str] = "formula"  # the term by which it is routed
    is_net: ClassVar[bool] = False  # whether it sees costs and interest. Else it invests all that it may.
    chooses_scale: ClassVar[bool] = False  # whether it has a view on how much to invest

    @property
    def measure(self) -> Minimisable:
        """What `Optimum.risk` is."""
        return getattr(self, "risk", VOLATILITY)

    def terms(self) -> tuple[str, ...]:
        """What a route must accept to take it."""
        return self.goal, self.measure.term()


class MeanRisk(Objective):
    """An objective that is one convex program: its `loss` is to be least under the worst forecast."""

    __slots__ = ()
    is_net = chooses_scale = True

    def loss(self, returns: Any, exact: bool) -> Affine:
        """If `exact`, in the objective's own unit. Else it may be a power of that."""
        return -returns.gain  # type: ignore[no-any-return]

    def limit(self, target: float) -> Limit:
        """Its own floor or cap."""
        return Limit(lambda returns: returns.gain, target, on="risk", source=Target("MinRisk", "min_return"))

    def formulate(self, portfolio: PortfolioVariables) -> Affine:
        """The loss, with the penalties of soft constraints. It imposes the inputs' `target`."""
        if (target := portfolio.builder.inputs.target) is not None:
            limit = self.limit(target)
            portfolio.impose(limit, None, np.array([[limit.lower], [limit.upper]]))
        penalty, rivals = portfolio.penalty(), portfolio.rivals()
        if penalty is None:
            return portfolio.greatest([self.loss(one, False) for one in rivals])
        return portfolio.greatest([self.loss(one, True) + one.expected(penalty) for one in rivals])


@dataclass(frozen=True, slots=True)
class MinRisk(MeanRisk):
    """The least risk, among portfolios whose expected return is at least `min_return`.

    Parameters
    ----------
    min_return : float, RiskLevel or BenchmarkReturn, optional
    cost_aversion : float
        Adds this multiple of the costs to the risk. A measure of spread sees them in no other way.
    """

    risk: Minimisable
    min_return: float | RiskLevel | BenchmarkReturn | None = None
    _: KW_ONLY
    cost_aversion: float = 0.0
    goal = "least risk"

    def __post_init__(self) -> None:
        checked_measure(self.risk, "risk")
        if not isinstance(self.min_return, RiskLevel | BenchmarkReturn | None):
            object.__setattr__(self, "min_return", real(self.min_return, "min_return"))
        object.__setattr__(self, "cost_aversion", positive(self.cost_aversion, "cost_aversion", or_zero=True))

    def terms(self) -> tuple[str, ...]:
        weighed = ("cost aversion", *self.risk.terms_in_a_sum()) if self.cost_aversion else ()
        return self.goal, self.risk.term(), *weighed

    def loss(self, returns: ReturnVariables, exact: bool) -> Affine:
        portfolio = returns.portfolio
        if self.cost_aversion:
            return returns.risk(self.risk) + returns.expected(portfolio.cost) * self.cost_aversion
        if exact:
            return returns.risk(self.risk)
        root = portfolio.has_roots and len(portfolio.rivals()) > 1  # a square alone is easier, and the same
        portfolio.power = self.risk.power(root)
        return returns.risk(self.risk, root)


@dataclass(frozen=True, slots=True)
class MaxReturn(MeanRisk):
    """The greatest expected return, among portfolios whose risk is at most `max_risk`."""

    risk: Minimisable
    max_risk: float | None = None
    goal = "greatest return"

    def __post_init__(self) -> None:
        checked_measure(self.risk, "risk")
        if self.max_risk is not None:
            object.__setattr__(self, "max_risk", checked_cap(self.risk, self.max_risk, "max_risk"))

    def limit(self, target: float) -> Limit:
        return risk_limit(self.risk, target, source=Target("MaxReturn", "max_risk"))


@dataclass(frozen=True, slots=True)
class MaxUtility(MeanRisk):
    """The greatest ``expected return - aversion * risk``."""

    risk: Minimisable
    aversion: float = 1.0
    goal = "utility"

    def __post_init__(self) -> None:
        checked_measure(self.risk, "risk")
        object.__setattr__(self, "aversion", positive(self.aversion, "aversion", or_zero=True))

    def terms(self) -> tuple[str, ...]:
        return self.goal, self.risk.term(), *self.risk.terms_in_a_sum()

    def loss(self, returns: ReturnVariables, exact: bool) -> Affine:
        return returns.risk(self.risk) * self.aversion - returns.gain if self.aversion else -returns.gain


@dataclass(frozen=True, slots=True)
class MaxRatio(Objective):
    """The greatest ``(expected return - risk_free) / risk``.

    A variance or semi-variance is taken by its root, which gives Sharpe's or Sortino's ratio. With an
    `Active` measure the return is that beyond the benchmark's, which gives the information ratio.
    """

    risk: Minimisable = field(default_factory=Volatility)
    risk_free: float = 0.0
    goal, is_net = "ratio", True

    def __post_init__(self) -> None:
        checked_measure(self.risk, "risk")
        object.__setattr__(self, "risk_free", real(self.risk_free, "risk_free"))
        if self.risk_free and isinstance(self.risk, Active):
            raise DataError("An Active measure's benchmark takes the place of risk_free. Leave that at 0.")


@dataclass(frozen=True, slots=True, repr=False)
class RiskBudget(Objective):
    """Long positions whose contributions to risk are in proportion to `budgets`; by default, equal.

    It is the least ``risk / prod(weights ** budgets)``, which is also its meaning where limits keep the
    budgets from being met. An asset whose budget is 0 is not held. Costs play no part.
    """

    risk: Minimisable = field(default_factory=Volatility)
    budgets: Any = None
    goal = "risk budget"

    def __post_init__(self) -> None:
        checked_measure(self.risk, "risk")
        if isinstance(self.risk, Active):
            raise DataError(
                "RiskBudget shares out the risk of long positions, not an Active one. Drop Active."
            )
        if self.budgets is not None:
            object.__setattr__(self, "budgets", sizes_of(self.budgets, "budgets"))
            if not any(values_of(self.budgets)):
                raise DataError("budgets are all 0. Give at least one asset a share of the risk.")

    def __repr__(self) -> str:
        return f"RiskBudget(risk={self.risk!r}, budgets={shown(self.budgets)})"


@dataclass(frozen=True, slots=True)
class MaxDiversification(Objective):
    """The greatest ratio of the assets' weighted volatilities to the portfolio's. Costs play no part."""

    goal = "ratio"


@dataclass(frozen=True, slots=True)
class EqualWeight(Objective):
    """The same weight for each asset; or the nearest portfolio to that which keeps the rules."""


@dataclass(frozen=True, slots=True)
class InverseVolatility(Objective):
    """Weights in proportion to 1 / volatility; or the nearest portfolio to that which keeps the rules."""


@dataclass(frozen=True, slots=True)
class HRP(Objective):
    """López de Prado's hierarchical risk parity; or the nearest portfolio that keeps the rules.

    Assets are clustered on the distance ``sqrt((1 - correlation) / 2)``, by SciPy's `linkage`. The weights
    depend on the order of the columns, which decides which branch of each cluster comes first.
    """

    linkage: Linkage = "single"

    def __post_init__(self) -> None:
        choice(self.linkage, "linkage", get_args(Linkage))


def require_objective(objective: object) -> None:
    if not isinstance(objective, Objective):
        raise DataError(f"objective must be one such as fp.MinRisk(fp.CVaR(0.95)); got {shown(objective)}.")
