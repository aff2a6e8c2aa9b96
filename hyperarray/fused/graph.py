"""A graph of scalar operations, in which equal operations are one node and zeros vanish."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import Site
from ..functions.operation import Operation, Partial

ZERO, ONE, MINUS_ONE = 0, 1, 2


class Call(NamedTuple):
    """A node's operator when it is a partial derivative of an operation."""

    operation: Operation
    partial: Partial


class Routine:
    """A node's operator when it has several results, which its "item" nodes pick out."""

    results: int

    def __call__(self, rows: Any) -> Any:
        """From a row of values for each argument to a row for each result."""
        raise NotImplementedError


class Column:
    """Numbers that a program reads by position."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, dtype=np.float64)


# An operator, its arguments, which are earlier nodes, and a detail. The operator is a ufunc, a
# `Call`, a `Routine`, or one of "constant", "input", "weight", "item", "select" and "times". The
# first three have no arguments, and their value or row is the detail. Programs also have "search",
# for the cell among a `Column` of breaks, and "look up", for a column's entry from an offset on.
Node = tuple[Any, tuple[int, ...], Any]


class Graph:
    """Nodes are numbered in order of creation. Each method returns a node's number."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        #: The user's line that made each node, and the line that is running.
        self.sites: list[Site | None] = []
        self.site: Site | None = None
        #: Whether the user's code is running, so that its lines are worth noting.
        self.recording = True
        self.constants: dict[int, float] = {}
        #: Whether a branch on a mask was recorded at points that the mask leaves out.
        self.masked = False
        #: Conditions that only choose between two ways to the same result, as a pivot does.
        self.seamless: set[int] = set()
        self.sample: Any = None
        #: The inputs of one point, and the tape of whatever is recorded whole.
        self.width = math.inf
        self.tape: Any = None
        #: While code for one point is recorded, what answers its `if` for a node.
        self.choose: Callable[[int], bool] | None = None
        self._numbers: dict[Node, int] = {}
        #: For each node that is a negation, what it negates. Signs move outwards and cancel.
        self._negated: dict[int, int] = {}
        self._has_calls, self._expanded = False, dict[int, int]()
        for value in (0.0, 1.0, -1.0):
            self.constant(value)

    def node(self, operator: Any, args: tuple[int, ...], detail: Any = None) -> int:
        key = (operator, args, detail)
        number = self._numbers.get(key)
        if number is None:
            number = self._numbers[key] = len(self.nodes)
            self.nodes.append(key)
            self.sites.append(self.site)
        return number

    def constant(self, value: float) -> int:
        value = math.nan if value != value else float(value)  # One NaN object is one key.
        number = self.node("constant", (), value)
        self.constants[number] = value
        return number

    def function(self, ufunc: Any, *args: int) -> int:
        """A ufunc of one or two arguments, evaluated at once if its arguments are constants."""
        if args[0] in self.constants and args[-1] in self.constants:
            with np.errstate(all="ignore"):
                return self.constant(ufunc(*(self.constants[a] for a in args)))
        return self.node(ufunc, args)

    def call(self, operation: Operation, partial: Partial, args: tuple[int, ...]) -> int:
        self._has_calls = True
        return self.node(Call(operation, partial), args)

    def item(self, routine: int, result: int) -> int:
        return self.node("item", (routine,), result)

    def look_up(self, column: Column, position: int, offset: int = 0) -> int:
        return self.node("look up", (position,), (column, offset))

    def expanded(self, roots: Sequence[int]) -> Sequence[int]:
        """Nodes of the same values, with instructions in place of the calls that have them."""
        if not self._has_calls:
            return roots
        known = self._expanded
        for number in self.ancestors(root for root in roots if root not in known):
            if number not in known:
                operator, args, detail = self.nodes[number]
                args, own = tuple(known[arg] for arg in args), None
                if isinstance(operator, Call) and operator.operation.total:
                    own = operator.operation.expand(self, operator.partial, args)
                known[number] = self.node(operator, args, detail) if own is None else own
        return [known[root] for root in roots]

    def add(self, a: int, b: int) -> int:
        if a == ZERO or b == ZERO:
            return a or b
        if b in self._negated:
            return self.subtract(a, self._negated[b])
        if a in self._negated:
            return self.subtract(b, self._negated[a])
        return self.function(np.add, a, b) if a < b else self.function(np.add, b, a)

    def subtract(self, a: int, b: int) -> int:
        if a == b or b == ZERO:
            return ZERO if a == b else a
        if a == ZERO:
            return self.negative(b)
        if b in self._negated:
            return self.add(a, self._negated[b])
        return self.function(np.subtract, a, b)

    def negative(self, a: int) -> int:
        if a in self._negated:
            return self._negated[a]
        number = self.function(np.negative, a)
        if number not in self.constants:
            self._negated[number] = a
        return number

    def multiply(self, a: int, b: int) -> int:
        if b < a:
            a, b = b, a
        if a <= MINUS_ONE:
            return ZERO if a == ZERO else b if a == ONE else self.negative(b)
        if a in self._negated:
            return self.negative(self.multiply(self._negated[a], b))
        if b in self._negated:
            return self.negative(self.multiply(a, self._negated[b]))
        return self.function(np.multiply, a, b)

    def divide(self, a: int, b: int) -> int:
        return a if a == ZERO or b == ONE else self.function(np.divide, a, b)

    def times(self, change: int, slope: int) -> int:
        """change * slope, where no change stays none even on an infinite slope."""
        constants = self.constants
        if change in constants or (slope in constants and math.isfinite(constants[slope])):
            return self.multiply(change, slope)
        if change in self._negated:
            return self.negative(self.times(self._negated[change], slope))
        if slope in self._negated:
            return self.negative(self.times(change, self._negated[slope]))
        return self.node("times", (change, slope))

    def select(self, condition: int, a: int, b: int) -> int:
        if condition in self.constants or a == b:
            return b if condition == ZERO else a
        return self.node("select", (condition, a, b))

    def ancestors(self, roots: Iterable[int]) -> list[int]:
        """The roots and every node that they depend on, in order of creation."""
        seen, nodes = set(roots), self.nodes
        pending = list(seen)
        for number in pending:
            for arg in nodes[number][1]:
                if arg not in seen:
                    seen.add(arg)
                    pending.append(arg)
        return sorted(seen)
