"""The objective and the events, as one pointwise map of the phases' ends."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hyperarray import Method, Model
from hyperarray.backend import SAMPLES

from ..arrays import Floats, Indices, Numbers
from ..definition.problem import Problem
from ..errors import ProblemError, UnknownNameError, listing
from ..names import Variables
from .group import Group
from .guess import Guess
from .outputs import Pointwise, as_rows, checked_models, either_kind
from .phase import PhaseFunctions, Rows

FIELDS = ("t0", "tf", "initial", "final", "integrals")


class Endpoints:
    """The `e` of `f(e, s)`: `e["name"].tf`, or `e.tf` if there is one phase."""

    def __init__(self, phases: dict[str, Variables]) -> None:
        self._phases, self._names = Variables(phases, "phase"), list(phases)

    def __getitem__(self, name: str) -> Variables:
        return self._phases[name]

    def __getattr__(self, field: str) -> Any:
        if field.startswith("_"):
            raise AttributeError(field)
        if field in self._phases and field not in FIELDS:
            return self._phases[field]
        if len(self._phases) > 1:
            names = self._names
            raise UnknownNameError(
                f"e.{field} does not say which of the phases {listing(names)} is meant. "
                f"Write e[{names[0]!r}].{field}."
            )
        return self._phases[0][field]


class Slots(NamedTuple):
    """Where a phase's endpoint vector E lies among the inputs."""

    initial: Indices
    final: Indices
    times: Indices
    integrals: Indices


class EndpointFunctions:
    """The map from [E of each phase, s] to [objective, events, path constraints at tf].

    LGR collocation has no point at tf. A path inequality on the states alone is imposed
    there all the same, or the optimum could overshoot it in the last gap.
    """

    def __init__(
        self,
        problem: Problem,
        phases: dict[str, PhaseFunctions],
        parameters: Group,
        guess: Guess,
        method: Method,
    ) -> None:
        self.phases, self.parameters, self.method = phases, parameters, method
        self.slots: dict[str, Slots] = {}
        start, bounds = 0, []
        for name, phase in phases.items():
            sizes = (phase.states.count, phase.states.count, 2, phase.integrals.count)
            self.slots[name] = Slots(*(np.arange(start, start := start + n) for n in sizes))
            bounds += [*phase.end_bounds, phase.time_bounds.T, phase.integrals.bounds]
        self.s = np.arange(start, start + parameters.count)
        self.bounds = np.hstack([*bounds, parameters.bounds])
        functions = {"objective": self._rows(problem.objective, "objective")}
        for key, event in problem.events.items():
            functions[f"event {key!r}"] = self._rows(event.function, f"event {key!r}")
        #: By phase, the path rows that are imposed at tf.
        self.closing = {name: _closing_rows(phase) for name, phase in phases.items()}
        for name, rows in self.closing.items():
            if len(rows):
                what = f"path constraints at tf{phases[name].place}"
                functions[what] = self._closing(phases[name], rows, guess)
        models = self._models(functions, guess)
        self.events = Rows(problem.events, models[1 : 1 + len(problem.events)], "event")
        closing_bounds = (phases[name].path.bounds[:, rows] for name, rows in self.closing.items())
        #: The bounds of the rows after the objective.
        self.row_bounds = np.hstack([self.events.bounds, *closing_bounds])
        self.model = Model.join(models)
        self.evaluator = method.prepare(self.model)

    def _models(self, functions: dict[str, Pointwise], guess: Guess) -> list[Model]:
        constant = self.bounds[0] == self.bounds[1]
        bounds = self.bounds.copy()
        for name, slots in self.slots.items():  # These stay variables, even when they are fixed.
            constant[np.r_[slots.initial, slots.final, slots.integrals]] = False
            bounds[:, slots.initial] = bounds[:, slots.final] = self.phases[name].states.bounds
        centre = np.repeat(self.inputs(guess)[:, None], SAMPLES, axis=1)
        models = checked_models(functions, centre, bounds, np.flatnonzero(~constant).tolist())
        if models[0].outputs != 1:
            raise ProblemError(
                f"objective must return one row, not {models[0].outputs}. "
                "Sum a vector with np.sum(..., axis=0)."
            )
        return models

    def labels(self) -> tuple[list[str], list[str]]:
        """Names for the inputs and for the outputs."""
        inputs, outputs = [], ["the objective", *(f"event {n!r}" for n in self.events.labels)]
        for name, phase in self.phases.items():
            e = f"e[{name!r}]" if phase.place else "e"
            inputs += [
                f"{e}.{end}.{n}" for end in ("initial", "final") for n in phase.states.labels
            ]
            inputs += [
                f"{e}.t0",
                f"{e}.tf",
                *(f"{e}.integrals.{n}" for n in phase.integrals.labels),
            ]
            outputs += [f"{phase.labels()[1][phase.c][i]} at tf" for i in self.closing[name]]
        return inputs + [f"s.{n}" for n in self.parameters.labels], outputs

    def inputs(self, guess: Guess) -> Floats:
        """The inputs at a guess, with its integrals by the midpoint rule."""
        x = np.empty(self.bounds.shape[1])
        x[self.s] = guess.parameters
        for name, slots in self.slots.items():
            phase, own = self.phases[name], guess.phases[name]
            x[slots.initial], x[slots.final] = own.states(np.array([0.0, 1.0])).T
            x[slots.times] = own.t0, own.tf
            if phase.integrals.count:
                integrands = phase.evaluator.values(phase.along(own, guess.parameters))[phase.g]
                x[slots.integrals] = np.nan_to_num(integrands, posinf=0, neginf=0).mean(axis=1)
        return np.asarray(np.clip(x, *self.bounds))

    def _rows(self, function: Callable[..., Any], what: str) -> Pointwise:
        call = either_kind(function)

        def rows(x: Numbers) -> Numbers:
            ends = {}
            for name, slots in self.slots.items():
                phase = self.phases[name]
                states = (phase.states.variables(x[side]) for side in slots[:2])
                values = (*x[slots.times], *states, phase.integrals.variables(x[slots.integrals]))
                ends[name] = Variables(dict(zip(FIELDS, values, strict=True)), "endpoint field")
            result = call(x, Endpoints(ends), self.parameters.variables(x[self.s]))
            return as_rows(result, x.shape[1], what)

        return rows

    def _closing(self, phase: PhaseFunctions, rows: Indices, guess: Guess) -> Pointwise:
        slots, unused = self.slots[phase.name], guess.phases[phase.name].controls(np.ones(1))
        path = Model.join(phase.path_models)

        def closing(x: Numbers) -> Numbers:
            ones = np.ones((1, x.shape[1]))
            inputs = [x[slots.final], unused * ones, x[self.s], x[slots.times], ones]
            return path(np.concatenate(inputs))[rows]

        return closing


def _closing_rows(phase: PhaseFunctions) -> Indices:
    """The path inequalities that hold no control and that a free final state can change."""
    depends, free = phase.depends[phase.c], phase.end_bounds[1, 0] < phase.end_bounds[1, 1]
    inequality = phase.path.bounds[0] < phase.path.bounds[1]
    movable = depends[:, phase.y][:, free].any(axis=1) | depends[:, phase.u.stop :].any(axis=1)
    return np.flatnonzero(inequality & movable & ~phase.mixed)
