"""`lift`: SciPy's interpolators restated as our splines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays.base import operand
from .interpolant import Interpolant
from .spline import Axis, bspline_axis, cells_in_use, linear_axis, power_axis
from .table import Table


class Mirrored(Interpolant):
    """An interpolant stored as a function of -x, for breakpoints that descend."""

    def __call__(self, *args: Any) -> Any:
        return super().__call__(*(-x for x in self._points(args)))


class OnPoints(Interpolant):
    """SciPy's interpolants of any number of variables take a column of points for one of them."""

    def _points(self, args: Sequence[Any]) -> list[Any]:
        if len(args) == len(self.ranges) == 1:
            x = operand(args[0][0] if isinstance(args[0], tuple) and len(args[0]) == 1 else args[0])
            return [x[..., 0] if np.ndim(x) > 1 and x.shape[-1] == 1 else x]
        return super()._points(args)


class Filled(Interpolant):
    """An interpolant of one variable with other values below its range, above it, or both."""

    def __init__(self, axis: Axis, coefficients: Any, outside: str, fills: Sequence[Any]) -> None:
        super().__init__([axis], coefficients, outside)
        self.fills = fills

    def __call__(self, *args: Any) -> Any:
        values, (x,), ((first, last),) = super().__call__(*args), self._points(args), self.ranges
        x = x[(..., *[None] * len(self.value_shape))]
        for fill, outside in zip(self.fills, (x < first, x > last), strict=True):
            if fill is not None:
                values = np.where(outside, np.resize(fill, self.value_shape), values)[()]
        return values


class ArgumentFirst:
    """An array-valued interpolant whose argument's axes go where SciPy's `axis` puts them."""

    def __init__(self, interpolant: Interpolant, axis: int) -> None:
        self.interpolant, self.axis = interpolant, axis

    def __call__(self, x: Any) -> Any:
        values = self.interpolant(x)
        count = values.ndim - len(self.interpolant.value_shape)
        return np.moveaxis(values, range(count), range(self.axis, self.axis + count))


def _outside(extrapolate: Any) -> str | float:
    if extrapolate == "periodic":
        return "periodic"
    return "extrapolate" if extrapolate else np.nan


def _with_axis(interpolant: Interpolant, axis: int) -> Callable[..., Any]:
    return ArgumentFirst(interpolant, axis) if axis else interpolant


def _ppoly(source: Any) -> Callable[..., Any]:
    order, sign = len(source.c), np.sign(source.x[-1] - source.x[0])
    cells = cells_in_use(source.x)
    rising = np.moveaxis(source.c[::-1, cells], 0, -1) * sign ** np.arange(order)
    coefficients = np.moveaxis(rising, -1, 1).reshape(-1, *source.c.shape[2:])
    axis = power_axis(sign * np.append(source.x[cells], source.x[-1]), order)
    kind = Interpolant if sign > 0 else Mirrored
    return _with_axis(kind([axis], coefficients, _outside(source.extrapolate)), source.axis)


def _bspline(source: Any) -> Callable[..., Any]:
    axes = [bspline_axis(source.t, source.k)]
    return _with_axis(Interpolant(axes, source.c, _outside(source.extrapolate)), source.axis)


def _univariate(source: Any) -> Interpolant:
    knots, coefficients = source.get_knots(), source.get_coeffs()
    degree = len(coefficients) - len(knots) + 1
    outside: Any = ("extrapolate", 0.0, "raise", "clamp")[source.ext]
    return Interpolant([bspline_axis(np.pad(knots, degree, "edge"), degree)], coefficients, outside)


def _bivariate(source: Any) -> Interpolant:
    pairs = list(zip(source.get_knots(), source.degrees, strict=True))
    coefficients = source.get_coeffs().reshape([len(t) - k - 1 for t, k in pairs])
    return Interpolant([bspline_axis(t, k) for t, k in pairs], coefficients, "clamp")


def _nd_bspline(source: Any, outside: str | float | None = None) -> Interpolant:
    axes = [bspline_axis(t, int(k)) for t, k in zip(source.t, source.k, strict=True)]
    return OnPoints(axes, source.c, _outside(source.extrapolate) if outside is None else outside)


def _regular_grid(source: Any) -> Interpolant:
    fill = "extrapolate" if source.fill_value is None else float(source.fill_value)
    outside: Any = "raise" if source.bounds_error else fill
    grids = [np.asarray(grid, dtype=float) for grid in source.grid]
    if source.method == "linear":
        return OnPoints([linear_axis(g) for g in grids], np.asarray(source.values), outside)
    if source.method == "nearest":
        middles = [np.nextafter(0.5 * (g[1:] + g[:-1]), np.inf) for g in grids]
        axes = [power_axis(np.r_[g[0], m, g[-1]], 1) for g, m in zip(grids, middles, strict=True)]
        return OnPoints(axes, np.asarray(source.values), outside)
    if source.method in ("slinear", "cubic", "quintic"):
        # SciPy fits these iteratively, so only its own spline reproduces its values.
        return _nd_bspline(source._spline, outside)
    if source.method == "pchip" and np.ndim(source.values) == 1:
        (spline,) = Table(grids[0], source.values, method="pchip").splines
        return OnPoints(spline.axes, spline.coefficients, outside)
    raise ValueError(
        f"RegularGridInterpolator's method {source.method!r} is not a fixed piecewise polynomial "
        "on this grid. Use hyperarray.Table(axes, values, method='pchip') or method='cubic'."
    )


def _step_starts(x: Any, kind: str) -> Any:
    """A step includes its left end, and so starts a hair late where interp1d's does not."""
    middles = x[1:] / 2 + x[:-1] / 2
    starts = {"previous": x[1:], "next": x[:-1]}.get(kind, middles)
    return np.nextafter(starts, np.inf) if kind in ("nearest", "next") else starts


def _interp1d(source: Any) -> Callable[..., Any]:
    x, y = np.asarray(source.x, dtype=float), np.moveaxis(source.y, source.axis, 0)
    kind = source._kind
    if kind == "spline":
        spline = source._spline
        axis, y = bspline_axis(spline.t, spline.k), spline.c.reshape(-1, *y.shape[1:])
    elif kind == "linear":
        axis = linear_axis(x)
    else:
        axis = power_axis(np.r_[x[0], _step_starts(x, kind), x[-1]], 1)
    outside = "raise" if source.bounds_error else "extrapolate"
    below, above = (
        np.reshape(getattr(source, f"_fill_value_{side}", np.nan), -1)
        if not source._extrapolate or kind == without_value
        else None
        for side, without_value in (("below", "previous"), ("above", "next"))
    )
    return _with_axis(Filled(axis, y, outside, (below, above)), source.axis)


def lift_interpolator(interpolator: Any) -> Callable[..., Any]:
    from scipy import interpolate

    adapters: list[tuple[Any, Callable[[Any], Callable[..., Any]]]] = [
        ((Interpolant, ArgumentFirst), lambda lifted: lifted),
        (interpolate.PPoly, _ppoly),
        (interpolate.BPoly, lambda source: _ppoly(interpolate.PPoly.from_bernstein_basis(source))),
        (interpolate.BSpline, _bspline),
        (interpolate.UnivariateSpline, _univariate),
        (interpolate.BivariateSpline, _bivariate),
        (interpolate.NdBSpline, _nd_bspline),
        (interpolate.RegularGridInterpolator, _regular_grid),
        (getattr(interpolate, "interp1d", ()), _interp1d),
    ]
    for kind, adapter in adapters:
        if isinstance(interpolator, kind):
            return adapter(interpolator)
    raise TypeError(
        f"cannot lift a {type(interpolator).__name__}. lift takes SciPy's CubicSpline, "
        "PchipInterpolator, Akima1DInterpolator, PPoly, BPoly, BSpline, UnivariateSpline, "
        "RectBivariateSpline, NdBSpline, RegularGridInterpolator and interp1d, and models of ONNX, "
        "scikit-learn and PyTorch. For anything else use hyperarray.Table or hyperarray.black_box."
    )
