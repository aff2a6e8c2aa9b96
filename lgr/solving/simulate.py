"""Integrating a problem forwards under given controls."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hyperarray.signals import guarded

from ..analysis.solutions.extract import by_name
from ..analysis.solutions.stated import as_stated
from ..definition.checks import numbers, spread
from ..definition.problem import Problem
from ..definition.unknowns import move_name, slope_name
from ..errors import ConvergenceWarning, ProblemError, listing, suggestion
from ..formulation.dynamics.algebraic import solved_for_algebraic
from ..formulation.formulation import Formulation
from ..formulation.guess.trajectory import Curve, user_curve
from ..formulation.phase import PhaseFunctions
from ..formulation.scaling.sizes import find_scaling
from ..kinds.waypoints import has_free_waypoints
from ..mesh import Mesh
from ..results.phase import PhaseSolution
from ..results.solution import Solution, Timings
from ..results.status import Status
from ..strategy.settings import checked_problem
from ..strategy.start.guesses import fitted
from ..support.arrays import Floats, Indices, clip
from ..verification.integration import KNOTS_PER_STRETCH

# The integrator's tolerance, and how closely the result's polynomials follow it.
ACCURACY, TOLERANCE = 1e-10, 1e-8
POINTS, MOST_POINTS = 8, 40_000
# A step is at most this share of the phase, so that it does not pass over a change of a control.
LONGEST_STEP = 1 / 200
# An integration that takes more calls than this between two events has met a sliding mode.
MOST_CALLS = 300_000
# The slope of a control that has a rate is a difference over this share of the phase.
NUDGE = 1e-6
# The functions are called this far inside a stretch, to be on its side of a jump.
INSET = 1e-11


def _known(given: object, names: list[str], what: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ProblemError(f"{what} must be a dict by name, not {given!r:.60}.")
    for name in given or ():
        if name not in names:
            raise ProblemError(
                f"{what} has {name!r}, but the problem's are {listing(names)}."
                + suggestion(name, names)
            )
    return given or {}


class _Flight:
    """One phase under its controls."""

    def __init__(
        self,
        formulation: Formulation,
        phase: PhaseFunctions,
        controls: Mapping[str, Any],
        sizes: Floats,
    ) -> None:
        self.phase, self.guess, self.sizes = phase, formulation.guess.phases[phase.name], sizes
        self.parameters, self.t0, self.tf = (
            formulation.guess.parameters,
            self.guess.t0,
            self.guess.tf,
        )
        self.given = {
            name: self._curve(name, controls[name])
            for name in phase.definition.controls
            if name in controls
        }
        timeline = formulation.timelines[phase.name](self.t0, self.tf, self.parameters)
        times = np.concatenate([timeline.events, timeline.knots[::KNOTS_PER_STRETCH], phase.breaks])
        self.events = np.union1d(
            (np.append(timeline.events, phase.breaks) - self.t0) / (self.tf - self.t0 or 1.0),
            phase.hold_ends,
        )
        self.stops = _from_0_to_1(
            np.append((times - self.t0) / (self.tf - self.t0 or 1.0), phase.hold_ends)
        )
        #: The algebraic variables at the last call, and the fractions reached with those there.
        self.algebraic = self.guess.controls(np.zeros(1))[phase.algebraic, 0]
        self.trail = [(0.0, self.algebraic)]
        self.failure = ""

    def _curve(self, name: str, given: Any) -> Curve:
        size, what = self.phase.definition.controls[name].size, f"controls[{name!r}]"
        if callable(given):
            return user_curve(lambda at: given(self.t0 + (self.tf - self.t0) * at), size or 1, what)
        value = spread(numbers(given, what, finite=True), size, what)
        return lambda at: np.repeat(value[:, None], len(at), axis=1)

    def _rated(self, name: str, at: Floats) -> Floats:
        return (
            self.given[name](at)
            if name in self.given
            else self.guess.states(at)[self.phase.states.rows[name]]
        )

    def _moves(self, name: str, before: Any, at: Floats) -> Floats:
        ends, rows = (
            self.phase.definition.controls[name].hold_ends(),
            self.phase.controls.rows[name],
        )
        parts = np.searchsorted(ends[1:-1], at, "right")
        middles = ((ends[1:] + ends[:-1]) / 2)[np.append(parts, np.maximum(parts - 1, 0))]
        curve = self.given.get(name, lambda when: self.guess.controls(when)[rows])
        now, earlier = np.split(curve(middles), 2, axis=1)
        first = earlier if before is None else np.reshape(before, (-1, 1))
        return np.asarray(now - np.where(parts > 0, earlier, first))

    def inputs(self, at: Floats, y: Floats, algebraic: Floats) -> Floats:
        phase, y, u = self.phase, y.copy(), self.guess.controls(at)
        for name, own in phase.definition.controls.items():
            if own.rate is not None:
                before, after = np.maximum(at - NUDGE, 0), np.minimum(at + NUDGE, 1)
                slopes = (self._rated(name, after) - self._rated(name, before)) / (after - before)
                y[phase.states.rows[name]] = self._rated(name, at)
                u[phase.controls.rows[slope_name(name)]] = slopes / (self.tf - self.t0 or 1.0)
                continue
            rows, ends, when = phase.controls.rows[name], own.hold_ends(), at
            if len(ends):  # It has the value of each part's middle.
                when = ((ends[1:] + ends[:-1]) / 2)[np.searchsorted(ends[1:-1], at, "right")]
            if name in self.given or len(ends):
                u[rows] = (
                    self.given[name](when)
                    if name in self.given
                    else self.guess.controls(when)[rows]
                )
        for name, applied in phase.before.items():
            u[phase.controls.rows[move_name(name)]] = self._moves(name, applied, at)
        u[phase.algebraic] = algebraic
        x = phase.at_times(self.t0 + (self.tf - self.t0) * at, y, u, self.parameters)
        return solved_for_algebraic(phase, x, self.sizes)

    def integrate(self, start: Floats, integral_sizes: Floats) -> tuple[Curve, float]:
        """The states and then the integrals, and the fraction that was reached."""
        from scipy.integrate import LSODA, OdeSolution

        phase, z = self.phase, np.append(start, 0 * integral_sizes)
        edges, pieces = [0.0], list[Any]()
        for left, right in pairwise(self.stops.tolist()):
            margin = min(INSET, (right - left) / 4)

            def rates(
                at: float, z: Floats, span: tuple[float, float] = (left + margin, right - margin)
            ) -> Floats:
                x = self.inputs(clip([at], *span), z[phase.y, None], self.trail[-1][1][:, None])
                self.algebraic, values = (
                    x[phase.u][phase.algebraic, 0],
                    phase.evaluator.values(x)[:, 0],
                )
                return (self.tf - self.t0) * np.append(values[phase.a], values[phase.g])

            tolerances = 1e-2 * ACCURACY * np.append(self.sizes[phase.y], integral_sizes)
            solver = LSODA(
                rates, left, z, right, max_step=LONGEST_STEP, rtol=ACCURACY, atol=tolerances
            )
            while solver.status == "running" and not self.failure:
                if (
                    solver.step()
                    or not np.isfinite(solver.y).all()
                    or not solver.t > edges[-1]
                    or solver.nfev > MOST_CALLS
                ):
                    t = self.t0 + (self.tf - self.t0) * edges[-1]
                    self.failure = f"The integration{phase.place} ended at t = {t:.6g}."
                    break
                edges.append(solver.t)
                pieces.append(solver.dense_output())
                self.trail.append((solver.t, self.algebraic))
            z = solver.y
        if not pieces:
            return lambda at: np.repeat(
                np.append(start, 0 * integral_sizes)[:, None], len(at), axis=1
            ), 0.0
        return OdeSolution(edges, pieces), edges[-1]

    def solution(self, start: Floats, integral_sizes: Floats) -> tuple[PhaseSolution, Floats]:
        """The phase as far as it could be flown, and its states and integrals at that end."""
        phase, (path, reached) = self.phase, self.integrate(start, integral_sizes)
        fractions, trail = (
            np.array([at for at, _ in self.trail]),
            np.transpose([z for _, z in self.trail]),
        )

        def inputs(at: Floats, intervals: Indices) -> Floats:
            """Where something jumps at a break, each of the `intervals` has its own side."""
            within = clip(at, breaks[intervals] + INSET, breaks[intervals + 1] - INSET)
            nearest = np.minimum(np.searchsorted(fractions, at * reached), len(fractions) - 1)
            return self.inputs(within * reached, path(at * reached)[phase.y], trail[:, nearest])

        def variables(at: Floats) -> Floats:
            """As `fitted` asks for them: interval by interval, at nodes and between."""
            middles = np.repeat(at.reshape(-1, 2 * POINTS + 1).mean(axis=1), 2 * POINTS + 1)
            return np.nan_to_num(inputs(at, np.searchsorted(breaks, middles) - 1)[: phase.u.stop])

        events = _from_0_to_1(self.events / (reached or 1.0))
        breaks = _from_0_to_1(np.append(self.stops / (reached or 1.0), np.linspace(0, 1, 9)))
        mesh = fitted(Mesh(breaks, POINTS), variables, MOST_POINTS, TOLERANCE, MOST_POINTS)
        breaks, end = mesh.breaks, path(np.array([reached]))[:, 0]
        x = inputs(mesh.fractions, mesh.interval_of(mesh.fractions))
        values, end[phase.y] = np.asarray(phase.model(x)), x[phase.y, -1]
        unbounded = {
            name: np.outer([-np.inf, np.inf], np.ones(size or 1))
            for name, size in (phase.states.sizes | phase.controls.sizes).items()
        }
        found = PhaseSolution(
            t0=self.t0,
            tf=self.t0 + (self.tf - self.t0) * reached,
            mesh=mesh,
            states=phase.states.split(x[phase.y]),
            controls=phase.controls.split(x[phase.u]),
            costates={},
            path=phase.path.split(values[phase.c]),
            path_multipliers={},
            hamiltonian=np.full(mesh.size + 1, np.nan),
            integrals=by_name(phase.integrals, end[phase.y.stop :]),
            switches={name: np.empty(0) for name in phase.controls.sizes},
            control_bounds=unbounded,
            state_bounds=unbounded,
            state_units={name: own.unit for name, own in phase.states.definitions.items()},
            control_units={name: own.unit for name, own in phase.controls.definitions.items()},
            junctions=self.t0 + (self.tf - self.t0) * reached * events[1:-1],
        )
        return as_stated(phase, found, inputs) if reached else found, end


def _from_0_to_1(fractions: Floats) -> Floats:
    inner = np.sort(fractions[(fractions > 1e-9) & (fractions < 1 - 1e-9)])
    return np.array([0.0, *inner[np.diff(inner, prepend=0.0) > 1e-10], 1.0])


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


def _simulated(problem: Problem, controls: Any, parameters: Any) -> Solution:
    began, problem = time.perf_counter(), _without_limits(problem)
    names = [name for phase in problem.phases.values() for name in phase.controls]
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
        flight = _Flight(formulation, phase, given, scaling.inputs[name])
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="lsoda")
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
        phases={name: phases[name] for name in problem.phases if name in phases},
        parameters=by_name(group, values),
        sensitivities={},
        event_multipliers={},
        history=[],
        timings=Timings(seconds, seconds, 0.0, 0.0, 0.0),
        methods={},
        name=problem.name,
        tolerance=100 * TOLERANCE,
    )
    return replace(solution, source=lambda: problem)
