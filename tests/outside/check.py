"""Compares the kernels that `caller` has cimported with NumPy. `.ci/check-wheel` runs it beside the wheel."""

import caller
import numpy as np
import worst
from numpy.testing import assert_allclose

import fastport as fp

rng = np.random.default_rng(0)
rows, weights = rng.normal(0, 0.01, (500, 7)), rng.dirichlet(np.ones(7))
for probabilities in (None, rng.dirichlet(np.ones(500))):
    masses, order = (
        np.full(500, 0.002) if probabilities is None else probabilities,
        np.argsort(rows @ weights),
    )
    inside = np.diff(np.minimum(masses[order].cumsum(), 0.045), prepend=0) / 0.045
    parts = -weights * (inside @ rows[order])
    var = -(rows @ weights)[order[np.flatnonzero(inside)[-1]]]
    assert_allclose(
        caller.tails(rows, probabilities, weights, 0.955), [var, parts.sum(), parts.sum(), *parts]
    )

returns = fp.to_returns(fp.load_sample())["SP500"]
fit = fp.GARCH().fit(returns)
path = np.append(fit.volatility, fit.forecast_volatility()) ** 2
assert_allclose(caller.garch(np.ascontiguousarray(returns), *fit.params, path[0]), path)

start, shocks = np.cov(rows.T), rows[0]
q = start.copy()
assert_allclose(caller.dcc(shocks, 0.05 * start, 0.1, 0.85, q), np.corrcoef(rows.T))
assert_allclose(q, 0.9 * start + 0.1 * np.outer(shocks, shocks))

amounts = weights.copy()
total, gains = caller.drift(rows[0], amounts)
assert_allclose(
    [total, *gains, *amounts], [1 + weights @ rows[0], *weights * rows[0], *weights * (1 + rows[0])]
)

assert_allclose(
    caller.nearest(rows, rows[:5]), np.square(rows[:, None] - rows[:5]).sum(axis=2).argmin(axis=1)
)
assert_allclose(worst.cvar_of(np.ascontiguousarray(returns), 0.99), fp.CVaR(0.99).value(returns))
print("An outside extension cimports the kernels.")
