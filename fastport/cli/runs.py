"""The strategies and the keywords of backtests, from flags and a study. Flags come first."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fastport.backtesting.schedules import Band
from fastport.backtesting.strategy import Strategy
from fastport.cli.flags import Runs, Source, given
from fastport.cli.source import Data, weights_of
from fastport.cli.specs import build
from fastport.cli.study import Study
from fastport.core.errors import DataError
from fastport.core.extras import require_extra
from fastport.optimization.constraints import Bounds

LONGEST_DEFAULT_WINDOW = 1000
EQUAL = "equal-weight"


def default_window(prices: pd.DataFrame) -> int:
    return min(LONGEST_DEFAULT_WINDOW, len(prices) // 2)


def short_strategy(name: str, prices: pd.DataFrame) -> Any:
    if name == EQUAL and not prices.isna().to_numpy().any():  # else, of the assets that can be chosen
        return dict.fromkeys(prices.columns, 1.0 / prices.shape[1])
    return Strategy(build(name, "objective"))


def strategies_of(flags: Runs, study: Study, prices: pd.DataFrame) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Each with the keywords that are its own."""
    found = {} if flags.strategy else study.strategies()
    found = found or {name: (short_strategy(name, prices), {}) for name in flags.strategy or ["min-cvar"]}
    changes = given(model=build(flags.model, "model"), horizon=flags.horizon, refit=flags.refit)
    bounds = (
        [Bounds(flags.min_weight, flags.max_weight)] if given(a=flags.min_weight, b=flags.max_weight) else []
    )
    if (changes or bounds) and not any(isinstance(one, Strategy) for one, _ in found.values()):
        raise DataError("A model and limits on weights need a strategy that optimises. Drop those flags.")
    for name, (one, own) in found.items():
        if isinstance(one, Strategy):
            found[name] = replace(one, **changes, constraints=(*one.constraints, *bounds)), own
        elif isinstance(one, dict):
            found[name] = weights_of(one, prices.columns, f"The weights of {name!r}").to_dict(), own
    return found


def keywords_of(flags: Runs) -> dict[str, Any]:
    rebalance: Any = flags.rebalance
    if rebalance is not None and len(rebalance) < 20 and rebalance.removeprefix("-").isdecimal():
        rebalance = int(rebalance)
    if flags.band is not None:
        rebalance = Band(flags.band, **given(check=rebalance))
    names = ("window", "expanding", "smoothing", "lag", "orders", "gaps", "on_failure", "periods_per_year")
    return given(rebalance=rebalance, costs=flags.cost, **{name: getattr(flags, name) for name in names})


def require_targets(report: str | None, save: str | None, data: Data, source: Source) -> None:
    """Before the work, and not after it."""
    if report is not None:
        for package in ("matplotlib", "jinja2"):
            require_extra(package, "report", "A report needs")
    inputs = [*(source.files or []), *([data.file] if isinstance(data.file, str) else data.file or [])]
    for path in [Path(name) for name in (report, save) if name is not None]:
        if path.is_dir() or not path.parent.is_dir():
            raise DataError(f"Cannot write {str(path)!r}: it must be a file in a folder that exists.")
        if path.resolve() in [Path(name).resolve() for name in inputs]:
            raise DataError(f"{str(path)!r} is an input, and would be overwritten. Choose another path.")
