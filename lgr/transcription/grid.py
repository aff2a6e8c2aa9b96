"""A mesh cut into arcs, on each of which the problem is smooth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..mesh import Mesh
from ..support.arrays import Flags, Floats, Indices, clip

# In place of a variable's number: a constant. In place of a row's or a switch's: there is none.
NONE = -1
# A break this near to a new junction, as a share of its shorter interval, gives way to it.
CROWDED = 0.3
FEWEST_POINTS = 3
# In place of a side of 1: the limit rests on its bound because of the others, and is not imposed.
IMPLIED = 2
# In place of a side: the control is held at zero, where its norm has a corner.
OFF = 3
KINDS = ("controls", "path", "states", "switches")
# An arc this short, as a share of the phase, has vanished.
VANISHED = 1e-6


class Junction(NamedTuple):
    """What starts an arc. Its time is a variable, unless it has a fixed `time`.

    If a `switch` of the model changes its cell there, then a `threshold` is the value that its
    argument must have. A switch on a control needs none, as controls may jump.

    Where a smooth control takes up a limit, the cost hardly depends on the junction's time. What
    fixes it is that the control is `continuous`. Where a state or a path row, given by its kind
    and number, is `tangent` to its bound, its slope is zero.

    Where a held control may jump in a phase with a free end, the time is tied to a `fraction`.
    """

    time: float | None = None
    switch: int = NONE
    threshold: float | None = None
    continuous: int = NONE
    tangent: tuple[str, int] | None = None
    fraction: float | None = None

    @property
    def of_model(self) -> bool:
        """Whether the model changes there, and not only the limits that are held."""
        return self.time is not None or self.switch != NONE or self.fraction is not None


@dataclass(frozen=True)
class Arcs:
    """What holds on each arc.

    Attributes
    ----------
    joints, junctions
        The breaks of the mesh, by number, at which arcs meet, and what each is.
    held
        By kind of limit (see KINDS), an array (limits, arcs) of -1 (at
        the lower bound), +1 (the upper) or 0 (not held). A kind may be absent.
    anchors
        Shape (switches, arcs): the cell in which each of the model's switches is frozen.
    window
        The jumps in time nearest to the phase, which its ends may not pass.
    """

    joints: Indices
    junctions: tuple[Junction, ...]
    held: dict[str, Indices]
    anchors: Floats
    window: tuple[float, float] = (-np.inf, np.inf)

    @property
    def frozen(self) -> Flags:
        return np.asarray(~np.isnan(self.anchors).all(axis=1))


@dataclass(frozen=True)
class Grid:
    """A phase's mesh. Without `arcs` the phase is one arc on which nothing is held.

    Single points may be held too: `off` (controls, N) marks those held at zero.
    """

    mesh: Mesh
    arcs: Arcs | None = None
    off: Flags | None = None

    @property
    def junctions(self) -> tuple[Junction, ...]:
        return self.arcs.junctions if self.arcs else ()

    @property
    def holds_limits(self) -> bool:
        return bool(self.arcs and self.arcs.held)

    @property
    def freezes(self) -> bool:
        return bool(self.arcs and self.arcs.frozen.any())

    @property
    def follows_solution(self) -> bool:
        """Whether the arcs belong to one trajectory, and may not suit another."""
        windowed = self.arcs is not None and np.isfinite(self.arcs.window).any()
        return bool(
            self.moving or self.holds_limits or self.freezes or windowed or self.off is not None
        )

    @property
    def moving(self) -> bool:
        """Whether the time of a junction is a variable."""
        return any(junction.time is None for junction in self.junctions)

    @cached_property
    def corner_fractions(self) -> Floats:
        return self.mesh.breaks[self.corners]

    @cached_property
    def open_ends(self) -> tuple[Indices, Indices]:
        """For each arc, the node at its end that is not collocated, and the point next to it."""
        nodes = self.mesh.starts[self.corners]
        return (nodes[:-1], nodes[:-1]) if self.mesh.flipped else (nodes[1:], nodes[1:] - 1)

    def without_slivers(self) -> Mesh:
        """The mesh without the intervals of arcs that have shrunk to nothing."""
        kept = (np.diff(self.corner_fractions) > VANISHED)[self.arc_of_interval]
        if kept.all():
            return self.mesh
        return self.mesh.like([0.0, *self.mesh.breaks[:-1][kept][1:], 1.0], self.mesh.points[kept])

    def arc_at(self, fractions: Floats) -> Indices:
        return np.searchsorted(self.corner_fractions[1:-1], fractions, side="right")

    @cached_property
    def corners(self) -> Indices:
        """The breaks, by number, that start or finish an arc."""
        joints = self.arcs.joints.tolist() if self.arcs else []
        return np.array([0, *joints, self.mesh.intervals], dtype=np.intp)

    @cached_property
    def arc_of_interval(self) -> Indices:
        return np.arange(len(self.corners) - 1).repeat(self.corners[1:] - self.corners[:-1])

    @cached_property
    def arc_of_point(self) -> Indices:
        return self.arc_of_interval.repeat(self.mesh.points)

    @cached_property
    def spans(self) -> Floats:
        """The share of the phase that each collocation point's arc takes."""
        return (self.corner_fractions[1:] - self.corner_fractions[:-1])[self.arc_of_point]

    @cached_property
    def fractions(self) -> Floats:
        """How far along its arc each collocation point lies."""
        starts = self.corner_fractions[self.arc_of_point]
        return (self.mesh.point_fractions - starts) / self.spans

    def sides(self, kind: str, count: int) -> Indices:
        """Where `count` limits of a kind are held, at each point: (count, N)."""
        sides = np.zeros((count, self.mesh.size), dtype=np.intp)
        if self.arcs is not None and kind in self.arcs.held:
            sides = self.arcs.held[kind][:, self.arc_of_point]
            self._imply_at_continuous_junctions(sides, kind)
        if self.off is not None and kind == "controls":
            sides[self.off] = OFF
        return sides

    def _imply_at_continuous_junctions(self, sides: Indices, kind: str) -> None:
        """Continuity puts a free arc's nearest point on the limit, and leaves no interior."""
        for corner, junction in zip(self.corners[1:-1], self.junctions, strict=True):
            if junction.continuous != NONE and kind in ("controls", "path"):
                first = self.mesh.starts[corner]
                own, other = (first - 1, first) if self.mesh.flipped else (first, first - 1)
                rows = [junction.continuous] if kind == "controls" else slice(None)
                implied = (sides[rows, own] == 0) & (np.abs(sides[rows, other]) == 1)
                sides[rows, own] += implied * IMPLIED * sides[rows, other]

    def node_sides(self, count: int, kind: str = "states") -> Indices:
        """The same at the N + 1 nodes, for limits that are continuous across a junction."""
        sides = self.sides(kind, count)
        at_nodes, (ends, beside) = np.zeros((count, self.mesh.size + 1), np.intp), self.open_ends
        at_nodes[:, self.mesh.collocated] = sides
        at_nodes[:, ends] = np.where(sides[:, beside] != 0, sides[:, beside], at_nodes[:, ends])
        return at_nodes

    def held(self, bounds: Floats, kind: str) -> Floats:
        """The bounds (2, limits) of a kind, at each point: (2, limits, N)."""
        if self.arcs is None and self.off is None:
            return bounds[..., None].repeat(self.mesh.size, axis=2)
        return narrowed(bounds[..., None], self.sides(kind, bounds.shape[1]))

    def moved(self, times: Floats) -> Grid:
        """The grid with its corners at the given times."""
        span = times[-1] - times[0]
        if (
            len(times) == 2
            or abs(times[0] + self.corner_fractions * span - times).max() <= 1e-15 * span
        ):
            return self
        gaps = np.maximum(np.diff(times), 1e-12 * (times[-1] - times[0]) or 1.0)
        corners = np.append(0.0, np.cumsum(gaps)) / gaps.sum()
        breaks = np.interp(self.mesh.breaks, self.corner_fractions, corners)
        breaks = np.maximum.accumulate(breaks) + 4e-16 * np.arange(len(breaks))
        return replace(self, mesh=self.mesh.like(breaks / breaks[-1], self.mesh.points))


def narrowed(bounds: Floats, sides: Indices) -> Floats:
    """Bounds (2, ...) that are equal wherever a side is held, and absent where it is implied."""
    lower, upper, sides = np.broadcast_arrays(*bounds, sides)
    least, most = np.where(sides == 1, upper, lower), np.where(sides == -1, lower, upper)
    least[sides == -IMPLIED], most[sides == IMPLIED] = -np.inf, np.inf
    least[sides == OFF] = most[sides == OFF] = 0.0
    return np.array([least, most])


def cut_at(mesh: Mesh, fractions: Sequence[float] | Floats) -> tuple[Mesh, Indices]:
    """A mesh with breaks at some rising fractions, and their numbers."""
    cuts = np.array([0.0, *fractions, 1.0])
    inner, widths = mesh.breaks[1:-1], mesh.widths
    after = clip(np.searchsorted(cuts, inner), 1, len(cuts) - 1)
    bounds = np.array([-np.inf, *cuts[1:-1], np.inf])
    distance = np.minimum(inner - bounds[after - 1], bounds[after] - inner)
    breaks = np.union1d(cuts, inner[distance > CROWDED * np.minimum(widths[:-1], widths[1:])])
    old = mesh.interval_of((breaks[:-1] + breaks[1:]) / 2)
    # A part of an interval needs fewer points, but not in proportion.
    scaled = np.ceil(mesh.points[old] * np.sqrt(np.diff(breaks) / widths[old]) - 1e-6)
    points = np.minimum(mesh.points[old], np.maximum(scaled, FEWEST_POINTS))
    return mesh.like(breaks, points), np.searchsorted(breaks, cuts[1:-1])
