"""Scaling, the pass over the fronts, and the triangular solves."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hyperarray.jit import inlined, kernel, threaded, unsigned
from hyperarray.simd import (
    LANES,
    load,
    masked,
    maximum,
    minimum,
    multiply_add,
    peek,
    splat,
    store,
    total,
)

from ...support.arrays import Floats, Indices
from .front import SINGULAR, eliminate, room
from .symbolic import Analysis

# Outcomes of `factor` besides a count of negative eigenvalues and SINGULAR.
NEEDS_FRONT, NEEDS_NAMES, NEEDS_NUMBERS, NEEDS_STACK = -2, -3, -4, -5
# The columns of `Storage.fronts`. SUMMED is how many of its unknowns a front could eliminate.
# BELOW is the front whose remainder lies under this one's on the stack.
SIZE, SUMMED, PIVOTS, NAMES_AT, D_AT, L_END, REMAINDER_AT, BELOW, ASSEMBLED = range(COLUMNS := 9)
# Equilibration ends when each row's largest entry is within this factor of one.
BALANCED, MOST_SWEEPS = 8.0, 30
# A remainder with fewer unknowns is added entry by entry.
FEW = 10


class Storage(NamedTuple):
    """The factors of S A S, with S = diag(scale), and the room to compute them.

    By front, `names` lists its unknowns, pivots first. `numbers` holds the inverse of its part of D
    and then its columns of L, each from the vector that holds its diagonal. The remainder that it
    passes on waits on `stack`. Each thread has its own `front`, `local`, `targets` and `pieces`.
    """

    triangle: Floats
    scale: Floats
    fronts: Indices
    names: Indices
    numbers: Floats
    stack: Floats
    front: Floats
    local: Indices
    targets: Indices
    pieces: Indices
    work: Floats


@kernel
def equilibrate(analysis: Analysis, values: Floats, storage: Storage) -> bool:
    """Gather the triangle, and improve the scaling as Ruiz does. False unless all is finite."""
    triangle, scale, most, rows = storage.triangle, storage.scale, storage.work, analysis.rows
    places, starts, check = analysis.places, analysis.column_starts, 0.0
    for e in range(len(triangle)):
        triangle[e] = 0.0
    for e in range(len(values)):
        triangle[places[e]] += values[e]
        check += 0.0 * values[e]
    for _ in range(MOST_SWEEPS):
        for j in range(len(scale)):
            most[j] = 0.0
        for j in range(len(scale)):
            own = 0.0
            for e in range(starts[j], starts[j + 1]):
                i = rows[unsigned(e)]
                size = abs(triangle[unsigned(e)]) * scale[i] * scale[j]
                most[i], own = maximum(most[i], size), maximum(own, size)
            most[j] = maximum(most[j], own)
        balanced = True
        for j in range(len(scale)):
            if most[j] > 0:
                scale[j] /= math.sqrt(most[j])
                balanced &= 1 / BALANCED < most[j] < BALANCED
        if balanced:
            break
    return check == 0


@inlined
def _list_unknowns(analysis: Analysis, storage: Storage, f: int, at: int) -> tuple[int, int]:
    """A front's own unknowns, those delayed by its children, and its border: two counts."""
    names, fronts, end = storage.names, storage.fronts, at
    for i in range(analysis.starts[f], analysis.starts[f + 1]):
        names[end], end = i, end + 1
    child = analysis.first_child[f]
    while child >= 0:
        for i in range(fronts[child, PIVOTS], fronts[child, SUMMED]):
            names[end], end = names[fronts[child, NAMES_AT] + i], end + 1
        child = analysis.sibling[child]
    summed = end - at
    for i in range(analysis.border_starts[f], analysis.border_starts[f + 1]):
        names[end], end = analysis.border[i], end + 1
    for i in range(at, end):
        storage.local[names[i]] = i - at
    return summed, end - at


@inlined
def _add_by_vectors(storage: Storage, ld: int, first: int, count: int, at: int) -> None:
    """Add a remainder's columns from `first` on, whose targets increase, to the front.

    Consecutive rows that fall in one vector of the front are a piece, which takes one addition.
    `pieces` has for each the vector's first row, the remainder's row for that, and its lanes.
    """
    F, stack, targets, pieces = storage.front, storage.stack, storage.targets, storage.pieces
    end = 0
    for i in range(first, count):
        row = peek(targets, i)
        lane = row & (LANES - 1)
        if i == first or not lane or row != peek(targets, i - 1) + 1:
            pieces[end], pieces[end + 1], pieces[end + 2], end = row - lane, i - lane, 0, end + 3
        pieces[end - 1] |= 1 << lane
    start = 0
    for j in range(first, count):
        column = peek(targets, j)
        while peek(pieces, start) + LANES <= column:
            start += 3
        for piece in range(start, end, 3):
            target = column * ld + peek(pieces, piece)
            entries = load(stack, at - j + peek(pieces, piece + 1))
            store(F, target, load(F, target) + masked(entries, peek(pieces, piece + 2)))
        at += count - j


@inlined
def _assemble(analysis: Analysis, storage: Storage, f: int, n: int, ld: int) -> None:
    F, local, scale, fronts = storage.front, storage.local, storage.scale, storage.fronts
    rows, triangle, names, stack = analysis.rows, storage.triangle, storage.names, storage.stack
    targets = storage.targets
    for j in range(n):
        for i in range(j & -LANES, ld, LANES):
            store(F, j * ld + i, splat(0.0))
    for j in range(analysis.starts[f], analysis.starts[f + 1]):
        column = local[j] * ld
        for e in range(analysis.column_starts[j], analysis.column_starts[j + 1]):
            row = rows[unsigned(e)]
            F[unsigned(column + local[row])] = triangle[unsigned(e)] * scale[row] * scale[j]
    child = analysis.first_child[f]
    while child >= 0:
        at, first = fronts[child, REMAINDER_AT], fronts[child, NAMES_AT] + fronts[child, PIVOTS]
        count = fronts[child, SIZE] - fronts[child, PIVOTS]
        for i in range(count):
            targets[i] = local[names[first + i]]
        # A delayed unknown is out of order here. The others keep theirs, as borders are sorted.
        singly = count if count < FEW else fronts[child, SUMMED] - fronts[child, PIVOTS]
        for j in range(singly):
            q = targets[j]
            for i in range(j, count):
                p = targets[unsigned(i)]
                F[unsigned(minimum(p, q) * ld + maximum(p, q))] += stack[unsigned(at)]
                at += 1
        if singly < count:
            _add_by_vectors(storage, ld, singly, count, at)
        fronts[child, ASSEMBLED], child = True, analysis.sibling[child]


@inlined
def _padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@threaded
def factor(
    analysis: Analysis,
    storage: Storage,
    chosen: Indices,
    limits: Indices,
    threshold: float,
    negligible: float,
) -> int:
    """Factor some fronts. Returns the count of negative eigenvalues, SINGULAR, or what is lacking.

    `limits` (2, 3) are where the room for them begins and ends, in `names`, `numbers` and `stack`.
    """
    F, numbers, stack, fronts = storage.front, storage.numbers, storage.stack, storage.fronts
    names_at, at, negative, top = limits[0, 0], limits[0, 1], 0, -1
    height = limits[0, 2] + LANES  # A vector may reach before a remainder.
    for k in range(len(chosen)):
        f = chosen[k]
        if names_at + len(storage.scale) > limits[1, 0]:
            return NEEDS_NAMES
        summed, n = _list_unknowns(analysis, storage, f, names_at)
        ld = _padded(n)
        if room(n, summed, ld) + LANES > len(F):
            return NEEDS_FRONT
        if at + _padded(2 * summed) + summed * ld > limits[1, 1]:
            return NEEDS_NUMBERS
        if height + n * (n + 1) // 2 + LANES > limits[1, 2]:
            return NEEDS_STACK
        _assemble(analysis, storage, f, n, ld)
        while top >= 0 and fronts[top, ASSEMBLED]:
            height, top = fronts[top, REMAINDER_AT], fronts[top, BELOW]
        names, inverse = storage.names[names_at:], numbers[at:]
        pivots, more = eliminate(F, ld, n, summed, names, inverse, threshold, negligible)
        if pivots == SINGULAR or pivots < summed == n:
            return SINGULAR
        fronts[f, SIZE], fronts[f, SUMMED], fronts[f, PIVOTS] = n, summed, pivots
        fronts[f, NAMES_AT], fronts[f, BELOW], fronts[f, ASSEMBLED] = names_at, top, False
        fronts[f, D_AT], at = at, at + _padded(2 * pivots)
        for j in range(pivots):
            for i in range(j & -LANES, ld, LANES):
                store(numbers, at, load(F, j * ld + i))
                at += LANES
        fronts[f, L_END], fronts[f, REMAINDER_AT] = at, height
        for j in range(pivots, n):
            for i in range(j, n, LANES):
                store(stack, height + i - j, load(F, j * ld + i))
            height += n - j
        names_at, negative, top = names_at + n, negative + more, f
    return negative


@inlined
def _gather(x: Floats, names: Indices, n: int, y: Floats) -> int:
    """A front's part of x, padded with zeros. Returns the padded length."""
    for i in range(n):
        y[i] = x[unsigned(names[i])]
    store(y, n, splat(0.0))
    return _padded(n)


@kernel
def solve(order: Indices, storage: Storage, b: Any) -> None:
    """Overwrite b with the solution."""
    x, y, L, fronts = storage.work, storage.front, storage.numbers, storage.fronts
    for i in range(len(x)):
        x[i] = b[unsigned(order[i])] * storage.scale[i]
    for f in range(len(fronts)):
        n, pivots = fronts[f, SIZE], fronts[f, PIVOTS]
        names, inverse = storage.names[fronts[f, NAMES_AT] :], L[fronts[f, D_AT] :]
        ld, at = _gather(x, names, n, y), fronts[f, D_AT] + _padded(2 * pivots)
        for j in range(pivots):
            known = -y[j]
            for i in range(j & -LANES, ld, LANES):
                store(y, i, multiply_add(load(L, at), known, load(y, i)))
                at += LANES
        carried = 0.0
        for j in range(pivots):
            x[unsigned(names[j])] = carried + inverse[2 * j] * y[j] + inverse[2 * j + 1] * y[j + 1]
            carried = inverse[2 * j + 1] * y[j]
        for j in range(pivots, n):
            x[unsigned(names[j])] = y[j]
    for f in range(len(fronts) - 1, -1, -1):
        names, at = storage.names[fronts[f, NAMES_AT] :], fronts[f, L_END]
        ld = _gather(x, names, fronts[f, SIZE], y)
        for j in range(fronts[f, PIVOTS] - 1, -1, -1):
            products = splat(0.0)
            for i in range(ld - LANES, (j & -LANES) - 1, -LANES):
                at -= LANES
                products = multiply_add(load(L, at), load(y, i), products)
            x[unsigned(names[j])] = y[j] = y[j] - total(products)
    for i in range(len(x)):
        b[unsigned(order[i])] = x[i] * storage.scale[i]
