"""Junctions at the jumps that move with the solution.

A jump's derivatives miss that it moves. So each gets a junction, the switch is frozen on each arc,
and the junction's time is solved for. The new trajectory may cross other cells, and then gets
other junctions, until the two agree. If they go round in a circle instead, the trajectory wants to
run along a jump, and is kept to one side of it.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.diagnosis import sliding
from ...analysis.iterate import ON_THRESHOLD, PhaseIterate
from ...analysis.jumps.crossings import SIMULTANEOUS, Crossing
from ...analysis.result import Result
from ...analysis.verdict import Verdict
from ...formulation.guess.trajectory import Guess
from ...results.status import Status
from ...support.arrays import Floats, clip
from ...support.caps import MOST_SAMPLES_WITH_JUMPS, refuse_above
from ...transcription.grid import NONE, VANISHED, Grid, Junction
from ..plans import Plan, warm_plan
from ..refinement.hp import UNSEEN
from ..search import Search
from .events import inside, with_junctions

# What has met another junction is put this far past it, as a share of the phase.
PAST = 1e-3
# A cell's bound whose scaled multiplier is below this only meets IPOPT's barrier.
FORCE = 1e-3
# After this many new sets of crossings on one mesh, they are taken not to settle.
MOST_ARRANGEMENTS = 8
MOST_CORNERS = 200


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


def _kept_track(phase: PhaseIterate, switch: int) -> list[Crossing] | None:
    """A frozen switch's crossings as the grid has them. None if one of its visits has vanished."""
    grid, corners = phase.grid, phase.grid.corner_fractions
    assert grid.arcs is not None
    anchors, track = grid.arcs.anchors[switch], []
    for arc in np.flatnonzero(np.diff(anchors, prepend=np.nan) != 0).tolist():
        own = arc and grid.junctions[arc - 1].switch == switch
        # A control's crossing has no equation, so any threshold marks it as its own.
        threshold = (grid.junctions[arc - 1].threshold or 0.0) if own else None
        track.append(Crossing(float(corners[arc]), switch, float(anchors[arc]), threshold))
    starts = [crossing.fraction for crossing in track]
    for i in np.flatnonzero(np.diff([*starts, 1.0]) <= VANISHED).tolist():
        if i in (0, len(track) - 1) or track[i - 1].anchor == track[i + 1].anchor:
            return None
    return track


def _tracks(result: Result, name: str, also: Collection[int]) -> dict[int, list[Crossing]]:
    """The crossings of each switch that makes the model jump, here or on an earlier run.

    Some switches are taken `also`.
    """
    phase, crossings, treatment = result.phases[name], result.crossings[name], result.treatment
    grid, controlled, active_set = (
        phase.grid,
        phase.functions.controlled,
        treatment.active_set.get(name),
    )
    frozen = grid.arcs.frozen if grid.arcs else np.zeros(len(controlled), dtype=bool)
    # A switch on a control may instead be frozen for a bang-bang arc, which is not ours to move.
    ours = {*np.flatnonzero(frozen & ~controlled).tolist(), *(j.switch for j in grid.junctions)}
    ours |= {switch for switch in (*crossings.jumping, *also) if not frozen[switch]}

    def graze(switch: int) -> float:
        one_sided = frozen[switch] and (controlled[switch] or treatment.one_sided)
        return 0.0 if one_sided or (active_set and active_set.jumping[switch]) else ON_THRESHOLD

    def track(switch: int) -> list[Crossing]:
        kept = frozen[switch] and not crossings.strays(switch) and _kept_track(phase, switch)
        return kept or crossings.track(switch, graze(switch))

    return {switch: track(switch) for switch in sorted(ours - {NONE})}


def _snapped(times: Floats, known: list[float], slack: float) -> Floats:
    """With a known time in place of each that another scan has rounded differently."""
    ordered = np.sort([*known, np.inf])
    nearest = ordered[np.searchsorted(ordered, times - slack)]
    return np.where(nearest <= times + slack, nearest, times)


def _pressed(phase: PhaseIterate, side: int) -> float | None:
    """The fixed junction that t0 (side 0) or tf (side 1) has run back into."""
    fixed = [junction.time for junction in phase.grid.junctions if junction.time is not None]
    nlp, number = phase.iterate.nlp, phase.layout.times[-side]
    if not fixed or number == NONE:
        return None
    bound = (nlp.ub, nlp.lb)[side][number] * nlp.variable_scale[number]
    own = phase.functions.time_bounds[side, 1 - side]
    near = abs(phase.times[-side] - bound) <= VANISHED * (phase.tf - phase.t0)
    return fixed[-side] if near and bound != own else None


def _ends(phase: PhaseIterate, jumps: Floats) -> tuple[float, float]:
    """t0 and tf. One that has run into a junction, or the window, is moved past it."""
    ends, duration = [phase.t0, phase.tf], phase.tf - phase.t0
    times = np.append(jumps, [j.time for j in phase.grid.junctions if j.time is not None])
    for side, outwards in enumerate((-1, 1)):
        time, direction = _pressed(phase, side), -outwards
        if time is None and phase.grid.arcs:
            edge, direction = phase.grid.arcs.window[side], outwards
            time = edge if abs(ends[side] - edge) <= VANISHED * duration else None
        if time is not None:
            room = np.abs(times - time)[(times - time) * direction > 0].min(initial=np.inf)
            past = time + direction * min(PAST * duration, room / 2)
            ends[side] = float(clip(past, *phase.functions.time_bounds[side]))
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


def arranged(
    result: Result, name: str, explore: bool, also: Collection[int], ends: Mapping[int, float]
) -> Arrangement:
    """With `explore`, whatever presses against a junction or the window is let past it.

    `ends` then has, by side, those that must follow a linked phase instead.
    """
    phase = result.phases[name]
    functions, grid, t0, tf = phase.functions, phase.grid, phase.t0, phase.tf
    set_times = functions.definition.breaks or (functions.signals.count and functions.moving)
    if not (functions.branching.count or set_times or functions.branching.piecewise.opaque):
        return Arrangement(grid, t0, tf)
    tracks = _tracks(result, name, also) if tf > t0 else {}
    jumps = functions.breaks
    if tf > t0 and (functions.moving or tracks):
        jumps = np.union1d(jumps, phase.timeline.jumps)
    if tf <= t0 or not (tracks or grid.arcs or len(jumps)):
        return Arrangement(grid, t0, tf)
    fixed = [junction.time for junction in grid.junctions if junction.time is not None]
    jumps = _snapped(
        jumps, [*fixed, *(grid.arcs.window if grid.arcs else ())], 8 * functions.inset(t0, tf)
    )
    if explore:
        t0, tf = (ends.get(side, own) for side, own in enumerate(_ends(phase, jumps)))
    near = VANISHED * (tf - t0) * (functions.time_bounds[:, 0] < functions.time_bounds[:, 1])
    crossings = _junction_crossings(result, name, list(tracks.values()))
    if crossings and functions.fits:  # The mesh moves, and only a junction keeps its time.
        what = f"the number of sample times{functions.place}, with a jump that moves,"
        remedy = f"Smooth the jump{functions.branching.place(crossings[0].switch)}"
        refuse_above(MOST_SAMPLES_WITH_JUMPS, len(functions.sample_times), what, remedy)
        jumps = np.union1d(jumps, functions.sample_times)
    times = inside(np.union1d(jumps, fixed), t0 + near[0], tf - near[1], functions)
    others = [
        i
        for i, junction in enumerate(grid.junctions)
        if junction.time is None and junction.switch == NONE
    ]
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
    strays = result.crossings[name].strays
    wrong = (s for s in tracks if _cells(new, s) != _cells(grid, s) or strays(s))
    return Arrangement(new, t0, tf, next(wrong, NONE))


def rearranged(
    result: Result,
    explore: bool = True,
    also: Mapping[str, Collection[int]] | None = None,
    later: bool = True,
) -> tuple[Plan, dict[str, int]] | None:
    """A plan with other junctions, and by phase any culprit. None if the junctions are right.

    Where two linked phases meet on a jump, each would grow past it. Both go `later`, or earlier.
    """
    also, ends = also or {}, {name: dict[int, float]() for name in result.phases}
    found = {name: arranged(result, name, explore, also.get(name, ()), {}) for name in ends}
    for link in result.formulation.problem.links:
        tf, t0 = found[link.before].tf, found[link.after].t0
        if link.time and tf > result.phases[link.before].tf and t0 < result.phases[link.after].t0:
            ends[link.before][1] = ends[link.after][0] = tf if later else t0
    found |= {
        n: arranged(result, n, explore, also.get(n, ()), own) for n, own in ends.items() if own
    }
    grids = {name: arrangement.grid for name, arrangement in found.items()}
    culprits = {name: a.culprit for name, a in found.items() if a.culprit != NONE}
    if not culprits and signature(grids) == signature(result.grids):
        return None
    plan = warm_plan(result, "solve for the times of the model's jumps", grids)
    phases = {n: replace(plan.guess.phases[n], t0=a.t0, tf=a.tf) for n, a in found.items()}
    plan = replace(plan, guess=Guess(phases, plan.guess.parameters)).marked(signature(result.grids))
    return plan, culprits


def _refusal(result: Result, name: str, switch: int) -> Verdict:
    return Verdict(
        Status.NOT_SMOOTH, sliding(result.phases[name].functions.branching.place(switch))
    )


def update_junctions(search: Search, result: Result) -> Plan | Verdict | None:
    """The next step towards junctions that agree with the trajectory."""
    treatment = result.treatment
    if not (proposal := rearranged(result)):
        return _sliding(result)
    if signature(proposal[0].grids) in treatment.tried and result.formulation.problem.links:
        proposal = rearranged(result, later=False) or proposal
    plan, culprits = proposal
    visits = plan.treatment.tried.count(signature(plan.grids))
    if not culprits:  # What presses on a junction from both sides is at an optimum there.
        pressed = any(
            _pressed(p, side) is not None for p in result.phases.values() for side in (0, 1)
        )
        # An end that is pressed keeps a least arc from its junction, so that is no place to stop.
        return plan if visits < (MOST_ARRANGEMENTS if pressed else 1) else _sliding(result)
    if not visits and treatment.tried.count("crossings") < MOST_ARRANGEMENTS:
        return plan.marked("crossings")
    if treatment.one_sided:
        return _refusal(result, *next(iter(culprits.items())))
    counts = [sum(len(g.junctions) for g in grids.values()) for grids in (result.grids, plan.grids)]
    frozen = all(_cells(result.grids[name], switch) for name, switch in culprits.items())
    if frozen and counts[0] < counts[1]:
        plan = warm_plan(result, "")
    return replace(plan, action="keep to one side of a jump").treated(one_sided=True, tried=())


def at_unseen_corners(result: Result, tolerance: float | None) -> Plan | None:
    """Junctions at the corners that a state crosses between the points, or with no `tolerance` all.

    No fixed mesh would do, as the optimiser learns to hide such a feature between its points.
    """
    also = {}
    for name, phase in result.phases.items():
        crossings, errors, arcs = result.crossings[name], result.errors[name], phase.grid.arcs
        unseen = errors.between_knots > np.maximum(UNSEEN * errors.dynamics, tolerance or 0.0)
        unseen |= tolerance is None
        counts = np.bincount(crossings.switches, minlength=len(phase.functions.controlled))
        unseen &= not phase.functions.fits
        eligible = (
            ~phase.functions.controlled
            & (counts <= MOST_CORNERS)
            & ~(arcs.frozen if arcs else np.False_)
        )
        found = crossings.switches[unseen[phase.mesh.interval_of(crossings.fractions)]]
        also[name] = np.unique(found[eligible[found]]).tolist()
    proposal = rearranged(result, False, also) if any(also.values()) else None
    return proposal[0] if proposal else None


def _sliding(result: Result) -> Verdict | None:
    """A refusal, if a trajectory that runs along a jump would gain from some of the other side."""
    for name, phase in result.phases.items():
        contacts, arcs = result.contacts.get(name), phase.grid.arcs
        if contacts and arcs and result.treatment.one_sided:
            eager = (
                contacts.resting & contacts.jump & (contacts.incentive > 0) & arcs.frozen[:, None]
            )
            for switch in np.flatnonzero((eager * contacts.force).sum(axis=1) > FORCE):
                return _refusal(result, name, int(switch))
    return None
