"""Cutting a phase into arcs on which each limit is held or free.

After Agamawi, Hager and Rao (2019) for bang-bang controls, Pager and Rao (2022) for singular arcs
and Byczkowski and Rao (2023) for state constraints. Unlike theirs, a state constraint is held as it
is, and not through its derivatives.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...mesh import Mesh
from ...support.arrays import Flags, Floats, Indices, clip
from ...transcription.grid import IMPLIED, KINDS, NONE, OFF, Arcs, Grid, Junction, cut_at
from ..iterate import PhaseIterate
from .limits import NEAR, Limits, differ
from .stretches import Change, Track, tracks

# Junctions this close, as a share of the phase, are one; an arc this short has vanished.
COINCIDENT = 1e-7
# A control's switch this near to one of the model's junctions, as a share of the phase, is at it.
AT_JUNCTION = 1e-4
# A state that reaches its bound within so many points of a control's switch does so at the switch.
TOGETHER = 3
# A mesh of up to so many points is dropped for one that is made for the arcs.
UNREFINED, ARC_POINTS, ARC_INTERVALS = 60, 5, 5
# A finer one loses the breaks that refinement spent on a junction, within this share of the phase.
CLUTTER = 1e-2


class Cut(NamedTuple):
    """The start of an arc. A `Junction()` stands for the start of the phase."""

    fraction: float
    junction: Junction


def with_switches(found: Limits, track: Track, controls: list[Track]) -> Track:
    """A state constraint's track, with its changes at those of a linear control that acts on it."""
    acting = np.isfinite(found.orders[track.limits[0]]) & found.linear
    switches = [
        c for t in controls if acting[t.limits[t.limits < found.count]].any() for c in t.changes[1:]
    ]

    def moved(change: Change) -> Change:
        nearest = min(
            switches, key=lambda switch: abs(switch.fraction - change.fraction), default=None
        )
        near = nearest and (
            abs(nearest.point - change.point) <= TOGETHER
            or abs(nearest.fraction - change.fraction) < CLUTTER / 3
        )
        return change._replace(fraction=nearest.fraction) if nearest and near else change

    changes = [track.changes[0], *map(moved, track.changes[1:])]
    return track._replace(changes=changes)


def taken_controls(found: Limits, sides: Indices) -> tuple[Flags, list[int]]:
    """Each limit that is held takes up one of the controls that act on it soonest.

    Returns those controls, and the limits that find none left.
    """
    taken, left = np.zeros(found.count, dtype=bool), []
    soonest = found.orders.min(axis=1, initial=np.inf)
    for limit in sorted(np.flatnonzero(sides).tolist(), key=soonest.__getitem__):
        orders = np.where(taken, np.inf, found.orders[limit])
        if np.isfinite(soonest[limit]) and orders.min() == soonest[limit]:
            taken[orders.argmin()] = True
        else:
            left.append(limit)
    return taken, left


def singular_controls(found: Limits, held: Indices) -> Flags:
    """By control and arc: whether it is linear, and no limit that is held determines it."""
    singular = np.zeros((found.count, held.shape[1]), dtype=bool)
    for arc, sides in enumerate(held.T):
        taken, _ = taken_controls(found, sides)
        singular[:, arc] = found.linear & found.free & ~taken
    for limits in found.clusters:  # Controls that share a constraint are determined together.
        controls = limits[limits < found.count]
        singular[controls] = singular[controls].any(axis=0) & found.linear[controls, None]
    return singular


def _without_redundant_holds(found: Limits, held: Indices) -> Indices:
    """A state that rests on its bound because a control rests on its own is not held.

    The mass with the tank empty is one. If it rests there from a fixed start, or until the end,
    where the bound is imposed anyway, its bound goes too.
    """
    held, direct, functions = held.copy(), np.asarray(found.uses.any(axis=1)), found.phase.functions
    fixed = np.zeros((2, len(held)), dtype=bool)
    fixed[0, found.kinds["states"]] = np.equal(*functions.end_bounds[0])
    fixed[1, found.kinds["states"]] = True
    for i, arc in enumerate(held.T):
        for limit in taken_controls(found, arc)[1]:
            if not direct[limit]:
                anchored = fixed[:, limit] & [held[limit, : i + 1].all(), held[limit, i:].all()]
                arc[limit] *= IMPLIED if anchored.any() else 0
            elif found.equalities[limit]:  # Of shares of a whole, the odd one out follows.
                own = np.flatnonzero(found.uses[limit] & (np.abs(arc[: found.count]) == 1))
                if len(own := own[found.free[own]]):
                    arc[own[np.argmin(arc[own] * arc[own].sum())]] *= IMPLIED
    return held


def _continuous_control(found: Limits, before: Indices, after: Indices, fraction: float) -> int:
    """The control that bends most at a junction, if all that it concerns are smooth ones."""
    orders = found.orders[before != after]
    if not len(orders) or ((before == OFF) != (after == OFF)).any():
        return NONE
    concerned = ((orders == orders.min(axis=1, keepdims=True)) & np.isfinite(orders)).any(axis=0)
    concerned &= (before[: found.count] == 0) | (after[: found.count] == 0)
    if not concerned.any() or found.linear[concerned].any():
        return NONE
    near = clip(fraction + np.array([-2, 0, 2]) * CLUTTER, 0, 1)
    bends = np.abs(np.diff(found.phase.controls_at(near), 2)[:, 0]) / found.sizes[: found.count]
    return int(np.argmax(np.where(concerned, bends, -1)))


def _tangency(found: Limits, limit: int) -> tuple[str, int] | None:
    """A constraint of the first order may meet its bound at an angle, and the others may not."""
    if not 1 < found.orders[limit].min() < np.inf:
        return None
    kind = "path" if limit < found.kinds["path"].stop else "states"
    return kind, limit - int(found.kinds[kind].start)


def _open_tangency(found: Limits, before: Indices, after: Indices) -> tuple[str, int] | None:
    """A held constraint's slope is zero at its arc's points, but not yet at the open end."""
    own, other = (after, before) if found.phase.mesh.flipped else (before, after)
    ending = np.flatnonzero((np.abs(own) == 1) & (other == 0)).tolist()
    return next(filter(None, (_tangency(found, limit) for limit in ending)), None)


def _mesh_for(grid: Grid, starts: Floats, fresh: bool, singular: Flags) -> tuple[Mesh, Indices]:
    """A mesh with breaks at the arcs' starts, and the numbers of those after the first."""
    if fresh:  # Each arc has its share of the intervals.
        corners = np.append(starts, 1.0)
        factors = np.where(singular, 2, 1)  # Twice the points in half the intervals.
        counts = np.ceil(np.diff(corners) * ARC_INTERVALS / factors).astype(np.intp)
        points = np.where(np.diff(corners) * ARC_INTERVALS > 0.5, factors, 1) * ARC_POINTS
        parts = zip(corners[:-1], corners[1:], counts, strict=True)
        breaks = np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in parts), [1]])
        return grid.mesh.like(breaks, np.repeat(points, counts)), np.cumsum(counts)[:-1]
    mesh = grid.without_slivers()
    new = [start for start in starts[1:] if np.abs(grid.corner_fractions - start).min() > 0]
    kept = np.abs(mesh.breaks[:-1, None] - new).min(axis=1, initial=1.0) > CLUTTER
    kept[0] = True
    points = np.maximum.reduceat(mesh.points, np.flatnonzero(kept))
    return cut_at(mesh.like([*mesh.breaks[:-1][kept], 1.0], points), starts[1:])


def _arc_grid(
    found: Limits, cuts: list[Cut], held: Indices, anchors: Floats, ample: bool = True
) -> Grid:
    """The grid of some arcs, without those that have vanished or repeat the one before."""
    grid, marks = found.phase.grid, found.marks(held, anchors)
    starts = np.array([cut.fraction for cut in cuts])
    lengths = np.diff(starts, append=1.0)
    fixed = [True, *(cut.junction.of_model for cut in cuts[1:]), True]
    # Each arc that is kept: whose start it has, and whose limits. The start of one that has
    # vanished passes to the next if it is fixed.
    kept, opening = list[tuple[int, int]](), 0
    for arc in range(len(cuts)):
        if fixed[arc] or not fixed[opening] or (kept and kept[-1][0] == opening):
            opening = arc
        if lengths[arc] <= COINCIDENT and not (fixed[opening] and fixed[arc + 1]):
            continue
        if (
            fixed[opening]
            or cuts[opening].junction.tangent
            or differ(marks[:, [kept[-1][1], arc]]).any()
        ):
            kept.append((opening, arc))
    openings, arcs = np.array(kept).T
    junctions = []
    for (_, before), (opening, after) in pairwise(kept):
        fraction, junction = cuts[opening]
        if not junction.of_model and differ(marks[:, [before, after]]).any():
            pair = held[:, before], held[:, after]
            continuous = _continuous_control(found, *pair, fraction)
            junction = Junction(continuous=continuous, tangent=_open_tangency(found, *pair))
        elif not junction.of_model:
            junction = Junction(tangent=junction.tangent)
        junctions.append(junction)
    fresh = grid.mesh.size <= UNREFINED and not any(fixed[1:-1]) and not grid.mesh.flipped
    singular = np.asarray(singular_controls(found, held[:, arcs]).any(axis=0))
    mesh, joints = _mesh_for(
        grid, starts[openings], fresh and (ample or bool(singular.any())), singular
    )
    sides = {kind: held[rows][:, arcs] for kind, rows in found.kinds.items()}
    own = Arcs(joints, tuple(junctions), sides, anchors[:, arcs])
    return Grid(mesh, replace(own, window=grid.arcs.window) if grid.arcs else own)


def _touches(found: Limits, track: Track) -> list[Cut]:
    limit = int(track.limits[0])
    touch = Junction(tangent=_tangency(found, limit))
    return [Cut(change.fraction, touch) for change in track.touches if touch.tangent]


def find_arcs(phase: PhaseIterate, error: float, ample: bool) -> Grid | None:
    """A grid that holds the phase's limits arc by arc, if any is taken up or let go.

    An `ample` mesh has points to spare, apart from those at the junctions.
    """
    functions = phase.functions
    if (functions.held | functions.algebraic).all() or functions.fits or phase.tf == phase.t0:
        return None
    found, grid = Limits.of(phase), phase.grid
    # Where a soft constraint starts to be broken, neither a jump nor a condition fixes the time.
    soft = functions.depends[functions.c, functions.u] @ functions.slack
    if not found.any_near or (found.slack[:, found.kinds["path"]][:, soft] < NEAR).any():
        return None
    every = tracks(found, error)
    controls = [track for track in every if found.uses[track.limits[0]].any()]
    states = [with_switches(found, track, controls) for track in every[len(controls) :]]
    touches = [cut for track in states for cut in _touches(found, track)]
    fractions = {change.fraction for track in controls + states for change in track.changes[1:]}
    if not fractions and not touches:
        return None
    cuts = [
        Cut(f, j)
        for f, j in zip(grid.corner_fractions[1:-1], grid.junctions, strict=True)
        if j.of_model
    ]
    model = np.array([cut.fraction for cut in cuts])
    new = [*touches, *(Cut(fraction, Junction()) for fraction in fractions)]
    cuts += [cut for cut in new if np.abs(model - cut.fraction).min(initial=1.0) > AT_JUNCTION]
    cuts = [Cut(0.0, Junction()), *sorted(cuts, key=lambda cut: cut.fraction)]
    starts = np.array([cut.fraction for cut in cuts])
    middles = (starts + np.append(starts[1:], 1.0)) / 2
    held, anchors = (
        np.zeros((len(found.sizes), len(cuts)), np.intp),
        np.full((len(found.anchors), len(cuts)), np.nan),
    )
    if grid.arcs:
        anchors = grid.arcs.anchors[:, grid.arc_at(middles)]
    first_switch = found.kinds["switches"].start
    for limits, changes, _ in controls + states:
        changes = sorted(changes, key=lambda change: change.fraction)
        current = [
            changes[i - 1] for i in np.searchsorted([c.fraction for c in changes], middles, "right")
        ]
        held[limits] = np.transpose([change.sides for change in current])
        switches = limits[limits >= first_switch] - first_switch
        anchors[switches] = found.anchors[np.ix_(switches, [change.point for change in current])]
    proposed = _arc_grid(found, cuts, _without_redundant_holds(found, held), anchors, ample)
    return proposed if proposed.junctions else None


def without_vanished_arcs(phase: PhaseIterate) -> Grid | None:
    """A grid without the held arcs that have shrunk to nothing, if there are any."""
    arcs, corners = phase.grid.arcs, phase.grid.corner_fractions
    if arcs is None or not arcs.held or (np.diff(corners) > COINCIDENT).all():
        return None
    cuts = list(map(Cut, corners[:-1], [Junction(), *arcs.junctions]))
    grid = _arc_grid(
        Limits.of(phase), cuts, np.vstack([arcs.held[kind] for kind in KINDS]), arcs.anchors
    )
    return grid if len(grid.junctions) < len(arcs.junctions) else None


def unheld_linear_controls(phase: PhaseIterate, grid: Grid) -> list[int]:
    """Those that on some arc are singular, or follow from a state constraint."""
    found = Limits.of(phase)
    if not grid.arcs or not grid.arcs.held:
        return []
    held, unheld = np.vstack([grid.arcs.held[kind] for kind in KINDS]), []
    for limits in found.clusters:
        controls = limits[limits < found.count]
        if (np.count_nonzero(held[limits], axis=0) < len(controls)).any():
            unheld += controls[found.linear[controls]].tolist()
    return unheld
