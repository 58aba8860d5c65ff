"""Atomic writes: a file is written whole, or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastport.core.checks import shown
from fastport.core.errors import DataError


@contextmanager
def replacing(path: str | os.PathLike[str], name: str = "draft") -> Iterator[Path]:
    """Gives a draft of that name to write, which then takes the place of `path`."""
    try:
        with tempfile.TemporaryDirectory(suffix=".partial", prefix=".", dir=Path(path).parent) as folder:
            yield (draft := Path(folder) / name)
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(path)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot write {shown(os.fspath(path))}: {reason}. Choose another path.") from None
