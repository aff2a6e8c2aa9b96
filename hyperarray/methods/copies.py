"""What the methods share that call the function on many copies of the points at once."""

from __future__ import annotations

import functools
from abc import abstractmethod

import numpy as np

from ..functions.operation import Floats
from .interface import Evaluator

#: The orders of the derivatives that one call gives.
Orders = tuple[int, ...]


@functools.cache
def _keep_freed_memory() -> None:
    """glibc returns freed memory to the system, and faults it in again for the next call's arrays.

    Once it has freed a block, it keeps up to twice as much. This one is never touched.
    """
    np.empty(30 << 20, np.uint8)


class CopyingEvaluator(Evaluator):
    """Calls take blocks of points, of up to `block` numbers in a row, which stay in the cache.

    An optimiser asks for the second derivatives wherever it has asked for the first. Once it has
    done so, one call gives both.
    """

    block: int
    _together = False
    #: The points of the last `first`, with their second derivatives if those were found too.
    _last: tuple[bytes, Floats | None] = b"", None

    @abstractmethod
    def copies(self, orders: Orders) -> int:
        """How many copies of each point a call needs."""

    @abstractmethod
    def derivatives(self, x: Floats, orders: Orders) -> list[Floats]:
        """As `first` and `second` give them, by one call."""

    def _in_blocks(self, x: Floats, orders: Orders) -> list[Floats]:
        _keep_freed_memory()
        count, copies = x.shape[1], self.copies(orders)
        if not copies:
            return [np.empty((0, count)) for _ in orders]
        blocks = -(-count // max(self.block // copies, 1))
        if blocks <= 1:
            return self.derivatives(x, orders)
        width = -(-count // blocks)
        parts = [self.derivatives(x[:, i : i + width], orders) for i in range(0, count, width)]
        return [np.concatenate(own, axis=1) for own in zip(*parts, strict=True)]

    def first(self, x: Floats) -> Floats:
        self._together &= self._last[1] is None  # The last ones were not wanted.
        first, *second = self._in_blocks(x, (1, 2) if self._together else (1,))
        self._last = self._key(x), second[0] if second else None
        return first

    def second(self, x: Floats) -> Floats:
        (key, known), self._last = self._last, (b"", None)
        self._together = key == self._key(x) and bool(self.sparsity.second.size)
        return known if self._together and known is not None else self._in_blocks(x, (2,))[0]

    def _key(self, x: Floats) -> bytes:
        return x.tobytes() + self.model.sizes.tobytes()
