import numpy as np
import pytest
from scipy import stats

from fastport._kernels import entropic, pareto, ranges, spread, statistic, student, tail
from tests.support import twins

RNG = np.random.default_rng(0)
ROWS, PORTFOLIOS, MASSES = (
    RNG.standard_t(4, (203, 7)),
    RNG.normal(size=(3, 7)),
    RNG.dirichlet(np.full(203, 5)),
)
LAYOUTS = {
    "rows": lambda table: table,
    "columns": np.asfortranarray,
    "part of the columns": lambda table: np.asfortranarray(np.vstack([table, table]))[: len(table)],
    "backwards": lambda table: table[::-1].copy()[::-1],
    "strided": lambda table: table.repeat(2, axis=1)[:, ::2],
}
SPREADS = [(True, False, True), (True, True, True), (True, True, False), (False, False, True)]
WEIGHTED = [
    (tail.Tail(0.9, True), lambda x, p: twins.var_cvar(x, 0.9, p)[1]),
    (entropic.Entropic(0.9), lambda x, p: twins.evar(x, 0.9, p)),
    (entropic.Entropic(1.0), lambda x, p: -x.min()),
    *(
        (spread.Spread(squared=a, falls=b, demean=c), lambda x, p, kind=(a, b, c): twins.spread(x, p, *kind))
        for a, b, c in SPREADS
    ),
]
UNWEIGHTED = [
    (tail.Drawdown(0.9, True), lambda x, p: twins.var_cvar(-twins.drawdowns(x), 0.9)[1]),
    (tail.Drawdown(1.0, False), lambda x, p: twins.drawdowns(x).max()),
    (tail.Interpolated(0.9, False), lambda x, p: twins.interpolated(x, 0.9)[0]),
    (tail.Interpolated(0.9, True), lambda x, p: twins.interpolated(x, 0.9)[1]),
]
CASES = [(*pair, None) for pair in WEIGHTED + UNWEIGHTED] + [(*pair, MASSES) for pair in WEIGHTED]


@pytest.mark.parametrize(
    ("kernel", "twin", "masses"), [*CASES, *((spread.Shape(), twins.shape, p) for p in (None, MASSES))]
)
def test_portfolios_and_columns_in_every_layout(cpu_path, kernel, twin, masses):
    mixed, each = (np.vstack([twin(x, masses) for x in lines]) for lines in (PORTFOLIOS @ ROWS.T, ROWS.T))
    for layout in LAYOUTS.values():
        np.testing.assert_allclose(kernel.of_portfolios(layout(ROWS), PORTFOLIOS, masses), mixed, rtol=1e-11)
        np.testing.assert_allclose(kernel.of_series(layout(ROWS).T, masses), each, rtol=1e-11)


@pytest.mark.parametrize(("kernel", "twin", "masses"), CASES)
def test_slopes_are_the_twins(cpu_path, kernel, twin, masses):
    series, step = ROWS[:, 0].copy(), 1e-6 * ROWS[:, 1]
    change = (twin(series + step, masses) - twin(series - step, masses)) / 2
    assert kernel.slopes(series, masses) @ step == pytest.approx(change, abs=1e-13)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_equal_rows_stay_tied_in_every_layout(cpu_path, layout):
    assert len(set(statistic.product(LAYOUTS[layout](np.tile(ROWS[0], (11, 1))), PORTFOLIOS[0]))) == 1


@pytest.mark.parametrize("layout", LAYOUTS)
def test_positive_columns(layout):
    table = np.ones((9, 4))
    table[8, 0], table[0, 2] = 0.0, np.nan
    assert ranges.positive_columns(LAYOUTS[layout](table)) == [1, 3]


@pytest.mark.parametrize("nu", [0.8, 2, 6])
@pytest.mark.parametrize("masses", [None, MASSES])
def test_the_fitted_t_is_the_peak(nu, masses):
    series = 3 + 2 * np.random.default_rng(1).standard_t(nu, 203)
    expected = twins.most_likely(lambda a, b, c: stats.t.logpdf(series, c, a, b), [3, 2, nu], masses)
    np.testing.assert_allclose(
        student.Student(0.5, 500).of_series(series[None], masses)[0], expected, rtol=2e-6
    )


@pytest.mark.parametrize("xi", [-0.6, -0.2, 0, 0.3, 2.5])
@pytest.mark.parametrize("masses", [None, MASSES])
def test_the_fitted_pareto_is_the_peak(cpu_path, xi, masses):
    losses = stats.genpareto.rvs(xi, size=203, random_state=2)
    threshold = twins.var_cvar(-losses, 0.4, masses)[0]
    beyond = losses > threshold
    shares = (np.full(203, 1 / 203) if masses is None else masses)[beyond]
    fit = twins.most_likely(
        lambda a, b: stats.genpareto.logpdf(losses[beyond], a, threshold, b), [0.1, 1], shares
    )
    found = pareto.Pareto(0.6, np.nan, False).of_series(-losses[None], masses)[0]
    np.testing.assert_allclose(found, [threshold, beyond.sum(), shares.sum(), *fit], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("rate", [-0.3, -1e-3, 0, 1e-9, 0.004, 2])
def test_the_profiles_derivatives_hold_on_both_sides_of_the_series(rate):
    """``log(1 + rate y) / rate`` is the integral of ``1 / (1 + rate t)`` up to y."""
    y, (nodes, weights) = np.linspace(0.1, 3, 30), np.polynomial.legendre.leggauss(80)
    t = np.outer(y, (nodes + 1) / 2)
    expected = [
        (f @ weights * y / 2).mean() for f in (-t / (1 + rate * t) ** 2, 2 * t**2 / (1 + rate * t) ** 3)
    ]
    np.testing.assert_allclose(pareto.derivatives(y, np.full(30, 1 / 30), rate), expected, rtol=1e-10)
