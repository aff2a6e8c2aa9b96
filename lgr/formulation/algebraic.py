"""The equations of algebraic variables: whether they determine them, and solving them."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..definition.unknowns import equation_name
from ..errors import ProblemError, listing
from .phase import PhaseFunctions

# After each row and column is scaled to one, a singular value below this is zero.
SINGULAR = 1e-7
# Newton's method ends with a step of this share of the sizes, which differences take too.
STEP, MOST_STEPS = 1e-7, 40


def _rows(phase: PhaseFunctions) -> tuple[Indices, Indices]:
    """The equations among the outputs, and the variables among the inputs."""
    first = phase.path.rows[equation_name(next(iter(phase.definition.algebraic)))].start
    return np.arange(phase.c.start + first, phase.c.stop), phase.u.start + np.flatnonzero(
        phase.algebraic
    )


def check_index(phase: PhaseFunctions) -> None:
    """Raise unless the equations' Jacobian by their variables is regular near the guess."""
    for name, own in phase.definition.algebraic.items():
        if (rows := phase.path.sizes[equation_name(name)] or 1) != (own.size or 1):
            raise ProblemError(
                f"algebraic {name!r}{phase.place} has {own.size or 1} component(s), but its "
                f"function returns {rows} row(s). Give it one equation for each."
            )
    (equations, variables), sample = _rows(phase), phase.model.sample
    slopes = np.zeros((sample.shape[1], *phase.depends.shape))
    with np.errstate(all="ignore"):
        slopes[(slice(None), *phase.evaluator.sparsity.first)] = phase.evaluator.first(sample).T
    matrices = slopes[:, equations[:, None], variables]
    if not len(matrices := matrices[np.isfinite(matrices).all(axis=(1, 2))]):
        return
    for axis in (2, 1):
        largest = np.abs(matrices).max(axis=axis, keepdims=True)
        matrices = matrices / np.where(largest > 0, largest, 1.0)
    _, values, directions = np.linalg.svd(matrices)
    if (values[:, -1] < SINGULAR).all():
        loose = np.abs(directions[0][values[0] < SINGULAR]).max(axis=0) > 1e-3
        labels = [phase.controls.labels[i - phase.u.start] for i in variables[loose]]
        raise ProblemError(
            f"the algebraic equations{phase.place} do not determine {listing(labels)}: their "
            "index is above 1. Reduce the index: differentiate the equation in time, with the "
            "dynamics in place of the states' rates, until the variable appears in it."
        )


def solved_for_algebraic(phase: PhaseFunctions, x: Floats, sizes: Floats) -> Floats:
    """Inputs (n, P) with the algebraic variables that solve their equations, or NaN where none do.

    Newton's method starts from those in x, and runs the functions on plain floats.
    """
    if not phase.algebraic.any():
        return x
    (equations, variables), x = _rows(phase), x.copy()
    own, count = sizes[variables, None], len(variables)
    nudges = np.zeros((len(x), count + 1, 1))
    nudges[variables, np.arange(1, count + 1)] = STEP * own
    for _ in range(MOST_STEPS):
        values = phase.model((x[:, None] + nudges).reshape(len(x), -1))[equations]
        values = values.reshape(count, count + 1, -1).transpose(2, 0, 1)
        matrices = (values[..., 1:] - values[..., :1]) / STEP
        lost = ~np.isfinite(matrices).all(axis=(1, 2)) | (
            np.linalg.det(np.nan_to_num(matrices)) == 0
        )
        matrices[lost] = np.eye(count)
        steps = np.where(lost, np.nan, np.linalg.solve(matrices, values[..., :1])[..., 0].T)
        lengths = np.abs(steps * own / np.maximum(own, np.abs(x[variables]))).max(axis=0)
        x[variables] -= own * steps / np.maximum(lengths, 1.0)
        if not (lengths > STEP).any():
            break
    x[np.ix_(variables, lengths > STEP)] = np.nan
    return x
