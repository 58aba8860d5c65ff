import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastport as fp
from fastport.forecasts.forecast import unpack
from fastport.risk.parametric import CornishFisher, smooth_parts


@pytest.mark.parametrize("standardize", [None, False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("integral", [False, True])
def test_a_searchs_slopes_are_the_measures_own(cpu_path, standardize, weighted, integral):
    rng = np.random.default_rng(0)
    rows = 0.01 * rng.standard_t(8, (1501, 5))
    forecast = fp.Scenarios(rows, rng.dirichlet(np.ones(len(rows))) if weighted else None)
    if standardize is not None:
        forecast = fp.Moments(rows[0], 1.3 * np.cov(rows.T), history=forecast, standardize=standardize)
    parts = smooth_parts(
        CornishFisher(0.95, True, integral), unpack(forecast, "forecast")[0], np.arange(5), 0.5
    )
    for weights in [np.zeros(5), *rng.normal(size=(5, 5))]:
        for part in parts:
            for found, twin in zip(part.compiled.tangent(weights), part.tangent(weights), strict=True):
                assert_allclose(found, twin, rtol=1e-9, atol=1e-14)
