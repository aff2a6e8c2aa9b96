"""A graph of operators, as a list of steps on all points at once.

The graph is run for one sample, and every tensor gets one more axis at its end: that of the points,
or of length 1 for a constant. So shapes are fixed, and all that is constant is worked out once.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .function import Learned, agree, samples
from .operators import OPERATORS, SETTINGS
from .tensors import MOST_NUMBERS

MOST_STEPS = 100_000


class Node(NamedTuple):
    operator: str
    name: str
    inputs: list[str]
    outputs: list[str]
    attributes: dict[str, Any]


class Graph(NamedTuple):
    nodes: list[Node]
    constants: dict[str, Any]
    inputs: list[str]
    outputs: list[str]


class Step(NamedTuple):
    """Its operands and results are slots. Slot 0 stands for an operand that is left out."""

    operator: str
    operands: list[int]
    results: list[int]
    attributes: dict[str, Any]

    def run(self, values: Any) -> list[Any]:
        found = OPERATORS[self.operator](self.attributes, *(values[i] for i in self.operands))
        return found if isinstance(found, list) else [found]


@dataclass(frozen=True, eq=False)
class Program:
    """A sample is repeated to fill a `batch`. The inputs have the slots from 1 on."""

    shapes: list[list[int]]
    batch: int
    constants: dict[int, Any]
    steps: list[Step]
    outputs: list[int]

    def on_batch(self, x: Any) -> Any:
        """From (batch, features, points) to (batch, outputs, points)."""
        values, start, points = dict(self.constants), 0, x.shape[-1]
        for slot, shape in enumerate(self.shapes, start=1):
            width = math.prod(shape) // self.batch
            values[slot], start = x[:, start : start + width].reshape(*shape, points), start + width
        for step in self.steps:
            values.update(zip(step.results, step.run(values), strict=False))
        found = [values[slot] for slot in self.outputs]
        found = [own if own.shape[-1] == points else own + np.zeros_like(x[0, 0]) for own in found]
        rows = [
            own.reshape(self.batch, math.prod(own.shape[:-1]) // self.batch, points)
            for own in found
        ]
        return np.concatenate(rows, axis=1) if len(rows) > 1 else rows[0]

    def __call__(self, x: Any) -> Any:
        return self.on_batch(x[None] if self.batch == 1 else np.stack([x] * self.batch))[0]


class _Compiler:
    """It runs the graph on numbers. Where the model was written for a batch of `written` samples,
    a shape that starts with that number is taken to start with the batch."""

    def __init__(self, opset: int, written: int) -> None:
        self.opset, self.written, self.numbers = opset, written, 0
        self.values, self.varying, self.steps = list[Any]([None]), set[int](), list[Step]()

    def add(self, value: Any, varying: bool) -> int:
        self.numbers += math.prod(value.shape[:-1])
        if self.numbers > 4 * MOST_NUMBERS or len(self.values) > MOST_STEPS:
            raise ValueError(
                f"it is above the limit of {MOST_NUMBERS:,} numbers or {MOST_STEPS:,} steps."
            )
        self.varying |= {len(self.values)} if varying else set()
        self.values.append(value)
        return len(self.values) - 1

    def apply(self, operator: str, operands: list[int], attributes: dict[str, Any]) -> list[int]:
        attributes, settings = attributes | {"opset": self.opset}, SETTINGS.get(operator, ())
        if settings:  # Later versions give as operands what earlier ones gave as attributes.
            for name, slot in zip(settings, operands[1:], strict=False):
                if slot in self.varying:
                    raise ValueError(f"its {name} depends on the inputs")
                attributes |= {name: self.values[slot][..., 0].tolist()} if slot else {}
            operands = operands[:1]
        if operator == "Reshape" and attributes["shape"][:1] == [self.written]:
            attributes["shape"] = [1, *attributes["shape"][1:]]
        varying = bool(self.varying.intersection(operands)) and operator not in ("Shape", "Size")
        step = Step(operator, operands, [], attributes)
        step.results.extend(self.add(own, varying) for own in step.run(self.values))
        self.steps += [step] * varying
        return step.results

    def scan(self, node: Node, operands: list[int], outer: dict[str, int]) -> list[int]:
        """Unrolled, along first axes."""
        own, kept = node.attributes, len(operands) - node.attributes["num_scan_inputs"]
        if any(any(value) for name, value in own.items() if name.endswith(("axes", "directions"))):
            raise ValueError("only a scan forwards along the first axis is supported")
        state, rounds = operands[:kept], []
        for k in range(len(self.values[operands[-1]])):
            rows = [self.apply("Gather", [slot], {"indices": k})[0] for slot in operands[kept:]]
            found = self.run(own["body"], state + rows, outer)
            state = found[:kept]
            rounds.append(
                [self.apply("Unsqueeze", [slot], {"axes": [0]})[0] for slot in found[kept:]]
            )
        return state + [
            self.apply("Concat", [*each], {"axis": 0})[0] for each in zip(*rounds, strict=True)
        ]

    def run(self, graph: Graph, inputs: list[int], outer: dict[str, int]) -> list[int]:
        slots = outer | {
            name: self.add(own[..., None], False) for name, own in graph.constants.items()
        }
        slots |= dict(zip(graph.inputs, inputs, strict=True))
        for node in graph.nodes:
            what = f"the operator {node.operator} of the node {node.name!r}"
            if node.operator.startswith("TreeEnsemble"):
                raise ValueError(
                    f"{what} is a set of trees, which have no slope. Fit a smooth model."
                )
            if node.operator not in OPERATORS and node.operator != "Scan":
                raise ValueError(f"{what} is not supported.")
            try:
                operands = [slots[name] for name in node.inputs]
                if node.operator == "Scan":
                    results = self.scan(node, operands, slots)
                else:
                    results = self.apply(
                        node.operator, operands, node.attributes | {"results": len(node.outputs)}
                    )
            except (ValueError, TypeError, LookupError) as error:
                raise ValueError(f"{what} fails: {error}") from None
            slots |= {name: slot for name, slot in zip(node.outputs, results, strict=False) if name}
        return [slots[name] for name in graph.outputs]

    def program(self, graph: Graph, shapes: list[list[int]], batch: int) -> Program:
        inputs = [self.add(np.full((*shape, 1), 0.5), True) for shape in shapes]
        outputs = self.run(graph, inputs, {"": 0})
        if any(self.values[slot].dtype.kind != "f" for slot in outputs):
            raise ValueError("it gives classes, which have no slope. Lift a regressor.")
        used = {*outputs, *(slot for step in self.steps for slot in step.operands)} - self.varying
        constants = {slot: self.values[slot] for slot in sorted(used)}
        return Program(shapes, batch, constants, self.steps, outputs)


@np.errstate(all="ignore")
def compiled(graph: Graph, shapes: list[list[int]], opset: int) -> Learned:
    batch = shapes[0][0] if all(len(own) > 1 for own in shapes) else 1
    program, features = (
        _Compiler(opset, -2).program(graph, shapes, batch),
        sum(map(math.prod, shapes)) // batch,
    )
    if batch > 1:
        x = samples(features, batch)
        wanted, whole = program.on_batch(x.T[..., None])[..., 0].T, program
        with suppress(ValueError):
            single = _Compiler(opset, batch).program(graph, [[1, *own[1:]] for own in shapes], 1)
            program = single if agree(single(x), wanted, 1e-12) else program
        if program is whole and not agree(whole(x[:, :2]), wanted[:, :2], 1e-12):
            raise ValueError("it mixes the samples of a batch. Export it in evaluation mode.")
    return Learned(program, features)
