"""Plain twins of the GARCH and DCC kernels, written from the published formulas."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln


def lags(params, name):
    return np.array([value for key, value in params.items() if key.rstrip("0123456789") == name])


def garch_filter(kind, params, values, level=None, driven=False):
    """Residuals and variances. If `driven`, `values` are standardised shocks, and returns come back."""
    ar, ma, alpha, gamma, beta = (lags(params, name) for name in ("ar", "ma", "alpha", "gamma", "beta"))
    if level is None:
        level = np.mean(garch_filter(kind, params, values, 1.0)[0] ** 2)
    returns, errors, variances = list(values[: len(ar)]), [], []
    for t, value in enumerate(values[len(ar) :]):
        mean = params.get("mu", 0.0) + sum(c * returns[-1 - i] for i, c in enumerate(ar))
        mean += sum(c * errors[-1 - i] for i, c in enumerate(ma) if i < t)
        total = params["omega"]
        for i, c in enumerate(beta):
            past = variances[-1 - i] if i < t else level
            total += c * (np.log(past) if kind == "EGARCH" else past)
        for i, c in enumerate(alpha):
            extra = gamma[i] if len(gamma) else 0.0
            if kind != "EGARCH":
                e = errors[-1 - i] if i < t else None
                total += (c + extra / 2) * level if e is None else (c + extra * (e < 0)) * e**2
            elif i < t:
                z = errors[-1 - i] / np.sqrt(variances[-1 - i])
                total += c * (abs(z) - np.sqrt(2 / np.pi)) + extra * z
        variances.append(np.exp(total) if kind == "EGARCH" else total)
        errors.append(value * np.sqrt(variances[-1]) if driven else value - mean)
        returns.append(mean + errors[-1])
    return np.array(returns if driven else errors), np.array(variances)


def garch_logliks(kind, params, returns, level=None):
    """The log-likelihood of each row. The t is Hansen's (1994)."""
    errors, variances = garch_filter(kind, params, returns, level)
    z = errors / np.sqrt(variances)
    if "nu" not in params:
        return stats.norm.logpdf(z) - 0.5 * np.log(variances)
    nu, skew = params["nu"], params.get("skew", 0.0)
    c = np.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2)) / np.sqrt(np.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    b = np.sqrt(1 + 3 * skew**2 - a**2)
    u = (b * z + a) / (1 + np.sign(b * z + a) * skew)
    return np.log(b * c) - (nu + 1) / 2 * np.log1p(u**2 / (nu - 2)) - 0.5 * np.log(variances)


def dcc_path(shocks, a, b, g=0.0):
    """The correlations of each row of `shocks`, and of the one after them."""
    target, falls = np.cov(shocks.T), np.minimum(shocks, 0.0)
    intercept = (1 - a - b) * target - g * np.cov(falls.T)
    path = [intercept + b * target]
    for z, n in zip(shocks, falls, strict=True):
        path.append(intercept + a * np.outer(z, z) + g * np.outer(n, n) + b * path[-1])
    return np.array([q / np.sqrt(np.outer(q.diagonal(), q.diagonal())) for q in path])


def dcc_logliks(shocks, a, b, g=0.0, nu=0.0):
    path, n = dcc_path(shocks, a, b, g)[:-1], shocks.shape[1]
    distance = (shocks * np.linalg.solve(path, shocks[:, :, None])[:, :, 0]).sum(axis=1)
    log_det = np.linalg.slogdet(path)[1]
    if not nu:
        return -0.5 * (n * np.log(2 * np.pi) + log_det + distance)
    constant = gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * np.log(np.pi * (nu - 2))
    return constant - 0.5 * log_det - (nu + n) / 2 * np.log1p(distance / (nu - 2))


def slopes(function, point, step=1e-6):
    """Central differences, with a row for each coordinate."""
    moves = step * np.eye(len(point))
    return np.array([(function(point + move) - function(point - move)) / (2 * step) for move in moves])


USUAL = {"mu": 3e-4, "omega": 4e-6, "alpha": 0.08, "beta": 0.88}


def simulated_dcc(n_rows, n_assets, a=0.04, b=0.92, g=0.0, nu=0.0, seed=0):
    """Daily returns whose margins have the parameters `USUAL`, and whose correlations rest near 0.4."""
    generator, target = np.random.default_rng(seed), 0.4 + 0.6 * np.eye(n_assets)
    draws = generator.standard_normal((n_rows, n_assets))
    if nu:
        draws *= np.sqrt((nu - 2) / generator.chisquare(nu, (n_rows, 1)))
    falls = np.cov(np.minimum(draws @ np.linalg.cholesky(target).T, 0.0).T)
    q, variances, rows = target, np.full(n_assets, 1e-4), []
    for draw in draws:
        z = np.linalg.cholesky(q) @ draw / np.sqrt(q.diagonal())
        n = np.minimum(z, 0.0)
        q = (1 - a - b) * target + a * np.outer(z, z) + g * (np.outer(n, n) - falls) + b * q
        rows.append(USUAL["mu"] + z * np.sqrt(variances))
        variances = USUAL["omega"] + (USUAL["alpha"] * z**2 + USUAL["beta"]) * variances
    return pd.DataFrame(rows, pd.bdate_range("1990-01-01", periods=n_rows)).add_prefix("S")
