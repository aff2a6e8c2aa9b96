"""The runs on one problem, with their history and their clocks."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..analysis.diagnosis import explain
from ..analysis.result import FLYABLE, Result
from ..analysis.solutions.extract import build_solution, completed
from ..analysis.verdict import Verdict
from ..definition.checks import assign
from ..definition.problem import Problem
from ..formulation.dynamics.invariants import redundant_finals
from ..formulation.fits.physical_limits import Limit, physical_limits
from ..formulation.formulation import Formulation
from ..formulation.guess.projection import (
    blows_up_outside_constraints,
    with_consistent_controls,
    with_solved_algebraic,
    within_path_constraints,
)
from ..formulation.guess.trajectory import Guess
from ..formulation.scaling.sizes import Scaling, find_scaling
from ..optimisers.ipopt.callbacks import CLOCKS, Run
from ..optimisers.ipopt.options import DEFAULTS, Options, tolerance_options
from ..optimisers.ipopt.run import run_ipopt
from ..results.solution import Pass, Solution, Timings
from ..results.status import Status
from ..transcription.grid import FEWEST_POINTS, Grid
from ..transcription.layout import Layout
from ..transcription.nlp import NLP
from ..transcription.regularisation import regularisation_matrix
from ..transcription.treatment import Treatment
from .corrections.angles import unwrap
from .jumps.events import with_timetable
from .newton import Attempts, allows_newton, suits_newton, worth_trying
from .plans import Plan
from .progress import Progress
from .settings import DEFAULT_MESH, ROOM, USUAL_CAP, Settings
from .start.multipliers import (
    OTHER_PROBLEM,
    Duals,
    carried_duals,
    duals_of,
    first_duals,
    warm_options,
)
from .start.spread import spread

# Iterations at the acceptable level, if to stop there is a failure. IPOPT's 15 cuts off a run
# that is still converging on a fine mesh.
ACCEPTABLE_ITERATIONS = 60
# A run that needs more iterations than this is better left for a remedy. A warm start has lost
# its advantage sooner.
COLD_ITERATIONS, WARM_ITERATIONS = 500, 300
# An NLP with more variables is not kept alive for a solution's parts to wait until they are read,
# and its factors and derivatives are not kept in case they serve again.
LARGE = 5000


class Search:
    """Runs plans, and keeps the history and the clocks.

    Attributes
    ----------
    origin
        How to start afresh: from the user's guess or, with a `seed`, a variation of it, and later
        as the last fresh start that worked.
    earlier
        The solution that the formulation's guess comes from, if it does.
    retries
        How many remedies a failed run may get.
    failures
        The plans that have failed, by their keys.
    redundant, needed
        The end conditions that the dynamics show to follow from the others, and the conditions
        and limits that were released and did not hold by themselves.
    best
        Among the results so far of the user's own model, the best that can be flown, or else the
        most accurate.
    """

    def __init__(
        self,
        formulation: Formulation,
        settings: Settings,
        progress: Progress,
        began: float,
        seed: int = 0,
        earlier: Solution | None = None,
    ) -> None:
        self.settings, self.progress, self.began, self.seed = settings, progress, began, seed
        self.history: list[Pass] = []
        self.seconds = dict.fromkeys(CLOCKS, 0.0)
        self.failures: dict[Hashable, Plan] = {}
        self.needed: set[tuple[str, int] | Limit] = set()
        self.newton, self.earlier, self.retries = Attempts(), earlier, np.inf
        self.take_up(formulation)

    def take_up(self, formulation: Formulation) -> None:
        """Go on with these functions, from their guess."""
        self.formulation = formulation
        self.best: Result | None = None
        for name in ("opening", "origin", "redundant", "physical"):
            vars(self).pop(name, None)

    @cached_property
    def opening(self) -> tuple[Guess, Scaling]:
        """The guess as it is used, and its sizes."""
        formulation, guess = self.formulation, self.formulation.guess
        scaling = find_scaling(formulation, formulation.defined_guess)
        if self.guess_is_solution:
            scaling = find_scaling(formulation, guess, expected=scaling)
        if blows_up_outside_constraints(formulation, scaling):
            guess = within_path_constraints(formulation, scaling)
            scaling = find_scaling(formulation, guess)
        if not self.guess_is_solution:
            if (solved := with_solved_algebraic(formulation, guess, scaling)) is not guess:
                guess, scaling = solved, find_scaling(formulation, solved)
            guess = with_consistent_controls(formulation, guess, scaling)
        return guess, scaling

    @cached_property
    def origin(self) -> Plan:
        guess, scaling = self.opening
        guess = spread(self.formulation, guess, scaling, self.seed) if self.seed else guess
        return Plan("", {}, guess, scaling)

    @cached_property
    def redundant(self) -> list[tuple[str, int]]:
        (_, scaling), guess = self.opening, self.origin.guess
        return [
            (name, state)
            for name, phase in self.formulation.phases.items()
            for state in redundant_finals(
                phase, phase.along(guess.phases[name], guess.parameters), scaling.inputs[name]
            )
        ]

    @cached_property
    def physical(self) -> frozenset[Limit]:
        return (
            physical_limits(self.formulation, *self.opening)
            if self.formulation.fitted
            else frozenset()
        )

    def can_be_flown(self, result: Result) -> bool:
        return result.error <= FLYABLE * self.settings.tolerance

    def keep(self, result: Result) -> None:
        """Make a result the `best`, if it is."""

        def merit(own: Result) -> tuple[bool, float]:
            sign, flown = np.sign(own.nlp.objective_scale), self.can_be_flown(own)
            return not flown, sign * own.objective if flown else own.error

        if self.best is None or not self.settings.refine or merit(result) <= merit(self.best):
            self.best = result

    def after(self, other: Search) -> None:
        """Put an earlier search's runs before this one's."""
        self.history[:0] = [record.completed() for record in other.history]
        self.seconds = {clock: self.seconds[clock] + other.seconds[clock] for clock in CLOCKS}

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
    def max_points(self) -> int:
        """The user's, or else room for each phase, held part and event in time."""
        if self.settings.max_points:
            return self.settings.max_points
        formulation, needed = self.formulation, 0
        for name, phase in formulation.phases.items():
            guess = formulation.guess.phases[name]
            timeline = formulation.timelines[name](guess.t0, guess.tf, formulation.guess.parameters)
            parts = max(len(phase.breaks), len(phase.hold_ends), len(timeline.events))
            needed += DEFAULT_MESH.size + FEWEST_POINTS * parts + len(timeline.knots)
        first = self.history[0].points if self.history else 0
        return max(USUAL_CAP, ROOM * needed, 2 * first)

    def allows(self, points: int) -> bool:
        return points <= self.settings.least_cap or points <= self.max_points

    @property
    def may_go_on(self) -> bool:
        return self.limit_reached is None

    @property
    def guess_is_solution(self) -> bool:
        return self.formulation.guess is not self.formulation.defined_guess

    def from_guess(self, action: str, grids: dict[str, Grid]) -> Plan:
        released = tuple(condition for condition in self.redundant if condition not in self.needed)
        treatment = Treatment(released=released, relaxed=self.physical - self.needed)
        return replace(self.origin, action=action, grids=grids, treatment=treatment)

    def solution(
        self,
        result: Result,
        verdict: Verdict,
        source: Callable[[], Problem] | None,
    ) -> Solution:
        """What the user gets."""
        settings, status = self.settings, verdict.status
        cap = self.max_points if status == Status.POINT_LIMIT else None
        cap = settings.max_passes if status == Status.PASS_LIMIT else cap
        solution = build_solution(
            result,
            status=status,
            message=explain(result, verdict, settings.tolerance, cap),
            tolerance=settings.tolerance,
            history=self.history,
            source=source,
            timings=None,
        )
        if not self.formulation.recorded or result.nlp.n > LARGE:
            completed(solution)
        total = time.perf_counter() - self.began
        assign(solution, timings=Timings(total, total - sum(self.seconds.values()), **self.seconds))
        return solution

    def as_guess(self, result: Result) -> Solution:
        """A result that has been called solved, as plain data."""
        self._record(Plan("start", result.grids, result.as_guess(), result.scaling), result, 0.0)
        return self.solution(result, Verdict(Status.SOLVED), None)

    def at_guess(self, plan: Plan) -> Result:
        """A plan's starting point as a result, with no run."""
        nlp = self._nlp(plan)
        return Result(nlp, Run(nlp.x0, np.zeros(nlp.m), np.zeros(nlp.n)))

    def _nlp(self, plan: Plan) -> NLP:
        grids = with_timetable(self.formulation, plan.guess, plan.grids)
        layout = Layout(self.formulation, grids, plan.guess, plan.scaling, plan.treatment)
        return NLP(layout, clip_inputs=True)

    def run(self, plan: Plan, made: tuple[NLP, Duals] | None = None) -> Result:
        """One run, on an NLP and from multipliers that may have been `made` already."""
        start, settings = time.perf_counter(), self.settings
        self.progress.start(len(self.history) + 1, plan.action, plan.points)
        if not made and plan.warm and plan.warm.nlp.n > LARGE:
            self.newton.conditions = None
            plan.warm.nlp.free_memory()
        nlp, duals = made or (self._nlp(plan), None)
        if duals is None and plan.warm:
            duals = carried_duals(plan.warm, nlp, plan.shifts)
        elif duals is None and plan.earlier:
            duals = duals_of(plan.earlier, nlp)
        penalty = regularisation_matrix(nlp)
        run, options = None, self._tests(plan) | settings.ipopt
        if made or worth_trying(plan):
            plain = not (settings.ipopt or self.failures or penalty is not None)
            if duals and allows_newton(settings.ipopt):
                run = self.newton.run(nlp, duals, penalty, options, self._monitor, cold=False)
            elif plain and suits_newton(self.formulation):
                run = self.newton.run(nlp, first_duals(nlp), None, options, self._monitor, True)
        if not made and nlp.n > LARGE and not (run and run.remainder):
            self.newton.conditions = None  # Other factors are about to be found.
        run = run or self._on_ipopt(plan, nlp, duals, penalty)
        if run.status == Status.SOLVED:
            run.x = unwrap(nlp, run.x)
            if run.method != "newton" or nlp.has_tiny_integral(run.x):
                run.x, run.remainder = nlp.with_integrals(run.x), None
        warm = None if made else plan.warm
        result = Result(nlp, run, warm.drift if warm and plan.scaling is warm.scaling else np.inf)
        if not result.converged:
            self.failures[plan.key] = plan
        self._record(plan, result, time.perf_counter() - start)
        return result

    def _monitor(self, iteration: int, objective: float, infeasibility: float) -> bool:
        return self.progress.update(iteration, objective, infeasibility) and not self.out_of_time

    def _on_ipopt(
        self, plan: Plan, nlp: NLP, duals: Duals | None, penalty: sparse.coo_array | None
    ) -> Run:
        settings, options = self.settings, self._options(plan)
        impatient = not settings.ipopt_tolerances and "max_iter" not in settings.ipopt
        caution = plan.caution._replace(impatient=impatient)
        run = run_ipopt(nlp, options, self._monitor, caution, duals, penalty)
        if run.status == Status.INTERRUPTED and self.out_of_time and not self.progress.interrupted:
            run.status = Status.TIME_LIMIT
        # Our "acceptable" level is within the user's tolerance, unlike IPOPT's own.
        if run.status == Status.ALMOST_SOLVED and not settings.ipopt_tolerances:
            run.status = Status.SOLVED
        return run

    def _tests(self, plan: Plan) -> Options:
        widths = (grid.mesh.widths.min() for grid in plan.grids.values())
        narrowest = min(widths) if self.settings.refine or plan.warm else 1.0
        narrowest = 1.0 if plan.treatment.knots else narrowest
        return tolerance_options(self.settings.tolerance, narrowest)

    def _options(self, plan: Plan) -> Options:
        options, own = DEFAULTS | self._tests(plan), self.settings.ipopt_tolerances
        if own and not any(name.startswith("acceptable") for name in own):
            options["acceptable_iter"] = ACCEPTABLE_ITERATIONS
        if not own:
            options["max_iter"] = COLD_ITERATIONS
        if plan.warm:
            options |= warm_options(plan.warm.error, True, plan.points)
            options["max_iter"] = WARM_ITERATIONS
        elif plan.earlier:
            options |= warm_options(OTHER_PROBLEM, True, plan.points)
        return options | plan.options | self.settings.ipopt

    def _record(self, plan: Plan, result: Result, seconds: float) -> None:
        run = result.run
        for clock in CLOCKS:
            self.seconds[clock] += run.seconds[clock]
        record = Pass.deferring(
            {"error": lambda: result.error},
            action=plan.action,
            meshes={name: grid.mesh for name, grid in result.grids.items()},
            points=plan.points,
            status=run.status,
            iterations=run.iterations,
            objective=result.objective,
            seconds=seconds,
            linear_solver=run.linear_solver,
            method=run.method,
        )
        if self.history:  # Only the last keeps its result alive.
            self.history[-1].completed()
        self.history.append(record)
        self.progress.finish(record)
