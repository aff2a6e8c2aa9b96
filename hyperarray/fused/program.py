"""From graph nodes to flat instruction lists.

What the machine has no instruction for (a table, a user's primitive, a rarer ufunc) is
called from Python on whole rows. Those calls cut a program into stages, which hand values
on through the rows of a spill array.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..functions.operation import Floats, Operation, Partial
from . import machine as m
from .graph import Call, Graph

# Each operator's opcode, and which of the node's arguments it takes.
NATIVE: dict[Any, tuple[int, tuple[int, ...]]] = {
    np.add: (m.ADD, (0, 1)),
    np.subtract: (m.SUBTRACT, (0, 1)),
    np.multiply: (m.MULTIPLY, (0, 1)),
    np.divide: (m.DIVIDE, (0, 1)),
    np.negative: (m.SCALE, (0,)),
    "times": (m.TIMES, (0, 1)),
    "select": (m.SELECT, (0, 1, 2)),
    np.less: (m.LESS, (0, 1)),
    np.greater: (m.LESS, (1, 0)),
    np.less_equal: (m.LESS_EQUAL, (0, 1)),
    np.greater_equal: (m.LESS_EQUAL, (1, 0)),
    np.equal: (m.EQUAL, (0, 1)),
    np.not_equal: (m.NOT_EQUAL, (0, 1)),
    np.isnan: (m.NOT_EQUAL, (0, 0)),
    np.logical_and: (m.AND, (0, 1)),
    np.logical_or: (m.OR, (0, 1)),
    np.sqrt: (m.SQRT, (0,)),
    np.sin: (m.SIN, (0,)),
    np.cos: (m.COS, (0,)),
    np.exp: (m.EXP, (0,)),
    np.log: (m.LOG, (0,)),
    np.power: (m.POWER, (0, 1)),
}
SOURCES = {"input": m.INPUT, "weight": m.WEIGHT, "constant": m.FILL}
NOTHING = np.empty((0, 0))


# An opcode and its operands. An operand is a node, or ~n for a row or a constant's position n.
Instruction = tuple[int, Sequence[int]]


class PlainUfunc(Operation):
    """A ufunc's value, for the stages to call."""

    def __init__(self, ufunc: np.ufunc) -> None:
        self.ufunc, self.name = ufunc, ufunc.__name__

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Sequence[Any]:
        with np.errstate(all="ignore"):
            return [self.ufunc(*args)]


class Callout(NamedTuple):
    """A call from Python, between rows of the spill array."""

    operation: Operation
    args: list[int]
    partials: list[Partial]
    results: slice


class Stage(NamedTuple):
    code: Any
    size: int
    callouts: list[Callout]


class Program:
    """Computes some nodes of a graph: maps inputs (n, N) and weights to (len(outputs), N)."""

    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        compiler = _Compiler(graph, outputs)
        self.stages = [compiler.stage(level) for level in range(compiler.depth + 1)]
        self.constants = np.array(compiler.constants, dtype=np.float64)
        self.outputs, self.spills = len(outputs), len(compiler.rows)
        code = np.concatenate([stage.code for stage in self.stages])
        self.inputs, self.weights = (
            int(code[code[:, 0] == opcode, 2].max(initial=-1)) + 1 for opcode in (m.INPUT, m.WEIGHT)
        )

    def __len__(self) -> int:
        return sum(len(stage.code) for stage in self.stages)

    def __call__(self, x: Floats, weights: Floats = NOTHING) -> Floats:
        x, weights = np.ascontiguousarray(x, np.float64), np.ascontiguousarray(weights, np.float64)
        fitting = not self.weights or (
            len(weights) >= self.weights and weights.shape[1] == x.shape[1]
        )
        if len(x) < self.inputs or not fitting:  # The machine does not check its loads.
            raise ValueError(f"the shapes {x.shape} and {weights.shape} do not fit the function.")
        out = np.empty((self.outputs, x.shape[1]))
        spill = np.empty((self.spills, x.shape[1])) if self.spills else NOTHING
        for code, size, callouts in self.stages:
            m.run(code, self.constants, size, x, weights, spill, out)
            for operation, args, partials, results in callouts:
                spill[results] = operation.evaluate([spill[row] for row in args], partials)
        return out


class _Compiler:
    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        self.graph, self.outputs = graph, outputs
        self.constants: list[float] = []
        #: The first stage in which each node can be had.
        self.level = levels = dict.fromkeys(graph.ancestors(outputs), 0)
        self.uses = Counter(chain(outputs, *(graph.nodes[number][1] for number in levels)))
        calls: dict[tuple[Any, tuple[int, ...]], list[int]] = defaultdict(list)
        for number in levels:
            operator, args, _ = graph.nodes[number]
            if calls and args:
                levels[number] = max(map(levels.__getitem__, args))
            if args and operator not in NATIVE:
                levels[number] += 1
                function = operator.operation if isinstance(operator, Call) else operator
                calls[function, args].append(number)
        self.depth = max(self.level.values(), default=0)
        #: The spill row of each node that has one.
        self.rows = {n: row for row, n in enumerate(n for group in calls.values() for n in group)}
        self.called = set(self.rows)
        self.callouts: dict[int, list[Callout]] = defaultdict(list)
        for (function, args), group in calls.items():
            self._add_callout(function, args, group)
        for number, level in levels.items():
            for arg in graph.nodes[number][1] if level else ():
                if self.level[arg] < level and graph.nodes[arg][0] not in SOURCES:
                    self._row(arg)

    def _row(self, number: int) -> int:
        return self.rows.setdefault(number, len(self.rows))

    def _add_callout(self, function: Any, args: tuple[int, ...], group: list[int]) -> None:
        operators = [self.graph.nodes[number][0] for number in group]
        callout = Callout(
            function if isinstance(function, Operation) else PlainUfunc(function),
            [self._row(arg) for arg in args],
            [operator.partial if isinstance(operator, Call) else () for operator in operators],
            slice(self.rows[group[0]], self.rows[group[-1]] + 1),
        )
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
        pending: list[tuple[int, Instruction | None]] = [(root, None)]
        while pending:
            number, instruction = pending.pop()
            if number in done:
                continue
            if instruction is None:
                instruction = self._instruction(number, level)
                pending.append((number, instruction))
                pending += [(a, None) for a in instruction[1] if a >= 0 and a not in done]
            else:
                done.add(number)
                steps.append((number, instruction))

    def _literal(self, value: float) -> int:
        self.constants.append(value)
        return -len(self.constants)

    def _instruction(self, number: int, level: int) -> Instruction:
        operator, args, detail = self.graph.nodes[number]
        constants = self.graph.constants
        if operator in SOURCES:
            return SOURCES[operator], [self._literal(detail) if number in constants else ~detail]
        if number in self.called or self.level[number] < level:
            return m.RELOAD, [~self.rows[number]]
        if operator is np.negative:
            return m.SCALE, [args[0], self._literal(-1.0)]
        if operator is np.multiply or operator is np.add:
            for a, b in (args, args[::-1]):
                if b in constants:
                    opcode = m.SCALE if operator is np.multiply else m.SHIFT
                    return opcode, [a, self._literal(constants[b])]
        if operator is np.add or operator is np.subtract:
            for other, product in (args, args[::-1]) if operator is np.add else (args,):
                if fused := self._multiply_add(product, other, operator is np.subtract):
                    return fused
        opcode, positions = NATIVE[operator]
        return opcode, [args[i] for i in positions]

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
    """Give each value a register, and reuse it after the value's last use."""
    last_use = {a: k for k, (_, (_, args)) in enumerate(steps) for a in args}
    offsets: dict[int, int] = {}
    free: list[int] = []
    size, code = 0, []
    for k, (target, (opcode, args)) in enumerate(steps):
        fields = [opcode, ~target, 0, 0, 0]
        for i, a in enumerate(args, start=2):
            fields[i] = offsets[a] if a >= 0 else ~a
            if a >= 0 and last_use[a] == k and offsets[a] not in free[-2:]:
                free.append(offsets[a])
        if target >= 0:
            if not free:
                free.append(size)
                size += m.BLOCK
            fields[1] = offsets[target] = free.pop()
        code += fields
    return np.array(code, dtype=np.intp).reshape(-1, 5), size
