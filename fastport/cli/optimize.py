"""``fastport optimize`` and ``fastport frontier``: the best portfolios for the bar after the last."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from json import dumps
from typing import Annotated, Any, get_args

import pandas as pd
import typer

from fastport.cli.source import (
    FileArgument,
    JsonOption,
    Sample,
    SampleOption,
    WindowOption,
    last_returns,
    prices_of,
    printable,
    title_of,
    weights_of,
)
from fastport.core.dates import date_text
from fastport.core.errors import DataError
from fastport.optimization import objectives
from fastport.optimization.constraints import Bounds, Constraint
from fastport.optimization.export import write_mps
from fastport.optimization.frontier import frontier
from fastport.optimization.optimum import optimize
from fastport.optimization.restrictions import MaxHoldings, Turnover
from fastport.optimization.result import Optimum
from fastport.risk.drawdown import CDaR, MaxDrawdown
from fastport.risk.measure import Minimisable
from fastport.risk.spread import MAD, SemiVariance, Variance, Volatility
from fastport.risk.tail import CVaR
from fastport.risk.worst import EVaR, WorstLoss
from fastport.solvers.checked import SolverName

JSON_FORMAT_VERSION = 1
TAILS: dict[str, Callable[[float], Minimisable]] = {
    "cvar": CVaR,
    "cvar-normal": partial(CVaR, method="normal"),
    "cvar-t": partial(CVaR, method="t"),
    "cvar-cornish-fisher": partial(CVaR, method="cornish_fisher"),
    "cdar": CDaR,
    "evar": EVaR,
}
OTHERS: dict[str, Callable[[], Minimisable]] = {
    "variance": Variance,
    "volatility": Volatility,
    "semi-variance": SemiVariance,
    "mad": MAD,
    "worst-loss": WorstLoss,
    "max-drawdown": MaxDrawdown,
}
OBJECTIVES: dict[str, tuple[Callable[..., objectives.Objective], tuple[str, ...]]] = {
    "min-risk": (objectives.MinRisk, ("risk", "min_return")),
    "max-return": (objectives.MaxReturn, ("risk", "max_risk")),
    "max-utility": (objectives.MaxUtility, ("risk", "aversion")),
    "max-ratio": (objectives.MaxRatio, ("risk", "risk_free")),
    "risk-parity": (objectives.RiskBudget, ("risk",)),
    "max-diversification": (objectives.MaxDiversification, ()),
    "hrp": (objectives.HRP, ()),
    "inverse-volatility": (objectives.InverseVolatility, ()),
    "equal-weight": (objectives.EqualWeight, ()),
}
Risk = StrEnum("Risk", {name: name for name in [*TAILS, *OTHERS]})  # type: ignore[misc]
Aim = StrEnum("Aim", {name: name for name in OBJECTIVES})  # type: ignore[misc]
Solver = StrEnum("Solver", {name: name for name in get_args(SolverName)})  # type: ignore[misc]

RiskOption = Annotated[Risk | None, typer.Option(help="The measure. By default cvar.")]
ConfidenceOption = Annotated[float | None, typer.Option(help="Of a tail measure. By default 0.95.")]
LowerOption = Annotated[float, typer.Option(help="Of each asset. Below 0 it allows shorts.")]
UpperOption = Annotated[float | None, typer.Option(help="Of each asset.")]
CountOption = Annotated[int | None, typer.Option(help="The most assets held. It needs a linear measure.")]
HoldingsOption = Annotated[
    str | None, typer.Option(help="Weights held now, as A=0.6,B=0.4. By default cash.")
]
CostOption = Annotated[float, typer.Option(help="Fraction of the value traded: 0.001 is 10 basis points.")]
TurnoverOption = Annotated[float | None, typer.Option(help="The most that the sizes of the trades sum to.")]
SolverOption = Annotated[Solver, typer.Option(help="auto takes the compiled path.")]


def _measure(risk: Risk | None, confidence: float | None) -> Minimisable:
    name = "cvar" if risk is None else risk.value
    if name in TAILS:
        return TAILS[name](0.95 if confidence is None else confidence)
    if confidence is not None:
        raise DataError(f"--risk {name} has no confidence. Drop --confidence.")
    return OTHERS[name]()


@dataclass(frozen=True)
class _Job:
    """The flags that the two commands share."""

    file: str | None
    sample: Sample | None
    window: int | None
    min_weight: float
    max_weight: float | None
    max_holdings: int | None
    holdings: str | None
    cost: float
    max_turnover: float | None
    solver: Solver
    json: bool

    def _options(self, labels: pd.Index) -> dict[str, Any]:
        rules: list[Constraint] = [Bounds(self.min_weight, self.max_weight)]
        if self.max_holdings is not None:
            rules.append(MaxHoldings(self.max_holdings))
        if self.max_turnover is not None:
            if self.holdings is None:
                raise DataError(
                    "--max-turnover limits trades, so it needs --holdings. Give the weights held now."
                )
            rules.append(Turnover(self.max_turnover))
        held = None if self.holdings is None else weights_of(self.holdings, labels, "--holdings")
        return {"constraints": rules, "holdings": held, "costs": self.cost or None}

    def run(self, solve: Callable[..., tuple[object, Sequence[Optimum]]], several: bool) -> None:
        """`solve` takes the returns and the options, and gives what it aimed for with its answers."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            prices, sample = prices_of(self.file, self.sample)
            returns = last_returns(prices, self.window)
            aim, found = solve(returns, self.solver.value, self._options(returns.columns))
        notes = list(dict.fromkeys(str(warning.message) for warning in caught))
        first, last = returns.index[[0, -1]]
        if self.json:
            names = ("risk", "expected_return", "cost", "budget_miss", "solver", "gap")
            points = [
                {"weights": one.weights.to_dict(), **{k: getattr(one, k) for k in names}} for one in found
            ]
            document: dict[str, Any] = {
                "format_version": JSON_FORMAT_VERSION,
                "file": self.file,
                "sample": sample,
            }
            document |= {"start": first.isoformat(), "end": last.isoformat(), "bars": len(returns)}
            document |= {
                "objective": repr(aim),
                "notes": notes,
                **({"points": points} if several else points[0]),
            }
            print(dumps(document, indent=2, allow_nan=False))
            return
        span = f"{date_text(first)} to {date_text(last)}"
        print(f"{title_of(self.file, sample)}: {len(returns):,} returns, {span}")
        print(f"{aim!r}, over one bar and net of costs\n")
        print(_frontier_text(found) if several else _optimum_text(found[0]))
        for note in notes:
            print(f"fastport: {note}", file=sys.stderr)


def _held(best: Optimum) -> dict[str, float]:
    """Largest first."""
    weights = sorted(best.weights.items(), key=lambda item: -abs(item[1]))
    return {printable(asset): weight for asset, weight in weights if abs(weight) >= 5e-5}


def _checked_text(found: Sequence[Optimum]) -> str:
    gaps = [one.gap for one in found if one.gap is not None]
    if len(gaps) < len(found):
        return "The measure is not convex, so this is the best of several local searches"
    return f"Solved by {', '.join(sorted({one.solver for one in found}))}; largest gap {max(gaps):.0e}"


def _optimum_text(best: Optimum) -> str:
    held = _held(best)
    width = max([16, *map(len, held)])
    figures = {"Risk": best.risk, "Expected return": best.expected_return}
    figures |= {
        name: value for name, value in (("Cost", best.cost), ("Budget miss", best.budget_miss)) if value
    }
    lines = [
        f"{'Asset':{width}}{'Weight':>12}",
        *(f"{name:{width}}{value:>12.2%}" for name, value in held.items()),
    ]
    lines += ["", *(f"{name:{width}}{value:>12.5g}" for name, value in figures.items())]
    return "\n".join([*lines, "", _checked_text([best])])


def _frontier_text(found: Sequence[Optimum]) -> str:
    lines = [f"{'Risk':>12}{'Return':>13}{'Held':>6}  Largest positions"]
    for one in found:
        held = _held(one)
        largest = ", ".join(f"{name} {weight:.0%}" for name, weight in list(held.items())[:4])
        lines.append(f"{one.risk:>12.5g}{one.expected_return:>13.5g}{len(held):>6}  {largest}")
    return "\n".join([*lines, "", _checked_text(found)])


def optimize_command(
    file: FileArgument = None,
    sample: SampleOption = None,
    objective: Annotated[Aim, typer.Option(help="What to aim for.")] = Aim["min-risk"],
    risk: RiskOption = None,
    confidence: ConfidenceOption = None,
    min_return: Annotated[float | None, typer.Option(help="Per bar, for min-risk.")] = None,
    max_risk: Annotated[float | None, typer.Option(help="Per bar, for max-return.")] = None,
    aversion: Annotated[float | None, typer.Option(help="For max-utility. By default 1.")] = None,
    risk_free: Annotated[float | None, typer.Option(help="Per bar, for max-ratio. By default 0.")] = None,
    window: WindowOption = None,
    min_weight: LowerOption = 0.0,
    max_weight: UpperOption = None,
    max_holdings: CountOption = None,
    holdings: HoldingsOption = None,
    cost: CostOption = 0.0,
    max_turnover: TurnoverOption = None,
    solver: SolverOption = Solver["auto"],
    mps: Annotated[str | None, typer.Option(help="Also write the problem to this MPS file.")] = None,
    json: JsonOption = False,
) -> None:
    """Print the best fully invested portfolio, with the past returns as its scenarios."""
    make, takes = OBJECTIVES[objective.value]
    numbers = {"min_return": min_return, "max_risk": max_risk, "aversion": aversion, "risk_free": risk_free}
    for name, value in {**numbers, "risk": risk, "confidence": confidence}.items():
        if value is not None and ("risk" if name == "confidence" else name) not in takes:
            raise DataError(
                f"--objective {objective.value} takes no --{name.replace('_', '-')}. Drop one of them."
            )

    def solve(returns: Any, name: SolverName, options: dict[str, Any]) -> tuple[object, list[Optimum]]:
        given = {name: value for name, value in numbers.items() if value is not None}
        aim = make(_measure(risk, confidence), **given) if takes else make()
        if mps is not None:
            write_mps(mps, returns, aim, **options)
        return aim, [optimize(returns, aim, solver=name, **options)]

    limits = min_weight, max_weight, max_holdings, holdings, cost, max_turnover
    _Job(file, sample, window, *limits, solver, json).run(solve, several=False)


def frontier_command(
    file: FileArgument = None,
    sample: SampleOption = None,
    risk: RiskOption = None,
    confidence: ConfidenceOption = None,
    points: Annotated[int, typer.Option(help="Portfolios, evenly spaced in return.")] = 20,
    window: WindowOption = None,
    min_weight: LowerOption = 0.0,
    max_weight: UpperOption = None,
    max_holdings: CountOption = None,
    holdings: HoldingsOption = None,
    cost: CostOption = 0.0,
    max_turnover: TurnoverOption = None,
    solver: SolverOption = Solver["auto"],
    json: JsonOption = False,
) -> None:
    """Print the least risk at each expected return, from the safest portfolio to the boldest."""

    def solve(returns: Any, name: SolverName, options: dict[str, Any]) -> tuple[object, Sequence[Optimum]]:
        measure = _measure(risk, confidence)
        return objectives.MinRisk(measure), frontier(
            returns, measure, points=points, solver=name, **options
        ).points

    limits = min_weight, max_weight, max_holdings, holdings, cost, max_turnover
    _Job(file, sample, window, *limits, solver, json).run(solve, several=True)
