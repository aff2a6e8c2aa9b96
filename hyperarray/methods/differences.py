"""Central differences: one call of the plain function on all shifted points at once."""

from __future__ import annotations

import numpy as np

from ..functions.operation import Floats
from ..functions.stencil import (
    FIRST_STEP,
    SECOND_STEP,
    FirstStencil,
    SecondStencil,
    Stencil,
    differences,
    steps,
)
from .copies import CopyingEvaluator, Orders
from .interface import Evaluator, Method
from .model import Model
from .sparsity import Sparsity, nan_sparsity, structural_sparsity


class DifferenceEvaluator(CopyingEvaluator):
    """Shifts only the inputs, and the pairs of inputs, that the pattern holds."""

    block = 16384

    def __init__(self, model: Model, sparsity: Sparsity, method: Method) -> None:
        super().__init__(model, sparsity, method.name)
        self.step = method.step
        self.inputs, self.place = np.unique(sparsity.first[1], return_inverse=True)

    def _steps(self, x: Floats, default: float) -> Floats:
        return steps(x, self.step or default, self.model.sizes[:, None])

    def copies(self, orders: Orders) -> int:
        return sum(
            2 * len(self.inputs) if o == 1 else 4 * self.sparsity.pairs.shape[1] for o in orders
        )

    def derivatives(self, x: Floats, orders: Orders) -> list[Floats]:
        stencils, sparsity = list[Stencil](), self.sparsity
        with np.errstate(all="ignore"):
            if 1 in orders:
                stencils.append(FirstStencil(self.inputs, self._steps(x, FIRST_STEP)))
            if 2 in orders:
                stencils.append(SecondStencil(sparsity.pairs, self._steps(x, SECOND_STEP)))
            found = differences(self.values, x, stencils)
        places = {1: (sparsity.first[0], self.place), 2: (sparsity.second[0], sparsity.pair_of)}
        return [own[places[order]] for order, own in zip(orders, found, strict=True)]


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
