"""``fastport risk``: a portfolio's risk by every measure, and each asset's part in it."""

import math
import sys
import warnings
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from json import dumps
from typing import Annotated, Any, get_args

import pandas as pd
import typer

from fastport.cli.risk_text import risk_text
from fastport.cli.source import (
    FileArgument,
    JsonOption,
    SampleOption,
    WindowOption,
    last_returns,
    prices_of,
    weights_of,
)
from fastport.core.checks import checked_confidence
from fastport.core.dates import date_text
from fastport.core.errors import DataError
from fastport.risk import tail
from fastport.risk.drawdown import CDaR, MaxDrawdown
from fastport.risk.measure import Kind, RiskMeasure
from fastport.risk.spread import MAD, SemiVariance, Volatility
from fastport.risk.worst import EVaR, WorstLoss

JSON_FORMAT_VERSION = 1
COMPARED = ("historical", "normal", "t", "cornish_fisher", "evt")
Method = StrEnum("Method", {name: name for name in get_args(tail.Method)})  # type: ignore[misc]


def risk_command(
    file: FileArgument = None,
    weights: Annotated[
        str | None,
        typer.Option(
            help="As A=0.6,B=0.4, where other assets get 0; or 0.6,0.4 for every column. By default equal."
        ),
    ] = None,
    sample: SampleOption = None,
    confidence: Annotated[float, typer.Option(help="0.95 means the worst 5%.")] = 0.95,
    method: Annotated[Method, typer.Option(help="Of the VaR and CVaR in the table of assets.")] = Method[
        "historical"
    ],
    window: WindowOption = None,
    json: JsonOption = False,
) -> None:
    """Print a portfolio's risk for one bar by every measure, and each asset's part in it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        confidence = checked_confidence(confidence)
        prices, sample = prices_of(file, sample)
        returns = last_returns(prices, window)
        held = (
            pd.Series(1.0 / returns.shape[1], returns.columns)
            if weights is None
            else weights_of(weights, returns.columns, "--weights")
        )
        measures, failures = _measured(returns, held, confidence, method.value)
    notes = list(dict.fromkeys([*(str(warning.message) for warning in caught), *failures]))
    document = {
        "format_version": JSON_FORMAT_VERSION,
        "file": file,
        "sample": sample,
        "start": returns.index[0].isoformat(),
        "end": returns.index[-1].isoformat(),
        "bars": len(returns),
        "confidence": confidence,
        "method": method.value,
        "weights": held.to_dict(),
        "measures": measures,
        "notes": notes,
    }
    if json:
        print(dumps(document, indent=2, allow_nan=False))
        return
    print(risk_text(document, f"{date_text(returns.index[0])} to {date_text(returns.index[-1])}"))
    for note in notes:
        print(f"fastport: {note}", file=sys.stderr)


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
