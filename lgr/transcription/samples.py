"""The sum of squares over a set of data, whose samples lie between the mesh's points.

At a sample each input is a fixed combination of its interval's variables, x = B z. So the sample's
gradient g and Hessian H by the inputs add Bᵀ g and Bᵀ H B, which fill that interval's block alone.
"""

from __future__ import annotations

import numpy as np

from hyperarray import Evaluator
from hyperarray.jit import kernel

from ..formulation.fits.fit import Fit
from ..formulation.phase import PhaseFunctions
from ..mesh.radau import lagrange_basis
from ..support.arrays import Floats, Indices, Places, clip
from ..support.copies import altered
from .block import Block, Entries
from .grid import NONE
from .layout import Layout

# The kinds of basis: a state's, a control's, and that of what is constant in an interval.
STATE, CONTROL, CONSTANT = range(3)
# Samples are evaluated this many at a time, which bounds the memory.
CHUNK = 8192


class SampleBlock(Block):
    """Subtracts a misfit from its `row`.

    Attributes
    ----------
    intervals, basis
        Each sample's interval, and its weights (kinds, samples, M), padded with zeros.
    kinds, columns
        Each input's kind of basis, and its variables (inputs, intervals, M), padded with NONE.
    """

    def __init__(
        self, phase: PhaseFunctions, fit: Fit, layout: Layout, row: int, row_size: float
    ) -> None:
        own, self.fit, self.row, self.factor = layout.phases[phase.name], fit, row, -1 / row_size
        mesh, (t0, tf), count = own.grid.mesh, own.time_values[[0, -1]], len(fit.times)
        fractions = clip((fit.times - t0) / (tf - t0), 0, 1)
        self.intervals = mesh.interval_of(fractions)
        local = 2 * (fractions - mesh.breaks[self.intervals]) / mesh.widths[self.intervals] - 1
        self.width, most = phase.width, int(mesh.points.max()) + 1
        self.basis = np.zeros((3, count, most))
        self.basis[CONSTANT, :, 0] = 1.0
        self.columns = np.full((phase.width, mesh.intervals, most), NONE)
        for n, k, support in mesh.groups():
            chosen, nodes = mesh.points[self.intervals] == n, mesh.rule(n).support
            self.basis[STATE, chosen, : n + 1] = lagrange_basis(nodes, local[chosen])
            self.basis[CONTROL, chosen, :n] = lagrange_basis(nodes[mesh.collocated], local[chosen])
            self.columns[phase.y, k, : n + 1] = own.states[:, support]
            self.columns[phase.u, k, :n] = own.controls[:, support[:, :-1]]
        self.columns[phase.s, :, 0] = layout.parameters[:, None]
        self.kinds = np.full(phase.width, CONSTANT)
        self.kinds[phase.y], self.kinds[phase.u] = STATE, np.where(phase.held, CONSTANT, CONTROL)
        self.columns[self.kinds == CONSTANT, :, 1:] = NONE
        zeros = np.zeros((1, count))
        inputs = phase.at_times(fit.times, zeros, zeros, layout.parameter_values)
        self.x, self.evaluator = np.vstack([inputs, fit.values, fit.weights]), fit.squares
        if layout.exposed:
            model = fit.squares.model
            self.evaluator = fit.method.prepare(
                model.varying([*model.varied, *layout.exposed_inputs(phase.s.start)])
            )
        self.phase = phase
        self.sizes = np.append(layout.scaling.inputs[phase.name], np.ones(len(self.x) - self.width))
        self.evaluator.model.sizes[:] = self.sizes
        self.rows, self.factors = np.full((1, count), row), np.full((1, count), self.factor)
        self._occupied = np.bincount(self.intervals, minlength=mesh.intervals)[:, None] > 0
        self._chunks = [slice(start, start + CHUNK) for start in range(0, count, CHUNK)]

    def moved(self, layout: Layout) -> SampleBlock:
        twin = altered(self, x=self.x.copy())
        twin.x[self.phase.s] = layout.parameter_values[:, None]
        layout.formulation.phases[self.phase.name].fill_signals(twin.x)
        return twin

    def add_steady(self, constant: Floats) -> None:
        pass

    def gather(self, variables: Floats) -> None:
        _interpolate(
            variables, self.columns, self.kinds, self.basis, self.intervals, self.sizes, self.x
        )

    def add_values(self, out: Floats) -> None:
        out[self.row] += self.factor * self.evaluator.values(self.x).sum()

    def jacobian_entries(self) -> Entries:
        columns = self.columns[self.evaluator.sparsity.first[1]]
        return Entries(
            np.full(columns.shape, self.row), columns, (columns != NONE) & self._occupied
        )

    def place_jacobian(self, places: Places) -> None:
        self._jacobian_places = places[..., None]

    def add_jacobian(self, out: Floats) -> None:
        inputs = self.evaluator.sparsity.first[1]
        kinds = np.array([self.kinds[inputs], np.full(len(inputs), CONSTANT)])
        for own in self._chunks:
            slopes = self.evaluator.first(self.x[:, own]) * (self.factor * self.sizes[inputs, None])
            _project(
                slopes, kinds, self.basis, self.intervals, own.start, self._jacobian_places, out
            )

    def hessian_entries(self) -> Entries:
        later, earlier = self.evaluator.sparsity.pairs
        a, b = np.broadcast_arrays(
            self.columns[later][..., None], self.columns[earlier][..., None, :]
        )
        once = (later != earlier)[:, None, None, None] | (a >= b)
        kept = (a != NONE) & (b != NONE) & once & self._occupied[..., None]
        return Entries(np.maximum(a, b), np.minimum(a, b), kept)

    def place_hessian(self, places: Places) -> None:
        self._hessian_places = places

    def add_hessian(self, multipliers: Floats, objective_factor: float, out: Floats) -> None:
        pairs = self.evaluator.sparsity.pairs
        for own in self._chunks if pairs.size else ():
            values = self.evaluator.hessian(
                self.x[:, own], self.factors[:, own] * multipliers[self.row]
            )
            values = values * self.sizes[pairs].prod(axis=0)[:, None]
            _project(
                values,
                self.kinds[pairs],
                self.basis,
                self.intervals,
                own.start,
                self._hessian_places,
                out,
            )

    def residual_entries(self, evaluator: Evaluator) -> tuple[Floats, Indices, Indices]:
        """The Jacobian of the weighted residuals by the scaled variables, as COO triplets."""
        (outputs, inputs), count = evaluator.sparsity.first, self.x.shape[1]
        evaluator.model.sizes[:] = self.sizes[: self.width]
        slopes = (
            evaluator.first(self.x[: self.width])
            * self.fit.weights[outputs]
            * self.sizes[inputs, None]
        )
        columns = self.columns[inputs][:, self.intervals]
        rows = np.broadcast_to(
            (outputs[:, None] * count + np.arange(count))[..., None], columns.shape
        )
        kept = columns != NONE
        return (slopes[..., None] * self.basis[self.kinds[inputs]])[kept], rows[kept], columns[kept]


@kernel
def _interpolate(
    variables: Floats,
    columns: Indices,
    kinds: Indices,
    basis: Floats,
    intervals: Indices,
    sizes: Floats,
    x: Floats,
) -> None:
    for i in range(len(columns)):
        for p in range(len(intervals) if columns[i, 0, 0] >= 0 else 0):
            total = 0.0
            for a in range(columns.shape[2]):
                if columns[i, intervals[p], a] >= 0:
                    total += basis[kinds[i], p, a] * variables[columns[i, intervals[p], a]]
            x[i, p] = total * sizes[i]


@kernel
def _project(
    values: Floats,
    kinds: Indices,
    basis: Floats,
    intervals: Indices,
    first: int,
    places: Places,
    out: Floats,
) -> None:
    """Add each of the values (entries, samples from `first`) times the bases of its two kinds."""
    for e in range(len(values)):
        rows = 1 if kinds[0, e] == CONSTANT else places.shape[2]
        columns = 1 if kinds[1, e] == CONSTANT else places.shape[3]
        for p in range(first, first + values.shape[1]):
            for a in range(rows):
                left = values[e, p - first] * basis[kinds[0, e], p, a]
                for b in range(columns):
                    out[places[e, intervals[p], a, b]] += left * basis[kinds[1, e], p, b]


def sample_blocks(phase: PhaseFunctions, layout: Layout, row_sizes: Floats) -> list[SampleBlock]:
    rows = layout.phases[phase.name].quadratures[phase.integrals.count - len(phase.fits) :]
    pairs = zip(phase.fits.values(), rows.tolist(), strict=True)
    return [SampleBlock(phase, fit, layout, row, row_sizes[row]) for fit, row in pairs]
