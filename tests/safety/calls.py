"""A small valid call of everything public, which the tests then vary."""

import inspect
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import fastport as fp
from fastport.modeling.limits import Constraint
from fastport.models.model import Fit, Model
from fastport.optimization.objectives import Objective
from fastport.risk.measure import RiskMeasure
from tests.safety.oddities import ASSETS, ROWS
from tests.safety.outcomes import is_ours, methods_of, numbers_in

THOROUGH = os.environ.get("THOROUGH") == "1"  # `make safety` asks for the long form of these tests

NAMES, DATES = list("ABC"), pd.bdate_range("2024-01-01", periods=ROWS + 5)
_STEPS = np.random.default_rng(0).standard_t(6, (ROWS + 5, ASSETS)) @ [[8, 3, 2], [0, 9, 4], [0, 0, 12]]
_RETURNS = pd.DataFrame(1e-3 * (_STEPS - _STEPS.mean(axis=0) + [1.0, 1.5, 2.0]), DATES, NAMES)
_PRICES = 50 * (1 + _RETURNS).cumprod()
RETURNS, LATER, PRICES, BAR = _RETURNS[:ROWS], _RETURNS[ROWS:], _PRICES[:ROWS], _PRICES.iloc[ROWS]
SERIES, MEAN, COV, RATES = RETURNS["A"], RETURNS.mean(), RETURNS.cov(), 0.03 + RETURNS["A"].ewm(5).mean()
WEIGHTS, EACH = pd.Series([0.5, 0.3, 0.2], NAMES), pd.Series(1.0, NAMES)
MARKET = (
    (_RETURNS.ewm(5).mean() + np.array([0.03, 0.02, 0]))
    .set_axis(["rate", "spread", "index"], axis=1)
    .assign(index=_PRICES["C"])
)
HOURLY = _RETURNS.set_axis(pd.date_range("2024-01-01", periods=len(DATES), freq="h"))
LEAST, STRATEGY = fp.MinRisk(fp.CVaR(0.9)), fp.Strategy(fp.MinRisk(fp.CVaR(0.9)))
NODES = {
    "parents": np.array([-1, 0, 0, 1, 1, 2, 2]),
    "probabilities": np.array([1.0, 0.4, 0.6, 0.5, 0.5, 0.3, 0.7]),
    "returns": RETURNS[:7].reset_index(drop=True),
}
TREE, RIVAL = fp.ScenarioTree(**NODES), fp.ScenarioTree(**NODES | {"returns": -NODES["returns"]})
LOADINGS = pd.DataFrame({"market": [0.8, 1.0, 1.3], "size": [1.0, -0.5, 0.0]}, NAMES)
FACTOR_RETURNS = _RETURNS @ LOADINGS / 3
FACTORS = {"exposures": LOADINGS, "factor_cov": FACTOR_RETURNS.cov(), "specific_var": RETURNS.var() / 2}
FACTORED = fp.FactorCovariance(**FACTORS)
SOME = {"n_scenarios": 40}
RESTATED = {"mean": MEAN, "volatility": 0.01 * EACH, "correlation": RETURNS.corr()}
TRADING = {"holdings": WEIGHTS, "costs": 0.001 * EACH}
RUN = {"window": ROWS - 6}


def used(thing):
    """A specification put to work, and a fit made to forecast. Anything else is a result already."""
    if isinstance(thing, Model):
        return thing.fit(RETURNS).forecast()
    if isinstance(thing, Fit):
        return thing, thing.forecast()
    if isinstance(thing, RiskMeasure):
        return thing.value(RETURNS, WEIGHTS)
    if isinstance(thing, Objective):
        return fp.optimize(RETURNS, thing)
    if isinstance(thing, Constraint):
        return fp.optimize(RETURNS, LEAST, constraints=thing, holdings=WEIGHTS)
    return thing


@dataclass(frozen=True)
class Call:
    target: object
    arguments: dict = field(default_factory=dict)
    use: object = used
    name: str = ""
    alone: bool = False  # it draws, writes a file, starts processes or changes its object

    def __call__(self, **changes):
        return numbers_in(self.use(self.target(**self.arguments | changes)))

    def parameters(self):
        """Those that it has, and those that it is given."""
        every = inspect.signature(self.target).parameters.values()
        return dict.fromkeys([*(one.name for one in every if one.kind != one.VAR_KEYWORD), *self.arguments])


CALLS = {}


def add(target, use=used, /, *, alone=False, **arguments):
    name = target.__name__
    name += f"-{count}" if (count := sum(call.target is target for call in CALLS.values())) else ""
    CALLS[name] = Call(target, arguments, use, name, alone)


def given_to(function, argument, *before, **others):
    """A use: the thing is that argument of that function."""
    return lambda thing: used(function(*before, **{argument: thing}, **others))


def in_backtest(argument, prices=PRICES, **others):
    return given_to(fp.backtest, argument, prices, **RUN | others)


def in_economy(kind):
    return used(fp.Economy({"A": fp.Equity(), "B": fp.Equity(), "C": kind}, MARKET, **SOME))


def on_tree(argument, **others):
    return given_to(fp.optimize, argument, TREE, **others)


def doubting(argument):
    return lambda one: fp.optimize(
        RETURNS, fp.MaxUtility(fp.Variance()), uncertainty=fp.Uncertainty(**{argument: one}, n_samples=20)
    )


def in_file(reader, table):
    def read(**arguments):
        table.to_csv("table.csv")
        return reader(**arguments)

    read.__name__, read.__wrapped__ = reader.__name__, reader
    return read


def stored(store):
    store.add(PRICES, replace=True)
    return store.read()


@cache
def a_result():
    return fp.backtest(PRICES, STRATEGY, window=100)


# Data and its description
add(fp.load_sample, alone=True)
add(in_file(fp.read_prices, PRICES), alone=True, path="table.csv")
add(in_file(fp.read_returns, RETURNS), alone=True, path="table.csv")
add(fp.Store, stored, alone=True, path="prices.db")
add(fp.to_returns, prices=PRICES)
add(fp.to_prices, returns=RETURNS, start=EACH, base=True)
add(
    fp.to_base_currency,
    prices=PRICES,
    currencies="EUR",
    exchange=PRICES[["A"]].set_axis(["EUR"], axis=1),
    base="USD",
    hedge=WEIGHTS,
    rates=MARKET[["rate", "spread"]].set_axis(["EUR", "USD"], axis=1),
)
for function in (fp.describe, fp.diagnose, fp.autocorrelation, fp.clean_returns):
    add(function, returns=RETURNS)
add(fp.nearest_definite, matrix=COV)
add(fp.diebold_mariano, errors=RETURNS, rival_errors=RETURNS**2)
add(fp.compare_forecasts, returns=RETURNS, models={"a": fp.EWMA(), "b": fp.OAS()}, window=110, expected=MEAN)

# Forecasts and risk
add(
    fp.Moments,
    given_to(fp.optimize, "forecast", objective=fp.MaxRatio()),
    mean=MEAN,
    cov=COV,
    history=RETURNS,
)
add(
    fp.Scenarios,
    given_to(fp.optimize, "forecast", objective=LEAST),
    returns=RETURNS,
    probabilities=pd.Series(1 / ROWS, RETURNS.index),
)
add(fp.WorstCase, given_to(fp.optimize, "forecast", objective=LEAST), forecasts=[RETURNS, LATER])
add(
    fp.ScenarioTree,
    given_to(fp.optimize, "forecast", objective=LEAST, costs=0.001),
    **NODES,
    lengths=np.array([1, 2]),
    cash_flows=np.linspace(0, 0.01, 7),
    interest=np.full(7, 1e-4),
)
for kind in (
    fp.Variance,
    fp.Volatility,
    fp.MAD,
    fp.SemiVariance,
    fp.EVaR,
    fp.WorstLoss,
    fp.CDaR,
    fp.MaxDrawdown,
):
    add(kind)
add(fp.VaR)
for method in ("historical", "normal", "t", "cornish_fisher", "evt"):
    add(fp.CVaR, method=method)
add(fp.fit_tail, returns=RETURNS, weights=WEIGHTS, tail_fraction=0.3)
add(fp.scan_tail, returns=RETURNS, weights=WEIGHTS, thresholds=np.array([0.001, 0.004]))
add(
    fp.backtest_risk,
    returns=SERIES,
    var=0.012 + 0 * SERIES,
    cvar=0.02 + 0 * SERIES,
    confidence=0.9,
    n_simulations=100,
)

# Models
for kind in (fp.Historical, fp.EWMA, fp.MovingAverage, fp.LedoitWolf, fp.OAS, fp.StudentT):
    add(kind)
for kind in (fp.GARCH, fp.EGARCH, fp.CCC, fp.DCC, fp.MCD, fp.Cleaned, fp.Arch):
    add(kind)
add(fp.RealizedCovariance, lambda model: model.fit(HOURLY[:ROWS]).forecast())
add(fp.GJR, dist="t")
add(fp.ARMA, p=1, q=1)
add(fp.FactorModel, factors=1)
add(fp.FactorModel, factors=FACTOR_RETURNS)
add(fp.FactorModel, exposures=LOADINGS)
add(fp.Combined, mean=MEAN, cov=FACTORED)
add(fp.Combined, mean=MEAN, cov=fp.EWMA())
add(fp.BlackLitterman, views={"A": 0.002}, market=WEIGHTS)
for kind in (fp.Vasicek, fp.CIR, fp.CKLS):
    add(kind, lambda model: model.fit(RATES).simulate_paths(4, 5))

# Scenarios
add(fp.MonteCarlo, **SOME, **RESTATED)
for kind in (fp.Bootstrap, fp.FilteredHistorical, fp.Simulated, fp.ExponentialGrowth, fp.MomentMatching):
    add(kind, **SOME)
add(fp.Copula, nu=6, tail_fraction=0.2, **SOME)
add(fp.ClusteredTree, branching=np.array([2, 2]), n_paths=40)
add(fp.MatchedTree, branching=np.array([9]))
add(
    fp.Economy,
    assets={"A": fp.Bond("rate", 5), "B": fp.MoneyMarket("rate"), "C": fp.Equity("index")},
    market=MARKET,
    **SOME,
)
add(fp.Equity, in_economy)
add(fp.RealEstate, in_economy, price="index", rent=0.05)
add(fp.MoneyMarket, in_economy, rate="rate")
add(fp.Bond, in_economy, rate="rate", duration=5)
add(fp.Credit, in_economy, rate="rate", spread="spread", duration=5, equity="A")
for function in (fp.match_moments, fp.match_average_moments):
    add(function, mean=MEAN, cov=COV, skew=0.1 * EACH, kurtosis=4 * EACH, **SOME)
add(fp.project_moments, moments=np.array([0.01, 0.1, -0.5, 4.0]), horizon=4)
add(fp.scenario_quality, scenarios=RETURNS, target=LATER)
add(
    fp.scenario_quality,
    scenarios=fp.Bootstrap().fit(RETURNS),
    objective=LEAST,
    sizes=np.array([20, 30]),
    n_seeds=2,
)

# Optimisation
for objective in (
    *(fp.MinRisk(risk) for risk in (fp.Variance(), fp.MAD(), fp.SemiVariance(), fp.EVaR(), fp.CDaR())),
    *(LEAST, fp.MaxRatio(), fp.MaxUtility(fp.Variance()), fp.MaxReturn(fp.CVaR(), 0.03), fp.RiskBudget()),
    *(fp.RiskBudget(fp.CVaR()), fp.MaxDiversification(), fp.InverseVolatility(), fp.HRP()),
):
    add(fp.optimize, forecast=RETURNS, objective=objective)
add(fp.optimize, forecast=RETURNS, objective=LEAST, solver="cvxopt", **TRADING)
add(fp.optimize, forecast=TREE, objective=LEAST, **TRADING)
add(
    fp.formulate,
    lambda one: (one.solve(), one.route, repr(one)),
    forecast=RETURNS,
    objective=LEAST,
    **TRADING,
)
add(fp.frontier, forecast=RETURNS, risk=fp.CVaR(), points=2, **TRADING)
add(fp.resample, forecast=RETURNS, objective=LEAST, n_samples=4, **TRADING)
add(fp.cross_evaluate, trees=[TREE, RIVAL], objective=LEAST, holdings=WEIGHTS)
add(fp.whole_shares, weights=WEIGHTS, prices=BAR, capital=1e4, lot=EACH)
add(fp.write_mps, alone=True, path="least.mps", forecast=RETURNS, objective=LEAST, **TRADING)
for kind in (fp.MaxRatio, fp.MaxDiversification, fp.EqualWeight, fp.InverseVolatility, fp.HRP):
    add(kind)
add(fp.MinRisk, risk=fp.CVaR())
add(fp.MaxReturn, risk=fp.CVaR(), max_risk=0.03)
add(fp.MaxUtility, risk=fp.Variance())
add(fp.RiskBudget, budgets=WEIGHTS)
add(fp.RiskLevel, given_to(fp.MinRisk, "min_return", fp.CVaR()), level=0.5)
add(fp.BenchmarkReturn, given_to(fp.MinRisk, "min_return", fp.CVaR()), weights=WEIGHTS)
add(fp.Bounds, lower=0.1 * EACH, upper=0.8 * EACH)
add(fp.Budget, total=0.9)
add(fp.Group, assets=["A", "B"], upper=0.7)
add(fp.Overlay, assets=["A"], lower=-0.1, upper=0.1)
add(fp.Linear, coefficients=WEIGHTS, upper=0.35)
add(fp.Exposure, loadings=LOADINGS, lower=-0.1, upper=0.1, benchmark=WEIGHTS)
add(fp.Exposure, loadings=pd.Series([1, 2, 1], NAMES), upper=0.6)
add(fp.Active, risk=fp.Volatility(), benchmark=EACH / 3)
add(
    fp.FactorCovariance,
    lambda cov: fp.optimize(fp.Moments(MEAN, cov), fp.MaxUtility(fp.Variance(), 5), **TRADING),
    **FACTORS,
)
add(
    fp.Costs,
    given_to(fp.optimize, "costs", RETURNS, fp.MaxUtility(fp.Variance(), 5), holdings=WEIGHTS),
    root_impact=0.01 * EACH,
    shorting=1e-4 * EACH,
)
add(fp.RiskFree, rate=1e-4)
add(fp.VolatilityTarget, target=0.005)
add(fp.Leverage, gross=1.5)
add(fp.Turnover, limit=0.1)
add(fp.TradeBounds, lower=-0.1 * EACH, upper=0.1 * EACH)
add(fp.TrackingError, benchmark=WEIGHTS, limit=0.001)
add(fp.RiskCap, risk=fp.MAD(), limit=0.008)
add(fp.Soft, rule=fp.Turnover(0.1), price=0.001)
add(fp.MaxHoldings, count=2)
add(fp.MinPosition, size=0.2 * EACH)
add(fp.Costs, given_to(fp.optimize, "costs", RETURNS, LEAST, holdings=WEIGHTS), buy=0.001 * EACH, sell=0.001)
add(
    fp.Uncertainty, given_to(fp.optimize, "uncertainty", RETURNS, LEAST), mean=fp.Box(level=0.5), n_samples=20
)
add(fp.Box, doubting("mean"), lower=MEAN - 0.001, upper=MEAN + 0.001)
add(fp.Box, doubting("cov"), lower=0.9 * COV, upper=1.1 * COV)
add(fp.Ellipsoid, doubting("mean"), radius=0.1, shape=COV)
add(fp.Crisis, doubting("cov"), window=100)
add(fp.MaxWealth, on_tree("objective"), target=np.array([0.001, 0.002]))
add(fp.MaxExpectedUtility, on_tree("objective"))
add(fp.Amounts, on_tree("constraints", objective=LEAST), rule=fp.Bounds(0, 0.8))
for kind in (fp.FixedMix, fp.FinalTrade, fp.SharedThreshold):
    add(kind, on_tree("constraints", objective=LEAST))

# Backtests
add(fp.backtest, prices=PRICES, strategy=STRATEGY, costs=0.001 * EACH, **RUN)
add(fp.backtest, prices=PRICES, strategy=WEIGHTS, **RUN)
add(fp.backtest, prices=PRICES, strategy=0 * PRICES + WEIGHTS)
add(fp.Live, history=PRICES, strategy=STRATEGY, **RUN)
add(fp.Strategy, in_backtest("strategy"), objective=LEAST, costs=0.001 * EACH)
add(fp.CPPI, in_backtest("strategy"), risky=WEIGHTS)
add(fp.OBPI, in_backtest("strategy"), risky=WEIGHTS, horizon=20, volatility=0.01)
add(fp.VolatilityScaled, in_backtest("strategy"), risky=WEIGHTS, target=0.005)
add(fp.Band, in_backtest("rebalance", strategy=WEIGHTS), width=0.002)
add(fp.Calendar, in_backtest("rebalance", strategy=WEIGHTS), period="week")
add(fp.Gaps, in_backtest("gaps", PRICES.mask(PRICES.iloc[-4] == PRICES), strategy=WEIGHTS))
add(
    fp.Charges,
    in_backtest("costs", strategy=WEIGHTS),
    spread=PRICES / 1e5,
    per_trade=EACH,
    root_impact=0.01,
    volumes=1e3 * PRICES,
    capital=1e5,
    interest=RATES / 252,
)
add(fp.simulate_wealth, paths=RETURNS.to_numpy().reshape(4, -1, ASSETS), strategy=WEIGHTS.to_numpy())
for where in ({"executor": ThreadPoolExecutor(1)}, {"workers": 1}):
    add(fp.sweep, alone=True, prices=PRICES, strategies={"a": STRATEGY}, progress=False, **where, **RUN)
add(fp.compare, results={"a": a_result(), "b": a_result()}, benchmark=PRICES["A"])
add(fp.report, alone=True, results=a_result(), path="report.html")
add(fp.to_sklearn, lambda estimator: estimator.fit(RETURNS).weights_, strategy=STRATEGY)
add(fp.to_skfolio, lambda estimator: estimator.fit(RETURNS).weights_, strategy=STRATEGY)

EXEMPT = {
    "errors and warnings take any message": [
        *("FastportError", "DataError", "InfeasibleError", "UnboundedError", "SolverError"),
        *("DataWarning", "FitWarning"),
    ],
    "only fastport makes results; their methods are reached through the calls that give them": [
        *("Optimum", "TreeOptimum", "Frontier", "BacktestResult", "Sweep", "Formulation", "CvxoptForm"),
        *("Allocation", "Resampled", "RiskInterval", "RiskBacktest", "TailFit", "ScenarioQuality"),
        *("MatchedScenarios", "VolatilityFit", "CorrelationFit", "RateFit"),
    ],
    "base classes are for annotations": [
        *("AssetClass", "Constraint", "Fit", "Minimisable", "Model", "Objective", "RiskMeasure")
    ],
}

# The arguments of each method, by "Class.method" for a class or any of its bases, or else by its name.
HELD = {"returns": RETURNS, "weights": WEIGHTS}
DRAWN = {"horizon": 2}
METHODS = {
    **dict.fromkeys(("value", "contributions", "marginal_sharpe", "plot_contributions"), HELD),
    **{
        name: {}
        for name in ("forecast", "forecast_volatility", "summary", "plot", "correlations", "covariances")
    },
    **{
        name: {}
        for name in ("by_year", "by_asset", "drawdowns", "daily", "moments", "returns", "var", "cvar")
    },
    **{name: {} for name in ("scenarios", "to_frame", "tickers", "read", "solve", "to_cvxopt", "dense")},
    "BacktestResult.by_factor": {"prices": PRICES, "model": FACTORED},
    "CvxoptForm.weights": {"x": np.full(2 * ASSETS + 1 + ROWS, 0.3)},
    "RiskMeasure.plot": HELD,
    "RiskMeasure.rolling": HELD | {"window": 110},
    "bootstrap": HELD | {"n_samples": 10},
    "Model.fit": {"returns": RETURNS},
    "RealizedCovariance.fit": {"returns": HOURLY[:ROWS]},
    "RealizedFit.update": {"returns": HOURLY[ROWS:]},
    "Fit.update": {"returns": LATER},
    "simulate": {"n_scenarios": 10, **DRAWN},
    "simulate_paths": {"n_paths": 4, **DRAWN},
    "restate": RESTATED,
    "GARCH.fix": {
        "returns": RETURNS,
        "params": pd.Series({"mu": 0, "omega": 1e-5, "alpha": 0.1, "beta": 0.8}),
    },
    "GJR.fix": {
        "returns": RETURNS,
        "params": pd.Series({"mu": 0, "omega": 1e-5, "alpha": 0.1, "gamma": 0.05, "beta": 0.8, "nu": 6}),
    },
    "EGARCH.fix": {
        "returns": RETURNS,
        "params": pd.Series({"mu": 0, "omega": -1, "alpha": 0.1, "gamma": 0.05, "beta": 0.9}),
    },
    "ARMA.fix": {"returns": RETURNS, "params": pd.Series({"mu": 0, "ar": 0.1, "ma": 0.1, "omega": 1e-4})},
    "DCC.fix": {"returns": RETURNS, "params": pd.Series({"a": 0.05, "b": 0.9})},
    "MonteCarlo.fix": {"forecast": RETURNS},
    "RateModel.fit": {"rates": RATES},
    "RateModel.fix": {"rates": RATES, "params": pd.Series({"alpha": 0.03, "beta": -1.0, "sigma": 0.02})},
    "CKLS.fix": {
        "rates": RATES,
        "params": pd.Series({"alpha": 0.03, "beta": -1.0, "sigma": 0.1, "gamma": 0.7}),
    },
    "VolatilityFit.__getitem__": {"assets": "A"},
    "Frontier.__getitem__": {"position": 0},
    "Sweep.__getitem__": {"name": "a"},
    "cdf": {"shocks": 100 * RETURNS},
    "quantile": {"probabilities": 0.5 + RETURNS},
    "apply": {"forecast": RETURNS},
    "worst_case": {"forecast": RETURNS, "weights": WEIGHTS},
    "reduce": {"k": 4},
    "replace": {"lengths": np.array([2, 1]), "cash_flows": np.zeros(7), "interest": np.zeros(7)},
    "from_frame": {"frame": TREE.to_frame()},
    "start": {"history": PRICES},
    "Live.update": {"prices": BAR, "time": BAR.name, "held": WEIGHTS},
    "add": {"prices": PRICES, "replace": True},
    "BacktestResult.summary": {"benchmark": PRICES["A"]},
    "BacktestResult.rolling": {"window": 4},
    "report": {"path": "report.html"},
    "save": {"path": "run.fastport"},
    "load": {"path": Path(__file__).parents[1] / "backtesting" / "format_1.fastport"},
    "SklearnOptimizer.fit": {"X": RETURNS},
    **{name: {"X": RETURNS} for name in ("fit", "predict", "score")},
}
ALONE = ("plot", "plot_contributions", "report", "save")


def afresh(make, method):
    """The method of a new object at each call."""
    call = lambda **arguments: getattr(make(), method)(**arguments)  # noqa: E731
    call.__signature__ = inspect.signature(getattr(make(), method))
    return call


def family(call, above=()):
    """The call, the methods of what it gives, theirs, and so on.

    A public class is left to its own call, and a function's result to its first.
    """
    yield call
    repeated = not above and inspect.isfunction(call.target) and "-" in call.name
    if repeated or call.name.rpartition(".")[2] in (*ALONE, "load_sample"):
        return
    make = partial(call.target, **call.arguments)
    thing = make()
    kind = type(thing)
    if not is_ours(thing) or kind in above or (above and kind.__name__ in CALLS):
        return
    if hasattr(thing, "get_params"):
        thing.fit(RETURNS)
    for method in methods_of(thing):
        keys = [*(f"{base.__name__}.{method}" for base in kind.__mro__), method]
        arguments = next((METHODS[key] for key in keys if key in METHODS), None)
        assert arguments is not None, f"Give the arguments of {kind.__name__}.{method} in METHODS."
        target = afresh(make, method) if kind is fp.Live else getattr(thing, method)
        alone = call.alone or method in ALONE or hasattr(thing, "get_params")
        yield from family(Call(target, arguments, used, f"{call.name}.{method}", alone), (*above, kind))
