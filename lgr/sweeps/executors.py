"""Where the cases run. Each runner yields (case number, solution) as they finish."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, as_completed, wait
from typing import Any

from ..results.solution import Solution
from ..results.status import Status
from .task import failure, solve_packed

# The arguments of `solve_packed`, by case number.
Tasks = dict[int, tuple[bytes, ...]]
Results = Generator[tuple[int, Solution], None, None]

# Every core has a process, so a thread pool in each would only crowd them.
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
# A worker whose parent was killed leaves after this many idle seconds.
IDLE = 10


def _lost(error: BaseException) -> Solution:
    return failure(Status.WORKER_DIED, f"{type(error).__name__}: {error}")


def on_processes(tasks: Tasks, workers: int | None) -> Results:
    """Each worker has a pool of its own, so that its death takes no other case with it."""
    import loky

    waiting, running = list(reversed(tasks)), dict[Future[Solution], tuple[int, Any]]()
    pools: list[Any] = []

    def start_next(pool: Any = None) -> None:
        if waiting:
            if pool is None:
                pools.append(pool := loky.ProcessPoolExecutor(1, timeout=IDLE, env=ONE_THREAD))
            number = waiting.pop()
            running[pool.submit(solve_packed, *tasks[number])] = number, pool

    try:
        for _ in range(workers or loky.cpu_count()):
            start_next()
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (number, pool), error = running.pop(future), future.exception()
                start_next(None if error else pool)
                yield number, _lost(error) if error else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def on_executor(tasks: Tasks, executor: Any) -> Results:
    """On a Dask client or a `concurrent.futures.Executor`, which stays open."""
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    futures = {pool.submit(solve_packed, *task): number for number, task in tasks.items()}
    lost = {}
    try:
        for future in as_completed(futures):
            if future.cancelled() or future.exception():
                lost[futures[future]] = tasks[futures[future]]
            else:
                yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()
    # A dying worker fails its neighbours' cases too. One at a time, only the culprit fails.
    for number, task in list(lost.items()):
        try:
            future = pool.submit(solve_packed, *task)
        except RuntimeError:  # The executor is broken for good.
            yield from on_processes(lost, None)
            return
        error = future.exception()
        del lost[number]
        yield number, _lost(error) if error else future.result()
