"""Running a recording again in numpy, with its branches frozen or rounded.

A replay is an ordinary model: it takes floats or any hyper array, so that every method can
differentiate it. After the recorded inputs it takes a row for each switch and each cone.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.base import find_hyper, operand
from ..functions.operation import Operation
from ..tables.pieces import Continued, rounded
from ..whole.block import Block
from .branches import (
    EQUALITIES,
    LOGIC,
    ORDERS,
    QUOTIENTS,
    STAIRS,
    TESTS,
    Member,
    Structure,
    spline_of,
)
from .graph import Call

#: A branch, and the row of the input that belongs to its switch.
Given = list[tuple[Member, Any]]


def _apply(operation: Operation, args: Sequence[Any]) -> Any:
    like = find_hyper(args)
    return operation.evaluate(args, [()])[0] if like is None else like.apply(operation, args)


class Replay:
    """A cone's row is the radius r to which its tip is rounded: the length becomes hypot(., r).

    Truth values are held as the numbers 0 and 1, so that one can also lie between the two.
    """

    def __init__(self, structure: Structure, inputs: int) -> None:
        self.structure, self.graph, self.inputs = structure, structure.graph, inputs
        self.members: dict[int, list[tuple[Member, int]]] = {}
        for row, switch in enumerate(structure.switches, start=inputs):
            for member in switch.members:
                self.members.setdefault(member.node, []).append((member, row))
        first = inputs + len(structure.switches)
        self.cones = {number: row for row, number in enumerate(structure.cones, start=first)}
        self.radicands = {self.graph.nodes[n][1][0]: row for n, row in self.cones.items()}
        self.operations: dict[int, Operation] = {}

    def __call__(self, x: Any, outputs: Sequence[int]) -> list[Any]:
        values: dict[int, Any] = {}
        for number in self.graph.ancestors(outputs):
            operator, args, detail = self.graph.nodes[number]
            operands = [values[arg] for arg in args]
            if not args:
                values[number] = x[detail] if operator == "input" else np.float64(detail)
            elif number in self.members:
                given = [(member, x[row]) for member, row in self.members[number]]
                values[number] = self.branch(number, operands, given)
            elif number in self.cones:
                squares = operands[0] if operator is np.sqrt else sum(a * a for a in operands)
                radius = x[self.cones[number]]
                exact = operator(*operands)
                values[number] = np.where(radius > 0, np.sqrt(squares + radius * radius), exact)
            elif operator is np.equal and args[0] in self.radicands:  # The guard of a norm.
                sharp = x[self.radicands[args[0]]] == 0
                values[number] = 1.0 * (np.equal(*operands) & sharp)
            else:
                values[number] = self.plain(number, operands)
        return [values[number] for number in outputs]

    def plain(self, number: int, operands: list[Any]) -> Any:
        operator, args, detail = self.graph.nodes[number]
        if operator == "select":
            return np.where(operands[0] != 0, *operands[1:])
        if operator == "item":
            return operands[0][detail]
        if isinstance(operator, Block):
            rows = (
                operand(operands)
                if find_hyper(operands) is not None
                else np.array(np.broadcast_arrays(*operands))
            )
            return operator.run(rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
        if isinstance(operator, Call):
            return _apply(operator.operation, operands)
        if operator in LOGIC:
            truths = [self.truth(arg, v) for arg, v in zip(args, operands, strict=True)]
            a, b = truths[0], truths[-1]
            if operator is np.logical_not:
                return 1 - a
            both = a * b
            return both if operator is np.logical_and else a + b - LOGIC.index(operator) * both
        return 1.0 * operator(*operands) if operator in TESTS else operator(*operands)

    def truth(self, number: int, value: Any) -> Any:
        return value if self.graph.nodes[number][0] in TESTS else 1.0 * (value != 0)

    def branch(self, number: int, operands: list[Any], given: Given) -> Any:
        raise NotImplementedError


class Frozen(Replay):
    """A switch's row is an anchor: its branches decide as if the argument had that value.

    The result is smooth in the recorded inputs. An anchor of NaN leaves the switch as it was.
    """

    def branch(self, number: int, operands: list[Any], given: Given) -> Any:
        operator = self.graph.nodes[number][0]
        anchors = [member.factor * anchor + member.offset for member, anchor in given]
        if spline := spline_of(operator):
            continued = Continued(spline, [member.axis for member, _ in given])
            return _apply(self.operations.setdefault(number, continued), [*operands, *anchors])
        (anchor,), live = anchors, self.plain(number, operands)
        if operator in ORDERS or operator in EQUALITIES:
            frozen = 1.0 * operator(anchor, 0.0)
        elif operator in QUOTIENTS:
            whole = QUOTIENTS[operator](anchor)
            frozen = whole if operator is np.floor_divide else operands[0] - operands[1] * whole
        elif operator is np.arctan2:  # Beyond its cut, it goes on by a whole turn.
            beyond = (operands[1] < 0) & (live * anchor < 0)
            frozen = np.where(beyond, live + 2 * np.pi * np.sign(anchor), live)
        else:
            frozen = 1.0 * operator(anchor)
        return np.where(np.isnan(anchor), live, frozen)


class Rounded(Replay):
    """A switch's row is a width, over which its branches blend. Zero leaves it as it was.

    The blend turns abs(x) into hypot(x, width) - width, so what was convex stays convex.
    A table is rounded over a third of its cells, and a stair is not rounded.
    """

    def branch(self, number: int, operands: list[Any], given: Given) -> Any:
        operator, live = self.graph.nodes[number][0], self.plain(number, operands)
        width = sum(abs(member.factor) * row for member, row in given)
        if spline := spline_of(operator):
            if number not in self.operations:
                self.operations[number] = rounded(spline)
            return np.where(width > 0, _apply(self.operations[number], operands), live)
        if operator in (*STAIRS, *QUOTIENTS, np.arctan2):
            return live
        own = operands[0] - operands[1] if len(operands) == 2 else operands[0]
        sign = own / (np.sqrt(own * own + width * width) + width)
        if operator in EQUALITIES:
            blend = float(operator is np.not_equal)
        elif operator is np.sign:
            blend = sign
        else:
            blend = 0.5 + (0.5 if operator in (np.greater, np.greater_equal) else -0.5) * sign
        return np.where(width > 0, blend, live)

    def plain(self, number: int, operands: list[Any]) -> Any:
        operator, args, _ = self.graph.nodes[number]
        chosen = super().plain(number, operands)
        if operator != "select" or args[0] in self.graph.seamless:
            return chosen
        share, (a, b) = self.truth(args[0], operands[0]), operands[1:]
        mixed = b + share * (a - b)
        nearer = np.where(share > 0.5, a, b)  # Where the other side is not defined.
        return np.where((share > 0) & (share < 1) & np.isfinite(mixed), mixed, nearer)


class Plain(Replay):
    """As it was recorded, with no further rows."""

    def __init__(self, structure: Structure, inputs: int) -> None:
        super().__init__(structure, inputs)
        self.members, self.cones, self.radicands = {}, {}, {}
