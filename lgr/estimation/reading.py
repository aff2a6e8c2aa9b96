"""The window's solution in the user's time and names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..kinds.restatement import without
from ..results.phase import PhaseSolution
from ..results.solution import Solution
from ..support.arrays import Floats
from .record import Step
from .window import ARRIVAL, DEVIATION, DISTURBANCE, MEAN, RECORD, ROOT, Model


def _phase(window: PhaseSolution, model: Model, steps: Sequence[Step]) -> PhaseSolution:
    """Without the steps of no duration. The disturbance of a state x is the control x_noise."""
    times, mesh = np.array([steps[0].t0, *(step.tf for step in steps)]), window.mesh
    breaks = np.interp(mesh.breaks, np.linspace(0, 1, len(times)), times)
    skipped = min(sum(step.t0 == step.tf for step in steps), len(steps) - 1)
    first = int(np.searchsorted(mesh.breaks, (skipped - 1e-9) / len(steps)))
    t0, tf, start = float(times[0]), float(times[-1]), mesh.starts[first]
    inner = (
        (breaks[first + 1 : -1] - t0) / (tf - t0)
        if tf > t0
        else np.linspace(0, 1, mesh.intervals - first + 1)[1:-1]
    )

    def stepwise(values: Floats) -> Floats:
        """The first node belongs to the step before."""
        return np.concatenate([values[..., start + 1 : start + 2], values[..., start + 1 :]], -1)

    known = model.record.split(window.signals[RECORD])
    controls = {name: stepwise(known[f"control {name}"]) for name in model.record.controls}
    noise = np.zeros((model.states.count, mesh.size + 1))
    if model.noise.any():
        noise[model.noise > 0] = model.noise[model.noise > 0, None] * window.controls[DISTURBANCE]
    controls |= {
        f"{name}_noise": stepwise(rows)
        for name, rows in model.states.split(noise).items()
        if model.noise[model.states.rows[name]].any()
    }
    unbounded = {
        n: np.outer([-np.inf, np.inf], np.ones(len(np.atleast_2d(v)))) for n, v in controls.items()
    }
    return PhaseSolution(
        t0=t0,
        tf=tf,
        mesh=mesh.like([0.0, *inner, 1.0], mesh.points[first:]),
        states={name: values[..., start:] for name, values in window.states.items()},
        controls=controls,
        costates={},
        path={},
        path_multipliers={},
        hamiltonian=np.full(mesh.size + 1 - start, np.nan),
        integrals={},
        switches={name: np.empty(0) for name in controls},
        control_bounds=unbounded | {name: window.control_bounds[name] for name in window.algebraic},
        state_bounds=window.state_bounds,
        state_units=window.state_units,
        control_units={name: own.unit for name, own in model.phase.controls.items()},
        algebraic={name: stepwise(values) for name, values in window.algebraic.items()},
        junctions=np.unique(times)[1:-1],
    )


def as_stated(solution: Solution, model: Model, steps: Sequence[Step]) -> Solution:
    added = {MEAN, ROOT, DEVIATION, ARRIVAL}
    return solution.amended(
        {
            "phases": lambda: {n: _phase(own, model, steps) for n, own in solution.phases.items()},
            "parameters": lambda: without(solution.parameters, added),
        },
        sensitivities={},
        event_multipliers={},
        restated=[solution],
    )
