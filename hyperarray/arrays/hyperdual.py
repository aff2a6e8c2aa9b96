"""Hyper-dual numbers (Fike and Alonso, 2011): e1**2 = e2**2 = 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..functions.operation import Factored, Operation
from .base import HyperArray
from .operands import Strided, load, store
from .planar import COPIES, LINEAR, PlanarArray, plain, plane
from .strided import guarded_product, guarded_quotient, times

NOTHING = np.array(0.0)
# With fewer numbers in a row, it does not pay to find out that copies share their real parts.
MANY = 512


@Strided
def _multiply(a: Any, b: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y = load(a, i, j, k), load(b, i, j, k)
                f1, f2 = x[1] * y[0] + x[0] * y[1], x[2] * y[0] + x[0] * y[2]
                f12 = x[3] * y[0] + x[0] * y[3] + (x[1] * y[2] + x[2] * y[1])
                if f12 != f12:  # Every plane of both factors enters f12.
                    _, f1, f2, f12 = guarded_product(x, y)
                store(out, i, j, k, (x[0] * y[0], f1, f2, f12))


@Strided
def _divide(a: Any, b: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                store(out, i, j, k, guarded_quotient(load(a, i, j, k), load(b, i, j, k)))


@Strided
def _chain(a: Any, value: Any, slope: Any, left: Any, right: Any, out: Any) -> None:
    """A function of one argument, whose second derivative is left * right."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, f, d = load(a, i, j, k), load(value, i, j, k), load(slope, i, j, k)
                f12 = times(x[3], d)
                if x[1] != 0 and x[2] != 0:
                    f12 += (x[1] * load(left, i, j, k)) * (x[2] * load(right, i, j, k))
                store(out, i, j, k, (f, times(x[1], d), times(x[2], d), f12))


@Strided
def _add_terms(a: Any, b: Any, slope: Any, left: Any, right: Any, out: Any) -> None:
    """A further argument's slope, and the second derivative by it and by b."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, f, d = load(a, i, j, k), load(out, i, j, k), load(slope, i, j, k)
                f12, other = f[3] + (times(x[3], d) if d != 0 else 0.0), load(b, i, j, k)[2]
                if x[1] != 0 and other != 0:
                    f12 += (x[1] * load(left, i, j, k)) * (other * load(right, i, j, k))
                if d != 0:
                    f = f[0], f[1] + times(x[1], d), f[2] + times(x[2], d), f12
                store(out, i, j, k, (f[0], f[1], f[2], f12))


@Strided
def _differ(a: Any, b: Any, out: Any) -> None:
    """One element, whose real part says if two plain arrays do."""
    count = 0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            for k in range(a.shape[2]):
                count += load(a, i, j, k) != load(b, i, j, k)
    store(out, 0, 0, 0, (1.0 * count, 0.0, 0.0, 0.0))


def _by_copy(arrays: list[Any]) -> tuple[list[Any], int] | None:
    """If a method's copies of the points have the same real values, those of the first copy."""
    copies, count = COPIES.get()
    if copies < 2 or copies * count < MANY:
        return None
    firsts = []
    for array in arrays:
        if array.ndim:
            if array.shape[-1] != copies * count:
                return None
            grid = array.reshape(-1, copies, count)
            first = grid[:, :1].copy()
            if _differ(grid, first, np.empty((), HyperDual.DTYPE)).item()[0]:
                return None
            array = first.reshape(*array.shape[:-1], 1, count)
        firsts.append(array)
    return firsts, copies


def _of_one(like: PlanarArray, operation: Operation, reals: list[Any]) -> HyperArray:
    """`chain_rule` for one short argument, without the bookkeeping."""
    partials, a = operation.listed_partials((0,)), like.data
    terms = dict(zip(partials, operation.evaluate(reals, partials), strict=True))
    second = terms.get((0, 0), NOTHING)
    left, right = map(plain, second) if type(second) is Factored else (plain(second), 1.0)
    value, slope = plain(terms[()]), plain(terms.get((0,), NOTHING))
    return like.wrap(_chain(a, value, slope, left, right, np.empty(a.shape, like.DTYPE)))


def chain_rule(
    like: PlanarArray, operation: Operation, args: Sequence[Any], reals: list[Any]
) -> HyperArray:
    """f + f'(e1, e2, e12) + f'' e1 e2, summed over the arguments that are hyper arrays."""
    if len(args) == 1 and args[0] is like and reals[0].size < MANY:
        return _of_one(like, operation, reals)
    planes = {i: like.data_of(a) for i, a in enumerate(args) if isinstance(a, HyperArray)}
    shape = np.broadcast(*reals).shape if len(reals) > 1 else reals[0].shape
    out = result = np.empty(shape, like.DTYPE)
    if shape and (shared := _by_copy(reals)):
        reals, copies = shared
        planes = {
            i: a.reshape(*a.shape[:-1], copies if a.ndim else 1, -1) for i, a in planes.items()
        }
        out = out.reshape(*shape[:-1], copies, -1)
    partials = operation.listed_partials(tuple(planes))
    terms = dict(zip(partials, operation.evaluate(reals, partials), strict=True))
    first = next(iter(planes))
    for i, a in planes.items():
        slope = plain(terms.get((i,), NOTHING))
        for j, b in planes.items():
            second = terms.get((i, j) if i <= j else (j, i), NOTHING)
            left, right = map(plain, second) if type(second) is Factored else (plain(second), 1.0)
            if i == j == first:
                _chain(a, plain(terms[()]), slope, left, right, out)
            elif i == j or second is not NOTHING:
                _add_terms(a, b, slope if i == j else NOTHING, left, right, out)
    return like.wrap(result)


class HyperDual(PlanarArray):
    """An array of numbers real + e1 ε1 + e2 ε2 + e12 ε1ε2, with numpy's behaviour.

    The planes broadcast against each other. `f(HyperDual(x, 1, 1))` has f(x) in `real`,
    f'(x) in `e1` and `e2`, and f''(x) in `e12`, with no truncation error.
    """

    PLANES = ("real", "e1", "e2", "e12")
    DTYPE = np.dtype([(name, np.float64) for name in PLANES])
    KERNELS: ClassVar = LINEAR | {np.multiply: _multiply, np.divide: _divide}

    e1, e2, e12 = plane("e1"), plane("e2"), plane("e12")

    def __init__(
        self, real: ArrayLike, e1: ArrayLike = 0, e2: ArrayLike = 0, e12: ArrayLike = 0
    ) -> None:
        super().__init__(real, e1, e2, e12)

    def apply(self, operation: Operation, args: Sequence[Any]) -> HyperArray:
        return chain_rule(self, operation, args, self.reals(args))
