"""Phases, links and the problem that holds them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import definition_error, listing, suggestion
from ..support.arrays import Floats
from ..support.caps import MOST_BREAKS, MOST_COMPONENTS, refuse_above
from .checks import Named, assign, by_name, function_of, numbers, pickled, spread
from .constraints import Constraint, Integral
from .data import Data
from .delay import Delay
from .ends import AGREEMENT, End, Ends
from .signal import Signal
from .unknowns import chosen, continuous, move_name, moving, rated, slope_name
from .variables import Algebraic, Condition, Control, Parameter, State, condition, condition_limits

# The name of the phase in a problem that was given a single one.
ONLY_PHASE = "phase"


def _checked_outputs(outputs: Any) -> Named[Callable[..., Any]]:
    if outputs is not None and not (
        isinstance(outputs, Mapping) and all(isinstance(n, str) for n in outputs)
    ):
        raise definition_error(f"outputs must be a dict of functions by name, not {outputs!r:.60}.")
    for name, function in (outputs or {}).items():
        function_of(function, "t, y, u, s", f"outputs[{name!r}]")
    return Named(outputs or {})


@dataclass(frozen=True, kw_only=True, eq=False)
class Phase:
    """A stretch of time with one set of dynamics.

    `dynamics(t, y, u, s)` returns each state's rate in a dict by name. `t0`, `tf` and
    `duration` are a value (fixed), `between(...)` or None (free). `time_guess` is (t0, tf).
    `breaks` are times at which the model changes in a way that the solver may not see.
    `outputs` are functions `f(t, y, u, s)` by name, which are reported with the solution.
    `delays` are earlier values of variables, which the functions read from `y`.
    """

    states: Mapping[str, State]
    dynamics: Callable[..., Any]
    t0: Condition = None
    tf: Condition = None
    controls: Mapping[str, Control] = None  # type: ignore[assignment]
    path: Mapping[str, Constraint] = None  # type: ignore[assignment]
    integrals: Mapping[str, Integral] = None  # type: ignore[assignment]
    duration: Condition = None
    time_guess: Sequence[float] | None = None
    breaks: Sequence[float] | None = None
    algebraic: Mapping[str, Algebraic] = None  # type: ignore[assignment]
    outputs: Mapping[str, Callable[..., Any]] = None  # type: ignore[assignment]
    data: Mapping[str, Data] = None  # type: ignore[assignment]
    delays: Mapping[str, Delay] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        assign(
            self,
            states=by_name(self.states, State, "states"),
            controls=by_name(self.controls, Control, "controls"),
            path=by_name(self.path, Constraint, "path"),
            integrals=by_name(self.integrals, Integral, "integrals"),
            algebraic=by_name(self.algebraic, Algebraic, "algebraic"),
            data=by_name(self.data, Data, "data"),
            delays=by_name(self.delays, Delay, "delays"),
            outputs=_checked_outputs(self.outputs),
            **{name: condition(getattr(self, name), name) for name in ("t0", "tf", "duration")},
        )
        if not self.states:
            raise definition_error("a Phase needs at least one state.")
        function_of(self.dynamics, "t, y, u, s", "dynamics")
        for group in ("path", "integrals", "algebraic", "data"):
            for name, item in getattr(self, group).items():
                function_of(item.function, "t, y, u, s", f"{group}[{name!r}]")
        self._check_names()
        self._check_times()
        variables = {**self.algebraic, **self.controls, **self.states}
        for name, delay in self.delays.items():
            if delay.variable not in variables:
                raise definition_error(
                    f"delays[{name!r}] names no variable {delay.variable!r}. The variables are "
                    f"{listing(variables)}.{suggestion(delay.variable, variables)}"
                )
            delay.past(variables[delay.variable])

    def __getstate__(self) -> dict[str, Any]:
        return pickled(self, "breaks algebraic outputs data delays")

    def __setstate__(self, state: dict[str, Any]) -> None:
        empty: Named[Any] = Named({})
        assign(self, **dict.fromkeys(("algebraic", "outputs", "data", "delays"), empty) | state)

    def _check_names(self) -> None:
        """A name that the functions or the solution would give to two things is refused."""
        rated_names, variables = rated(self), {"state": self.states, "control": self.controls}
        new: dict[str, tuple[Any, Any]] = {
            "control with a rate": (rated_names, {"state": self.states}),
            "slope of a control": (map(slope_name, rated_names), variables),
            "move of a control": (
                map(move_name, moving(self)),
                variables | {"algebraic variable": self.algebraic},
            ),
            "algebraic variable": (
                self.algebraic,
                variables | {"slope": [*map(slope_name, rated_names)]},
            ),
            "delay": (self.delays, variables | {"algebraic variable": self.algebraic}),
            "output": (self.outputs, variables | {"algebraic variable": self.algebraic}),
        }
        for kind, (names, others) in new.items():
            for name, (other, taken) in product(names, others.items()):
                if name in taken:
                    raise definition_error(
                        f"the {kind} {name!r} has the name of a {other}. Rename one."
                    )

    def sample_times(self) -> dict[str, Floats]:
        """The earliest and latest times (k, 2) of each constraint's waypoints and set of data."""
        given = {f"path[{n!r}]": own.windows for n, own in self.path.items() if own.at is not None}
        return given | {f"data[{n!r}]": np.c_[own.times, own.times] for n, own in self.data.items()}

    def time_bounds(self) -> Floats:
        """The lower and upper bound of t0, tf and the duration, with shape (3, 2)."""
        names = ("t0", "tf", "duration")
        bounds = np.array([condition_limits(getattr(self, n), None, n)[:, 0] for n in names])
        bounds[2, 0] = max(bounds[2, 0], 0.0)
        return bounds

    def _check_times(self) -> None:
        t0, tf, duration = self.time_bounds()
        if tf[1] < t0[0] or duration[1] < 0:
            raise definition_error(
                f"a phase cannot run backwards, but t0={self.t0!r}, tf={self.tf!r} and "
                f"duration={self.duration!r}. Negate the dynamics and let time increase."
            )
        if self.breaks is not None:
            breaks = numbers(self.breaks, "breaks", finite=True)
            if np.ndim(breaks) > 1:
                raise definition_error(f"breaks must list times, but has shape {breaks.shape}.")
            refuse_above(MOST_BREAKS, np.size(breaks), "the number of breaks", "Give fewer.")
            if outside := [t for t in np.ravel(breaks) if not t0[0] <= t <= tf[1]]:
                raise definition_error(
                    f"breaks holds {outside[0]:.12g}, outside the phase, which has t0={self.t0!r} "
                    f"and tf={self.tf!r}. Give times, not fractions, and leave this one out."
                )
            assign(self, breaks=tuple(np.unique(breaks).tolist()))
        if self.time_guess is not None:
            guess = numbers(self.time_guess, "time_guess", finite=True)
            if np.shape(guess) != (2,) or guess[1] < guess[0]:
                raise definition_error(f"time_guess must be (t0, tf) with t0 <= tf, not {guess}.")
            assign(self, time_guess=tuple(guess.tolist()))


@dataclass(frozen=True, eq=False)
class Link:
    """Makes time and the like-named states continuous from one phase to another.

    The states in `free` are left out. `jump={"m": -100}` makes m start 100 lower. With
    `time=False` it joins the states alone, as the link that closes a lap or a gait must.
    """

    before: str
    after: str
    _: KW_ONLY
    free: Sequence[str] = ()
    jump: Mapping[str, ArrayLike] = None  # type: ignore[assignment]
    time: bool = True

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not True}

    def __post_init__(self) -> None:
        if not isinstance(self.time, (bool, np.bool_)):
            raise definition_error(f"Link: time must be True or False, not {self.time!r:.60}.")
        if not isinstance(self.before, str) or not isinstance(self.after, str):
            raise definition_error("a Link takes two phase names, as in Link('boost', 'coast').")
        if self.jump is not None and not isinstance(self.jump, Mapping):
            raise definition_error(f"Link: jump must be a dict by state, not {self.jump!r:.60}.")
        free: Any = (self.free,) if isinstance(self.free, str) else self.free
        if not np.iterable(free):
            raise definition_error(f"Link: free must list state names, not {free!r:.60}.")
        steps = {n: numbers(v, f"Link: jump[{n!r}]", True) for n, v in (self.jump or {}).items()}
        assign(self, free=tuple(free), jump=Named(steps), time=bool(self.time))
        if both := [name for name in self.free if name in steps]:
            raise definition_error(f"Link: {listing(both)} cannot be both free and given a jump.")

    def __str__(self) -> str:
        return f"the link from {self.before!r} to {self.after!r}"

    def steps(self, phases: Mapping[str, Phase]) -> dict[str, Floats]:
        """The step of each linked state, zero where it is continuous."""
        for name in (self.before, self.after):
            if name not in phases:
                raise definition_error(
                    f"{self} names no phase {name!r}. The phases are {listing(phases)}."
                    + suggestion(name, phases)
                )
        if self.before == self.after and self.time:
            raise definition_error(f"{self} joins a phase to itself. For a cycle give time=False.")
        before, after = continuous(phases[self.before]), continuous(phases[self.after])
        shared = [name for name in before if name in after]
        for name in (*self.free, *self.jump):
            if name not in shared:
                raise definition_error(
                    f"{self} names {name!r}, but the states in both phases are {listing(shared)}."
                )
        linked = [name for name in shared if name not in self.free]
        for name in linked:
            if (before[name].size or 1) != (after[name].size or 1):
                raise definition_error(
                    f"{self}: state {name!r} changes size. Make the sizes equal or list it in free."
                )
        return {n: spread(self.jump.get(n, 0.0), after[n].size, f"jump[{n!r}]") for n in linked}


@dataclass(frozen=True, eq=False)
class Problem:
    """One phase or a dict of them, and the `objective(e, s)` to minimise or `maximize`."""

    phases: Mapping[str, Phase]
    objective: Callable[..., Any]
    events: Mapping[str, Constraint]
    parameters: Mapping[str, Parameter]
    links: tuple[Link, ...]
    maximize: bool
    name: str
    signals: Mapping[str, Signal]

    def __init__(
        self,
        phases: Phase | Mapping[str, Phase],
        *,
        objective: Callable[..., Any],
        events: Mapping[str, Constraint] | None = None,
        parameters: Mapping[str, Parameter] | None = None,
        links: Sequence[Link] = (),
        maximize: bool = False,
        name: str = "",
        signals: Mapping[str, Signal] | None = None,
    ) -> None:
        joins: Any = (links,) if isinstance(links, Link) else links or ()
        joins = tuple(joins) if np.iterable(joins) else (joins,)
        if not all(isinstance(link, Link) for link in joins):
            raise definition_error(f"links must be a list of lgr.Link, not {links!r:.60}.")
        if not isinstance(maximize, (bool, np.bool_)):
            raise definition_error(f"maximize must be True or False, not {maximize!r:.60}.")
        several = {ONLY_PHASE: phases} if isinstance(phases, Phase) else phases
        assign(
            self,
            phases=by_name(several, Phase, "phases"),
            objective=objective,
            events=by_name(events, Constraint, "events"),
            parameters=by_name(parameters, Parameter, "parameters"),
            links=joins,
            maximize=bool(maximize),
            name=str(name),
            signals=by_name(signals, Signal, "signals"),
        )
        if both := [key for key in self.signals if key in self.parameters]:
            raise definition_error(f"the signal {both[0]!r} has a parameter's name. Rename one.")
        if not self.phases:
            raise definition_error("a Problem needs at least one phase.")
        for key, phase in self.phases.items():
            variables = (
                *continuous(phase).values(),
                *chosen(phase).values(),
                *self.parameters.values(),
            )
            what = f"the number of states, controls and parameters{self.label(key)}"
            refuse_above(
                MOST_COMPONENTS, sum(v.size or 1 for v in variables), what, "Use a smaller model."
            )
        function_of(objective, "e, s", "objective")
        for key, event in self.events.items():
            function_of(event.function, "e, s", f"events[{key!r}]")
            if event.at is not None:
                raise definition_error(f"events[{key!r}] has at=. Move it to the phase's path.")
        pairs = [(link.before, link.after) for link in self.links]
        for link, pair in zip(self.links, pairs, strict=True):
            link.steps(self.phases)
            if pairs.count(pair) > 1:
                raise definition_error(f"{link} is given twice. Keep one.")
        self._check_cycles()
        ends = Ends(self)
        self._check_sample_times(ends)
        self._check_lags(ends)

    def __getstate__(self) -> dict[str, Any]:
        return pickled(self, "signals")

    def __setstate__(self, state: dict[str, Any]) -> None:
        assign(self, **{"signals": Named({})} | state)

    def _check_cycles(self) -> None:
        order: TopologicalSorter[str] = TopologicalSorter()
        for link in self.links:
            order.add(link.after, *[link.before] * link.time)
        try:
            order.prepare()
        except CycleError as error:
            raise definition_error(
                f"the links lead from {error.args[1][0]!r} back to itself, which time cannot do. "
                "Give time=False to the link that closes the cycle."
            ) from None

    def _check_sample_times(self, ends: Ends) -> None:
        for key, phase in self.phases.items():
            for what, times in phase.sample_times().items():
                fixed = ends.fixed(End(key, 0)) and ends.fixed(End(key, 1))
                if not fixed and what.startswith("data"):
                    raise definition_error(
                        f"{what}{self.label(key)} needs a phase with fixed times. Give t0 and tf."
                    )
                t0, tf = (ends.bounds[End(key, side)][side] for side in (0, 1))
                slack, (earliest, latest) = AGREEMENT * (tf - t0) if fixed else 0.0, times.T
                outside = np.append(latest[latest < t0 - slack], earliest[earliest > tf + slack])
                if len(outside := earliest if t0 == tf else outside):
                    raise definition_error(
                        f"{what}{self.label(key)} has the time {outside[0]:.12g}, outside the "
                        f"phase from {t0:.12g} to {tf:.12g}. Leave it out, or widen the phase."
                    )

    def _check_lags(self, ends: Ends) -> None:
        for key, phase in self.phases.items():
            t0, tf = (ends.bounds[End(key, side)] for side in (0, 1))
            longest = min(tf[1] - t0[0], phase.time_bounds()[2, 1])
            if phase.delays and not (
                ends.fixed(End(key, 0)) and ends.fixed(End(key, 1)) and longest > 0
            ):
                raise definition_error(
                    f"the delay {next(iter(phase.delays))!r}{self.label(key)} needs a phase with "
                    "fixed times. Give t0, and a later tf."
                )
            for name, own in phase.controls.items():
                if (own.dwell or 0.0) > longest * (1 + AGREEMENT):
                    raise definition_error(
                        f"the dwell of {name!r}{self.label(key)} is {own.dwell:.12g}, longer than "
                        f"the phase's {longest:.12g}. Shorten it, or write switches=0."
                    )

    def label(self, phase: str) -> str:
        """Words that place something in a phase, if there is more than one."""
        return f" in phase {phase!r}" if len(self.phases) > 1 else ""
