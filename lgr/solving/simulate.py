"""Integrating a problem forwards under given controls."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hyperarray.signals import guarded

from ..analysis.solutions.extract import by_name
from ..definition.checks import numbers, optional_dict, spread
from ..definition.problem import Phase, Problem
from ..errors import ConvergenceWarning, ProblemError, listing, suggestion
from ..formulation.formulation import Formulation
from ..formulation.scaling.sizes import find_scaling
from ..kinds.delays.functions import control_name, undelayed
from ..kinds.delays.steps import Steps
from ..kinds.restatement import with_phases, without
from ..kinds.scenarios.cases import by_case
from ..kinds.waypoints import has_free_waypoints
from ..results.phase import PhaseSolution
from ..results.solution import Solution, Timings
from ..results.status import Status
from ..strategy.settings import checked_problem
from ..support.arrays import clip
from ..support.lsoda import integrating
from .flight import TOLERANCE, Flight


def _known(given: object, names: list[str], what: str) -> Mapping[str, Any]:
    found = optional_dict(given, what)
    for name in found:
        if name not in names:
            raise ProblemError(
                f"{what} has {name!r}, but the problem's are {listing(names)}."
                + suggestion(name, names)
            )
    return found


def simulate(
    problem: Problem,
    *,
    controls: Mapping[str, float | Callable[[Any], Any]] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Solution:
    """Integrate from the initial values, over the guessed times.

    `controls` are numbers or functions of time by name, and `parameters` values by name. What is
    not given, and any initial value that is free, has its guess. No bound or constraint is imposed.
    The result can be plotted, saved and passed to `solve` as its `guess`.
    """
    solution = guarded(lambda: _simulated(checked_problem(problem), controls, parameters))
    if not solution.success:
        warnings.warn(solution.message, ConvergenceWarning, stacklevel=2)
    return solution


def _without_limits(problem: Problem) -> Problem:
    """Without waypoints at free times, and without the penalties of soft constraints."""
    phases = {}
    for name, phase in problem.phases.items():
        free = has_free_waypoints(problem, name)
        path = {n: own for n, own in phase.path.items() if own.at is None or not free}
        phases[name] = replace(phase, path={n: replace(own, soft=None) for n, own in path.items()})
    events = {name: replace(own, soft=None) for name, own in problem.events.items()}
    return replace(problem, phases=phases, events=events)


def _in_steps(problem: Problem) -> Problem:
    """With a break wherever a delay takes a corner."""
    phases = {}
    for name, phase in problem.phases.items():
        for key, own in phase.delays.items():
            if own.variable in phase.algebraic:
                raise ProblemError(f"simulate cannot delay an algebraic variable, as {key!r} does.")
        if phase.delays:
            steps = Steps(problem, name)
            given = [phase.breaks or [], *(own.corners for own in problem.signals.values())]
            cuts = steps.folded(np.concatenate([steps.t0 + steps.cuts, *given]))[:-1]
            breaks = (steps.t0 + steps.starts(steps.count)[:, None] + cuts).ravel()
            phases[name] = replace(phase, breaks=breaks[breaks < steps.tf].tolist())
    return with_phases(problem, phases)


def _as_stated(phase: PhaseSolution, stated: Phase) -> PhaseSolution:
    added = [control_name(name) for name in stated.delays]
    return phase.amended(
        {}, controls=without(phase.controls, added), switches=without(phase.switches, added)
    )


def _simulated(problem: Problem, controls: Any, parameters: Any) -> Solution:
    began, stated = time.perf_counter(), _without_limits(problem)
    names = [name for phase in stated.phases.values() for name in phase.controls]
    problem = undelayed(_in_steps(stated))
    given, formulation = (
        _known(controls, list(dict.fromkeys(names)), "controls"),
        Formulation(problem, "auto"),
    )
    group, values, ends = (
        formulation.parameters,
        formulation.guess.parameters,
        formulation.endpoints,
    )
    for name, value in _known(parameters, list(group.sizes), "parameters").items():
        what = f"parameters[{name!r}]"
        values[group.rows[name]] = spread(
            numbers(value, what, finite=True), group.sizes[name], what
        )
    scaling, at_ends = find_scaling(formulation, formulation.guess), ends.inputs(formulation.guess)
    at_ends[ends.s], phases, failure = values, dict[str, PhaseSolution](), ""
    for name in sorted(formulation.phases, key=lambda name: formulation.guess.phases[name].t0):
        phase, slots = formulation.phases[name], ends.slots[name]
        start = clip(at_ends[slots.initial], *phase.end_bounds[0])
        for link in formulation.ends.all_differences:
            if link.later.phase == name and link.later.state and link.earlier.phase in phases:
                earlier = ends.slots[link.earlier.phase].final[
                    formulation.phases[link.earlier.phase].row_of(link.earlier)
                ]
                start[phase.row_of(link.later)] = at_ends[earlier] + link.lower
        flight = Flight(formulation, phase, given, scaling.inputs[name], stated.phases[name].delays)
        with integrating():
            phases[name], end = flight.solution(start, scaling.outputs[name][phase.g])
        end[len(end) - len(phases[name].misfits) :] = list(phases[name].misfits.values())
        at_ends[slots.initial], at_ends[np.append(slots.final, slots.integrals)] = start, end
        if failure := flight.failure:
            break
    status, seconds = (
        Status.INTEGRATION_FAILED if failure else Status.SOLVED,
        time.perf_counter() - began,
    )
    solution = Solution(
        status=status,
        message=f"{status.advice}\n{failure}".strip(),
        objective=np.nan if failure else float(ends.model(at_ends[:, None])[0, 0]),
        error=np.nan,
        phases={n: _as_stated(phases[n], own) for n, own in stated.phases.items() if n in phases},
        parameters=by_name(group, values),
        sensitivities={},
        event_multipliers={},
        history=[],
        timings=Timings(seconds, seconds, 0.0, 0.0, 0.0),
        methods={},
        name=problem.name,
        tolerance=100 * TOLERANCE,
    )
    delays = any(own.delays for own in stated.phases.values())
    whole = replace(solution, phases=phases, source=lambda: problem)
    solution = replace(solution, source=lambda: stated, restated=[whole] * delays)
    if cases := by_case(stated):
        return cases.read_back(solution).amended({}, restated=[whole])
    return solution
