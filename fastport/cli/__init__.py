"""The ``fastport`` command. It has no arithmetic of its own."""

import sys
from typing import Annotated

import typer

from fastport import __version__
from fastport.cli.backtest import backtest_command
from fastport.cli.optimize import frontier_command, optimize_command
from fastport.cli.risk import risk_command
from fastport.core.errors import FastportError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command("backtest")(backtest_command)
app.command("optimize")(optimize_command)
app.command("frontier")(frontier_command)
app.command("risk")(risk_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fastport {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Forecast risk, optimise portfolios and backtest them."""


def main() -> None:
    """Exits with 1 for a bad input, 2 for a bad flag and 130 on Ctrl-C."""
    try:
        app(prog_name="fastport")
    except FastportError as error:
        sys.exit(f"fastport: {error}")
    except MemoryError:
        sys.exit("fastport: out of memory. Use fewer assets or fewer rows.")
