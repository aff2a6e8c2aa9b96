"""The integration of one phase under given controls."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..analysis.solutions.extract import by_name
from ..analysis.solutions.stated import as_stated
from ..definition.checks import numbers, spread
from ..definition.delay import Delay
from ..definition.unknowns import move_name, slope_name
from ..formulation.dynamics.algebraic import solved_for_algebraic
from ..formulation.formulation import Formulation
from ..formulation.guess.trajectory import Curve, user_curve
from ..formulation.phase import PhaseFunctions
from ..kinds.delays.functions import control_name
from ..mesh import Mesh
from ..results.phase import PhaseSolution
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


class Flight:
    """The phase has a control for each of the `delays`, and breaks no further apart than a lag."""

    def __init__(
        self,
        formulation: Formulation,
        phase: PhaseFunctions,
        controls: Mapping[str, Any],
        sizes: Floats,
        delays: Mapping[str, Delay],
    ) -> None:
        #: The integrator's steps so far, and the fractions between them.
        self.delays, self.edges, self.pieces = delays, [0.0], list[Any]()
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

    def _control(self, name: str, at: Floats) -> Floats:
        own = self.phase.definition.controls[name]
        if own.rate is not None:
            return self._rated(name, at)
        if len(ends := own.hold_ends()):  # It has the value of each part's middle.
            at = ((ends[1:] + ends[:-1]) / 2)[np.searchsorted(ends[1:-1], at, "right")]
        return (
            self.given[name](at)
            if name in self.given
            else self.guess.controls(at)[self.phase.controls.rows[name]]
        )

    def _delayed(self, name: str, delay: Delay, at: Floats, y: Floats) -> Floats:
        from scipy.integrate import OdeSolution

        stated, key, when = (
            self.phase.definition,
            delay.variable,
            at - delay.lag / (self.tf - self.t0),
        )
        variable = stated.states.get(key) or stated.controls[key]
        found, past = np.empty((variable.size or 1, len(at))), delay.past(variable)
        early = (when < 0) | (key in stated.states and delay.lag > 0 and not self.pieces)
        if early.any():
            times = self.t0 + (self.tf - self.t0) * when[early]
            what = f"the history of {name!r}"
            found[:, early] = (
                user_curve(past, len(found), what)(times) if callable(past) else past[:, None]
            )
        if key in stated.controls:
            found[:, ~early] = self._control(key, np.maximum(when, 0))[:, ~early]
        elif not delay.lag:
            return y[self.phase.states.rows[key]]
        elif not early.all():
            first, last = (
                bisect(self.edges, own, 1, len(self.pieces)) for own in (when.min(), when.max())
            )
            path = OdeSolution(self.edges[first - 1 : last + 1], self.pieces[first - 1 : last])
            found[:, ~early] = path(when[~early])[self.phase.states.rows[key]]
        return found

    def inputs(self, at: Floats, y: Floats, algebraic: Floats) -> Floats:
        phase, y, u = self.phase, y.copy(), self.guess.controls(at)
        for name, own in phase.definition.controls.items():
            if own.rate is not None:
                before, after = np.maximum(at - NUDGE, 0), np.minimum(at + NUDGE, 1)
                slopes = (self._rated(name, after) - self._rated(name, before)) / (after - before)
                y[phase.states.rows[name]] = self._rated(name, at)
                u[phase.controls.rows[slope_name(name)]] = slopes / (self.tf - self.t0 or 1.0)
            elif name in self.given or own.hold is not None:
                u[phase.controls.rows[name]] = self._control(name, at)
        for name, delay in self.delays.items():
            u[phase.controls.rows[control_name(name)]] = self._delayed(name, delay, at, y)
        for name, applied in phase.before.items():
            u[phase.controls.rows[move_name(name)]] = self._moves(name, applied, at)
        u[phase.algebraic] = algebraic
        x = phase.at_times(self.t0 + (self.tf - self.t0) * at, y, u, self.parameters)
        return solved_for_algebraic(phase, x, self.sizes)

    def integrate(self, start: Floats, integral_sizes: Floats) -> tuple[Curve, float]:
        """The states and then the integrals, and the fraction that was reached."""
        from scipy.integrate import LSODA, OdeSolution

        phase, z = self.phase, np.append(start, 0 * integral_sizes)
        edges, pieces = self.edges, self.pieces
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
