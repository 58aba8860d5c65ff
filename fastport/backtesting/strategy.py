"""A model, an objective and rules, to be applied at every decision."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol, get_args

from fastport.core.checks import choice, shown, whole
from fastport.core.errors import DataError
from fastport.models.historical import Historical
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
    """

    objective: MinRisk
    model: Model
    constraints: tuple[Constraint, ...]
    horizon: int
    solver: SolverName

    def __init__(
        self,
        objective: MinRisk,
        *,
        model: Model | None = None,
        constraints: Constraint | Iterable[Constraint] | None = None,
        horizon: int = 1,
        solver: SolverName = "auto",
    ) -> None:
        require_objective(objective)
        choice(solver, "solver", get_args(SolverName))
        model = Historical() if model is None else model
        if isinstance(model, type) or not callable(getattr(model, "fit", None)):
            raise DataError(
                f"model must be one such as fp.Historical(), with a fit method; got {shown(model)}."
            )
        object.__setattr__(self, "objective", objective)
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "constraints", as_constraints(constraints))
        object.__setattr__(self, "horizon", whole(horizon, "horizon", least=1))
        object.__setattr__(self, "solver", solver)
