"""Isaksson (2016): least expected shortfall at 99%, nominal and for the worst means and covariances.

His ten Swedish shares and a bond index are not public. Eleven daily series stand in. The floor on return
lies a quarter of the way up each frontier, since without a bond his fixed one is out of reach in the worst
cases.
"""

import numpy as np
import pandas as pd
from study import Study

import fastport as fp

with Study(__doc__) as study:
    returns = fp.to_returns(study.prices(2, 300).iloc[-2201:, :11], log=True)
    size, n_samples = (2000, 20) if study.quick else (15_000, 1000)
    shortfall = fp.CVaR(0.99)
    aim = fp.MinRisk(shortfall, min_return=fp.RiskLevel(0.25))
    sample, crisis = fp.MovingAverage().fit(returns).forecast(), fp.Crisis(min(250, len(returns) // 2))
    doubts = {
        "box": fp.Uncertainty(mean=fp.Box(relative=0.2), cov=crisis),
        "ellipsoid": fp.Uncertainty(mean=fp.Ellipsoid(0.1), cov=fp.Ellipsoid(level=0.95), draws="normal"),
    }
    given = fp.Moments(sample.mean, sample.cov, history=returns)
    cases = {"nominal": sample, **{name: doubt.worst_case(given) for name, doubt in doubts.items()}}

    def drawn(case, nu=None, count=size, seed=0):
        """As in the thesis, the case's matrix is a t's scatter, so the variance grows as nu falls."""
        moments = fp.Moments(case.mean, case.cov * (1 if nu is None else nu / (nu - 2)))
        model = fp.MonteCarlo("normal" if nu is None else "t", nu=nu, compound=False, sampling="antithetic")
        return model.fix(moments).simulate(count, seed=seed)

    nu, copula = fp.StudentT().fit(returns).nu, fp.Copula(dist="normal", compound=False).fit(returns)
    scenarios = {}
    for name, case in cases.items():
        scenarios[name, "normal"], scenarios[name, "t"] = drawn(case), drawn(case, nu)
        scenarios[name, "copula"] = copula.restate(case).simulate(size)
    optima = {key: fp.optimize(one, aim) for key, one in scenarios.items()}
    table = pd.DataFrame({key: {**best.weights, "ES": best.risk} for key, best in optima.items()})
    study.table("optima", f"Weights and ES; the t has nu = {nu:.2f} (Tables 2.1, 3.1 to 3.4)", table.round(4))

    tails = {f"{one:g}": fp.optimize(drawn(cases["box"], one), aim) for one in (2.1, 3.58, 10, 20, 100)}
    table = pd.DataFrame({key: {**best.weights, "ES": best.risk} for key, best in tails.items()})
    study.table("freedom", "In the box, by degrees of freedom (Table 3.2, Figure 4.1)", table.round(4))

    left, right = study.axes("floor", 1, 2)
    for one in (3.58, 10, None):
        curve = fp.frontier(drawn(cases["box"], one), shortfall, points=5 if study.quick else 30)
        curve.plot(ax=left, label="normal" if one is None else f"t with nu = {one:g}")
    curve.plot("weights", ax=right)
    study.table(
        "floor", "In the box, by the floor (Figures 4.2, 4.3)", pd.Series(curve.risk, curve.expected_return)
    )

    parts = {
        (*key, kind): shortfall.contributions(scenarios[key], optima[key].weights, kind=kind)
        for key in [(name, model) for name in doubts for model in ("normal", "copula")]
        for kind in ("marginal", "absolute")
    }
    study.table("euler", "Euler contributions (Tables 4.1 to 4.4)", pd.DataFrame(parts).round(4))

    errors = {}
    for name in doubts:
        found = fp.resample(scenarios[name, "copula"], aim, n_samples=n_samples)
        errors[name] = {**found.std_errors, "ES": found.risk_std_error}
    study.table(
        "bootstrap", f"Standard errors from {n_samples:,} resamples (Table 3.5)", pd.DataFrame(errors)
    )

    least = fp.optimize(sample, fp.MinRisk(fp.CVaR(0.99, method="normal")))
    runs = {}
    for count in (500, 2000) if study.quick else (500, 1000, 5000, 15_000, 50_000):
        found = [fp.optimize(drawn(sample, None, count, seed), fp.MinRisk(shortfall)) for seed in range(20)]
        risks, misses = np.array([(one.risk, (one.weights - least.weights).abs().max()) for one in found]).T
        runs[count] = {
            "ES": risks.mean(),
            "ES_std": risks.std(),
            "exact": least.risk,
            "weight_miss": misses.mean(),
        }
    study.table("convergence", "Against the closed form, by scenarios (Appendix B)", pd.DataFrame(runs).T)
