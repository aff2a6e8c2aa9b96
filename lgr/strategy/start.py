"""The first solution: from the guess or, on a very fine mesh, by way of a coarse one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.result import Result
from ..mesh import Mesh
from ..results.status import Status
from ..transcription.grid import Grid
from ..transcription.layout import refuse_too_large
from .corners import pinned
from .events import first_grids
from .junctions import rearranged
from .plans import Plan, warm_plan
from .recovery import attempt
from .search import Search

# On more points than this, IPOPT can wander from a crude guess for hundreds of dear iterations.
FINE = 2000
COARSE_INTERVALS, COARSE_POINTS = 20, 5
# Enough for every retry on the coarse mesh, and then the given one.
PASSES = 10


def _coarsened(mesh: Mesh) -> Mesh:
    """Some of the mesh's breaks, so that it keeps its grading."""
    count = min(mesh.intervals, COARSE_INTERVALS)
    kept = np.linspace(0, mesh.intervals, count + 1).round().astype(int)
    return mesh.like(mesh.breaks[kept], min(int(mesh.points.max()), COARSE_POINTS))


def following_guess(search: Search, plan: Plan, pin: bool = False) -> Plan:
    """The plan with junctions where its guess crosses a jump, so that it stays on that route.

    With `pin`, each control also keeps to its side of the thresholds.
    """
    if not search.formulation.rough:
        return plan
    result = search.at_guess(plan.treated(pins={}))
    proposal = rearranged(result, explore=False)
    if not pin and not (proposal and proposal[1]):
        return plan
    found = pinned(result, 1e-6) if pin or not proposal else proposal[0]
    tried = plan.treatment.tried
    return replace(plan, grids=found.grids, treatment=replace(found.treatment, tried=tried))


def start(search: Search, grids: dict[str, Grid]) -> Result:
    """Solve on `grids`."""
    settings = search.settings
    tolerance = settings.tolerance if settings.refine else None
    given, grids = grids, first_grids(search.formulation, search.guess, grids, tolerance)
    plan = search.from_guess("start", grids)
    if plan.points > FINE and not search.guess_is_solution and search.settings.max_passes >= PASSES:
        refuse_too_large(search.formulation, grids)
        coarse = {name: Grid(_coarsened(grid.mesh)) for name, grid in given.items()}
        coarse = first_grids(search.formulation, search.guess, coarse, tolerance)
        result = attempt(search, search.from_guess("start on a coarser mesh", coarse))
        if result.run.status == Status.INTERRUPTED:
            return result
        if result.converged and not result.under_resolved:
            plan = warm_plan(result, "go on to the given mesh", grids)
            return attempt(search, plan)
    return attempt(search, following_guess(search, plan))
