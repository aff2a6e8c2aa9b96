"""A mesh cut into arcs at switching times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Indices
from ..mesh import Mesh


@dataclass(frozen=True)
class Arcs:
    """What is held on each arc, as -1 (at the lower bound), +1 (the upper) or 0 (not held).

    Attributes
    ----------
    joints
        The breaks of the mesh, by number, at which arcs meet. Their times are variables.
    controls, path
        Shapes (controls, arcs) and (path rows, arcs).
    """

    joints: Indices
    controls: Indices
    path: Indices


@dataclass(frozen=True)
class Grid:
    """A phase's mesh. Without `arcs` the phase is one arc on which nothing is held."""

    mesh: Mesh
    arcs: Arcs | None = None

    @cached_property
    def corners(self) -> Indices:
        """The breaks, by number, that start or finish an arc."""
        joints = self.arcs.joints.tolist() if self.arcs else []
        return np.array([0, *joints, self.mesh.intervals], dtype=np.intp)

    @cached_property
    def arc_of_interval(self) -> Indices:
        return np.repeat(np.arange(len(self.corners) - 1), np.diff(self.corners))

    @cached_property
    def arc_of_point(self) -> Indices:
        return np.repeat(self.arc_of_interval, self.mesh.points)

    @cached_property
    def spans(self) -> Floats:
        """The share of the phase that each collocation point's arc takes."""
        return np.diff(self.mesh.breaks[self.corners])[self.arc_of_point]

    @cached_property
    def fractions(self) -> Floats:
        """How far along its arc each collocation point lies."""
        starts = self.mesh.breaks[self.corners][self.arc_of_point]
        return (self.mesh.fractions[:-1] - starts) / self.spans

    def held(self, bounds: Floats, what: str) -> Floats:
        """The bounds (2, rows) of "controls" or "path" at each point: (2, rows, N)."""
        lower, upper = spread = np.repeat(bounds[..., None], self.mesh.size, axis=2)
        if self.arcs is None:
            return spread
        side = getattr(self.arcs, what)[:, self.arc_of_point]
        return np.array([np.where(side > 0, upper, lower), np.where(side < 0, lower, upper)])

    def moved(self, times: Floats) -> Grid:
        """The grid with its corners at the given times."""
        if len(times) == 2:
            return self
        gaps = np.maximum(np.diff(times), 1e-12 * (times[-1] - times[0]) or 1.0)
        corners = np.append(0.0, np.cumsum(gaps)) / gaps.sum()
        breaks = np.interp(self.mesh.breaks, self.mesh.breaks[self.corners], corners)
        breaks = np.maximum.accumulate(breaks) + 4e-16 * np.arange(len(breaks))
        return Grid(Mesh(breaks / breaks[-1], self.mesh.points), self.arcs)
