"""Runs of IPOPT on one problem: their bookkeeping, and the recovery from a failed one."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..ipopt.options import DEFAULTS, tolerance_options
from ..ipopt.run import CLOCKS, OWN_SOLVER, Run, run_ipopt
from ..ipopt.status import Status
from ..refinement.error import Errors, estimate, violation
from ..refinement.hp import halved
from ..results.solution import Pass
from ..transcription.formulation import Formulation
from ..transcription.grid import Grid
from ..transcription.guess import Guess
from ..transcription.layout import Layout
from ..transcription.nlp import NLP
from ..transcription.projection import within_path_constraints
from ..transcription.ripple import ripple_matrix
from ..transcription.scaling import Scaling, find_scaling
from .angles import unwrapped
from .arguments import Settings
from .iterate import Iterate
from .progress import Progress
from .warm import carried_duals, warm_options

# A convergence test on a size that was overstated by more than this does not count.
OVERSTATED = 1e3
# With this error in the dynamics a solution may be an artefact of its mesh.
GROSS = 0.1
# Rates that would move a state by this many times its size are no help to a Newton step.
WILD = 1e3
# After this many verdicts of infeasible or unbounded, the problem is taken to be so.
MOST_VERDICTS, VERDICTS = 3, (Status.INFEASIBLE, Status.UNBOUNDED)
# A warm start that needs more iterations than this has lost its advantage.
WARM_ITERATIONS = 150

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


@dataclass(frozen=True)
class Plan:
    """What to run. With `warm`, the guess is that result and IPOPT stays close to it."""

    action: str
    grids: dict[str, Grid]
    guess: Guess
    scaling: Scaling
    options: dict[str, Any] = field(default_factory=dict)
    warm: Result | None = None

    @property
    def points(self) -> int:
        return sum(grid.mesh.size for grid in self.grids.values())


class Result(Iterate):
    """An iterate with its error estimate and the sizes that it suggests."""

    def __init__(self, nlp: NLP, run: Run, smoothed: dict[str, list[int]]) -> None:
        super().__init__(nlp, run)
        self.smoothed = smoothed
        self.grids = {name: phase.grid for name, phase in self.phases.items()}

    @property
    def converged(self) -> bool:
        return self.run.status == Status.SOLVED

    @cached_property
    def errors(self) -> dict[str, Errors]:
        return {
            name: estimate(phase, self.smoothed.get(name, []))
            for name, phase in self.phases.items()
        }

    @cached_property
    def error(self) -> float:
        return max(float(e.total.max()) for e in self.errors.values()) if self.converged else np.nan

    @property
    def gross(self) -> bool:
        return any(errors.dynamics.max() > GROSS for errors in self.errors.values())

    @cached_property
    def scaling(self) -> Scaling:
        return find_scaling(self.formulation, self.as_guess(), self.nlp.layout.scaling)

    @property
    def overstated(self) -> bool:
        return bool((self.nlp.layout.scaling.flat() > OVERSTATED * self.scaling.flat()).any())

    def plan(self, action: str, grids: dict[str, Grid] | None = None) -> Plan:
        """A warm start from this result."""
        return Plan(action, grids or self.grids, self.as_guess(), self.scaling, warm=self)


class Search:
    """Runs plans, and keeps the history and the clocks."""

    def __init__(self, formulation: Formulation, settings: Settings, progress: Progress) -> None:
        self.formulation, self.settings, self.progress = formulation, settings, progress
        self.history: list[Pass] = []
        #: By phase, the controls that have been seen to chatter.
        self.smoothed: dict[str, list[int]] = {}
        self.seconds = dict.fromkeys(CLOCKS, 0.0)
        self.guess, self.scaling = formulation.guess, find_scaling(formulation, formulation.guess)
        if self._guess_is_wild():
            self.guess = within_path_constraints(formulation, self.scaling)
            self.scaling = find_scaling(formulation, self.guess)

    def _guess_is_wild(self) -> bool:
        """Whether the dynamics are out of all proportion at a guess that breaks a constraint."""
        for name, phase in self.formulation.phases.items():
            if phase.path.count:
                x = phase.along(self.guess.phases[name], self.guess.parameters)
                values = phase.evaluator.values(x) / self.scaling.outputs[name][:, None]
                bounds = phase.path.bounds / self.scaling.outputs[name][phase.c]
                broken = (violation(values[phase.c], bounds) > 0).any(axis=0)
                if not (np.abs(values[phase.a][:, broken]) < WILD).all():
                    return True
        return False

    def from_guess(self, action: str, grids: dict[str, Grid]) -> Plan:
        """A start from the user's guess. One that is a solution is stayed close to."""
        solved = self.formulation.guess is not self.formulation.defined_guess and not self.history
        return Plan(
            action, grids, self.guess, self.scaling, warm_options(1e-4, False) if solved else {}
        )

    def run(self, plan: Plan) -> Result:
        """One run of IPOPT."""
        start, own = time.perf_counter(), self.settings.ipopt
        nlp = NLP(Layout(self.formulation, plan.grids, plan.guess, plan.scaling), confined=True)
        narrowest = (
            min(g.mesh.widths.min() for g in plan.grids.values()) if self.settings.refine else 1.0
        )
        options, duals = {**DEFAULTS, **tolerance_options(self.settings.tolerance, narrowest)}, None
        if plan.warm is not None:
            options |= warm_options(plan.warm.error, True) | {"max_iter": WARM_ITERATIONS}
            duals = carried_duals(plan.warm, nlp)
        options |= plan.options | own
        nlp.prepare(second_order=options.get("hessian_approximation") != "limited-memory")
        penalty = ripple_matrix(nlp, self.smoothed) if self.smoothed else None
        self.progress.start(len(self.history) + 1, plan.action, plan.points)
        run = run_ipopt(nlp, options, self.progress.update, duals, penalty)
        # Our "acceptable" level is within the user's tolerance, unlike IPOPT's own.
        if run.status == Status.ALMOST_SOLVED and not any(n.endswith("tol") for n in own):
            run.status = Status.SOLVED
        if run.status == Status.SOLVED:
            run.x = nlp.with_integrals(unwrapped(nlp, run.x))
        result = Result(nlp, run, dict(self.smoothed))
        for clock, seconds in run.seconds.items():
            self.seconds[clock] += seconds
        meshes = {name: grid.mesh for name, grid in result.grids.items()}
        outcome = run.status, run.iterations, result.objective, result.error
        self.history.append(
            Pass(
                plan.action,
                meshes,
                plan.points,
                *outcome,
                time.perf_counter() - start,
                run.linear_solver,
            )
        )
        self.progress.finish(self.history[-1])
        return result

    @property
    def may_go_on(self) -> bool:
        return len(self.history) < self.settings.max_passes

    def is_final(self, result: Result) -> bool:
        """Whether a failure is one that no further run should try to mend."""
        status = result.run.status
        limited = status == Status.ITERATION_LIMIT and "max_iter" in self.settings.ipopt
        return status not in RECOVERABLE or limited

    def attempt(self, plan: Plan) -> Result:
        """Run a plan and, if it fails, a bounded series of others."""
        results = [self.run(plan)]
        remedies = self._remedies(plan, results)
        while self.may_go_on and not (results[-1].converged or self.is_final(results[-1])):
            verdicts = sum(result.run.status in VERDICTS for result in results)
            if verdicts >= MOST_VERDICTS or (remedy := next(remedies, None)) is None:
                break
            results.append(self.run(remedy))
        if results[-1].converged or self.is_final(results[-1]):
            return results[-1]
        # The most telling failure: a verdict on the problem, and otherwise the first.
        return next(
            (r for r in results if r.run.status in VERDICTS),
            results[0],
        )

    def _remedies(self, plan: Plan, results: list[Result]) -> Iterator[Plan]:
        """What to try, in order. `results` grows as they are run."""
        failed = results[0].run
        if failed.status == Status.INVALID_NUMBER and not failed.iterations and not plan.options:
            return
        on_mumps = [replace(plan, action="retry with MUMPS", options=plan.options | MUMPS)]
        on_mumps *= failed.linear_solver == OWN_SOLVER
        if failed.status in NUMERICAL and on_mumps:
            yield on_mumps.pop()
        if plan.warm is not None or plan.options:
            yield replace(plan, action="retry without the warm start", warm=None, options={})
        grids = self._finer(plan.grids)
        yield replace(
            self.from_guess("retry from the guess, feasibility first", grids),
            options=FEASIBILITY_FIRST,
        )
        yield replace(
            self.from_guess("retry with a monotone barrier", grids),
            options=MONOTONE | (MUMPS if on_mumps else {}),
        )
        best = min(results, key=lambda result: result.infeasibility)
        if best.run.status != Status.UNBOUNDED:
            yield replace(best.plan("retry from the best iterate, rescaled", grids), warm=None)
        if self.settings.refine:
            yield self.from_guess("retry from the guess on a finer mesh", self._finer(grids))

    def _finer(self, grids: dict[str, Grid]) -> dict[str, Grid]:
        """Twice the intervals, if refinement is allowed and the mesh is still coarse."""
        points = sum(grid.mesh.size for grid in grids.values())
        if not self.settings.refine or 2 * points > min(
            self.settings.max_points, COARSE * len(grids)
        ):
            return grids
        return {name: halved(grid) for name, grid in grids.items()}
