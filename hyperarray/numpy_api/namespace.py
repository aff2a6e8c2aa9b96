"""Lets `np.array([a, b, c])` in a model give a hyper array.

numpy offers no hook for `np.array`: left alone it builds an object array of scalars, which
is right but slow, and which `np.linalg` refuses. So a model runs as a copy of itself whose
global names are looked up through a view. Neither numpy nor the user's module is changed.
"""

from __future__ import annotations

import dis
import functools
from collections.abc import Callable
from itertools import pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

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


# These take a sequence of arrays, whose shapes may differ.
SEQUENCE_TAKERS = {
    np.concatenate,
    np.vstack,
    np.hstack,
    np.dstack,
    np.column_stack,
    np.block,
    np.select,
    np.piecewise,
}


class _Stacking:
    """A numpy function or ufunc that stacks a list of hyper arrays, which it would not notice."""

    def __init__(self, function: Any) -> None:
        self.__wrapped__ = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        stacked = (
            operand(a) if isinstance(a, (list, tuple)) and find_hyper(a) is not None else a
            for a in args
        )
        return self.__wrapped__(*stacked, **options)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__wrapped__, name)
        return _Stacking(value) if name in ("reduce", "accumulate", "outer") else value


class _View:
    """A module, or an object, whose attributes are adapted as they are read."""

    def __init__(self, original: Any) -> None:
        vars(self)["__wrapped__"] = original

    def __getattr__(self, name: str) -> Any:
        return _adapt(getattr(self.__wrapped__, name))


class _Globals(dict[str, Any]):
    """A live view of a function's globals, adapted as they are read."""

    def __init__(self, function: FunctionType) -> None:
        self.original, self.code = function.__globals__, function.__code__
        super().__init__({n: self.original[n] for n in MODULE_NAMES if n in self.original})

    def __missing__(self, name: str) -> Any:
        return _adapt_name(self.original[name], name, self.code)


class _Usage(NamedTuple):
    """What some code does with names."""

    writes_globals: bool
    #: The names that it uses for more than reading an attribute.
    used_whole: frozenset[str]


@functools.lru_cache(maxsize=1024)
def _usage(code: CodeType) -> _Usage:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    writes = not {"globals", "eval", "exec"}.isdisjoint(code.co_names)
    whole = set(code.co_varnames[:1] if "super" in code.co_names else ())
    for step, after in pairwise(steps):
        writes |= step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL")
        if any(scope in step.opname for scope in ("FAST", "GLOBAL", "DEREF")):
            names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            whole.update(names[:-1] if after.opname in ("LOAD_ATTR", "LOAD_METHOD") else names)
    for nested in (_usage(c) for c in code.co_consts if isinstance(c, CodeType)):
        writes |= nested.writes_globals
        whole |= nested.used_whole
    return _Usage(writes, frozenset(whole))


def _adapt_name(value: Any, name: str, code: CodeType, enclosing: tuple[Any, ...] = ()) -> Any:
    """A view stands in for a module or an object only where the code cannot tell."""
    if isinstance(value, ModuleType):
        foreign = value is np or not is_library(value.__name__)
    else:
        foreign = not is_library(type(value).__module__)
    if foreign and name not in _usage(code).used_whole:
        return _View(value)
    return _adapt(value, enclosing)


def _adapt_cell(cell: CellType, name: str, code: CodeType, enclosing: tuple[Any, ...]) -> CellType:
    try:
        content = cell.cell_contents
    except ValueError:  # Not yet assigned.
        return cell
    adapted = _adapt_name(content, name, code, enclosing)
    return cell if adapted is content else CellType(adapted)


def _adapt_function(function: FunctionType, enclosing: tuple[Any, ...]) -> FunctionType:
    code = function.__code__
    if is_library(function.__globals__.get("__name__")) or _usage(code).writes_globals:
        return function
    cells = zip(function.__closure__ or (), code.co_freevars, strict=True)
    closure = tuple(_adapt_cell(cell, name, code, (*enclosing, function)) for cell, name in cells)
    twin = FunctionType(code, _Globals(function), function.__name__, function.__defaults__, closure)
    twin.__kwdefaults__, twin.__dict__ = function.__kwdefaults__, function.__dict__
    return twin


def _adapt(value: Any, enclosing: tuple[Any, ...] = ()) -> Any:
    if isinstance(value, FunctionType):
        return value if value in enclosing else _adapt_function(value, enclosing)
    if isinstance(value, MethodType) and isinstance(value.__func__, FunctionType):
        function, code = _adapt(value.__func__, enclosing), value.__func__.__code__
        if function is not value.__func__ and code.co_argcount:
            return MethodType(function, _adapt_name(value.__self__, code.co_varnames[0], code))
    if type(value) is functools.partial:
        return functools.partial(_adapt(value.func, enclosing), *value.args, **value.keywords)
    if isinstance(value, (np.ufunc, type(np.sum))) and value not in SEQUENCE_TAKERS:
        return _Stacking(value)
    return CONSTRUCTORS.get(id(value), value)


def adapt(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that behaves as before, but whose `np.array` keeps hyper arrays.

    The same holds for the functions and methods that it reaches by name.
    """
    if isinstance(getattr(type(function), "__call__", None), FunctionType):  # noqa: B004
        function = function.__call__  # type: ignore[operator]
    return _adapt(function)
