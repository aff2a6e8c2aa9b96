"""Integrating a phase's dynamics under its solved control, with SciPy's LSODA."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..formulation.dynamics.algebraic import solved_for_algebraic
from ..formulation.jumps.scan import changes
from ..formulation.jumps.timeline import Timeline
from ..formulation.phase import PhaseFunctions
from ..results.phase import PhaseSolution
from ..support.arrays import Floats, Indices, clip, finite
from ..support.lsoda import integrating

# Where in each stretch the integration is compared with the solution.
CHECKS = np.linspace(0, 1, 13)
RELATIVE_ERROR = 1e-11
# A step this short, as a share of the stretch, gets nowhere.
STUCK = 1e-13
# LSODA takes a jump for a steep slope, and keeps its steps short for good. So it starts afresh
# after this many, if they are too short to get through.
FORGET = 100
# An integration that needs more calls, or leaves its sizes this far behind, has blown up.
MOST_CALLS, BLOWN_UP = 50_000, 1e6
# An unstable interval is cut so that no stretch amplifies an error by more than exp(GROWTH).
GROWTH, MOST_STRETCHES = 2.0, 20_000
# Of the knots that resolve a short event, every so many start a stretch.
KNOTS_PER_STRETCH = 4


def _at_checks(rates: Callable[[float, Floats], Floats], start: Floats, band: int) -> Floats:
    """The solution from 0 to 1, by row and check. It is infinite from where LSODA gives up."""
    from scipy.integrate import LSODA

    def solver(t: float, z: Floats) -> LSODA:
        tolerances = {"rtol": RELATIVE_ERROR, "atol": RELATIVE_ERROR}
        return LSODA(rates, t, z, 1.0, max_step=CHECKS[1], lband=band, uband=band, **tolerances)

    found, lsoda, done = np.full((len(start), len(CHECKS)), np.inf), solver(0.0, start), 1
    found[:, 0] = start
    for step in range(1, MOST_CALLS):
        if lsoda.status != "running" or lsoda.step():
            break
        reached = int(np.searchsorted(CHECKS, lsoda.t, side="right"))
        if reached > done:
            found[:, done:reached], done = lsoda.dense_output()(CHECKS[done:reached]), reached
        elif lsoda.step_size < STUCK and lsoda.t > 0:  # At a jump, which one Euler step passes.
            t = min(lsoda.t + 100 * STUCK, 1 - STUCK)
            lsoda = solver(t, lsoda.y + (t - lsoda.t) * rates(lsoda.t, lsoda.y))
        elif step % FORGET == 0 and lsoda.status == "running" and lsoda.step_size < 1 / MOST_CALLS:
            lsoda = solver(lsoda.t, lsoda.y)
    return found


class Simulation:
    """A phase's solution beside its functions, which run on plain floats."""

    def __init__(
        self,
        functions: PhaseFunctions,
        phase: PhaseSolution,
        parameters: Floats,
        timeline: Timeline,
        sizes: Floats,
    ) -> None:
        self.timeline, self.sizes = timeline, sizes
        self.functions, self.phase, self.parameters = functions, phase, parameters
        self.states = np.vstack(
            [(phase.controls | phase.states)[name] for name in functions.states.sizes]
        )
        others = phase.chosen
        controls = [
            np.atleast_2d(others[name])[:, phase.mesh.collocated]
            if name in others
            else phase.smooth_control(name)
            for name in functions.controls.sizes
        ]
        self.controls = np.vstack([np.empty((0, phase.mesh.size)), *controls])

    def time(self, fractions: Floats) -> Floats:
        return self.phase.t0 + (self.phase.tf - self.phase.t0) * fractions

    def states_at(self, fractions: Floats, intervals: Indices) -> Floats:
        return self.phase.mesh.interpolate(self.states, fractions, intervals)

    def inputs(self, fractions: Floats, intervals: Indices, y: Floats) -> Floats:
        """With the algebraic variables solved for anew."""
        x = self.own_inputs(fractions, intervals, y)
        return solved_for_algebraic(self.functions, x, self.sizes)

    def own_inputs(self, fractions: Floats, intervals: Indices, y: Floats) -> Floats:
        """At given states, within their bounds, and on the interval's side of a jump in time."""
        functions, phase, mesh = self.functions, self.phase, self.phase.mesh
        # Collocation allows a singularity at its open end.
        fractions = (
            np.maximum(fractions, 1e-14) if mesh.flipped else np.minimum(fractions, 1 - 1e-14)
        )
        u, t = mesh.interpolate(self.controls, fractions, intervals), self.time(fractions)
        if inset := 8 * functions.inset(phase.t0, phase.tf):
            left, right = (self.time(mesh.breaks[k]) for k in (intervals, intervals + 1))
            t = clip(t, left + inset, right - inset)
        x, variables = functions.at_times(t, y, u, self.parameters), slice(functions.u.stop)
        x[variables] = clip(x[variables], *functions.bounds[:, variables, None])
        return x

    def misfits(self) -> list[float]:
        found, phase = [], self.phase
        for fit in self.functions.fits.values():
            fractions = clip((fit.times - phase.t0) / (phase.tf - phase.t0), 0, 1)
            intervals = phase.mesh.interval_of(fractions)
            values = fit.model(
                self.inputs(fractions, intervals, self.states_at(fractions, intervals))
            )
            found.append(float((((values - fit.values) * fit.weights) ** 2).sum()))
        return found

    def evaluate(self, fractions: Floats, intervals: Indices, y: Floats) -> Floats:
        """The rows [a, c, g]."""
        return np.asarray(self.functions.model(self.inputs(fractions, intervals, y)))

    def cuts(self, fractions: Floats, intervals: Indices) -> Floats:
        """Where an integrator must stop, or it might step over something short.

        The given samples of the trajectory show where it meets the model's branches.
        """
        timeline, phase, branching = self.timeline, self.phase, self.functions.branching
        times = np.append(timeline.events, timeline.knots[::KNOTS_PER_STRETCH])
        found = (times - phase.t0) / (phase.tf - phase.t0 or 1.0)
        if (watched := ~self.functions.timed & ~self.functions.controlled).any():
            x = self.inputs(fractions, intervals, self.states_at(fractions, intervals))

            def labels(path: Floats) -> Floats:
                return np.asarray(branching.cells(branching.arguments(path[:-1]))[0, watched])

            found = np.append(found, changes(labels, np.vstack([x, fractions]), 1e-10)[1][-1])
        k = phase.mesh.interval_of(found)
        margin = np.minimum(found - phase.mesh.breaks[k], phase.mesh.breaks[k + 1] - found)
        return np.unique(found[margin > 1e-6 * phase.mesh.widths[k]])

    def between(self, starts: Floats) -> tuple[Indices, Floats, Floats]:
        """The interval, the start and the width of the stretches that some more starts make."""
        breaks = self.phase.mesh.breaks
        edges = np.union1d(breaks, starts)
        return np.searchsorted(breaks, edges[:-1], side="right") - 1, edges[:-1], np.diff(edges)

    def restarts(self, sizes: Floats) -> Floats:
        """The fractions at which to start again from the solution, where it is unstable."""
        mesh, ny = self.phase.mesh, len(sizes)
        k = np.arange(mesh.intervals)
        middle = mesh.breaks[:-1] + 0.5 * mesh.widths
        y = self.states_at(middle, k)
        rates = self.evaluate(middle, k, y)[:ny]
        nudged = [
            self.evaluate(middle, k, y + step[:, None])[:ny] for step in np.diag(1e-7 * sizes)
        ]
        jacobians = finite((np.array(nudged) - rates) / (1e-7 * sizes[:, None]))
        growth = np.linalg.eigvals(jacobians.T).real.max(axis=1) * np.diff(self.time(mesh.breaks))
        counts = clip(np.ceil(growth / GROWTH), 1, MOST_STRETCHES // len(k) + 1).astype(np.intp)
        intervals = np.repeat(k, counts)
        within = np.arange(len(intervals)) - np.searchsorted(intervals, intervals)
        return np.asarray(mesh.breaks[intervals] + (mesh.widths / counts)[intervals] * within)

    def integrate(
        self, intervals: Indices, starts: Floats, widths: Floats, initial: Floats, sizes: Floats
    ) -> Floats:
        """Stretches side by side, as one system: [states, integrals] by stretch and check.

        A stretch that blows up is infinite throughout.
        """
        functions, count, calls = self.functions, len(intervals), 0
        durations, lost = widths * (self.phase.tf - self.phase.t0), np.zeros(count, dtype=bool)

        def rates(share: float, scaled: Floats) -> Floats:
            nonlocal calls
            calls += 1
            z = scaled.reshape(count, -1).T * sizes[:, None]
            values = self.evaluate(starts + share * widths, intervals, z[functions.y])
            slopes = (
                np.vstack([values[functions.a], values[functions.g]]) * durations / sizes[:, None]
            )
            sane = np.isfinite(slopes) & (np.abs(z) < BLOWN_UP * sizes[:, None])
            lost[~sane.all(axis=0) | (calls > MOST_CALLS)] = True
            return np.where(lost, 0.0, slopes).T.ravel()

        start = np.zeros((len(sizes), count))
        start[functions.y] = initial
        with integrating():
            scaled = _at_checks(rates, (start / sizes[:, None]).T.ravel(), len(sizes) - 1)
        paths = scaled.reshape(count, len(sizes), -1).swapaxes(0, 1) * sizes[:, None, None]
        return np.where(lost[:, None], np.inf, paths)
