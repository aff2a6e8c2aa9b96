"""What to try when a run fails. Each remedy gives a plan, or None where it does not apply."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.result import Result
from ..formulation.scaling import NOISE, find_scaling
from ..ipopt.callbacks import Run
from ..ipopt.caution import Caution
from ..ipopt.run import MUMPS, OWN_SOLVER
from ..results.status import Status
from ..transcription.grid import Grid
from .corners import passes_a_tip, rounded, without_jumps
from .guesses import fitted, simulated, stretched, varied
from .hp import halved
from .plans import Plan, warm_plan
from .search import Search
from .settings import DEFAULT_MESH

# A phase with more points than this does not fail for want of points.
COARSE = 400
# Below these scaled infeasibilities, a failed run's iterate is nearly a solution, and shows
# which jumps a solution crosses.
NEARLY_THERE, SHOWS_JUMPS = 1e-4, 0.1
# A size that is out by this factor slows IPOPT down.
MISJUDGED = 100.0
# What a free duration is multiplied by, in turn.
STRETCH = 30.0

# IPOPT's own filter lets a step raise the infeasibility ten-thousandfold.
MONOTONE = {"mu_strategy": "monotone", "mu_init": 1e-2, "theta_max_fact": 0.1}
FEASIBILITY_FIRST = {
    "start_with_resto": "yes",
    "required_infeasibility_reduction": 1e-2,
    "theta_max_fact": 0.1,
}
NEAR_GUESS = {"bound_push": 1e-6, "bound_frac": 1e-6}
DAMPED, BOLD = Caution(damping=3.0), Caution()
# Failures that may be the linear solver's.
NUMERICAL = {
    Status.STEP_FAILED,
    Status.STEP_TOO_SMALL,
    Status.INTERNAL_ERROR,
    Status.IPOPT_EXCEPTION,
}


@dataclass(frozen=True)
class Failure:
    """What has happened: a plan, and then the remedies tried since, each with its result."""

    search: Search
    plans: tuple[Plan, ...]
    results: tuple[Result, ...]

    @property
    def plan(self) -> Plan:
        return self.plans[0]

    @property
    def run(self) -> Run:
        return self.results[0].run

    @property
    def continued(self) -> bool:
        """Whether the plan started from a solution."""
        return self.plan.guess is not self.search.origin.guess or "mu_init" in self.plan.options

    @property
    def outside_the_domain(self) -> bool:
        """Whether the model or a derivative is not finite at the user's guess."""
        run = self.run
        return run.status == Status.INVALID_NUMBER and not run.iterations and not self.continued

    def afresh(self, action: str, grids: dict[str, Grid] | None = None) -> Plan:
        """From the guess, with what has been found out about the model so far."""
        grids = {name: without_jumps(grid) for name, grid in (grids or self.plan.grids).items()}
        latest = max((plan.treatment for plan in self.plans), key=lambda t: t.rounding)
        plan = self.search.from_guess(action, grids)
        return replace(plan, treatment=replace(latest, pins={}, fenced=False, relaxed=frozenset()))


def with_rounding(failure: Failure) -> Plan | None:
    formulation = failure.search.formulation
    moving = any(phase.moving and phase.branching.count for phase in formulation.phases.values())
    sharp = not failure.plan.treatment.tip and passes_a_tip(failure.results[0])
    # The square root of a sum of squares has no derivative at a guess of zero.
    at_zero = failure.outside_the_domain and any(own.cones for own in formulation.branchings)
    if failure.outside_the_domain and not (at_zero and (failure.run.non_finite or [0])[0]):
        return None
    if not (formulation.rough or moving or sharp or at_zero):
        return None
    return rounded(failure.plan)


def without_warm_start(failure: Failure) -> Plan | None:
    if not failure.continued:
        return None
    return replace(
        failure.plan, action="retry without the warm start", warm=None, options={}, caution=DAMPED
    )


def with_longer_duration(failure: Failure) -> Plan | None:
    """A free duration that starts too short is a common cause of local infeasibility."""
    search = failure.search
    if failure.continued or all(r.run.status != Status.INFEASIBLE for r in failure.results):
        return None
    if not (guess := stretched(search.formulation, search.origin.guess, STRETCH)):
        return None
    plan = failure.afresh("retry with a longer duration")
    plan = replace(plan, guess=guess, scaling=find_scaling(search.formulation, guess))
    return from_simulation(search, plan) or plan


def with_damping(failure: Failure) -> Plan | None:
    """A guess at which no control has any effect would stay as it is, and is varied."""
    plan, nlp = failure.afresh("retry near the guess, with damped steps"), failure.results[0].nlp
    controls = np.concatenate([own.controls for own in nlp.layout.phases.values()], axis=None)
    x = failure.run.x if failure.run.last is None else failure.run.last
    if len(controls) and np.abs(x - nlp.x0)[controls].max() < NOISE:
        plan = replace(plan, guess=varied(failure.search.formulation, plan.guess, plan.scaling, 1))
    return replace(plan, options=NEAR_GUESS, caution=DAMPED)


def from_simulation(search: Search, plan: Plan) -> Plan | None:
    """The plan with the states that its controls lead to, and their sizes."""
    if not (guess := simulated(search.formulation, plan.guess, plan.scaling)):
        return None
    scaling = find_scaling(search.formulation, guess, expected=plan.scaling)
    return replace(plan, guess=guess, scaling=scaling)


def with_simulated_guess(failure: Failure) -> Plan | None:
    search = failure.search
    if not (plan := from_simulation(search, failure.afresh("retry from a simulated guess"))):
        return None
    grids, most = dict(plan.grids), search.settings.least_cap // len(plan.grids)
    for name, grid in grids.items():
        if search.settings.refine and grid.mesh == DEFAULT_MESH and not grid.arcs:
            grids[name] = Grid(fitted(grid.mesh, plan.guess.phases[name].states, most))
    return replace(plan, grids=grids)


def other_points(
    search: Search, grids: dict[str, Grid], phases: Iterable[str]
) -> dict[str, Grid] | None:
    """With the other kind of points in those of some phases that leave the choice to us."""
    changed = {
        name: replace(
            grids[name], mesh=grids[name].mesh.collocated_at(not grids[name].mesh.flipped)
        )
        for name in phases
        if search.settings.scheme(name) == "auto"
    }
    return grids | changed if changed else None


def with_other_points(failure: Failure) -> Plan | None:
    if not (grids := other_points(failure.search, failure.plan.grids, failure.plan.grids)):
        return None
    action = "retry with the other kind of points"
    if failure.continued and not failure.plan.treatment.pins:
        return replace(failure.plan, action=action, grids=grids, warm=None, options={})
    return failure.afresh(action, grids)


def _finer(search: Search, grids: dict[str, Grid]) -> dict[str, Grid]:
    """Twice the intervals, if refinement is allowed and the mesh is still coarse."""
    most = min(search.max_points, COARSE * len(grids))
    if not search.settings.refine or 2 * sum(grid.mesh.size for grid in grids.values()) > most:
        return grids
    return {name: halved(grid) for name, grid in grids.items()}


def feasibility_first(failure: Failure) -> Plan | None:
    grids = _finer(failure.search, failure.plan.grids)
    plan = failure.afresh("retry from the guess, feasibility first", grids)
    return replace(plan, options=FEASIBILITY_FIRST, caution=BOLD)


def monotone_barrier(failure: Failure) -> Plan | None:
    options = MONOTONE | (MUMPS if failure.run.linear_solver == OWN_SOLVER else {})
    plan = failure.afresh(
        "retry with a monotone barrier", _finer(failure.search, failure.plan.grids)
    )
    return replace(plan, options=options, caution=BOLD)


def rescaled(failure: Failure) -> Plan | None:
    """A run that came near to feasible, or outgrew its sizes, may have shown them to be far out."""
    nlp, run = failure.results[-1].nlp, failure.results[-1].run
    result = Result(nlp, replace(run, x=run.x if run.last is None else run.last))
    if not result.outgrown and (
        run.status != Status.ITERATION_LIMIT or result.infeasibility > SHOWS_JUMPS
    ):
        return None
    ratios = result.scaling.flat() / result.nlp.layout.scaling.flat()
    if max(ratios.max(), 1 / ratios.min()) < MISJUDGED:
        return None
    return replace(warm_plan(result, "go on with the sizes that the last run shows"), warm=None)


Remedy = Callable[[Failure], Plan | None]

#: Each is asked once, in this order.
REMEDIES: tuple[Remedy, ...] = (
    rescaled,
    rescaled,
    with_rounding,
    without_warm_start,
    with_damping,
    with_longer_duration,
    with_simulated_guess,
    with_other_points,
    feasibility_first,
    monotone_barrier,
)
