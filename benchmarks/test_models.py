"""GARCH and DCC fits, on returns in percent.

The contenders start their recursions differently, so their own log-likelihoods do not compare. The error is
how far a contender's parameters fall short of the peak of one likelihood that is not ours: arch's for GARCH,
and the NumPy twin's for the second step of DCC.
"""

from functools import cache

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from scipy.optimize import minimize

import fastport as fp
from tests.support.volatility import dcc_logliks

WINDOW = 1000
# The job, our model, arch's keywords, and the rounds of ours.
SINGLE = {
    "GARCH": ("GARCH(1,1), 5,030 rows", fp.GARCH, {}, 101),
    "GJR": ("GJR(1,1) with t, 5,030 rows", fp.GJR, {"o": 1, "dist": "t"}, 41),
    "EGARCH": ("EGARCH(1,1), 5,030 rows", fp.EGARCH, {"o": 1, "vol": "EGARCH"}, 11),
    "GARCH22": ("GARCH(2,2), 5,030 rows", fp.GARCH, {"p": 2, "q": 2}, 5),
    "EGARCH21": ("EGARCH(2,1), 5,030 rows", fp.EGARCH, {"p": 2, "o": 2, "vol": "EGARCH"}, 5),
}


@cache
def _scivol():
    import scivol

    scivol.settings.show_progress = False
    return scivol


@cache
def _index():
    return 100 * sp500.load()["Adj Close"].pct_change().dropna()


@cache
def _stocks():
    return 100 * fp.to_returns(fp.load_sample("stocks"))


@pytest.mark.parametrize(
    ("name", "contender"),
    [(name, contender) for name in SINGLE for contender in ("fastport", "arch")]
    + [("GARCH", "scivol"), ("GJR", "scivol")],
)
def test_one_series(race, name, contender):
    """Around a mean of zero, as scivol fits it."""
    job, kind, options, rounds = SINGLE[name]
    returns, scivol = _index().to_numpy(), _scivol()
    shared = {key: options[key] for key in ("p", "q", "dist") if key in options}
    ours, theirs = (
        kind(mean="zero", initial="backcast", **shared),
        arch_model(returns, mean="zero", **options),
    )
    spec = (
        scivol.GJRGARCH(1, 1) + scivol.StudentT() if name == "GJR" else scivol.GARCH(1, 1) + scivol.Normal()
    )
    runs = {
        "fastport": (lambda: ours.fit(returns).params, 1e-4, rounds),
        "arch": (lambda: theirs.fit(disp="off").params, 1e-4, 5),
        "scivol": (lambda: spec.fit(returns).params, np.inf, 21),
    }
    peak = theirs.fit(disp="off").loglikelihood
    run, tolerance, rounds = runs[contender]

    def error(params):
        return max(peak - theirs.fix(np.asarray(params)).loglikelihood, 0.0)

    race(job, contender, run, error, tolerance, rounds=rounds)


@cache
def _second_step(stop, mean):
    """The second step's likelihood of (a, b) on arch's margins, and its peak."""
    past = _stocks()[:stop][-WINDOW:]
    shocks = np.array([arch_model(past[name], mean=mean).fit(disp="off").std_resid for name in past]).T

    def loglik(point):
        return dcc_logliks(shocks, *point).sum() if min(point) >= 0 and sum(point) < 1 else -np.inf

    climbs = [minimize(lambda x: -loglik(x), x, method="Nelder-Mead") for x in ([0.02, 0.8], [0.004, 0.98])]
    return loglik, -min(climb.fun for climb in climbs)


def _shortfall(point, stop, mean):
    loglik, peak = _second_step(stop, mean)
    return max(peak - loglik(np.ravel(point)), 0.0)


@pytest.mark.parametrize("contender", ["fastport", "multiarch", "scivol"])
def test_dcc(race, contender):
    import multiarch

    past, model = _stocks()[-WINDOW:], fp.DCC(fp.GARCH(initial="backcast"))
    runs = {
        "fastport": (lambda: model.fit(past, workers=1).params, 21),
        "multiarch": (lambda: multiarch.DCC(past).fit(se=None).params["corr"], 3),
        "scivol": (lambda: _a_and_b(_scivol().DCC(1, 1).fit(past, n_jobs=1, compute_se=False)), 3),
    }
    run, rounds = runs[contender]
    tolerance = 1e-3 if contender == "fastport" else np.inf
    job = "DCC with its margins, 1,000 x 20"
    race(job, contender, run, lambda got: _shortfall(got, None, "constant"), tolerance, rounds=rounds)


def _a_and_b(result):
    return [result.params.a[0], result.params.b[0]]


@cache
def _first_fit(contender, stop):
    past = _stocks()[stop - WINDOW : stop]
    if contender == "fastport":
        return fp.DCC(fp.GARCH(mean="zero", initial="backcast")).fit(past)
    return _scivol().DCC(1, 1).fit(past, n_jobs=1, compute_se=False)


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("contender", ["fastport", "scivol"])
def test_daily_dcc(race, contender):
    """Eight stretches across the sample, each from a fit to the day before, which is not timed.

    Ours runs 20 days of each, so that its periodic full search counts, and forecasts too. scivol runs 4.
    The error is the median over the stretches, on their fourth day.
    """
    returns, days = _stocks(), 20 if contender == "fastport" else 4
    stops = np.linspace(WINDOW, len(returns) - 20, 8).astype(int).tolist()

    def ours(stop):
        fit, points = _first_fit(contender, stop), []
        for end in range(stop + 1, stop + days + 1):
            fit = fit.model.fit(returns[end - WINDOW : end], start=fit, workers=1)
            fit.forecast()
            points.append(fit.params)
        return points[3]

    def theirs(stop):
        rows, first = returns[stop + 1 - WINDOW : stop + days], _first_fit(contender, stop)
        model = _scivol().DCC(1, 1)
        fits = model.fit_rolling(rows, window=WINDOW, initial_result=first, n_jobs=1, compute_se=False)
        return _a_and_b(fits.windows[3].result)

    def error(points):
        return np.median([_shortfall(x, stop + 4, "zero") for x, stop in zip(points, stops, strict=True)])

    run, tolerance, rounds = (ours, 1e-2, 3) if contender == "fastport" else (theirs, np.inf, 1)
    job = "DCC refitted daily, 1,000 x 20, per day"
    race(job, contender, lambda: [*map(run, stops)], error, tolerance, rounds=rounds, per=days * len(stops))


@pytest.mark.parametrize("rows", [10_000, 100_000, 1_000_000])
@pytest.mark.parametrize("name", ["GARCH", "DCC"])
def test_growth_with_rows(race, name, rows):
    """Simulated. The error is the largest in a parameter of the dynamics, times the root of the rows."""
    past = _stocks().iloc[-WINDOW:, :3]
    if name == "GARCH":
        truth = fp.GARCH().fix(past.iloc[:, 0], {"mu": 0.0, "omega": 0.04, "alpha": 0.08, "beta": 0.88})
    else:
        truth = fp.DCC().fix(past, {"a": 0.04, "b": 0.92})
    returns = truth.simulate_paths(1, rows)[0].squeeze()

    def error(params):
        return (params - truth.params).iloc[-2:].abs().max() * np.sqrt(rows)

    job = f"{name}, {rows:,} rows, per 1,000"
    race(
        job,
        "fastport",
        lambda: truth.model.fit(returns, workers=1).params,
        error,
        5,
        rounds=1,
        per=rows / 1e3,
    )
