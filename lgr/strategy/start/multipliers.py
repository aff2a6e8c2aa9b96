"""The multipliers that a run starts from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...analysis.iterate import Iterate
from ...analysis.solutions.restart import matching_phases
from ...mesh import Mesh
from ...optimisers.ipopt.options import Options
from ...optimisers.ipopt.running_cost import running_cost
from ...results.solution import Solution
from ...support.arrays import Floats, Indices, clip, finite
from ...transcription.grid import NONE
from ...transcription.nlp import NLP

REFERENCE_POINTS = 100
# A scaled variable or row of a guess that is this near to its bound may have a multiplier.
RESTING = 1e-4
# How far from its optimum the solution of a like problem is taken to be.
OTHER_PROBLEM = 1e-4

#: The multipliers of the rows and of the bounds, scaled as an NLP is.
Duals = tuple[Floats, Floats]


class Shift(NamedTuple):
    """From the fractions of a phase that has moved in time, to those that it had before."""

    offset: float = 0.0
    stretch: float = 1.0

    def __call__(self, fractions: Floats) -> Floats:
        return np.minimum(self.offset + self.stretch * fractions, 1.0)


def warm_options(distance: float, duals: bool, points: int = REFERENCE_POINTS) -> Options:
    """Options that keep IPOPT near a start which is about `distance` from the optimum.

    The barrier acts at every one of the `points`, so with more of them it starts lower.
    """
    push = float(clip(distance, 1e-6, 1e-3))
    options = {"mu_strategy": "monotone", "mu_init": push / 10 * min(REFERENCE_POINTS / points, 1)}
    pushes = ["bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"]
    if not duals:
        return {**options, **dict.fromkeys(pushes, push), "bound_mult_init_method": "mu-based"}
    warm = {f"warm_start_{name}": push / 10 for name in (*pushes, "mult_bound_push")}
    return {**options, **warm, "warm_start_init_point": "yes"}


def _rebinned(masses: Floats, old: Mesh, new: Mesh, shift: Shift) -> Floats:
    """Multipliers (rows, N) shared out among a new mesh's points.

    They are masses, not values: a state constraint's has spikes, whose area must be kept.
    """
    rebinned = np.zeros((len(masses), new.size))
    if len(rows := np.flatnonzero(masses.any(axis=1))):
        before, after = (np.append(0.0, np.cumsum(m.shares)) for m in (old, new))
        totals = np.cumsum(np.hstack([np.zeros((len(rows), 1)), masses[rows]]), axis=1)
        rebinned[rows] = np.diff([np.interp(shift(after), before, row) for row in totals])
    return rebinned


def carried_duals(previous: Iterate, nlp: NLP, shifts: Mapping[str, Shift]) -> Duals:
    """Those of an earlier result, on another mesh and perhaps over other times."""
    old, rows, bounds = previous.nlp, np.zeros(nlp.m), np.zeros(nlp.n)
    known = previous.run.bound_multipliers * old.objective_scale / old.variable_scale
    for name, phase in previous.phases.items():
        before, after, shift = phase.layout, nlp.layout.phases[name], shifts.get(name, Shift())
        mesh = after.grid.mesh
        rows[after.defects] = -mesh.weights * phase.costates_at(shift(mesh.point_fractions))
        rows[after.quadratures] = previous.multipliers[before.quadratures]
        inner = known[before.states[:, phase.mesh.collocated]]
        inner[:, -1 - phase.mesh.open_end] = 0.0  # That one belongs to an end condition.
        masses = np.vstack([previous.multipliers[before.path], inner, known[before.controls]])
        path, states = len(before.path), len(inner)
        masses = _rebinned(masses, phase.mesh, mesh, shift)
        rows[after.path], bounds[after.controls] = masses[:path], masses[path + states :]
        bounds[after.states[:, mesh.collocated]] = masses[path : path + states]
        bounds[after.states[:, :: mesh.size]] = known[before.states[:, :: phase.mesh.size]]
        bounds[after.integrals] = known[before.integrals]
        if after.grid.junctions == before.grid.junctions:
            _copy(known, before.times, bounds, after.times)
            _copy(previous.multipliers, before.closing, rows, after.closing)
    _copy(known, old.layout.parameters, bounds, nlp.layout.parameters)
    rows[nlp.layout.events] = previous.multipliers[old.layout.events]
    # The rows of links and durations come last.
    earlier = dict(
        zip(previous.formulation.ends.differences[::-1], previous.multipliers[::-1], strict=False)
    )
    for i, difference in enumerate(nlp.layout.formulation.ends.differences[::-1]):
        rows[-1 - i] = earlier.get(difference, 0.0)
    factor = 1 / nlp.objective_scale
    return _with_ties(
        nlp, rows * nlp.constraint_scale * factor, bounds * nlp.variable_scale * factor
    )


def _with_ties(nlp: NLP, rows: Floats, bounds: Floats) -> Duals:
    """The multipliers that belong to splines follow from the others, by stationarity."""
    phases = [(own.controls, own.splines) for own in nlp.layout.phases.values() if own.splines]
    if phases:
        with np.errstate(all="ignore"):
            slopes = finite(nlp.gradient(nlp.x0) + rows @ nlp.jacobian_matrix(nlp.x0))
    for numbers, (basis, controls, coefficients, ties) in phases:
        rows[ties], bounds[numbers[controls]] = -slopes[numbers[controls]], 0.0
        forces, x = rows[ties] @ basis.matrix, nlp.x0[coefficients]
        slack = np.where(forces > 0, nlp.ub[coefficients] - x, x - nlp.lb[coefficients])
        bounds[coefficients] = np.where(slack < 100 * RESTING, forces, 0.0)
    return rows, bounds


def _copy(source: Floats, before: Indices, target: Floats, after: Indices) -> None:
    """Wherever both layouts have a number."""
    if before.size:
        both = (before != NONE) & (after != NONE)
        target[after[both]] = source[before[both]]


def first_duals(nlp: NLP) -> Duals:
    """None but those that put the running cost into the Lagrangian."""
    cost, rows = running_cost(nlp), np.zeros(nlp.m)
    rows[cost.rows] = cost.weights
    return rows, np.zeros(nlp.n)


def duals_of(solution: Solution, nlp: NLP) -> Duals:
    """From a solution's costates and multipliers. Those that it lacks follow from stationarity."""
    layout, rows = nlp.layout, np.zeros(nlp.m)
    for name, phase in matching_phases(solution, list(layout.phases)).items():
        own, functions = layout.phases[name], layout.formulation.phases[name]
        mesh, duration = own.grid.mesh, np.ptp(own.time_values)
        for group, names, numbers, factor in (
            ("costates", functions.states, own.defects, -mesh.weights),
            ("path_multipliers", functions.path, own.path, duration * mesh.shares),
        ):
            for key, values in getattr(phase, group).items():
                if key in names.rows and len(numbers[names.rows[key]]) == len(
                    np.atleast_2d(values)
                ):
                    curves = phase.curve(group, key, mesh.point_fractions)
                    rows[numbers[names.rows[key]]] = factor * curves
    rows = finite(rows * nlp.constraint_scale / nlp.objective_scale)
    x, lacking = nlp.x0, np.arange(nlp.m - len(layout.formulation.ends.differences), nlp.m)
    lacking = np.concatenate(
        [lacking, layout.events, *(p.quadratures for p in layout.phases.values())]
    )
    with np.errstate(all="ignore"):
        jacobian, values = nlp.jacobian_matrix(x).tocsr(), nlp.constraints(x)[lacking]
        jacobian.data = finite(jacobian.data)
        gradient = finite(nlp.gradient(x)) + rows @ jacobian
    lacking = lacking[~(np.minimum(values - nlp.cl[lacking], nlp.cu[lacking] - values) > RESTING)]
    lower, upper = x - nlp.lb < RESTING, nlp.ub - x < RESTING
    slopes = jacobian[lacking][:, ~(lower | upper)].toarray().T
    rows[lacking] = np.linalg.lstsq(slopes, -gradient[~(lower | upper)])[0]
    forces = -(gradient + rows[lacking] @ jacobian[lacking])
    return rows, np.where(np.where(forces > 0, upper, lower), forces, 0.0)
