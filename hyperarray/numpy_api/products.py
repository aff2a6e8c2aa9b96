"""Products of vectors, matrices and tensors."""

from __future__ import annotations

import math
import string
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..arrays.base import HyperArray, is_sparse, operand
from .registry import implements, unsupported

# The other two components of a vector of three, in turn.
NEXT, LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def _check_lengths(name: str, a: Any, b: Any, first: int, second: int) -> None:
    if first != second:
        raise ValueError(f"{name}: shapes {a.shape} and {b.shape} are not aligned")


def _along(matrix: Any, x: Any, axis: int) -> Any:
    """A constant matrix, dense or from scipy.sparse, applied along one axis."""
    _check_lengths("matmul", matrix, x, matrix.shape[1], x.shape[axis])
    if axis or x.ndim != 2:
        columns = np.moveaxis(x, axis, 0)
        product = _along(matrix, columns.reshape(len(columns), math.prod(columns.shape[1:])), 0)
        return np.moveaxis(product.reshape(len(product), *columns.shape[1:]), 0, axis)
    product = x.mapped(matrix) if x.size and matrix.shape[0] else None
    if product is None:
        dense = matrix.toarray() if is_sparse(matrix) else matrix
        return np.sum(dense[..., None] * x, axis=1)
    return product


def matmul(a: Any, b: Any) -> Any:
    """`a @ b`."""
    if a.ndim == 0 or b.ndim == 0:
        raise ValueError("matmul: an operand has no dimensions; use * for a scalar")
    if not isinstance(a, HyperArray) and a.ndim == 2:
        return _along(a, b, max(b.ndim - 2, 0))
    if not isinstance(b, HyperArray) and b.ndim == 2:
        return _along(b.T, a, a.ndim - 1)
    left, right = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    _check_lengths("matmul", a, b, left.shape[-1], right.shape[-2])
    product = np.sum(left[..., None] * right[..., None, :, :], axis=-2)
    if a.ndim == 1:
        product = product[..., 0, :]
    return product[..., 0] if b.ndim == 1 else product


@implements(np.linalg.vecdot)
def vecdot(x1: Any, x2: Any, axis: int = -1) -> Any:
    a, b = np.moveaxis(operand(x1), axis, -1), np.moveaxis(operand(x2), axis, -1)
    _check_lengths("vecdot", a, b, a.shape[-1], b.shape[-1])
    return np.sum(a * b, axis=-1)


@implements(np.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = operand(a), operand(b)
    if isinstance(axes, (int, np.integer)):
        axes = range(a.ndim - axes, a.ndim), range(axes)
    first, second = normalize_axis_tuple(axes[0], a.ndim), normalize_axis_tuple(axes[1], b.ndim)
    for i, j in zip(first, second, strict=True):
        _check_lengths("dot", a, b, a.shape[i], b.shape[j])
    summed = tuple(range(len(first)))
    left, right = np.moveaxis(a, first, summed), np.moveaxis(b, second, summed)
    if isinstance(a, HyperArray) != isinstance(b, HyperArray):
        inner, kept = (
            math.prod(left.shape[: len(summed)]),
            [m.shape[len(summed) :] for m in (left, right)],
        )
        product = matmul(
            left.reshape(inner, math.prod(kept[0])).T, right.reshape(inner, math.prod(kept[1]))
        )
        return product.reshape(kept[0] + kept[1])
    right = np.expand_dims(right, tuple(range(len(summed), a.ndim)))
    return np.sum(left[(..., *[None] * (b.ndim - len(summed)))] * right, axis=summed)


@implements(np.dot)
def dot(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    return tensordot(a, b, (-1, max(b.ndim - 2, 0))) if a.ndim and b.ndim else a * b


@implements(np.inner)
def inner(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    return tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b


@implements(np.vdot)
def vdot(a: Any, b: Any) -> Any:
    return dot(operand(a).ravel(), operand(b).ravel())


@implements(np.outer, np.linalg.outer)
def outer(a: Any, b: Any) -> Any:
    return operand(a).reshape(-1, 1) * operand(b).reshape(1, -1)


@implements(np.cross)
def cross(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None
) -> Any:
    if axis is not None:
        axisa = axisb = axisc = axis
    a, b = operand(a), operand(b)
    if axisa == axisb == axisc == 0 and a.ndim == b.ndim and len(a) == len(b) == 3:
        return a[NEXT] * b[LAST] - a[LAST] * b[NEXT]
    u, v = list(np.moveaxis(a, axisa, 0)), list(np.moveaxis(b, axisb, 0))
    if not {len(u), len(v)} <= {2, 3}:
        raise ValueError("incompatible dimensions for cross product (dimension must be 2 or 3)")
    normal = u[0] * v[1] - u[1] * v[0]
    if len(u) == len(v) == 2:
        return normal
    u, v = [*u, 0.0], [*v, 0.0]
    components = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], normal]
    return np.moveaxis(operand(components), 0, axisc)


@implements(np.linalg.cross)
def linalg_cross(x1: Any, x2: Any, *, axis: int = -1) -> Any:
    return cross(x1, x2, axis=axis)


def _labels(subscripts: str, arrays: list[Any]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with letters in place of `...`."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = inputs.split(",")
    spare = "".join(c for c in string.ascii_letters if c not in subscripts)
    hidden = [a.ndim - len(t.replace("...", "")) for t, a in zip(terms, arrays, strict=True)]
    batch = spare[: max(hidden)]
    if not arrow:
        output = "..." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    terms = [t.replace("...", batch[len(batch) - n :]) for t, n in zip(terms, hidden, strict=True)]
    return terms, output.replace("...", batch)


def _with_constant(terms: list[str], output: str, arrays: list[Any]) -> Any:
    """The product of a constant and a hyper array, if it is a plain `tensordot`."""
    first, second = terms
    shared = [letter for letter in first if letter in second]
    kept = "".join(letter for letter in first + second if letter not in shared)
    distinct = len(set(first)) == len(first) and len(set(second)) == len(second)
    if (
        all(isinstance(a, HyperArray) for a in arrays)
        or not distinct
        or sorted(kept) != sorted(output)
    ):
        return None
    axes = [[term.index(letter) for letter in shared] for term in terms]
    if [arrays[0].shape[i] for i in axes[0]] != [arrays[1].shape[i] for i in axes[1]]:
        return None  # einsum broadcasts.
    return tensordot(arrays[0], arrays[1], axes).transpose(
        [kept.index(letter) for letter in output]
    )


@implements(np.einsum)
def einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        raise unsupported("numpy.einsum with lists of axes in place of a string")
    arrays = [operand(a) for a in operands]
    np.einsum(subscripts, *(np.zeros([min(n, 1) for n in a.shape]) for a in arrays))  # Syntax.
    terms, output = _labels(subscripts, arrays)
    if len(arrays) == 2 and (product := _with_constant(terms, output, arrays)) is not None:
        return product
    letters = output + "".join(sorted(set("".join(terms)) - set(output)))
    product = None
    for k, (term, array) in enumerate(zip(terms, arrays, strict=True)):
        present = "".join(c for c in letters if c in term)
        source = np.einsum(f"{term}->{present}", np.arange(array.size).reshape(array.shape))
        source = np.expand_dims(source, [i for i, c in enumerate(letters) if c not in term])
        aligned = array.ravel()[source]
        product = aligned if product is None else product * aligned
        needed = output + "".join(terms[k + 1 :])
        finished = tuple(i for i, c in enumerate(letters) if c not in needed)
        product = np.sum(product, axis=finished, keepdims=True)
    return product.reshape(product.shape[: len(output)])


@implements(np.polyval)
def polyval(p: Any, x: Any) -> Any:
    x = operand(x)
    total = np.zeros_like(x)
    for coefficient in p:
        total = total * x + coefficient
    return total
