"""Tensor-product piecewise polynomials: the one form behind every table and interpolator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays.base import find_hyper, operand
from ..functions.operation import Floats, Indices, Operation, Partial
from ..fused.graph import Column, Graph
from ..fused.program import Program
from .expansion import AxisColumns, tensor_product


class Axis(NamedTuple):
    """The basis functions of one variable, cell by cell.

    In cell c, from `breaks[c]` to `breaks[c + 1]`, coefficient `first[c] + j` multiplies
    the polynomial sum over p of `basis[c, j, p] * (x - breaks[c])**p`. The end cells
    extend without limit.
    """

    breaks: Floats
    first: Indices
    basis: Floats


def power_axis(breaks: Floats, order: int) -> Axis:
    """Each cell has `order` coefficients of its own, by rising power."""
    cells = len(breaks) - 1
    return Axis(breaks, order * np.arange(cells), np.tile(np.eye(order), (cells, 1, 1)))


def cells_in_use(breaks: Floats) -> Indices:
    """Those that have a width, and the two at the ends, which go on beyond the breaks."""
    used = np.diff(breaks) != 0
    used[[0, -1]] = True
    return np.flatnonzero(used)


def linear_axis(grid: Floats) -> Axis:
    """The coefficients are the values on the grid. A repeated grid point makes a jump."""
    if len(grid) == 1:
        return power_axis(grid.repeat(2), 1)
    (first,) = np.nonzero(np.diff(grid))
    slope = 1 / np.diff(grid)[first]
    basis = np.array([[np.ones_like(slope), -slope], [np.zeros_like(slope), slope]])
    return Axis(np.append(grid[first], grid[-1]), first, np.moveaxis(basis, -1, 0))


def hermite_axis(grid: Floats) -> Axis:
    """The coefficients are value, slope, value, slope and so on along the grid."""
    width = np.diff(grid)[:, None, None]
    unit = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], dtype=float)
    powers = np.array([0, 1, 0, 1])[:, None] - np.arange(4)
    return Axis(grid, 2 * np.arange(len(grid) - 1), unit * width**powers)


def bspline_axis(knots: Floats, degree: int) -> Axis:
    """The coefficients are those of the B-splines on `knots`."""
    from scipy.interpolate import BSpline

    order, count = degree + 1, len(knots) - degree - 1
    base = knots[degree : count + 1]
    if not degree:
        cells = cells_in_use(base)
        return Axis(np.append(base[cells], base[-1]), cells, np.ones((len(cells), 1, 1)))
    (first,) = np.nonzero(np.diff(base))
    # Each cell meets exactly one B-spline of every residue modulo the order.
    combs = BSpline(knots, np.eye(order)[np.arange(count) % order], degree)
    series = np.stack([combs(base[first], nu=p) / math.factorial(p) for p in range(order)], -1)
    residues = (first[:, None] + np.arange(order)) % order
    basis = np.take_along_axis(series, residues[..., None], axis=1)
    return Axis(np.append(base[first], base[-1]), first, basis)


class Spline(Operation):
    """A function of one argument per axis. With `strict`, it raises outside its range.

    It is computed by the fused machine, as a search for the cell, a few look-ups and arithmetic.
    """

    name = "table"

    def __init__(self, axes: Sequence[Axis], coefficients: Any, strict: bool = False) -> None:
        self.axes, self.total = tuple(axes), not strict
        self.coefficients = np.array(coefficients, dtype=np.float64, order="C")
        self.orders = [axis.basis.shape[1] for axis in axes]

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("axes", "total", "coefficients", "orders")}

    @cached_property
    def powers(self) -> Floats:
        """Of a function of one argument: its polynomial, by cell and by rising power."""
        ((_, first, basis),) = self.axes
        used = self.coefficients[first[:, None] + np.arange(self.orders[0])]
        return np.asarray(np.einsum("cj,cjp->cp", used, basis))

    @cached_property
    def _columns(self) -> list[AxisColumns]:
        if len(self.axes) == 1:
            return [AxisColumns.of(self.axes[0], self.powers[:, None], 0)]
        strides = np.array(self.coefficients.strides) // self.coefficients.itemsize
        return [AxisColumns.of(a, a.basis, s) for a, s in zip(self.axes, strides, strict=True)]

    @cached_property
    def _flat(self) -> Column:
        return Column(self.coefficients.reshape(-1))

    @cached_property
    def _programs(self) -> dict[tuple[Partial, ...], Program]:
        return {}

    def __call__(self, *args: Any) -> Any:
        arrays = [operand(a) for a in args]
        like = find_hyper(arrays)
        return self.evaluate(arrays, [()])[0][()] if like is None else like.apply(self, arrays)

    def vanishes(self, partial: Partial) -> bool:
        return any(partial.count(d) >= order for d, order in enumerate(self.orders))

    def series_order(self) -> int:
        return sum(self.orders) - len(self.orders)

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Any:
        shape = np.broadcast(*args).shape if len(args) > 1 else np.shape(args[0])
        x = np.empty((len(args), *shape))
        for d, arg in enumerate(args):
            x[d] = arg
        if not self.total:
            self._check_range(x)
        if (key := tuple(partials)) not in self._programs:
            graph = Graph()
            inputs = [graph.node("input", (), d) for d in range(len(args))]
            self._programs[key] = Program(graph, [self.expand(graph, p, inputs) for p in key])
        return self._programs[key](x.reshape(len(args), -1)).reshape(len(key), *shape)

    def expand(self, graph: Graph, partial: Partial, args: Sequence[int]) -> int:
        return tensor_product(graph, self._columns, self._flat, partial, args)

    def _check_range(self, x: Floats) -> None:
        for d, axis in enumerate(self.axes):
            lower, upper = axis.breaks[[0, -1]]
            outside = np.extract((x[d] < lower) | (x[d] > upper), x[d])
            if outside.size:
                raise ValueError(
                    f"argument {d + 1} of a table is {outside[0]:g}, outside its range "
                    f"[{lower:g}, {upper:g}]. Bound the variable, or let the table extrapolate."
                )
