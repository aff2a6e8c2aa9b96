"""From the last iterate to the parts of a `Solution`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..formulation.endpoints import EndpointFunctions
from ..formulation.phase import PhaseFunctions
from ..formulation.projection import projected
from ..names import Names
from ..results.phase import PhaseSolution
from ..results.solution import Pass, Solution, Timings
from ..results.status import Status
from .iterate import Iterate, PhaseIterate
from .result import Result


def by_name(names: Names, values: Floats) -> dict[str, float | Floats]:
    """Static values by name, with scalars as floats."""
    return {name: v if v.ndim else float(v) for name, v in names.split(values.copy()).items()}


def _last_control(phase: PhaseIterate) -> Floats:
    """The control at tf, (nu, 1): extrapolated, then moved onto its constraints if need be."""
    functions, end = phase.functions, np.ones(1)
    x = phase.inputs(end, phase.states[:, -1:], phase.controls_at(end))
    if functions.mixed.any():
        reach = np.zeros(functions.width)
        reach[functions.u] = phase.sizes[functions.u]
        x = projected(functions, x, reach, phase.row_sizes)
    return x[functions.u]


def _switches(phase: PhaseIterate) -> dict[str, Floats]:
    """For each control, the joints between arcs across which it jumps."""
    controls, arcs = phase.functions.controls, phase.grid.arcs
    if arcs is None:
        return {name: np.empty(0) for name in controls.sizes}
    uses = phase.functions.depends[phase.functions.c, phase.functions.u]
    free = (arcs.controls[:, 1:] == 0) & (arcs.controls[:, :-1] == 0)
    changes = (np.diff(arcs.controls) != 0) | (free & (uses.T @ (np.diff(arcs.path) != 0)))
    return {
        name: phase.times[1:-1][changes[rows].any(axis=0)] for name, rows in controls.rows.items()
    }


def phase_solution(phase: PhaseIterate) -> PhaseSolution:
    functions, mesh = phase.functions, phase.mesh
    controls = np.hstack([phase.controls, _last_control(phase)])
    values = functions.evaluator.values(phase.inputs(mesh.fractions, phase.states, controls))
    multipliers = phase.path_multipliers
    last = mesh.interpolate(multipliers, np.ones(1))
    with np.errstate(all="ignore"):
        last[last * multipliers[:, -1:] < 0] = 0.0  # An extrapolation must not change the sign.
        hamiltonian = (phase.costates * values[functions.a]).sum(axis=0)
        hamiltonian += phase.integrand_weights @ values[functions.g]
    return PhaseSolution(
        t0=phase.t0,
        tf=phase.tf,
        mesh=mesh,
        states=functions.states.split(phase.states),
        controls=functions.controls.split(controls),
        costates=functions.states.split(phase.costates),
        path=functions.path.split(values[functions.c]),
        path_multipliers=functions.path.split(np.hstack([multipliers, last])),
        hamiltonian=hamiltonian,
        integrals=by_name(functions.integrals, phase.integrals),
        switches=_switches(phase),
        control_bounds={n: v.bounds() for n, v in functions.controls.definitions.items()},
        state_units={n: v.unit for n, v in functions.states.definitions.items()},
        control_units={n: v.unit for n, v in functions.controls.definitions.items()},
    )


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
        functions: list[PhaseFunctions | EndpointFunctions]
        functions = [*formulation.phases.values(), formulation.endpoints]
        for own, block in zip(functions, nlp.blocks, strict=True):
            inputs = np.arange(len(block.x))[own.s]
            with np.errstate(all="ignore"):
                evaluator = own.method.prepare(own.model.varying(inputs[fixed].tolist()))
                outputs, columns = evaluator.sparsity.first
                terms = (
                    block.weights(multipliers, nlp.objective_scale)[outputs]
                    * evaluator.first(block.x)
                ).sum(axis=1)
            np.add.at(total, columns - inputs[0], terms)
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
    phases = {name: phase_solution(phase) for name, phase in result.phases.items()}
    derivatives = sensitivities(result, result.converged)
    return Solution(
        status=status,
        message=message,
        objective=result.objective,
        error=result.error,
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
