"""A strategy as an estimator of scikit-learn's or of skfolio's. Each is imported when it is asked for."""

from typing import Any

from fastport.adapters.parameters import PARAMETERS
from fastport.backtesting.strategy import Strategy
from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.core.extras import require_extra


def to_sklearn(strategy: Strategy) -> Any:
    """An estimator whose parameters are the strategy's fields, except `refit`.

    ``fit(returns)`` sets ``weights_`` and ``optimum_``. ``predict`` gives the return of those weights on each
    row, before costs, and ``score`` their Sharpe ratio per bar.
    """
    require_extra("sklearn", "stocks", "This adapter needs")
    from fastport.adapters.for_sklearn import SklearnOptimizer

    return SklearnOptimizer(**_parameters(strategy))


def to_skfolio(strategy: Strategy) -> Any:
    """An optimisation estimator whose parameters are the strategy's fields, and then skfolio's own."""
    require_extra("skfolio", "stocks", "This adapter needs")
    from fastport.adapters.for_skfolio import SkfolioOptimizer

    return SkfolioOptimizer(**_parameters(strategy))


def _parameters(strategy: Any) -> dict[str, Any]:
    if not isinstance(strategy, Strategy):
        raise DataError(f"strategy must be a Strategy, as fp.Strategy(objective); got {shown(strategy)}.")
    return {name: getattr(strategy, name) for name in PARAMETERS}
