"""The table of supported array functions, and the call through it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..arrays.base import TO_FLOATS, HyperArray
from ..errors import DerivativeError

Function = TypeVar("Function", bound=Callable[..., Any])

FUNCTIONS: dict[Any, Callable[..., Any]] = {}


def implements(*functions: Any) -> Callable[[Function], Function]:
    """Register an implementation of numpy functions, with numpy's own argument names."""

    def register(implementation: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def unsupported(name: str) -> DerivativeError:
    """The error for a function that has no derivative rule."""
    return DerivativeError(
        f"{name} is not supported on arrays that carry derivatives. Write it with supported "
        "numpy functions, give its derivatives with hyperarray.primitive, or wrap the call "
        "in hyperarray.black_box."
    )


def write_out(out: Any, result: Any) -> Any:
    """Store a result into the array given as `out=`."""
    if isinstance(result, HyperArray) and isinstance(out, np.ndarray) and out.dtype != object:
        raise DerivativeError(TO_FLOATS)
    if np.broadcast_shapes(out.shape, np.shape(result)) != out.shape:
        raise ValueError(f"a result of shape {np.shape(result)} does not fit into {out.shape}")
    out[...] = result
    return out


def call_function(like: HyperArray, function: Any, args: Any, options: dict[str, Any]) -> Any:
    """`__array_function__`."""
    if (implementation := FUNCTIONS.get(function)) is None:
        raise unsupported(f"{function.__module__}.{function.__name__}")
    out = (options := dict(options)).pop("out", None)
    try:
        result = implementation(*args, **options)
    except TypeError:
        try:
            inspect.signature(implementation).bind(*args, **options)
        except TypeError as error:
            name = f"{function.__module__}.{function.__name__}"
            raise unsupported(f"{name} with these arguments ({error})") from None
        raise
    return result if out is None else write_out(out, result)
