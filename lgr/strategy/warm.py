"""Carrying a solution's multipliers over to another mesh."""

from __future__ import annotations

import numpy as np

from ..analysis.iterate import Iterate
from ..arrays import Floats
from ..ipopt.options import Options
from ..mesh import Mesh
from ..transcription.nlp import NLP

USUAL_POINTS = 100


def warm_options(distance: float, duals: bool, points: int = USUAL_POINTS) -> Options:
    """Options that keep IPOPT near a start which is about `distance` from the optimum.

    The barrier acts at every one of the `points`, so with more of them it starts lower.
    """
    push = float(np.clip(distance, 1e-6, 1e-3))
    options = {"mu_strategy": "monotone", "mu_init": push / 10 * min(USUAL_POINTS / points, 1)}
    pushes = ["bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"]
    if not duals:
        return {**options, **dict.fromkeys(pushes, push), "bound_mult_init_method": "mu-based"}
    warm = {f"warm_start_{name}": push / 10 for name in (*pushes, "mult_bound_push")}
    return {**options, **warm, "warm_start_init_point": "yes"}


def _rebinned(masses: Floats, old: Mesh, new: Mesh) -> Floats:
    """Multipliers (rows, N) shared out among a new mesh's points.

    They are masses, not values: a state constraint's has spikes, whose area must be kept.
    """
    before, after = (np.append(0.0, np.cumsum(m.shares)) for m in (old, new))
    totals = np.cumsum(np.hstack([np.zeros((len(masses), 1)), masses]), axis=1)
    return np.diff(np.reshape([np.interp(after, before, row) for row in totals], (-1, len(after))))


def carried_duals(previous: Iterate, nlp: NLP) -> tuple[Floats, Floats]:
    """The multipliers of rows and of bounds, scaled for `nlp`."""
    old, rows, bounds = previous.nlp, np.zeros(nlp.m), np.zeros(nlp.n)
    known = previous.run.bound_multipliers * old.objective_scale / old.variable_scale
    for name, phase in previous.phases.items():
        before, after = phase.layout, nlp.layout.phases[name]
        mesh = after.grid.mesh
        rows[after.defects] = -mesh.weights * phase.costates_at(mesh.point_fractions)
        rows[after.path] = _rebinned(previous.multipliers[before.path], phase.mesh, mesh)
        rows[after.quadratures] = previous.multipliers[before.quadratures]
        inner = known[before.states[:, phase.mesh.collocated]]
        inner[:, -1 - phase.mesh.open_end] = 0.0  # That one belongs to an end condition.
        bounds[after.states[:, mesh.collocated]] = _rebinned(inner, phase.mesh, mesh)
        bounds[after.states[:, [0, -1]]] = known[before.states[:, [0, -1]]]
        bounds[after.controls] = _rebinned(known[before.controls], phase.mesh, mesh)
        bounds[after.integrals] = known[before.integrals]
    # The events and the links come last, and are the same on every mesh.
    shared = len(nlp.layout.events) + len(previous.formulation.ends.differences)
    rows[nlp.m - shared :] = previous.multipliers[old.m - shared :]
    factor = 1 / nlp.objective_scale
    return rows * nlp.constraint_scale * factor, bounds * nlp.variable_scale * factor
