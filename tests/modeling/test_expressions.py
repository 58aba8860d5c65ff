"""Affine expressions and the builder, against the same arithmetic on NumPy arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastport.modeling.affine import Affine
from fastport.modeling.builder import ProblemBuilder

CHOSEN = np.array([False, True, True, False, True])
# Of variables x (2, 3), y (3) and z; parameters p (3) and q; two functions f; and numbers a (2, 3).
EXPRESSIONS = {
    "sums": lambda x, y, z, p, q, f, a: x + y - z + 2.0 - a,
    "reflected": lambda x, y, z, p, q, f, a: a - y + (1.0 - z) + (a + x),
    "products": lambda x, y, z, p, q, f, a: a * (y + 1.0) + 2.0 * x * 1.0 + (z - 1.0) * a[0] - x * 3,
    "indices": lambda x, y, z, p, q, f, a: (x + a)[::-1, [2, 0]] + y[:2, None] - x[1, 1] + y[a[0] > -9][1:],
    "reductions": lambda x, y, z, p, q, f, a: (x - a) @ a[0] + (x + y).sum(-1).sum(-1) + (y + 1.0).dot(a[1]),
    "an empty sum": lambda x, y, z, p, q, f, a: x[:, :0].sum(-1) + z,
    "a parameter added": lambda x, y, z, p, q, f, a: x - p * a + q,
    "a parameter times": lambda x, y, z, p, q, f, a: (x + a) * p + (y - 1.0) @ p * 2.0 + z * p,
    "two parameters": lambda x, y, z, p, q, f, a: (x * p + y - p + 1.0) * q + p * q + z * q * p,
    "three parameters": lambda x, y, z, p, q, f, a: ((x - a) * p * p).sum(-1) * q,
    "functions": lambda x, y, z, p, q, f, a: (f * 2.0 - x.sum(-1)) * q + f[::-1],
}


def value_of(form, builder, point, functions=()):
    """A column of -1 is the constant, and the functions count down from it."""
    values = np.concatenate([point, functions[::-1], [1.0]])
    return (form.values * builder.parameters[form.keys >> 32] * values[form.columns]).sum(-1) + form.constants


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_has_numpys_value_before_and_after_updates(name):
    rng = np.random.default_rng(0)
    given, a = rng.normal(size=(3, 6)), rng.normal(size=(2, 3))
    builder = ProblemBuilder(given[0])
    variables = [builder.variable(shape) for shape in [(2, 3), (3,), ()]]
    p, q = builder.parameter(lambda one: one[:3]), builder.parameter(lambda one: one[3])
    form = EXPRESSIONS[name](*variables, p, q, builder.function(lambda one: list(one[4:]), (2,)), a)
    for k, inputs in enumerate(given):
        assert not k or builder.update(inputs)
        x = rng.normal(size=builder.count)
        wanted = EXPRESSIONS[name](x[:6].reshape(2, 3), x[6:9], x[9], inputs[:3], inputs[3], inputs[4:], a)
        assert form.shape == wanted.shape
        assert_allclose(value_of(form, builder, x, builder.functions), wanted, atol=1e-13)


def test_placing_and_evaluating():
    x, wanted = np.arange(1.0, 7.0), np.zeros((2, 5))
    wanted[:, CHOSEN] = 2.0 * x.reshape(2, 3) + 1.0
    form = ProblemBuilder(None).variable((2, 3)) * 2.0 + 1.0
    assert_array_equal(form.placed(CHOSEN).at(x), wanted)
    assert_array_equal(form.placed(np.ones(3, bool)).at(x), wanted[:, CHOSEN])
    assert_array_equal(Affine.of([1, 2]).at(x), [1, 2])


def test_a_product_of_variables_is_refused():
    x = ProblemBuilder(None).variable((2,))
    with pytest.raises(TypeError, match="only by numbers"):
        x * x


def test_a_size_is_the_largest_coefficient_now():
    builder = ProblemBuilder(np.array([1.0, -2.0]))
    x, p = builder.variable((2,)), builder.parameter(lambda inputs: inputs)
    size = builder.size([x * p + p * 50.0 + 99.0, x * 0.0])
    for inputs, wanted in [([1.0, -2.0], 2.0), ([-7.0, 3.0], 7.0), ([0.0, 0.0], 1.0)]:
        assert builder.update(np.array(inputs))
        assert value_of(size, builder, np.zeros(2)) == wanted


def test_a_broken_assumption_leaves_everything_as_it_was():
    builder = ProblemBuilder(2.0)
    assert builder.assume(lambda inputs: inputs > 0.0) is True
    builder.parameter(float)
    builder.function(str)
    for inputs in (3.0, -1.0):
        assert builder.update(inputs) is (inputs > 0.0)
        assert (builder.inputs, builder.parameters.tolist(), builder.functions) == (3.0, [1.0, 3.0], ["3.0"])
