"""Controls on a grid of their own, which may be coarser than the states' mesh.

Such a control is a linear spline, which may jump at a junction. Its bounds are put on its values at
the knots, the coefficients, and so hold at all times. It keeps a variable at each collocation
point, which a linear row ties to them. Pieces of a higher degree would leave it room to zigzag.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..support.arrays import Floats, Indices, clip
from .grid import Grid


class ControlGrid(NamedTuple):
    """Some of a phase's `controls`, by row, and their `knots` as fractions of the phase."""

    controls: tuple[int, ...]
    knots: tuple[float, ...]


class Basis:
    """A control's values at the collocation points, from its coefficients.

    Attributes
    ----------
    knots
        The breaks of the mesh, by number: those nearest to the given knots, and the junctions.
    spans
        For each point, the span between two knots in which it lies.
    columns, weights
        Shape (N, 2): the coefficients that make up each point's value.
    """

    def __init__(self, grid: Grid, knots: tuple[float, ...]) -> None:
        mesh = grid.mesh
        nearest = np.searchsorted(mesh.middles, knots)
        self.knots = np.union1d(nearest, grid.corners)
        self.spans = np.searchsorted(self.knots, mesh.interval_of_point, "right") - 1
        ends = mesh.breaks[self.knots]
        local = (mesh.point_fractions - ends[self.spans]) / np.diff(ends)[self.spans]
        self.columns = (self.spans + grid.arc_of_point)[:, None] + np.arange(2)
        self.weights = np.column_stack([1 - local, local])
        self.count, self.shares = int(self.columns.max()) + 1, mesh.shares

    @property
    def matrix(self) -> sparse.csr_array:
        starts = np.arange(0, self.columns.size + 1, 2)
        return sparse.csr_array((self.weights.ravel(), self.columns.ravel(), starts))

    @property
    def steps(self) -> sparse.csr_array:
        """From the coefficients to each span's change, times the root of its width."""
        first = np.flatnonzero(np.diff(self.spans, prepend=-1))
        values = np.outer(np.sqrt(np.add.reduceat(self.shares, first)), [-1, 1])
        starts = np.arange(0, values.size + 1, 2)
        return sparse.csr_array((values.ravel(), self.columns[first].ravel(), starts))

    def fitted(self, values: Floats, bounds: Floats) -> Floats:
        """The coefficients (k, count) that come nearest to values (k, N), within bounds (2, k)."""
        from scipy.sparse.linalg import spsolve  # It is slow to import.

        weighted = self.matrix.T * self.shares
        normal = weighted @ self.matrix
        normal += sparse.diags_array(1e-12 * normal.diagonal() + 1e-300)  # A span may lack points.
        found = spsolve(normal.tocsc(), weighted @ values.T).reshape(self.count, -1)
        return np.asarray(clip(found.T, *bounds[..., None]))


class Splines(NamedTuple):
    """The variables (k, count) of some `controls`, and the rows (k, N) that tie those to them."""

    basis: Basis
    controls: list[int]
    coefficients: Indices
    ties: Indices
