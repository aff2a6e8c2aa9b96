"""The bounds at the ends of the phases, tightened through durations and links.

Whatever a chain of equalities fixes becomes fixed, and its equality needs no row. Redundant
rows would cost IPOPT degrees of freedom that the problem really has.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import definition_error
from ..support.arrays import Floats, clip
from ..support.copies import altered
from .unknowns import continuous

if TYPE_CHECKING:
    from .problem import Problem

# Two fixed values that agree to this relative difference are the same value.
AGREEMENT = 1e-9


class End(NamedTuple):
    """A state's component, or the time if `state` is None, at side 0 (start) or 1 (finish)."""

    phase: str
    side: int
    state: str | None = None
    component: int = 0

    def __str__(self) -> str:
        if self.state is None:
            return f"{('t0', 'tf')[self.side]} of {self.phase!r}"
        return f"the {('initial', 'final')[self.side]} {self.state!r} of {self.phase!r}"


class Difference(NamedTuple):
    """lower <= later - earlier <= upper."""

    earlier: End
    later: End
    lower: float
    upper: float
    name: str


class Ends:
    """`bounds` by end, and the `differences` between ends that need a row of the NLP."""

    def __init__(self, problem: Problem) -> None:
        self.bounds: dict[End, Floats] = {}
        self.all_differences: list[Difference] = []
        for name, phase in problem.phases.items():
            start, finish = End(name, 0), End(name, 1)
            self.bounds[start], self.bounds[finish], duration = phase.time_bounds()
            what = f"the duration{problem.label(name)}"
            self.all_differences.append(Difference(start, finish, duration[0], duration[1], what))
            for key, state in continuous(phase).items():
                for side, end in enumerate(("initial", "final")):
                    for i, bounds in enumerate(state.end_bounds(end).T):
                        self.bounds[End(name, side, key, i)] = bounds
                for i in range((state.size or 1) * getattr(state, "periodic", False)):
                    what = f"periodic=True of {key!r}{problem.label(name)}"
                    pair = End(name, 0, key, i), End(name, 1, key, i)
                    self.all_differences.append(Difference(*pair, 0.0, 0.0, what))
        for link in problem.links:
            steps = [*[(None, np.zeros(1))] * link.time, *link.steps(problem.phases).items()]
            self.all_differences += [
                Difference(
                    End(link.before, 1, key, i),
                    End(link.after, 0, key, i),
                    step,
                    step,
                    f"{link} ({'time' if key is None else repr(key)})",
                )
                for key, values in steps
                for i, step in enumerate(values.tolist())
            ]
        #: The bounds as the problem states them.
        self.stated = dict(self.bounds)
        self._tighten()

    def _tighten(self) -> None:
        waiting, touching = deque(self.all_differences), defaultdict[End, list[Difference]](list)
        for d in waiting:
            touching[d.earlier].append(d)
            touching[d.later].append(d)
        while waiting:
            if changed := self._propagate(waiting.popleft()):
                waiting += touching[changed]
        self.differences = [d for d in self.all_differences if not self._holds_anyway(d)]

    def fixed_at(self, values: Mapping[End, float]) -> Ends:
        """A copy in which some ends are stated to have these values."""
        stated = self.stated | {end: np.array([value, value]) for end, value in values.items()}
        twin = altered(self, stated=stated, bounds=dict(stated))
        twin._tighten()
        return twin

    def fixed(self, end: End) -> bool:
        return bool(self.bounds[end][0] == self.bounds[end][1])

    def _reach(self, d: Difference) -> tuple[float, float, float]:
        """The least and greatest difference that the bounds allow, and its rounding error."""
        a, b = self.bounds[d.earlier], self.bounds[d.later]
        sizes = [abs(self.bounds[end][0]) for end in d[:2] if self.fixed(end)]
        return b[0] - a[1], b[1] - a[0], AGREEMENT * max(sizes, default=0.0)

    def _holds_anyway(self, d: Difference) -> bool:
        least, greatest, slack = self._reach(d)
        return d.lower - slack <= least and greatest <= d.upper + slack

    def _propagate(self, d: Difference) -> End | None:
        """Bound the other end if one is fixed. Returns that end, if its bounds have changed."""
        least, greatest, slack = self._reach(d)
        if greatest < d.lower - slack or least > d.upper + slack:
            raise definition_error(
                f"{d.name} cannot hold: it needs {d.later} minus {d.earlier} to be "
                f"{_span(d.lower, d.upper)}, but they are {_span(*self.bounds[d.later])} and "
                f"{_span(*self.bounds[d.earlier])}. Change or free one of them."
            )
        for known, other, offsets in (
            (d.earlier, d.later, (d.lower, d.upper)),
            (d.later, d.earlier, (-d.upper, -d.lower)),
        ):
            if self.fixed(known) and not self.fixed(other):
                before = self.bounds[other]
                self.bounds[other] = clip(self.bounds[known] + offsets, *before)
                return None if np.array_equal(before, self.bounds[other]) else other
        return None


def _span(lower: float, upper: float) -> str:
    return f"{lower:.12g}" if lower == upper else f"in [{lower:.12g}, {upper:.12g}]"
