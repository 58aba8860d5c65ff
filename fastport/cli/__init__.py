"""The ``fastport`` command. It has no arithmetic of its own."""

import io
import sys

from fastport.cli.commands import app
from fastport.core.errors import FastportError
from fastport.core.markup import printable


def main() -> None:
    """Exits with 1 for a bad input, 2 for a bad flag, 3 if some runs of a sweep fail, and 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a ticker that the terminal cannot spell
    try:
        app(prog_name="fastport")
    except FastportError as error:
        sys.exit(f"fastport: {printable(' '.join([str(error), *getattr(error, '__notes__', ())]))}")
    except MemoryError:
        sys.exit("fastport: out of memory. Use fewer assets or fewer rows.")
