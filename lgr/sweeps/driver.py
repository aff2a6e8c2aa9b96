"""`sweep`."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from hyperarray.signals import check, guarded, guarding

from ..definition.problem import Problem
from ..errors import ConvergenceWarning, ProblemError, listing
from ..results.solution import Solution
from ..results.status import Status
from ..solving.solve import solve
from ..solving.solver import Solver
from ..strategy.progress import on_terminal
from ..strategy.settings import Settings
from .executors import Results, on_executor, on_processes
from .store import Store
from .task import Recipe, pack, problem_of, raised, solve_case

# Results that say nothing of the case itself, and are not kept for a resumed sweep.
UNFINISHED = (Status.RAISED, Status.WORKER_DIED, Status.INTERRUPTED)


def _check(make_problem: Any, cases: list[Any], executor: Any, workers: Any, options: Any) -> None:
    if isinstance(make_problem, Solver):
        if options:
            raise ProblemError(f"give {listing(options)} to lgr.Solver, and not to sweep.")
    elif not callable(make_problem):
        raise ProblemError(
            "make_problem must be a function that returns an lgr.Problem, or an lgr.Solver."
        )
    for number, case in enumerate(cases):
        if not isinstance(case, Mapping):
            raise ProblemError(f"cases[{number}] must be a dict of arguments, not {case!r:.60}.")
    if not (executor in (None, "serial") or hasattr(executor, "submit")):
        raise ProblemError(
            f"executor must be 'serial', a Dask client or an Executor, not {executor!r}."
        )
    if workers is not None and not (isinstance(workers, int) and workers > 0):
        raise ProblemError(f"workers must be a positive whole number, not {workers!r}.")
    try:
        bound = inspect.signature(solve).bind(None, **options)
    except TypeError as error:
        raise ProblemError(f"sweep passes its other options to solve, which {error}.") from None
    bound.apply_defaults()
    Settings.checked(*(bound.arguments[name] for name in Settings._fields))


def _run(
    make_problem: Any, cases: dict[int, Any], options: Any, executor: Any, workers: Any
) -> Results:
    if executor == "serial" or not cases:
        yield from ((n, solve_case(make_problem, case, options)) for n, case in cases.items())
        return
    import cloudpickle

    try:
        model, settings = pack(make_problem), cloudpickle.dumps(options)
    except Exception as error:
        raise ProblemError(
            f"make_problem cannot be sent to another process ({error}). Open files and the like "
            "inside it, or pass executor='serial'."
        ) from error
    tasks = {}
    for number, case in cases.items():
        try:
            tasks[number] = model, cloudpickle.dumps(dict(case)), settings
        except Exception:
            yield number, raised()
    yield from (
        on_processes(dict(tasks), workers)
        if executor is None
        else on_executor(dict(tasks), executor)
    )


@guarding
def _collect(
    running: Results, results: dict[int, Solution], total: int, store: Store | None, shown: bool
) -> None:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not shown) as progress:
        bar = progress.add_task("Solving", total=total, completed=len(results))
        for number, solution in running:
            if solution.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if store and solution.status not in UNFINISHED:
                store.save(number, solution)
            check()  # A time-out of the whole sweep is not a case's own error.
            results[number] = solution
            progress.advance(bar)


def sweep(
    make_problem: Callable[..., Problem] | Solver,
    cases: Iterable[Mapping[str, Any]],
    *,
    executor: Any = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    verbose: bool | None = None,
    **solve_options: Any,
) -> list[Solution]:
    """Solve `make_problem(**case)` for each case, and return the solutions in order.

    In place of `make_problem` it takes a `Solver`, and each case is then the arguments of its
    `solve`. Each worker prepares one copy, and starts a case from the last that it solved.

    A case that raises, or whose worker dies, gives a solution with no phases and a `message`.

    Parameters
    ----------
    executor
        None for `workers` processes (default: one for each core), "serial" for this process,
        a `distributed.Client`, or any `concurrent.futures.Executor`.
    folder
        Each result is saved there as it arrives, and cases found there are not solved again.
    verbose
        Whether to show a progress bar. By default it is shown on a terminal.
    """
    items = list(cases)
    _check(make_problem, items, executor, workers, solve_options)
    model = Recipe.of(make_problem) if isinstance(make_problem, Solver) else make_problem
    store = None if folder is None else guarded(partial(Store, folder, model, items, solve_options))
    results = guarded(store.finished) if store else {}
    for doubt in store.doubts if store else ():
        warnings.warn(doubt, stacklevel=2)
    left = {n: case for n, case in enumerate(items) if n not in results}
    running = _run(model, left, solve_options, executor, workers)
    shown = on_terminal() if verbose is None else verbose
    with closing(running), closing(store) if store else nullcontext():
        _collect(running, results, len(items), store, shown)
    if failed := sorted(n for n, solution in results.items() if not solution.success):
        first = f"Case {failed[0]}: {results[failed[0]].message}"
        text = f"{len(failed)} of {len(items)} cases failed. {first}"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return [
        replace(results[n], source=partial(problem_of, model, case)) for n, case in enumerate(items)
    ]
