"""Runs a sweep's backtests in turn, in processes, on an executor or on Dask, yielding each as it ends."""

import copy
import pickle
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, as_completed, wait
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fastport.backtesting.options import Options
from fastport.backtesting.result import BacktestResult
from fastport.backtesting.run import run

Finished = tuple[int, BacktestResult | BaseException]
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
DASK_ATTEMPTS = 3


class Shared:
    """The prices, and the keywords that all runs have. A plain object, so that Dask does not look inside."""

    def __init__(self, prices: Any, keywords: dict[str, Any]) -> None:
        self.prices, self.keywords = prices, keywords


class SweepJob:
    def __init__(self, strategy: Any, keywords: dict[str, Any]) -> None:
        self.strategy, self.keywords = strategy, keywords

    def __call__(self, shared: Shared) -> BacktestResult:
        """On a copy of the strategy, so that a model's state does not pass from run to run."""
        keywords = {**shared.keywords, **self.keywords}
        periods = keywords.pop("periods_per_year", None)
        return run(shared.prices, copy.deepcopy(self.strategy), Options(**keywords), periods, None)


def _perform(job: SweepJob, shared: Shared) -> BacktestResult:
    return job(shared)


def in_turn(jobs: dict[int, SweepJob], shared: Shared) -> Iterator[Finished]:
    for number, job in jobs.items():
        try:
            outcome: BacktestResult | BaseException = job(shared)
        except Exception as error:
            outcome = error
        yield number, outcome


def _outcome(future: Any) -> BacktestResult | BaseException:
    try:
        return future.result()  # type: ignore[no-any-return]
    except (Exception, CancelledError, SystemExit) as error:
        return error


def on_executor(jobs: dict[int, SweepJob], shared: Shared, executor: Executor) -> Iterator[Finished]:
    """An executor has no way to keep data, so the prices go with each run."""
    futures = {}
    try:
        for number, job in jobs.items():
            try:
                futures[executor.submit(_perform, job, shared)] = number
            except BrokenExecutor as error:
                yield number, error
        for future in as_completed(futures):
            yield futures.pop(future), _outcome(future)
    finally:
        for future in futures:
            future.cancel()


_kept: list[Shared] = []  # in a worker process of our own


def _keep(file: Path) -> None:
    _kept[:] = [pickle.loads(file.read_bytes())]


def _perform_kept(job: SweepJob) -> BacktestResult:
    return job(_kept[0])


def in_processes(jobs: dict[int, SweepJob], shared: Shared, count: int) -> Iterator[Finished]:
    """The prices go through a private file: through a pipe, the workers would start one after another."""
    import cloudpickle

    with TemporaryDirectory(prefix="fastport") as folder:
        (file := Path(folder, "shared")).write_bytes(cloudpickle.dumps(shared))
        yield from _in_pools(jobs, file, count)


def _in_pools(jobs: dict[int, SweepJob], file: Path, count: int) -> Iterator[Finished]:
    """A worker that dies takes its pool with it. What it had is then tried alone, and the rest go on."""
    from loky import ProcessPoolExecutor

    waiting, suspects = deque(jobs), deque[int]()
    while waiting or suspects:
        queue, width = (suspects, 1) if suspects else (waiting, count)
        pool = ProcessPoolExecutor(width, initializer=_keep, initargs=(file,), env=ONE_THREAD)
        running: dict[Any, int] = {}
        try:
            broken = False
            while running or (queue and not broken):
                # Some runs wait in the pool, so that a worker need not; but a suspect goes alone.
                while queue and len(running) < 2 * width - 1 and not broken:
                    try:
                        future = pool.submit(_perform_kept, jobs[queue[0]])
                        running[future] = queue.popleft()
                    except BrokenExecutor:
                        broken = True
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    number, outcome = running.pop(future), _outcome(future)
                    broken = broken or isinstance(outcome, BrokenExecutor)
                    if isinstance(outcome, BrokenExecutor) and width > 1:
                        suspects.append(number)
                    else:
                        yield number, outcome
        finally:
            pool.shutdown(wait=True, kill_workers=True)


def on_dask(jobs: dict[int, SweepJob], shared: Shared, client: Any) -> Iterator[Finished]:
    """The prices go to each worker once. If all that hold them are lost, they are sent again."""
    import distributed

    for attempt in range(DASK_ATTEMPTS):
        futures, lost = {}, {}
        try:
            if client.nthreads():
                (sent,) = client.scatter([shared], broadcast=True, hash=False)
            else:  # an adaptive cluster starts no worker until a task waits
                sent = client.submit(copy.copy, shared, pure=False)
            for number, job in jobs.items():
                try:
                    futures[client.submit(_perform, job, sent, pure=False)] = number
                except Exception as error:  # as for a strategy that does not pickle
                    yield number, error
            for future in distributed.as_completed(futures, loop=client.loop):
                number, outcome = futures.pop(future), _outcome(future)
                if isinstance(outcome, CancelledError) and attempt < DASK_ATTEMPTS - 1:
                    lost[number] = jobs[number]
                else:
                    yield number, outcome
        finally:
            if futures:
                client.cancel(list(futures))
        if not (jobs := lost):
            return
