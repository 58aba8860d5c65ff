"""A small simulated market, and a class of each kind on it."""

import numpy as np
import pandas as pd

import fastport as fp

ASSETS = {
    "shares": fp.Equity("index"),
    "cash": fp.MoneyMarket("short"),
    "bonds": fp.Bond("long", 7),
    "credit": fp.Credit("long", "spread", 5, equity="shares"),
    "homes": fp.RealEstate("price", "rent"),
}


def simulated_market():
    generator, count = np.random.default_rng(0), 160

    def rate(model, level, sigma, seed):
        fit = model.fix(level, {"alpha": 0.5 * level, "beta": -0.5, "sigma": sigma}, periods_per_year=4)
        return fit.simulate_paths(1, count, seed=seed)[0]

    columns = {
        "index": np.exp((0.02 + 0.07 * generator.standard_t(6, count)).cumsum()),
        "short": rate(fp.Vasicek(), 0.002, 0.006, 1),
        "long": rate(fp.Vasicek(), 0.03, 0.008, 2),
        "spread": rate(fp.CIR(floor=1e-4), 0.012, 0.08, 3),
        "price": np.exp((0.005 + 0.02 * generator.normal(size=count)).cumsum()),
        "rent": 0.06 + 0.002 * generator.normal(size=count),
    }
    return pd.DataFrame(columns, pd.date_range("1980-03-31", periods=count, freq="QE"))
