"""What stands in for `math`, `min`, `float` and `np.zeros` while code for one point is recorded."""

from __future__ import annotations

import dis
import functools
import math
import sys
from collections.abc import Callable
from contextvars import ContextVar
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from ..arrays.base import HyperArray, find_hyper
from ..errors import is_library


class Tracing(NamedTuple):
    #: Makes a recorded array of constants, which can then be filled.
    lift: Callable[[Any], HyperArray]
    #: Whether `np.array` of plain numbers does so too. Such an array is no use as a table's knots.
    literals: bool
    #: With `literals`, what stands in for the arrays that outlive a call and are filled, by id.
    buffers: dict[int, tuple[Any, HyperArray]]


TRACING: ContextVar[Tracing | None] = ContextVar("tracing", default=None)


def _if_hyper(original: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        hyper = find_hyper(args) is not None and not options
        return (other if hyper else original)(*args, **options)

    return call


@functools.lru_cache(maxsize=1024)
def _has_handler(code: CodeType) -> bool:
    return any(step.opname in HANDLERS for step in dis.get_instructions(code))


def _may_be_caught() -> bool:
    """Whether any function of the model's that is running has an `except`."""
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and frame.f_globals.get("__name__") != "hyperarray.single":
        if not is_library(frame.f_globals.get("__name__")) and _has_handler(frame.f_code):
            return True
        frame = frame.f_back
    return False


def _raising(name: str) -> Callable[..., Any]:
    """Where `math` would raise and the model may catch that, the recording gets a path for it."""
    if name not in OUTSIDE:
        return MATH[name]

    def call(*args: Any) -> Any:
        if _may_be_caught() and OUTSIDE[name](*args):
            overflows = name in ("exp", "expm1", "sinh", "cosh")
            raise (
                OverflowError("math range error") if overflows else ValueError("math domain error")
            )
        return MATH[name](*args)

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
LARGEST_EXPONENT = math.log(sys.float_info.max)
#: Whether arguments lie outside a function's domain or range.
OUTSIDE: dict[str, Callable[..., Any]] = {
    "sqrt": lambda x: x < 0,
    **dict.fromkeys(("log", "log2", "log10"), lambda x, *base: x <= 0),
    "log1p": lambda x: x <= -1,
    **dict.fromkeys(("asin", "acos"), lambda x: x > 1 or x < -1),
    "acosh": lambda x: x < 1,
    "atanh": lambda x: x >= 1 or x <= -1,
    "pow": lambda x, p: (isinstance(p, HyperArray) or p != round(p)) and x < 0,
    **dict.fromkeys(("exp", "expm1"), lambda x: x > LARGEST_EXPONENT),
    **dict.fromkeys(("sinh", "cosh"), lambda x: x > LARGEST_EXPONENT or x < -LARGEST_EXPONENT),
}
# The instructions with which an `except` begins, from Python 3.11 on and before.
HANDLERS = frozenset({"PUSH_EXC_INFO", "SETUP_FINALLY"})
BUILTINS: dict[str, Any] = {
    "min": _extremum(min, np.minimum),
    "max": _extremum(max, np.maximum),
    "float": _FloatType("float", (), {}),
}
STAND_INS = {
    **{id(f): _if_hyper(f, _raising(name)) for name in MATH if (f := getattr(math, name, None))},
    **{
        id(f): _fillable(f)
        for f in (np.zeros, np.ones, np.eye, np.identity, np.full, np.zeros_like)
    },
    id(np.empty): _fillable(np.zeros),
    id(np.empty_like): _fillable(np.zeros_like),
}


def buffer(array: Any, filled: bool) -> Any:
    """What code for one point gets for an array that is not its own, and may be `filled`."""
    tracing = TRACING.get()
    if tracing is None or not tracing.literals:
        return array
    if filled and id(array) not in tracing.buffers and array.dtype == np.float64:
        tracing.buffers[id(array)] = array, tracing.lift(array)
    return tracing.buffers.get(id(array), (array, array))[1]


def stand_in(value: Any, constructor: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """What code for one point gets in place of a value, which may be an array's `constructor`."""
    if TRACING.get() is None:
        return None
    return _fillable(constructor, literal=True) if constructor else STAND_INS.get(id(value))
