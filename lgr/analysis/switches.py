"""Bang-bang controls: finding their arcs, and checking a solution that is held to them.

After Agamawi, Hager and Rao (2019). Where the Hamiltonian is linear in some controls, they
sit at a vertex of their limits, which are their bounds and the path constraints on them.
Each run of points at one vertex becomes an arc, and the times between arcs become variables.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..formulation.outputs import nudged
from ..transcription.grid import NONE, Arcs, Grid, Junction, cut_at
from .fences import Contacts, gradient
from .iterate import PhaseIterate

# A curvature this far below the slope is rounding, or the noise of finite differences.
LINEAR = 1e-6
# A limit is active if its relative multiplier exceeds its relative slack and this noise level.
DECISIVE = 1e-5
# A switch leaves at most this many points, or this share of the phase, undecided. More than
# both make a singular arc or a boundary arc.
UNDECIDED_POINTS, UNDECIDED_SHARE = 3, 0.02
# Switches this close, as a share of the phase, are one; an arc this short has vanished.
COINCIDENT = 1e-7
# A control's switch this near to one of the model's junctions, as a share of the phase, is at it.
AT_JUNCTION = 1e-4
ARC_POINTS = 5
KINDS = ("controls", "path", "switches")
# A control chatters if it turns back this often, each time within about an interval and by
# this share of its range.
TURNS, SWING = 8, 0.2


class Change(NamedTuple):
    """From this fraction of the phase on, some limits are as they are at a point."""

    fraction: float
    point: int
    sides: Indices


def differ(marks: Floats) -> Flags:
    """Between neighbouring columns, where NaN is equal to itself."""
    before, after = marks[..., :-1], marks[..., 1:]
    return np.asarray((before != after) & ~(np.isnan(before) & np.isnan(after)))


class Limits:
    """The controls, the path rows and the fences together, at the collocation points.

    `multipliers` has each one's, positive against its upper bound, relative to the
    largest term of dH/du. For a control it is minus the switching function.
    """

    def __init__(self, phase: PhaseIterate) -> None:
        self.phase, functions = phase, phase.functions
        branching, points, branches = functions.branching, phase.mesh.size, phase.branches
        self.evaluator, self.x = phase.stand_in(phase.points, np.arange(points))
        self.count, switches = functions.controls.count, branching.count
        ends = np.cumsum([0, self.count, functions.path.count, switches])
        #: Where each kind lies among the limits.
        self.kinds = dict(zip(KINDS, map(slice, ends[:-1], ends[1:]), strict=True))
        self.anchors = (
            branches.anchors[:, :points] if branches else np.full((switches, points), np.nan)
        )
        steady = np.hstack([functions.control_bounds, functions.path.bounds])[..., None]
        #: Shape (2, limits, N).
        self.bounds = np.hstack([np.repeat(steady, points, axis=2), branching.fences(self.anchors)])
        arguments = branches.sizes[:switches] if branches else np.ones(switches)
        self.sizes = np.hstack([phase.sizes[functions.u], phase.row_sizes[functions.c], arguments])
        fenced = ~np.isnan(self.anchors).all(axis=1, keepdims=True)
        inputs = [branching.using([functions.u.start + i]) for i in range(self.count)]
        #: Which controls each limit depends on.
        self.uses = np.vstack(
            [
                np.eye(self.count, dtype=bool),
                functions.depends[functions.c, functions.u],
                fenced & np.array(inputs, dtype=bool).reshape(self.count, switches).T,
            ]
        )

    def marks(self, sides: Indices, anchors: Floats) -> Floats:
        """Numbers (limits, P) that are equal where a limit is in the same state.

        A switch that is held has its threshold, from whichever side, and a free one its anchor.
        """
        marks, own = sides.astype(float), self.kinds["switches"]
        below, above = self.phase.functions.branching.cells(anchors)
        marks[own] = np.select([sides[own] < 0, sides[own] > 0], [below, above], anchors)
        return marks

    def by_arc(self, arcs: Arcs) -> Floats:
        return self.marks(np.vstack([arcs.held[kind] for kind in KINDS]), arcs.anchors)

    @cached_property
    def slopes(self) -> Floats:
        """The derivatives of [a, c, g] by the scaled controls, (m, nu, N)."""
        functions, (outputs, inputs) = self.phase.functions, self.evaluator.sparsity.first
        own = (inputs >= functions.u.start) & (inputs < functions.u.stop)
        slopes = np.zeros((len(functions.depends), self.count, self.x.shape[1]))
        slopes[outputs[own], inputs[own] - functions.u.start] = self.evaluator.first(self.x)[own]
        return np.nan_to_num(slopes * self.sizes[: self.count, None], posinf=0, neginf=0)

    @cached_property
    def multipliers(self) -> Floats:
        phase, iterate, points = self.phase, self.phase.iterate, self.x.shape[1]
        sign = np.sign(iterate.nlp.objective_scale)
        running = np.repeat(phase.integrand_weights[:, None], points, axis=1)
        costates = phase.costates[:, phase.mesh.collocated]
        terms = sign * np.vstack([costates, phase.path_multipliers, running])[:, None] * self.slopes
        largest = np.abs(terms).max(axis=(0, 2))
        controls, fences = -terms.sum(axis=0), np.zeros(self.anchors.shape)
        if phase.frozen:
            branching, rows = phase.functions.branching, phase.layout.fences[:, :points]
            fences = (
                np.where(rows == NONE, 0.0, sign * iterate.multipliers[rows]) / phase.quadrature
            )
            arguments = branching.evaluator(branching.stand_in("arguments"))
            controls -= (
                gradient(arguments, self.x, fences)[phase.functions.u]
                * self.sizes[: self.count, None]
            )
        others = np.vstack([sign * phase.path_multipliers, fences]) * self.sizes[self.count :, None]
        reference = (self.uses * largest).max(axis=1, keepdims=True)
        return np.vstack([controls, others]) / np.where(reference > 0, reference, np.inf)

    @cached_property
    def values(self) -> Floats:
        phase, branching = self.phase, self.phase.functions.branching
        arguments = branching.arguments(phase.points) if phase.frozen else 0 * self.anchors
        return np.vstack(
            [phase.controls, phase.point_values[phase.functions.c], np.nan_to_num(arguments)]
        )

    def linear(self) -> Flags:
        """The controls in which nothing is curved, here or elsewhere within their bounds."""
        functions = self.phase.functions
        linear, evaluator = np.ones(self.count, dtype=bool), self.evaluator
        exact = set(evaluator.methods.values()) == {"fused"}
        *outputs, later, earlier = evaluator.sparsity.pairs if exact else evaluator.sparsity.second
        control = later - functions.u.start
        own = (later == earlier) & (control >= 0) & (control < self.count)
        if exact:
            linear[control[own]] = False
        elif own.any():
            x = self.x.copy()  # u**3 looks linear at zero.
            x[functions.u] = nudged(
                x[functions.u], self.sizes[: self.count], functions.control_bounds
            )
            curvature = np.abs(evaluator.second(x)[own]).max(axis=1)
            slope = np.abs(self.slopes[outputs[0][own], control[own]]).max(axis=1)
            flat = curvature * self.sizes[control[own]] ** 2 <= LINEAR * slope
            linear[control[own][~flat]] = False
        return linear

    def clusters(self) -> list[Indices]:
        """The sets of limits that share linear controls, and hold no other control."""
        free = np.less(*self.phase.functions.control_bounds)
        uses, usable = self.uses & free, self.linear() & free
        # Controls that share a limit are neighbours, and squaring finds all that are connected.
        reach = uses.T @ uses
        for _ in range(self.count.bit_length()):
            reach = reach @ reach
        groups = sorted({tuple(np.flatnonzero(row).tolist()) for row in reach[usable]})
        return [np.flatnonzero(uses[:, g].any(axis=1)) for g in groups if usable[list(g)].all()]

    def sides(self, limits: Indices) -> Indices:
        """At each point, -1 or 1 where a limit is decidedly active, and else 0."""
        values, multipliers = self.values[limits], self.multipliers[limits]
        slack = np.abs(values - self.bounds[:, limits]) / self.sizes[limits, None]
        lower, upper = np.clip(slack, DECISIVE, None)
        near = slack < 0.01
        sides = (near[1] & (multipliers > upper)) * 1 - (near[0] & (-multipliers > lower))
        sides[self.bounds[0, limits] == self.bounds[1, limits]] = 1
        return np.asarray(sides)


def _switches(found: Limits, limits: Indices) -> list[Change]:
    """One cluster's arcs, or none if it is not bang-bang throughout."""
    sides, mesh = found.sides(limits), found.phase.mesh
    # A vertex has as many active limits as the cluster has controls.
    at_vertex = np.count_nonzero(sides, axis=0) >= np.count_nonzero(limits < found.count)
    # Point p stands for the fractions from edges[p] to edges[p + 1], by its quadrature weight.
    edges = np.append(0.0, np.cumsum(mesh.shares))
    # Each run of undecided points is starts[i] : stops[i].
    starts, stops = np.flatnonzero(np.diff(np.r_[True, at_vertex, True])).reshape(-1, 2).T
    long = (stops - starts > UNDECIDED_POINTS) & (edges[stops] - edges[starts] > UNDECIDED_SHARE)
    if long.any() or not at_vertex.any():
        return []
    values, points = found.values[limits] / found.sizes[limits, None], np.flatnonzero(at_vertex)
    everywhere = np.zeros(found.bounds.shape[1:], dtype=np.intp)
    everywhere[limits] = sides
    marks = found.marks(everywhere, found.anchors)[limits]
    switches = [Change(0.0, points[0], sides[:, points[0]])]
    for p, q in pairwise(points.tolist()):
        if differ(marks[:, [p, q]]).any():
            # The undecided points between p and q each lie some share of the way back from the
            # new vertex to the old. A switch after that share of their width keeps the area.
            step = values[:, p] - values[:, q]
            share = step @ (values[:, p + 1 : q] - values[:, [q]]) / (float(step @ step) or 1.0)
            fraction = edges[p + 1] + np.clip(share, 0, 1) @ np.diff(edges)[p + 1 : q]
            switches.append(Change(float(fraction), q, sides[:, q]))
    return switches


def _arc_grid(
    found: Limits,
    starts: Floats,
    junctions: list[Junction],
    held: Indices,
    anchors: Floats,
    intervals: int,
) -> Grid:
    """Arcs from their `starts`, without those that have vanished or repeat the one before.

    The first junction stands for the start of the phase.
    """
    grid, marks, ends = found.phase.grid, found.marks(held, anchors), np.append(starts[1:], 1.0)
    fixed = [True, *(junction.of_model for junction in junctions[1:]), True]
    # Each arc that is kept: whose start it has, and whose limits.
    kept, opening = list[tuple[int, int]](), 0
    for arc in range(len(starts)):
        if fixed[arc] or not fixed[opening] or (kept and kept[-1][0] == opening):
            opening = arc
        if ends[arc] - starts[arc] <= COINCIDENT and not (fixed[opening] and fixed[arc + 1]):
            continue
        if fixed[opening] or differ(marks[:, [kept[-1][1], arc]]).any():
            kept.append((opening, arc))
    openings, arcs = np.array(kept).T
    if any(fixed[1:-1]):
        mesh, joints = cut_at(grid.without_slivers(), starts[openings[1:]])
    else:  # Each arc has its share of the intervals.
        corners = np.append(starts[openings], 1.0)
        counts = [math.ceil(span * intervals) for span in np.diff(corners)]
        parts = zip(corners[:-1], corners[1:], counts, strict=True)
        breaks = np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in parts), [1]])
        mesh, joints = grid.mesh.like(breaks, ARC_POINTS), np.cumsum(counts)[:-1]
    sides = {kind: held[rows][:, arcs] for kind, rows in found.kinds.items()}
    own = Arcs(joints, tuple(junctions[i] for i in openings[1:]), sides, anchors[:, arcs])
    return Grid(mesh, replace(own, window=grid.arcs.window) if grid.arcs else own)


def find_arcs(phase: PhaseIterate) -> Grid | None:
    """A grid that holds the phase's bang-bang controls arc by arc, if any of them switches."""
    if not phase.functions.controls.count or phase.tf == phase.t0:
        return None
    found, grid = Limits(phase), phase.grid
    sequences = [(limits, _switches(found, limits)) for limits in found.clusters()]
    sequences = [(limits, changes) for limits, changes in sequences if len(changes) > 1]
    if not sequences:
        return None
    existing = grid.corner_fractions[:-1]
    new = {change.fraction for _, changes in sequences for change in changes[1:]}
    new = {f for f in new if np.abs(existing[1:] - f).min(initial=1.0) > AT_JUNCTION}
    entries = [
        *zip(existing, (Junction(), *grid.junctions), strict=True),
        *((f, Junction()) for f in new),
    ]
    fractions, junctions = zip(*sorted(entries, key=lambda entry: entry[0]), strict=True)
    starts = np.array(fractions)
    middles = (starts + np.append(starts[1:], 1.0)) / 2
    held = np.zeros((len(found.sizes), len(starts)), dtype=np.intp)
    anchors = (
        grid.arcs.anchors[:, grid.arc_at(middles)]
        if grid.arcs
        else np.full((len(found.anchors), len(starts)), np.nan)
    )
    for limits, changes in sequences:
        current = [
            changes[i] for i in np.searchsorted([c.fraction for c in changes], middles, "right") - 1
        ]
        held[limits] = np.transpose([change.sides for change in current])
        switches = limits[limits >= found.kinds["switches"].start] - found.kinds["switches"].start
        anchors[switches] = found.anchors[np.ix_(switches, [change.point for change in current])]
    intervals = min(phase.mesh.size // 10 + 1, 5)
    return _arc_grid(found, starts, list(junctions), held, anchors, intervals)


def without_vanished_arcs(phase: PhaseIterate) -> Grid | None:
    """A grid without the held arcs that have shrunk to nothing, if there are any."""
    arcs, corners = phase.grid.arcs, phase.grid.corner_fractions
    if arcs is None or not arcs.held or (np.diff(corners) > COINCIDENT).all():
        return None
    held, junctions = np.vstack([arcs.held[kind] for kind in KINDS]), [Junction(), *arcs.junctions]
    grid = _arc_grid(Limits(phase), corners[:-1], junctions, held, arcs.anchors, 5)
    return grid if len(grid.junctions) < len(arcs.junctions) else None


def obeys_minimum_principle(
    phase: PhaseIterate, contacts: Contacts | None, allowance: float, every_arc: bool
) -> bool:
    """Whether the Hamiltonian presses each held limit against its bound, within an allowance.

    Chattering that imitates a singular arc has almost no multiplier at all, but what there is
    has the wrong sign. `every_arc` asks for the right sign on average over each arc.
    """
    grid = phase.grid
    if grid.arcs is None or not grid.arcs.held:
        return True
    found = Limits(phase)
    held = np.vstack([grid.arcs.held[kind] for kind in KINDS])[:, grid.arc_of_point]
    held[found.bounds[0] == found.bounds[1]] = 0
    signed = held * found.multipliers
    if contacts is not None:  # A switch that is held at a corner must not want the other side.
        own = found.kinds["switches"]
        signed[own] = np.where(held[own] != 0, np.minimum(signed[own], -contacts.urge), 0.0)
    by_arc = np.add.reduceat(
        signed * phase.quadrature, phase.mesh.starts[grid.corners[:-1]], axis=1
    )
    return bool((signed >= -allowance).all() and not (every_arc and (by_arc < 0).any()))


def chattering(phase: PhaseIterate) -> list[int]:
    """The linear controls that zigzag at the pace of the mesh."""
    suspects, pace = [], phase.mesh.points.max()
    for i, control in enumerate(phase.controls):
        steps = np.diff(control)
        (swings,) = np.nonzero(
            np.abs(steps) > SWING * max(np.ptp(control), 0.01 * phase.sizes[phase.functions.u][i])
        )
        # A turn is a large step whose direction is not that of the large step before it.
        turns = swings[1:][np.diff(np.sign(steps[swings])) != 0]
        if len(turns) > TURNS and (turns[TURNS:] - turns[:-TURNS] <= TURNS * pace).any():
            suspects.append(i)
    return [i for i in suspects if Limits(phase).linear()[i]]
