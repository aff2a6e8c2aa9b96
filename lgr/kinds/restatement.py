"""What every kind of problem gives, and the tools for writing it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hyperarray import Table
from hyperarray.backend import Adaptable

from ..definition.constraints import Constraint
from ..definition.problem import Phase, Problem
from ..definition.signal import Signal
from ..formulation.guess.trajectory import Curve
from ..mesh import Mesh
from ..results.solution import Solution
from ..support.arrays import Floats, Numbers


def _unchanged(solution: Solution) -> Solution:
    return solution


@dataclass(frozen=True)
class Restatement:
    """A problem that stands for another.

    Attributes
    ----------
    read_back
        From a solution of this problem to one of the other.
    origins, meshes
        For each phase that the other lacks, the phase that it is a part of, and a first mesh.
    """

    problem: Problem
    read_back: Callable[[Solution], Solution] = _unchanged
    origins: Mapping[str, str] = field(default_factory=dict)
    meshes: Mapping[str, Mesh] = field(default_factory=dict)

    def then(self, later: Restatement | None) -> Restatement:
        """`later` restates this one's problem."""
        if later is None:
            return self
        origins = {name: self.origins.get(own, own) for name, own in later.origins.items()}
        return Restatement(
            later.problem,
            lambda solution: self.read_back(later.read_back(solution)),
            {**self.origins, **origins},
            {**self.meshes, **later.meshes},
        )

    def by_phase(self, given: Any) -> Any:
        """An option that may be a dict by the other's phases, for these phases."""
        if not isinstance(given, Mapping):
            return given
        parts = {n: given[own] for n, own in self.origins.items() if own in given}
        found = {n: own for n, own in given.items() if n not in self.origins.values()}
        return found | {n: own for n, own in parts.items() if n in self.problem.phases}


class Wrapped:
    """Base of the callables that a restatement puts around a user's `function`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @cached_property
    def call(self) -> Adaptable:
        """It takes any of the model's arrays first, and then the function's arguments."""
        return Adaptable(self.function)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "call"}


def rows_of(variable: Numbers) -> Numbers:
    """A scalar or a vector, as (rows, points)."""
    return variable if variable.ndim > 1 else variable[None]


def sized(rows: int) -> int | None:
    """The `size` of a variable of so many rows."""
    return rows if rows > 1 else None


def squeezed(rows: Floats) -> Floats:
    return rows if len(rows) > 1 else rows[0]


def without(values: Mapping[str, Any], names: Any) -> dict[str, Any]:
    """Also without their components' labels."""
    return {n: v for n, v in values.items() if n not in names and n.rpartition("[")[0] not in names}


@dataclass(frozen=True)
class Excerpt:
    """Some rows of a curve, between two of its fractions, as the guess of a variable."""

    curve: Curve
    rows: slice
    first: float = 0.0
    last: float = 1.0

    def __call__(self, fractions: Floats) -> Floats:
        at = self.first + (self.last - self.first) * np.atleast_1d(fractions)
        return self.curve(at)[self.rows]


def with_phases(problem: Problem, phases: Mapping[str, Any], **changes: Any) -> Problem:
    return replace(problem, phases={**problem.phases, **phases}, **changes)


def as_table(signal: Signal) -> Table:
    times, values = np.append(signal.times, signal.times[-1] + 1), signal.values
    values = np.concatenate([values, values[..., -1:]], axis=-1)
    return Table(times, values, method=signal.method, outside="clamp")  # type: ignore[arg-type]


def with_functions(phase: Phase, wrap: Callable[[Callable[..., Any], str], Any]) -> Phase:
    """`wrap` gets each of a phase's functions, and what it is called in messages."""
    groups = {"path": "path", "integrals": "integral", "algebraic": "algebraic", "data": "data"}
    changes: dict[str, Any] = {
        group: {
            key: replace(own, function=wrap(own.function, f"{kind} {key!r}"))
            for key, own in getattr(phase, group).items()
        }
        for group, kind in groups.items()
    }
    outputs = {key: wrap(own, f"output {key!r}") for key, own in phase.outputs.items()}
    return replace(phase, dynamics=wrap(phase.dynamics, "dynamics"), outputs=outputs, **changes)


def probe_of(problem: Problem) -> Problem:
    """Without its path constraints' bounds, to tell its functions' rows and what they read."""
    phases = {
        name: replace(
            phase, path={key: Constraint(own.function) for key, own in phase.path.items()}
        )
        for name, phase in problem.phases.items()
    }
    return with_phases(problem, phases)
