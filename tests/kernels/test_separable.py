"""The kernels of separable programs and of factor covariances, against plain twins on every CPU path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from fastport._kernels import dual_newton, moments, ranges, semidefinite, separable
from fastport.modeling.terms import Polyhedron
from fastport.solvers.separable_program import cov_times_of, row_values, within


def random_program(seed, n, k, n_rows):
    rng = np.random.default_rng(seed)
    matrix, loadings = rng.uniform(-1, 1, (n_rows, n)), rng.normal(size=(n, k))
    held, variances = rng.normal(size=n) * (rng.random(n) < 0.8), rng.random(k)
    program = within(Polyhedron(-np.ones(n), rng.choice([1.0, np.inf], n), matrix, *np.zeros((2, n_rows))))
    specific = rng.uniform(0.1, 1.0, n)
    return program._replace(
        linear=rng.normal(size=n),
        centre=rng.normal(0, 0.1, n),
        variances=specific + loadings**2 @ variances,
        specific=specific,
        loadings=loadings,
        factor_variances=variances,
        held=held,
        rates=rng.uniform(0, 0.4, (5, n)) * (rng.random((5, n)) < 0.7) * (rng.random((5, 1)) < 0.8),
        soft_ends=rng.normal(0, 0.5, (seed % 3, n)),
        soft_slopes=np.array([[0.0, 0.3], [-0.2, 0.0]])[: seed % 3],
        aversion=0.7,
        reward=1.3,
        expense=0.9,
    )


def loss(program, w):
    buy, sell, impact, root, shorting = program.rates
    trades, active, beyond = w - program.held, w - program.centre, w - program.soft_ends
    costs = np.maximum(buy * trades, -sell * trades) + impact * trades**2 + root * np.abs(trades) ** 1.5
    soft = np.maximum(beyond * program.soft_slopes[:, :1], beyond * program.soft_slopes[:, 1:]).sum()
    costs = costs.sum() + shorting @ np.maximum(-w, 0)
    risk = active @ cov_times_of(program, active)
    return program.reward * program.linear @ w + program.expense * costs + program.aversion * risk + soft


def twin_weights(program, gradient):
    """Each asset's best weight under these prices, by bisection on its slope."""
    buy, sell, impact, root, shorting = program.expense * program.rates

    def slope(w, j):
        trade, (below, above) = w - program.held[j], program.soft_slopes.T
        own = 2 * program.aversion * program.specific[j] * (w - program.centre[j]) + 2 * impact[j] * trade
        own += (buy[j] if trade > 0 else -sell[j]) + 1.5 * root[j] * np.sign(trade) * abs(trade) ** 0.5
        own += np.where(w > program.soft_ends[:, j], above, below).sum() - shorting[j] * (w < 0)
        return own + program.reward * program.linear[j] + gradient[j]

    weights = [brentq(slope, -1e3, 1e3, (j,), xtol=1e-14, maxiter=500) for j in range(len(gradient))]
    return np.clip(weights, program.lower, program.upper)


def solved(program):
    view = separable.SeparableView(program)
    return dual_newton.DualNewton(view).solve(view, program.held, np.zeros(len(program.row_prices)))


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 31, 130])
@pytest.mark.parametrize(("k", "n_rows"), [(0, 0), (1, 1), (7, 2), (53, 9)])
def test_the_answer_is_each_assets_best_at_its_own_prices(n, k, n_rows, cpu_path):
    for seed in range(3):
        program = random_program(seed, n, k, min(n_rows, n - 1))
        weights, duals = solved(program)
        active = weights - program.centre
        common = cov_times_of(program, active) - program.specific * active
        assert_allclose(weights, twin_weights(program, 1.4 * common + duals @ program.matrix), atol=1e-9)
        assert_allclose(row_values(program, weights), 0.0, atol=1e-12)
        cov = program.loadings * program.factor_variances @ program.loadings.T + np.diag(program.specific)
        dense = program._replace(cov=cov, specific=0.0 * program.specific)
        assert_allclose(solved(dense)[0], weights, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_gap_bounds_what_any_answer_loses_and_is_tight_at_the_optimum(seed, cpu_path):
    program, rng = random_program(seed, 20, 3, 0), np.random.default_rng(seed)
    totals, ends = np.array([[1.0, 2.0, 0.0], [0.0, 0.0, 1.0]]), np.array([[-np.inf] * 2, [8.0, 1e3]])
    program = program._replace(upper=np.ones(20), totals=totals, row_ends=ends, row_prices=np.full(2, np.inf))
    program = program._replace(soft_ends=program.soft_ends[:0], soft_slopes=program.soft_slopes[:0], unit=2.0)
    view, (best, duals) = separable.SeparableView(program), solved(program)
    violation, gap, variance, _ = separable.certify(view, best, duals)
    assert max(violation, gap) < 1e-12
    assert variance == pytest.approx((best - program.centre) @ cov_times_of(program, best - program.centre))
    for share in (1e-6, 1e-3, 0.5):
        other = (1 - share) * best + share * rng.uniform(-0.4, 0.4, 20)
        violation, gap, *_ = separable.certify(view, other, duals * rng.uniform(-1, 2, 2))
        assert violation == 0.0
        assert (
            gap * view.scale * max(np.abs(other).sum() / 2, 1)
            >= loss(program, other) - loss(program, best)
            > 0
        )
    assert separable.certify(view, np.full(20, 0.5), duals)[0] == pytest.approx((10.0 - 8.0) / 2)
    assert separable.certify(view, np.full(20, np.nan), duals)[:2] == (np.inf, np.inf)


def test_arrays_of_other_sizes_are_refused():
    program = random_program(2, 6, 2, 1)
    for name, value in program._asdict().items():
        if isinstance(value, np.ndarray) and value.size > 2 and name != "linear":
            with pytest.raises(ValueError, match="expected a contiguous"):
                separable.SeparableView(
                    program._replace(
                        **{name: value[..., :-1].copy()} if name != "loadings" else {name: value[:-1]}
                    )
                )
    newton = dual_newton.DualNewton(separable.SeparableView(program))
    with pytest.raises(ValueError, match="keep its shape"):
        newton.solve(separable.SeparableView(random_program(2, 7, 2, 1)), np.zeros(7), np.zeros(1))


@pytest.mark.parametrize("n", [1, 3, 4, 17, 49, 101])
def test_the_quick_test_of_a_covariance_follows_its_eigenvalues(n, cpu_path):
    rng = np.random.default_rng(n)
    vectors, sizes = np.linalg.qr(rng.normal(size=(n, n)))[0], 10 ** rng.uniform(-6, 0, n)
    for least in (1.0, 0.0, -1e-4):
        cov = vectors * np.append(least, rng.uniform(1, 2, n - 1)) @ vectors.T * sizes * sizes[:, None]
        found = semidefinite.symmetrised(cov, 1e-6, 1e-10 * n)
        assert found is None if least < 0 else np.array_equal(found, 0.5 * (cov + cov.T))
    if n > 1:
        skewed = np.eye(n)
        skewed[-1, 0] = 2e-6
        assert semidefinite.symmetrised(skewed, 1e-6, 1e-10) is None


@pytest.mark.parametrize("shape", [(1, 1), (16, 4), (35, 7)])
def test_row_squares_and_extremes(shape, cpu_path):
    rows = np.random.default_rng(0).normal(size=shape)
    assert_allclose(moments.row_squares(rows, rows[0]), rows**2 @ rows[0])
    assert ranges.extremes(rows) == (rows.min(), rows.max())
    rows[-1, -1] = np.nan
    assert np.isnan(ranges.extremes(rows)).all()
