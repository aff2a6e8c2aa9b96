"""An earlier solution as the guess."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...errors import ProblemError, listing
from ...formulation.formulation import Formulation
from ...formulation.group import Group
from ...formulation.guess.trajectory import Curve, Guess, PhaseGuess
from ...results.phase import PhaseSolution
from ...results.solution import Solution
from ...support.arrays import Floats, clip


def matching_phases(solution: Solution, names: list[str]) -> Mapping[str, PhaseSolution]:
    """The solution's phases, under the problem's names."""
    if len(names) == len(solution.phases) == 1:
        return {names[0]: solution.phase}
    if not any(name in solution.phases for name in names):
        raise ProblemError(
            f"the guess has the phases {listing(solution.phases)}, but the problem has "
            f"{listing(names)}. Use a solution of a problem with the same phase names."
        )
    return {name: solution.phases[name] for name in names if name in solution.phases}


def _shared(group: Group, values: Mapping[str, Floats], trailing: int) -> list[str]:
    """The names that the guess has too, and whose values there are finite."""
    names = [name for name in group.sizes if name in values]
    for name in names:
        size = int(np.prod(np.shape(values[name])[: np.ndim(values[name]) - trailing]))
        if size != (group.sizes[name] or 1):
            raise ProblemError(
                f"{group.kind} {name!r} has size {size} in the guess, but "
                f"{group.sizes[name] or 1} in the problem. Rename it to leave it out of the guess."
            )
    return [name for name in names if np.isfinite(values[name]).all()]


def _curve(group: Group, earlier: PhaseSolution, default: Curve) -> Curve:
    places = {
        name: place for name in group.sizes if (place := earlier.locate(name, f"{group.kind}s"))
    }
    values = {name: getattr(earlier, kind)[key] for name, (kind, key) in places.items()}
    names = _shared(group, values, trailing=1)

    def curve(fractions: Floats) -> Floats:
        rows = default(fractions)
        for name in names:
            rows[group.rows[name]] = earlier.curve(*places[name], fractions)
        return np.asarray(clip(rows, *group.bounds[..., None]))

    return curve


def guess_from(solution: Solution, formulation: Formulation) -> Guess:
    """Whatever the solution lacks keeps the problem's own guess."""
    phases = dict(formulation.defined_guess.phases)
    for name, earlier in matching_phases(solution, list(phases)).items():
        own, default = formulation.phases[name], phases[name]
        if not any(state in earlier.states for state in own.states.sizes):
            raise ProblemError(
                f"the guess has the states {listing(earlier.states)}, but the problem has "
                f"{listing(own.states.sizes)}{own.place}. Use a solution with the same names."
            )
        t0, tf = clip([earlier.t0, earlier.tf], *own.time_bounds.T).tolist()
        if tf <= t0:
            t0, tf = default.t0, default.tf
        phases[name] = PhaseGuess(
            t0,
            tf,
            _curve(own.states, earlier, default.states),
            _curve(own.controls, earlier, default.controls),
            earlier.mesh.fractions,
        )
    group, values = formulation.parameters, formulation.defined_guess.parameters.copy()
    for name in _shared(group, solution.parameters, trailing=0):
        values[group.rows[name]] = solution.parameters[name]
    return Guess(phases, clip(values, *group.bounds))
