"""The checks behind `Solution.verify`."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..analysis.error import discounted, magnitudes, violation
from ..analysis.restart import guess_from, matching_phases
from ..arrays import Floats, Indices
from ..definition.ends import End
from ..definition.problem import Problem
from ..formulation.formulation import Formulation
from ..formulation.scaling import Scaling, find_scaling
from ..results.report import Finding, Report
from ..results.solution import Solution
from .simulation import CHECKS, Simulation

# The estimate that a solve meets is no bound, and an integration amplifies it. So the
# default limit is this multiple of the solve's tolerance, and never below the next.
ALLOWANCE, TIGHTEST = 100.0, 1e-8
# Constraints are sampled this many times in each interval.
SAMPLES = 41


def _worst(sizes: Floats, labels: list[str], times: Floats | None = None) -> Finding:
    """The largest of sizes (rows, P), with its row's label and its column's time."""
    sizes = np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)
    if not sizes.size:
        return Finding()
    row, column = np.unravel_index(np.argmax(sizes), sizes.shape)
    when = "" if times is None else f" at t = {times[column]:.6g}"
    return Finding(float(sizes[row, column]), labels[row] + when)


class _PhaseCheck:
    def __init__(self, simulation: Simulation, scaling: Scaling) -> None:
        self.simulation, self.functions = simulation, simulation.functions
        functions, self.mesh = simulation.functions, simulation.phase.mesh
        self.row_sizes = scaling.outputs[functions.name]
        self.state_sizes = magnitudes(
            simulation.states, scaling.inputs[functions.name][functions.y]
        )
        self.sizes = np.append(self.state_sizes, self.row_sizes[functions.g])
        self.states = [f"state {label!r}{functions.place}" for label in functions.states.labels]
        self.intervals = np.repeat(np.arange(self.mesh.intervals), SAMPLES)
        local = np.tile(np.linspace(0, 1, SAMPLES), self.mesh.intervals)
        self.fractions = self.mesh.breaks[self.intervals] + self.mesh.widths[self.intervals] * local
        self.y = simulation.states_at(self.fractions, self.intervals)
        self.values = simulation.evaluate(self.fractions, self.intervals, self.y)

    def _drift(
        self, paths: Floats, intervals: Indices, starts: Floats, widths: Floats
    ) -> tuple[Floats, Finding]:
        """Each stretch's drift, and the worst."""
        fractions = (starts[:, None] + widths[:, None] * CHECKS).ravel()
        solved = self.simulation.states_at(fractions, np.repeat(intervals, len(CHECKS)))
        drift = np.abs(paths[self.functions.y].reshape(solved.shape) - solved) / self.state_sizes
        worst = _worst(drift, self.states, self.simulation.time(fractions))
        return drift.reshape(len(drift), len(starts), -1).max(axis=(0, 2)), worst

    def interval_drift(self) -> tuple[Floats, Finding]:
        simulation, functions = self.simulation, self.functions
        intervals, starts, widths = simulation.stretches(self.state_sizes[:, 0])
        initial = simulation.states_at(starts, intervals)
        paths = simulation.integrate(intervals, starts, widths, initial, self.sizes)
        drifts, worst = self._drift(paths, intervals, starts, widths)
        by_interval = np.zeros(self.mesh.intervals)
        np.maximum.at(by_interval, intervals, drifts)
        gains = paths[functions.y.stop :, :, -1]
        solved = np.hstack(
            [[], *(simulation.phase.integrals[n] for n in functions.integrals.sizes)]
        )
        sizes = magnitudes(np.abs(gains).sum(axis=1, keepdims=True), self.row_sizes[functions.g])
        # Shared among the intervals, as the tolerance applies to each.
        missed = np.abs(gains.sum(axis=1) - solved)[:, None] / sizes / np.sqrt(self.mesh.intervals)
        labels = [f"integral {label!r}{functions.place}" for label in functions.integrals.labels]
        return by_interval, max(worst, _worst(missed, labels))

    def drift(self) -> Finding:
        intervals, mesh = np.arange(self.mesh.intervals), self.mesh
        paths = np.full((len(self.sizes), mesh.intervals, len(CHECKS)), np.inf)
        y = self.simulation.states[:, :1]
        for k in intervals[:, None]:
            paths[:, k] = self.simulation.integrate(
                k, mesh.breaks[k], mesh.widths[k], y, self.sizes
            )
            y = paths[self.functions.y, k, -1]
            if not np.isfinite(y).all():
                break
        return self._drift(paths, intervals, mesh.breaks[:-1], mesh.widths)[1]

    def violation(self) -> tuple[Finding, float]:
        """The worst violation, and the worst once brief overshoots of a control are discounted."""
        functions = self.functions
        path = (
            violation(self.values[functions.c], functions.path.bounds)
            / self.row_sizes[functions.c, None]
        )
        bounds = violation(self.y, functions.states.bounds) / self.state_sizes
        labels = [*(f"a bound of {s}" for s in self.states), *functions.labels()[1][functions.c]]
        worst = _worst(np.vstack([bounds, path]), labels, self.simulation.time(self.fractions))
        path[functions.mixed] = discounted(path[functions.mixed], self.mesh.widths[self.intervals])
        return worst, _worst(np.vstack([bounds, path]), labels).size

    def hamiltonian(self) -> Finding | None:
        """Its spread relative to the size of its terms, if the phase does not depend on time."""
        simulation, phase = self.simulation, self.simulation.phase
        try:
            delayed = simulation.evaluate(
                self.fractions, self.intervals, self.y, 0.01 * (phase.tf - phase.t0)
            )
        except Exception:  # The model is not even defined at other times.
            return None
        if not np.allclose(delayed, self.values, rtol=1e-8, atol=0, equal_nan=True):
            return None
        fractions = self.mesh.fractions
        rates = simulation.evaluate(fractions, self.mesh.interval_of(fractions), simulation.states)
        terms = (
            np.vstack([phase.costates[n] for n in self.functions.states.sizes])
            * rates[self.functions.a]
        )
        size = max(np.abs(terms).max(), np.abs(phase.hamiltonian).max()) or 1.0
        spread = np.abs(phase.hamiltonian - np.median(phase.hamiltonian))[None] / size
        return _worst(spread, [f"H{self.functions.place}"], phase.time)


def _end_conditions(
    formulation: Formulation, checks: dict[str, _PhaseCheck], scaling: Scaling
) -> Finding:
    """The worst of the end values, integrals' bounds, events, durations and links."""
    ends = formulation.endpoints
    x, at = np.empty(len(scaling.end_inputs)), dict[End, int]()
    x[ends.s] = formulation.guess.parameters
    for name, slots in ends.slots.items():
        simulation = checks[name].simulation
        phase, functions = simulation.phase, simulation.functions
        x[slots.initial], x[slots.final] = simulation.states[:, [0, -1]].T
        x[slots.times] = phase.t0, phase.tf
        x[slots.integrals] = np.hstack(
            [[], *(phase.integrals[n] for n in functions.integrals.sizes)]
        )
        for side in (0, 1):
            at[End(name, side)] = slots.times[side]
            at |= {
                End(name, side, *c): i
                for c, i in zip(functions.states.components(), slots[side], strict=True)
            }
    differences = formulation.ends.all_differences
    pairs = np.array([[at[d.earlier], at[d.later]] for d in differences]).T
    values = np.concatenate([x, ends.model(x[:, None])[1:, 0], x[pairs[1]] - x[pairs[0]]])
    bounds = np.hstack([ends.bounds, ends.row_bounds, np.transpose([d[2:4] for d in differences])])
    sizes = np.concatenate(
        [scaling.end_inputs, scaling.end_outputs[1:], scaling.end_inputs[pairs[1]]]
    )
    inputs, outputs = ends.labels()
    labels = [*inputs, *outputs[1:], *(d.name for d in differences)]
    return _worst(violation(values[:, None], bounds) / sizes[:, None], labels)


def verify(solution: Solution, problem: Problem, tolerance: float | None) -> Report:
    """See `Solution.verify`."""
    limit = max(ALLOWANCE * solution.tolerance, TIGHTEST) if tolerance is None else tolerance
    formulation = Formulation(problem, "ec", partial(guess_from, solution))
    expected = find_scaling(formulation, formulation.defined_guess)
    scaling = find_scaling(formulation, formulation.guess, expected)
    phases = matching_phases(solution, list(problem.phases))
    with np.errstate(all="ignore"):
        checks = {
            name: _PhaseCheck(
                Simulation(functions, phases[name], formulation.guess.parameters), scaling
            )
            for name, functions in formulation.phases.items()
        }
        drifts = {name: check.interval_drift() for name, check in checks.items()}
        violations = [check.violation() for check in checks.values()]
        at_ends = _end_conditions(formulation, checks, scaling)
        findings = {
            "interval drift": max(worst for _, worst in drifts.values()),
            "violation": max(at_ends, *(worst for worst, _ in violations)),
            "drift": max(check.drift() for check in checks.values()),
        }
        if spreads := [h for check in checks.values() if (h := check.hamiltonian()) is not None]:
            findings["Hamiltonian variation"] = max(spreads)
    judged = [findings["interval drift"].size, at_ends.size, *(size for _, size in violations)]
    return Report(max(judged) <= limit, limit, findings, {n: d for n, (d, _) in drifts.items()})
