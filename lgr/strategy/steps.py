"""What may follow a converged run on the user's own model. Each gives None if it does not apply."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from ..analysis.crossings import unseen_jump
from ..analysis.iterate import PhaseIterate
from ..analysis.limits import Limits, chattering
from ..analysis.optimality import HAMILTONIAN
from ..analysis.result import UNDER_RESOLVED, Result
from ..analysis.stretches import unpinned_controls
from ..analysis.verdict import JUDGEABLE, Verdict, hamiltonian_of, verdict
from ..formulation.guess import Guess
from ..results.status import Status
from ..transcription.grid import Grid
from ..transcription.treatment import RIPPLE
from .corners import following_guess, sharper_tips, without_jumps
from .events import that_matter, with_times
from .hp import refine
from .junctions import at_unseen_corners
from .plans import Plan, warm_plan
from .search import Search
from .warm import warm_options

# A jump of H above this share of its size is worth a run to mend.
MENDABLE = HAMILTONIAN / 4
# A control that chatters on under its penalty, with an error above this, feeds on that error. The
# penalty is then raised by a factor, up to a limit, and with each new mesh it falls by another.
FEEDING, STRONGER, STRONGEST, RELAXING = 1e-2, 30.0, 3.0, 3.0
# Refinement has stagnated if so many meshes, and this factor in points, did not halve the error.
STAGNANT, GROWN = 6, 1.5
# Below this radius Newton's method loses a tip, so the points on one are held there.
SHARP = 1e-4
# An error that has grown by this factor comes from another trajectory, not from another mesh.
SLIPPED = 3.0
RESTART = "refine, and restart from the guess"


class Lowered(NamedTuple):
    """Marks a run from controls that lower H, with the scaled objective before it."""

    before: float


def lower_hamiltonian(search: Search, result: Result) -> Plan | None:
    """Where a control jumps at the wrong time, start again with the better one spread further."""
    objective = result.objective / result.nlp.objective_scale
    earlier = [mark.before for mark in result.treatment.tried if isinstance(mark, Lowered)]
    if (
        not search.settings.refine
        or result.under_resolved
        or (earlier and objective > earlier[-1] - 1e-6)
    ):
        return None
    phases = {}
    for name, phase in result.phases.items():
        if phase.tf > phase.t0 and phase.functions.controls.count:
            hamiltonian = hamiltonian_of(phase)
            crossing = hamiltonian.across_jump(phase.row_sizes)[0].size > MENDABLE / 4
            if crossing or (not phase.frozen and hamiltonian.jump(phase.row_sizes).size > MENDABLE):
                controls = hamiltonian.improved(phase.row_sizes, MENDABLE / 10)
                phases[name] = partial(phase.mesh.interpolate, controls)
    if not phases:
        return None
    plan = warm_plan(result, "move a jump of the control").marked(Lowered(objective))
    guess = {
        n: replace(g, controls=phases.get(n, g.controls)) for n, g in plan.guess.phases.items()
    }
    grids = {
        name: without_jumps(grid) if name in phases else grid for name, grid in plan.grids.items()
    }
    plan = replace(plan, grids=grids, guess=Guess(guess, plan.guess.parameters), warm=None)
    return following_guess(search, replace(plan, options=warm_options(1e-3, False)), pin=True)


def _accurate(search: Search, result: Result) -> bool:
    return not search.settings.refine or result.error <= search.settings.tolerance


def _smoothed(result: Result, more: Callable[[PhaseIterate], list[int]]) -> dict[str, list[int]]:
    smoothed = dict(result.treatment.smoothed)
    for name, phase in result.phases.items():
        if phase.tf > phase.t0 and (found := more(phase)):
            smoothed[name] = sorted({*found, *smoothed.get(name, [])})
    return smoothed


def _slipped(search: Search, result: Result) -> bool:
    """Whether the optimiser has left an accurate trajectory for one that gains from its error."""
    return search.best is not None and result.error > max(FEEDING, SLIPPED * search.best.error)


def curb_feeding(search: Search, result: Result) -> Plan | None:
    """Go back, with more points where a linear control slipped through, and a stronger penalty."""
    best, treatment = search.best, result.treatment
    if not (best and search.settings.refine and result.under_resolved and _slipped(search, result)):
        return None
    smoothed = _smoothed(result, lambda phase: np.flatnonzero(Limits.of(phase).linear).tolist())
    if not smoothed or treatment.pins or treatment.ripple >= STRONGEST:
        return None
    if any(grid.follows_solution for grid in result.grids.values()):
        return None
    grids = {
        n: refine(own, search.settings.tolerance, result.error, False)
        for n, own in result.estimates.items()
    }
    plan = warm_plan(best, "go back, and smooth a control that spikes", grids)
    return plan.treated(smoothed=smoothed, ripple=min(treatment.ripple * STRONGER, STRONGEST))


def smooth_chatter(search: Search, result: Result) -> Plan | None:
    """The same mesh again, with a penalty on any control that has begun to chatter.

    One that feeds on the collocation's error gets a penalty strong enough to stop that, which
    refinement then relaxes.
    """
    if _accurate(search, result):
        return None
    if not any(map(chattering, result.phases.values())):
        return None
    treatment, smoothed = result.treatment, _smoothed(result, chattering)
    feeds = result.under_resolved or (smoothed == treatment.smoothed and result.error > FEEDING)
    ripple = min(treatment.ripple * STRONGER, STRONGEST) if feeds else treatment.ripple
    if (smoothed, ripple) == (treatment.smoothed, treatment.ripple):
        return None
    plan = warm_plan(result, "smooth a chattering control").treated(
        smoothed=smoothed, ripple=ripple
    )
    return replace(plan, warm=None) if feeds else plan


def give_up(search: Search, result: Result) -> Verdict | None:
    """Stop if refinement has long added points without lowering the error, or cannot help."""
    if _accurate(search, result):
        return None
    if result.error < JUDGEABLE and (
        jump := next(filter(None, map(unseen_jump, result.phases.values())), None)
    ):
        return Verdict(Status.NOT_SMOOTH, jump)
    passes = [record for record in search.history if record.action in ("refine", RESTART)]
    errors, points = ([getattr(record, name) for record in passes] for name in ("error", "points"))
    earlier, recent = (
        np.fmin.reduce(part, initial=np.inf) for part in (errors[:-STAGNANT], errors[-STAGNANT:])
    )
    if (
        recent < earlier / 2
        or len(passes) <= STAGNANT
        or result.points < GROWN * points[-STAGNANT - 1]
    ):
        return None
    objectives = [
        record.objective for record in passes[-STAGNANT:] if record.status == Status.SOLVED
    ]
    span = f"from {min(objectives):.8g} to {max(objectives):.8g}" if objectives else "unknown"
    return Verdict(
        Status.STAGNATED, f"Over the last {STAGNANT} meshes the objective ranged {span}."
    )


def follow_corners(search: Search, result: Result) -> Plan | None:
    return (
        None if _accurate(search, result) else at_unseen_corners(result, search.settings.tolerance)
    )


def _with_events(result: Result, tolerance: float) -> dict[str, Grid]:
    """The grids with junctions at the events in time that spoil an interval."""
    grids = dict(result.grids)
    for name, phase in result.phases.items():
        if len(phase.timeline.events):
            span, failing = (phase.t0, phase.tf), result.errors[name].between_knots > tolerance
            events = that_matter(phase.timeline, phase.grid, *span, failing, tolerance)
            grids[name] = with_times(phase.grid, events, *span, phase.functions)
    return grids


def refine_mesh(search: Search, result: Result) -> Plan | Verdict | None:
    if _accurate(search, result):
        return None
    tolerance = search.settings.tolerance
    # Points are taken away only until an error rises, so that refinement cannot cycle.
    series = takewhile(lambda record: record.action.startswith("refine"), search.history[::-1])
    errors = [
        record.error
        for record in search.history[-1 - len(list(series)) :]
        if record.error < UNDER_RESOLVED
    ]
    thin = all(later < earlier for earlier, later in pairwise(errors))
    thin &= not _slipped(search, result)
    grids = _with_events(result, tolerance)
    for name, estimate in result.estimates.items():
        if grids[name] is result.grids[name]:
            grids[name] = refine(estimate, tolerance, result.error, thin)
    if all(grids[name].mesh == phase.mesh for name, phase in result.phases.items()):
        return Verdict(Status.RESOLUTION_LIMIT)
    for name, phase in result.phases.items():
        if search.settings.scheme(name) == "auto" and not phase.mesh.flipped and phase.too_stiff:
            grids[name] = replace(grids[name], mesh=grids[name].mesh.collocated_at(True))
    treatment = result.treatment
    plan = warm_plan(result, "refine", grids).treated(
        tip=sharper_tips(result, tolerance),
        tried=tuple(
            m for m in treatment.tried if isinstance(m, Lowered) and result.error > 10 * tolerance
        ),
    )
    if not result.holds_limits:
        plan = plan.treated(
            smoothed=_smoothed(result, lambda phase: unpinned_controls(Limits.of(phase)))
        )
    if result.error < FEEDING and not result.holds_limits:
        plan = plan.treated(ripple=max(treatment.ripple / RELAXING, RIPPLE))
    if not result.under_resolved:
        return plan
    # The multipliers mean little yet. If finer meshes have not helped, nor does the trajectory.
    bound = treatment.pins or treatment.tip or any(g.follows_solution for g in grids.values())
    recent = [record for record in search.history if record.status == Status.SOLVED][-3:]
    if (
        not bound
        and len(recent) == 3
        and recent[-1].error > recent[0].error
        and all(r.action == "refine" for r in recent[1:])
    ):
        return replace(search.from_guess(RESTART, grids), treatment=plan.treatment)
    return replace(plan, warm=None, options=warm_options(1e-3, False))


def sharpen_tips(search: Search, result: Result) -> Plan | None:
    tip = sharper_tips(result, search.settings.tolerance)
    if tip == result.treatment.tip:
        return None
    grids = dict(result.grids)
    for name, phase in result.phases.items():
        if 0 < tip < SHARP and (off := Limits.of(phase).off).any():
            grids[name] = replace(grids[name], off=off)
    return warm_plan(result, "sharpen the tip of a norm", grids).treated(tip=tip)


def relax_ripple(search: Search, result: Result) -> Plan | None:
    """Under a strong penalty little ripple is left, and that says nothing of the bias."""
    if result.treatment.ripple <= RIPPLE or result.holds_limits:
        return None
    ripple = max(result.treatment.ripple / STRONGER, RIPPLE)
    return warm_plan(result, "relax the smoothing").treated(ripple=ripple)


def conclude(search: Search, result: Result) -> Plan | Verdict:
    """A corner that the states get right may still spoil the costates, until it has a junction."""
    found = verdict(result, search.settings.tolerance, search.settings.accuracy)
    if found.status == Status.NOT_OPTIMAL and search.settings.refine:
        return at_unseen_corners(result, None) or found
    return found
