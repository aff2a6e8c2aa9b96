"""`Solver`."""

from __future__ import annotations

import inspect
import time
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

from numpy.typing import ArrayLike

from hyperarray.signals import guarded, guarding

from ..analysis.result import Result
from ..definition.changes import Changes, checked_changes
from ..definition.checks import assign
from ..definition.data import Data
from ..definition.ends import Ends
from ..definition.problem import Problem
from ..definition.signal import Signal
from ..definition.unknowns import has_integers
from ..definition.variables import Between
from ..errors import ProblemError, SensitivityError
from ..formulation.formulation import Formulation
from ..formulation.revision import revised
from ..kinds.ordinary import ordinary
from ..results.sensitivity import Sensitivity
from ..results.solution import Solution
from ..sensitivity import Derivatives
from ..strategy.progress import Progress
from ..strategy.settings import Settings
from ..support.arrays import Floats
from ..support.copies import altered
from .requests import restated_request
from .series import Series
from .solve import solve, solve_any, warn_unless_solved

#: By state or, with several phases, such dicts by phase.
EndValues = Mapping[str, ArrayLike] | Mapping[str, Mapping[str, ArrayLike]]
Times = float | Mapping[str, float]


def _ordinary_problem(changes: Changes, problem: Problem) -> Problem:
    return ordinary(changes.applied(problem)).problem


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
        self._stated, self._arguments = problem, arguments.arguments
        self._changes, self._last_success = Changes(), cast("Solution | None", None)
        self._restatement, request = guarded(partial(restated_request, **self._arguments))
        #: None if the problem is solved in parts, which new values may cut differently.
        self._series: Series | None = None
        if not (self._restatement.origins or has_integers(problem)):
            self._series = Series(request, guarded(request.formulate))
            self._as_stated = self._series.formulation, self._series.source, self._restatement

    @property
    def problem(self) -> Problem:
        """The problem with the values that have been set."""
        return self._changes.applied(self._stated)

    @property
    def options(self) -> dict[str, Any]:
        """Those with which a copy is made: the given ones, and the last success as the guess."""
        guess = self._series.last_success() if self._series else self._last_success
        return dict(self._options) | ({"guess": guess, "starts": 1} if guess else {})

    def solve(
        self,
        *,
        parameters: Mapping[str, ArrayLike] | None = None,
        initial: EndValues | None = None,
        final: EndValues | None = None,
        t0: Times | None = None,
        tf: Times | None = None,
        guess: Solution | None = None,
        signals: Mapping[str, Signal] | None = None,
        bounds: Mapping[str, Between | Mapping[str, Between]] | None = None,
        data: Mapping[str, Data | Mapping[str, Data]] | None = None,
        time_limit: float | None = None,
    ) -> Solution:
        """Solve with some fixed values changed, which then stay changed.

        It starts from the last success, or from `guess`. If `t0` has advanced, that start is
        shifted to the new times. With several phases, `initial`, `final`, `t0`, `tf`, `bounds` and
        `data` are dicts by phase. A wrong name or value raises `ProblemError`, and changes nothing.

        `time_limit` is for this solve alone. If a solve fails or runs out of time with nothing that
        can be flown, it returns the last successful plan, moved to the new times.
        """
        began, progress, series = time.perf_counter(), Progress(self._verbose), self._series
        given: dict[str, Any] = {"guess": guess, "time_limit": time_limit}
        given = {name: value for name, value in given.items() if value is not None}
        first = series is None or series.kept is None or guess is not None
        request = series.request if series else None
        if guess is not None:
            request = guarded(lambda: restated_request(**self._arguments | given)[1])
        elif time_limit is not None:
            settings = Settings.checked(*((self._arguments | given)[n] for n in Settings._fields))
            request = request and altered(
                request, settings=request.settings._replace(time_limit=settings.time_limit)
            )

        def work() -> Solution:
            ends = {"initial": initial, "final": final, "t0": t0, "tf": tf}
            self._change(parameters=parameters, signals=signals, bounds=bounds, data=data, **ends)
            if series is None or request is None:
                return self._in_parts(given, progress, began)
            solution = self._restatement.read_back(series.solve(request, progress, began, first))
            assign(solution, source=partial(self._changes.applied, self._stated))
            return solution

        # Solves in a loop are short, and Ctrl-C is meant for the loop.
        solution = guarded(work, progress.interrupt if first else None)
        warn_unless_solved(solution)
        return solution

    def _in_parts(self, given: dict[str, Any], progress: Progress, began: float) -> Solution:
        arguments = self._arguments | self.options | given | {"problem": self.problem}
        arguments.pop("verbose", None)
        solution = solve_any(progress, began, **arguments)
        self._last_success = solution if solution.success else self._last_success
        return solution

    def reset(self) -> None:
        """Go back to the problem's own values. The last success stays the next start."""
        self._changes = Changes()
        if series := self._series:
            series.formulation, series.source, self._restatement = self._as_stated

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
        if self._series is None:
            raise SensitivityError(
                "a problem with free waypoints, delays, integer controls or branching has no "
                "sensitivities or gains here. Solve it again with a small change."
            )
        if self._series.derivatives is None:
            raise SensitivityError(
                "there is no solution to differentiate: call solve first, and check its success."
            )
        return self._series.derivatives

    def _change(self, **given: Any) -> None:
        problem, series = self._stated, self._series
        ends = series.formulation.ends if series else Ends(self.problem)
        leeway = series.leeway if series else lambda *_: 0.0
        new, ends = checked_changes(problem, ends, leeway, self._changes, **given)
        changes = self._changes.then(new)
        if series is None:
            changes.applied(problem)
        else:
            phases = series.formulation.phases
            if any(end.state is None and phases[end.phase].sampled for end in new.ends):
                changes.applied(problem)  # Raises unless the waypoints and data still lie inside.
            if (formulation := revised(series.formulation, ends, new)) is None:
                restatement = ordinary(changes.applied(problem))
                formulation = Formulation(restatement.problem, series.request.derivatives)
                self._restatement = restatement
            series.formulation = formulation
            series.source = partial(_ordinary_problem, changes, problem)
        self._changes = changes

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Solver, **self.options), (self.problem,)

    def __repr__(self) -> str:
        return f"<Solver of {self._stated.name or 'a problem'}>"


def last_result(solver: Solver) -> Result:
    """That of an ordinary problem's last solve."""
    assert solver._series is not None and solver._series.result is not None
    return solver._series.result
