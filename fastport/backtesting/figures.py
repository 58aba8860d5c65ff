"""The performance statistics of a run, such as its Sharpe ratio, drawdowns and turnover."""

import math
from statistics import NormalDist

import numpy as np

from fastport._kernels import tail
from fastport.core.checks import Array, Positions

STEADY = 1e-14  # a smaller deviation is nothing but rounding


def returns_of_wealth(wealth: Array) -> Array:
    """The first includes the cost of a purchase at its start."""
    returns = wealth[1:] / wealth[:-1] - 1.0
    returns[0] = wealth[1] - 1.0
    return returns


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below > STEADY else math.nan


def deviation_of(returns: Array) -> float:
    return float(returns.std(ddof=1)) if len(returns) > 1 else math.nan


def annual_return(growth: float, years: float) -> float:
    with np.errstate(over="ignore"):  # a few good minutes, compounded for a year
        return float(np.expm1(np.log(growth) / years)) if growth > 0.0 else -1.0


def falls(levels: Array) -> tuple[Array, Positions, Positions]:
    """Each level's fall from the peak; and the peak before each spell below it, and the bar after it."""
    depths = 1.0 - levels / np.maximum.accumulate(levels)
    edges = np.diff(np.append(depths > STEADY, False).astype(np.int8))
    return depths, np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) + 1


def figures(
    returns: Array, levels: Array, periods: float, confidence: float, risk_free: Array | float
) -> dict[str, float]:
    """`levels` is the wealth before the first return, and after each."""
    growth, root, deviation = levels[-1] / levels[0], math.sqrt(periods), deviation_of(returns)
    annual, (depths, peaks, ends) = annual_return(growth, len(returns) / periods), falls(levels)
    var, cvar = tail.var_cvar(returns, None, confidence)
    excess, centred = returns.mean() - float(np.mean(risk_free)), returns - returns.mean()
    spread = deviation_of(returns - risk_free) if np.ndim(risk_free) else deviation
    scores = centred / centred.std() if deviation > STEADY else centred * math.nan
    return {
        "total_return": growth - 1.0,
        "annual_return": annual,
        "annual_volatility": deviation * root,
        "sharpe": _ratio(excess, spread) * root,
        "sortino": _ratio(excess, math.sqrt(np.square(np.minimum(returns - risk_free, 0.0)).mean())) * root,
        "calmar": _ratio(annual, depths.max()),
        "var": var,
        "cvar": cvar,
        "skew": float((scores * scores * scores).mean()),
        "kurtosis": float(np.square(scores * scores).mean()),
        "max_drawdown": depths.max(),
        "longest_drawdown": float((np.minimum(ends, len(returns)) - peaks).max(initial=0)),
    }


def turnover(trades: Array, years: float) -> dict[str, float]:
    sizes, net = np.abs(trades).sum(axis=1), trades.sum(axis=1)
    lesser = 0.5 * (sizes - np.abs(net))
    return {"annual_turnover": sizes.sum() / years, "annual_one_way_turnover": lesser.sum() / years}


def relative(returns: Array, benchmark: Array, periods: float, risk_free: Array | float) -> dict[str, float]:
    rate = float(np.mean(risk_free))
    years, root, active = len(returns) / periods, math.sqrt(periods), returns - benchmark
    ours, theirs = (annual_return(float(np.prod(1.0 + one)), years) for one in (returns, benchmark))
    shared = (returns - returns.mean()) @ (benchmark - benchmark.mean()) / max(len(returns) - 1, 1)
    beta = _ratio(_ratio(shared, deviation_of(benchmark)), deviation_of(benchmark))
    return {
        "excess_return": ours - theirs,
        "tracking_error": deviation_of(active) * root,
        "information_ratio": _ratio(active.mean(), deviation_of(active)) * root,
        "beta": beta,
        "alpha": (returns.mean() - rate - beta * (benchmark.mean() - rate)) * periods,
        "correlation": _ratio(beta * deviation_of(benchmark), deviation_of(returns)),
    }


def deflated_sharpe(
    sharpe: float, bars: int, skew: float, kurtosis: float, spread: float, trials: int
) -> float:
    """The chance that the true ratio beats the best of `trials` without skill.

    After Bailey and López de Prado (2014). `sharpe` is per bar, and `spread` is its deviation over them.
    """
    normal, luck = NormalDist(), 0.0
    if trials > 1:
        near, far = (-normal.inv_cdf(1.0 / (trials * factor)) for factor in (1.0, math.e))
        luck = spread * ((1.0 - np.euler_gamma) * near + np.euler_gamma * far)
    variance = 1.0 - skew * sharpe + 0.25 * (kurtosis - 1.0) * sharpe**2
    return normal.cdf((sharpe - luck) * math.sqrt((bars - 1) / variance)) if variance > 0.0 else math.nan
