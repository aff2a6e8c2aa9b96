"""The user's functions on all the cases at once, and the risk.

The risk is the mean, or min z with J[i] ≤ z for the worst case, or for the conditional value at
risk min z + E max(J - z, 0) / share (Rockafellar and Uryasev, 2000).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...formulation.endpoints import FIELDS, Endpoints, ready_endpoints
from ...formulation.guess.trajectory import Curve
from ...support.arrays import Floats, Numbers
from ...support.names import Names, Variables
from ..members import OverMembers, by_member, for_all, in_turn
from ..restatement import Wrapped, rows_of

LEVEL, EXCESS, RISK = "the level of the risk", "the excess of the risk", "the risk"
Sizes = Mapping[str, int | None]


def case_name(data: str, case: int) -> str:
    return f"{data} in case {case}"


@dataclass(frozen=True)
class Copies:
    """The sizes of what is copied: the parameters, and by phase the variables and integrals."""

    count: int
    parameters: Sizes
    states: Mapping[str, Sizes]
    controls: Mapping[str, Sizes]
    integrals: Mapping[str, Sizes]
    data: Mapping[str, list[str]]

    def one(self, given: Variables, sizes: Sizes, kind: str, case: int) -> Variables:
        values = dict(vars(given))
        for name in values.keys() & sizes.keys():
            size = sizes[name]
            values[name] = values[name][slice(case * size, (case + 1) * size) if size else case]
        return Variables(values, kind, len(given))

    def of(self, given: Variables, sizes: Sizes, kind: str) -> Variables:
        values = {
            name: by_member(own, self.count, sizes[name])
            if name in sizes
            else for_all(own, self.count)
            for name, own in vars(given).items()
        }
        return Variables(values, kind, len(given))

    def ends(self, e: Any) -> Endpoints:
        found = {}
        for name, integrals in self.integrals.items():
            own, sizes = e[name], {**self.states[name], **self.controls[name]}
            values = (
                *(for_all(t, self.count) for t in (own.t0, own.tf)),
                *(self.of(side, sizes, "state") for side in (own.initial, own.final)),
                self.of(own.integrals, integrals, "integral"),
            )
            misfits = {
                key: np.stack([own.misfits[case_name(key, i)] for i in range(self.count)])
                for key in self.data[name]
            }
            fields = dict(zip(FIELDS, values, strict=True), misfits=Variables(misfits, "misfit"))
            found[name] = Variables(fields, "endpoint field", len(FIELDS))
        return ready_endpoints(found)


class ForEach(OverMembers):
    """A function along the `phase`, or else of the ends. What no case changes is given `once`."""

    def __init__(
        self,
        function: Callable[..., Any],
        what: str,
        copies: Copies,
        phase: str | None,
        once: bool,
        states: Names | None = None,
    ) -> None:
        super().__init__(function, what, states)
        self.copies, self.phase, self.once = copies, phase, once

    def __call__(self, *arguments: Any) -> Any:
        copies, phase = self.copies, self.phase
        s = copies.of(arguments[-1], copies.parameters, "parameter")
        if phase is None:
            e = copies.ends(arguments[0])
            rows = self.over(e[next(iter(copies.states))].t0, e, s)
        else:
            t, y, u, _ = arguments
            t, y = for_all(t, copies.count), copies.of(y, copies.states[phase], "state")
            rows = self.over(t, t, y, copies.of(u, copies.controls[phase], "control"), s)
        return self.rates(rows) if self.states else rows[:, 0] if self.once else in_turn(rows)


class ForOne(Wrapped):
    """A function of data, since each case has a misfit of its own."""

    def __init__(self, function: Callable[..., Any], copies: Copies, phase: str, case: int) -> None:
        super().__init__(function)
        self.copies, self.phase, self.case = copies, phase, case

    def __call__(self, t: Numbers, y: Any, u: Any, s: Any) -> Any:
        copies, phase, case = self.copies, self.phase, self.case
        return self.call(
            t,
            t,
            copies.one(y, copies.states[phase], "state", case),
            copies.one(u, copies.controls[phase], "control", case),
            copies.one(s, copies.parameters, "parameter", case),
        )


@dataclass(frozen=True)
class Risk:
    """`share` is 1 for the mean, and 0 for the worst case. `sign` is -1 when maximising."""

    costs: ForEach
    weights: Floats
    share: float
    sign: float

    def objective(self, e: Any, s: Any) -> Numbers:
        if self.share == 1:
            return (self.weights[:, None] * self.costs(e, s)).sum(axis=0)
        if self.share == 0:
            return self.sign * s[LEVEL]
        return self.sign * (s[LEVEL] + (self.weights[:, None] / self.share * s[EXCESS]).sum(axis=0))

    def rows(self, e: Any, s: Any) -> Numbers:
        return self.sign * rows_of(self.costs(e, s)) - s[LEVEL] - (s[EXCESS] if self.share else 0.0)


@dataclass(frozen=True)
class Tiled:
    curve: Curve
    rows: slice
    count: int

    def __call__(self, fractions: Floats) -> Floats:
        return np.tile(self.curve(np.atleast_1d(fractions))[self.rows], (self.count, 1))
