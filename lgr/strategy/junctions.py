"""Junctions at the jumps that move with the solution.

A jump's derivatives miss that it moves. So each gets a junction, the switch is frozen on each arc,
and the junction's time is solved for. The new trajectory may cross other cells, and then gets
other junctions, until the two agree. If they go round in a circle instead, the trajectory wants to
run along a jump, and is fenced in on one side of it.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.crossings import SIMULTANEOUS, Crossing
from ..analysis.diagnosis import sliding
from ..analysis.iterate import ON_THRESHOLD, PhaseIterate
from ..analysis.result import Result
from ..analysis.verdict import Verdict
from ..arrays import Floats
from ..formulation.guess import Guess
from ..results.status import Status
from ..transcription.grid import NONE, Grid, Junction
from .events import inside, with_junctions
from .plans import Plan, warm_plan

# An arc this short, as a share of the phase, has vanished, and an end this near a jump is on it.
VANISHED = 1e-6
# What has met another junction is put this far past it, as a share of the phase.
PAST = 1e-3
# After this many new sets of crossings on one mesh, they are taken not to settle.
MOST_ARRANGEMENTS = 8


class Arrangement(NamedTuple):
    """A phase's grid with the junctions that its trajectory calls for.

    `culprit` is a switch whose crossings are not those of the present grid, and otherwise NONE.
    """

    grid: Grid
    t0: float
    tf: float
    culprit: int = NONE


def _cells(grid: Grid, switch: int) -> list[float]:
    """The anchors that a frozen switch passes through."""
    if grid.arcs is None or not grid.arcs.frozen[switch]:
        return []
    anchors = grid.arcs.anchors[switch]
    return list(anchors[np.diff(anchors, prepend=np.nan) != 0].tolist())


def signature(grids: dict[str, Grid]) -> Hashable:
    """The same for grids that differ in their meshes and their held limits alone."""

    def of(grid: Grid) -> Hashable:
        if grid.arcs is None:
            return (), (-np.inf, np.inf), ()
        cells = [tuple(_cells(grid, i)) for i in np.flatnonzero(grid.arcs.frozen).tolist()]
        return tuple(j for j in grid.junctions if j.of_model), grid.arcs.window, tuple(cells)

    return tuple(map(of, grids.values()))


def _tracks(result: Result, name: str) -> dict[int, list[Crossing]]:
    """The crossings of each switch that makes the model jump, here or on an earlier run."""
    phase, crossings, treatment = result.phases[name], result.crossings[name], result.treatment
    grid, controlled, pins = phase.grid, phase.functions.controlled, treatment.pins.get(name)
    frozen = grid.arcs.frozen if grid.arcs else np.zeros(len(controlled), dtype=bool)
    # A switch on a control may instead be frozen for a bang-bang arc, which is not ours to move.
    ours = {*np.flatnonzero(frozen & ~controlled).tolist(), *(j.switch for j in grid.junctions)}
    ours |= {switch for switch in crossings.jumping if not frozen[switch]}

    def graze(switch: int) -> float:
        fenced = frozen[switch] and (controlled[switch] or treatment.fenced)
        return 0.0 if fenced or (pins and pins.jumping[switch]) else ON_THRESHOLD

    return {switch: crossings.track(switch, graze(switch)) for switch in sorted(ours - {NONE})}


def _ends(phase: PhaseIterate, jumps: Floats) -> tuple[float, float]:
    """t0 and tf. One that has run into a jump is moved past it."""
    ends, near = [phase.t0, phase.tf], VANISHED * (phase.tf - phase.t0)
    fixed = [junction.time for junction in phase.grid.junctions]
    window = phase.grid.arcs.window if phase.grid.arcs else ()
    for side, outwards in enumerate((-1, 1)):
        lower, upper = phase.functions.time_bounds[side]
        for jump in jumps[np.abs(jumps - ends[side]) <= near][:1] if lower < upper else ():
            direction = -outwards if jump in fixed else outwards if jump in window else 0
            room = np.abs(jumps - jump)[(jumps - jump) * direction > 0].min(initial=np.inf)
            past = jump + direction * min(PAST * (phase.tf - phase.t0), room / 2)
            ends[side] = float(np.clip(past, lower, upper))
    return ends[0], ends[1]


def _junction_crossings(result: Result, name: str, tracks: list[list[Crossing]]) -> list[Crossing]:
    """In order, without those that another brings about."""
    kept: list[Crossing] = []
    for crossing in sorted(c for track in tracks for c in track[1:] if c.threshold is not None):
        twins = [c for c in kept[-4:] if crossing.fraction - c.fraction < SIMULTANEOUS]
        if not any(
            c.switch != crossing.switch and result.crossings[name].same_surface(c, crossing)
            for c in twins
        ):
            kept.append(crossing)
    return kept


def _let_pass(
    phase: PhaseIterate, fractions: Floats, junctions: list[Junction], swap: bool
) -> None:
    """Where two unrelated junctions have met, keep their order or `swap` it."""
    old, corners = phase.grid.junctions, phase.grid.corner_fractions[1:-1]
    for i in np.flatnonzero(np.diff(corners) < VANISHED):
        met = np.flatnonzero(np.abs(fractions - corners[i]) < 2 * VANISHED)
        first, second = ([k for k in met if junctions[k] == j] for j in old[i : i + 2])
        if first and second and old[i].switch != old[i + 1].switch:
            others = np.delete(np.abs(np.append(fractions, [0, 1]) - corners[i]), met)
            gap = min(PAST, others.min() / 2) if swap else -1e-12
            if old[i].time is None:
                fractions[first[0]] = fractions[second[0]] + gap
            else:
                fractions[second[0]] = fractions[first[0]] - gap


def arranged(result: Result, name: str, explore: bool) -> Arrangement:
    """With `explore`, whatever presses against a junction or the window is let past it."""
    phase = result.phases[name]
    functions, grid, t0, tf = phase.functions, phase.grid, phase.t0, phase.tf
    tracks = _tracks(result, name) if tf > t0 else {}
    jumps = np.array(functions.definition.breaks or (), dtype=np.float64)
    if tf > t0 and (functions.moving or tracks):
        jumps = np.union1d(jumps, phase.timeline.jumps)
    if tf <= t0 or not (tracks or grid.arcs or len(jumps)):
        return Arrangement(grid, t0, tf)
    if explore:
        t0, tf = _ends(phase, jumps)
    fixed = [junction.time for junction in grid.junctions if junction.time is not None]
    near = VANISHED * (tf - t0) * (functions.time_bounds[:, 0] < functions.time_bounds[:, 1])
    times = inside(np.union1d(jumps, fixed), t0 + near[0], tf - near[1], functions)
    crossings = _junction_crossings(result, name, list(tracks.values()))
    others = [i for i, junction in enumerate(grid.junctions) if not junction.of_model]
    junctions = [
        *(
            Junction(None, c.switch, None if functions.controlled[c.switch] else c.threshold)
            for c in crossings
        ),
        *(Junction(time=t) for t in times.tolist()),
        *(grid.junctions[i] for i in others),
    ]
    found = np.r_[
        [c.fraction for c in crossings],
        (times - t0) / (tf - t0),
        grid.corner_fractions[1:-1][others],
    ]
    fractions = found.copy()
    _let_pass(phase, fractions, junctions, explore)
    new = with_junctions(grid, fractions, junctions, functions.branching.count)
    assert new.arcs is not None
    # Each crossing takes effect at its own junction, or else at the one that brings it about.
    arc_after, anchors = np.argsort(np.argsort(fractions, kind="stable")) + 1, new.arcs.anchors
    own = {crossing: i for i, crossing in enumerate(crossings)}
    for switch, (first, *rest) in tracks.items():
        anchors[switch] = first.anchor
        for crossing in rest if junctions else ():
            i = own[crossing] if crossing in own else np.argmin(np.abs(found - crossing.fraction))
            anchors[switch, arc_after[i] :] = crossing.anchor
    window = (
        float(jumps[jumps <= t0 + near[0]].max(initial=-np.inf)) if near[0] else -np.inf,
        float(jumps[jumps >= tf - near[1]].min(initial=np.inf)) if near[1] else np.inf,
    )
    new = replace(new, arcs=replace(new.arcs, window=window))
    culprit = next(
        (switch for switch in tracks if _cells(new, switch) != _cells(grid, switch)), NONE
    )
    return Arrangement(new, t0, tf, culprit)


def rearranged(result: Result, explore: bool = True) -> tuple[Plan, dict[str, int]] | None:
    """A plan with other junctions, and by phase any culprit. None if the junctions are right."""
    found = {name: arranged(result, name, explore) for name in result.phases}
    grids = {name: arrangement.grid for name, arrangement in found.items()}
    if signature(grids) == signature(result.grids):
        return None
    plan = warm_plan(result, "solve for the times of the model's jumps", grids)
    phases = {n: replace(plan.guess.phases[n], t0=a.t0, tf=a.tf) for n, a in found.items()}
    plan = replace(plan, guess=Guess(phases, plan.guess.parameters)).marked(signature(result.grids))
    return plan, {name: a.culprit for name, a in found.items() if a.culprit != NONE}


def _refusal(result: Result, name: str, switch: int) -> Verdict:
    return Verdict(
        Status.NOT_SMOOTH, sliding(result.phases[name].functions.branching.place(switch))
    )


def _vanished(result: Result) -> bool:
    """Whether a phase's first or last arc has."""
    corners = (grid.corner_fractions for grid in result.grids.values() if grid.junctions)
    return any(min(fractions[1], 1 - fractions[-2]) <= VANISHED for fractions in corners)


def mend_junctions(result: Result) -> Plan | Verdict | None:
    """The next step towards junctions that agree with the trajectory."""
    treatment = result.treatment
    if not (proposal := rearranged(result)):
        return _sliding(result)
    plan, culprits = proposal
    visits = treatment.tried.count(signature(plan.grids))
    if not culprits:  # What presses on a junction from both sides is at an optimum there.
        return plan if visits < 1 + _vanished(result) else _sliding(result)
    if not visits and treatment.tried.count("crossings") < MOST_ARRANGEMENTS:
        return plan.marked("crossings")
    if treatment.fenced:
        return _refusal(result, *next(iter(culprits.items())))
    counts = [sum(len(g.junctions) for g in grids.values()) for grids in (result.grids, plan.grids)]
    frozen = all(_cells(result.grids[name], switch) for name, switch in culprits.items())
    if frozen and counts[0] < counts[1]:
        plan = warm_plan(result, "")
    return replace(plan, action="keep to one side of a jump").treated(fenced=True, tried=())


def _sliding(result: Result) -> Verdict | None:
    """A refusal, if a trajectory that runs along a jump would gain from some of the other side."""
    for name, phase in result.phases.items():
        contacts, arcs = result.contacts.get(name), phase.grid.arcs
        if contacts and arcs and result.treatment.fenced:
            eager = contacts.resting & contacts.jump & (contacts.urge > 0) & arcs.frozen[:, None]
            for switch in np.flatnonzero(
                (eager @ phase.mesh.shares > PAST) & (eager.sum(axis=1) > 1)
            ):
                return _refusal(result, name, int(switch))
    return None
