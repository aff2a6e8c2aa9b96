"""What may follow a converged run on the user's own model. Each gives None if it does not apply."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ..analysis.optimality import HAMILTONIAN
from ..analysis.result import UNDER_RESOLVED, Result
from ..analysis.switches import chattering
from ..analysis.verdict import Verdict, hamiltonian_of, verdict
from ..formulation.guess import Guess
from ..results.status import Status
from ..transcription.grid import Grid
from .corners import sharper_tips, without_jumps
from .events import that_matter, with_times
from .hp import refine
from .junctions import at_unseen_corners
from .plans import Plan, warm_plan
from .search import Search
from .start import following_guess
from .warm import warm_options

# A jump of H above this share of its size is worth a run to mend.
MENDABLE = HAMILTONIAN / 4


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


def smooth_chatter(search: Search, result: Result) -> Plan | None:
    """The same mesh again, with a penalty on any control that has begun to chatter."""
    if _accurate(search, result) or result.under_resolved:
        return None
    smoothed = dict(result.treatment.smoothed)
    for name, phase in result.phases.items():
        if found := chattering(phase):
            smoothed[name] = sorted({*found, *smoothed.get(name, [])})
    if smoothed == result.treatment.smoothed:
        return None
    return warm_plan(result, "smooth a chattering control").treated(smoothed=smoothed)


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
    errors = [record.error for record in search.history if record.error < UNDER_RESOLVED]
    thin = all(later < earlier for earlier, later in pairwise(errors))
    grids = _with_events(result, tolerance)
    for name, estimate in result.estimates.items():
        if grids[name] is result.grids[name]:
            grids[name] = refine(estimate, tolerance, result.error, thin)
    if all(grids[name].mesh == phase.mesh for name, phase in result.phases.items()):
        return Verdict(Status.RESOLUTION_LIMIT)
    treatment = result.treatment
    bound = treatment.pins or treatment.tip or any(g.follows_solution for g in grids.values())
    if result.under_resolved and not bound:
        plan = search.from_guess("refine, and restart from the guess", grids)
        return plan.treated(smoothed=treatment.smoothed)
    return warm_plan(result, "refine", grids).treated(tip=sharper_tips(result, tolerance), tried=())


def sharpen_tips(search: Search, result: Result) -> Plan | None:
    tip = sharper_tips(result, search.settings.tolerance)
    if tip == result.treatment.tip:
        return None
    return warm_plan(result, "sharpen the tip of a norm").treated(tip=tip)


def rescale(search: Search, result: Result) -> Plan | None:
    if not result.overstated or (not search.settings.refine and not search.may_go_on):
        return None
    if not search.settings.refine and any(record.action == "rescale" for record in search.history):
        return None
    return warm_plan(result, "rescale")


def conclude(search: Search, result: Result) -> Verdict:
    return verdict(result, search.settings.tolerance)
