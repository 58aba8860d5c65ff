"""The kernels behind a formulation, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastport._kernels import formulation, program
from fastport.modeling.affine import COLUMN_BITS, Affine
from fastport.modeling.terms import PiecewiseLinear, Polyhedron, Term
from fastport.solvers.program import Program

FUNCTIONS, WIDTH, N_PARAMETERS = [6, 5], 7, 4


def random_form(rng, shape, count):
    """With repeats, zeros, constants and functions among its terms."""
    size = (*shape, count)
    keys = rng.integers(N_PARAMETERS, size=size) << 32 | rng.integers(-3, 5, size) & COLUMN_BITS
    return Affine(keys, rng.normal(size=size) * (rng.random(size) < 0.8), rng.normal(size=shape))


def dense(form, parameters):
    """A row for each expression, with its constant last."""
    rows = np.zeros((form.constants.size, WIDTH + 1))
    rows[:, -1] = form.constants.ravel()
    for row, index in zip(rows, np.ndindex(form.shape), strict=True):
        for key, column, value in zip(form.keys[index], form.columns[index], form.values[index], strict=True):
            row[FUNCTIONS[-2 - column] if column < -1 else column] += value * parameters[key >> 32]
    return rows


def rows_of(*forms, width=WIDTH, n_parameters=N_PARAMETERS):
    flags = [False] * len(forms)
    return formulation.SparseRows(forms, flags, flags, FUNCTIONS, width, n_parameters)


@pytest.mark.parametrize("seed", range(20))
def test_sparse_rows_are_the_dense_ones_for_each_set_of_parameters(seed):
    rng = np.random.default_rng(seed)
    forms = [random_form(rng, shape, rng.integers(9)) for shape in [(3,), (0,), (2, 4), (), (5,), ()]]
    forms[2], forms[4] = forms[2][:, ::2], forms[4][::-1]  # not contiguous
    equal, unscaled = rng.random((2, len(forms))) < 0.5
    rows = formulation.SparseRows(forms, equal, unscaled, FUNCTIONS, WIDTH, N_PARAMETERS)
    equal, unscaled = np.repeat([equal, unscaled], [form.constants.size for form in forms], axis=1)
    matrix, objective = np.zeros((len(equal) - 1, WIDTH)), np.full(WIDTH, np.nan)
    for parameters in (*rng.normal(size=(2, N_PARAMETERS)), np.zeros(N_PARAMETERS)):
        twin = np.vstack([dense(form, parameters) for form in forms])
        sizes = np.abs(twin[:, :-1]).max(axis=1)
        sizes[unscaled | (sizes == 0.0)] = 1.0
        levels = np.clip(-twin[:, -1] / sizes, -1.5, 1.5)
        assert_allclose(rows.fill(parameters, 1.5), sizes, rtol=1e-12)
        rows.scatter(matrix, objective)
        assert_allclose([*matrix, objective], twin[:, :-1] / sizes[:, None], atol=1e-12)
        assert_allclose(rows.levels, levels, atol=1e-12)
        assert_allclose(rows.floors, np.where(equal, levels, -np.inf), atol=1e-12)
    for columns, values, row in zip(
        *(np.split(one, rows.starts[1:-1]) for one in (rows.columns, rows.values)), twin, strict=True
    ):
        assert len(set(columns)) == len(columns) == len(values)
        assert_array_equal(values, row[columns])


def test_what_does_not_fit_is_refused():
    x = Affine.of_keys(0, 1, (WIDTH,))
    rows, total = rows_of(x, x.sum()), x.sum()
    rows.fill(np.ones(N_PARAMETERS), 1.0)
    for call, message in [
        (lambda: rows_of(x, width=WIDTH - 1), "unknown variable"),
        (lambda: rows_of(Affine.of_keys(COLUMN_BITS - 3, 1, ())), "unknown variable"),
        (lambda: rows_of(Affine.of_keys(N_PARAMETERS << 32, 1, ())), "unknown variable or parameter"),
        (lambda: rows_of(Affine.of_keys(-(1 << 32), 1, ())), "unknown variable or parameter"),
        (lambda: rows_of(Affine(total.keys, total.values[1:], total.constants)), "of 7 values"),
        (lambda: formulation.SparseRows([x], [], [], [], WIDTH, 1), "shorter"),
        (lambda: rows.fill(np.ones(N_PARAMETERS - 1), 1.0), "of 4 values"),
        (lambda: rows.fill(np.ones(N_PARAMETERS, np.float32), 1.0), "float64"),
        (lambda: rows.scatter(np.zeros((WIDTH - 1, WIDTH)), np.zeros(WIDTH)), "do not fit"),
        (lambda: rows.scatter(np.zeros((WIDTH, WIDTH)), np.zeros(WIDTH - 1)), "do not fit"),
        (lambda: rows.scatter(np.zeros((WIDTH, WIDTH - 1)), np.zeros(WIDTH)), "the matrix lacks"),
        (lambda: formulation.amounts(np.ones(2), 3, 1.0, None), "of 3 values"),
        (lambda: formulation.amounts(np.ones(4), 3, 1.0, np.ones(2)), "of 3 values"),
        (lambda: formulation.amounts(np.ones(4), -1, 1.0, None), "negative"),
        (
            lambda: program.piecewise_value(program.View(random_program(0, 3, False)), np.ones(4)),
            "of 5 values",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("unit", [2.0**-20, 1.0, 512.0])
def test_amounts_drop_what_is_only_rounding(unit):
    point = np.array([0.3, 0.2 + 5e-14, 0.1 + 2e-13, -5e-14, 2e-13, 5e-14, 9.0])
    held = unit * np.array([0.5, 0.2, 0.1, 0.4, 0.0, 2e-14])
    assert_array_equal(formulation.amounts(point, 6, unit, held) / unit, [0.3, 0.2, point[2], 0, 2e-13, 0])
    assert_array_equal(formulation.amounts(point, 6, unit, None) / unit, [*point[:3], 0, 2e-13, 0])


def random_program(seed, m, single):
    rng, n = np.random.default_rng(seed), 5
    below, above = np.sort(rng.normal(size=(2, 1 if single else m)), axis=0)
    offsets, root = rng.normal(size=len(below)), rng.normal(size=(n, n))
    kinks = PiecewiseLinear(
        rng.normal(size=(m, n - seed % 3)), -0.5, rng.normal(size=n), offsets, below, above
    )
    ends = np.array([[-1.0, -np.inf, -1.0, -np.inf], [1.0, 1.0, np.inf, np.inf]])
    limits = Polyhedron(-np.ones(n), np.ones(n), rng.normal(size=(4, n)), *ends)
    return Program(Term(rng.normal(size=n), root.T @ root if seed % 2 else None, kinks), limits)


@pytest.mark.parametrize("m", [0, 1, 7, 512, 513, 1100])
@pytest.mark.parametrize("single", [False, True])
def test_the_piecewise_value_and_the_reduced_costs(cpu_path, m, single):
    for seed in range(6):
        problem, rng = random_program(seed, m, single), np.random.default_rng([seed, m])
        (linear, quadratic, kinks), limits = problem
        view, x, on_limits, on_kinks = program.View(problem), *(rng.normal(size=k) for k in (5, 4, m))
        rows = np.pad(kinks.factor * kinks.rows, ((0, 0), (0, seed % 3))) + kinks.shared
        residuals = rows @ x - kinks.offsets
        value = np.maximum(kinks.below * residuals, kinks.above * residuals).sum()
        assert program.piecewise_value(view, x) == pytest.approx(value, abs=1e-10)
        valid = np.isfinite(np.where(on_limits > 0, limits.row_upper, limits.row_lower))
        slopes = (
            linear + np.clip(on_kinks, kinks.below, kinks.above) @ rows + on_limits * valid @ limits.matrix
        )
        slopes += 0.0 if quadratic is None else quadratic @ x
        assert_allclose(program.certify(view, x, on_limits, on_kinks)[2], slopes, atol=1e-10)
    assert program.piecewise_value(program.View(problem._replace(term=Term(linear))), x) == 0.0
