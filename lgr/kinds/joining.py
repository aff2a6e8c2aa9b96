"""The solutions of consecutive phases, as that of one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..results.phase import Arc, PhaseSolution, fine_mesh
from ..support.arrays import Floats, flat_rows

ON_NODES = "states controls costates path path_multipliers algebraic rates moves outputs signals"
# A part this short, as a share of the whole, has vanished.
VANISHED = 1e-9


def _on_nodes(part: PhaseSolution, values: Floats, flipped: bool, state: bool = False) -> Floats:
    """On the nodes of the same intervals, with the given kind of points."""
    mesh, other = part.mesh, part.mesh.collocated_at(flipped)
    if other is mesh:
        return values
    rows = flat_rows(values)
    intervals = other.interval_of(other.fractions)
    found = mesh.interpolate(
        rows if state else rows[:, mesh.collocated], other.fractions, intervals
    )
    return found.reshape(values.shape)


def _chained(arrays: list[Floats], flipped: bool) -> Floats:
    """Where two meet, the node that is a collocation point is kept."""
    if flipped:
        return np.concatenate([arrays[0], *(own[..., 1:] for own in arrays[1:])], axis=-1)
    return np.concatenate([*(own[..., :-1] for own in arrays[:-1]), arrays[-1]], axis=-1)


def _merged(arcs: list[Arc]) -> list[Arc]:
    found = arcs[:1]
    for arc in arcs[1:]:
        if arc.kind == found[-1].kind:
            arc = replace(found.pop(), end=arc.end)
        found.append(arc)
    return found


def joined(phases: list[PhaseSolution]) -> PhaseSolution:
    """They must have the same variables. Each mesh is kept, with the first one's kind of points."""
    t0, tf = phases[0].t0, max(phases[-1].tf, phases[0].t0)
    parts = [own for own in phases if own.tf - own.t0 > VANISHED * (tf - t0)] or phases[:1]
    first, flipped = parts[0], parts[0].mesh.flipped
    lengths = np.array([own.tf - own.t0 for own in parts]) if len(parts) > 1 else np.ones(1)
    edges = np.append(0.0, lengths.cumsum() / lengths.sum())
    breaks = [edges[i] + np.diff(edges)[i] * own.mesh.breaks[:-1] for i, own in enumerate(parts)]
    mesh = first.mesh.like(
        np.concatenate([*breaks, [1.0]]), np.concatenate([own.mesh.points for own in parts])
    )

    def curves(group: str, name: str) -> Floats:
        state = group == "states" or (group == "controls" and name in first.rates)
        own = [_on_nodes(part, getattr(part, group)[name], flipped, state) for part in parts]
        return _chained(own, flipped)

    def fine(name: str) -> Floats:
        whole, start, found = fine_mesh(mesh), 0, []
        for i, own in enumerate(parts):
            k = whole.interval_of_point - start
            inside = (k >= 0) & (k < own.mesh.intervals)
            at = (whole.point_fractions[inside] - edges[i]) / (edges[i + 1] - edges[i])
            found.append(own.curve("outputs", name, at, k[inside]))
            start += own.mesh.intervals
        return np.concatenate(found, axis=-1)

    fields: dict[str, Any] = {
        group: {name: curves(group, name) for name in getattr(first, group)}
        for group in (*ON_NODES.split(), "violations")
    }
    inner = [own.t0 for own in parts[1:]]
    return replace(
        first,
        t0=t0,
        tf=tf,
        mesh=mesh,
        hamiltonian=_chained([_on_nodes(own, own.hamiltonian, flipped) for own in parts], flipped),
        integrals={n: sum(own.integrals[n] for own in phases) for n in first.integrals},
        switches={n: np.concatenate([own.switches[n] for own in parts]) for n in first.switches},
        junctions=np.sort(np.concatenate([inner, *(own.junctions for own in parts)])),
        arcs={
            label: _merged([arc for own in parts for arc in own.arcs[label]])
            for label in first.arcs
            if all(label in own.arcs for own in parts)
        },
        fine_outputs={name: fine(name) for name in first.outputs},
        **fields,
    )
