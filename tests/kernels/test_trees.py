"""The twins of the kernels for trees: a dense solve, a textbook interior point, and distances."""

import numpy as np
import pytest

import fastport as fp
from fastport._kernels import barrier, clusters, fronts
from fastport.solvers.trees.program import factoriser
from tests.support.trees import program_of, random_tree


def small_program(n, rivals=1):
    forecast = fp.WorstCase([random_tree([3, 2, 2], n, seed, ragged=seed > 0) for seed in range(rivals)])
    objective, rules = fp.MinRisk(fp.CVaR(0.7), -0.05), [fp.Turnover(0.4), fp.Bounds(0, 0.7), fp.Leverage(2)]
    return program_of(forecast, objective, rules, np.full(n, 1 / n), 0.003)


def dense_solve(rows, curvature, softness, first, second):
    system = np.block([[np.diag(curvature), rows.T], [rows, -np.diag(softness)]])
    return np.split(np.linalg.solve(system, np.append(first, second)), [len(first)])


@pytest.mark.parametrize(("n", "rivals"), [(2, 1), (3, 3), (5, 1), (9, 2), (14, 1), (19, 1)])
def test_the_factors_solve_the_newton_system(cpu_path, n, rivals):
    program, generator = small_program(n, rivals), np.random.default_rng(n)
    (m, count), (factors, _) = program.matrix.shape, factoriser(program)
    curvature = generator.random(count) * (generator.random(count) < 0.3)
    softness = 10 ** generator.uniform(-3, 3, m) * (np.arange(m) >= program.n_equal)
    x, z = generator.normal(size=count), generator.normal(size=m)
    expected = dense_solve(program.matrix.toarray(), curvature, softness, x, z)
    factors.factor(curvature, softness)
    factors.solve(x, z, np.inf)
    for found, twin in zip((x, z), expected, strict=True):
        np.testing.assert_allclose(found, twin, atol=1e-8 * np.abs(twin).max())


def test_the_descent_ends_where_a_plain_one_does(cpu_path):
    program = small_program(3)
    rows, loose = program.matrix.toarray(), np.arange(len(program.levels)) >= program.n_equal
    x, z, s = program.start.copy(), 1.0 * loose, 1.0 * loose
    point = np.concatenate([x, z, s])
    while (gap := s @ z) > 1e-9:
        aim = np.divide(0.2 * gap / loose.sum() - s * z, z, where=loose, out=0 * z)
        softness = np.divide(s, z, where=loose, out=0 * z)
        dx, dz = dense_solve(
            rows, 0 * x, softness, -program.cost - z @ rows, program.levels - rows @ x - s - aim
        )
        ds = aim - softness * dz
        step = min(1, 0.9 / max(1e-9, *(-ds[loose] / s[loose]), *(-dz[loose] / z[loose])))
        x, z, s = x + step * dx, z + step * dz, s + step * ds
    given = program.cost, program.levels, program.masses, program.n_equal, program.links, program.shapes
    error, _ = barrier.descend(factoriser(program)[0], *given, point, 1e-9, 100)
    assert error <= 1e-9
    assert program.cost @ point[: len(x)] == pytest.approx(program.cost @ x, abs=1e-8)
    with pytest.raises(ValueError, match="must fit"):
        barrier.descend(factoriser(program)[0], *given, point[1:], 1e-9, 100)


@pytest.mark.parametrize(
    ("parents", "homes", "message"),
    [
        ([-1, 0, 0], [1, 2], "line of descent"),
        ([-1, 2, 0], [0, 1], "depth-first"),
        ([-1, 0], [0, 2], "shape"),
    ],
)
def test_rows_that_fit_no_tree_are_refused(parents, homes, message):
    starts, columns, parents, homes = (np.array(one, np.intc) for one in ([0, 2], [0, 1], parents, homes))
    with pytest.raises(ValueError, match=message):
        fronts.Fronts(starts, columns, np.ones(2), 0, parents, homes, np.zeros(2, np.uint8))


@pytest.mark.parametrize("n", [1, 3, 8, 21])
def test_nearest_centres_and_central_rows(cpu_path, n):
    generator = np.random.default_rng(n)
    rows, centres = generator.normal(size=(200, n)), generator.normal(size=(7, n))
    centres[-1] += 100
    distances = ((rows[:, None] - centres) ** 2).sum(axis=2)
    labels = clusters.nearest(rows, centres)
    np.testing.assert_array_equal(labels, distances.argmin(axis=1))
    own = np.where(labels[:, None] == np.arange(7), distances, np.inf)
    expected = np.where(np.isfinite(own).any(axis=0), own.argmin(axis=0), -1)
    np.testing.assert_array_equal(clusters.medoids(rows, centres, labels), expected)
