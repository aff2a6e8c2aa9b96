"""What a problem from `scenarios` needs when it is solved: shared controls, and the cases' axis."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...definition.constraints import Constraint
from ...definition.copies import Copied, CopiedControl
from ...definition.problem import Phase, Problem
from ...errors import ProblemError
from ...results.phase import PhaseSolution
from ...results.solution import Solution
from ...support.arrays import Numbers
from ..members import by_member, in_turn
from ..restatement import Restatement, with_phases, without
from ..splitting import Splitting, stated_guess
from .functions import EXCESS, LEVEL, RISK

SHARING = "the sharing of the controls"
#: The groups of a phase's solution that belong to variables, and those that belong to functions.
OF_VARIABLES = "states", "costates", "controls", "moves", "algebraic"
OF_FUNCTIONS = {
    "path": "path",
    "path_multipliers": "path",
    "violations": "path",
    "outputs": "outputs",
    "fine_outputs": "outputs",
    "integrals": "integrals",
}


def _differences(names: list[str], count: int, t: Any, y: Any, u: Any, s: Any) -> Numbers:
    rows = np.concatenate([by_member(u[name], count, len(u[name]) // count) for name in names])
    return in_turn(rows[:, 1:] - rows[:, :1])


def _released(phase: Phase, tied: bool) -> Phase:
    """If the copies are `tied` to the first, their own bounds would repeat its."""
    controls: dict[str, Any] = dict(phase.controls)
    for name, own in controls.items():
        count, bounds = own.shape[0], own.bounds()
        if tied:
            bounds[:, own.size // count :] = [[-np.inf], [np.inf]]
        controls[name] = replace(own, shared=0.0, lower=bounds[0], upper=bounds[1])
    sharing = Constraint(partial(_differences, list(controls), count), equal=0)
    return replace(
        phase, controls=controls, path={**phase.path, **({SHARING: sharing} if tied else {})}
    )


def _shared(phase: Phase) -> float:
    """Held controls need nothing here, as the transcription ties their shared parts."""
    own = next(iter(phase.controls.values()), None)
    return (
        own.shared
        if isinstance(own, CopiedControl) and own.hold is None and own.shape[0] > 1
        else 0.0
    )


def with_shared_start(problem: Problem) -> Restatement | None:
    """A phase is cut where its controls branch, and before that an equality ties them."""
    name = next((name for name, phase in problem.phases.items() if _shared(phase)), None)
    if name is None:
        return None
    phase, guess = problem.phases[name], stated_guess(problem, name)
    if sampled := [*phase.sample_times()]:
        raise ProblemError(f"with {sampled[0]}, shared_until needs held controls.")
    found = Restatement(with_phases(problem, {name: _released(phase, True)}))
    if _shared(phase) < 1:
        time = np.array([guess.t0 + (guess.tf - guess.t0) * _shared(phase)])
        splitting = Splitting(problem, name, guess, np.c_[time, time], time)
        splitting.parts = [_released(part, not i) for i, part in enumerate(splitting.parts)]
        found = splitting.restatement()
    bounds = {key: own.bounds() for key, own in phase.controls.items()}

    def trimmed(own: PhaseSolution) -> PhaseSolution:
        if SHARING not in own.path:
            return own
        groups = {
            g: without(getattr(own, g), [SHARING]) for g in ("path", "path_multipliers", "arcs")
        }
        return own.amended({}, control_bounds=own.control_bounds | bounds, **groups)

    def read_back(solution: Solution) -> Solution:
        phases = {key: trimmed(own) for key, own in solution.phases.items()}
        return found.read_back(solution.amended({}, phases=phases))

    return replace(found, read_back=read_back)


def _shaped(values: Any, count: int, trailing: int) -> Any:
    """The cases of a function's rows get an axis, and a lone row loses its own."""
    last = np.shape(values)[np.ndim(values) - trailing :]
    rows = np.reshape(values, (count, -1, *last))
    return rows[:, 0] if rows.shape[1] == 1 else rows


def _each_case(item: Any) -> bool:
    function = item if callable(item) else item.function
    while not hasattr(function, "once") and hasattr(function, "function"):
        function = function.function
    return not getattr(function, "once", True)


def _by_case(stated: Phase, phase: PhaseSolution, count: int) -> PhaseSolution:
    variables = {**stated.states, **stated.controls, **stated.algebraic}
    shapes = {name: own.shape for name, own in variables.items() if isinstance(own, Copied)}

    def of_variables(group: str) -> dict[str, Any]:
        own = getattr(phase, group)
        return {n: v.reshape(*shapes[n], -1) if n in shapes else v for n, v in own.items()}

    def of_functions(group: str) -> dict[str, Any]:
        items, trailing = getattr(stated, OF_FUNCTIONS[group]), int(group != "integrals")
        return {
            n: _shaped(v, count, trailing) if n in items and _each_case(items[n]) else v
            for n, v in getattr(phase, group).items()
        }

    makers = {group: partial(of_variables, group) for group in OF_VARIABLES}
    makers |= {group: partial(of_functions, group) for group in OF_FUNCTIONS}
    return phase.amended({**makers}, copied=[*shapes, *stated.outputs])


def by_case(problem: Problem) -> Restatement | None:
    """The same problem, whose solution is read with a first axis of cases."""
    shapes = {
        name: own.shape for name, own in problem.parameters.items() if isinstance(own, Copied)
    }
    if not shapes:
        return None
    count = next(iter(shapes.values()))[0]

    def read_back(solution: Solution) -> Solution:
        def parameters(group: str) -> dict[str, Any]:
            own = without(getattr(solution, group), (LEVEL, EXCESS))
            return {n: np.reshape(v, shapes[n]) if n in shapes else v for n, v in own.items()}

        def events(group: str) -> dict[str, Any]:
            own = without(getattr(solution, group), [RISK]).items()
            return {n: _shaped(v, count, 0) if _each_case(problem.events[n]) else v for n, v in own}

        def phases() -> dict[str, PhaseSolution]:
            return {
                n: _by_case(problem.phases[n], own, count) for n, own in solution.phases.items()
            }

        makers = {group: partial(parameters, group) for group in ("parameters", "sensitivities")}
        makers |= {group: partial(events, group) for group in ("event_multipliers", "violations")}
        return solution.amended({"phases": phases, **makers})

    return Restatement(replace(problem), read_back)
