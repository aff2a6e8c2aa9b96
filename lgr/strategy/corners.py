"""Optima that lie on a corner of the model.

Newton's method cannot settle on a corner. So the model is first solved with its corners rounded.
Then each point is pinned to the cell that it has reached, which leaves a smooth NLP, and those that
would gain by crossing into the next cell are moved there until none is left: an active-set method.
The tip of a cone has no cells. It is sharpened from mesh to mesh, or until arcs hold it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.fences import branching_of
from ..analysis.result import Result
from ..arrays import Flags
from ..formulation.endpoints import ENDS
from ..transcription.grid import Grid
from ..transcription.treatment import Pins
from .junctions import rearranged
from .plans import Plan, pins_on, warm_plan
from .search import Search

# The first width of the rounding, relative to each argument's size, and how it then narrows.
ROUNDING, NARROWING = 3e-2, 0.1
# A point this many widths from a threshold, or from a tip, may belong on it.
REACH = 3.0
# A length that is small at this share of the points does more than pass its tip.
LINGERING = 0.1
# Below this, the urge to cross a corner is the noise of the multipliers.
URGE = 1e-4
# Points cross corners for as long as each round lowers the scaled objective by this much.
GAIN = 1e-9


class Crossed(NamedTuple):
    """Marks a round of crossings, with the scaled objective before it."""

    objective: float


def without_jumps(grid: Grid) -> Grid:
    """The mesh with no junction that depends on a solution."""
    return Grid(grid.without_slivers()) if grid.follows_solution else grid


def rounded(plan: Plan) -> Plan:
    """The same start, with the model's branches blended. Each time they are blended less."""
    width = ROUNDING * NARROWING ** min(plan.treatment.tried.count("rounded"), 2)
    grids = {name: without_jumps(grid) for name, grid in plan.grids.items()}
    plan = replace(
        plan, action="retry with the corners rounded", grids=grids, warm=None, options={}
    )
    tip = plan.treatment.tip or width
    return plan.treated(rounding=width, tip=tip, pins={}, fenced=False).marked("rounded")


def _near(result: Result, name: str, width: float) -> Flags:
    """The switches of a phase that some point is near a threshold of, or that a control crosses."""
    phase, crossings = result.phases[name], result.crossings[name]
    functions, branching = phase.functions, phase.functions.branching
    arguments = branching.arguments(phase.points)
    distance = np.abs(branching.fences(arguments) - arguments).min(axis=(0, 2))
    crossed = np.isin(np.arange(branching.count), crossings.switches)
    near = (distance < REACH * width * crossings.sizes[: branching.count]) | crossed
    return np.asarray(near & ~functions.timed)


def pinned(result: Result, width: float) -> Plan:
    """From a result, with junctions at its jumps and its points pinned near other thresholds."""
    proposal = rearranged(result, explore=False)
    plan = proposal[0] if proposal else warm_plan(result, "")
    pins = {}
    for name, phase in result.phases.items():
        if phase.functions.branching.count and (near := _near(result, name, width)).any():
            pins[name] = pins_on(result, name, plan.grids[name], near)
    branching = result.formulation.endpoints.branching
    if branching.count:
        result.nlp.visit(result.run.x)
        arguments = branching.arguments(result.nlp.blocks_of[ENDS][0].x)
        pins[ENDS] = Pins(branching.anchors(arguments), np.zeros(branching.count, dtype=bool))
    tip = result.treatment.tip * NARROWING if _on_a_tip(result) else 0.0
    plan = replace(plan, action="solve with each point in its cell")
    return plan.treated(rounding=0.0, tip=tip, pins=pins)


def _on_a_tip(result: Result) -> bool:
    """Whether a rounded cone's length is anywhere near its radius."""
    result.nlp.visit(result.run.x)
    for owner, blocks in result.nlp.blocks_of.items():
        x, branching = blocks[0].x, branching_of(result, owner)
        if branching.cones and len(x) > blocks[0].width:
            lengths = branching.piecewise.measures(x)[branching.count :]
            if (lengths < REACH / NARROWING * x[-branching.cones :]).any():
                return True
    return False


def passes_a_tip(result: Result) -> bool:
    """Whether a cone's length stays small beside its largest."""
    result.nlp.visit(result.run.x)
    for owner, blocks in result.nlp.blocks_of.items():
        if (branching := branching_of(result, owner)).cones:
            lengths = branching.piecewise.measures(blocks[0].x)[branching.count :]
            small = lengths <= ROUNDING * lengths.max(axis=1, keepdims=True)
            # A fixed start at rest is no trouble, and a function of the ends has a single point.
            if owner == ENDS or (small[:, 1:].mean(axis=1) > LINGERING).any():
                return True
    return False


def sharper_tips(result: Result, tolerance: float) -> float:
    """The radius for the next run. At a tenth of the tolerance it stays."""
    tip = result.treatment.tip
    return (
        max(tip * NARROWING, min(tip, NARROWING * tolerance)) if tip and _on_a_tip(result) else 0.0
    )


def update_active_set(search: Search, result: Result) -> Plan | None:
    """After a smoothed model, a first active set. Then each point that gains by it changes cell."""
    if result.treatment.rounding:
        return pinned(result, result.treatment.rounding)
    treatment, pins, changed = result.treatment, {}, False
    objective = result.objective / result.nlp.objective_scale
    earlier = [mark.objective for mark in treatment.tried if isinstance(mark, Crossed)]
    gaining = not earlier or objective < earlier[-1] - GAIN
    for owner, (anchors, jumping) in treatment.pins.items():
        pins[owner] = Pins(anchors, jumping)
        if contacts := result.contacts.get(owner):
            own = ~np.isnan(anchors)
            if owner != ENDS and (arcs := result.grids[owner].arcs):
                own &= ~arcs.frozen[:, None]
            eager = own & (contacts.urge > URGE) & (gaining | np.isnan(contacts.beyond))
            found = jumping | (own & contacts.jump).any(axis=1)
            changed |= bool(eager.any() or (found != jumping).any())
            pins[owner] = Pins(np.where(eager, contacts.beyond, anchors), found)
    if not changed:
        return None
    plan = warm_plan(result, "move points across corners").treated(pins=pins)
    return plan.marked(Crossed(objective))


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
