"""``fastport optimize`` and ``fastport frontier``: the best portfolios for the bars after the last."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastport.backtesting.strategy import Strategy
from fastport.cli.flags import Form, ProblemFlags, Source, given
from fastport.cli.names import AIMS, RISKS, TAILS
from fastport.cli.output import Output, answering, span_text
from fastport.cli.source import Data, load, weights_of
from fastport.cli.specs import build
from fastport.cli.study import PROBLEM
from fastport.core.errors import DataError
from fastport.core.markup import printable
from fastport.models.historical import Historical
from fastport.models.model import checked_horizon
from fastport.models.outside import forecast_by
from fastport.optimization.constraints import Bounds
from fastport.optimization.export import write_mps
from fastport.optimization.frontier import frontier
from fastport.optimization.multistage.result import TreeOptimum
from fastport.optimization.objectives import MinRisk
from fastport.optimization.optimum import optimize
from fastport.optimization.position_constraints import MaxHoldings, Turnover
from fastport.optimization.result import Optimum
from fastport.reporting.figures import counted

FIELDS = ("risk", "expected_return", "cost", "budget_miss", "solver", "gap", "route")


@dataclass
class _Job:
    """The study's first strategy, then its section for the command, then the flags."""

    data: Data
    settings: dict[str, Any]
    returns: pd.DataFrame
    forecast: Any
    options: dict[str, Any]

    @classmethod
    def of(cls, source: Source, flags: ProblemFlags, section: str, output: Output) -> "_Job":
        data = load(source)
        first = next((one for one, _ in data.study.strategies().values() if isinstance(one, Strategy)), None)
        settings = {} if first is None else {key: getattr(first, key) for key in ("objective", *PROBLEM)}
        settings |= data.study.section(section) | given(
            window=flags.window,
            model=build(flags.model, "model"),
            horizon=flags.horizon,
            holdings=flags.holdings,
            costs=flags.cost or None,
            solver=flags.solver,
        )
        settings["horizon"] = horizon = checked_horizon(settings.get("horizon", 1))
        returns = data.returns(settings.get("window"), output.notes)
        options = {key: settings[key] for key in (*PROBLEM[2:], "holdings") if key in settings}
        forecast = settings.get("forecast")
        if forecast is None:
            forecast, model = returns, settings.get("model")
            if model is not None or horizon != 1:
                forecast = forecast_by(Historical() if model is None else model, returns, horizon)
            if "holdings" in options:
                options["holdings"] = weights_of(options["holdings"], returns.columns, "--holdings")
        rules = options.get("constraints", [])
        options["constraints"] = [
            *(rules if isinstance(rules, list | tuple) else [rules]),
            *_rules(flags, options),
        ]
        return cls(data, settings, returns, forecast, options)

    def emit(
        self,
        output: Output,
        aim: object,
        found: Sequence[Optimum],
        answer: dict[str, Any],
        text: str,
        table: pd.DataFrame,
    ) -> None:
        index = self.returns.index
        document = {**self.data.origin, "start": index[0], "end": index[-1], "bars": len(index)}
        horizon = self.settings["horizon"]
        over = "one bar" if horizon == 1 else counted(horizon, "bar")
        over = "the tree" if isinstance(found[0], TreeOptimum) else over
        heading = f"{self.data.title}: {len(index):,} returns, {span_text(index)}\n"
        heading += f"{printable(repr(aim))}, over {over} and net of costs\n\n"
        output.emit(document | {"objective": repr(aim), **answer}, lambda: heading + text, lambda: table)


def _rules(flags: ProblemFlags, options: dict[str, Any]) -> list[Any]:
    rules: list[Any] = []
    if flags.min_weight is not None or flags.max_weight is not None:
        rules.append(Bounds(flags.min_weight, flags.max_weight))
    if flags.max_holdings is not None:
        rules.append(MaxHoldings(flags.max_holdings))
    if flags.max_turnover is not None:
        if "holdings" not in options:
            raise DataError(
                "--max-turnover limits trades, so it needs --holdings. Give the weights held now."
            )
        rules.append(Turnover(flags.max_turnover))
    return rules


def _measure(flags: ProblemFlags) -> Any:
    name = flags.risk or "cvar"
    if flags.confidence is not None and name not in TAILS:
        raise DataError(f"--risk {name} has no confidence. Drop --confidence.")
    return build(RISKS[name] | given(confidence=flags.confidence))


def _document_of(best: Optimum) -> dict[str, Any]:
    tables = {"shadow_prices": best.shadow_prices, "breaches": best.breaches}
    return {
        "weights": pd.Series(best.weights).to_dict(),
        **{name: getattr(best, name) for name in FIELDS},
        **{name: None if table is None else table.to_dict("records") for name, table in tables.items()},
    }


def run_optimize(
    source: Source,
    form: Form,
    flags: ProblemFlags,
    name: str | None,
    numbers: dict[str, float],
    mps: str | None,
) -> None:
    kind, takes = AIMS[name or "min-risk"]
    asked = numbers | given(risk=flags.risk, confidence=flags.confidence)
    for key in asked:
        if ("risk" if key == "confidence" else key) not in takes:
            raise DataError(
                f"--objective {name or 'min-risk'} takes no --{key.replace('_', '-')}. Drop one of them."
            )
    with answering(form) as output:
        job = _Job.of(source, flags, "optimize", output)
        aim = job.settings.get("objective")
        if aim is None or name or asked:
            aim = build({"type": kind, **numbers, **({"risk": _measure(flags)} if takes else {})})
        if mps is not None:
            taken = ("constraints", "holdings", "costs", "uncertainty")
            write_mps(
                mps, job.forecast, aim, **{key: job.options[key] for key in taken if key in job.options}
            )
        best = optimize(job.forecast, aim, **job.options)
        table = pd.DataFrame({"weight": best.weights}).rename_axis("asset")
        job.emit(output, aim, [best], _document_of(best), _optimum_text(best), table)


def run_frontier(source: Source, form: Form, flags: ProblemFlags, points: int | None) -> None:
    with answering(form) as output:
        job = _Job.of(source, flags, "frontier", output)
        risk = job.settings.get("risk", getattr(job.settings.get("objective"), "risk", None))
        if risk is None or flags.risk or flags.confidence is not None:
            risk = _measure(flags)
        found = frontier(
            job.forecast,
            risk,
            points=job.settings.get("points", 20) if points is None else points,
            **job.options,
        )
        table = pd.concat(
            [
                pd.DataFrame({"risk": found.risk, "expected_return": found.expected_return}),
                pd.DataFrame(found.weights),
            ],
            axis=1,
        )
        answer = {"points": list(map(_document_of, found))}
        job.emit(output, MinRisk(risk), found.points, answer, _frontier_text(found.points), table)


def _held(best: Optimum) -> dict[str, float]:
    """Largest first."""
    weights = sorted(pd.Series(best.weights).items(), key=lambda item: -abs(item[1]))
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
    if len(breaches := best.breaches):
        kinds = ", ".join(breaches["constraint"].unique())
        lines += ["", f"Soft limits are breached ({kinds}), by up to {breaches['size'].max():.4g}"]
    return "\n".join([*lines, "", _checked_text([best])])


def _frontier_text(found: Sequence[Optimum]) -> str:
    lines = [f"{'Risk':>12}{'Return':>13}{'Held':>6}  Largest positions"]
    for one in found:
        held = _held(one)
        largest = ", ".join(f"{name} {weight:.0%}" for name, weight in list(held.items())[:4])
        lines.append(f"{one.risk:>12.5g}{one.expected_return:>13.5g}{len(held):>6}  {largest}")
    return "\n".join([*lines, "", _checked_text(found)])
