"""The flags that several commands share, in groups."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass
from enum import Enum, StrEnum
from typing import Annotated, Any

from typer import Argument, Option

from fastport.cli import names


def one_of(name: str, values: Iterable[str]) -> Any:
    return StrEnum(name, {value: value for value in values})


SampleChoice = one_of("SampleChoice", ("indices", "stocks"))
DuplicatesChoice = one_of("DuplicatesChoice", ("error", "first", "last"))
ShortChoice = one_of("ShortChoice", names.STRATEGIES)
ModelChoice = one_of("ModelChoice", names.MODELS)
RiskChoice = one_of("RiskChoice", names.RISKS)
SolverChoice = one_of("SolverChoice", names.SOLVERS)
GapsChoice = one_of("GapsChoice", ("sell", "freeze", "write_off", "interpolate", "refuse"))
OrdersChoice = one_of("OrdersChoice", ("auto", "weights", "trades"))
OnFailureChoice = one_of("OnFailureChoice", ("stop", "hold"))

WindowFlag = Annotated[int | None, Option(help="Use only this many of the last returns.")]
Cost = Annotated[float | None, Option(help="Fraction of the value traded: 0.001 is 10 basis points.")]
ModelName = Annotated[
    ModelChoice | None, Option(help="What forecasts. By default the past returns as they are.")
]
Horizon = Annotated[int | None, Option(help="Bars that a forecast covers. By default 1.")]
Lower = Annotated[float | None, Option(help="Of each asset. By default 0; below it allows shorts.")]
Upper = Annotated[float | None, Option(help="Of each asset.")]


@dataclass(frozen=True)
class Source:
    files: Annotated[
        list[str] | None,
        Argument(metavar="FILE", help="Price files, a folder or a store; and a study, which ends in .toml."),
    ] = None
    sample: Annotated[SampleChoice | None, Option(help="Sample prices in place of a file.")] = None
    assets: Annotated[str | None, Option(help="Only these, as A,B.")] = None
    start: Annotated[str | None, Option(help="The first date, with the year first.")] = None
    end: Annotated[str | None, Option(help="The last date.")] = None
    returns: Annotated[bool | None, Option("--returns", help="The file holds returns.")] = None
    percent: Annotated[bool | None, Option(help="Whether those are in percent.")] = None
    column: Annotated[str | None, Option(help="The field to take, in place of the close.")] = None
    sheet: Annotated[str | None, Option(help="Of a workbook.")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")] = None
    date_format: Annotated[str | None, Option(help="As %d/%m/%Y.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: a point or a comma.")] = None
    missing: Annotated[list[str] | None, Option(help="What else marks a gap. It can be repeated.")] = None
    duplicates: Annotated[
        DuplicatesChoice | None, Option(help="Which of two values for one date counts.")
    ] = None
    encoding: Annotated[str | None, Option(help="Of a text file.")] = None


@dataclass(frozen=True)
class Form:
    json: Annotated[bool, Option("--json", help="Print JSON in place of the text.")] = False
    csv: Annotated[bool, Option("--csv", help="Print the main table as CSV.")] = False


@dataclass(frozen=True)
class Runs:
    strategy: Annotated[
        list[ShortChoice] | None, Option(help="By default min-cvar, at 95%. It can be repeated.")
    ] = None
    model: ModelName = None
    horizon: Horizon = None
    refit: Annotated[int | None, Option(help="Bars from one estimate of the model to the next.")] = None
    min_weight: Lower = None
    max_weight: Upper = None
    window: Annotated[
        int | None,
        Option(help="Returns that each decision sees. By default 1,000 or half the rows, whichever is less."),
    ] = None
    expanding: Annotated[bool | None, Option("--expanding", help="The window grows.")] = None
    rebalance: Annotated[
        str | None,
        Option(help="Bars between decisions, by default 1; or day, week, month, quarter, year, never."),
    ] = None
    band: Annotated[float | None, Option(help="Trade when a weight is this far from its target.")] = None
    smoothing: Annotated[int | None, Option(help="Trade to the mean of so many targets.")] = None
    cost: Cost = None
    lag: Annotated[int | None, Option(help="Bars from a decision to its trade.")] = None
    orders: Annotated[
        OrdersChoice | None, Option(help="What an order fixes during its lag. By default auto.")
    ] = None
    gaps: Annotated[GapsChoice | None, Option(help="For an asset whose prices stop. By default sell.")] = None
    on_failure: Annotated[
        OnFailureChoice | None, Option(help="For a decision that fails. By default stop.")
    ] = None
    periods_per_year: Annotated[float | None, Option(help="By default from the dates.")] = None
    report: Annotated[str | None, Option(metavar="PATH", help="Also write an HTML report.")] = None


@dataclass(frozen=True)
class ProblemFlags:
    risk: Annotated[RiskChoice | None, Option(help="The measure. By default cvar.")] = None
    confidence: Annotated[float | None, Option(help="Of a tail measure. By default 0.95.")] = None
    window: WindowFlag = None
    model: ModelName = None
    horizon: Horizon = None
    min_weight: Lower = None
    max_weight: Upper = None
    max_holdings: Annotated[int | None, Option(help="The most assets held. It needs a linear measure.")] = (
        None
    )
    holdings: Annotated[str | None, Option(help="Weights held now, as A=0.6,B=0.4. By default cash.")] = None
    cost: Cost = None
    max_turnover: Annotated[float | None, Option(help="The most that the sizes of the trades sum to.")] = None
    solver: Annotated[SolverChoice | None, Option(help="By default auto, which takes the compiled path.")] = (
        None
    )


def given(**values: Any) -> dict[str, Any]:
    """The flags that were set."""
    return {name: value for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value)) or None
    return value.value if isinstance(value, Enum) else value


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Typer sees the fields of each parameter that is a group, as parameters of their own."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: one.annotation for name, one in own.items() if is_dataclass(one.annotation)
    }

    def call(**flags: Any) -> None:
        flags = {name: _plain(value) for name, value in flags.items()}
        made = {
            name: group(*(flags.pop(field.name) for field in fields(group))) for name, group in groups.items()
        }
        command(**made, **flags)

    parameters = [
        one.replace(kind=one.KEYWORD_ONLY)
        for name, parameter in own.items()
        for one in (inspect.signature(groups[name]).parameters.values() if name in groups else [parameter])
    ]
    vars(call)["__signature__"] = inspect.Signature(parameters)
    call.__annotations__, call.__doc__ = {one.name: one.annotation for one in parameters}, command.__doc__
    return call
