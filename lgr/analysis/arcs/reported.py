"""The arcs of each control, state and path constraint, as the user gets them."""

from __future__ import annotations

from itertools import groupby, pairwise

import numpy as np

from ...results.phase import Arc
from ...support.arrays import Floats, Indices
from ...transcription.grid import KINDS, OFF
from ..iterate import PhaseIterate
from .limits import NEAR, ON_BOUND, Limits
from .stretches import tracks
from .structure import singular_controls, with_switches

SIDES = np.array(["lower", "free", "upper"], dtype=object)


def _sides(found: Limits, error: float) -> tuple[Floats, Indices, list[tuple[int, float, int]]]:
    """The fractions at which arcs start, each limit's side on each, and the touches.

    They are exact if the solve held the limits, and else lie between two points.
    """
    grid = found.phase.grid
    if grid.arcs and grid.arcs.held:
        held = np.vstack([grid.arcs.held[kind] for kind in KINDS])
        touches = []
        for i, junction in enumerate(grid.junctions, start=1):
            point = grid.mesh.starts[grid.corners[i]] - grid.mesh.flipped
            for limit in np.flatnonzero(
                ~found.uses.any(axis=1) & ~held[:, i - 1 : i + 1].any(axis=1)
            ):
                if (
                    not junction.of_model
                    and (slack := found.slack[:, limit, point]).min() < ON_BOUND
                ):
                    touches.append(
                        (int(limit), grid.corner_fractions[i], 2 * int(slack.argmin()) - 1)
                    )
        for arc, points in enumerate(
            np.split(found.sides, grid.mesh.starts[grid.corners[1:-1]], axis=1)
        ):
            steady = (held[:, arc] == 0) & (points == points[:, :1]).all(axis=1)
            held[steady, arc] = points[steady, 0]  # It rests there without being held.
        return (
            grid.corner_fractions[:-1],
            held,
            [
                t
                for t in touches
                if held[t[0], grid.arc_at(t[1] + np.array([-1e-9, 1e-9]))].tolist() == [0, 0]
            ],
        )
    if not found.any_near:
        return np.zeros(1), np.zeros((len(found.sizes), 1), dtype=np.intp), []
    every = tracks(found, error)
    controls = [track for track in every if found.uses[track.limits[0]].any()]
    every = controls + [with_switches(found, track, controls) for track in every[len(controls) :]]
    starts = np.unique([0.0, *(change.fraction for track in every for change in track.changes)])
    held = np.zeros((len(found.sizes), len(starts)), dtype=np.intp)
    for limits, changes, _ in every:
        for change in sorted(changes, key=lambda change: change.fraction):
            held[limits, np.searchsorted(starts, change.fraction) :] = change.sides[:, None]
    touches = [(int(t.limits[0]), c.fraction, int(c.sides[0])) for t in every for c in t.touches]
    return starts, held, touches


def arcs_of(phase: PhaseIterate, error: float) -> dict[str, list[Arc]]:
    """By label. Where names clash, a control comes before a state, and that before a constraint."""
    functions = phase.functions
    if phase.tf == phase.t0:
        return {}
    found = Limits.of(phase)
    starts, held, touches = _sides(found, error)
    sides = np.sign(held)
    for i, (lower, upper) in enumerate(functions.control_bounds.T):
        sides[i, held[i] == OFF] = int(upper == 0) - int(lower == 0)
    kinds = SIDES[sides + 1]
    if found.count and found.linear.any():
        kinds[: found.count][singular_controls(found, held) & (held[: found.count] == 0)] = (
            "singular"
        )
    times, arcs = np.append(phase.time(starts), phase.tf).tolist(), dict[str, list[Arc]]()
    labelled = {"controls": functions.controls, "states": functions.states, "path": functions.path}
    for kind, names in labelled.items():
        for limit, label in enumerate(names.labels, start=found.kinds[kind].start):
            own, first = [], 0
            for name, group in groupby(kinds[limit]):
                own.append(Arc(times[first], times[first := first + len(list(group))], name))
            for _, fraction, side in sorted(touch for touch in touches if touch[0] == limit):
                own = _touched(own, float(phase.time(np.array(fraction))), SIDES[side + 1])
            held_control = kind == "controls" and functions.held[limit]
            arcs.setdefault(label, _of_held_control(found, limit) if held_control else own)
    return arcs


def _of_held_control(found: Limits, control: int) -> list[Arc]:
    phase, (lower, upper) = found.phase, found.slack[:, control] < NEAR**2
    sides, times = (1 * upper - lower)[phase.mesh.starts[:-1]], phase.time(phase.mesh.breaks)
    starts = [0, *np.flatnonzero(np.diff(sides)) + 1, len(sides)]
    return [Arc(float(times[a]), float(times[b]), SIDES[sides[a] + 1]) for a, b in pairwise(starts)]


def _touched(arcs: list[Arc], t: float, kind: str) -> list[Arc]:
    for i, arc in enumerate(arcs):
        if arc.start < t < arc.end and arc.kind == "free":
            parts = [Arc(arc.start, t, "free"), Arc(t, t, kind), Arc(t, arc.end, "free")]
            return [*arcs[:i], *parts, *arcs[i + 1 :]]
    return arcs
