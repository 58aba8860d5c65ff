"""`sweep`: backtests of named strategies, or of a grid of settings, on many cores."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import is_dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from fastport.backtesting.comparison import compare
from fastport.backtesting.options import OPTIONS, Options
from fastport.backtesting.result import BacktestResult
from fastport.backtesting.run import price_table
from fastport.backtesting.sweeps.digest import changed_since_import, fingerprint
from fastport.backtesting.sweeps.fields import fields_of, with_changes
from fastport.backtesting.sweeps.workers import Shared, SweepJob, in_processes, in_turn, on_dask, on_executor
from fastport.core.assets import shape_of
from fastport.core.checks import checked_path, choice, shown
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.markup import html_table
from fastport.core.progress import progress_bar
from fastport.core.tables import Table
from fastport.core.workers import checked_workers, usable_cpus

KEYWORDS = (*OPTIONS, "periods_per_year")
STRATEGY = "strategy"  # in a grid's key, it leads to a field that a keyword would hide
MOST_RUNS = 100_000
CHANGED = "fastport's files have changed since it was imported. Restart Python, and run the sweep again."


class Sweep(Mapping[Any, BacktestResult]):
    """The answer of `sweep`: the result of each run that ended, by name."""

    __slots__ = ("_failures", "_results", "_reused")

    def __init__(
        self, results: dict[Any, BacktestResult], failures: dict[Any, BaseException], reused: tuple[Any, ...]
    ) -> None:
        self._results, self._failures, self._reused = results, failures, reused

    def __getitem__(self, name: Any) -> BacktestResult:
        if name not in self._results and name in self._failures:
            raise KeyError(f"The run {shown(name)} failed: {self._failures[name]}")
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def failures(self) -> Mapping[Any, BaseException]:
        """The error of each run that did not end."""
        return MappingProxyType(self._failures)

    @property
    def reused(self) -> tuple[Any, ...]:
        """The names of the runs that came from the checkpoint."""
        return self._reused

    def summary(self, **options: Any) -> pd.DataFrame:
        """``compare(self, **options)``."""
        return compare(self, **options)

    def report(self, path: Any, *, title: str = "Backtest") -> None:
        """``report(self, path)``."""
        from fastport.reporting.page import report

        report(self, path, title=title)

    def _repr_html_(self) -> str:
        return html_table(self, self.summary().T)

    def __repr__(self) -> str:
        return f"Sweep({len(self)} results, {len(self._failures)} failures, {len(self._reused)} reused)"


def sweep(
    prices: Any,
    strategies: Any,
    *,
    grid: Mapping[str, Any] | None = None,
    executor: Any = None,
    workers: int | None = None,
    checkpoint: Any = None,
    progress: Callable[[int, int], object] | bool = True,
    **keywords: Any,
) -> Sweep:
    """Backtest each strategy at each point of a grid. A run that fails is a warning, unless all do.

    Parameters
    ----------
    strategies : mapping of names to strategies; or, with a grid, one that is not a mapping
    grid : mapping, optional
        From keywords of `backtest`, or else fields of the strategy, to a list of values or a mapping of names
        to them. A run is named as in ``"cvar, window=250, lag=1"``. ``"costs"`` is the keyword, which sets
        what is paid and nothing else; ``"strategy.costs"`` is what the optimiser expects to pay. Dots reach
        the fields within, as in ``"objective.risk.confidence"``, ``"constraints.0.upper"`` or
        ``"rebalance.width"``.
    executor : concurrent.futures.Executor or a Dask client, optional
        By default, `workers` processes, one for each usable CPU. With 1, the runs stay in this one.
    checkpoint : folder, optional
        Each result is saved there as it ends, and is used again while the prices, the settings and the code
        stay the same.
    progress : bool, or a function of the runs done and their total
        True draws a bar, on a terminal only.
    **keywords
        Those of `backtest`, for every run.
    """
    for name in keywords:
        choice(name, "Each further keyword", KEYWORDS)
    Options(**{name: value for name, value in keywords.items() if name in OPTIONS})
    table, dropped = price_table(prices, "prices")
    if not (callable(progress) or isinstance(progress, bool | None)):
        raise DataError(f"progress must be True, False or a function (done, total); got {shown(progress)}.")
    named, shared, count = (
        _jobs(strategies, grid, keywords),
        Shared(prices, keywords),
        checked_workers(workers),
    )
    dask = all(hasattr(executor, name) for name in ("scatter", "submit", "nthreads"))
    if not (executor is None or dask or isinstance(executor, Executor)) or (executor is not None and count):
        raise DataError(
            "executor must be a concurrent.futures.Executor or a Dask client, without workers=; got "
            f"{shown(executor)}."
        )
    names, jobs = list(named), dict(enumerate(named.values()))
    if checkpoint is not None and changed_since_import():
        warn_user(f"The checkpoint is neither read nor written. {CHANGED}", FitWarning)
        checkpoint = None
    files = (
        {}
        if checkpoint is None
        else _files(checked_path(checkpoint, "checkpoint"), jobs, table, dropped, keywords)
    )
    found: dict[int, Any] = {}
    for number, file in files.items():
        with suppress(DataError):
            found[number] = BacktestResult.load(file)
    reused, jobs = (
        tuple(names[number] for number in found),
        {k: job for k, job in jobs.items() if k not in found},
    )
    count = min(count or usable_cpus(), len(jobs))
    outcomes: Any = in_turn(jobs, shared)
    if jobs and executor is not None:
        outcomes = (on_dask if dask else on_executor)(jobs, shared, executor)
    elif count > 1:
        outcomes = in_processes(jobs, shared, count)
    unsaved = None
    with progress_bar("sweep", progress is True) as bar, closing(outcomes):
        report = progress if callable(progress) else bar or (lambda done, total: None)
        report(len(found), len(names))
        for number, outcome in outcomes:
            found[number] = outcome
            if files and isinstance(outcome, BacktestResult):
                try:
                    if changed_since_import():  # a worker may have loaded either code
                        raise DataError(CHANGED)
                    outcome.save(files[number])
                except DataError as error:
                    unsaved = error
            report(len(found), len(names))
    if unsaved:
        warn_user(f"A result was not saved in the checkpoint. {unsaved}", FitWarning)
    return _gathered({name: found[number] for number, name in enumerate(names)}, reused)


def _gathered(outcomes: dict[Any, Any], reused: tuple[Any, ...]) -> Sweep:
    failures = {name: one for name, one in outcomes.items() if isinstance(one, BaseException)}
    results = {name: one for name, one in outcomes.items() if name not in failures}
    for name, error in failures.items():
        if not results:
            error.add_note(f"Every run of the sweep failed. This was {shown(name)}.")
            raise error
        warn_user(
            f"{len(failures):,} of {len(outcomes):,} runs failed, and are in the sweep's failures. The first "
            f"was {shown(name)}: {type(error).__name__}: {error}",
            FitWarning,
        )
        break
    if warned := [name for name, result in results.items() if result.warnings]:
        text = results[warned[0]].warnings[0]
        warn_user(f"{len(warned):,} runs have warnings. The first was {shown(warned[0])}: {text}", FitWarning)
    return Sweep(results, failures, reused)


def _files(
    folder: Path, jobs: dict[int, SweepJob], table: Table, dropped: int, keywords: dict[str, Any]
) -> dict[int, Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"checkpoint must be a folder, and {shown(str(folder))} cannot be one: {error.strerror}."
        ) from None
    common = fingerprint(
        (table.values, table.index, table.assets, table.flat, dropped, sorted(keywords.items()))
    )
    return {
        number: folder / f"{fingerprint((common, job.strategy, sorted(job.keywords.items())))[:40]}.fastport"
        for number, job in jobs.items()
    }


def _axis(key: Any, given: Any) -> list[tuple[str, Any]]:
    """Each value with its part of a run's name."""
    if (
        not isinstance(given, Mapping | list | tuple | range | np.ndarray)
        or not len(given)
        or len(given) > MOST_RUNS
    ):
        raise DataError(
            f"grid[{shown(key)}] must list 1 to {MOST_RUNS:,} values, as [250, 500]; got {shown(given)}."
        )
    pairs = given.items() if isinstance(given, Mapping) else [(value, value) for value in given]
    axis = [(f"{key}={shown(name) if shape_of(name) else name}", value) for name, value in pairs]
    if len(dict(axis)) < len(axis):
        raise DataError(f"Two values of grid[{shown(key)}] have one name. Give a mapping of names to them.")
    return axis


def _jobs(strategies: Any, grid: Any, keywords: dict[str, Any]) -> dict[Any, SweepJob]:
    if not isinstance(grid, Mapping | None):
        raise DataError(f"grid must be a mapping, as {{'window': [250, 500]}}; got {shown(grid)}.")
    named = isinstance(strategies, Mapping)
    if (named and not strategies) or not (named or grid):
        raise DataError(
            f"strategies must map names to strategies, as {{'cvar': strategy}}; got {shown(strategies)}."
        )
    if not grid:
        return {name: SweepJob(strategy, {}) for name, strategy in strategies.items()}
    if twice := [key for key in grid if key in keywords]:
        raise DataError(f"{twice[0]} is both a keyword and in the grid. Drop one.")
    axes, jobs = [_axis(key, values) for key, values in grid.items()], {}
    if (count := math.prod(map(len, axes)) * (len(strategies) if named else 1)) > MOST_RUNS:
        raise DataError(f"The grid has {count:,} runs, and the limit is {MOST_RUNS:,}. Make it coarser.")
    for name, strategy in strategies.items() if named else [(None, strategies)]:
        own = fields_of(strategy)[0] if is_dataclass(strategy) else {}
        for key in grid:
            root = root_of(key)
            what = "Each key of grid" if root == key else f"The start of the grid's key {shown(key)}"
            choice(
                root, what + f", for {shown(name)}," * named, list(dict.fromkeys([*KEYWORDS, STRATEGY, *own]))
            )
        for point in itertools.product(*axes):
            label = ", ".join([str(name)] * named + [part for part, _ in point])
            values = {key: value for key, (_, value) in zip(grid, point, strict=True)}
            try:
                jobs[label] = _job(strategy, keywords, values)
            except DataError as error:
                error.add_note(f"This was the run {shown(label)}.")
                raise
    if len(jobs) < count:
        raise DataError("Two strategies have names that read the same. Rename one.")
    return jobs


def root_of(key: Any) -> Any:
    """Of a grid's key, what stands before the first dot."""
    return key.partition(".")[0] if isinstance(key, str) else key


def _job(strategy: Any, keywords: dict[str, Any], values: dict[str, Any]) -> SweepJob:
    """The run at one point of the grid."""
    changes: dict[str, dict[str, tuple[str, Any]]] = {}
    for key, value in values.items():
        if "" in key.split("."):
            raise DataError(f"grid[{shown(key)}] has a dot with no field after it. Drop that dot.")
        root, _, path = key.partition(".")
        if root not in (*KEYWORDS, STRATEGY):
            root, path = STRATEGY, key
        if path in changes.setdefault(root, {}):
            raise DataError(f"The grid has both {shown(changes[root][path][0])} and {shown(key)}. Drop one.")
        changes[root][path] = key, value
    given = {**keywords, STRATEGY: strategy}
    own = {root: with_changes(given.get(root), some, root) for root, some in changes.items()}
    Options(**{key: value for key, value in own.items() if key in OPTIONS})
    return SweepJob(own.pop(STRATEGY, strategy), own)
