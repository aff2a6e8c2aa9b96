"""Partial factorisation of one dense front, with the threshold pivots of Duff and Reid.

A front of n unknowns is the lower triangle of F, entry (i, j) at F[j * ld + i], where ld is
a multiple of the vector length. Whole vectors are updated, so what lies above the diagonal
is meaningless, and the rows from n on hold zeros.

A large front is factored in panels, as in LAPACK's dsytrf: pivots are sought within a few columns,
and the rest is then updated once for all of them, which runs at the speed of a matrix product.
"""

from __future__ import annotations

from typing import Any

from hyperarray.jit import helper, inlined
from hyperarray.simd import (
    LANES,
    MANY_REGISTERS,
    absolute,
    lane_numbers,
    larger,
    largest,
    less,
    load,
    maximum,
    minimum,
    multiply_add,
    peek,
    poke,
    splat,
    store,
    where,
)

from ...support.arrays import Floats, Indices

# What `eliminate` returns, in place of a count of pivots, for a singular matrix.
SINGULAR = -1
# A front of this many unknowns is factored in panels, each with this many new columns.
LARGE, PANEL = 48, 24
# The update works on this many columns at once.
STRIP = 4
# The columns that cannot be pivots are updated last, for so many pivots at a time.
DEPTH = 48


@inlined
def _exchange(F: Floats, a: int, b: int) -> None:
    first = peek(F, a)
    poke(F, a, peek(F, b))
    poke(F, b, first)


@helper
def _swap(F: Floats, ld: int, n: int, names: Indices, p: int, q: int) -> None:
    """Exchange unknowns p <= q, in the columns of L that are done too."""
    if p == q:
        return
    for j in range(p):
        _exchange(F, j * ld + p, j * ld + q)
    for j in range(p + 1, q):
        _exchange(F, p * ld + j, j * ld + q)
    for i in range(q + 1, n):
        _exchange(F, p * ld + i, q * ld + i)
    _exchange(F, p * ld + p, q * ld + q)
    names[p], names[q] = names[q], names[p]


@inlined
def _copy_below(F: Floats, ld: int, column: int, k: int, first: int, target: int) -> float:
    """Copy a column into a spare one, with zeros from pivot k's vector up to row `first`.

    Returns its largest entry.
    """
    most, rows = splat(0.0), lane_numbers() + (k & -LANES)
    for i in range(k & -LANES, ld, LANES):
        entries = where(less(rows, first), 0.0, load(F, column * ld + i))
        store(F, target + i, entries)
        most, rows = larger(most, absolute(entries)), rows + LANES
    return largest(most)


@inlined
def _largest_row(F: Floats, u: int, first: int, stop: int, most: float) -> int:
    """The first row of a spare column with nearly its largest entry, or `stop` if all are 0."""
    row, size = stop, 0.0
    for i in range(first, stop):
        if abs(peek(F, u + i)) > size:
            row, size = i, abs(peek(F, u + i))
            if size >= 0.5 * most:
                break
    return row


@inlined
def _one_by_one(F: Floats, ld: int, stop: int, k: int, inverse: float, u: int) -> None:
    """Eliminate unknown k, whose column is in the spare column u."""
    for i in range(k & -LANES, ld, LANES):
        store(F, k * ld + i, load(F, u + i) * inverse)
    for j in range(k + 1, stop):
        factor = -peek(F, k * ld + j)
        if factor != 0:
            for i in range(j & -LANES, ld, LANES):
                store(F, j * ld + i, multiply_add(load(F, u + i), factor, load(F, j * ld + i)))


@inlined
def _two_by_two(
    F: Floats, ld: int, stop: int, k: int, p: float, q: float, r: float, u: int, v: int
) -> None:
    """Eliminate unknowns k and k + 1, whose pivot has the inverse [[p, q], [q, r]]."""
    for i in range(k & -LANES, ld, LANES):
        x, y = load(F, u + i), load(F, v + i)
        store(F, k * ld + i, multiply_add(x, p, y * q))
        store(F, k * ld + ld + i, multiply_add(x, q, y * r))
    for j in range(k + 2, stop):
        first, second = peek(F, k * ld + j), peek(F, k * ld + ld + j)
        if abs(first) + abs(second) != 0:
            for i in range(j & -LANES, ld, LANES):
                updated = multiply_add(load(F, u + i), -first, load(F, j * ld + i))
                store(F, j * ld + i, multiply_add(load(F, v + i), -second, updated))


@inlined
def _times_row(x: Any, F: Floats, at: int, sums: Any) -> Any:
    """Add x times each of a strip's entries to its sum."""
    return (
        multiply_add(x, peek(F, at), sums[0]),
        multiply_add(x, peek(F, at + 1), sums[1]),
        multiply_add(x, peek(F, at + 2), sums[2]),
        multiply_add(x, peek(F, at + 3), sums[3]),
    )


@inlined
def _subtract(F: Floats, at: int, ld: int, sums: Any) -> None:
    store(F, at, load(F, at) - sums[0])
    store(F, at + ld, load(F, at + ld) - sums[1])
    store(F, at + 2 * ld, load(F, at + 2 * ld) - sums[2])
    store(F, at + 3 * ld, load(F, at + 3 * ld) - sums[3])


@helper
def _update(F: Floats, ld: int, n: int, first: int, last: int, begin: int, end: int) -> None:
    """Apply the pivots from `first` up to `last` to the columns from `begin` up to `end`."""
    saved, zeros = (n + STRIP) * ld, (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    for j in range(begin, end, STRIP):
        i = j & -LANES
        while MANY_REGISTERS and i + 3 * LANES <= ld:
            a, b, c = zeros, zeros, zeros
            for at in range(first * ld, last * ld, ld):
                a = _times_row(load(F, saved + at + i), F, at + j, a)
                b = _times_row(load(F, saved + at + i + LANES), F, at + j, b)
                c = _times_row(load(F, saved + at + i + 2 * LANES), F, at + j, c)
            _subtract(F, j * ld + i, ld, a)
            _subtract(F, j * ld + i + LANES, ld, b)
            _subtract(F, j * ld + i + 2 * LANES, ld, c)
            i += 3 * LANES
        while i < ld:
            a = zeros
            for at in range(first * ld, last * ld, ld):
                a = _times_row(load(F, saved + at + i), F, at + j, a)
            _subtract(F, j * ld + i, ld, a)
            i += LANES


@inlined
def room(n: int, summed: int, ld: int) -> int:
    """The length of F: the front, and spare columns for the pivots' own before they are scaled."""
    return (n + STRIP + 2 + summed * (n >= LARGE)) * ld


@helper
def eliminate(
    F: Floats,
    ld: int,
    n: int,
    summed: int,
    names: Indices,
    inverse: Floats,
    threshold: float,
    negligible: float,
) -> tuple[int, int]:
    """Eliminate as many of the first `summed` unknowns as is stable.

    Returns the counts of pivots and of negative eigenvalues. The pivots' columns of F then
    hold L, and inverse[2 k] and inverse[2 k + 1] the diagonal and subdiagonal of D's inverse.
    No entry of L exceeds 1 / threshold.
    """
    k, negative, stop = 0, 0, 0
    border = n if n < LARGE else minimum((summed + STRIP - 1) & -STRIP, n)
    while stop < summed:
        first, stop = k, n if n < LARGE else minimum(stop + PANEL, border)
        k, more = _panel(
            F, ld, n, k, minimum(stop, summed), stop, names, inverse, threshold, negligible
        )
        if k == SINGULAR:
            return SINGULAR, 0
        if k > first:
            _update(F, ld, n, first, k, stop, border)
        negative += more
    for first in range(0, k, DEPTH):
        _update(F, ld, n, first, minimum(first + DEPTH, k), border, n)
    return k, negative


@inlined
def _panel(
    F: Floats,
    ld: int,
    n: int,
    first: int,
    summed: int,
    stop: int,
    names: Indices,
    inverse: Floats,
    threshold: float,
    negligible: float,
) -> tuple[int, int]:
    """The same for the unknowns from `first` up to `summed`. Columns from `stop` on are left."""
    k, negative, untried, at_last_sweep = first, 0, summed, first
    while k < summed:
        u = (n + STRIP + k * (stop < n)) * ld
        v = u + ld
        if k >= untried:  # Later eliminations may have made the rejected ones acceptable.
            if k == at_last_sweep:
                break
            untried, at_last_sweep = summed, k
        a, most = peek(F, k * ld + k), _copy_below(F, ld, k, k, k + 1, u)
        if not (abs(a) > negligible or most > negligible):
            return SINGULAR, 0
        alone = abs(a) >= threshold * most
        # An acceptable pivot is still paired with the next if it can be: that halves the passes.
        partner = k + 1 if alone else _largest_row(F, u, k + 1, summed, most)
        if k < partner < summed:
            _swap(F, ld, n, names, k + 1, partner)
            b, c = peek(F, k * ld + k + 1), peek(F, k * ld + ld + k + 1)
            other, rest = _copy_below(F, ld, k + 1, k, k + 2, v), _copy_below(F, ld, k, k, k + 2, u)
            determinant = a * c - b * b
            growth = maximum(abs(c) * rest + abs(b) * other, abs(b) * rest + abs(a) * other)
            sound = abs(determinant) > maximum(
                0.5 * b * b, negligible * maximum(abs(a), maximum(abs(b), abs(c)))
            )
            if sound and threshold * growth <= abs(determinant):
                p, q, r = c / determinant, -b / determinant, a / determinant
                inverse[2 * k], inverse[2 * k + 1] = p, q
                inverse[2 * k + 2], inverse[2 * k + 3] = r, 0.0
                _two_by_two(F, ld, stop, k, p, q, r, u, v)
                k, negative = k + 2, negative + (1 if determinant < 0 else 2 * (a < 0))
                continue
            poke(F, u + k + 1, b)
            if not alone and abs(c) >= threshold * maximum(other, abs(b)):  # The partner will do.
                _swap(F, ld, n, names, k, k + 1)
                continue
        if alone:
            inverse[2 * k], inverse[2 * k + 1] = 1 / a, 0.0
            _one_by_one(F, ld, stop, k, 1 / a, u)
            k, negative = k + 1, negative + (a < 0)
            continue
        untried -= 1
        _swap(F, ld, n, names, k, untried)
    return k, negative
