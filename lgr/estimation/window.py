"""The estimation problem on a window of N steps (Rawlings, Mayne and Diehl, 2017, chapter 4).

    minimise   |ξ|² + Σ (|w[k]|² + |v[k]|²)
    such that  z(0) = mean + root ξ              z is the states and the estimated parameters
               x' = f(t, x, u, p) + noise w[k]   on step k
               v[k] = (h(t, x, u, p) - sample[k]) / sigma   at the end of step k

The window has a time of its own, in which each step lasts 1. So uneven samples, and the steps of no
duration that fill a window at first, all leave the same NLP. The flipped points put a point at the
end of each step, under the controls that were held on it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..definition.constraints import Constraint, Integral
from ..definition.problem import Phase, Problem
from ..definition.signal import Signal
from ..definition.unknowns import move_name, slope_name
from ..definition.variables import Control, Parameter
from ..formulation.outputs import as_rows, rate_rows
from ..kinds.restatement import Wrapped, rows_of, sized
from ..support.arrays import Floats, Numbers
from ..support.names import Names, Variables
from .record import Record

RECORD, MEAN, ROOT = "the record", "the prior's mean", "the prior's root"
DEVIATION, DISTURBANCE, RESIDUAL = "the deviation", "the disturbance", "the residual"
SAMPLE, ARRIVAL = "the sample", "the prior"


class Model:
    """What the window takes from the user's problem. `noise` is by row of the states."""

    def __init__(
        self, problem: Problem, record: Record, estimated: list[str], noise: Floats
    ) -> None:
        (self.phase,), self.record, self.noise = problem.phases.values(), record, noise
        self.parameters = list(problem.parameters)
        self.states = Names({n: own.size for n, own in self.phase.states.items()}, "state")
        self.estimated = Names({n: problem.parameters[n].size for n in estimated}, "parameter")
        self.count = self.states.count + self.estimated.count

    def arguments(self, tau: Numbers, y: Variables, s: Variables) -> tuple[Any, dict[str, Any]]:
        """Those of the user's functions, and the record's rows by name."""
        known = self.record.split(s[RECORD])
        since = tau - known["start"]
        controls = {name: known[f"control {name}"] for name in self.record.controls}
        for name, own in self.phase.controls.items():
            if own.rate is not None:
                controls[slope_name(name)] = 0.0 * controls[name]
            if own.move is not None:
                controls[move_name(name)] = known[f"move {name}"]
        given = {name: s[name] for name in self.parameters}
        given |= {
            n: known[f"signal {n}"] + known[f"slope {n}"] * since for n in self.record.signals
        }
        return (
            known["time"] + known["duration"] * since,
            y,
            Variables(controls, "control", len(self.phase.controls)),
            Variables(given, "parameter", len(self.parameters)),
        ), known


class _Plain(Wrapped):
    """A function of the user's in the window's time. With `rows`, only some of its rows."""

    def __init__(self, function: Callable[..., Any], model: Model, rows: Any = slice(None)) -> None:
        super().__init__(function)
        self.model, self.rows = model, rows

    def __call__(self, tau: Numbers, y: Any, u: Any, s: Any) -> Any:
        values = self.call(tau, *self.model.arguments(tau, y, s)[0])
        return as_rows(values, tau.shape[-1], "the function")[self.rows]


class _Dynamics(_Plain):
    def __call__(self, tau: Numbers, y: Any, u: Any, s: Any) -> Any:
        model, (arguments, known) = self.model, self.model.arguments(tau, y, s)
        duration = known["duration"].copy()
        rates = rate_rows(self.call(tau, *arguments), model.states, tau.shape[-1], "dynamics")
        if model.noise.any():
            rates = rates + np.diag(model.noise)[:, model.noise > 0] @ rows_of(u[DISTURBANCE])
        return model.states.split(duration * rates)


class _Residual(_Plain):
    def __call__(self, tau: Numbers, y: Any, u: Any, s: Any) -> Any:
        arguments, known = self.model.arguments(tau, y, s)
        values = as_rows(self.call(tau, *arguments), tau.shape[-1], "measure")
        return rows_of(u[RESIDUAL]) - known["weight"] * (values - known["sample"])


class _Arrival:
    def __init__(self, model: Model) -> None:
        self.model = model

    def __call__(self, e: Any, s: Any) -> Numbers:
        model = self.model
        z = [
            *(e.initial[name] for name in model.states.sizes),
            *(s[n] for n in model.estimated.sizes),
        ]
        root = s[ROOT].reshape(model.count, model.count, -1)
        return (
            np.concatenate([rows_of(own) for own in z])
            - s[MEAN]
            - (root * s[DEVIATION]).sum(axis=1)
        )


def _squares(tau: Numbers, y: Any, u: Any, s: Any) -> Any:
    return sum((rows_of(own) ** 2).sum(axis=0) for own in u)


def _objective(e: Any, s: Any) -> Any:
    return (s[DEVIATION] ** 2).sum(axis=0) + e.integrals.squares


def window_problem(
    problem: Problem,
    model: Model,
    measure: Callable[..., Any],
    constraints: Mapping[str, tuple[list[int], Floats]],
    record: Signal,
    prior: tuple[Floats, Floats],
) -> Problem:
    """`constraints` are the rows to keep of some path constraints, with their bounds."""
    phase, (mean, root), steps = model.phase, prior, int(record.times[-1]) + 1
    guesses = model.states.split(mean) | model.estimated.split(mean[model.states.count :])
    counts = {RESIDUAL: model.record.sizes["sample"], DISTURBANCE: np.count_nonzero(model.noise)}
    path = {
        name: Constraint(_Plain(phase.path[name].function, model, rows), lower=lower, upper=upper)
        for name, (rows, (lower, upper)) in constraints.items()
    }
    path[SAMPLE] = Constraint(_Residual(measure, model), equal=0, at=np.arange(steps) + 1)
    window = Phase(
        states={
            name: replace(own, initial=None, final=None, periodic=False, guess=guesses[name])
            for name, own in phase.states.items()
        },
        controls={
            n: Control(size=sized(int(k)), hold=steps, scale=1) for n, k in counts.items() if k
        },
        algebraic={
            n: replace(z, function=_Plain(z.function, model)) for n, z in phase.algebraic.items()
        },
        dynamics=_Dynamics(phase.dynamics, model),
        path=path,
        integrals={"squares": Integral(_squares)},
        t0=0,
        tf=steps,
    )
    parameters = {
        name: replace(own, value=None, guess=guesses[name])
        if name in model.estimated.sizes
        else own
        for name, own in problem.parameters.items()
    }
    parameters[DEVIATION] = Parameter(size=model.count, scale=1)
    parameters[MEAN] = Parameter(size=model.count, value=mean, scale=1)
    parameters[ROOT] = Parameter(size=model.count**2, value=root.ravel(), scale=1)
    return Problem(
        window,
        objective=_objective,
        events={ARRIVAL: Constraint(_Arrival(model), equal=0)},
        parameters=parameters,
        signals={RECORD: record},
        name=problem.name,
    )
