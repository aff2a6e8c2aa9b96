"""From the transcription's terms back to those in which a phase was stated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...definition.unknowns import equation_name, misfit_name, move_name, slope_name
from ...formulation.phase import PhaseFunctions
from ...results.phase import Arc, Measurements, PhaseSolution, fine_mesh
from ...support.arrays import Floats, Indices, clip

#: From fractions of the phase, each with its interval, to the inputs of the phase's functions.
Inputs = Callable[[Floats, Indices], Floats]


def _squeezed(rows: Floats) -> Floats:
    return rows if len(rows) > 1 else rows[0]


def _with_functions(
    functions: PhaseFunctions, phase: PhaseSolution, inputs: Inputs
) -> PhaseSolution:
    """With the outputs, and the data's residuals."""
    mesh, fine = phase.mesh, fine_mesh(phase.mesh)
    at_nodes = inputs(mesh.fractions, mesh.interval_of(mesh.fractions))
    between, residuals, data = inputs(fine.point_fractions, fine.interval_of_point), {}, {}
    for name, fit in functions.fits.items():
        times, values = np.asarray(fit.data.times), np.asarray(fit.data.values)
        fractions = clip((times - phase.t0) / (phase.tf - phase.t0), 0, 1)
        found = fit.model(inputs(fractions, mesh.interval_of(fractions)))
        residuals[name] = found.reshape(values.shape) - values
        data[name] = Measurements(times, values, _squeezed(fit.model(between)))
    return replace(
        phase,
        outputs={name: _squeezed(model(at_nodes)) for name, model in functions.outputs.items()},
        fine_outputs={name: _squeezed(model(between)) for name, model in functions.outputs.items()},
        residuals=residuals,
        misfits={
            n: float(np.nansum((r * functions.fits[n].data.weights()) ** 2))
            for n, r in residuals.items()
        },
        data=data,
    )


def _with_timetable(
    functions: PhaseFunctions, phase: PhaseSolution, inputs: Inputs
) -> PhaseSolution:
    """With the signals, and the times of the waypoints."""

    def signals() -> dict[str, Floats]:
        mesh = phase.mesh
        rows = inputs(mesh.fractions, mesh.interval_of(mesh.fractions))[functions.known]
        return functions.signals.split(rows)

    path = functions.definition.path.items()
    waypoints = {name: own.windows[:, 0] for name, own in path if own.at is not None}
    return phase.amended({"signals": signals}, waypoints=waypoints)


def as_stated(functions: PhaseFunctions, phase: PhaseSolution, inputs: Inputs) -> PhaseSolution:
    """`phase` has the states, controls, path rows and integrals of the transcription."""
    stated = functions.definition
    if functions.outputs or functions.fits:
        phase = _with_functions(functions, phase, inputs)
    if functions.signals.count or functions.waypoints:
        phase = _with_timetable(functions, phase, inputs)
    if not (functions.rated or functions.before or stated.algebraic or stated.data):
        return phase
    moves = {name: move_name(name) for name in functions.before}
    hidden = {*stated.algebraic, *moves.values()}
    ours = {*map(equation_name, stated.algebraic), *map(misfit_name, stated.data)}
    rated = {name: phase.states[name] for name in functions.rated}

    def without(group: str, names: set[str]) -> Callable[[], dict[str, Any]]:
        return lambda: {n: v for n, v in getattr(phase, group).items() if n not in names}

    def arcs() -> dict[str, list[Arc]]:
        return {n: own for n, own in phase.arcs.items() if n.partition("[")[0] not in ours | hidden}

    return phase.amended(
        {
            **{group: without(group, ours) for group in ("path", "path_multipliers", "integrals")},
            "arcs": arcs,
            "switches": lambda: {n: np.empty(0) for n in rated} | without("switches", hidden)(),
            "control_bounds": lambda: (
                phase.control_bounds | {n: phase.state_bounds[n] for n in rated}
            ),
            "control_units": lambda: phase.control_units | {n: phase.state_units[n] for n in rated},
        },
        states={name: phase.states[name] for name in stated.states},
        controls={name: (phase.controls | rated)[name] for name in stated.controls},
        algebraic={name: phase.controls[name] for name in stated.algebraic},
        rates={name: phase.controls[slope_name(name)] for name in rated},
        moves={name: phase.controls[own] for name, own in moves.items()},
    )
