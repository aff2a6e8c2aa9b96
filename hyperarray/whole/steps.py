"""The operations of a block, each with its own rules of differentiation.

A step reads and writes rows of the block's values, (rows, points). The first-order planes are rows
of another array, which `places` (rows, directions) numbers: 0, a row of zeros, where a value does
not depend on a direction. Second derivatives come by carrying the results' weights back.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..functions.operation import Floats, Indices, Operation, factors
from ..jit import kernel
from ..simd import peek, poke

Flags = NDArray[np.bool_]
ONES = np.ones((1, 1))


@kernel
def _add_products(
    out: Floats, o: Indices, a: Floats, i: Indices, b: Floats, j: Indices, either: bool
) -> None:
    points, width = out.shape[1], b.shape[1]
    for e in range(len(o)):
        target, first, second = o[e] * points, i[e] * points, j[e] * width
        for p in range(points):
            x, y = peek(a, first + p), peek(b, second + (p if width > 1 else 0))
            term = 0.0 if x == 0 or (either and y == 0) else x * y
            poke(out, target + p, peek(out, target + p) + term)


def add_products(
    out: Floats, o: Indices, a: Floats, i: Indices, b: Floats, j: Indices, either: bool = False
) -> None:
    """out[o] += a[i] * b[j], for b of one column too. A zero in a, or in `either`, gives zero."""
    _add_products(out, *map(np.ascontiguousarray, (o, a, i, b, j)), either)


class Curvature(NamedTuple):
    """For each e, the second derivative `left[e] * right[e]` by the rows a[e] and b[e].

    Unless a is b, it stands for its mirror image too.
    """

    a: Indices
    b: Indices
    left: Floats
    right: Floats


class Step(ABC):
    """`operands` and `out` are rows of the values."""

    operands: list[Indices]
    out: Indices

    @abstractmethod
    def apply(self, *operands: Any) -> Any:
        """Its values, from floats or any hyper array."""

    @abstractmethod
    def spread(self, depends: Flags) -> Flags:
        """The directions on which each result depends, from those of all rows."""

    @abstractmethod
    def reach(self, weighted: Flags) -> Iterator[tuple[Indices, Indices]]:
        """Mark the operands of the `weighted` results, and give the pairs of rows that curve."""

    @abstractmethod
    def push(self, values: Floats, planes: Floats, places: Indices, kept: dict[Any, Any]) -> None:
        """Fill in its planes. `kept` is its own, and lasts as long as `places`."""

    @abstractmethod
    def pull(self, values: Floats, weights: Floats, varied: Flags) -> Iterator[Curvature]:
        """Carry the weights back to its operands, and give its weighted curvature."""


def _terms(places: Indices, sources: Indices, targets: Indices) -> tuple[Indices, Indices, Indices]:
    """For each plane of each source: the target's plane, its own, and the source's number."""
    own = places[sources]
    e, direction = own.nonzero()
    return places[targets[e], direction], own[e, direction], e


class Map(Step):
    """A function of like elements. It is an `Operation`, "select", or a ufunc with no slope."""

    def __init__(self, function: Any, operands: list[Indices], out: Indices) -> None:
        self.function, self.operands, self.out = function, operands, out
        count, smooth = len(operands), isinstance(function, Operation)
        #: The operands through which a slope passes.
        self.passing = [1, 2] if function == "select" else [*range(count * smooth)]

    def apply(self, *operands: Any) -> Any:
        if self.function == "select":
            return np.where(operands[0] != 0, *operands[1:])
        return self.function.function(*operands) if self.passing else 1.0 * self.function(*operands)

    def _pairs(self, varied: list[int]) -> list[tuple[int, ...]]:
        smooth = isinstance(self.function, Operation)
        return [p for p in self.function.partials(varied) if len(p) == 2] if smooth else []

    def _derivatives(self, values: Floats, partials: list[tuple[int, ...]]) -> list[Any]:
        if self.function == "select":
            first = values[self.operands[0]] != 0
            return [1.0 * (first if i == 1 else ~first) for (i,) in partials]
        return list(self.function.evaluate([values[own] for own in self.operands], partials))

    def _rows(self, derivative: Any) -> Floats:
        return derivative if np.ndim(derivative) else np.full((len(self.out), 1), derivative)

    def spread(self, depends: Flags) -> Flags:
        found = np.zeros((len(self.out), depends.shape[1]), dtype=bool)
        for i in self.passing:
            found |= depends[self.operands[i]]
        return found

    def reach(self, weighted: Flags) -> Iterator[tuple[Indices, Indices]]:
        own = weighted[self.out]
        for i in self.passing:
            weighted[self.operands[i][own]] = True
        return (
            (self.operands[i][own], self.operands[j][own]) for i, j in self._pairs(self.passing)
        )

    def push(self, values: Floats, planes: Floats, places: Indices, kept: dict[Any, Any]) -> None:
        if "terms" not in kept:
            terms = {i: _terms(places, self.operands[i], self.out) for i in self.passing}
            kept["terms"] = {(i,): own for i, own in terms.items() if len(own[0])}
        slopes = self._derivatives(values, list(kept["terms"])) if kept["terms"] else []
        for (targets, sources, e), slope in zip(kept["terms"].values(), slopes, strict=True):
            add_products(
                planes, targets, planes, sources, self._rows(slope), e, self.function == "select"
            )

    def pull(self, values: Floats, weights: Floats, varied: Flags) -> Iterator[Curvature]:
        moving = [i for i in self.passing if varied[self.operands[i]].any()]
        partials, each = [*((i,) for i in moving), *self._pairs(moving)], np.arange(len(self.out))
        for partial, derivative in zip(
            partials, self._derivatives(values, partials) if moving else (), strict=True
        ):
            a, b = self.operands[partial[0]], self.operands[partial[-1]]
            if len(partial) == 1:
                slopes, chooses = self._rows(derivative), self.function == "select"
                add_products(weights, a, weights, self.out, slopes, each, chooses)
                continue
            (left, right), weighted = factors(derivative), np.zeros((len(each), values.shape[1]))
            add_products(weighted, each, weights, self.out, self._rows(left), each)
            yield Curvature(
                a, a if partial[0] == partial[1] else b.copy(), weighted, self._rows(right)
            )


class Sum(Step):
    """A sparse constant matrix, of `coefficients` at some `rows`, times its one operand."""

    def __init__(self, rows: Indices, coefficients: Floats, terms: Indices, out: Indices) -> None:
        self.rows, self.coefficients = rows, coefficients[:, None]
        self.operands, self.out = [terms], out
        self.each = np.arange(len(rows))

    def apply(self, *operands: Any) -> Any:
        (terms,) = operands
        if not isinstance(terms, np.ndarray):
            from scipy.sparse import csr_array

            entries = self.coefficients[:, 0], (self.rows, self.each)
            return csr_array(entries, shape=(len(self.out), len(self.each))) @ terms
        total = np.zeros((len(self.out), terms.shape[1]))
        add_products(total, self.rows, terms, self.each, self.coefficients, self.each)
        return total

    def spread(self, depends: Flags) -> Flags:
        found = np.zeros((len(self.out), depends.shape[1]), dtype=bool)
        e, direction = depends[self.operands[0]].nonzero()
        found[self.rows[e], direction] = True
        return found

    def reach(self, weighted: Flags) -> Iterator[tuple[Indices, Indices]]:
        weighted[self.operands[0][weighted[self.out[self.rows]]]] = True
        return iter(())

    def push(self, values: Floats, planes: Floats, places: Indices, kept: dict[Any, Any]) -> None:
        if "terms" not in kept:
            kept["terms"] = _terms(places, self.operands[0], self.out[self.rows])
        targets, sources, e = kept["terms"]
        add_products(planes, targets, planes, sources, self.coefficients, e)

    def pull(self, values: Floats, weights: Floats, varied: Flags) -> Iterator[Curvature]:
        sources = self.out[self.rows]
        add_products(weights, self.operands[0], weights, sources, self.coefficients, self.each)
        return iter(())


def _store(planes: Floats, places: Indices, found: Floats) -> None:
    planes[places] = found
    planes[0] = 0.0


class Dense(Step):
    """A dense constant matrix times its one operand, by BLAS."""

    def __init__(self, matrix: Floats, vector: Indices, out: Indices) -> None:
        self.matrix, self.operands, self.out = matrix, [vector], out

    def apply(self, *operands: Any) -> Any:
        return self.matrix @ operands[0]

    def spread(self, depends: Flags) -> Flags:
        return np.asarray(np.abs(self.matrix) @ depends[self.operands[0]].astype(float) != 0)

    def reach(self, weighted: Flags) -> Iterator[tuple[Indices, Indices]]:
        weighted[self.operands[0][self.matrix[weighted[self.out]].any(axis=0)]] = True
        return iter(())

    def push(self, values: Floats, planes: Floats, places: Indices, kept: dict[Any, Any]) -> None:
        directions = places[self.operands[0]].any(axis=0)
        own = planes[places[self.operands[0]][:, directions]]
        product = self.matrix @ own.reshape(len(own), -1)
        _store(
            planes, places[self.out][:, directions], product.reshape(len(product), *own.shape[1:])
        )

    def pull(self, values: Floats, weights: Floats, varied: Flags) -> Iterator[Curvature]:
        each = np.arange(self.matrix.shape[1])
        add_products(
            weights, self.operands[0], self.matrix.T @ weights[self.out], each, ONES, 0 * each
        )
        return iter(())


def _inverses(entries: Floats, n: int) -> Floats:
    """From (n², points) to (points, n, n). That of a singular matrix is NaN."""
    matrices = entries.T.reshape(-1, n, n)
    try:
        return np.linalg.inv(matrices).astype(float, copy=False)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(n), matrices)))


def _times(matrices: Floats, rows: Floats) -> Floats:
    """Matrices (points, n, n) times rows (n, ..., points), point by point."""
    columns = rows.reshape(len(rows), -1, rows.shape[-1]).transpose(2, 0, 1)
    return (matrices @ np.ascontiguousarray(columns)).transpose(1, 2, 0).reshape(rows.shape)


class Solve(Step):
    """X = A⁻¹ B, so that A dX = dB - dA X. Entry (i, j) of A meets row j of X in row i of B.

    `pattern` (n, n) has the entries of A that are not zero throughout.
    """

    def __init__(self, a: Indices, b: Indices, out: Indices, pattern: Flags) -> None:
        self.operands, self.out, self.n = [a, b], out, len(pattern)
        self.columns = len(b) // self.n
        i, j, k = np.broadcast_to(pattern[..., None], (self.n, self.n, self.columns)).nonzero()
        self.entry = a[i * self.n + j]
        self.row, self.unknown = i * self.columns + k, j * self.columns + k
        #: The pattern of the inverse.
        self.inverse = pattern | (not pattern.diagonal().all())
        for _ in range(self.n.bit_length()):
            self.inverse = self.inverse.astype(float) @ self.inverse > 0

    def apply(self, *operands: Any) -> Any:
        a, b = operands
        if isinstance(a, np.ndarray):
            return _times(_inverses(a, self.n), b.reshape(self.n, self.columns, -1)).reshape(
                b.shape
            )
        x = np.linalg.solve(a.T.reshape(-1, self.n, self.n), b.T.reshape(-1, self.n, self.columns))
        return x.reshape(len(x), -1).T

    def _through(self, pattern: Flags, marks: Flags) -> Flags:
        return (pattern @ marks.reshape(self.n, -1).astype(float) > 0).reshape(marks.shape)

    def spread(self, depends: Flags) -> Flags:
        right, (e, direction) = depends[self.operands[1]], depends[self.entry].nonzero()
        right[self.row[e], direction] = True
        return self._through(self.inverse, right)

    def reach(self, weighted: Flags) -> Iterator[tuple[Indices, Indices]]:
        rows = self._through(self.inverse.T, weighted[self.out])
        own = rows[self.row]
        weighted[self.operands[1][rows]] = weighted[self.entry[own]] = True
        return iter([(self.entry[own], self.out[self.unknown[own]])])

    def push(self, values: Floats, planes: Floats, places: Indices, kept: dict[Any, Any]) -> None:
        directions = places[self.out].any(axis=0)
        if "terms" not in kept:
            own = places[self.entry][:, directions]
            e, direction = own.nonzero()
            kept["terms"] = (
                self.row[e] * own.shape[1] + direction,
                own[e, direction],
                self.unknown[e],
            )
        right = np.ascontiguousarray(planes[places[self.operands[1]][:, directions]])
        targets, sources, unknowns = kept["terms"]
        flat = right.reshape(-1, right.shape[-1])
        add_products(flat, targets, planes, sources, -values[self.out], unknowns)
        inverses = _inverses(values[self.operands[0]], self.n)
        solved = _times(inverses, right.reshape(self.n, -1, right.shape[-1]))
        _store(planes, places[self.out][:, directions], solved.reshape(right.shape))

    def pull(self, values: Floats, weights: Floats, varied: Flags) -> Iterator[Curvature]:
        inverses, own = _inverses(values[self.operands[0]], self.n), weights[self.out]
        back = _times(inverses.mT, own.reshape(self.n, self.columns, -1)).reshape(own.shape)
        each = np.arange(len(back))
        add_products(weights, self.operands[1], back, each, ONES, 0 * each)
        add_products(weights, self.entry, back, self.row, -values[self.out], self.unknown)
        yield Curvature(
            self.entry, self.out[self.unknown], -back[self.row], np.ones((len(self.row), 1))
        )
