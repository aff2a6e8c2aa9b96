"""Whether a solution has all that a problem has."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..analysis.solutions.restart import matching_phases
from ..errors import ProblemError
from ..formulation.formulation import Formulation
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
