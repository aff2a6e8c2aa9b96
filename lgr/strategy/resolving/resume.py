"""Solving again after some fixed values have changed.

There are three ways, each tried if the one before has not led to a solution:

1. go on from the last result, with its mesh, its arcs and its multipliers;
2. start from its trajectory, as `solve(guess=...)` does;
3. start from the problem's own guess, as `solve` does.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.result import Result
from ...analysis.verdict import Verdict, other_model
from ...formulation.guess.trajectory import Guess
from ...optimisers.newton.conditions import Conditions
from ...results.status import Status
from ...transcription.grid import Grid
from ...transcription.moving import can_move, moved, same_times
from ..arcs.trials import Trials
from ..jumps.active_set import following_guess, without_jumps
from ..jumps.events import first_grids
from ..loop import carried_on
from ..newton import is_strict, suits_newton
from ..plans import TRIAL_ITERATIONS, Plan, warm_plan
from ..search import Search
from ..start.multipliers import OTHER_PROBLEM, Shift, carried_duals, warm_options
from ..steps import Outcome
from .shifting import shifted_grid, shifted_guess, shifts_of

ACTION = "go on from the last solution"
# A result that Newton's method reaches within this distance of one that passed every test of
# optimality, relative to that one's largest variable, passes too: a strict minimum moves smoothly.
NEAR_JUDGED = 0.25
# A mesh that has grown by this factor since it was first refined is refined anew.
OVERGROWN = 2.0
# The trust radius of the switching times, as a share of the phase. If they stray, the error will
# show it.
TRUST_RADIUS = 1.0
FINAL = (Status.SOLVED, Status.INTERRUPTED, Status.TIME_LIMIT)


class Kept(NamedTuple):
    """What the next solve starts from.

    Attributes
    ----------
    judged
        The last result on this NLP that took all the tests.
    points
        The mesh's, when it was last found from the first mesh.
    """

    result: Result
    conditions: Conditions | None
    judged: Result
    points: int

    def after(self, search: Search, result: Result, judged: bool) -> Kept:
        conditions = search.newton.conditions
        return Kept(result, conditions, result if judged else self.judged, self.points)


def _held(result: Result) -> tuple[bytes, bytes]:
    run = result.run
    return (run.bound_multipliers != 0).tobytes(), (run.multipliers != 0).tobytes()


def _needs_no_judging(search: Search, result: Result, judged: Result) -> bool:
    if result.run.method != "newton" or not search.formulation.smooth:
        return False
    x, before = result.run.x, judged.run.x
    if np.abs(x - before).max() > NEAR_JUDGED * min(np.abs(before).max(), 1.0):
        return False
    settings, tests = search.settings, result.convergence
    if not tests.holds(settings.accuracy) or {*tests.hidden} - {*judged.convergence.hidden}:
        return False
    return not settings.refine or (
        result.error <= settings.tolerance and _held(result) == _held(judged)
    )


def _options(points: int) -> dict[str, object]:
    return warm_options(OTHER_PROBLEM, True, points) | {"max_iter": TRIAL_ITERATIONS}


def _on_same_nlp(search: Search, last: Result, shifts: dict[str, Shift]) -> Result:
    formulation, layout = search.formulation, last.nlp.layout
    guess = shifted_guess(last, formulation, shifts) if shifts else None
    nlp = moved(last.nlp, formulation, last.run.x, guess)
    duals = last.run.multipliers.copy(), last.run.bound_multipliers
    plan = Plan(
        ACTION,
        last.grids,
        guess or Guess({}, last.parameters),
        layout.scaling,
        _options(last.points),
        last,
        layout.treatment,
    )
    return search.run(plan, (nlp, carried_duals(last, nlp, shifts) if shifts else duals))


def kept_grids(search: Search, last: Result, first: dict[str, Grid]) -> dict[str, Grid]:
    """The last ones, less the junctions whose times may have changed."""
    grids, shifts = dict(last.grids), shifts_of(last, search.formulation)
    for name, phase in last.phases.items():
        functions = search.formulation.phases[name]
        other_events = functions.branching.piecewise.opaque or functions.signals.count
        if other_events or not same_times(functions, phase.functions):
            given = Grid(first[name].mesh.collocated_at(phase.mesh.flipped))
            refined = search.settings.refine
            grids[name] = shifted_grid(phase, shifts.get(name, Shift())) if refined else given
    return grids


def _on_new_nlp(search: Search, last: Result, first: dict[str, Grid]) -> Outcome | None:
    formulation, settings = search.formulation, search.settings
    shifts = shifts_of(last, formulation)
    guess, grids = shifted_guess(last, formulation, shifts), kept_grids(search, last, first)
    renewed = first_grids(
        formulation, guess, grids, settings.tolerance if settings.refine else None
    )
    grids = {n: grid if grid is last.grids[n] else renewed[n] for n, grid in grids.items()}
    plan = warm_plan(last, ACTION, grids).treated(tried=())
    plan = replace(plan, guess=guess, shifts=shifts, options=_options(plan.points))
    if any(grid.holds_limits for grid in grids.values()):
        return Trials(search).resumed(plan.treated(trust_radius=TRUST_RADIUS))
    same = all(grid is last.grids[name] for name, grid in grids.items())
    result = search.run(plan if same else following_guess(search, plan))
    return carried_on(search, result) if result.converged or result.run.status in FINAL else None


def go_on(search: Search, kept: Kept, first: dict[str, Grid]) -> tuple[Outcome, Kept] | None:
    """The first way. `first` are the grids that a solve starts on."""
    last, treatment, formulation = kept.result, kept.result.treatment, search.formulation
    if (
        treatment.active_set
        or treatment.norm_smoothing
        or treatment.one_sided
        or last.points > OVERGROWN * kept.points
    ):
        return None
    if any(g.off is not None for g in last.grids.values()) or (
        formulation.endpoints.model is not last.formulation.endpoints.model
    ):
        return None
    search.newton.conditions, judged = kept.conditions, True
    if can_move(last.nlp.layout, formulation) and (
        last is not kept.judged or not last.badly_scaled
    ):
        result = _on_same_nlp(search, last, shifts_of(last, formulation))
        if result.converged and _needs_no_judging(search, result, kept.judged):
            outcome, judged = Outcome(result, Verdict(Status.SOLVED)), False
        else:
            outcome = carried_on(search, result)
    elif (found := _on_new_nlp(search, last, first)) is None:
        return None
    else:
        outcome = found
    status = outcome.verdict.status
    if status not in FINAL or (status == Status.SOLVED and other_model(outcome.result)):
        return None
    return outcome, kept.after(search, outcome.result, judged)


def left_on_saddle(last: Result, result: Result) -> bool:
    """Whether a strict minimum has become another stationary point, at which IPOPT is content."""
    if result.run.method == "newton" or result.holds_limits or not result.converged:
        return False
    return suits_newton(result.formulation) and not is_strict(result) and is_strict(last)


def plain_grids(search: Search, kept: Kept, first: dict[str, Grid]) -> dict[str, Grid]:
    """Those of the second way."""
    if not search.settings.refine or kept.result.points > OVERGROWN * kept.points:
        return first
    grids = kept_grids(search, kept.result, first)
    return {name: Grid(without_jumps(grid).mesh) for name, grid in grids.items()}


def last_plan(search: Search, kept: Kept, first: dict[str, Grid], status: Status) -> Result:
    """The last success at the new times, with no run. Beyond its end it keeps its last values."""
    last, formulation = kept.result, search.formulation
    shifts = shifts_of(last, formulation, beyond=True)
    guess, grids = shifted_guess(last, formulation, shifts), plain_grids(search, kept, first)
    for name, phase in last.phases.items():
        grids = grids | {name: Grid(grids[name].mesh.collocated_at(phase.mesh.flipped))}
    result = search.at_guess(Plan("", grids, guess, last.scaling))
    result.run.status = status
    return result
