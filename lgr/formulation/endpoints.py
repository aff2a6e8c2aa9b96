"""The objective and the events, as one pointwise map of the phases' ends."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from hyperarray import Method, Model
from hyperarray.backend import SAMPLES, Adaptable

from ..definition.problem import Problem
from ..definition.unknowns import misfit_name
from ..errors import ProblemError, UnknownNameError, listing
from ..support.arrays import Flags, Floats, Indices, Numbers, clip, finite, flags
from ..support.names import Variables
from .group import Group
from .guess.trajectory import Guess
from .jumps.branching import Branching
from .outputs import Pointwise, as_rows, check_pointwise, checked_models
from .phase import PhaseFunctions
from .rows import Rows

#: Where phases are listed by name, this stands for the objective and the events.
ENDS = ""
FIELDS = ("t0", "tf", "initial", "final", "integrals")


class Endpoints:
    """The `e` of `f(e, s)`: `e["name"].tf`, or `e.tf` if there is one phase."""

    def __init__(self, names: Collection[str], make: Callable[[str], Variables]) -> None:
        """A phase's are made when they are first read, as an event seldom reads more than two."""
        self._names, self._make, self._made = names, make, dict[str, Variables]()

    def __map__(self, change: Callable[[Any], Any]) -> Endpoints:
        return ready_endpoints({name: change(self[name]) for name in self._names})

    def __getitem__(self, name: str) -> Variables:
        if not (isinstance(name, str) and name in self._names):  # A position, or a mistake.
            return Variables({own: self[own] for own in self._names}, "phase")[name]
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __getattr__(self, field: str) -> Any:
        if field.startswith("_"):
            raise AttributeError(field)
        if field in self._names and field not in FIELDS:
            return self[field]
        first = next(iter(self._names))
        if len(self._names) > 1:
            raise UnknownNameError(
                f"e.{field} does not say which of the phases {listing(self._names)} is meant. "
                f"Write e[{first!r}].{field}."
            )
        return self[first][field]


def ready_endpoints(phases: dict[str, Variables]) -> Endpoints:
    """From ends that are made already. As a method it would hide a phase of the same name."""
    return Endpoints(phases, phases.__getitem__)


class Slots(NamedTuple):
    """Where a phase's endpoint vector E lies among the inputs."""

    initial: Indices
    final: Indices
    times: Indices
    integrals: Indices


def input_bounds(phases: dict[str, PhaseFunctions], parameters: Group) -> Floats:
    """Shape (2, inputs)."""
    own = ((*p.end_bounds, p.time_bounds.T, p.integrals.bounds) for p in phases.values())
    return np.concatenate([*chain(*own), parameters.bounds], axis=1)


class EndpointFunctions:
    """The map from [E of each phase, s] to [objective, events]."""

    def __init__(
        self,
        problem: Problem,
        phases: dict[str, PhaseFunctions],
        parameters: Group,
        guess: Guess,
        method: Method,
        witnesses: Floats | None,
    ) -> None:
        self.phases, self.parameters, self.method = phases, parameters, method
        self.slots: dict[str, Slots] = {}
        start = 0
        for name, phase in phases.items():
            sizes = (phase.states.count, phase.states.count, 2, phase.integrals.count)
            self.slots[name] = Slots(*(np.arange(start, start := start + n) for n in sizes))
        self.s = np.arange(start, start + parameters.count)
        self.bounds = input_bounds(phases, parameters)
        functions = {"objective": self._rows(problem.objective, "objective")}
        for key, event in problem.events.items():
            functions[f"event {key!r}"] = self._rows(event.function, f"event {key!r}")
        models = self._models(functions, guess, witnesses)
        self.model = Model.join(models)
        check_pointwise(self.model)
        if models[0].outputs != 1:
            raise ProblemError(
                f"objective must return one row, not {models[0].outputs}. "
                "Sum a vector with np.sum(..., axis=0)."
            )
        self.events = Rows(problem.events, models[1:], "event")
        self.branching = Branching(self.model, self.bounds, method)
        self.evaluator = self.branching.evaluator(self.model)

    def _models(
        self, functions: dict[str, Pointwise], guess: Guess, witnesses: Floats | None
    ) -> list[Model]:
        constant = self.bounds[0] == self.bounds[1]
        bounds = self.bounds.copy()
        for name, slots in self.slots.items():  # These stay variables, even when they are fixed.
            constant[slots.initial] = constant[slots.final] = constant[slots.integrals] = False
            bounds[:, slots.initial] = bounds[:, slots.final] = self.phases[name].states.bounds
        centre = np.repeat(self.inputs(guess)[:, None], SAMPLES, axis=1)
        varied = np.flatnonzero(~constant).tolist()
        return checked_models(functions, centre, bounds, varied, witnesses)

    @cached_property
    def linear_integrals(self) -> Flags:
        """Whether each integral, phase by phase, enters the objective alone, with a fixed slope."""
        sparsity, slots = self.evaluator.sparsity, [own.integrals for own in self.slots.values()]
        branches = (row for switch in self.branching.switches for row in switch.inputs)
        others = [*sparsity.first[1, sparsity.first[0] > 0], *sparsity.pairs.ravel(), *branches]
        return ~flags(self.bounds.shape[1], others)[np.concatenate(slots)]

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
                x[slots.integrals] = finite(integrands).mean(axis=1)
            if phase.fits:
                x[slots.integrals[-len(phase.fits) :]] = phase.misfit_sizes(own, guess.parameters)
        return np.asarray(clip(x, *self.bounds))

    def _ends(self, x: Numbers, name: str) -> Variables:
        phase, slots = self.phases[name], self.slots[name]
        stated = len(phase.definition.states)
        states = (phase.states.variables(x[side], stated) for side in slots[:2])
        integrals = phase.integrals.split(x[slots.integrals])
        misfits = Variables({n: integrals.pop(misfit_name(n)) for n in phase.fits}, "misfit")
        values = (*x[slots.times], *states, Variables(integrals, "integral"))
        fields = dict(zip(FIELDS, values, strict=True), misfits=misfits)
        return Variables(fields, "endpoint field", len(FIELDS))

    def _rows(self, function: Callable[..., Any], what: str) -> Pointwise:
        call = Adaptable(function)

        def rows(x: Numbers) -> Numbers:
            parameters = self.parameters.variables(x[self.s], self.parameters.stated)
            result = call(x, Endpoints(self.slots, partial(self._ends, x)), parameters)
            return as_rows(result, x.shape[1], what)

        return rows
