"""Models whose recordings differ in their constants alone, as those of many like phases do.

They are differentiated and compiled once, as a template that takes those constants as inputs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from contextlib import suppress

import numpy as np

from ..functions.operation import Floats
from ..fused.graph import MINUS_ONE, Call, Graph, Node, Routine
from ..fused.recording import Recording
from .model import Kinship, Model

# Fewer models than this are as quickly compiled one by one.
FEWEST = 4
# A constant whose value is left open.
OPEN: Node = ("constant", (), None)

#: The number of inputs, the nodes in order, and the places of the outputs among them.
Shape = tuple[int, tuple[Node, ...], tuple[int, ...]]


def _shape(model: Model) -> tuple[Shape, list[float]] | None:
    """A recording apart from its constants, and those. None if it has a large operation."""
    graph, outputs = model.recording()
    order = graph.ancestors(outputs)
    places, nodes, constants = {number: i for i, number in enumerate(order)}, [], []
    for number in order:
        operator, args, detail = graph.nodes[number]
        if isinstance(operator, Routine):
            return None
        if operator == "constant" and number > MINUS_ONE:
            constants.append(detail)
            nodes.append(OPEN)
        else:
            nodes.append((operator, tuple(places[arg] for arg in args), detail))
    return (len(model.sample), tuple(nodes), tuple(places[n] for n in outputs)), constants


def _template(shape: Shape, constants: Floats, differing: Floats) -> Recording:
    (row, nodes, outputs), graph, numbers = shape, Graph(), list[int]()
    graph.recording, values = False, zip(constants.tolist(), differing.tolist(), strict=True)
    for node in nodes:
        operator, args, detail = node
        args = tuple(numbers[arg] for arg in args)
        value, differs = next(values) if node is OPEN else (detail, False)
        if differs:
            number, row = graph.node("input", (), row), row + 1
        elif operator == "constant":
            number = graph.constant(value)
        elif isinstance(operator, Call):
            number = graph.call(*operator, args)
        else:
            number = graph.node(operator, args, detail)
        numbers.append(number)
    return Recording(graph, [numbers[place] for place in outputs])


def _unite(shape: Shape, members: dict[Model, list[float]]) -> None:
    constants, first = np.array(list(members.values())), next(iter(members))
    differing = (constants != constants[0]).any(axis=0)
    recording = _template(shape, constants[0], differing)
    columns = constants[:, differing, None]
    sample = np.vstack([first.sample, columns[0].repeat(first.sample.shape[1], axis=1)])
    template = Model(recording.program(), sample, first.varied, first.name)
    evaluators: dict[tuple[int, ...], object] = {}
    template.adopt(recording)
    for model, column in zip(members, columns, strict=True):
        model.kinship = Kinship(template, column, evaluators)


def share(models: Mapping[Model, Hashable]) -> None:
    """Find the families among models. Those with equal keys are one function, and recorded once."""
    if len(models) < FEWEST:
        return
    families: dict[Shape, dict[Model, list[float]]] = defaultdict(dict)
    known: dict[Hashable, tuple[Model, tuple[Shape, list[float]] | None]] = {}
    for model, key in models.items():
        with suppress(Exception):  # Whoever needs the recording will meet the same obstacle.
            if key not in known:
                known[key] = model, _shape(model)
            first, found = known[key]
            if found:
                model.adopt(first.recording())
                families[found[0]][model] = found[1]
    for shape, members in families.items():
        if len(members) >= FEWEST:
            _unite(shape, members)
