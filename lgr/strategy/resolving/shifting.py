"""A result, carried over to a problem whose fixed values and times have changed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.iterate import PhaseIterate
from ...analysis.result import Result
from ...formulation.formulation import Formulation
from ...formulation.guess.trajectory import Curve, Guess, PhaseGuess
from ...formulation.phase import PhaseFunctions
from ...support.arrays import clip
from ...transcription.grid import VANISHED, Grid
from ...transcription.moving import same_times
from ..jumps.events import with_junctions
from ..start.multipliers import Shift


def new_span(phase: PhaseIterate, functions: PhaseFunctions) -> tuple[float, float]:
    """t0 and tf in their new bounds. A free end that the other has passed keeps its distance."""
    (earliest, last_start), (first_end, latest) = functions.time_bounds.tolist()
    t0, tf = min(max(phase.t0, earliest), last_start), min(max(phase.tf, first_end), latest)
    if tf <= t0:
        tf = min(t0 + phase.tf - phase.t0, latest)
        t0 = max(min(t0, tf - phase.tf + phase.t0), earliest)
    return t0, tf


def shifts_of(last: Result, formulation: Formulation, beyond: bool = False) -> dict[str, Shift]:
    """For each phase whose start has advanced along its own trajectory, or `beyond` that.

    Others only stretch.
    """
    shifts = {}
    for name, phase in last.phases.items():
        if not same_times(formulation.phases[name], phase.functions):
            (t0, tf), duration = new_span(phase, formulation.phases[name]), phase.tf - phase.t0
            if duration > 0 and phase.t0 < t0 < (tf if beyond else min(phase.tf, tf)):
                shifts[name] = Shift((t0 - phase.t0) / duration, (tf - t0) / duration)
    return shifts


def _shifted(curve: Curve, shift: Shift | None) -> Curve:
    return curve if shift is None else lambda fractions: curve(shift(fractions))


def shifted_guess(last: Result, formulation: Formulation, shifts: dict[str, Shift]) -> Guess:
    """Beyond the old end, each curve keeps its last value."""
    phases = {
        name: PhaseGuess(
            *new_span(phase, formulation.phases[name]),
            _shifted(phase.bounded_states_at, shifts.get(name)),
            _shifted(phase.controls_at, shifts.get(name)),
            phase.mesh.fractions,
        )
        for name, phase in last.phases.items()
    }
    return Guess(phases, clip(last.parameters, *formulation.parameters.bounds))


def shifted_grid(phase: PhaseIterate, shift: Shift) -> Grid:
    """Without the junctions at set times. The others keep their times, and each arc its mesh."""
    grid, kept = phase.grid, [j.time is None and j.fraction is None for j in phase.grid.junctions]
    if not any(kept):
        return Grid(grid.without_slivers())
    junctions = [junction for junction, own in zip(grid.junctions, kept, strict=True) if own]
    fractions, switches = grid.corner_fractions[1:-1][kept], phase.functions.branching.count
    grid = with_junctions(grid, fractions, junctions, switches)
    assert grid.arcs is not None
    moved = (grid.corner_fractions[1:-1] - shift.offset) / shift.stretch
    first, last = np.searchsorted(moved, [VANISHED, 1 - VANISHED])  # The arcs that remain.
    start, stop = grid.corners[[first, last + 1]]
    breaks = grid.mesh.breaks[start : stop + 1] - grid.mesh.breaks[start]
    arcs = replace(
        grid.arcs,
        joints=grid.arcs.joints[first:last] - start,
        junctions=grid.junctions[first:last],
        held={kind: sides[:, first : last + 1] for kind, sides in grid.arcs.held.items()},
        anchors=grid.arcs.anchors[:, first : last + 1],
        window=(-np.inf, np.inf),
    )
    mesh = grid.mesh.like(breaks / breaks[-1], grid.mesh.points[start:stop])
    if first == last:
        return Grid(mesh)
    return Grid(mesh, arcs).moved(np.array([0.0, *moved[first:last], 1.0]))
