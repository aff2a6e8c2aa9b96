"""Whether a solution has all that a problem has."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..analysis.solutions.restart import matching_phases
from ..definition.problem import Problem
from ..errors import ProblemError, listing
from ..formulation.formulation import Formulation
from ..kinds.integers.modes import modes_of
from ..kinds.integers.relaxation import drop_forbidden
from ..kinds.integers.schedule import schedule_of, scheduled
from ..results.phase import PhaseSolution
from ..results.solution import Solution


def refusal(what: str) -> ProblemError:
    return ProblemError(f"the solution {what}. Verify it with the problem that it solves.")


def phases_for(solution: Solution, formulation: Formulation) -> Mapping[str, PhaseSolution]:
    """The solution's phases under the problem's names. Raises ProblemError if they do not fit."""
    phases = matching_phases(solution, list(formulation.phases))
    for name, functions in formulation.phases.items():
        if name not in phases:
            raise refusal(f"has no phase {name!r}")
        phase, nodes = phases[name], phases[name].mesh.size + 1
        stated = {n: functions.integrals.sizes[n] for n in functions.definition.integrals}
        for kind, sizes, found, length in (
            ("state", functions.states.sizes, phase.controls | phase.states, nodes),
            ("control", functions.controls.sizes, phase.controls | phase.chosen, nodes),
            ("costate", functions.states.sizes if phase.costates else {}, phase.costates, nodes),
            ("integral", stated, phase.integrals, 1),
        ):
            for own, size in sizes.items():
                if own not in found or np.size(found[own]) != (size or 1) * length:
                    raise refusal(f"has no {kind} {own!r} of size {size or 1}{functions.place}")
    return phases


def as_scheduled(solution: Solution, problem: Problem) -> tuple[Solution, Problem]:
    """With the integer controls fixed as the solution has them."""
    modes, schedules = modes_of(problem), {}
    drop_forbidden(problem, modes)
    for name, own in modes.items():
        if not solution.restated or (schedule := schedule_of(solution, own)) is None:
            raise refusal(f"does not keep to the values and limits of {listing(own.controls)}")
        schedules[name] = schedule
    return solution.restated[0], scheduled(problem, modes, schedules).problem
