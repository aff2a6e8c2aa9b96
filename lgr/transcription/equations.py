"""The paper's NLP functions, each split into a linear part and a pointwise block.

    defects       Δ = D Y - (tf - t0)/2 A = 0
    path          c_min <= C <= c_max
    integrals     ρ = Q - (tf - t0)/2 wᵀ G = 0
    objective     J = φ(E, s), held as one more row after the constraints
    moves         a held control's jump, less its move, is 0
    events        b_min <= b(E, s) <= b_max
    misfits       Q - Σ ((f - value) / sigma)² = 0, in `samples.py`
    cell bounds   the argument of a frozen switch stays in its cell, or meets a threshold

D is each interval's own matrix on [-1, 1], so a defect has the units of its state.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hyperarray import Model

from ..formulation.phase import FINISH, START, PhaseFunctions
from ..mesh import Mesh
from ..mesh.radau import collocation_points, lagrange_basis
from ..support.arrays import Flags, Floats, Indices, clip, flags
from ..support.copies import altered
from .block import Block, Entries
from .grid import NONE
from .layout import Layout, PhaseLayout


class SiteBlock(Block):
    """Functions of a phase's inputs at some of its sites, which `Branches` numbers.

    `rows` and `factors` are by output and by each of the chosen `sites`.
    """

    def __init__(
        self,
        phase: PhaseFunctions,
        layout: Layout,
        model: Model,
        sites: Indices,
        rows: Indices,
        factors: Floats,
    ) -> None:
        own = layout.phases[phase.name]
        grid, mesh, count = own.grid, own.grid.mesh, len(sites)
        ends, beside = grid.open_ends
        nodes = np.append(np.arange(mesh.size + 1)[mesh.collocated], ends)[sites]
        points = np.append(np.arange(mesh.size), beside)[sites]
        fractions = np.append(grid.fractions, np.full(len(ends), 1.0 - mesh.flipped))[sites]
        arc = grid.arc_of_point[points]
        start, finish = own.time_values[arc], own.time_values[arc + 1]
        if inset := phase.inset(*own.time_values[[0, -1]]):
            share = inset / np.maximum(finish - start, 1e3 * inset)
            fractions = clip(fractions, share, 1 - share)
        variables = own.states[:, nodes], own.controls[:, points], layout.parameters
        columns = phase.arranged(*variables, own.times[arc], own.times[arc + 1], NONE)
        columns[phase.known] = NONE
        zeros = np.zeros((1, count))
        constants = phase.inputs(zeros, zeros, layout.parameter_values, start, finish, fractions)
        self.phase, self.fractions, self.arc = phase, fractions, arc
        also = [START, FINISH] * grid.moving + layout.exposed_inputs(phase.s.start)
        evaluator = phase.branching.evaluator(model, also)
        settings = own.branches.settings[:, sites] if own.branches else None
        sizes = layout.scaling.inputs[phase.name]
        super().__init__(
            evaluator, columns.astype(np.intp), constants, sizes, rows, factors, settings
        )

    def moved(self, layout: Layout) -> SiteBlock:
        phase, x = layout.formulation.phases[self.phase.name], self.x.copy()
        times = layout.phases[phase.name].time_values
        x[phase.s] = layout.parameter_values[:, None]
        x[self.width + START], x[self.width + FINISH] = times[self.arc], times[self.arc + 1]
        phase.fill_signals(x)
        return altered(self, phase=phase, x=x)


class PhaseBlock(SiteBlock):
    """A phase's functions at its collocation points."""

    def __init__(self, phase: PhaseFunctions, layout: Layout, row_sizes: Floats) -> None:
        own = layout.phases[phase.name]
        grid, count = own.grid, own.grid.mesh.size
        rows = np.vstack(
            [own.defects, own.path, np.repeat(own.quadratures[:, None], count, axis=1)]
        )
        half = grid.mesh.half_widths / grid.spans
        factors = np.ones(rows.shape)
        factors[phase.a], factors[phase.g] = -half, -half * grid.mesh.weights
        model = phase.branching.stand_in(own.branches.form) if own.branches else phase.model
        super().__init__(phase, layout, model, np.arange(count), rows, factors / row_sizes[rows])
        self.opening = self.fractions == 0

    # At its first point an arc's time is t0 whatever tf is. There tf acts only as the
    # duration, which does not multiply the path constraints.

    def jacobian_entries(self) -> Entries:
        entries, (outputs, inputs) = super().jacobian_entries(), self.evaluator.sparsity.first
        idle = self._is_path(outputs) & (inputs == self.phase.width + FINISH)
        entries.kept[idle] &= ~self.opening
        return entries

    def hessian_entries(self) -> Entries:
        entries, sparsity = super().hessian_entries(), self.evaluator.sparsity
        in_rates = sparsity.first[1, ~self._is_path(sparsity.first[0])]
        later, earlier = sparsity.pairs
        idle = (later == self.phase.width + FINISH) & ~flags(len(self.x), in_rates)[earlier]
        entries.kept[idle] &= ~self.opening
        return entries

    def _is_path(self, outputs: Indices) -> Flags:
        return (outputs >= self.phase.c.start) & (outputs < self.phase.c.stop)


def _sparse_rows(layout: Layout, rows: Indices, row_sizes: Floats) -> tuple[Indices, Floats]:
    """Rows and factors that send each output without a row to the spare one after the objective."""
    unused = rows == NONE
    return np.where(unused, layout.rows.count + 1, rows), np.where(unused, 0, 1 / row_sizes[rows])


def side_blocks(phase: PhaseFunctions, layout: Layout, row_sizes: Floats) -> Iterator[SiteBlock]:
    """The path rows at the arcs' open ends, their tangencies, and the cell bounds."""
    own, branching = layout.phases[phase.name], phase.branching
    if not (phase.path.count or own.branches):
        return
    arcs = np.flatnonzero((own.closing != NONE).any(axis=0))
    touches = [i for i, j in enumerate(own.grid.junctions) if j.tangent and j.tangent[0] == "path"]
    if len(arcs) or touches:
        outputs = (phase.c.start + phase.closing).tolist()
        model = (
            branching.stand_in(own.branches.form, outputs) if own.branches else phase.closing_model
        )
        yield from (_tangency_block(phase, layout, i, model, row_sizes) for i in touches)
    if len(arcs):
        rows = _sparse_rows(layout, own.closing[:, arcs], row_sizes)
        yield SiteBlock(phase, layout, model, own.grid.mesh.size + arcs, *rows)
    if len(sites := np.flatnonzero((own.cell_bounds != NONE).any(axis=0))):
        rows = _sparse_rows(layout, own.cell_bounds[:, sites], row_sizes)
        yield SiteBlock(phase, layout, branching.stand_in("arguments"), sites, *rows)


def _slope_at(mesh: Mesh, corner: int) -> tuple[Indices, Floats]:
    """Nodes and weights that give a polynomial's slope at a break, on the side collocated there."""
    k = corner - mesh.flipped
    return np.arange(mesh.starts[k], mesh.starts[k + 1] + 1), mesh.rule(mesh.points[k]).D[
        -mesh.flipped
    ]


def _tangency_block(
    phase: PhaseFunctions, layout: Layout, i: int, model: Model, row_sizes: Floats
) -> SiteBlock:
    """The slope of the path row that touches its bound at junction i."""
    own, mesh = layout.phases[phase.name], layout.phases[phase.name].grid.mesh
    touch = own.grid.junctions[i].tangent
    assert touch is not None
    nodes, slope = _slope_at(mesh, own.grid.corners[i + 1])
    sites = nodes - mesh.flipped
    if (
        not 0 <= sites[mesh.open_end] < mesh.size
    ):  # The phase's own open end is the site of its arc.
        sites[mesh.open_end] = mesh.size + (0 if mesh.flipped else len(own.grid.junctions))
    rows = np.where(
        phase.closing[:, None] == touch[1], own.conditions[1, i], np.full(len(sites), NONE)
    )
    numbers, factors = _sparse_rows(layout, rows, row_sizes)
    return SiteBlock(phase, layout, model, sites, numbers, factors * slope)


class EndBlock(Block):
    """Functions of the phases' ends, with a row for each output."""

    def __init__(self, layout: Layout, model: Model, rows: Indices, row_sizes: Floats) -> None:
        ends, branches = layout.formulation.endpoints, layout.end_branches
        columns = np.empty(ends.bounds.shape[1], np.intp)
        columns[ends.s] = layout.parameters
        for name, slots in ends.slots.items():
            own = layout.phases[name]
            columns[slots.initial], columns[slots.final] = own.states[:, 0], own.states[:, -1]
            columns[slots.times], columns[slots.integrals] = own.times[[0, -1]], own.integrals
        super().__init__(
            ends.branching.evaluator(model, layout.exposed_inputs(len(columns) - len(ends.s))),
            columns[:, None],
            self._with_constants(layout, np.zeros((len(columns), 1))),
            layout.scaling.end_inputs,
            *_sparse_rows(layout, rows, row_sizes),
            branches.settings if branches else None,
        )

    @staticmethod
    def _with_constants(layout: Layout, x: Floats) -> Floats:
        ends = layout.formulation.endpoints
        x[ends.s, 0] = layout.parameter_values
        for name, slots in ends.slots.items():
            times = layout.phases[name].time_values
            x[slots.times, 0] = times[0], times[-1]
        return x

    def moved(self, layout: Layout) -> EndBlock:
        return altered(self, x=self._with_constants(layout, self.x.copy()))


def endpoint_blocks(layout: Layout, row_sizes: Floats) -> Iterator[EndBlock]:
    """The objective with the events, and then their cell bounds."""
    ends, branches = layout.formulation.endpoints, layout.end_branches
    model = ends.branching.stand_in(branches.form) if branches else ends.model
    yield EndBlock(layout, model, np.append(layout.rows.count, layout.events)[:, None], row_sizes)
    if layout.end_cell_bounds.size and (layout.end_cell_bounds != NONE).any():
        yield EndBlock(
            layout, ends.branching.stand_in("arguments"), layout.end_cell_bounds, row_sizes
        )


def linear_terms(layout: Layout) -> tuple[Indices, Indices, Floats]:
    """Rows, columns and coefficients, in the user's units."""
    terms = [(term, np.broadcast(*term)) for term in _linear_terms(layout)]
    count, start = sum(spread.size for _, spread in terms), 0
    arrays = np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count)
    for term, spread in terms:
        own = slice(start, start := start + spread.size)
        for array, part in zip(arrays, term, strict=True):
            array[own].reshape(spread.shape)[...] = part
    return arrays


def _linear_terms(layout: Layout) -> Iterator[tuple[Indices, Indices, Floats]]:
    for own in layout.phases.values():
        for n, _, support in own.grid.mesh.groups():
            yield (
                own.defects[:, support[:, :-1], None],
                own.states[:, support[:, None]],
                own.grid.mesh.rule(n).D,
            )
        yield own.quadratures, own.integrals, np.ones(1)
        yield from _junction_terms(own)
        if own.splines:
            basis, controls, coefficients, ties = own.splines
            yield ties, own.controls[controls], np.ones(1)
            yield ties[..., None], coefficients[:, basis.columns], -basis.weights
    yield from layout.sums
    differences = np.array(layout.differences, dtype=np.intp).reshape(-1, 3)
    yield differences[:, :1], differences[:, 1:], np.array([-1.0, 1.0])


def _junction_terms(own: PhaseLayout) -> Iterator[tuple[Indices, Indices, Floats]]:
    mesh = own.grid.mesh
    for i in (own.conditions != NONE).any(axis=0).nonzero()[0].tolist():
        junction, (continuity, tangency), k = (
            own.grid.junctions[i],
            own.conditions[:, i],
            own.grid.corners[i + 1],
        )
        if junction.tangent and junction.tangent[0] == "states":
            nodes, slope = _slope_at(mesh, k)
            yield tangency, own.states[junction.tangent[1], nodes], slope
        for interval, end in ((k - 1, 1.0), (k, -1.0)) if continuity != NONE else ():
            points = np.arange(mesh.starts[interval], mesh.starts[interval + 1])
            basis = lagrange_basis(collocation_points(len(points), mesh.flipped), np.array([end]))
            yield continuity, own.controls[junction.continuous, points], end * basis[0]
