"""A graph of scalar operations, in which equal operations are one node and zeros vanish."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..errors import Site
from ..functions.operation import Operation, Partial

ZERO, ONE = 0, 1


class Call(NamedTuple):
    """A node's operator when it is a partial derivative of an operation."""

    operation: Operation
    partial: Partial


class Node(NamedTuple):
    """An operator and its arguments, which are earlier nodes.

    The operator is a ufunc, a `Call`, or one of "constant", "input", "weight", "select" and
    "times". The first three have no arguments, and keep their value or row in `detail`.
    """

    operator: Any
    args: tuple[int, ...]
    detail: Any = None


class Graph:
    """Nodes are numbered in order of creation. Each method returns a node's number."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        #: The user's line that made each node, and the line that is running.
        self.sites: list[Site | None] = []
        self.site: Site | None = None
        self.constants: dict[int, float] = {}
        #: Whether a branch on a mask was recorded at points that the mask leaves out.
        self.masked = False
        self.sample: Any = None
        self._numbers: dict[tuple[Any, ...], int] = {}
        assert (self.constant(0.0), self.constant(1.0)) == (ZERO, ONE)

    def node(self, operator: Any, args: tuple[int, ...], detail: Any = None) -> int:
        key = (operator, args, detail)
        number = self._numbers.get(key)
        if number is None:
            number = self._numbers[key] = len(self.nodes)
            self.nodes.append(Node(*key))
            self.sites.append(self.site)
        return number

    def constant(self, value: float) -> int:
        value = math.nan if value != value else float(value)  # One NaN object is one key.
        number = self.node("constant", (), value)
        self.constants[number] = value
        return number

    def function(self, ufunc: Any, *args: int) -> int:
        """Any ufunc, evaluated at once if its arguments are constants."""
        if all(a in self.constants for a in args):
            with np.errstate(all="ignore"):
                return self.constant(ufunc(*(self.constants[a] for a in args)))
        return self.node(ufunc, args)

    def call(self, operation: Operation, partial: Partial, args: tuple[int, ...]) -> int:
        return self.node(Call(operation, partial), args)

    def add(self, a: int, b: int) -> int:
        if a == ZERO or b == ZERO:
            return a or b
        for term, other in ((a, b), (b, a)):
            if (negated := self._negated(term)) is not None:
                return self.subtract(other, negated)
        return self.function(np.add, min(a, b), max(a, b))

    def subtract(self, a: int, b: int) -> int:
        if a == b or b == ZERO:
            return ZERO if a == b else a
        if a == ZERO:
            return self.negative(b)
        if (negated := self._negated(b)) is not None:
            return self.add(a, negated)
        return self.function(np.subtract, a, b)

    def negative(self, a: int) -> int:
        negated = self._negated(a)
        return self.function(np.negative, a) if negated is None else negated

    def _negated(self, a: int) -> int | None:
        node = self.nodes[a]
        return node.args[0] if node.operator is np.negative else None

    def multiply(self, a: int, b: int) -> int:
        a, b = min(a, b), max(a, b)
        if a <= ONE:
            return ZERO if a == ZERO else b
        for factor, other in ((a, b), (b, a)):
            if self.constants.get(factor) == -1:
                return self.negative(other)
            if (negated := self._negated(factor)) is not None:
                return self.negative(self.multiply(negated, other))
        return self.function(np.multiply, a, b)

    def divide(self, a: int, b: int) -> int:
        return a if a == ZERO or b == ONE else self.function(np.divide, a, b)

    def times(self, change: int, slope: int) -> int:
        """change * slope, where no change stays none even on an infinite slope."""
        if change in self.constants or math.isfinite(self.constants.get(slope, math.inf)):
            return self.multiply(change, slope)
        if (negated := self._negated(change)) is not None:
            return self.negative(self.times(negated, slope))
        if (negated := self._negated(slope)) is not None:
            return self.negative(self.times(change, negated))
        return self.node("times", (change, slope))

    def select(self, condition: int, a: int, b: int) -> int:
        if condition in self.constants or a == b:
            return b if condition == ZERO else a
        return self.node("select", (condition, a, b))

    def ancestors(self, roots: Iterable[int]) -> list[int]:
        """The roots and every node that they depend on, in order of creation."""
        seen = set(roots)
        pending = list(seen)
        while pending:
            for arg in self.nodes[pending.pop()].args:
                if arg not in seen:
                    seen.add(arg)
                    pending.append(arg)
        return sorted(seen)
