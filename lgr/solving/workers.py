"""Running tasks in processes of their own."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Value = TypeVar("Value")

# Every core has a process, so a thread pool in each would only crowd them.
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
# A worker whose parent was killed leaves after this many idle seconds.
IDLE = 10


def in_processes(
    function: Callable[..., Value], tasks: Mapping[int, tuple[Any, ...]], workers: int | None
) -> Generator[tuple[int, Value | BaseException], None, None]:
    """Each task's number and its result or its error, as they finish.

    Each worker has a pool of its own, so that its death takes no other task with it.
    """
    import loky

    waiting, running = list(reversed(list(tasks))), dict[Future[Value], tuple[int, Any]]()
    pools: list[Any] = []

    def start_next(pool: Any = None) -> None:
        if waiting:
            if pool is None:
                pools.append(pool := loky.ProcessPoolExecutor(1, timeout=IDLE, env=ONE_THREAD))
            number = waiting.pop()
            running[pool.submit(function, *tasks[number])] = number, pool

    try:
        for _ in range(workers or loky.cpu_count()):
            start_next()
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (number, pool), error = running.pop(future), future.exception()
                start_next(None if error else pool)
                yield number, error if error else future.result()
    finally:
        busy = [pool for _, pool in running.values()]
        with ThreadPoolExecutor(len(pools) or 1) as threads:  # Each takes a while to leave.
            for pool in pools:
                threads.submit(pool.shutdown, kill_workers=pool in busy)
