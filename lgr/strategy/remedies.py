"""What to try when a run fails. Each remedy gives a plan, or None where it does not apply."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.result import Result
from ..formulation.scaling import NOISE, find_scaling
from ..ipopt.callbacks import NEARLY_FEASIBLE, Run
from ..ipopt.caution import Caution
from ..ipopt.run import MUMPS, OWN_SOLVER
from ..results.status import Status
from ..transcription.grid import Grid
from .corners import passes_a_tip, pinned, rounded, without_jumps
from .guesses import fitted, simulated, stretched, varied
from .hp import halved, refine
from .junctions import rearranged, signature
from .plans import Plan, warm_plan
from .redundancy import suspect_condition
from .search import NEAR_GUESS, Search
from .settings import DEFAULT_MESH
from .warm import warm_options

# A phase with more points than this does not fail for want of points.
COARSE = 400
# Below these scaled infeasibilities, a failed run's iterate is nearly a solution, and shows
# which jumps a solution crosses.
NEARLY_THERE, SHOWS_JUMPS = 1e-4, 0.1
# A run whose optimality conditions were once met this well has found its optimum's valley.
CREEPING = 1e-4
# A size that is out by this factor slows IPOPT down.
MISJUDGED = 100.0
# What a free duration is multiplied by, in turn.
STRETCH = 4.0

# IPOPT's own filter lets a step raise the infeasibility ten-thousandfold.
MONOTONE = {"mu_strategy": "monotone", "mu_init": 1e-2, "theta_max_fact": 0.1}
FEASIBILITY_FIRST = {
    "start_with_resto": "yes",
    "required_infeasibility_reduction": 1e-2,
    "theta_max_fact": 0.1,
}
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

    def afresh(self, action: str, grids: dict[str, Grid] | None = None) -> Plan:
        """From the guess, with what has been found out about the model so far."""
        grids = {name: without_jumps(grid) for name, grid in (grids or self.plan.grids).items()}
        latest = max((plan.treatment for plan in self.plans), key=lambda t: t.rounding)
        plan = self.search.from_guess(action, grids)
        return replace(plan, treatment=replace(latest, pins={}, fenced=False, relaxed=frozenset()))


def on_mumps(failure: Failure) -> Plan | None:
    plan, run = failure.plan, failure.run
    if run.linear_solver != OWN_SOLVER or run.status not in NUMERICAL:
        return None
    return replace(plan, action="retry with MUMPS", options=plan.options | MUMPS)


def with_junctions(failure: Failure) -> Plan | None:
    """A run that met a jump without a junction has at least shown where one is needed."""
    result = failure.results[0]
    proposal = result.run.iterations and result.infeasibility < SHOWS_JUMPS and rearranged(result)
    if not proposal or signature(proposal[0].grids) in failure.plan.treatment.tried:
        return None
    return replace(proposal[0], warm=None).treated(rounding=0.0)


def with_fences(failure: Failure) -> Plan | None:
    """A frozen switch may have let the trajectory run off into a cell that is not its own."""
    plan = failure.plan
    if plan.treatment.fenced or not any(grid.freezes for grid in plan.grids.values()):
        return None
    return replace(plan, action="retry on one side of each jump", warm=None).treated(fenced=True)


def with_pins(failure: Failure) -> Plan | None:
    """A run that came close may only have had a point caught on a corner."""
    plan, result = failure.plan, failure.results[0]
    close = result.run.iterations and result.infeasibility < NEARLY_THERE
    if not (close and plan.warm and failure.search.formulation.rough) or plan.treatment.pins:
        return None
    return replace(pinned(result, 1e-6), warm=None, options=warm_options(1e-4, False))


def with_rounding(failure: Failure) -> Plan | None:
    formulation = failure.search.formulation
    moving = any(phase.moving and phase.branching.count for phase in formulation.phases.values())
    sharp = not failure.plan.treatment.tip and passes_a_tip(failure.results[0])
    if not (formulation.rough or moving or sharp):
        return None
    return rounded(failure.plan)


def off_a_tip(failure: Failure) -> Plan | None:
    """The square root of a sum of squares has no derivative at a guess of zero."""
    cones, order = (
        any(own.cones for own in failure.search.formulation.branchings),
        failure.run.non_finite,
    )
    return rounded(failure.plan) if cones and order and order[0] else None


def without_redundant_condition(failure: Failure) -> Plan | None:
    """Multipliers that blew up near a feasible point tell of a condition too many."""
    for plan, result in zip(failure.plans, failure.results, strict=True):
        close = result.infeasibility < NEARLY_THERE and result.run.status != Status.INFEASIBLE
        if (
            close
            and (condition := suspect_condition(result))
            and condition not in failure.search.needed
        ):
            plan = replace(
                plan, action="retry without an end condition that may be redundant", warm=None
            )
            return plan.treated(released=(*plan.treatment.released, condition))
    return None


def on_next_mesh(failure: Failure) -> Plan | None:
    """A feasible iterate that creeps is as good as a solution, on a mesh that is to be left."""
    result, settings = failure.results[-1], failure.search.settings
    creeping = (
        result.run.status in (Status.STALLED, Status.ITERATION_LIMIT)
        and result.run.least_residual < CREEPING
    )
    if not (settings.refine and creeping and result.infeasibility < NEARLY_FEASIBLE):
        return None
    worst = max(float(errors.total.max()) for errors in result.errors.values())
    if not settings.tolerance < worst < np.inf:
        return None
    grids = {
        n: refine(own, settings.tolerance, worst, False) for n, own in result.estimates.items()
    }
    plan = warm_plan(result, "refine from the best iterate", grids)
    plan = replace(plan, warm=None, options=warm_options(1e-4, False))
    return plan if failure.search.allows(plan.points) else None


def without_warm_start(failure: Failure) -> Plan | None:
    if not failure.continued:
        return None
    return replace(
        failure.plan, action="retry without the warm start", warm=None, options={}, caution=DAMPED
    )


def _of_another_duration(factor: float) -> Callable[[Failure], Plan | None]:
    def remedy(failure: Failure) -> Plan | None:
        search, statuses = failure.search, [result.run.status for result in failure.results]
        if failure.continued or (factor != STRETCH and Status.INFEASIBLE not in statuses):
            return None
        if not (guess := stretched(search.formulation, search.origin.guess, factor)):
            return None
        plan = failure.afresh(f"retry with a {'longer' if factor > 1 else 'shorter'} duration")
        return replace(plan, guess=guess, scaling=find_scaling(search.formulation, guess))

    return remedy


longer, much_longer, shorter = map(_of_another_duration, (STRETCH, STRETCH**2, 1 / STRETCH))


def longer_if_infeasible(failure: Failure) -> Plan | None:
    return longer(failure) if failure.run.status == Status.INFEASIBLE else None


def longer_otherwise(failure: Failure) -> Plan | None:
    return longer(failure) if failure.run.status != Status.INFEASIBLE else None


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


def from_best_iterate(failure: Failure) -> Plan | None:
    """With the sizes that it shows, which may be what was wrong."""
    best = min(failure.results, key=lambda result: result.infeasibility)
    if best.run.status == Status.UNBOUNDED or not best.run.iterations:
        return None
    plan = warm_plan(
        best, "retry from the best iterate, rescaled", _finer(failure.search, best.grids)
    )
    return replace(plan, warm=None)


def on_finer_mesh(failure: Failure) -> Plan | None:
    grids = _finer(failure.search, failure.plan.grids)
    if (finer := _finer(failure.search, grids)) is grids:
        return None
    return replace(failure.afresh("retry from the guess on a finer mesh", finer), caution=BOLD)


Remedy = Callable[[Failure], Plan | None]

#: Each is asked once, in this order.
REMEDIES: tuple[Remedy, ...] = (
    rescaled,
    rescaled,
    on_mumps,
    with_junctions,
    with_fences,
    with_pins,
    without_redundant_condition,
    with_rounding,
    on_next_mesh,
    on_next_mesh,
    without_warm_start,
    longer_if_infeasible,
    with_damping,
    without_redundant_condition,
    with_simulated_guess,
    rescaled,
    with_other_points,
    without_redundant_condition,
    much_longer,
    shorter,
    feasibility_first,
    monotone_barrier,
    longer_otherwise,
    from_best_iterate,
    on_finer_mesh,
)
#: For a guess at which the model is not finite.
OUTSIDE_THE_DOMAIN: tuple[Remedy, ...] = (off_a_tip,)
