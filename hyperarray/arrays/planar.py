"""What `HyperDual` and `Bicomplex` share: a structured array of four float64 planes."""

from __future__ import annotations

from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np

from ..functions.operation import Floats
from ..jit import helper, kernel
from .base import HyperArray, Self

# True while a derivative method runs a model. The model's `x.real` then means what it
# means for floats, x itself, and so cannot drop a derivative.
INSIDE_MODEL: ContextVar[bool] = ContextVar("inside_model", default=False)

# Copying 32 opaque bytes is much faster in numpy than copying four named fields.
OPAQUE = np.dtype("V32")


def plane(name: str) -> Any:
    """A property for one plane, as a writable view."""

    def read(self: PlanarArray) -> Any:
        return self if name == "real" and INSIDE_MODEL.get() else self.data[name][()]

    def write(self: PlanarArray, values: Any) -> None:
        self.data[name] = values

    return property(read, write, doc=f"The {name} plane.")


class PlanarArray(HyperArray):
    """Numbers with a real part, two first-order parts and a mixed part."""

    DTYPE: ClassVar[np.dtype[Any]]
    PLANES: ClassVar[tuple[str, ...]]
    #: Kernels (a, b, out) for the product and the quotient.
    KERNELS: ClassVar[dict[np.ufunc, Any]]

    real = plane("real")

    def __init__(self, *planes: Any) -> None:
        if any(np.iscomplexobj(p) for p in planes):
            raise TypeError(f"the planes of a {type(self).__name__} must be real.")
        arrays = [np.asarray(p, dtype=np.float64) for p in planes]
        self.data = np.empty(np.broadcast_shapes(*(a.shape for a in arrays)), self.DTYPE)
        for name, array in zip(self.PLANES, arrays, strict=True):
            self.data[name] = array

    def wrap(self: Self, data: Any) -> Self:
        array = object.__new__(type(self))
        array.data = np.asarray(data)
        return array

    def encode(self, values: Floats) -> Any:
        data = np.zeros(np.shape(values), self.DTYPE)
        data["real"] = values
        return data

    def values(self) -> Floats:
        return self.data["real"]

    def reals(self, args: Sequence[Any]) -> list[Any]:
        """The real values of operands."""
        return [a.values() if isinstance(a, HyperArray) else a for a in args]

    def run(self: Self, function: Any, *args: Any) -> Self:
        """Call a kernel on broadcast operands, with a new array as its last argument."""
        arrays = [self.unwrap(a) if isinstance(a, HyperArray) else a for a in args]
        out = np.empty(np.broadcast(*arrays).shape, self.data.dtype)
        function(*(flatten(a, out.shape) for a in arrays), flatten(out, out.shape))
        return self.wrap(out)

    def arithmetic(self, ufunc: np.ufunc, a: Any, b: Any) -> HyperArray:
        first, second = isinstance(a, HyperArray), isinstance(b, HyperArray)
        if first and second:
            return self.run(LINEAR.get(ufunc) or self.KERNELS[ufunc], a, b)
        if ufunc is np.divide:
            return self.run(_shrink, a, b) if first else self.wrap(self.encode(a)) / b
        hyper, constant = (a, b) if first else (b, a)
        if ufunc is np.multiply:
            return self.run(_scale, hyper, constant)
        if ufunc is np.add:
            return self.run(_shift, hyper, constant)
        return self.run(_shift, a, -b) if first else self.run(_reflect, b, a)

    def test(self, ufunc: np.ufunc, args: Sequence[Any]) -> Any:
        return ufunc(*self.reals(args))

    def step(self, ufunc: np.ufunc, args: Sequence[Any]) -> HyperArray:
        return self.wrap(self.encode(ufunc(*self.reals(args))))

    def select(self, condition: Any, a: Any, b: Any) -> HyperArray:
        (condition,) = self.reals([condition])
        chosen = np.where(condition, self.unwrap(a).view(OPAQUE), self.unwrap(b).view(OPAQUE))
        return self.wrap(chosen.view(self.DTYPE))

    def __repr__(self) -> str:
        name = type(self).__name__
        separator = ",\n" + " " * (len(name) + 1) if self.size > 1 else ", "
        planes = (
            f"{p}=" + np.array2string(self.data[p], separator=", ", prefix=f"{name}({p}=")
            for p in self.PLANES
        )
        return f"{name}({separator.join(planes)})"


def flatten(array: Any, shape: tuple[int, ...]) -> Floats:
    """An operand as kernels take it: flat, contiguous float64, four to a hyper number.

    A plain scalar stays one number, which kernels index with `stride`.
    """
    array = np.asarray(array)
    if array.dtype.names is None:
        array = array.astype(np.float64, copy=False)
        if array.size == 1:
            return array.flatten()
    if array.shape != shape or not array.flags.c_contiguous:
        full = np.empty(shape, array.dtype)
        raw = OPAQUE if array.dtype.names else array.dtype
        full.view(raw)[...] = array.view(raw)
        array = full
    return array.reshape(-1).view(np.float64)


@helper
def stride(constants: Floats) -> int:
    """0 for a scalar and 1 for a full array."""
    return 1 if constants.size > 1 else 0


@helper
def load(a: Floats, i: int) -> tuple[float, float, float, float]:
    """The four planes of element i."""
    k = np.uint64(4 * i)
    return a[k], a[k + np.uint64(1)], a[k + np.uint64(2)], a[k + np.uint64(3)]


@helper
def store(out: Floats, i: int, p0: float, p1: float, p2: float, p3: float) -> None:
    """Write the four planes of element i."""
    k = np.uint64(4 * i)
    out[k], out[k + np.uint64(1)], out[k + np.uint64(2)], out[k + np.uint64(3)] = p0, p1, p2, p3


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


@kernel
def _add(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = a[i] + b[i]


@kernel
def _subtract(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = a[i] - b[i]


@kernel
def _shift(a: Floats, c: Floats, out: Floats) -> None:
    step = stride(c)
    for i in range(out.size // 4):
        a0, a1, a2, a3 = load(a, i)
        store(out, i, a0 + c[i * step], a1, a2, a3)


@kernel
def _reflect(a: Floats, c: Floats, out: Floats) -> None:
    step = stride(c)
    for i in range(out.size // 4):
        a0, a1, a2, a3 = load(a, i)
        store(out, i, c[i * step] - a0, -a1, -a2, -a3)


@kernel
def _scale(a: Floats, c: Floats, out: Floats) -> None:
    step = stride(c)
    for i in range(out.size // 4):
        a0, a1, a2, a3 = load(a, i)
        k = c[i * step]
        if k == 0:  # A zero of a constant matrix passes on no slope, however steep.
            store(out, i, a0 * k, 0.0, 0.0, 0.0)
        else:
            store(out, i, a0 * k, times(a1, k), times(a2, k), times(a3, k))


@kernel
def _shrink(a: Floats, c: Floats, out: Floats) -> None:
    step = stride(c)
    for i in range(out.size // 4):
        a0, a1, a2, a3 = load(a, i)
        k = c[i * step]
        store(out, i, a0 / k, a1 / k, a2 / k, a3 / k)


LINEAR: dict[np.ufunc, Any] = {np.add: _add, np.subtract: _subtract}
