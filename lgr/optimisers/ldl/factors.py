"""The numerical factorisation of matrices with one pattern."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hyperarray.jit import compile_ahead
from hyperarray.simd import LANES, aligned_empty

from ...support.arrays import Floats
from ...support.caps import lack_of_memory
from . import kernels
from .front import SINGULAR
from .ordering import entries_of, merge_fronts
from .symbolic import Analysis

# A front of this many unknowns takes 1 GB, and a second or two to factor.
LARGEST_FRONT = 8000
# One that delayed pivots have grown to this size shows that a general solver is the faster.
PATIENCE = 1500
# What each shortage of room asks to have doubled.
WANTED = {
    kernels.NEEDS_FRONT: "front",
    kernels.NEEDS_NAMES: "names",
    kernels.NEEDS_NUMBERS: "numbers",
    kernels.NEEDS_STACK: "stack",
}


class FrontTooLarge(MemoryError):
    """Too many pivots were delayed, or the stages do not suit the matrix."""


class OutOfMemory(MemoryError):
    """The factors would not fit, whichever program found them."""


class Inertia(NamedTuple):
    positive: int
    negative: int


class Factors:
    """Holds the room for L D Lᵀ, which each call of `factor` reuses."""

    def __init__(self, analysis: Analysis, patience: int = PATIENCE) -> None:
        """Delayed pivots may treble the largest front, or grow it to `patience` unknowns."""
        self.analysis, self.size, self.ready = analysis, len(analysis.order), False
        sizes = analysis.front_sizes + 2 * LANES
        if reason := lack_of_memory(8 * entries_of(analysis), "The factors of the KKT matrix"):
            raise OutOfMemory(reason)
        if (largest := int(sizes.max())) > LARGEST_FRONT:
            raise FrontTooLarge(f"a front has {largest} unknowns")
        self.largest = min(max(3 * largest, patience), LARGEST_FRONT)
        # Room that is never reached costs no memory.
        borders = np.diff(analysis.border_starts) + LANES
        self.storage = kernels.Storage(
            triangle=np.empty(len(analysis.rows)),
            scale=np.empty(self.size),
            inverse=np.empty(2 * self.size),
            fronts=np.empty((len(sizes), kernels.COLUMNS), np.intp),
            names=np.empty(self.size + sizes.sum(), np.intp),
            numbers=aligned_empty(int(np.diff(analysis.starts) @ sizes + largest**2)),
            stack=aligned_empty(int(borders @ borders) // 2 + largest**2),
            front=aligned_empty(2 * largest**2),
            local=np.empty(self.size, np.intp),
            targets=np.empty(self.size, np.intp),
            pieces=np.empty(3 * self.size, np.intp),
            work=np.empty(self.size),
        )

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
        while (negative := kernels.factor(self.analysis, self.storage, *tests)) < SINGULAR:
            self._grow(negative)
        self.ready = negative != SINGULAR
        return Inertia(self.size - negative, negative) if self.ready else None

    def _grow(self, need: int) -> None:
        room = getattr(self.storage, WANTED[need])
        if need == kernels.NEEDS_FRONT and len(room) >= 2 * self.largest**2:
            raise FrontTooLarge(f"delayed pivots made a front of over {self.largest} unknowns")
        more = aligned_empty(2 * len(room)).view(room.dtype)
        self.storage = self.storage._replace(**{WANTED[need]: more})

    def solve(self, b: ArrayLike) -> Floats:
        """The solution for one right-hand side."""
        x = np.array(b, dtype=np.float64)
        if not self.ready or x.shape != (self.size,):
            raise ValueError(f"solve needs a successful factor, and b of shape ({self.size},).")
        kernels.solve(self.analysis.order, self.storage, x)
        return x


def rehearse() -> None:
    """Call the kernels that take longest to compile, on a matrix without unknowns."""
    floats, indices, places = (np.empty(0, kind) for kind in (float, np.intp, np.uint32))
    analysis = Analysis(
        indices, indices, indices, indices, indices, indices, places, indices, places
    )
    fronts = np.empty((0, kernels.COLUMNS), np.intp)
    arrays: list[Any] = [*[floats] * 3, fronts, indices, *[floats] * 3, *[indices] * 3, floats]
    storage = kernels.Storage(*arrays)
    kernels.equilibrate(analysis, floats, storage)
    kernels.factor(analysis, storage, 0.0, 0.0)
    kernels.solve(indices, storage, floats)
    merge_fronts(*[indices] * 8)


compile_ahead(rehearse, kernels.equilibrate, kernels.factor, kernels.solve, merge_fronts)
