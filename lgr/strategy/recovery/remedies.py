"""What to try when a run of the optimiser fails.

Each remedy treats one cause: bad scaling, a model that is not smooth, misleading multipliers, steps
that are too long, a poor guess, or a mesh with no feasible point. It gives the plan of another run,
or None where it does not apply.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.result import WORTH_RESCALING, Result
from ...formulation.scaling.sizes import NOISE, find_scaling
from ...optimisers.ipopt.callbacks import Run
from ...optimisers.ipopt.caution import Caution
from ...optimisers.ipopt.run import MUMPS, OWN_SOLVER
from ...results.status import Status
from ...transcription.grid import Grid
from ..jumps.active_set import norm_rests_at_zero, smoothed, without_jumps
from ..plans import Plan, warm_plan
from ..refinement.hp import halved
from ..search import Search
from ..settings import DEFAULT_MESH
from ..start.guesses import fitted, simulated, stretched, varied

# A phase with more points than this does not fail for want of points.
COARSE = 400
# With a scaled infeasibility below this, a failed run's iterate shows the sizes of a solution.
NEARLY_FEASIBLE = 0.1
# A free duration that may be too short is multiplied by this. IPOPT shortens one more easily.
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
        # Smoothing takes max(0, x) below zero, which can make a cost unbounded.
        runs = zip(self.plans, self.results, strict=True)
        bounded = [plan.treatment for plan, own in runs if own.run.status != Status.UNBOUNDED]
        latest = max([self.plan.treatment, *bounded], key=lambda t: t.smoothing)
        plan = self.search.from_guess(action, grids)
        return replace(
            plan, treatment=replace(latest, active_set={}, one_sided=False, relaxed=frozenset())
        )


def with_smoothing(failure: Failure) -> Plan | None:
    """Newton's method cannot settle on a corner, and a norm has no derivative at zero."""
    formulation, run = failure.search.formulation, failure.run
    if failure.outside_the_domain:
        only_derivatives = run.non_finite is not None and run.non_finite[0] > 0
        applies = only_derivatives and any(own.cones for own in formulation.branchings)
    else:
        applies = (
            formulation.rough
            or any(phase.moving and phase.branching.count for phase in formulation.phases.values())
            or (
                not failure.plan.treatment.norm_smoothing and norm_rests_at_zero(failure.results[0])
            )
        )
    return smoothed(failure.plan) if applies else None


def without_warm_start(failure: Failure) -> Plan | None:
    """The multipliers of another mesh may hold the wrong constraints active."""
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
    """Levenberg-Marquardt steps from the guess. It is varied if no control has an effect there."""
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
    """A guess that obeys the dynamics, on a mesh that follows it."""
    search = failure.search
    if not (plan := from_simulation(search, failure.afresh("retry from a simulated guess"))):
        return None
    grids, most = dict(plan.grids), search.settings.least_cap // len(plan.grids)
    for name, grid in grids.items():
        if search.settings.refine and grid.mesh == DEFAULT_MESH and not grid.arcs:
            grids[name] = Grid(fitted(grid.mesh, plan.guess.phases[name].states, most))
    return replace(plan, grids=grids)


def with_other_points(failure: Failure) -> Plan | None:
    """Radau points for flipped ones, or the reverse. The two err to opposite sides."""
    grids, scheme = dict(failure.plan.grids), failure.search.settings.scheme
    if not (free := [name for name in grids if scheme(name) == "auto"]):
        return None
    for name in free:
        mesh = grids[name].mesh
        grids[name] = replace(grids[name], mesh=mesh.collocated_at(not mesh.flipped))
    action = "retry with the other kind of points"
    if failure.continued and not failure.plan.treatment.active_set:
        return replace(failure.plan, action=action, grids=grids, warm=None, options={})
    return failure.afresh(action, grids)


def _finer(search: Search, grids: dict[str, Grid]) -> dict[str, Grid]:
    """Twice the intervals, if refinement is allowed and the mesh is still coarse."""
    most = min(search.max_points, COARSE * len(grids))
    if not search.settings.refine or 2 * sum(grid.mesh.size for grid in grids.values()) > most:
        return grids
    return {name: halved(grid) for name, grid in grids.items()}


def feasibility_first(failure: Failure) -> Plan | None:
    """IPOPT's restoration phase from the start, on a finer mesh."""
    grids = _finer(failure.search, failure.plan.grids)
    plan = failure.afresh("retry from the guess, feasibility first", grids)
    return replace(plan, options=FEASIBILITY_FIRST, caution=BOLD)


def monotone_barrier(failure: Failure) -> Plan | None:
    """The last resort: Fiacco and McCormick's barrier rule, on MUMPS and a finer mesh."""
    options = MONOTONE | (MUMPS if failure.run.linear_solver == OWN_SOLVER else {})
    plan = failure.afresh(
        "retry with a monotone barrier", _finer(failure.search, failure.plan.grids)
    )
    return replace(plan, options=options, caution=BOLD)


def with_new_sizes(failure: Failure) -> Plan | None:
    """A run that came near to feasible, or outgrew its sizes, may have shown them to be far out."""
    nlp, run = failure.results[-1].nlp, failure.results[-1].run
    result = Result(nlp, replace(run, x=run.x if run.last is None else run.last))
    stuck = run.status in (Status.INFEASIBLE, Status.STALLED)
    grown = result.outgrown or (stuck and np.abs(result.run.x).max() > WORTH_RESCALING)
    near = run.status == Status.ITERATION_LIMIT and result.infeasibility <= NEARLY_FEASIBLE
    if not ((grown or near) and result.badly_scaled):
        return None
    return replace(warm_plan(result, "go on with the sizes that the last run shows"), warm=None)


Remedy = Callable[[Failure], Plan | None]

#: Each entry is asked once, in this order. A run that fails on new sizes may show better ones.
REMEDIES: tuple[Remedy, ...] = (
    with_new_sizes,
    with_new_sizes,
    with_smoothing,
    without_warm_start,
    with_damping,
    with_longer_duration,
    with_simulated_guess,
    with_other_points,
    feasibility_first,
    monotone_barrier,
)
