"""Every convex objective and measure, with every kind of rule and cost, against the textbook's program."""

import numpy as np
import pytest
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction

import fastport as fp
from tests.support.textbook import FEATURES, MEASURES, OBJECTIVES, Case

pytestmark = pytest.mark.filterwarnings("ignore::fastport.DataWarning")
COMPILED = {"simplex", "active_set", "newton"}


def check(case, solver, scale=1.0):
    best = case.ours(solver, scale)
    above, outside, misstated = case.errors(best, scale)
    assert above < 1e-6
    assert outside < 1e-7
    assert misstated < 1e-6
    assert best.solver in (COMPILED if solver == "auto" else {solver})
    assert 0 <= best.gap < 2e-7


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_pair_with_both_solvers(objective, measure):
    case = Case(objective, measure, 0, [], (80, 6)).prepare()
    for solver, scale in (("auto", 1e-5), ("cvxopt", 1e-2)):
        check(case, solver, scale)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("measure", ["variance", "cvar", "downside"])
def test_each_rule_and_cost(feature, measure):
    for seed, objective in enumerate(OBJECTIVES):
        case = Case(objective, measure, seed, [feature], (60, 5)).prepare()
        check(case, "auto" if (seed + len(feature)) % 3 else "cvxopt", 0.01)


@pytest.mark.parametrize("measure", MEASURES)
def test_random_mixtures(measure):
    for objective in OBJECTIVES:
        check(Case(objective, measure, 5, shape=(60, 7)).prepare(), "auto")


@pytest.mark.parametrize("measure", ["variance", "mad", "cvar", "worst"])
@pytest.mark.parametrize("features", [["costs"], ["turnover"], ["costs", "turnover", "shorts", "linear"]])
def test_least_risk_net_of_costs_on_every_cpu_path(measure, features, cpu_path):
    for seed in range(2):
        case = Case("MinRisk", measure, seed, features).prepare()
        case.floor = bool(seed)
        check(case, "auto", 0.01)


@pytest.mark.parametrize(
    ("objective", "measure"),
    [(one, measure) for one in OBJECTIVES for measure in ("mad", "cvar", "cdar")]
    + [("MinRisk", "volatility"), ("MaxUtility", "variance")],
)
def test_highs_solves_linear_and_quadratic_programs(objective, measure):
    check(Case(objective, measure, 1, ["costs", "leverage", "linear"], (60, 5)).prepare(), "highs", 0.01)


def test_highs_refuses_the_rest(returns):
    with pytest.raises(fp.DataError, match="linear and quadratic programs.*solver='auto'"):
        fp.optimize(returns, fp.MinRisk(fp.EVaR(0.9)), solver="highs")


SKFOLIO = {
    RiskMeasure.STANDARD_DEVIATION: fp.Volatility(),
    RiskMeasure.SEMI_VARIANCE: fp.SemiVariance(),
    RiskMeasure.MEAN_ABSOLUTE_DEVIATION: fp.MAD(),
    RiskMeasure.CVAR: fp.CVaR(),
    RiskMeasure.WORST_REALIZATION: fp.WorstLoss(),
    RiskMeasure.CDAR: fp.CDaR(),
    RiskMeasure.EVAR: fp.EVaR(),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("theirs", SKFOLIO, ids=lambda measure: measure.name)
def test_never_worse_than_skfolio(stocks, theirs):
    returns, risk = fp.to_returns(stocks)[-500:], SKFOLIO[theirs]
    cap = risk.value(returns, np.full(20, 0.05))
    root = 0.5 if risk == fp.SemiVariance() else 1

    for objective, function, options, loss in [
        (fp.MinRisk(risk, 0.001), "MINIMIZE_RISK", {"min_return": 0.001}, lambda mean, value: value),
        (
            fp.MaxUtility(risk, 5e-4 / cap),
            "MAXIMIZE_UTILITY",
            {"risk_aversion": 5e-4 / cap},
            lambda mean, value: 5e-4 * value / cap - mean,
        ),
        (fp.MaxRatio(risk), "MAXIMIZE_RATIO", {}, lambda mean, value: -mean / value**root),
        (fp.MaxReturn(risk, cap), "MAXIMIZE_RETURN", {f"max_{theirs.value}": cap}, lambda mean, value: -mean),
    ]:
        peer = MeanRisk(ObjectiveFunction[function], theirs, max_weights=0.3, **options).fit(returns).weights_
        best = fp.optimize(returns, objective, constraints=fp.Bounds(0, 0.3))
        ours, other = (
            loss(best.expected_return, best.risk),
            loss(returns.mean() @ peer, risk.value(returns, peer)),
        )
        assert ours <= other + 1e-5 * abs(other)  # by which skfolio may break a limit
        assert ours == pytest.approx(other, rel=2e-3)
