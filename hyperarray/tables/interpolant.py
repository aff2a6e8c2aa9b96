"""A spline with its behaviour outside its range, and with one value or an array of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.base import operand
from .spline import Axis, Spline


class Interpolant:
    """Called with one argument per axis, on floats or on any hyper array.

    `outside` is "extrapolate", "clamp", "periodic", "raise" or a number to fill with.
    Axes of `coefficients` beyond those of the variables become the result's last axes.
    """

    def __init__(self, axes: Sequence[Axis], coefficients: Any, outside: str | float) -> None:
        if np.iscomplexobj(coefficients):
            raise ValueError("complex data cannot be differentiated: use one table per part.")
        self.outside = outside
        self.ranges = [(float(axis.breaks[0]), float(axis.breaks[-1])) for axis in axes]
        self.value_shape = np.shape(coefficients)[len(axes) :]
        self.splines = [
            Spline(axes, coefficients[(..., *component)], strict=outside == "raise")
            for component in np.ndindex(self.value_shape)
        ]

    def __call__(self, *args: Any) -> Any:
        points = self._points(args)
        if self.outside == "clamp":
            points = [
                np.where(x < a, a, np.where(x > b, b, x))
                for x, (a, b) in zip(points, self.ranges, strict=True)
            ]
        elif self.outside == "periodic":
            points = [a + (x - a) % (b - a) for x, (a, b) in zip(points, self.ranges, strict=True)]
        values = [spline(*points) for spline in self.splines]
        if not isinstance(self.outside, str):
            for x, (a, b) in zip(points, self.ranges, strict=True):
                values = [np.where((x < a) | (x > b), self.outside, v)[()] for v in values]
        return self._stacked(values) if self.value_shape else values[0]

    def _stacked(self, values: list[Any]) -> Any:
        return np.stack(values, axis=-1).reshape(np.shape(values[0]) + self.value_shape)

    def _points(self, args: Sequence[Any]) -> list[Any]:
        count = len(self.ranges)
        if len(args) == 1 and count > 1:  # SciPy's forms: a tuple, or coordinates last.
            if isinstance(args[0], tuple):
                args = args[0]
            elif np.shape(operand(args[0]))[-1:] == (count,):
                args = list(np.moveaxis(operand(args[0]), -1, 0))
        if len(args) != count:
            raise TypeError(f"this table takes {count} arguments, one per axis, not {len(args)}.")
        return [operand(a) for a in args]

    def __repr__(self) -> str:
        ranges = " x ".join(f"[{a:g}, {b:g}]" for a, b in self.ranges)
        return f"<{type(self).__name__} on {ranges}, outside={self.outside!r}>"
