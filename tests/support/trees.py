"""Random trees, and the textbook program on them: a variable for each purchase, sale and holding."""

import json
from contextlib import nullcontext, suppress

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

import fastport as fp
from fastport.optimization.optimum import prepared
from fastport.optimization.settings import Settings

CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
HIGHS = {"solver": "HIGHS", "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def random_tree(branching, n_assets, seed=0, *, ragged=False, size=0.05, **more):
    """With `ragged`, nodes have from 1 to that many children, and come in any order."""
    generator, parents, probabilities, level = np.random.default_rng(seed), [-1], [1.0], [0]
    for most in branching:
        first = len(parents)
        for node in level:
            count = generator.integers(1, most + 1) if ragged else most
            parents += [node] * count
            probabilities += list(generator.dirichlet(np.full(count, 3.0)))
        level = range(first, len(parents))
    count = len(parents)
    shocks = generator.normal(size=(count, n_assets)) + generator.normal(size=(count, 1))
    returns = size * (0.2 + shocks * 0.7) * np.linspace(0.3, 1.5, n_assets)
    order = np.append(0, 1 + generator.permutation(count - 1)) if ragged else np.arange(count)
    parents = np.append(-1, np.argsort(order)[np.array(parents)[order][1:]])
    return fp.ScenarioTree(parents, np.array(probabilities)[order], returns[order], **more)


def thesis_tree(reference, name):
    """Table C.2 of Tuovila (2016), and the file's inputs and cases."""
    oracle = json.loads((reference / "theses" / f"{name}.json").read_text())
    inputs = oracle["inputs"]
    frame = pd.DataFrame(inputs["nodes"], columns=["node", "parent", "probability", *inputs["assets"]])
    frame = frame.set_index("node")
    frame["probability"] /= frame.groupby("parent")["probability"].transform("sum")
    frame[inputs["assets"]] = np.expm1(frame[inputs["assets"]])
    return fp.ScenarioTree.from_frame(frame), inputs, oracle["cases"]


def masses_of(tree):
    parents, given = np.asarray(tree.parents), np.asarray(tree.probabilities)
    masses, above = given.copy(), parents.copy()
    while (above > 0).any():
        masses[above > 0] *= given[above[above > 0]]
        above[above > 0] = parents[above[above > 0]]
    return masses


class Textbook:
    """One tree. `before` and `after` are each node's wealth, and `held` its holdings, in CVXPY."""

    def __init__(self, tree, holdings, buy, sell, rules, final_trade=False, budget=(1, 1), impact=None):
        parents, returns, stages = (np.asarray(part) for part in (tree.parents, tree.returns, tree.stages))
        (count, n), self.masses, self.leaves = returns.shape, masses_of(tree), stages == stages.max()
        self.held, cash = cp.Variable((count, n)), cp.Variable(count)
        bought, sold = cp.Variable((count, n), nonneg=True), cp.Variable((count, n), nonneg=True)
        pick = sparse.csr_array((np.ones(count - 1), (np.arange(1, count), parents[1:])), (count, count))
        root = np.arange(count) == 0
        drifted = cp.multiply(pick @ self.held, 1 + returns) + np.outer(root, holdings)
        purse = cp.multiply(pick @ cash, 1 + np.asarray(tree.interest)) + np.asarray(tree.cash_flows)
        purse = purse + root * (1 - np.sum(holdings))
        self.costs = bought @ (buy * np.ones(n)) + sold @ (sell * np.ones(n))
        impacts = cp.multiply(cp.Variable(count), ~self.leaves | final_trade)
        self.costs = self.costs if impact is None else self.costs + impacts
        self.before, self.after = cp.sum(drifted, axis=1) + purse, cp.sum(self.held, axis=1) + cash
        self.constraints = [self.held == drifted + bought - sold, self.after == self.before - self.costs]
        if impact is not None:
            self.constraints.append(cp.square(bought - sold) @ (impact * np.ones(n)) <= impacts)
        trading = np.flatnonzero(~self.leaves | final_trade)
        if not final_trade:
            self.constraints += [bought[self.leaves] == 0, sold[self.leaves] == 0]
        held, bought, sold = self.held[trading], bought[trading], sold[trading]
        invested, long_only, row = cp.sum(held, axis=1), True, np.ones((1, n))
        self.constraints += [
            invested >= budget[0] * self.after[trading],
            invested <= budget[1] * self.after[trading],
        ]
        for rule in rules:
            amounts = isinstance(rule, fp.Amounts)
            rule, ones = rule.rule if amounts else rule, np.ones(len(trading))
            before, after = (ones, ones) if amounts else (self.before[trading], self.after[trading])
            if isinstance(rule, fp.Bounds):
                self.constraints += [held <= rule.upper * after[:, None] @ row]
                if rule.lower is not None:
                    self.constraints += [held >= rule.lower * after[:, None] @ row]
                    long_only = False
            elif isinstance(rule, fp.Group):
                total = cp.sum(held[:, list(rule.assets)], axis=1)
                self.constraints += [total >= rule.lower * after, total <= rule.upper * after]
            elif isinstance(rule, fp.TradeBounds):
                self.constraints += [bought <= rule.upper * before[:, None] @ row]
                self.constraints += [sold <= -rule.lower * before[:, None] @ row]
            elif isinstance(rule, fp.Turnover):
                self.constraints.append(cp.sum(bought + sold, axis=1) <= rule.limit * before)
            elif isinstance(rule, fp.Leverage):
                self.constraints.append(cp.sum(cp.abs(held), axis=1) <= rule.gross * after)
        self.constraints += [held >= 0] * long_only
        self.final, self.odds = self.after[self.leaves], self.masses[self.leaves]
        self.mean, self.times = self.odds @ self.final - 1, np.append(0, np.cumsum(tree.lengths))[stages]
        self._tree = tree

    def risk(self, measure):
        loss, odds = 1 - self.final, self.odds
        if isinstance(measure, fp.CVaR):
            threshold = cp.Variable()
            return threshold + odds @ cp.pos(loss - threshold) / (1 - measure.confidence)
        if isinstance(measure, fp.WorstLoss):
            return cp.max(loss)
        if getattr(measure, "demean", True):
            mean = cp.Variable()
            self.constraints.append(mean == self.mean)
            loss = loss + mean
        if isinstance(measure, fp.MAD):
            return odds @ cp.abs(loss)
        if isinstance(measure, fp.Volatility):
            return cp.norm(cp.multiply(np.sqrt(odds), loss))
        return odds @ cp.square(cp.pos(loss) if isinstance(measure, fp.SemiVariance) else loss)

    def penalty(self, objective):
        """Scenario by scenario, as in equation 3.25."""
        parents, interest = np.asarray(self._tree.parents), np.asarray(self._tree.interest)
        weights = np.zeros(len(parents))
        for node in np.flatnonzero(self.leaves):
            weight = self.masses[node]
            while node:
                weights[node] += weight
                weight, node = weight * (1 + interest[node]), parents[node]
        wealth = cp.multiply(self.leaves, self.after) + cp.multiply(~self.leaves, self.before)
        ratio = cp.exp(-objective.steepness * cp.log(wealth / (1 + objective.target) ** self.times))
        return objective.penalty * weights @ cp.pos(ratio - 1)

    def loss(self, objective):
        if isinstance(objective, fp.MinRisk):
            self.constraints += [] if objective.min_return is None else [self.mean >= objective.min_return]
            return self.risk(objective.risk) + objective.cost_aversion * self.masses @ self.costs
        if isinstance(objective, fp.MaxReturn):
            if objective.max_risk is not None:
                risk = self.risk(objective.risk)
                self.constraints.append(risk <= objective.max_risk)
            return -self.mean
        if isinstance(objective, fp.MaxUtility):
            return objective.aversion * self.risk(objective.risk) - self.mean
        if isinstance(objective, fp.MaxWealth):
            return self.penalty(objective) - self.mean - 1
        a, base, final = objective.aversion, 1 + objective.shift, self.final
        if objective.utility == "log":
            return -self.odds @ cp.log(final)
        if objective.utility in ("exponential", "quadratic"):
            return self.odds @ (
                cp.exp(-a * final) if objective.utility == "exponential" else a * final**2 - final
            )
        return -base / (1 - a) * (self.odds @ cp.power((final + objective.shift) / base, 1 - a) - 1)


def textbook_optimum(
    trees, objective, rules=(), holdings=None, buy=0.0, sell=0.0, budget=(1, 1), impact=None
):
    """The objective in its own sign, or None if nothing is feasible."""
    holdings = np.zeros(np.shape(trees[0].returns)[1]) if holdings is None else holdings
    books = [
        Textbook(tree, holdings, buy, sell, rules, fp.FinalTrade() in rules, budget, impact) for tree in trees
    ]
    losses = [book.loss(objective) for book in books]
    caps = [
        book.risk(rule.risk) <= rule.limit for book in books for rule in rules if isinstance(rule, fp.RiskCap)
    ]
    shared = [
        tie
        for book in books[1:]
        for tie in (book.held[0] == books[0].held[0], book.after[0] == books[0].after[0])
    ]
    constraints = [*caps, *shared, *(one for book in books for one in book.constraints)]
    problem = cp.Problem(cp.Minimize(cp.max(cp.hstack(losses)) if shared else losses[0]), constraints)
    with suppress(cp.SolverError, ValueError):  # which is for a status of unknown
        problem.solve(**(HIGHS if problem.is_lp() else CLARABEL))
    # An inaccurate answer can be 2e-5 short, which shorter steps cure.
    if problem.status in (None, cp.OPTIMAL_INACCURATE):
        with suppress(cp.SolverError) if problem.status else nullcontext():
            problem.solve(**CLARABEL, max_step_fraction=0.7, warm_start=False)
    if "infeasible" in problem.status:
        return None
    return problem.value if isinstance(objective, fp.MinRisk) else -problem.value


MEASURES = (
    fp.CVaR(0.9),
    fp.CVaR(0.6),
    fp.WorstLoss(),
    fp.MAD(),
    fp.Variance(),
    fp.SemiVariance(),
    fp.Volatility(),
)


def random_problem(seed, n_assets=None):
    """The arguments of `textbook_optimum`."""
    generator = np.random.default_rng(seed)
    n, one_of = int(generator.integers(2, 9)), lambda *options: options[generator.integers(len(options))]
    n = n_assets or n
    branching, trees = generator.integers(2, 6, generator.integers(1, 4)), []
    flows, budget = one_of(0, 0, 0.03), one_of((1, 1), (1, 1), (0.5, 1))
    for k in range(one_of(1, 1, 1, 2, 3)):
        tree = random_tree(branching, n, [seed, k], ragged=one_of(False, True))
        count = len(tree.parents)
        flow = flows * np.append(-1, generator.normal(size=count - 1))
        trees.append(tree.replace(cash_flows=flow, interest=one_of(0, 0.02) * generator.random(count)))
    rules = [
        one_of(None, fp.Bounds(0.01, 1.6 / n), fp.Bounds(-0.3, 0.9), fp.Amounts(fp.Bounds(upper=2.5 / n))),
        one_of(
            None, None, fp.TradeBounds(-0.1, 0.12), fp.Turnover(0.3), fp.Amounts(fp.TradeBounds(-0.1, 0.1))
        ),
        one_of(None, None, None, fp.Group([0], 0.1, 0.6), fp.Leverage(1.3), fp.FinalTrade()),
        one_of(*[None] * 7, fp.RiskCap(fp.CVaR(0.7), 0.08), fp.RiskCap(fp.Volatility(), 0.07)),
    ]
    objective = one_of(
        fp.MinRisk(one_of(*MEASURES[:3], fp.SemiVariance(demean=False))),
        fp.MinRisk(one_of(*MEASURES), 0.011 * len(branching)),
        fp.MinRisk(one_of(*MEASURES[:-1]), 0.01 * len(branching), cost_aversion=0.5),
        fp.MaxReturn(*one_of((fp.CVaR(0.8), 0.04), (fp.Volatility(), 0.05), (fp.MAD(), None))),
        fp.MaxUtility(one_of(*MEASURES[:-1]), one_of(0.5, 3.0)),
        fp.MaxWealth(0.01, penalty=one_of(0.001, 0.1, 2.0), steepness=one_of(2, 10, 20)),
        one_of(
            fp.MaxExpectedUtility(),
            fp.MaxExpectedUtility("power", one_of(0.5, 5)),
            fp.MaxExpectedUtility("exponential", 8),
            fp.MaxExpectedUtility("quadratic", 0.4),
            fp.MaxExpectedUtility("hara", 3, shift=-0.4),
            fp.MaxExpectedUtility("hara", -3, shift=-2),
        ),
    )
    buy, sell = one_of((0.0, 0.0), (0.005, 0.005), (np.linspace(0, 0.01, n), np.linspace(0, 0.003, n)))
    return trees, objective, [rule for rule in rules if rule], np.full(n, 0.98 / n), buy, sell, budget


def solved(
    trees, objective, rules=(), holdings=None, buy=0.0, sell=0.0, budget=(1, 1), solver="auto", impact=0.0
):
    forecast = fp.WorstCase(trees) if len(trees) > 1 else trees[0]
    rules = [*rules, fp.Budget(lower=budget[0], upper=budget[1])]
    costs = fp.Costs(buy, sell, impact=impact)
    return fp.optimize(forecast, objective, constraints=rules, holdings=holdings, costs=costs, solver=solver)


def assert_conserved(best, trees, holdings, buy, sell):
    for number, tree in enumerate(trees):
        rows = best.nodes.index.get_level_values(0) == number if len(trees) > 1 else slice(None)
        nodes, held, trades = best.nodes[rows], best.holdings[rows], best.trades[rows]
        parents, cash = tree.parents, nodes["cash"].to_numpy()
        drifted, purse = held[parents] * (1 + tree.returns), cash[parents] * (1 + tree.interest)
        drifted[0], purse[0] = holdings, 1 - holdings.sum()
        costs = (np.maximum(trades, 0) * buy + np.maximum(-trades, 0) * sell).sum(axis=1)
        np.testing.assert_allclose(held, drifted + trades, atol=1e-12)
        np.testing.assert_allclose(nodes["costs"], costs, atol=1e-12)
        spent = trades.sum(axis=1) + costs + nodes["burned"]
        np.testing.assert_allclose(cash, purse + tree.cash_flows - spent, atol=1e-12)
        np.testing.assert_allclose(nodes["wealth"], held.sum(axis=1) + cash, atol=1e-12)


def program_of(forecast, objective, constraints, holdings, costs):
    planner, inputs = prepared(forecast, Settings(objective, constraints, costs), holdings)
    return planner.problem(inputs._replace(target=objective.min_return), objective).lowering.program
