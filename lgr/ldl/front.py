"""Partial factorisation of one dense front, with the threshold pivots of Duff and Reid.

A front of n unknowns is the lower triangle of F, entry (i, j) at F[j * ld + i], where ld is
a multiple of the vector length. Whole vectors are updated, so what lies above the diagonal
is meaningless, and the rows from n on hold zeros.
"""

from __future__ import annotations

from hyperarray.functions.operation import Floats, Indices
from hyperarray.jit import inlined, kernel, unsigned
from hyperarray.simd import LANES, absolute, larger, largest, load, multiply_add, splat, store

# What `eliminate` returns, in place of a count of pivots, for a singular matrix.
SINGULAR = -1


@inlined
def _exchange(F: Floats, a: int, b: int) -> None:
    a, b = unsigned(a), unsigned(b)
    F[a], F[b] = F[b], F[a]


@kernel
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
def _copy_below(F: Floats, ld: int, column: int, first: int, target: int) -> float:
    """Copy a column from row `first` on to the spare column `target`; return its largest entry."""
    start = first & -LANES
    for i in range(start, ld, LANES):
        store(F, target + i, load(F, column * ld + i))
    for i in range(start, first):
        F[unsigned(target + i)] = 0.0
    most = splat(0.0)
    for i in range(start, ld, LANES):
        most = larger(most, absolute(load(F, target + i)))
    return largest(most)


@inlined
def _one_by_one(F: Floats, ld: int, n: int, k: int, inverse: float, u: int) -> None:
    """Eliminate unknown k, whose column is in the spare column u."""
    for j in range(k + 1, n):
        factor = -F[unsigned(u + j)] * inverse
        F[unsigned(k * ld + j)] = -factor
        if factor != 0:
            for i in range(j & -LANES, ld, LANES):
                store(F, j * ld + i, multiply_add(load(F, u + i), factor, load(F, j * ld + i)))


@inlined
def _two_by_two(
    F: Floats, ld: int, n: int, k: int, p: float, q: float, r: float, u: int, v: int
) -> None:
    """Eliminate unknowns k and k + 1, whose pivot has the inverse [[p, q], [q, r]]."""
    F[k * ld + k + 1] = 0.0
    for j in range(k + 2, n):
        x, y = F[unsigned(u + j)], F[unsigned(v + j)]
        first, second = p * x + q * y, q * x + r * y
        F[unsigned(k * ld + j)], F[unsigned(k * ld + ld + j)] = first, second
        if x != 0 or y != 0:
            for i in range(j & -LANES, ld, LANES):
                updated = multiply_add(load(F, u + i), -first, load(F, j * ld + i))
                store(F, j * ld + i, multiply_add(load(F, v + i), -second, updated))


@kernel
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
    No entry of L exceeds 1 / threshold. F needs two spare columns after the n-th.
    """
    u, v = n * ld, n * ld + ld
    k, negative, untried, at_last_sweep = 0, 0, summed, 0
    while k < summed:
        if k >= untried:  # Later eliminations may have made the rejected ones acceptable.
            if k == at_last_sweep:
                break
            untried, at_last_sweep = summed, k
        a, most = F[k * ld + k], _copy_below(F, ld, k, k + 1, u)
        if not (abs(a) > negligible or most > negligible):
            return SINGULAR, 0
        if abs(a) >= threshold * most:
            inverse[2 * k], inverse[2 * k + 1] = 1 / a, 0.0
            _one_by_one(F, ld, n, k, 1 / a, u)
            k, negative = k + 1, negative + (a < 0)
            continue
        partner, b = k, 0.0
        for i in range(k + 1, summed):
            if abs(F[unsigned(u + i)]) > abs(b):
                partner, b = i, F[unsigned(u + i)]
        if partner > k:
            _swap(F, ld, n, names, k + 1, partner)
            c, other = F[k * ld + ld + k + 1], _copy_below(F, ld, k + 1, k + 2, v)
            most, determinant = _copy_below(F, ld, k, k + 2, u), a * c - b * b
            growth = max(abs(c) * most + abs(b) * other, abs(b) * most + abs(a) * other)
            sound = abs(determinant) > max(0.5 * b * b, negligible * max(abs(b), abs(c)))
            if sound and threshold * growth <= abs(determinant):
                p, q, r = c / determinant, -b / determinant, a / determinant
                inverse[2 * k], inverse[2 * k + 1], inverse[2 * k + 2], inverse[2 * k + 3] = (
                    p,
                    q,
                    r,
                    0.0,
                )
                _two_by_two(F, ld, n, k, p, q, r, u, v)
                k, negative = k + 2, negative + (1 if determinant < 0 else 2 * (a < 0))
                continue
            if abs(c) >= threshold * max(other, abs(b)):  # The partner will do by itself.
                _swap(F, ld, n, names, k, k + 1)
                continue
        untried -= 1
        _swap(F, ld, n, names, k, untried)
    return k, negative
