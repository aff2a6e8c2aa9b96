"""Regularisation: a penalty on the oscillation of a control, which is needed on a singular arc.

There the cost is nearly blind to the control, and the optimiser gains from the collocation's
own error by zigzagging on every mesh. The penalty is on each interval's highest Legendre
coefficients and on the jumps between the intervals of an arc, so where the control is smooth it
vanishes with the mesh's error.

On a grid of its own a control pays for its change over each span instead. That settles one that is
not unique, and fades with the spans for any other.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..mesh.radau import collocation_points, lagrange_basis
from ..support.arrays import Floats, Indices
from .control_grid import Splines
from .grid import Grid
from .nlp import NLP, OBJECTIVE_WEIGHT

# A jump between two intervals counts as an oscillation of this share of its height.
JUMP = 0.3


@cache
def _highest_modes(n: int, flipped: bool) -> Floats:
    """From a control's n values to its two highest coefficients, leaving a straight line free."""
    modes = np.linalg.inv(legendre.legvander(collocation_points(n, flipped), n - 1))
    return np.asarray(modes[max(n - 2, 2) :], dtype=np.float64)


@cache
def _at_ends(n: int, flipped: bool) -> Floats:
    return lagrange_basis(collocation_points(n, flipped), np.array([-1.0, 1.0]))


def _measures(grid: Grid) -> tuple[sparse.csr_array, Indices]:
    """A matrix from a control's N values to numbers whose squares add up to its penalty.

    Each of its rows also has the interval that it belongs to.
    """
    mesh, count = grid.mesh, grid.mesh.intervals
    # Rows 3k and 3k + 1 are the modes of interval k, and row 3k + 2 the jump at its right end.
    inner = np.append(np.diff(grid.arc_of_interval) == 0, False)
    jump = JUMP * inner * np.sqrt(np.minimum(mesh.widths, np.roll(mesh.widths, -1)))
    triplets = []
    for n, k, support in mesh.groups():
        modes, (left, right), points = (
            _highest_modes(n, mesh.flipped),
            _at_ends(n, mesh.flipped),
            support[:, :-1],
        )
        rows = 3 * k[:, None, None] + np.arange(len(modes))[:, None]
        triplets += [
            (np.sqrt(mesh.widths[k, None, None]) * modes, rows, points[:, None]),
            (jump[k, None] * right, 3 * k[:, None] + 2, points),
            (-jump[k - 1, None] * left, 3 * ((k[:, None] - 1) % count) + 2, points),
        ]
    values, rows, columns = np.hstack(
        [np.reshape(np.broadcast_arrays(*t), (3, -1)) for t in triplets]
    )
    matrix = sparse.csr_array(
        (values, (rows.astype(int), columns.astype(int))), (3 * count, mesh.size)
    )
    matrix.eliminate_zeros()
    return matrix, np.repeat(np.arange(count), 3)


def oscillations(grid: Grid, controls: Floats) -> Floats:
    """By interval, the squared amplitude of the controls' oscillation, times the width."""
    matrix, intervals = _measures(grid)
    return np.asarray(np.bincount(intervals, ((matrix @ controls.T) ** 2).sum(axis=1)), float)


def roughness(splines: Splines, x: Floats, weight: float) -> Floats:
    """By span, the penalty on controls that have their own grid, in the scaled objective."""
    steps = splines.basis.steps @ x[splines.coefficients].T
    return np.asarray(weight * OBJECTIVE_WEIGHT * (steps**2).sum(axis=1))


def regularisation_matrix(nlp: NLP) -> sparse.coo_array | None:
    """The symmetric R of the penalty x'Rx / 2, if there is one."""
    treatment, triplets = nlp.layout.treatment, []
    for splines in (own.splines for own in nlp.layout.phases.values() if own.splines):
        steps = splines.basis.steps
        square = sparse.coo_array(
            2 * treatment.regularisation * OBJECTIVE_WEIGHT * (steps.T @ steps)
        )
        triplets += [
            (square.data, *(own[i] for i in square.coords)) for own in splines.coefficients
        ]
    for name, controls in treatment.regularised.items():
        own = nlp.layout.phases[name]
        matrix = _measures(own.grid)[0]
        square = sparse.coo_array(
            2 * treatment.regularisation * OBJECTIVE_WEIGHT * (matrix.T @ matrix)
        )
        triplets += [
            (square.data, *(numbers[i] for i in square.coords))
            for numbers in own.controls[controls]
        ]
    if not triplets:
        return None
    values, rows, columns = np.hstack(triplets)
    return sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=(nlp.n, nlp.n))
