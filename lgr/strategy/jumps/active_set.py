"""Optima that lie on a corner of the model: smoothing, and then an active-set method.

Newton's method cannot settle on a corner. So the model is first solved with its corners smoothed.
A *cell* is a range of a switch's argument in which the model takes one branch. Each point is then
bounded to the cell that it has reached, which leaves a smooth NLP. Those that would gain by
crossing into the next cell are moved there, until none is left (Nocedal and Wright, 2006, 16.5).
A norm has a corner at zero but no cells. Its smoothing is reduced from mesh to mesh.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.jumps.contacts import branching_of
from ...analysis.result import Result
from ...formulation.endpoints import ENDS
from ...support.arrays import Flags
from ...transcription.grid import Grid
from ...transcription.treatment import ActiveSet
from ..plans import Plan, active_set_on, next_round, still_gains, warm_plan
from ..search import Search
from .junctions import rearranged

# The first width of the smoothing, relative to each argument's size, and how it then narrows.
SMOOTHING, NARROWING = 3e-2, 0.1
# A point this many widths from a threshold, or from the zero of a norm, may belong on it.
REACH = 3.0
# A norm that is small at this share of the points rests at zero, and does not just pass it.
LINGERING = 0.1
# Below this, the gain from crossing a corner is the noise of the multipliers.
LEAST_INCENTIVE = 1e-4
CROSSING = "move points across corners"


def without_jumps(grid: Grid) -> Grid:
    """The mesh with no junction that depends on a solution."""
    return Grid(grid.without_slivers()) if grid.follows_solution else grid


def smoothed(plan: Plan) -> Plan:
    """The same start, with the model's branches blended. Each time they are blended less."""
    width = SMOOTHING * NARROWING ** min(plan.treatment.tried.count("rounded"), 2)
    grids = {name: without_jumps(grid) for name, grid in plan.grids.items()}
    plan = replace(
        plan, action="retry with the corners rounded", grids=grids, warm=None, options={}
    )
    norm_smoothing = plan.treatment.norm_smoothing or width
    return plan.treated(
        smoothing=width, norm_smoothing=norm_smoothing, active_set={}, one_sided=False
    ).marked("rounded")


def _near(result: Result, name: str, width: float) -> Flags:
    """The switches of a phase that some point is near a threshold of, or that a control crosses."""
    phase, crossings = result.phases[name], result.crossings[name]
    functions, branching = phase.functions, phase.functions.branching
    arguments = branching.arguments(phase.points)
    distance = np.abs(branching.cell_bounds(arguments) - arguments).min(axis=(0, 2))
    crossed = np.isin(np.arange(branching.count), crossings.switches)
    near = (distance < REACH * width * crossings.sizes[: branching.count]) | crossed
    return np.asarray(near & ~functions.timed)


def with_active_set(result: Result, width: float) -> Plan:
    """From a result, with junctions at its jumps and an active set for its other thresholds."""
    proposal = rearranged(result, explore=False)
    plan = proposal[0] if proposal else warm_plan(result, "")
    active_set = {}
    for name, phase in result.phases.items():
        if phase.functions.branching.count and (near := _near(result, name, width)).any():
            active_set[name] = active_set_on(result, name, plan.grids[name], near)
    branching = result.formulation.endpoints.branching
    if branching.count:
        result.nlp.visit(result.run.x)
        arguments = branching.arguments(result.nlp.blocks_of[ENDS][0].x)
        active_set[ENDS] = ActiveSet(
            branching.anchors(arguments), np.zeros(branching.count, dtype=bool)
        )
    norm_smoothing = (
        result.treatment.norm_smoothing * NARROWING if _feels_smoothing(result) else 0.0
    )
    plan = replace(plan, action="solve with each point in its cell")
    return plan.treated(smoothing=0.0, norm_smoothing=norm_smoothing, active_set=active_set)


def _feels_smoothing(result: Result) -> bool:
    """Whether a smoothed norm is anywhere near its ε."""
    result.nlp.visit(result.run.x)
    for owner, blocks in result.nlp.blocks_of.items():
        x, branching = blocks[0].x, branching_of(result, owner)
        if branching.cones and len(x) > blocks[0].width:
            lengths = branching.piecewise.measures(x)[branching.count :]
            if (lengths < REACH / NARROWING * x[-branching.cones :]).any():
                return True
    return False


def norm_rests_at_zero(result: Result) -> bool:
    """Whether a norm stays small beside its largest."""
    result.nlp.visit(result.run.x)
    for owner, blocks in result.nlp.blocks_of.items():
        if (branching := branching_of(result, owner)).cones:
            lengths = branching.piecewise.measures(blocks[0].x)[branching.count :]
            small = lengths <= SMOOTHING * lengths.max(axis=1, keepdims=True)
            # A fixed start at rest is no trouble, and a function of the ends has a single point.
            if owner == ENDS or (small[:, 1:].mean(axis=1) > LINGERING).any():
                return True
    return False


def next_norm_smoothing(result: Result, tolerance: float) -> float:
    """The ε for the next run. At a tenth of the tolerance it stays."""
    norm_smoothing = result.treatment.norm_smoothing
    return (
        max(norm_smoothing * NARROWING, min(norm_smoothing, NARROWING * tolerance))
        if norm_smoothing and _feels_smoothing(result)
        else 0.0
    )


def update_active_set(search: Search, result: Result) -> Plan | None:
    """After a smoothed model, a first active set. Then each point that gains by it changes cell."""
    if result.treatment.smoothing:
        return with_active_set(result, result.treatment.smoothing)
    treatment, active_set, changed = result.treatment, {}, False
    gaining = still_gains(result, CROSSING)
    for owner, (anchors, jumping) in treatment.active_set.items():
        active_set[owner] = ActiveSet(anchors, jumping)
        if contacts := result.contacts.get(owner):
            own = ~np.isnan(anchors)
            if owner != ENDS and (arcs := result.grids[owner].arcs):
                own &= ~arcs.frozen[:, None]
            eager = (
                own & (contacts.incentive > LEAST_INCENTIVE) & (gaining | np.isnan(contacts.beyond))
            )
            found = jumping | (own & contacts.jump).any(axis=1)
            changed |= bool(eager.any() or (found != jumping).any())
            active_set[owner] = ActiveSet(np.where(eager, contacts.beyond, anchors), found)
    return next_round(result, CROSSING).treated(active_set=active_set) if changed else None


def following_guess(search: Search, plan: Plan, in_cells: bool = False) -> Plan:
    """The plan with junctions where its guess crosses a jump, so that it stays on that route.

    With `in_cells`, each control also keeps to its side of the thresholds.
    """
    if not search.formulation.rough:
        return plan
    result = search.at_guess(plan.treated(active_set={}))
    proposal = rearranged(result, explore=False)
    if not in_cells and not (proposal and proposal[1]):
        return plan
    found = with_active_set(result, 1e-6) if in_cells or not proposal else proposal[0]
    tried = plan.treatment.tried
    return replace(plan, grids=found.grids, treatment=replace(found.treatment, tried=tried))
