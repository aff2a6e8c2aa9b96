"""From graph nodes to flat instruction lists.

What the machine has no instruction for (a user's primitive, a strict table, a rarer ufunc) is
called from Python on whole rows. Those calls cut a program into stages, which hand values
on through the rows of a spill array.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..functions.operation import Floats, Indices, Operation, Partial
from ..jit import kernel
from . import machine as m
from .graph import Call, Column, Graph, Routine
from .machine import BLOCK

# Each operator's opcode, and which of the node's arguments it takes, if not all in order.
NATIVE: dict[Any, tuple[int, tuple[int, ...] | None]] = {
    np.add: (m.ADD, None),
    np.subtract: (m.SUBTRACT, None),
    np.multiply: (m.MULTIPLY, None),
    np.divide: (m.DIVIDE, None),
    np.negative: (m.SCALE, None),
    "times": (m.TIMES, None),
    "select": (m.SELECT, None),
    np.less: (m.LESS, None),
    np.greater: (m.LESS, (1, 0)),
    np.less_equal: (m.LESS_EQUAL, None),
    np.greater_equal: (m.LESS_EQUAL, (1, 0)),
    np.equal: (m.EQUAL, None),
    np.not_equal: (m.NOT_EQUAL, None),
    np.isnan: (m.NOT_EQUAL, (0, 0)),
    np.logical_and: (m.AND, None),
    np.logical_or: (m.OR, None),
    np.sqrt: (m.SQRT, None),
    np.sin: (m.SIN, None),
    np.cos: (m.COS, None),
    np.exp: (m.EXP, None),
    np.log: (m.LOG, None),
    np.power: (m.POWER, None),
    "search": (m.SEARCH, None),
    "look up": (m.LOOK_UP, None),
}
SOURCES = {"input": m.INPUT, "weight": m.WEIGHT, "constant": m.FILL}
NOTHING = np.empty((0, 0))


# An opcode and its operands. An operand is a node, or ~n for a row or a constant's position n.
Instruction = tuple[int, Sequence[int]]


def _evaluate(function: Any, partials: list[Partial], rows: Floats) -> Any:
    """An operation's derivatives, or a ufunc's value."""
    if isinstance(function, Operation):
        return function.evaluate(list(rows), partials)
    with np.errstate(all="ignore"):
        return function(*rows)


class Callout(NamedTuple):
    """A call from Python, between rows of the spill array."""

    function: Callable[[Floats], Any]
    args: Indices
    results: slice


class Stage(NamedTuple):
    code: Any
    size: int
    callouts: list[Callout]


class Program:
    """Computes some nodes of a graph: maps inputs (n, N) and weights to (len(outputs), N)."""

    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        compiler = _Compiler(graph, graph.expanded(outputs))
        levels = range(compiler.depth + 1 if len(outputs) else 0)
        self.stages = [compiler.stage(level) for level in levels]
        self.constants = np.array(compiler.literals, dtype=np.float64)
        self.outputs, self.spills = len(outputs), compiler.spills
        #: How many rows of each it reads.
        self.inputs, self.weights = compiler.reads["input"], compiler.reads["weight"]

    def __len__(self) -> int:
        return sum(len(stage.code) for stage in self.stages)

    def __call__(self, x: Floats, weights: Floats = NOTHING) -> Floats:
        x, fitting = np.ascontiguousarray(x, np.float64), True
        if self.weights or weights is not NOTHING:
            weights = np.ascontiguousarray(weights, np.float64)
            fitting = not self.weights or (
                len(weights) >= self.weights and weights.shape[1] == x.shape[1]
            )
        if len(x) < self.inputs or not fitting:  # The machine does not check its loads.
            raise ValueError(f"the shapes {x.shape} and {weights.shape} do not fit the function.")
        out = np.empty((self.outputs, x.shape[1]))
        spill = np.empty((self.spills, x.shape[1])) if self.spills else NOTHING
        for code, size, callouts in self.stages:
            m.run(code, self.constants, m.registers(size), x, weights, spill, out)
            for function, args, results in callouts:
                spill[results] = function(spill[args])
        return out


class _Compiler:
    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        self.graph, self.outputs = graph, outputs
        #: What the instructions read: single numbers, and whole columns.
        self.literals: list[float] = []
        self.columns: dict[Column, int] = {}
        self.reads = {"input": 0, "weight": 0}
        #: The first stage in which each node can be had.
        self.level = levels = dict.fromkeys(graph.ancestors(outputs), 0)
        nodes = graph.nodes
        self.uses = Counter([*outputs, *[arg for number in levels for arg in nodes[number][1]]])
        calls: dict[tuple[Any, tuple[int, ...]], list[int]] = defaultdict(list)
        for number in levels:
            operator, args, _ = nodes[number]
            if calls and args:
                levels[number] = max(map(levels.__getitem__, args))
            if args and operator not in NATIVE and operator != "item":
                levels[number] += 1
                function = operator.operation if isinstance(operator, Call) else operator
                calls[function, args].append(number)
        self.depth = max(self.level.values(), default=0)
        #: The spill row of each node that has one.
        self.rows, self.spills = dict[int, int](), 0
        for (function, _), group in calls.items():
            for number in group:
                self._row(number, function.results if isinstance(function, Routine) else 1)
        for number in levels if calls else ():
            if nodes[number][0] == "item":
                self.rows[number] = self.rows[nodes[number][1][0]] + nodes[number][2]
        self.called = set(self.rows)
        self.callouts: dict[int, list[Callout]] = defaultdict(list)
        for (function, args), group in calls.items():
            self._add_callout(function, args, group)
        for number, level in levels.items() if calls else ():
            for arg in graph.nodes[number][1] if level else ():
                if self.level[arg] < level and graph.nodes[arg][0] not in SOURCES:
                    self._row(arg)

    def _row(self, number: int, count: int = 1) -> int:
        if number not in self.rows:
            self.rows[number], self.spills = self.spills, self.spills + count
        return self.rows[number]

    def _add_callout(self, function: Any, args: tuple[int, ...], group: list[int]) -> None:
        if isinstance(function, Routine):
            count = function.results
        else:
            partials = [getattr(self.graph.nodes[number][0], "partial", ()) for number in group]
            function, count = partial(_evaluate, function, partials), len(group)
        first, rows = self.rows[group[0]], np.array([self._row(arg) for arg in args])
        callout = Callout(function, rows, slice(first, first + count))
        self.callouts[self.level[group[0]] - 1].append(callout)

    def stage(self, level: int) -> Stage:
        stores = [(m.OUTPUT, row, n) for row, n in enumerate(self.outputs)]
        stores += [(m.SPILL, row, n) for n, row in self.rows.items() if n not in self.called]
        steps: list[tuple[int, Instruction]] = []
        done: set[int] = set()
        for opcode, row, root in stores:
            if self.level[root] == level:
                self._schedule(root, level, done, steps)
                steps.append((~row, (opcode, [root])))
        return Stage(*_allocate(steps), self.callouts[level])

    def _schedule(self, root: int, level: int, done: set[int], steps: list[Any]) -> None:
        """Append the steps that lead to a node, depth first so that few values are live."""
        pending: list[Any] = [root]  # A node, or its step once its operands are pending too.
        while pending:
            item = pending.pop()
            if type(item) is tuple:
                steps.append(item)
                done.add(item[0])
            elif item >= 0 and item not in done:
                instruction = self._instruction(item, level)
                pending.append((item, instruction))
                pending += instruction[1]

    def _literal(self, value: float) -> int:
        self.literals.append(value)
        return -len(self.literals)

    def _column(self, column: Column) -> int:
        """Its position among the constants."""
        if column not in self.columns:
            self.columns[column] = len(self.literals)
            self.literals += column.values.tolist()
        return self.columns[column]

    def _instruction(self, number: int, level: int) -> Instruction:
        operator, args, detail = self.graph.nodes[number]
        constants = self.graph.constants
        if not args:
            if number in constants:
                return m.FILL, [self._literal(detail)]
            self.reads[operator] = max(self.reads[operator], detail + 1)
            return SOURCES[operator], [~detail]
        if level and (number in self.called or self.level[number] < level):
            return m.RELOAD, [~self.rows[number]]
        opcode, positions = NATIVE[operator]
        if opcode == m.SEARCH:
            return opcode, [args[0], ~self._column(detail), ~(len(detail.values) - 1)]
        if opcode == m.LOOK_UP:
            return opcode, [args[0], ~(self._column(detail[0]) + detail[1])]
        if opcode == m.SCALE:
            return opcode, [args[0], self._literal(-1.0)]
        if opcode in (m.MULTIPLY, m.ADD):
            a, b = args if args[1] in constants else args[::-1]
            if b in constants:
                return m.SHIFT if opcode == m.ADD else m.SCALE, [a, self._literal(constants[b])]
        if opcode in (m.ADD, m.SUBTRACT):
            fused = self._multiply_add(args[1], args[0], opcode == m.SUBTRACT)
            if fused or (
                opcode == m.ADD and (fused := self._multiply_add(args[0], args[1], False))
            ):
                return fused
        return opcode, args if positions is None else [args[i] for i in positions]

    def _multiply_add(self, product: int, other: int, subtract: bool) -> Instruction | None:
        """One instruction for other ± product, if nothing else needs the product."""
        operator, args, _ = self.graph.nodes[product]
        if self.uses[product] > 1 or product in self.rows:
            return None
        if operator == "times":
            return m.TIMES_SUBTRACT if subtract else m.TIMES_ADD, [*args, other]
        if operator is not np.multiply:
            return None
        for a, b in (args, args[::-1]):
            if (factor := self.graph.constants.get(b)) is not None:
                return m.SCALE_ADD, [a, self._literal(-factor if subtract else factor), other]
        return None if subtract else (m.MULTIPLY_ADD, [*args, other])


def _allocate(steps: list[tuple[int, Instruction]]) -> tuple[Any, int]:
    """The code, with a row (opcode, target, three operands) for each step, and its registers."""
    fields: list[int] = []
    for target, (opcode, args) in steps:
        fields += (opcode, target, *args, -1, -1)[:5]
    code = np.array(fields, dtype=np.intp).reshape(-1, 5)
    return code, _assign_registers(code, *np.empty((3, code[:, 1].max(initial=0) + 1), np.intp))


@kernel
def _assign_registers(code: Indices, last_use: Indices, offsets: Indices, free: Indices) -> int:
    """Put a register in place of each node, and reuse it after the node's last use.

    Any other field is the complement of a row or a position. Returns the size of all registers.
    """
    for k in range(len(code)):
        for field in range(2, 5):
            if code[k, field] >= 0:
                last_use[code[k, field]] = k
    size, count = 0, 0
    for k in range(len(code)):
        for field in range(2, 5):
            node = code[k, field]
            code[k, field] = offsets[node] if node >= 0 else ~node
            if node >= 0 and last_use[node] == k:
                free[count], last_use[node] = offsets[node], -1
                count += 1
        node = code[k, 1]
        if node < 0:
            code[k, 1] = ~node
        elif count:
            count -= 1
            code[k, 1] = offsets[node] = free[count]
        else:
            code[k, 1] = offsets[node] = size
            size += BLOCK
    return size
