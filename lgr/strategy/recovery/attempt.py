"""Running a plan until it or a remedy works, and judging what the failures prove."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.result import Result
from ...formulation.scaling.sizes import Scaling
from ...results.status import Status
from ..plans import Plan
from ..search import Search
from .remedies import REMEDIES, Failure, with_smoothing

RECOVERABLE = {
    *(Status.STEP_FAILED, Status.STEP_TOO_SMALL, Status.INTERNAL_ERROR, Status.IPOPT_EXCEPTION),
    *(Status.INFEASIBLE, Status.UNBOUNDED, Status.ITERATION_LIMIT, Status.RESTORATION_FAILED),
    *(Status.INVALID_NUMBER, Status.FEASIBLE_POINT, Status.STALLED),
}
# Two least violations that agree within this factor are the same.
AGREEMENT = 1.25


def _mendable(search: Search, result: Result) -> bool:
    status, settings = result.run.status, search.settings
    if status == Status.TOO_FEW_DEGREES_OF_FREEDOM:  # More points bring more control values.
        bounds = (phase.controls.bounds for phase in search.formulation.phases.values())
        return settings.refine and any((lower < upper).any() for lower, upper in bounds)
    return status in RECOVERABLE and not (
        status == Status.ITERATION_LIMIT and "max_iter" in settings.ipopt
    )


def _shortfall(result: Result, scaling: Scaling) -> float:
    """The total violation by some sizes, weighted so that no mesh changes it."""
    violations, used = np.nan_to_num(result.violations, nan=np.inf), result.nlp.layout.scaling
    for name, phase in result.phases.items():
        own, mesh, functions = phase.layout, phase.mesh, phase.functions
        factors = (used.outputs[name] / scaling.outputs[name])[:, None]
        violations[own.defects] *= mesh.weights * factors[functions.a]
        violations[own.path] *= mesh.shares * factors[functions.c]
    violations[result.nlp.layout.events] *= (used.end_outputs / scaling.end_outputs)[1:]
    return float(violations.sum())


def _of_dynamics(result: Result) -> bool:
    """Whether defects are among the worst violations, which a better mesh or start may cure."""
    worst = max(result.violations[phase.layout.defects].max() for phase in result.phases.values())
    return bool(worst > 1e-3 * result.infeasibility)


def _shown_infeasible(failure: Failure, exhausted: bool) -> Result | None:
    """A result, if unlike runs all end on the same least violation.

    If that lies in the dynamics, every remedy must have been tried, another mesh among them.
    """
    found = [result for result in failure.results if result.run.status == Status.INFEASIBLE]
    if failure.search.best is not None or len(found) < 2:
        return None
    shortfall = partial(_shortfall, scaling=failure.plan.scaling)
    least = min(found, key=shortfall)
    if shortfall(least) > AGREEMENT * min(map(shortfall, failure.results)):
        return None
    alike = [result for result in found if shortfall(result) <= AGREEMENT * shortfall(least)]
    if len(alike) == len(failure.results) >= 3 and not any(map(_of_dynamics, alike)):
        return least
    meshes = {result.points for result in alike}
    enough = len(meshes) > 1 or (not failure.search.settings.refine and len(alike) > 2)
    return least if exhausted and enough else None


def _shown_unbounded(failure: Failure) -> Result | None:
    """A result, if two runs ran away on trajectories that obey the dynamics between the points."""
    found = []
    for result in failure.results:
        own_model = not result.treatment.smoothing
        if result.run.status == Status.UNBOUNDED and own_model and failure.search.best is None:
            feasible = result.infeasibility <= 1e-6 * np.abs(result.run.x).max()
            if feasible and not (result.under_resolved or result.outgrown):
                found.append(result)
    return found[0] if len(found) > 1 else None


def _most_telling(failure: Failure) -> Result:
    """The plan's own result, with no verdict on the problem that the runs have not shown."""
    result = failure.results[0]
    if result.run.status == Status.INFEASIBLE:
        result.run.status = Status.RESTORATION_FAILED
    elif result.run.status == Status.UNBOUNDED:
        result.run.status = Status.DIVERGED
    return result


def attempt(search: Search, plan: Plan, retries: float = np.inf) -> Result:
    """Run a plan and, while that fails, the remedies. None that has failed before is run again."""
    failure = Failure(search, (plan,), (search.run(plan),))
    remedies = iter([with_smoothing] if failure.outside_the_domain else REMEDIES)
    while _mendable(search, failure.results[-1]):
        if shown := _shown_infeasible(failure, False) or _shown_unbounded(failure):
            return shown
        plans = (
            remedy(failure)
            for remedy in remedies
            if search.may_go_on and len(failure.plans) <= min(retries, search.retries)
        )
        retry = next((p for p in plans if p and p.key not in search.failures), None)
        if retry is None:
            if search.out_of_time:
                failure.results[0].run.status = Status.TIME_LIMIT
            return _shown_infeasible(failure, search.may_go_on) or _most_telling(failure)
        failure = Failure(search, (*failure.plans, retry), (*failure.results, search.run(retry)))
    result, worked = failure.results[-1], failure.plans[-1]
    if result.converged and not failure.continued and worked.warm is None:
        options = {name: value for name, value in worked.options.items() if name != "max_iter"}
        search.origin = replace(worked, options=options)
    return result
