"""The order in which the steps are asked after a converged run.

The first that has something to say gives the next plan, or the verdict.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..analysis.result import Result
from ..analysis.verdict import Verdict
from ..results.status import Status
from ..transcription.size import excess
from . import steps
from .algebraic import keep_to_branch
from .angles import turn_further
from .control_grid import refine_states_or_controls
from .corners import cross_corners, sharpen
from .junctions import mend_junctions
from .physical_limits import review_limits
from .plans import Plan
from .redundancy import review_conditions
from .rescaling import rescale, rescale_first
from .search import Search

Step = Callable[[Search, Result], Plan | Verdict | None]

#: Until these have nothing to say, the result is not one of the user's own problem.
ON_THE_MODEL: tuple[Step, ...] = (
    rescale_first,
    keep_to_branch,
    lambda _, result: turn_further(result),
    lambda _, result: sharpen(result),
    lambda _, result: cross_corners(result),
    lambda _, result: mend_junctions(result),
    review_conditions,
    review_limits,
)
#: These come before any search for arcs,
ON_THE_CONTROLS: tuple[Step, ...] = (
    steps.lower_hamiltonian,
    steps.curb_feeding,
    steps.smooth_chatter,
)
#: and these after it. The last always has something to say.
ON_THE_MESH: tuple[Step, ...] = (
    steps.give_up,
    steps.follow_corners,
    steps.refine_mesh,
    steps.sharpen_tips,
    steps.relax_ripple,
    rescale,
    steps.conclude,
)
#: These take the place of the last two, once the controls have their own grid.
ON_THE_CONTROL_GRID: tuple[Step, ...] = (
    refine_states_or_controls,
    steps.sharpen_tips,
    rescale,
    steps.conclude,
)


class Outcome(NamedTuple):
    result: Result
    verdict: Verdict


def next_step(search: Search, result: Result, asked: Sequence[Step]) -> Plan | Verdict | None:
    step = next(filter(None, (step(search, result) for step in asked)), None)
    if isinstance(step, Plan):
        if limit := search.limit_reached:
            return Verdict(limit)
        if step.points > result.points and not search.allows(step.points):
            return Verdict(Status.POINT_LIMIT)
        if step.points > result.points and (reason := excess(search.formulation, step.grids)):
            return Verdict(Status.OUT_OF_MEMORY, reason)
    return step
