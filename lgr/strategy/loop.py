"""From the first solution to one that can be called solved.

After each converged run the steps are asked in turn. The first that has something to say gives
the next plan, or the verdict.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.fences import branching_of
from ..analysis.result import Result
from ..analysis.switches import find_arcs, obeys_minimum_principle, without_vanished_arcs
from ..analysis.verdict import Verdict, other_model
from ..arrays import Floats
from ..errors import ProblemError
from ..formulation.formulation import Formulation
from ..results.status import Status
from ..transcription.grid import Grid
from . import steps
from .angles import turn_further
from .corners import cross_corners, sharpen
from .junctions import mend_junctions
from .plans import Plan, warm_plan
from .recovery import attempt
from .redundancy import review_conditions
from .search import Search
from .start import start

ARC_ATTEMPTS = 4
# Of a switching function's largest term: how wrong its sign may be on a first mesh of arcs,
# and on the last.
ROUGH_SIGN_ERROR, FINAL_SIGN_ERROR = 2e-2, 1e-3
# How often a function may prove to be another than the one that was solved.
MOST_MODELS = 3
# After these, the most accurate result so far is returned.
CUT_SHORT = (Status.INTERRUPTED, Status.TIME_LIMIT, Status.STAGNATED)

Step = Callable[[Search, Result], Plan | Verdict | None]

#: Until these have nothing to say, the result is not one of the user's own problem.
ON_THE_MODEL: tuple[Step, ...] = (
    lambda _, result: turn_further(result),
    lambda _, result: sharpen(result),
    lambda _, result: cross_corners(result),
    lambda _, result: mend_junctions(result),
    review_conditions,
)
ON_THE_MESH: tuple[Step, ...] = (
    steps.lower_hamiltonian,
    steps.smooth_chatter,
    steps.give_up,
    steps.follow_corners,
    steps.refine_mesh,
    steps.sharpen_tips,
    steps.rescale,
    steps.conclude,
)


class Outcome(NamedTuple):
    result: Result
    verdict: Verdict


def _next(search: Search, result: Result, asked: Sequence[Step]) -> Plan | Verdict | None:
    step = next(filter(None, (step(search, result) for step in asked)), None)
    if isinstance(step, Plan):
        if limit := search.limit_reached:
            return Verdict(limit)
        if step.points > max(search.settings.max_points, result.points):
            return Verdict(Status.POINT_LIMIT)
    return step


def _follow(search: Search, grids: dict[str, Grid]) -> Outcome:
    result, attempts, rejected = start(search, grids), 0, set()
    while result.converged:
        step = _next(search, result, ON_THE_MODEL)
        if step is None and (search.best is None or result.error <= search.best.error):
            search.best = result
        may_try = search.settings.refine and attempts < ARC_ATTEMPTS and not result.under_resolved
        if (
            step is None
            and may_try
            and (arcs := _arc_plan(result))
            and structure(arcs) not in rejected
        ):
            attempts += 1
            rejected.add(structure(arcs))
            if outcome := _solve_on_arcs(search, arcs, result):
                return outcome
        step = step or _next(search, result, ON_THE_MESH)
        assert step is not None
        if isinstance(step, Verdict):
            return Outcome(search.best or result if step.status in CUT_SHORT else result, step)
        result = attempt(search, step)
    if search.best is None or (search.best.under_resolved and result.run.status not in CUT_SHORT):
        return Outcome(result, Verdict(result.run.status))
    return Outcome(search.best, Verdict(result.run.status, "The last mesh that solved is kept."))


def solved(
    search: Search, grids: dict[str, Grid], formulate: Callable[[dict[str, Floats]], Formulation]
) -> Outcome:
    """Solve, and again if the functions prove to be others than their derivative methods took.

    `formulate` checks them at more points, by phase, and so comes to methods that are right.
    """
    witnesses: dict[str, Floats] = {}
    for _ in range(MOST_MODELS):
        outcome = _follow(search, grids)
        if outcome.verdict.status == Status.INTERRUPTED or not (
            found := other_model(outcome.result)
        ):
            return outcome
        if not search.may_go_on:
            break
        witnesses = {
            n: np.hstack([x[:, :2], witnesses.get(n, x)[:, :3]])
            for n, x in (witnesses | found).items()
        }
        search.take_up(formulate(witnesses))
    names = " and ".join(branching_of(outcome.result, owner).model.name for owner in found)
    raise ProblemError(
        f"{names} gave other values on floats than on the arrays that carry derivatives. Do not "
        "test the type of an argument or catch its errors, or wrap that code in "
        "hyperarray.black_box."
    )


def structure(plan: Plan) -> Hashable:
    """The same for plans that hold the same limits in the same order."""
    held = (grid.arcs.held.values() if grid.arcs else () for grid in plan.grids.values())
    return tuple(tuple((sides.shape, sides.tobytes()) for sides in own) for own in held)


def _arc_plan(result: Result) -> Plan | None:
    found = {name: find_arcs(phase) for name, phase in result.phases.items()}
    if not any(found.values()):
        return None
    grids = {name: grid or result.grids[name] for name, grid in found.items()}
    return warm_plan(result, "solve for switching times", grids)


def _solve_on_arcs(search: Search, plan: Plan, plain: Result) -> Outcome | None:
    """Refine on arcs to the tolerance. None if the arcs turn out not to be the optimal ones."""
    step: Plan | Verdict | None = plan
    while isinstance(step, Plan) and search.may_go_on:
        result = search.run(step)
        if not result.converged:
            return None
        fewer = {name: without_vanished_arcs(phase) for name, phase in result.phases.items()}
        if any(fewer.values()):
            grids = {name: grid or result.grids[name] for name, grid in fewer.items()}
            step = warm_plan(result, "drop vanished arcs", grids)
            continue
        step = _next(search, result, ON_THE_MODEL + ON_THE_MESH[2:])
        last = isinstance(step, Verdict)
        allowance = FINAL_SIGN_ERROR if last else ROUGH_SIGN_ERROR
        for name, phase in result.phases.items():
            if not obeys_minimum_principle(phase, result.contacts.get(name), allowance, last):
                return None
        if isinstance(step, Verdict) and step.status == Status.SOLVED:
            # A coarse mesh can undercut the true optimum, but only by about its error.
            loss = (result.objective - plain.objective) / result.nlp.objective_scale
            no_worse = loss <= 1e3 * max(plain.error, search.settings.tolerance)
            return Outcome(result, step) if no_worse else None
    return None
