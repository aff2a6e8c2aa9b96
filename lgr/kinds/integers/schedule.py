"""The ordinary problem in which the modes come in a given order.

Where the switching times are free, each stretch is a phase. Otherwise a signal gives the weights,
each 0 or 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import count, pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from ...definition.constraints import Constraint
from ...definition.problem import Problem
from ...definition.signal import Signal
from ...definition.variables import between
from ...results.phase import PhaseSolution
from ...results.solution import Solution
from ...support.arrays import Floats, Indices, flat_rows
from ..joining import VANISHED
from ..restatement import Restatement, with_phases, without
from ..splitting import Splitting, part_name, stated_guess
from .modes import Modes
from .rounding import Rounding


class Schedule(NamedTuple):
    """The mode on each part, and the parts' ends as fractions of the phase."""

    ends: Floats
    modes: Indices

    def stretches(self) -> Schedule:
        starts = np.flatnonzero(np.diff(self.modes, prepend=-1))
        return Schedule(np.append(self.ends[starts], 1.0), self.modes[starts])


def as_signal(modes: Modes, schedule: Schedule) -> Signal:
    t0, tf = modes.span
    weights = np.eye(max(len(modes.table), 2))[1:, schedule.modes]
    return Signal(t0 + (tf - t0) * schedule.ends[:-1], weights, method="previous")


def _by_signal(modes: Modes) -> bool:
    return modes.fixed and not modes.timed


def _with_controls(phase: PhaseSolution, modes: Modes, schedule: Schedule) -> PhaseSolution:
    """The schedule's fractions are those of this solution."""
    mesh, widths = phase.mesh, np.diff(schedule.ends)
    middles = mesh.middles[mesh.interval_of(mesh.fractions)]
    controls = phase.controls | modes.of(schedule.modes[schedule.ends[1:-1].searchsorted(middles)])
    lasting = (widths > VANISHED) | (widths == widths.max())
    starts = phase.t0 + (phase.tf - phase.t0) * schedule.ends[:-1][lasting]
    changes = np.diff(modes.table[schedule.modes[lasting]], axis=0).T != 0
    return phase.amended(
        {},
        controls={name: controls[name] for name in modes.phase.controls},
        switches=phase.switches
        | {n: starts[1:][own] for n, own in zip(modes.controls, changes, strict=True)},
        control_bounds=phase.control_bounds
        | {n: own.bounds() for n, own in modes.controls.items()},
        control_units=phase.control_units | {n: own.unit for n, own in modes.controls.items()},
    )


def _on_grid(problem: Problem, modes: Modes, schedule: Schedule) -> Restatement:
    signal, phase = as_signal(modes, schedule), modes.restated()
    phase = replace(phase, breaks=[*(phase.breaks or ()), *signal.times[1:]] or None)

    def read_back(solution: Solution) -> Solution:
        phases = {
            name: own.amended({}, signals=without(own.signals, [modes.weights]))
            for name, own in solution.phases.items()
        }
        phases[modes.name] = _with_controls(phases[modes.name], modes, schedule)
        return solution.amended({}, phases=phases)

    signals = {**problem.signals, modes.weights: signal}
    return Restatement(with_phases(problem, {modes.name: phase}, signals=signals), read_back)


def _span(first: str, last: str, e: Any, s: Any) -> Any:
    return e[last].tf - e[first].t0


def _off_grid(parts: list[str], ends: Floats, e: Any, s: Any) -> Any:
    t0, tf = e[parts[0]].t0, e[parts[-1]].tf
    return [
        e[n].tf - t0 - share * (tf - t0) for n, share in zip(parts[:-1], ends[1:-1], strict=True)
    ]


def _in_stretches(problem: Problem, modes: Modes, schedule: Schedule) -> Restatement:
    name, (ends, order), in_mode = modes.name, schedule.stretches(), cache(modes.restated)
    problem = with_phases(problem, {name: in_mode(0)})
    guess = stated_guess(problem, name)
    times = guess.t0 + (guess.tf - guess.t0) * ends[1:-1]
    splitting = Splitting(problem, name, guess, np.tile(modes.span, (len(times), 1)), times)
    names, parts = (
        splitting.names,
        [splitting.part(i, in_mode(m)) for i, m in enumerate(order.tolist())],
    )
    for numbers, (key, own) in zip(modes.table[order].T, modes.controls.items(), strict=True):
        starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
        dwell = own.dwell or 0.0
        for first, after in pairwise(starts) if dwell else ():
            if after == first + 1 and parts[first].duration is None:
                parts[first] = replace(parts[first], duration=between(dwell))
            else:
                span = Constraint(partial(_span, names[first], names[after - 1]), lower=dwell)
                splitting.events[f"the dwell of {key!r} in {names[first]!r}"] = span
    if not modes.timed and len(times):
        splitting.events[f"the holds of {name!r}"] = Constraint(
            partial(_off_grid, names, ends), equal=0
        )
    splitting.parts = parts
    split = splitting.restatement()

    def read_back(solution: Solution) -> Solution:
        whole = split.read_back(solution)
        own, starts = whole.phases[name], np.array([solution.phases[part].t0 for part in names])
        found = np.maximum.accumulate(np.append((starts - own.t0) / (own.tf - own.t0 or 1.0), 1.0))
        read = _with_controls(own, modes, Schedule(found, order))
        return whole.amended({}, phases=whole.phases | {name: read})

    return replace(split, read_back=read_back)


def scheduled(
    problem: Problem, modes: Mapping[str, Modes], schedules: Mapping[str, Schedule]
) -> Restatement:
    found = Restatement(problem)
    for name, own in modes.items():
        restate = _on_grid if _by_signal(own) else _in_stretches
        found = found.then(restate(found.problem, own, schedules[name]))

    def read_back(solution: Solution) -> Solution:
        """The stretches keep their modes, from which `verify` states them again."""
        phases = dict(solution.phases)
        for name, own in modes.items():
            for i, mode in enumerate(() if _by_signal(own) else schedules[name].stretches().modes):
                part = part_name(name, i)
                phases[part] = _with_controls(
                    phases[part], own, Schedule(np.arange(2.0), np.array([mode]))
                )
        return found.read_back(solution).amended({}, restated=[solution.amended({}, phases=phases)])

    return replace(found, read_back=read_back)


def _followed(phase: PhaseSolution, modes: Modes) -> Schedule | None:
    """That which a solution follows, or None if its controls have other values."""
    if any(name not in phase.controls or name not in phase.switches for name in modes.controls):
        return None
    times = np.unique(np.concatenate([phase.switches[name] for name in modes.controls]))
    ends = np.array([0.0, *(times - phase.t0) / (phase.tf - phase.t0 or 1.0), 1.0])
    middles, listed = (ends[1:] + ends[:-1]) / 2, modes.of(np.arange(len(modes.table)))
    values = np.vstack([phase.curve("controls", name, middles) for name in modes.controls])
    table = flat_rows(np.vstack([*listed.values()]))
    if len(values) != len(table):
        return None
    same: Any = np.isclose(
        values[:, :, None], table[:, None], 1e-9, 1e-9 * np.abs(table).max()
    ).all(axis=0)
    return Schedule(ends, same.argmax(axis=1)) if same.any(axis=1).all() else None


def schedule_of(solution: Solution, modes: Modes) -> Schedule | None:
    """None unless the solution was found for these controls, and keeps to their limits."""
    name, (own,) = modes.name, solution.restated or [solution]
    phase = solution.phases.get(name)
    if phase is None or (whole := _followed(phase, modes)) is None:
        return None
    if any(
        own.switches is not None and len(phase.switches[n]) > own.switches
        for n, own in modes.controls.items()
    ):
        return None
    if _by_signal(modes):
        return (
            whole if Rounding(modes, whole.ends, phase.tf - phase.t0).allows(whole.modes) else None
        )
    names = takewhile(own.phases.__contains__, (part_name(name, i) for i in count()))
    parts = [own.phases[part] for part in names]
    order = [found.modes[0] for part in parts if (found := _followed(part, modes))]
    starts = (np.array([part.t0 for part in parts]) - phase.t0) / (phase.tf - phase.t0 or 1.0)
    return (
        Schedule(np.append(starts, 1.0), np.array(order)) if len(order) == len(parts) > 0 else None
    )
