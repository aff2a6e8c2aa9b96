"""What an error in a state does to a fit, in standard deviations of the data.

A tolerance on each state's largest value is not enough for a fit. The data may be more exact than
that, and an early error grows with the solution. An error e at some time shifts the weighted
residuals that follow by the length sqrt(eᵀ W e), where W is the observability Gramian from that
time on. No estimate moves by more of its standard errors than that.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...formulation.dynamics.stiffness import by_states, state_jacobians
from ...formulation.fits.fit import Fit
from ...support.arrays import Floats, clip, finite
from ..iterate import PhaseIterate

# Noise that is estimated from the residuals is at least this share of the data's largest value.
LEAST_NOISE = 1e-9
# One interval is taken to amplify an error by no more than this.
MOST_GROWTH = 1e8
TAYLOR_TERMS = 7


def _variance(fit: Fit, misfit: float) -> float:
    """Of the weighted residuals."""
    if fit.data.sigma is not None:
        return 1.0
    least = LEAST_NOISE * float(np.abs(fit.values).max())
    return max(misfit / np.count_nonzero(fit.weights), least**2, 1e-200)


def _information(phase: PhaseIterate, fit: Fit, variance: float) -> Floats:
    """By interval, the sum over its samples of CᵀC / sigma², with C = d function / d states."""
    mesh, weights = phase.mesh, fit.weights[:, fit.some] ** 2 / variance
    fractions = clip((fit.times[fit.some] - phase.t0) / (phase.tf - phase.t0), 0, 1)
    intervals = mesh.interval_of(fractions)
    slopes = by_states(
        phase.functions, fit.evaluator, len(weights), phase.along(fractions, intervals)
    )
    found = np.zeros((mesh.intervals, slopes.shape[2], slopes.shape[2]))
    np.add.at(found, intervals, slopes.swapaxes(1, 2) @ (weights.T[..., None] * slopes))
    return found * (len(fit.times) / len(fractions))


def _transitions(steps: Floats) -> Floats:
    """The exponentials of some matrices, to a few digits, by scaling and squaring.

    SciPy's takes them one by one on BLAS's threads, which on a busy machine is 100 times slower.
    """
    halvings = max(int(np.frexp(finite(np.abs(steps).sum(axis=2)).max())[1]) + 1, 0)
    found = identity = np.eye(steps.shape[1])
    for order in range(TAYLOR_TERMS, 0, -1):
        found = identity + np.ldexp(steps / order, -halvings) @ found
    for _ in range(halvings):
        found = clip(found @ found, -MOST_GROWTH, MOST_GROWTH)
    return finite(found)


def visibility(phase: PhaseIterate) -> Floats:
    """By state and interval, how many standard deviations a unit error there would make."""
    functions, mesh, sizes = phase.functions, phase.mesh, phase.sizes[phase.functions.y]
    fits = list(functions.fits.values())
    variances = list(map(_variance, fits, phase.integrals[-len(fits) :].tolist()))
    information = sum(map(partial(_information, phase), fits, variances)) * np.outer(sizes, sizes)
    middles = np.ascontiguousarray(phase.points[:, mesh.starts[:-1] + mesh.points // 2])
    durations = (phase.tf - phase.t0) * mesh.widths[:, None, None]
    steps = durations * state_jacobians(functions, middles) * sizes / sizes[:, None]
    transitions = _transitions(steps)
    gramian, found = np.zeros(information.shape[1:]), np.empty((len(sizes), mesh.intervals))
    for k in reversed(range(mesh.intervals)):  # An error may arise at either end of its interval.
        at_end = gramian + information[k]
        gramian = transitions[k].T @ at_end @ transitions[k]
        found[:, k] = np.maximum(at_end.diagonal(), gramian.diagonal())
    # Against a limit, an error can cost far more than it shows in the data. The costate has that.
    worth = 2 * np.abs(phase.integrand_weights[-len(fits) :] * variances).max()
    costs = np.maximum.reduceat(np.abs(phase.costates), mesh.starts[:-1], axis=1)
    in_objective = phase.iterate.formulation.endpoints.linear_integrals.any() and worth > 0
    return np.maximum(finite(np.sqrt(found)) / sizes[:, None], costs / worth if in_objective else 0)
