"""The rows that tie the copies of a held control to the first, on the parts that they share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definition.copies import CopiedControl
from ..definition.unknowns import move_name
from ..formulation.phase import PhaseFunctions
from ..mesh import Mesh
from ..support.arrays import Floats, Indices
from .register import Register


def _shared(phase: PhaseFunctions, mesh: Mesh) -> Iterator[tuple[str, int, int]]:
    """Each such control, the size of one copy, and the number of points that are shared."""
    for name, own in phase.definition.controls.items():
        if isinstance(own, CopiedControl) and len(ends := own.hold_ends()):
            middles = mesh.middles[mesh.interval_of_point]
            points = middles.searchsorted(ends[ends.searchsorted(own.shared - 1e-9)])
            yield name, int(np.prod(own.shape[1:])), int(points)


def without_repeated_bounds(phase: PhaseFunctions, mesh: Mesh, bounds: Floats) -> None:
    """Those of the first copy serve all, in the controls' `bounds` (2, controls, N)."""
    for name, size, points in _shared(phase, mesh):
        for key in [name, move_name(name)] if name in phase.before else [name]:
            rows = phase.controls.rows[key]
            bounds[:, rows.start + size : rows.stop, :points] = [[[-np.inf]], [[np.inf]]]


def sharing_rows(
    phase: PhaseFunctions,
    mesh: Mesh,
    controls: Indices,
    sizes: Floats,
    register: Register,
    sums: list[tuple[Indices, Indices, Floats]],
) -> None:
    """Add the rows, and their terms to `sums`. `controls` are the variables, (controls, N)."""
    for name, size, points in _shared(phase, mesh):
        own, label = phase.controls.rows[name], f"the sharing of {name!r}{phase.place}"
        values = controls[own][:, np.flatnonzero(np.diff(controls[own.start, :points], prepend=-1))]
        if (copies := values[size:]).size:
            rows = register.add(
                lambda *_, text=label: text, np.zeros((2, *copies.shape)), sizes[own][size:]
            )
            firsts = np.tile(values[:size], (len(copies) // size, 1))
            sums += [(rows, copies, np.ones(1)), (rows, firsts, -np.ones(1))]
