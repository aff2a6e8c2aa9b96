"""The starting trajectory, independent of any mesh."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from hyperarray.backend import SAMPLES

from ...definition.ends import End, Ends
from ...definition.problem import Link, Problem
from ...definition.variables import Variable
from ...errors import ProblemError
from ...support.arrays import Floats, clip
from ..group import Group

# Maps fractions of a phase, (P,), to (rows, P).
Curve = Callable[[Floats], Floats]

SAMPLE_FRACTIONS = (np.arange(SAMPLES) + 0.5) / SAMPLES


@dataclass(frozen=True)
class PhaseGuess:
    """`knots` are the fractions that resolve the curves, if they come from a mesh."""

    t0: float
    tf: float
    states: Curve
    controls: Curve
    knots: Floats | None = None

    @cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """The states and the controls at SAMPLE_FRACTIONS."""
        return self.states(SAMPLE_FRACTIONS), self.controls(SAMPLE_FRACTIONS)


@dataclass(frozen=True)
class Guess:
    phases: dict[str, PhaseGuess]
    parameters: Floats


def polyline(knots: Floats) -> Curve:
    """Straight lines between evenly spread values, given as (values, rows)."""
    rows, last = knots.T.copy(), len(knots) - 1
    steps = np.concatenate([rows[:, 1:] - rows[:, :-1], 0 * rows[:, :1]], axis=1)

    def curve(fractions: Floats) -> Floats:
        places = clip(fractions, 0.0, 1.0) * last
        k = places.astype(np.intp)
        return np.asarray(rows.take(k, 1) + steps.take(k, 1) * (places - k))

    return curve


def stacked(parts: list[Curve | Floats], bounds: Floats) -> Curve:
    """The rows of several curves or polylines' knots, kept within bounds of shape (2, rows)."""
    curves: list[Curve] = []
    for count, run in groupby(parts, lambda part: 0 if callable(part) else len(part)):
        own: list[Any] = list(run)
        curves += [polyline(np.concatenate(own, axis=1))] if count else own
    lower, upper = bounds[..., None]

    def curve(fractions: Floats) -> Floats:
        found = [own(fractions) for own in curves] or [np.empty((0, len(fractions)))]
        rows = found[0] if len(found) == 1 else np.concatenate(found)
        return np.asarray(clip(rows, lower, upper))

    return curve


def _rows(values: Any, size: int, count: int) -> Floats:
    if isinstance(values, (list, tuple)) and len(values) == size > 1:
        values = np.broadcast_arrays(*values)
    rows = np.asarray(values, dtype=np.float64)
    return np.broadcast_to(rows[:, None] if rows.shape == (size,) else rows, (size, count))


def user_curve(function: Callable[[Any], Any], size: int, what: str) -> Curve:
    """A curve given as a function, which may take the fractions together or one by one."""

    def curve(fractions: Floats) -> Floats:
        count = len(fractions)
        # One more point tells a row from a constant vector of the same length.
        padded = np.append(fractions, [0.0] * (count == size))
        try:
            rows = _rows(function(padded), size, len(padded))[:, :count]
        except (TypeError, ValueError):
            values = [function(fraction) for fraction in fractions.tolist()]
            try:
                rows = np.hstack([_rows(value, size, 1) for value in values])
            except (TypeError, ValueError):
                raise ProblemError(
                    f"{what} must return {size} number(s), not {values[0]!r:.60}."
                ) from None
        if not np.isfinite(rows).all():
            where = fractions[np.argmin(np.isfinite(rows).all(axis=0))]
            raise ProblemError(f"{what} is not finite at the fraction {where:g}.")
        return rows

    return curve


def _curve(variable: Variable, default: Floats, what: str) -> Curve | Floats:
    if callable(variable.guess):
        return user_curve(variable.guess, variable.size or 1, f"the guess for {what}")
    return default if variable.guess is None else variable.guess_knots()


def _duration(lower: float, upper: float) -> float:
    """A duration within bounds. Their geometric mean is the least misled by a loose one."""
    if upper == np.inf:
        return max(2 * lower, 1.0)
    return float(np.sqrt(lower * upper)) if lower > 0 else upper / 2


class _Builder:
    def __init__(self, problem: Problem, ends: Ends) -> None:
        self.problem, self.ends = problem, ends
        #: The guess at each end of the phases that are done.
        self.known: dict[End, float] = {}
        self.links = {d.later: d for d in ends.all_differences if d.later.side == 0}

    def start(self, end: End) -> float | None:
        """A starting value that is fixed, or that a link brings from an earlier phase."""
        if self.ends.fixed(end):
            return float(self.ends.bounds[end][0])
        link = self.links.get(end)
        return (
            self.known[link.earlier] + link.lower if link and link.earlier in self.known else None
        )

    def times(self, name: str) -> tuple[float, float]:
        phase = self.problem.phases[name]
        first, last = self.ends.bounds[End(name, 0)], self.ends.bounds[End(name, 1)]
        shortest, longest = phase.time_bounds()[2]
        if phase.time_guess is not None:
            t0, tf = clip(phase.time_guess, *np.transpose([first, last]))
            if tf > t0:
                return float(t0), float(tf)
        start = self.start(End(name, 0))
        if start is None:
            start = 0.0 if last[1] - shortest > 0 else last[1] - _duration(shortest, longest)
        t0 = float(clip(start, *first))
        allowed = clip([shortest, longest], *np.maximum(last - t0, 0.0))
        return t0, float(clip(t0 + _duration(*allowed), *last))

    def state_ends(self, name: str, state: str, component: int) -> tuple[float, float]:
        """The line between the fixed ends; else the one fixed end; else the nearest to zero."""
        first, last = (End(name, side, state, component) for side in (0, 1))
        values = [self.start(first), self.ends.bounds[last][0] if self.ends.fixed(last) else None]
        given = [v for v in values if v is not None] or [0.0]
        (a, b), (c, d) = self.ends.bounds[first].tolist(), self.ends.bounds[last].tolist()
        return min(max(given[0], a), b), min(max(given[-1], c), d)

    def phase(self, name: str, states: Group, controls: Group) -> PhaseGuess:
        t0, tf = self.times(name)
        place = self.problem.label(name)
        lines = np.transpose([self.state_ends(name, *c) for c in states.components()])
        curves = [
            stacked(
                [
                    _curve(v, defaults[:, group.rows[key]], f"{group.kind} {key!r}{place}")
                    for key, v in group.definitions.items()
                ],
                group.bounds,
            )
            for group, defaults in ((states, lines), (controls, np.zeros((1, controls.count))))
        ]
        self.known[End(name, 1)] = tf
        for component, value in zip(states.components(), curves[0](np.ones(1))[:, 0], strict=True):
            self.known[End(name, 1, *component)] = value
        return PhaseGuess(t0, tf, curves[0], curves[1])


def _in_order(problem: Problem) -> Iterator[str]:
    """Each phase after those that lead into it. A cycle is opened at a link without time."""
    numbers = {name: k for k, name in enumerate(problem.phases)}
    waiting, leaving = {name: [0, 0] for name in numbers}, defaultdict[str, list[Link]](list)

    def count(link: Link, change: int) -> None:
        waiting[link.after][0] += change
        waiting[link.after][1] += change * link.time

    def turn(name: str) -> tuple[bool, bool, int, str]:
        return waiting[name][0] > 0, waiting[name][1] > 0, numbers[name], name

    for link in problem.links:
        leaving[link.before].append(link)
        count(link, 1)
    queue = sorted(map(turn, waiting))
    while waiting:
        if waiting.pop(name := heapq.heappop(queue)[-1], None) is not None:
            yield name
            for link in (own for own in leaving[name] if own.after in waiting):
                count(link, -1)
                heapq.heappush(queue, turn(link.after))


def defined_guess(
    problem: Problem, ends: Ends, groups: dict[str, tuple[Group, Group]], parameters: Group
) -> Guess:
    """The guess that the problem's definition gives or implies."""
    builder = _Builder(problem, ends)
    phases = {name: builder.phase(name, *groups[name]) for name in _in_order(problem)}
    values = np.zeros(parameters.count)
    for key, parameter in parameters.definitions.items():
        if parameter.guess is not None:
            values[parameters.rows[key]] = parameter.guess_knots()[0]
    return Guess({name: phases[name] for name in groups}, clip(values, *parameters.bounds))
