"""A piecewise polynomial, and its derivatives, as nodes of a graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..functions.operation import Floats, Partial
from ..fused.graph import ZERO, Column, Graph


class AxisColumns(NamedTuple):
    """An axis as the machine reads it.

    Attributes
    ----------
    first, stride
        Where each cell's coefficients start, and how far apart they lie, in the flat array.
    basis
        By function and by rising power: a number for each cell, or one for all.
    """

    breaks: Column
    first: Column
    stride: int
    basis: list[list[Column | float]]

    @classmethod
    def of(cls, axis: Any, basis: Floats, stride: int) -> AxisColumns:
        """`basis` is by cell, function and power."""
        columns: list[list[Column | float]] = [
            [float(own[0]) if (own == own[0]).all() else Column(own) for own in function]
            for function in np.moveaxis(basis, 0, -1)
        ]
        return cls(Column(axis.breaks), Column(axis.first * stride), int(stride), columns)

    def weights(self, graph: Graph, x: int, order: int) -> tuple[int, list[int]]:
        """The cell of x, and a derivative of each function there, by Horner's rule."""
        cell = graph.node("search", (x,), self.breaks)
        offset, weights = graph.subtract(x, graph.look_up(self.breaks, cell)), []
        for function in self.basis:
            total = ZERO
            for power in reversed(range(order, len(function))):
                own = function[power]
                term = graph.constant(own) if isinstance(own, float) else graph.look_up(own, cell)
                term = graph.multiply(graph.constant(math.perm(power, order)), term)
                total = graph.add(graph.multiply(total, offset), term)
            weights.append(total)
        return cell, weights


def tensor_product(
    graph: Graph, axes: list[AxisColumns], flat: Column, partial: Partial, args: Sequence[int]
) -> int:
    """With one axis, its one function is the polynomial itself. A NaN argument gives NaN."""
    cells, weights = zip(
        *(axis.weights(graph, args[d], partial.count(d)) for d, axis in enumerate(axes)),
        strict=True,
    )
    if len(axes) == 1:
        (value,) = weights[0]
        steady = value in graph.constants
        return graph.add(value, graph.look_up(axes[0].first, cells[0])) if steady else int(value)
    start = ZERO
    for axis, cell in zip(axes, cells, strict=True):
        start = graph.add(start, graph.look_up(axis.first, cell))

    def contracted(d: int, offset: int) -> int:
        if d == len(axes):
            return graph.look_up(flat, start, offset)
        total = ZERO
        for j, weight in enumerate(weights[d]):
            inner = contracted(d + 1, offset + j * axes[d].stride)
            total = graph.add(total, graph.multiply(weight, inner))
        return total

    return contracted(0, 0)
