"""Central differences: one call of the plain function on all shifted points at once."""

from __future__ import annotations

import numpy as np

from ..functions.operation import Floats
from ..functions.stencil import (
    FIRST_STEP,
    SECOND_STEP,
    first_differences,
    second_differences,
    steps,
)
from .interface import Evaluator, Method
from .model import Model
from .sparsity import Sparsity, nan_sparsity, structural_sparsity


class DifferenceEvaluator(Evaluator):
    """Shifts only the inputs, and the pairs of inputs, that the pattern holds."""

    def __init__(self, model: Model, sparsity: Sparsity, method: Method) -> None:
        super().__init__(model, sparsity, method.name)
        self.step = method.step
        self.inputs, self.place = np.unique(sparsity.first[1], return_inverse=True)

    def _steps(self, x: Floats, default: float) -> Floats:
        return steps(x, self.step or default, self.model.sizes[:, None])

    def _batched(self, shifted: Floats) -> Floats:
        return self.values(shifted.reshape(len(shifted), -1)).reshape(-1, *shifted.shape[1:])

    def first(self, x: Floats) -> Floats:
        if not len(self.inputs):
            return np.empty((0, x.shape[1]))
        with np.errstate(all="ignore"):
            slopes = first_differences(self._batched, x, self.inputs, self._steps(x, FIRST_STEP))
        return slopes[self.sparsity.first[0], self.place]

    def second(self, x: Floats) -> Floats:
        rows, columns = self.sparsity.pairs
        with np.errstate(all="ignore"):
            second = second_differences(
                self._batched, x, rows, columns, self._steps(x, SECOND_STEP)
            )
        return second[self.sparsity.second[0], self.sparsity.pair_of]


class ExactDifferences(Method):
    """Central differences on the exact pattern. `step` is the h0 of h = h0 (1 + |x|)."""

    name = "ec"

    def prepare(self, model: Model) -> Evaluator:
        return DifferenceEvaluator(model, structural_sparsity(model), self)


class OverestimatedDifferences(Method):
    """Central differences on the pattern that NaN propagation over-estimates."""

    name = "oc"

    def prepare(self, model: Model) -> Evaluator:
        return DifferenceEvaluator(model, nan_sparsity(model), self)
