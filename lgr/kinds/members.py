"""Calling a user's function for many like members at once, such as cases or steps of a delay."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from hyperarray.backend import operand

from ..definition.constraints import Constraint
from ..definition.variables import Between, Variable
from ..formulation.outputs import as_rows, rate_rows
from ..support.arrays import Floats, Numbers
from ..support.names import Names
from .restatement import Wrapped


def by_member(rows: Numbers, count: int, size: int | None) -> Numbers:
    """From the members one after another, to (members, points) or (size, members, points)."""
    split = rows.reshape(count, size or 1, rows.shape[-1]).swapaxes(0, 1)
    return split if size else split[0]


def for_all(shared: Numbers, count: int) -> Numbers:
    """The same for what the members share."""
    return np.repeat(shared[..., None, :], count, axis=-2)


def in_turn(rows: Numbers) -> Numbers:
    """From (rows, members, points) to the members one after another."""
    return rows.swapaxes(0, 1).reshape(rows.shape[0] * rows.shape[1], rows.shape[2])


def _mapped(change: Callable[[Any], Any], given: Any) -> Any:
    if isinstance(given, tuple):
        return tuple(_mapped(change, own) for own in given)
    if isinstance(given, dict):
        return {name: _mapped(change, own) for name, own in given.items()}
    if hasattr(type(given), "__map__"):
        return given.__map__(partial(_mapped, change))
    return change(given)


def _broadcast_rows(value: Any, shape: tuple[int, ...]) -> Numbers:
    if isinstance(value, (list, tuple)):
        return np.concatenate([_broadcast_rows(own, shape) for own in value])
    array = operand(value)
    return np.broadcast_to(array, (len(array) if array.ndim > 2 else 1, *shape))


class OverMembers(Wrapped):
    """A function whose arguments have an axis of members before that of the points.

    On floats the members are more points. A recording cannot mix points, so it gets both axes in
    one call if the function broadcasts over them, and otherwise a call for each member.
    `states` are given if it is the dynamics.
    """

    def __init__(self, function: Callable[..., Any], what: str, states: Names | None = None):
        super().__init__(function)
        self.what, self.states = what, states
        self.broadcasts: bool | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"broadcasts": None}

    def _rows(self, like: Numbers, arguments: tuple[Any, ...]) -> Numbers:
        values, points = self.call(like, *arguments), like.shape[-1]
        if self.states is None:
            return as_rows(values, points, self.what)
        return rate_rows(values, self.states, points, self.what)

    def _broadcast(self, like: Numbers, arguments: tuple[Any, ...]) -> Numbers:
        values = self.call(like, *arguments)
        if self.states is not None:
            values = [values[name] for name in self.states.sizes]
        return _broadcast_rows(values, like.shape)

    def over(self, like: Numbers, *arguments: Any) -> Numbers:
        """Its rows, (rows, members, points). `like` is any argument of shape (members, points)."""
        if isinstance(like, np.ndarray):
            flat = _mapped(lambda own: own.reshape(*own.shape[:-2], -1).copy(), arguments)
            rows = self._rows(like.ravel(), flat).reshape(-1, *like.shape)
            if self.broadcasts is None:
                self.broadcasts = False
                with suppress(Exception):
                    other = self._broadcast(like, _mapped(np.copy, arguments))
                    same = other.shape == rows.shape
                    self.broadcasts = same and np.allclose(other, rows, 1e-12, 0, equal_nan=True)
            return rows
        if self.broadcasts:
            return self._broadcast(like, arguments)
        each = (_mapped(partial(_member, k), arguments) for k in range(len(like)))
        return np.stack([self._rows(like[0], own) for own in each], axis=1)

    def rates(self, rows: Numbers) -> dict[str, Numbers]:
        """The dynamics' rows by state, with the members one after another."""
        assert self.states is not None
        return {name: in_turn(rows[own]) for name, own in self.states.rows.items()}


def _member(k: int, given: Numbers) -> Numbers:
    return given[..., k, :]


def tiled_fields(variable: Variable, count: int) -> dict[str, Any]:
    """Those of a variable that holds so many copies of this one. It has no guess yet."""

    def tiled(value: Any) -> Any:
        if isinstance(value, Between):
            return Between(tiled(value.lower), tiled(value.upper))
        return np.tile(value, count) if np.size(value) > 1 else value

    found = {own.name: getattr(variable, own.name) for own in fields(variable)}
    for name in found.keys() & {"lower", "upper", "scale", "initial", "final", "rate", "move"}:
        found[name] = tiled(found[name])
    return found | {"size": count * (variable.size or 1), "guess": None}


def tiled_bounds(item: Any, function: Any, rows: int, weights: Floats, what: str) -> Any:
    """A constraint or an integral for each member. A soft one costs each member its weight."""
    found: dict[str, Any] = {"function": function, "equal": None}
    if isinstance(item, Constraint) and item.at is not None:
        lower, upper = np.tile(item.waypoint_bounds(rows, what), (1, len(weights), 1))
    else:
        lower, upper = np.tile(item.bounds(rows, what), len(weights))
    if getattr(item, "soft", None) is not None:
        fits = np.size(item.soft) in (1, rows)  # Or it is left for its own error.
        found["soft"] = np.outer(weights, np.full(rows, item.soft)).ravel() if fits else item.soft
    return replace(item, lower=lower, upper=upper, **found)


def sizes_of(variables: Mapping[str, Variable]) -> dict[str, int | None]:
    return {name: own.size for name, own in variables.items()}
