"""`Solver`."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from hyperarray.signals import guarded, guarding

from ..analysis.solutions.restart import guess_from
from ..definition.changes import Changes, checked_changes
from ..definition.problem import Problem
from ..errors import ProblemError, SensitivityError
from ..formulation.formulation import Formulation
from ..formulation.guess.trajectory import Guess
from ..formulation.revision import revised
from ..results.sensitivity import Sensitivity
from ..results.solution import Solution
from ..sensitivity import Derivatives
from ..strategy.loop import solved
from ..strategy.plans import TRIAL_REMEDIES
from ..strategy.progress import Progress
from ..strategy.resolving.resume import FINAL, Kept, go_on, left_on_saddle, plain_grids
from ..strategy.resolving.shifting import shifted_guess, shifts_of
from ..strategy.search import Search
from ..strategy.steps import Outcome
from ..support.arrays import Floats
from ..support.copies import altered
from ..transcription.grid import Grid
from .solve import checked_request, solve, warn_unless_solved
from .starts import Request, best_of_starts

#: By state or, with several phases, such dicts by phase.
EndValues = Mapping[str, ArrayLike] | Mapping[str, Mapping[str, ArrayLike]]
Times = float | Mapping[str, float]
Revise = Callable[[Formulation], Guess]
# The error is sampled, so a plan may pass a bound by this multiple of it.
OVERSHOOT = 3.0


class Solver:
    """A problem that is prepared once, and then solved for new values of what it fixes.

    It takes the options of `lgr.solve`, of which `guess` and `starts` serve the first solve. Use
    it from one thread at a time.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        try:
            arguments = inspect.signature(solve).bind(problem, **options)
        except TypeError as error:
            raise ProblemError(f"Solver takes the options of solve, which {error}.") from None
        arguments.apply_defaults()
        self._options, self._verbose = options, arguments.arguments.pop("verbose")
        self._arguments, self._request = arguments.arguments, checked_request(**arguments.arguments)
        self._formulation = self._as_stated = guarded(self._request.formulate)
        self._changes = Changes({}, {})
        self._kept: Kept | None = None
        #: Those of the last solve, if it succeeded.
        self._derivatives: Derivatives | None = None

    @property
    def problem(self) -> Problem:
        """The problem with the values that have been set."""
        return self._changes.applied(self._request.problem)

    @property
    def options(self) -> dict[str, Any]:
        """Those with which a copy is made: the given ones, and the last success as the guess."""
        if self._kept is None:
            return dict(self._options)
        search = Search(self._formulation, self._request.settings, Progress(False), 0.0)
        return {**self._options, "guess": search.as_guess(self._kept.result), "starts": 1}

    def solve(
        self,
        *,
        parameters: Mapping[str, ArrayLike] | None = None,
        initial: EndValues | None = None,
        final: EndValues | None = None,
        t0: Times | None = None,
        tf: Times | None = None,
        guess: Solution | None = None,
    ) -> Solution:
        """Solve with some fixed values changed, which then stay changed.

        It starts from the last success, or from `guess`. If `t0` has advanced, that start is
        shifted to the new times. With several phases, `initial`, `final`, `t0` and `tf` are dicts
        by phase. A wrong name or value raises `ProblemError`, and changes nothing.
        """
        began, progress, request = time.perf_counter(), Progress(self._verbose), self._request
        if guess is not None:
            arguments: dict[str, Any] = {**self._arguments, "guess": guess}
            request = checked_request(**arguments)
        first = self._kept is None or guess is not None
        values = {"initial": initial, "final": final, "t0": t0, "tf": tf}

        def work() -> Solution:
            self._change(parameters, **values)
            return self._solve(request, progress, began, None if first else self._kept)

        # Solves in a loop are short, and Ctrl-C is meant for the loop.
        solution = guarded(work, progress.interrupt if first else None)
        warn_unless_solved(solution)
        return solution

    def _solve(
        self, request: Request, progress: Progress, began: float, last: Kept | None
    ) -> Solution:
        self._derivatives = None
        if last is None:
            search, outcome, kept = self._first(request, progress, began)
        else:
            search, outcome, kept = self._again(last, progress, began)
        source = partial(self._changes.applied, request.problem)
        solution = search.solution(*outcome, source)
        vars(search.formulation).pop("guess", None)  # Or each result would keep the one before.
        self._formulation = search.formulation
        if solution.success:
            self._kept, self._derivatives = kept, Derivatives(outcome.result, request.settings)
        return solution

    def reset(self) -> None:
        """Go back to the problem's own values. The last success stays the next start."""
        self._formulation, self._changes = self._as_stated, Changes({}, {})

    @guarding
    def sensitivity(
        self,
        *,
        parameter: str | None = None,
        initial: str | Mapping[str, str] | None = None,
        final: str | Mapping[str, str] | None = None,
    ) -> Sensitivity:
        """The derivative of the last solution by one fixed parameter or end value.

        A name may be a component's label, such as "r[2]". A whole vector adds a first axis to
        every array. Where several phases fix the state, write `initial={phase: state}`. Raises
        `SensitivityError` if the optimum is not isolated.
        """
        given = {"parameter": parameter, "initial": initial, "final": final}
        named = [(kind, name) for kind, name in given.items() if name is not None]
        if len(named) != 1:
            raise ProblemError("give sensitivity one name: parameter=, initial= or final=.")
        return self._last().by(*named[0])

    @guarding
    def gains(self, t: ArrayLike, *, phase: str | None = None) -> Floats:
        """How the optimal controls at time t change with the states there: (controls, states).

        Several times add their axes in front. The past and any optimised parameters are taken as
        given. `phase` is needed only where phases overlap in time.
        """
        return self._last().gains(t, phase)

    def _last(self) -> Derivatives:
        if self._derivatives is None:
            raise SensitivityError(
                "there is no solution to differentiate: call solve first, and check its success."
            )
        return self._derivatives

    def _leeway(self, name: str, state: str) -> Floats | float:
        """The last plan itself may pass a bound between its points, by about its error."""
        if self._kept is None:
            return 0.0
        result = self._kept.result
        phase, estimate = result.phases[name], result.estimates[name]
        error = max(estimate.errors.inequalities.max(), self._request.settings.tolerance)
        return OVERSHOOT * error * estimate.state_sizes[phase.functions.states.rows[state], 0]

    def _change(self, parameters: Any, **at_ends: Any) -> None:
        problem, formulation = self._request.problem, self._formulation
        new, ends = checked_changes(problem, formulation.ends, parameters, self._leeway, **at_ends)
        changes = self._changes.then(new)
        if any(end.state is None and formulation.phases[end.phase].sampled for end in new.ends):
            changes.applied(problem)  # Raises unless the waypoints and data still lie inside.
        formulation = revised(formulation, ends, new.parameters) or Formulation(
            changes.applied(problem), self._request.derivatives
        )
        self._formulation, self._changes = formulation, changes

    def _search(
        self, search: Search, revise: Revise | None, grids: dict[str, Grid]
    ) -> tuple[Search, Outcome, Kept]:
        """A whole solve, from the guess that `revise` gives or else the problem's own."""
        formulation = self._formulation
        guess = revise(formulation) if revise else formulation.defined_guess
        search.take_up(altered(formulation, guess=guess))

        def formulate(witnesses: dict[str, Floats]) -> Formulation:
            return Formulation(self.problem, self._request.derivatives, revise, witnesses)

        outcome = solved(search, grids, formulate)
        result = outcome.result
        return search, outcome, Kept(result, search.newton.conditions, result, result.points)

    def _first(
        self, request: Request, progress: Progress, began: float
    ) -> tuple[Search, Outcome, Kept]:
        settings, guess, grids = request.settings, request.guess, request.grids
        if settings.starts > 1:
            guess = best_of_starts(altered(request, problem=self.problem), progress, began)
            if settings.refine:
                grids = {name: Grid(phase.mesh) for name, phase in guess.phases.items()}
        search = Search(self._formulation, settings, progress, began, earlier=guess)
        return self._search(search, partial(guess_from, guess) if guess else None, grids)

    def _again(self, kept: Kept, progress: Progress, began: float) -> tuple[Search, Outcome, Kept]:
        first, last = self._request.grids, kept.result
        new_search = partial(Search, self._formulation, self._request.settings, progress, began)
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

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Solver, **self.options), (self.problem,)

    def __repr__(self) -> str:
        return f"<Solver of {self._request.problem.name or 'a problem'}>"
