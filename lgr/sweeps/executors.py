"""Where the cases run. Each runner yields (case number, solution) as they finish."""

from __future__ import annotations

import time
import warnings
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any

from hyperarray.backend import may_start

from ..results.solution import Solution
from ..results.status import Status
from ..solving.workers import in_processes
from .task import failure, solve_packed

# The arguments of `solve_packed`, by case number.
Tasks = dict[int, tuple[bytes, ...]]
Results = Generator[tuple[int, Solution], None, None]
# Seconds between looks at a Dask cluster, and those for which it may have no worker: if it has not
# asked for one, and if we cannot tell whether it has.
LOOK, EMPTY, UNKNOWN_CLUSTER = 0.5, 5.0, 120.0


def _lost(error: BaseException) -> Solution:
    return failure(Status.WORKER_DIED, f"{type(error).__name__}: {error}")


def on_processes(tasks: Tasks, workers: int | None) -> Results:
    """Or in this one, if no other may be started."""
    if not may_start():
        yield from ((number, solve_packed(*task)) for number, task in tasks.items())
        return
    for number, outcome in in_processes(solve_packed, tasks, workers):
        yield number, _lost(outcome) if isinstance(outcome, BaseException) else outcome


class _Deserted(Exception):
    """An executor has no worker, and none is to be expected."""


class _Watch:
    """Dask waits for a worker for ever, though its clusters give up on one that dies too often."""

    def __init__(self, client: Any) -> None:
        self.client, self.had_workers, self.hopeful = client, False, time.monotonic()

    def look(self) -> None:
        if not hasattr(self.client, "nthreads"):
            return
        try:
            if getattr(self.client, "status", "running") != "running":
                raise ConnectionError(f"the client is {self.client.status}")
            working = bool(self.client.nthreads())
        except Exception as error:  # Dask's errors for a lost scheduler share no other base.
            raise _Deserted from error
        self.had_workers |= working
        requested = getattr(self.client.cluster, "requested", None)
        if working or requested or (requested is None and not self.had_workers):
            self.hopeful = time.monotonic()
        elif time.monotonic() > self.hopeful + (UNKNOWN_CLUSTER if requested is None else EMPTY):
            raise _Deserted

    def completed(self, futures: Collection[Future[Solution]]) -> Iterator[Future[Solution]]:
        done, left = SimpleQueue[Future[Solution]](), len(futures)
        for future in futures:
            future.add_done_callback(done.put)
        self.look()
        while left:
            try:
                future = done.get(timeout=LOOK)
            except Empty:
                self.look()
            else:
                self.had_workers, self.hopeful, left = True, time.monotonic(), left - 1
                yield future


def _batch(
    tasks: Tasks, pool: Any, watch: _Watch
) -> Generator[tuple[int, Solution | BaseException], None, None]:
    futures: dict[Future[Solution], int] = {}
    try:
        for number, task in tasks.items():
            try:
                futures[pool.submit(solve_packed, *task)] = number
            except Exception as error:  # It is broken for good.
                raise _Deserted from error
        for future in watch.completed(futures):
            failed = CancelledError() if future.cancelled() else future.exception()
            yield futures[future], failed or future.result()
    finally:
        for future in futures:
            with suppress(Exception):
                future.cancel()


def on_executor(tasks: Tasks, executor: Any) -> Results:
    """On a Dask client or a `concurrent.futures.Executor`, which stays open.

    If it loses all its workers, the rest is solved in processes of our own.
    """
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    left, watch = dict(tasks), _Watch(executor)
    try:
        with closing(_batch(tasks, pool, watch)) as together:
            for number, outcome in together:
                if isinstance(outcome, Solution):
                    del left[number]
                    yield number, outcome
        # A dying worker fails its neighbours' cases too. One at a time, only the culprit fails.
        for number in list(left):
            ((_, outcome),) = _batch({number: left[number]}, pool, watch)
            if not isinstance(outcome, Solution):
                watch.look()  # A lost scheduler is not the case's fault.
            del left[number]
            yield number, outcome if isinstance(outcome, Solution) else _lost(outcome)
    except _Deserted as lost:
        reason = lost.__cause__ or "it has no worker"
        text = f"The executor is lost ({reason}), so {len(left)} case(s) are solved locally."
        warnings.warn(text, RuntimeWarning, stacklevel=1)
        yield from on_processes(left, None)
