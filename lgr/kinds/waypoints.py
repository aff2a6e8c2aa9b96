"""Waypoints whose times are free, or lie in a phase whose times are.

The phase is split at the waypoints, and each becomes an event at the end of a part.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..definition.constraints import Constraint
from ..definition.ends import End, Ends
from ..definition.problem import Phase, Problem
from ..definition.unknowns import rated
from ..errors import ProblemError, UnknownNameError
from ..formulation.guess.trajectory import PhaseGuess
from ..formulation.outputs import as_rows
from ..results.solution import Solution
from ..support.arrays import Floats, Numbers
from ..support.caps import MOST_FREE_WAYPOINTS, refuse_above
from ..support.names import Variables
from .restatement import Restatement, Wrapped, as_table, without
from .splitting import Splitting, stated_guess


class Stop(NamedTuple):
    """A time between `window`'s two, and the waypoints at it, each by its constraint and number."""

    window: tuple[float, float]
    waypoints: list[tuple[str, int]]


class _AtEnd(Wrapped):
    """A path constraint's function, at one `side` of a part."""

    def __init__(self, problem: Problem, name: str, key: str, part: str, side: int) -> None:
        phase = problem.phases[name]
        super().__init__(phase.path[key].function)
        self.part, self.side, self.what = part, side, f"path {key!r}{problem.label(name)}"
        self.states, self.rated = list(phase.states), list(rated(phase))
        self.others = {*phase.controls, *phase.algebraic} - {*self.rated}
        self.tables = {n: as_table(own) for n, own in problem.signals.items()}

    def __call__(self, e: Any, s: Any) -> Numbers:
        own = e[self.part]
        t, end = (own.tf, own.final) if self.side else (own.t0, own.initial)
        y = Variables({name: end[name] for name in self.states}, "state")
        u = Variables({name: end[name] for name in self.rated}, "control")
        known = vars(s) | {name: table(t) for name, table in self.tables.items()}
        try:
            rows = self.call(t, t, y, u, Variables(known, "parameter", len(s)))
        except UnknownNameError as error:
            if read := [name for name in self.others if f" {name!r}. " in str(error)]:
                raise ProblemError(
                    f"{self.what} reads {read[0]!r}, which may jump at a waypoint whose time is "
                    "free. Read only states, or give that control a rate."
                ) from None
            raise
        return as_rows(rows, t.shape[-1], self.what)


def has_free_waypoints(problem: Problem, name: str) -> bool:
    windows = [own.windows for own in problem.phases[name].path.values() if own.at is not None]
    if not windows:
        return False
    ends = Ends(problem)
    fixed = ends.fixed(End(name, 0)) and ends.fixed(End(name, 1))
    return not fixed or any(np.less(*own.T).any() for own in windows)


def _stops(phase: Phase, place: str) -> list[Stop]:
    """In order. Constraints with the same `at` share their times, as equal fixed times do."""
    lists: dict[bytes, list[Stop]] = {}
    for key, own in phase.path.items():
        if own.at is not None:
            windows = own.windows
            stops = lists.setdefault(
                windows.tobytes(), [Stop(tuple(w), []) for w in windows.tolist()]
            )
            for i, stop in enumerate(stops):
                stop.waypoints.append((key, i))
    waiting = [sorted(own) if all(a == b for (a, b), _ in own) else own for own in lists.values()]
    found: list[Stop] = []
    while waiting := [own for own in waiting if own]:
        first = min(waiting, key=lambda stops: stops[0].window)
        stop = first.pop(0)
        for other in (stops[0] for stops in waiting if stops is not first):
            if other.window[0] < stop.window[1]:
                raise ProblemError(
                    f"the waypoints of {stop.waypoints[0][0]!r} and {other.waypoints[0][0]!r}"
                    f"{place} could come in either order. Give them the same at, times that do "
                    "not overlap, or one constraint."
                )
        if found and found[-1].window == stop.window and stop.window[0] == stop.window[1]:
            found[-1].waypoints.extend(stop.waypoints)
        else:
            found.append(stop)
    return found


def _guessed_times(windows: Floats, guess: PhaseGuess) -> tuple[Floats, PhaseGuess]:
    """Evenly spread where their windows allow. A free end of the phase makes room for them."""
    times = np.linspace(guess.t0, guess.tf, len(windows) + 2)
    earliest, latest = (
        np.maximum.accumulate(windows[:, 0]),
        np.minimum.accumulate(windows[::-1, 1])[::-1],
    )
    room = np.nan_to_num(latest - earliest, posinf=guess.tf - guess.t0) / (len(windows) + 1)
    order = np.arange(1, len(windows) + 1)
    inner = np.clip(times[1:-1], earliest + room * order / 2, latest - room * order[::-1] / 2)
    inner, step = np.maximum.accumulate(inner), times[1] - times[0]
    t0 = guess.t0 if guess.t0 < inner[0] else inner[0] - step
    return inner, replace(guess, t0=t0, tf=guess.tf if guess.tf > inner[-1] else inner[-1] + step)


def _refuse_unsupported(phase: Phase, place: str) -> None:
    held = [name for name, own in phase.controls.items() if own.hold is not None]
    if held or phase.data:
        what = f"the held control {held[0]!r}" if held else f"the data {next(iter(phase.data))!r}"
        raise ProblemError(
            f"waypoints with free times cannot share a phase with {what}{place}. Fix the times, or "
            "start a new phase at each waypoint."
        )


def at_free_times(problem: Problem) -> Restatement | None:
    """For the first phase that has such waypoints."""
    name = next((name for name in problem.phases if has_free_waypoints(problem, name)), None)
    if name is None:
        return None
    phase, place, ends = problem.phases[name], problem.label(name), Ends(problem)
    _refuse_unsupported(phase, place)
    stops = _stops(phase, place)
    refuse_above(MOST_FREE_WAYPOINTS, len(stops), f"the number of waypoints{place}", "Give fewer.")
    # One at a fixed end of the phase needs no part of its own.
    at_ends = [tuple(ends.bounds[End(name, side)].tolist()) for side in (0, 1)]
    opening, closing = (
        int(stop.window == own and own[0] == own[1])
        for stop, own in zip((stops[0], stops[-1]), at_ends, strict=True)
    )
    windows = np.reshape([stop.window for stop in stops[opening : len(stops) - closing]], (-1, 2))
    times, guess = np.empty(0), stated_guess(problem, name)
    if len(windows):
        times, guess = _guessed_times(windows.clip(at_ends[0][0], at_ends[1][1]), guess)
    splitting = Splitting(problem, name, guess, windows, times)
    along = {key: own for key, own in phase.path.items() if own.at is None}
    splitting.parts = [replace(part, path=along) for part in splitting.parts]
    places: dict[str, dict[int, tuple[str, str, int]]] = {}
    for number, stop in enumerate(stops, start=1 - opening):
        part, side = splitting.names[max(number - 1, 0)], min(number, 1)
        for key, i in stop.waypoints:
            own, label = phase.path[key], f"waypoint {i + 1} of {key!r}{place}"
            bounds = {
                word: np.broadcast_to(value, (*np.shape(value)[:-1], len(own.windows)))[..., i]
                for word in ("lower", "upper", "equal")
                if (value := _checked_bound(own, word, label)) is not None
            }
            function = _AtEnd(problem, name, key, part, side)
            splitting.events[label] = Constraint(function, soft=own.soft, **bounds)
            places.setdefault(key, {})[i] = label, part, side
    split = splitting.restatement()

    def read_back(solution: Solution) -> Solution:
        whole, met, broken = split.read_back(solution), {}, {}
        for key, own in places.items():
            ordered = [own[i] for i in sorted(own)]
            parts = [(solution.phases[part], side) for _, part, side in ordered]
            met[key] = np.array([part.tf if side else part.t0 for part, side in parts])
            if phase.path[key].soft is not None:
                broken[key] = np.transpose([solution.violations[label] for label, *_ in ordered])
        read = whole.phases[name]
        read = replace(read, waypoints=met, violations=read.violations | broken)
        violations = without(solution.violations, splitting.events)
        return whole.amended({}, phases=whole.phases | {name: read}, violations=violations)

    return replace(split, read_back=read_back)


def _checked_bound(constraint: Constraint, word: str, what: str) -> Any:
    value = getattr(constraint, word)
    if np.shape(value)[-1:] not in ((), (1,), (len(constraint.windows),)):
        raise ProblemError(
            f"{what} has {len(constraint.windows)} time(s), but {word} has shape "
            f"{np.shape(value)}. Give it the shape (times,) or (rows, times)."
        )
    return value
