import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import fastport as fp


@pytest.fixture(scope="module")
def table(stocks):
    return fp.to_returns(stocks)[["JNJ", "XOM", "KO"]][-1500:]


WEIGHTS = pd.Series({"JNJ": 0.5, "XOM": 0.3, "KO": 0.2})


def by_quadrature(distribution, level):
    edge = distribution.ppf(1 - level)
    return [-edge, -integrate.quad(lambda x: x * distribution.pdf(x), -np.inf, edge)[0] / (1 - level)]


def both(forecast, weights=None, level=0.99, **options):
    return [kind(level, **options).value(forecast, weights) for kind in (fp.VaR, fp.CVaR)]


def test_the_normal_and_the_t_by_quadrature(table):
    series = 100 * table @ WEIGHTS
    mean, sd = series.mean(), series.std()
    assert_allclose(both(series, method="normal"), by_quadrature(stats.norm(mean, sd), 0.99))
    assert_allclose(both(series, method="t", nu=5), by_quadrature(stats.t(5, mean, sd * 0.6**0.5), 0.99))
    assert_allclose(both(series, method="t"), by_quadrature(stats.t(*stats.t.fit(series)), 0.99), rtol=1e-4)


def test_a_multivariate_t_lends_its_own_nu_and_scatter(table):
    fit, weights = fp.StudentT().fit(100 * table), WEIGHTS.to_numpy()
    portfolio = stats.t(fit.nu, fit.mean @ weights, np.sqrt(weights @ fit.scatter @ weights))
    assert_allclose(both(fit, WEIGHTS, method="t"), by_quadrature(portfolio, 0.99))


def test_pareto_tails_by_quadrature_and_hills_formula(table):
    losses = -np.sort(100 * table["XOM"])
    threshold, excesses = losses[150], losses[:150] - losses[150]
    xi, _, beta = stats.genpareto.fit(excesses, floc=0)
    hill = np.log(losses[:150] / threshold).mean()
    for method, pareto in [
        ("evt", stats.genpareto(xi, threshold, beta)),
        ("hill", stats.pareto(1 / hill, 0, threshold)),
    ]:
        expected = [pareto.ppf(0.9), pareto.expect(lb=pareto.ppf(0.9), conditional=True)]
        fit = fp.fit_tail(-losses, method=method)
        assert_allclose([both(-losses, method=method), [fit.var(), fit.cvar()]], [expected] * 2, rtol=1e-4)
        assert fit.loglik == pytest.approx(pareto.logpdf(losses[:150]).sum(), abs=1e-5)
    row = fp.scan_tail(-losses, thresholds=threshold).iloc[0]
    assert_allclose(row[["hill", "hill_error", "mean_excess"]], [hill, hill / 150**0.5, excesses.mean()])


def test_ties_at_the_threshold_hold_the_rest_of_the_tail():
    returns = np.append(np.zeros(970), -stats.expon.ppf((np.arange(30) + 0.5) / 30))
    assert both(returns, level=0.95, method="evt") == pytest.approx(both(returns, level=0.95), rel=0.01)


def test_the_scan_marks_what_it_cannot_fit(table):
    scan = fp.scan_tail(table, WEIGHTS)
    assert (len(scan), scan["exceedances"].iloc[0], scan["exceedances"].iloc[-1]) == (20, 375, 10)
    assert scan["var"].isna().tolist() == (scan["exceedances"] < 15).tolist()
    odd = fp.scan_tail(table, WEIGHTS, thresholds=[-0.001, 0.07, 1])
    assert odd[["xi", "hill", "mean_excess"]].isna().to_numpy().tolist() == [[0, 1, 0], [1, 1, 0], [1, 1, 1]]


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("standardize", [False, True])
def test_cornish_fisher_takes_higher_moments_from_history(table, standardize):
    forecast, series = fp.DCC().fit(table).forecast(), table @ WEIGHTS
    sd, z = np.sqrt(WEIGHTS @ forecast.cov @ WEIGHTS), stats.norm.ppf(0.05)
    unit = series.std(ddof=0) if standardize else sd
    s, k = stats.moment(series, 3) / unit**3, stats.moment(series, 4) / unit**4 - 3
    g = z + (z**2 - 1) * s / 6 + (z**3 - 3 * z) * k / 24 - (2 * z**3 - 5 * z) * s**2 / 36
    mixed = fp.Moments(forecast.mean, forecast.cov, history=table.iloc[:, ::-1], standardize=standardize)
    found = fp.VaR(method="cornish_fisher").value(mixed, WEIGHTS)
    assert found == pytest.approx(-forecast.mean @ WEIGHTS - sd * g)


def test_cornish_fisher_warns_exactly_where_its_quantiles_are_out_of_order():
    z, seen = np.linspace(-3.09, 3.09, 2001), set()
    for s, k in np.random.default_rng(0).uniform([-3, -1.9], [3, 16], (400, 2)):
        if k + 3 < s * s + 1.01:
            continue
        up, down = (np.sqrt(4 * (k + 3) - 3 * s * s) + np.array([s, -s])) / 2
        forecast = fp.Scenarios(
            [up, 0, -down], [1 / up / (up + down), 1 - 1 / up / down, 1 / down / (up + down)]
        )
        g = z + (z**2 - 1) * s / 6 + (z**3 - 3 * z) * k / 24 - (2 * z**3 - 5 * z) * s**2 / 36
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fp.VaR(method="cornish_fisher").value(forecast)
        assert len(caught) == (np.diff(g) < 0).any()
        seen.add(len(caught))
    assert seen == {0, 1}


def test_the_floor_is_var_and_says_so():
    forecast = fp.Scenarios([-1, 0, 1], [0.05, 0.9, 0.05])  # an excess kurtosis of 7
    with pytest.warns(fp.FitWarning, match="raised to it") as caught:
        var, cvar = both(forecast, method="cornish_fisher")
    assert (cvar, caught[0].filename) == (var, __file__)


def test_measures_on_a_garch_fit_are_conditional(table):
    fit = fp.GJR(dist="t").fit(100 * table["XOM"][:-10]).update(100 * table["XOM"][-10:])
    (mean, nu), sd = fit.params[["mu", "nu"]], fit.forecast_volatility().item()
    assert_allclose(both(fit, method="normal"), by_quadrature(stats.norm(mean, sd), 0.99))
    assert_allclose(both(fit, method="t"), by_quadrature(stats.t(nu, mean, sd * np.sqrt(1 - 2 / nu)), 0.99))
    for method in ("historical", "evt"):
        assert_allclose(both(fit, method=method), both(mean + sd * fit.std_residuals, method=method))


def test_columns_of_a_garch_fit_keep_their_own_nu_and_are_not_silently_uncorrelated(table):
    fit, cvar = fp.GARCH(dist="t").fit(table), fp.CVaR(method="t")
    assert_allclose(cvar.value(fit), [cvar.value(fit[name]) for name in table])
    with pytest.warns(fp.FitWarning, match="uncorrelated"):
        fp.CVaR(method="normal").value(fit, WEIGHTS)
    assert fp.CVaR().value(fit, WEIGHTS) == fp.CVaR().value(fp.CCC(fit.model).fit(table), WEIGHTS)


def test_filtered_simulation_swaps_each_dates_correlations_for_the_next(stocks):
    table = fp.to_returns(stocks)[-900:]  # long enough for several blocks
    fit = fp.DCC(asymmetric=True).fit(table[:-5]).update(table[-5:])
    (mean, cov), paths = (
        (fit.forecast().mean, fit.forecast().cov),
        fit.correlations().to_numpy().reshape(-1, 20, 20),
    )
    white = [
        linalg.solve(linalg.sqrtm(r), z) for r, z in zip(paths, fit.std_residuals.to_numpy(), strict=True)
    ]
    sd, weights = np.sqrt(np.diag(cov)), np.full(20, 0.05)
    scenarios = mean.to_numpy() + sd * (white @ linalg.sqrtm(cov.to_numpy() / sd / sd[:, None]))
    assert_allclose(fp.CVaR().contributions(fit, weights), fp.CVaR().contributions(scenarios, weights))
    shifted = fp.Combined(mean="zero", cov=fp.CCC()).fit(table)
    expected = fp.CVaR().value(shifted.cov) + shifted.cov.forecast().mean
    pd.testing.assert_series_equal(fp.CVaR().value(shifted), expected)


def test_a_model_rolls_through_risk_and_through_a_backtest(stocks, table):
    model, cvar, rows = fp.DCC(), fp.CVaR(), table[-503:]
    first = model.fit(rows[:500])
    fits = [first, first.update(rows[500:501]), model.fit(rows[2:502])]
    rolled = cvar.rolling(rows, WEIGHTS, window=500, model=model, refit=2)
    assert rolled[:499].isna().all()
    assert_allclose(rolled[499:502], [cvar.value(fit, WEIGHTS) for fit in fits], rtol=1e-4)
    result = fp.backtest(
        stocks[list(table)][-504:], fp.Strategy(fp.MinRisk(cvar), model=model, refit=2), window=500
    )
    assert_allclose(
        result.weights[:3], [fp.optimize(fit, fp.MinRisk(cvar)).weights for fit in fits], atol=1e-3
    )
    plain = cvar.rolling(rows, window=500, model=fp.Historical())
    pd.testing.assert_frame_equal(plain, cvar.rolling(rows, window=500))


HEAVY = pd.DataFrame(np.random.default_rng(0).standard_t([5, 0.6], (1000, 2)), columns=["fine", "wild"])


@pytest.mark.parametrize("method", ["t", "evt", "hill"])
def test_an_infinite_cvar_is_an_error_but_hides_no_other_window(method):
    cvar = fp.CVaR(method=method)
    with pytest.raises(fp.DataError, match="'wild' is so heavy that CVaR is infinite"):
        cvar.value(HEAVY)
    with pytest.raises(fp.DataError, match="the portfolio is so heavy"):
        cvar.contributions(HEAVY, [0, 1])
    assert np.isfinite(fp.VaR(method=method).value(HEAVY)).all()
    with pytest.warns(fp.FitWarning, match=r"'wild' in the window that ends at row 997 \(and 2 more\)"):
        rolled = cvar.rolling(HEAVY, window=998)
    assert np.isinf(rolled[997:]).to_numpy().tolist() == [[False, True]] * 3


MOMENTS, STALE = fp.Moments([0, 0], np.eye(2)), np.append(np.zeros(195), [-1, -2, 1, 2, 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.CVaR(nu=4), "nu is for method='t'"),
        (lambda: fp.CVaR(method="t", nu=1), "above 2.*infinite"),
        (lambda: fp.CVaR(tail_fraction=0.2), "tail_fraction is for"),
        (lambda: fp.CVaR(method="evt", tail_fraction=10), "between 0 and 1, as 0.1"),
        (lambda: fp.CVaR(0.8, method="evt"), "outside the fitted tail"),
        (lambda: fp.CVaR(method="evt").value(HEAVY[:99]), "too few points.*100 rows"),
        (lambda: fp.CVaR(1 - 1e-15, method="evt", tail_fraction=2e-15).value(HEAVY), "too few points"),
        (lambda: fp.CVaR(method="evt").value(STALE), "returns has too few points"),
        (lambda: fp.VaR(method="hill").value(HEAVY + 5), "threshold that is a loss.*'fine'"),
        (lambda: fp.CVaR(method="t").value(STALE), "too many returns are equal"),
        (lambda: fp.CVaR(method="t").value(HEAVY[:9]), "needs 10 returns"),
        (lambda: fp.CVaR(method="t").value(MOMENTS), "Give it, as nu=5"),
        (lambda: fp.CVaR(method="cornish_fisher").value(MOMENTS), "history=returns"),
        (lambda: fp.Moments([0], [[1]], history=HEAVY.to_numpy()), "history has 2 columns for 1"),
        (lambda: fp.CVaR(method="interpolated").value(fp.Scenarios([0, 1], [0.5, 0.5])), "no rule"),
        (lambda: fp.CVaR().value(fp.GARCH()), "a model, not a forecast"),
        (lambda: fp.CVaR().rolling(fp.EWMA().fit(HEAVY), window=5), "model=..."),
        (lambda: fp.CVaR().rolling(HEAVY, window=5, model="garch"), "one of fastport's"),
        (lambda: fp.MinRisk(fp.CVaR(method="evt")), "cannot be optimised"),
        (lambda: fp.fit_tail(HEAVY), "one series"),
        (lambda: fp.fit_tail(HEAVY["fine"], threshold=4), "'fine' has too few points"),
        (lambda: fp.fit_tail(HEAVY["fine"], threshold=1, tail_fraction=0.1), "both"),
        (lambda: fp.fit_tail(HEAVY["fine"]).var(0.8), "outside the fitted tail"),
        (lambda: fp.fit_tail(HEAVY["wild"]).cvar(), "infinite"),
        (lambda: fp.scan_tail(HEAVY["fine"][:39]), "too few points"),
        (lambda: fp.scan_tail(HEAVY["fine"], thresholds=[np.nan]), "finite losses"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fp.DataError, match=message):
        call()
