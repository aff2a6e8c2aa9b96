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
from .corners import update_active_set
from .junctions import mend_junctions
from .plans import Plan
from .redundancy import review_dropped
from .rescaling import rescale_first
from .search import Search

Step = Callable[[Search, Result], Plan | Verdict | None]

#: Until these have nothing to say, the result is not one of the user's own problem.
CORRECTIONS: tuple[Step, ...] = (
    rescale_first,
    keep_to_branch,
    turn_further,
    update_active_set,
    mend_junctions,
    review_dropped,
)
#: The last of these always has something to say.
COMPLETION: tuple[Step, ...] = (steps.refine_mesh, steps.conclude)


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
