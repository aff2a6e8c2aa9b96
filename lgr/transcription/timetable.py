"""Where held controls and waypoints lie on a mesh that has a break at each of their times."""

from __future__ import annotations

import numpy as np

from ..formulation.phase import PhaseFunctions
from ..mesh import Mesh
from ..support.arrays import Flags, Floats, Indices


def leaders(phase: PhaseFunctions, mesh: Mesh) -> Indices:
    """By control and point, the point whose variable it has: its own, or the middle of its part."""
    found = np.arange(mesh.size)[None].repeat(phase.controls.count, axis=0)
    for i in phase.held.nonzero()[0]:
        middles = mesh.middles[mesh.interval_of_point]
        parts = np.searchsorted(phase.holds[i], middles)
        found[i] = (np.searchsorted(parts, parts) + np.searchsorted(parts, parts, "right")) // 2
    return found


def repeated_rows(phase: PhaseFunctions, mesh: Mesh) -> Flags:
    """By path row and point, whether it has only held controls, as at the point before."""
    depends = phase.depends[phase.c]
    varying = depends[:, phase.y].any(axis=1) | phase.mixed
    varying |= np.array(phase.branching.piecewise.uses(phase.width - 1))[phase.c]
    changes = np.diff(leaders(phase, mesh), prepend=-1) != 0
    return np.asarray(
        (~varying & depends[:, phase.u].any(axis=1))[:, None] & ~(depends[:, phase.u] @ changes)
    )


def waypoint_bounds(phase: PhaseFunctions, mesh: Mesh) -> Floats:
    """Of the path rows at the N + 1 nodes, (2, rows, N + 1). Infinite but at the waypoints."""
    bounds = np.full((2, phase.path.count, mesh.size + 1), np.inf)
    bounds[0], (t0, tf) = -np.inf, phase.time_bounds[:, 0]
    for rows, times, own in phase.waypoints:
        breaks = np.searchsorted(mesh.middles, (times - t0) / (tf - t0))
        bounds[:, rows, mesh.starts[breaks]] = own
    return bounds
