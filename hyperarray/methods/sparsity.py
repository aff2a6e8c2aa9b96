"""Sparsity patterns, and three ways to find one."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..errors import ModelError
from ..functions.operation import Indices
from ..fused.planes import Differentiation
from .model import Model

LARGEST_DENSE = 5_000_000


def _table(entries: Iterable[tuple[int, ...]], width: int) -> Indices:
    return np.array(sorted(set(entries)), dtype=np.intp).reshape(-1, width).T


class Sparsity:
    """The derivatives of a pointwise function that can be nonzero, sorted.

    Attributes
    ----------
    first
        Shape (2, count): output and input.
    second
        Shape (3, count): output, input, and an input that is not after it.
    """

    def __init__(self, first: Indices, second: Indices) -> None:
        self.first, self.second = first, second

    @classmethod
    def of(cls, first: Iterable[tuple[int, ...]], second: Iterable[tuple[int, ...]]) -> Sparsity:
        """From entries in any order."""
        return cls(_table(first, 2), _table(second, 3))

    @classmethod
    def from_first(cls, first: Iterable[tuple[int, ...]]) -> Sparsity:
        """Over-estimated: each output is taken to be curved in every pair of its inputs."""
        inputs: dict[int, list[int]] = {}
        entries = list(first)
        for k, i in entries:
            inputs.setdefault(k, []).append(i)
        return cls.of(entries, ((k, i, j) for k, i in entries for j in inputs[k] if j <= i))

    @cached_property
    def pairs(self) -> Indices:
        """Shape (2, count): the lower triangle of the Hessian of a weighted sum of outputs."""
        return _table(map(tuple, self.second[1:].T.tolist()), 2)

    @cached_property
    def pair_of(self) -> Indices:
        """For each entry of `second`, its place in `pairs`."""
        size = self.pairs.max(initial=0) + 1
        keys = self.pairs[0] * size + self.pairs[1]
        return np.searchsorted(keys, self.second[1] * size + self.second[2])


def dense_sparsity(model: Model) -> Sparsity:
    """Everything: the one pattern that is safe for branches that were never seen."""
    if model.outputs * len(model.varied) ** 2 > 2 * LARGEST_DENSE:
        raise ModelError(
            f"{model.name} cannot be recorded, and with {len(model.varied)} inputs its dense "
            f"Hessians pass the limit of {LARGEST_DENSE:,} entries. The method 'fused' says why."
        )
    return Sparsity.from_first((k, i) for k in range(model.outputs) for i in model.varied)


class PlanesSparsity(Sparsity):
    """The planes that a differentiated recording has. Those of second order are found on demand."""

    def __init__(self, planes: Differentiation) -> None:
        self.planes, self.outputs = planes, list(enumerate(planes.outputs))
        self.first = _table(((k, i) for k, node in self.outputs for i in planes.first[node]), 2)

    @cached_property
    def second(self) -> Indices:  # type: ignore[override]
        second = self.planes.second(self.planes.outputs)
        return _table(((k, i, j) for k, node in self.outputs for i, j in second[node]), 3)

    @cached_property
    def pairs(self) -> Indices:
        return _table(self.planes.weighted_second, 2)


def structural_sparsity(model: Model) -> Sparsity:
    """Exact, through both sides of every branch. Dense for a part that cannot be recorded."""
    if not model.faithful():
        if len(model.parts) == 1:
            return dense_sparsity(model)
        return stack_sparsity([(structural_sparsity(p), p.outputs) for p in model.parts])
    found = PlanesSparsity(Differentiation(*model.recording(), model.varied))
    return Sparsity(found.first, found.second)


def stack_sparsity(blocks: list[tuple[Sparsity, int]]) -> Sparsity:
    """The pattern of functions stacked by rows, from each one's pattern and row count."""
    starts = np.cumsum([0] + [rows for _, rows in blocks])
    shifted = [
        [np.vstack([table[0] + start, table[1:]]) for table in (block.first, block.second)]
        for (block, _), start in zip(blocks, starts, strict=False)
    ]
    return Sparsity(*(np.hstack(tables) for tables in zip(*shifted, strict=True)))


def nan_sparsity(model: Model) -> Sparsity:
    """The paper's over-estimate: set each input to NaN and see which outputs follow.

    `np.where` and `np.fmax` can stop a NaN, so the structural entries are added.
    """
    varied, point = list(model.varied), np.argmax(np.isfinite(model.expected).sum(axis=0))
    probes = np.repeat(model.sample[:, [point]], len(varied), axis=1)
    probes[varied, range(len(varied))] = np.nan
    entries = set(map(tuple, structural_sparsity(model).first.T.tolist()))
    try:
        reached = np.argwhere(np.isnan(model(probes))).tolist()
    except (ValueError, ArithmeticError, IndexError):  # The model refuses NaN.
        reached = []
    return Sparsity.from_first(entries | {(k, varied[i]) for k, i in reached})
