"""A formulation with other fixed values, which shares the recordings and their programs."""

from __future__ import annotations

import numpy as np

from ..definition.changes import Changes
from ..definition.ends import Ends
from ..support.arrays import Floats, clip
from ..support.copies import altered
from .dynamics.angles import still_angles
from .endpoints import input_bounds
from .formulation import Formulation
from .group import Group
from .jumps.branching import Branching
from .phase import FRACTION, START, PhaseFunctions


class _Unlike(Exception):
    """With the new values, something that was found out about the functions no longer holds."""


def _branching(branching: Branching, bounds: Floats) -> Branching:
    same_fixed = ((bounds[0] == bounds[1]) == (branching.bounds[0] == branching.bounds[1])).all()
    if not (same_fixed and branching.piecewise.structure.holds_within(bounds)):
        raise _Unlike
    return altered(branching, bounds=bounds)


def _phase(phase: PhaseFunctions, ends: Ends, parameters: Group) -> PhaseFunctions:
    time_bounds, end_bounds = phase.bounds_at(ends)
    if parameters is phase.parameters and (time_bounds == phase.time_bounds).all():
        return altered(phase, end_bounds=end_bounds)
    bounds = phase.bounds.copy()
    bounds[:, phase.s], bounds[:, START:FRACTION] = parameters.bounds, time_bounds.T
    if phase.periods.any():
        turns, x = np.zeros(phase.width), clip(phase.model.sample, *bounds[..., None])
        turns[phase.u] = phase.periods
        if not still_angles(phase.evaluator, x, turns, phase.twins):
            raise _Unlike
    return altered(
        phase,
        "breaks",
        time_bounds=time_bounds,
        end_bounds=end_bounds,
        parameters=parameters,
        bounds=bounds,
        branching=_branching(phase.branching, bounds),
    )


def _with_inputs(phase: PhaseFunctions, changes: Changes) -> PhaseFunctions:
    """With other signals, and other values of its controls before it."""
    if changes.signals:
        definitions = {**phase.signals.definitions, **changes.signals}
        phase = altered(phase, "breaks", signals=altered(phase.signals, definitions=definitions))
    before = {key: value for (name, key), value in changes.before.items() if name == phase.name}
    return altered(phase, before=phase.before | before) if before else phase


def revised(formulation: Formulation, ends: Ends, changes: Changes) -> Formulation | None:
    """With other `ends` and other fixed values. None if it must be made anew.

    Its `problem` is still the first, of which it uses nothing that can change.
    """
    if changes.bounds or changes.data:
        return None
    parameters, values = formulation.parameters, changes.parameters
    if any(
        (value != parameters.bounds[0, parameters.rows[n]]).any() for n, value in values.items()
    ):
        parameters = altered(parameters, bounds=parameters.bounds.copy())
        for name, value in values.items():
            parameters.bounds[:, parameters.rows[name]] = value
    try:
        phases = {
            name: _with_inputs(_phase(own, ends, parameters), changes)
            for name, own in formulation.phases.items()
        }
        bounds = input_bounds(phases, parameters)
        branching = _branching(formulation.endpoints.branching, bounds)
    except _Unlike:
        return None
    shared = {"phases": phases, "parameters": parameters}
    return altered(
        formulation,
        "guess",
        "defined_guess",
        ends=ends,
        endpoints=altered(formulation.endpoints, bounds=bounds, branching=branching, **shared),
        timelines={name: own.of(phases[name]) for name, own in formulation.timelines.items()},
        **shared,
    )
