import numpy as np
import pytest

from fastport._kernels import moments
from fastport.core.assets import Assets
from fastport.forecasts.buffer import ReturnBuffer
from fastport.modeling.terms import unit_of


def awkward_table():
    """A spike, a column far from zero, one that stops moving, and a calm one."""
    table = np.random.default_rng(0).normal(size=(600, 6))
    table[100, 0] = 1e7
    table[:, 1] += 1e4
    table[300:, 2] = 0.1
    table[:, 3] *= 1e-7
    return table


@pytest.mark.parametrize("step", [1, 3, 20, 150])
@pytest.mark.parametrize("size", [2, 9, 100])
def test_a_sliding_window_equals_a_fresh_one(cpu_path, size, step):
    table = awkward_table()
    window = moments.Window(table, size)
    for stop in range(size, len(table) + 1, step):
        window.move(stop)
        rows = table[stop - size : stop]
        cov = np.cov((rows - rows[0]).T)
        spread = np.sqrt(cov.diagonal())
        # Sums may lose three digits before they are refreshed.
        assert (np.abs(window.cov() - cov) <= 1e-10 * np.outer(spread, spread)).all()
        assert (np.abs(window.mean() - rows.mean(axis=0)) <= 1e-12 * np.abs(rows).max(axis=0)).all()
        assert window.magnitude() == pytest.approx(np.abs(rows).mean(), rel=1e-11)


@pytest.mark.parametrize("window", [2, 9, 100, 600])
def test_rolling_variance(window):
    for column in awkward_table().T.copy():
        windows = np.lib.stride_tricks.sliding_window_view(column, window)
        out = np.empty(len(windows))
        moments.rolling_variance(column, window, out)
        np.testing.assert_allclose(out, (windows - windows[:, :1]).var(axis=1, ddof=1), rtol=1e-10)


def test_scatter_over_several_blocks():
    rng = np.random.default_rng(1)
    rows, masses = rng.normal(size=(5000, 3)), rng.dirichlet(np.ones(5000))
    expected = np.cov(rows.T, aweights=masses, ddof=0)
    np.testing.assert_allclose(moments.scatter(rows, masses @ rows, masses), expected, atol=1e-14)


def test_a_window_stays_inside_its_table():
    with pytest.raises(ValueError, match="inside"):
        moments.Window(np.zeros((3, 2)), 4)
    with pytest.raises(ValueError, match="inside"):
        moments.Window(np.zeros((3, 2)), 2).move(4)


@pytest.mark.parametrize("growing", [False, True])
def test_a_window_on_a_return_buffer_that_drops_its_old_rows(cpu_path, growing):
    rows = np.random.default_rng(0).normal(3, 1, (400, 5))
    buffer = ReturnBuffer(rows[:20].copy(), Assets(5), False, lambda *_: None)
    window, whole = buffer.sample(20, growing), moments.Window(rows, 20, growing)
    for stop in [*range(21, 200), 230, 231, 400]:
        buffer.extend(rows[buffer.stop : stop], 0 if growing else stop - 20)
        window.move(stop), whole.move(stop)
        np.testing.assert_array_equal(window.cov(), whole.cov())
        np.testing.assert_allclose(
            window.cov(), np.cov(rows[0 if growing else stop - 20 : stop].T), atol=1e-13
        )
        assert growing or stop > 200 or len(buffer._values) < 70


@pytest.mark.parametrize("size", [0.0, 1e-310, 1e-9, 0.5, 1.0, 3.0, 1e100])
def test_a_covariance_is_scaled_by_its_unit(size):
    cov = size * np.array([[1.5, 0.25], [0.25, 0.5]])
    np.testing.assert_array_equal(moments.of_order_one(cov), cov / unit_of(size))
