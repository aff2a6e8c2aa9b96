"""`solve` and `transcribe`."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

from hyperarray import Method
from hyperarray.signals import guarded, guarding

from ..definition.problem import Problem
from ..definition.unknowns import has_integers
from ..errors import ConvergenceWarning, ProblemError
from ..formulation.formulation import Formulation
from ..formulation.scaling.sizes import find_scaling
from ..kinds.ordinary import ordinary
from ..mesh import Mesh
from ..results.solution import Solution
from ..strategy.jumps.events import with_timetable
from ..strategy.progress import Progress
from ..strategy.settings import (
    checked_collocation,
    checked_grids,
    checked_problem,
    scheme_of,
)
from ..transcription.grid import Grid
from ..transcription.layout import Layout
from ..transcription.nlp import NLP
from .integers import solve_integers
from .requests import solve_restated

#: Whether a failed solve warns. Unlike a warning filter, it is each thread's own.
WARN: ContextVar[bool] = ContextVar("warn", default=True)


@guarding
def transcribe(
    problem: Problem,
    *,
    mesh: Mesh | Mapping[str, Mesh],
    derivatives: str | Method = "auto",
    collocation: str | Mapping[str, str] = "lgr",
) -> NLP:
    """The scaled nonlinear program on a mesh, as IPOPT would get it.

    Its points are the paper's, unless `collocation` says "flipped".
    """
    if has_integers(checked_problem(problem)):
        raise ProblemError("a problem with integer controls has no one NLP. Leave out `values`.")
    restatement = ordinary(problem)
    problem, collocation = restatement.problem, restatement.by_phase(collocation)
    grids = checked_grids(problem, restatement.by_phase(mesh), {})
    schemes = checked_collocation(collocation, problem.phases)
    grids = {
        n: Grid(g.mesh.collocated_at(scheme_of(schemes, n) == "flipped")) for n, g in grids.items()
    }
    formulation = Formulation(problem, derivatives)
    scaling = find_scaling(formulation, formulation.guess)
    grids = with_timetable(formulation, formulation.guess, grids)
    return NLP(Layout(formulation, grids, formulation.guess, scaling))


def solve(
    problem: Problem,
    *,
    mesh: Mesh | Mapping[str, Mesh] | None = None,
    refine: bool = True,
    tolerance: float = 1e-6,
    derivatives: str | Method = "auto",
    guess: Solution | None = None,
    ipopt: Mapping[str, Any] | None = None,
    verbose: bool | None = None,
    max_passes: int = 60,
    max_points: int | None = None,
    collocation: str | Mapping[str, str] = "auto",
    starts: int = 1,
    time_limit: float | None = None,
) -> Solution:
    """Find a locally optimal trajectory.

    Parameters
    ----------
    mesh
        The first mesh, or a dict of them by phase. Default: that of `guess`, else a uniform one.
    refine
        Whether to refine until the estimated error is within `tolerance`.
    tolerance
        On each interval's error, relative to the largest value of each quantity.
    derivatives
        "auto", "fused", "hd", "bc", "ec", "oc" or a `hyperarray.Method`.
    guess
        An earlier solution, from any mesh. Variables are matched by name.
    ipopt
        IPOPT's options, which apply to each of its runs.
    verbose
        Whether to show progress. By default it is shown on a terminal.
    max_passes, max_points
        Refinement stops after this many runs of IPOPT, or short of this many points in all. The
        default is 5,000, or ten times what the phases, held controls and events in time need.
    collocation
        "lgr" for the paper's points, "flipped" for Radau IIA, which suits stiff dynamics, or
        "auto". A dict gives one for each phase.
    starts
        Solve from so many guesses, which are spread over the bounds, and return the best.
    time_limit
        Seconds after which the best so far is returned.

    Returns
    -------
    A `Solution`. Failing to converge is a result and a `ConvergenceWarning`; a wrong
    definition raises `ProblemError`.
    """
    began, progress = time.perf_counter(), Progress(verbose)
    work = partial(
        solve_any,
        progress,
        began,
        problem=problem,
        mesh=mesh,
        derivatives=derivatives,
        guess=guess,
        refine=refine,
        tolerance=tolerance,
        ipopt=ipopt,
        max_passes=max_passes,
        max_points=max_points,
        collocation=collocation,
        starts=starts,
        time_limit=time_limit,
    )
    solution = guarded(work, progress.interrupt)
    warn_unless_solved(solution)
    return solution


def solve_any(progress: Progress, began: float, **arguments: Any) -> Solution:
    """With the arguments of `solve`, but for `verbose`."""
    integers = has_integers(checked_problem(arguments["problem"]))
    return (solve_integers if integers else solve_restated)(progress, began, **arguments)


def warn_unless_solved(solution: Solution) -> None:
    """At the line that called the caller."""
    if not solution.success and WARN.get():
        warnings.warn(solution.message, ConvergenceWarning, stacklevel=3)
