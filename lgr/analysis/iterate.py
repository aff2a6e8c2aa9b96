"""A point of the NLP, read back as trajectories in the user's units."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hyperarray import Evaluator

from ..formulation.dynamics.stiffness import FIRST_INTERVALS, Modes, modes
from ..formulation.guess.trajectory import Guess, PhaseGuess
from ..formulation.jumps.timeline import Timeline
from ..optimisers.ipopt.callbacks import Run
from ..support.arrays import Floats, Indices, clip
from ..transcription.grid import NONE
from ..transcription.nlp import NLP

# An argument this near to its frozen cell, relative to its size, counts as inside it.
ON_THRESHOLD = 1e-7

Derived = TypeVar("Derived")


class Point:
    """The end of a run, in the user's units. Multipliers belong to the user's own objective."""

    def __init__(self, nlp: NLP, run: Run) -> None:
        self.nlp, self.run, self.formulation = nlp, run, nlp.layout.formulation
        self.treatment = nlp.layout.treatment
        self.variables = run.x * nlp.variable_scale
        self.multipliers = run.multipliers * nlp.objective_scale / nlp.constraint_scale
        self.objective = nlp.objective(run.x) * nlp.objective_scale
        free = nlp.layout.parameters
        self.parameters = np.where(free == NONE, nlp.layout.parameter_values, self.variables[free])


class _Cache(dict[object, Any]):
    """A dict to which there can be a weak reference."""


class PhaseIterate:
    """One phase of an `Iterate`, as arrays with a row for each component."""

    def __init__(self, iterate: Point, name: str, cache: _Cache) -> None:
        self.name, self._cache = name, weakref.ref(cache)
        self.iterate, self.functions = iterate, iterate.formulation.phases[name]
        self.layout = own = iterate.nlp.layout.phases[name]
        x = iterate.variables
        self.states, self.controls, self.integrals = (
            x[own.states],
            x[own.controls],
            x[own.integrals],
        )
        #: The sites' settings, if this run froze or rounded the model's branches.
        self.branches = own.branches
        self.times = np.where(own.times == NONE, own.time_values, x[own.times])
        self.t0, self.tf = float(self.times[0]), float(max(self.times[-1], self.times[0]))
        self.grid = own.grid.moved(self.times)
        self.mesh = self.grid.mesh
        self.sizes = iterate.nlp.layout.scaling.inputs[name]
        self.row_sizes = iterate.nlp.layout.scaling.outputs[name]

    def derived(self, make: Callable[[PhaseIterate], Derived]) -> Derived:
        """What a later part of the analysis makes of this phase, worked out once."""
        if (cache := self._cache()) is None:
            return make(self)
        if (key := (self.name, make)) not in cache:
            cache[key] = make(self)
        found: Derived = cache[key]
        return found

    def states_at(self, fractions: Floats, intervals: Indices | None = None) -> Floats:
        return self.mesh.interpolate(self.states, fractions, intervals)

    def bounded_states_at(self, fractions: Floats) -> Floats:
        return np.asarray(clip(self.states_at(fractions), *self.functions.states.bounds[..., None]))

    def controls_at(self, fractions: Floats, intervals: Indices | None = None) -> Floats:
        curve = self.mesh.interpolate(self.controls, fractions, intervals)
        return np.asarray(clip(curve, *self.functions.control_bounds[..., None]))

    def costates_at(self, fractions: Floats, intervals: Indices | None = None) -> Floats:
        """From each interval's own points, since a costate may jump between two."""
        return self.mesh.interpolate(self.costates[:, self.mesh.collocated], fractions, intervals)

    def time(self, fractions: Floats) -> Floats:
        return self.t0 + (self.tf - self.t0) * fractions

    def inputs(
        self, fractions: Floats, intervals: Indices, states: Floats, controls: Floats
    ) -> Floats:
        """Input rows at which the phase's functions give a, c and g themselves."""
        t = self.time(fractions)
        if inset := self.functions.inset(self.t0, self.tf):
            arc = self.grid.arc_of_interval[intervals]
            t = clip(t, self.times[arc] + inset, self.times[arc + 1] - inset)
        return self.functions.at_times(t, states, controls, self.iterate.parameters)

    def along(self, fractions: Floats, intervals: Indices) -> Floats:
        """Input rows on the polynomials, within the bounds."""
        states = self.states_at(fractions, intervals)
        states = clip(states, *self.functions.states.bounds[..., None])
        return self.inputs(fractions, intervals, states, self.controls_at(fractions, intervals))

    @cached_property
    def points(self) -> Floats:
        """Input rows at the collocation points."""
        mesh = self.mesh
        states = self.states[:, mesh.collocated]
        return self.inputs(mesh.point_fractions, mesh.interval_of_point, states, self.controls)

    @cached_property
    def point_values(self) -> Floats:
        return self.values(self.points, np.arange(self.mesh.size))

    def nearest_points(self, fractions: Floats, intervals: Indices) -> Indices:
        own, starts = self.mesh.point_fractions, self.mesh.starts
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, fractions)
        return np.asarray(clip(nearest, starts[intervals], starts[intervals + 1] - 1))

    @property
    def frozen(self) -> bool:
        return self.branches is not None and not np.isnan(self.branches.anchors).all()

    def stand_in(self, x: Floats, points: Indices) -> tuple[Evaluator, Floats]:
        """What gives the user's own function at x, and its inputs.

        On a threshold, to rounding, each switch takes the side that it has at `points`.
        """
        if self.branches is None or not self.frozen:
            return self.functions.evaluator, x
        branching, anchors = self.functions.branching, self.branches.anchors[:, points]
        (below, above), arguments = branching.cells(anchors), branching.arguments(x)
        slack = ON_THRESHOLD * self.branches.sizes[: branching.count, None]
        anchors = np.where(
            (below - slack <= arguments) & (arguments <= above + slack), anchors, np.nan
        )
        inputs = np.vstack([x, anchors, np.zeros((branching.cones, x.shape[1]))])
        return branching.evaluator(branching.stand_in("frozen")), inputs

    def values(self, x: Floats, points: Indices) -> Floats:
        """The rows [a, c, g] at x, which lies near these collocation points."""
        evaluator, inputs = self.stand_in(x, points)
        with np.errstate(all="ignore"):
            return evaluator.values(inputs)

    def values_at(self, x: Floats, fractions: Floats, intervals: Indices) -> Floats:
        return self.values(
            x, self.nearest_points(fractions, intervals) if self.frozen else intervals
        )

    @property
    def knots(self) -> Floats:
        """Those of the controls, as fractions. Without a grid of their own they are the breaks."""
        splines = self.layout.splines
        return self.mesh.breaks[splines.basis.knots] if splines else self.mesh.breaks

    @cached_property
    def modes(self) -> Modes:
        return modes(self.functions, self.points, self.tf - self.t0, self.sizes)

    @property
    def too_stiff(self) -> bool:
        """Whether the paper's points would amplify a mode in intervals as long as these."""
        durations = (self.tf - self.t0) * 2 * self.mesh.half_widths * FIRST_INTERVALS
        return self.modes.stiff and modes(self.functions, self.points, durations, self.sizes).stiff

    @cached_property
    def timeline(self) -> Timeline:
        scanner = self.iterate.formulation.timelines[self.name]
        return scanner(self.t0, self.tf, self.iterate.parameters)

    @cached_property
    def quadrature(self) -> Floats:
        """The time that each collocation point stands for."""
        return (self.tf - self.t0) * self.mesh.shares

    @cached_property
    def costates(self) -> Floats:
        """The covector mapping of Garg et al., (ny, N + 1), with the costate at the open end."""
        y, mesh = self.iterate.multipliers[self.layout.defects], self.mesh
        n, end = mesh.points[mesh.open_end], mesh.open_end
        last = (
            y[:, :n] @ mesh.rule(n).D[:, end]
            if mesh.flipped
            else -y[:, -n:] @ mesh.rule(n).D[:, end]
        )
        return mesh.with_open_end(-y / mesh.weights, last)

    @cached_property
    def path_multipliers(self) -> Floats:
        """Per unit of time, (nc, N). In a phase of no duration they are undefined."""
        per_time = np.where(self.quadrature > 0, self.quadrature, np.nan)
        return self.iterate.multipliers[self.layout.path] / per_time

    @cached_property
    def integrand_weights(self) -> Floats:
        """Each integrand's weight in the running cost L."""
        return -self.iterate.multipliers[self.layout.quadratures]

    def hamiltonian(self, costates: Floats, values: Floats) -> Floats:
        """L + λᵀf, from the rows [a, c, g]."""
        rates, integrands = values[self.functions.a], values[self.functions.g]
        with np.errstate(all="ignore"):
            return np.asarray((costates * rates).sum(axis=0) + self.integrand_weights @ integrands)


class Iterate(Point):
    """A point with its phases.

    No part refers back to it, so a large NLP is freed with its last iterate, and need not wait for
    the garbage collector. The parts get a plain `point` instead.
    """

    def __init__(self, nlp: NLP, run: Run) -> None:
        self.point = point = Point(nlp, run)
        vars(self).update(vars(point))
        self._cache = cache = _Cache()
        self.phases = {name: PhaseIterate(point, name, cache) for name in self.formulation.phases}

    @cached_property
    def violations(self) -> Floats:
        """How far each scaled row lies outside its bounds."""
        values = self.nlp.constraints(self.run.x)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.abs(values - clip(values, self.nlp.cl, self.nlp.cu)))

    @property
    def infeasibility(self) -> float:
        return float(np.nan_to_num(self.violations, nan=np.inf).max())

    def as_guess(self) -> Guess:
        phases = {
            name: PhaseGuess(p.t0, p.tf, p.bounded_states_at, p.controls_at, p.mesh.fractions)
            for name, p in self.phases.items()
        }
        return Guess(phases, self.parameters)
