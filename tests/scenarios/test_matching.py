import itertools
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastport as fp
from fastport.scenarios import search
from fastport.scenarios.search import MomentSearch

MEAN = pd.Series({"x": 0.01, "y": 0.02, "z": -0.005})
COV = np.array([[0.04, 0.012, -0.006], [0.012, 0.09, -0.009], [-0.006, -0.009, 0.0225]])


def moments(rows, masses=None):
    rows = np.asarray(rows)
    masses = np.full(len(rows), 1 / len(rows)) if masses is None else np.asarray(masses)
    centred = rows - masses @ rows
    cov = (centred.T * masses) @ centred
    scores = centred / np.sqrt(cov.diagonal())
    return {"mean": masses @ rows, "cov": cov, "skew": masses @ scores**3, "kurtosis": masses @ scores**4}


def assert_matches(scenarios, targets):
    found, sizes = moments(scenarios.returns, scenarios.probabilities), np.sqrt(targets["cov"].diagonal())
    for name, unit in (("mean", sizes), ("cov", sizes * sizes[:, None]), ("skew", 1), ("kurtosis", 1)):
        np.testing.assert_array_less(np.abs(found[name] - targets[name]) / unit, 1e-6, err_msg=name)


def oracle(reference, name):
    return json.loads((reference / "theses" / f"{name}.json").read_text())


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.integers(1, 6),
    st.integers(0, 40),
    st.sampled_from([1e-7, 1, 1e5]),
    st.booleans(),
)
def test_the_moments_of_any_sample_are_reached_with_as_many_scenarios(seed, width, more, unit, free):
    generator, count = np.random.default_rng(seed), 2 * width + 6 + more
    rows = unit * generator.standard_t(3, (count, width)) @ generator.normal(size=(width, width))
    targets = moments(rows, generator.dirichlet(np.full(count, 2)) if free else None)
    found = fp.match_moments(**targets, n_scenarios=count, free_probabilities=free, seed=seed)
    assert_matches(found, targets)
    assert found.max_error < 1e-6


def test_twenty_stocks_are_matched_in_a_hundred_scenarios(stocks):
    returns = fp.to_returns(stocks).iloc[-1000:]
    skew, kurtosis = returns.apply(stats.skew), returns.apply(stats.kurtosis) + 3
    found = fp.match_moments(
        returns.mean()[::-1], returns.cov(ddof=0), skew=skew[::-1], kurtosis=kurtosis.to_dict()
    )
    assert_matches(found, moments(returns))
    assert found.errors.index.equals(returns.columns)
    assert (found.probabilities == 0.01).all()
    assert fp.Variance().value(found).to_numpy() == pytest.approx(returns.var(ddof=0).to_numpy(), rel=1e-6)


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("free", [True, False])
def test_bounds_hold(monkeypatch, dense, free):
    monkeypatch.setattr(search, "MOST_DENSE", 1000 * dense)
    rows = np.random.default_rng(0).lognormal(0, 0.5, (60, 4)).cumsum(axis=1)
    low, high = rows.min(axis=0), rows.max(axis=0)
    found = fp.match_moments(**moments(rows), n_scenarios=60, lower=low, upper=high, free_probabilities=free)
    assert_matches(found, moments(rows))
    assert ((found.returns >= low) & (found.returns <= high)).all()
    assert (fp.match_moments(**moments(rows), n_scenarios=60).returns < low).any()


def test_free_probabilities_reach_what_equal_ones_cannot():
    asked = {"mean": MEAN.to_numpy(), "cov": COV, "skew": -1.0, "kurtosis": 9.0}
    with pytest.raises(
        fp.DataError, match="8 equally likely scenarios give column 0 a kurtosis of at most 4.417"
    ):
        fp.match_moments(**asked, n_scenarios=8)
    assert_matches(fp.match_moments(**asked, n_scenarios=8, free_probabilities=True), asked)


@given(st.integers(0, 10**6), st.integers(3, 12))
def test_no_sample_is_called_impossible(seed, count):
    from fastport.scenarios.matching import Matching
    from fastport.scenarios.moments import MomentTargets

    rows = np.random.default_rng(seed).standard_t(0.5, (count, 2)).clip(-1e4, 1e4)
    targets = MomentTargets.given(**moments(rows))
    assert Matching(targets, count, False, rows.min(axis=0), rows.max(axis=0)).obstacle() is None


def test_the_gradients_are_exact():
    generator = np.random.default_rng(0)
    ends = np.full(3, np.inf)
    problem = MomentSearch(
        generator.random((2, 3)),
        np.eye(3),
        generator.random((4, 3)),
        generator.random((3, 3)),
        -ends,
        ends,
        True,
    )
    x = generator.normal(size=28)

    def errors(x):
        return problem.errors(x[:21].reshape(7, 3), search._masses(x[21:]))

    jacobian = np.column_stack([(errors(x + step) - errors(x - step)) / 2e-6 for step in 1e-6 * np.eye(28)])
    points, masses, multipliers = x[:21].reshape(7, 3), search._masses(x[21:]), generator.normal(size=15)
    metric = np.append(masses.repeat(3), masses)
    np.testing.assert_allclose(
        np.append(*problem.slopes(points, masses, multipliers)) * metric, multipliers @ jacobian, atol=1e-7
    )
    gram = problem._gram(points, masses, np.ones((7, 3)), np.ones(7))
    np.testing.assert_allclose(gram, jacobian / metric @ jacobian.T, rtol=1e-6, atol=1e-6)


def test_a_compromise_follows_the_weights_and_reports_each_error():
    def compromise(**weights):
        with pytest.warns(fp.FitWarning, match="miss their targets: the .* is off by"):
            return fp.match_moments(MEAN, COV, kurtosis=9, n_scenarios=8, weights=weights, exact=False)

    even, light = compromise(), compromise(kurtosis=1e-6)
    assert light.errors["volatility"].abs().max() < 1e-3 < even.errors["volatility"].abs().max()
    found, sizes = moments(even.returns), np.sqrt(COV.diagonal())
    np.testing.assert_allclose(even.errors["kurtosis"], found["kurtosis"] - 9)
    np.testing.assert_allclose(even.errors["mean"], (found["mean"] - MEAN) / sizes, atol=1e-12)
    np.testing.assert_allclose(
        even.correlation_errors, even.returns.corr() - COV / sizes / sizes[:, None], atol=1e-12
    )
    for dropped in ({"kurtosis": None}, {"kurtosis": 9, "weights": {"kurtosis": 0}}):
        assert fp.match_moments(MEAN, COV, n_scenarios=8, **dropped).errors["kurtosis"].isna().all()


def test_the_seed_decides():
    one, again, other = (fp.match_moments(MEAN, COV, seed=seed).returns for seed in (1, 1, 2))
    assert one.equals(again)
    assert not np.allclose(one, other)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"skew": 2, "kurtosis": 4.9}, r"asked for 'x': it is at least 1 \+ skew\*\*2, here 5"),
        ({"kurtosis": 0}, "add 3 to an excess"),
        ({"cov": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "not positive semidefinite"),
        ({"n_scenarios": 3}, "rank 3, so it needs 4 scenarios"),
        ({"n_scenarios": 10, "skew": 3, "kurtosis": 12}, "a skew of at most 2.667"),
        ({"n_scenarios": 4}, "kurtosis of at most 2,"),
        ({"lower": -0.1, "upper": 0.1}, "'x' has a volatility of at most 0.0995"),
        ({"lower": 0.0}, "lower is 0 for 'z', past its mean"),
        ({"lower": -0.4, "upper": 0.4, "kurtosis": 6}, "miss their targets.*widen the bounds"),
        ({"cov": np.ones((3, 3)), "skew": [1, -1, 0]}, "miss their targets.*exact=False"),
        ({"skew": {"x": 1}}, "skew has no value for 'y' and 'z'"),
        ({"skew": np.nan}, "skew must be a finite number"),
        ({"kurtosis": 1e90, "free_probabilities": True}, "at most 1e"),
        ({"weights": {"variance": 1}}, "Each key of weights must be one of"),
        ({"weights": {"mean": 0}}, "must be above 0"),
        ({"n_scenarios": 10**8}, "3,600,000,000 values"),
        ({"mean": np.zeros(501), "cov": np.eye(501)}, "limit for matching"),
    ],
)
def test_impossible_targets_are_explained(given, message):
    with pytest.raises(fp.DataError, match=message):
        fp.match_moments(**{"mean": MEAN, "cov": COV, "restarts": 2} | given)


def test_the_closed_form_gives_the_oracles_points_and_refuses_its_invalid_cases(reference):
    file, refused = oracle(reference, "ahsant2018_moment_matching"), 0
    for case in file["cases"]:
        given, expected = file["inputs"] | case["inputs"], case["expected"]
        sizes = np.sqrt(np.diag(given["cov"]))
        asked = {
            "skew": given["average_third_moment"] / (sizes**3).mean(),
            "kurtosis": given["average_fourth_moment"] / (sizes**4).mean(),
            "direction": given["z_rule"],
            "rho": given["rho"],
            "root": "cholesky",
            "probabilities": given["p"],
        }
        if expected.get("valid"):
            found = fp.match_average_moments(given["mean"], given["cov"], **asked)
            np.testing.assert_allclose(found.returns, expected["points"], atol=1e-9)
            np.testing.assert_allclose(found.probabilities, expected["probabilities"], atol=1e-9)
        else:
            refused += 1
            with pytest.raises(fp.DataError, match="kurtosis|probabilities"):
                fp.match_average_moments(given["mean"], given["cov"], **asked)
    assert (len(file["cases"]), refused) == (4, 2)


def assert_matches_on_average(found, mean, cov, skew, kurtosis):
    rows, masses, sizes = (
        np.asarray(found.returns) - mean,
        np.asarray(found.probabilities),
        np.sqrt(np.diag(cov)),
    )
    assert masses.min() >= 0
    assert masses.sum() == pytest.approx(1, abs=1e-13)
    np.testing.assert_allclose(masses @ rows, 0, atol=1e-12 * sizes.max())
    np.testing.assert_allclose((rows.T * masses) @ rows, cov, atol=1e-11 * sizes.max() ** 2)
    assert (masses @ rows**3).sum() == pytest.approx((skew * sizes**3).sum(), abs=1e-9 * sizes.max() ** 3)
    assert (masses @ rows**4).sum() == pytest.approx((kurtosis * sizes**4).sum(), rel=1e-9)


@given(
    st.integers(0, 10**6),
    st.integers(1, 8),
    st.sampled_from([None, "eigenvector", "diagonal"]),
    st.sampled_from([None, "cholesky", "rotated"]),
    st.floats(1.3, 9),
)
def test_the_closed_form_matches_or_names_the_kurtosis_that_does(seed, width, direction, root, kurtosis):
    generator = np.random.default_rng(seed)
    factors = generator.normal(size=(width + 2 - 3 * (direction is None and width > 1), width))
    mean, cov, skew = generator.normal(size=width), factors.T @ factors, generator.uniform(-0.5, 0.5, width)

    def match(kurtosis):
        return fp.match_average_moments(
            mean, cov, skew=skew, kurtosis=kurtosis, direction=direction, root=root
        )

    try:
        found = match(kurtosis)
    except fp.DataError as error:
        kurtosis = float(re.search(r"at least ([\d.e+]+),", str(error))[1])
        with pytest.raises(fp.DataError, match="kurtosis"):
            match(kurtosis * (1 - 2e-5) - 0.0011)
        found = match(kurtosis)
    assert_matches_on_average(found, mean, cov, skew, kurtosis)
    assert len(found.returns) == 97 // (2 * width) * 2 * width + 3


def test_the_closed_forms_limits_on_isakssons_covariance(reference):
    """As the corrections to the theses give them."""
    inputs = oracle(reference, "isaksson2016_mean_variance")["inputs"]
    mean, cov = np.array(inputs["mean"]), np.array(inputs["cov"])
    with pytest.raises(fp.DataError, match=r"at least 5\.[34]"):
        fp.match_average_moments(mean, cov, direction="eigenvector", rho=0.9, root="cholesky")
    with pytest.raises(fp.DataError, match="rho must be below 0.427"):
        fp.match_average_moments(mean, cov, direction="diagonal", rho=0.45)
    found = fp.match_average_moments(mean, cov)
    assert_matches_on_average(found, mean, cov, 0, 3)
    assert len(np.unique(found.returns, axis=0)) == len(found.returns)


def test_a_normal_of_many_assets_has_a_closed_form():
    assert_matches_on_average(fp.match_average_moments(np.zeros(200), np.eye(200)), 0, np.eye(200), 0, 3)


def test_projection_gives_tuovilas_table(reference):
    file = oracle(reference, "tuovila2016_moment_projection")
    for case in file["cases"]:
        found = fp.project_moments(case["inputs"]["moments"], file["inputs"]["n"])
        np.testing.assert_allclose(found, case["recomputed"]["moments"], atol=1e-9)
        np.testing.assert_array_less(
            np.abs(found - case["expected"]["moments"]), case["tolerance"]["moments"]
        )


@pytest.mark.parametrize("horizon", [0.25, 1, 7.5])
def test_projection_is_exact_for_a_gamma_at_any_horizon(horizon):
    def of(shape):
        return [shape, shape**0.5] + [
            stats.gamma(shape, -shape).moment(k) / shape ** (k / 2) for k in range(3, 8)
        ]

    found = fp.project_moments(pd.DataFrame([of(2), of(3)], ["a", "b"]), horizon)
    np.testing.assert_allclose(found.loc["b"], of(3 * horizon), rtol=1e-7)


@pytest.mark.parametrize(
    ("given", "horizon", "message"),
    [
        ([0], 2, "2 to 20"),
        ([0, -1], 2, "not negative"),
        ([0, 1, 2, 3], 2, "No distribution"),
        ([0, 1], 0, "above 0"),
        ([0, 1, 0, 2], 0.25, "longer horizon"),
    ],
)
def test_projection_explains_bad_input(given, horizon, message):
    with pytest.raises(fp.DataError, match=message):
        fp.project_moments(given, horizon)


@pytest.mark.parametrize("unit", [1e-6, 0.1])
@pytest.mark.parametrize("compound", [True, False])
def test_the_model_matches_every_combination_of_its_bars(compound, unit):
    rows = unit * np.random.default_rng(0).standard_t(5, (7, 2))
    fit = fp.MomentMatching(compound=compound, volatility=rows.std(axis=0)).fit(rows)
    paths = np.array(list(itertools.product(rows, repeat=5)))
    assert_matches(
        fit.forecast(5), moments(np.expm1(np.log1p(paths).sum(axis=1)) if compound else paths.sum(axis=1))
    )


def test_the_model_follows_another_and_warns_of_a_miss(returns):
    fit = fp.MomentMatching(model=fp.EWMA()).fit(returns.iloc[:100]).update(returns.iloc[100:])
    np.testing.assert_allclose(fit.forecast().returns.cov(ddof=0), fit.inner.forecast().cov, rtol=1e-6)
    np.testing.assert_allclose(fit.skew, stats.skew(returns.iloc[:100]))
    with pytest.warns(fp.FitWarning, match="miss their targets.*rank 4"):
        fit.simulate(4)


def test_the_models_paths_are_independent_bars_of_the_matched_scenarios(returns):
    fit, count = fp.MomentMatching(n_scenarios=4, free_probabilities=True).fit(returns["A"]), 100_000
    bar, paths = fit.forecast(), fit.simulate_paths(count, 2)[..., 0]
    assert np.ptp(bar.probabilities) > 0.01
    shares = (paths[:, 1, None] == bar.returns.to_numpy()).mean(axis=0)
    np.testing.assert_allclose(shares, bar.probabilities, atol=2 / count**0.5)
    assert abs(np.corrcoef(paths.T)[0, 1]) < 4 / count**0.5


def test_the_scenarios_of_one_series_stay_a_series_when_pickled(returns):
    forecast = fp.MomentMatching().fit(returns["A"]).forecast()
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(forecast)).returns, forecast.returns)
