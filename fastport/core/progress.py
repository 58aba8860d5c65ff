"""A progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastport.core.markup import printable

Progress = Callable[[int, int], object]


@contextmanager
def progress_bar(title: str, wanted: bool = True) -> Iterator[Progress | None]:
    """On standard error, and only if that is a terminal."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield None
        return
    import rich.console
    import rich.markup
    import rich.progress

    with rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(rich.markup.escape(printable(title)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
