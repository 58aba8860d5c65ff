"""Awkward problems on small trees, against HiGHS or Clarabel on the textbook's program."""

import warnings

import cvxpy as cp
import numpy as np

import fastport as fp
from tests.support.trees import assert_conserved, random_problem, solved, textbook_optimum
from tests.trust.awkward import KINDS

SLACK = 1e-8  # of a limit: the solver's 1e-9 at each node of a path, and what tidying the weights moves


def _bent(kind: str, tree: fp.ScenarioTree, generator: np.random.Generator) -> fp.ScenarioTree:
    parents, odds, returns = np.array(tree.parents), np.array(tree.probabilities), np.array(tree.returns)
    count, n = returns.shape
    if kind == "degenerate":  # even odds, so that a tail ends at a leaf; twin assets, and a riskless one
        odds[1:] = 1 / np.bincount(parents[1:])[parents[1:]]
        returns[:, 0], returns[:, -1] = returns[:, 1], generator.choice([0, 0.01])
    elif kind == "tied":
        returns = returns[generator.integers(count, size=3)][generator.integers(3, size=count)]
    elif kind == "ticks":
        returns = 0.05 * np.round(returns / 0.05)
    elif kind == "zeros":
        returns *= generator.random((count, n)) < 0.15
    elif kind == "collinear":
        noise = generator.choice([0, 1e-12, 1e-9, 1e-6]) * generator.normal(size=(count, n))
        returns = returns[:, :2] @ generator.dirichlet([1, 1], n).T + noise
    elif kind == "scaled":
        returns = np.maximum(returns * 10 ** generator.uniform(-4, 0.5, n), -0.9)
        odds[1:] *= 10 ** generator.uniform(-4, 0, count - 1)
        odds[1:] /= np.bincount(parents[1:], odds[1:])[parents[1:]]
    return fp.ScenarioTree(parents, odds, returns, cash_flows=tree.cash_flows, interest=tree.interest)


def _at_an_edge(problem: tuple, margin: float, generator: np.random.Generator) -> tuple:
    """A floor, a cap or a bound that is `margin` within reach."""
    trees, objective, rules, holdings, *rest = problem
    rules = [rule for rule in rules if not isinstance(rule, fp.RiskCap)]
    risk, edge = (fp.CVaR(0.8), fp.WorstLoss())[generator.integers(2)], generator.integers(3)
    if edge == 0:
        rules = [fp.Amounts(fp.Bounds(upper=0.7)), fp.Amounts(fp.TradeBounds(-0.2, 1))]
        holdings = np.append(0.9 - margin, np.full(len(holdings) - 1, 0.1 / len(holdings)))
        return trees, fp.MinRisk(risk), rules, holdings, *rest
    end = textbook_optimum(
        trees, fp.MaxReturn(risk) if edge == 1 else fp.MinRisk(risk), rules, holdings, *rest
    )
    if end is not None:
        objective = fp.MinRisk(risk, end - margin) if edge == 1 else fp.MaxReturn(risk, end + margin)
    return trees, objective, rules, holdings, *rest


def problem_of(kind: str, seed: int) -> tuple:
    """One in four has enough assets for the last stage to be factored by its diagonal."""
    generator = np.random.default_rng([seed, KINDS.index(kind)])
    trees, *rest = random_problem([seed, KINDS.index(kind), 1], None if seed % 4 else 9 + seed % 7)
    problem = ([_bent(kind, tree, generator) for tree in trees], *rest)
    if not kind.startswith("barely"):
        return problem
    margin = 10 ** generator.uniform(-6.5, -4)
    return _at_an_edge(problem, margin if kind == "barely feasible" else -margin, generator)


def _assert_within(best: fp.TreeOptimum, trees: list, objective: object, rules: list, budget: tuple) -> None:
    nodes, n = best.nodes, len(best.weights)
    trading = (nodes["stage"] < nodes["stage"].max()).to_numpy() | (fp.FinalTrade() in rules)
    held, trades = best.holdings[trading], best.trades[trading]
    after, before = (nodes[name].to_numpy()[trading, None] for name in ("wealth", "wealth_before"))
    limits = [(held.sum(axis=1, keepdims=True), *budget, after)]
    if not any(isinstance(rule, fp.Bounds) for rule in rules):
        limits.append((held, 0, n, 1))
    for rule in rules:
        rule, opening, closing = (rule.rule, 1, 1) if isinstance(rule, fp.Amounts) else (rule, before, after)
        if isinstance(rule, fp.Bounds):
            limits.append((held, rule.lower or 0, rule.upper, closing))
        elif isinstance(rule, fp.Group):
            limits.append(
                (held[:, list(rule.assets)].sum(axis=1, keepdims=True), rule.lower, rule.upper, closing)
            )
        elif isinstance(rule, fp.TradeBounds):
            limits.append((trades, rule.lower, rule.upper, opening))
        elif isinstance(rule, fp.Turnover):
            limits.append((np.abs(trades).sum(axis=1, keepdims=True), 0, rule.limit, opening))
        elif isinstance(rule, fp.Leverage):
            limits.append((np.abs(held).sum(axis=1, keepdims=True), 0, rule.gross, closing))
    caps = [(rule.risk, rule.limit) for rule in rules if isinstance(rule, fp.RiskCap)]
    caps += [] if getattr(objective, "max_risk", None) is None else [(objective.risk, objective.max_risk)]
    for _, ends in best.final_wealth.groupby("tree") if len(trees) > 1 else [(0, best.final_wealth)]:
        gains, odds = ends[["wealth"]].to_numpy() - 1, ends["probability"].to_numpy()
        limits += [(risk.value(fp.Scenarios(gains, odds), [1]), -np.inf, most, 1) for risk, most in caps]
        if getattr(objective, "min_return", None) is not None:
            limits.append((odds @ gains, objective.min_return, np.inf, 1))
    for number, (values, lower, upper, wealth) in enumerate(limits):
        breach = max(np.max(lower * wealth - values), np.max(values - upper * wealth))
        assert breach <= SLACK, f"limit {number} is broken by {breach:.3g}"


def trial(kind: str, seed: int) -> str:
    """What answered. Raises AssertionError if the answer is wrong."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="cvxpy")
        trees, objective, rules, holdings, buy, sell, budget = problem = problem_of(kind, seed)
        try:
            expected = textbook_optimum(*problem)
        except cp.SolverError:
            expected = np.nan  # only the limits can be checked
    try:
        best = solved(*problem)
    except fp.InfeasibleError:
        assert expected is None or np.isnan(expected), (
            f"said to be infeasible, but {expected} is within reach"
        )
        return "infeasible" if expected is None else "unchecked"
    except fp.SolverError:
        return "refused"
    assert_conserved(best, trees, holdings, buy, sell)
    _assert_within(best, trees, objective, rules, budget)
    assert expected is not None, "solved, but it is infeasible"
    if np.isnan(expected):
        return "unchecked"
    # A measure of spread that would burn today's wealth is solved by rounds, and claims no optimum.
    if best.gap is not None:
        # A volatility is solved by its square.
        power = 2 if isinstance(objective, fp.MinRisk) and isinstance(objective.risk, fp.Volatility) else 1
        short = (best.objective**power - expected**power) * (1 if isinstance(objective, fp.MinRisk) else -1)
        # The policy keeps every limit, so it may beat a peer that stopped early, as Clarabel does on curves.
        assert -1e-5 <= short / max(1, abs(expected)) <= 1e-7, f"{best.objective} against {expected}"
    return best.solver
