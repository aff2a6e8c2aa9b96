"""The first solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.result import Result
from ...formulation.dynamics.stiffness import modes
from ...mesh import Mesh
from ...results.status import Status
from ...transcription.grid import Grid
from ...transcription.size import refuse_too_large
from ..jumps.active_set import NARROWING, SMOOTHING, following_guess
from ..jumps.events import first_grids
from ..plans import warm_plan
from ..recovery.attempt import attempt
from ..search import Search
from ..settings import DEFAULT_MESH
from .guesses import fitted
from .multipliers import OTHER_PROBLEM, warm_options

# On more points than this, IPOPT can wander from a crude guess for hundreds of dear iterations.
FINE = 2000
COARSE_INTERVALS, COARSE_POINTS = 20, 5
# Held controls or many phases may leave nothing to coarsen. It pays from this ratio of points on.
COARSER = 2
# Enough for several retries on the coarse mesh, and then the given one.
PASSES = 10
# A run that takes more iterations than this has most likely caught a control on its corner.
ON_A_CORNER = 60
# A guess of more values than this, or a function, may hold details that the mesh should follow.
DETAILED = 10
# It does if the mesh misses it by this share of its range.
MISSED = 0.03
# If an earlier solution's multipliers have not helped within so many iterations, they mislead.
WITH_MULTIPLIERS = 50
CUT_OFF = (Status.INTERRUPTED, Status.TIME_LIMIT)


def _coarsened(mesh: Mesh) -> Mesh:
    """Some of the mesh's breaks, so that it keeps its grading."""
    count = min(mesh.intervals, COARSE_INTERVALS)
    kept = np.linspace(0, mesh.intervals, count + 1).round().astype(int)
    return mesh.like(mesh.breaks[kept], min(int(mesh.points.max()), COARSE_POINTS))


def _first_meshes(search: Search, grids: dict[str, Grid]) -> dict[str, Grid]:
    """With each phase's kind of points. A default mesh is fitted to a guess given by functions."""
    found, guess = {}, search.origin.guess
    for name, phase in search.formulation.phases.items():
        mesh, own, scheme = grids[name].mesh, guess.phases[name], search.settings.scheme(name)
        flipped = mesh.flipped if scheme == "auto" else scheme == "flipped"
        if scheme == "auto" and not flipped and own.tf > own.t0:
            x, sizes = phase.along(own, guess.parameters), search.origin.scaling.inputs[name]
            # A guess may be stiff in places only because it is wrong there.
            flipped = modes(phase, x, own.tf - own.t0, sizes, throughout=True).stiff
        detailed = any(
            callable(v.guess) or (v.guess is not None and len(v.guess_knots()) > DETAILED)
            for v in phase.states.definitions.values()
        )
        if mesh is DEFAULT_MESH and search.settings.refine and detailed:
            most = search.settings.least_cap // len(grids)
            if fitted(mesh, own.states, most, MISSED) is not mesh:
                mesh = fitted(mesh, own.states, most)
        found[name] = Grid(mesh.collocated_at(flipped))
    return found


def start(search: Search, grids: dict[str, Grid]) -> Result:
    """Solve on `grids`: from the guess or, on a very fine mesh, by way of a coarse one."""
    settings, formulation = search.settings, search.formulation
    tolerance, given = settings.tolerance if settings.refine else None, _first_meshes(search, grids)
    refuse_too_large(formulation, given)
    plan = search.from_guess(
        "start", first_grids(formulation, search.origin.guess, given, tolerance)
    )
    if settings.max_passes >= PASSES and any(p.thrusts for p in formulation.phases.values()):
        plan = plan.treated(
            norm_smoothing=SMOOTHING * (NARROWING if search.guess_is_solution else 1)
        )
    if settings.max_passes >= PASSES and any(
        p.controlled.any() for p in formulation.phases.values()
    ):
        plan = replace(plan, options=plan.options | {"max_iter": ON_A_CORNER})
    if search.guess_is_solution and not search.seed:
        plan = replace(plan, options=warm_options(OTHER_PROBLEM, False))
        if (earlier := search.earlier) and earlier.success and earlier.history:
            first = replace(plan, options={"max_iter": WITH_MULTIPLIERS}, earlier=earlier)
            result = search.run(following_guess(search, first))
            if result.converged or result.run.status in CUT_OFF or not search.may_go_on:
                return result
    elif plan.points > FINE and settings.max_passes >= PASSES:
        coarse = {name: Grid(_coarsened(grid.mesh)) for name, grid in given.items()}
        coarse = first_grids(formulation, plan.guess, coarse, tolerance)
        first = search.from_guess("start on a coarser mesh", coarse)
        if COARSER * first.points <= plan.points:
            result = attempt(search, first)
            if result.run.status in CUT_OFF:
                return result
            if result.converged and not result.under_resolved:
                return attempt(search, warm_plan(result, "go on to the given mesh", plan.grids))
    return attempt(search, following_guess(search, plan))
