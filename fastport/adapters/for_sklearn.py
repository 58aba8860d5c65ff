"""The estimator that `to_sklearn` gives."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from fastport.adapters.parameters import PARAMETERS
from fastport.backtesting.strategy import Strategy
from fastport.core.errors import DataError
from fastport.core.tables import time_series
from fastport.models.outside import forecast_by
from fastport.optimization.optimum import optimize
from fastport.optimization.settings import TIME_LIMIT

OPTIONS = ("costs", "uncertainty", "solver", "seed", "time_limit")  # that `optimize` takes as they are


def decide(estimator: Any, returns: Any, held: Any = None) -> None:
    """Sets the fitted attributes. Without holdings it is a first purchase, free of constraints on trades."""
    strategy = Strategy(**{name: getattr(estimator, name) for name in PARAMETERS})
    options = {name: getattr(strategy, name) for name in OPTIONS}
    constraints = [one for one in strategy.constraints if held is not None or not one.on_trades]
    forecast = forecast_by(strategy.model, returns, strategy.horizon)
    estimator.optimum_ = optimize(
        forecast, strategy.objective, constraints=constraints, holdings=held, **options
    )
    estimator.weights_ = np.array(estimator.optimum_.weights)
    estimator.n_features_in_ = len(estimator.weights_)


class SklearnOptimizer(BaseEstimator):  # type: ignore[misc]
    optimum_: Any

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
    ) -> None:
        self.objective, self.model, self.constraints, self.horizon = objective, model, constraints, horizon
        self.costs, self.uncertainty, self.solver = costs, uncertainty, solver
        self.seed, self.time_limit = seed, time_limit

    def fit(self, X: Any, y: Any = None) -> Self:
        decide(self, X)
        return self

    def predict(self, X: Any) -> Any:
        check_is_fitted(self)
        table = time_series(X, "X")
        return table.values @ table.assets.vector(self.optimum_.weights, "The fitted weights")

    def score(self, X: Any, y: Any = None) -> float:
        returns = self.predict(X)
        spread = returns.std(ddof=1) if len(returns) > 1 else 0.0
        if not spread:
            raise DataError(
                "The portfolio's return does not vary over X, so it has no Sharpe ratio. Give more rows."
            )
        return float(returns.mean() / spread)
