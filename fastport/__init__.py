"""Risk forecasts, portfolio optimisation and backtests, fast enough to re-optimise at every bar.

The names in ``__all__`` are the whole public surface; the subpackages are private.
"""

from fastport.backtesting.result import BacktestResult
from fastport.backtesting.run import backtest
from fastport.backtesting.strategy import Strategy
from fastport.core.errors import DataError, FastportError, InfeasibleError, SolverError, UnboundedError
from fastport.core.forecasts import Moments, Scenarios
from fastport.data.files import read_prices
from fastport.data.returns import to_prices, to_returns
from fastport.data.samples import load_sample
from fastport.models.historical import Historical
from fastport.optimization.constraints import Bounds, Budget, Group
from fastport.optimization.costs import Costs
from fastport.optimization.objectives import MinRisk
from fastport.optimization.optimizer import Optimum, optimize
from fastport.risk.spread import Variance, Volatility
from fastport.risk.tail import CVaR, VaR

__version__ = "0.1.0"

__all__ = [
    "BacktestResult",
    "Bounds",
    "Budget",
    "CVaR",
    "Costs",
    "DataError",
    "FastportError",
    "Group",
    "Historical",
    "InfeasibleError",
    "MinRisk",
    "Moments",
    "Optimum",
    "Scenarios",
    "SolverError",
    "Strategy",
    "UnboundedError",
    "VaR",
    "Variance",
    "Volatility",
    "backtest",
    "load_sample",
    "optimize",
    "read_prices",
    "to_prices",
    "to_returns",
]
