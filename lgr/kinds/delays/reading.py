"""From the steps side by side, back to the phase."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...definition.problem import Problem
from ...results.phase import Arc, PhaseSolution
from ...support.arrays import Floats, flat_rows
from ..joining import joined
from ..restatement import squeezed
from .functions import Segment, held_name, moves_of

VARIABLES = "states", "costates", "controls", "algebraic", "rates"
FUNCTIONS = "path", "path_multipliers", "violations", "outputs", "fine_outputs"


def waypoint_name(constraint: str, number: int) -> str:
    return f"waypoint {number + 1} of {constraint!r}"


def _piece(
    segment: Segment, part: PhaseSolution, step: int, parameters: Mapping[str, Any]
) -> PhaseSolution:
    shift, phase, count = step * segment.steps.length, segment.phase, segment.count

    def rows(values: Floats) -> Floats:
        return np.asarray(values.reshape(count, -1, values.shape[-1])[step])

    fields: dict[str, Any] = {
        group: {
            n: rows(v) if segment.sizes[n] else rows(v)[0] for n, v in getattr(part, group).items()
        }
        for group in VARIABLES
    }
    for group in FUNCTIONS:
        own = getattr(part, group).items()
        fields[group] = {n: squeezed(rows(v)) for n, v in own if n not in part.waypoints}
    for group in ("control_bounds", "state_bounds", "control_periods"):
        fields[group] = {
            n: np.split(v, count, axis=-1)[step] for n, v in getattr(part, group).items()
        }
    arcs: dict[str, list[Arc]] = {}
    for group in ("controls", "states", "path"):
        for name, values in fields[group].items():
            size = len(flat_rows(values))
            for i in range(size):
                own = part.arcs.get(f"{name}[{step * size + i}]", part.arcs.get(name, []))
                label = f"{name}[{i}]" if values.ndim > 1 else name
                arcs |= (
                    {label: [Arc(a.start + shift, a.end + shift, a.kind) for a in own]}
                    if own
                    else {}
                )
    fields["moves"], nodes = {}, np.ones(part.mesh.size + 1)
    for name, own in phase.controls.items():
        if len(ends := own.hold_ends()):
            values = np.reshape(parameters[held_name(segment.name, name)], (len(ends) - 1, -1)).T[
                ..., None
            ]
            here = slice(None) if own.size else 0, segment.steps.parts(ends, segment.number)[step]
            fields["controls"][name], fields["control_bounds"][name] = (
                values[here] * nodes,
                own.bounds(),
            )
            if own.move is not None:
                fields["moves"][name] = moves_of(values, own.initial)[here] * nodes
    fields["controls"] = {name: fields["controls"][name] for name in phase.controls}
    return replace(
        part,
        t0=part.t0 + shift,
        tf=part.tf + shift,
        hamiltonian=np.nan * nodes,
        integrals={name: value * (not step) for name, value in part.integrals.items()},
        junctions=part.junctions + shift,
        control_units=part.control_units | {n: own.unit for n, own in phase.controls.items()},
        switches={},
        signals={},
        arcs=arcs,
        **fields,
    )


def _switches(phase: PhaseSolution, name: str) -> Floats:
    values = phase.controls[name]
    labels = [f"{name}[{i}]" for i in range(len(values))] if values.ndim > 1 else [name]
    each = [phase.arcs.get(label, []) for label in labels]
    if any(arc.kind not in ("lower", "upper") for arcs in each for arc in arcs):
        return np.empty(0)
    return np.unique(np.array([arc.start for arcs in each for arc in arcs[1:]], dtype=float))


def unstacked(
    problem: Problem,
    segments: list[Segment],
    parts: list[PhaseSolution],
    parameters: Mapping[str, Any],
) -> PhaseSolution:
    """The Hamiltonian is known only as a sum over the steps, so it is left NaN."""
    steps, stated = segments[0].steps, segments[0].phase
    whole = joined([_piece(segments[j], parts[j], k, parameters) for k, j in steps.pieces])
    whole, mesh = replace(whole, tf=steps.tf), whole.mesh
    middles = mesh.middles[mesh.interval_of(mesh.fractions)]
    middles, signals = steps.t0 + (steps.tf - steps.t0) * middles, {}
    for name, signal in problem.signals.items():  # Each node is on its interval's side of a jump.
        signals[name] = signal(middles if signal.method == "previous" else whole.time)
    waypoints = {name: own.windows[:, 0] for name, own in stated.path.items() if own.at is not None}
    amounts = {name: own for part in parts for name, own in part.violations.items()}
    broken = {
        name: np.concatenate([amounts[waypoint_name(name, i)] for i in range(len(times))], axis=-1)
        for name, times in waypoints.items()
        if stated.path[name].soft is not None
    }
    return replace(
        whole,
        signals=signals,
        waypoints=waypoints,
        violations=whole.violations | broken,
        switches={name: _switches(whole, name) for name in whole.controls},
    )
