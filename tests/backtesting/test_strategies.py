"""Rolling optimisation: warm answers are cold ones, and no decision sees the future."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from tests.support.problems import KINDS, Problem, highs_cvar, make_problem

RISKS = [fp.CVaR(0.95), fp.Variance()]


@pytest.mark.parametrize("risk", RISKS, ids=repr)
@pytest.mark.parametrize("constrained", [False, True])
def test_warm_optima_equal_cold_ones_over_the_whole_run(cpu_path, stocks, risk, constrained):
    objective = fp.MinRisk(risk, 2e-4 if constrained else None)
    constraints = [fp.Bounds(-0.05, 0.2), fp.Group(["XOM", "CVX"], 0.05, 0.3)] if constrained else []
    result = fp.backtest(stocks, fp.Strategy(objective, constraints=constraints), window=1000)
    assert result.solvers in ({"simplex": 7313}, {"active_set": 7313})
    assert result.gap < 1e-9
    returns = fp.to_returns(stocks)
    for date, weights in result.weights[::37].iterrows():
        past = returns.loc[:date][-1000:]
        cold = fp.optimize(past, objective, constraints=constraints)
        assert risk.value(past, weights) == pytest.approx(cold.risk, rel=1e-10)


def test_warm_optima_equal_highs(stocks):
    weights = fp.backtest(stocks, fp.Strategy(fp.MinRisk(fp.CVaR())), window=1000).weights
    for date in weights.index[::600]:
        past = fp.to_returns(stocks).loc[:date][-1000:]
        least = highs_cvar(Problem(100 * past.to_numpy(), 0.95, np.zeros(20), np.ones(20))) / 100
        assert fp.CVaR().value(past, weights.loc[date]) == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("risk", RISKS, ids=repr)
def test_warm_starts_survive_ties_and_singular_windows(kind, risk):
    for seed, rebalance in enumerate([1, 1, 3, 40]):
        problem = make_problem(kind, seed)
        rows = np.random.default_rng(seed).integers(0, len(problem.returns), 150)
        prices = fp.to_prices(problem.returns[rows] / 1000)
        constraints = [fp.Bounds(problem.lower, problem.upper), fp.Budget(problem.budget)]
        constraints += [fp.Group(*group) for group in problem.groups]
        result = fp.backtest(
            prices, fp.Strategy(fp.MinRisk(risk), constraints=constraints), window=30, rebalance=rebalance
        )
        assert "cvxopt" not in result.solvers
        for number, weights in list(enumerate(result.weights))[::7]:
            past = 1000 * fp.to_returns(prices)[number * rebalance :][:30]
            cold = fp.optimize(past, fp.MinRisk(risk), constraints=constraints)
            assert risk.value(past, weights) == pytest.approx(cold.risk, abs=1e-9)


class ReversedMoments:
    """A user's model, which happens to give its assets in another order."""

    def fit(self, returns):
        self.past = returns.iloc[:, ::-1]
        return self

    def forecast(self, horizon):
        return fp.Moments(horizon * self.past.mean(), horizon * self.past.cov())


class ReversedGrowing(ReversedMoments):
    """Weighted scenarios, whose number changes from bar to bar."""

    def forecast(self, horizon):
        copies = 1 + self.past.index[-1].day % 3
        return fp.Scenarios(pd.concat([self.past] * copies), np.full(40 * copies, 1 / (40 * copies)))


def momentum(past, held):
    return 0.5 * held + 0.5 * (past.sum() == past.sum().max())


STRATEGIES = {
    "cvar": fp.Strategy(fp.MinRisk(fp.CVaR(0.9))),
    "variance": fp.Strategy(fp.MinRisk(fp.Variance(), -0.01)),
    "cvxopt": fp.Strategy(fp.MinRisk(fp.Variance()), solver="cvxopt"),
    "horizon": fp.Strategy(fp.MinRisk(fp.CVaR(0.9)), horizon=5),
    "function": momentum,
    "costs": fp.Strategy(fp.MinRisk(fp.MAD(), fp.RiskLevel(0.3)), constraints=fp.Turnover(0.2), costs=1e-4),
    "target": fp.Strategy(fp.RiskBudget(), constraints=fp.VolatilityTarget(0.005, 2)),
    "robust": fp.Strategy(fp.MaxUtility(fp.Variance(), 9), uncertainty=fp.Uncertainty(cov=fp.Crisis(38))),
}


@pytest.mark.parametrize("name", STRATEGIES)
@pytest.mark.parametrize("lag", [0, 2])
def test_later_prices_move_no_earlier_decision(prices, name, lag):
    date, changed = prices.index[80], prices.copy()
    changed.iloc[81:] *= np.exp(np.random.default_rng(1).normal(0.05, 0.05, (39, 4)).cumsum(axis=0))
    before, after = (
        fp.backtest(p, STRATEGIES[name], window=40, costs=0.001, lag=lag) for p in (prices, changed)
    )
    for field in ("weights", "trades", "wealth"):
        np.testing.assert_array_equal(getattr(before, field).loc[:date], getattr(after, field).loc[:date])
    assert not np.allclose(before.weights, after.weights)


@pytest.mark.parametrize(
    ("model", "risk"), [(ReversedMoments(), fp.Variance()), (ReversedGrowing(), fp.CVaR(0.9))]
)
def test_a_users_model_is_matched_by_label(prices, model, risk):
    theirs, ours = (
        fp.backtest(prices, fp.Strategy(fp.MinRisk(risk), model=m), window=40) for m in (model, None)
    )
    pd.testing.assert_frame_equal(theirs.weights, ours.weights, atol=1e-10)


def test_a_horizon_compounds_the_window(prices):
    weights = fp.backtest(prices, STRATEGIES["horizon"], window=40).weights
    expected = fp.optimize(prices[-41:].pct_change(5), fp.MinRisk(fp.CVaR(0.9))).weights
    np.testing.assert_allclose(weights.iloc[-1], expected, atol=1e-12)


def test_an_error_gives_the_date_of_its_decision(prices, returns):
    reach = returns.rolling(40).mean().max(axis=1).dropna()
    floor = reach.iloc[0] - 1e-6
    with pytest.raises(
        fp.InfeasibleError, match=f"decision at {(reach < floor).idxmax().date()}: min_return"
    ):
        fp.backtest(prices, fp.Strategy(fp.MinRisk(fp.CVaR(), floor)), window=40)
    with pytest.raises(ZeroDivisionError, match="decision at 2024-01-03"):
        fp.backtest(prices, lambda past, held: 1 / 0, window=2)


def peak_bytes(run):
    run()  # imports and caches
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("risk", RISKS, ids=repr)
@pytest.mark.parametrize("window", [1000, 8000])
def test_memory_stays_within_three_inputs_and_the_output(stocks, risk, window):
    result, peak = peak_bytes(lambda: fp.backtest(stocks, fp.Strategy(fp.MinRisk(risk)), window=window))
    parts = [result.weights, result.trades, result.wealth, result.gross_wealth, result.costs, result.holdings]
    assert peak <= 8 * (3 * stocks.size + sum(part.size for part in parts))
    returns = fp.to_returns(stocks)
    assert peak_bytes(lambda: risk.rolling(returns, window=window))[1] <= 8 * 4 * returns.size
    for solver in ("auto", "cvxopt"):
        assert (
            peak_bytes(lambda s=solver: fp.optimize(returns, fp.MinRisk(risk), solver=s))[1]
            <= 8 * 3 * returns.size
        )


def test_100_000_scenarios_of_100_assets_solve_within_three_inputs():
    returns = 0.01 * np.random.default_rng(0).standard_normal((100_000, 100)) * np.linspace(1, 30, 100)
    returns[:, 1:] += returns[:, :1]
    for risk, costs in [(fp.CVaR(), None), (fp.CVaR(), 1e-4), (fp.MAD(), None)]:
        best, peak = peak_bytes(lambda r=risk, c=costs: fp.optimize(returns, fp.MinRisk(r), costs=c))
        assert (best.solver, peak <= 2 * returns.nbytes) == ("simplex", True)  # beside the input itself
