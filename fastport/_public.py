"""The public names."""

from fastport.adapters import to_skfolio, to_sklearn
from fastport.backtesting.comparison import compare
from fastport.backtesting.live import Live
from fastport.backtesting.paths import simulate_wealth
from fastport.backtesting.policies import CPPI, OBPI, VolatilityScaled
from fastport.backtesting.quality import ScenarioQuality, scenario_quality
from fastport.backtesting.result import BacktestResult
from fastport.backtesting.run import backtest
from fastport.backtesting.schedules import Band, Calendar
from fastport.backtesting.strategy import Strategy
from fastport.backtesting.sweeps.sweep import Sweep, sweep
from fastport.backtesting.universe import Gaps
from fastport.core.errors import (
    DataError,
    DataWarning,
    FastportError,
    FitWarning,
    InfeasibleError,
    SolverError,
    UnboundedError,
)
from fastport.costs.charges import Charges
from fastport.costs.rates import Costs
from fastport.data.currencies import to_base_currency
from fastport.data.describe import describe
from fastport.data.reading import read_prices, read_returns
from fastport.data.returns import to_prices, to_returns
from fastport.data.samples import load_sample
from fastport.data.store import Store
from fastport.forecasts.factor_covariance import FactorCovariance
from fastport.forecasts.forecast import Moments, Scenarios, WorstCase
from fastport.forecasts.trees import ScenarioTree
from fastport.modeling.limits import Constraint
from fastport.models.combined import Combined
from fastport.models.comparison import compare_forecasts, diebold_mariano
from fastport.models.correlation.fit import CorrelationFit
from fastport.models.correlation.models import CCC, DCC
from fastport.models.definite import nearest_definite
from fastport.models.diagnostics import autocorrelation, diagnose
from fastport.models.ewma import EWMA
from fastport.models.factors import FactorModel
from fastport.models.historical import Historical
from fastport.models.model import Fit, Model
from fastport.models.rates.models import CIR, CKLS, RateFit, Vasicek
from fastport.models.realized import RealizedCovariance
from fastport.models.robust.cleaning import Cleaned, clean_returns
from fastport.models.robust.mcd import MCD
from fastport.models.student import StudentT
from fastport.models.views import BlackLitterman
from fastport.models.volatility.fit import VolatilityFit
from fastport.models.volatility.models import ARMA, EGARCH, GARCH, GJR, Arch
from fastport.models.windows import OAS, LedoitWolf, MovingAverage
from fastport.optimization.constraints import (
    Bounds,
    Budget,
    Group,
    Linear,
    Overlay,
    RiskFree,
    Soft,
    VolatilityTarget,
)
from fastport.optimization.cross import cross_evaluate
from fastport.optimization.export import CvxoptForm, write_mps
from fastport.optimization.exposure import Exposure
from fastport.optimization.formulation import Formulation, formulate
from fastport.optimization.frontier import Frontier, frontier
from fastport.optimization.multistage.result import TreeOptimum
from fastport.optimization.multistage.specs import (
    Amounts,
    FinalTrade,
    FixedMix,
    MaxExpectedUtility,
    MaxWealth,
    SharedThreshold,
)
from fastport.optimization.objectives import (
    HRP,
    BenchmarkReturn,
    EqualWeight,
    InverseVolatility,
    MaxDiversification,
    MaxRatio,
    MaxReturn,
    MaxUtility,
    MinRisk,
    Objective,
    RiskBudget,
    RiskLevel,
)
from fastport.optimization.optimum import optimize
from fastport.optimization.position_constraints import (
    Leverage,
    MaxHoldings,
    MinPosition,
    TradeBounds,
    Turnover,
)
from fastport.optimization.resampling import Resampled, resample
from fastport.optimization.result import Optimum
from fastport.optimization.risk_constraints import RiskCap, TrackingError
from fastport.optimization.sets import Box, Crisis, Ellipsoid
from fastport.optimization.shares import Allocation, whole_shares
from fastport.optimization.uncertainty import Uncertainty
from fastport.reporting.page import report
from fastport.risk.active import Active
from fastport.risk.bootstrap import RiskInterval
from fastport.risk.drawdown import CDaR, MaxDrawdown
from fastport.risk.exceedances import RiskBacktest, backtest_risk
from fastport.risk.measure import Minimisable, RiskMeasure
from fastport.risk.spread import MAD, SemiVariance, Variance, Volatility
from fastport.risk.tail import CVaR, VaR
from fastport.risk.tail_fit import TailFit, fit_tail, scan_tail
from fastport.risk.worst import EVaR, WorstLoss
from fastport.scenarios.bootstrap import Bootstrap, FilteredHistorical
from fastport.scenarios.closed_form import match_average_moments
from fastport.scenarios.copula import Copula
from fastport.scenarios.economy.classes import AssetClass, Bond, Credit, Equity, MoneyMarket, RealEstate
from fastport.scenarios.economy.model import Economy
from fastport.scenarios.growth import ExponentialGrowth
from fastport.scenarios.matched import MomentMatching
from fastport.scenarios.matching import MatchedScenarios, match_moments
from fastport.scenarios.moments import project_moments
from fastport.scenarios.monte_carlo import MonteCarlo, Simulated
from fastport.scenarios.trees.clustered import ClusteredTree
from fastport.scenarios.trees.matched import MatchedTree

__all__ = [
    "ARMA",
    "CCC",
    "CIR",
    "CKLS",
    "CPPI",
    "DCC",
    "EGARCH",
    "EWMA",
    "GARCH",
    "GJR",
    "HRP",
    "MAD",
    "MCD",
    "OAS",
    "OBPI",
    "Active",
    "Allocation",
    "Amounts",
    "Arch",
    "AssetClass",
    "BacktestResult",
    "Band",
    "BenchmarkReturn",
    "BlackLitterman",
    "Bond",
    "Bootstrap",
    "Bounds",
    "Box",
    "Budget",
    "CDaR",
    "CVaR",
    "Calendar",
    "Charges",
    "Cleaned",
    "ClusteredTree",
    "Combined",
    "Constraint",
    "Copula",
    "CorrelationFit",
    "Costs",
    "Credit",
    "Crisis",
    "CvxoptForm",
    "DataError",
    "DataWarning",
    "EVaR",
    "Economy",
    "Ellipsoid",
    "EqualWeight",
    "Equity",
    "ExponentialGrowth",
    "Exposure",
    "FactorCovariance",
    "FactorModel",
    "FastportError",
    "FilteredHistorical",
    "FinalTrade",
    "Fit",
    "FitWarning",
    "FixedMix",
    "Formulation",
    "Frontier",
    "Gaps",
    "Group",
    "Historical",
    "InfeasibleError",
    "InverseVolatility",
    "LedoitWolf",
    "Leverage",
    "Linear",
    "Live",
    "MatchedScenarios",
    "MatchedTree",
    "MaxDiversification",
    "MaxDrawdown",
    "MaxExpectedUtility",
    "MaxHoldings",
    "MaxRatio",
    "MaxReturn",
    "MaxUtility",
    "MaxWealth",
    "MinPosition",
    "MinRisk",
    "Minimisable",
    "Model",
    "MomentMatching",
    "Moments",
    "MoneyMarket",
    "MonteCarlo",
    "MovingAverage",
    "Objective",
    "Optimum",
    "Overlay",
    "RateFit",
    "RealEstate",
    "RealizedCovariance",
    "Resampled",
    "RiskBacktest",
    "RiskBudget",
    "RiskCap",
    "RiskFree",
    "RiskInterval",
    "RiskLevel",
    "RiskMeasure",
    "ScenarioQuality",
    "ScenarioTree",
    "Scenarios",
    "SemiVariance",
    "SharedThreshold",
    "Simulated",
    "Soft",
    "SolverError",
    "Store",
    "Strategy",
    "StudentT",
    "Sweep",
    "TailFit",
    "TrackingError",
    "TradeBounds",
    "TreeOptimum",
    "Turnover",
    "UnboundedError",
    "Uncertainty",
    "VaR",
    "Variance",
    "Vasicek",
    "Volatility",
    "VolatilityFit",
    "VolatilityScaled",
    "VolatilityTarget",
    "WorstCase",
    "WorstLoss",
    "autocorrelation",
    "backtest",
    "backtest_risk",
    "clean_returns",
    "compare",
    "compare_forecasts",
    "cross_evaluate",
    "describe",
    "diagnose",
    "diebold_mariano",
    "fit_tail",
    "formulate",
    "frontier",
    "load_sample",
    "match_average_moments",
    "match_moments",
    "nearest_definite",
    "optimize",
    "project_moments",
    "read_prices",
    "read_returns",
    "report",
    "resample",
    "scan_tail",
    "scenario_quality",
    "simulate_wealth",
    "sweep",
    "to_base_currency",
    "to_prices",
    "to_returns",
    "to_skfolio",
    "to_sklearn",
    "whole_shares",
    "write_mps",
]
