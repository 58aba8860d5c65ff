"""``fastport risk``: a portfolio's risk by every measure, and each asset's part in it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import pandas as pd

from fastport.cli.flags import Form, Source
from fastport.cli.output import answering, span_text
from fastport.cli.risk_text import risk_text
from fastport.cli.source import load, weights_of
from fastport.core.checks import checked_confidence, choice
from fastport.core.errors import DataError
from fastport.core.tables import time_series
from fastport.risk import tail
from fastport.risk.drawdown import CDaR, MaxDrawdown
from fastport.risk.measure import Kind, RiskMeasure
from fastport.risk.spread import MAD, SemiVariance, Volatility
from fastport.risk.worst import EVaR, WorstLoss

COMPARED = ("historical", "normal", "t", "cornish_fisher", "evt")


def run(source: Source, form: Form, flags: dict[str, Any]) -> None:
    with answering(form) as output:
        data = load(source)
        settings: dict[str, Any] = (
            {"confidence": 0.95, "method": "historical"} | data.study.section("risk") | flags
        )
        confidence, method = checked_confidence(settings["confidence"]), settings["method"]
        choice(method, "method", get_args(tail.Method))
        returns = data.returns(settings.get("window"), output.notes)
        time_series(returns, "returns")
        count = returns.shape[1]
        held = weights_of(settings.get("weights", [1.0 / count] * count), returns.columns, "--weights")
        measures, failures = _measured(returns, held, confidence, method)
        output.notes += failures
        document = {
            **data.origin,
            "start": returns.index[0],
            "end": returns.index[-1],
            "bars": len(returns),
            "confidence": confidence,
            "method": method,
            "weights": held.to_dict(),
            "measures": measures,
        }
        heading = f"{data.title}: {len(returns):,} returns, {span_text(returns.index)}"
        output.emit(document, lambda: risk_text(document, heading), lambda: _table(measures, returns.columns))


def _table(measures: dict[str, Any], assets: pd.Index) -> pd.DataFrame:
    """Each measure's value, and each asset's part of it."""
    rows = [
        [found.get("value"), *map((found.get("absolute") or {}).get, assets)]
        for found in (one or {} for one in measures.values())
    ]
    return pd.DataFrame(rows, pd.Index(list(measures), name="measure"), ["value", *assets], dtype=float)


def _measured(returns: Any, weights: Any, confidence: float, method: str) -> tuple[dict[str, Any], list[str]]:
    """A measure that cannot be taken is None, and its reason is listed."""
    makers: dict[str, Callable[[], RiskMeasure]] = {}
    methods: list[Any] = [*COMPARED, method]
    for name in methods:
        makers[f"var_{name}"] = partial(tail.VaR, confidence, method=name)
        makers[f"cvar_{name}"] = partial(tail.CVaR, confidence, method=name)
    makers |= {
        "volatility": Volatility,
        "mad": MAD,
        "semi_variance": SemiVariance,
        "evar": partial(EVaR, confidence),
        "worst_loss": WorstLoss,
        "cdar": partial(CDaR, confidence),
        "max_drawdown": MaxDrawdown,
    }
    results: dict[str, Any] = dict.fromkeys(makers)
    failures = []
    for key, make in makers.items():
        try:
            measure = make()
            figures = {"value": measure.value(returns, weights), **dict.fromkeys(get_args(Kind))}
            if not math.isfinite(figures["value"]):
                raise DataError(f"{key} overflows. Check the prices and the weights.")
            results[key] = figures
            for kind in get_args(Kind):
                figures[kind] = measure.contributions(returns, weights, kind=kind).to_dict()
        except DataError as error:
            failures.append(str(error))
    return results, failures
