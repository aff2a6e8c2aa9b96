"""The equations of algebraic variables: whether they determine them, and solving them."""

from __future__ import annotations

import numpy as np

from ...definition.unknowns import equation_name
from ...errors import ProblemError, listing
from ...support.arrays import Flags, Floats, Indices, finite
from ..phase import PhaseFunctions

# After each row and column is scaled to one, a singular value below this is zero.
SINGULAR = 1e-7
# Newton's method ends with a step of this share of the sizes, which differences take too.
STEP = 1e-7
# From its steep side, it comes down an exponential by a factor of e with each step.
MOST_STEPS = 750
# A step above this share of the sizes must lower the residual, and is halved up to so many times.
LONG, MOST_HALVINGS = 1e-4, 40
# A solution is carried from one point to the next in so many steps.
CARRYING = 4


def algebraic_rows(phase: PhaseFunctions) -> tuple[Indices, Indices]:
    """The equations among the outputs, and the variables among the inputs."""
    first = phase.path.rows[equation_name(next(iter(phase.definition.algebraic)))].start
    return np.arange(phase.c.start + first, phase.c.stop), phase.u.start + np.flatnonzero(
        phase.algebraic
    )


def equation_slopes(phase: PhaseFunctions, x: Floats) -> Floats:
    """The equations' Jacobians at inputs (n, P), as (P, equations, n)."""
    (equations, _), (outputs, inputs) = algebraic_rows(phase), phase.evaluator.sparsity.first
    own = (outputs >= equations[0]) & (outputs <= equations[-1])
    slopes = np.zeros((x.shape[1], len(equations), phase.width))
    with np.errstate(all="ignore"):
        slopes[:, outputs[own] - equations[0], inputs[own]] = phase.evaluator.first(x)[own].T
    return slopes


def _inverses(matrices: Floats) -> Floats:
    """NaN for those that are singular or not finite."""
    with np.errstate(all="ignore"):
        regular = np.isfinite(np.linalg.slogdet(finite(matrices))[1])
    regular = (regular & np.isfinite(matrices).all(axis=(1, 2)))[:, None, None]
    usable = np.where(regular, matrices, np.eye(matrices.shape[1]))
    return np.where(regular, np.linalg.inv(usable), np.nan)


def responses(phase: PhaseFunctions, x: Floats) -> Floats:
    """d algebraic variables / d the other inputs, as (P, variables, n). It is 0 where undefined."""
    slopes, variables = equation_slopes(phase, x), algebraic_rows(phase)[1]
    with np.errstate(all="ignore"):
        found = finite(-_inverses(slopes[..., variables]) @ slopes)
    found[..., variables] = 0.0
    return found


def has_branches(phase: PhaseFunctions) -> bool:
    """Whether the equations may be other than linear in their variables."""
    if not phase.algebraic.any():
        return False
    (equations, variables), second = algebraic_rows(phase), phase.evaluator.sparsity.second
    return bool((np.isin(second[0], equations) & np.isin(second[1:], variables).all(axis=0)).any())


def check_index(phase: PhaseFunctions) -> None:
    """Raise unless the equations' Jacobian by their variables is regular near the guess."""
    for name, own in phase.definition.algebraic.items():
        if (rows := phase.path.sizes[equation_name(name)] or 1) != (own.size or 1):
            raise ProblemError(
                f"algebraic {name!r}{phase.place} has {own.size or 1} component(s), but its "
                f"function returns {rows} row(s). Give it one equation for each."
            )
    variables = algebraic_rows(phase)[1]
    matrices = equation_slopes(phase, phase.model.sample)[..., variables]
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

    Newton's method starts from those in x, and runs the functions on plain floats. A step is halved
    until the next one would be shorter, which is Deuflhard's test and needs no scale for the rows.
    """
    if not phase.algebraic.any():
        return x
    (equations, variables), x = algebraic_rows(phase), x.copy()
    count, points = len(variables), np.arange(x.shape[1])
    for _ in range(MOST_STEPS):
        here = x[:, points]
        own = np.maximum(sizes[variables, None], np.abs(here[variables]))
        nudged = np.repeat(here[:, None], count + 1, axis=1)
        nudged[variables, np.arange(1, count + 1)] += STEP * own
        values = phase.model(nudged.reshape(len(x), -1))[equations].reshape(count, count + 1, -1)
        inverses = _inverses((values[:, 1:] - values[:, :1]).transpose(2, 0, 1) / STEP)
        steps = np.einsum("pij,jp->ip", inverses, values[:, 0])
        lengths = np.abs(steps).max(axis=0)
        shares, doubtful = 1 / np.maximum(lengths, 1.0), lengths > LONG
        for _ in range(MOST_HALVINGS):
            here[variables] = x[variables[:, None], points] - own * steps * shares
            if not doubtful.any():
                break
            following = np.einsum("pij,jp->ip", inverses, phase.model(here)[equations])
            doubtful &= ~(np.abs(following).max(axis=0) <= (1 - shares / 4) * lengths)
            shares[doubtful] /= 2
        x[variables[:, None], points] = np.where(doubtful, np.nan, here[variables])
        if not len(points := points[(lengths > STEP) & ~doubtful]):
            break
    x[variables[:, None], points] = np.nan
    return x


def outside_bounds(phase: PhaseFunctions, x: Floats) -> Flags:
    """The points whose algebraic variables are NaN, or lie outside their bounds."""
    variables = algebraic_rows(phase)[1]
    lower, upper = phase.bounds[:, variables, None]
    return np.asarray(~((lower <= x[variables]) & (x[variables] <= upper)).all(axis=0))


def carried(phase: PhaseFunctions, start: Floats, end: Floats, sizes: Floats) -> Floats:
    """The inputs `end`, with the algebraic variables that those of `start` lead to on the way."""
    variables, x = algebraic_rows(phase)[1], start
    for share in np.linspace(0, 1, CARRYING + 1):
        on_the_way = start + share * (end - start)
        on_the_way[variables] = x[variables]
        x = solved_for_algebraic(phase, on_the_way, sizes)
    return x
