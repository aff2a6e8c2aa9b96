"""The user's functions on all the steps of a segment at once, and with the delays as controls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hyperarray import one_point

from ...definition.problem import Phase, Problem
from ...definition.signal import Signal
from ...definition.unknowns import chosen, delayed, move_name
from ...definition.variables import AuxiliaryControl
from ...support.arrays import Numbers
from ...support.names import Names, Variables
from ..members import OverMembers, by_member, for_all, in_turn, sizes_of
from ..restatement import Wrapped, as_table, with_functions, with_phases
from ..splitting import OnWhole
from .steps import Steps


def held_name(phase: str, control: str) -> str:
    return f"the values of {control!r} in {phase!r}"


def stacked_name(phase: str, signal: str) -> str:
    return f"the steps of {signal!r} in {phase!r}"


def control_name(delay: str) -> str:
    return f"the delayed {delay}"


def moves_of(values: Numbers, before: Any) -> Numbers:
    """From a held control's values, (size, parts, points)."""
    first = (
        0.0 * values[:, :1] if before is None else values[:, :1] - np.reshape(before, (-1, 1, 1))
    )
    return np.concatenate([first, values[:, 1:] - values[:, :-1]], axis=1)


def _for_many(history: Callable[[Any], Any], time: float) -> Callable[[Any], Any]:
    """It may be written for one time, with `if` or `math`."""
    try:
        history(np.full(3, time))
    except (TypeError, ValueError):
        return one_point(history)
    return history


class Segment:
    """The arguments of a phase's functions, with an axis of steps.

    A held control is a vector parameter, since one of its parts may span several steps.
    """

    def __init__(self, problem: Problem, name: str, steps: Steps, number: int) -> None:
        self.name, self.phase, self.steps, self.number = name, problem.phases[name], steps, number
        self.count, self.signals = (
            steps.counts[number],
            {n: own.size for n, own in problem.signals.items()},
        )
        self.sizes = sizes_of({**self.phase.states, **self.phase.controls, **chosen(self.phase)})
        self.parameters, self.histories = list(problem.parameters), dict[str, Any]()
        for key, delay in self.phase.delays.items():
            past = delay.past(delayed(self.phase)[key])
            past = as_table(past) if isinstance(past, Signal) else past
            what = f"the history of {key!r}"
            self.histories[key] = (
                OverMembers(_for_many(past, steps.t0 - delay.lag), what) if callable(past) else past
            )

    def _held(self, s: Variables) -> dict[str, Numbers]:
        found = {}
        for key, own in self.phase.controls.items():
            if len(ends := own.hold_ends()):
                values = by_member(s[held_name(self.name, key)], len(ends) - 1, own.size or 1)
                parts, rows = self.steps.parts(ends, self.number), slice(None) if own.size else 0
                found[key] = values[:, parts][rows]
                if own.move is not None:
                    found[move_name(key)] = moves_of(values, own.initial)[:, parts][rows]
        return found

    def _delayed(self, key: str, t: Numbers, now: Numbers) -> Numbers:
        shift, past = min(self.steps.shifts[key], self.count), self.histories[key]
        if not shift:
            return now
        early = t[:shift] - self.phase.delays[key].lag
        rows = past.over(early, early) if isinstance(past, OverMembers) else past[:, None, None]
        rows = np.zeros_like(now[..., :shift, :]) + (rows if now.ndim > 2 else rows[0])
        return np.concatenate([rows, now[..., : self.count - shift, :]], axis=-2)

    def arguments(self, t: Numbers, y: Variables, u: Variables, s: Variables) -> tuple[Any, ...]:
        phase, count = self.phase, self.count
        t = t + self.steps.starts(count)[:, None]
        states, controls = (
            {
                n: by_member(own, count, self.sizes[n])
                for n, own in vars(group).items()
                if n in self.sizes
            }
            for group in (y, u)
        )
        controls |= self._held(s)
        now = states | controls
        states |= {
            key: self._delayed(key, t, now[own.variable]) for key, own in phase.delays.items()
        }
        known = {name: for_all(s[name], count) for name in self.parameters}
        for name, size in self.signals.items():
            known[name] = by_member(s[stacked_name(self.name, name)], self.steps.count, size)[
                ..., :count, :
            ]
        return (
            t,
            Variables(states, "state", len(phase.states)),
            Variables(
                {n: controls[n] for n in phase.controls} | controls, "control", len(phase.controls)
            ),
            Variables(known, "parameter", len(s)),
        )


class Stacked(OverMembers):
    """The rows of all steps, or with `summed` their sum, or those of one `step`."""

    def __init__(
        self,
        function: Callable[..., Any],
        what: str,
        segment: Segment,
        states: Names | None = None,
        summed: bool = False,
        step: int | None = None,
    ) -> None:
        super().__init__(function, what, states)
        self.segment, self.summed, self.step = segment, summed, step

    def __call__(self, t: Numbers, y: Any, u: Any, s: Any) -> Any:
        arguments = self.segment.arguments(t, y, u, s)
        rows = self.over(arguments[0], *arguments)
        if self.step is not None:
            return rows[:, self.step]
        return (
            self.rates(rows) if self.states else rows.sum(axis=1) if self.summed else in_turn(rows)
        )


class OnSteps(OnWhole):
    """A function of the ends, which sees the segments as the phase that they were cut from."""

    def __init__(self, function: Callable[..., Any], phases: Any, parts: list[str], first: Segment):
        super().__init__(function, phases, first.name, parts)
        self.steps, self.sizes = first.steps, first.sizes

    def _end(self, e: Any, side: int) -> tuple[Any, Any]:
        step, number = self.steps.pieces[-side]
        own, count = e[self.parts[number]], self.steps.counts[number]
        t, end = (own.tf, own.final) if side else (own.t0, own.initial)
        values = {n: by_member(v, count, self.sizes[n])[..., step, :] for n, v in vars(end).items()}
        return t + step * self.steps.length, Variables(values, "state", len(end))


class _FromControls(Wrapped):
    def __init__(self, function: Callable[..., Any], delays: list[str]) -> None:
        super().__init__(function)
        self.delays = delays

    def __call__(self, t: Numbers, y: Any, u: Any, s: Any) -> Any:
        states = vars(y) | {key: u[control_name(key)] for key in self.delays}
        return self.call(t, t, Variables(states, "state", len(y)), u, s)


def _undelayed(phase: Phase) -> Phase:
    controls = dict(phase.controls)
    for key, own in delayed(phase).items():
        past = phase.delays[key].past(own)
        typical = getattr(own, "initial", None) if callable(past) else past
        guess = typical if isinstance(typical, (float, np.ndarray)) else None
        controls[control_name(key)] = AuxiliaryControl(size=own.size, guess=guess)
    phase = with_functions(phase, lambda function, _: _FromControls(function, list(phase.delays)))
    return replace(phase, controls=controls, delays={})


def undelayed(problem: Problem) -> Problem:
    """Each delayed value is a control, which tells the functions' rows and serves a simulation."""
    phases = {name: _undelayed(own) for name, own in problem.phases.items() if own.delays}
    return with_phases(problem, phases) if phases else problem
