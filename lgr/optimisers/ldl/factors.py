"""The numerical factorisation of matrices with one pattern."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hyperarray.jit import compile_ahead
from hyperarray.signals import check
from hyperarray.simd import LANES, aligned_empty

from ...support.arrays import Floats
from ...support.caps import lack_of_memory
from . import kernels
from .front import SINGULAR
from .ordering import entries_of, merge_fronts, minimum_fill
from .quotient_graph import connect, eliminate_all
from .symbolic import Analysis
from .threads import at_once, shares

# A front of this many unknowns takes 1 GB, and a second or two to factor.
LARGEST_FRONT = 8000
# One that delayed pivots have grown to this size shows that a general solver is the faster.
PATIENCE = 1500
# One of this size shows rows that repeat each other.
CROWDED = 200
# The shortages of room, in the order of the columns of `Factors.limits`.
SHORTAGES = [kernels.NEEDS_NAMES, kernels.NEEDS_NUMBERS, kernels.NEEDS_STACK]


class FrontTooLarge(MemoryError):
    """Too many pivots were delayed, or the stages do not suit the matrix."""


class OutOfMemory(MemoryError):
    """The factors would not fit, whichever program found them."""


class Inertia(NamedTuple):
    positive: int
    negative: int


class Factors:
    """Holds the room for L D Lᵀ, which each call of `factor` reuses."""

    def __init__(self, analysis: Analysis, patient: bool = True) -> None:
        """Delayed pivots may treble the largest front, or grow it to a fixed size.

        A caller that has another way is not `patient`: that size is small, and L may not outgrow
        the room that was predicted for it.
        """
        self.patient = patient
        self.analysis, self.size, self.ready = analysis, len(analysis.order), False
        sizes = analysis.front_sizes + 2 * LANES
        if reason := lack_of_memory(8 * entries_of(analysis), "The factors of the KKT matrix"):
            raise OutOfMemory(reason)
        if (largest := int(sizes.max())) > LARGEST_FRONT:
            raise FrontTooLarge(f"a front has {largest} unknowns")
        self.largest = min(max(3 * largest, PATIENCE if patient else CROWDED), LARGEST_FRONT)
        self.shares, self.front_room = shares(analysis), 2 * largest**2
        pivots, borders = analysis.front_shapes
        needs = np.array([sizes, pivots * (sizes + 2) + LANES, (borders + LANES) ** 2 // 2])
        spare = self.size, largest**2, largest**2
        #: By share of the fronts, the length of its part of `names`, of `numbers` and of `stack`.
        self.lengths = (
            np.array([needs[:, own].sum(axis=1) for own in self.shares]) + spare
        ) & -LANES
        self._allocate(np.empty(len(analysis.rows)), np.empty(self.size))

    def _allocate(self, triangle: Floats, scale: Floats) -> None:
        """Room that is never reached costs no memory."""
        self.limits = np.vstack([np.zeros(3, np.intp), self.lengths.cumsum(axis=0)])
        names, numbers, stack = self.limits[-1].tolist()
        fronts = np.empty((len(self.analysis.first_child), kernels.COLUMNS), np.intp)
        shared = fronts, np.empty(names, np.intp), aligned_empty(numbers), aligned_empty(stack)
        #: One for each thread.
        self.storages = [
            kernels.Storage(
                triangle,
                scale,
                *shared,
                front=aligned_empty(self.front_room),
                local=np.empty(self.size, np.intp),
                targets=np.empty(self.size, np.intp),
                pieces=np.empty(3 * self.size, np.intp),
                work=np.empty(self.size),
            )
            for _ in self.shares[1:] or self.shares
        ]
        self.storage = self.storages[0]

    def factor(
        self,
        values: ArrayLike,
        threshold: float = 0.05,
        negligible: float = 1e-12,
        like_last: bool = False,
    ) -> Inertia | None:
        """Factor the matrix with these entries. Returns None if it is singular or not finite.

        After equilibration, a pivot must be at least `threshold` (up to 0.25) times the rest
        of its column, and a column whose entries are all `negligible` counts as zero. For a matrix
        `like_last`, equilibration goes on from the last one's scaling.
        """
        entries = np.ascontiguousarray(values, dtype=np.float64)
        if entries.shape != self.analysis.places.shape:
            raise ValueError(f"expected {len(self.analysis.places)} values, not {entries.shape}.")
        if not (like_last and self.ready):
            self.storage.scale.fill(1.0)
        self.ready = False
        if not kernels.equilibrate(self.analysis, entries, self.storage):
            return None
        tests = min(float(threshold), 0.25), float(negligible)
        while (negative := self._eliminate(*tests)) < SINGULAR:
            self._grow(negative)
        self.ready = negative != SINGULAR
        return Inertia(self.size - negative, negative) if self.ready else None

    def _eliminate(self, threshold: float, negligible: float) -> int:
        """The outcome of `kernels.factor`, over all the fronts."""

        def share(k: int) -> int:
            own = self.storages[k % len(self.storages)], self.shares[k], self.limits[k : k + 2]
            return int(kernels.factor(self.analysis, *own, threshold, negligible))

        if not (last := len(self.shares) - 1):
            return share(0)
        outcomes = at_once(share, last)
        check()
        if min(outcomes) >= 0:
            outcomes.append(share(last))
        return sum(outcomes) if min(outcomes) >= 0 else min(outcomes)

    def _grow(self, need: int) -> None:
        if need == kernels.NEEDS_NUMBERS and not self.patient:
            raise FrontTooLarge("delayed pivots made the factors too large")
        if need != kernels.NEEDS_FRONT:
            self.lengths[:, SHORTAGES.index(need)] *= 2
        elif self.front_room < 2 * self.largest**2:
            self.front_room *= 2
        else:
            raise FrontTooLarge(f"delayed pivots made a front of over {self.largest} unknowns")
        self._allocate(self.storage.triangle, self.storage.scale)

    def solve(self, b: ArrayLike) -> Floats:
        """The solution for one right-hand side."""
        x = np.array(b, dtype=np.float64)
        if not self.ready or x.shape != (self.size,):
            raise ValueError(f"solve needs a successful factor, and b of shape ({self.size},).")
        kernels.solve(self.analysis.order, self.storage, x)
        return x


def rehearse() -> None:
    """Call the kernels that take longest to compile, on next to nothing."""
    floats, indices, places = (np.empty(0, kind) for kind in (float, np.intp, np.uint32))
    analysis = Analysis(
        indices, indices, indices, indices, indices, indices, places, indices, places
    )
    fronts = np.empty((0, kernels.COLUMNS), np.intp)
    arrays: list[Any] = [floats, floats, fronts, indices, *[floats] * 3, *[indices] * 3, floats]
    storage = kernels.Storage(*arrays)
    kernels.factor(analysis, storage, indices, np.zeros((2, 3), np.intp), 0.0, 0.0)
    kernels.solve(indices, storage, floats)
    minimum_fill(np.zeros(1, np.int32), np.zeros(1, np.int32), np.zeros(1, np.intp))


ORDERING = connect, eliminate_all, merge_fronts
compile_ahead(rehearse, kernels.factor, kernels.solve, *ORDERING)
