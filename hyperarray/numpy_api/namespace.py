"""Lets `np.array([a, b, c])` in a model give a hyper array.

numpy offers no hook for `np.array`: left alone it builds an object array of scalars, which
is right but slow, and which `np.linalg` refuses. So a model runs as a copy of itself whose
global names are looked up through a view. Neither numpy nor the user's module is changed.
"""

from __future__ import annotations

import dis
import functools
import math
from collections.abc import Callable
from itertools import pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..arrays.base import HyperArray, find_hyper, operand, stacked
from ..errors import Retry, is_library
from .branches import by_point, interp
from .lookup import INDEX_MAKERS, Lookup
from .scalars import BUILTINS, TRACING, buffer, stand_in

# Names that the interpreter reads from a function's globals directly.
MODULE_NAMES = ("__name__", "__package__", "__spec__", "__loader__", "__file__", "__builtins__")


class _Twin:
    """Stands in for a function, and is equal to it, so that `==`, `in` and dicts cannot tell."""

    def __init__(self, original: Any, call: Callable[..., Any]) -> None:
        vars(self).update(__wrapped__=original, _call=call)

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._call(*args, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["__wrapped__"], name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__wrapped__, name, value)

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == (other.__wrapped__ if isinstance(other, _Twin) else other))

    def __hash__(self) -> int:
        return hash(self.__wrapped__)


def _constructor(function: Callable[..., Any]) -> Callable[..., Any]:
    def construct(value: Any, dtype: Any = None, *args: Any, **options: Any) -> Any:
        if find_hyper(value) is None:
            try:
                return function(value, dtype, *args, **options)
            except ValueError as error:
                if not is_ragged(error):
                    raise
            return function(stacked(value), dtype, *args, **options)
        array = operand(value)
        if dtype is not None and np.dtype(dtype) != array.dtype:
            array = array.astype(dtype)
        elif function is np.array:
            array = array.copy()
        return array[(*[None] * (options.get("ndmin", 0) - array.ndim), ...)]

    return _Twin(function, construct)


def is_ragged(error: BaseException) -> bool:
    """Whether numpy refused to make an array of rows and constants, as in [x, 0]."""
    return isinstance(error, ValueError) and "inhomogeneous" in str(error)


CONSTRUCTORS = {
    id(f): _constructor(f) for f in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
}


def _interp(x: Any, xp: Any, fp: Any, *args: Any, **options: Any) -> Any:
    """On floats too, the knots and the values may have an axis of points."""
    x, xp, fp = (operand(a) for a in (x, xp, fp))
    return (interp if by_point(xp, fp) else np.interp)(x, xp, fp, *args, **options)


INTERP = _Twin(np.interp, _interp)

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


def _stacked_if_hyper(value: Any) -> Any:
    listed = isinstance(value, (list, tuple)) and find_hyper(value) is not None
    return operand(value) if listed else value


class _Stacking(_Twin):
    """A numpy function or ufunc that stacks a list of hyper arrays, which it would not notice."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, function)

    def __call__(self, *args: Any, **options: Any) -> Any:
        for a in args:
            if isinstance(a, (list, tuple)) and find_hyper(a) is not None:
                args = tuple(map(_stacked_if_hyper, args))
                break
        return self._call(*args, **options)

    def __getattr__(self, name: str) -> Any:
        value = super().__getattr__(name)
        return _Stacking(value) if name in ("reduce", "accumulate", "outer") else value


class _View:
    """A module, or an object, whose attributes are adapted as some code reads them."""

    def __init__(self, original: Any, code: CodeType) -> None:
        vars(self).update({"__wrapped__": original, "__code": code})

    def __getattr__(self, name: str) -> Any:
        own = vars(self)
        value = getattr(own["__wrapped__"], name)
        if own["__wrapped__"] is np and callable(value):
            return _numpy_function(own["__code"], value, bool(TRACING.get()))
        return _adapt_for(own["__code"], value)


@functools.lru_cache(maxsize=1024)
def _numpy_function(code: CodeType, function: Any, tracing: bool) -> Any:
    return _adapt_for(code, function)


def _lasts(value: Any) -> bool:
    """Whether its adapted form stays right. A twin keeps what a closure's cells held."""
    if isinstance(value, FunctionType):
        return not value.__closure__
    return not isinstance(value, (MethodType, functools.partial))


class _Globals(dict[str, Any]):
    """A live view of a function's globals, adapted as they are read."""

    def __init__(self, function: FunctionType) -> None:
        self.original, self.code = function.__globals__, function.__code__
        #: By name, the value that was last read and what it was adapted to.
        self.adapted: dict[str, tuple[Any, Any]] = {}
        super().__init__({n: self.original[n] for n in MODULE_NAMES if n in self.original})

    def __missing__(self, name: str) -> Any:
        if TRACING.get():
            if name in BUILTINS and name not in self.original:
                return BUILTINS[name]
            return _adapt_name(self.original[name], name, self.code)
        value, known = self.original[name], self.adapted.get(name)
        if known is not None and known[0] is value:
            return known[1]
        adapted = _adapt_name(value, name, self.code)
        if _lasts(value):
            self.adapted[name] = value, adapted
        return adapted


class _Usage(NamedTuple):
    """What some code does with names."""

    writes_globals: bool
    #: The names that it uses for more than reading an attribute.
    used_whole: frozenset[str]
    #: Whether it compares two variables by `is`, which no stand-in can satisfy.
    tests_identity: bool
    makes_indices: bool
    fills_arrays: bool


@functools.lru_cache(maxsize=1024)
def _usage(code: CodeType) -> _Usage:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    writes = not {"globals", "eval", "exec"}.isdisjoint(code.co_names)
    whole = set(code.co_varnames[:1] if "super" in code.co_names else ())
    identity, indices = False, not INDEX_MAKERS.isdisjoint(code.co_names)
    for step, after in pairwise(steps):
        identity |= after.opname == "IS_OP" and step.opname != "LOAD_CONST"
        writes |= step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL")
        if any(scope in step.opname for scope in ("FAST", "GLOBAL", "DEREF")):
            names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            whole.update(names[:-1] if after.opname in ("LOAD_ATTR", "LOAD_METHOD") else names)
    for nested in (_usage(c) for c in code.co_consts if isinstance(c, CodeType)):
        writes |= nested.writes_globals
        whole |= nested.used_whole
        identity, indices = identity or nested.tests_identity, indices or nested.makes_indices
    fills = any(step.opname in ("STORE_SUBSCR", "STORE_SLICE") for step in steps)
    return _Usage(writes, frozenset(whole), identity, indices, fills)


def _adapt_name(value: Any, name: str, code: CodeType, enclosing: tuple[Any, ...] = ()) -> Any:
    """A view stands in for a module or an object only where the code cannot tell."""
    if value is math and TRACING.get():
        return _View(value, code)
    if isinstance(value, ModuleType):
        foreign = value is np or not is_library(value.__name__)
    else:
        foreign = not is_library(type(value).__module__)
    if foreign and name not in _usage(code).used_whole:
        return _View(value, code)
    return _adapt_for(code, value, enclosing)


def _adapt_for(code: CodeType, value: Any, enclosing: tuple[Any, ...] = ()) -> Any:
    """What some code gets when it reads a value."""
    usage = _usage(code)
    if other := stand_in(value, None if usage.makes_indices else CONSTRUCTORS.get(id(value))):
        return _Twin(value, other)
    if type(value) is np.ndarray and (own := buffer(value, usage.fills_arrays)) is not value:
        return own
    if usage.tests_identity:
        return CONSTRUCTORS.get(id(value), value)
    if usage.makes_indices and id(value) in CONSTRUCTORS:
        construct = CONSTRUCTORS[id(value)]
        return _Twin(value, lambda *args, **options: _adapt_for(code, construct(*args, **options)))
    if usage.makes_indices and type(value) is np.ndarray:
        return value.view(Lookup)
    adapted = _adapt(value, enclosing)
    return adapted if adapted is value or isinstance(adapted, _Twin) else _Twin(value, adapted)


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
    if value is np.interp:
        return INTERP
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


class Adaptable:
    """Calls a function itself on floats, and its adapted twin on hyper arrays.

    It needs its twin for both if numpy refuses what it does: making an array of rows and constants,
    or interpolating in a vector.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.on_floats, self.adapted = function, adapt(function)

    def __call__(self, like: Any, *args: Any) -> Any:
        """`like` tells the kind of the numbers in the arguments."""
        if isinstance(like, HyperArray):
            return self.adapted(*args)
        try:
            return self.on_floats(*args)
        except ValueError as error:
            refused = is_ragged(error) or "too deep" in str(error)
            if not refused or self.on_floats is self.adapted:
                raise
        self.on_floats = self.adapted
        raise Retry
