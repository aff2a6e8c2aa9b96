"""Names for values that are the same in every process, as a pickle's bytes are not."""

from __future__ import annotations

import dis
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from hyperarray.backend import is_users_code

from ..mesh import Mesh
from ..results.solution import Solution

# How deep the first release looked into a value, and how deep we do.
RELEASED_DEPTH, DEPTH = 24, 120
PLAIN = (type(None), bool, int, float, complex, str, bytes, os.PathLike)


def hashed(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:24]


def described(value: Any, inner: Callable[[Any], Any]) -> Any:
    """One level of a value as plain data. Of a function, that is its code, defaults and closure."""
    if isinstance(value, np.ndarray):
        return value.shape, inner(value.tolist()) if value.dtype == object else value.tobytes()
    if isinstance(value, (Mapping, set, frozenset)):
        items = value.items() if isinstance(value, Mapping) else value
        return sorted(repr(inner(item)) for item in items)
    if isinstance(value, (list, tuple)):
        return [inner(item) for item in value]
    if isinstance(value, Mesh):
        return inner((value.breaks, value.points))
    if isinstance(value, Solution):
        return value.objective
    if isinstance(value, CodeType):
        return inner((value.co_code, value.co_consts, value.co_names))
    if hasattr(value, "__code__"):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return inner((value.__code__, value.__defaults__, cells, getattr(value, "__self__", None)))
    if isinstance(value, (type, ModuleType, np.ufunc)):
        return value.__name__
    reduced = value.__reduce_ex__(2)  # What a pickle would hold.
    if isinstance(reduced, str):
        return reduced
    return inner([reduced[1:3], *map(list, filter(None, reduced[3:5]))])


def _is_users(thing: Any) -> bool:
    """Whether a module, or that of a function or class, is not an installed library."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    file = getattr(sys.modules.get(name or ""), "__file__", None) or ""
    return is_users_code(name, file)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _read_through(name: str, value: Any, attributes: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """A value or, for a module of the user's, those of its attributes that may be read."""
    if not isinstance(value, ModuleType):
        yield name, value
    elif _is_users(value) and name.count(".") < 4:
        for attribute in sorted(vars(value).keys() & attributes):
            yield from _read_through(f"{name}.{attribute}", vars(value)[attribute], attributes)


def surroundings(function: Any) -> dict[str, Any]:
    """By name, the globals and the variables of enclosing functions that a function reads."""
    steps = list(_instructions(function.__code__))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    attributes = tuple(step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD"))
    found = {name: function.__globals__[name] for name in sorted(names & {*function.__globals__})}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            found[name] = cell.cell_contents
    return dict(pair for own in found.items() for pair in _read_through(*own, attributes))


def _behind(value: Any) -> dict[str, Any]:
    """What else decides how a function or a class of the user's behaves."""
    if isinstance(value, type):
        own = (vars(kind) for kind in reversed(value.__mro__) if _is_users(kind))
        members = {name: item for names in own for name, item in names.items()}
        return {n: v for n, v in members.items() if callable(v) or not n.startswith(("__", "_abc"))}
    if isinstance(value, (property, functools.cached_property, staticmethod, classmethod)):
        return {name: getattr(value, name, None) for name in ("fget", "func", "__func__")}
    if hasattr(value, "__globals__"):
        free = value.__code__.co_freevars
        read = surroundings(value) if _is_users(value) else {}
        return {n: v for n, v in read.items() if n not in free} | (value.__kwdefaults__ or {})
    wrapped = getattr(value, "__wrapped__", None) if callable(value) else None
    return {"wrapped": wrapped} if wrapped is not None and _is_users(wrapped) else {}


class Fingerprints:
    """Called on a value, gives a name that covers all that it holds and that its functions read."""

    def __init__(self) -> None:
        #: Whether some value had a part that the first release left out of its names.
        self.saw_more = False
        #: By id, each value with its name: in the present call, and arrays in all calls.
        self._known: dict[int, tuple[Any, str]] = {}
        self._arrays: dict[int, tuple[Any, str]] = {}

    def __call__(self, value: Any) -> str:
        self._known = {}
        return self._name(value, 0)

    def _name(self, value: Any, depth: int) -> str:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, PLAIN):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return self._array(value)
        if id(value) not in self._known:
            kind = type(value).__name__
            self._known[id(value)] = value, kind  # Which is all that it says of itself in a cycle.
            if depth < DEPTH:
                self._known[id(value)] = value, hashed(self._parts(value, depth))
        return self._known[id(value)][1]

    def _array(self, array: Any) -> str:
        if id(array) not in self._arrays:
            content = hashlib.sha256(array.tobytes()).hexdigest()
            self._arrays[id(array)] = array, hashed((array.shape, array.dtype.str, content))
        return self._arrays[id(array)][1]

    def _parts(self, value: Any, depth: int) -> list[Any]:
        inner, parts = functools.partial(self._name, depth=depth + 1), list[Any]()
        # Whatever cannot be looked into, such as an open file, counts as equal to its like.
        with suppress(Exception):
            parts.append(described(value, inner))
        with suppress(Exception):
            if behind := _behind(value):
                self.saw_more = True
                parts.append(inner(behind))
        self.saw_more |= depth >= RELEASED_DEPTH
        return parts or [type(value).__name__]
