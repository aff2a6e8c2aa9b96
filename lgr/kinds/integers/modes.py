"""A phase's modes, and its functions as weighted sums over them (Sager, 2005).

A mode is one value of each integer control. With weights w that sum to 1, each function becomes
Σ w[m] f(mode m), so a control may enter in any way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...definition.ends import End, Ends
from ...definition.problem import Phase, Problem
from ...definition.unknowns import integer
from ...errors import ProblemError
from ...formulation.outputs import as_rows, rate_rows
from ...support.arrays import Floats, Indices, Numbers
from ...support.caps import MOST_MODES, refuse_above
from ...support.names import Names, Variables
from ..members import sizes_of
from ..restatement import Wrapped, with_functions

# A control that is not held is rounded on at least and at most so many parts, and on so many to a
# dwell if it can be.
PARTS, MOST_PARTS, PER_DWELL = 200, 1000, 4


class Modes:
    """Those of the phase `name`.

    Attributes
    ----------
    table
        By mode and integer control, the number of its value.
    timed
        Whether the switching times are optimised. Otherwise they stay at the ends of the parts.
    """

    def __init__(self, problem: Problem, name: str) -> None:
        self.name, self.phase, self.place = name, problem.phases[name], problem.label(name)
        self.controls, phase, ends = integer(self.phase), self.phase, Ends(problem)
        self.values = [np.asarray(own.values) for own in self.controls.values()]
        what = f"the number of combinations of the integer controls' values{self.place}"
        refuse_above(
            MOST_MODES, math.prod(map(len, self.values)), what, "List fewer, as one vector."
        )
        self.table: Indices = np.array([*product(*(range(len(own)) for own in self.values))])
        self.held = all(own.hold is not None for own in self.controls.values())
        self.fixed = ends.fixed(End(name, 0)) and ends.fixed(End(name, 1))
        self.span = [float(ends.bounds[End(name, side)][side]) for side in (0, 1)]
        others = [f"the data {key!r}" for key in phase.data]
        others += [f"the waypoints of {n!r}" for n, own in phase.path.items() if own.at is not None]
        others += [
            f"the held control {n!r}"
            for n, own in phase.controls.items()
            if own.hold is not None and n not in self.controls
        ]
        self.timed = not others and all(own.hold is None for own in self.controls.values())
        refused = [f"the delay {key!r}" for key in phase.delays]
        refused += [f"free times and {what}" for what in others if not self.fixed]
        if refused:
            raise ProblemError(
                f"the integer control {next(iter(self.controls))!r} cannot share a phase with "
                f"{refused[0]}{self.place}."
            )
        #: Of the control or the signal that holds the weights of all modes but the first.
        self.weights = f"the weights of the modes of {name!r}"

    def of(self, modes: Any) -> dict[str, Floats]:
        """By control, its values in some modes, which are along the last axis."""
        pairs = zip(self.controls, self.values, self.table.T, strict=True)
        return {name: values[numbers[modes]].T for name, values, numbers in pairs}

    def grid(self, duration: float) -> Floats:
        """The ends of the parts on which to round, as fractions."""
        ends = [own.hold_ends() for own in self.controls.values()]
        if not self.held:
            dwell = min((own.dwell for own in self.controls.values() if own.dwell), default=np.inf)
            count = int(np.clip(PER_DWELL * duration / dwell, PARTS, MOST_PARTS))
            ends.append(np.linspace(0, 1, count + 1))
        found = np.sort(np.concatenate(ends))
        return found[np.diff(found, prepend=-1) > 1e-9]

    def restated(self, mode: int | None = None) -> Phase:
        """Without the integer controls, in one mode or else in the weights' mixture."""
        states = Names(sizes_of(self.phase.states), "state")

        def mixed(function: Callable[..., Any], what: str) -> _Mixed:
            return _Mixed(
                function, what + self.place, self, mode, states if what == "dynamics" else None
            )

        others = {n: own for n, own in self.phase.controls.items() if n not in self.controls}
        return replace(with_functions(self.phase, mixed), controls=others)


class _Mixed(Wrapped):
    def __init__(
        self,
        function: Callable[..., Any],
        what: str,
        modes: Modes,
        mode: int | None,
        states: Names | None,
    ) -> None:
        super().__init__(function)
        self.what, self.modes, self.mode, self.states = what, modes, mode, states

    def _in_mode(self, mode: int, t: Numbers, y: Variables, u: Variables, s: Variables) -> Numbers:
        stated, zero = self.modes.phase.controls, np.zeros_like(t)
        known = vars(u) | {n: zero + own[..., None] for n, own in self.modes.of(mode).items()}
        u = Variables({name: known[name] for name in stated} | known, "control", len(stated))
        values = self.call(t, t.copy(), *(own.__map__(_copies) for own in (y, u, s)))
        if self.states is None:
            return as_rows(values, t.shape[-1], self.what)
        return rate_rows(values, self.states, t.shape[-1], self.what)

    def __call__(self, t: Numbers, y: Any, u: Any, s: Any) -> Any:
        rows = first = self._in_mode(self.mode or 0, t, y, u, s)
        name = self.modes.weights
        for mode in range(1, len(self.modes.table)) if self.mode is None else ():
            weight = (u if name in u else s)[name][mode - 1]
            rows = rows + weight * (self._in_mode(mode, t, y, u, s) - first)
        return self.states.split(rows) if self.states else rows


def _copies(values: Mapping[str, Numbers]) -> dict[str, Numbers]:
    """A function may change its arguments."""
    return {name: own.copy() for name, own in values.items()}


def modes_of(problem: Problem) -> dict[str, Modes]:
    return {name: Modes(problem, name) for name, own in problem.phases.items() if integer(own)}
