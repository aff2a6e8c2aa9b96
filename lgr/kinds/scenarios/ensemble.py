"""`scenarios`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyperarray.signals import guarding

from ...definition.checks import numbers, spread
from ...definition.constraints import Constraint
from ...definition.copies import (
    Copied,
    CopiedAlgebraic,
    CopiedControl,
    CopiedParameter,
    CopiedState,
)
from ...definition.ends import End
from ...definition.problem import Phase, Problem
from ...definition.unknowns import chosen
from ...definition.variables import AuxiliaryParameter, Variable
from ...errors import ProblemError, listing, suggestion
from ...formulation.formulation import Formulation
from ...formulation.guess.trajectory import Curve
from ...support.arrays import Flags, Floats, clip
from ...support.caps import MOST_COMPONENTS, refuse_above
from ...support.names import Names
from ..members import sizes_of, tiled_bounds, tiled_fields
from ..restatement import probe_of
from .functions import EXCESS, LEVEL, RISK, Copies, ForEach, ForOne, Risk, Tiled, case_name


def _values(problem: Problem, cases: Any) -> dict[str, Floats]:
    """By parameter, (cases, components). A case that leaves one out has the problem's value."""
    listed = [] if isinstance(cases, Mapping) or not np.iterable(cases) else cases
    refuse_above(MOST_COMPONENTS, len(listed := list(listed)), "the number of cases", "Give fewer.")
    if not listed or not all(isinstance(case, Mapping) for case in listed) or not any(listed):
        raise ProblemError(
            f"cases must be a list of dicts, such as [{{'k': 1}}, {{'k': 2}}], not {cases!r:.60}."
        )
    fixed = {name: own for name, own in problem.parameters.items() if own.value is not None}
    found: dict[str, Floats] = {}
    for i, case in enumerate(listed):
        for name, value in case.items():
            if name not in fixed:
                raise ProblemError(
                    f"cases[{i}] names no fixed parameter {name!r}. Those are {listing(fixed)}."
                    f"{suggestion(name, fixed)} Define it as lgr.Parameter(value=...)."
                )
            own, what = fixed[name], f"cases[{i}][{name!r}]"
            if name not in found:
                found[name] = np.tile(own.bounds()[0], (len(listed), 1))
            found[name][i] = values = spread(numbers(value, what, finite=True), own.size, what)
            if (values != clip(values, *Variable.bounds(own))).any():
                raise ProblemError(f"{what} lies outside lower={own.lower} and upper={own.upper}.")
    return found


def _weights(given: Any, count: int) -> Floats:
    weights = np.ones(count) if given is None else numbers(given, "weights", finite=True)
    if np.shape(weights) != (count,) or weights.min() < 0 or not weights.any():
        raise ProblemError(
            f"weights must be {count} numbers, one for each case, that are not negative and not "
            f"all zero, not {given!r:.60}."
        )
    return np.asarray(weights / weights.sum())


def _share(risk: Any) -> float:
    if isinstance(risk, str) and risk in ("mean", "worst"):
        return float(risk == "mean")
    if not isinstance(risk, Real) or isinstance(risk, bool) or not 0 < float(risk) <= 1:
        raise ProblemError(
            f"risk must be 'mean', 'worst' or a share such as 0.2, not {risk!r:.60}."
        )
    return float(risk)


def _refuse_unsupported(problem: Problem, branching: bool) -> None:
    for name, phase in problem.phases.items():
        found = [f"the delay {key!r}" for key in phase.delays]
        found += [
            "scenarios of its own" for own in phase.states.values() if isinstance(own, Copied)
        ]
        for key, own in phase.controls.items() if branching else ():
            kinds = {"an integer": own.values is not None, "a rate-limited": own.rate is not None}
            found += [f"shared_until and {kind} control, {key!r}" for kind in kinds if kinds[kind]]
        if branching and len({own.hold is None for own in phase.controls.values()}) > 1:
            found.append("shared_until and only some of its controls held")
        if found:
            raise ProblemError(
                f"scenarios cannot take a problem with {found[0]}{problem.label(name)}."
            )


class _Ensemble:
    def __init__(self, problem: Problem, values: dict[str, Floats], weights: Floats, until: Any):
        self.stated, self.weights, self.until, self.count = problem, weights, until, len(weights)
        freed = {
            name: replace(own, value=None, guess=weights @ values[name]) if name in values else own
            for name, own in problem.parameters.items()
        }
        self.probe = probe = Formulation(probe_of(replace(problem, parameters=freed)), "auto")
        self.uncertain = np.array([name in values for name, _ in probe.parameters.components()])
        self.varies = {name: self._varies(name) for name in problem.phases}
        states, controls, integrals = {}, {}, {}
        for name, phase in problem.phases.items():
            own = probe.phases[name]
            states[name] = sizes_of({**phase.states, **phase.algebraic})
            controls[name] = {} if until is None else sizes_of(chosen(phase))
            integrals[name] = {
                key: size
                for key, size in own.integrals.sizes.items()
                if self.varies[name][own.g][own.integrals.rows[key]].any()
            }
        sizes = {name: problem.parameters[name].size for name in values}
        self.copies = Copies(
            self.count,
            sizes,
            states,
            controls,
            integrals,
            {n: [*own.data] for n, own in problem.phases.items()},
        )

    def _varies(self, name: str) -> Flags:
        """Whether each of a phase's rows may differ between the cases."""
        own = self.probe.phases[name]
        inputs = np.zeros(own.width, dtype=bool)
        inputs[: self._state_rows(name)] = True
        inputs[own.u], inputs[own.s] = own.algebraic | (self.until is not None), self.uncertain
        uses = [own.branching.piecewise.uses(int(i)) for i in np.flatnonzero(inputs)]
        varies = np.asarray(np.any(uses, axis=0))
        varies[len(varies) - len(own.fits) :] = True
        return varies

    def _state_rows(self, name: str) -> int:
        return sum(own.size or 1 for own in self.stated.phases[name].states.values())

    def _shared(self, name: str) -> float:
        if not all(self.probe.ends.fixed(End(name, side)) for side in (0, 1)):
            raise ProblemError(
                f"shared_until needs fixed times{self.stated.label(name)}. Give t0 and tf."
            )
        t0, tf = self.probe.phases[name].time_bounds[:, 0]
        return float(np.clip((self.until - t0) / (tf - t0 or 1.0), 0, 1))

    def _copy(self, kind: Any, own: Variable, curve: Curve, rows: slice, **more: Any) -> Any:
        shape = (self.count, own.size) if own.size else (self.count,)
        guess = Tiled(curve, rows, self.count)
        return kind(**tiled_fields(own, self.count) | more | {"guess": guess}, shape=shape)

    def phase(self, name: str) -> Phase:
        phase, own, guess = (
            self.stated.phases[name],
            self.probe.phases[name],
            self.probe.guess.phases[name],
        )

        def each(
            function: Any, what: str, once: bool = False, states: Names | None = None
        ) -> ForEach:
            return ForEach(function, what + own.place, self.copies, name, once, states)

        def bounded(items: Mapping[str, Any], rows: Names, varies: Flags, kind: str) -> Any:
            found = {}
            for key, item in items.items():
                once, what = not varies[rows.rows[key]].any(), f"{kind} {key!r}"
                function, weights = (
                    each(item.function, what, once),
                    np.ones(1) if once else self.weights,
                )
                found[key] = tiled_bounds(item, function, rows.sizes[key] or 1, weights, what)
            return found

        def control(kind: Any, key: str, variable: Variable, **more: Any) -> Any:
            return self._copy(kind, variable, guess.controls, own.controls.rows[key], **more)

        controls = phase.controls
        if self.until is not None:
            controls = {
                n: control(CopiedControl, n, v, shared=self._shared(name))
                for n, v in controls.items()
            }
        return replace(
            phase,
            states={
                n: self._copy(CopiedState, v, guess.states, own.states.rows[n])
                for n, v in phase.states.items()
            },
            controls=controls,
            algebraic={
                n: control(CopiedAlgebraic, n, v, function=each(v.function, f"algebraic {n!r}"))
                for n, v in phase.algebraic.items()
            },
            dynamics=each(
                phase.dynamics, "dynamics", False, Names(sizes_of(phase.states), "state")
            ),
            path=bounded(phase.path, own.path, self.varies[name][own.c], "path"),
            integrals=bounded(phase.integrals, own.integrals, self.varies[name][own.g], "integral"),
            data={
                case_name(n, i): replace(v, function=ForOne(v.function, self.copies, name, i))
                for n, v in phase.data.items()
                for i in range(self.count)
            },
            outputs={n: each(function, f"output {n!r}") for n, function in phase.outputs.items()},
        )

    def events(self) -> dict[str, Constraint]:
        ends, found = self.probe.endpoints, {}
        inputs = [*ends.s[self.uncertain.astype(bool)]]
        for name, slots in ends.slots.items():
            rows, g = self._state_rows(name), self.probe.phases[name].g
            inputs += [
                *slots.initial[:rows],
                *slots.final[:rows],
                *slots.integrals[self.varies[name][g]],
            ]
        varies = np.any([ends.branching.piecewise.uses(int(i)) for i in inputs], axis=0)[1:]
        for key, event in self.stated.events.items():
            once, what = not varies[ends.events.rows[key]].any(), f"event {key!r}"
            function = ForEach(event.function, what, self.copies, None, once)
            weights = np.ones(1) if once else self.weights
            found[key] = tiled_bounds(event, function, ends.events.sizes[key] or 1, weights, what)
        return found

    def links(self) -> list[Any]:
        def jumps(link: Any) -> dict[str, Any]:
            phase, steps = self.stated.phases[link.after], link.steps(self.stated.phases)
            return {n: np.tile(steps[n], self.count if n in phase.states else 1) for n in link.jump}

        return [replace(link, jump=jumps(link)) for link in self.stated.links]


@guarding
def scenarios(
    problem: Problem,
    cases: Sequence[Mapping[str, ArrayLike]],
    *,
    weights: ArrayLike | None = None,
    shared_until: float | None = None,
    risk: str | float = "mean",
) -> Problem:
    """The problem with its states copied for each case, a dict of fixed parameters' values.

    A copied variable gains a first axis of cases. Constraints hold in every case.

    Parameters
    ----------
    weights
        The cases' probabilities, in any multiple.
    shared_until
        The time from which each case has its own controls. By default they share them throughout.
    risk
        "mean", "worst", or a share such as 0.2 for the mean of that worst share (CVaR).
    """
    if not isinstance(problem, Problem):
        raise ProblemError(f"scenarios takes an lgr.Problem first, not {problem!r:.60}.")
    values, share, sign = _values(problem, cases), _share(risk), -1.0 if problem.maximize else 1.0
    count = len(next(iter(values.values())))
    until = None if shared_until is None else numbers(shared_until, "shared_until", finite=True)
    if np.ndim(until):  # type: ignore[arg-type]
        raise ProblemError(f"shared_until must be one time, not {shared_until!r:.60}.")
    _refuse_unsupported(problem, until is not None)
    ensemble, parameters = (
        _Ensemble(problem, values, _weights(weights, count), until),
        dict(problem.parameters),
    )
    for name, rows in values.items():
        own = parameters[name]
        shape = rows.shape if own.size else (count,)
        fields: dict[str, Any] = {**tiled_fields(own, count), "value": rows.ravel()}
        parameters[name] = CopiedParameter(**fields, shape=shape)
    costs = ForEach(problem.objective, "objective", ensemble.copies, None, False)
    measure, events = Risk(costs, ensemble.weights, share, sign), ensemble.events()
    if share < 1:
        ends = ensemble.probe.endpoints
        guess = np.nan_to_num(
            ends.model(ends.inputs(ensemble.probe.guess)[:, None])[0, 0], posinf=0, neginf=0
        )
        events[RISK] = Constraint(measure.rows, upper=0)
        parameters[LEVEL] = AuxiliaryParameter(guess=sign * guess)
        if share:
            parameters[EXCESS] = AuxiliaryParameter(lower=0, size=count, guess=abs(guess))
    return replace(
        problem,
        phases={name: ensemble.phase(name) for name in problem.phases},
        objective=measure.objective,
        events=events,
        parameters=parameters,
        links=tuple(ensemble.links()),
    )
