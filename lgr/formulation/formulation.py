"""Everything about a problem that does not depend on the mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

from hyperarray import DerivativeError, Method, ModelError, as_method
from hyperarray.backend import share

from ..definition.ends import Ends
from ..definition.problem import Problem
from ..definition.unknowns import misfit_name
from ..errors import ProblemError, add_note
from ..support.arrays import Floats
from .dynamics.algebraic import check_index
from .endpoints import ENDS, EndpointFunctions
from .fits.measured import guess_from_data
from .group import Group
from .guess.trajectory import Guess, defined_guess
from .jumps.branching import Branching
from .jumps.timeline import Scanner
from .phase import PhaseFunctions


class Formulation:
    """The checked and recorded functions of a problem, which every mesh of a solve reuses.

    `revise` may replace the defined guess before any function is called on it. `witnesses`
    are inputs, by phase, at which the functions are checked besides.
    """

    def __init__(
        self,
        problem: Problem,
        derivatives: str | Method,
        revise: Callable[[Formulation], Guess] | None = None,
        witnesses: Mapping[str, Floats] | None = None,
    ) -> None:
        try:
            method = as_method(derivatives)
        except ValueError as error:
            raise ProblemError(f"derivatives: {error}") from None
        self.problem, self.ends = problem, Ends(problem)
        self.parameters = Group(problem.parameters, "parameter")
        self.phases = {
            name: PhaseFunctions(problem, name, self.ends, self.parameters)
            for name in problem.phases
        }
        self.guess = self.defined_guess = self._stated_guess()
        if revise is not None:
            self.guess = revise(self)
        known, parameters = witnesses or {}, self.guess.parameters
        try:
            for name, phase in self.phases.items():
                phase.check(self.guess.phases[name], parameters, method, known.get(name))
            if len(self.phases) > 1:
                share({m: key for own in self.phases.values() for m, key in own.models().items()})
            for name, phase in self.phases.items():
                phase.prepare()
                if phase.algebraic.any():
                    check_index(phase)
                if phase.fits:
                    defined = self.defined_guess.phases
                    defined[name] = guess_from_data(phase, defined[name])
            self.endpoints = EndpointFunctions(
                problem, self.phases, self.parameters, self.guess, method, known.get(ENDS)
            )
        except ModelError as error:
            raise ProblemError(str(error)) from None
        except DerivativeError as error:
            add_note(error, 'derivatives="auto" goes on by a method that works.')
            raise
        #: By phase, what gives its timeline.
        self.timelines = {name: Scanner(phase) for name, phase in self.phases.items()}

    def _stated_guess(self) -> Guess:
        groups = {name: (phase.states, phase.controls) for name, phase in self.phases.items()}
        return defined_guess(self.problem, self.ends, groups, self.parameters)

    @cached_property
    def defined_guess(self) -> Guess:
        """The problem's own. After its values have changed, it is found again when needed."""
        guess = self._stated_guess()
        for name, phase in self.phases.items():
            guess.phases[name] = guess_from_data(phase, guess.phases[name])
        return guess

    @cached_property
    def guess(self) -> Guess:
        return self.defined_guess

    @cached_property
    def smooth(self) -> bool:
        """Whether all of the model is recorded, and has no branch and no cone."""
        return not any(b.count or b.cones or b.piecewise.opaque for b in self.branchings)

    @cached_property
    def recorded(self) -> bool:
        """Whether a solution's parts can be worked out with no call to the user's code."""
        plain = any(phase.outputs or phase.fits for phase in self.phases.values())
        opaque = any(branching.piecewise.opaque for branching in self.branchings)
        return not (plain or opaque) and set(self.methods.values()) == {"fused"}

    @cached_property
    def fitted(self) -> bool:
        """Whether any phase has data."""
        return any(phase.fits for phase in self.phases.values())

    @property
    def branchings(self) -> list[Branching]:
        return [self.endpoints.branching, *(phase.branching for phase in self.phases.values())]

    @property
    def rough(self) -> bool:
        """Whether a branch that the recordings show depends on a variable."""
        ends = self.endpoints.branching
        return bool(ends.count) or any(not phase.timed.all() for phase in self.phases.values())

    @property
    def methods(self) -> dict[str, str]:
        """The derivative method of each of the user's functions."""
        evaluators = [*(p.evaluator for p in self.phases.values()), self.endpoints.evaluator]
        evaluators += [fit.squares for phase in self.phases.values() for fit in phase.fits.values()]
        ours = [
            f"integral {misfit_name(n)!r}{p.place}" for p in self.phases.values() for n in p.fits
        ]
        return {
            n: m for evaluator in evaluators for n, m in evaluator.methods.items() if n not in ours
        }
