"""Short names such as "min-cvar", and what each stands for. The help needs them, so this imports nothing."""

from typing import Any


def _spec(kind: str, **fields: Any) -> dict[str, Any]:
    return {"type": kind, **fields}


TAILS = {
    "cvar": _spec("CVaR"),
    "cvar-normal": _spec("CVaR", method="normal"),
    "cvar-t": _spec("CVaR", method="t"),
    "cvar-cornish-fisher": _spec("CVaR", method="cornish_fisher"),
    "cdar": _spec("CDaR"),
    "evar": _spec("EVaR"),
}
RISKS = TAILS | {
    "variance": _spec("Variance"),
    "volatility": _spec("Volatility"),
    "semi-variance": _spec("SemiVariance"),
    "mad": _spec("MAD"),
    "worst-loss": _spec("WorstLoss"),
    "max-drawdown": _spec("MaxDrawdown"),
}
# Of `optimize`: each one's type, and the flags that it takes.
AIMS = {
    "min-risk": ("MinRisk", ("risk", "min_return")),
    "max-return": ("MaxReturn", ("risk", "max_risk")),
    "max-utility": ("MaxUtility", ("risk", "aversion")),
    "max-ratio": ("MaxRatio", ("risk", "risk_free")),
    "risk-parity": ("RiskBudget", ("risk",)),
    "max-diversification": ("MaxDiversification", ()),
    "hrp": ("HRP", ()),
    "inverse-volatility": ("InverseVolatility", ()),
    "equal-weight": ("EqualWeight", ()),
}
STRATEGIES = {
    **{f"min-{risk}": _spec("MinRisk", risk=risk) for risk in ("cvar", "variance", "mad", "cdar", "evar")},
    "max-sharpe": _spec("MaxRatio"),
    "risk-parity": _spec("RiskBudget"),
    **{name: _spec(kind) for name, (kind, takes) in AIMS.items() if not takes},
}
FITTED = {
    **{name: _spec(name.upper()) for name in ("garch", "gjr", "egarch", "arma", "dcc", "ccc")},
    **{f"{name}-t": _spec(name.upper(), dist="t") for name in ("garch", "gjr", "egarch", "dcc")},
}
MODELS = FITTED | {
    "historical": _spec("Historical"),
    "ewma": _spec("EWMA"),
    "ledoit-wolf": _spec("LedoitWolf"),
    "factor": _spec("FactorModel"),
    "student-t": _spec("StudentT"),
    "bootstrap": _spec("Bootstrap"),
    "filtered": _spec("FilteredHistorical"),
    "monte-carlo": _spec("MonteCarlo"),
    "copula": _spec("Copula"),
}
# The keys of a study whose value may be a short name.
SHORT = {"objective": STRATEGIES, "risk": RISKS, "model": MODELS, "margins": MODELS}
SOLVERS = ("auto", "cvxopt", "highs")
METHODS = (
    "historical",
    "interpolated",
    "normal",
    "t",
    "cornish_fisher",
    "cornish_fisher_integral",
    "evt",
    "hill",
)
TABLES = (
    "summary",
    "wealth",
    "weights",
    "holdings",
    "trades",
    "by-year",
    "by-asset",
    "drawdowns",
    "breaches",
)
