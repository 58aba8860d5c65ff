"""One seeded problem for each compiled solver of one period. A wrong answer is an AssertionError.

Each trial gives what answered: a solver's name, "infeasible", or "refused" for a `SolverError`. It is
"unchecked" if the peer had no feasible answer to compare with.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import fastport as fp
from tests.trust.awkward import KINDS, awkward_problem, awkward_returns
from tests.trust.oracles import clarabel_weights, highs_weights, linear_risk, violation

# Of the risk of the positions, taken one by one. So a calm portfolio among wild assets must be as exact.
RELATIVE = 1e-6
# Of the assets' mean risk, by solver: the floor for a portfolio that has none.
ABSOLUTE = {"simplex": 1e-9, "active_set": 1e-12, "newton": 1e-12, "cvxopt": 1e-7}


def _measure(name, problem):
    return {"MAD": fp.MAD(), "worst loss": fp.WorstLoss(), "variance": fp.Variance()}.get(name) or fp.CVaR(
        problem.confidence
    )


def _judged(kind, problem, solve, value, oracle, degree):
    """`solve` gives weights and a solver's name. The weights' `value` may not exceed the `oracle`'s."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            weights, solver = solve()
    except fp.InfeasibleError:
        assert kind == "barely infeasible", "feasible rules were called infeasible"
        return "infeasible"
    except fp.SolverError:
        return "refused"
    assert violation(problem, weights) <= 1.001e-9, (
        f"{solver} broke a rule by {violation(problem, weights):.1e}"
    )
    other = oracle()
    if other is None or violation(problem, other) > 1e-10:
        return "unchecked"
    sizes = np.sqrt(problem.masses @ problem.returns**2)
    slack = RELATIVE * max(sizes @ np.abs(weights), sizes @ np.abs(other)) ** degree
    slack += ABSOLUTE[solver] * (sizes**degree).mean()
    assert value(weights) <= value(other) + slack, f"{solver} has {value(weights):.9g} for {value(other):.9g}"
    return solver


def _once(problem, objective, extra=(), **options):
    forecast = fp.Scenarios(problem.returns, problem.probabilities)
    best = fp.optimize(forecast, objective, constraints=[*problem.rules(), *extra], **options)
    return best.weights, best.solver


def _least(name, kind, problem, solve):
    if name == "variance":
        return _judged(
            kind, problem, solve, lambda w: w @ problem.cov @ w, lambda: clarabel_weights(problem), 2
        )
    value, oracle = partial(linear_risk, problem, name), partial(highs_weights, problem, name)
    return _judged(kind, problem, solve, value, oracle, 1)


def least(name, kind, rng):
    problem = awkward_problem(kind, rng)
    return _least(
        name, kind, problem, partial(_once, problem, fp.MinRisk(_measure(name, problem), problem.floor))
    )


def rolling(name, kind, rng):
    """The last decision of a backtest, which starts from the answers before it."""
    problem = awkward_problem(kind, rng, moving=True)
    prices = np.cumprod(1.0 + np.r_[0.0 * problem.returns[:1], problem.returns], axis=0)
    window = len(problem.returns) - rng.integers(1, min(len(problem.returns) // 2, 40))
    problem = replace(problem, returns=(prices[1:] / prices[:-1] - 1.0)[-window:])

    def solve():
        strategy = fp.Strategy(fp.MinRisk(_measure(name, problem)), constraints=problem.rules())
        result = fp.backtest(prices, strategy, window=window, periods_per_year=252)
        return result.weights[-1], "cvxopt" if "cvxopt" in result.solvers else max(result.solvers)

    return _least(name, kind, problem, solve)


def net_cvar(kind, rng):
    """With costs, and a turnover that just reaches, or goes beyond, the portfolio of least MAD."""
    problem = awkward_problem(kind, rng, moving=True)
    n = len(problem.lower)
    held = rng.multinomial(10, np.full(n, 1 / n)) / 10
    rate = rng.choice([0.0, 0.01, 0.3]) * np.abs(problem.returns).mean()
    reachable = highs_weights(problem, "MAD") if rng.random() < 0.5 else None
    turnover = np.inf if reachable is None else np.abs(reachable - held).sum() + rng.choice([1e-8, 0.1])

    def solve():
        extra = [] if reachable is None else [fp.Turnover(turnover)]
        weights, solver = _once(
            problem, fp.MinRisk(fp.CVaR(problem.confidence)), extra, holdings=held, costs=rate
        )
        assert np.abs(weights - held).sum() <= turnover + 2e-9 * n, f"{solver} traded too much"
        return weights, solver

    def value(weights):
        return linear_risk(problem, "CVaR", weights) + rate * np.abs(weights - held).sum()

    return _judged(
        kind, problem, solve, value, partial(highs_weights, problem, "CVaR", held, rate, turnover), 1
    )


def utility(kind, rng):
    problem = awkward_problem(kind, rng, moving=True)
    aversion = 10 ** rng.uniform(-2, 1) / (np.abs(problem.returns).mean() or 1.0)
    solve = partial(_once, problem, fp.MaxUtility(fp.Variance(), aversion))

    def value(weights):
        return aversion * weights @ problem.cov @ weights - problem.masses @ problem.returns @ weights

    return _judged(kind, problem, solve, value, partial(clarabel_weights, problem, aversion), 1)


def parity(kind, rng):
    """Its definition is its check. Each asset gets a risk of its own, so that there is an answer."""
    n = int(rng.integers(2, 50))
    cov = np.cov(awkward_returns(kind, rng, int(rng.choice([10, 60, 250])), n).T)
    cov += np.diag(10 ** rng.uniform(-4, 0) * np.where(cov.diagonal() > 1e-30, cov.diagonal(), 1e-4))
    budgets = rng.dirichlet(np.full(n, rng.choice([1.0, 100.0])))
    try:
        best = fp.optimize(fp.Moments(np.zeros(n), cov), fp.RiskBudget(budgets=budgets))
    except fp.SolverError:
        return "refused"
    parts = best.weights * (cov @ best.weights)
    assert best.weights.min() > 0.0
    assert abs(best.weights.sum() - 1.0) < 1e-9
    miss = np.abs(parts / parts.sum() - budgets).max()
    assert miss < 1e-6, f"{best.solver} misses a budget by {miss:.1e}"
    return best.solver


def _seeded(family, kind, seed):
    return family(kind, np.random.default_rng([KINDS.index(kind), seed]))


FAMILIES = {
    name: partial(_seeded, family)
    for name, family in {
        **{name: partial(least, name) for name in ("CVaR", "MAD", "worst loss", "variance")},
        "CVaR with costs": net_cvar,
        "utility": utility,
        "rolling CVaR": partial(rolling, "CVaR"),
        "rolling variance": partial(rolling, "variance"),
        "risk parity": parity,
    }.items()
}
