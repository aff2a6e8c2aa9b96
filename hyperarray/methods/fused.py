"""The fused method: hyper-dual arithmetic, recorded once and run by one kernel."""

from __future__ import annotations

from functools import cached_property

from ..functions.operation import Floats
from ..fused.graph import ZERO
from ..fused.planes import Differentiation
from ..fused.program import Program
from .interface import Evaluator, Method
from .model import Model
from .sparsity import planes_sparsity


class FusedEvaluator(Evaluator):
    """One program for each kind of result, compiled when it is first asked for."""

    def __init__(self, model: Model) -> None:
        recording = model.recording()
        self.graph, self.outputs = recording
        self.value_program = recording.program()
        model.check_values(self.value_program(model.sample), Fused.name)
        self.planes = Differentiation(self.graph, self.outputs, model.varied)
        super().__init__(model, planes_sparsity(self.planes), Fused.name)

    @cached_property
    def first_program(self) -> Program:
        first, entries = self.planes.first, self.sparsity.first.T.tolist()
        return Program(self.graph, [first[self.outputs[k]][i] for k, i in entries])

    @cached_property
    def second_program(self) -> Program:
        second, entries = self.planes.second(self.outputs), self.sparsity.second.T.tolist()
        return Program(self.graph, [second[self.outputs[k]][i, j] for k, i, j in entries])

    @cached_property
    def hessian_program(self) -> Program:
        planes, pairs = self.planes.weighted_second(), self.sparsity.pairs.T.tolist()
        return Program(self.graph, [planes.get((i, j), ZERO) for i, j in pairs])

    def prepare(self, second_order: bool) -> None:
        _ = self.first_program, second_order and self.hessian_program

    def values(self, x: Floats) -> Floats:
        return self.value_program(x)

    def first(self, x: Floats) -> Floats:
        return self.first_program(x)

    def second(self, x: Floats) -> Floats:
        return self.second_program(x)

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return self.hessian_program(x, weights)


class Fused(Method):
    """Exact, and the fastest. The function must not need real values as it runs."""

    name = "fused"

    def prepare(self, model: Model) -> Evaluator:
        return FusedEvaluator(model)
