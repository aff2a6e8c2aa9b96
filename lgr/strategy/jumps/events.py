"""Which events in time get a junction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...formulation.formulation import Formulation
from ...formulation.guess.trajectory import Guess
from ...formulation.jumps.timeline import Timeline
from ...formulation.phase import PhaseFunctions
from ...support.arrays import Flags, Floats
from ...transcription.grid import Arcs, Grid, Junction, cut_at

# An interval is cut at its knots only if it could not span this many of their gaps.
SPANNED = 8
# Up to this many events get their junctions before the first run shows that they are needed.
IN_ADVANCE = 100
# A time this near to an end of the phase or a break of the mesh, as a share of the phase, is on it.
ON_BREAK = 1e-9


def that_matter(
    timeline: Timeline, grid: Grid, t0: float, tf: float, failing: Flags, tolerance: float
) -> Floats:
    """The events in `failing` intervals that shorter intervals would not make up for.

    A corner whose neighbours are h away leaves an oscillation of about bend * h / 8 around a smooth
    curve. Spread over an interval, that is its error.
    """
    events, mesh, duration = timeline.events, grid.mesh, tf - t0
    gaps = np.diff([-np.inf, *events, np.inf])
    k = mesh.interval_of((events - t0) / duration)
    widths = mesh.widths[k] * duration
    h = np.minimum(np.maximum(gaps[:-1], gaps[1:]), widths)
    errors = (timeline.steps + timeline.bends * h / 8) * np.minimum(widths, SPANNED * h) / duration
    return events[failing[k] & (errors > tolerance)]


def _rounding(t0: float, tf: float, functions: PhaseFunctions) -> float:
    return max(8 * functions.inset(t0, tf), 1e-12 * (tf - t0))


def inside(times: Floats, t0: float, tf: float, functions: PhaseFunctions) -> Floats:
    """Those within the phase, sorted, with any that differ by rounding alone taken once."""
    margin = max(ON_BREAK * (tf - t0), 8 * functions.inset(t0, tf))
    times = np.sort(times[(times > t0 + margin) & (times < tf - margin)])
    return times[np.diff(times, prepend=-np.inf) > _rounding(t0, tf, functions)]


def with_junctions(grid: Grid, fractions: Floats, junctions: list[Junction], switches: int) -> Grid:
    """A grid with these junctions in place of its own. Each arc holds what its middle did."""
    order = np.argsort(fractions, kind="stable")
    # Junctions that coincide still need an interval between them.
    steps = 1e-13 * np.arange(1, len(order) + 1)
    cuts = (
        np.minimum(
            np.maximum.accumulate(np.maximum(fractions[order] - steps, 0)), 1 - 2e-13 * len(order)
        )
        + steps
    )
    mesh, joints = cut_at(grid.without_slivers(), cuts)
    old = grid.arc_at((np.append(0.0, cuts) + np.append(cuts, 1.0)) / 2)
    arcs = grid.arcs or Arcs(joints, (), {}, np.full((switches, 1), np.nan))
    held = {kind: sides[:, old] for kind, sides in arcs.held.items()}
    ordered = tuple(junctions[i] for i in order)
    return Grid(
        mesh,
        replace(arcs, joints=joints, junctions=ordered, held=held, anchors=arcs.anchors[:, old]),
    )


def with_times(grid: Grid, times: Floats, t0: float, tf: float, functions: PhaseFunctions) -> Grid:
    """A grid with junctions at some more fixed times."""
    known = np.sort([-np.inf, *(j.time for j in grid.junctions if j.time is not None), np.inf])
    times = inside(times, t0, tf, functions)
    after = np.searchsorted(known, times)
    times = times[
        np.minimum(times - known[after - 1], known[after] - times) > _rounding(t0, tf, functions)
    ]
    if not len(times):
        return grid
    fractions = np.append(grid.corner_fractions[1:-1], (times - t0) / (tf - t0))
    junctions = [*grid.junctions, *(Junction(time=t) for t in times.tolist())]
    return with_junctions(grid, fractions, junctions, functions.branching.count)


def first_grids(
    formulation: Formulation, guess: Guess, grids: dict[str, Grid], tolerance: float | None
) -> dict[str, Grid]:
    """With the junctions that are known before any run: those of phases whose times are fixed.

    Without a `tolerance` the mesh is not to be refined, and only the user's own breaks cut it.
    """
    found = dict(grids)
    for name, functions in formulation.phases.items():
        grid, t0, tf = grids[name], guess.phases[name].t0, guess.phases[name].tf
        if functions.moving or tf <= t0:
            continue
        timeline = formulation.timelines[name](t0, tf, guess.parameters)
        times = functions.breaks
        if len(timeline.events):
            fractions = (timeline.events - t0) / (tf - t0)
            k, breaks = grid.mesh.interval_of(fractions), grid.mesh.breaks
            offsets = np.minimum(fractions - breaks[k], breaks[k + 1] - fractions)
            times = np.append(times, timeline.events[offsets < ON_BREAK])
            everywhere = np.ones(grid.mesh.intervals, dtype=bool)
            events = that_matter(timeline, grid, t0, tf, everywhere, tolerance or np.inf)
            times = np.append(times, events if len(events) <= IN_ADVANCE else [])
        found[name] = with_times(grid, times, t0, tf, functions) if len(times) else grid
    return with_timetable(formulation, guess, found)


def with_timetable(
    formulation: Formulation, guess: Guess, grids: dict[str, Grid]
) -> dict[str, Grid]:
    """With the junctions without which held controls and waypoints could not be transcribed."""
    found = dict(grids)
    for name, functions in formulation.phases.items():
        grid, t0, tf = grids[name], guess.phases[name].t0, guess.phases[name].tf
        if not (len(functions.hold_ends) or functions.waypoints):
            continue
        if not functions.moving:
            found[name] = with_times(grid, functions.breaks, t0, tf, functions)
        elif all(junction.fraction is None for junction in grid.junctions):
            fractions = np.append(grid.corner_fractions[1:-1], functions.hold_ends)
            junctions = [
                *grid.junctions,
                *(Junction(fraction=f) for f in functions.hold_ends.tolist()),
            ]
            found[name] = with_junctions(grid, fractions, junctions, functions.branching.count)
    return found
