"""Runs of IPOPT on one problem, with their history and their clocks."""

from __future__ import annotations

import time
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ..analysis.diagnosis import explain
from ..analysis.extract import build_solution
from ..analysis.result import Result
from ..analysis.verdict import Verdict
from ..formulation.formulation import Formulation
from ..formulation.invariants import redundant_finals
from ..formulation.projection import (
    blows_up_outside_constraints,
    with_consistent_controls,
    within_path_constraints,
)
from ..formulation.scaling import find_scaling
from ..ipopt.callbacks import CLOCKS, Run
from ..ipopt.options import DEFAULTS, Options, tolerance_options
from ..ipopt.run import run_ipopt
from ..results.solution import Pass, Solution, Timings
from ..results.status import Status
from ..transcription.grid import Grid
from ..transcription.layout import Layout
from ..transcription.nlp import NLP
from ..transcription.ripple import ripple_matrix
from ..transcription.treatment import Treatment
from .angles import unwrap
from .events import with_timetable
from .guesses import varied
from .plans import Plan
from .progress import Progress
from .settings import Settings
from .warm import carried_duals, warm_options

# Iterations at the acceptable level, if to stop there is a failure. IPOPT's 15 cuts off a run
# that is still converging on a fine mesh.
PATIENCE = 60
# A run that needs more iterations than this is better left for a remedy. A warm start has lost
# its advantage sooner.
COLD_ITERATIONS, WARM_ITERATIONS = 500, 300
# A guess whose scaled rows are all within this of their bounds is not pushed off its bounds.
NEARLY_FEASIBLE = 1e-3
NEAR_GUESS = {"bound_push": 1e-6, "bound_frac": 1e-6}


def _nearly_feasible(nlp: NLP) -> bool:
    with np.errstate(all="ignore"):
        rows = nlp.constraints(nlp.x0)
        return bool((np.abs(rows - np.clip(rows, nlp.cl, nlp.cu)) < NEARLY_FEASIBLE).all())


class Search:
    """Runs plans, and keeps the history and the clocks.

    Attributes
    ----------
    origin
        How to start afresh: from the user's guess or, with a `seed`, a variation of it, and later
        as the last fresh start that worked.
    failures
        The plans that have failed, by their keys.
    redundant, needed
        The end conditions that the dynamics show to follow from the others, and those that were
        released and proved not to.
    best
        The most accurate result so far that is one of the user's own model.
    """

    def __init__(
        self,
        formulation: Formulation,
        settings: Settings,
        progress: Progress,
        began: float,
        seed: int,
    ) -> None:
        self.settings, self.progress, self.began, self.seed = settings, progress, began, seed
        self.history: list[Pass] = []
        self.seconds = dict.fromkeys(CLOCKS, 0.0)
        self.failures: dict[Hashable, Plan] = {}
        self.needed: set[tuple[str, int]] = set()
        self.take_up(formulation)

    def take_up(self, formulation: Formulation) -> None:
        """Go on with these functions, from their guess."""
        self.formulation, self.guess = formulation, formulation.guess
        self.scaling = find_scaling(formulation, formulation.defined_guess)
        if self.guess_is_solution:
            self.scaling = find_scaling(formulation, self.guess, expected=self.scaling)
        if blows_up_outside_constraints(formulation, self.scaling):
            self.guess = within_path_constraints(formulation, self.scaling)
            self.scaling = find_scaling(formulation, self.guess)
        if not self.guess_is_solution:
            self.guess = with_consistent_controls(formulation, self.guess, self.scaling)
        guess = (
            varied(formulation, self.guess, self.scaling, self.seed) if self.seed else self.guess
        )
        self.redundant = [
            (name, state)
            for name, phase in formulation.phases.items()
            for state in redundant_finals(
                phase, phase.along(guess.phases[name], guess.parameters), self.scaling.inputs[name]
            )
        ]
        self.origin = Plan("", {}, guess, self.scaling)
        self.best: Result | None = None

    @property
    def out_of_time(self) -> bool:
        limit = self.settings.time_limit
        return limit is not None and time.perf_counter() - self.began > limit

    @property
    def limit_reached(self) -> Status | None:
        """Why there may be no further run."""
        if self.out_of_time:
            return Status.TIME_LIMIT
        return Status.PASS_LIMIT if len(self.history) >= self.settings.max_passes else None

    @property
    def may_go_on(self) -> bool:
        return self.limit_reached is None

    @property
    def guess_is_solution(self) -> bool:
        return self.formulation.guess is not self.formulation.defined_guess

    def from_guess(self, action: str, grids: dict[str, Grid]) -> Plan:
        released = tuple(condition for condition in self.redundant if condition not in self.needed)
        return replace(
            self.origin, action=action, grids=grids, treatment=Treatment(released=released)
        )

    def solution(self, result: Result, verdict: Verdict) -> Solution:
        """What the user gets."""
        settings, status = self.settings, verdict.status
        caps = {Status.PASS_LIMIT: settings.max_passes, Status.POINT_LIMIT: settings.max_points}
        message = explain(result, verdict, settings.tolerance, caps.get(status))

        def timings() -> Timings:
            total = time.perf_counter() - self.began
            return Timings(total, total - sum(self.seconds.values()), **self.seconds)

        return build_solution(result, status, message, settings.tolerance, self.history, timings)

    def at_guess(self, plan: Plan) -> Result:
        """A plan's starting point as a result, with no run."""
        nlp = self._nlp(plan)
        return Result(nlp, Run(nlp.x0, np.zeros(nlp.m), np.zeros(nlp.n)))

    def _nlp(self, plan: Plan) -> NLP:
        grids = with_timetable(self.formulation, plan.guess, plan.grids)
        layout = Layout(self.formulation, grids, plan.guess, plan.scaling, plan.treatment)
        return NLP(layout, clip_inputs=True)

    def run(self, plan: Plan) -> Result:
        """One run of IPOPT."""
        start, options = time.perf_counter(), self._options(plan)
        nlp = self._nlp(plan)
        duals = carried_duals(plan.warm, nlp) if plan.warm else None
        penalty = ripple_matrix(nlp) if plan.treatment.smoothed else None
        self.progress.start(len(self.history) + 1, plan.action, plan.points)
        impatient = not self.settings.ipopt_tolerances and "max_iter" not in self.settings.ipopt
        caution = plan.caution._replace(impatient=impatient)
        if not plan.warm and "bound_push" not in plan.options and _nearly_feasible(nlp):
            options |= NEAR_GUESS | self.settings.ipopt

        def monitor(iteration: int, objective: float, infeasibility: float) -> bool:
            return (
                self.progress.update(iteration, objective, infeasibility) and not self.out_of_time
            )

        run = run_ipopt(nlp, options, monitor, caution, duals, penalty)
        if run.status == Status.INTERRUPTED and self.out_of_time and not self.progress.interrupted:
            run.status = Status.TIME_LIMIT
        # Our "acceptable" level is within the user's tolerance, unlike IPOPT's own.
        own_tests = self.settings.ipopt_tolerances
        if run.status == Status.SOLVED or (run.status == Status.ALMOST_SOLVED and not own_tests):
            run.status, run.x = Status.SOLVED, nlp.with_integrals(unwrap(nlp, run.x))
        result = Result(nlp, run)
        if not result.converged:
            self.failures[plan.key] = plan
        self._record(plan, result, time.perf_counter() - start)
        return result

    def _options(self, plan: Plan) -> Options:
        widths = (grid.mesh.widths.min() for grid in plan.grids.values())
        narrowest = min(widths) if self.settings.refine or plan.warm else 1.0
        options = DEFAULTS | tolerance_options(self.settings.tolerance, narrowest)
        own = self.settings.ipopt_tolerances
        if own and not any(name.startswith("acceptable") for name in own):
            options["acceptable_iter"] = PATIENCE
        if not own:
            options["max_iter"] = COLD_ITERATIONS
        if plan.warm:
            options |= warm_options(plan.warm.error, True, plan.points) | {
                "max_iter": WARM_ITERATIONS
            }
        return options | plan.options | self.settings.ipopt

    def _record(self, plan: Plan, result: Result, seconds: float) -> None:
        run, meshes = result.run, {name: grid.mesh for name, grid in result.grids.items()}
        for clock in CLOCKS:
            self.seconds[clock] += run.seconds[clock]
        outcome = run.status, run.iterations, result.objective, result.error, seconds
        self.history.append(Pass(plan.action, meshes, plan.points, *outcome, run.linear_solver))
        self.progress.finish(self.history[-1])
