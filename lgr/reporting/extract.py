"""From the last iterate to the parts of a `Solution`."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from hyperarray.functions.operation import Floats

from ..formulation.projection import projected
from ..ipopt.status import Status
from ..names import Names
from ..results.phase import PhaseSolution
from ..results.solution import Solution, Timings
from ..solver.iterate import Iterate, PhaseIterate
from ..solver.plans import Result
from ..solver.search import Search
from .diagnosis import explain


def by_name(names: Names, values: Floats) -> dict[str, Any]:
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


def event_multipliers(iterate: Iterate) -> dict[str, Any]:
    events = iterate.formulation.endpoints.events
    return by_name(events, iterate.multipliers[iterate.nlp.layout.events[: events.count]])


def sensitivities(iterate: Iterate, converged: bool) -> dict[str, Any]:
    """d objective / d fixed parameter: by the envelope theorem, the Lagrangian's derivative."""
    formulation, nlp = iterate.formulation, iterate.nlp
    group = formulation.parameters
    fixed = group.bounds[0] == group.bounds[1]
    total = np.full(group.count, 0.0 if converged else np.nan)
    if converged and fixed.any():
        nlp.visit(iterate.run.x)
        multipliers = iterate.run.multipliers * nlp.objective_scale
        functions: list[Any] = [*formulation.phases.values(), formulation.endpoints]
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


def build_solution(search: Search, result: Result, status: Status, start: float) -> Solution:
    """The solution of a solve that began at the time `start`."""
    formulation, problem = search.formulation, search.formulation.problem
    phases = {name: phase_solution(phase) for name, phase in result.phases.items()}
    derivatives = sensitivities(result, result.converged)
    total = time.perf_counter() - start
    return Solution(
        status=status,
        message=explain(search, result, status),
        objective=result.objective,
        error=result.error,
        phases=phases,
        parameters=by_name(formulation.parameters, result.parameters),
        sensitivities=derivatives,
        event_multipliers=event_multipliers(result),
        history=search.history,
        timings=Timings(total, total - sum(search.seconds.values()), **search.seconds),
        methods=formulation.methods,
        name=problem.name,
        tolerance=search.settings.tolerance,
        source=lambda: problem,
    )
