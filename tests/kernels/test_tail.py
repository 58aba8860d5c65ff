import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastport._kernels import statistic, tail
from tests.support import twins

LEVELS = st.sampled_from([0.01, 0.5, 0.7, 0.75, 0.9, 0.95, 0.99])
VALUES = st.one_of(st.integers(-3, 3).map(float), st.floats(-10, 10))


@given(st.lists(VALUES, min_size=1, max_size=60), LEVELS)
def test_equally_likely_returns(values, level):
    var, cvar = twins.var_cvar(values, level)
    assert tail.var_cvar(np.array(values), None, level) == (var, pytest.approx(cvar, abs=1e-12))


@given(st.lists(st.tuples(VALUES, st.integers(1, 5)), min_size=1, max_size=60), LEVELS)
def test_weighted_returns(pairs, level):
    values, counts = np.array(pairs).T.copy()
    var, cvar = twins.var_cvar(values, level, counts)
    assert tail.var_cvar(values, counts / counts.sum(), level) == (var, pytest.approx(cvar, abs=1e-12))


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_slopes_match_differences(cpu_path, conditional, weighted):
    rng = np.random.default_rng(1)
    rows, weights = rng.normal(size=(83, 7)), rng.normal(size=7)
    masses = rng.dirichlet(np.ones(83)) if weighted else None

    def risk(x):
        return twins.var_cvar(rows @ x, 0.9, masses)[conditional]

    slopes = np.array([(risk(weights + step) - risk(weights - step)) / 2e-6 for step in 1e-6 * np.eye(7)])
    marginal = tail.Tail(0.9, conditional).slopes(rows @ weights, masses) @ rows
    np.testing.assert_allclose(marginal, slopes, atol=1e-8)  # rounding over the step


SERIES = {
    "random": np.random.default_rng(2).standard_t(3, 400),
    "tied": np.random.default_rng(3).integers(-2, 3, 400).astype(float),
    "rising": np.arange(400.0),
    "falling": -np.arange(400.0),
    "constant": np.full(400, 0.1),
    "spike": np.where(np.arange(400) == 70, -1e12, np.random.default_rng(4).normal(size=400)),
}


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize(
    ("window", "level"), [(1, 0.95), (2, 0.5), (7, 0.1), (50, 0.9), (130, 0.95), (400, 0.99)]
)
def test_rolling_equals_each_window(name, window, level):
    series = SERIES[name]
    windows = np.lib.stride_tricks.sliding_window_view(series, window)
    expected = np.array([twins.var_cvar(one, level) for one in windows])
    for conditional in (False, True):
        out = np.empty(len(windows))
        tail.rolling(series, window, level, conditional, out)
        np.testing.assert_allclose(out, expected[:, int(conditional)], rtol=1e-12, atol=1e-13)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="window must fit"):
        tail.rolling(np.zeros(5), 3, 0.9, True, np.zeros(2))
    with pytest.raises(ValueError, match="contiguous"):
        statistic.product(np.zeros((4, 3)), np.zeros(2))
    with pytest.raises(ValueError, match="contiguous"):
        tail.Tail(0.9, True).slopes(np.zeros(8)[::2], None)


LONG = {
    "random": lambda n: np.random.default_rng(n).standard_t(3, n),
    "mostly zero": lambda n: np.random.default_rng(n).standard_t(20, n).astype(int).astype(float),
    "rising": lambda n: np.arange(-5.0, n - 5),
    "periodic": lambda n: np.arange(n) % 16 - 3.0,
}


@pytest.mark.parametrize("name", LONG)
@pytest.mark.parametrize("level", [0.3, 0.51, 0.9, 0.99, 0.999999])
def test_selection_through_a_sample_equals_a_sort(cpu_path, name, level):
    """Over this many lengths, some samples fall short of the rank, and the whole series is taken."""
    for n in [*range(185, 700), 20_003]:
        series = LONG[name](n)
        ordered, size = np.sort(series), n * (1 - level)
        rank = int(size + 1e-9)
        cvar = -(ordered[:rank].sum() + (size - rank) * ordered[rank]) / size
        assert tail.var_cvar(series, None, level) == (
            -ordered[rank],
            pytest.approx(cvar, rel=1e-11, abs=1e-12),
        )
