import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans

import fastport as fp


@given(st.integers(0, 10**6), st.integers(1, 80), st.integers(1, 12), st.sampled_from([1e-40, 1e-5, 1, 1e40]))
def test_the_mean_stays_and_no_variance_grows(seed, count, k, unit):
    generator = np.random.default_rng(seed)
    rows = generator.integers(-3, 4, (count, 2)) * unit
    masses = generator.random(count) * np.append(1, generator.integers(2, size=count - 1))
    masses /= masses.sum()
    small = fp.Scenarios(rows, masses).reduce(k, seed=seed)
    points, odds = small.returns, small.probabilities
    assert len(points) <= k
    assert odds.min() > 0
    assert (np.diff(odds) <= 0).all()
    assert odds.sum() == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(odds @ points, masses @ rows, atol=1e-14 * unit)
    assert (odds @ points**2 <= masses @ rows**2 + 1e-12 * unit**2).all()


def test_it_is_as_tight_as_scikit_learn(stocks):
    returns = fp.to_returns(stocks)
    masses = np.random.default_rng(0).dirichlet(np.ones(len(returns)))
    small = fp.Scenarios(returns, masses).reduce(8)
    lost = masses @ np.square(returns).sum(axis=1) - small.probabilities @ np.square(small.returns).sum(
        axis=1
    )
    theirs = [
        KMeans(8, n_init=1, random_state=k).fit(returns, sample_weight=masses).inertia_ for k in range(5)
    ]
    assert lost <= 1.005 * np.mean(theirs)
    assert small.returns.columns.equals(returns.columns)


def test_separate_groups_are_found_with_their_probabilities():
    rows = np.repeat([-0.2, 0.0, 0.1], [10, 60, 30]) + np.tile([-1e-3, 1e-3], 50)
    small = fp.Scenarios(rows).reduce(3)
    np.testing.assert_allclose(small.returns, [0.0, 0.1, -0.2], atol=1e-15)
    np.testing.assert_allclose(small.probabilities, [0.6, 0.3, 0.1])


def test_the_seed_decides(returns):
    one, again = (fp.Scenarios(returns).reduce(30, seed=1).returns for _ in range(2))
    assert one.equals(again)
    assert not one.equals(fp.Scenarios(returns).reduce(30, seed=2).returns)


@pytest.mark.parametrize("k", [0, 2.5, "3", None])
def test_k_is_checked(returns, k):
    with pytest.raises(fp.DataError, match="k must be a whole number"):
        fp.Scenarios(returns).reduce(k)
