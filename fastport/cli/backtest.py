"""``fastport backtest``: one strategy beside equal weights."""

from enum import StrEnum
from typing import Annotated, Any

import pandas as pd
import typer

from fastport.backtesting.run import backtest
from fastport.backtesting.strategy import Strategy
from fastport.cli.output import Settings, as_json, as_text
from fastport.cli.source import FileArgument, JsonOption, SampleOption, prices_of
from fastport.core.progress import progress_bar
from fastport.optimization.objectives import EqualWeight, MinRisk
from fastport.risk.spread import Variance
from fastport.risk.tail import CVaR

LONGEST_DEFAULT_WINDOW = 1000


class Choice(StrEnum):
    MIN_CVAR = "min-cvar"
    MIN_VARIANCE = "min-variance"
    EQUAL_WEIGHT = "equal-weight"


def backtest_command(
    file: FileArgument = None,
    sample: SampleOption = None,
    strategy: Annotated[Choice, typer.Option(help="Long only. CVaR is at 95%.")] = Choice.MIN_CVAR,
    window: Annotated[
        int | None,
        typer.Option(
            help="Returns that each decision sees. By default 1,000 or half the rows, whichever is less."
        ),
    ] = None,
    rebalance: Annotated[int, typer.Option(help="Bars from one decision to the next.")] = 1,
    cost: Annotated[
        float, typer.Option(help="Fraction of the value traded: 0.001 is 10 basis points.")
    ] = 0.0,
    lag: Annotated[int, typer.Option(help="Bars from a decision to its trade.")] = 0,
    json: JsonOption = False,
) -> None:
    """Backtest a strategy, and print its summary beside that of equal weights."""
    prices, sample = prices_of(file, sample)
    settings = Settings(
        file=file,
        sample=sample,
        assets=list(prices.columns),
        strategy=strategy,
        window=min(LONGEST_DEFAULT_WINDOW, len(prices) // 2) if window is None else window,
        window_is_default=window is None,
        rebalance=rebalance,
        cost=cost,
        lag=lag,
    )
    options: dict[str, Any] = {"window": settings.window, "rebalance": rebalance, "costs": cost, "lag": lag}
    with progress_bar(strategy) as progress:
        results = {
            strategy.value: backtest(prices, _strategy(strategy, prices), progress=progress, **options)
        }
    if strategy is not Choice.EQUAL_WEIGHT:
        results[Choice.EQUAL_WEIGHT.value] = backtest(
            prices, _strategy(Choice.EQUAL_WEIGHT, prices), **options
        )
    print((as_json if json else as_text)(settings, results))


def _strategy(choice: Choice, prices: pd.DataFrame) -> object:
    if choice is Choice.EQUAL_WEIGHT and prices.isna().to_numpy().any():
        return Strategy(EqualWeight())  # of the assets that can be chosen
    if choice is Choice.EQUAL_WEIGHT:
        return dict.fromkeys(prices.columns, 1.0 / prices.shape[1])
    return Strategy(MinRisk(CVaR(0.95) if choice is Choice.MIN_CVAR else Variance()))
