"""A spline's corners: where they are, one cell's polynomial by itself, and a rounded twin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ..functions.operation import Floats, Operation, Partial
from .spline import Spline, bspline_axis

# A change across a knot this far below the largest value, or slope, is rounding.
ROUNDING = 1e-9


def rough_knots(spline: Spline, axis: int) -> Floats:
    """The inner knots of an axis at which the value or the slope jumps."""
    breaks = spline.axes[axis].breaks
    if len(spline.axes) > 1:
        return breaks[1:-1] if spline.orders[axis] <= 2 else breaks[:0]
    powers = spline.powers
    rough, widths = np.zeros(len(breaks) - 2, dtype=bool), np.diff(breaks)[:, None]
    for _ in range(min(2, powers.shape[1])):
        left, right = powers[:, 0], (powers * widths ** np.arange(powers.shape[1])).sum(axis=1)
        rough |= np.abs(left[1:] - right[:-1]) > ROUNDING * np.abs([left, right]).max()
        powers = powers[:, 1:] * np.arange(1, powers.shape[1])
    return breaks[1:-1][rough]


class Continued(Operation):
    """The polynomial of one cell, continued beyond it.

    It takes the spline's arguments and then, for each of `axes`, an anchor: a value in the
    cell that is meant. Where an anchor is NaN, the argument's own cell is used.
    """

    def __init__(self, spline: Spline, axes: Sequence[int]) -> None:
        self.spline, self.axes, self.name, self.total = spline, axes, spline.name, spline.total

    def vanishes(self, partial: Partial) -> bool:
        return max(partial, default=0) >= len(self.spline.axes) or self.spline.vanishes(partial)

    def series_order(self) -> int:
        return self.spline.series_order()

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Sequence[Any]:
        """By Taylor's series about the anchors, which ends."""
        spline, count = self.spline, len(self.spline.axes)
        centre = list(args[:count])
        for d, anchor in zip(self.axes, args[count:], strict=True):
            inside = np.clip(anchor, *spline.axes[d].breaks[[0, -1]])
            centre[d] = np.where(np.isnan(anchor), args[d], inside)
        results = []
        for partial in partials:
            total = np.zeros(np.broadcast(*args).shape)
            ranges = (range(spline.orders[d] - partial.count(d)) for d in self.axes)
            for powers in () if self.vanishes(partial) else product(*ranges):
                further = [d for d, p in zip(self.axes, powers, strict=True) for _ in range(p)]
                term = spline.evaluate(centre, [tuple(sorted([*partial, *further]))])[0]
                for d, p in zip(self.axes, powers, strict=True):
                    term = term * (args[d] - centre[d]) ** p / math.factorial(p)
                total += term
            results.append(total)
        return results


def rounded(spline: Spline) -> Spline:
    """Schoenberg's cubic approximation, with a knot at each third of each cell.

    It has two continuous derivatives, reproduces straight lines, and adds no wiggle.
    """
    axes, sites = [], []
    for axis in spline.axes:
        cells = len(axis.breaks) - 1
        thirds = np.interp(np.arange(3 * cells + 1) / 3, np.arange(cells + 1), axis.breaks)
        knots = np.pad(thirds, 3, "edge")
        axes.append(bspline_axis(knots, 3))
        greville = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
        sites.append(np.clip(greville, thirds[0], thirds[-1]))
    return Spline(axes, spline(*np.meshgrid(*sites, indexing="ij", sparse=True)))
