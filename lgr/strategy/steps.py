"""What may follow a converged run on the user's own model. Each gives None if it does not apply."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from ..analysis.crossings import unseen_jump
from ..analysis.limits import Limits
from ..analysis.optimality import HAMILTONIAN
from ..analysis.result import UNDER_RESOLVED, Result
from ..analysis.verdict import JUDGEABLE, Verdict, hamiltonian_of, verdict
from ..formulation.guess import Guess
from ..results.status import Status
from ..transcription.grid import Grid
from .control_grid import refine_states_or_controls
from .corners import following_guess, sharper_tips, without_jumps
from .events import that_matter, with_times
from .hp import refine
from .junctions import at_unseen_corners
from .plans import Plan, warm_plan
from .rescaling import rescale
from .search import Search
from .warm import warm_options

# A jump of H above this share of its size is worth a run to mend.
MENDABLE = HAMILTONIAN / 4
# Refinement has stagnated if so many meshes, and this factor in points, did not halve the error.
STAGNANT, GROWN = 6, 1.5
# Below this radius Newton's method loses a tip, so the points on one are held there.
SHARP = 1e-4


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
        or result.treatment.knots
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


def _hopeless(search: Search, result: Result) -> Verdict | None:
    """Stop if refinement has long added points without lowering the error, or cannot help."""
    if result.holds_limits:
        return None
    if result.error < JUDGEABLE and (
        jump := next(filter(None, map(unseen_jump, result.phases.values())), None)
    ):
        return Verdict(Status.NOT_SMOOTH, jump)
    passes = [record for record in search.history if record.action == "refine"]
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


def _with_events(result: Result, tolerance: float) -> dict[str, Grid]:
    """The grids with junctions at the events in time that spoil an interval."""
    grids = dict(result.grids)
    for name, phase in result.phases.items():
        if len(phase.timeline.events):
            span, failing = (phase.t0, phase.tf), result.errors[name].between_knots > tolerance
            events = that_matter(phase.timeline, phase.grid, *span, failing, tolerance)
            grids[name] = with_times(phase.grid, events, *span, phase.functions)
    return grids


def _finer_mesh(search: Search, result: Result) -> Plan | Verdict:
    tolerance = search.settings.tolerance
    # Points are taken away only until an error rises, so that refinement cannot cycle.
    series = takewhile(lambda record: record.action.startswith("refine"), search.history[::-1])
    errors = [
        record.error
        for record in search.history[-1 - len(list(series)) :]
        if record.error < UNDER_RESOLVED
    ]
    thin = all(later < earlier for earlier, later in pairwise(errors))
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
    if not result.under_resolved:
        return plan
    # The multipliers mean little yet.
    return replace(plan, warm=None, options=warm_options(1e-3, False))


def _less_smoothing(search: Search, result: Result) -> Plan | None:
    tip = sharper_tips(result, search.settings.tolerance)
    if tip == result.treatment.tip:
        return None
    grids = dict(result.grids)
    for name, phase in result.phases.items():
        if 0 < tip < SHARP and (off := Limits.of(phase).off).any():
            grids[name] = replace(grids[name], off=off)
    return warm_plan(result, "sharpen the tip of a norm", grids).treated(tip=tip)


def refine_mesh(search: Search, result: Result) -> Plan | Verdict | None:
    """A finer mesh or more knots while the error is too large, and then less smoothing."""
    step: Plan | Verdict | None = None
    if result.treatment.knots:
        step = refine_states_or_controls(search, result)
    elif not _accurate(search, result):
        step = (
            _hopeless(search, result)
            or at_unseen_corners(result, search.settings.tolerance)
            or _finer_mesh(search, result)
        )
    return step or _less_smoothing(search, result)


def conclude(search: Search, result: Result) -> Plan | Verdict:
    """A corner that the states get right may still spoil the costates, until it has a junction."""
    if plan := rescale(search, result):
        return plan
    found = verdict(result, search.settings.tolerance, search.settings.accuracy)
    if found.status == Status.NOT_OPTIMAL and search.settings.refine:
        return at_unseen_corners(result, None) or found
    return found
