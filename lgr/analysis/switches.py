"""Bang-bang controls: finding their arcs, and checking a solution that is held to them.

After Agamawi, Hager and Rao (2019). Where the Hamiltonian is linear in some controls, they
sit at a vertex of their limits, which are their bounds and the path constraints on them.
Each run of points at one vertex becomes an arc, and the times between arcs become variables.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..formulation.outputs import nudged
from ..mesh import Mesh
from ..transcription.grid import Arcs, Grid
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
ARC_POINTS = 5
# A control chatters if it turns back this often, each time within about an interval and by
# this share of its range.
TURNS, SWING = 8, 0.2


class Switch(NamedTuple):
    """From this fraction of the phase on, these limits are held at these sides."""

    fraction: float
    limits: Indices
    sides: Indices


class Limits:
    """The controls and the path rows together, at the collocation points.

    `multipliers` has each one's, positive against its upper bound, relative to the
    largest term of dH/du. For a control it is minus the switching function.
    """

    def __init__(self, phase: PhaseIterate) -> None:
        self.phase, functions = phase, phase.functions
        self.x = phase.inputs(phase.mesh.fractions[:-1], phase.states[:, :-1], phase.controls)
        self.bounds = np.hstack([functions.controls.bounds, functions.path.bounds])
        self.sizes = np.append(phase.sizes[functions.u], phase.row_sizes[functions.c])
        self.count = functions.controls.count
        #: Which controls each limit depends on.
        self.uses = np.vstack(
            [np.eye(self.count, dtype=bool), functions.depends[functions.c, functions.u]]
        )

    @cached_property
    def slopes(self) -> Floats:
        """The derivatives of [a, c, g] by the scaled controls, (m, nu, N)."""
        functions = self.phase.functions
        outputs, inputs = functions.evaluator.sparsity.first
        own = (inputs >= functions.u.start) & (inputs < functions.u.stop)
        slopes = np.zeros((len(functions.depends), self.count, self.x.shape[1]))
        slopes[outputs[own], inputs[own] - functions.u.start] = functions.evaluator.first(self.x)[
            own
        ]
        return np.nan_to_num(slopes * self.sizes[: self.count, None], posinf=0, neginf=0)

    @cached_property
    def multipliers(self) -> Floats:
        phase = self.phase
        running = np.repeat(phase.integrand_weights[:, None], self.x.shape[1], axis=1)
        weights = np.vstack([phase.costates[:, :-1], phase.path_multipliers, running])
        weights *= np.sign(phase.iterate.nlp.objective_scale)
        terms = weights[:, None] * self.slopes
        largest = np.abs(terms).max(axis=(0, 2))
        rows = weights[phase.functions.c] * self.sizes[self.count :, None]
        reference = (self.uses * largest).max(axis=1, keepdims=True)
        return np.vstack([-terms.sum(axis=0), rows]) / np.where(reference > 0, reference, np.inf)

    @cached_property
    def values(self) -> Floats:
        functions = self.phase.functions
        return np.vstack([self.phase.controls, functions.evaluator.values(self.x)[functions.c]])

    def linear(self) -> Flags:
        """The controls in which nothing is curved, here or elsewhere within their bounds."""
        functions = self.phase.functions
        linear, evaluator = np.ones(self.count, dtype=bool), functions.evaluator
        exact = set(evaluator.methods.values()) == {"fused"}
        *outputs, later, earlier = evaluator.sparsity.pairs if exact else evaluator.sparsity.second
        control = later - functions.u.start
        own = (later == earlier) & (control >= 0) & (control < self.count)
        if exact:
            linear[control[own]] = False
        elif own.any():
            x = self.x.copy()  # u**3 looks linear at zero.
            x[functions.u] = nudged(
                x[functions.u], self.sizes[: self.count], functions.controls.bounds
            )
            curvature = np.abs(functions.evaluator.second(x)[own]).max(axis=1)
            slope = np.abs(self.slopes[outputs[0][own], control[own]]).max(axis=1)
            flat = curvature * self.sizes[control[own]] ** 2 <= LINEAR * slope
            linear[control[own][~flat]] = False
        return linear

    def clusters(self) -> list[Indices]:
        """The sets of limits that share linear controls, and hold no other control."""
        free = self.bounds[0, : self.count] < self.bounds[1, : self.count]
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
        slack = np.abs(values - self.bounds[:, limits, None]) / self.sizes[limits, None]
        lower, upper = np.clip(slack, DECISIVE, None)
        near = slack < 0.01
        sides = (near[1] & (multipliers > upper)) * 1 - (near[0] & (-multipliers > lower))
        sides[self.bounds[0, limits] == self.bounds[1, limits]] = 1
        return np.asarray(sides)


def _switches(found: Limits, limits: Indices) -> list[Switch]:
    """One cluster's arcs, or none if it is not bang-bang throughout."""
    sides, mesh = found.sides(limits), found.phase.mesh
    # A vertex has as many active limits as the cluster has controls.
    at_vertex = np.count_nonzero(sides, axis=0) >= np.count_nonzero(limits < found.count)
    # Point p stands for the fractions from edges[p] to edges[p + 1], by its quadrature weight.
    edges = np.append(0.0, np.cumsum(mesh.half_widths * mesh.weights))
    # Each run of undecided points is starts[i] : stops[i].
    starts, stops = np.flatnonzero(np.diff(np.r_[True, at_vertex, True])).reshape(-1, 2).T
    long = (stops - starts > UNDECIDED_POINTS) & (edges[stops] - edges[starts] > UNDECIDED_SHARE)
    if long.any() or not at_vertex.any():
        return []
    values, points = found.values[limits] / found.sizes[limits, None], np.flatnonzero(at_vertex)
    switches = [Switch(0.0, limits, sides[:, points[0]])]
    for p, q in pairwise(points.tolist()):
        if (sides[:, p] != sides[:, q]).any():
            # The undecided points between p and q each lie some share of the way back from the
            # new vertex to the old. A switch after that share of their width keeps the area.
            step = values[:, p] - values[:, q]
            share = step @ (values[:, p + 1 : q] - values[:, [q]]) / (float(step @ step) or 1.0)
            fraction = edges[p + 1] + np.clip(share, 0, 1) @ np.diff(edges)[p + 1 : q]
            switches.append(Switch(float(fraction), limits, sides[:, q]))
    return switches


def _arc_grid(corners: Floats, held: Indices, controls: int, intervals: int) -> Grid:
    """Arcs between corners, without the vanished ones, each with its share of the intervals."""
    (kept,) = np.nonzero(np.diff(corners) > COINCIDENT)
    # Neighbours that now hold the same limits become one arc.
    kept = kept[np.append(True, np.diff(held[:, kept]).any(axis=0))]
    corners = np.r_[0.0, corners[kept[1:]], 1.0]
    counts = [math.ceil(span * intervals) for span in np.diff(corners)]
    parts = zip(corners[:-1], corners[1:], counts, strict=True)
    breaks = np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in parts), [1.0]])
    arcs = Arcs(np.cumsum(counts)[:-1], held[:controls, kept], held[controls:, kept])
    return Grid(Mesh(breaks, ARC_POINTS), arcs)


def find_arcs(phase: PhaseIterate) -> Grid | None:
    """A grid that holds the phase's bang-bang controls arc by arc, if any of them switches."""
    if not phase.functions.controls.count or phase.tf == phase.t0:
        return None
    found = Limits(phase)
    sequences = [_switches(found, limits) for limits in found.clusters()]
    switches = sorted(
        (s for own in sequences if len(own) > 1 for s in own), key=lambda s: s.fraction
    )
    if not switches:
        return None
    held = np.zeros((len(found.sizes), len(switches)), dtype=np.intp)
    for i, switch in enumerate(switches):
        held[switch.limits, i:] = switch.sides[:, None]
    corners = np.array([*(s.fraction for s in switches), 1.0])
    return _arc_grid(corners, held, found.count, min(phase.mesh.size // 10 + 1, 5))


def without_vanished_arcs(phase: PhaseIterate) -> Grid | None:
    """A grid without the arcs that have shrunk to nothing, if there are any."""
    arcs, corners = phase.grid.arcs, phase.mesh.breaks[phase.grid.corners]
    if arcs is None or (np.diff(corners) > COINCIDENT).all():
        return None
    return _arc_grid(corners, np.vstack([arcs.controls, arcs.path]), len(arcs.controls), 5)


def obeys_minimum_principle(phase: PhaseIterate, allowance: float, every_arc: bool) -> bool:
    """Whether the Hamiltonian presses each held limit against its bound, within an allowance.

    Chattering that imitates a singular arc has almost no multiplier at all, but what there is
    has the wrong sign. `every_arc` asks for the right sign on average over each arc.
    """
    arcs = phase.grid.arcs
    if arcs is None:
        return True
    found = Limits(phase)
    held = np.vstack([arcs.controls, arcs.path])[:, phase.grid.arc_of_point]
    held[found.bounds[0] == found.bounds[1]] = 0
    signed = held * found.multipliers
    by_arc = np.add.reduceat(
        signed * phase.quadrature, phase.mesh.starts[phase.grid.corners[:-1]], axis=1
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
