"""Ufuncs. Those with a corner or a jump are written here as selections of smooth pieces."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.base import SCALARS, HyperArray, find_hyper, operand
from ..functions.elementary import ELEMENTARY
from . import products, reductions
from .registry import unsupported, write_out

# Whole powers up to this are repeated products, which are fast and hold at every base.
LARGEST_REPEATED_POWER = 8

ARITHMETIC = {np.add, np.subtract, np.multiply, np.divide}
REFLECTED = {np.add: "__radd__", np.subtract: "__rsub__", np.multiply: "__rmul__"}
STEPS = {np.sign, np.floor, np.ceil, np.trunc, np.rint, np.floor_divide}
TESTS = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.isnan, np.isinf, np.isfinite, np.signbit),
    *(np.logical_and, np.logical_or, np.logical_xor, np.logical_not),
}


#: The functions of one argument that need no more than their row.
SMOOTH = {row.function: row for row in ELEMENTARY.values() if getattr(row.function, "nin", 0) == 1}


def _multiply(a: Any, b: Any) -> Any:
    """The product. That of a norm with itself is its sum of squares, smooth at the origin."""
    like = a if isinstance(a, HyperArray) else b
    if a is b and like.radicand is not None and np.array_equal(like.radicand[0], like.data):
        return like.radicand[1].copy()
    return like.arithmetic(np.multiply, a, b)


def _whole_power(x: Any, n: int) -> Any:
    if n < 0:
        return _whole_power(1.0 / x, -n)
    if n <= 1:
        return x.copy() if n else np.ones_like(x)
    even = _whole_power(x * x, n // 2) if n > 3 else x * x
    return even * x if n % 2 else even


def _power(x: Any, y: Any) -> Any:
    if not isinstance(y, HyperArray) and y.ndim == 0:
        y = y[()]
        if abs(y) <= LARGEST_REPEATED_POWER and y.is_integer():
            return _whole_power(x, int(y))
        if y == 0.5:
            return np.sqrt(x)
    like = x if isinstance(x, HyperArray) else y
    return like.apply(ELEMENTARY["power"], (x, y))


def _extremum(largest: bool, keep_nan: bool) -> Callable[[Any, Any], Any]:
    """At a tie the first argument counts as the larger, and a constant as the smaller.

    So max(x, 0), min(x, 0) and abs(x) all take the slope to the right of x = 0, and a
    smooth function assembled from them has its true derivatives there.
    """

    def extremum(a: Any, b: Any) -> Any:
        if not isinstance(a, HyperArray):
            a, b = b, a
        first = (a >= b) if largest else (a < b)
        return np.where(first | np.isnan(a if keep_nan else b), a, b)

    return extremum


def _heaviside(x: Any, at_zero: Any) -> Any:
    return np.where(x == 0, at_zero, 0.5 * np.sign(x) + 0.5)


def _frexp(x: Any) -> tuple[Any, Any]:
    exponent = np.frexp(x.values())[1]
    return np.ldexp(x, -exponent), exponent


def _ldexp(x: Any, n: Any) -> Any:
    if isinstance(n, HyperArray):
        raise unsupported("numpy.ldexp with a variable exponent")
    return x * np.exp2(n // 2) * np.exp2(n - n // 2)  # 2**n alone can overflow.


def _absolute(x: Any) -> Any:
    return np.where(x < 0, -x, x)


COMPOSITES: dict[str, Callable[..., Any]] = {
    "multiply": _multiply,
    "negative": lambda x: x * -1.0,
    "positive": np.copy,
    "conjugate": np.copy,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "power": _power,
    "float_power": _power,
    "absolute": _absolute,
    "fabs": _absolute,
    "copysign": lambda x, y: np.where(np.signbit(x) ^ np.signbit(y), -x, x),
    "maximum": _extremum(largest=True, keep_nan=True),
    "minimum": _extremum(largest=False, keep_nan=True),
    "fmax": _extremum(largest=True, keep_nan=False),
    "fmin": _extremum(largest=False, keep_nan=False),
    "clip": lambda x, lower, upper: np.minimum(np.maximum(x, lower), upper),
    "heaviside": _heaviside,
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "divmod": lambda x, y: (x // y, x % y),
    "modf": lambda x: (x - np.trunc(x), np.trunc(x)),
    "frexp": _frexp,
    "ldexp": _ldexp,
    "matmul": products.matmul,
    "vecdot": products.vecdot,
    "matvec": lambda a, x: products.matmul(a, x[..., None])[..., 0],
    "vecmat": lambda x, a: products.matmul(x[..., None, :], a)[..., 0, :],
}


def _call(ufunc: np.ufunc, args: list[Any], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    like = find_hyper(args)
    if like is None:  # Only `out` or `where` is a hyper array.
        return ufunc(*args, **options)
    if options and name != "vecdot":
        raise unsupported(f"numpy.{name} with {', '.join(options)}=")
    if name in COMPOSITES:
        return COMPOSITES[name](*args, **options)
    if ufunc in ARITHMETIC:
        return like.arithmetic(ufunc, *args)
    if ufunc in TESTS:
        return like.test(ufunc, args)
    if ufunc in STEPS:
        return like.step(ufunc, args)
    if name in ELEMENTARY and ELEMENTARY[name].function is ufunc:
        return like.apply(ELEMENTARY[name], args)
    from ..functions.special import SPECIAL  # Imports scipy.special, which is slow to load.

    if ufunc in SPECIAL:
        return like.apply(SPECIAL[ufunc], args)
    raise unsupported(f"the ufunc {name}")


def call_ufunc(
    like: HyperArray, ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]
) -> Any:
    """`__array_ufunc__`."""
    if method == "__call__" and not options:
        if inputs[0] is like and ufunc in SMOOTH:
            return like.apply(SMOOTH[ufunc], inputs)
        if type(inputs[0]) in SCALARS and inputs[1] is like and ufunc in REFLECTED:
            return getattr(like, REFLECTED[ufunc])(inputs[0])
        return _call(ufunc, [operand(value) for value in inputs], options)
    args = [operand(value) for value in inputs]
    outs = options.pop("out", None)
    if options.get("dtype") in (None, float, np.float64):
        options.pop("dtype", None)
    if method == "__call__":
        where = options.pop("where", True)
        result = _call(ufunc, args, options)
        if where is not True and outs:
            result = np.where(where, result, outs[0])
    elif method == "outer":
        result = _call(ufunc, [args[0][(..., *[None] * args[1].ndim)], args[1]], options)
    elif method == "reduce":
        result = reductions.reduce(ufunc, args[0], **{"axis": 0, **options})
    elif method == "accumulate":
        result = reductions.accumulate(ufunc, args[0], **{"axis": 0, **options})
    else:
        raise unsupported(f"numpy.{ufunc.__name__}.{method}")
    if outs is None:
        return result
    if ufunc.nout == 1:
        return write_out(outs[0], result)
    return tuple(r if o is None else write_out(o, r) for o, r in zip(outs, result, strict=True))
