"""The ways in which the NLP of one run departs from the problem as it was written."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..formulation.branching import Branching, Form
from ..formulation.phase import PhaseFunctions
from ..formulation.physical_limits import Limit
from .grid import OFF, Grid, narrowed
from .splines import ControlGrid

# A fence at a jump stands this far inside its cell, relative to the argument's size, so that the
# user's own function takes the same side.
SETBACK = 1e-9
RIPPLE = 3e-3


class Pins(NamedTuple):
    """Switches that are frozen point by point, each point fenced into its cell."""

    #: Shape (switches, points).
    anchors: Floats
    #: Whether each switch is known to make the model jump.
    jumping: Flags

    @property
    def pinned(self) -> Flags:
        return np.asarray(~np.isnan(self.anchors).all(axis=1))


@dataclass(frozen=True)
class Treatment:
    """With the defaults, nothing departs.

    Attributes
    ----------
    knots
        By phase, the controls that have a grid of their own.
    coarser
        For each earlier set of knots, the objective and the bound on what more could gain.
    smoothed
        By phase, the controls that bear a penalty on their ripple.
    ripple
        The cost of a ripple as large as the control, over the phase, relative to the objective.
    rounding, tip
        The width over which branches blend, and the radius of cones' tips, relative to sizes.
    pins
        By phase, and under ENDS for the objective and the events.
    fenced
        Whether the switches that are frozen by arc are also kept in their cells.
    leash
        How far a junction between held limits may move in this run, as a share of the phase.
    released
        The final values (by phase and state) and the events (by ENDS and row) that are not imposed,
        as they seem to follow from the other conditions.
    relaxed
        The state bounds and path rows that are not imposed, as they seem to hold by themselves.
    tried
        Marks that the strategy leaves, so as not to go round in circles.
    """

    knots: dict[str, ControlGrid] = field(default_factory=dict)
    coarser: tuple[tuple[float, float], ...] = ()
    smoothed: dict[str, list[int]] = field(default_factory=dict)
    ripple: float = RIPPLE
    rounding: float = 0.0
    tip: float = 0.0
    pins: dict[str, Pins] = field(default_factory=dict)
    fenced: bool = False
    leash: float = np.inf
    released: tuple[tuple[str, int], ...] = ()
    relaxed: frozenset[Limit] = frozenset()
    tried: tuple[Hashable, ...] = ()

    def relax(self, phase: str, kind: str, bounds: Floats) -> Floats:
        """Bounds (2, rows, ...) without those that are relaxed."""
        if not (rows := [own.row for own in self.relaxed if own[:2] == (phase, kind)]):
            return bounds
        bounds = bounds.copy()
        bounds[0, rows], bounds[1, rows] = -np.inf, np.inf
        return bounds


@dataclass(frozen=True)
class Branches:
    """What a run does with the branches of some functions, at each of their sites.

    A phase's sites are its N collocation points and then the open end of each arc.

    Attributes
    ----------
    settings
        Shape (switches + cones, sites): the further inputs of the stand-in of this `form`.
    fences
        Shape (2, switches, sites): bounds on the arguments.
    sizes
        Of the arguments and then the cones.
    """

    form: Form
    settings: Floats
    fences: Floats
    sizes: Floats

    @property
    def anchors(self) -> Floats:
        own = self.settings[: self.fences.shape[1]]
        return own if self.form == "frozen" else np.full(own.shape, np.nan)


def _branches(
    treatment: Treatment, anchors: Floats, fences: Floats, sizes: Floats, blended: Flags
) -> Branches:
    count, sites = anchors.shape
    tips = np.repeat(treatment.tip * sizes[count:, None], sites, axis=1)
    if not treatment.rounding:
        return Branches("frozen", np.vstack([anchors, tips]), fences, sizes)
    widths = np.repeat((treatment.rounding * sizes[:count] * blended)[:, None], sites, axis=1)
    return Branches("rounded", np.vstack([widths, tips]), fences, sizes)


def _set_back(fences: Floats, sizes: Floats, jumping: Flags) -> Floats:
    return fences + np.reshape([SETBACK, -SETBACK], (2, 1, 1)) * (sizes * jumping)[:, None]


def _untouched(branching: Branching, treatment: Treatment) -> bool:
    return not ((treatment.rounding and branching.count) or (treatment.tip and branching.cones))


def end_branches(
    branching: Branching, treatment: Treatment, pins: Pins | None, x: Floats, input_sizes: Floats
) -> Branches | None:
    """For the objective and the events near x, which have one site."""
    if pins is None and _untouched(branching, treatment):
        return None
    count, sizes = branching.count, branching.sizes(x, input_sizes)
    anchors, jumping = pins or (np.full((count, 1), np.nan), np.zeros(count, dtype=bool))
    fences = _set_back(branching.fences(anchors), sizes[:count], jumping)
    return _branches(treatment, anchors, fences, sizes, np.ones(count, dtype=bool))


def is_treated(phase: PhaseFunctions, grid: Grid, treatment: Treatment) -> bool:
    frozen = grid.freezes
    return frozen or phase.name in treatment.pins or not _untouched(phase.branching, treatment)


def phase_branches(
    phase: PhaseFunctions, grid: Grid, treatment: Treatment, sizes: Floats
) -> Branches:
    branching, count, points = phase.branching, phase.branching.count, grid.mesh.size
    beside = np.append(np.arange(points), grid.open_ends[1])  # The point at or next to each site.
    anchors, jumping = np.full((count, points), np.nan), np.zeros(count, dtype=bool)
    if phase.name in treatment.pins:
        anchors, jumping = (array.copy() for array in treatment.pins[phase.name])
    by_arc = grid.arcs.frozen if grid.arcs else np.zeros(count, dtype=bool)
    if grid.arcs:
        anchors[by_arc] = grid.arcs.anchors[by_arc][:, grid.arc_of_point]
        jumping[[junction.switch for junction in grid.junctions if junction.switch >= 0]] = True
        jumping |= by_arc & ~phase.controlled
    fences = _set_back(branching.fences(anchors), sizes[:count], jumping)
    fences = narrowed(fences, grid.sides("switches", count))[..., beside]
    wanted = np.zeros((count, len(beside)), dtype=bool)
    wanted[:, :points] = (~by_arc | phase.controlled | treatment.fenced)[:, None]
    wanted[phase.static, 1:points] = False
    last = points if grid.mesh.flipped else -1  # The phase's own open end.
    wanted[:, last] = by_arc & treatment.fenced & ~phase.controlled
    _add_thresholds(grid, fences, wanted)
    fences[0, ~wanted], fences[1, ~wanted] = -np.inf, np.inf
    branches = _branches(treatment, anchors[:, beside], fences, sizes, ~phase.timed | phase.moving)
    off = grid.sides("controls", phase.controls.count)[:, beside] == OFF
    for row, controls, _ in phase.thrusts:  # What is held on its tip needs no rounding.
        branches.settings[row, off[controls].all(axis=0)] = 0.0
    return branches


def _add_thresholds(grid: Grid, fences: Floats, wanted: Flags) -> None:
    """Give each crossing its equation, at the open end that lies on its junction."""
    mesh = grid.mesh
    nodes: Indices = mesh.starts[grid.corners[1:-1]]
    for i, junction in enumerate(grid.junctions):
        if junction.threshold is not None:
            site = mesh.size + i + mesh.flipped
            fences[:, junction.switch, site] = junction.threshold
            wanted[junction.switch, site] = True
            wanted[junction.switch, nodes[i] - mesh.flipped] = False  # It is the same node.
