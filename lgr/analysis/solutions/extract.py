"""From the last iterate to the parts of a `Solution`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import listing
from ...formulation.endpoints import ENDS, EndpointFunctions
from ...formulation.guess.projection import projected
from ...formulation.phase import PhaseFunctions
from ...results.phase import PhaseSolution, within_bounds
from ...results.solution import Solution
from ...support.arrays import Floats, clip
from ...support.names import Names
from ..arcs.limits import Limits, differ
from ..arcs.reported import arcs_of
from ..arcs.structure import unheld_linear_controls
from ..fits.covariance import uncertainty
from ..iterate import Iterate, PhaseIterate
from ..result import Result
from .stated import as_stated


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
            controls[i] += periods[i] * clip(0, np.ceil(least), np.floor(most))
    return within_bounds(controls, bounds, periods) if periods.any() else controls


class _Rows:
    """The rows [a, c, g] on all nodes of a phase, and what follows from them."""

    def __init__(self, phase: PhaseIterate, end: Floats) -> None:
        self.phase, self.end = phase, end
        self.beside = np.arange(phase.mesh.size)[[phase.mesh.open_end]]

    @cached_property
    def values(self) -> Floats:
        phase = self.phase
        return phase.mesh.with_open_end(phase.point_values, phase.values(self.end, self.beside))

    def path_multipliers(self) -> dict[str, Floats]:
        multipliers, mesh = self.phase.path_multipliers, self.phase.mesh
        if not len(multipliers):
            return {}
        last = mesh.interpolate(multipliers, mesh.fractions[[mesh.open_end]])
        with np.errstate(all="ignore"):  # An extrapolation must not change the sign.
            last[last * multipliers[:, self.beside] < 0] = 0.0
        return dict(self.phase.functions.path.split(mesh.with_open_end(multipliers, last)))


def phase_solution(result: Result, name: str) -> PhaseSolution:
    """Its arrays are its own, so that nothing done to them reaches a later solve."""
    phase = result.phases[name]
    functions, mesh, end = phase.functions, phase.mesh, _open_end(phase)
    states, controls, rows = functions.states, functions.controls, _Rows(phase, end)
    makers: dict[str, Callable[[], Any]] = {
        "costates": lambda: states.split(phase.costates.copy()),
        "path": lambda: functions.path.split(rows.values[functions.c].copy()),
        "path_multipliers": rows.path_multipliers,
        "hamiltonian": lambda: phase.hamiltonian(phase.costates, rows.values),
        "integrals": lambda: by_name(functions.integrals, phase.integrals),
        "switches": lambda: _switches(phase),
        "arcs": lambda: {} if np.isnan(result.error) else arcs_of(phase, result.error),
        "state_bounds": states.bounds_by_name,
        "control_bounds": controls.bounds_by_name,
        "state_units": lambda: {n: v.unit for n, v in states.definitions.items()},
        "control_units": lambda: {n: v.unit for n, v in controls.definitions.items()},
        "control_periods": lambda: {
            n: functions.periods[r].copy()
            for n, r in controls.rows.items()
            if functions.periods[r].any()
        },
    }
    found = PhaseSolution.deferring(
        makers,
        t0=phase.t0,
        tf=phase.tf,
        mesh=mesh,
        states=states.split(clip(phase.states, *states.bounds[..., None])),
        controls=controls.split(
            _as_bounded(phase, mesh.with_open_end(phase.controls, end[functions.u]))
        ),
        junctions=phase.times[1:-1].copy(),
    )
    return as_stated(functions, found, phase.along)


def _uncertainty(result: Result, message: str) -> dict[str, Any]:
    """The fields of a solution that a fit to data sets."""
    group, fitted = result.formulation.parameters, result.formulation.fitted
    if not (fitted and result.converged and (free := group.bounds[0] < group.bounds[1]).any()):
        return {}
    (covariance, undetermined), errors = uncertainty(result), np.zeros(group.count)
    errors[free] = np.sqrt(np.abs(np.diag(covariance)))
    if undetermined.any():
        labels = listing(np.array(group.labels)[free][undetermined].tolist())
        message += (
            f"\nThe data do not determine {labels}: other values fit as well. Fix one with value=, "
            "or measure something more."
        )
    named = {n: error for n, error in by_name(group, errors).items() if free[group.rows[n]].any()}
    return {"standard_errors": named, "covariance": covariance, "message": message}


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


def build_solution(result: Result, **known: Any) -> Solution:
    """With the fields that a result gives, each worked out when it is first read."""
    formulation = result.formulation
    makers: dict[str, Callable[[], Any]] = {
        "error": lambda: result.error,
        "objective_error": lambda: result.objective_error,
        "phases": lambda: {name: phase_solution(result, name) for name in result.phases},
        "parameters": lambda: by_name(formulation.parameters, result.parameters),
        "sensitivities": lambda: sensitivities(result, result.converged),
        "event_multipliers": lambda: event_multipliers(result),
        "methods": lambda: formulation.methods,
    }
    known |= _uncertainty(result, known["message"])
    return Solution.deferring(
        makers, objective=result.objective, name=formulation.problem.name, **known
    )


def completed(solution: Solution) -> Solution:
    """With nothing left that needs the solve's own data, or calls the user's functions."""
    for part in (*solution.phases.values(), *solution.history):
        part.completed()
    return solution.completed()
