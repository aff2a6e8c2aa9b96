"""Reading from a solution's points when each limit is held.

Near a junction, and wherever a control chatters, the points say little. What is left after those
are passed over is a short list of changes for each cluster of controls and each state constraint.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Indices, clip
from .limits import ON_BOUND, Limits, differ

# A switch leaves at most this many points, or this share of the phase, undecided. More than both
# make a singular arc or a boundary arc.
UNDECIDED_POINTS, UNDECIDED_SHARE = 3, 0.02
# A stretch on a bound whose relative multiplier stays below this, beside a singular arc, is a part
# of that arc's ringing.
WEAK = 2e-3
# Between two points on its bound, a state that stays this near it, in units of the mesh's error,
# has not left it.
SAGGING = 3.0


class Change(NamedTuple):
    """From this fraction of the phase on, some limits are at these sides, as at a point."""

    fraction: float
    point: int
    sides: Indices


class Track(NamedTuple):
    """The changes of some limits from the start of the phase on, and where one only touches."""

    limits: Indices
    changes: list[Change]
    touches: list[Change]


class Stretch(NamedTuple):
    """The points from `first` up to but not including `stop`."""

    first: int
    stop: int


def _edges(found: Limits) -> Floats:
    """Point p stands for the fractions from edges[p] to edges[p + 1], by its quadrature weight."""
    return np.append(0.0, np.cumsum(found.phase.mesh.shares))


def _stretches(marks: Floats) -> list[Stretch]:
    """Those over which no row changes."""
    starts = (np.flatnonzero(differ(marks).any(axis=0)) + 1).tolist()
    return list(map(Stretch, [0, *starts], [*starts, marks.shape[1]]))


def control_track(found: Limits, limits: Indices) -> Track:
    """For a cluster of limits that share controls."""
    sides, edges = found.sides[limits], _edges(found)
    marks, controls = found.own_marks[limits], limits[limits < found.count]
    thrusting, strength = found.thrusting[controls].any(), np.abs(found.multipliers[limits])
    linear = thrusting or found.linear[controls].all()

    def at_vertex(stretch: Stretch) -> bool:
        """A vertex has as many active limits as the cluster has controls. A ray needs one."""
        return bool(
            np.count_nonzero(sides[:, stretch.first]) >= (1 if thrusting else len(controls))
        )

    def long(first: int, stop: int) -> bool:
        return stop - first > UNDECIDED_POINTS and edges[stop] - edges[first] > UNDECIDED_SHARE

    def weak(stretch: Stretch) -> bool:
        held = np.abs(sides[:, stretch.first]) == 1
        return bool(strength[held, slice(*stretch)].max(axis=1).min(initial=np.inf) < WEAK)

    stretches = _stretches(marks)
    if len(stretches) == 1:
        return Track(limits, [Change(0.0, 0, sides[:, 0])], [])
    if linear:
        # Stretches that say nothing sure are a singular arc if together they are long, and if one
        # of them is off the bounds. Else the free ones among them are the middle of a switch.
        unsure = np.array([not at_vertex(s) or (weak(s) and not long(*s)) for s in stretches])
        kept = []
        for group in _stretches(unsure[None].astype(float)):
            members = stretches[slice(*group)]
            inner = [s for s in members if not at_vertex(s)]
            if sum(s.stop - s.first for s in inner) > UNDECIDED_POINTS and long(
                inner[0].first, inner[-1].stop
            ):
                lasting = [s for s in inner if long(*s)] or [
                    max(inner, key=lambda s: s.stop - s.first)
                ]
                opening = [s for s in members[:1] if at_vertex(s) and s.first == 0]
                closing = [s for s in members[-1:] if at_vertex(s) and s.stop == len(edges) - 1]
                kept += [*opening, *lasting, *closing]
            else:
                kept += [s for s in members if at_vertex(s)]
    else:
        kept = [s for s in stretches if s.stop - s.first > 1 or 0 < s.first < len(edges) - 2]
    if not kept:
        return Track(limits, [Change(0.0, 0, 0 * limits)], [])
    values = found.values[limits] / found.sizes[limits, None]
    changes = [Change(0.0, kept[0].first, sides[:, kept[0].first])]
    for before, after in pairwise(kept):
        p, q = before.stop - 1, after.first
        if differ(marks[:, [p, q]]).any():
            if linear and not at_vertex(after):  # Its first point may be the middle of the jump.
                q = min(q + 1, after.stop - 1)
            if linear and not at_vertex(before):
                p = max(p - 1, before.first)
            # The points between p and q each lie some share of the way back from the new values to
            # the old. A switch after that share of their width keeps the area.
            step = values[:, p] - values[:, q]
            share = step @ (values[:, p + 1 : q] - values[:, [q]]) / (float(step @ step) or 1.0)
            fraction = edges[p + 1] + clip(share, 0, 1) @ np.diff(edges)[p + 1 : q]
            changes.append(Change(float(fraction), q, sides[:, q]))
    return Track(limits, changes, [])


def state_track(found: Limits, limit: int, error: float) -> Track:
    """For a state's bounds, or a path row that holds no control."""
    sides, edges, count = found.sides[limit].copy(), _edges(found), found.phase.mesh.size
    spread = np.ptp(found.values[limit]) / found.sizes[limit]
    sag = clip(SAGGING * error, 10 * ON_BOUND, 3e-3) * min(max(spread, 1e-2), 1.0)
    for p, q in pairwise(np.flatnonzero(sides).tolist()):
        if sides[p] == sides[q] and found.slack[int(sides[p] > 0), limit, p:q].max() < sag:
            sides[p:q] = sides[p]
    changes, touches = [Change(0.0, 0, np.zeros(1, np.intp))], []
    for first, stop in _stretches(sides[None].astype(float)):
        side, fractions = sides[first : first + 1], found.phase.mesh.point_fractions
        if not side[0]:
            continue
        if stop - first > 2 and edges[stop] - edges[first] > UNDECIDED_SHARE / 2:
            changes = changes * bool(first) + [Change(float(edges[first]), first, side)]
            changes += [Change(float(edges[stop]), stop, 0 * side)] * (stop < count)
        elif first > 0 and stop < count:
            touches.append(Change(float(fractions[first:stop].mean()), first, side))
    return Track(np.array([limit]), changes, touches)


def tracks(found: Limits, error: float) -> list[Track]:
    """Of each cluster of controls, and each inequality without a control that is ever active."""
    indirect = ~found.uses.any(axis=1) & (found.bounds[0] < found.bounds[1]).all(axis=1)
    indirect[found.kinds["switches"]] = False
    active = np.flatnonzero(indirect & found.sides.any(axis=1)).tolist()
    controls = [control_track(found, limits) for limits in found.clusters]
    return controls + [state_track(found, limit, error) for limit in active]
