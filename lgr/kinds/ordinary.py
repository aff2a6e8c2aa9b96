"""From any problem to an ordinary one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..definition.problem import Problem
from ..definition.unknowns import continuous
from ..results.phase import PhaseSolution
from ..results.solution import Solution
from ..support.arrays import Floats, flat_rows
from .delays.stacking import by_steps
from .restatement import Restatement, with_phases
from .scenarios.cases import by_case, with_shared_start
from .soft import with_slacks
from .waypoints import at_free_times

#: Each is applied for as long as it finds something to restate.
KINDS: tuple[Callable[[Problem], Restatement | None], ...] = (
    by_steps,
    with_shared_start,
    at_free_times,
    with_slacks,
)


def ordinary(problem: Problem) -> Restatement:
    """A solution that is read back keeps the ordinary one, for `verify` and as a guess."""
    found = Restatement(problem).then(by_case(problem))
    for kind in KINDS:
        while (later := kind(found.problem)) is not None:
            found = found.then(later)
    if found.problem is problem:
        return found

    def read_back(solution: Solution) -> Solution:
        return found.read_back(solution).amended({}, restated=[solution], source=lambda: problem)

    return replace(found, read_back=read_back)


def _curve(phase: PhaseSolution, place: tuple[str, str], size: int, fractions: Floats) -> Floats:
    """The solution of one case serves every case."""
    rows = flat_rows(phase.curve(*place, fractions))
    return np.tile(rows, (max(size // len(rows), 1), 1))


def with_guess(problem: Problem, solution: Solution) -> Problem:
    """With a solution's curves, times and parameters as the guesses of its like-named variables."""
    phases = {}
    for name, phase in problem.phases.items():
        single = len(problem.phases) == len(solution.phases) == 1
        if (earlier := solution.phase if single else solution.phases.get(name)) is None:
            continue
        groups: dict[str, Any] = {}
        for group in ("states", "controls", "algebraic"):
            variables = groups[group] = dict(getattr(phase, group))
            for key, variable in variables.items():
                if place := earlier.locate(key, "states" if key in continuous(phase) else group):
                    variables[key] = replace(
                        variable, guess=partial(_curve, earlier, place, variable.size or 1)
                    )
        phases[name] = replace(phase, time_guess=(earlier.t0, earlier.tf), **groups)
    parameters = {
        name: replace(own, guess=np.ravel(solution.parameters[name]))
        if name in solution.parameters and own.value is None
        else own
        for name, own in problem.parameters.items()
    }
    return with_phases(problem, phases, parameters=parameters)
