"""Functions that hyper arrays cannot enter: `primitive` and `black_box`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays.base import HyperArray, find_hyper, operand
from .functions.operation import Floats, Operation, Partial
from .functions.stencil import (
    FIRST_STEP,
    SECOND_STEP,
    FirstStencil,
    SecondStencil,
    differences,
    steps,
)
from .fused.recorded import Recorded


def _name(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def _require_callable(**functions: Any) -> None:
    for name, function in functions.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r:.60}.")


class Primitive(Operation):
    """An elementwise function with derivatives given by the user. See `primitive`."""

    total = False

    def __init__(self, *functions: Callable[..., Any]) -> None:
        self.functions, self.name = functions, f"primitive({_name(functions[0])})"

    def __call__(self, *args: Any) -> Any:
        like = find_hyper(args)
        if like is None:
            return self.functions[0](*args)
        return like.apply(self, [operand(a) for a in args])

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Sequence[Any]:
        arrays = np.broadcast_arrays(*args)
        results = {
            order: self.functions[order](*(np.array(a) for a in arrays))
            for order in {len(p) for p in partials}
        }
        return [self._pick(results[len(p)], p, len(args), arrays[0].shape) for p in partials]

    def _pick(self, result: Any, partial: Partial, count: int, shape: tuple[int, ...]) -> Floats:
        try:
            for i in partial if count > 1 else ():
                if len(result) != count:
                    raise ValueError(f"it has {len(result)} entries")
                result = result[i]
            return np.broadcast_to(np.asarray(result, dtype=float), shape)
        except (TypeError, ValueError) as error:
            nesting = (count,) * len(partial) if count > 1 else ()
            raise ValueError(
                f"{self.name}: {('f', 'first', 'second')[len(partial)]} must return shape "
                f"{nesting + shape} for {count} argument(s) of shape {shape}, but {error}."
            ) from None


def primitive(
    f: Callable[..., Any], first: Callable[..., Any], second: Callable[..., Any]
) -> Callable[..., Any]:
    """An elementwise function with derivatives given by the user.

    All three are called on float arrays. With one argument they return f, f' and f''.
    With n arguments, `first` returns n derivatives and `second` n rows of n.
    """
    _require_callable(f=f, first=first, second=second)
    return Primitive(f, first, second)


class _Call:
    """One call of a black box, as a map from the rows of its hyper arguments to rows."""

    def __init__(self, function: Callable[..., Any], args: list[Any], options: Any) -> None:
        self.function, self.names = function, list(options)
        values = [*args, *options.values()]
        self.values = [operand(v) if find_hyper(v) is not None else v for v in values]
        self.slots = [i for i, v in enumerate(self.values) if isinstance(v, HyperArray)]
        hypers = [self.values[i] for i in self.slots]
        self.points = np.broadcast_shapes(*(h.shape[-1:] for h in hypers))
        self.rows = [
            row.reshape(self.points)
            for h in hypers
            for row in np.broadcast_to(h, h.shape[:-1] + self.points).reshape(
                -1, math.prod(self.points)
            )
        ]
        self.memo: tuple[bytes, dict[int, Floats]] = (b"", {})

    def raw(self, x: Floats) -> Any:
        """The user's function on rows x of shape (n, N)."""
        values, start = list(self.values), 0
        for i in self.slots:
            shape = self.values[i].shape[:-1]
            rows = x[start : (start := start + math.prod(shape))]
            values[i] = rows.reshape(shape + (x.shape[1:] if self.points else ())).copy()
        count = len(values) - len(self.names)
        return self.function(*values[:count], **dict(zip(self.names, values[count:], strict=True)))

    def flat(self, x: Floats) -> Floats:
        """All results as rows, (m, N)."""
        result = self.raw(x)
        parts = result if isinstance(result, (tuple, list)) else [result]
        arrays = [np.asarray(part, dtype=float) for part in parts]
        for array in arrays:
            if self.points and array.shape[-1:] != x.shape[1:]:
                raise ValueError(
                    f"black_box({_name(self.function)}) must return arrays with the points along "
                    f"the last axis; for {x.shape[1]} points it returned shape {array.shape}."
                )
        return np.concatenate([array.reshape(-1, x.shape[1]) for array in arrays])

    def expansion(self, x: Floats, order: int) -> Floats:
        """Values (m, N), first derivatives (m, n, N) or second ones (m, n, n, N)."""
        key = x.tobytes()
        memo = self.memo if self.memo[0] == key else (key, {})
        self.memo = memo
        if order not in memo[1]:
            memo[1][order] = self._differences(x, order) if order else self.flat(x)
        return memo[1][order]

    def _differences(self, x: Floats, order: int) -> Floats:
        def function(points: Floats) -> Floats:
            if self.points:
                return self.flat(points)
            return np.hstack([self.flat(point[:, None]) for point in points.T])

        if order == 1:
            return differences(
                function, x, [FirstStencil(np.arange(len(x)), steps(x, FIRST_STEP))]
            )[0]
        rows, columns = pairs = np.array(np.tril_indices(len(x)))
        (lower,) = differences(function, x, [SecondStencil(pairs, steps(x, SECOND_STEP))])
        second = np.empty((len(lower), len(x), len(x), x.shape[1]))
        second[:, rows, columns] = second[:, columns, rows] = lower
        return second


class _Output(Operation):
    """One row of a black box's result."""

    total = False

    def __init__(self, call: _Call, row: int) -> None:
        self.call, self.row, self.name = call, row, f"black_box({_name(call.function)})"

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Sequence[Any]:
        x = np.array(np.broadcast_arrays(*args))
        points = x.reshape(len(x), -1)
        return [
            self.call.expansion(points, len(p))[(self.row, *p)].reshape(x.shape[1:])
            for p in partials
        ]


class BlackBox:
    """A function that is differentiated by central differences. See `black_box`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        like = find_hyper([*args, *options.values()])
        if like is None:
            return self.function(*args, **options)
        call = _Call(self.function, list(args), options)
        stacked: Any = np.stack(call.rows).reshape(len(call.rows), -1)
        x = stacked.sample()[:, 0] if isinstance(stacked, Recorded) else stacked.values()
        result = call.raw(x if call.points else x[:, :1])
        several, parts, start = isinstance(result, (tuple, list)), [], 0
        for part in result if several else [result]:
            shape = np.shape(part)[: np.ndim(part) - len(call.points)]
            rows = range(start, start := start + math.prod(shape))
            outputs = [like.apply(_Output(call, row), call.rows) for row in rows]
            parts.append(np.stack(outputs).reshape(shape + call.points))
        return tuple(parts) if several else parts[0]


def black_box(f: Callable[..., Any]) -> Callable[..., Any]:
    """Differences for this call alone; the rest of the model stays exact.

    `f` gets float arrays with the points along the last axis, as many points as suits the
    method, and returns one such array or a tuple of them. Arguments that carry no
    derivative reach it unchanged. Wrap a function of scalars in `np.vectorize` first.
    """
    _require_callable(f=f)
    return BlackBox(f)
