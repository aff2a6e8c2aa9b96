"""Some steps as routines that a program calls: for their values, their planes and their Hessian."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..functions.operation import Floats, Indices
from ..fused.graph import Routine
from .steps import Curvature, Flags, Step, add_products

# A routine takes as many points at a time as keep its arrays within so many numbers.
ROOM = 1 << 20


class _InBlocks(Routine):
    #: How many numbers it holds for each point.
    numbers: int

    def __call__(self, rows: Floats) -> Floats:
        width = max(ROOM // self.numbers, 1)
        with np.errstate(all="ignore"):
            parts = [self.run(rows[:, i : i + width]) for i in range(0, rows.shape[1], width)]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((self.results, 0)), *parts], axis=1)

    def run(self, rows: Floats) -> Floats:
        raise NotImplementedError


class Block(_InBlocks):
    """From some arguments to the `outputs`, which are rows of its values.

    Those start with the arguments and then the `constants`. `rough` says that it hides a branch.
    """

    name = "a matrix operation"

    def __init__(
        self, arguments: int, constants: Floats, steps: list[Step], outputs: Indices, rough: bool
    ) -> None:
        self.arguments, self.constants, self.steps = arguments, constants, steps
        self.outputs, self.results, self.rough = outputs, len(outputs), rough
        self.numbers = arguments + len(constants) + sum(len(step.out) for step in steps)

    def values(self, arguments: Any) -> Any:
        """All rows, from floats or any hyper array of shape (arguments, points)."""
        values = np.zeros_like(arguments, shape=(self.numbers, arguments.shape[1]))
        values[: self.arguments] = arguments[: self.arguments]
        values[self.arguments :][: len(self.constants)] = self.constants[:, None]
        for step in self.steps:
            values[step.out] = step.apply(*(values[own] for own in step.operands))
        return values

    def run(self, rows: Any) -> Any:
        arguments = np.ascontiguousarray(rows) if isinstance(rows, np.ndarray) else rows
        return self.values(arguments)[self.outputs]


class Slopes(_InBlocks):
    """From a block's arguments and their planes to the planes of its outputs.

    Planes are in the order of the true entries of a pattern (rows, directions), as is `given`.
    """

    def __init__(self, block: Block, given: Flags) -> None:
        self.block, self.depends = block, np.zeros((block.numbers, given.shape[1]), dtype=bool)
        self.depends[: block.arguments] = given
        for step in block.steps:
            self.depends[step.out] = step.spread(self.depends)
        self.places = self.depends.cumsum().reshape(self.depends.shape) * self.depends
        self.given, self.count = int(given.sum()), int(self.depends.sum()) + 1
        self.pattern = self.depends[block.outputs]
        self.results, self.numbers = int(self.pattern.sum()), block.numbers + self.count
        self._kept: list[dict[Any, Any]] = [{} for _ in block.steps]

    def forward(self, rows: Floats) -> tuple[Floats, Floats]:
        """All values and planes."""
        count = self.block.arguments
        values = self.block.values(np.ascontiguousarray(rows[:count]))
        planes = np.zeros((self.count, rows.shape[1]))
        planes[1 : 1 + self.given] = rows[count : count + self.given]
        for step, kept in zip(self.block.steps, self._kept, strict=True):
            step.push(values, planes, self.places, kept)
        return values, planes

    def run(self, rows: Floats) -> Floats:
        return self.forward(rows)[1][self.places[self.block.outputs][self.pattern]]


class Hessian(_InBlocks):
    """From the same and the weights of some outputs, to the Hessian of their weighted sum.

    Its results are the weights that come back to the `reached` arguments, whose own curvature is
    not its business, and then its entries at the `pairs` of directions (2, entries).
    """

    def __init__(self, slopes: Slopes, outputs: Indices) -> None:
        self.slopes, block, depends = slopes, slopes.block, slopes.depends
        self.outputs, weighted = block.outputs[outputs], np.zeros(block.numbers, dtype=bool)
        weighted[self.outputs], curved = True, np.zeros((depends.shape[1],) * 2, dtype=bool)
        for step in reversed(block.steps):
            for a, b in step.reach(weighted):
                curved |= depends[a].T.astype(float) @ depends[b] > 0
        self.varied = np.asarray(depends.any(axis=1))
        (self.reached,) = (weighted & self.varied)[: block.arguments].nonzero()
        self.pairs = np.array(np.tril(curved | curved.T).nonzero())
        self.results, self.numbers = len(self.reached) + self.pairs.shape[1], 3 * slopes.numbers
        self._terms: list[tuple[Indices, ...]] = []

    @cached_property
    def _entry(self) -> Indices:
        """By two directions. Those without one share a spare row."""
        entry = np.full((self.slopes.depends.shape[1],) * 2, self.pairs.shape[1])
        entry[tuple(self.pairs)] = entry[tuple(self.pairs[::-1])] = np.arange(self.pairs.shape[1])
        return entry

    def _terms_of(self, own: Curvature) -> tuple[Indices, ...]:
        """Each side's planes with their elements, and the products of two with their entries."""
        sides = [self.slopes.places[rows] for rows in (own.a, own.b)]
        (e, i), (f, j) = (side.nonzero() for side in sides)
        counts = np.count_nonzero(sides[1], axis=1)
        first = np.arange(len(e)).repeat(counts[e])
        starts, before = counts.cumsum() - counts, counts[e].cumsum() - counts[e]
        second = (starts[e] - before)[first] + np.arange(len(first))
        mirrored = np.greater_equal if own.a is own.b else np.equal
        chosen = mirrored(i[first], j[second])
        first, second = (
            k[chosen] if own.a is own.b else np.append(k, k[chosen]) for k in (first, second)
        )
        return sides[0][e, i], e, sides[1][f, j], f, self._entry[i[first], j[second]], first, second

    def run(self, rows: Floats) -> Floats:
        (values, planes), points = self.slopes.forward(rows), rows.shape[1]
        weights, entries = np.zeros(values.shape), np.zeros((self.pairs.shape[1] + 1, points))
        weights[self.outputs] = rows[len(rows) - len(self.outputs) :]
        steps = reversed(self.slopes.block.steps)
        for k, own in enumerate(
            c for step in steps for c in step.pull(values, weights, self.varied)
        ):
            if k == len(self._terms):
                self._terms.append(self._terms_of(own))
            a, e, b, f, places, first, second = self._terms[k]
            left, right = np.zeros((len(a), points)), np.zeros((len(b), points))
            add_products(left, np.arange(len(a)), planes, a, own.left, e, either=True)
            add_products(right, np.arange(len(b)), planes, b, own.right, f)
            add_products(entries, places, left, first, right, second, either=True)
        return np.concatenate([weights[self.reached], entries[:-1]])
