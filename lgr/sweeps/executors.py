"""Where the cases run. Each runner yields (case number, solution) as they finish."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import as_completed
from typing import Any

from ..results.solution import Solution
from ..results.status import Status
from ..workers import in_processes
from .task import failure, solve_packed

# The arguments of `solve_packed`, by case number.
Tasks = dict[int, tuple[bytes, ...]]
Results = Generator[tuple[int, Solution], None, None]


def _lost(error: BaseException) -> Solution:
    return failure(Status.WORKER_DIED, f"{type(error).__name__}: {error}")


def on_processes(tasks: Tasks, workers: int | None) -> Results:
    for number, outcome in in_processes(solve_packed, tasks, workers):
        yield number, _lost(outcome) if isinstance(outcome, BaseException) else outcome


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
