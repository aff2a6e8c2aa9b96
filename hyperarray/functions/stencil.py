"""Central differences, with the paper's step rule h = h0 (1 + |x|)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .operation import Floats, Indices

EPSILON = float(np.finfo(float).eps)
# The steps that balance truncation against rounding for a function of order one.
FIRST_STEP, SECOND_STEP = EPSILON ** (1 / 3), EPSILON ** (1 / 4)

# Maps (n, S, N), S shifted copies of N points, to (m, S, N).
Batched = Callable[[Floats], Floats]


def steps(x: Floats, base: float, sizes: Floats | float = 1.0) -> Floats:
    """The rule applied to x / sizes, rounded so that x + h is exact in floating point."""
    h = base * (sizes + np.abs(x))
    return np.where(x + h == x, h, (x + h) - x)


def first_differences(function: Batched, x: Floats, inputs: Indices, h: Floats) -> Floats:
    """The derivatives by each of `inputs`, (m, len(inputs), N), from x and h of shape (n, N)."""
    h, count = h[inputs], len(inputs)
    shifted = np.repeat(x[:, None], 2 * count, axis=1)
    shifted[inputs, np.arange(count)] += h
    shifted[inputs, np.arange(count, 2 * count)] -= h
    f = function(shifted)
    return (f[:, :count] - f[:, count:]) / (2 * h)


def second_differences(
    function: Batched, x: Floats, rows: Indices, columns: Indices, h: Floats
) -> Floats:
    """The second derivatives by each (row, column) pair, (m, len(rows), N).

    A mixed pair takes four points. A pure one takes two, and shares the centre.
    """
    mixed, count = np.flatnonzero(rows != columns), len(rows)
    i, j = rows[mixed], columns[mixed]
    up, down = np.arange(count), np.arange(count, 2 * count)
    up_down = 2 * count + np.arange(len(mixed))
    down_up = up_down + len(mixed)
    shifted = np.repeat(x[:, None], 2 * (count + len(mixed)) + 1, axis=1)
    shifted[rows, up] += h[rows]
    shifted[rows, down] -= h[rows]
    shifted[i, up_down] += h[i]
    shifted[i, down_up] -= h[i]
    for copies, sign in ((up[mixed], 1), (down[mixed], -1), (up_down, -1), (down_up, 1)):
        shifted[j, copies] += sign * h[j]
    f = function(shifted)
    ends = f[:, :count] + f[:, count : 2 * count]
    second = (ends - 2 * f[:, -1:]) / h[rows] ** 2
    second[:, mixed] = (ends[:, mixed] - f[:, up_down] - f[:, down_up]) / (4 * h[i] * h[j])
    return second
