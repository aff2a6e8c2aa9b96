"""What to try when a run fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..ipopt.run import OWN_SOLVER
from ..ipopt.status import Status
from ..refinement.hp import halved
from ..transcription.grid import Grid
from .plans import Plan, Result
from .search import Search

# After this many verdicts of infeasible or unbounded, the problem is taken to be so.
MOST_VERDICTS, VERDICTS = 3, (Status.INFEASIBLE, Status.UNBOUNDED)
# A phase with more points than this does not fail for want of points.
COARSE = 400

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
    *(Status.INVALID_NUMBER, Status.FEASIBLE_POINT),
}


def attempt(search: Search, plan: Plan) -> Result:
    """Run a plan and, if it fails, a bounded series of others."""
    results = [search.run(plan)]
    remedies = _remedies(search, plan, results)
    while _mendable(search, results[-1]):
        verdicts = [result for result in results if result.run.status in VERDICTS]
        if (
            not search.may_go_on
            or len(verdicts) >= MOST_VERDICTS
            or not (remedy := next(remedies, None))
        ):
            return (verdicts or results)[0]  # The most telling failure.
        results.append(search.run(remedy))
    return results[-1]


def _mendable(search: Search, result: Result) -> bool:
    status, settings = result.run.status, search.settings
    if status == Status.TOO_FEW_DEGREES_OF_FREEDOM:  # More points bring more control values.
        bounds = (phase.controls.bounds for phase in search.formulation.phases.values())
        return settings.refine and any((lower < upper).any() for lower, upper in bounds)
    return status in RECOVERABLE and not (
        status == Status.ITERATION_LIMIT and "max_iter" in settings.ipopt
    )


def _remedies(search: Search, plan: Plan, results: list[Result]) -> Iterator[Plan]:
    """What to try, in order. `results` grows as they are run."""
    failed, ours = results[0].run, results[0].run.linear_solver == OWN_SOLVER
    warm = plan.warm is not None or bool(plan.options)
    if failed.status == Status.INVALID_NUMBER and not failed.iterations and not warm:
        return
    if ours and failed.status in NUMERICAL:
        yield replace(plan, action="retry with MUMPS", options=plan.options | MUMPS)
    if warm:
        yield replace(plan, action="retry without the warm start", warm=None, options={})
    grids = _finer(search, plan.grids)
    again = search.from_guess("retry from the guess, feasibility first", grids)
    yield replace(again, options=FEASIBILITY_FIRST)
    yield replace(
        again, action="retry with a monotone barrier", options=MONOTONE | (MUMPS if ours else {})
    )
    best = min(results, key=lambda result: result.infeasibility)
    if best.run.status != Status.UNBOUNDED:
        yield replace(best.plan("retry from the best iterate, rescaled", grids), warm=None)
    if (finer := _finer(search, grids)) is not grids:
        yield search.from_guess("retry from the guess on a finer mesh", finer)


def _finer(search: Search, grids: dict[str, Grid]) -> dict[str, Grid]:
    """Twice the intervals, if refinement is allowed and the mesh is still coarse."""
    most = min(search.settings.max_points, COARSE * len(grids))
    if not search.settings.refine or 2 * sum(grid.mesh.size for grid in grids.values()) > most:
        return grids
    return {name: halved(grid) for name, grid in grids.items()}
