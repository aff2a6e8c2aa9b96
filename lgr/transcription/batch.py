"""The blocks of like phases, evaluated in one call as if they were one long phase."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from hyperarray import Evaluator
from hyperarray.backend import Member

from ..support.arrays import Floats
from .block import Block
from .equations import PhaseBlock
from .grid import NONE
from .layout import Layout


class Batch(Block):
    """The `members` keep their inputs, as views of this block's.

    Their sizes differ, so those are moved into the factors, which are then by entry and point.
    """

    def __init__(self, template: Evaluator, members: Sequence[Block]) -> None:
        self.members, counts = members, [block.x.shape[1] for block in members]
        x = np.hstack([own.evaluator.extended(own.x) for own in members])  # type: ignore[attr-defined]
        columns = np.full(x.shape, NONE)
        columns[: members[0].width] = np.hstack([own.columns for own in members])
        rows, factors = (
            np.hstack([b.rows for b in members]),
            np.hstack([b.factors for b in members]),
        )
        super().__init__(template, columns, x, np.ones(len(x)), rows, factors)
        sizes = np.array([own.sizes for own in members]).T.repeat(counts, axis=1)
        self._places = np.flatnonzero(columns != NONE)
        self._sources, self._sizes = columns.flat[self._places], sizes.flat[self._places]
        for own, x in zip(members, np.split(self.x, np.cumsum(counts)[:-1], axis=1), strict=True):
            own.x = x[: own.width]
        self._jacobian = self._joined([own._jacobian for own in members])

    def _joined(self, spans: list[list[tuple[slice, tuple[Any, ...]]]]) -> Any:
        parts = [arguments for own in spans for _, arguments in own]
        if not parts:
            return []
        factors = np.hstack([sizes[:, None] * own[outputs] for outputs, sizes, own, _ in parts])
        places = np.hstack([own for *_, own in parts])
        return self._spans(np.arange(len(places)), np.ones(len(places)), factors, places)

    def moved(self, layout: Layout) -> NoReturn:
        raise NotImplementedError("a batch is made anew from its moved members")

    def gather(self, variables: Floats) -> None:
        self.x.reshape(-1)[self._places] = variables[self._sources] * self._sizes

    def add_hessian(self, multipliers: Floats, objective_factor: float, out: Floats) -> None:
        self._hessian = self._hessian or self._joined([own._hessian for own in self.members])
        super().add_hessian(multipliers, objective_factor, out)


def batched(blocks: list[Block]) -> list[Block]:
    """Blocks that add up to the same, and take fewer calls."""
    families, others = defaultdict[Evaluator, list[Block]](list), []
    for block in blocks:
        if isinstance(block, PhaseBlock) and isinstance(block.evaluator, Member):
            families[block.evaluator.template].append(block)
        else:
            others.append(block)
    return [*(Batch(*family) for family in families.items()), *others]
