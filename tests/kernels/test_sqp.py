"""The local search's kernels. Their twin is SciPy's SLSQP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from fastport._kernels import program, smooth, sqp
from fastport.modeling.terms import Term
from fastport.solvers.program import Polyhedron, Program


def ball(y):
    return float(y @ y), 2.0 * y


def problem(n, seed):
    """With a repeated equality, a fixed variable, ranges, and a last variable that caps the ball."""
    rng = np.random.default_rng(seed)
    root, inside = rng.normal(size=(n // 2, n)), rng.uniform(-0.3, 0.3, n)
    matrix = rng.normal(size=(5, n)) * (np.arange(n) < n - 1)
    matrix[1] = 2.0 * matrix[0]
    levels, lower, upper = matrix @ inside, np.full(n, -0.5), np.full(n, np.inf)
    lower[0] = upper[0] = inside[0]
    upper[-1] = 0.1 + inside @ inside
    ends = levels - [0.0, 0.0, 0.1, np.inf, 0.0], levels + np.array([0.0, 0.0, 0.1, 0.0, np.inf])
    term = Term(rng.normal(size=n), root.T @ root if seed % 2 else None)
    return Program(term, Polyhedron(lower, upper, matrix, *ends)), rng.normal(size=n)


def descended(given, start, tangent=ball):
    n = len(start)
    search = sqp.SQP(program.View(given), [(smooth.Called(tangent, n - 1), np.arange(n - 1), n - 1)])
    return search.descend(start, *given.limits[:2], 200)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("n", [4, 9, 30])
def test_a_descent_ends_where_its_twin_does(cpu_path, n, seed):
    given, start = problem(n, seed)
    (linear, quadratic, _), (lower, upper, matrix, low, high) = given

    def value(x):
        return linear @ x + (0.0 if quadratic is None else 0.5 * x @ quadratic @ x)

    rules = [optimize.LinearConstraint(matrix[rows], low[rows], high[rows]) for rows in ([0], [2, 3, 4])]
    rules.append({"type": "ineq", "fun": lambda x: x[-1] - x[:-1] @ x[:-1]})
    x, violation = descended(given, start)
    twin = optimize.minimize(
        value, 0.9 * x, method="SLSQP", bounds=optimize.Bounds(lower, upper), constraints=rules, tol=1e-12
    )
    assert violation < 1e-10
    assert_allclose(value(x), twin.fun, atol=1e-7)


def test_a_descent_reports_limits_that_it_cannot_meet():
    given, start = problem(6, 0)
    given.limits.lower[-1] = given.limits.upper[-1] = -1.0
    assert descended(given, start)[1] >= 1.0
    assert np.isnan(descended(given, start, lambda y: (np.nan, y * np.nan))[1])


def test_a_curve_that_raises_or_is_misshapen_ends_the_descent():
    given, start = problem(6, 0)
    with pytest.raises(ZeroDivisionError):
        descended(given, start, lambda y: 1 / 0)
    with pytest.raises(ValueError, match="5 values"):
        descended(given, start, lambda y: (0.0, y[1:]))
    with pytest.raises(ValueError, match="columns"):
        sqp.SQP(program.View(given), [(smooth.Called(ball, 2), np.array([0, 6]), 1)])


def test_evenness_is_a_geometric_mean():
    budgets, y = np.array([0.2, 0.5, 0.3]), np.array([0.1, 0.7, 0.4])
    value, slope = smooth.Evenness(budgets).tangent(y)
    assert_allclose(value, -np.prod((y / budgets) ** budgets))
    assert_allclose(slope, value * budgets / y)
