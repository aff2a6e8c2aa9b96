"""The fused method: hyper-dual arithmetic, recorded once and run by one kernel."""

from __future__ import annotations

from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ..functions.operation import Floats
from ..fused.planes import Differentiation
from ..fused.program import Program
from .interface import Evaluator, Method
from .model import Kinship, Model
from .sparsity import PlanesSparsity


class FusedEvaluator(Evaluator):
    """One program for each kind of result, compiled when it is first asked for."""

    best_width = 1024

    def __init__(self, model: Model) -> None:
        self.graph, self.outputs = model.recording()
        if not model.faithful():  # This raises, with the reason.
            model.check_values(model.recorded_values(model.sample), Fused.name)
        self.planes = Differentiation(self.graph, self.outputs, model.varied)
        super().__init__(model, PlanesSparsity(self.planes), Fused.name)

    @cached_property
    def _slopes(self) -> list[int]:
        return [self.planes.first[self.outputs[k]][i] for k, i in self.sparsity.first.T.tolist()]

    @cached_property
    def steady(self) -> NDArray[np.bool_]:
        moving, varied = set[int](), set(self.model.varied)
        for number in self.graph.ancestors(self._slopes):
            operator, args, row = self.graph.nodes[number]
            if row in varied if operator == "input" else not moving.isdisjoint(args):
                moving.add(number)
        return np.array([number not in moving for number in self._slopes], dtype=bool)

    @cached_property
    def steady_program(self) -> Program:
        return Program(self.graph, list(compress(self._slopes, self.steady)))

    @cached_property
    def changing_program(self) -> Program:
        return Program(self.graph, list(compress(self._slopes, ~self.steady)))

    @cached_property
    def second_program(self) -> Program:
        second, entries = self.planes.second(self.outputs), self.sparsity.second.T.tolist()
        return Program(self.graph, [second[self.outputs[k]][i, j] for k, i, j in entries])

    @cached_property
    def hessian_program(self) -> Program:
        planes = self.planes.weighted_second
        return Program(self.graph, [planes[pair] for pair in sorted(planes)])

    @property
    def numbers_per_point(self) -> int:
        return len(self.model.sample) + len(self.outputs) + 2 * self.sparsity.first.shape[1]

    def prepare(self, second_order: bool) -> None:
        _ = self.changing_program, second_order and self.hessian_program

    def values(self, x: Floats) -> Floats:
        return self.model.recorded_values(x)

    def first(self, x: Floats) -> Floats:
        first = np.empty((len(self.steady), x.shape[1]))
        first[self.steady], first[~self.steady] = self.steady_first(x), self.changing_first(x)
        return first

    def steady_first(self, x: Floats) -> Floats:
        return self.steady_program(x)

    def changing_first(self, x: Floats) -> Floats:
        return self.changing_program(x)

    def second(self, x: Floats) -> Floats:
        return self.second_program(x)

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return self.hessian_program(x, weights)


class Member(Evaluator):
    """For a model that has a family, whose `template` does the work on `extended` inputs."""

    best_width = FusedEvaluator.best_width

    def __init__(self, model: Model, kinship: Kinship) -> None:
        model.check_values(model.recorded_values(model.sample), Fused.name)
        if model.varied not in kinship.evaluators:
            kinship.evaluators[model.varied] = FusedEvaluator(
                kinship.template.varying(model.varied)
            )
        self.template: FusedEvaluator = kinship.evaluators[model.varied]
        self.extended = kinship.extended
        super().__init__(model, self.template.sparsity, Fused.name)

    @cached_property
    def steady(self) -> NDArray[np.bool_]:
        return self.template.steady

    @property
    def numbers_per_point(self) -> int:
        return self.template.numbers_per_point

    def prepare(self, second_order: bool) -> None:
        self.template.prepare(second_order)

    def values(self, x: Floats) -> Floats:
        return self.template.values(self.extended(x))

    def first(self, x: Floats) -> Floats:
        return self.template.first(self.extended(x))

    def steady_first(self, x: Floats) -> Floats:
        return self.template.steady_first(self.extended(x))

    def changing_first(self, x: Floats) -> Floats:
        return self.template.changing_first(self.extended(x))

    def second(self, x: Floats) -> Floats:
        return self.template.second(self.extended(x))

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return self.template.hessian(self.extended(x), weights)


class Fused(Method):
    """Exact, and the fastest. The function must not need real values as it runs."""

    name = "fused"

    def prepare(self, model: Model) -> Evaluator:
        return Member(model, model.kinship) if model.kinship else FusedEvaluator(model)
