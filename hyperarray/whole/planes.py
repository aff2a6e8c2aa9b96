"""A block's derivatives as nodes of the graph that it is a node of."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..fused.graph import Graph
from .block import Block, Hessian, Slopes


class BlockPlanes:
    """`first` has the first-order planes, by input, of the graph's nodes before the block."""

    def __init__(self, graph: Graph, number: int, first: dict[int, dict[Any, int]]) -> None:
        block: Block = graph.nodes[number][0]
        self.graph, self.arguments = graph, graph.nodes[number][1]
        self.inputs = sorted({row for argument in self.arguments for row in first[argument]})
        column = {row: d for d, row in enumerate(self.inputs)}
        given = np.zeros((block.arguments, len(self.inputs)), bool)
        planes = []
        for k, argument in enumerate(self.arguments):
            for row, plane in sorted(first[argument].items()):
                given[k, column[row]] = True
                planes.append(plane)
        self.slopes, self.known = Slopes(block, given), (*self.arguments, *planes)
        self._node = graph.node(self.slopes, self.known)
        self._starts = np.append(0, self.slopes.pattern.sum(axis=1).cumsum()).tolist()

    def first(self, output: int) -> dict[Any, int]:
        directions = self.slopes.pattern[output].nonzero()[0].tolist()
        return {
            self.inputs[d]: self.graph.item(self._node, k)
            for k, d in enumerate(directions, start=self._starts[output])
        }

    def pulled(self, weights: dict[int, int]) -> tuple[dict[int, int], dict[Any, int]]:
        """From the weights of some outputs: those of the arguments, and the block's own planes."""
        hessian = Hessian(self.slopes, np.array(list(weights), dtype=np.intp))
        node = self.graph.node(hessian, (*self.known, *weights.values()))
        items = [self.graph.item(node, k) for k in range(hessian.results)]
        arguments = [self.arguments[k] for k in hessian.reached.tolist()]
        pairs = [(self.inputs[i], self.inputs[j]) for i, j in hessian.pairs.T.tolist()]
        planes = dict(zip(pairs, items[len(arguments) :], strict=True))
        return dict(zip(arguments, items, strict=False)), planes
