"""Keeping Ctrl-C quick during a long LAPACK call, which cannot look for it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Result = TypeVar("Result")

QUICK = 1e9  # multiply-adds, which take about a tenth of a second


def interruptible(work: float, call: Callable[[], Result]) -> Result:
    """Make a call of about `work` multiply-adds. A long one runs in a thread, which Ctrl-C abandons."""
    if work < QUICK:
        return call()
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(copy_context().run, call).result()
    finally:
        pool.shutdown(wait=False)
