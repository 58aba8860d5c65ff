import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastport._kernels import bounded_newton, dcc, garch, recursion, units
from fastport.models.volatility import layout as layouts
from fastport.models.volatility.recursion import opening_state
from tests.support.volatility import dcc_logliks, dcc_path, garch_filter, garch_logliks, slopes

KINDS = ["GARCH", "GJR", "EGARCH"]
LAYOUTS = [
    layouts.ParameterLayout(k, c, 0, 0, 1, 1, s)
    for k, c, s in itertools.product(range(3), range(2), range(3))
]
LAYOUTS += [layouts.ParameterLayout(k, 1, 2, 2, 2, 3, k) for k in range(3)]
LAYOUTS += [layouts.ParameterLayout(k, 0, 0, 1, 3, 0, 1) for k in range(3)] + [
    layouts.ParameterLayout(0, 1, 1, 1, 0, 0, 0)
]


def case(layout, count):
    generator = np.random.default_rng(layout.size)
    theta = generator.uniform(0.05, 0.2, (count, layout.size))
    theta[:, layout.betas] += 0.4 / max(layout.q, 1)
    return theta, generator.standard_t(6, (count, 75))


def named(layout, theta):
    values = layouts.published(layout, theta[None], np.zeros(1), np.ones(1))[0]
    return dict(zip(layouts.names(layout), values, strict=True))


def square(jet, size):
    matrix = np.zeros((size + 1, size + 1))
    matrix[np.tril_indices(size + 1)] = jet
    return matrix + np.tril(matrix, -1).T


@pytest.mark.parametrize("level", [None, 1.3])
@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: "".join(map(str, layout)))
def test_a_garch_pass_has_the_twins_value_and_exact_derivatives(cpu_path, layout, level):
    theta, series = case(layout, 5)
    passes = garch.GarchLikelihood(layout, series, layout.ar, level and np.full(5, level))
    jets, general = passes.evaluate(theta, False)[:, 0], passes.evaluate(theta, True)
    assert_allclose(jets, general[:, 0], rtol=1e-9, atol=1e-9)
    assert_allclose(passes.evaluate(theta, False, True)[:, 0], jets, atol=1e-5 * np.abs(jets).max())

    def rows(point, k=2):
        return garch_logliks(KINDS[layout.kind], named(layout, point), series[k], level)

    def gradient(point):
        return square(passes.evaluate(np.tile(point, (5, 1)), False)[2, 0], layout.size)[0, 1:]

    assert_allclose(jets[:, 0], [rows(theta[k], k).sum() for k in range(5)], rtol=1e-12)
    jet, scores = square(jets[2], layout.size), slopes(rows, theta[2])
    assert_allclose(jet[0, 1:], scores.sum(axis=1), rtol=1e-6, atol=1e-6)
    assert_allclose(jet[1:, 1:], slopes(gradient, theta[2]), rtol=1e-5, atol=1e-5)
    assert_allclose(square(general[2, 1], layout.size)[1:, 1:], scores @ scores.T, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("beta", [0.0, 0.3, 0.97, 1.0])
@pytest.mark.parametrize("n_rows", [1, 2, 7, 9, 17, 64, 1001])
def test_stretches_join_at_any_length_and_memory(cpu_path, n_rows, beta):
    series = np.random.default_rng(0).standard_t(6, (1, n_rows))
    passes = garch.GarchLikelihood(layouts.ParameterLayout(1, 1, 0, 0, 1, 1, 1), series, 0, None)
    theta = np.array([[0.1, 0.2, 0.02, 0.05, beta, 0.15]])
    general = passes.evaluate(theta, True)[0, 0]
    assert_allclose(passes.evaluate(theta, False)[0, 0], general, rtol=1e-9, atol=1e-9)
    assert_allclose(passes.evaluate(theta, False, True)[0, 0], general, rtol=1e-3, atol=1e-4 * n_rows)


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: "".join(map(str, layout)))
def test_the_recursion_observes_and_drives_as_the_twin_does(layout):
    theta, series = case(layout, 2)
    state = opening_state(layout, series[:, : layout.ar], np.full(2, 1.3))
    later = series[:, layout.ar :].copy()
    errors, variances, _ = recursion.observe(layout, theta, state, later)
    expected = garch_filter(KINDS[layout.kind], named(layout, theta[1]), series[1], 1.3)
    assert_allclose([errors[1], variances[1]], expected, rtol=1e-11, atol=1e-13)
    assert_allclose(recursion.drive(layout, theta, state, errors / np.sqrt(variances)), later, atol=1e-9)


@pytest.mark.parametrize("demean", [False, True])
def test_the_standard_unit_is_the_twins(cpu_path, demean):
    given = np.random.default_rng(0).normal(0.5, 2.0, (3, 43))
    given[1, :5], given[2] = np.nan, 0.1
    centres, scales, level = units.standardize(series := given.copy(), [0, 5, 0], demean, 1e-10, 0.0)
    means = demean * np.nanmean(given, axis=1, keepdims=True)
    roots = np.sqrt(np.nanmean((given - means) ** 2, axis=1, keepdims=True)) * [[1.0], [1.0], [np.nan]]
    assert level == [2]
    assert_allclose([centres, scales], [means[:, 0], roots[:, 0]], rtol=1e-14)
    assert_allclose(series, (given - means) / roots, atol=1e-14)


@pytest.mark.parametrize(("g", "nu"), [(0.0, 0.0), (0.03, 0.0), (0.0, 7.0), (0.03, 5.0)])
@pytest.mark.parametrize(("n_rows", "n_assets"), [(5, 2), (61, 2), (62, 3), (63, 6), (200, 19)])
def test_a_dcc_pass_has_the_twins_value_and_gradient(cpu_path, n_rows, n_assets, g, nu):
    shocks = np.random.default_rng(0).standard_t(6, (n_rows, n_assets + 1))
    falls, point = np.cov(np.minimum(shocks, 0).T) if g else None, np.array([0.05, 0.85, g, nu])
    groups = np.array([np.arange(n_assets), np.arange(n_assets, 0, -1)])
    scores = np.zeros((n_rows, 4))
    passes = dcc.DccLikelihood(shocks.T.copy(), np.cov(shocks.T), falls, groups)
    rough, (value, gradient, outer) = passes.evaluate(point, None, True), passes.evaluate(point, scores)
    for found, exact in zip(rough, (value, gradient, outer), strict=True):
        assert_allclose(found, exact, atol=2e-5 * np.abs(exact).max())
    used = np.flatnonzero(point)

    def rows(values):
        full = np.zeros(4)
        full[used] = values
        return np.array([dcc_logliks(shocks[:, group], *full) for group in groups])

    expected = slopes(rows, point[used])
    assert_allclose(value, rows(point[used]).sum(), rtol=1e-12)
    assert_allclose(scores[:, used], expected.sum(axis=1).T, atol=1e-5)
    assert_allclose(gradient[used], expected.sum(axis=(1, 2)), atol=1e-4)
    assert_allclose(outer[np.ix_(used, used)], np.einsum("igt,jgt", expected, expected), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("size", [2, 5, 8])
def test_simulated_shocks_follow_the_path_of_their_own_correlations(cpu_path, size):
    draws = np.random.default_rng(0).normal(size=(7, 30, size))
    intercept, start = 0.03 + 0.04 * np.eye(size), 0.5 + 0.7 * np.eye(size)
    same = dcc.correlate(draws, 0 * start, np.ones_like(start), 0.0, 0.0, 0.0)
    assert_allclose(same, np.broadcast_to(draws[:, :, 0], same.shape))
    paths = dcc.correlate(draws, intercept, start, 0.05, 0.85, 0.04).transpose(1, 2, 0).copy()
    for draw, shocks in zip(draws, paths, strict=True):
        roots = np.linalg.cholesky(dcc.correlations(shocks, intercept, start, 0.05, 0.85, 0.04))
        assert_allclose(np.einsum("tij,tj->ti", roots, draw), shocks, atol=1e-12)
    target = np.cov(shocks.T)
    intercept = 0.1 * target - 0.04 * np.cov(np.minimum(shocks, 0).T)
    path = dcc.correlations(shocks, intercept, intercept + 0.85 * target, 0.05, 0.85, 0.04)
    assert_allclose(path, dcc_path(shocks, 0.05, 0.85, 0.04)[:-1], atol=1e-13)


@pytest.mark.parametrize(
    ("centre", "peak"), [([0.2, 0.3], [0.2, 0.3]), ([-1.0, 0.5], [0.0, 0.5]), ([0.9, 0.5], [0.7, 0.3])]
)
def test_bounded_newton_ends_at_the_projection_onto_its_constraints(centre, peak):
    newton = bounded_newton.BoundedNewton(
        np.array([0.1, 0.1]), np.zeros(2), np.full(2, np.inf), np.ones(2), 1e-10
    )
    while newton.running:
        x, y = centre - newton.trial
        newton.advance(np.array([-0.5 * (x * x + y * y), x, -1.0, y, 0.0, -1.0]))
    assert newton.converged
    assert_allclose(newton.trial, peak, atol=1e-8)
