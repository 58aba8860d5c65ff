"""A model, an objective and rules, to be applied at every decision."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol, get_args

from fastport.core.checks import choice
from fastport.models.historical import Historical
from fastport.models.model import checked_horizon, checked_refit
from fastport.models.outside import require_model
from fastport.optimization.constraints import Constraint, as_constraints
from fastport.optimization.objectives import MinRisk, require_objective
from fastport.solvers.checked import SolverName


class Model(Protocol):
    def fit(self, returns: Any, /) -> Any:
        """Give a fit whose ``forecast(horizon)`` is a table of returns, `Scenarios` or `Moments`."""


@dataclass(frozen=True, slots=True, init=False)
class Strategy:
    """At each decision, fit `model` to the window, forecast `horizon` bars, and optimise.

    Parameters
    ----------
    objective : MinRisk
    model : optional
        ``Historical()`` by default. Any object serves whose ``fit(returns).forecast(horizon)`` gives a
        forecast that `optimize` takes.
    constraints, solver
        As for `optimize`.
    horizon : int
        The bars that the forecast covers, and so the period of the objective's risk and return.
    refit : int or None
        The least number of bars between two estimates of the model's parameters; None for one estimate
        only. In between, the model takes each new row with the parameters that it has.
    """

    objective: MinRisk
    model: Model
    constraints: tuple[Constraint, ...]
    horizon: int
    solver: SolverName
    refit: int | None

    def __init__(
        self,
        objective: MinRisk,
        *,
        model: Model | None = None,
        constraints: Constraint | Iterable[Constraint] | None = None,
        horizon: int = 1,
        solver: SolverName = "auto",
        refit: int | None = 1,
    ) -> None:
        require_objective(objective)
        choice(solver, "solver", get_args(SolverName))
        model = Historical() if model is None else model
        require_model(model, "model")
        object.__setattr__(self, "objective", objective)
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "constraints", as_constraints(constraints))
        object.__setattr__(self, "horizon", checked_horizon(horizon))
        object.__setattr__(self, "refit", checked_refit(refit))
        object.__setattr__(self, "solver", solver)
