"""The paper's NLP functions, each split into a linear part and a pointwise block.

    defects       Δ = D Y - (tf - t0)/2 A = 0
    path          c_min <= C <= c_max
    integrals     ρ = Q - (tf - t0)/2 wᵀ G = 0
    objective     J = φ(E, s), held as one more row after the constraints
    events        b_min <= b(E, s) <= b_max

D is each interval's own matrix on [-1, 1], so a defect has the units of its state.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..formulation.phase import FINISH, START, PhaseFunctions
from ..radau import radau
from .block import Block, Entries
from .layout import NONE, Layout


class PhaseBlock(Block):
    """A phase's functions at its collocation points."""

    def __init__(self, phase: PhaseFunctions, layout: Layout, row_sizes: Floats) -> None:
        own = layout.phases[phase.name]
        grid, arc, count = own.grid, own.grid.arc_of_point, own.grid.mesh.size
        self.phase, self.opening = phase, grid.fractions == 0
        columns = phase.inputs(
            own.states[:, :-1],
            own.controls,
            layout.parameters,
            own.times[arc],
            own.times[arc + 1],
            NONE,
        ).astype(np.intp)
        constants = phase.inputs(
            np.zeros((1, count)),
            np.zeros((1, count)),
            layout.guess.parameters,
            own.time_values[arc],
            own.time_values[arc + 1],
            grid.fractions,
        )
        rows = np.vstack(
            [own.defects, own.path, np.repeat(own.quadratures[:, None], count, axis=1)]
        )
        half = grid.mesh.half_widths / grid.spans
        factors = np.ones(rows.shape)
        factors[phase.a], factors[phase.g] = -half, -half * grid.mesh.weights
        moving = len(own.times) > 2
        evaluator = (
            phase.varying([*phase.model.varied, START, FINISH]) if moving else phase.evaluator
        )
        sizes = layout.scaling.inputs[phase.name]
        super().__init__(evaluator, columns, constants, sizes, rows, factors / row_sizes[rows])

    # At its first point an arc's time is t0 whatever tf is. There tf acts only as the
    # duration, which does not multiply the path constraints.

    def jacobian_entries(self) -> Entries:
        entries, (outputs, inputs) = super().jacobian_entries(), self.evaluator.sparsity.first
        idle = self._is_path(outputs) & (inputs == self.phase.width + FINISH)
        entries.kept[np.ix_(idle, self.opening)] = False
        return entries

    def hessian_entries(self) -> Entries:
        entries, sparsity = super().hessian_entries(), self.evaluator.sparsity
        in_rates = sparsity.first[1, ~self._is_path(sparsity.first[0])]
        later, earlier = sparsity.pairs
        idle = (later == self.phase.width + FINISH) & ~np.isin(earlier, in_rates)
        entries.kept[np.ix_(idle, self.opening)] = False
        return entries

    def _is_path(self, outputs: Indices) -> Flags:
        return (outputs >= self.phase.c.start) & (outputs < self.phase.c.stop)


def endpoint_block(layout: Layout, row_sizes: Floats) -> Block:
    """The objective and the events."""
    ends = layout.formulation.endpoints
    columns, constants = np.empty(ends.bounds.shape[1], np.intp), np.zeros(ends.bounds.shape[1])
    columns[ends.s], constants[ends.s] = layout.parameters, layout.guess.parameters
    for name, slots in ends.slots.items():
        own = layout.phases[name]
        columns[slots.initial], columns[slots.final] = own.states[:, 0], own.states[:, -1]
        columns[slots.times], constants[slots.times] = own.times[[0, -1]], own.time_values[[0, -1]]
        columns[slots.integrals] = own.integrals
    rows = np.append(layout.rows.count, layout.events)[:, None]
    sizes = layout.scaling.end_inputs
    return Block(
        ends.evaluator, columns[:, None], constants[:, None], sizes, rows, 1 / row_sizes[rows]
    )


def linear_terms(layout: Layout) -> tuple[Indices, Indices, Floats]:
    """Rows, columns and coefficients, in the user's units."""
    terms = [[a.ravel() for a in np.broadcast_arrays(*term)] for term in _linear_terms(layout)]
    rows, columns, values = map(np.concatenate, zip(*terms, strict=True))
    return rows, columns, values


def _linear_terms(layout: Layout) -> Iterator[tuple[Indices, Indices, Floats]]:
    for own in layout.phases.values():
        for n, _, support in own.grid.mesh.groups():
            yield own.defects[:, support[:, :-1], None], own.states[:, support[:, None]], radau(n).D
        yield own.quadratures, own.integrals, np.ones(1)
    differences = np.array(layout.differences, dtype=np.intp).reshape(-1, 3)
    yield differences[:, :1], differences[:, 1:], np.array([-1.0, 1.0])
