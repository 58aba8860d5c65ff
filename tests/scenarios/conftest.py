import pytest

import fastport as fp
from tests.support.economy import ASSETS, simulated_market


@pytest.fixture(scope="module")
def market():
    return simulated_market()


@pytest.fixture(scope="module")
def economy(market):
    return fp.Economy(ASSETS, market, n_scenarios=200)
