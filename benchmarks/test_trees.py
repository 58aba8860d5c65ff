"""Multi-stage programs: Cho's trees against HiGHS, and the growth of time with the nodes."""

from functools import cache

import numpy as np
import pytest

import fastport as fp
from benchmarks.test_single import simulated
from benchmarks.tree_peer import TreeLP
from fastport.solvers.trees.program import factoriser
from tests.support.trees import program_of

CONFIDENCE, COST, MOST_HELD, MOST_TRADED = 0.95, 0.005, 0.2, 0.05
LIMITS = [fp.Amounts(fp.Bounds(upper=MOST_HELD)), fp.Amounts(fp.TradeBounds(-MOST_TRADED, MOST_TRADED))]
TABLE = [(4, 4), (8, 4), (8, 8), (2, 8, 8), (4, 8, 8), (2, 4, 8, 8), (4, 4, 8, 8)]  # 5.1 of Cho (2008)


def named(branching):
    return "x".join(map(str, branching))


@cache
def tree_of(branching, n_assets=50):
    model = fp.ClusteredTree(branching, fp.MonteCarlo(), lengths=20, method="random", arbitrage="ignore")
    return model.fit(simulated(1000, n_assets)).forecast()


def given(n_assets=50, final_trade=False):
    rules = LIMITS + [fp.FinalTrade()] * final_trade
    return {"constraints": rules, "holdings": np.full(n_assets, 1 / n_assets), "costs": COST}


def peer(branching, final_trade=False):
    return TreeLP(tree_of(branching), CONFIDENCE, COST, MOST_HELD, MOST_TRADED, final_trade)


@cache
def target(level):
    """The floor at this level of risk, and HiGHS's least risk there."""
    objective = fp.MinRisk(fp.CVaR(CONFIDENCE), fp.RiskLevel(level))
    floor = fp.optimize(tree_of(TABLE[-1]), objective, **given()).expected_return if level else None
    return floor, peer(TABLE[-1]).least_risk(floor or -np.inf)


@pytest.mark.parametrize("contender", ["fastport", "fastport cvxopt", "HiGHS ipm"])
@pytest.mark.parametrize("level", [0, 0.5, 0.9])
def test_one_tree(race, level, contender):
    floor, least = target(level)

    def run():
        if contender == "HiGHS ipm":
            return peer(TABLE[-1]).least_risk(floor or -np.inf)
        objective, solver = fp.MinRisk(fp.CVaR(CONFIDENCE), floor), contender[9:] or "auto"
        return fp.optimize(tree_of(TABLE[-1]), objective, solver=solver, **given()).risk

    race(f"tree CVaR, risk level {level}", contender, run, lambda risk: abs(risk - least), 1e-7, rounds=1)


def our_frontier(branching, final_trade):
    return fp.frontier(tree_of(branching), fp.CVaR(CONFIDENCE), points=20, **given(50, final_trade))


known_frontier = cache(our_frontier)


@pytest.mark.parametrize("contender", ["fastport", "HiGHS ipm", "HiGHS simplex"])
@pytest.mark.parametrize("model", [1, 2])
@pytest.mark.parametrize("branching", TABLE, ids=named)
def test_frontier(race, request, branching, model, contender):
    """The peer is given our floors. The top is left out of the error, since the frontier is upright there."""
    if len(branching) > 2 and request.node.callspec.params["race"]:
        pytest.skip("the larger frontiers run one lap")
    if model == 2 and len(branching) > 3:
        pytest.skip("Cho's table ends before these")
    known = known_frontier(branching, model == 2)

    def run():
        if contender == "fastport":
            return our_frontier(branching, model == 2).risk[:-1]
        program, method = peer(branching, model == 2), contender[6:]
        risks = [program.least_risk(floor, method) for floor in [-np.inf, *known.expected_return[1:-1]]]
        program.greatest_return(method)
        return risks

    tolerance = 1e-4 if contender == "HiGHS ipm" else 1e-7  # which stops short on one program
    job = f"frontier, Model {model}, {named(branching)}"
    race(
        job,
        contender,
        run,
        lambda risks: np.abs(risks - known.risk[:-1]).max(),
        tolerance,
        rounds=1,
        warm=False,
    )


@pytest.mark.parametrize("objective", [fp.MinRisk(fp.CVaR()), fp.MaxWealth(0.0004)], ids=["cvar", "wealth"])
@pytest.mark.parametrize("first", [1, 3, 10])
def test_growth(race, first, objective):
    tree = tree_of((first, 10, 10, 10), 20)
    job = f"{type(objective).__name__}, 20 assets, a 1,000 leaves"

    def run():
        return fp.optimize(tree, objective, **given(20))

    race(job, f"fastport {first},000", run, lambda best: best.gap, 1e-7, rounds=1, per=first, warm=False)


@pytest.mark.parametrize("first", [1, 3, 10])
def test_growth_of_a_step(race, first):
    program = program_of(tree_of((first, 10, 10, 10), 20), fp.MinRisk(fp.CVaR()), **given(20))
    factors, (m, n) = factoriser(program)[0], program.matrix.shape

    def run():
        x, z = np.ones(n), np.zeros(m)
        factors.factor(np.ones(n), np.ones(m))
        factors.solve(x, z, np.inf)
        return x, z

    def error(found):
        return np.abs(found[0] + program.matrix.T @ found[1] - 1).max()

    race(
        "a factorisation and a solve, a 1,000 leaves",
        f"fastport {first},000",
        run,
        error,
        1e-7,
        rounds=9,
        per=first,
    )
