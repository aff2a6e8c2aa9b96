"""Recording a pointwise function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, RecordingError, Site
from ..functions.operation import Floats
from .graph import Call, Graph
from .program import Program
from .recorded import Recorded

MIXING = (
    "{name} mixes points{where}: its value at one point depends on other points. The last axis "
    "of every argument runs over points, so give sum, mean, max and np.linalg.norm an axis "
    "(axis=0 for a vector), and do not use diff, cumsum, len or x[0] along the points."
)


class Recording(NamedTuple):
    """A function of one point, as nodes of a graph whose inputs are the rows of x."""

    graph: Graph
    outputs: list[int]

    def program(self) -> Program:
        """The program for the function's values."""
        return Program(self.graph, self.outputs)

    def operations(self) -> list[Call]:
        """The tables and other operations that the function calls."""
        nodes = (self.graph.nodes[n] for n in self.graph.ancestors(self.outputs))
        return [node.operator for node in nodes if isinstance(node.operator, Call)]


def record(function: Callable[[Any], Any], sample: Floats, name: str) -> Recording:
    """Record a map from (n, M) to (m, M).

    It runs on two points, so that any dependence of one on the other shows in the graph,
    even in a branch that no sample takes.
    """
    graph, n = Graph(), len(sample)
    graph.sample = np.concatenate([sample, sample])
    inputs = [[graph.node("input", (), i + n * point) for point in (0, 1)] for i in range(n)]
    outputs = function(Recorded(graph, np.reshape(inputs, (n, 2))))
    columns = Recorded(graph, 0).unwrap(outputs).T.tolist()
    for point, column in enumerate(columns):
        _refuse_mixing(graph, column, range(n * point, n * (point + 1)), name)
    recording = Recording(graph, columns[0])
    if graph.masked and not all(call.operation.total for call in recording.operations()):
        raise RecordingError(
            "a recording would call a primitive, a black box or a strict table at points that a "
            "mask leaves out. Write np.where in place of the mask, or use the method 'hd'."
        )
    return recording


def _refuse_mixing(graph: Graph, outputs: list[int], own_rows: range, name: str) -> None:
    sources: dict[int, set[bool]] = {}
    site: Site | None = None
    for number in graph.ancestors(outputs):
        operator, args, row = graph.nodes[number]
        sources[number] = {row in own_rows} if operator == "input" else set()
        sources[number].update(*(sources[a] for a in args))
        if site is None and len(sources[number]) == 2:
            site = graph.sites[number]
    if any(False in sources[output] for output in outputs):
        raise ModelError(MIXING.format(name=name, where=f" at {site}" if site else ""))
