"""Kernels on arrays of four planes, read where they lie.

Every operand has three axes and any strides, and an axis of length one is broadcast, so nothing is
copied to fit. There is one machine code for each kernel and kind of number.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..jit import helper, kernel

AXES = 3
#: By an array's number of axes, the index that gives it three.
PADDING = [(None,) * (AXES - count) + (...,) for count in range(AXES + 1)]


def _address(context: Any, builder: Any, kind: Any, array: Any, *indices: Any) -> Any:
    own, offset = context.make_array(kind)(context, builder, array), indices[0].type(0)
    shape, strides = (cgutils.unpack_tuple(builder, part) for part in (own.shape, own.strides))
    for index, length, stride in zip(indices, shape, strides, strict=True):
        step = builder.select(
            builder.icmp_signed("==", length, length.type(1)), stride.type(0), stride
        )
        offset = builder.add(offset, builder.mul(index, step))
    start = builder.gep(builder.bitcast(own.data, ir.IntType(8).as_pointer()), [offset])
    return builder.bitcast(start, ir.DoubleType().as_pointer())


@intrinsic
def _load(_: Any, array: Any, i: Any, j: Any, k: Any) -> Any:
    plain = array.dtype == types.float64
    result = types.float64 if plain else types.UniTuple(types.float64, 4)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, array, *args)
        planes = [
            builder.load(builder.gep(first, [args[1].type(p)]), align=1)
            for p in range(4 - 3 * plain)
        ]
        return planes[0] if plain else context.make_tuple(builder, result, planes)

    return result(array, *[types.intp] * AXES), generate


@intrinsic
def _store(_: Any, array: Any, i: Any, j: Any, k: Any, planes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        first = _address(context, builder, array, *args[:4])
        for p, value in enumerate(cgutils.unpack_tuple(builder, args[4])):
            builder.store(value, builder.gep(first, [args[1].type(p)]), align=1)

    return types.void(array, *[types.intp] * AXES, types.UniTuple(types.float64, 4)), generate


#: The four planes of an element, or its value if the array is plain.
load: Any = _load
store: Any = _store


class Strided:
    """A kernel whose last argument is its result. The others broadcast against that.

    It is called past numba's dispatch, so each argument must always be of the same kind: the
    result's own, or float64.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.dispatcher, self.compiled = kernel(function), dict[Any, Any]()

    def _compile(self, arrays: list[Any]) -> Any:
        kinds = (numba.from_dtype(array.dtype) for array in arrays)
        signature = tuple(
            types.Array(kind, AXES, "A", readonly=True, aligned=False) for kind in kinds
        )
        return self.compiled.setdefault(arrays[-1].dtype.names, self.dispatcher.compile(signature))

    def __call__(self, *arrays: Any) -> Any:
        out = arrays[-1]
        if out.ndim <= AXES:
            padded = [array[PADDING[array.ndim]] for array in arrays]
            (self.compiled.get(out.dtype.names) or self._compile(padded))(*padded)
        else:
            for i in range(len(out)):
                self(*(a[i % len(a)] if a.ndim == out.ndim else a for a in arrays))
        return out


@helper
def times(change: float, slope: float) -> float:
    """change * slope, where no change stays none even on an infinite slope."""
    return 0.0 if change == 0 else change * slope


@helper
def guarded_product(a: Any, b: Any) -> tuple[float, float, float, float]:
    """The hyper-dual product by `times`, for elements whose plain product holds a NaN."""
    cross = times(a[1], b[2]) if b[2] != 0 else 0.0
    cross += times(a[2], b[1]) if b[1] != 0 else 0.0
    return (
        a[0] * b[0],
        times(a[1], b[0]) + times(b[1], a[0]),
        times(a[2], b[0]) + times(b[2], a[0]),
        times(a[3], b[0]) + times(b[3], a[0]) + cross,
    )


@helper
def guarded_quotient(a: Any, b: Any) -> tuple[float, float, float, float]:
    """The hyper-dual quotient by `times`."""
    f, inverse = a[0] / b[0], 1 / b[0]
    f1 = times(a[1] - times(b[1], f), inverse)
    f2 = times(a[2] - times(b[2], f), inverse)
    return f, f1, f2, times(a[3] - times(b[3], f) - times(b[2], f1) - times(b[1], f2), inverse)


@Strided
def add(a: Any, b: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y = load(a, i, j, k), load(b, i, j, k)
                store(out, i, j, k, (x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3]))


@Strided
def subtract(a: Any, b: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y = load(a, i, j, k), load(b, i, j, k)
                store(out, i, j, k, (x[0] - y[0], x[1] - y[1], x[2] - y[2], x[3] - y[3]))


@Strided
def shift(a: Any, sign: Any, constant: Any, out: Any) -> None:
    """sign * a + constant."""
    s = load(sign, 0, 0, 0)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, c = load(a, i, j, k), load(constant, i, j, k)
                store(out, i, j, k, (s * x[0] + c, s * x[1], s * x[2], s * x[3]))


@Strided
def scale(a: Any, constant: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, c = load(a, i, j, k), load(constant, i, j, k)
                if c == 0:  # A zero of a constant matrix passes on no slope, however steep.
                    store(out, i, j, k, (x[0] * c, 0.0, 0.0, 0.0))
                elif c - c == 0:
                    store(out, i, j, k, (x[0] * c, x[1] * c, x[2] * c, x[3] * c))
                else:
                    store(out, i, j, k, (x[0] * c, times(x[1], c), times(x[2], c), times(x[3], c)))


@Strided
def shrink(a: Any, constant: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, c = load(a, i, j, k), load(constant, i, j, k)
                store(out, i, j, k, (x[0] / c, x[1] / c, x[2] / c, x[3] / c))
