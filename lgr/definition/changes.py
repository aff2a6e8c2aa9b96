"""New values for what a problem fixes: parameters, end values and times."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError, listing, suggestion
from ..support.arrays import Floats, clip
from .checks import numbers, spread
from .ends import AGREEMENT, End, Ends
from .problem import Phase, Problem
from .unknowns import continuous
from .variables import Variable

SIDES, TIMES = ("initial", "final"), ("t0", "tf")
#: From a phase and a state, how far its values may lie outside its bounds.
Leeway = Callable[[str, str], Floats | float]


class Changes(NamedTuple):
    """Checked values, by end and by parameter."""

    ends: dict[End, float]
    parameters: dict[str, Floats]

    def then(self, later: Changes) -> Changes:
        return Changes(self.ends | later.ends, self.parameters | later.parameters)

    def applied(self, problem: Problem) -> Problem:
        """The problem as it would be written with these values."""
        if not (self.ends or self.parameters):
            return problem
        parameters = {
            name: replace(
                problem.parameters[name], value=_as_given(value, problem.parameters[name])
            )
            for name, value in self.parameters.items()
        }
        return Problem(
            {name: self._phase(name, phase) for name, phase in problem.phases.items()},
            objective=problem.objective,
            events=problem.events,
            parameters={**problem.parameters, **parameters},
            links=problem.links,
            maximize=problem.maximize,
            name=problem.name,
        )

    def _phase(self, name: str, phase: Phase) -> Phase:
        def changed(key: str, variable: Any) -> Any:
            for side, word in enumerate(SIDES):
                ends = [End(name, side, key, i) for i in range(variable.size or 1)]
                if any(end in self.ends for end in ends):
                    stated = variable.end_bounds(word)[0]
                    values = np.array([self.ends.get(e, stated[e.component]) for e in ends])
                    variable = replace(variable, **{word: _as_given(values, variable)})
            return variable

        fields: dict[str, Any] = {
            word: self.ends[End(name, side)]
            for side, word in enumerate(TIMES)
            if End(name, side) in self.ends
        }
        if fields and phase.breaks:  # Those that the phase has left behind are dropped.
            t0, tf = fields.get("t0", -np.inf), fields.get("tf", np.inf)
            fields["breaks"] = [t for t in phase.breaks if t0 <= t <= tf]
        for group in ("states", "controls"):
            fields[group] = {key: changed(key, v) for key, v in getattr(phase, group).items()}
        return replace(phase, **fields)


def _as_given(values: Floats, variable: Variable) -> Floats | float:
    return values if variable.size else float(values[0])


def known(name: object, names: Mapping[str, Any], kind: str, what: str) -> Any:
    """What has this name."""
    if not isinstance(name, str) or name not in names:
        raise ProblemError(
            f"{what} names no {kind} {name!r:.60}. The {kind}s are {listing(names)}."
            + suggestion(name, names)
        )
    return names[name]


def _by_name(given: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ProblemError(f"{what} must be a dict of values by name, not {given!r:.60}.")
    return given


def _values(
    value: Any, variable: Variable, what: str, leeway: Callable[[], Floats | float] = float
) -> list[float]:
    """One for each component. Those within a `leeway` of the bounds are moved onto them."""
    lower, upper = variable.lower, variable.upper
    plain = isinstance(value, float) and isinstance(lower, float) and isinstance(upper, float)
    if plain and not variable.size and math.isfinite(value) and lower <= value <= upper:
        return [float(value)]
    array = np.asarray(numbers(value, what, finite=True))
    if array.shape not in (((), (variable.size,)) if variable.size else ((), (1,))):
        needed = f"{variable.size} numbers" if variable.size else "one number"
        raise ProblemError(f"{what} has shape {array.shape}, but must be {needed}.")
    values = spread(array, variable.size, what)
    inside = clip(values, lower, upper)
    if (np.abs(inside - values) > AGREEMENT * np.abs(inside) + leeway()).any():
        raise ProblemError(
            f"{what} is {value}, outside lower={lower} and upper={upper}. Clip it, or widen the "
            "bounds in the problem."
        )
    return list(inside.tolist())


def _by_phase(problem: Problem, given: Any, what: str) -> Iterator[tuple[str, Any, str]]:
    """Each phase's name, its part of an argument, and how that is written."""
    nested = isinstance(given, Mapping) and (
        what in TIMES or any(isinstance(item, Mapping) for item in given.values())
    )
    if nested:
        for name, item in given.items():
            known(name, problem.phases, "phase", what)
            yield name, item, f"{what}[{name!r}]"
    elif len(problem.phases) == 1:
        yield next(iter(problem.phases)), given, what
    elif not isinstance(given, Mapping) or given:
        example = f"{{{next(iter(problem.phases))!r}: {'0.0' if what in TIMES else '{...}'}}}"
        raise ProblemError(
            f"{what} must be a dict by phase, as in {what}={example}. The phases are "
            f"{listing(problem.phases)}."
        )


def _ends(
    problem: Problem, given: Mapping[str, Any], leeway: Leeway
) -> Iterator[tuple[End, float, str]]:
    """Each end that the arguments name, its value, and how it is written."""
    for word, argument in given.items():
        for name, item, what in () if argument is None else _by_phase(problem, argument, word):
            if word in TIMES:
                time = item if type(item) is float else numbers(item, what, finite=True)
                if np.ndim(time) or not math.isfinite(time):
                    raise ProblemError(f"{what} must be one finite number, not {item!r:.60}.")
                yield End(name, TIMES.index(word)), time, what
                continue
            variables, side = continuous(problem.phases[name]), SIDES.index(word)
            for key, value in _by_name(item, what).items():
                variable, label = known(key, variables, "state", what), f"{what}[{key!r}]"
                for i, number in enumerate(
                    _values(value, variable, label, partial(leeway, name, key))
                ):
                    yield End(name, side, key, i), number, label


def checked_changes(
    problem: Problem, ends: Ends, parameters: Any, leeway: Leeway, **at_ends: Any
) -> tuple[Changes, Ends]:
    """The arguments of `Solver.solve`, and the ends that they lead to from the present `ends`."""
    changes, derived = Changes({}, {}), []
    for name, value in _by_name({} if parameters is None else parameters, "parameters").items():
        variable, what = (
            known(name, problem.parameters, "parameter", "parameters"),
            f"parameters[{name!r}]",
        )
        if variable.value is None:
            raise ProblemError(
                f"{what} is optimised, so it cannot be set. Define it as lgr.Parameter(value=...)."
            )
        changes.parameters[name] = np.array(_values(value, variable, what))
    for end, value, what in _ends(problem, at_ends, leeway):
        lower, upper = ends.stated[end].tolist()
        if lower == upper:
            changes.ends[end] = value
        else:
            derived.append((end, value, what))
    ends = ends.fixed_at(changes.ends) if changes.ends else ends
    for end, value, what in derived:
        if not ends.fixed(end):
            raise ProblemError(
                f"{what} is free in the problem, so it cannot be set. Give it a value there."
            )
        if not math.isclose(value, ends.bounds[end][0], rel_tol=AGREEMENT):
            raise ProblemError(
                f"{what} is {value:.12g}, but a duration, a link or periodic=True makes it "
                f"{ends.bounds[end][0]:.12g}. Set the value that it follows from."
            )
    return changes, ends
