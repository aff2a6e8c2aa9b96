"""The search: from the first solution to one that can be called solved.

It is the usual loop of direct collocation (Betts, 2010, section 4.7): solve the NLP, estimate the
error, refine the mesh. Between the runs it also corrects the model, tries exact switching times,
and gives the controls a grid of their own if refinement stalls. docs/algorithms.md has the
pseudocode.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..analysis.jumps.contacts import branching_of
from ..analysis.result import Result
from ..analysis.verdict import Verdict, other_model
from ..errors import ProblemError
from ..formulation.formulation import Formulation
from ..results.status import Status
from ..support.arrays import Floats
from ..transcription.grid import Grid
from .arcs.trials import UNDERCUT, Trials
from .corrections.hamiltonian import move_control_jump
from .plans import TRIAL_REMEDIES
from .recovery.attempt import attempt
from .refinement.control_grid import first_plan, has_stalled, lasting_error, may_help
from .search import Search
from .start.first_run import start
from .steps import COMPLETION, CORRECTIONS, Outcome, next_step

# So often the solve starts again because a derivative method has misread a user's function.
MOST_MODELS = 3
# After these, the best result so far is returned.
CUT_SHORT = (Status.INTERRUPTED, Status.TIME_LIMIT, Status.STAGNATED)


def _beats(result: Result, other: Result) -> bool:
    """Whether its objective is the better by more than its errors can explain."""
    lead = (other.objective - result.objective) / result.nlp.objective_scale
    if lead <= UNDERCUT * max(result.error, other.error, 1e-6):
        return False
    doubt = 10 * (abs(result.objective_error) + abs(other.objective_error))
    return abs(other.objective - result.objective) > doubt and not result.misjudged


def _ended(search: Search, result: Result, verdict: Verdict) -> Outcome:
    """If it is not solved, the best result so far is returned, unless the last tells more."""
    best, status = search.best, verdict.status
    if best and status == Status.SOLVED and search.can_be_flown(best) and _beats(best, result):
        facts = (
            f"Finer meshes led to a worse optimum, of {result.objective:.8g}, so an earlier "
            "trajectory is kept. It can be flown, though it may not be optimal."
        )
        return Outcome(best, Verdict(Status.NOT_OPTIMAL, facts))
    if best is None or status == Status.SOLVED:
        return Outcome(result, verdict)
    if result.converged:
        rough = not search.can_be_flown(result) and search.can_be_flown(best)
        return Outcome(best if status in CUT_SHORT or rough else result, verdict)
    if best.under_resolved and status not in CUT_SHORT:
        return Outcome(result, verdict)
    return Outcome(best, Verdict(status, "The last mesh that solved is kept."))


def _on_control_grid(search: Search, result: Result) -> Outcome | None:
    """None if the controls cannot be given their own grid."""
    if not (search.may_go_on and may_help(search, result)):
        return None
    first = attempt(search, first_plan(search, result), retries=TRIAL_REMEDIES)
    return carried_on(search, first) if first.converged or first.run.status in CUT_SHORT else None


def carried_on(search: Search, result: Result) -> Outcome:
    """Take the steps from a first result to the verdict."""
    trials, meshes = Trials(search), list[tuple[int, float]]()
    while result.converged:
        step = next_step(search, result, CORRECTIONS)
        if step is None:
            search.keep(result)
            step = next_step(search, result, [move_control_jump])
        if step is None and (outcome := trials.on_arcs(result)):
            return outcome
        if (
            step is None
            and has_stalled(search, result, meshes)
            and (outcome := _on_control_grid(search, result))
        ):
            return outcome
        step = step or next_step(search, result, COMPLETION)
        assert step is not None
        if isinstance(step, Verdict):
            return _ended(search, result, step)
        if step.action == "refine" and may_help(search, result):
            meshes.append((result.points, lasting_error(result)))
            finer = search.run(step.as_trial())
            if finer.converged or finer.run.status in CUT_SHORT:
                result = finer
                continue
            if outcome := _on_control_grid(search, result):
                return outcome
        result = attempt(search, step)
    return _ended(search, result, Verdict(result.run.status))


def solved(
    search: Search, grids: dict[str, Grid], formulate: Callable[[dict[str, Floats]], Formulation]
) -> Outcome:
    """Solve, and again if the functions prove to be others than their derivative methods took.

    `formulate` checks them at more points, by phase, and so comes to methods that are right.
    """
    witnesses: dict[str, Floats] = {}
    for _ in range(MOST_MODELS):
        outcome = carried_on(search, start(search, grids))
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
