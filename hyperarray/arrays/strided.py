"""The kernels that hyper-dual and bicomplex arrays share."""

from __future__ import annotations

from typing import Any

from ..jit import helper
from .operands import Strided, load, store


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
def shift(a: Any, sign: Any, other_sign: Any, constant: Any, out: Any) -> None:
    """sign * a + other_sign * constant."""
    s, other = load(sign, 0, 0, 0), load(other_sign, 0, 0, 0)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, c = load(a, i, j, k), load(constant, i, j, k)
                store(out, i, j, k, (s * x[0] + other * c, s * x[1], s * x[2], s * x[3]))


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


@Strided
def copy(a: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                store(out, i, j, k, load(a, i, j, k))


@Strided
def total(a: Any, out: Any) -> None:
    """The sum over the axes along which the result has the length one. It must start at zero."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            for k in range(a.shape[2]):
                x, y = load(out, i, j, k), load(a, i, j, k)
                store(out, i, j, k, (x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3]))


@Strided
def choose(condition: Any, a: Any, b: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                first = load(condition, i, j, k) != 0
                store(out, i, j, k, load(a, i, j, k) if first else load(b, i, j, k))
