"""The hyper-dual and bicomplex steps: one call of the function on all seeds at once."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays.bicomplex import DEFAULT_STEP, Bicomplex
from ..arrays.bicomplex_kernels import RESIDUE
from ..arrays.hyperdual import HyperDual
from ..arrays.planar import COPIES, FOUR, PlanarArray
from ..functions.operation import Floats, Indices
from .copies import CopyingEvaluator, Orders
from .interface import Evaluator, Method
from .model import Model
from .sparsity import Sparsity, dense_sparsity, structural_sparsity

# A numerical derivative this far below the largest of its output and order is rounding error.
ROUNDING = 1e-13
# A call takes so many numbers of each row, which then stay in the cache, or fewer if its widest
# array would pass so many bytes.
BLOCK, MOST_BYTES = 6144, 4 << 20


class Seeds(NamedTuple):
    """By copy, the input of each direction; and by input, the copy and plane of its slope."""

    first: Indices
    second: Indices
    copy_of: Indices
    plane_of: Indices

    @classmethod
    def of(cls, pairs: Indices, inputs: Indices) -> Seeds:
        """For some pairs, and for the slopes by `inputs`. A number has room for two of those."""
        left = np.setdiff1d(inputs, pairs)
        first, second = np.append(pairs[0], left[0::2]), np.append(pairs[1], left[1::2])
        copy_of, plane_of = np.zeros((2, inputs.max(initial=0) + pairs.max(initial=0) + 1), np.intp)
        for plane, seeded in ((2, second), (1, first)):
            copy_of[seeded], plane_of[seeded] = np.arange(len(seeded)), plane
        return cls(first, second, copy_of[inputs], plane_of[inputs])


class SeededEvaluator(CopyingEvaluator):
    """Puts the two imaginary directions on pairs of inputs, one pair per copy of the points.

    `widest` is the most numbers for one point in any array of the function.
    """

    def __init__(
        self, model: Model, sparsity: Sparsity, method: SeededMethod, widest: int = 1
    ) -> None:
        super().__init__(model, sparsity, method.name)
        self.like, self.step = method.number(0.0), method.step or method.default_step
        self.block = min(BLOCK, MOST_BYTES // (widest * self.like.DTYPE.itemsize))
        pairs, inputs = sparsity.pairs, sparsity.first[1]
        self.seeds = {
            (1,): Seeds.of(pairs[:, :0], inputs),
            (2,): Seeds.of(pairs, inputs[:0]),
            (1, 2): Seeds.of(pairs, inputs),
        }
        self._seeded: dict[Orders, Floats] = {}

    def copies(self, orders: Orders) -> int:
        return len(self.seeds[orders].first)

    def planes(self, x: Floats, orders: Orders) -> Floats:
        """The result's planes, (m, copies, N, 4)."""
        (n, count), (first, second, _, _) = x.shape, self.seeds[orders]
        numbers, copies = self._seeded.pop(orders, None), len(first)  # They serve again.
        if numbers is None or numbers.shape[2] != count:
            numbers = np.zeros((n, copies, count, 4))
            numbers[first, np.arange(copies), :, 1] = self.step
            numbers[second, np.arange(len(second)), :, 2] = self.step
        numbers[..., 0], token = x[:, None], COPIES.set((copies, count))
        try:
            result = self.model(self.like.wrap(numbers.reshape(n, -1).view(self.like.DTYPE)))
        finally:
            COPIES.reset(token)
        self._seeded[orders] = numbers
        return np.asarray(result.data.view(FOUR).reshape(-1, copies, count, 4))

    def derivatives(self, x: Floats, orders: Orders) -> list[Floats]:
        planes, seeds, sparsity, found = (
            self.planes(x, orders),
            self.seeds[orders],
            self.sparsity,
            [],
        )
        if 1 in orders:
            found.append(planes[sparsity.first[0], seeds.copy_of, :, seeds.plane_of] / self.step)
        if 2 in orders:
            found.append(planes[sparsity.second[0], sparsity.pair_of, :, 3] / self.step / self.step)
        return found


class SeededMethod(Method):
    """What the two methods share."""

    number: ClassVar[Any]
    default_step: ClassVar[float]

    def prepare(self, model: Model) -> Evaluator:
        widest = self._widest(model)
        return SeededEvaluator(model, structural_sparsity(model), self, widest)

    def _widest(self, model: Model) -> int:
        """Check the function's values at the sample, and note its largest array on the way."""
        sizes = [model.sample.size]

        def wrap(array: PlanarArray, data: Any) -> PlanarArray:
            sizes.append(np.size(data))
            return PlanarArray.wrap(array, data)

        watched = type(self.number.__name__, (self.number,), {"wrap": wrap})
        model.check_values(model(watched(model.sample)).data["real"], self.name)
        return max(sizes) // model.sample.shape[1]

    def probe_sparsity(self, model: Model) -> Sparsity:
        """The paper's exact pattern: the derivatives that are nonzero at the sample points.

        It misses a branch that no sample takes, so `prepare` uses the recorded pattern.
        """
        dense = dense_sparsity(model)
        evaluator = SeededEvaluator(model, dense, self, self._widest(model))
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
