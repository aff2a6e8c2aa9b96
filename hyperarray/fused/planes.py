"""The hyper-dual rules, applied to a graph plane by plane.

A node's first-order planes are a dict by input, and its second-order planes a dict by pair
of inputs. A plane that is structurally zero is absent, so the keys are the exact sparsity.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..functions.elementary import ELEMENTARY
from ..functions.operation import Partial, factors
from ..whole.planes import BlockPlanes
from .graph import MINUS_ONE, ONE, ZERO, Call, Graph, Routine
from .recorded import Recorded

Pair = tuple[int, int]
Planes = dict[Any, int]

#: The slopes of the linear operators.
SIGNS: dict[Any, tuple[int, ...]] = {
    np.add: (ONE, ONE),
    np.subtract: (ONE, MINUS_ONE),
    np.negative: (MINUS_ONE,),
}


class Curvature(NamedTuple):
    """The second derivative, left * right, of a node by its arguments a and b."""

    a: int
    b: int
    left: int
    right: int


class Differentiation:
    """Derivatives of some nodes of a graph by the `varied` inputs, as further nodes."""

    def __init__(self, graph: Graph, outputs: Sequence[int], varied: Sequence[int]) -> None:
        self.graph, self.outputs = graph, outputs
        self.order = graph.ancestors(outputs)
        self.first: dict[int, Planes] = {}
        self._second: dict[int, Planes] = {}
        self._slopes: dict[int, list[tuple[int, int]]] = {}
        self._curvatures: dict[int, list[Curvature]] = {}
        self._blocks: dict[int, BlockPlanes] = {}
        chosen = set(varied)
        for number in self.order:
            operator, args, row = graph.nodes[number]
            if operator == "input":
                self.first[number] = {row: ONE} if row in chosen else {}
            elif operator == "item":
                self.first[number] = self._blocks[args[0]].first(row)
            elif isinstance(operator, Routine):
                self._blocks[number] = BlockPlanes(graph, number, self.first)
                self.first[number] = {}
            else:
                self.first[number] = self._linear_part(number, self.first)

    def second(self, roots: Iterable[int]) -> dict[int, Planes]:
        """The second-order planes by node, expanded at least as far as `roots`."""
        for number in self.graph.ancestors(r for r in roots if r not in self._second):
            if number in self._second:
                continue
            if self.graph.nodes[number][0] == "item":
                self._second[number] = self._second_of_item(number)
            else:
                planes = self._linear_part(number, self._second)
                self._add_curvature(planes, number, ONE)
                self._second[number] = _nonzero(planes)
        return self._second

    def _second_of_item(self, number: int) -> Planes:
        _, (block,), output = self.graph.nodes[number]
        slopes, planes = self._blocks[block].pulled({output: ONE})
        for argument, slope in slopes.items():
            for pair, plane in self._second[argument].items():
                self._accumulate(planes, pair, self.graph.times(plane, slope))
        return planes

    @cached_property
    def weighted_second(self) -> Planes:
        """The second-order planes of the sum of weight times output.

        The weights are carried back through the graph first, so that each operation adds
        its own curvature once, instead of every plane passing through every later operation.
        They stop at a selection, whose planes are chosen and never multiplied by a mask.
        """
        graph, total = self.graph, Planes()
        weights: dict[int, int] = {}
        for row, output in enumerate(self.outputs):
            self._accumulate(weights, output, graph.node("weight", (), row))
        of_items: dict[int, dict[int, int]] = {}
        for number in reversed(self.order):
            if number in of_items:
                back, planes = self._blocks[number].pulled(of_items[number])
                for known, found in ((weights, back), (total, planes)):
                    for key, term in found.items():
                        self._accumulate(known, key, term)
            weight = weights.get(number, ZERO)
            if weight == ZERO or not self.first[number]:
                continue
            if graph.nodes[number][0] == "item":
                _, (block,), output = graph.nodes[number]
                of_items.setdefault(block, {})[output] = weight
                continue
            if graph.nodes[number][0] == "select":
                for pair, plane in self.second([number])[number].items():
                    self._accumulate(total, pair, graph.times(plane, weight))
                continue
            self._add_curvature(total, number, weight)
            for arg, slope in self._slopes_of(number):
                self._accumulate(weights, arg, graph.multiply(weight, slope))
        return _nonzero(total)

    def _accumulate(self, planes: Planes, key: Any, term: int) -> None:
        planes[key] = self.graph.add(planes[key], term) if key in planes else term

    def _linear_part(self, number: int, known: dict[int, Planes]) -> Planes:
        """The sum over arguments of slope times plane."""
        graph, (operator, args, _) = self.graph, self.graph.nodes[number]
        if operator == "select":
            condition, a, b = args[0], known[args[1]], known[args[2]]
            return {k: graph.select(condition, a.get(k, ZERO), b.get(k, ZERO)) for k in {**a, **b}}
        planes = Planes()
        for arg, slope in self._slopes_of(number) if args else ():
            for key, plane in known[arg].items():
                term = (
                    plane if slope == ONE else slope if plane == ONE else graph.times(plane, slope)
                )
                planes[key] = graph.add(planes[key], term) if key in planes else term
        return _nonzero(planes)

    def _add_curvature(self, planes: Planes, number: int, weight: int) -> None:
        graph = self.graph
        if graph.nodes[number][0] in SIGNS:
            return
        for a, b, left, right in self._curvatures_of(number):
            weighted = graph.multiply(weight, left)
            along_b = [(j, graph.times(plane, right)) for j, plane in self.first[b].items()]
            for i, plane in self.first[a].items():
                along_a = graph.times(plane, weighted)
                for j, other in along_b:
                    if a == b and j > i:
                        continue
                    term = graph.times(other, along_a)
                    if a != b and i == j:
                        term = graph.add(term, term)
                    self._accumulate(planes, (max(i, j), min(i, j)), term)

    def _slopes_of(self, number: int) -> list[tuple[int, int]]:
        if number not in self._slopes:
            operator, args, _ = self.graph.nodes[number]
            if operator is np.multiply or operator in SIGNS:
                slopes = zip(args, SIGNS.get(operator) or args[::-1], strict=True)
                self._slopes[number] = [pair for pair in slopes if self.first[pair[0]]]
            else:
                self._slopes[number] = [(args[p[0]], d[0]) for p, d in self._derivatives(number, 1)]
        return self._slopes[number]

    def _curvatures_of(self, number: int) -> list[Curvature]:
        if number not in self._curvatures:
            args, terms = self.graph.nodes[number][1], []
            for (i, j), (left, right) in self._derivatives(number, 2):
                twice = i != j and args[i] == args[j]  # As in x * x.
                left = self.graph.add(left, left) if twice else left
                terms.append(Curvature(args[i], args[j], left, right))
            self._curvatures[number] = terms
        return self._curvatures[number]

    def _derivatives(self, number: int, order: int) -> Iterator[tuple[Partial, Pair]]:
        """A node's own derivatives of one order by its varying arguments, each as two factors."""
        graph, (operator, args, _) = self.graph, self.graph.nodes[number]
        varied = [i for i, arg in enumerate(args) if self.first[arg]]
        if not varied:
            return
        if operator is np.multiply:  # Its slopes are in `_slopes_of`.
            if len(varied) == 2:
                yield (0, 1), (ONE, ONE)
        elif isinstance(operator, Call):
            for partial in operator.operation.partials(varied, order):
                if len(partial) == order:
                    yield partial, (graph.call(operator.operation, partial, args), ONE)
        elif (row := ELEMENTARY.get(getattr(operator, "__name__", ""))) is not None:
            value = Recorded(graph, number)
            operands = [
                np.float64(graph.constants[a]) if a in graph.constants else Recorded(graph, a)
                for a in args
            ]
            for partial in row.partials(varied, order):
                if len(partial) == order:
                    with np.errstate(all="ignore"):
                        left, right = factors(row.derivative(partial, operands, value))
                    yield partial, (self._node(left), self._node(right))

    def _node(self, value: Any) -> int:
        return int(value.data) if isinstance(value, Recorded) else self.graph.constant(float(value))


def _nonzero(planes: Planes) -> Planes:
    if ZERO not in planes.values():
        return planes
    return {key: plane for key, plane in planes.items() if plane != ZERO}
