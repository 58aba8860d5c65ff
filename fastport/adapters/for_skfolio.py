"""The estimator that `to_skfolio` gives."""

from typing import Any, Self

from skfolio.optimization import BaseOptimization
from sklearn.utils.validation import validate_data

from fastport.adapters.for_sklearn import decide
from fastport.modeling.limits import Constraint
from fastport.optimization.settings import TIME_LIMIT


class SkfolioOptimizer(BaseOptimization):  # type: ignore[misc]
    def __init__(
        self,
        objective: Any,
        *,
        model: Any = None,
        constraints: Any = None,
        horizon: int = 1,
        costs: Any = None,
        uncertainty: Any = None,
        solver: str = "auto",
        seed: int | None = 0,
        time_limit: float = TIME_LIMIT,
        portfolio_params: Any = None,
        fallback: Any = None,
        previous_weights: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(portfolio_params, fallback, previous_weights, raise_on_failure)
        self.objective, self.model, self.constraints, self.horizon = objective, model, constraints, horizon
        self.costs, self.uncertainty, self.solver = costs, uncertainty, solver
        self.seed, self.time_limit = seed, time_limit

    @property
    def needs_previous_weights(self) -> bool:
        """Then skfolio runs the folds in turn, and hands on the weights."""
        given = self.constraints if isinstance(self.constraints, list | tuple) else [self.constraints]
        on_trades = any(isinstance(one, Constraint) and one.on_trades for one in given)
        return self.costs is not None or on_trades or super().needs_previous_weights

    def fit(self, X: Any, y: Any = None) -> Self:
        validate_data(self, X, skip_check_array=True)
        decide(self, X, self.previous_weights)
        return self
