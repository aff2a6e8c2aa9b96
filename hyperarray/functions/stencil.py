"""Central differences, with the paper's step rule h = h0 (1 + |x|)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from .operation import Floats, Indices

EPSILON = float(np.finfo(float).eps)
# The steps that balance truncation against rounding for a function of order one.
FIRST_STEP, SECOND_STEP = EPSILON ** (1 / 3), EPSILON ** (1 / 4)


def steps(x: Floats, base: float, sizes: Floats | float = 1.0) -> Floats:
    """The rule applied to x / sizes, rounded so that x + h is exact in floating point."""
    h = base * (sizes + np.abs(x))
    return np.where(x + h == x, h, (x + h) - x)


class Stencil(ABC):
    """Shifts `count` copies of N points, by steps h of shape (n, N)."""

    count: int

    @abstractmethod
    def shift(self, copies: Floats) -> None:
        """In place, in (n, count, N)."""

    @abstractmethod
    def combine(self, f: Floats) -> Floats:
        """From the values (m, count, N) to the derivatives (m, entries, N)."""


class FirstStencil(Stencil):
    """The derivatives by each of `inputs`."""

    def __init__(self, inputs: Indices, h: Floats) -> None:
        self.inputs, self.h, self.count = inputs, h[inputs], 2 * len(inputs)

    def shift(self, copies: Floats) -> None:
        up = np.arange(len(self.inputs))
        copies[self.inputs, up] += self.h
        copies[self.inputs, up + len(up)] -= self.h

    def combine(self, f: Floats) -> Floats:
        return (f[:, : len(self.inputs)] - f[:, len(self.inputs) :]) / (2 * self.h)


class SecondStencil(Stencil):
    """The second derivatives by each of the `pairs` (2, entries).

    A mixed pair takes four points. A pure one takes two, and shares the centre.
    """

    def __init__(self, pairs: Indices, h: Floats) -> None:
        (self.rows, columns), self.h = pairs, h
        (self.mixed,) = (self.rows != columns).nonzero()
        self.i, self.j, size = self.rows[self.mixed], columns[self.mixed], len(columns)
        self.up, self.down = np.arange(size), np.arange(size, 2 * size)
        self.up_down = 2 * size + np.arange(len(self.mixed))
        self.down_up = self.up_down + len(self.mixed)
        self.count = 2 * (size + len(self.mixed)) + 1

    def shift(self, copies: Floats) -> None:
        rows, i, j, h = self.rows, self.i, self.j, self.h
        copies[rows, self.up] += h[rows]
        copies[rows, self.down] -= h[rows]
        copies[i, self.up_down] += h[i]
        copies[i, self.down_up] -= h[i]
        for up, down in (
            (self.up[self.mixed], self.down[self.mixed]),
            (self.down_up, self.up_down),
        ):
            copies[j, up] += h[j]
            copies[j, down] -= h[j]

    def combine(self, f: Floats) -> Floats:
        h, size = self.h, len(self.rows)
        ends = f[:, :size] + f[:, size : 2 * size]
        second = (ends - 2 * f[:, -1:]) / h[self.rows] ** 2
        across = ends[:, self.mixed] - f[:, self.up_down] - f[:, self.down_up]
        second[:, self.mixed] = across / (4 * h[self.i] * h[self.j])
        return second


def differences(
    function: Callable[[Floats], Floats], x: Floats, stencils: Sequence[Stencil]
) -> list[Floats]:
    """The derivatives of each stencil, by one call of a map from (n, M) to (m, M)."""
    ends = list(accumulate([0, *(stencil.count for stencil in stencils)]))
    parts = [(own, slice(*span)) for own, span in zip(stencils, pairwise(ends), strict=True)]
    copies = x[:, None].repeat(ends[-1], axis=1)
    for stencil, own in parts:
        stencil.shift(copies[:, own])
    f = function(copies.reshape(len(x), -1)).reshape(-1, *copies.shape[1:])
    return [stencil.combine(f[:, own]) for stencil, own in parts]
