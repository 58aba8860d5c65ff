"""Each command's flags and help. Its work is imported when it runs, so that the help is quick."""

from collections.abc import Callable
from typing import Annotated

import typer
from typer import Argument, Option

from fastport import __version__
from fastport.cli import names
from fastport.cli.flags import Form, Horizon, ProblemFlags, Runs, Source, WindowFlag, given, grouped, one_of

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
store = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

AimChoice = one_of("AimChoice", names.AIMS)
MethodChoice = one_of("MethodChoice", names.METHODS)
FittedChoice = one_of("FittedChoice", names.FITTED)
TableChoice = one_of("TableChoice", names.TABLES)
StorePath = Annotated[str, Argument(metavar="STORE", help="One SQLite file.")]


def _example(text: str) -> str:
    return f"\b\nExample:\n  fastport {text}"


def _command(name: str, example: str, parent: typer.Typer = app) -> Callable[[Callable[..., None]], object]:
    return lambda function: parent.command(name, epilog=_example(example))(grouped(function))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fastport {__version__}")
        raise typer.Exit


@app.callback(epilog=_example("backtest prices.csv --cost 0.001"))
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Forecast risk, optimise portfolios and backtest them. With no file, a command takes sample indices."""


@_command(
    "backtest", "backtest prices.csv --strategy min-cvar --rebalance week --cost 0.001 --report out.html"
)
def _backtest(
    *,
    runs: Runs,
    save: Annotated[str | None, Option(metavar="PATH", help="Also save the first strategy's result.")] = None,
    table: Annotated[TableChoice | None, Option(help="What --csv prints. By default the summary.")] = None,
    form: Form,
    source: Source,
) -> None:
    """Backtest strategies beside equal weights."""
    from fastport.cli.backtest import run

    run(source, form, runs, save, table)


@_command("sweep", "sweep prices.csv --strategy min-cvar --strategy hrp --grid window=20,40 --grid lag=0,1")
def _sweep(
    *,
    grid: Annotated[list[str] | None, Option(help="As window=250,500. It can be repeated.")] = None,
    workers: Annotated[int | None, Option(help="Processes. By default one for each CPU.")] = None,
    checkpoint: Annotated[str | None, Option(metavar="FOLDER", help="Keep results there, to resume.")] = None,
    runs: Runs,
    form: Form,
    source: Source,
) -> None:
    """Backtest strategies at each point of a grid of settings."""
    from fastport.cli.sweep import run

    if not run(source, form, runs, grid or [], given(workers=workers, checkpoint=checkpoint)):
        raise typer.Exit(3)


@_command("optimize", "optimize prices.csv --objective min-risk --risk volatility --max-weight 0.4")
def _optimize(
    *,
    objective: Annotated[AimChoice | None, Option(help="What to aim for. By default min-risk.")] = None,
    min_return: Annotated[float | None, Option(help="Per bar, for min-risk.")] = None,
    max_risk: Annotated[float | None, Option(help="Per bar, for max-return.")] = None,
    aversion: Annotated[float | None, Option(help="For max-utility. By default 1.")] = None,
    risk_free: Annotated[float | None, Option(help="Per bar, for max-ratio. By default 0.")] = None,
    problem: ProblemFlags,
    mps: Annotated[str | None, Option(metavar="PATH", help="Also write the problem as an MPS file.")] = None,
    form: Form,
    source: Source,
) -> None:
    """Print the best portfolio for the bar after the last."""
    from fastport.cli.optimize import run_optimize

    numbers = given(min_return=min_return, max_risk=max_risk, aversion=aversion, risk_free=risk_free)
    run_optimize(source, form, problem, objective, numbers, mps)


@_command("frontier", "frontier prices.csv --risk cvar --points 10 --csv")
def _frontier(
    *,
    points: Annotated[int | None, Option(help="Portfolios, evenly spaced in return. By default 20.")] = None,
    problem: ProblemFlags,
    form: Form,
    source: Source,
) -> None:
    """Print the least risk at each expected return."""
    from fastport.cli.optimize import run_frontier

    run_frontier(source, form, problem, points)


@_command("risk", "risk prices.csv --weights A=0.6,B=0.4 --confidence 0.99")
def _risk(
    *,
    weights: Annotated[
        str | None,
        Option(
            help="As A=0.6,B=0.4, where other assets get 0; or 0.6,0.4 for every column. By default equal."
        ),
    ] = None,
    confidence: Annotated[float | None, Option(help="By default 0.95, which means the worst 5%.")] = None,
    method: Annotated[
        MethodChoice | None, Option(help="Of the VaR and CVaR by asset. By default historical.")
    ] = None,
    window: WindowFlag = None,
    form: Form,
    source: Source,
) -> None:
    """Print a portfolio's risk, and each asset's part in it."""
    from fastport.cli.risk import run

    run(source, form, given(weights=weights, confidence=confidence, method=method, window=window))


@_command("fit", "fit prices.csv --model gjr-t --horizon 10")
def _fit(
    *,
    model: Annotated[FittedChoice | None, Option(help="By default garch.")] = None,
    horizon: Horizon = None,
    window: WindowFlag = None,
    form: Form,
    source: Source,
) -> None:
    """Fit a model of volatility or correlation, and forecast."""
    from fastport.cli.fit import run

    run(source, form, given(model=model, horizon=horizon, window=window))


@_command("inspect", "inspect prices.csv")
def _inspect(*, form: Form, source: Source) -> None:
    """Show how a file is understood, and what looks wrong in it."""
    from fastport.cli.inspection import run

    run(source, form)


@_command("add", "store add prices.db prices.csv", store)
def _add(
    *,
    path: StorePath,
    replace: Annotated[bool, Option("--replace", help="Overwrite stored prices that differ.")] = False,
    form: Form,
    source: Source,
) -> None:
    """Add prices to a store, or create it: all of them or none."""
    from fastport.cli.store import add

    add(path, source, form, replace)


@_command("list", "store list prices.db", store)
def _list(*, path: StorePath, form: Form) -> None:
    """List the tickers of a store, with their dates."""
    from fastport.cli.store import show

    show(path, form)


app.add_typer(
    store, name="store", help="Keep prices in one file.", epilog=_example("store add prices.db prices.csv")
)


@_command("info", "info --json")
def _info(*, form: Form) -> None:
    """Print the version, the vector path and the threads."""
    from fastport.cli.info import run

    run(form)
