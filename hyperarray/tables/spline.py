"""Tensor-product piecewise polynomials: the one form behind every table and interpolator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays.base import find_hyper, operand
from ..functions.operation import Floats, Indices, Operation, Partial
from ..jit import inlined, kernel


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


def linear_axis(grid: Floats) -> Axis:
    """The coefficients are the values on the grid. A repeated grid point makes a jump."""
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
    (first,) = np.nonzero(np.diff(base))
    # Each cell meets exactly one B-spline of every residue modulo the order.
    combs = BSpline(knots, np.eye(order)[np.arange(count) % order], degree)
    series = np.stack([combs(base[first], nu=p) / math.factorial(p) for p in range(order)], -1)
    residues = (first[:, None] + np.arange(order)) % order
    basis = np.take_along_axis(series, residues[..., None], axis=1)
    return Axis(np.append(base[first], base[-1]), first, basis)


class Spline(Operation):
    """A function of one argument per axis. With `strict`, it raises outside its range."""

    name = "table"

    def __init__(self, axes: Sequence[Axis], coefficients: Any, strict: bool = False) -> None:
        self.axes, self.total = tuple(axes), not strict
        self.coefficients = np.array(coefficients, dtype=np.float64, order="C")
        self.orders = [axis.basis.shape[1] for axis in axes]
        cells, order = max(len(axis.first) for axis in axes), max(self.orders)
        breaks = np.zeros((len(axes), cells + 1))
        first = np.zeros((len(axes), cells), dtype=np.intp)
        basis = np.zeros((len(axes), cells, order, order))
        strides = [math.prod(self.coefficients.shape[d + 1 :]) for d in range(len(axes))]
        for d, axis in enumerate(axes):
            n, k = axis.basis.shape[:2]
            breaks[d, : n + 1], basis[d, :n, :k, :k] = axis.breaks, axis.basis
            first[d, :n] = axis.first * strides[d]
        sizes = np.array([[len(axis.first) for axis in axes], self.orders], dtype=np.intp)
        #: Offsets, from a cell's first coefficient, of all those that the cell uses.
        self.stencil = np.array(strides) @ np.indices(self.orders).reshape(len(axes), -1)
        self.packed: tuple[Any, ...] = (
            breaks,
            first,
            basis,
            sizes,
            self.stencil,
            self.coefficients.reshape(-1),
        )
        if len(axes) == 1:  # The common case is worth a faster form: one polynomial for each cell.
            used = self.coefficients[axes[0].first[:, None] + self.stencil]
            self.packed = breaks[0], np.ascontiguousarray(np.einsum("cj,cjp->cp", used, basis[0]))
        self._counts: dict[tuple[Partial, ...], Indices] = {}

    def __call__(self, *args: Any) -> Any:
        arrays = [operand(a) for a in args]
        like = find_hyper(arrays)
        return self.evaluate(arrays, [()])[0][()] if like is None else like.apply(self, arrays)

    def vanishes(self, partial: Partial) -> bool:
        return any(partial.count(d) >= order for d, order in enumerate(self.orders))

    def series_order(self) -> int:
        return sum(self.orders) - len(self.orders)

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Any:
        shape = np.broadcast(*args).shape
        x = np.empty((len(args), *shape))
        for d, arg in enumerate(args):
            x[d] = arg
        if not self.total:
            self._check_range(x)
        key = tuple(partials)
        if key not in self._counts:
            counts = [[p.count(d) for d in range(len(args))] for p in key]
            self._counts[key] = np.array(counts, dtype=np.intp)
        out = np.empty((len(key), math.prod(shape)))
        run = _evaluate if len(args) > 1 else _evaluate_curve
        run(x.reshape(len(args), -1), self._counts[key], *self.packed, out)
        return out.reshape(len(key), *shape)

    def _check_range(self, x: Floats) -> None:
        for d, axis in enumerate(self.axes):
            lower, upper = axis.breaks[[0, -1]]
            outside = np.extract((x[d] < lower) | (x[d] > upper), x[d])
            if outside.size:
                raise ValueError(
                    f"argument {d + 1} of a table is {outside[0]:g}, outside its range "
                    f"[{lower:g}, {upper:g}]. Bound the variable, or let the table extrapolate."
                )


@inlined
def _find_cell(breaks: Floats, cells: int, point: float, last_found: int) -> int:
    if breaks[last_found] <= point < breaks[last_found + 1]:  # Neighbouring points share cells.
        return last_found
    cell, last = 0, cells - 1
    while cell < last:
        middle = (cell + last + 1) // 2
        if point >= breaks[middle]:
            cell = middle
        else:
            last = middle - 1
    return cell


@kernel
def _evaluate_curve(
    x: Floats, counts: Indices, breaks: Floats, powers: Floats, out: Floats
) -> None:
    cell, (cells, order) = 0, powers.shape
    factors = np.ones(order)
    for w in range(len(counts)):
        nu = counts[w, 0]
        for p in range(nu, order):
            factors[p] = 1.0
            for k in range(nu):
                factors[p] *= p - k
        for i in range(x.shape[1]):
            cell = _find_cell(breaks, cells, x[0, i], cell)
            offset, total = x[0, i] - breaks[cell], factors[-1] * powers[cell, -1] * (nu < order)
            for p in range(order - 2, nu - 1, -1):
                total = total * offset + factors[p] * powers[cell, p]
            out[w, i] = total if offset == offset else offset


@kernel
def _evaluate(
    x: Floats,
    counts: Indices,
    breaks: Floats,
    first: Indices,
    basis: Floats,
    sizes: Indices,
    stencil: Indices,
    coefficients: Floats,
    out: Floats,
) -> None:
    """out[w, i] is the derivative of order counts[w, d] in each variable d, at x[:, i]."""
    dimensions, highest = len(x), counts.max()
    weights = np.empty((dimensions, highest + 1, basis.shape[2]))
    work = np.empty(len(stencil))
    cells = np.zeros(dimensions, dtype=np.intp)
    for i in range(x.shape[1]):
        start = 0
        for d in range(dimensions):
            order, point = sizes[1, d], x[d, i]
            cell = cells[d] = _find_cell(breaks[d], sizes[0, d], point, cells[d])
            start += first[d, cell]
            offset = point - breaks[d, cell]
            for j in range(order):
                for nu in range(highest + 1):
                    weights[d, nu, j] = 0.0 if offset == offset else offset
                for p in range(order - 1, -1, -1):  # Horner's rule with its derivatives.
                    if p < order - 1:
                        for nu in range(highest, 0, -1):
                            weights[d, nu, j] = (
                                weights[d, nu, j] * offset + nu * weights[d, nu - 1, j]
                            )
                        weights[d, 0, j] *= offset
                    weights[d, 0, j] += basis[d, cell, j, p]
        for w in range(len(counts)):
            length = len(stencil)
            for d in range(dimensions - 1, -1, -1):  # Contract one axis at a time.
                order, nu = sizes[1, d], counts[w, d]
                length //= order
                for k in range(length):
                    total = 0.0
                    for j in range(order):
                        if d == dimensions - 1:
                            total += (
                                weights[d, nu, j] * coefficients[start + stencil[k * order + j]]
                            )
                        else:
                            total += weights[d, nu, j] * work[k * order + j]
                    work[k] = total
            out[w, i] = work[0]
