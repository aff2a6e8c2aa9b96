"""New values for what a problem fixes: parameters, end values, times, signals, bounds and data."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import ProblemError, listing, suggestion
from ..support.arrays import Floats, clip
from .checks import numbers, spread
from .copies import Copied
from .data import Data
from .ends import AGREEMENT, End, Ends
from .problem import Phase, Problem
from .signal import Signal
from .unknowns import continuous, moving
from .variables import Between, Variable, WithEnds

SIDES, TIMES = ("initial", "final"), ("t0", "tf")
ANY = Between(-np.inf, np.inf)
#: The groups of a phase whose members have bounds.
BOUNDED = ("states", "controls", "algebraic", "path", "integrals")
#: From a phase and a state, how far its values may lie outside its bounds.
Leeway = Callable[[str, str], Floats | float]


@dataclass(frozen=True)
class Changes:
    """Checked values.

    Attributes
    ----------
    before
        By phase and control, the value before the phase, from which its first move starts.
    bounds, data
        By phase and name. The phase of a parameter or an event is None.
    """

    ends: dict[End, float] = field(default_factory=dict)
    parameters: dict[str, Floats] = field(default_factory=dict)
    signals: dict[str, Signal] = field(default_factory=dict)
    before: dict[tuple[str, str], Floats | float] = field(default_factory=dict)
    bounds: dict[tuple[str | None, str], Between] = field(default_factory=dict)
    data: dict[tuple[str, str], Data] = field(default_factory=dict)

    def then(self, later: Changes) -> Changes:
        return Changes(*(own | vars(later)[name] for name, own in vars(self).items()))

    def applied(self, problem: Problem) -> Problem:
        """The problem as it would be written with these values."""
        if not any(vars(self).values()):
            return problem
        parameters = {}
        for name, own in problem.parameters.items():
            value = (
                {"value": _as_given(self.parameters[name], own)} if name in self.parameters else {}
            )
            parameters[name] = self._changed(None, name, own, **value)
        return replace(
            problem,
            phases={name: self._phase(name, phase) for name, phase in problem.phases.items()},
            events={name: self._changed(None, name, own) for name, own in problem.events.items()},
            parameters=parameters,
            signals={**problem.signals, **self.signals},
        )

    def _changed(self, phase: str | None, name: str, item: Any, **fields: Any) -> Any:
        if (bounds := self.bounds.get((phase, name))) is None:
            return replace(item, **fields) if fields else item
        fields |= {"equal": None} if hasattr(item, "equal") else {}
        try:
            return replace(item, lower=bounds.lower, upper=bounds.upper, **fields)
        except ProblemError as error:
            reason = str(error).partition("\n")[0]
            raise ProblemError(f"bounds[{name!r}] cannot be {bounds}. {reason}") from None

    def _phase(self, name: str, phase: Phase) -> Phase:
        def changed(key: str, item: Any) -> Any:
            fields = {"initial": self.before[name, key]} if (name, key) in self.before else {}
            for side, word in enumerate(SIDES if isinstance(item, WithEnds) else ()):
                ends = [End(name, side, key, i) for i in range(item.size or 1)]
                if any(end in self.ends for end in ends):
                    stated = item.end_bounds(word)[0]
                    values = np.array([self.ends.get(e, stated[e.component]) for e in ends])
                    fields[word] = _as_given(values, item)
            return self._changed(name, key, item, **fields)

        fields: dict[str, Any] = {
            word: self.ends[End(name, side)]
            for side, word in enumerate(TIMES)
            if End(name, side) in self.ends
        }
        if fields and phase.breaks:  # Those that the phase has left behind are dropped.
            t0, tf = fields.get("t0", -np.inf), fields.get("tf", np.inf)
            fields["breaks"] = [t for t in phase.breaks if t0 <= t <= tf]
        for group in BOUNDED:
            fields[group] = {key: changed(key, v) for key, v in getattr(phase, group).items()}
        fields["data"] = {key: self.data.get((name, key), own) for key, own in phase.data.items()}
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
    value: Any,
    variable: Variable,
    bounds: Any,
    what: str,
    leeway: Callable[[], Floats | float] = float,
) -> list[float]:
    """One for each component. Those within a `leeway` of the `bounds` are moved onto them."""
    lower, upper = bounds.lower, bounds.upper
    plain = isinstance(value, float) and isinstance(lower, float) and isinstance(upper, float)
    if plain and not variable.size and math.isfinite(value) and lower <= value <= upper:
        return [float(value)]
    array = np.asarray(numbers(value, what, finite=True))
    array = variable.flattened(array) if isinstance(variable, Copied) else array
    if array.shape not in (((), (variable.size,)) if variable.size else ((), (1,))):
        needed = f"{variable.size} numbers" if variable.size else "one number"
        raise ProblemError(f"{what} has shape {array.shape}, but must be {needed}.")
    values = spread(array, variable.size, what)
    inside = clip(values, lower, upper)
    outside = np.abs(inside - values) - AGREEMENT * np.abs(inside)
    if outside.max() > 0 and (outside > leeway()).any():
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
    problem: Problem, given: Mapping[str, Any], leeway: Leeway, changes: Changes, bounds: Any
) -> Iterator[tuple[End, float, str]]:
    """Each end that the arguments name, its value, and how it is written.

    A control's value before its phase goes into `changes`.
    """
    for word, argument in given.items():
        for name, item, what in () if argument is None else _by_phase(problem, argument, word):
            if word in TIMES:
                time = item if type(item) is float else numbers(item, what, finite=True)
                if np.ndim(time) or not math.isfinite(time):
                    raise ProblemError(f"{what} must be one finite number, not {item!r:.60}.")
                yield End(name, TIMES.index(word)), time, what
                continue
            variables, side = continuous(problem.phases[name]), SIDES.index(word)
            held = {} if side else moving(problem.phases[name])
            for key, value in _by_name(item, what).items():
                variable, label = known(key, variables | held, "state", what), f"{what}[{key!r}]"
                if key in held:
                    values = np.array(_values(value, variable, ANY, label))
                    changes.before[name, key] = _as_given(values, variable)
                    continue
                own = bounds.get((name, key), variable)
                for i, number in enumerate(
                    _values(value, variable, own, label, partial(leeway, name, key))
                ):
                    yield End(name, side, key, i), number, label


def checked_signals(problem: Problem, given: Any) -> dict[str, Signal]:
    found = {}
    for name, signal in _by_name(given, "signals").items():
        stated, what = known(name, problem.signals, "signal", "signals"), f"signals[{name!r}]"
        if not isinstance(signal, Signal):
            raise ProblemError(f"{what} must be an lgr.Signal(times, values), not {signal!r:.60}.")
        if signal.size != stated.size:
            needed = f"({stated.size}, times)" if stated.size else "(times,)"
            raise ProblemError(
                f"{what} has values of shape {signal.values.shape}, but the problem's are {needed}."
            )
        found[name] = signal
    return found


def _bounds(problem: Problem, given: Any) -> dict[tuple[str | None, str], Between]:
    """Those of parameters and events go by their names alone, whatever the phases."""
    shared, found = {**problem.parameters, **problem.events}, {}
    entries: list[tuple[str | None, str, Any, str]] = []
    for name, item in _by_name(given, "bounds").items():
        if isinstance(item, Mapping):
            known(name, problem.phases, "phase", "bounds")
            entries += [(name, key, own, f"bounds[{name!r}]") for key, own in item.items()]
        else:
            entries.append(
                (
                    next(iter(problem.phases)) if len(problem.phases) == 1 else None,
                    name,
                    item,
                    "bounds",
                )
            )
    for phase, name, item, what in entries:
        groups = [getattr(problem.phases[phase], group) for group in BOUNDED] if phase else []
        owners = [(phase, group) for group in groups] + [(None, shared)] * (what == "bounds")
        if phase is None and name not in shared:
            raise ProblemError(
                f"bounds names no parameter or event {name!r}. Give a phase's own by phase, as in "
                f"bounds={{{next(iter(problem.phases))!r}: {{{name!r}: ...}}}}."
            )
        known(name, {key: 0 for _, own in owners for key in own}, "variable or constraint", what)
        if len(named := [owner for owner, own in owners if name in own]) > 1:
            raise ProblemError(f"{what}[{name!r}] could be either of two things. Rename one.")
        if not isinstance(item, Between):
            raise ProblemError(f"{what}[{name!r}] must be lgr.between(...), not {item!r:.60}.")
        found[named[0], name] = item
    return found


def _data(problem: Problem, given: Any) -> dict[tuple[str, str], Data]:
    found = {}
    for phase, item, what in _by_phase(problem, given, "data"):
        for name, data in _by_name(item, what).items():
            known(name, problem.phases[phase].data, "data set", what)
            if not isinstance(data, Data):
                raise ProblemError(f"{what}[{name!r}] must be an lgr.Data(...), not {data!r:.60}.")
            found[phase, name] = data
    return found


def checked_changes(
    problem: Problem,
    ends: Ends,
    leeway: Leeway,
    earlier: Changes,
    *,
    parameters: Any = None,
    signals: Any = None,
    bounds: Any = None,
    data: Any = None,
    **at_ends: Any,
) -> tuple[Changes, Ends]:
    """The arguments of `Solver.solve`, and the ends that they lead to from the present `ends`."""
    changes = Changes(
        signals={} if signals is None else checked_signals(problem, signals),
        bounds={} if bounds is None else _bounds(problem, bounds),
        data={} if data is None else _data(problem, data),
    )
    limits, derived = earlier.bounds | changes.bounds, []
    for name, value in _by_name({} if parameters is None else parameters, "parameters").items():
        variable, what = (
            known(name, problem.parameters, "parameter", "parameters"),
            f"parameters[{name!r}]",
        )
        if variable.value is None:
            raise ProblemError(
                f"{what} is optimised, so it cannot be set. Define it as lgr.Parameter(value=...)."
            )
        changes.parameters[name] = np.array(
            _values(value, variable, limits.get((None, name), variable), what)
        )
    for end, value, what in _ends(problem, at_ends, leeway, changes, limits):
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
