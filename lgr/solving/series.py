"""Solves of one ordinary problem, each of which goes on from the last success."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..analysis.result import Result
from ..analysis.solutions.restart import guess_from
from ..definition.problem import Problem
from ..formulation.formulation import Formulation
from ..formulation.guess.trajectory import Guess
from ..results.solution import Solution
from ..results.status import Status
from ..sensitivity import Derivatives
from ..strategy.corrections.physical_limits import MOST_EXCUSED
from ..strategy.loop import solved
from ..strategy.plans import TRIAL_REMEDIES
from ..strategy.progress import Progress
from ..strategy.resolving.resume import FINAL, Kept, go_on, last_plan, left_on_saddle, plain_grids
from ..strategy.resolving.shifting import shifted_guess, shifts_of
from ..strategy.search import Search
from ..strategy.steps import Outcome
from ..support.arrays import Floats
from ..support.copies import altered
from ..transcription.grid import Grid
from .starts import Request, best_of_starts

Revise = Callable[[Formulation], Guess]
# The error is sampled, so a plan may pass a bound by this multiple of it.
OVERSHOOT = 3.0
FALLBACK = (
    "The trajectory is the last successful plan, moved to the new times, so that its controls can "
    "still be applied. It does not account for the new values."
)


class Series:
    """Whoever changes the `formulation` also changes the `source`, which gives its problem.

    Attributes
    ----------
    result
        That of the last solve.
    derivatives
        Those of the last solve, if it succeeded.
    """

    def __init__(self, request: Request, formulation: Formulation) -> None:
        self.request, self.formulation = request, formulation
        self.source: Callable[[], Problem] = lambda: request.problem
        self.kept: Kept | None = None
        self.result: Result | None = None
        self.derivatives: Derivatives | None = None

    def solve(self, request: Request, progress: Progress, began: float, first: bool) -> Solution:
        """The `first` solve starts from the request's guess."""
        self.derivatives, last = None, None if first else self.kept
        if last is None:
            search, outcome, kept = self._first(request, progress, began)
        else:
            search, outcome, kept = self._again(request, last, progress, began)
        result, verdict = outcome
        solution = search.solution(result, verdict, self.source)
        if solution.success:
            self.kept, self.derivatives = kept, Derivatives(result, self.request.settings)
        elif last is not None and not (result.converged and search.can_be_flown(result)):
            result = last_plan(search, last, self.request.grids, verdict.status)
            message = f"{solution.message}\n{FALLBACK}"
            solution = search.solution(result, verdict, self.source).amended({}, message=message)
        elif last is None and verdict.status == Status.TIME_LIMIT:  # The next one goes on from it.
            settings = self.request.settings._replace(starts=1)
            self.request = altered(self.request, guess=solution, settings=settings)
        vars(search.formulation).pop("guess", None)  # Or each result would keep the one before.
        self.formulation, self.result = search.formulation, result
        return solution

    def last_success(self) -> Solution | None:
        if self.kept is None:
            return None
        search = Search(self.formulation, self.request.settings, Progress(False), 0.0)
        return search.as_guess(self.kept.result)

    def leeway(self, name: str, state: str) -> Floats | float:
        """The last plan itself may pass a bound between its points, by about its error."""
        if self.kept is None:
            return 0.0
        result = self.kept.result
        phase, estimate = result.phases[name], result.estimates[name]
        error = min(estimate.errors.inequalities.max(), MOST_EXCUSED)
        error = max(error, self.request.settings.tolerance)
        return OVERSHOOT * error * estimate.state_sizes[phase.functions.states.rows[state], 0]

    def _search(
        self, search: Search, revise: Revise | None, grids: dict[str, Grid]
    ) -> tuple[Search, Outcome, Kept]:
        """A whole solve, from the guess that `revise` gives or else the problem's own."""
        formulation = self.formulation
        guess = revise(formulation) if revise else formulation.defined_guess
        search.take_up(altered(formulation, guess=guess))

        def formulate(witnesses: dict[str, Floats]) -> Formulation:
            return Formulation(self.source(), self.request.derivatives, revise, witnesses)

        outcome = solved(search, grids, formulate)
        result = outcome.result
        return search, outcome, Kept(result, search.newton.conditions, result, result.points)

    def _first(
        self, request: Request, progress: Progress, began: float
    ) -> tuple[Search, Outcome, Kept]:
        settings, guess, grids = request.settings, request.guess, request.grids
        if settings.starts > 1:
            guess = best_of_starts(altered(request, problem=self.source()), progress, began)
            if settings.refine:
                grids = {name: Grid(phase.mesh) for name, phase in guess.phases.items()}
        search = Search(self.formulation, settings, progress, began, earlier=guess)
        return self._search(search, partial(guess_from, guess) if guess else None, grids)

    def _again(
        self, request: Request, kept: Kept, progress: Progress, began: float
    ) -> tuple[Search, Outcome, Kept]:
        first, last = self.request.grids, kept.result
        new_search = partial(Search, self.formulation, request.settings, progress, began)
        earlier = new_search()
        if found := go_on(earlier, kept, first):
            if not left_on_saddle(last, found[0].result):
                return earlier, *found
            # A varied guess breaks the symmetry that a saddle often has.
            search, outcome, new = self._search(new_search(seed=1), None, first)
            search.after(earlier)
            return search, outcome, new

        def shifted(formulation: Formulation) -> Guess:
            return shifted_guess(last, formulation, shifts_of(last, formulation))

        search, grids = new_search(), plain_grids(earlier, kept, first)
        search.retries = TRIAL_REMEDIES
        search, outcome, new = self._search(search, shifted, grids)
        search.after(earlier)
        if outcome.verdict.status in FINAL:
            return search, outcome, new if grids is first else new._replace(points=kept.points)
        earlier, (search, outcome, new) = search, self._search(new_search(), None, first)
        search.after(earlier)
        return search, outcome, new
