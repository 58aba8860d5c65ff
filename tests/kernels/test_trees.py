"""The twins of the kernels for trees: a dense solve, a textbook interior point, and distances."""

import numpy as np
import pytest
from scipy import sparse

import fastport as fp
from fastport._kernels import barrier, clusters, multifrontal
from fastport.modeling.builder import HOLDING
from fastport.solvers.trees.program import TreeProgram, factoriser
from tests.support.trees import program_of, random_tree


def small_program(n, rivals=1):
    forecast = fp.WorstCase([random_tree([3, 2, 2], n, seed, ragged=seed > 0) for seed in range(rivals)])
    objective, rules = fp.MinRisk(fp.CVaR(0.7), -0.05), [fp.Turnover(0.4), fp.Bounds(0, 0.7), fp.Leverage(2)]
    return program_of(forecast, objective, rules, np.full(n, 1 / n), 0.003)


TEMPLATE = TreeProgram(*[None] * 14)._replace(n_curved=0)


def dense_solve(rows, curvature, softness, first, second):
    system = np.block([[np.diag(curvature), rows.T], [rows, -np.diag(softness)]])
    return np.split(np.linalg.solve(system, np.append(first, second)), [len(first)])


@pytest.mark.parametrize(("n", "rivals"), [(2, 1), (3, 3), (5, 1), (9, 2), (14, 1), (19, 1)])
def test_the_factors_solve_the_newton_system(cpu_path, n, rivals):
    assert_solves(small_program(n, rivals), np.random.default_rng(n))


@pytest.mark.parametrize(("n", "branching"), [(12, [2, 3]), (9, [2, 20]), (67, [1, 2])])
@pytest.mark.parametrize("risk", [fp.CVaR(0.7), fp.Variance()], ids=repr)
def test_soft_holdings_many_leaves_and_long_runs(cpu_path, n, branching, risk):
    """Some holdings of the last stage are stiff enough to go first, and the rest must wait."""
    rules = [fp.Bounds(0.001, 0.7), fp.TradeBounds(-0.2, 0.2), fp.Group(list(range(9)), 0.1, 0.9)]
    program = program_of(random_tree(branching, n), fp.MinRisk(risk, 0.0), rules, np.full(n, 1 / n), 0.003)
    assert_solves(program, np.random.default_rng(n), 1e11)


@pytest.mark.parametrize("n", range(9, 26))
def test_wide_rows_at_every_width_of_a_front(cpu_path, n):
    generator = np.random.default_rng(n)
    rows = generator.normal(size=(20, n)) * (np.arange(n) >= generator.integers(n - 8))
    zeros = np.zeros(n, np.intc)
    given = {"parents": zeros[:1] - 1, "homes": zeros, "kinds": zeros.astype(np.uint8)}
    program = TEMPLATE._replace(matrix=sparse.csr_array(rows), n_equal=0, n_kept=0, **given)
    assert_solves(program, generator, least=0.1)


@pytest.mark.parametrize("seed", range(25))
def test_any_rows_on_a_tree_and_any_hint_of_holdings(cpu_path, seed):
    generator, parents = np.random.default_rng(seed), np.array([-1, 0, 1, 1, 0], np.intc)
    homes = np.repeat(np.arange(5), generator.integers(1, 12))
    kinds = generator.choice([0, 1, 2], len(homes), p=generator.dirichlet([1, 1, 4])).astype(np.uint8)
    rows = np.zeros((40, len(homes)))
    for number, row in enumerate(rows):
        line = [[0], [0, 1], [0, 1, 2], [0, 1, 3], [0, 4]][generator.integers(5)]
        row[
            np.isin(homes, line) & (kinds != 1) & (generator.random(len(homes)) < generator.random() ** 4)
        ] = 1
        row[np.flatnonzero((homes == line[-1]) & (kinds == 1))[: 9 if number < 3 else number % 2]] = 1
    rows[0, 0] = 1
    matrix = sparse.csr_array(rows * generator.normal(size=rows.shape))
    given = {"n_equal": 0, "n_kept": 3, "parents": parents, "kinds": kinds, "matrix": matrix}
    program = TEMPLATE._replace(homes=np.append(homes, [0, 0, 0]).astype(np.intc), **given)
    assert_solves(program, generator, least=0.1)


def assert_solves(program, generator, stiffest=1.0, least=0.0):
    (m, count), (factors, _) = program.matrix.shape, factoriser(program)
    curvature = generator.random(count) * (generator.random(count) < 0.3) + least
    curvature[(program.kinds == HOLDING) & (generator.random(count) < 0.5)] += stiffest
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
        multifrontal.Multifrontal(starts, columns, np.ones(2), 0, parents, homes, np.zeros(2, np.uint8))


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
