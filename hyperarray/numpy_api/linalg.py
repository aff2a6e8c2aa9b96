"""Norms and small dense linear algebra, over stacks of matrices as in `numpy.linalg`."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

from ..arrays.base import HyperArray, operand
from ..fused.recorded import seamless
from .registry import implements, unsupported

# Up to this size a determinant is expanded in minors. That needs no division, so its
# derivatives hold at singular matrices too, but the work doubles with each row.
LARGEST_EXPANSION = 6


def _euclidean(x: Any, axis: Any, keepdims: bool) -> Any:
    """The 2-norm. At the origin, where it has no derivatives, they are taken as zero."""
    squares = np.sum(x * x, axis=axis, keepdims=keepdims)
    length: Any = np.where(squares == 0, 0.0, np.sqrt(squares))
    length.radicand = length.data.copy(), squares
    return length


@implements(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    rank = x.ndim if axis is None else np.size(axis)
    if ord is None or (ord, rank) in ((2, 1), ("fro", 2)):
        return _euclidean(x, axis, keepdims)
    if rank == 1:
        return vector_norm(x, axis=axis, keepdims=keepdims, ord=ord)
    if rank != 2 or ord not in (1, -1, np.inf, -np.inf):
        raise unsupported(f"numpy.linalg.norm with ord={ord!r} over {rank} axes")
    axes = (0, 1) if axis is None else axis
    sums = np.sum(abs(x), axis=axes[0 if abs(ord) == 1 else 1], keepdims=True)
    return (np.max if ord > 0 else np.min)(sums, axis=axes, keepdims=keepdims)


@implements(np.linalg.vector_norm)
def vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    if ord == 2:
        return _euclidean(x, axis, keepdims)
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axis=axis, keepdims=keepdims)
    if ord == 0:
        return np.sum(abs(np.sign(x)), axis=axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims) ** (1 / ord)


def _order(a: Any) -> int:
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError(f"the last two axes must be square, but the shape is {a.shape}")
    return int(a.shape[-1])


def _eliminate(matrix: Any) -> tuple[list[Any], Any]:
    """Gaussian elimination with partial pivoting, by selections so that it can be recorded.

    Returns the rows, each from its diagonal on, and the sign of their permutation.
    """
    rows = list(np.moveaxis(matrix, -2, 0))
    sign: Any = 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            swap = seamless(abs(rows[i][..., :1]) > abs(rows[k][..., :1]))
            rows[k], rows[i] = np.where(swap, rows[i], rows[k]), np.where(swap, rows[k], rows[i])
            sign = np.where(swap[..., 0], -sign, sign)
        for i in range(k + 1, len(rows)):
            rows[i] = rows[i][..., 1:] - rows[i][..., :1] / rows[k][..., :1] * rows[k][..., 1:]
    return rows, sign


@implements(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    n = _order(a)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if b.shape[-2] != n:
        raise ValueError(f"solve: shapes {a.shape} and {b.shape} are not aligned")
    if not isinstance(a, HyperArray):
        return np.linalg.inv(a) @ b
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    sides = [np.broadcast_to(m, batch + m.shape[-2:]) for m in (a, b)]
    if (whole := a.solved(*sides)) is not None:
        return whole
    rows, _ = _eliminate(np.concatenate(sides, axis=-1))
    solution: list[Any] = []
    for row in reversed(rows):
        rest = row[..., len(solution) + 1 :]
        for j, known in enumerate(solution, start=1):
            rest = rest - row[..., j : j + 1] * known
        solution.insert(0, rest / row[..., :1])
    return np.stack(solution, axis=-2)


@implements(np.linalg.inv)
def inv(a: Any) -> Any:
    return solve(a, np.eye(_order(a)))


@implements(np.linalg.cholesky)
def cholesky(a: Any, *, upper: bool = False) -> Any:
    """Column by column. Where a matrix is not positive definite, its factor is NaN."""
    n, rest = _order(a), a.mT if upper else a
    factor = np.zeros_like(rest)
    for k in range(n):
        column = rest[..., k:, k] - np.sum(factor[..., k:, :k] * factor[..., k, None, :k], axis=-1)
        factor[..., k:, k] = column / np.sqrt(column[..., :1])
    return factor.mT if upper else factor


@implements(np.linalg.det)
def det(a: Any) -> Any:
    n = _order(a)
    if n > LARGEST_EXPANSION:
        rows, sign = _eliminate(a)
        return sign * np.prod(np.stack([row[..., 0] for row in rows]), axis=0)
    minors: dict[tuple[int, ...], Any] = {(): 1.0}
    for i in range(n):
        minors = {
            columns: sum(
                (-1) ** (i + k) * a[..., i, j] * minors[columns[:k] + columns[k + 1 :]]
                for k, j in enumerate(columns)
            )
            for columns in combinations(range(n), i + 1)
        }
    return minors[tuple(range(n))]
