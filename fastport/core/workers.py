"""Threads over kernels that release the GIL. A pool lasts one call, so that none outlives a fork."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from threading import Event
from typing import Any, TypeAlias, TypeVar

from fastport.core.checks import whole

Item = TypeVar("Item")
Result = TypeVar("Result")
Check: TypeAlias = Callable[[], None] | None


def checked_workers(workers: Any) -> int | None:
    return None if workers is None else whole(workers, "workers", least=1, of="threads")


def usable_cpus() -> int:
    """The CPUs that this process may run on, or its container's quota if that is less."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):  # no such file, or a quota of "max"
        return count
    return min(count, math.ceil(quota / period))


def in_threads(
    task: Callable[[Item, Check], Result], items: Sequence[Item], workers: int | None
) -> list[Result]:
    """The task's results in order. Threads see no Ctrl-C, so a long task calls its check, which raises."""
    count = min(len(items), workers or usable_cpus()) if len(items) > 1 else 1
    if count == 1:
        return [task(item, None) for item in items]
    ended = Event()

    def check() -> None:
        if ended.is_set():
            raise CancelledError

    pool = ThreadPoolExecutor(count)
    try:
        futures = [pool.submit(copy_context().run, task, item, check) for item in items]
        results = [future.result() for future in futures]
    except BaseException:
        ended.set()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
    return results
