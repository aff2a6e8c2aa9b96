"""The interface between a differentiable scalar function and the number types."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# A partial derivative, as the sorted positions of the arguments that it is taken by:
# () is the value, (1,) is df/dy and (0, 1) is d2f/dxdy.
Partial = tuple[int, ...]


class Factored(NamedTuple):
    """A second derivative, left * right, whose factors each multiply one direction.

    In log(1 + exp(400)), -1/x**2 underflows while (-dx/x) * (dx/x) is near -1.
    """

    left: Any
    right: Any


def factors(second: Any) -> Factored:
    """Any second derivative as two factors."""
    return second if isinstance(second, Factored) else Factored(second, 1.0)


class Operation(ABC):
    """An elementwise function that can give its partial derivatives."""

    name: str
    #: Whether the function may be evaluated at any input without raising.
    total = True

    @abstractmethod
    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Sequence[Any]:
        """One array for each of `partials`, at float arguments that broadcast together."""

    def vanishes(self, partial: Partial) -> bool:
        """Whether a partial derivative is zero everywhere."""
        return False

    def expand(self, graph: Any, partial: Partial, args: Sequence[int]) -> int | None:
        """A derivative as nodes of a fused graph, or None if it needs a call to `evaluate`."""
        return None

    def series_order(self) -> int:
        """The highest order of derivative that `evaluate` can give."""
        return 2

    def listed_partials(self, varied: tuple[int, ...]) -> tuple[Partial, ...]:
        """Those up to the second order, found once."""
        known = vars(self).setdefault("_partials", {})
        if varied not in known:
            known[varied] = tuple(self.partials(varied))
        return known[varied]

    def partials(self, varied: Sequence[int], order: int = 2) -> Iterator[Partial]:
        """The value and each derivative up to `order` that the `varied` arguments can have."""
        for count in range(order + 1):
            for partial in combinations_with_replacement(varied, count):
                if not self.vanishes(partial):
                    yield partial
