"""The compiled solvers and the check of answers, on general programs rather than portfolios."""

from itertools import combinations, product

import numpy as np
import pytest

from fastport._kernels import active_set, program, simplex
from fastport.modeling.terms import PiecewiseLinear, Term
from fastport.solvers.interior import answers
from fastport.solvers.program import Polyhedron, Program


def make_program(seed, *, quadratic=False, m=9):
    rng = np.random.default_rng(seed)
    n = 3
    inside, matrix = rng.uniform(-0.5, 0.5, n), rng.uniform(-1, 1, (2, n))
    room = rng.choice([0.0, 0.3], 2)
    limits = Polyhedron(-np.ones(n), np.ones(n), matrix, matrix @ inside - room, matrix @ inside + room)
    if quadratic:
        root = rng.normal(size=(n + 1, n))
        return Program(Term(rng.normal(size=n), root.T @ root), limits)
    rows = np.round(rng.normal(size=(m, n - 1)), seed % 2 * 8)
    below, above = np.sort(rng.normal(size=(2, m)), axis=0)
    return Program(
        Term(
            rng.normal(size=n),
            None,
            PiecewiseLinear(rows, -0.5, rng.normal(size=n), rng.normal(size=m), below, above),
        ),
        limits,
    )


def kink_rows(kinks):
    return np.pad(kinks.factor * kinks.rows, ((0, 0), (0, 1))) + kinks.shared


def objective(problem, x):
    linear, quadratic, kinks = problem.term
    if kinks is None:
        return linear @ x + x @ quadratic @ x / 2
    residual = kink_rows(kinks) @ x - kinks.offsets
    return linear @ x + np.maximum(kinks.below * residual, kinks.above * residual).sum()


def violation(problem, x):
    lower, upper, matrix, row_lower, row_upper = problem.limits
    return max(0, *(lower - x), *(x - upper), *(row_lower - matrix @ x), *(matrix @ x - row_upper))


def enumerated(problem):
    """The twin of both solvers: try every vertex, or for a quadratic program every face."""
    (linear, quadratic, kinks), (lower, upper, matrix, row_lower, row_upper) = problem
    planes = np.vstack([np.eye(3), np.eye(3), matrix, matrix])
    levels = np.concatenate([lower, upper, row_lower, row_upper])
    if kinks is not None:
        planes, levels = np.vstack([planes, kink_rows(kinks)]), np.append(levels, kinks.offsets)
    points = []
    for size in [3] if kinks is not None else range(4):
        for chosen in map(list, combinations(range(len(planes)), size)):
            curvature = np.eye(3) if quadratic is None else quadratic
            system = np.block([[curvature, planes[chosen].T], [planes[chosen], np.zeros((size, size))]])
            if abs(np.linalg.det(system)) > 1e-14:
                points.append(np.linalg.solve(system, np.append(-linear, levels[chosen]))[:3])
    return min(objective(problem, x) for x in points if violation(problem, x) < 1e-11)


def solve(problem):
    view = program.View(problem)
    found = simplex.Simplex(view, np.zeros(3)).solve(view, optimise=problem.term.quadratic is None)
    return found if problem.term.quadratic is None else active_set.ActiveSet(view).solve(view, found[0])


CASES = list(product(range(20), [False, True]))
SIMPLEX = [0, 0, -np.inf], [1, 1, np.inf], [[1, 1, 0]], [1], [1]


@pytest.mark.parametrize(("seed", "quadratic"), CASES)
def test_the_optimum_is_the_best_of_all_candidates(cpu_path, seed, quadratic):
    problem = make_program(seed, quadratic=quadratic)
    answer, best = solve(problem), enumerated(problem)
    assert violation(problem, answer[0]) < 1e-13
    assert objective(problem, answer[0]) == pytest.approx(best, abs=1e-10)
    assert max(program.certify(program.View(problem), *answer)[:2]) < 1e-10
    assert objective(problem, next(answers(problem, np.zeros(3))).x) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(("seed", "quadratic"), CASES)
def test_the_gap_bounds_the_true_error_whatever_the_multipliers(cpu_path, seed, quadratic):
    problem, rng = make_program(seed, quadratic=quadratic), np.random.default_rng(seed)
    view, (best, on_limits, on_kinks) = program.View(problem), solve(problem)
    other = solve(problem._replace(term=make_program(seed + 100, quadratic=quadratic).term))[0]
    for noise in (0.0, 1e-3, 1.0):
        duals = [given + noise * rng.normal(size=len(given)) for given in (on_limits, on_kinks)]
        gap = program.certify(view, other, *duals)[1]
        # The check looks a distance of 1, and the box is 2 wide.
        assert 2 * gap >= objective(problem, other) - objective(problem, best) - 1e-12
    outside = rng.uniform(-1, 1, 3)
    assert program.certify(view, outside, on_limits, on_kinks)[0] == pytest.approx(
        violation(problem, outside)
    )
    assert program.certify(view, outside * np.nan, on_limits, on_kinks)[0] == np.inf
    assert program.certify(view, best, on_limits * np.nan, on_kinks)[1] > 1e-3


def test_a_wrong_shift_costs_time_and_nothing_else(cpu_path):
    solver = simplex.Simplex(program.View(make_program(0, m=300)), np.zeros(3))
    for seed, shift in enumerate([0, 0, 1, 7, -3, 299, 300, 10**9]):
        problem = make_program(seed, m=300)
        warm = solver.solve(program.View(problem), shift)[0]
        assert objective(problem, warm) == pytest.approx(objective(problem, solve(problem)[0]), abs=1e-10)


def test_a_change_of_shape_is_refused():
    solver = simplex.Simplex(program.View(make_program(0)), np.zeros(3))
    with pytest.raises(ValueError, match="changed shape"):
        solver.solve(program.View(make_program(0, m=10)))


@pytest.mark.parametrize("shift", [1, 3])
def test_sliding_down_a_table_finds_each_windows_optimum(cpu_path, shift):
    """The simplex then looks only at the new kinks, until one of them moves the optimum."""
    table, problem = np.random.default_rng(shift).normal(size=(400, 2)), make_program(0)
    kinks = PiecewiseLinear(
        table[:61], -0.5, np.array([0.0, 0.0, -1.0]), np.zeros(1), np.zeros(1), np.full(1, 0.1)
    )
    problem = problem._replace(term=Term(np.array([0.0, 0.0, 1.0]), None, kinks))
    problem = problem._replace(limits=Polyhedron(*(np.array(ends, float) for ends in SIMPLEX)))
    solver, moves = simplex.Simplex(program.View(problem), np.zeros(3)), set()
    for first in range(0, 300, shift):
        rows, before = table[first : first + 61], solver.pivots
        answer = solver.solve(program.View(problem, rows), shift)
        window = problem._replace(term=problem.term._replace(kinks=kinks._replace(rows=rows)))
        assert max(program.certify(program.View(window), *answer)[:2]) < 1e-12
        np.testing.assert_allclose(answer[0], solve(window)[0], atol=1e-12)
        moves.add(solver.pivots > before)
    assert moves == {False, True}
