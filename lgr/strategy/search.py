"""Runs of IPOPT on one problem, with their history and their clocks."""

from __future__ import annotations

import time

import numpy as np

from ..analysis.diagnosis import explain
from ..analysis.extract import build_solution
from ..analysis.result import Result
from ..analysis.verdict import Verdict
from ..formulation.formulation import Formulation
from ..formulation.projection import blows_up_outside_constraints, within_path_constraints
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
from .angles import unwrapped
from .plans import Plan
from .progress import Progress
from .settings import Settings
from .warm import carried_duals, warm_options

# Iterations at the acceptable level, if to stop there is a failure. IPOPT's 15 cuts off a run
# that is still converging on a fine mesh.
PATIENCE = 60
# A warm start that needs more iterations than this has lost its advantage.
WARM_ITERATIONS = 150
# With more than this, a model that has branches is better off with them rounded.
ROUGH_ITERATIONS = 200


class Search:
    """Runs plans, and keeps the history and the clocks."""

    def __init__(self, formulation: Formulation, settings: Settings, progress: Progress) -> None:
        self.settings, self.progress = settings, progress
        self.history: list[Pass] = []
        self.seconds = dict.fromkeys(CLOCKS, 0.0)
        self.take_up(formulation)

    def take_up(self, formulation: Formulation) -> None:
        """Go on with these functions, from their guess."""
        self.formulation = formulation
        expected = find_scaling(formulation, formulation.defined_guess)
        self.guess, self.scaling = formulation.guess, expected
        if self.guess_is_solution:
            self.scaling = find_scaling(formulation, self.guess, expected=expected)
        if blows_up_outside_constraints(formulation, self.scaling):
            self.guess = within_path_constraints(formulation, self.scaling)
            self.scaling = find_scaling(formulation, self.guess)

    @property
    def may_go_on(self) -> bool:
        return len(self.history) < self.settings.max_passes

    @property
    def guess_is_solution(self) -> bool:
        return self.formulation.guess is not self.formulation.defined_guess

    def from_guess(self, action: str, grids: dict[str, Grid]) -> Plan:
        """A start from the user's guess. One that is a solution is stayed close to."""
        solved = self.guess_is_solution and not self.history
        options = warm_options(1e-4, False) if solved else {}
        return Plan(action, grids, self.guess, self.scaling, options)

    def solution(self, result: Result, verdict: Verdict, began: float) -> Solution:
        """What the user gets of a solve that `began` at that reading of the clock."""
        settings, status = self.settings, verdict.status
        caps = {Status.PASS_LIMIT: settings.max_passes, Status.POINT_LIMIT: settings.max_points}
        message = explain(result, verdict, settings.tolerance, caps.get(status))

        def timings() -> Timings:
            total = time.perf_counter() - began
            return Timings(total, total - sum(self.seconds.values()), **self.seconds)

        return build_solution(result, status, message, settings.tolerance, self.history, timings)

    def at_guess(self, plan: Plan) -> Result:
        """A plan's starting point as a result, with no run."""
        nlp = self._nlp(plan)
        return Result(nlp, Run(nlp.x0, np.zeros(nlp.m), np.zeros(nlp.n)))

    def _nlp(self, plan: Plan) -> NLP:
        layout = Layout(self.formulation, plan.grids, plan.guess, plan.scaling, plan.treatment)
        return NLP(layout, clip_inputs=True)

    def run(self, plan: Plan) -> Result:
        """One run of IPOPT."""
        start, options = time.perf_counter(), self._options(plan)
        nlp = self._nlp(plan)
        duals = carried_duals(plan.warm, nlp) if plan.warm else None
        penalty = ripple_matrix(nlp) if plan.treatment.smoothed else None
        self.progress.start(len(self.history) + 1, plan.action, plan.points)
        impatient = not self.settings.ipopt_tolerances and "max_iter" not in self.settings.ipopt
        run = run_ipopt(nlp, options, self.progress.update, duals, penalty, impatient)
        # Our "acceptable" level is within the user's tolerance, unlike IPOPT's own.
        own_tests = self.settings.ipopt_tolerances
        if run.status == Status.SOLVED or (run.status == Status.ALMOST_SOLVED and not own_tests):
            run.status, run.x = Status.SOLVED, nlp.with_integrals(unwrapped(nlp, run.x))
        result = Result(nlp, run)
        self._record(plan, result, time.perf_counter() - start)
        return result

    def _options(self, plan: Plan) -> Options:
        widths = (grid.mesh.widths.min() for grid in plan.grids.values())
        narrowest = min(widths) if self.settings.refine or plan.warm else 1.0
        options = DEFAULTS | tolerance_options(self.settings.tolerance, narrowest)
        own = self.settings.ipopt_tolerances
        if own and not any(name.startswith("acceptable") for name in own):
            options["acceptable_iter"] = PATIENCE
        if self.formulation.rough and not plan.treatment.rounding:
            options["max_iter"] = ROUGH_ITERATIONS
        if plan.warm:
            options |= warm_options(plan.warm.error, True) | {"max_iter": WARM_ITERATIONS}
        return options | plan.options | self.settings.ipopt

    def _record(self, plan: Plan, result: Result, seconds: float) -> None:
        run, meshes = result.run, {name: grid.mesh for name, grid in result.grids.items()}
        for clock in CLOCKS:
            self.seconds[clock] += run.seconds[clock]
        outcome = run.status, run.iterations, result.objective, result.error, seconds
        self.history.append(Pass(plan.action, meshes, plan.points, *outcome, run.linear_solver))
        self.progress.finish(self.history[-1])
