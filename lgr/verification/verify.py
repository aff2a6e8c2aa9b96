"""The checks behind `Solution.verify`."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from hyperarray.signals import guarding

from ..analysis.accuracy.estimate import discounted, magnitudes, path_misses, violation
from ..analysis.optimality.hamiltonian import BLOWN_UP, Hamiltonian, allowed_variation, costate_size
from ..analysis.solutions.restart import guess_from
from ..definition.ends import End
from ..definition.problem import Problem
from ..definition.unknowns import has_integers, move_name
from ..formulation.formulation import Formulation
from ..formulation.phase import START
from ..formulation.scaling.sizes import Scaling, find_scaling
from ..kinds.delays.functions import undelayed
from ..kinds.ordinary import ordinary
from ..results.report import Finding, Report
from ..results.solution import Solution
from ..support.arrays import Floats, Indices, clip, finite
from .integration import CHECKS, Simulation
from .matching import as_scheduled, phases_for, refusal

# The estimate that a solve meets is no bound, and an integration amplifies it. So the
# default limit is this multiple of the solve's tolerance, and never below the next.
ALLOWANCE, TIGHTEST = 100.0, 1e-8
# Constraints are sampled this many times in each interval.
SAMPLES = 41
OFF_JUNCTION = 1e-5
# With more end values than this, differences are too slow for finding the sizes.
MANY_ENDS = 100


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
        if len(simulation.phase.junctions):  # On a junction either side of a jump may be taken.
            local = clip(local, OFF_JUNCTION, 1 - OFF_JUNCTION)
        fractions = self.mesh.breaks[self.intervals] + self.mesh.widths[self.intervals] * local
        self.cuts = simulation.cuts(fractions, self.intervals)
        intervals, starts, widths = simulation.between(self.cuts)
        self.fractions = np.append(fractions, starts + widths / 2)
        self.intervals = np.append(self.intervals, intervals)
        self.objective_size = float(scaling.end_outputs[0])
        self.input_sizes = functions.model.sizes[:] = scaling.inputs[functions.name]
        self.y = simulation.states_at(self.fractions, self.intervals)
        self.x = simulation.inputs(self.fractions, self.intervals, self.y)
        self.values = np.asarray(functions.model(self.x))

    def _path_misses(self, x: Floats, values: Floats) -> Floats:
        largest = magnitudes(finite(self.x[:START]), self.input_sizes[:START])
        return path_misses(self.functions, x, values[self.functions.c], largest, self.row_sizes)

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
        intervals, starts, widths = simulation.between(
            np.append(self.cuts, simulation.restarts(self.state_sizes[:, 0]))
        )
        initial = simulation.states_at(starts, intervals)
        paths = simulation.integrate(intervals, starts, widths, initial, self.sizes)
        drifts, worst = self._drift(paths, intervals, starts, widths)
        by_interval = np.zeros(self.mesh.intervals)
        np.maximum.at(by_interval, intervals, drifts)
        gains = paths[functions.y.stop :, :, -1]
        solved = np.hstack(
            [
                [],
                *(simulation.phase.integrals[n] for n in functions.definition.integrals),
                [0.0] * len(functions.fits),
            ]
        )
        sizes = magnitudes(np.abs(gains).sum(axis=1, keepdims=True), self.row_sizes[functions.g])
        # Shared among the intervals, as the tolerance applies to each.
        missed = np.abs(gains.sum(axis=1) - solved)[:, None] / sizes / np.sqrt(self.mesh.intervals)
        labels = [f"integral {label!r}{functions.place}" for label in functions.integrals.labels]
        return by_interval, max(worst, _worst(missed, labels))

    def drift(self) -> Finding:
        intervals, starts, widths = self.simulation.between(self.cuts)
        paths = np.full((len(self.sizes), len(intervals), len(CHECKS)), np.inf)
        y = self.simulation.states[:, :1]
        for k in np.arange(len(intervals))[:, None]:
            paths[:, k] = self.simulation.integrate(
                intervals[k], starts[k], widths[k], y, self.sizes
            )
            y = paths[self.functions.y, k, -1]
            if not np.isfinite(y).all():
                break
        return self._drift(paths, intervals, starts, widths)[1]

    def violation(self) -> tuple[Finding, float]:
        """The worst violation, and the worst once brief overshoots of a control are discounted."""
        functions = self.functions
        path = self._path_misses(self.x, self.values)
        bounds = violation(self.y, functions.states.bounds) / self.state_sizes
        labels = [*(f"a bound of {s}" for s in self.states), *functions.labels()[1][functions.c]]
        worst = _worst(np.vstack([bounds, path]), labels, self.simulation.time(self.fractions))
        path[functions.mixed] = discounted(path[functions.mixed], self.mesh.widths[self.intervals])
        others = max(self._missed_waypoint(), self._algebraic_bounds(), self._algebraic_equations())
        others = max([others, *map(self._moves, functions.before)])
        return max(worst, others), max(_worst(np.vstack([bounds, path]), labels), others).size

    def _missed_waypoint(self) -> Finding:
        simulation, functions, worst = self.simulation, self.functions, Finding()
        t0, tf = simulation.phase.t0, simulation.phase.tf
        for rows, times, bounds in functions.waypoints:
            fractions = clip((times - t0) / (tf - t0), 0, 1)
            intervals = self.mesh.interval_of(fractions + (-1e-10 if self.mesh.flipped else 1e-10))
            values = simulation.evaluate(
                fractions, intervals, simulation.states_at(fractions, intervals)
            )[functions.c][rows]
            misses = (
                np.abs(values - clip(values, *bounds)) / self.row_sizes[functions.c][rows, None]
            )
            worst = max(worst, _worst(misses, functions.labels()[1][functions.c][rows], times))
        return worst

    def _moves(self, name: str) -> Finding:
        """How far a control's jumps are from its moves, or from their limits."""
        functions, phase = self.functions, self.simulation.phase
        ends, rows = functions.holds[functions.controls.rows[name].start], functions.controls.rows
        middles, before = (ends[1:] + ends[:-1]) / 2, functions.before[name]
        values, moves = (
            np.atleast_2d(phase.curve(g, name, middles)) for g in ("controls", "moves")
        )
        first = values[:, :1] if before is None else np.full(len(values), before)[:, None]
        jumps = np.diff(values, prepend=first)
        beyond = violation(jumps, functions.controls.bounds[:, rows[move_name(name)]])
        beyond[:, 0] *= before is not None
        misses = (
            np.maximum(beyond, np.abs(jumps - moves))
            / self.input_sizes[functions.u][rows[name], None]
        )
        labels = [f"the move of {name!r}{functions.place}"] * len(misses)
        return _worst(misses, labels, self.simulation.time(ends))

    def _algebraic_equations(self) -> Finding:
        """At the collocation points, with the solution's own algebraic variables."""
        simulation, functions, mesh = self.simulation, self.functions, self.mesh
        if not functions.algebraic.any():
            return Finding()
        states = simulation.states[:, mesh.collocated]
        x = simulation.own_inputs(mesh.point_fractions, mesh.interval_of_point, states)
        rows = slice(-int(functions.algebraic.sum()), None)
        misses = self._path_misses(x, functions.model(x))[rows]
        labels = [label + functions.place for label in functions.path.labels[rows]]
        return _worst(misses, labels, simulation.time(mesh.point_fractions))

    def _algebraic_bounds(self) -> Finding:
        functions, own = self.functions, self.functions.algebraic
        if not own.any():
            return Finding()
        values = self.x[functions.u][own]
        misses = (
            violation(values, functions.controls.bounds[:, own])
            / self.input_sizes[functions.u][own, None]
        )
        labels = [
            f"a bound of {label!r}{functions.place}"
            for label in np.array(functions.controls.labels)[own].tolist()
        ]
        return _worst(
            discounted(misses, self.mesh.widths[self.intervals]),
            labels,
            self.simulation.time(self.fractions),
        )

    @cached_property
    def costates(self) -> Floats:
        """A simulation has none."""
        found = self.simulation.phase.costates
        return (
            np.vstack([found[n] for n in self.functions.states.sizes])
            if found
            else 0 * self.simulation.states
        )

    def costate(self) -> Finding:
        sizes = self.input_sizes[self.functions.y]
        size, state = costate_size(self.costates, sizes, self.objective_size)
        return Finding(size, self.states[state])

    def hamiltonian(self, maximize: bool) -> dict[str, Finding]:
        """Its jump and, if the phase does not depend on time, its variation."""
        simulation, phase, functions = self.simulation, self.simulation.phase, self.functions
        mesh, own = self.mesh, self.mesh.collocated
        if phase.tf == phase.t0 or not phase.costates:
            return {}
        # A point on a junction may get either side of a jump.
        pieces = functions.branching.piecewise
        may_jump = bool(len(phase.junctions) and (pieces.switches or pieces.opaque))
        on_junction = np.isin(np.arange(mesh.size + 1), mesh.starts)[own] & may_jump
        (kept,) = np.nonzero(~on_junction | (mesh.points == 1)[mesh.interval_of_point])
        x = simulation.inputs(
            mesh.point_fractions, mesh.interval_of_point, simulation.states[:, own]
        )[:, kept]
        rows, costates = np.asarray(functions.model(x)), self.costates[:, own][:, kept]
        # The solution holds H, which gives away the weights of the integrands in it.
        running = phase.hamiltonian[own][kept] - (costates * rows[functions.a]).sum(axis=0)
        integrands, sizes = np.nan_to_num(rows[functions.g].T), self.row_sizes[functions.g]
        weights = np.zeros(rows.shape)
        weights[functions.a] = costates
        if functions.integrals.count:
            fitted = np.linalg.lstsq(integrands / sizes, np.nan_to_num(running))[0]
            weights[functions.g] = (fitted / sizes)[:, None]
        hamiltonian = Hamiltonian(
            functions,
            x,
            -weights if maximize else weights,
            lambda inputs, _: np.asarray(functions.model(inputs)),
            mesh.shares[kept] / mesh.shares[kept].sum(),
            self.objective_size / (phase.tf - phase.t0),
        )
        flaws = {"Hamiltonian jump": hamiltonian.jump(self.row_sizes)}
        if self._autonomous(x, rows):
            flaws["Hamiltonian variation"] = hamiltonian.variation(mesh.interval_of_point[kept])
        times = phase.time[own][kept]
        return {
            n: Finding(size, f"H{functions.place} at t = {times[p]:.6g}")
            for n, (size, p) in flaws.items()
        }

    def _autonomous(self, x: Floats, rows: Floats) -> bool:
        """Code that cannot be recorded is tried with the times in the opposite order."""
        functions = self.functions
        if functions.autonomous or functions.timetabled or not functions.branching.piecewise.opaque:
            return functions.autonomous
        timeline, reversed_ = self.simulation.timeline, x.copy()
        reversed_[START:] = x[START:, ::-1]
        try:
            same = np.allclose(
                np.asarray(functions.model(reversed_)), rows, 1e-8, 0, equal_nan=True
            )
        except Exception:  # The model is not even defined there.
            return False
        return same and not len(timeline.knots)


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
            [
                [],
                *(phase.integrals[n] for n in functions.definition.integrals),
                simulation.misfits(),
            ]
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
    bounds = np.hstack(
        [ends.bounds, ends.events.bounds, np.transpose([d[2:4] for d in differences])]
    )
    sizes = np.concatenate(
        [scaling.end_inputs, scaling.end_outputs[1:], scaling.end_inputs[pairs[1]]]
    )
    inputs, outputs = ends.labels()
    labels = [*inputs, *outputs[1:], *(d.name for d in differences)]
    return _worst(violation(values[:, None], bounds) / sizes[:, None], labels)


@guarding
def verify(solution: Solution, problem: Problem, tolerance: float | None) -> Report:
    """See `Solution.verify`."""
    limit = max(ALLOWANCE * solution.tolerance, TIGHTEST) if tolerance is None else tolerance
    if not solution.history:  # A simulation has its controls as they were given.
        problem = undelayed(problem) if solution.restated else problem
    elif has_integers(problem):
        solution, problem = as_scheduled(solution, problem)
    if (restated := ordinary(problem).problem) is not problem:
        if not solution.restated:
            raise refusal("was not found for soft constraints, free waypoints, delays or scenarios")
        problem = restated
    solution = solution.restated[0] if solution.restated else solution
    formulation = Formulation(problem, "ec", partial(guess_from, solution))
    phases = phases_for(solution, formulation)
    many = formulation.endpoints.bounds.shape[1] > MANY_ENDS
    sized = Formulation(problem, "auto", partial(guess_from, solution)) if many else formulation
    scaling = find_scaling(sized, sized.guess, find_scaling(sized, sized.defined_guess))
    parameters, checks = formulation.guess.parameters, {}
    with np.errstate(all="ignore"):
        for name, functions in formulation.phases.items():
            phase = phases[name]
            timeline = formulation.timelines[name](phase.t0, phase.tf, parameters)
            checks[name] = _PhaseCheck(
                Simulation(functions, phase, parameters, timeline, scaling.inputs[name]), scaling
            )
        drifts = {name: check.interval_drift() for name, check in checks.items()}
        violations = [check.violation() for check in checks.values()]
        at_ends = _end_conditions(formulation, checks, scaling)
        findings = {
            "interval drift": max(worst for _, worst in drifts.values()),
            "violation": max(at_ends, *(worst for worst, _ in violations)),
            "drift": max(check.drift() for check in checks.values()),
        }
        for check in checks.values():
            for kind, finding in check.hamiltonian(problem.maximize).items():
                findings[kind] = max(finding, findings.get(kind, finding))
        findings["costate size"] = max(check.costate() for check in checks.values())
    judged = [findings["interval drift"].size, at_ends.size, *(size for _, size in violations)]
    flaw = max((f.size for kind, f in findings.items() if "Hamiltonian" in kind), default=0.0)
    optimal = (
        flaw <= allowed_variation(limit / ALLOWANCE) and findings["costate size"].size <= BLOWN_UP
    )
    by_interval = {name: drift for name, (drift, _) in drifts.items()}
    return Report(max(judged) <= limit and optimal, limit, findings, by_interval, optimal)
