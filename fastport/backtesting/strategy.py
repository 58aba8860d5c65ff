"""`Strategy`: a model, an objective and constraints, which are applied at every decision."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, Protocol

from fastport.backtesting.interfaces import OptimizingStrategy
from fastport.backtesting.live import Live
from fastport.backtesting.schedules import checked_schedule
from fastport.costs.rates import Costs
from fastport.modeling.limits import Constraint
from fastport.models.historical import Historical
from fastport.models.model import checked_horizon
from fastport.models.outside import require_model
from fastport.optimization.objectives import Objective
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.uncertainty import Uncertainty
from fastport.solvers.checked import SolverName


class ModelLike(Protocol):
    def fit(self, returns: Any, /) -> Any:
        """Give a fit whose ``forecast(horizon)`` is a table of returns, `Scenarios` or `Moments`."""


class Startable:
    __slots__ = ()

    def start(self, history: Any, **options: Any) -> Live:
        """Go live after these prices: ``Live(history, self, **options)``."""
        return Live(history, self, **options)


@dataclass(frozen=True, slots=True, init=False)
class Strategy(Startable, OptimizingStrategy):
    """At each decision, fit `model` to the window, forecast `horizon` bars, and optimise.

    Parameters
    ----------
    objective : MinRisk, MaxReturn, MaxUtility, MaxRatio, RiskBudget, ...
    model : optional
        ``Historical()`` by default. Any object serves whose ``fit(returns).forecast(horizon)`` gives a
        forecast that `optimize` takes; or a function ``(returns, horizon)`` that gives one; or a covariance
        estimator of scikit-learn's.
    constraints, uncertainty, solver, seed, time_limit
        As for `optimize`. Constraints on trades exempt the first purchase.
    costs : float or Costs, optional
        What the optimiser expects to pay, from what it will hold once its pending orders have filled. What
        is paid is set on `backtest`.
    horizon : int
        The bars that the forecast covers, and so the period of the objective's risk and return.
    refit : int, a schedule such as "month", or None
        The least number of bars between two estimates of the model's parameters, or when they go stale; None
        for one estimate only.
        In between, the model takes each new row with the parameters that it has.
    """

    objective: Objective
    model: ModelLike | Callable[[Any, int], Any]
    constraints: tuple[Constraint, ...]
    horizon: int
    solver: SolverName
    refit: Any
    costs: Costs | None
    uncertainty: Uncertainty | None
    seed: int | None
    time_limit: float

    def __init__(
        self,
        objective: Objective,
        *,
        model: ModelLike | Callable[[Any, int], Any] | None = None,
        constraints: Constraint | Iterable[Constraint] | None = None,
        horizon: int = 1,
        solver: SolverName = "auto",
        refit: Any = 1,
        costs: Any = None,
        uncertainty: Uncertainty | None = None,
        seed: int | None = 0,
        time_limit: float = TIME_LIMIT,
    ) -> None:
        settings = Settings(objective, constraints, costs, uncertainty, solver, seed, time_limit)
        model = Historical() if model is None else model
        require_model(model, "model")
        for field in fields(settings):
            object.__setattr__(self, field.name, getattr(settings, field.name))
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "horizon", checked_horizon(horizon))
        object.__setattr__(self, "refit", None if refit is None else checked_schedule(refit, "refit"))

    def settings(self) -> Settings:
        return Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})
