"""The array that records: each element is a node of a graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import repeat
from typing import Any, NoReturn

import numpy as np

from ..arrays.base import HyperArray
from ..errors import DerivativeError, RecordingError, calling_site
from ..functions.elementary import Elementary
from ..functions.operation import Floats, Operation
from ..whole import choice
from .graph import Graph
from .program import Program

NEEDS_VALUES = (
    "the model needs real values here, for `if`, `and`, `or`, max(), min() or an index, so it "
    "cannot be recorded. Write np.where, &, |, np.maximum or np.minimum, wrap code for one point "
    "in hyperarray.one_point, or use the method 'hd'."
)
# On booleans numpy gives these ufuncs a logical meaning.
LOGICAL = {
    np.invert: np.logical_not,
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.add: np.logical_or,
}


def _call(graph: Graph, operation: Operation, *nodes: int) -> int:
    return graph.call(operation, (), nodes)


class Recorded(HyperArray):
    """Stands in for a model's input while its operations are written down."""

    def __init__(self, graph: Graph, data: Any) -> None:
        self.graph, self.data = graph, np.asarray(data, dtype=np.intp)

    def wrap(self, data: Any) -> Recorded:
        return Recorded(self.graph, data)

    def encode(self, values: Floats) -> Any:
        values = np.asarray(values)
        nodes = [self.graph.constant(v) for v in values.ravel().tolist()]
        return np.array(nodes, dtype=np.intp).reshape(values.shape)

    def unwrap(self, value: Any) -> Any:
        if isinstance(value, Recorded) and value.graph is not self.graph:
            raise DerivativeError("the model kept a value from an earlier call. Compute it anew.")
        return super().unwrap(value)

    def values(self) -> NoReturn:
        raise RecordingError(NEEDS_VALUES)

    def __bool__(self) -> bool:
        if self.graph.choose is None:
            raise RecordingError(NEEDS_VALUES)
        if self.size != 1:
            raise ValueError("the truth value of an array is ambiguous. Use any() or all().")
        number = self.nodes(self if isinstance(self, Mask) else self != 0).item()
        constants = self.graph.constants
        return bool(constants[number]) if number in constants else self.graph.choose(number)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if self.graph.choose and not any(np.ndim(out) for out in options.get("out", ())):
            options.pop("out", None)  # For one point a scalar is a float, which += does not change.
        return super().__array_ufunc__(ufunc, method, *args, **options)

    def sample(self) -> Floats:
        """The values at the sample points, along a new last axis."""
        rows = Program(self.graph, self.nodes(self).ravel().tolist())(self.graph.sample)
        return rows.reshape(*self.shape, -1)

    @property
    def real(self) -> Recorded:
        return self

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        """Whole numbers stay recorded, so that they can index an array of data."""
        if np.dtype(dtype).kind == "b":
            return self != 0
        return np.trunc(self) if np.dtype(dtype).kind in "iu" else super().astype(dtype)

    def nodes(self, value: Any) -> Any:
        """As `unwrap`, with the graph's nodes for whatever has been recorded whole."""
        return choice.as_nodes(self.graph, self.unwrap(value))

    def _single_nodes(self, args: Sequence[Any]) -> list[int] | None:
        """If each is a number, or a single element like this one, as scalar variables are."""
        graph, shape, nodes = self.graph, self.data.shape, []
        for arg in args:
            if type(arg) is np.float64:
                nodes.append(graph.constant(arg))
            elif type(arg) is Recorded and arg.graph is graph and arg.data.shape == shape:
                nodes.append(arg.data.item())
            else:
                return None
        return None if graph.tape else nodes

    def _each(self, function: Any, make: Callable[..., int], args: Sequence[Any]) -> Any:
        """`make` gives one node, and `function` is the same as a whole step takes it, or None."""
        graph = self.graph
        if graph.recording:
            graph.site = calling_site()
        shape, rows = self.data.shape, list[Iterable[int]]()
        if self.data.size == 1 and (nodes := self._single_nodes(args)):
            return np.array(make(*nodes), np.intp, ndmin=len(shape))
        for arg in args:  # Nearly always, each is a constant or has this array's shape.
            if type(arg) is np.float64:
                rows.append(repeat(graph.constant(arg)))
            elif (
                isinstance(arg, Recorded)
                and arg.graph is graph
                and arg.data.shape == shape
                and not graph.tape
            ):
                rows.append(arg.data.ravel().tolist())
            else:
                return self._broadcast(function, make, [self.unwrap(arg) for arg in args])
        return np.fromiter(map(make, *rows), np.intp, self.data.size).reshape(shape)

    def _broadcast(self, function: Any, make: Callable[..., int], operands: list[Any]) -> Any:
        found = choice.elementwise(self.graph, function, operands, make) if function else None
        if found is not None:
            return found
        site, shape = self.graph.site, np.broadcast(*operands).shape
        operands = [choice.as_nodes(self.graph, own) for own in operands]
        self.graph.site = site
        spread = (a if a.shape == shape else np.full(shape, a) for a in operands)
        nodes = map(make, *(a.ravel().tolist() for a in spread))
        return np.fromiter(nodes, dtype=np.intp).reshape(shape)

    def arithmetic(self, ufunc: np.ufunc, a: Any, b: Any) -> HyperArray:
        return Recorded(self.graph, self._each(ufunc, getattr(self.graph, ufunc.__name__), (a, b)))

    def apply(self, operation: Operation, args: Sequence[Any]) -> HyperArray:
        function: Any = getattr(operation, "function", None)
        make: Callable[..., int] = partial(self.graph.function, function)
        if not isinstance(operation, Elementary):
            make = partial(_call, self.graph, operation)
        return Recorded(
            self.graph,
            self._each(operation if isinstance(function, np.ufunc) else None, make, args),
        )

    def test(self, ufunc: np.ufunc, args: Sequence[Any]) -> Mask:
        return Mask(self.graph, self.step(ufunc, args).data)

    def step(self, ufunc: Any, args: Sequence[Any]) -> HyperArray:
        return Recorded(self.graph, self._each(ufunc, partial(self.graph.function, ufunc), args))

    def select(self, condition: Any, a: Any, b: Any) -> HyperArray:
        kind = Mask if isinstance(a, Mask) and isinstance(b, Mask) else Recorded
        return kind(self.graph, self._each("select", self.graph.select, (condition, a, b)))

    def _whole(self, choose: Callable[..., Any], *operands: Any) -> Recorded | None:
        self.graph.site = calling_site()
        found = choose(self.graph, *operands)
        return None if found is None else Recorded(self.graph, found)

    def total(self, axes: tuple[int, ...]) -> HyperArray | None:
        if not self.graph.tape or not self.size:
            return None
        kept = [n for i, n in enumerate(self.shape) if i not in axes]
        terms = np.moveaxis(self.data, axes, range(-len(axes), 0)).reshape(math.prod(kept), -1)
        found = self._whole(choice.total, terms)
        return None if found is None else found.reshape(kept)

    def mapped(self, matrix: Any) -> HyperArray | None:
        return self._whole(choice.product, matrix, self.data)

    def solved(self, a: Any, b: Any) -> HyperArray | None:
        return self._whole(choice.solution, self.unwrap(a), self.unwrap(b))

    def __getitem__(self, index: Any) -> Recorded:
        """`x[mask]` keeps every point: the mask takes effect when the result is assigned."""
        if index is None or type(index) in (int, slice):
            return self.wrap(self.data[index])
        return super().__getitem__(self._without_mask(index)[0])

    def __setitem__(self, index: Any, value: Any) -> None:
        index, mask = self._without_mask(index)
        if mask is not None:
            value = self.select(mask.ravel(), value, self[index])
        super().__setitem__(index, value)

    def _without_mask(self, index: Any) -> tuple[Any, Mask | None]:
        """The index with all-true in place of a mask over the last axes, and that mask."""
        *leading, last = index if isinstance(index, tuple) and index else (index,)
        if any(isinstance(part, HyperArray) for part in leading):
            raise RecordingError(NEEDS_VALUES)
        if not isinstance(last, HyperArray):
            return index, None
        to_the_end = Ellipsis in leading or len(leading) + last.ndim == self.ndim
        if not isinstance(last, Mask) or not to_the_end:
            raise RecordingError(NEEDS_VALUES)
        self.graph.masked = True
        return (*leading, np.ones(last.shape, dtype=bool)), last

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self.shape}: no values while a model is recorded>"

    def __format__(self, specification: str) -> str:
        return repr(self)


class Mask(Recorded):
    """Recorded booleans, held as 0 and 1."""

    boolean = True

    def wrap(self, data: Any) -> Any:
        # Joining masks with numbers gives numbers.
        own = np.isin(data, self.data).all() or all(map(self._is_boolean, np.ravel(data)))
        return (Mask if own else Recorded)(self.graph, data)

    def _is_boolean(self, number: int) -> bool:
        operator = self.graph.nodes[number][0] if number < len(self.graph.nodes) else None
        return isinstance(operator, np.ufunc) and operator.types[0].endswith("?")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool)

    def astype(self, dtype: Any, copy: bool = True) -> Recorded:
        return (Mask if np.dtype(dtype) == np.bool_ else Recorded)(self.graph, self.data.copy())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        booleans = all(np.dtype(getattr(a, "dtype", type(a))) == np.bool_ for a in args)
        if booleans and method == "__call__":
            ufunc = {np.multiply: np.logical_and, **LOGICAL}.get(ufunc, ufunc)
        return super().__array_ufunc__(ufunc, method, *args, **options)


def seamless(condition: Any) -> Any:
    """Mark a condition on whose two sides the result is the same smooth function."""
    if isinstance(condition, Recorded):
        condition.graph.seamless.update(condition.data.ravel().tolist())
    return condition
