"""Tracing a NaN or an infinity back to the user's line that made it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import quoted
from ..functions.operation import Floats
from ..whole.block import Block
from .graph import Call
from .planes import Differentiation
from .program import Program

if TYPE_CHECKING:
    from ..methods.model import Model


def non_finite_origin(model: Model, output: int, x: Floats, order: int) -> str | None:
    """The operation at which an output, or its derivatives up to `order`, stop being finite.

    `x` is one point, (n,). Returns None if the function cannot be recorded.
    """
    for part in model.parts:
        if output < part.outputs:
            break
        output -= part.outputs
    try:
        graph, outputs = part.recording()
    except Exception:
        return None
    number = outputs[output]
    planes = Differentiation(graph, [number], part.varied if order else ())
    orders = [planes.first, planes.second([number])][:order]
    watched = {n: [n, *(p for known in orders for p in known[n].values())] for n in planes.order}
    nodes = sorted({n for group in watched.values() for n in group})
    values = dict(zip(nodes, Program(graph, nodes)(x[:, None].copy())[:, 0].tolist(), strict=True))

    def at_fault(n: int) -> bool:
        return n not in graph.constants and not np.isfinite([values[w] for w in watched[n]]).all()

    while True:
        operator, args, _ = graph.nodes[number]
        if operator == "item":
            operator, args, _ = graph.nodes[args[0]]
        followed = (args[1 if values[args[0]] else 2],) if operator == "select" else args
        culprit = next(filter(at_fault, followed), None)
        if culprit is None:
            break
        number = culprit
    site = graph.sites[number]
    if site is None or not args:
        return None
    if isinstance(operator, Block):
        return operator.name + quoted(site)
    call = f"{_name(operator)}({', '.join(f'{values[a]:.6g}' for a in args)})"
    return call + quoted(site)


def _name(operator: Any) -> str:
    if isinstance(operator, Call):
        return operator.operation.name
    return "where" if operator == "select" else str(operator.__name__)
