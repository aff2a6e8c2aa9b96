"""From the transcription's terms back to those in which a phase was stated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...definition.unknowns import equation_name, misfit_name, slope_name
from ...formulation.phase import PhaseFunctions
from ...results.phase import Measurements, PhaseSolution, fine_mesh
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


def as_stated(functions: PhaseFunctions, phase: PhaseSolution, inputs: Inputs) -> PhaseSolution:
    """`phase` has the states, controls, path rows and integrals of the transcription."""
    stated = functions.definition
    if functions.outputs or functions.fits:
        phase = _with_functions(functions, phase, inputs)
    if not (functions.rated or stated.algebraic or stated.data):
        return phase
    ours = {*map(equation_name, stated.algebraic), *map(misfit_name, stated.data)}
    rated = {name: phase.states[name] for name in functions.rated}
    return replace(
        phase,
        states={name: phase.states[name] for name in stated.states},
        controls={name: (phase.controls | rated)[name] for name in stated.controls},
        algebraic={name: phase.controls[name] for name in stated.algebraic},
        rates={name: phase.controls[slope_name(name)] for name in rated},
        path={name: rows for name, rows in phase.path.items() if name not in ours},
        path_multipliers={
            name: rows for name, rows in phase.path_multipliers.items() if name not in ours
        },
        integrals={name: value for name, value in phase.integrals.items() if name not in ours},
        arcs={
            label: arcs
            for label, arcs in phase.arcs.items()
            if label.partition("[")[0] not in ours | {*stated.algebraic}
        },
        switches={name: np.empty(0) for name in rated}
        | {n: t for n, t in phase.switches.items() if n not in stated.algebraic},
        control_bounds=phase.control_bounds | {name: phase.state_bounds[name] for name in rated},
        control_units=phase.control_units | {name: phase.state_units[name] for name in rated},
    )
