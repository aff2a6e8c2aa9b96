"""What stands in for `math`, `min`, `float` and `np.zeros` while code for one point is recorded."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from ..arrays.base import HyperArray, find_hyper


class Tracing(NamedTuple):
    #: Makes a recorded array of constants, which can then be filled.
    lift: Callable[[Any], HyperArray]
    #: Whether `np.array` of plain numbers does so too. Such an array is no use as a table's knots.
    literals: bool


TRACING: ContextVar[Tracing | None] = ContextVar("tracing", default=None)


def _if_hyper(original: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        hyper = find_hyper(args) is not None and not options
        return (other if hyper else original)(*args, **options)

    return call


def _extremum(original: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    """By selection, which unlike a comparison does not double the paths."""

    def call(*args: Any, **options: Any) -> Any:
        if options:
            return original(*args, **options)
        items = list(args if len(args) > 1 else args[0])
        return original(items) if find_hyper(items) is None else functools.reduce(ufunc, items)

    return call


def _fillable(original: Callable[..., Any], literal: bool = False) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        if options.get("dtype") is BUILTINS["float"]:
            options["dtype"] = float
        array, tracing = (
            original(*(float if a is BUILTINS["float"] else a for a in args), **options),
            TRACING.get(),
        )
        plain = type(array) is np.ndarray and array.dtype in (np.float64, object)
        if not (tracing and plain) or (literal and not tracing.literals):
            return array
        return tracing.lift(array)

    return call


def _special(name: str) -> Callable[..., Any]:
    def call(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return call


class _FloatType(type):
    """Lets a recorded number through `float(x)`, and is still `float` to `isinstance` and numpy."""

    dtype = np.dtype(float)

    def __call__(cls, value: Any = 0.0) -> Any:
        return value.reshape(()) if isinstance(value, HyperArray) else float(value)

    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, float) or (isinstance(value, HyperArray) and not value.ndim)


SAME_NAME = (
    "sin cos tan sinh cosh tanh exp expm1 log2 log10 log1p sqrt fabs floor ceil trunc copysign "
    "fmod radians degrees isnan isinf isfinite"
)
MATH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in SAME_NAME.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in "sin cos tan tan2 sinh cosh tanh".split()},
    **{name: _special(name) for name in ("erf", "erfc")},
    "lgamma": _special("gammaln"),
    "cbrt": np.cbrt,
    "exp2": np.exp2,
    "pow": np.power,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "hypot": lambda *sides: np.sqrt(sum(side * side for side in sides)),
    "fsum": sum,
}
BUILTINS: dict[str, Any] = {
    "min": _extremum(min, np.minimum),
    "max": _extremum(max, np.maximum),
    "float": _FloatType("float", (), {}),
}
STAND_INS = {
    **{id(f): _if_hyper(f, MATH[name]) for name in MATH if (f := getattr(math, name, None))},
    **{
        id(f): _fillable(f)
        for f in (np.zeros, np.ones, np.eye, np.identity, np.full, np.zeros_like)
    },
    id(np.empty): _fillable(np.zeros),
    id(np.empty_like): _fillable(np.zeros_like),
}


def stand_in(value: Any, constructor: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """What code for one point gets in place of a value, which may be an array's `constructor`."""
    if TRACING.get() is None:
        return None
    return _fillable(constructor, literal=True) if constructor else STAND_INS.get(id(value))
