"""Solving from the guess and from variations of it, and choosing among the results."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial

from hyperarray import Method
from hyperarray.backend import may_start, quietly

from ..analysis.solutions.restart import guess_from
from ..definition.problem import Problem
from ..formulation.formulation import Formulation
from ..results.solution import Optimum, Solution
from ..strategy.loop import solved
from ..strategy.plans import TRIAL_REMEDIES
from ..strategy.progress import Progress
from ..strategy.search import Search
from ..strategy.settings import Settings
from ..support.arrays import Floats
from ..transcription.grid import Grid
from .workers import in_processes

# Worker processes take seconds to start, so are used only for more work than this.
WORTH_WORKERS = 10.0
# Objectives that agree to this multiple of the tolerance belong to the same optimum.
SAME = 100.0
# The other starts are solved only to this tolerance, with few remedies. Then so many of the
# best optima that they have found are refined.
SCREENING, FINALISTS = 1e-3, 3


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`."""

    problem: Problem
    derivatives: str | Method
    guess: Solution | None
    grids: dict[str, Grid]
    settings: Settings

    def formulate(self, witnesses: dict[str, Floats] | None = None) -> Formulation:
        revise = partial(guess_from, self.guess) if self.guess else None
        return Formulation(self.problem, self.derivatives, revise, witnesses)

    def solve(
        self, formulation: Formulation, seed: int, progress: Progress, began: float
    ) -> Solution:
        """Seed 0 is the guess itself. The time limit counts from the clock's `began`."""
        search = Search(formulation, self.settings, progress, began, seed, self.guess)
        problem, search.retries = self.problem, TRIAL_REMEDIES if seed else search.retries
        return search.solution(*solved(search, self.grids, self.formulate), lambda: problem)


def _in_worker(packed: bytes, seed: int, deadline: float) -> Solution:
    request = pickle.loads(packed)
    began = time.perf_counter() - (request.settings.time_limit or 0.0) + deadline - time.time()
    with quietly():  # The first start has given them.
        return request.solve(request.formulate(), seed, Progress(False), began)


def _by_workers(
    request: Request, seeds: Sequence[int], began: float
) -> Iterator[tuple[int, Solution]]:
    """Those that the workers can solve. A model that cannot travel leaves them all undone."""
    import cloudpickle

    limit = request.settings.time_limit
    deadline = time.time() + (limit + began - time.perf_counter() if limit else 0.0)
    try:
        packed = cloudpickle.dumps(request)
    except Exception:
        return
    with closing(
        in_processes(_in_worker, {seed: (packed, seed, deadline) for seed in seeds}, None)
    ) as results:
        for seed, outcome in results:
            if isinstance(outcome, Solution):
                yield seed, outcome


def _all_starts(request: Request, progress: Progress, began: float) -> list[Solution]:
    formulation, settings = request.formulate(), request.settings
    found, seeds = {0: request.solve(formulation, 0, progress, began)}, range(1, settings.starts)
    if settings.refine and settings.tolerance < SCREENING:
        request = replace(request, settings=settings._replace(tolerance=SCREENING))

    def over() -> bool:
        return progress.interrupted or time.perf_counter() - began > (
            settings.time_limit or float("inf")
        )

    may_fork = (
        may_start() and (os.cpu_count() or 1) > 1 and multiprocessing.parent_process() is None
    )
    for seed in seeds:
        # The first start's time may be that of compiling, so the second's tells what is to come.
        if (
            seed == 2
            and may_fork
            and not over()
            and found.get(1)
            and (found[1].timings.total - found[0].timings.total) * len(seeds[1:]) > WORTH_WORKERS
        ):
            for done, solution in _by_workers(request, seeds[1:], began):
                found[done] = solution
                if over():
                    break
        if seed not in found and not over():
            with suppress(ArithmeticError, ValueError):  # The model may refuse a varied guess.
                found[seed] = request.solve(formulation, seed, progress, began)
    return [found[seed] for seed in sorted(found)]


def _alike(solutions: list[tuple[Solution, int]], sign: int) -> list[tuple[Solution, int]]:
    """For each optimum, the best first: its most accurate solution, and its count of starts."""
    groups: list[tuple[Solution, int]] = []
    for solution, starts in sorted(solutions, key=lambda own: sign * own[0].objective):
        pair = [solution, *(own for own, _ in groups[-1:])]
        share = max(min(SAME * own.tolerance, 2 * max(own.tolerance, SCREENING)) for own in pair)
        slack = share * abs(solution.objective) + 10 * max(abs(own.objective_error) for own in pair)
        if groups and abs(solution.objective - pair[1].objective) <= slack:
            groups[-1] = min(pair[::-1], key=lambda own: own.tolerance), groups[-1][1] + starts
        else:
            groups.append((solution, starts))
    return groups


def _refined(request: Request, screened: Solution, progress: Progress, began: float) -> Solution:
    if screened.tolerance == request.settings.tolerance:
        return screened
    grids = {name: Grid(phase.mesh) for name, phase in screened.phases.items()}
    request = replace(request, guess=screened, grids=grids)
    return request.solve(request.formulate(), 0, progress, began)


def best_of_starts(request: Request, progress: Progress, began: float) -> Solution:
    solutions, problem = _all_starts(request, progress, began), request.problem
    if request.settings.starts == 1:
        return solutions[0]
    sign, refined = -1 if problem.maximize else 1, list[tuple[Solution, int]]()
    groups = _alike([(own, 1) for own in solutions if own.success], sign)
    for solution, starts in groups:
        if solution is solutions[0] or (len(refined) < FINALISTS and not progress.interrupted):
            solution = _refined(request, solution, progress, began)
        refined.append((solution, starts))
    groups = _alike([own for own in refined if own[0].success], sign)
    accurate = (own for own, _ in groups if own.tolerance == request.settings.tolerance)
    best, total = next(accurate, solutions[0]), time.perf_counter() - began
    optima = [Optimum(solution.objective, starts) for solution, starts in groups]
    return replace(best, optima=optima, timings=best.timings.within(total), source=lambda: problem)
