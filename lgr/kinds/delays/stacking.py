"""A phase with delays as one without (Guinn, 1976; Göllmann, Kern and Maurer, 2009).

Its steps are laid side by side, as the components of vectors over one step's time. A delayed value
is then another component at the same point, and each step starts where the one before it ends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...definition.constraints import Constraint, Integral
from ...definition.ends import End, Ends
from ...definition.problem import Link, Phase, Problem
from ...definition.unknowns import continuous
from ...definition.variables import AuxiliaryParameter, between
from ...errors import ProblemError
from ...formulation.formulation import Formulation
from ...formulation.guess.trajectory import Curve
from ...mesh import Mesh
from ...results.solution import Solution
from ...support.arrays import Floats, Numbers
from ...support.names import Names
from ..members import by_member, in_turn, sizes_of, tiled_bounds, tiled_fields
from ..restatement import Restatement, probe_of, rows_of, without
from ..splitting import INTERVALS, conditions_on_whole, time_condition
from .functions import OnSteps, Segment, Stacked, held_name, moves_of, stacked_name, undelayed
from .reading import unstacked, waypoint_name
from .steps import SAME, Steps


@dataclass(frozen=True)
class _Guess:
    """Some rows of a curve, on stretches that have these `starts` and this `width`."""

    curve: Curve
    rows: slice
    starts: Floats
    width: float

    def __call__(self, fractions: Floats) -> Floats:
        at = self.starts[:, None] + self.width * np.atleast_1d(fractions)
        values = self.curve(at.ravel().clip(0, 1))[self.rows]
        return np.asarray(in_turn(values.reshape(-1, *at.shape)))


def _continuity(parts: list[str], sizes: dict[str, int], e: Any, s: Any) -> list[Numbers]:
    rows = []
    for name, size in sizes.items():
        for j, part in enumerate(parts):  # The first segment follows the last of the step before.
            start = e[part].initial[name][0 if j else size :]
            rows += [start - e[parts[j - 1]].final[name][: len(start)]] if len(start) else []
    return rows


def _joining(link: Link, steps: dict[str, Floats], e: Any, s: Any) -> list[Numbers]:
    before, after = e[link.before].final, e[link.after].initial
    return [rows_of(after[n]) - rows_of(before[n]) - step[:, None] for n, step in steps.items()]


def _moves(parameter: str, parts: int, before: Any, e: Any, s: Any) -> Numbers:
    return in_turn(moves_of(by_member(s[parameter], parts, len(s[parameter]) // parts), before))


class _Stacking:
    def __init__(self, problem: Problem, name: str) -> None:
        self.stated, self.name, self.phase = problem, name, problem.phases[name]
        self.steps = steps = Steps(problem, name)
        probe = Formulation(probe_of(undelayed(problem)), "auto")
        self.functions, self.guess = probe.phases[name], probe.guess.phases[name]
        self.segments = [Segment(problem, name, steps, j) for j in range(len(steps.counts))]
        self.names = [f"{name}, segment {j + 1}" for j in range(len(self.segments))]

    def _variable(self, key: str, own: Any, number: int, **more: Any) -> Any:
        steps, functions, span = self.steps, self.functions, self.steps.tf - self.steps.t0
        count, (start, end) = steps.counts[number], steps.cuts[number : number + 2]
        fields, state = tiled_fields(own, count), key in functions.states.rows
        group, curve = (
            (functions.states, self.guess.states)
            if state
            else (functions.controls, self.guess.controls)
        )
        fields["guess"] = _Guess(
            curve, group.rows[key], (start + steps.starts(count)) / span, (end - start) / span
        )
        for word, (step, segment) in (("initial", steps.pieces[0]), ("final", steps.pieces[-1])):
            if state:
                bounds = np.repeat(own.bounds()[:, None], count, axis=1)
                if segment == number:
                    bounds[:, step] = own.end_bounds(word)
                fields[word] = between(*bounds.reshape(2, -1))
        return type(own)(**fields | more | ({"periodic": False} if "periodic" in fields else {}))

    def _path(self, segment: Segment) -> dict[str, Constraint]:
        steps, found = self.steps, {}
        starts = np.array([steps.start_of(*piece) for piece in steps.pieces])
        for key, own in self.phase.path.items():
            what, rows = f"path {key!r}{self.functions.place}", self.functions.path.sizes[key] or 1
            if own.at is None:
                function = Stacked(own.function, what, segment)
                found[key] = tiled_bounds(own, function, rows, np.ones(segment.count), what)
                continue
            lower, upper = own.waypoint_bounds(rows, what)
            for i, time in enumerate(own.windows[:, 0]):
                step, number = steps.pieces[
                    max(starts.searchsorted(time + SAME * steps.length) - 1, 0)
                ]
                if number == segment.number:
                    at = np.clip(
                        time - step * steps.length, *steps.t0 + steps.cuts[number : number + 2]
                    )
                    found[waypoint_name(key, i)] = Constraint(
                        Stacked(own.function, what, segment, step=step),
                        lower=lower[:, [i]],
                        upper=upper[:, [i]],
                        at=at,
                        soft=own.soft,
                    )
        return found

    def part(self, segment: Segment) -> Phase:
        phase, steps, number, place = self.phase, self.steps, segment.number, self.functions.place
        t0, tf = steps.t0 + steps.cuts[number : number + 2]
        breaks = steps.t0 + steps.folded(np.array(phase.breaks or []))
        margin = SAME * steps.length

        def stacked(function: Any, what: str, **more: Any) -> Stacked:
            return Stacked(function, what + place, segment, **more)

        return Phase(
            states={n: self._variable(n, own, number) for n, own in phase.states.items()},
            controls={
                n: self._variable(n, own, number)
                for n, own in phase.controls.items()
                if own.hold is None
            },
            algebraic={
                n: self._variable(
                    n, own, number, function=stacked(own.function, f"algebraic {n!r}")
                )
                for n, own in phase.algebraic.items()
            },
            dynamics=stacked(
                phase.dynamics, "dynamics", states=Names(sizes_of(phase.states), "state")
            ),
            path=self._path(segment),
            integrals={
                n: Integral(stacked(own.function, f"integral {n!r}", summed=True))
                for n, own in phase.integrals.items()
            },
            outputs={n: stacked(own, f"output {n!r}") for n, own in phase.outputs.items()},
            t0=t0,
            tf=tf,
            breaks=[t for t in breaks if t0 + margin < t < tf - margin] or None,
        )

    def held(self) -> tuple[dict[str, Any], dict[str, Constraint]]:
        """The parameters that stand for held controls, and the limits on their moves."""
        parameters, events = {}, {}
        for key, own in self.phase.controls.items():
            if len(ends := own.hold_ends()):
                name, count = held_name(self.name, key), len(ends) - 1
                fields = tiled_fields(own, count)
                guess = self.guess.controls((ends[1:] + ends[:-1]) / 2)[
                    self.functions.controls.rows[key]
                ]
                shared = {word: fields[word] for word in ("lower", "upper", "size", "scale")}
                parameters[name] = AuxiliaryParameter(guess=guess.T.ravel(), **shared)
                if (move := fields["move"]) is not None:
                    function = partial(_moves, name, count, own.initial)
                    events[f"the moves of {key!r}"] = Constraint(
                        function, lower=move.lower, upper=move.upper
                    )
        return parameters, events

    def joins(self) -> dict[str, Constraint]:
        """Its links and its periodic states, as events."""
        name, phases = self.name, self.stated.phases
        free = [
            n for n, own in continuous(self.phase).items() if not getattr(own, "periodic", False)
        ]
        links = [Link(name, name, free=free, time=False)]
        links += [link for link in self.stated.links if name in (link.before, link.after)]
        return {
            f"{link} ({i})": Constraint(partial(_joining, link, steps), equal=0)
            for i, link in enumerate(links)
            if (steps := link.steps(phases))
        }


def _refuse_unsupported(problem: Problem, name: str) -> None:
    phase = problem.phases[name]
    found = [f"the data {key!r}" for key in phase.data]
    found += [
        f"the free waypoints of {n!r}"
        for n, own in phase.path.items()
        if np.less(*own.windows.T).any()
    ]
    if found:
        raise ProblemError(
            f"the delay {next(iter(phase.delays))!r} cannot share a phase with {found[0]}"
            f"{problem.label(name)}. Give waypoints fixed times, and put samples in an integral as "
            "an lgr.Signal."
        )


def by_steps(problem: Problem) -> Restatement | None:
    """For the first phase that has delays."""
    name = next((name for name, phase in problem.phases.items() if phase.delays), None)
    if name is None:
        return None
    _refuse_unsupported(problem, name)
    stacking, ends, phases = _Stacking(problem, name), Ends(problem), dict[str, Phase]()
    steps, names = stacking.steps, stacking.names
    for key, phase in problem.phases.items():
        if key == name:
            phases |= dict(zip(names, map(stacking.part, stacking.segments), strict=True))
        else:  # It keeps the times that its links gave it.
            t0, tf = (time_condition(*ends.bounds[End(key, side)]) for side in (0, 1))
            phases[key] = replace(phase, t0=t0, tf=tf)
    on_whole = partial(OnSteps, phases=problem.phases, parts=names, first=stacking.segments[0])
    whole = {**problem.events, **conditions_on_whole(problem, name), **stacking.joins()}
    parameters, events = stacking.held()
    if len(steps.pieces) > 1:
        sizes = {key: own.size or 1 for key, own in continuous(stacking.phase).items()}
        events[f"the continuity of {name!r}"] = Constraint(
            partial(_continuity, names, sizes), equal=0
        )
    events |= {key: replace(own, function=on_whole(own.function)) for key, own in whole.items()}
    signals = {stacked_name(name, key): steps.stacked(own) for key, own in problem.signals.items()}
    restated = replace(
        problem,
        phases=phases,
        objective=on_whole(problem.objective),
        events=events,
        parameters={**problem.parameters, **parameters},
        signals={**problem.signals, **signals},
        links=tuple(link for link in problem.links if name not in (link.before, link.after)),
    )

    def read_back(solution: Solution) -> Solution:
        def read(key: str) -> Any:
            if key == name:
                return unstacked(
                    problem,
                    stacking.segments,
                    [solution.phases[n] for n in names],
                    solution.parameters,
                )
            return solution.phases[key].amended(
                {}, signals=without(solution.phases[key].signals, signals)
            )

        return solution.amended(
            {"phases": lambda: {key: read(key) for key in problem.phases}},
            parameters=without(solution.parameters, parameters),
            event_multipliers=without(
                solution.event_multipliers, events.keys() - problem.events.keys()
            ),
        )

    shares = np.diff(steps.cuts) / (steps.tf - steps.t0)
    meshes = [Mesh.uniform(math.ceil(INTERVALS * share)) for share in shares]
    return Restatement(
        restated, read_back, dict.fromkeys(names, name), dict(zip(names, meshes, strict=True))
    )
