"""Hyper-dual numbers (Fike and Alonso, 2011): e1**2 = e2**2 = 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..functions.operation import Floats, Operation, factors
from ..jit import kernel
from .base import HyperArray
from .planar import (
    PlanarArray,
    flatten,
    guarded_product,
    guarded_quotient,
    load,
    plane,
    store,
    stride,
    times,
)


@kernel
def _multiply(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        x, y = load(a, i), load(b, i)
        f1, f2 = x[1] * y[0] + x[0] * y[1], x[2] * y[0] + x[0] * y[2]
        f12 = x[3] * y[0] + x[0] * y[3] + (x[1] * y[2] + x[2] * y[1])
        if np.isnan(f12):  # Every plane of both factors enters f12.
            _, f1, f2, f12 = guarded_product(x, y)
        store(out, i, x[0] * y[0], f1, f2, f12)


@kernel
def _divide(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        f, f1, f2, f12 = guarded_quotient(load(a, i), load(b, i))
        store(out, i, f, f1, f2, f12)


@kernel
def _add_slope(slope: Floats, a: Floats, out: Floats) -> None:
    step = stride(slope)
    for i in range(out.size // 4):
        x, f, d = load(a, i), load(out, i), slope[i * step]
        store(out, i, f[0], f[1] + times(x[1], d), f[2] + times(x[2], d), f[3] + times(x[3], d))


@kernel
def _add_curvature(left: Floats, right: Floats, a: Floats, b: Floats, out: Floats) -> None:
    left_step, right_step = stride(left), stride(right)
    for i in range(out.size // 4):
        a1, b2 = a[4 * i + 1], b[4 * i + 2]
        if a1 != 0 and b2 != 0:
            out[4 * i + 3] += (a1 * left[i * left_step]) * (b2 * right[i * right_step])


def chain_rule(like: PlanarArray, operation: Operation, args: Sequence[Any]) -> HyperArray:
    """f + f'(e1, e2, e12) + f'' e1 e2, summed over the arguments that are hyper arrays."""
    varied = [i for i, a in enumerate(args) if isinstance(a, HyperArray)]
    partials = list(operation.partials(varied))
    value, *derivatives = operation.evaluate(like.reals(args), partials)
    data = like.encode(value)
    out = flatten(data, data.shape)
    planes = {i: flatten(like.unwrap(args[i]), data.shape) for i in varied}
    for partial, derivative in zip(partials[1:], derivatives, strict=True):
        if len(partial) == 1:
            _add_slope(flatten(derivative, data.shape), planes[partial[0]], out)
            continue
        left, right = (flatten(f, data.shape) for f in factors(derivative))
        for i, j in {partial, partial[::-1]}:
            _add_curvature(left, right, planes[i], planes[j], out)
    return like.wrap(data)


class HyperDual(PlanarArray):
    """An array of numbers real + e1 ε1 + e2 ε2 + e12 ε1ε2, with numpy's behaviour.

    The planes broadcast against each other. `f(HyperDual(x, 1, 1))` has f(x) in `real`,
    f'(x) in `e1` and `e2`, and f''(x) in `e12`, with no truncation error.
    """

    PLANES = ("real", "e1", "e2", "e12")
    DTYPE = np.dtype([(name, np.float64) for name in PLANES])
    KERNELS: ClassVar = {np.multiply: _multiply, np.divide: _divide}

    e1, e2, e12 = plane("e1"), plane("e2"), plane("e12")

    def __init__(
        self, real: ArrayLike, e1: ArrayLike = 0, e2: ArrayLike = 0, e12: ArrayLike = 0
    ) -> None:
        super().__init__(real, e1, e2, e12)

    def apply(self, operation: Operation, args: Sequence[Any]) -> HyperArray:
        return chain_rule(self, operation, args)
