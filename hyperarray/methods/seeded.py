"""The hyper-dual and bicomplex steps: one call of the function on all seeds at once."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from ..arrays.bicomplex import DEFAULT_STEP, Bicomplex
from ..arrays.bicomplex_kernels import RESIDUE
from ..arrays.hyperdual import HyperDual
from ..arrays.planar import PlanarArray
from ..functions.operation import Floats, Indices
from .interface import Evaluator, Method
from .model import Model
from .sparsity import Sparsity, dense_sparsity, structural_sparsity

# A numerical derivative this far below the largest of its output and order is rounding error.
ROUNDING = 1e-13


class SeededEvaluator(Evaluator):
    """Puts the two imaginary directions on pairs of inputs, one pair per copy of the points."""

    def __init__(self, model: Model, sparsity: Sparsity, method: SeededMethod) -> None:
        super().__init__(model, sparsity, method.name)
        self.like, self.step = method.number(0.0), method.step or method.default_step
        # One number has room for two first derivatives.
        inputs, place = np.unique(sparsity.first[1], return_inverse=True)
        self.inputs = inputs[0::2], inputs[1::2]
        self.copy_of, self.plane_of = place // 2, 1 + place % 2

    def planes(self, x: Floats, first: Indices, second: Indices) -> Floats:
        """The result's planes, (m, len(first), N, 4)."""
        (n, count), copies = x.shape, len(first)
        seeds = np.zeros((n, copies, count, 4))
        seeds[..., 0] = x[:, None]
        seeds[first, np.arange(copies), :, 1] = self.step
        seeds[second, np.arange(len(second)), :, 2] = self.step
        if not copies:
            return np.empty((self.model.outputs, 0, count, 4))
        result = self.model(self.like.wrap(seeds.reshape(n, -1).view(self.like.DTYPE)))
        return np.ascontiguousarray(result.data).view(np.float64).reshape(-1, copies, count, 4)

    def first(self, x: Floats) -> Floats:
        planes = self.planes(x, *self.inputs)
        return planes[self.sparsity.first[0], self.copy_of, :, self.plane_of] / self.step

    def second(self, x: Floats) -> Floats:
        planes = self.planes(x, *self.sparsity.pairs)
        return planes[self.sparsity.second[0], self.sparsity.pair_of, :, 3] / self.step / self.step


class SeededMethod(Method):
    """What the two methods share."""

    number: ClassVar[Any]
    default_step: ClassVar[float]

    def prepare(self, model: Model) -> Evaluator:
        like: PlanarArray = self.number(model.sample)
        model.check_values(model(like).data["real"], self.name)
        return SeededEvaluator(model, structural_sparsity(model), self)

    def probe_sparsity(self, model: Model) -> Sparsity:
        """The paper's exact pattern: the derivatives that are nonzero at the sample points.

        It misses a branch that no sample takes, so `prepare` uses the recorded pattern.
        """
        dense = dense_sparsity(model)
        evaluator = SeededEvaluator(model, dense, self)
        spread = np.ptp(model.sample, axis=1)

        def nonzero(table: Indices, derivatives: Floats) -> Indices:
            sizes = np.abs(derivatives).max(axis=1) * spread[table[1:]].prod(axis=0)
            largest = np.zeros(model.outputs)
            np.maximum.at(largest, table[0], sizes)
            return table[:, ~(sizes <= ROUNDING * largest[table[0]] + RESIDUE)]

        return Sparsity(
            nonzero(dense.first, evaluator.first(model.sample)),
            nonzero(dense.second, evaluator.second(model.sample)),
        )


class HyperDualStep(SeededMethod):
    """Hyper-dual arrays, operation by operation. Exact at every step."""

    name, number, default_step = "hd", HyperDual, 1.0


class BicomplexStep(SeededMethod):
    """The bicomplex step, whose error is of order step**2."""

    name, number, default_step = "bc", Bicomplex, DEFAULT_STEP
