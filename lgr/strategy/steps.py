"""The steps that may follow a converged run, in the order in which they are asked.

A step looks at the result, and gives the plan of the next run, a verdict that ends the solve, or
None if it has nothing to do.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..analysis.result import Result
from ..analysis.verdict import Verdict, verdict
from ..results.status import Status
from ..transcription.size import excess
from .corrections.algebraic import keep_to_branch
from .corrections.angles import widen_angle_bounds
from .corrections.redundancy import review_dropped
from .corrections.scaling import rescale, rescale_first
from .jumps.active_set import update_active_set
from .jumps.junctions import at_unseen_corners, update_junctions
from .plans import Plan
from .refinement.next_mesh import refine_mesh
from .search import Search

Step = Callable[[Search, Result], Plan | Verdict | None]


def conclude(search: Search, result: Result) -> Plan | Verdict:
    """The tests before success. One that new sizes or a junction may mend gives another plan."""
    if plan := rescale(search, result):
        return plan
    found = verdict(result, search.settings.tolerance, search.settings.accuracy)
    if found.status == Status.NOT_OPTIMAL and search.settings.refine:
        # A corner that the states get right may still spoil the costates, until it has a junction.
        return at_unseen_corners(result, None) or found
    return found


#: A run may have solved a smoothed, relaxed or badly scaled problem. Until none of these has
#: anything to do, its result is not one of the user's own problem.
CORRECTIONS: tuple[Step, ...] = (
    rescale_first,
    keep_to_branch,
    widen_angle_bounds,
    update_active_set,
    update_junctions,
    review_dropped,
)
#: The last of these never gives None.
COMPLETION: tuple[Step, ...] = (refine_mesh, conclude)


class Outcome(NamedTuple):
    result: Result
    verdict: Verdict


def next_step(search: Search, result: Result, asked: Sequence[Step]) -> Plan | Verdict | None:
    """The first answer, unless it is a plan that the limits on time or size forbid."""
    step = next(filter(None, (step(search, result) for step in asked)), None)
    if isinstance(step, Plan):
        if limit := search.limit_reached:
            return Verdict(limit)
        if step.points > result.points and not search.allows(step.points):
            return Verdict(Status.POINT_LIMIT)
        if step.points > result.points and (reason := excess(search.formulation, step.grids)):
            return Verdict(Status.OUT_OF_MEMORY, reason)
    return step
