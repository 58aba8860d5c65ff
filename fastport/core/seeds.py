"""Random numbers that depend on the seed alone, however the work is shared among threads."""

import secrets
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.core.workers import Check, checked_workers, in_threads


def checked_seed(seed: Any) -> int | None:
    if seed is not None and (not isinstance(seed, Integral) or isinstance(seed, bool) or int(seed) < 0):
        raise DataError(f"seed must be a whole number from 0, or None for fresh draws; got {shown(seed)}.")
    return None if seed is None else int(seed)


def fixed_seed(seed: Any) -> int:
    """The seed, or a fresh one for None, for a caller that starts several streams from it."""
    checked = checked_seed(seed)
    return secrets.randbits(128) if checked is None else checked


def in_seeded_blocks(
    fill: Callable[[slice, np.random.Generator], None], count: int, block: int, seed: Any, workers: Any
) -> None:
    """Call `fill` for each block of `count` draws, with a stream of its own."""
    entropy = fixed_seed(seed)

    def task(start: int, check: Check) -> None:
        stream = np.random.SeedSequence(entropy, spawn_key=(start // block,))
        fill(slice(start, min(start + block, count)), np.random.default_rng(stream))

    in_threads(task, range(0, count, block), checked_workers(workers))
