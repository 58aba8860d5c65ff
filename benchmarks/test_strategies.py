"""The other objectives and rules: re-solved every day on the stocks, solved once, and on 500 assets."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting

import fastport as fp
from benchmarks import peers
from benchmarks.test_rolling import WINDOW, least_variance
from benchmarks.test_single import simulated

EVERY, COST, TURNOVER = 400, 0.0002, 0.02
GROUPS = [(["XOM", "CVX"], 0.05, 0.3), (["JNJ", "MRK", "PFE", "LLY"], 0.0, 0.3)]
CVAR = fp.MinRisk(fp.CVaR())
DAILY = {
    "MAD": fp.Strategy(fp.MinRisk(fp.MAD())),
    "CVaR with costs": fp.Strategy(CVAR, costs=COST),
    "CVaR with groups": fp.Strategy(CVAR, constraints=[fp.Group(*group) for group in GROUPS]),
    "CVaR with a floor": fp.Strategy(fp.MinRisk(fp.CVaR(), fp.BenchmarkReturn(0.05))),
    "CVaR with a turnover limit": fp.Strategy(CVAR, constraints=fp.Turnover(TURNOVER)),
}


def textbook(job, past, held):
    """The least value by HiGHS, in the weights, the sizes of the trades, a threshold and the excesses."""
    rows, (m, n), mad = 100 * past.to_numpy(), past.shape, job == "MAD"
    eye, zero = np.eye(n), np.zeros(n)
    limits = [(np.hstack([eye, -eye]), held), (np.hstack([-eye, -eye]), -held)]
    if "groups" in job:
        for names, low, high in GROUPS:
            limits.append((np.outer([-1, 1], np.append(past.columns.isin(names), zero)), [-low, high]))
    if "floor" in job:
        limits.append((np.append(-rows.mean(axis=0), zero)[None], [-rows.mean()]))
    if "turnover" in job:
        limits.append((np.append(zero, zero + 1)[None], [TURNOVER]))
    losses = np.hstack([rows.mean(axis=0) * mad - rows, np.zeros((m, n))])
    matrix = [[losses, -np.ones((m, 1)), -sparse.eye(m)], [np.vstack([a for a, _ in limits]), None, None]]
    return (
        0.01
        * linprog(
            np.concatenate(
                [zero, zero + 100 * COST * ("costs" in job), [1], np.full(m, (2 if mad else 20) / m)]
            ),
            sparse.bmat(matrix),
            np.concatenate([np.zeros(m), *(b for _, b in limits)]),
            [np.pad(zero + 1, (0, n + 1 + m))],
            [1],
            [(0, None)] * 2 * n + [(0, 0) if mad else (None, None)] + [(0, None)] * m,
        ).fun
    )


def skfolio_day(job, past, held):
    import cvxpy

    equations = [f"{' + '.join(names)} >= {low}" for names, low, _ in GROUPS]
    equations += [f"{' + '.join(names)} <= {high}" for names, _, high in GROUPS]
    options = {
        "MAD": {"risk_measure": RiskMeasure.MEAN_ABSOLUTE_DEVIATION},
        "CVaR with costs": {"transaction_costs": COST, "previous_weights": held},
        "CVaR with groups": {"linear_constraints": equations},
        "CVaR with a floor": {"min_return": past.to_numpy().mean()},
        # Its max_turnover limits each trade, not their sum.
        "CVaR with a turnover limit": {"add_constraints": lambda w: cvxpy.norm1(w - held) <= TURNOVER},
    }[job]
    return MeanRisk(**{"risk_measure": RiskMeasure.CVAR, **options}).fit(past).weights_


@cache
def sampled_days(job):
    """Every 400th day's window, the holdings that had drifted into it, and its least value."""
    prices = fp.load_sample("stocks")
    returns, result = fp.to_returns(prices), fp.backtest(prices, DAILY[job], window=WINDOW, costs=COST)
    assert set(result.solvers) == {"simplex"}
    days = []
    for day in range(1, len(result.weights), EVERY):
        past = returns[day : day + WINDOW]
        grown = result.weights.iloc[day - 1].to_numpy() * (1 + past.iloc[-1].to_numpy())
        days.append((past, grown / grown.sum(), textbook(job, past, grown / grown.sum())))
    return days


@pytest.mark.parametrize("contender", ["fastport", "skfolio"])
@pytest.mark.parametrize("job", DAILY)
def test_daily(race, prices, job, contender):
    days, strategy = sampled_days(job), DAILY[job]

    def error(answers):
        def value(past, held, weights):
            cost = COST * np.abs(weights - held).sum() * ("costs" in job)
            return strategy.objective.risk.value(past, weights) + cost

        return max(abs(value(x, h, w) / least - 1) for (x, h, least), w in zip(days, answers, strict=True))

    def ours():
        return fp.backtest(prices, strategy, window=WINDOW, costs=COST).weights.to_numpy()[1::EVERY]

    def theirs():
        return [skfolio_day(job, past, held) for past, held, _ in days]

    title = f"Daily {job}, per day"
    if contender == "fastport":
        race(title, contender, ours, error, 1e-8, rounds=1, per=len(prices) - WINDOW)
    else:
        race(title, contender, theirs, error, 1e-4, rounds=1, per=len(days))


def mean_risk(function, measure, **options):
    return MeanRisk(ObjectiveFunction[function], RiskMeasure[measure], **options)


ONCE = {
    "greatest Sharpe ratio": (fp.MaxRatio(), mean_risk("MAXIMIZE_RATIO", "VARIANCE")),
    "greatest return under a CVaR": (
        fp.MaxReturn(fp.CVaR(), 0.03),
        mean_risk("MAXIMIZE_RETURN", "CVAR", max_cvar=0.03),
    ),
    "least semi-variance": (fp.MinRisk(fp.SemiVariance()), mean_risk("MINIMIZE_RISK", "SEMI_VARIANCE")),
    "least CDaR": (fp.MinRisk(fp.CDaR()), mean_risk("MINIMIZE_RISK", "CDAR")),
    "least EVaR": (fp.MinRisk(fp.EVaR()), mean_risk("MINIMIZE_RISK", "EVAR")),
    "CVaR parity": (fp.RiskBudget(fp.CVaR()), RiskBudgeting(RiskMeasure.CVAR)),
}


@pytest.mark.parametrize("contender", ["fastport", "skfolio"])
@pytest.mark.parametrize("job", ONCE)
def test_once(race, prices, job, contender):
    """The error is how far a contender's objective falls short of the better of the two."""
    (objective, peer), returns = ONCE[job], fp.to_returns(prices)[-WINDOW:].copy()
    runs = {
        "fastport": lambda: fp.optimize(returns, objective).weights.to_numpy(),
        "skfolio": lambda: peer.fit(returns).weights_,
    }

    def loss(weights):
        mean, risk = returns.mean() @ weights, objective.risk.value(returns, weights)
        if isinstance(objective, fp.RiskBudget):
            return risk / np.exp(np.log(weights).mean())
        return {fp.MaxRatio: -mean / risk, fp.MaxReturn: -mean, fp.MinRisk: risk}[type(objective)]

    best = min(loss(run()) for run in runs.values())
    tolerance, rounds = (1e-7, 9) if contender == "fastport" else (1e-3, 3)
    title = f"One {job}, 1,000 x 20"
    race(title, contender, runs[contender], lambda w: abs(loss(w) / best - 1), tolerance, rounds=rounds)


@cache
def wide(kind):
    returns = simulated(2500, 500)
    if kind == "independent":
        returns = returns.apply(np.random.default_rng(0).permutation)
    cov = np.ascontiguousarray(returns.cov())
    best = least_variance(returns)
    return cov, best


def ours_on(cov, objective, contender):
    """Building `Moments` checks that the matrix is semidefinite, which no peer does."""
    moments = fp.Moments(np.zeros(500), cov)
    if contender == "fastport":
        return lambda: fp.optimize(moments, objective).weights
    return lambda: fp.optimize(fp.Moments(np.zeros(500), cov), objective).weights


@pytest.mark.parametrize("contender", ["fastport", "fastport with Moments", "DAQP"])
@pytest.mark.parametrize("kind", ["factor", "independent"])
def test_minimum_variance_of_500(race, kind, contender):
    cov, best = wide(kind)
    ours = contender != "DAQP"
    run = ours_on(cov, fp.MinRisk(fp.Variance()), contender) if ours else lambda: peers.daqp_variance(cov)
    job = f"Minimum variance, 500 {kind} assets"
    race(job, contender, run, lambda w: abs(w @ cov @ w / (best @ cov @ best) - 1), 1e-9, rounds=5)


@pytest.mark.filterwarnings("ignore:not able to import quadprog")
@pytest.mark.parametrize("contender", ["fastport", "fastport with Moments", "riskparityportfolio"])
def test_risk_parity_of_500(race, contender):
    cov, _ = wide("factor")
    ours = contender.startswith("fastport")
    run = ours_on(cov, fp.RiskBudget(), contender) if ours else lambda: peers.vanilla_parity(cov)

    def miss(weights):
        return np.abs(weights * (cov @ weights) / (weights @ cov @ weights) - 1 / 500).max()

    race("Risk parity, 500 assets", contender, run, miss, 1e-8, rounds=100)
