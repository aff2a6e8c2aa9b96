"""What `HyperDual` and `Bicomplex` share: a structured array of four float64 planes."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np

from ..functions.operation import Floats
from . import strided
from .base import FLOAT, HyperArray, Self
from .operands import AXES, Strided

# True while a derivative method runs a model. The model's `x.real` then means what it
# means for floats, x itself, and so cannot drop a derivative.
INSIDE_MODEL: ContextVar[bool] = ContextVar("inside_model", default=False)
# While a method runs a model: so many copies of so many points, which differ only in their seeds.
COPIES: ContextVar[tuple[int, int]] = ContextVar("copies", default=(1, 0))

# Copying 32 opaque bytes is much faster in numpy than copying four named fields.
OPAQUE = np.dtype("V32")
# As this, the planes are a last axis.
FOUR = np.dtype((np.float64, 4))
LINEAR = {np.add: strided.add, np.subtract: strided.subtract}
# A sum of more terms is left to numpy, which adds them in pairs and so rounds less.
FEW_TERMS = 8

_new, _empty, _ndarray = object.__new__, np.empty, np.ndarray
broadcast_shapes = functools.lru_cache(maxsize=256)(np.broadcast_shapes)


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


def _with_constant(ufunc: np.ufunc, reflected: bool) -> Callable[[Any, Any, Any], Any] | None:
    """A function (planes, constant, out), unless the constant needs planes of its own."""
    if ufunc is np.multiply:
        return lambda a, c, out: strided.scale.entry(a, c, out)
    if ufunc is np.divide:
        return None if reflected else lambda a, c, out: strided.shrink.entry(a, c, out)
    if ufunc is np.subtract and not reflected:
        return lambda a, c, out: strided.shift.entry(a, 1.0, -1.0, c, out)
    sign = 1.0 if ufunc is np.add else -1.0
    return lambda a, c, out: strided.shift.entry(a, sign, 1.0, c, out)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Any, Any], Any]:
    """The commonest operands go straight to a kernel: a number, or an array of the same shape."""
    name = "truediv" if ufunc is np.divide else ufunc.__name__[:3]
    general = getattr(HyperArray, f"__{'r' * reflected}{name}__")
    with_constant = _with_constant(ufunc, reflected)

    def operator(self: PlanarArray, other: Any) -> Any:
        a, kind, own = self.data, type(other), type(self)
        if len(shape := a.shape) > AXES:
            return general(self, other)
        if kind is own and not reflected and other.data.shape == shape and self.radicand is None:
            self.KERNELS[ufunc].entry(a, other.data, out := _empty(shape, self.DTYPE))
        elif with_constant and (kind is float or kind is int or kind is np.float64):
            with_constant(a, float(other), out := _empty(shape, self.DTYPE))
        elif with_constant and kind is _ndarray and other.dtype is FLOAT and other.shape == shape:
            with_constant(a, other, out := _empty(shape, self.DTYPE))
        else:
            return general(self, other)
        result = _new(own)
        result.data = out
        return result

    return operator


class PlanarArray(HyperArray):
    """Numbers with a real part, two first-order parts and a mixed part."""

    DTYPE: ClassVar[np.dtype[Any]]
    PLANES: ClassVar[tuple[str, ...]]
    #: Kernels (a, b, out) for the four operations.
    KERNELS: ClassVar[dict[np.ufunc, Any]]

    real = plane("real")

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__ = _operator(np.divide)

    def __init__(self, *planes: Any) -> None:
        if any(np.iscomplexobj(p) for p in planes):
            raise TypeError(f"the planes of a {type(self).__name__} must be real.")
        arrays = [np.asarray(p, dtype=np.float64) for p in planes]
        self.data = np.empty(np.broadcast_shapes(*(a.shape for a in arrays)), self.DTYPE)
        for name, array in zip(self.PLANES, arrays, strict=True):
            self.data[name] = array

    def wrap(self: Self, data: Any) -> Self:
        array = _new(type(self))
        array.data = data if type(data) is _ndarray else np.asarray(data)
        return array

    def __getitem__(self: Self, index: Any) -> Self:
        kind, data = type(index), self.data
        if kind is slice or index is None or (kind is int and data.ndim > 1):
            result = _new(type(self))
            result.data = data[index]
            return result
        if kind is _ndarray and index.dtype.kind == "i" and index.ndim and data.ndim:
            return self.wrap(data.take(index, 0))
        return HyperArray.__getitem__(self, index)

    def copy(self: Self, order: Any = "C") -> Self:
        if order != "C":
            return HyperArray.copy(self, order)
        return self.wrap(strided.copy(self.data, _empty(self.data.shape, self.DTYPE)))

    def joined(self, arrays: Sequence[Any]) -> HyperArray | None:
        parts, rest = [self.data_of(array) for array in arrays], self.data.shape[1:]
        if not all(part.ndim and part.shape[1:] == rest for part in parts):
            return None
        out, end = _empty((sum(map(len, parts)), *rest), self.DTYPE), 0
        for part in parts:
            strided.copy(part, out[end : (end := end + len(part))])
        return self.wrap(out)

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

    def run(self: Self, function: Strided, a: Any, *others: Any) -> Self:
        """Call a kernel on plain numpy operands, with a new array for its result."""
        shape = a.shape
        for other in others:
            if type(other) is not float and other.shape != shape:
                shape = broadcast_shapes(shape, other.shape)
        return self.wrap(function(a, *others, _empty(shape, self.DTYPE)))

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
        signs = (1.0, 1.0) if ufunc is np.add else (1.0, -1.0) if first else (-1.0, 1.0)
        return self.run(strided.shift, hyper, *signs, constant)

    def total(self, axes: tuple[int, ...]) -> HyperArray:
        data = self.data
        if axes == (0,) and data.ndim <= AXES and len(data) <= FEW_TERMS:
            return self.wrap(strided.total(data, np.zeros(data.shape[1:], self.DTYPE)))
        planes = np.add.reduce(self.data.view(FOUR), axis=axes)
        return self.wrap(np.ascontiguousarray(planes).view(self.DTYPE)[..., 0])

    def mapped(self, matrix: Any) -> HyperArray | None:
        """One product on all planes at once. It cannot keep an infinity to its own rows."""
        data = self.data if self.data.flags.c_contiguous else self.copy().data
        product = np.ascontiguousarray(_quiet_product(matrix, data.view(FLOAT)))
        return self.wrap(product.view(self.DTYPE)) if np.isfinite(product).all() else None

    def test(self, ufunc: np.ufunc, args: Sequence[Any]) -> Any:
        return ufunc(*self.reals(args))

    def step(self, ufunc: np.ufunc, args: Sequence[Any]) -> HyperArray:
        return self.wrap(self.encode(ufunc(*self.reals(args))))

    def select(self, condition: Any, a: Any, b: Any) -> HyperArray:
        (condition,) = self.reals([condition])
        return self.run(strided.choose, condition, self.data_of(a), self.data_of(b))

    def __repr__(self) -> str:
        name = type(self).__name__
        separator = ",\n" + " " * (len(name) + 1) if self.size > 1 else ", "
        planes = (
            f"{p}=" + np.array2string(self.data[p], separator=", ", prefix=f"{name}({p}=")
            for p in self.PLANES
        )
        return f"{name}({separator.join(planes)})"


@np.errstate(all="ignore")
def _quiet_product(matrix: Any, planes: Floats) -> Any:
    return matrix @ planes


def plain(values: Any) -> Floats:
    """A constant as kernels take it."""
    return np.asarray(values, dtype=np.float64)
