import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fastport._kernels import clusters, ranks


def twin_kendall(series):
    signs = np.sign(series[:, :, None] - series[:, None, :]).reshape(len(series), -1)
    products = signs @ signs.T
    sizes = np.sqrt(np.maximum(products.diagonal(), 1))
    return np.where(np.eye(len(series)), 1.0, products / sizes / sizes[:, None])


def twin_means(rows, masses, labels, k):
    members = (labels == np.arange(k)[:, None]) * masses
    return members @ rows / members.sum(axis=1, keepdims=True), members.sum(axis=1)


def twin_lloyd_step(rows, masses, labels, k):
    distances = np.square(rows[:, None] - twin_means(rows, masses, labels, k)[0]).sum(axis=2)
    return distances.argmin(axis=1), masses @ distances[np.arange(len(rows)), labels]


@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([1, 2, 5, 1000]))
def test_kendall_matches_its_twin_with_any_ties(seed, length, levels):
    series = np.random.default_rng(seed).integers(levels, size=(4, length))
    found = ranks.kendall(stats.rankdata(series, "dense", axis=1).astype(np.intc))
    np.testing.assert_allclose(found, twin_kendall(series), atol=1e-14)


def test_kendall_matches_scipy(cpu_path):
    series = np.random.default_rng(0).normal(size=(3, 2000)).cumsum(axis=0).round(1)
    found = ranks.kendall(stats.rankdata(series, axis=1).astype(np.intc))
    for i, j in itertools.combinations(range(3), 2):
        assert found[i, j] == pytest.approx(stats.kendalltau(series[i], series[j]).statistic, abs=1e-14)


@pytest.mark.parametrize(("count", "width", "k"), [(9, 1, 2), (200, 3, 5), (3001, 20, 8), (500, 7, 37)])
def test_kmeans_ends_where_a_step_of_its_twin_moves_nothing(cpu_path, count, width, k):
    generator = np.random.default_rng(count)
    rows, masses = generator.standard_t(4, (count, width)), generator.dirichlet(np.ones(count))
    labels, squares = clusters.kmeans(rows, masses, generator.random((k, 3)), 0.0, 10_000)
    moved, expected = twin_lloyd_step(rows, masses, labels, k)
    np.testing.assert_array_equal(labels, moved)
    assert squares == pytest.approx(expected, rel=1e-10)
    for found, twin in zip(
        clusters.means(rows, masses, labels, k), twin_means(rows, masses, labels, k), strict=True
    ):
        np.testing.assert_allclose(found, twin, atol=1e-13)


def test_the_kernels_refuse_what_would_read_out_of_bounds():
    rows, masses = np.zeros((4, 2)), np.full(4, 0.25)
    for call in (
        lambda: ranks.kendall(np.array([[1, 3]], np.intc)),
        lambda: ranks.kendall(np.array([[0, 1]], np.intc)),
        lambda: clusters.kmeans(rows, masses[:3], np.zeros((2, 1)), 0.0, 5),
        lambda: clusters.means(rows, masses, np.arange(4), 3),
    ):
        with pytest.raises(ValueError, match="."):
            call()
