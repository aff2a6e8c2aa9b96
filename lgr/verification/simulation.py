"""Integrating a phase's dynamics under its solved control, with `solve_ivp`."""

from __future__ import annotations

import warnings

import numpy as np

from ..arrays import Floats, Indices
from ..formulation.phase import PhaseFunctions
from ..results.phase import PhaseSolution

# Where in each stretch the integration is compared with the solution.
CHECKS = np.linspace(0, 1, 13)
RELATIVE_ERROR = 1e-11
# An integration that needs more calls, or leaves its sizes this far behind, has blown up.
MOST_CALLS, BLOWN_UP = 50_000, 1e6
# An unstable interval is cut so that no stretch amplifies an error by more than exp(GROWTH).
GROWTH, MOST_STRETCHES = 2.0, 20_000


class Simulation:
    """A phase's solution beside its functions, which run on plain floats."""

    def __init__(self, functions: PhaseFunctions, phase: PhaseSolution, parameters: Floats) -> None:
        self.functions, self.phase, self.parameters = functions, phase, parameters
        self.states = np.vstack([phase.states[name] for name in functions.states.sizes])
        controls = [phase.controls[name] for name in functions.controls.sizes]
        self.controls = np.vstack([np.empty((0, phase.mesh.size + 1)), *controls])[:, :-1]

    def time(self, fractions: Floats) -> Floats:
        return self.phase.t0 + (self.phase.tf - self.phase.t0) * fractions

    def states_at(self, fractions: Floats, intervals: Indices) -> Floats:
        return self.phase.mesh.interpolate(self.states, fractions, intervals)

    def evaluate(
        self, fractions: Floats, intervals: Indices, y: Floats, delay: float = 0
    ) -> Floats:
        """The rows [a, c, g] at given states, which the model gets within their bounds."""
        functions = self.functions
        fractions = np.minimum(fractions, 1 - 1e-14)  # Collocation allows a singularity at tf.
        u = self.phase.mesh.interpolate(self.controls, fractions, intervals)
        x = functions.at_times(self.time(fractions) + delay, y, u, self.parameters)
        variables = slice(functions.u.stop)
        x[variables] = np.clip(x[variables], *functions.bounds[:, variables, None])
        return np.asarray(functions.model(x))

    def stretches(self, sizes: Floats) -> tuple[Indices, Floats, Floats]:
        """The interval, the start and the width of each stretch between restarts."""
        mesh, ny = self.phase.mesh, len(sizes)
        k = np.arange(mesh.intervals)
        middle = mesh.breaks[:-1] + 0.5 * mesh.widths
        y = self.states_at(middle, k)
        rates = self.evaluate(middle, k, y)[:ny]
        nudged = [
            self.evaluate(middle, k, y + step[:, None])[:ny] for step in np.diag(1e-7 * sizes)
        ]
        jacobians = np.nan_to_num(
            (np.array(nudged) - rates) / (1e-7 * sizes[:, None]), posinf=0, neginf=0
        )
        growth = np.linalg.eigvals(jacobians.T).real.max(axis=1) * np.diff(self.time(mesh.breaks))
        counts = np.clip(np.ceil(growth / GROWTH), 1, MOST_STRETCHES // len(k) + 1).astype(np.intp)
        intervals = np.repeat(k, counts)
        widths = (mesh.widths / counts)[intervals]
        return intervals, np.cumsum(widths) - widths, widths

    def integrate(
        self, intervals: Indices, starts: Floats, widths: Floats, initial: Floats, sizes: Floats
    ) -> Floats:
        """Stretches side by side, as one system: [states, integrals] by stretch and check.

        A stretch that blows up is infinite throughout.
        """
        from scipy.integrate import solve_ivp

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
        band = {"lband": len(sizes) - 1, "uband": len(sizes) - 1}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", message="lsoda")
            result = solve_ivp(
                rates,
                (0, 1),
                (start / sizes[:, None]).T.ravel(),
                "LSODA",
                CHECKS,
                rtol=RELATIVE_ERROR,
                atol=RELATIVE_ERROR,
                max_step=CHECKS[1],
                **band,
            )
        if not result.success:
            return np.full((len(sizes), count, len(CHECKS)), np.inf)
        paths = result.y.reshape(count, len(sizes), -1).swapaxes(0, 1) * sizes[:, None, None]
        return np.where(lost[:, None], np.inf, paths)
