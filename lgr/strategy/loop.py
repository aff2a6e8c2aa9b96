"""From the first mesh to one that meets the tolerance."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

from ..analysis.result import UNDER_RESOLVED, Result
from ..analysis.switches import (
    chattering,
    find_arcs,
    obeys_minimum_principle,
    without_vanished_arcs,
)
from ..results.status import Status
from ..transcription.grid import Grid
from .hp import refine
from .plans import Plan, warm_plan
from .recovery import attempt
from .search import Search
from .start import start

ARC_ATTEMPTS = 4
# Of a switching function's largest term: how wrong its sign may be on a first mesh of arcs,
# and on the last.
ROUGH_SIGN_ERROR, FINAL_SIGN_ERROR = 2e-2, 1e-3


def on_one_mesh(search: Search, grids: dict[str, Grid]) -> tuple[Result, Status]:
    """Solve without refinement."""
    result = start(search, grids)
    if result.converged and search.may_go_on and result.overstated:
        result = attempt(search, warm_plan(result, "rescale"))
    return result, result.run.status


def with_refinement(search: Search, grids: dict[str, Grid]) -> tuple[Result, Status]:
    """Solve and refine, on arcs wherever a control proves to be bang-bang."""
    result, attempts = start(search, grids), 0
    while result.converged:
        if not result.under_resolved and attempts < ARC_ATTEMPTS and (arcs := _arc_plan(result)):
            attempts += 1
            on_arcs = _solve_on_arcs(search, arcs, result)
            if on_arcs is not None:
                return on_arcs, on_arcs.run.status
        step = _smoothing_plan(search, result) or _next_step(search, result)
        if isinstance(step, Status):
            return result, step
        following = attempt(search, step)
        if following.run.status == Status.INTERRUPTED:
            return result, Status.INTERRUPTED
        result = following
    return result, result.run.status


def _next_step(search: Search, result: Result) -> Plan | Status:
    """What to run after a converged result, or why to stop."""
    settings = search.settings
    accurate = result.error <= settings.tolerance
    if accurate and not result.overstated:
        return Status.SOLVED
    if not search.may_go_on:
        return Status.PASS_LIMIT
    if accurate:
        return warm_plan(result, "rescale")
    # Points are taken away only until an error rises, so that refinement cannot cycle.
    errors = [record.error for record in search.history if record.error < UNDER_RESOLVED]
    thin = all(later < earlier for earlier, later in pairwise(errors))
    grids = {
        name: refine(phase, result.errors[name], settings.tolerance, result.error, thin)
        for name, phase in result.phases.items()
    }
    if all(grids[name].mesh == phase.mesh for name, phase in result.phases.items()):
        return Status.RESOLUTION_LIMIT
    if result.under_resolved and not any(grid.arcs for grid in grids.values()):
        plan = search.from_guess("refine, and restart from the guess", grids, result.smoothed)
    else:
        plan = warm_plan(result, "refine", grids)
    return plan if plan.points <= settings.max_points else Status.POINT_LIMIT


def _smoothing_plan(search: Search, result: Result) -> Plan | None:
    """The same mesh again, with a penalty on any control that has begun to chatter."""
    if result.error <= search.settings.tolerance or result.under_resolved or not search.may_go_on:
        return None
    smoothed = dict(result.smoothed)
    for name, phase in result.phases.items():
        if found := chattering(phase):
            smoothed[name] = sorted({*found, *smoothed.get(name, [])})
    if smoothed == result.smoothed:
        return None
    return replace(warm_plan(result, "smooth a chattering control"), smoothed=smoothed)


def _arc_plan(result: Result) -> Plan | None:
    found = {name: find_arcs(phase) for name, phase in result.phases.items()}
    if not any(found.values()):
        return None
    return warm_plan(
        result, "solve for switching times", {n: g or result.grids[n] for n, g in found.items()}
    )


def _solve_on_arcs(search: Search, plan: Plan, plain: Result) -> Result | None:
    """Refine on arcs to the tolerance. None if the arcs turn out not to be the optimal ones."""
    step: Plan | Status = plan
    while isinstance(step, Plan) and search.may_go_on:
        result = search.run(step)
        if not result.converged:
            return None
        fewer = {name: without_vanished_arcs(phase) for name, phase in result.phases.items()}
        if any(fewer.values()):
            grids = {name: grid or result.grids[name] for name, grid in fewer.items()}
            step = warm_plan(result, "drop vanished arcs", grids)
            continue
        step = _next_step(search, result)
        last = not isinstance(step, Plan)
        allowance = FINAL_SIGN_ERROR if last else ROUGH_SIGN_ERROR
        if not all(obeys_minimum_principle(p, allowance, last) for p in result.phases.values()):
            return None
        if step is Status.SOLVED:
            # A coarse mesh can undercut the true optimum, but only by about its error.
            loss = (result.objective - plain.objective) / result.nlp.objective_scale
            return result if loss <= 1e3 * max(plain.error, search.settings.tolerance) else None
    return None
