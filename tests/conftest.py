import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import fastport as fp
from fastport._kernels import simd

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=100,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


@pytest.fixture(scope="session")
def reference():
    """Published answers and real data, which their licences keep out of this repository."""
    if not REFERENCE.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared/reference is absent")
    return REFERENCE


@pytest.fixture(params=simd.available())
def cpu_path(request):
    before = simd.current()
    simd.select(request.param)
    yield request.param
    simd.select(before)


@pytest.fixture(params=["auto", "cvxopt"])
def solver(request):
    return request.param


@pytest.fixture(scope="session")
def stocks():
    return fp.load_sample("stocks")


@pytest.fixture
def prices():
    """120 weekdays of four assets, from 1 January 2024."""
    steps = np.random.default_rng(0).standard_t(5, (120, 4)) * [0.005, 0.01, 0.015, 0.02]
    return pd.DataFrame(
        50 * np.exp(steps.cumsum(axis=0)), pd.bdate_range("2024-01-01", periods=120), list("ABCD")
    )


@pytest.fixture
def returns(prices):
    return prices.pct_change().iloc[1:]
