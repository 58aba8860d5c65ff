import warnings

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from fastport.scenarios.arbitrage import arbitrage, fair_shift, offers_arbitrage
from tests.support.trees import masses_of

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning")
KINDS = [(method, paths) for method in ("kmeans", "random") for paths in ("split", "fresh")]


def children(tree, node):
    own = np.asarray(tree.parents) == node
    return np.asarray(tree.returns)[own], np.asarray(tree.probabilities)[own]


def deviations(tree, node):
    rows, masses = children(tree, node)
    return np.sqrt(masses @ (rows - masses @ rows) ** 2)


class Listed:
    """A user's own generator, which keeps what it drew."""

    def fit(self, returns):
        return self

    def simulate_paths(self, n_paths, horizon, *, seed):
        self.paths = np.random.default_rng(seed).normal(0.001, 0.01, (n_paths, horizon, 4))
        return self.paths


@pytest.mark.parametrize("method", ["kmeans", "random"])
def test_split_paths_are_shared_out_among_the_nodes(returns, method):
    source = Listed()
    tree = (
        fp.ClusteredTree([3, 5], source, lengths=[2, 3], method=method, n_paths=600).fit(returns).forecast()
    )
    masses, rows = masses_of(tree), np.asarray(tree.returns)
    assert np.bincount(tree.stages).tolist() == [1, 3, 15]
    np.testing.assert_allclose(600 * masses, np.round(600 * masses), atol=1e-9)
    for stage, bars in ((1, np.s_[:2]), (2, np.s_[2:])):
        totals, own = (1 + source.paths[:, bars]).prod(axis=1) - 1, np.asarray(tree.stages) == stage
        if method == "kmeans":
            np.testing.assert_allclose(masses[own] @ rows[own], totals.mean(axis=0), atol=1e-14)
        else:
            assert np.abs(totals - rows[own, None]).max(axis=2).min(axis=1).max() < 1e-14


@pytest.mark.parametrize(("method", "paths"), KINDS)
def test_every_generator_builds_a_tree(returns, economy, method, paths):
    models = [fp.Bootstrap(3), fp.MonteCarlo("t"), fp.DCC(), fp.GARCH(), fp.FilteredHistorical(), fp.Copula()]
    for model in [*models, fp.MomentMatching(), fp.ExponentialGrowth(), economy]:
        builder = fp.ClusteredTree([2, 3], model, lengths=[2, 1], method=method, paths=paths, n_paths=200)
        fit = builder.fit(economy.returns() if model is economy else returns)
        frame = fit.forecast().to_frame()
        assert len(fp.ScenarioTree.from_frame(frame).scenarios().returns) == 6
        pd.testing.assert_frame_equal(frame, fit.forecast(3).to_frame())


@pytest.mark.parametrize("paths", ["split", "fresh"])
def test_a_large_move_is_followed_by_a_wide_node(stocks, paths):
    returns = fp.to_returns(stocks["AAPL"])[-500:]
    lively = fp.GARCH(mean="zero").fix(returns, {"omega": 4e-5, "alpha": 0.6, "beta": 0.3})
    holder = type("Fixed", (), {"fit": lambda self, rows: lively})()
    tree = fp.ClusteredTree([9, 8], holder, paths=paths, n_paths=20_000).fit(returns).forecast()
    moves = children(tree, 0)[0][:, 0]
    expected = np.sqrt(4e-5 + 0.6 * moves**2 + 0.3 * np.asarray(lively.forecast().cov).item())
    np.testing.assert_allclose([deviations(tree, node)[0] for node in range(1, 10)], expected, rtol=0.12)


def test_a_matched_tree_has_the_moments_of_each_stage(returns):
    model = fp.MomentMatching(free_probabilities=True)
    tree = fp.MatchedTree([14, 16], model, lengths=[1, 5]).fit(returns).forecast()
    mean, second = 1 + returns.mean().to_numpy(), returns.cov().to_numpy()
    for node, bars in ((0, 1), (1, 5), (14, 5)):
        rows, masses = children(tree, node)
        np.testing.assert_allclose(masses @ rows, mean**bars - 1, atol=1e-7)
        cov = (second + np.outer(mean, mean)) ** bars - np.outer(mean, mean) ** bars
        np.testing.assert_allclose(np.cov(rows.T, aweights=masses, ddof=0), cov, atol=1e-8)


def test_in_an_economy_the_targets_follow_the_node(economy, market):
    fit = fp.MatchedTree([24, 24], economy, lengths=4, arbitrage="ignore").fit(economy.returns())
    tree, rate = fit.forecast(), market["short"].iloc[-1]
    logs, masses = np.log1p(children(tree, 0)[0]), children(tree, 0)[1]
    size = np.sqrt(np.cov(logs[:, 0], aweights=masses, ddof=0))
    usual = fit.inner.moments(4).loc["shares", "volatility"]
    assert tree.interest[1] == pytest.approx(rate)
    for node in (1, 7, 24):
        short = np.expm1(2 * logs[node - 1, 1] - np.log1p(rate))  # from the money market's return
        later = 0.3 * abs(logs[node - 1, 0] - rate - 0.3 * size) + 0.7 * usual
        rows, odds = children(tree, node)
        assert np.sqrt(np.cov(np.log1p(rows[:, 0]), aweights=odds, ddof=0)) == pytest.approx(later, rel=1e-4)
        assert odds @ np.log1p(rows[:, 0]) == pytest.approx(short + 0.3 * later, abs=1e-5)
        assert tree.interest[tree.parents == node].to_numpy() == pytest.approx(short)


def test_chos_growth_and_covariance(prices, returns):
    fit, scaled = fp.ExponentialGrowth(20).fit(returns), prices / prices.iloc[-1]
    slope, level = np.polyfit(np.arange(120), np.log(scaled), 1)
    away = (scaled - np.exp(level + np.outer(np.arange(120), slope)).mean(axis=0)).to_numpy()
    np.testing.assert_allclose(fit.growth, slope)
    np.testing.assert_allclose(fit.level_cov, away.T @ away / 120)
    drawn = fit.simulate(100_000).returns
    np.testing.assert_allclose(drawn.var(), np.diag(fit.level_cov) / 20, rtol=0.02)
    assert (np.abs(drawn.mean() - np.expm1(slope)) < 0.015 * drawn.std()).all()
    walks = np.random.default_rng(0).normal(0, 1e-3, (300, 400))
    assert fp.ExponentialGrowth().fit(walks).simulate(500).returns.var() == pytest.approx(1e-6, rel=0.15)


@pytest.mark.parametrize("seed", range(40))
def test_the_quick_check_and_the_repair_agree_with_the_linear_program(seed):
    generator = np.random.default_rng(seed)
    n = generator.integers(2, 7)
    rows = generator.normal(0.2, 1, (n + generator.integers(6), n)) * 10.0 ** generator.uniform(-4, -1, n)
    rows[:, 0] = rows[:, 0] if seed % 3 else 1e-4
    rows = rows.round(2) if seed % 5 == 0 else rows
    masses = generator.dirichlet(np.ones(len(rows)))
    assert offers_arbitrage(rows, masses) == (arbitrage(rows, None) is not None)
    assert arbitrage(rows + fair_shift(rows, masses, 0.05)[0], None) is None


def test_arbitrage_is_reported_or_repaired(returns):
    def build(branching, **more):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            tree = fp.ClusteredTree(branching, method="random", n_paths=900, **more).fit(returns).forecast()
        return tree, [str(one.message) for one in caught]

    tree, (text,) = build([5, 4])
    found = fp.scenario_quality(tree).arbitrage
    assert text.startswith(f"{len(found)} of 6 nodes offer an arbitrage: {found.index[0]}")
    for node, weights in found.iterrows():
        payoffs = children(tree, node)[0] @ weights.to_numpy()
        assert abs(weights.sum()) < 1e-9 and payoffs.min() > -1e-9 and payoffs.max() > 1e-6  # noqa: PT018
    assert fp.scenario_quality(build([5, 4], arbitrage="repair")[0]).arbitrage is None
    (text,) = build([3, 2], rivals=3, arbitrage="repair")[1]
    assert text.startswith("12 nodes have fewer branches than the 4 assets")
    assert build([3, 2], arbitrage="ignore")[1] == []


def test_a_dominated_asset_is_repaired_by_moving_means(returns):
    fit = fp.ClusteredTree([8], arbitrage="repair").fit(returns.assign(B=returns["A"] + 0.001))
    with pytest.warns(fp.FitWarning, match="1 of 1 nodes.*moved, by at most 0.0005"):
        assert fp.scenario_quality(fit.forecast()).arbitrage is None


def test_too_few_different_paths_give_fewer_branches(returns):
    with pytest.warns(fp.FitWarning, match="only 3 of its 8 branches"):
        assert len(fp.ClusteredTree([8]).fit(returns[:3]).forecast().parents) == 4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda _: fp.ClusteredTree([100] * 5), "10,101,010,101 nodes"),
        (lambda _: fp.ClusteredTree([10**9] * 900), "about 1e8100 nodes"),
        (lambda _: fp.MatchedTree([1000, 1000]).fit(np.ones((3, 400)) / 99), "1,001,001 nodes of 400 assets"),
        (lambda _: fp.ClusteredTree(4), "branching must list"),
        (lambda _: fp.ClusteredTree([4, 0]), "Each of branching"),
        (lambda _: fp.ClusteredTree([4, 4], lengths=[1]), "1 values for 2 stages"),
        (lambda _: fp.ClusteredTree([4, 4], n_paths=15), "cannot make 16 clusters"),
        (lambda _: fp.ClusteredTree([4], method="ward"), "one of 'kmeans'"),
        (lambda _: fp.MatchedTree([4], fp.DCC()), "use fp.ClusteredTree"),
        (lambda rows: fp.ClusteredTree([4], fp.EWMA()).fit(rows).forecast(), "MonteCarlo"),
        (lambda rows: fp.ClusteredTree([4], lengths=5).fit(rows).forecast(20), "not the 5 bars"),
        (lambda rows: fp.ClusteredTree([4]).fit(rows * 100).forecast(), "decimal"),
        (lambda rows: fp.ClusteredTree([4], n_paths=10**9).fit(rows).forecast(), "Lower n_paths"),
        (
            lambda rows: fp.ClusteredTree([4], fp.Simulated(mean=0), paths="fresh").fit(rows).forecast(),
            "split",
        ),
        (lambda rows: fp.ExponentialGrowth().fit(rows * 100), "loses 100%"),
    ],
)
def test_bad_input(returns, build, message):
    with pytest.raises(fp.DataError, match=message):
        build(returns)


@pytest.mark.parametrize("rivals", [1, 2])
def test_a_backtest_trades_the_root_of_each_new_tree(prices, returns, rivals):
    model = fp.ClusteredTree([5, 5], lengths=5, rivals=rivals, n_paths=500, cash_flows=-0.01)
    objective, constraints = fp.MinRisk(fp.CVaR(0.8)), [fp.Bounds(0, 0.6), fp.Turnover(0.1)]
    strategy = fp.Strategy(objective, model=model, constraints=constraints, costs=0.001)
    result = fp.backtest(prices, strategy, window=80, rebalance=20, costs=0.001)
    first = fp.optimize(model.fit(returns[:80]), objective, constraints=constraints[0], costs=0.001)
    held = result.weights.iloc[0] * prices.iloc[100] / prices.iloc[80]
    given = {"constraints": constraints, "costs": 0.001, "holdings": held / held.sum()}
    second = fp.optimize(model.fit(returns[20:100]).forecast(), objective, **given)
    np.testing.assert_allclose(result.weights.iloc[1], second.weights, atol=1e-6)
    assert result.trades.iloc[0].sum() == pytest.approx(1 / 1.001) == first.holdings.iloc[0].sum()
    assert (result.solvers, result.gap < 1e-7) == ({"barrier": 2}, True)


def test_stability_over_seeds_and_branchings(returns):
    fit = fp.ClusteredTree([4, 4], method="random", n_paths=6000).fit(returns)
    report = fp.scenario_quality(fit, objective=fp.MinRisk(fp.CVaR(0.8)), sizes=[[30, 10], [3, 3]], n_seeds=4)
    table = report.stability
    assert table.index.tolist() == ["3x3", "30x10"]
    assert table["volatility_error"].is_monotonic_decreasing
    assert table["risk_out"].is_monotonic_decreasing
    assert table.loc["3x3", "arbitrage"] == 1
    utility = fp.scenario_quality(
        fit.inner, returns, objective=fp.MaxExpectedUtility(), sizes=[50], n_seeds=2
    )
    np.testing.assert_allclose(utility.runs["return_out"], utility.weights @ returns.mean())
