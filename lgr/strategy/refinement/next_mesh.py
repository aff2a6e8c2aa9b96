"""The step that refines: which mesh comes next, or why none would help.

Intervals are refined by the hp rule of `hp.py`, and short events and corners get breaks of their
own. Controls that have their own grid are left to `control_grid.py`.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np

from ...analysis.arcs.limits import Limits
from ...analysis.jumps.crossings import unseen_jump
from ...analysis.result import UNDER_RESOLVED, Result
from ...analysis.verdict import JUDGEABLE, Verdict
from ...results.status import Status
from ...transcription.grid import Grid
from ..corrections.hamiltonian import ACTION as MOVE_JUMP
from ..jumps.active_set import next_norm_smoothing
from ..jumps.events import that_matter, with_times
from ..jumps.junctions import at_unseen_corners
from ..plans import Plan, Round, warm_plan
from ..search import Search
from .control_grid import refine_states_or_controls
from .hp import refine

# Refinement has stagnated if so many meshes, and this factor in points, did not halve the error.
STAGNANT, GROWN = 6, 1.5
# With less smoothing than this, Newton's method loses the zero of a norm, so the points that are
# on it are held there.
SHARP = 1e-4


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
    coarsen = all(later < earlier for earlier, later in pairwise(errors))
    grids = _with_events(result, tolerance)
    for name, estimate in result.estimates.items():
        if grids[name] is result.grids[name]:
            grids[name] = refine(estimate, tolerance, result.error, coarsen)
    if all(grids[name].mesh == phase.mesh for name, phase in result.phases.items()):
        return Verdict(Status.RESOLUTION_LIMIT)
    for name, phase in result.phases.items():
        if search.settings.scheme(name) == "auto" and not phase.mesh.flipped and phase.too_stiff:
            grids[name] = replace(grids[name], mesh=grids[name].mesh.collocated_at(True))
    # A new mesh gives each correction a new chance, but a control's jump only once it is near.
    rounds = (m for m in result.treatment.tried if isinstance(m, Round) and m.action == MOVE_JUMP)
    tried = tuple(rounds) if result.error > 10 * tolerance else ()
    plan = warm_plan(result, "refine", grids)
    plan = plan.treated(norm_smoothing=next_norm_smoothing(result, tolerance), tried=tried)
    return plan.without_multipliers() if result.under_resolved else plan


def _less_smoothing(search: Search, result: Result) -> Plan | None:
    norm_smoothing = next_norm_smoothing(result, search.settings.tolerance)
    if norm_smoothing == result.treatment.norm_smoothing:
        return None
    grids = dict(result.grids)
    for name, phase in result.phases.items():
        if 0 < norm_smoothing < SHARP and (off := Limits.of(phase).off).any():
            grids[name] = replace(grids[name], off=off)
    return warm_plan(result, "smooth a norm less", grids).treated(norm_smoothing=norm_smoothing)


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
