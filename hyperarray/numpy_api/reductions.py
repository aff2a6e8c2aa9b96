"""Sums, products and extremes along axes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..arrays.base import HyperArray
from .registry import FUNCTIONS, implements, unsupported

# Reductions that may be regrouped, as numpy's own pairwise sum does.
ASSOCIATIVE = {
    *(np.add, np.multiply, np.maximum, np.minimum, np.fmax, np.fmin, np.hypot),
    *(np.logaddexp, np.logaddexp2, np.logical_and, np.logical_or),
}
# Up to this many terms are taken in order. More are halved, to keep Python's loop short.
SEQUENTIAL = 8


def _axes(x: Any, axis: Any) -> tuple[int, ...]:
    if type(axis) is int and 0 <= axis < x.ndim:
        return (axis,)
    return tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)


def _counted(ufunc: np.ufunc, x: Any) -> Any:
    """numpy adds two booleans with `or`, but a sum of them is a count."""
    return x.astype(float) if ufunc is np.add and x.dtype == bool else x


def reduce(
    ufunc: np.ufunc,
    x: Any,
    axis: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    """`ufunc.reduce`."""
    axes, x = _axes(x, axis), _counted(ufunc, x)
    if (
        ufunc is np.add
        and where is True
        and initial is None
        and isinstance(x, HyperArray)
        and (total := x.total(axes)) is not None
    ):
        return np.expand_dims(total, axes) if keepdims else total
    neutral = ufunc.identity if ufunc.identity is not None else initial
    if where is not True:
        x = np.where(where, x, neutral)
    kept = [n for i, n in enumerate(x.shape) if i not in axes]
    count = math.prod(x.shape[i] for i in axes)
    terms = np.moveaxis(x, axes, range(len(axes))).reshape(count, *kept)
    while len(terms) > SEQUENTIAL and ufunc in ASSOCIATIVE:
        paired = len(terms) // 2 * 2
        terms = np.concatenate([ufunc(terms[:paired:2], terms[1:paired:2]), terms[paired:]])
    if count == 0 and neutral is None:
        raise ValueError(f"zero-size array to reduction operation {ufunc.__name__}")
    result = terms[0].copy() if count else np.full_like(x, neutral, shape=kept)
    for term in terms[1:]:
        result = ufunc(result, term)
    if initial is not None:
        result = ufunc(initial, result)
    return np.expand_dims(result, axes) if keepdims else result


def accumulate(ufunc: np.ufunc, x: Any, axis: int | None = None) -> Any:
    """`ufunc.accumulate`, by doubling the reach at each pass."""
    if ufunc not in ASSOCIATIVE:
        raise unsupported(f"numpy.{ufunc.__name__}.accumulate")
    x = _counted(ufunc, x)
    result = x.flatten() if axis is None else np.moveaxis(x, axis, 0).copy()
    reach = 1
    while reach < len(result):
        result[reach:] = ufunc(result[:-reach], result[reach:])
        reach *= 2
    return np.moveaxis(result, 0, axis or 0)


def _total(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, dtype=None, **options: reduce(ufunc, a, axis, **options)


def _extreme(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **options: reduce(ufunc, a, axis, **options)


FUNCTIONS.update(
    {
        np.sum: _total(np.add),
        np.prod: _total(np.multiply),
        np.max: _extreme(np.maximum),
        np.amax: _extreme(np.maximum),
        np.min: _extreme(np.minimum),
        np.amin: _extreme(np.minimum),
        np.any: lambda a, axis=None, **options: reduce(np.logical_or, a != 0, axis, **options),
        np.all: lambda a, axis=None, **options: reduce(np.logical_and, a != 0, axis, **options),
        np.cumsum: lambda a, axis=None, dtype=None: accumulate(np.add, a, axis),
        np.cumprod: lambda a, axis=None, dtype=None: accumulate(np.multiply, a, axis),
        np.ptp: lambda a, axis=None, **options: a.max(axis, **options) - a.min(axis, **options),
        np.std: lambda a, axis=None, **options: np.sqrt(np.var(a, axis, **options)),
    }
)


@implements(np.mean)
def mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(a, axis, keepdims=keepdims) / math.prod(a.shape[i] for i in _axes(a, axis))


@implements(np.var)
def var(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = (a - mean(a, axis, keepdims=True)) ** 2
    count = math.prod(a.shape[i] for i in _axes(a, axis))
    return np.sum(squares, axis, keepdims=keepdims) / (count - ddof)


@implements(np.diff)
def diff(a: Any, n: int = 1, axis: int = -1) -> Any:
    a = np.moveaxis(a, axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@implements(np.trace)
def trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(np.diagonal(a, offset, axis1, axis2), axis=-1)
