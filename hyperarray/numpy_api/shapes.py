"""Functions that make, move or copy elements. numpy runs them on the underlying data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.base import HyperArray, find_hyper, operand
from .registry import FUNCTIONS, implements, unsupported

# The first argument is an array.
MOVERS = (
    "reshape ravel transpose matrix_transpose swapaxes moveaxis rollaxis squeeze expand_dims "
    "broadcast_to flip fliplr flipud roll rot90 tile repeat take take_along_axis delete diagonal "
    "split array_split hsplit vsplit dsplit unstack copy resize compress"
)
# The first argument is a sequence of arrays.
JOINERS = "stack concatenate vstack hstack dstack column_stack"
# Every positional argument is an array.
SPREADERS = "atleast_1d atleast_2d atleast_3d meshgrid"
# They fill with zeros, which must become the number type's own zero.
PADDERS = "diag diagflat tril triu"
# The result has no derivative, and needs the real values.
LOCATORS = "argmax argmin argsort nonzero flatnonzero argwhere count_nonzero allclose array_equal"


def _named(names: str) -> list[Any]:
    return [getattr(np, name) for name in names.split() if hasattr(np, name)]


def leader(*values: Any) -> HyperArray:
    """The hyper array among a function's arguments, of which dispatch guarantees one."""
    like = find_hyper(values)
    assert like is not None
    return like


def _rewrap(like: HyperArray, result: Any) -> Any:
    if isinstance(result, (list, tuple)):
        return type(result)(like.wrap(part) for part in result)
    return like.wrap(result)


def _mover(function: Any) -> Callable[..., Any]:
    def move(*args: Any, **options: Any) -> Any:
        like = leader(*args, *options.values())
        plain = [a.data if a is like else a for a in args]
        named = {name: a.data if a is like else a for name, a in options.items()}
        if find_hyper([*plain, *named.values()]) is not None:
            raise unsupported(f"numpy.{function.__name__} with variable indices")
        return _rewrap(like, function(*plain, **named))

    return move


def _joiner(function: Any) -> Callable[..., Any]:
    def join(arrays: Any, *args: Any, dtype: Any = None, **options: Any) -> Any:
        like = leader(arrays)
        plainly = function is np.concatenate and not args and not options
        if plainly and (joined := like.joined(arrays)) is not None:
            return joined
        parts = [like.movable(like.unwrap(array)) for array in arrays]
        return like.moved(function(parts, *args, **options))

    return join


def _spreader(function: Any) -> Callable[..., Any]:
    def spread(*arrays: Any, **options: Any) -> Any:
        like = leader(*arrays)
        return _rewrap(like, function(*map(like.unwrap, arrays), **options))

    return spread


def _padder(function: Any) -> Callable[..., Any]:
    def pad(array: HyperArray, k: int = 0) -> Any:
        source = function(np.arange(1, array.size + 1).reshape(array.shape), k)
        return np.append(0.0, array)[source]

    return pad


def on_values(function: Any) -> Callable[..., Any]:
    def locate(*args: Any, **options: Any) -> Any:
        return function(*(a.values() if isinstance(a, HyperArray) else a for a in args), **options)

    return locate


for _names, _adapter in (
    (MOVERS, _mover),
    (JOINERS, _joiner),
    (SPREADERS, _spreader),
    (PADDERS, _padder),
    (LOCATORS, on_values),
):
    FUNCTIONS.update({function: _adapter(function) for function in _named(_names)})

FUNCTIONS.update(
    {
        np.shape: lambda a: a.shape,
        np.ndim: lambda a: a.ndim,
        np.size: lambda a, *axis, **named: np.size(a.data, *axis, **named),
        np.real: lambda val: val,
        np.imag: lambda val: np.zeros_like(val),
        np.iscomplexobj: lambda x: False,
        np.isrealobj: lambda x: True,
        np.result_type: lambda *arrays: np.dtype(np.float64),
    }
)


@implements(np.full_like)
def full_like(a: HyperArray, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    shape = a.shape if shape is None else shape
    if dtype is not None and np.dtype(dtype).kind in "iub":
        return np.full(shape, fill_value, dtype)
    return a.wrap(np.broadcast_to(a.unwrap(fill_value), shape).copy())


@implements(np.zeros_like, np.empty_like)
def zeros_like(a: HyperArray, dtype: Any = None, *, shape: Any = None) -> Any:
    return full_like(a, 0.0, dtype, shape=shape)


@implements(np.ones_like)
def ones_like(a: HyperArray, dtype: Any = None, *, shape: Any = None) -> Any:
    return full_like(a, 1.0, dtype, shape=shape)


@implements(np.broadcast_arrays)
def broadcast_arrays(*arrays: Any) -> Any:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return tuple(np.broadcast_to(a, shape).copy() for a in arrays)


@implements(np.append)
def append(arr: Any, values: Any, axis: int | None = None) -> Any:
    return np.concatenate([operand(arr), operand(values)], axis=axis)


@implements(np.insert)
def insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    like = leader(arr, values)
    return like.wrap(np.insert(like.unwrap(arr), obj, like.unwrap(values), axis))


@implements(np.block)
def block(arrays: Any) -> Any:
    like = leader(arrays)

    def unwrap(item: Any) -> Any:
        return [unwrap(part) for part in item] if isinstance(item, list) else like.unwrap(item)

    return like.wrap(np.block(unwrap(arrays)))


@implements(np.sort)
def sort(a: HyperArray, axis: int = -1) -> Any:
    return np.take_along_axis(a, np.argsort(a.values(), axis, kind="stable"), axis)
