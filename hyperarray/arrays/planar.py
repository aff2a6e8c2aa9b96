"""What `HyperDual` and `Bicomplex` share: a structured array of four float64 planes."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np

from ..functions.operation import Floats
from . import strided
from .base import HyperArray, Self

# True while a derivative method runs a model. The model's `x.real` then means what it
# means for floats, x itself, and so cannot drop a derivative.
INSIDE_MODEL: ContextVar[bool] = ContextVar("inside_model", default=False)
# While a method runs a model: so many copies of so many points, which differ only in their seeds.
COPIES: ContextVar[tuple[int, int]] = ContextVar("copies", default=(1, 0))

# Copying 32 opaque bytes is much faster in numpy than copying four named fields.
OPAQUE = np.dtype("V32")
# As this, the planes are a last axis.
FOUR = np.dtype((np.float64, 4))
PLUS, MINUS = np.array(1.0), np.array(-1.0)
LINEAR = {np.add: strided.add, np.subtract: strided.subtract}


def _asked_by_numpy() -> bool:
    """Since numpy 2.5, its norm and variance take `.real` of each element of an object array."""
    module = str(sys._getframe(2).f_globals.get("__name__"))
    return module.startswith(("numpy.linalg", "numpy._core._methods"))


def plane(name: str) -> Any:
    """A property for one plane, as a writable view."""

    def read(self: PlanarArray) -> Any:
        if name == "real" and (INSIDE_MODEL.get() or (not self.data.ndim and _asked_by_numpy())):
            return self
        return self.data[name][()]

    def write(self: PlanarArray, values: Any) -> None:
        self.data[name] = values

    return property(read, write, doc=f"The {name} plane.")


class PlanarArray(HyperArray):
    """Numbers with a real part, two first-order parts and a mixed part."""

    DTYPE: ClassVar[np.dtype[Any]]
    PLANES: ClassVar[tuple[str, ...]]
    #: Kernels (a, b, out) for the four operations.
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

    def movable(self, data: Any) -> Any:
        return data.view(OPAQUE)

    def moved(self: Self, movable: Any) -> Self:
        return self.wrap(np.asarray(movable).view(self.data.dtype))

    def encode(self, values: Floats) -> Any:
        data = np.zeros(np.shape(values), self.DTYPE)
        data["real"] = values
        return data

    def values(self) -> Floats:
        return self.data["real"]

    def reals(self, args: Sequence[Any]) -> list[Any]:
        """The real values of operands."""
        return [a.values() if isinstance(a, HyperArray) else plain(a) for a in args]

    def data_of(self, value: Any) -> Any:
        """As `unwrap`, and quicker for an array of this very type."""
        return value.data if type(value) is type(self) else self.unwrap(value)

    def run(self: Self, function: strided.Strided, a: Any, *others: Any) -> Self:
        """Call a kernel on plain numpy operands, with a new array for its result."""
        shape = a.shape
        for other in others:
            if other.shape != shape and other.ndim:
                shape = np.broadcast(a, *others).shape
        return self.wrap(function(a, *others, np.empty(shape, self.data.dtype)))

    def arithmetic(self, ufunc: np.ufunc, a: Any, b: Any) -> HyperArray:
        first, second = isinstance(a, HyperArray), isinstance(b, HyperArray)
        if first and second:
            return self.run(self.KERNELS[ufunc], self.data_of(a), self.data_of(b))
        if ufunc is np.divide and not first:
            return self.run(self.KERNELS[ufunc], self.encode(a), self.data_of(b))
        hyper, constant = (self.data_of(a), plain(b)) if first else (self.data_of(b), plain(a))
        if ufunc is np.multiply or ufunc is np.divide:
            return self.run(
                strided.scale if ufunc is np.multiply else strided.shrink, hyper, constant
            )
        if ufunc is np.subtract and first:
            return self.run(strided.shift, hyper, PLUS, plain(-constant))
        return self.run(strided.shift, hyper, PLUS if ufunc is np.add else MINUS, constant)

    def total(self, axes: tuple[int, ...]) -> HyperArray:
        planes = np.add.reduce(self.data.view(FOUR), axis=axes)
        return self.wrap(np.ascontiguousarray(planes).view(self.DTYPE)[..., 0])

    def mapped(self, matrix: Any) -> HyperArray | None:
        """One product on all planes at once. It cannot keep an infinity to its own rows."""
        planes = np.ascontiguousarray(self.data.view(FOUR)).reshape(len(self), -1)
        with np.errstate(all="ignore"):
            product = np.ascontiguousarray(matrix @ planes)
        return self.wrap(product.view(self.DTYPE)) if np.isfinite(product).all() else None

    def test(self, ufunc: np.ufunc, args: Sequence[Any]) -> Any:
        return ufunc(*self.reals(args))

    def step(self, ufunc: np.ufunc, args: Sequence[Any]) -> HyperArray:
        return self.wrap(self.encode(ufunc(*self.reals(args))))

    def select(self, condition: Any, a: Any, b: Any) -> HyperArray:
        (condition,) = self.reals([condition])
        return self.moved(
            np.where(condition, self.data_of(a).view(OPAQUE), self.data_of(b).view(OPAQUE))
        )

    def __repr__(self) -> str:
        name = type(self).__name__
        separator = ",\n" + " " * (len(name) + 1) if self.size > 1 else ", "
        planes = (
            f"{p}=" + np.array2string(self.data[p], separator=", ", prefix=f"{name}({p}=")
            for p in self.PLANES
        )
        return f"{name}({separator.join(planes)})"


def plain(values: Any) -> Floats:
    """A constant as kernels take it."""
    return np.asarray(values, dtype=np.float64)
