"""From the last iterate to the parts of a `Solution`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import listing
from ..formulation.endpoints import ENDS, EndpointFunctions
from ..formulation.phase import PhaseFunctions
from ..formulation.projection import projected
from ..names import Names
from ..results.phase import PhaseSolution, within_bounds
from ..results.solution import Pass, Solution, Timings
from ..results.status import Status
from .arcs import arcs_of
from .covariance import uncertainty
from .iterate import Iterate, PhaseIterate
from .limits import Limits, differ
from .result import Result
from .stated import as_stated
from .structure import unheld_linear_controls


def by_name(names: Names, values: Floats) -> dict[str, float | Floats]:
    """Static values by name, with scalars as floats."""
    return {name: v if v.ndim else float(v) for name, v in names.split(values.copy()).items()}


def _open_end(phase: PhaseIterate) -> Floats:
    """The inputs at the open end, whose control is extrapolated and moved onto its constraints."""
    functions, mesh = phase.functions, phase.mesh
    end, interval = mesh.fractions[[mesh.open_end]], np.arange(mesh.intervals)[[mesh.open_end]]
    x = phase.inputs(end, interval, phase.states[:, [mesh.open_end]], phase.controls_at(end))
    if functions.mixed.any():
        reach = np.zeros(functions.width)
        reach[functions.u] = phase.sizes[functions.u]
        x = projected(functions, x, reach, phase.row_sizes)
    return x


def _switches(phase: PhaseIterate) -> dict[str, Floats]:
    """For each control that is bang-bang throughout, the junctions across which it jumps."""
    controls, arcs = phase.functions.controls, phase.grid.arcs
    if arcs is None or not arcs.held:
        return {name: np.empty(0) for name in controls.sizes}
    own, limits = np.sign(arcs.held["controls"]), Limits.of(phase)
    others = limits.by_arc(arcs)[controls.count :]
    free = (own[:, 1:] == 0) & (own[:, :-1] == 0)
    changes = (np.diff(own) != 0) | (free & (limits.uses[controls.count :].T @ differ(others)))
    changes[~limits.linear] = changes[unheld_linear_controls(phase, phase.grid)] = False
    return {
        name: phase.times[1:-1][changes[rows].any(axis=0)] for name, rows in controls.rows.items()
    }


def _as_bounded(phase: PhaseIterate, controls: Floats) -> Floats:
    """With each angle within its bounds: moved as a whole if it fits, and else point by point."""
    bounds, periods = phase.functions.controls.bounds, phase.functions.periods
    for i in np.flatnonzero(periods):
        least, most = (bounds[:, i] - [controls[i].min(), controls[i].max()]) / periods[i]
        if np.ceil(least) <= np.floor(most):
            controls[i] += periods[i] * np.clip(0, np.ceil(least), np.floor(most))
    return within_bounds(controls, bounds, periods) if periods.any() else controls


def phase_solution(phase: PhaseIterate, error: float) -> PhaseSolution:
    functions, mesh = phase.functions, phase.mesh
    end, beside = _open_end(phase), np.arange(mesh.size)[[mesh.open_end]]
    controls = _as_bounded(phase, mesh.with_open_end(phase.controls, end[functions.u]))
    values = mesh.with_open_end(phase.point_values, phase.values(end, beside))
    multipliers = phase.path_multipliers
    last = mesh.interpolate(multipliers, mesh.fractions[[mesh.open_end]])
    with np.errstate(all="ignore"):
        last[last * multipliers[:, beside] < 0] = 0.0  # An extrapolation must not change the sign.
    found = PhaseSolution(
        t0=phase.t0,
        tf=phase.tf,
        mesh=mesh,
        states=functions.states.split(phase.states),
        controls=functions.controls.split(controls),
        costates=functions.states.split(phase.costates),
        path=functions.path.split(values[functions.c]),
        path_multipliers=functions.path.split(mesh.with_open_end(multipliers, last)),
        hamiltonian=phase.hamiltonian(phase.costates, values),
        integrals=by_name(functions.integrals, phase.integrals),
        switches=_switches(phase),
        junctions=phase.times[1:-1],
        control_periods={
            n: functions.periods[r]
            for n, r in functions.controls.rows.items()
            if functions.periods[r].any()
        },
        arcs={} if np.isnan(error) else arcs_of(phase, error),
        state_bounds={n: v.bounds() for n, v in functions.states.definitions.items()},
        control_bounds={n: v.bounds() for n, v in functions.controls.definitions.items()},
        state_units={n: v.unit for n, v in functions.states.definitions.items()},
        control_units={n: v.unit for n, v in functions.controls.definitions.items()},
    )
    return as_stated(functions, found, phase.along)


def _with_uncertainty(solution: Solution, result: Result) -> Solution:
    group = result.formulation.parameters
    free = group.bounds[0] < group.bounds[1]
    if not (
        result.converged and free.any() and any(p.fits for p in result.formulation.phases.values())
    ):
        return solution
    (covariance, undetermined), errors = uncertainty(result), np.zeros(group.count)
    errors[free], message = np.sqrt(np.abs(np.diag(covariance))), solution.message
    if undetermined.any():
        labels = listing(np.array(group.labels)[free][undetermined].tolist())
        message += (
            f"\nThe data do not determine {labels}: other values fit as well. Fix one with value=, "
            "or measure something more."
        )
    named = {n: error for n, error in by_name(group, errors).items() if free[group.rows[n]].any()}
    return replace(solution, standard_errors=named, covariance=covariance, message=message)


def event_multipliers(iterate: Iterate) -> dict[str, float | Floats]:
    events = iterate.formulation.endpoints.events
    return by_name(events, iterate.multipliers[iterate.nlp.layout.events[: events.count]])


def sensitivities(iterate: Iterate, converged: bool) -> dict[str, float | Floats]:
    """d objective / d fixed parameter: by the envelope theorem, the Lagrangian's derivative."""
    formulation, nlp = iterate.formulation, iterate.nlp
    group = formulation.parameters
    fixed = group.bounds[0] == group.bounds[1]
    total = np.full(group.count, 0.0 if converged else np.nan)
    if converged and fixed.any():
        nlp.visit(iterate.run.x)
        multipliers = iterate.run.multipliers * nlp.objective_scale
        owners: dict[str, PhaseFunctions | EndpointFunctions]
        owners = {**formulation.phases, ENDS: formulation.endpoints}
        for name, own in owners.items():
            inputs = np.arange(own.bounds.shape[1])[own.s]
            for block in nlp.blocks_of[name]:
                with np.errstate(all="ignore"):
                    model = block.evaluator.model.varying(inputs[fixed].tolist())
                    evaluator = own.method.prepare(model)
                    outputs, columns = evaluator.sparsity.first
                    weights = block.weights(multipliers, nlp.objective_scale)[outputs]
                    terms = np.where(weights == 0, 0.0, weights * evaluator.first(block.x))
                np.add.at(total, columns - inputs[0], terms.sum(axis=1))
        for phase in iterate.phases.values():
            total[list(phase.timeline.shifted_by)] = np.nan
    return {n: v for n, v in by_name(group, total).items() if fixed[group.rows[n]].all()}


def build_solution(
    result: Result,
    status: Status,
    message: str,
    tolerance: float,
    history: list[Pass],
    timings: Callable[[], Timings],
) -> Solution:
    """The `timings` are read last, so that they include the work done here."""
    formulation, problem = result.formulation, result.formulation.problem
    phases = {name: phase_solution(phase, result.error) for name, phase in result.phases.items()}
    derivatives = sensitivities(result, result.converged)
    solution = Solution(
        status=status,
        message=message,
        objective=result.objective,
        error=result.error,
        objective_error=result.objective_error,
        phases=phases,
        parameters=by_name(formulation.parameters, result.parameters),
        sensitivities=derivatives,
        event_multipliers=event_multipliers(result),
        history=history,
        timings=timings(),
        methods=formulation.methods,
        name=problem.name,
        tolerance=tolerance,
        source=lambda: problem,
    )
    return _with_uncertainty(solution, result)
