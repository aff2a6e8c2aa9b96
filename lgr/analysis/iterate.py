"""A point of the NLP, read back as trajectories in the user's units."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats, Indices
from ..formulation.guess import Guess, PhaseGuess
from ..ipopt.callbacks import Run
from ..radau import radau
from ..transcription.layout import NONE
from ..transcription.nlp import NLP


class PhaseIterate:
    """One phase of an `Iterate`, as arrays with a row for each component."""

    def __init__(self, iterate: Iterate, name: str) -> None:
        self.iterate, self.functions = iterate, iterate.formulation.phases[name]
        self.layout = own = iterate.nlp.layout.phases[name]
        x = iterate.variables
        self.states, self.controls, self.integrals = (
            x[own.states],
            x[own.controls],
            x[own.integrals],
        )
        self.times = np.where(own.times == NONE, own.time_values, x[own.times])
        self.t0, self.tf = float(self.times[0]), float(max(self.times[-1], self.times[0]))
        self.grid = own.grid.moved(self.times)
        self.mesh = self.grid.mesh
        self.sizes = iterate.nlp.layout.scaling.inputs[name]
        self.row_sizes = iterate.nlp.layout.scaling.outputs[name]

    def states_at(self, fractions: Floats, intervals: Indices | None = None) -> Floats:
        return self.mesh.interpolate(self.states, fractions, intervals)

    def bounded_states_at(self, fractions: Floats) -> Floats:
        return np.asarray(
            np.clip(self.states_at(fractions), *self.functions.states.bounds[..., None])
        )

    def controls_at(self, fractions: Floats, intervals: Indices | None = None) -> Floats:
        curve = self.mesh.interpolate(self.controls, fractions, intervals)
        return np.asarray(np.clip(curve, *self.functions.controls.bounds[..., None]))

    def inputs(self, fractions: Floats, states: Floats, controls: Floats) -> Floats:
        """Input rows at which the phase's functions give a, c and g themselves."""
        t = self.t0 + (self.tf - self.t0) * fractions
        return self.functions.at_times(t, states, controls, self.iterate.parameters)

    @cached_property
    def quadrature(self) -> Floats:
        """The time that each collocation point stands for."""
        return (self.tf - self.t0) * self.mesh.half_widths * self.mesh.weights

    @cached_property
    def costates(self) -> Floats:
        """The covector mapping of Garg et al., (ny, N + 1), with the terminal costate."""
        y, n = self.iterate.multipliers[self.layout.defects], self.mesh.points[-1]
        return -np.column_stack([y / self.mesh.weights, y[:, -n:] @ radau(n).D[:, -1]])

    @cached_property
    def path_multipliers(self) -> Floats:
        """Per unit of time, (nc, N). In a phase of no duration they are undefined."""
        per_time = np.where(self.quadrature > 0, self.quadrature, np.nan)
        return self.iterate.multipliers[self.layout.path] / per_time

    @cached_property
    def integrand_weights(self) -> Floats:
        """Each integrand's weight in the running cost L."""
        return -self.iterate.multipliers[self.layout.quadratures]


class Iterate:
    """The end of a run of IPOPT. Multipliers belong to the user's own objective."""

    def __init__(self, nlp: NLP, run: Run) -> None:
        self.nlp, self.run, self.formulation = nlp, run, nlp.layout.formulation
        self.variables = run.x * nlp.variable_scale
        self.multipliers = run.multipliers * nlp.objective_scale / nlp.constraint_scale
        self.objective = nlp.objective(run.x) * nlp.objective_scale
        free = nlp.layout.parameters
        self.parameters = np.where(free == NONE, nlp.layout.guess.parameters, self.variables[free])
        self.phases = {name: PhaseIterate(self, name) for name in self.formulation.phases}

    @cached_property
    def violations(self) -> Floats:
        """How far each scaled row lies outside its bounds."""
        values = self.nlp.constraints(self.run.x)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.abs(values - np.clip(values, self.nlp.cl, self.nlp.cu)))

    @property
    def infeasibility(self) -> float:
        return float(np.nan_to_num(self.violations, nan=np.inf).max())

    def as_guess(self) -> Guess:
        phases = {
            name: PhaseGuess(p.t0, p.tf, p.bounded_states_at, p.controls_at, p.mesh.fractions)
            for name, p in self.phases.items()
        }
        return Guess(phases, self.parameters)
