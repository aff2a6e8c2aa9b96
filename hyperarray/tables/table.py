"""Tables of data on a rectangular grid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..functions.operation import Floats
from .interpolant import Interpolant
from .spline import Axis, Spline, bspline_axis, hermite_axis, linear_axis, power_axis

# A cubic table reads 4**n coefficients at each point.
MOST_VARIABLES = 4
OUTSIDE = ("extrapolate", "clamp", "raise", "periodic")

# First and last values that agree to this share of the largest are meant to be equal.
SEAM = 1e-12

Fit = tuple[list[Axis], Floats]


def _cubic(grids: list[Floats], values: Floats, periodic: bool = False) -> Fit:
    """If `periodic`, smooth across the seam of each axis whose last values repeat its first."""
    from scipy.interpolate import make_interp_spline

    axes = []
    for d, grid in enumerate(grids):
        rows = np.moveaxis(values, d, 0).copy()
        gap = np.abs(rows[-1] - rows[0]).max()
        closed = periodic and len(grid) > 3 and gap <= SEAM * np.abs(rows).max()
        rows[-1] = rows[0] if closed else rows[-1]
        degree, ends = min(3, len(grid) - 1), "periodic" if closed else None
        spline = make_interp_spline(grid, rows, k=degree, bc_type=ends)
        axes.append(bspline_axis(spline.t, spline.k))
        values = np.moveaxis(spline.c, 0, d)
    return axes, values


def _linear(grids: list[Floats], values: Floats) -> Fit:
    return [linear_axis(grid) for grid in grids], values


def _previous(grids: list[Floats], values: Floats) -> Fit:
    """Steps. The last value has a cell of no width, which goes on beyond the grid."""
    return [power_axis(np.append(grid, grid[-1]), 1) for grid in grids], values


def _pchip(grids: list[Floats], values: Floats) -> Fit:
    """Hermite cubics with PCHIP's slope along each axis and no twist."""
    from scipy.interpolate import PchipInterpolator

    coefficients = np.zeros([2 * n for n in values.shape])
    at_values = [slice(0, None, 2)] * len(grids)
    coefficients[tuple(at_values)] = values
    for d, grid in enumerate(grids):
        at_slopes = (*at_values[:d], slice(1, None, 2), *at_values[d + 1 :])
        coefficients[at_slopes] = PchipInterpolator(grid, values, axis=d)(grid, nu=1)
    return [hermite_axis(grid) for grid in grids], coefficients


FITS: dict[str, Callable[[list[Floats], Floats], Fit]] = {
    "cubic": _cubic,
    "linear": _linear,
    "pchip": _pchip,
    "previous": _previous,
}


class Table(Interpolant):
    """Values on a grid, interpolated with exact derivatives. Call it with one argument per axis.

    Parameters
    ----------
    axes
        The grid points of one variable, or a tuple of them for up to four variables.
    values
        Shape (len(axes[0]), len(axes[1]), ...). With one more axis in front, it gives so many rows.
    method
        "cubic" is the not-a-knot spline, of lower degree on an axis with under four points.
        "linear" is multilinear. "pchip" preserves the data's shape along every grid line.
        "previous" holds each value up to the next grid point.
    outside
        Beyond the grid, "extrapolate" continues the end polynomial, "clamp" holds the value
        at the edge, "raise" raises ValueError, and "periodic" starts again at the first
        grid point on reaching the last, so that the last value should repeat the first.
    """

    def __init__(
        self,
        axes: Any,
        values: ArrayLike,
        *,
        method: Literal["cubic", "linear", "pchip", "previous"] = "cubic",
        outside: Literal["extrapolate", "clamp", "raise", "periodic"] = "extrapolate",
    ) -> None:
        for name, choice, choices in (("method", method, FITS), ("outside", outside, OUTSIDE)):
            if choice not in choices:
                raise ValueError(f"{name} must be one of {tuple(choices)}, not {choice!r}.")
        several = np.iterable(axes) and np.iterable(next(iter(axes), 0))
        grids = [_floats(grid) for grid in (axes if several else [axes])]
        data = _floats(values)
        _check(grids, data)
        for d, grid in enumerate(grids):
            if grid[0] > grid[-1]:
                grids[d], data = grid[::-1], np.flip(data, d - len(grids))
        seamless = (method, outside) == ("cubic", "periodic")
        fit = partial(_cubic, periodic=True) if seamless else FITS[method]
        rows = [fit(grids, row) for row in (data if data.ndim > len(grids) else [data])]
        super().__init__(*rows[0], outside)
        if data.ndim > len(grids):
            self.value_shape = (len(data),)
            self.splines = [Spline(*row, strict=outside == "raise") for row in rows]

    def _stacked(self, values: list[Any]) -> Any:
        return np.stack(values)


def _floats(values: ArrayLike) -> Floats:
    """A copy, with NaN for what a masked array hides."""
    masked = isinstance(values, np.ndarray) and hasattr(values, "mask")
    return np.array(np.ma.filled(np.ma.array(values, float), np.nan) if masked else values, float)


def _check(grids: list[Floats], values: Floats) -> None:
    if len(grids) > MOST_VARIABLES:
        raise ValueError(f"a Table has at most {MOST_VARIABLES} axes, not {len(grids)}.")
    for d, grid in enumerate(grids):
        if grid.ndim != 1 or len(grid) < 2:
            raise ValueError(f"axes[{d}] must list two or more points; its shape is {grid.shape}.")
        steps = np.diff(grid)
        if not np.isfinite(grid).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError(f"axes[{d}] must be finite and strictly increasing or decreasing.")
    shape = tuple(map(len, grids))
    if values.shape not in (shape, (max(len(np.atleast_1d(values)), 1), *shape)):
        hint = " Transpose them." if values.shape == shape[::-1] else ""
        hint += " The axis of several outputs goes in front." * (values.shape[:-1] == shape)
        raise ValueError(f"values must have the axes' shape, {shape}, not {values.shape}.{hint}")
    if not np.isfinite(values).all():
        where = ", ".join(map(str, np.argwhere(~np.isfinite(values))[0]))
        raise ValueError(f"values[{where}] is not finite. Fill the table's gaps first.")
