"""Functions that are written for a single point, as for `solve_ivp`.

On floats such a function runs point by point. For derivatives it is recorded once along each path
through its `if` statements, and the paths are joined by selections.
"""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

from .arrays.base import HyperArray, operand
from .errors import DerivativeError, ModelError, RecordingError, calling_site, quoted
from .fused.branches import Structure
from .fused.graph import Graph
from .fused.recorded import Recorded
from .fused.replay import Plain
from .numpy_api.namespace import adapt
from .numpy_api.scalars import TRACING, Tracing

Function = TypeVar("Function", bound=Callable[..., Any])

MOST_PATHS = 256
#: Whether a function is running on the floats of one point.
INSIDE: ContextVar[bool] = ContextVar("inside", default=False)
# A path that ends in one of these is outside the function's domain, and its results are NaN.
REFUSALS = (
    ValueError,
    ArithmeticError,
    AssertionError,
    RuntimeError,
    IndexError,
    UnboundLocalError,
)


def _mapped(change: Callable[[Any], Any], tree: Any) -> Any:
    """Arguments with each array changed, in lists, dicts and namespaces too."""
    if isinstance(tree, (np.ndarray, HyperArray)):
        return change(tree)
    if type(tree) in (list, tuple):
        return type(tree)(_mapped(change, item) for item in tree)
    if type(tree) is dict:
        return {name: _mapped(change, item) for name, item in tree.items()}
    if hasattr(type(tree), "__map__"):
        return tree.__map__(functools.partial(_mapped, change))
    by_name = all(hasattr(type(tree), name) for name in ("__getattr__", "__getitem__", "__iter__"))
    if isinstance(tree, SimpleNamespace) or (by_name and not hasattr(type(tree), "shape")):
        twin = copy.copy(tree)
        vars(twin).update(_mapped(change, vars(tree)))
        return twin
    return tree


def _normal(result: Any) -> Any:
    """A result as arrays, or a dict or a list of them. A column becomes a vector."""
    if isinstance(result, float):
        return np.float64(result)
    if isinstance(result, Mapping):
        return {name: _normal(item) for name, item in result.items()}
    if isinstance(result, (list, tuple)):
        items = [_normal(item) for item in result]
        shapes = {getattr(item, "shape", None) for item in items}
        if len(shapes) != 1 or None in shapes:
            return items
        result = np.stack(items)
    array = operand(result).copy()  # The function may fill the same array at its next call.
    return array[:, 0] if array.shape[1:] == (1,) else array


def _combined(combine: Callable[[list[Any]], Any], results: list[Any]) -> Any:
    """Several results as one, array by array. None stands for one that is NaN throughout."""
    known = [result for result in results if result is not None]
    if not known:
        return None
    if not isinstance(known[0], (dict, list)):
        return combine([np.nan if result is None else result for result in results])
    if any(type(r) is not type(known[0]) or len(r) != len(known[0]) for r in known):
        raise ModelError("a one_point function must return the same names and sizes on every path.")
    keys = list(known[0]) if isinstance(known[0], dict) else range(len(known[0]))
    parts = [_combined(combine, [None if r is None else r[key] for r in results]) for key in keys]
    return dict(zip(keys, parts, strict=True)) if isinstance(known[0], dict) else parts


def _by_point(results: list[Any]) -> Any:
    def stacked(arrays: list[Any]) -> Any:
        if all(isinstance(array, float) for array in arrays):
            return np.array(arrays)
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)

    return _combined(stacked, results)


def _on_floats(function: Callable[..., Any], args: Any, count: int) -> Any:
    results, refusal = list[Any](), None
    for point in range(count):

        def own(array: Any, point: int = point) -> Any:
            if array.shape[-1:] != (count,):
                return array
            return array[point] if array.ndim == 1 else array[..., point].copy()

        try:
            results.append(_normal(function(*_mapped(own, args))))
        except (ValueError, ArithmeticError) as error:
            # Where numpy gives NaN or infinity, `math` and Python's floats raise.
            if isinstance(error, ValueError) and "math domain" not in str(error):
                raise
            refusal = error
            results.append(None)
    if refusal is not None and all(result is None for result in results):
        raise refusal
    return _by_point(results)


class _Paths:
    """The paths of a function at one recorded point, depth first."""

    def __init__(self, function: Callable[..., Any], graph: Graph, args: Any) -> None:
        self.function, self.graph, self.args = function, graph, args
        self.count, self.refusals = 0, list[Exception]()

    def _run(self, answers: dict[int, bool]) -> Any:
        """One path. A condition that has no answer yet is given True."""

        def choose(condition: int) -> bool:
            if len(answers) >= MOST_PATHS or self.count > MOST_PATHS:
                raise RecordingError(
                    f"the function has over {MOST_PATHS} paths{quoted(calling_site())}. Write some "
                    "of its conditions with np.where, min or max, and loop a fixed number of times."
                )
            return answers.setdefault(condition, True)

        self.count += 1
        outer, self.graph.choose = self.graph.choose, choose
        try:
            result = self.function(*_mapped(lambda array: array.copy(), self.args))
            return None if result is None else _normal(result)
        except (DerivativeError, RecordingError, ModelError):
            raise
        except REFUSALS as error:
            self.refusals.append(error)
            return None
        finally:
            self.graph.choose = outer

    def joined(self, given: dict[int, bool]) -> Any:
        """The result on all paths that start with some answers."""
        answers = dict(given)
        result, like = self._run(answers), Recorded(self.graph, 0)
        for condition in reversed(list(answers)[len(given) :]):
            del answers[condition]
            other = self.joined(answers | {condition: False})
            select = functools.partial(like.select, like.wrap(condition))
            result = _combined(lambda pair, select=select: select(*pair), [result, other])  # type: ignore[misc]
        return result


def _traced(function: Callable[..., Any], graph: Graph, args: Any, literals: bool = False) -> Any:
    like = Recorded(graph, 0)
    token = TRACING.set(Tracing(lambda array: like.wrap(like.unwrap(array)), literals, {}))
    try:
        paths = _Paths(adapt(function), graph, args)
        result = paths.joined({})
        # numpy reports a recorded number that is stored into floats as a ValueError.
        stored = [error for error in paths.refusals if isinstance(error.__cause__, DerivativeError)]
        if stored:
            raise cast(Exception, stored[0].__cause__)
        if result is None:
            raise next(iter(paths.refusals), ModelError("a one_point function returned None."))
        return _mapped(lambda array: like.wrap(like.nodes(array)), result)
    except DerivativeError as error:
        if literals or isinstance(error, RecordingError):
            raise
    finally:
        TRACING.reset(token)
    return _traced(function, graph, args, literals=True)


def _hyper(change: Callable[[Any], Any], tree: Any) -> Any:
    return _mapped(lambda a: change(a) if isinstance(a, HyperArray) else a, tree)


def _arrays(tree: Any) -> Iterator[Any]:
    found: list[Any] = []
    _mapped(found.append, tree)
    return (array for array in found if array.ndim)


def _at_point(result: Any, arguments: list[Recorded], point: int) -> Any:
    """What was recorded of the arguments' first point, with another in its place."""
    graph, moved = arguments[0].graph, dict[int, int]()
    for array in arguments:
        moved.update(zip(array.data[..., 0].flat, array.data[..., point].flat, strict=True))

    def again(array: Recorded) -> Recorded:
        for number in graph.ancestors(array.data.ravel().tolist()):
            if number not in moved:
                operator, args, detail = graph.nodes[number]
                graph.site = graph.sites[number]
                moved[number] = graph.node(operator, tuple(moved[a] for a in args), detail)
        return Recorded(graph, np.reshape([moved[n] for n in array.data.flat], array.shape))

    return _mapped(again, result)


def _replayed(function: Callable[..., Any], args: Any, like: HyperArray) -> Any:
    """On numbers that cannot answer an `if` for all points at once, by way of a recording."""
    graph, rows = Graph(), list[Any]()

    def as_inputs(array: HyperArray) -> Recorded:
        first = len(rows)
        rows.extend(array.reshape(-1, array.shape[-1]))
        nodes = [graph.node("input", (), row) for row in range(first, len(rows))]
        return Recorded(graph, np.reshape(nodes, array.shape[:-1]))

    result, zero = _traced(function, graph, _hyper(as_inputs, args)), np.zeros_like(rows[0])
    replay = Plain(Structure(graph, [], np.empty((2, 0))), len(rows))

    def evaluated(array: Recorded) -> Any:
        values = replay(rows, array.data.ravel().tolist())
        return np.stack([zero + value for value in values]).reshape(*array.shape, like.shape[-1])

    return _mapped(evaluated, result)


def one_point(function: Function) -> Function:
    """Let a function of a single point take many, along the last axis of each of its arrays.

    It gets scalars and 1-D vectors, and may use `if`, `min`, `max`, `math` and `np.zeros(3)`. Its
    derivatives are exact, for up to 256 paths through its conditions.
    """
    if not callable(function):
        raise TypeError(f"one_point takes a function, not {function!r:.60}.")

    @functools.wraps(function)
    def pointwise(*args: Any) -> Any:
        arrays = list(_arrays(args))
        like = next((array for array in arrays if isinstance(array, HyperArray)), None)
        if TRACING.get() or INSIDE.get() or not arrays:  # The caller is for one point itself.
            return (adapt(function) if TRACING.get() else function)(*args)
        if like is None:
            token = INSIDE.set(True)
            try:
                return _on_floats(function, args, arrays[0].shape[-1])
            finally:
                INSIDE.reset(token)
        if not isinstance(like, Recorded):
            return _replayed(function, args, like)
        args = _hyper(lambda array: array.wrap(array.nodes(array)), args)
        first = _traced(function, like.graph, _hyper(lambda array: array[..., 0], args))
        recorded = [array for array in _arrays(args) if isinstance(array, Recorded)]
        return _by_point(
            [first, *(_at_point(first, recorded, p) for p in range(1, like.shape[-1]))]
        )

    with suppress(TypeError, ValueError):
        pointwise.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return cast(Function, pointwise)
