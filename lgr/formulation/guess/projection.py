"""Moving points onto a phase's path constraints."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...support.arrays import Floats, clip, finite
from ..dynamics.algebraic import has_branches, outside_bounds, solved_for_algebraic
from ..formulation import Formulation
from ..phase import PhaseFunctions
from ..scaling.sizes import Scaling
from .trajectory import Guess, PhaseGuess

STEPS = 12
# An equality that the guess meets to this share of its size is left to IPOPT.
CONSISTENT = 1e-2
# Rates that would move a state by this many times its size are no help to a Newton step.
BLOW_UP = 1e3


def projected(phase: PhaseFunctions, x: Floats, reach: Floats, row_sizes: Floats) -> Floats:
    """Input rows (n, P) moved the least distance onto the constraints, by Gauss-Newton steps.

    `reach` is each input's size, or 0 for one that must stay. Bounds are kept, and a point
    that gets no closer stays where it was.
    """
    evaluator, (lower, upper) = phase.evaluator, phase.bounds[..., None]
    movable = phase.depends[phase.c][:, reach > 0].any(axis=1, keepdims=True)

    def excess(x: Floats) -> Floats:
        values = evaluator.values(x)[phase.c]
        outside = values - clip(values, *phase.path.bounds[..., None])
        return np.where(movable, outside / row_sizes[phase.c, None], 0.0)

    moved = x.copy()
    with np.errstate(all="ignore"):
        before = residual = excess(x)
        for _ in range(STEPS):
            if not (np.abs(residual) > 1e-13).any():
                break
            jacobian = np.zeros((*phase.depends.shape, x.shape[1]))
            jacobian[tuple(evaluator.sparsity.first)] = evaluator.first(moved)
            slopes = jacobian[phase.c] * (reach / row_sizes[phase.c, None])[..., None]
            slopes = finite(slopes * (residual != 0)[:, None])
            descent = -np.einsum("cp,cnp->np", residual, slopes)
            slopes[:, np.where(descent < 0, moved <= lower, moved >= upper)] = 0.0
            inverse = np.linalg.pinv(np.moveaxis(slopes, -1, 0))
            step = np.einsum("pnc,cp->np", inverse, np.nan_to_num(residual)) * reach[:, None]
            moved = np.ascontiguousarray(
                np.where(step != 0, clip(moved - step, lower, upper), moved)
            )
            residual = excess(moved)
        closer = np.abs(residual).sum(axis=0) < np.abs(before).sum(axis=0)
    return np.where(closer, moved, x)


def blows_up_outside_constraints(formulation: Formulation, scaling: Scaling) -> bool:
    """Whether the dynamics are out of all proportion where the guess breaks a path constraint."""
    for name, phase in formulation.phases.items():
        if phase.path.count:
            values = phase.evaluator.values(
                phase.along(formulation.guess.phases[name], formulation.guess.parameters)
            )
            lower, upper = phase.path.bounds[..., None]
            broken = ((values[phase.c] < lower) | (values[phase.c] > upper)).any(axis=0)
            if not (
                np.abs(values[phase.a][:, broken]) < BLOW_UP * scaling.outputs[name][phase.a, None]
            ).all():
                return True
    return False


def _repaired(phase: PhaseFunctions, guess: Guess, scaling: Scaling, states: bool) -> PhaseGuess:
    own, reach = guess.phases[phase.name], scaling.inputs[phase.name].copy()
    reach[phase.u.stop :] = 0.0
    reach[phase.y] *= states

    def rows(fractions: Floats) -> Floats:
        y, u = own.states(fractions), own.controls(fractions)
        x = phase.inputs(y, u, guess.parameters, own.t0, own.tf, fractions)
        return projected(phase, x, reach, scaling.outputs[phase.name])

    moved = replace(own, controls=lambda f: rows(f)[phase.u])
    return replace(moved, states=lambda f: rows(f)[phase.y]) if states else moved


def within_path_constraints(formulation: Formulation, scaling: Scaling) -> Guess:
    """The guess, moved onto the path constraints, outside which a model may mean nothing."""
    guess = formulation.guess
    phases = {
        name: _repaired(phase, guess, scaling, True) for name, phase in formulation.phases.items()
    }
    return Guess(phases, guess.parameters)


def _with_solved_algebraic(phase: PhaseFunctions, guess: Guess, sizes: Floats) -> PhaseGuess:
    own = guess.phases[phase.name]

    def controls(fractions: Floats) -> Floats:
        y, u = own.states(fractions), own.controls(fractions)
        x = phase.inputs(y, u, guess.parameters, own.t0, own.tf, fractions)
        with np.errstate(all="ignore"):
            x = solved_for_algebraic(phase, x, sizes)
        return np.where(outside_bounds(phase, x), u, x[phase.u])

    return replace(own, controls=controls)


def with_solved_algebraic(formulation: Formulation, guess: Guess, scaling: Scaling) -> Guess:
    """The guess with its nonlinear algebraic equations solved, wherever they can be."""
    solved = {
        name: _with_solved_algebraic(phase, guess, scaling.inputs[name])
        for name, phase in formulation.phases.items()
        if has_branches(phase)
    }
    return Guess(guess.phases | solved, guess.parameters) if solved else guess


def with_consistent_controls(formulation: Formulation, guess: Guess, scaling: Scaling) -> Guess:
    """The guess with its controls moved onto the path constraints, if a linear equality holds them.

    Such controls are algebraic variables or shares of a whole, and zero is seldom near.
    """
    phases = dict(guess.phases)
    for name, phase in formulation.phases.items():
        rows = phase.mixed & np.equal(*phase.path.bounds)
        if rows.any() and (rows := rows & ~(phase.depends[phase.c, phase.u] @ phase.curved)).any():
            values = phase.evaluator.values(phase.along(phases[name], guess.parameters))[phase.c]
            misses = np.abs(values - phase.path.bounds[:1].T)[rows]
            if not (misses <= CONSISTENT * scaling.outputs[name][phase.c][rows, None]).all():
                phases[name] = _repaired(phase, guess, scaling, False)
    return guess if phases == guess.phases else Guess(phases, guess.parameters)
