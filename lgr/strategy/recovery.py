"""What to try when a run fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..analysis.result import Result
from ..ipopt.callbacks import Run
from ..ipopt.options import Options
from ..ipopt.run import OWN_SOLVER
from ..results.status import Status
from ..transcription.grid import Grid
from .corners import pinned, rounded, without_jumps
from .hp import halved
from .junctions import rearranged, signature
from .plans import Plan, warm_plan
from .search import Search
from .warm import warm_options

# After this many verdicts of infeasible or unbounded, the problem is taken to be so.
MOST_VERDICTS, VERDICTS = 3, (Status.INFEASIBLE, Status.UNBOUNDED)
# A phase with more points than this does not fail for want of points.
COARSE = 400
# Below these scaled infeasibilities, a failed run's iterate is nearly a solution, and shows
# which jumps a solution crosses.
NEARLY_THERE, SHOWS_JUMPS = 1e-4, 0.1

MUMPS = {"linear_solver": "mumps"}
# IPOPT's own filter lets a step raise the infeasibility ten-thousandfold.
MONOTONE = {"mu_strategy": "monotone", "mu_init": 1e-2, "theta_max_fact": 0.1}
FEASIBILITY_FIRST = {
    "start_with_resto": "yes",
    "required_infeasibility_reduction": 1e-2,
    "theta_max_fact": 0.1,
}
# Failures that may be the linear solver's.
NUMERICAL = {
    Status.STEP_FAILED,
    Status.STEP_TOO_SMALL,
    Status.INTERNAL_ERROR,
    Status.IPOPT_EXCEPTION,
}
RECOVERABLE = NUMERICAL | {
    *(Status.INFEASIBLE, Status.UNBOUNDED, Status.ITERATION_LIMIT, Status.RESTORATION_FAILED),
    *(Status.INVALID_NUMBER, Status.FEASIBLE_POINT, Status.STALLED),
}


@dataclass(frozen=True)
class Failure:
    """What has happened: a plan, and the results of it and of the remedies tried since."""

    search: Search
    plan: Plan
    results: tuple[Result, ...]

    @property
    def run(self) -> Run:
        """The plan's own."""
        return self.results[0].run

    @property
    def was_warm(self) -> bool:
        return self.plan.warm is not None or bool(self.plan.options)

    @property
    def finer_grids(self) -> dict[str, Grid]:
        return _finer(self.search, self.plan.grids)

    def from_guess(self, action: str, grids: dict[str, Grid], options: Options) -> Plan:
        grids = {name: without_jumps(grid) for name, grid in grids.items()}
        plan = replace(self.search.from_guess(action, grids), options=options)
        return plan.treated(smoothed=self.plan.treatment.smoothed)


def on_mumps(failure: Failure) -> Plan | None:
    plan, run = failure.plan, failure.run
    if run.linear_solver != OWN_SOLVER or run.status not in NUMERICAL:
        return None
    return replace(plan, action="retry with MUMPS", options=plan.options | MUMPS)


def _nearly_there(failure: Failure) -> Result | None:
    result = failure.results[0]
    return result if result.infeasibility < NEARLY_THERE and result.run.iterations else None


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
    plan, result = failure.plan, _nearly_there(failure)
    if not (result and plan.warm and failure.search.formulation.rough) or plan.treatment.pins:
        return None
    return replace(pinned(result, 1e-6), warm=None, options=warm_options(1e-4, False))


def with_rounding(failure: Failure) -> Plan | None:
    formulation = failure.search.formulation

    moving = any(phase.moving and phase.branching.count for phase in formulation.phases.values())
    if not (formulation.rough or moving or any(own.cones for own in formulation.branchings)):
        return None
    return rounded(failure.plan)


def off_a_tip(failure: Failure) -> Plan | None:
    """The square root of a sum of squares has no derivative at a guess of zero."""
    cones = any(own.cones for own in failure.search.formulation.branchings)
    return (
        rounded(failure.plan)
        if cones and failure.run.non_finite and failure.run.non_finite[0]
        else None
    )


def without_warm_start(failure: Failure) -> Plan | None:
    if not failure.was_warm:
        return None
    return replace(failure.plan, action="retry without the warm start", warm=None, options={})


def feasibility_first(failure: Failure) -> Plan | None:
    action = "retry from the guess, feasibility first"
    return failure.from_guess(action, failure.finer_grids, FEASIBILITY_FIRST)


def monotone_barrier(failure: Failure) -> Plan | None:
    options = MONOTONE | (MUMPS if failure.run.linear_solver == OWN_SOLVER else {})
    return failure.from_guess("retry with a monotone barrier", failure.finer_grids, options)


def from_best_iterate(failure: Failure) -> Plan | None:
    best = min(failure.results, key=lambda result: result.infeasibility)
    if best.run.status == Status.UNBOUNDED:
        return None
    plan = warm_plan(best, "retry from the best iterate, rescaled", failure.finer_grids)
    return replace(plan, warm=None)


def on_finer_mesh(failure: Failure) -> Plan | None:
    grids = failure.finer_grids
    if (finer := _finer(failure.search, grids)) is grids:
        return None
    return failure.from_guess("retry from the guess on a finer mesh", finer, {})


#: Each is asked once, in this order, and gives None where it does not apply.
REMEDIES: tuple[Callable[[Failure], Plan | None], ...] = (
    on_mumps,
    with_junctions,
    with_fences,
    with_pins,
    with_rounding,
    without_warm_start,
    feasibility_first,
    monotone_barrier,
    from_best_iterate,
    on_finer_mesh,
)


def attempt(search: Search, plan: Plan) -> Result:
    """Run a plan and, while that fails, the remedies."""
    failure, remedies = Failure(search, plan, (search.run(plan),)), iter(REMEDIES)
    run = failure.run
    if run.status == Status.INVALID_NUMBER and not run.iterations and not failure.was_warm:
        remedies = iter([off_a_tip])  # The guess itself lies outside the model's domain.
    while _mendable(search, failure.results[-1]):
        verdicts = [result for result in failure.results if result.run.status in VERDICTS]
        plans = filter(None, (remedy(failure) for remedy in remedies))
        if (
            not search.may_go_on
            or len(verdicts) >= MOST_VERDICTS
            or not (retry := next(plans, None))
        ):
            return (verdicts or failure.results)[0]  # The most telling failure.
        failure = replace(failure, results=(*failure.results, search.run(retry)))
    return failure.results[-1]


def _mendable(search: Search, result: Result) -> bool:
    status, settings = result.run.status, search.settings
    if status == Status.TOO_FEW_DEGREES_OF_FREEDOM:  # More points bring more control values.
        bounds = (phase.controls.bounds for phase in search.formulation.phases.values())
        return settings.refine and any((lower < upper).any() for lower, upper in bounds)
    return status in RECOVERABLE and not (
        status == Status.ITERATION_LIMIT and "max_iter" in settings.ipopt
    )


def _finer(search: Search, grids: dict[str, Grid]) -> dict[str, Grid]:
    """Twice the intervals, if refinement is allowed and the mesh is still coarse."""
    most = min(search.settings.max_points, COARSE * len(grids))
    if not search.settings.refine or 2 * sum(grid.mesh.size for grid in grids.values()) > most:
        return grids
    return {name: halved(grid) for name, grid in grids.items()}
