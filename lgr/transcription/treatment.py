"""The ways in which the NLP of one run departs from the problem as it was written."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..formulation.fits.physical_limits import Limit
from ..formulation.jumps.branching import Branching, Form
from ..formulation.phase import PhaseFunctions
from ..support.arrays import Flags, Floats, Indices
from .control_grid import ControlGrid
from .grid import OFF, Grid, narrowed

# A cell's bound at a jump stands this far inside its cell, relative to the argument's size, so
# that the user's own function takes the same side.
SETBACK = 1e-9
# The usual weight of the regularisation: enough to settle a control that nothing else does.
REGULARISATION = 3e-3


class ActiveSet(NamedTuple):
    """Switches that are frozen point by point, each point bounded to its cell."""

    #: Shape (switches, points).
    anchors: Floats
    #: Whether each switch is known to make the model jump.
    jumping: Flags

    @property
    def switches(self) -> Flags:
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
    regularised
        By phase, the controls that pay a penalty for oscillating.
    regularisation
        The cost of an oscillation as large as the control, relative to the objective.
    smoothing, norm_smoothing
        The width over which branches blend, and the ε in sqrt(|v|² + ε²), relative to sizes.
    active_set
        By phase, and under ENDS for the objective and the events.
    one_sided
        Whether the switches that are frozen by arc are also kept in their cells.
    trust_radius
        How far a switching time may move in this run, as a share of the phase.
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
    regularised: dict[str, list[int]] = field(default_factory=dict)
    regularisation: float = REGULARISATION
    smoothing: float = 0.0
    norm_smoothing: float = 0.0
    active_set: dict[str, ActiveSet] = field(default_factory=dict)
    one_sided: bool = False
    trust_radius: float = np.inf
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
    cell_bounds
        Shape (2, switches, sites): bounds on the arguments.
    sizes
        Of the arguments and then the cones.
    """

    form: Form
    settings: Floats
    cell_bounds: Floats
    sizes: Floats

    @property
    def anchors(self) -> Floats:
        own = self.settings[: self.cell_bounds.shape[1]]
        return own if self.form == "frozen" else np.full(own.shape, np.nan)


def _branches(
    treatment: Treatment, anchors: Floats, cell_bounds: Floats, sizes: Floats, blended: Flags
) -> Branches:
    count, sites = anchors.shape
    norms = np.repeat(treatment.norm_smoothing * sizes[count:, None], sites, axis=1)
    if not treatment.smoothing:
        return Branches("frozen", np.vstack([anchors, norms]), cell_bounds, sizes)
    widths = np.repeat((treatment.smoothing * sizes[:count] * blended)[:, None], sites, axis=1)
    return Branches("rounded", np.vstack([widths, norms]), cell_bounds, sizes)


def _set_back(cell_bounds: Floats, sizes: Floats, jumping: Flags) -> Floats:
    return cell_bounds + np.reshape([SETBACK, -SETBACK], (2, 1, 1)) * (sizes * jumping)[:, None]


def _untouched(branching: Branching, treatment: Treatment) -> bool:
    return not (
        (treatment.smoothing and branching.count) or (treatment.norm_smoothing and branching.cones)
    )


def end_branches(
    branching: Branching,
    treatment: Treatment,
    active_set: ActiveSet | None,
    x: Floats,
    input_sizes: Floats,
) -> Branches | None:
    """For the objective and the events near x, which have one site."""
    if active_set is None and _untouched(branching, treatment):
        return None
    count, sizes = branching.count, branching.sizes(x, input_sizes)
    anchors, jumping = active_set or (np.full((count, 1), np.nan), np.zeros(count, dtype=bool))
    cell_bounds = _set_back(branching.cell_bounds(anchors), sizes[:count], jumping)
    return _branches(treatment, anchors, cell_bounds, sizes, np.ones(count, dtype=bool))


def is_treated(phase: PhaseFunctions, grid: Grid, treatment: Treatment) -> bool:
    frozen = grid.freezes
    return (
        frozen or phase.name in treatment.active_set or not _untouched(phase.branching, treatment)
    )


def phase_branches(
    phase: PhaseFunctions, grid: Grid, treatment: Treatment, sizes: Floats
) -> Branches:
    branching, count, points = phase.branching, phase.branching.count, grid.mesh.size
    beside = np.append(np.arange(points), grid.open_ends[1])  # The point at or next to each site.
    anchors, jumping = np.full((count, points), np.nan), np.zeros(count, dtype=bool)
    if phase.name in treatment.active_set:
        anchors, jumping = (array.copy() for array in treatment.active_set[phase.name])
    by_arc = grid.arcs.frozen if grid.arcs else np.zeros(count, dtype=bool)
    if grid.arcs:
        anchors[by_arc] = grid.arcs.anchors[by_arc][:, grid.arc_of_point]
        jumping[[junction.switch for junction in grid.junctions if junction.switch >= 0]] = True
        jumping |= by_arc & ~phase.controlled
    cell_bounds = _set_back(branching.cell_bounds(anchors), sizes[:count], jumping)
    cell_bounds = narrowed(cell_bounds, grid.sides("switches", count))[..., beside]
    wanted = np.zeros((count, len(beside)), dtype=bool)
    wanted[:, :points] = (~by_arc | phase.controlled | treatment.one_sided)[:, None]
    wanted[phase.static, 1:points] = False
    last = points if grid.mesh.flipped else -1  # The phase's own open end.
    wanted[:, last] = by_arc & treatment.one_sided & ~phase.controlled
    _add_thresholds(grid, cell_bounds, wanted)
    cell_bounds[0, ~wanted], cell_bounds[1, ~wanted] = -np.inf, np.inf
    branches = _branches(
        treatment, anchors[:, beside], cell_bounds, sizes, ~phase.timed | phase.moving
    )
    off = grid.sides("controls", phase.controls.count)[:, beside] == OFF
    for row, controls, _ in phase.thrusts:  # What is held at zero needs no smoothing.
        branches.settings[row, off[controls].all(axis=0)] = 0.0
    return branches


def _add_thresholds(grid: Grid, cell_bounds: Floats, wanted: Flags) -> None:
    """Give each crossing its equation, at the open end that lies on its junction."""
    mesh = grid.mesh
    nodes: Indices = mesh.starts[grid.corners[1:-1]]
    for i, junction in enumerate(grid.junctions):
        if junction.threshold is not None:
            site = mesh.size + i + mesh.flipped
            cell_bounds[:, junction.switch, site] = junction.threshold
            wanted[junction.switch, site] = True
            wanted[junction.switch, nodes[i] - mesh.flipped] = False  # It is the same node.
