"""Which operations stay whole. Each function gives a result's elements, or None to unroll it.

Unrolled, an operation costs more to record, but less to run if it is small, and its branches can be
seen.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.base import is_sparse
from ..functions.elementary import ELEMENTARY, Elementary
from ..functions.operation import Floats, Indices, Operation
from ..fused.graph import ZERO, Graph
from .tape import WHOLE, Tape

# Sizes are for one point. What is whole stays so through layers of this many elements,
LAYER = 16
# and through their branches, if it comes from a dense product and has this many.
ROUGH_LAYER = 32
# An operation that spreads its operands over this many elements is whole,
OUTER = 128
# as is a matrix with this many entries and with more than so many in a row,
ENTRIES, SHORT_ROW = 400, 8
# or a full one with this many rows, and the solution of a system of this order.
ROWS, ORDER = 24, 5
# A matrix with this share of its entries is multiplied as a full one.
FULL = 0.25

ARITHMETIC: dict[Any, Operation] = {
    np.add: Elementary(np.add, lambda *_: 1.0, lambda *_: 1.0, None, None, None),
    np.subtract: Elementary(np.subtract, lambda *_: 1.0, lambda *_: -1.0, None, None, None),
    np.multiply: Elementary(
        np.multiply, lambda x, y, f: y, lambda x, y, f: x, None, lambda *_: 1.0, None
    ),
    np.divide: ELEMENTARY["divide"],
}
JUMPING = (np.remainder, np.fmod, np.arctan2)


def tape_of(graph: Graph) -> Tape:
    graph.tape = graph.tape or Tape(graph)
    found: Tape = graph.tape
    return found


def as_nodes(graph: Graph, numbers: Indices) -> Indices:
    """With the graph's nodes in place of any whole elements."""
    return tape_of(graph).as_nodes(numbers) if is_whole(graph, numbers) else numbers


def is_whole(graph: Graph, numbers: Indices) -> bool:
    return graph.tape is not None and bool((numbers >= WHOLE).any())


def _per_point(graph: Graph, size: int) -> int:
    """A recording has two points, but for code that is written for one."""
    return size if graph.choose else size // 2


def _constant(graph: Graph, numbers: Indices) -> Any:
    return np.isin(numbers, list(graph.constants))


def elementwise(
    graph: Graph, function: Any, operands: list[Indices], make: Callable[..., int]
) -> Indices | None:
    """`function` is as a `Map` takes it, or an arithmetic ufunc. `make` gives one node."""
    shape = np.broadcast(*operands).shape
    count, row = int(np.prod(shape)), ARITHMETIC.get(function, function)
    size = _per_point(graph, count)
    rough = not isinstance(row, Operation) or getattr(row, "function", None) in JUMPING
    if size < (ROUGH_LAYER if rough else LAYER):
        return None
    outer = size >= OUTER and not rough and all(2 * own.size < count for own in operands)
    if not (outer or graph.tape) or (rough and not tape_of(graph).learned(*operands)):
        return None
    flat = np.array([np.broadcast_to(own, shape).ravel() for own in operands])
    found = _shortcuts(function, flat)
    left, fixed = found < 0, _constant(graph, flat).all(axis=0)
    if not (outer or (flat[:, left & ~fixed] >= WHOLE).any(axis=0).all()):
        return None
    found[left & fixed] = [make(*own) for own in flat[:, left & fixed].T.tolist()]
    if (left := left & ~fixed).any():
        found[left] = tape_of(graph).map(row, list(flat[:, left]), rough)
    return found.reshape(shape)


def _shortcuts(function: Any, flat: Indices) -> Indices:
    """The results that zeros decide, which keeps patterns exact, and -1 for the others."""
    a, b = flat[0], flat[-1]
    if function is np.multiply or function is np.divide:
        return np.where((a == ZERO) | ((b == ZERO) & (function is np.multiply)), ZERO, -1)
    if function is np.subtract:
        return np.where(a == b, ZERO, np.where(b == ZERO, a, -1))
    if function is np.add:
        return np.where(a == ZERO, b, np.where(b == ZERO, a, -1))
    return np.full(len(a), -1)


def total(graph: Graph, terms: Indices) -> Indices | None:
    """The sum of each row."""
    if not is_whole(graph, terms):
        return None
    rows = np.arange(len(terms)).repeat(terms.shape[1])
    return tape_of(graph).sum(rows, np.ones(terms.size), terms.ravel(), len(terms))


def product(graph: Graph, matrix: Any, x: Indices) -> Indices | None:
    """A dense or sparse constant matrix times (k, columns). Unrolled here too, by its entries."""
    if is_sparse(matrix):
        entries = matrix.tocoo()
        rows, columns, values = entries.row.astype(np.intp), entries.col, entries.data.astype(float)
    else:
        rows, columns = matrix.nonzero()
        values = matrix[rows, columns]
    height, full = matrix.shape[0], len(values) >= FULL * matrix.shape[0] * matrix.shape[1]
    large = len(values) >= ENTRIES and len(values) > SHORT_ROW * height
    if not (large or (full and height >= ROWS and matrix.shape[1] > 2) or is_whole(graph, x)):
        return _unrolled(graph, rows, values, x[columns], height)
    tape, count = tape_of(graph), x.shape[1]
    if not full:
        places = (rows[:, None] * count + np.arange(count)).ravel()
        return tape.sum(places, values.repeat(count), x[columns].ravel(), height * count).reshape(
            height, count
        )
    dense = np.array(matrix.toarray() if is_sparse(matrix) else matrix, dtype=np.float64)
    return np.transpose([tape.dense(dense, own.copy()) for own in x.T])


def _unrolled(graph: Graph, rows: Indices, values: Floats, terms: Indices, height: int) -> Indices:
    found = [[ZERO] * terms.shape[1] for _ in range(height)]
    for row, value, own in zip(rows.tolist(), values.tolist(), terms.tolist(), strict=True):
        factor = graph.constant(value)
        found[row] = [
            graph.add(a, graph.multiply(factor, b)) for a, b in zip(found[row], own, strict=True)
        ]
    return np.array(found, dtype=np.intp)


def solution(graph: Graph, a: Indices, b: Indices) -> Indices | None:
    """For like stacks of matrices (..., n, n) and (..., n, k)."""
    if a.shape[-1] < ORDER or not b.size:
        return None
    systems = zip(a.reshape(-1, *a.shape[-2:]), b.reshape(-1, *b.shape[-2:]), strict=True)
    return np.reshape([tape_of(graph).solve(*system) for system in systems], b.shape)
