"""The NLP of a formulation with other fixed values, made from the last one without transcribing."""

from __future__ import annotations

import numpy as np

from ..formulation.formulation import Formulation
from ..formulation.guess.trajectory import Guess
from ..formulation.phase import PhaseFunctions
from ..support.arrays import Floats, clip
from ..support.copies import altered
from .grid import NONE, Grid, Junction
from .layout import TURNS, Layout, PhaseLayout
from .nlp import NLP


def same_times(phase: PhaseFunctions, before: PhaseFunctions) -> bool:
    bounds = phase.time_bounds
    return bounds is before.time_bounds or bool((bounds == before.time_bounds).all())


def _has_junctions_for_signals(grid: Grid, phase: PhaseFunctions) -> bool:
    """Whether each corner of a signal falls on a junction, if those keep their fractions."""
    if not phase.signals.count:
        return True
    t0, tf = phase.time_bounds[:, 0].tolist()
    if phase.moving or tf <= t0:
        return False
    junctions, corners = t0 + (tf - t0) * grid.corner_fractions, phase.signals.corners(t0, tf)
    rounding = phase.inset(t0, tf) / 2
    nearest = junctions[:-1].searchsorted(corners - rounding)
    return bool((junctions[nearest] <= corners + rounding).all())


def can_move(layout: Layout, formulation: Formulation) -> bool:
    """Whether new values leave the same variables and rows, and no junction to place anew."""
    earlier, treatment = layout.formulation, layout.treatment
    if (
        formulation.endpoints.model is not earlier.endpoints.model
        or formulation.ends.differences != earlier.ends.differences
        or treatment.released
        or treatment.relaxed
        or layout.end_branches
    ):
        return False
    for name, phase in formulation.phases.items():
        own, before = layout.phases[name], earlier.phases[name]
        if own.branches or own.grid.follows_solution:
            return False
        set_times = phase.own_time_branches or phase.sampled
        if set_times and not same_times(phase, before):
            return False
        if not _has_junctions_for_signals(own.grid, phase):
            return False
        if any((a is None) != (before.before[n] is None) for n, a in phase.before.items()):
            return False
        if phase.branching.piecewise.opaque and phase.parameters is not before.parameters:
            return False
    return True


def moved(nlp: NLP, formulation: Formulation, x: Floats, guess: Guess | None) -> NLP:
    """It starts from the scaled variables x, but for the curves of any `guess`."""
    layout, scale, x, lb, ub = (
        nlp.layout,
        nlp.variable_scale,
        x.copy(),
        nlp.lb.copy(),
        nlp.ub.copy(),
    )
    phases, rows = dict[str, PhaseLayout](), np.array([nlp.cl, nlp.cu])
    for name, phase in formulation.phases.items():
        own = phases[name] = layout.phases[name]
        mesh, ends = own.grid.mesh, own.states[:, :: own.grid.mesh.size].T
        lb[ends], ub[ends] = phase.end_bounds.swapaxes(0, 1) / scale[ends]
        for key, before in phase.before.items():
            if before is not None:
                first = own.moves[key][:, 0]
                rows[:, first] = before / nlp.constraint_scale[first]
        if not same_times(phase, layout.formulation.phases[name]):
            phases[name] = _retimed(own, phase)
            for side, number in enumerate(own.times[[0, -1]]):
                if number != NONE:
                    lb[number], ub[number] = phase.time_bounds[side] / scale[number]
        if guess is not None:
            curves = guess.phases[name]
            x[own.states] = curves.states(mesh.fractions) / scale[own.states]
            x[own.controls] = curves.controls(mesh.point_fractions) / scale[own.controls]
            for number, time in zip(own.times[[0, -1]], (curves.t0, curves.tf), strict=True):
                if number != NONE:
                    x[number] = time / scale[number]
        for i in phase.periods.nonzero()[0]:
            numbers = own.controls[i]
            turn = TURNS * phase.periods[i] / scale[numbers]
            lb[numbers], ub[numbers] = x[numbers] - turn, x[numbers] + turn
    values = layout.parameter_values
    if formulation.parameters is not layout.formulation.parameters:
        values = clip(values, *formulation.parameters.bounds)
    layout = altered(layout, formulation=formulation, phases=phases, parameter_values=values)
    return nlp.moved(layout, lb, ub, x, rows)


def _retimed(own: PhaseLayout, phase: PhaseFunctions) -> PhaseLayout:
    """Its only junctions are the ends of holds, which keep their fractions."""
    t0, tf = clip(own.time_values[[0, -1]], *phase.time_bounds.T)
    times = t0 + (tf - t0) * own.grid.corner_fractions
    times[-1], grid = tf, own.grid
    if grid.arcs:
        junctions = tuple(Junction(t) for t in times[1:-1].tolist())
        grid = altered(grid, arcs=altered(grid.arcs, junctions=junctions))
    return altered(own, grid=grid, time_values=times)
