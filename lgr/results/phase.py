"""The solution of one phase."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..definition.unknowns import move_name, slope_name
from ..mesh import Mesh
from ..support.arrays import Floats, Indices, clip, flat_rows
from .deferred import Deferring

# A time this far outside a phase, relative to the size of its times, counts as its end.
TIME_SLACK = 1e-9


def within_bounds(rows: Floats, bounds: Floats, periods: Floats) -> Floats:
    """Controls clipped to bounds (2, rows). An angle is first moved by the turns that it needs."""
    lower, upper = bounds[..., None]
    if periods.any():
        turn = np.where(periods > 0, periods, np.inf)[:, None]
        turns = np.ceil(np.maximum(lower - rows, 0) / turn) - np.ceil(
            np.maximum(rows - upper, 0) / turn
        )
        rows = rows + periods[:, None] * turns
    return np.asarray(clip(rows, lower, upper))


@dataclass(frozen=True)
class Arc:
    """A stretch of time over which a control, a state or a path constraint is of one `kind`.

    That is "lower" or "upper" on a bound, and else "free" or, for a control that is neither smooth
    nor fixed by another limit, "singular". Where a bound is only touched, `start` equals `end`.
    """

    start: float
    end: float
    kind: str


class _Sample(NamedTuple):
    time: Any
    states: dict[str, Any]
    controls: dict[str, Any]
    costates: dict[str, Any]


class Sample(_Sample):
    """Values at chosen times, by name. The shape of the times is that of the last axes.

    It unpacks to the time, the states, the controls and the costates.
    """

    algebraic: dict[str, Any]
    rates: dict[str, Any]
    outputs: dict[str, Any]
    moves: dict[str, Any]
    signals: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Measurements:
    """A set of data as it was given, and its function on the `fine_mesh`."""

    times: Floats
    values: Floats
    fitted: Floats


def fine_mesh(mesh: Mesh) -> Mesh:
    """Where a function of the solution is kept, so that it is as accurate between the points."""
    return mesh.like(mesh.breaks, np.minimum(2 * mesh.points + 2, max(mesh.points.max(), 30)))


@dataclass(frozen=True, eq=False, repr=False)
class PhaseSolution(Deferring):
    """A phase's trajectory, in the user's units.

    `time` holds the N collocation points and the phase's other end. The variables, outputs, path
    constraints, their multipliers and the Hamiltonian have it as their last axis. No control is
    optimised at that end: the value there is extrapolated, and kept within its constraints.
    """

    t0: float
    tf: float
    mesh: Mesh
    states: dict[str, Floats]
    controls: dict[str, Floats]
    costates: dict[str, Floats]
    path: dict[str, Floats]
    path_multipliers: dict[str, Floats]
    hamiltonian: Floats
    integrals: dict[str, Any]
    #: The times at which each control switches; for a vector, any of its components.
    switches: dict[str, Floats]
    #: Of shape (2, components).
    control_bounds: dict[str, Floats]
    state_units: dict[str, str]
    control_units: dict[str, str]
    #: The times at which the model jumps, or a limit is taken up or let go.
    junctions: Floats = field(default_factory=lambda: np.empty(0))

    #: For each component of a control that is an angle its period, and otherwise 0.
    control_periods: dict[str, Floats] = field(default_factory=dict)

    #: In order, for each scalar control, state and path constraint, or label such as "u[0]".
    arcs: dict[str, list[Arc]] = field(default_factory=dict)
    #: Of shape (2, components).
    state_bounds: dict[str, Floats] = field(default_factory=dict)
    algebraic: dict[str, Floats] = field(default_factory=dict)
    #: The slope of each control that has a `rate`.
    rates: dict[str, Floats] = field(default_factory=dict)
    outputs: dict[str, Floats] = field(default_factory=dict)
    #: The same at the points of the `fine_mesh`.
    fine_outputs: dict[str, Floats] = field(default_factory=dict)
    #: By set of data: its function less its values, and their weighted sum of squares.
    residuals: dict[str, Floats] = field(default_factory=dict)
    misfits: dict[str, float] = field(default_factory=dict)
    data: dict[str, Measurements] = field(default_factory=dict)
    #: For each control that has a `move`, its jump at the start of the part that each time is in.
    moves: dict[str, Floats] = field(default_factory=dict)
    signals: dict[str, Floats] = field(default_factory=dict)
    #: How far each soft constraint is broken: on `time`, or at each of its waypoints.
    violations: dict[str, Floats] = field(default_factory=dict)
    #: For each constraint that has `at`, the times at which it holds.
    waypoints: dict[str, Floats] = field(default_factory=dict)
    #: After `scenarios`, the variables and outputs whose first axis is that of the cases.
    copied: list[str] = field(default_factory=list)

    @property
    def collocation(self) -> str:
        """Either "lgr" for the paper's points, or "flipped" for their mirror image."""
        return "flipped" if self.mesh.flipped else "lgr"

    @property
    def time(self) -> Floats:
        time = self.t0 + (self.tf - self.t0) * self.mesh.fractions
        time[-1] = self.tf
        return time

    def at(self, t: ArrayLike) -> Sample:
        """The collocation polynomials at any times, with the controls inside their bounds."""
        times = np.asarray(t, dtype=np.float64)
        slack = TIME_SLACK * max(abs(self.t0), abs(self.tf))
        inside = (times >= self.t0 - slack) & (times <= self.tf + slack)
        if not inside.all():
            raise ValueError(
                f"t = {np.extract(~inside, times)[0]:.12g} lies outside the phase, which runs "
                f"from {self.t0:.12g} to {self.tf:.12g}."
            )
        fractions = clip((times.ravel() - self.t0) / (self.tf - self.t0 or 1.0), 0.0, 1.0)
        # Found by time, so that a break which was given as a time is not lost to rounding.
        side: Literal["left", "right"] = "left" if self.mesh.flipped else "right"
        intervals = np.searchsorted(self.time[self.mesh.starts[1:-1]], times.ravel(), side)
        intervals *= self.tf > self.t0
        groups = (
            {name: self.curve(group, name, fractions, intervals) for name in getattr(self, group)}
            for group in (*_Sample._fields[1:], *Sample.__annotations__)
        )
        states, controls, costates, *others = (
            {name: v.reshape(v.shape[:-1] + times.shape)[()] for name, v in group.items()}
            for group in groups
        )
        sample = Sample(times[()], states, controls, costates)
        vars(sample).update(zip(Sample.__annotations__, others, strict=True))
        return sample

    def smooth_control(self, name: str) -> Floats:
        """A control's rows at the collocation points, without an angle's jumps by a turn."""
        rows = flat_rows(self.controls[name])[:, self.mesh.collocated].copy()
        for row, period in zip(rows, self.control_periods.get(name, ()), strict=False):
            row[:] = np.unwrap(row, period=period) if period else row
        return rows

    def curve(
        self, group: str, name: str, fractions: Floats, intervals: Indices | None = None
    ) -> Floats:
        """One of a group, such as "states", at fractions of the phase."""
        if group == "data":
            values = self.data[name].fitted
            curve = fine_mesh(self.mesh).interpolate(flat_rows(values), fractions, intervals)
            return curve.reshape(*values.shape[:-1], len(fractions))
        values = getattr(self, group)[name]
        rows, mesh = flat_rows(values), self.mesh
        if group == "outputs":
            curve = fine_mesh(mesh).interpolate(
                flat_rows(self.fine_outputs[name]), fractions, intervals
            )
        elif group in ("algebraic", "rates"):
            curve = mesh.interpolate(rows[:, mesh.collocated], fractions, intervals)
            bounds = self.control_bounds[slope_name(name) if group == "rates" else name]
            curve = clip(curve, *bounds[..., None])
        elif group in ("moves", "signals"):
            curve = mesh.interpolate(rows[:, mesh.collocated], fractions, intervals)
        elif group == "controls":
            own = rows if name in self.rates else self.smooth_control(name)
            curve = mesh.interpolate(own, fractions, intervals)
            periods = self.control_periods.get(name, np.zeros(len(rows)))
            curve = within_bounds(curve, self.control_bounds[name], periods)
        elif group == "costates" and len(self.junctions):  # They may jump between two intervals.
            curve = mesh.interpolate(rows[:, mesh.collocated], fractions, intervals)
        else:
            curve = mesh.interpolate(rows, fractions, intervals)
        curve[:, fractions == mesh.fractions[mesh.open_end]] = rows[:, [mesh.open_end]]
        return curve.reshape(*values.shape[:-1], len(fractions))

    def locate(self, name: str, usual: str) -> tuple[str, str] | None:
        """The group and the key of a variable, which may have been stated as another kind."""
        for group in (usual, "controls", "algebraic"):
            if name in getattr(self, group):
                return group, name
        derived = {slope_name(own): ("rates", own) for own in self.rates}
        return (derived | {move_name(own): ("moves", own) for own in self.moves}).get(name)

    @property
    def chosen(self) -> dict[str, Floats]:
        """The algebraic variables, slopes and moves, by the names that functions know them by."""
        slopes = {slope_name(name): rows for name, rows in self.rates.items()}
        return self.algebraic | slopes | {move_name(n): rows for n, rows in self.moves.items()}

    def __repr__(self) -> str:
        return f"<PhaseSolution from t = {self.t0:.6g} to {self.tf:.6g}, {self.mesh.size} points>"
