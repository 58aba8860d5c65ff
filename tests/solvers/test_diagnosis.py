import numpy as np

from fastport.modeling.terms import Term
from fastport.solvers.diagnosis import endless_descent
from fastport.solvers.program import Polyhedron, Program

FREE = Polyhedron(np.full(2, -np.inf), np.full(2, np.inf), np.zeros((0, 2)), np.zeros(0), np.zeros(0))


def test_a_quadratic_falls_for_ever_only_where_it_is_flat():
    """``(x + y)^2 / 2`` is flat along (1, -1), so a slope in x alone is endless and one in x + y is not."""
    curvature = np.ones((2, 2))
    np.testing.assert_allclose(endless_descent(Program(Term(np.array([1.0, 0.0]), curvature), FREE)), [-1, 1])
    assert endless_descent(Program(Term(np.ones(2), curvature), FREE)) is None
