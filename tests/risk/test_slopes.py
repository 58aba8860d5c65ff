import numpy as np
import pytest

import fastport as fp
from fastport.core.forecasts import unpack
from fastport.risk.parametric import Unfloored


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", [(True, False), (True, True), (False, False)])
def test_a_searchs_slopes_are_the_measures_own(returns, standardize, weighted, kind):
    rng = np.random.default_rng(0)
    history = fp.Scenarios(returns, rng.dirichlet(np.ones(len(returns))) if weighted else None)
    moments = fp.Moments(returns.mean(), 1.3 * returns.cov(), history=history, standardize=standardize)
    forecast, estimator = unpack(moments, "moments")[0], Unfloored(0.95, *kind)
    slope = estimator._slope_function(forecast)
    for weights in [np.zeros(4), *rng.normal(size=(5, 4))]:
        np.testing.assert_allclose(
            slope(weights), estimator._marginal(forecast, weights), rtol=1e-9, atol=1e-14
        )
