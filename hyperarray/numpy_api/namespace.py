"""Lets `np.array([a, b, c])` in a model give a hyper array.

numpy offers no hook for `np.array`: left alone it builds an object array of scalars, which
is right but slow, and which `np.linalg` refuses. So a model runs as a copy of itself whose
global names are looked up through `adapt`. Neither numpy nor the user's module is changed.
"""

from __future__ import annotations

import dis
import functools
import itertools
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..arrays.base import find_hyper, operand
from ..errors import is_library

# Names that the interpreter reads from a function's globals directly.
MODULE_NAMES = ("__name__", "__package__", "__spec__", "__loader__", "__file__", "__builtins__")


def _constructor(function: Callable[..., Any]) -> Callable[..., Any]:
    def construct(value: Any, dtype: Any = None, *args: Any, **options: Any) -> Any:
        if find_hyper(value) is None:
            return function(value, dtype, *args, **options)
        array = operand(value)
        if function is np.array or dtype not in (None, float, np.float64):
            array = array.copy() if dtype is None else array.astype(dtype)
        return array[(*[None] * (options.get("ndmin", 0) - array.ndim), ...)]

    return construct


CONSTRUCTORS = {
    id(f): _constructor(f) for f in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
}


class _View:
    """A module, or the `self` of a method, whose attributes are adapted as they are read."""

    def __init__(self, original: Any) -> None:
        vars(self)["__wrapped__"] = original

    def __getattr__(self, name: str) -> Any:
        return adapt(getattr(self.__wrapped__, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__wrapped__, name, value)


class _Globals(dict[str, Any]):
    """A live view of a module's globals, adapted as they are read."""

    def __init__(self, original: dict[str, Any]) -> None:
        super().__init__({name: original[name] for name in MODULE_NAMES if name in original})
        self.original = original

    def __missing__(self, name: str) -> Any:
        return adapt(self.original[name])


@functools.lru_cache(maxsize=1024)
def _needs_own_globals(code: CodeType) -> bool:
    nested = (c for c in code.co_consts if isinstance(c, CodeType))
    return (
        not {"globals", "eval", "exec"}.isdisjoint(code.co_names)
        or any(i.opname in ("STORE_GLOBAL", "DELETE_GLOBAL") for i in dis.get_instructions(code))
        or any(map(_needs_own_globals, nested))
    )


@functools.lru_cache(maxsize=1024)
def _only_reads_self(code: CodeType) -> bool:
    """Whether a method uses its first argument for nothing but `self.name`."""
    if not code.co_argcount or code.co_varnames[0] in code.co_cellvars:
        return False
    name, steps = code.co_varnames[0], list(dis.get_instructions(code))
    return "super" not in code.co_names and all(
        after.opname in ("LOAD_ATTR", "LOAD_METHOD") and used[-1] == name
        for step, after in itertools.pairwise(steps)
        if "FAST" in step.opname
        and name in (used := step.argval if isinstance(step.argval, tuple) else (step.argval,))
    )


def _adapt_cell(cell: CellType, enclosing: tuple[Any, ...]) -> CellType:
    try:
        content = cell.cell_contents
    except ValueError:  # Not yet assigned.
        return cell
    adapted = adapt(content, enclosing)
    return cell if adapted is content else CellType(adapted)


def _adapt_function(function: FunctionType, enclosing: tuple[Any, ...]) -> FunctionType:
    if is_library(function.__globals__.get("__name__")) or _needs_own_globals(function.__code__):
        return function
    cells = tuple(_adapt_cell(c, (*enclosing, function)) for c in function.__closure__ or ())
    twin = FunctionType(
        function.__code__,
        _Globals(function.__globals__),
        function.__name__,
        function.__defaults__,
        cells,
    )
    twin.__kwdefaults__, twin.__dict__ = function.__kwdefaults__, function.__dict__
    return twin


def _adapt_method(method: MethodType) -> MethodType:
    function, instance = adapt(method.__func__), method.__self__
    if function is method.__func__:
        return method
    return MethodType(
        function, _View(instance) if _only_reads_self(function.__code__) else instance
    )


def adapt(value: Any, enclosing: tuple[Any, ...] = ()) -> Any:
    """A function that behaves as before, but whose `np.array` keeps hyper arrays.

    The same holds for the functions that it reaches by name. Other values pass unchanged.
    """
    if isinstance(value, FunctionType):
        return value if value in enclosing else _adapt_function(value, enclosing)
    if isinstance(value, MethodType):
        return _adapt_method(value)
    if isinstance(value, functools.partial):
        return functools.partial(adapt(value.func), *value.args, **value.keywords)
    if isinstance(value, ModuleType) and (value is np or not is_library(value.__name__)):
        return _View(value)
    return CONSTRUCTORS.get(id(value), value)
