"""From the arguments of `solve` to a request for an ordinary problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hyperarray import Method

from ..analysis.solutions.restart import matching_phases
from ..definition.problem import Problem
from ..errors import ProblemError
from ..kinds.ordinary import ordinary, with_guess
from ..kinds.restatement import Restatement
from ..kinds.scenarios.cases import by_case
from ..mesh import Mesh
from ..results.solution import Solution
from ..strategy.progress import Progress
from ..strategy.settings import (
    Settings,
    checked_collocation,
    checked_grids,
    checked_problem,
)
from ..transcription.size import refuse_before_recording
from .starts import Request, best_of_starts


def checked_guess(guess: Any) -> Solution | None:
    if guess is not None and not isinstance(guess, Solution):
        raise ProblemError(
            f"guess must be a Solution, from lgr.solve or lgr.load, not a {type(guess).__name__}. "
            "Give other guesses to each lgr.State and lgr.Control."
        )
    return guess


def solve_restated(progress: Progress, began: float, **arguments: Any) -> Solution:
    """With the arguments of `solve`, but for `verbose`."""
    restatement, request = restated_request(**arguments)
    return restatement.read_back(best_of_starts(request, progress, began))


def restated_request(
    problem: Problem, mesh: Any, guess: Solution | None, collocation: Any, **options: Any
) -> tuple[Restatement, Request]:
    """The ordinary problem that stands for this one, and the request to solve that."""
    restatement = ordinary(checked_problem(problem))
    if own := checked_guess(guess):
        assert guess is not None
        while own.restated:
            (own,) = own.restated
        nominal = by_case(problem) and not any(phase.copied for phase in guess.phases.values())
        if (
            not nominal
            and restatement.problem is not problem
            and own.phases.keys() == restatement.problem.phases.keys()
        ):
            guess = own
        elif nominal or restatement.origins:
            restatement, guess = ordinary(with_guess(problem, guess)), None
    if restatement.origins:
        checked_grids(problem, mesh, {})
        checked_collocation(collocation, problem.phases)
        mesh, collocation = restatement.by_phase(mesh), restatement.by_phase(collocation)
        if guess is None and not isinstance(mesh, Mesh):
            defaults = {
                n: m for n, m in restatement.meshes.items() if n in restatement.problem.phases
            }
            mesh = defaults | (mesh or {})
    options |= {"mesh": mesh, "guess": guess, "collocation": collocation}
    return restatement, _checked_request(restatement.problem, **options)


def _checked_request(
    problem: Problem,
    mesh: Mesh | Mapping[str, Mesh] | None,
    derivatives: str | Method,
    guess: Solution | None,
    **options: Any,
) -> Request:
    """From the arguments of `solve`, without `verbose`."""
    phases = list(checked_problem(problem).phases)
    settings = Settings.checked(*(options[name] for name in Settings._fields))
    checked_collocation(settings.collocation, phases)
    earlier = matching_phases(guess, phases) if guess else {}
    grids = checked_grids(problem, mesh, {name: phase.mesh for name, phase in earlier.items()})
    refuse_before_recording(problem, grids)
    return Request(problem, derivatives, guess, grids, settings)
