"""Recording a pointwise function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, RecordingError
from ..functions.operation import Floats
from .graph import Call, Graph
from .program import Program
from .recorded import Recorded

MIXING = (
    "{name} mixes points{where}: its value at one point depends on other points. The last axis "
    "of every argument runs over points, so give sum, mean, max and np.linalg.norm an axis "
    "(axis=0 for a vector), and do not use diff, cumsum, len or x[0] along the points. "
    "In place of `if` with any() or all(), write np.where. A function that is written for a single "
    "point needs only to be wrapped in one_point."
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
        operators = (self.graph.nodes[n][0] for n in self.graph.ancestors(self.outputs))
        return [operator for operator in operators if isinstance(operator, Call)]


def record(function: Callable[[Any], Any], sample: Floats, name: str) -> Recording:
    """Record a map from (n, M) to (m, M).

    It runs on two points, so that any dependence of one on the other shows in the graph,
    even in a branch that no sample takes.
    """
    graph, n = Graph(), len(sample)
    graph.width, graph.sample = n, np.concatenate([sample, sample])
    inputs = [[graph.node("input", (), i + n * point) for point in (0, 1)] for i in range(n)]
    outputs = function(Recorded(graph, np.reshape(inputs, (n, 2))))
    columns = Recorded(graph, 0).nodes(outputs).T.tolist()
    graph.recording, graph.site = False, None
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
    numbers = graph.ancestors(outputs)
    rows = {graph.nodes[n][2] for n in numbers if graph.nodes[n][0] == "input"}
    if rows <= set(own_rows):
        return
    sources: dict[int, set[bool]] = {}
    for number in numbers:
        operator, args, row = graph.nodes[number]
        sources[number] = {row in own_rows} if operator == "input" else set()
        sources[number].update(*(sources[a] for a in args))
    site = next((graph.sites[n] for n in numbers if len(sources[n]) == 2), None)
    raise ModelError(MIXING.format(name=name, where=f" at {site}" if site else ""))
