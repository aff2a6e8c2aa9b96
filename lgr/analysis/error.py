"""The error of a solution between its collocation points, interval by interval.

After Patterson, Hager and Rao (2015): integrate the dynamics along the collocation
polynomials with a finer rule, and compare with the state polynomial. Integrands count as
further states, and constraints are checked at the finer rule's points.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..radau import radau
from ..transcription.ripple import COST, ripples
from .iterate import PhaseIterate

# A quantity is measured against its own largest value, but not against less than this share
# of its expected size: one that stays at zero has nothing but the solver's noise.
LEAST_SIZE = 1e-2
# A control's polynomial overshoots a constraint at a corner however short the interval is.
# So in an interval below this share of the phase, that violation is weighted by its width,
BRIEF = 1e-2
# and counted up to this size only, which is that of a jump.
JUMP = 1e-2


class Errors(NamedTuple):
    """Relative errors, one for each interval."""

    dynamics: Floats
    equalities: Floats
    inequalities: Floats

    @property
    def total(self) -> Floats:
        return np.asarray(np.max(self, axis=0))


def magnitudes(values: Floats, expected: Floats) -> Floats:
    """What each row's errors are relative to, as a column."""
    return np.maximum(np.abs(values).max(axis=1), LEAST_SIZE * expected)[:, None]


def violation(values: Floats, bounds: Floats) -> Floats:
    """How far rows (k, P) lie outside bounds (2, k)."""
    return np.asarray(np.abs(values - np.clip(values, *bounds[..., None])))


def discounted(violations: Floats, widths: Floats) -> Floats:
    """Relative violations of constraints on the controls, in intervals of the given widths."""
    return np.where(widths < BRIEF, np.minimum(violations, JUMP) * widths / BRIEF, violations)


@cache
def _finer_rule(n: int) -> tuple[Floats, Floats]:
    """The finer rule's support on [0, 1], and the matrix that integrates up to each point."""
    rule = radau(n + 3 + min(n, 8))
    return 0.5 * (rule.support + 1), np.asarray(np.linalg.inv(rule.D[:, 1:]), dtype=np.float64)


def estimate(phase: PhaseIterate, smoothed: list[int]) -> Errors:
    """The errors of a phase. Where the model is not finite they are infinite.

    What is left of the penalty on `smoothed` controls counts too, as it biases the objective.
    """
    functions, mesh = phase.functions, phase.mesh
    groups = [(k, *_finer_rule(n)) for n, k, _ in mesh.groups()]
    intervals = np.concatenate([np.repeat(k, len(local)) for k, local, _ in groups])
    local = np.concatenate([np.tile(local, len(k)) for k, local, _ in groups])
    fractions = mesh.breaks[intervals] + mesh.widths[intervals] * local
    states = phase.states_at(fractions, intervals)
    inside = np.clip(states, *functions.states.bounds[..., None])
    x = phase.inputs(fractions, inside, phase.controls_at(fractions, intervals))
    with np.errstate(all="ignore"):
        values = functions.evaluator.values(x)
        state_sizes = magnitudes(phase.states, phase.sizes[functions.y])
        quadratures, integral_sizes = _quadratures(phase)
        dynamics, start = np.empty(mesh.intervals), 0
        for k, points, integration in groups:
            block = slice(start, start := start + len(k) * len(points))
            y, f = (a[:, block].reshape(len(a), len(k), -1) for a in (states, values))
            half = 0.5 * (phase.tf - phase.t0) * mesh.widths[k, None]
            gains = half * (f[..., :-1] @ integration.T)
            drift = np.abs(y[..., :1] + gains[functions.a] - y[..., 1:]).max(axis=2) / state_sizes
            loss = np.abs(gains[functions.g, :, -1] - quadratures[:, k]) / integral_sizes
            dynamics[k] = np.vstack([drift, loss]).max(axis=0)
        path = violation(values[functions.c], functions.path.bounds)
        path /= phase.row_sizes[functions.c, None]
        path[functions.mixed] = discounted(path[functions.mixed], mesh.widths[intervals])
        equal = functions.path.bounds[0] == functions.path.bounds[1]
        kinds = path[equal], np.vstack([np.abs(states - inside) / state_sizes, path[~equal]])
        constraints = np.zeros((2, mesh.intervals))
        for worst, rows in zip(constraints, kinds, strict=True):
            np.maximum.at(worst, intervals, rows.max(axis=0, initial=0.0))
        if smoothed:
            scaled = phase.controls[smoothed] / phase.sizes[functions.u][smoothed, None]
            dynamics = np.maximum(dynamics, COST * mesh.widths * ripples(mesh, scaled).sum(axis=0))
    return Errors(*np.nan_to_num([dynamics, *constraints], nan=np.inf, posinf=np.inf))


def _quadratures(phase: PhaseIterate) -> tuple[Floats, Floats]:
    """Each interval's share of each integral, and the integrals' magnitudes."""
    functions, mesh = phase.functions, phase.mesh
    if not functions.integrals.count:
        return np.empty((0, mesh.intervals)), np.empty((0, 1))
    x = phase.inputs(mesh.fractions[:-1], phase.states[:, :-1], phase.controls)
    terms = functions.evaluator.values(x)[functions.g] * phase.quadrature
    sizes = magnitudes(np.abs(terms).sum(axis=1, keepdims=True), phase.row_sizes[functions.g])
    return np.add.reduceat(terms, mesh.starts[:-1], axis=1), sizes
