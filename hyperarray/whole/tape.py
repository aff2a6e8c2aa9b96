"""Recording operations whole.

Their elements get numbers from WHOLE on, which a recorded array holds and moves as it does the
graph's nodes. Only when a scalar operation needs some do they become nodes: the items of a block.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import Site
from ..functions.operation import Floats, Indices
from ..fused.graph import ZERO, Graph
from .block import Block
from .steps import Dense, Flags, Map, Solve, Step, Sum

WHOLE = 1 << 40
# If a scalar operation needs one result of a step with up to so many, all of them become nodes,
# so that they share a block.
SHARED = 512


class Entry(NamedTuple):
    """A step whose rows are still the tape's numbers.

    `learned` says that it follows from a dense product, and `rough` that it branches.
    """

    step: Step
    site: Site | None
    learned: bool
    rough: bool


class Tape:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.entries = graph, list[Entry]()
        #: By element: its entry, a bit for each recorded point that it depends on, and its node.
        self.owners, self.points, self.nodes = np.empty((3, 0), np.intp)
        self._points_of_nodes: list[int] = []

    def _points(self, numbers: Indices) -> Indices:
        known, graph = self._points_of_nodes, self.graph
        for operator, args, row in graph.nodes[len(known) :]:
            bits = (1 if row < graph.width else 2) if operator == "input" else 0
            for arg in args:
                bits |= known[arg]
            known.append(bits)
        whole, found = numbers >= WHOLE, np.empty(numbers.shape, np.intp)
        found[whole] = self.points[numbers[whole] - WHOLE]
        found[~whole] = [known[number] for number in numbers[~whole].tolist()]
        return found

    def learned(self, *numbers: Indices) -> bool:
        own = np.concatenate([np.ravel(array) for array in numbers])
        return any(
            self.entries[k].learned for k in set(self.owners[own[own >= WHOLE] - WHOLE].tolist())
        )

    def _add(
        self, make: Callable[[Indices], Step], points: Indices, rough: bool = False
    ) -> Indices:
        step = make(WHOLE + len(self.owners) + np.arange(len(points)))
        learned = isinstance(step, Dense) or self.learned(*step.operands)
        self.owners = np.append(self.owners, np.full(len(points), len(self.entries)))
        self.points = np.append(self.points, points)
        self.nodes = np.append(self.nodes, np.full(len(points), -1))
        self.entries.append(Entry(step, self.graph.site, learned, rough))
        return step.out

    def map(self, function: Any, operands: list[Indices], rough: bool) -> Indices:
        points = np.bitwise_or.reduce([self._points(own) for own in operands])
        return self._add(lambda out: Map(function, operands, out), points, rough)

    def sum(self, rows: Indices, coefficients: Floats, terms: Indices, count: int) -> Indices:
        """`count` sums of terms, each in its row. One without any is zero."""
        kept, found = (terms != ZERO) & (coefficients != 0), np.full(count, ZERO)
        filled, rows = np.unique(rows[kept], return_inverse=True)
        points = np.zeros(len(filled), np.intp)
        np.bitwise_or.at(points, rows, self._points(terms[kept]))
        found[filled] = self._add(
            lambda out: Sum(rows, coefficients[kept], terms[kept], out), points
        )
        return found

    def dense(self, matrix: Floats, vector: Indices) -> Indices:
        points = np.full(len(matrix), np.bitwise_or.reduce(self._points(vector)))
        return self._add(lambda out: Dense(matrix, vector, out), points)

    def solve(self, a: Indices, b: Indices) -> Indices:
        points = np.full(b.size, np.bitwise_or.reduce(self._points(np.append(a, b))))
        return self._add(
            lambda out: Solve(a.flatten(), b.flatten(), out, a != ZERO), points
        ).reshape(b.shape)

    def as_nodes(self, numbers: Indices) -> Indices:
        """The graph's nodes for some elements."""
        whole = numbers >= WHOLE
        elements = numbers[whole] - WHOLE
        wanted = np.zeros(len(self.owners), dtype=bool)
        wanted[elements] = True
        wanted &= self.nodes < 0
        small = np.bincount(self.owners) <= SHARED
        wanted |= (small & (np.bincount(self.owners, wanted) > 0))[self.owners] & (self.nodes < 0)
        for points in set(self.points[wanted].tolist()):
            (own,) = (wanted & (self.points == points)).nonzero()
            self.graph.site = self.entries[self.owners[own[-1]]].site
            block = self._block(own)
            self.nodes[own] = [self.graph.item(block, k) for k in range(len(own))]
        found = numbers.copy()
        found[whole] = self.nodes[elements]
        return found

    def _needed(self, outputs: Indices) -> tuple[list[Step], bool]:
        """The steps that lead to some elements, cut down to the rows that do."""
        needed, steps, rough = np.zeros(len(self.owners), dtype=bool), [], False
        needed[outputs] = True
        for entry in reversed(self.entries):
            if (own := needed[entry.step.out - WHOLE]).any():
                steps.append(step := _cut(entry.step, own))
                rough |= entry.rough
                for operand in step.operands:
                    needed[operand[operand >= WHOLE] - WHOLE] = True
        return steps[::-1], rough

    def _block(self, outputs: Indices) -> int:
        (steps, rough), constants = self._needed(outputs), self.graph.constants
        read = np.concatenate([operand for step in steps for operand in step.operands])
        nodes = np.unique(read[read < WHOLE]).tolist()
        arguments = [n for n in nodes if n not in constants]
        fixed = [n for n in nodes if n in constants]
        numbers = np.concatenate([arguments, fixed, *(step.out for step in steps)]).astype(np.intp)
        order = np.argsort(numbers)

        def rows(own: Indices) -> Indices:
            return order[np.searchsorted(numbers, own, sorter=order)]

        values = np.array([constants[n] for n in fixed], dtype=np.float64)
        steps = [_renumbered(step, rows) for step in steps]
        block = Block(len(arguments), values, steps, rows(outputs + WHOLE), rough)
        return self.graph.node(block, (*arguments, ZERO)[: max(len(arguments), 1)])


def _cut(step: Step, kept: Flags) -> Step:
    if isinstance(step, Map):
        return Map(step.function, [own[kept] for own in step.operands], step.out[kept])
    if isinstance(step, Sum):
        terms, rows = kept[step.rows], kept.cumsum() - 1
        coefficients, operand = step.coefficients[terms, 0], step.operands[0][terms]
        return Sum(rows[step.rows[terms]], coefficients, operand, step.out[kept])
    return step


def _renumbered(step: Step, rows: Callable[[Indices], Indices]) -> Step:
    twin = copy.copy(step)
    twin.operands, twin.out = [rows(own) for own in step.operands], rows(step.out)
    if isinstance(twin, Solve):
        twin.entry = rows(twin.entry)
    return twin
