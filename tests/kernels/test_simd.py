import os
import subprocess
import sys

import numpy as np
import pytest

from fastport._kernels import layout as layouts
from fastport._kernels import ranges, simd, statistic


def imported_with(path):
    code = "from fastport._kernels import simd; print(simd.current())"
    environment = {**os.environ, "FASTPORT_SIMD": path}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(("asked", "got"), [("plain", "plain"), ("", simd.available()[-1])])
def test_the_environment_chooses_the_path(asked, got):
    assert imported_with(asked).stdout.strip() == got


def test_an_unknown_path_lists_the_valid_ones():
    assert "one of ['plain'" in imported_with("avx9").stderr


def test_subnormals_survive_the_import():
    assert sys.float_info.min / 4 > 0


def test_products_of_every_small_shape(cpu_path):
    rng = np.random.default_rng(0)
    for m in range(1, 10):
        for n in range(1, 14):
            rows, weights = rng.normal(size=(m, n)), rng.normal(size=n)
            np.testing.assert_allclose(statistic.product(rows, weights), rows @ weights, atol=1e-14)
            assert len(set(statistic.product(np.tile(rows[0], (m, 1)), weights))) == 1


@pytest.mark.parametrize("bad", [np.nan, np.inf, -2.0, 2.0])
@pytest.mark.parametrize(
    "layout", [np.s_[:, :], np.s_[::-1, ::2], np.s_[:1, ::-1], np.s_[:, 1:2], np.s_[2:3]]
)
@pytest.mark.parametrize("order", "CF")
def test_a_value_out_of_range_is_found_anywhere(cpu_path, bad, layout, order):
    table = np.ones((5, 19), order=order)[layout]
    assert ranges.within(table, -1.0, 1.0)
    for place in np.ndindex(table.shape):
        table[place] = bad
        assert not ranges.within(table, -1.0, 1.0)
        table[place] = -1.0


@pytest.mark.parametrize("cut", [np.s_[:, :], np.s_[1:, ::-2], np.s_[::2], np.s_[:, 0]])
def test_columns_become_rows_in_every_small_shape(cpu_path, cut):
    for m, n in [*np.ndindex(10, 10), (700, 5), (70, 101)]:
        table = np.arange((m + 1.0) * (n + 1)).reshape(n + 1, m + 1).T[cut]
        rows = layouts.by_rows(table)
        assert rows.flags.c_contiguous
        np.testing.assert_array_equal(rows, table)
