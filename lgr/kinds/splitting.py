"""A phase as a chain of shorter ones, between which the times may be free."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..definition.constraints import Constraint, Integral
from ..definition.ends import End, Ends
from ..definition.problem import Link, Phase, Problem
from ..definition.unknowns import chosen, continuous
from ..definition.variables import between
from ..formulation.endpoints import FIELDS, ready_endpoints
from ..formulation.group import Group
from ..formulation.guess.trajectory import PhaseGuess, defined_guess
from ..mesh import Mesh
from ..results.solution import Solution
from ..support.arrays import Floats
from ..support.names import Variables
from .joining import joined
from .restatement import Excerpt, Restatement, Wrapped, without

# The parts share about so many intervals at first, by their guessed lengths.
INTERVALS = 10


def stated_guess(problem: Problem, name: str) -> PhaseGuess:
    groups = {
        key: (Group(continuous(phase), "state"), Group(chosen(phase), "control"))
        for key, phase in problem.phases.items()
    }
    parameters = Group(problem.parameters, "parameter")
    return defined_guess(problem, Ends(problem), groups, parameters).phases[name]


def part_name(phase: str, number: int) -> str:
    return f"{phase}, part {number + 1}"


def time_condition(lower: float, upper: float) -> Any:
    return float(lower) if lower == upper else between(lower, upper)


class OnWhole(Wrapped):
    """A function of the ends, which sees some `parts` as the one phase `name`."""

    def __init__(self, function: Callable[..., Any], phases: Any, name: str, parts: list[str]):
        super().__init__(function)
        self.phases, self.name, self.parts = list(phases), name, parts

    def _end(self, e: Any, side: int) -> tuple[Any, Any]:
        """The time and the states at the start or the finish."""
        own = e[self.parts[-side]]
        return (own.tf, own.final) if side else (own.t0, own.initial)

    def whole(self, e: Any) -> Variables:
        parts = [e[part] for part in self.parts]
        first, (t0, initial), (tf, final) = parts[0], self._end(e, 0), self._end(e, 1)
        integrals = {n: sum(own.integrals[n] for own in parts) for n in vars(first.integrals)}
        values = t0, tf, initial, final, Variables(integrals, "integral")
        fields = dict(zip(FIELDS, values, strict=True), misfits=first.misfits)
        return Variables(fields, "endpoint field", len(FIELDS))

    def __call__(self, e: Any, s: Any) -> Any:
        ends = {n: self.whole(e) if n == self.name else e[n] for n in self.phases}
        return self.call(ends[self.name].t0, ready_endpoints(ends), s)


class _Field:
    """An integral of a phase or, without a name, its duration."""

    def __init__(self, phase: str, integral: str | None) -> None:
        self.phase, self.integral = phase, integral

    def __call__(self, e: Any, s: Any) -> Any:
        own = e[self.phase]
        return own.tf - own.t0 if self.integral is None else own.integrals[self.integral]


def conditions_on_whole(problem: Problem, name: str) -> dict[str, Constraint]:
    """The bounds on a phase's integrals and its duration, as events."""
    phase, ends, found = problem.phases[name], Ends(problem), {}
    for key, own in phase.integrals.items():
        if own.equal is not None or np.isfinite(own.lower).any() or np.isfinite(own.upper).any():
            found[f"the bound on integral {key!r}{problem.label(name)}"] = Constraint(
                _Field(name, key), lower=own.lower, upper=own.upper, equal=own.equal
            )
    if phase.duration is not None and not any(ends.fixed(End(name, side)) for side in (0, 1)):
        lower, upper = phase.time_bounds()[2]
        found[f"the duration of {name!r}"] = Constraint(
            _Field(name, None), lower=lower, upper=upper
        )
    return found


class Splitting:
    """The phase `name` in parts.

    `windows` (k, 2) bound the times between them, and `times` guess them.
    `parts` and `events` may be changed before `restatement` is called.
    """

    def __init__(
        self, problem: Problem, name: str, guess: PhaseGuess, windows: Floats, times: Floats
    ) -> None:
        self.problem, self.name, self.guess = problem, name, guess
        ends, self.phase = Ends(problem), problem.phases[name]
        first, last = (ends.bounds[End(name, side)] for side in (0, 1))
        self.windows = np.array([first, *windows.clip(first[0], last[1]), last])
        self.times = np.array([guess.t0, *times, guess.tf])
        self.names = [part_name(name, i) for i in range(len(times) + 1)]
        self.parts = [self.part(i, self.phase) for i in range(len(self.names))]
        #: Further ones, which see the parts.
        self.events: dict[str, Constraint] = {}

    def part(self, i: int, phase: Phase) -> Phase:
        """From a `phase` with the same variables."""
        guess = self.guess
        span = (self.times[i : i + 2] - guess.t0) / (guess.tf - guess.t0 or 1.0)
        states, controls = Group(continuous(phase), "state"), Group(chosen(phase), "control")

        def own(variables: Mapping[str, Any]) -> dict[str, Any]:
            found = {}
            for key, variable in variables.items():
                group, curve = (
                    (states, guess.states) if key in states.rows else (controls, guess.controls)
                )
                changes: dict[str, Any] = {"guess": Excerpt(curve, group.rows[key], *span)}
                if key in states.rows:
                    changes |= {"initial": None} if i else {}
                    changes |= {"final": None} if i + 1 < len(self.names) else {}
                    changes |= {"periodic": False} if key in phase.states else {}
                found[key] = replace(variable, **changes)
            return found

        (earliest, _), (_, latest) = self.windows[i : i + 2]
        return replace(
            phase,
            states=own(phase.states),
            controls=own(phase.controls),
            algebraic=own(phase.algebraic),
            integrals={key: Integral(item.function) for key, item in phase.integrals.items()},
            t0=time_condition(*self.windows[i]),
            tf=time_condition(*self.windows[i + 1]),
            duration=None,
            time_guess=self.times[i : i + 2].tolist(),
            breaks=phase.breaks and [t for t in phase.breaks if earliest <= t <= latest],
        )

    def _links(self) -> list[Link]:
        name, first, last = self.name, self.names[0], self.names[-1]
        links = [
            replace(
                link,
                before=last if link.before == name else link.before,
                after=first if link.after == name else link.after,
            )
            for link in self.problem.links
        ]
        states = continuous(self.phase)
        free = [key for key, state in states.items() if not getattr(state, "periodic", False)]
        closing = [Link(last, first, free=free, time=False)] if len(free) < len(states) else []
        return [*links, *(Link(*pair) for pair in pairwise(self.names)), *closing]

    def restatement(self) -> Restatement:
        problem, name, names = self.problem, self.name, self.names
        phases: dict[str, Phase] = {}
        for key, phase in problem.phases.items():
            phases |= dict(zip(names, self.parts, strict=True)) if key == name else {key: phase}
        added = conditions_on_whole(problem, name)
        events = {
            key: replace(event, function=OnWhole(event.function, problem.phases, name, names))
            for key, event in {**problem.events, **added}.items()
        }
        objective = OnWhole(problem.objective, problem.phases, name, names)
        split = replace(
            problem,
            phases=phases,
            objective=objective,
            events=events | self.events,
            links=tuple(self._links()),
        )

        def read_back(solution: Solution) -> Solution:
            whole = joined([solution.phases[part] for part in names])
            return solution.amended(
                {},
                phases={n: whole if n == name else solution.phases[n] for n in problem.phases},
                event_multipliers=without(solution.event_multipliers, {*added, *self.events}),
            )

        shares = np.diff(self.times) / (np.ptp(self.times) or 1.0)
        meshes = [Mesh.uniform(max(math.ceil(INTERVALS * share), 2)) for share in shares]
        return Restatement(
            split, read_back, dict.fromkeys(names, name), dict(zip(names, meshes, strict=True))
        )
