"""A penalty on the ripple of a control, which stops it chattering on a singular arc.

There the cost is nearly blind to the control, and the optimiser gains from the collocation's
own error by zigzagging on every mesh. The penalty is on each interval's highest Legendre
coefficients, so on a smooth arc it vanishes with the mesh's error.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import coo_array

from ..arrays import Floats
from ..mesh import Mesh
from ..radau import collocation_points
from .nlp import NLP, OBJECTIVE_WEIGHT


@cache
def _ripple_modes(n: int, flipped: bool) -> Floats:
    """From a control's n values to its two highest coefficients, leaving a straight line free."""
    modes = np.linalg.inv(legendre.legvander(collocation_points(n, flipped), n - 1))
    return np.asarray(modes[max(n - 2, 2) :], dtype=np.float64)


def ripples(mesh: Mesh, controls: Floats) -> Floats:
    """The squared amplitude of each control's ripple in each interval."""
    squares = np.empty((len(controls), mesh.intervals))
    for n, intervals, support in mesh.groups():
        squares[:, intervals] = (
            (controls[:, support[:, :-1]] @ _ripple_modes(n, mesh.flipped).T) ** 2
        ).sum(axis=2)
    return squares


def ripple_matrix(nlp: NLP) -> coo_array:
    """The symmetric R of the penalty x'Rx / 2 on the smoothed controls."""
    triplets = []
    for name, controls in nlp.layout.treatment.smoothed.items():
        own = nlp.layout.phases[name]
        for n, intervals, support in own.grid.mesh.groups():
            weights = (
                2
                * nlp.layout.treatment.ripple
                * OBJECTIVE_WEIGHT
                * own.grid.mesh.widths[intervals, None, None]
            )
            columns = own.controls[controls][:, support[:, :-1]]
            modes = _ripple_modes(n, own.grid.mesh.flipped)
            block = weights * (modes.T @ modes)
            triplets.append(
                np.reshape(
                    np.broadcast_arrays(block, columns[..., None], columns[:, :, None]), (3, -1)
                )
            )
    values, rows, columns = np.hstack(triplets)
    return coo_array((values, (rows.astype(int), columns.astype(int))), shape=(nlp.n, nlp.n))
